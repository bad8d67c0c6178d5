"""Measurements at κ = 0, reweighted to a point with a field.

Without a field the action is real, and the same for a configuration and its two Z(3) rotations p → ω^k p,
q → ω^-k q. So each configuration can stand for all three, and no chain has to tunnel between the sectors:

    ⟨O⟩ = ⟨Σ_k w_k O_k⟩₀ / ⟨Σ_k w_k⟩₀,    w_k = Π_x f(ω^k p_x, ω^-k q_x),

with f the model's site factor. The sectors' relative phases, which complex Langevin drops, are in the w_k.
"""

from __future__ import annotations

import jax.numpy as jnp
from jax import Array

from langevin import measure
from langevin.action import Action, Fields, Loops
from langevin.eigenvalues import OMEGA
from langevin.probes import sectors_of
from reference import Model
from reference.action import Derivatives, moments_from, site_derivatives
from reference.arrays import Complex, column_means
from reference.observables import moments_of


def names_of(model: Model) -> tuple[str, ...]:
    """The rows of `moments`. `links` and `order` are the energy and |Σ L/V|² at κ = 0.

    `sector_…` are the parts of the weight and of the weighted loops from the sectors at the phases 0 and 2π/3.
    """
    parts = (f"sector_{k}_{name}_{part}" for part in ("re", "im") for name in ("weight", "p", "q") for k in (0, 1))
    return (*(f"weighted_{name}" for name in moments_of(model)), "weight", "weight_squared", "links", "order", *parts)


def moments(target: Action, loops: Loops, fields: Fields) -> Array:
    """Shaped (names, walkers). `fields` are those at κ = 0."""
    p, q, links = _means(target, loops.p, loops.q, target.barrier(lambda: loops.p * fields.u))
    weights, of_quarks = _sectors(target, loops, p, q)
    phases, weight = OMEGA[:, None], weights.mean(axis=0)
    derivatives = of_quarks._replace(by_lambda=links + of_quarks.by_lambda)
    values = moments_from(target.lattice.volume, phases * p, phases.conj() * q, derivatives)
    weighted = [(weights * values[name]).mean(axis=0) for name in moments_of(target.model)]
    inside = sectors_of(phases * p, OMEGA)[:2] * weights
    parts = jnp.concatenate([(inside * factor).mean(axis=1) for factor in (1, phases * p, phases.conj() * q)])
    plain = jnp.stack([*weighted, weight, weight * weight.conj(), -links, p * q])
    return jnp.concatenate([plain, parts, parts.imag]).real


def observables(target: Action, moments: Array, loops: Loops) -> dict[str, Array]:
    """The moments by name, and the correlators of this one configuration with their own weight."""
    weights, _ = _sectors(target, loops, *_means(target, *loops))
    by_charge = {charge: (OMEGA[:, None] ** charge * weights).mean(axis=0) for charge in range(-2, 3)}
    weighted = {f"weighted_{name}": value for name, value in measure.correlators(target, loops, by_charge).items()}
    named = dict(zip(names_of(target.model), moments.mean(axis=1), strict=True))
    return named | weighted | {"snapshot_weight": by_charge[0].real.mean()}


def _means(target: Action, *fields: Complex) -> list[Array]:
    means = column_means([target.by_walker(part) for field in fields for part in field])
    return [Complex(*means[at : at + 2]).joined() for at in range(0, len(means), 2)]


def _sectors(target: Action, loops: Loops, mean_p: Array, mean_q: Array) -> tuple[Array, Derivatives]:
    """w_k, and the means over the sites of the derivatives of ln f. Each is shaped (3, walkers)."""
    if target.model.is_linear:
        # ln f is then its own derivative by λ, and follows from the mean loops.
        h, h_bar = target.couplings.h, target.couplings.h_bar
        logarithm = h * OMEGA[:, None] * mean_p + h_bar * OMEGA.conj()[:, None] * mean_q
        return jnp.exp(target.lattice.volume * logarithm), Derivatives(logarithm)
    p = OMEGA[:, None, None] * target.by_walker(loops.p.joined())
    q = OMEGA.conj()[:, None, None] * target.by_walker(loops.q.joined())
    weight = jnp.ones(())
    for own in target.species:
        weight *= own.relative(p, q).prod(axis=1) ** own.factor.power
        weight *= jnp.exp(own.at_each_site(own.factor.exponent, p, q).sum(axis=1))
    return weight, Derivatives(*(part.mean(axis=1) for part in site_derivatives(target.species, p, q)))
