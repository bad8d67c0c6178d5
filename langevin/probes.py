"""What the diagnostics need from one configuration. `reference.probes` defines each entry.

Langevin is right only if the drift's distribution falls fast enough (Nagata, Nishimura and Shimasaki,
arXiv:1606.07627), so that ⟨ℒO⟩ leaves no boundary term (Scherzer, Seiler, Sexty and Stamatescu, arXiv:1808.05187).
`comparison.analysis.diagnostics` judges the results.
"""

from __future__ import annotations

from functools import reduce
from operator import add

import jax.numpy as jnp
import numpy as np
from jax import Array

from langevin import generator
from langevin.action import Action, Fields, Loops
from langevin.eigenvalues import eigenvalues
from reference.arrays import Complex, column_means
from reference.probes import (
    BOUNDARY_CUTS,
    CORRECTION_CUTS,
    CUT_TERMS,
    DRIFT_EDGES,
    IMAGINARY_EDGES,
    ORDERED_LOOP,
    ZERO_EDGES,
)

# An inverse phase of this size is lost in its own noise anyway, and its fourth power still fits a float.
LARGEST_EXPONENT = 100


def probes(action: Action, loops: Loops, fields: Fields) -> dict[str, Array]:
    """`fields` is the part of u and v that `Action.fields` gave."""
    barrier, group = action.barrier, action.model.group
    z = _eigenvalues(action, loops).astype(jnp.complex64)
    u, v = (field.joined() for field in action.local_fields(loops, fields))

    def sizes() -> tuple[Array, Array]:
        """The largest force on an angle, over its bound at real angles, and the largest |Im φ| = |ln |z||."""
        size = jnp.sqrt(_largest(_norm_squared(group.forces(z, u.astype(z.dtype), v.astype(z.dtype)))))
        bound = (action.largest_force() + 1e-30).astype(jnp.float32)
        return size / bound, _largest(jnp.abs(jnp.log(_norm_squared(z)))) / 2

    def smallest_determinant() -> Array:
        with_zeros = [own.relative(*loops).norm_squared() for own in action.species if own.factor.has_zeros]
        return jnp.sqrt(reduce(jnp.minimum, with_zeros))

    drift_size, height = barrier(sizes)
    of_loops = barrier(lambda: generator.once(action, loops, fields))
    generator_pq = of_loops.p * loops.q + loops.p * of_loops.q + 2 * group.metric(*loops)[1]
    # Where P is a number, pq is 1.
    generated = [
        of_loops.p.re,
        of_loops.q.re,
        jnp.zeros(len(height)) if group.is_abelian else barrier(lambda: generator_pq.re),
    ]
    mean_p, mean_q = (Complex(*column_means([action.by_walker(part) for part in loop])) for loop in loops)
    imaginary_tail, outside_p, outside_q = _beyond(height, IMAGINARY_EDGES, 1.0, *generated[:2])
    found, excursion = {}, height
    if action.model.has_zeros:
        nearest = barrier(smallest_determinant)
        found["zero_tail"] = _beyond(-nearest, tuple(-edge for edge in ZERO_EDGES), 1.0)[0]
        excursion = jnp.maximum(height, -jnp.log2(nearest.astype(height.dtype)) / 2)
    inside = [excursion <= cut for cut in CORRECTION_CUTS]
    again = barrier(lambda: [loop.re for loop in generator.twice(action, loops, fields, of_loops)])
    for name, parts in (("boundary_first", generated[:2]), ("boundary_second", again)):
        found[name] = jnp.stack(column_means([jnp.where(among, part, 0) for among in inside for part in parts]))
    gradients = barrier(lambda: [part.re for part in generator.action_gradients(action, loops, fields)])
    if group.has_baryons:
        found["sectors"] = sectors_of((mean_p + mean_q.conj()).joined() / 2, group.centre).mean(axis=1, dtype=float)
    return found | {
        **_within_cuts(action, excursion, [*generated[:2], gradients[1] - gradients[0]]),
        "drift_tail": _beyond(drift_size, DRIFT_EDGES, 1.0)[0],
        "imaginary_tail": imaginary_tail,
        "outside_p": outside_p,
        "outside_q": outside_q,
        "residuals": jnp.stack(column_means(generated)),
        "unitarity": (_norm_squared(z).astype(float) - 1).mean(),
        "gradients": jnp.stack(column_means(gradients)),
        "inverse_phase": inverse_phase(action, loops).mean(),
        "scatter": jnp.stack([mean_p.re[0], mean_p.im[0]]),
    }


def _eigenvalues(action: Action, loops: Loops) -> Array:
    if (group := action.model.group).largest_loop == 3:
        return action.barrier(eigenvalues, action.barrier, loops)
    return jnp.stack(group.eigenvalues_at(loops.p.joined(), loops.q.joined()))


def _within_cuts(action: Action, excursion: Array, generated: list[Array]) -> dict[str, Array]:
    """Each cut-off keeps or drops a walker's whole configuration."""
    is_within = action.by_walker(excursion).max(axis=0)[:, None] <= jnp.array(BOUNDARY_CUTS)
    means = jnp.stack(column_means([action.by_walker(part) for part in generated]))
    terms = jnp.where(is_within, means[:, :, None], 0).mean(axis=1)
    return {"within": is_within.mean(axis=0, dtype=float)} | dict(zip(CUT_TERMS, terms, strict=True))


def inverse_phase(action: Action, loops: Loops) -> Array:
    """|w|/w = √(w*/w) for each walker's weight w, continued from real angles, where swapping p and q conjugates w.

    An odd power of a polynomial R has no holomorphic size, so its last factor gets (1 + |R|²)/2, a bound on it.
    """
    both, species = (loops, Loops(loops.q, loops.p)), action.species
    exponents = [[own.at_each_site(own.factor.exponent, *at) for own in species] for at in both]
    for terms, at in zip(exponents, both, strict=True) if action.model.link_charge else ():
        terms.append(at.p * action.without_quarks().fields(at).u)
    logarithm = (reduce(add, exponents[1]) - reduce(add, exponents[0])).joined() / 2
    for quark, antiquark in zip(species[0::2], species[1::2], strict=True):
        if quark.factor.has_zeros:
            own, conjugate = ((quark.relative(*at) * antiquark.relative(*at)).joined() for at in both)
            pairs, odd = divmod(quark.factor.power, 2)
            logarithm += jnp.log((conjugate / own) ** pairs * ((1 + own * conjugate) / (2 * own)) ** odd)
    total = action.by_walker(logarithm).sum(axis=0)
    return jnp.exp(jnp.minimum(total.real, LARGEST_EXPONENT)) * jnp.cos(total.imag)


def _norm_squared(z: Array) -> Array:
    return z.real**2 + z.imag**2


def _largest(by_eigenvalue: Array) -> Array:
    return reduce(jnp.maximum, by_eigenvalue)


def _beyond(values: Array, edges: tuple[float, ...], *weights: Array | float) -> list[Array]:
    """For each weight, its mean over all sites, counting only those whose value passes each edge."""
    passed = sum((values > edge).astype(jnp.int32) for edge in edges)
    totals = [jnp.zeros(len(edges) + 1).at[passed].add(weight, mode="promise_in_bounds") for weight in weights]
    return [jnp.cumsum(total[::-1])[-2::-1] / values.size for total in totals]


def sectors_of(loop: Array, centre: np.ndarray) -> Array:
    """Whether each mean loop is ordered, and nearest in phase to each element of the centre, along a new first axis."""
    nearest = (loop[..., None] * centre.conj()).real.argmax(axis=-1)
    return jnp.stack([nearest == sector for sector in range(len(centre))]) & (jnp.abs(loop) > ORDERED_LOOP)
