"""What the diagnostics need from one configuration. `comparison.analysis.diagnostics` judges the results."""

from __future__ import annotations

import jax.numpy as jnp
from jax import Array

from langevin import generator
from langevin.action import Action, Fields, Loops, metric
from langevin.compiler import Complex, column_means
from langevin.eigenvalues import eigenvalues
from reference.probes import CORRECTION_CUTS, DRIFT_EDGES, IMAGINARY_EDGES, ORDERED_LOOP, ZERO_EDGES


def probes(action: Action, loops: Loops, links: Fields) -> dict[str, Array]:
    """The entries are described in `reference.probes`."""
    fence, fields = action.fence, action.felt(loops, links)
    z = fence(eigenvalues, fence, loops).astype(jnp.complex64)
    u, v = (field.joined() for field in fields)

    def sizes() -> tuple[Array, Array]:
        force = u.astype(z.dtype) * z - v.astype(z.dtype) * z.conj() / _norm_squared(z)
        size = jnp.sqrt(_largest(_norm_squared(force - (force[0] + force[1] + force[2]) / 3)))
        return size / (action.largest_field() + 1e-30).astype(jnp.float32), _largest(
            jnp.abs(jnp.log(_norm_squared(z)))
        ) / 2

    drift_size, height = fence(sizes)
    of_loops = fence(lambda: generator.once(action, loops, links))
    generator_pq = of_loops.p * loops.q + loops.p * of_loops.q + 2 * metric(loops)[1]
    generated = [of_loops.p.re, of_loops.q.re, fence(lambda: generator_pq.re)]
    mean_p, mean_q = (Complex(*column_means([action.by_walker(part) for part in loop])) for loop in loops)
    imaginary_tail, outside_p, outside_q = _beyond(height, IMAGINARY_EDGES, 1.0, *generated[:2])
    found, inside = {}, [height <= cut for cut, _ in CORRECTION_CUTS]
    if action.model.has_zeros:
        nearest = fence(
            lambda: jnp.sqrt(jnp.minimum(*(half.relative().norm_squared() for half in action.halves(loops))))
        )
        found["zero_tail"] = _beyond(-nearest, tuple(-edge for edge in ZERO_EDGES), 1.0)[0]
        inside = [(height <= cut) & (nearest >= distance) for cut, distance in CORRECTION_CUTS]
    again = fence(lambda: [loop.re for loop in generator.twice(action, loops, links, of_loops)])
    for name, parts in (("boundary_first", generated[:2]), ("boundary_second", again)):
        found[name] = jnp.stack(column_means([jnp.where(kept, part, 0) for kept in inside for part in parts]))
    gradients = fence(lambda: [part.re for part in generator.action_gradients(action, loops, links)])
    return found | {
        "drift_tail": _beyond(drift_size, DRIFT_EDGES, 1.0)[0],
        "imaginary_tail": imaginary_tail,
        "outside_p": outside_p,
        "outside_q": outside_q,
        "residuals": jnp.stack(column_means(generated)),
        "sectors": sectors_of((mean_p + mean_q.conj()).joined() / 2).mean(axis=1, dtype=float),
        "unitarity": (_norm_squared(z).astype(float) - 1).mean(),
        "gradients": jnp.stack(column_means(gradients)),
        "inverse_phase": action.inverse_phase(loops).mean(),
        "scatter": jnp.stack([mean_p.re[0], mean_p.im[0]]),
    }


def _norm_squared(z: Array) -> Array:
    return z.real**2 + z.imag**2


def _largest(three: Array) -> Array:
    return jnp.maximum(jnp.maximum(three[0], three[1]), three[2])


def _beyond(values: Array, edges: tuple[float, ...], *weights: Array | float) -> list[Array]:
    """For each weight, its mean over all sites, counting only those whose value passes each edge."""
    passed = sum((values > edge).astype(jnp.int32) for edge in edges)
    totals = [jnp.zeros(len(edges) + 1).at[passed].add(weight, mode="promise_in_bounds") for weight in weights]
    return [jnp.cumsum(total[::-1])[-2::-1] / values.size for total in totals]


def sectors_of(loop: Array) -> Array:
    """Whether each mean loop is ordered near the phases 0, 2π/3 and -2π/3, along a new first axis."""
    ordered = jnp.abs(loop) > ORDERED_LOOP
    real = ordered & (2 * loop.real > jnp.abs(loop))
    return jnp.stack([real, ordered & ~real & (loop.imag > 0), ordered & ~real & (loop.imag <= 0)])
