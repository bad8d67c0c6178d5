"""The "probes": what the diagnostics need from one configuration. `reference.probes` defines each by name.

Langevin is right only if the drift's distribution falls fast enough (Nagata, Nishimura and Shimasaki,
arXiv:1606.07627), so that ⟨ℒO⟩ leaves no boundary term (Scherzer, Seiler, Sexty and Stamatescu, arXiv:1808.05187).
`comparison.analysis.diagnostics` judges the results.

A "walker" is one of a chain's independent copies of the lattice. `@stage` and `stored` change only the speed.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from operator import add
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from langevin import generator
from langevin.action import Action, Fields, Loops
from langevin.compiler import sums_beyond
from langevin.eigenvalues import eigenvalues
from langevin.linear_links import over_directions
from reference.arrays import Complex, column_means
from reference.compiler import stage, stored
from reference.groups import Group
from reference.observables import IMAGINARY
from reference.probes import (
    BOUNDARY_CUTS,
    CORRECTION_CUTS,
    CUT_TERMS,
    DRIFT_EDGES,
    IMAGINARY_EDGES,
    ORDERED_LOOP,
    ZERO_EDGES,
)

# The logarithm of the size of |w|/w is capped at this. So large a value is lost in its own noise anyway, and its fourth
# power still fits a float.
LARGEST_EXPONENT = 100


class AtSites(NamedTuple):
    """What the probes summarise. Unlike the loops, it differs between a spin model and a gauge theory.

    Attributes:
        drift: The size of the action's force, over its bound on the group.
        height: The largest |Im φ|.
        once: ℒp and ℒq.
        twice: ℒ²p and ℒ²q. It is empty in a gauge theory.
        of_product: ∇p·∇q.
        gradients: ∇S·∇S and ∇²S.
    """

    drift: Array
    height: Array
    once: Loops
    twice: Sequence[Complex]
    of_product: Complex
    gradients: Sequence[Complex]


def probes(action: Action, loops: Loops, fields: Fields) -> dict[str, Array]:
    """Every probe of a spin model's `action` by name, at the `loops` and their `fields`."""
    group = action.model.group
    outside: Fields | Loops = fields
    if action.has_linear_links:
        # The probes must see the poles, which the `fields` of a step have tamed.
        action, outside = replace(action, step=0.0), action.around(loops)
        fields = action.fields_among(loops, outside)
    z = eigenvalues_of(group, loops)
    drift = _drift(action, z, *map(Complex.joined, action.local_fields(loops, fields)))
    once = stored(lambda: generator.once(action, loops, outside))
    twice = stored(lambda: generator.twice(action, loops, outside, once))
    gradients = stored(lambda: generator.action_gradients(action, loops, outside))
    at_sites = AtSites(drift, height_of(z), once, twice, group.metric(*loops)[1], gradients)
    values = summarised(action, loops, at_sites, log_inverse_phase(action, loops))
    return values | {"unitarity": (_norm_squared(z).astype(float) - 1).mean()}


def summarised(action: Action, loops: Loops, at_sites: AtSites, logarithm: Array) -> dict[str, Array]:
    """Every probe but `unitarity`.

    Args:
        action: Gives the group, the quarks and the number of walkers.
        loops: At each site, its Polyakov loop.
        at_sites: All else that is known at each site.
        logarithm: ln(|w|/w) for each walker.
    """
    group, (drift, height, *_) = action.model.group, at_sites
    size = jnp.exp(jnp.minimum(logarithm.real, LARGEST_EXPONENT))
    values = {"inverse_phase": (size * jnp.cos(logarithm.imag)).mean()}
    if action.is_complex:
        values["inverse_phase" + IMAGINARY] = (size * jnp.sin(logarithm.imag)).mean()

    # Where the mean loop lies. `scatter` is that of the first walker. A group with baryons has a discrete centre, and
    # so has sectors. At real angles p and q* are both L, so their average decides the sector.
    mean_p, mean_q = map(action.means, loops)
    values["scatter"] = jnp.stack([mean_p.re[0], mean_p.im[0]])
    if group.has_baryons:
        values["sectors"] = sectors_of((mean_p + mean_q.conj()).joined() / 2, group.centre).mean(axis=1, dtype=float)

    values["drift_tail"] = _beyond(drift, DRIFT_EDGES)
    values["imaginary_tail"] = _beyond(height, IMAGINARY_EDGES)

    # A site is inside the cut-off c if its height is at most c, and its |det| at least 4^-c. So nearness to a pole
    # counts like a large |Im φ|. The site's "excursion" is the smallest such c.
    excursion = height
    if action.model.has_zeros or action.has_linear_links:
        determinant = _smallest_determinant(action, loops)
        # The minus signs make `_beyond` count the sites that are below each edge.
        values["zero_tail"] = _beyond(-determinant, [-edge for edge in ZERO_EDGES])
        excursion = jnp.maximum(height, -jnp.log2(determinant.astype(height.dtype)) / 2)

    # These cut-offs keep or drop a walker's whole configuration.
    is_within = action.by_walker(excursion).max(axis=0)[:, None] <= jnp.array(BOUNDARY_CUTS)
    values["within"] = is_within.mean(axis=0, dtype=float)

    # ℒ(pq) = qℒp + pℒq + 2∇p·∇q. Where P is a number, pq is 1.
    of_pq = stored(lambda: at_sites.once.p * loops.q + loops.p * at_sites.once.q + 2 * at_sites.of_product)
    identities = at_sites.once, at_sites.twice, [of_pq * (0.0 if group.is_abelian else 1.0)], at_sites.gradients
    for part, ending in enumerate(["", IMAGINARY] if action.is_complex else [""]):
        once, twice, product, gradients = ([term[part] for term in terms] for terms in identities)
        means = {"residuals": _means(once + product), "gradients": _means(gradients)}
        for name, weight in zip(("outside_p", "outside_q"), once, strict=True):
            means[name] = _beyond(height, IMAGINARY_EDGES, weight)
        for name, parts in (("boundary_first", once), ("boundary_second", twice)) if twice else ():
            means[name] = _means([jnp.where(excursion <= cut, part, 0) for cut in CORRECTION_CUTS for part in parts])
        # These are ℒp, ℒq and ℒS = ∇²S - ∇S·∇S.
        terms = jnp.stack(action.means([*once, gradients[1] - gradients[0]]))
        means.update(zip(CUT_TERMS, jnp.where(is_within, terms[:, :, None], 0).mean(axis=1), strict=True))
        values |= {name + ending: mean for name, mean in means.items()}
    return values


def sectors_of(loop: Array, centre: np.ndarray) -> Array:
    """Along a new first axis, whether each mean `loop` is ordered and nearest to each element of the `centre`."""
    nearest = (loop[..., None] * centre.conj()).real.argmax(axis=-1)
    return jnp.stack([nearest == sector for sector in range(len(centre))]) & (jnp.abs(loop) > ORDERED_LOOP)


def eigenvalues_of(group: Group, traces: Loops) -> Array:
    """Those of the matrices of this `group` that have these `traces`. Only 3×3 matrices need Cardano's formula."""
    z = (
        eigenvalues(traces)
        if group.largest_loop == 3
        else jnp.stack(group.eigenvalues_at(*map(Complex.joined, traces)))
    )
    return z.astype(jnp.complex64)


@stage
def height_of(z: Array) -> Array:
    """The largest |Im φ| = |ln |z|| among the eigenvalues `z`."""
    return reduce(jnp.maximum, jnp.abs(jnp.log(_norm_squared(z)))) / 2


@stage
def _drift(action: Action, z: Array, u: Array, v: Array) -> Array:
    """The largest force on an angle, over its bound at real angles."""
    forces = action.model.group.forces(z, u.astype(z.dtype), v.astype(z.dtype))
    largest = jnp.sqrt(reduce(jnp.maximum, _norm_squared(forces)))
    # The tiny term avoids 0/0 where all couplings are zero.
    return largest / (action.largest_force + 1e-30).astype(jnp.float32)


@stage
def _smallest_determinant(action: Action, loops: Loops) -> Array:
    """The smallest |det| of any species, relative to its mean over the group. A linear link counts as one."""
    squares = [species.relative(*loops).norm_squared() for species in action.species if species.factor.has_zeros]
    if action.has_linear_links:
        # Each link counts once, at the site that it leaves.
        squares.extend(action.linear_links(loops).weights.norm_squared()[::2])
    return jnp.sqrt(reduce(jnp.minimum, squares))


def log_inverse_phase(action: Action, loops: Loops) -> Array:
    """The logarithm of |w|/w = √(w*/w), for the weight w of this `action` at each walker's `loops`.

    As at real angles, w* is w with p and q swapped, and with the conjugate couplings.

    A flavour gives w the factor Rⁿ, with R its quark's polynomial times its antiquark's. Each pair of factors R gives
    |w|/w the factor R*/R. If n is odd, |R|/R is left over. |R| is not holomorphic, so its upper bound (1 + RR*)/2 takes
    its place. The sign of a real linear link has no continuation either, and is left out.
    """
    conjugate = jax.tree.map(jnp.conj, action), Loops(loops.q, loops.p)
    logarithm = (_exponent(*conjugate) - _exponent(action, loops)).joined() / 2
    for flavour, factor in enumerate(action.model.factors):
        if factor.has_zeros:
            r, r_star = _polynomials(flavour, action, loops), _polynomials(flavour, *conjugate)
            pairs, odd = divmod(factor.power, 2)
            logarithm += jnp.log((r_star / r) ** pairs * ((1 + r * r_star) / (2 * r)) ** odd)
    return action.by_walker(logarithm).sum(axis=0)


def _polynomials(flavour: int, action: Action, loops: Loops) -> Array:
    """The R of `log_inverse_phase` at each site."""
    quark, antiquark = action.species[2 * flavour : 2 * flavour + 2]
    return (quark.relative(*loops) * antiquark.relative(*loops)).joined()


def _exponent(action: Action, loops: Loops) -> Complex:
    """The terms of -S at each site that may be complex at real angles, apart from the polynomials' logarithms."""
    terms = [species.at_each_site(species.factor.exponent, *loops) for species in action.species]
    if action.model.link_charge or action.is_complex:
        # Links that carry μ have τ₊t ≠ τ₋t, which makes them complex too.
        if action.has_linear_links:
            terms.append(over_directions(Complex.log(action.linear_links(loops).weights)) * 0.5)
        else:
            # Over all sites, p·u holds each link once.
            terms.append(loops.p * action.without_quarks().fields(loops).u)
    return reduce(add, terms)


def _beyond(values: Array, edges: Sequence[float], weight: Array | float = 1.0) -> Array:
    """For each of the rising edges, the mean over all sites of the weight, set to 0 where the value is not above it."""
    return sums_beyond(values, edges, weight) / values.size


def _means(arrays: list[Array]) -> Array:
    """The mean of each array over the sites of all walkers."""
    return jnp.stack(column_means(arrays))


def _norm_squared(z: Array) -> Array:
    return Complex.of(z).norm_squared()
