"""The methods that sample the modulus |w| of the weight, and the Metropolis sampler that they share.

The methods say what is measured and how it is analysed. They load no JAX, since planning and analysis import them:
    method          what all of them have in common
    totals          the sums over a configuration, from which they measure
    reweighting, taylor, imaginary_mu, phase_quenched

The sampler is compiled, and runs on the workers. Read it in this order:
    update          one Metropolis step
    colours         which sites can be updated together
    action          the couplings, and the totals of a configuration
    chain           a Markov chain for any positive weight, which `contour` uses too
    flat            the weight |w| on the real angles, with its updates
    gauge           the same for the links of a gauge theory
    sampler         the chains at one point
    compiler        the tricks that make all this fast, none of which is physics
"""

from reference.sampling import Chain

# The sweeps from one measured configuration to the next. Measuring one costs most of a sweep.
SWEEPS = 4
# Chains come in pairs, so that a start that they have not forgotten shows as a disagreement.
STARTS = Chain("disordered"), Chain("ordered")
# The number of chains at a point, for every method but `imaginary_mu`.
CHAINS = 4
