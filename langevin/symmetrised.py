"""Measurements at κ = 0, reweighted to a point with a field. They take the place of those in `langevin.measure`.

Without a field the action is real, and the same for a configuration and its rotations by the group's centre,
p → ω^k p, q → ω^-k q. So each configuration can stand for all, and no chain has to tunnel between the sectors:

    ⟨O⟩ = ⟨Σ_k w_k O_k⟩₀ / ⟨Σ_k w_k⟩₀,    w_k = Π_x f(ω^k p_x, ω^-k q_x),

with f the model's site factor. The sectors' relative phases, which complex Langevin drops, are in the w_k.
The `target` is the action at the point with the field. A "walker" is one of a chain's copies of the lattice.
"""

from __future__ import annotations

import jax.numpy as jnp
from jax import Array

from langevin import measure
from langevin.action import Action, Fields, Loops
from langevin.probes import sectors_of
from reference import Model
from reference.action import Derivatives, moments_from, site_derivatives
from reference.arrays import Complex
from reference.compiler import stored
from reference.observables import moments_of


def names_of(model: Model) -> tuple[str, ...]:
    """The names of the rows of `moments` in this `model`.

    `weight` is the mean of w_k over the rotations, and `weighted_O` that of w_k O_k. `weight_squared` is |weight|².
    `links` and `order` are the energy and |Σ L/V|² at κ = 0. `sector_0_…` and `sector_1_…` are the parts of the weight
    and of the weighted loops that come from mean loops near the phases 0 and 2π/3. Only `benchmarks.manual.sectors`
    reads those.
    """
    parts = (f"sector_{k}_{name}_{part}" for part in ("re", "im") for name in ("weight", "p", "q") for k in (0, 1))
    return (*(f"weighted_{name}" for name in moments_of(model)), "weight", "weight_squared", "links", "order", *parts)


def moments(target: Action, loops: Loops, fields: Fields) -> Array:
    """The moments for the `target` action, shaped (`names_of`, walkers), from `loops` and `fields` at κ = 0."""
    p, q, links = map(Complex.joined, target.means([*loops, stored(lambda: loops.p * fields.u)]))
    weights, of_quarks = _rotations(target, loops, p, q)
    if target.has_linear_links:
        twice = target.means(target.linear_links(loops).by_lambda_twice).joined()
        of_quarks = of_quarks._replace(by_lambda_twice=twice + of_quarks.by_lambda_twice)
    centre = target.model.group.centre
    rotated = centre[:, None] * p, centre.conj()[:, None] * q
    values = moments_from(target.lattice.volume, *rotated, of_quarks._replace(by_lambda=links + of_quarks.by_lambda))
    weighted = [(weights * values[name]).mean(axis=0) for name in moments_of(target.model)]
    weight = weights.mean(axis=0)
    # From here on, the rows are in the order of `names_of`.
    plain = jnp.stack([*weighted, weight, weight * weight.conj(), -links, p * q])
    # The axes are: sector 0 or 1, the rotation k, and the walker.
    in_sectors = sectors_of(rotated[0], centre)[:2] * weights
    parts = jnp.concatenate([(in_sectors * factor).mean(axis=1) for factor in (1, *rotated)])
    return jnp.concatenate([plain, parts, parts.imag]).real


def observables(target: Action, moments: Array, loops: Loops) -> dict[str, Array]:
    """By name, the means of the `moments` over the walkers, and the correlators of the `loops` for the `target`.

    The correlators come from one configuration, so they have a weight of their own, `snapshot_weight`.
    """
    weights, _ = _rotations(target, loops, *map(Complex.joined, target.means(loops)))
    centre = target.model.group.centre[:, None]
    by_charge = {charge: (centre**charge * weights).mean(axis=0) for charge in measure.CHARGES}
    weighted = {f"weighted_{name}": value for name, value in measure.correlators(target, loops, by_charge).items()}
    named = dict(zip(names_of(target.model), moments.mean(axis=1), strict=True))
    return named | weighted | {"snapshot_weight": by_charge[0].real.mean()}


def _rotations(target: Action, loops: Loops, mean_p: Array, mean_q: Array) -> tuple[Array, Derivatives]:
    """For each rotation, w_k and the means over the sites of the derivatives of ln f. Each is shaped (k, walkers)."""
    centre = target.model.group.centre[:, None]
    if target.model.loops_give_density:
        # ln f is then proportional to κ, and so is its own derivative by λ. Its mean follows from the mean loops.
        logarithm = target.h * centre * mean_p + target.h_bar * centre.conj() * mean_q
        return jnp.exp(target.lattice.volume * logarithm), Derivatives(logarithm)
    p = centre[:, None] * target.by_walker(loops.p.joined())
    q = centre.conj()[:, None] * target.by_walker(loops.q.joined())
    # A species has the factor exp(E) Qⁿ. `relative` is Q over a constant, which cancels in every ratio.
    weights = jnp.ones(())
    for species in target.species:
        weights *= species.relative(p, q).prod(axis=1) ** species.factor.power
        weights *= jnp.exp(species.at_each_site(species.factor.exponent, p, q).sum(axis=1))
    return weights, Derivatives(*(part.mean(axis=1) for part in site_derivatives(target.species, p, q)))
