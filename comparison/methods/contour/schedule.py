"""How long each stage of a run on a contour is, in "rounds" of one measurement from each chain.

Planning and analysis read this, so it loads no JAX.
"""

# The first rounds warm the chains up. The next move them onto the learned contour, and measure what it gains.
WARMING_ROUNDS, MOVING_ROUNDS = 16, 16
# Each walker makes this many configurations in a round.
CONFIGURATIONS = 4
# A small lattice runs as several independent copies, or walkers, so that a step of the training sees this many sites.
# So do the chains on a CPU.
BATCH_SITES = 512
