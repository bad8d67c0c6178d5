"""The tricks that get fast code from XLA for the Metropolis and contour samplers. None of them is physics.

A reader of the other files needs only this: `at` is indexing, `summed` is a sum over the sites, and neither `kept`
nor `@stage` from `reference.compiler` changes what is computed.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from operator import add
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from reference.arrays import CPU_OPTIONS, Complex, column_sums
from reference.compiler import compiled, on_gpu, own_settings, staging

T = TypeVar("T")


@own_settings()
def compiled_kernel(kernel: Callable[..., T], *examples: Any) -> Callable[..., T]:
    """The `kernel`, compiled with its stages for arguments shaped like the `examples`. The first is a `Theory`."""

    def with_stages(theory: Any, *arguments: Any) -> T:
        # The width of the proposals is always positive, but the compiler cannot know that.
        with staging(theory.couplings.width > 0):
            return kernel(theory, *arguments)

    return compiled(with_stages, *examples, **CPU_OPTIONS)


@own_settings()
def on_device(arrays: T) -> T:
    """The `arrays` in JAX's own form, so that no call of a kernel has to convert them."""
    return jax.device_put(arrays)


def kept(arrays: T) -> T:
    """The `arrays`. On a GPU they end one launch, since XLA merges no computation across them."""
    return lax.optimization_barrier(arrays) if on_gpu() else arrays


def at(arrays: Any, sites: Array) -> Any:
    """The rows `sites` of each of the `arrays`. Plain indexing would take twice as long, for copies and checks."""

    def rows(array: Array) -> Array:
        axes = lax.GatherDimensionNumbers(offset_dims=(1,), collapsed_slice_dims=(0,), start_index_map=(0,))
        return lax.gather(array, sites[:, None], axes, (1, array.shape[1]), mode="promise_in_bounds")

    return jax.tree.map(rows, arrays)


def summed_at(values: Complex | Array, tables: Any) -> Complex:
    """Σ `values`[table] over the `tables`. Values that `Complex.as_word` has packed take one load each, not two."""
    terms = (at(values, sites) for sites in tables)
    return reduce(add, terms if isinstance(values, Complex) else map(Complex.from_word, terms))


def summed(arrays: Any) -> Any:
    """The sum of each of the `arrays` over its sites, all in one pass."""
    leaves, structure = jax.tree.flatten(arrays)
    # A GPU has too little shared memory for many separate sums in one launch, so there they are the rows of one array.
    sums = jnp.stack(leaves).sum(axis=1) if on_gpu() else column_sums(leaves)
    return jax.tree.unflatten(structure, sums)


def table_into(values: Array, sites: Array) -> Array:
    """The table of `sites` at which to read these `values`, as a constant if there is only one site.

    XLA then needs no table, and it aborts on a native loop that is given one and never reads it.
    """
    return jnp.zeros_like(sites) if len(values) == 1 else sites
