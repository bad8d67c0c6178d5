"""The sizes of a run for the density of states ρ(X), in the windows that `sampler` describes.

A "round" gives one measurement from each chain. Planning and analysis read this module, so it loads no JAX.
"""

WINDOWS = 12
# The first rounds have no windows, and the last of them measures the width of ρ.
FREE_ROUNDS = 6
# The next rounds find the tilt that holds each window's mean at its centre.
TILTING_ROUNDS = 10
# A fit of ln ρ has up to this many terms, so the sampler measures twice as many powers of X.
MOST_TERMS = 5
