"""The "probes": what the diagnostics need from one configuration. `reference.probes` defines each by name.

Langevin is right only if the drift's distribution falls fast enough (Nagata, Nishimura and Shimasaki,
arXiv:1606.07627), so that ⟨ℒO⟩ leaves no boundary term (Scherzer, Seiler, Sexty and Stamatescu, arXiv:1808.05187).
`comparison.analysis.diagnostics` judges the results.

A "walker" is one of a chain's independent copies of the lattice. `@stage` and `stored` change only the speed.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from operator import add

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from langevin import generator
from langevin.action import Action, Fields, Loops
from langevin.compiler import sums_beyond
from langevin.eigenvalues import eigenvalues
from reference.arrays import Complex, column_means
from reference.compiler import stage, stored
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


def probes(action: Action, loops: Loops, fields: Fields) -> dict[str, Array]:
    """Every probe of this `action` by name, at the `loops` and their `fields`."""
    group = action.model.group
    size, angle = _inverse_phase(action, loops)
    values = {"inverse_phase": (size * jnp.cos(angle)).mean()}
    if action.is_complex:
        values["inverse_phase" + IMAGINARY] = (size * jnp.sin(angle)).mean()

    # Where the mean loop lies. `scatter` is that of the first walker. A group with baryons has a discrete centre, and
    # so has sectors. At real angles p and q* are both L, so their average decides the sector.
    mean_p, mean_q = map(action.means, loops)
    values["scatter"] = jnp.stack([mean_p.re[0], mean_p.im[0]])
    if group.has_baryons:
        values["sectors"] = sectors_of((mean_p + mean_q.conj()).joined() / 2, group.centre).mean(axis=1, dtype=float)

    # How far each site is from the group, and how large its drift is. Only 3×3 matrices need Cardano's formula for
    # their eigenvalues z. A site's "height" is its largest |Im φ|.
    z = eigenvalues(loops) if group.largest_loop == 3 else jnp.stack(group.eigenvalues_at(*map(Complex.joined, loops)))
    z = z.astype(jnp.complex64)
    drift, height = _drift_and_height(action, z, *map(Complex.joined, action.local_fields(loops, fields)))
    values["unitarity"] = (_norm_squared(z).astype(float) - 1).mean()
    values["drift_tail"] = _beyond(drift, DRIFT_EDGES)
    values["imaginary_tail"] = _beyond(height, IMAGINARY_EDGES)

    # A site is inside the cut-off c if its height is at most c, and its |det| at least 4^-c. So nearness to a pole
    # counts like a large |Im φ|. The site's "excursion" is the smallest such c.
    excursion = height
    if action.model.has_zeros:
        determinant = _smallest_determinant(action, loops)
        # The minus signs make `_beyond` count the sites that are below each edge.
        values["zero_tail"] = _beyond(-determinant, [-edge for edge in ZERO_EDGES])
        excursion = jnp.maximum(height, -jnp.log2(determinant.astype(height.dtype)) / 2)

    # These cut-offs keep or drop a walker's whole configuration.
    is_within = action.by_walker(excursion).max(axis=0)[:, None] <= jnp.array(BOUNDARY_CUTS)
    values["within"] = is_within.mean(axis=0, dtype=float)

    for ending, (once, twice, of_pq, gradients) in _identities(action, loops, fields).items():
        means = {"residuals": _means(once + of_pq), "gradients": _means(gradients)}
        for name, weight in zip(("outside_p", "outside_q"), once, strict=True):
            means[name] = _beyond(height, IMAGINARY_EDGES, weight)
        for name, parts in (("boundary_first", once), ("boundary_second", twice)):
            means[name] = _means([jnp.where(excursion <= cut, part, 0) for cut in CORRECTION_CUTS for part in parts])
        # These are ℒp, ℒq and ℒS = ∇²S - ∇S·∇S.
        terms = jnp.stack(action.means([*once, gradients[1] - gradients[0]]))
        means.update(zip(CUT_TERMS, jnp.where(is_within, terms[:, :, None], 0).mean(axis=1), strict=True))
        values |= {name + ending: mean for name, mean in means.items()}
    return values


def _identities(action: Action, loops: Loops, fields: Fields) -> dict[str, list[list[Array]]]:
    """At each site [ℒp, ℒq], [ℒ²p, ℒ²q], [ℒpq] and [∇S·∇S, ∇²S], by the ending of the name of each part."""
    group = action.model.group
    endings = ["", IMAGINARY] if action.is_complex else [""]

    def parts(values: Sequence[Complex]) -> list[list[Array]]:
        return [[value[part] for value in values] for part in range(len(endings))]

    once = stored(lambda: generator.once(action, loops, fields))
    twice = stored(lambda: parts(generator.twice(action, loops, fields, once)))
    # ℒ(pq) = qℒp + pℒq + 2∇p·∇q, and ∇p·∇q is the middle entry of the metric. Where P is a number, pq is 1.
    of_pq = once.p * loops.q + loops.p * once.q + 2 * group.metric(*loops)[1]
    product = jax.tree.map(jnp.zeros_like, parts([of_pq])) if group.is_abelian else stored(lambda: parts([of_pq]))
    gradients = stored(lambda: parts(generator.action_gradients(action, loops, fields)))
    return {ending: terms for ending, *terms in zip(endings, parts(once), twice, product, gradients, strict=True)}


def sectors_of(loop: Array, centre: np.ndarray) -> Array:
    """Along a new first axis, whether each mean `loop` is ordered and nearest to each element of the `centre`."""
    nearest = (loop[..., None] * centre.conj()).real.argmax(axis=-1)
    return jnp.stack([nearest == sector for sector in range(len(centre))]) & (jnp.abs(loop) > ORDERED_LOOP)


@stage
def _drift_and_height(action: Action, z: Array, u: Array, v: Array) -> tuple[Array, Array]:
    """The largest force on an angle, over its bound at real angles, and the largest |Im φ| = |ln |z||."""
    forces = action.model.group.forces(z, u.astype(z.dtype), v.astype(z.dtype))
    largest = jnp.sqrt(reduce(jnp.maximum, _norm_squared(forces)))
    # The tiny term avoids 0/0 where all couplings are zero.
    bound = (action.largest_force + 1e-30).astype(jnp.float32)
    return largest / bound, reduce(jnp.maximum, jnp.abs(jnp.log(_norm_squared(z)))) / 2


@stage
def _smallest_determinant(action: Action, loops: Loops) -> Array:
    """The smallest |det| of any species, relative to its mean over the group."""
    squares = [species.relative(*loops).norm_squared() for species in action.species if species.factor.has_zeros]
    return jnp.sqrt(reduce(jnp.minimum, squares))


def _inverse_phase(action: Action, loops: Loops) -> tuple[Array, Array]:
    """The size and the angle of |w|/w = √(w*/w), for each walker's weight w.

    As at real angles, w* is w with p and q swapped, and with the conjugate couplings.

    A flavour gives w the factor Rⁿ, with R its quark's polynomial times its antiquark's. Each pair of factors R gives
    |w|/w the factor R*/R. If n is odd, |R|/R is left over. |R| is not holomorphic, so its upper bound (1 + RR*)/2 takes
    its place.
    """
    conjugate = jax.tree.map(jnp.conj, action), Loops(loops.q, loops.p)
    logarithm = (_exponent(*conjugate) - _exponent(action, loops)).joined() / 2
    for flavour, factor in enumerate(action.model.factors):
        if factor.has_zeros:
            r, r_star = _polynomials(flavour, action, loops), _polynomials(flavour, *conjugate)
            pairs, odd = divmod(factor.power, 2)
            logarithm += jnp.log((r_star / r) ** pairs * ((1 + r * r_star) / (2 * r)) ** odd)
    total = action.by_walker(logarithm).sum(axis=0)
    return jnp.exp(jnp.minimum(total.real, LARGEST_EXPONENT)), total.imag


def _polynomials(flavour: int, action: Action, loops: Loops) -> Array:
    """The R of `_inverse_phase` at each site."""
    quark, antiquark = action.species[2 * flavour : 2 * flavour + 2]
    return (quark.relative(*loops) * antiquark.relative(*loops)).joined()


def _exponent(action: Action, loops: Loops) -> Complex:
    """The terms of -S at each site that may be complex at real angles, apart from the polynomials' logarithms."""
    terms = [species.at_each_site(species.factor.exponent, *loops) for species in action.species]
    if action.model.link_charge or action.is_complex:
        # Links that carry μ have τ₊t ≠ τ₋t, which makes them complex too. Over all sites, p·u holds each of them once.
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
