"""The observables on one configuration, such as Σ p/V for ⟨L⟩, and p_x q_y for ⟨L_x L*_y⟩.

They are holomorphic in the loops, so products are formed first, and the real part is taken last. At complex couplings
the imaginary part is kept too, as NAME_imag. The "moments" are the means over the lattice that `reference.observables`
lists. They are cheap, so `langevin.rounds` measures them on many configurations, and the correlators on only one. A
"walker" is one of a chain's independent copies of the lattice.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from langevin.action import Action, Fields, Loops
from langevin.linear_links import over_directions
from langevin.neighbours import padded
from reference import Point
from reference.action import Derivatives, moments_from, site_derivatives
from reference.arrays import Complex
from reference.compiler import stage
from reference.observables import CORRELATORS, IMAGINARY, SLAB_LOOPS, SLABS, is_averaged_out, moments_of
from reference.probes import OF_THE_LOOPS

# The "charge" of a product of loops is its number of factors p, less its number of factors q.
CHARGES = range(-2, 3)
_UNWEIGHTED = dict.fromkeys(CHARGES, np.ones(1))


def derivatives(action: Action, loops: Loops, fields: Fields) -> tuple[Complex, ...]:
    """The `Derivatives` of minus the `action` at each site, from the `loops` and their `fields`.

    They are taken by λ, twice by λ, and by μ, where λ multiplies both τ and κ. Those that vanish or are not needed
    may be left off the end. Summed over the sites, p·u holds each link's derivative by λ once.
    """
    model = action.model
    links = action.linear_links(loops) if action.has_linear_links else None
    of_links = [links.by_lambda_twice] if links else []
    if model.loops_give_density:
        return loops.p * fields.u + loops.q * action.h_bar, *of_links
    by_lambda, by_lambda_twice, by_mu = site_derivatives(action.species, *loops)
    if model.has_linear_factor:
        # The term hp is in p·u already.
        by_lambda = loops.q * action.h_bar
    if model.link_charge:
        charges = model.link_charges(action.lattice.dimension)
        if links:
            by_mu += loops.p * over_directions(links.fields[0] * np.array(charges)[:, None])
        else:
            # These are ∂τ±ν/∂μ in units of τ.
            slopes = [charge * factor for charge, factor in zip(charges, action.link_factors, strict=True)]
            by_mu += loops.p * action.over_links(padded(loops.q, action.shape), slopes)
    return loops.p * fields.u + by_lambda, sum(of_links, by_lambda_twice), by_mu


def names_of(action: Any) -> tuple[str, ...]:
    """The names of the rows of `moments` for this `action`."""
    names = moments_of(action.model)
    return (*names, *(name + IMAGINARY for name in names if action.is_complex))


def moments(action: Action, loops: Loops, fields: Fields) -> Array:
    """The moments of this `action` at the `loops` and their `fields`, shaped (`names_of`, walkers)."""
    means = action.means([loops.p, _needed(action, loops.q), *_needed_derivatives(action, loops, fields)])
    p, q, *others = (mean.joined() if isinstance(mean, Complex) else mean for mean in means)
    return stacked(action, moments_from(action.lattice.volume, p, q, Derivatives(*others)))


def stacked(action: Any, values: dict[str, Array]) -> Array:
    """The complex `values` of the moments, as the real rows that `names_of` lists for this `action`."""
    imaginary = {name + IMAGINARY: jnp.imag(value) for name, value in values.items()}
    return jnp.stack([(values | imaginary)[name].real for name in names_of(action)])


def _needed(action: Action, values: Complex) -> Complex | Array:
    """What is not squared later needs its imaginary part only at complex couplings."""
    return values if action.is_complex else values.re


@stage
def _needed_derivatives(action: Action, loops: Loops, fields: Fields) -> list[Any]:
    by_lambda, *others = derivatives(action, loops, fields)
    return [by_lambda, *(_needed(action, part) for part in others)]


def observables(action: Action, moments: Array, loops: Loops) -> dict[str, Array]:
    """By name, the means of the `moments` over the walkers of this `action`, and the correlators of the `loops`."""
    return dict(zip(names_of(action), moments.mean(axis=1), strict=True)) | correlators(action, loops)


def correlators(action: Action, loops: Loops, weights: Mapping[int, Any] = _UNWEIGHTED) -> dict[str, Array]:
    """The correlators of sites and of planes at each distance, by a Fourier transform along each long axis.

    Args:
        action: Gives the lattice and the number of walkers.
        loops: The configuration.
        weights: For each of CHARGES, a factor for each walker on the products of that charge.
    """
    values = _real_correlators(action, loops, weights)
    if action.is_complex:
        # Im z = Re(-iz).
        turned = _real_correlators(action, loops, {charge: -1j * weight for charge, weight in weights.items()})
        values |= {name + IMAGINARY: value for name, value in turned.items()}
    return values


def _real_correlators(action: Action, loops: Loops, weights: Mapping[int, Any]) -> dict[str, Array]:
    lattice = action.lattice
    if not lattice.distances:
        return {}
    extent = lattice.long_extent
    both = jnp.stack([loops.p.joined(), loops.q.joined()]).reshape(2, *action.shape)
    # The plain means of p and q on this same configuration go with the correlators.
    values = {
        name: (action.by_walker(loop.joined()) * weights[charge]).real.mean()
        for name, loop, charge in zip(SLAB_LOOPS, loops, (1, -1), strict=True)
    }
    lines = [jnp.moveaxis(both, 1 + axis, -1).reshape(2, -1, action.walkers, extent) for axis in lattice.long_axes]
    # The axes are: p or q, the direction, the line, the walker, and the momentum k. A plane is the mean of the lines.
    modes = jnp.fft.fft(jnp.stack(lines, axis=1)) / extent
    minus_k = -jnp.arange(extent) % extent
    # The CORRELATORS are those of single sites, and the SLABS those of whole planes. Each has pq, pp and qq.
    for names, (p, q) in ((CORRELATORS, modes), (SLABS, modes.mean(axis=2, keepdims=True))):
        spectra = [
            (first * second[..., minus_k] * weights[charge][:, None]).real.mean(axis=(0, 1, 2))
            for charge, first, second in ((0, p, q), (2, p, p), (-2, q, q))
        ]
        # The real part of the transform of a real spectrum averages the two directions.
        values |= dict(zip(names, jnp.fft.rfft(jnp.stack(spectra)).real, strict=True))
    return values


def over_common_phase(point: Point, measured: Mapping[str, Any]) -> dict[str, Any]:
    """What was `measured` at the `point`, averaged over a phase common to all loops if that is a symmetry.

    U(1) has that symmetry at κ = 0. Observables with a charge are then zero, and probes with a charge are left out.
    """
    dropped = OF_THE_LOOPS if is_averaged_out(point, "polyakov") else ()
    return {
        name: 0 * value if is_averaged_out(point, name) else value
        for name, value in measured.items()
        if name.removesuffix(IMAGINARY) not in dropped
    }
