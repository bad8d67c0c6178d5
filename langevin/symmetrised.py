"""Measurements at κ = 0, reweighted to a point with a field.

Without a field the action is real, and the same for a configuration and its two Z(3) rotations p → ω^k p,
q → ω^-k q. So each configuration can stand for all three, and no chain has to tunnel between the sectors:

    ⟨O⟩ = ⟨Σ_k w_k O_k⟩₀ / ⟨Σ_k w_k⟩₀,    w_k = Π_x f(ω^k p_x, ω^-k q_x),

with f the model's site factor. The sectors' relative phases, which complex Langevin drops, are in the w_k.
"""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from langevin import measure
from langevin.action import Action, Fields, Loops
from langevin.compiler import Complex, column_means
from langevin.eigenvalues import OMEGA
from langevin.probes import sectors_of
from reference.models import Model
from reference.observables import moments_of


class Sectors(NamedTuple):
    """Each is shaped (3, walkers): w_k, and the means over the sites of ∂ ln f/∂λ, ∂² ln f/∂λ² and ∂ ln f/∂μ."""

    weight: Array
    field: Array
    bend: Array
    density: Array


def names_of(model: Model) -> tuple[str, ...]:
    """The rows of `moments`. `links` and `order` are the energy and |Σ L/V|² at κ = 0.

    `sector_…` are the parts of the weight and of the weighted loops from the sectors at the phases 0 and 2π/3.
    """
    parts = (f"sector_{k}_{name}_{part}" for part in ("re", "im") for name in ("weight", "p", "q") for k in (0, 1))
    return (*(f"weighted_{name}" for name in moments_of(model)), "weight", "weight_squared", "links", "order", *parts)


def moments(target: Action, loops: Loops, fields: Fields) -> Array:
    """Shaped (names, walkers). `fields` are those at κ = 0."""
    p, q, links = _means(target, loops.p, loops.q, target.fence(lambda: loops.p * fields.u))
    sectors = _sectors(target, loops, p, q)
    turn, energy = OMEGA[:, None], -(links + sectors.field)
    values = {
        "polyakov": turn * p,
        "polyakov_conj": turn.conj() * q,
        "energy": energy,
        "polyakov_squared": (turn * p) ** 2,
        "energy_squared": energy**2 + sectors.bend / target.lattice.volume,
        "density": sectors.density,
    }
    weight = sectors.weight.mean(axis=0)
    weighted = [(sectors.weight * values[name]).mean(axis=0) for name in moments_of(target.model)]
    inside = sectors_of(turn * p)[:2] * sectors.weight
    parts = jnp.concatenate([(inside * factor).mean(axis=1) for factor in (1, turn * p, turn.conj() * q)])
    return jnp.concatenate(
        [jnp.stack([*weighted, weight, weight * weight.conj(), -links, p * q]), parts, parts.imag]
    ).real


def observables(target: Action, moments: Array, loops: Loops) -> dict[str, Array]:
    """The moments by name, and the correlators of this one configuration with their own weight."""
    weights = _sectors(target, loops, *_means(target, *loops)).weight
    by_charge = {charge: (OMEGA[:, None] ** charge * weights).mean(axis=0) for charge in range(-2, 3)}
    weighted = {f"weighted_{name}": value for name, value in measure.correlators(target, loops, by_charge).items()}
    named = dict(zip(names_of(target.model), moments.mean(axis=1), strict=True))
    return named | weighted | {"snapshot_weight": by_charge[0].real.mean()}


def _means(target: Action, *fields: Complex) -> list[Array]:
    means = column_means([target.by_walker(part) for field in fields for part in field])
    return [Complex(*means[at : at + 2]).joined() for at in range(0, len(means), 2)]


def _sectors(target: Action, loops: Loops, mean_p: Array, mean_q: Array) -> Sectors:
    model, (_, h, h_bar, *_) = target.model, target.couplings
    if model.is_linear:
        quarks, antiquarks = h * OMEGA[:, None] * mean_p, h_bar * OMEGA.conj()[:, None] * mean_q
        field = quarks + antiquarks
        return Sectors(jnp.exp(target.lattice.volume * field), field, 0 * field, quarks - antiquarks)
    p = OMEGA[:, None, None] * target.by_walker(loops.p.joined())
    q = OMEGA.conj()[:, None, None] * target.by_walker(loops.q.joined())
    weight, halves = jnp.ones(()), []
    for at in ((h, p, q), (h_bar, q, p)):
        polynomial = model.polynomial(*at) + 0 * p
        weight *= (polynomial / model.polynomial(at[0], 0, 0)).prod(axis=1) ** model.power
        if model.exponent.terms:
            weight *= jnp.exp((model.exponent(*at) + 0 * p).sum(axis=1))
        first, second = (model.polynomial.in_h(order)(*at) / polynomial for order in (1, 2))
        halves.append(
            [
                (model.power * own + model.exponent.in_h(order)(*at)).mean(axis=1)
                for order, own in ((1, first), (2, second - first**2))
            ]
        )
    (quarks, bend), (antiquarks, bend_bar) = halves
    return Sectors(weight, quarks + antiquarks, bend + bend_bar, quarks - antiquarks)
