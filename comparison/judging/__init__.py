"""From estimates to verdicts, and the tables that hold them.

Read in this order:
    evidence    the differences between a method and the truth at one point
    verdicts    the rules that turn those into a verdict; `conventions` finds a likely slip behind a miss
    advice      what would change a verdict that is not `agrees`
    starts      the same for the chains of each start alone
    tables      which truth each method is held against, and the rows of the CSV files
    extension   which runs go on, where a verdict is still open
    scores      how well Langevin's own diagnostics foretold the verdicts
    leaderboard the suite's scores
"""
