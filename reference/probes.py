"""The names and bins of what a Langevin run records for its diagnostics.

Y = max_k |Im φ_k| at a site, and ℒ is the Langevin generator. A site is inside the cut-off c while Y ≤ c and, if the
model has zeros, |det| ≥ 4^-c. p is Tr P, and q is Tr P⁻¹.
A walker is one copy of the lattice, and a chain runs one or more.

    drift_tail            the share of sites where the action's drift passes each of DRIFT_EDGES
    imaginary_tail        the share of sites where Y passes each of IMAGINARY_EDGES
    outside_p, outside_q  the part of ⟨ℒp⟩ and ⟨ℒq⟩ from the sites where Y passes each edge
    residuals             ⟨ℒp⟩, ⟨ℒq⟩ and ⟨ℒpq⟩, which the Schwinger-Dyson equations set to zero
    sectors               the share of walkers ordered near each element of the centre, if the group has sectors
    scatter               the real and imaginary part of one walker's mean Polyakov loop
    zero_tail             the share of sites where |det| is below each of ZERO_EDGES, if the model has zeros
    unitarity             Tr PP†/Tr 1 - 1, of the diagonal form unless the scheme evolves matrices
    gradients             ∇S·∇S and ∇²S for each site, whose ratio is the configurational temperature
    inverse_phase         the real part of |w|/w, continued from real angles, where w is the weight
    boundary_first        ⟨ℒp⟩ and ⟨ℒq⟩ over the sites inside each of CORRECTION_CUTS
    boundary_second       ⟨ℒ²p⟩ and ⟨ℒ²q⟩, likewise
    within                the share of configurations whose sites are all inside each of BOUNDARY_CUTS
    within_p, within_q    ⟨ℒp⟩ and ⟨ℒq⟩, counting only those configurations
    within_action         ⟨ℒS⟩/V, likewise
    protected, runaways   the share of steps that were shortened or tamed, and the walkers that ran away
    first_order           `protected` again, in a scheme where such steps leave an error of first order

In a gauge theory a site is an (x, t). Its p, q and det are those of the Polyakov loop through it, and its Y is the
larger of that loop's and its plaquette's. Its drift is the larger √(Tr XX†) of its two links, and `unitarity` is that
of the links. There is no `boundary_first` or `boundary_second`.

A linear link counts as one more det of the site that it leaves, with its weight as its size.

At complex couplings, `inverse_phase`, `gradients` and all that holds ℒ have their imaginary parts too, as NAME_imag.
"""

from reference.lattice import Lattice

# These are in units of `langevin.bounds.largest_force`, which bounds the drift at real angles.
DRIFT_EDGES = tuple(2 ** (k / 2) for k in range(-4, 9))
# These run from just off the real angles out to where the drift is e³ times its size there.
IMAGINARY_EDGES = (0.01, 0.1, 0.25, 0.5, 0.75, 1.0, 1.25, 1.5, 2.0, 2.5, 3.0)
# These apply to the smaller of the two determinants, without its power and relative to its mean over the group.
ZERO_EDGES = tuple(2.0**-k for k in range(15))
# The correction uses the middle cut-off, and the other two show whether that choice matters.
CORRECTION_CUTS = (1.5, 2.0, 2.5)
# A large lattice nearly always has some site far out, so these go much further.
BOUNDARY_CUTS = tuple(k / 2 for k in range(1, 21))
CUT_TERMS = ("within_p", "within_q", "within_action")
# The probes that are made of one loop, and so vanish where the centre symmetry makes the loop vanish.
OF_THE_LOOPS = ("residuals", "outside_p", "outside_q", "boundary_first", "boundary_second", "within_p", "within_q")
# A mean loop smaller than this belongs to no sector.
ORDERED_LOOP = 0.5
# Every scheme runs enough walkers in a chain to have at least this many sites.
FEWEST_SITES = 32
# The moments in one measurement of a chain are means over at least this many configurations.
FEWEST_BLOCKS = 16


def probings_for(lattice: Lattice) -> int:
    """How often a measurement probes this `lattice`. Each costs several steps, so a large one has few.

    A gauge theory has one, since its measurements are only a few steps apart.
    """
    return 1 if lattice.has_links else min(max(1024 // lattice.volume, 1), 8)
