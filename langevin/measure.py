"""The observables on one configuration, such as Σ p/V for ⟨L⟩, and p_x q_y for ⟨L_x L*_y⟩.

They are holomorphic in the loops, so products are formed first, and the real part is taken last.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from langevin.action import Action, Fields, Loops
from reference import Point
from reference.action import Derivatives, moments_from
from reference.arrays import column_means
from reference.observables import CORRELATORS, SLAB_LOOPS, SLABS, is_averaged_out, moments_of
from reference.probes import OF_THE_LOOPS


def moments(action: Action, loops: Loops, fields: Fields) -> Array:
    """The values of `moments_of` the model, shaped (moments, walkers)."""

    def needed() -> list[Array]:
        by_lambda, *others = action.derivatives(loops, fields)
        return [*by_lambda, *(part.re for part in others)]

    parts = [action.by_walker(part) for part in (*loops.p, loops.q.re, *action.barrier(needed))]
    p_re, p_im, q_re, s_re, s_im, *others = column_means(parts)
    derivatives = Derivatives(lax.complex(s_re, s_im), *others)
    values = moments_from(action.lattice.volume, lax.complex(p_re, p_im), q_re, derivatives)
    return jnp.stack([values[name].real for name in moments_of(action.model)])


def observables(action: Action, moments: Array, loops: Loops) -> dict[str, Array]:
    """The moments by name, and the correlators of this one configuration."""
    return dict(zip(moments_of(action.model), moments.mean(axis=1), strict=True)) | correlators(action, loops)


def over_common_phase(point: Point, measured: Mapping[str, Any]) -> dict[str, Any]:
    """With zero for what `is_averaged_out`. Probes that would then be zero say nothing, and are left out."""
    dropped = OF_THE_LOOPS if is_averaged_out(point, "polyakov") else ()
    kept = {name: value for name, value in measured.items() if name not in dropped}
    return {name: 0 * value if is_averaged_out(point, name) else value for name, value in kept.items()}


def correlators(action: Action, loops: Loops, weights: Mapping[int, Array] | None = None) -> dict[str, Array]:
    """Correlators of sites and of planes at each distance, by a Fourier transform along each axis.

    `weights` has a factor for each walker, by a product's number of p less its number of q.
    """
    lattice = action.lattice
    if not lattice.distances:
        return {}
    fields = jnp.stack([loops.p.joined(), loops.q.joined()]).reshape(2, *lattice.extents, action.walkers)
    shape = 2, -1, action.walkers, lattice.long_extent
    lines = jnp.stack([jnp.moveaxis(fields, 1 + axis, -1).reshape(shape) for axis in lattice.long_axes], axis=1)
    modes = jnp.fft.fft(lines) / lattice.long_extent
    reflected = -jnp.arange(lattice.long_extent) % lattice.long_extent
    values = dict(zip(SLAB_LOOPS, (loop.re.mean() for loop in loops), strict=True))
    if weights:
        for name, loop, charge in zip(SLAB_LOOPS, loops, (1, -1), strict=True):
            values[name] = (action.by_walker(loop.joined()) * weights[charge]).real.mean()
    for names, (p, q) in ((CORRELATORS, modes), (SLABS, modes.mean(axis=2, keepdims=True))):
        products = {charge: a * b[..., reflected] for charge, a, b in ((0, p, q), (2, p, p), (-2, q, q))}
        if weights:
            products = {charge: product * weights[charge][:, None] for charge, product in products.items()}
        spectra = [product.real.mean(axis=(0, 1, 2)) for product in products.values()]
        # The real part of the transform of a real spectrum averages the two directions.
        values |= dict(zip(names, jnp.fft.rfft(jnp.stack(spectra)).real, strict=True))
    return values
