"""From estimates to verdicts, and the tables that hold them.

No file here names a coupling or an observable. The point's model says which observables decide a verdict.

Read in this order:
    evidence     the differences between a method and the truth at one point
    verdicts     the rules that turn those into a verdict; `conventions` finds a likely slip behind a miss
    advice       what would change a verdict that is not `agrees`
    starts       the verdicts on the chains of each start alone
    analysing    from one job's stored samples to its outcome
    truth        which method's values a job is held against
    rows         one job's rows in the tables
    tables       all of that for a whole run
    extension    which runs go on, where a verdict is still open
    scores       how well Langevin's own diagnostics foretold the verdicts
    leaderboard  the suite's scores
"""
