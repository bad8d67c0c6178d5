"""The names and bins of what a Langevin run records for its diagnostics.

With Y = max_k |Im φ_k| at a site, and ℒ the Langevin generator:

    drift_tail            the share of sites where the action's drift passes each of DRIFT_EDGES
    imaginary_tail        the share of sites where Y passes each of IMAGINARY_EDGES
    outside_p, outside_q  the part of ⟨ℒp⟩ and ⟨ℒq⟩ from the sites where Y passes each edge
    residuals             ⟨ℒp⟩, ⟨ℒq⟩ and ⟨ℒpq⟩, which the Schwinger-Dyson equations set to zero
    sectors               the share of walkers ordered near the phases 0, 2π/3 and -2π/3
    scatter               the real and imaginary part of one walker's mean Polyakov loop
    zero_tail             the share of sites where |det| is below each of ZERO_EDGES, if the model has zeros
    protected, runaways   the share of steps that were protected, and the walkers that ran away
"""

# In units of `reference.site.largest_field`, which bounds the drift at real angles.
DRIFT_EDGES = tuple(2 ** (k / 2) for k in range(-4, 9))
# From just off the real angles out to where the drift is e³ times its size there.
IMAGINARY_EDGES = (0.01, 0.1, 0.25, 0.5, 0.75, 1.0, 1.25, 1.5, 2.0, 2.5, 3.0)
# The smaller of the two determinants, without their power and relative to their mean over the group.
ZERO_EDGES = tuple(2.0**-k for k in range(15))
# A mean loop smaller than this belongs to no Z(3) sector.
ORDERED_LOOP = 0.5
# Every scheme runs enough walkers in a chain to have at least this many sites.
FEWEST_SITES = 32


def looks_for(volume: int) -> int:
    """How often a measurement probes. That costs several steps, so a lattice with many sites does it less often."""
    return min(max(1024 // volume, 1), 8)
