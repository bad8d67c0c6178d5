"""Whether the errors and the verdicts mean what they say: `python -m benchmarks.calibration`.

Each part runs where the answer is known, and counts how often an `ok` error covers it. Ideally 68% of the 1σ intervals
do. docs/measurements.md has the results, and the long tests run smaller versions of most parts.

    misses.py      how far values lie from the truth, in errors
    sweep.py       every method but Langevin, at random points
    precise.py     the integral in 50 digits, against which `exact` itself is held
    repeats.py     Langevin's verdicts, over many seeds
    orders.py      the order of each Langevin scheme's bias
    truth.py       flux on a lattice with no exact values
    weights.py     judged histories with weights
    severity.py    the integrated average phase
"""
