"""The compiled code for one model and lattice. Its arguments hold the couplings and the contour."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from comparison.methods.contour import CONFIGURATIONS, walkers_on
from comparison.methods.contour.deformation import SHAPE
from comparison.methods.contour.tables import Tables
from comparison.methods.contour.theory import Deformed
from comparison.methods.metropolis.sampler import markov_chain
from comparison.methods.metropolis.totals import PointArrays
from reference import Lattice, Model, Point
from reference.arrays import CPU_OPTIONS, Complex
from reference.compiler import OptimisationBarrier, compiled


class Advanced(NamedTuple):
    """The last eigenvalues, the packed totals of each configuration, and ln |w| of each walker's last one."""

    eigenvalues: Array
    totals: Array
    log_modulus: Array


def chain(theory: Deformed, z: Array, seed: Array, count: Array) -> Advanced:
    """Up to CONFIGURATIONS further ones. With a `count` of 0 it only weighs the one that it is given."""
    last, z, totals = markov_chain(theory, z, seed, count, CONFIGURATIONS)
    return Advanced(z, totals, theory.log_modulus(last))


def gradient(theory: Deformed, z: Array) -> Array:
    """Of ln |w| by the coefficients, as a mean over the walkers."""

    def log_modulus(coefficients: Array) -> Array:
        moved = theory.on(coefficients)
        return moved.log_modulus(moved.configuration([Complex.of(own) for own in z])).mean()

    return jax.grad(log_modulus)(theory.coefficients)


def at(point: Point, kernel: Callable[..., Any]) -> Callable[..., Any]:
    """`chain` or `gradient`, compiled. It takes the contour's coefficients in place of the theory."""
    run = _compiled(kernel, point.model, point.lattice)
    given = jax.device_put((PointArrays.of(point, point.mu), Tables.of(point)))
    return lambda *arguments: run(*given, *arguments)


@lru_cache(maxsize=16)
def _compiled(kernel: Callable[..., Any], model: Model, lattice: Lattice) -> Callable[..., Any]:
    def run(couplings: PointArrays, tables: Tables, coefficients: Array, *others: Array) -> Any:
        barrier = OptimisationBarrier(couplings.width > 0)
        return kernel(Deformed(model, lattice, couplings, tables, barrier, coefficients), *others)

    point = Point(lattice, 0, 0, 0, model)
    z = np.ones((model.group.rank, lattice.volume, walkers_on(lattice)), complex)
    others = (np.zeros(2, np.uint64), np.int32(0)) if kernel is chain else ()
    return compiled(run, PointArrays.of(point, 0), Tables.of(point), np.zeros(SHAPE), z, *others, **CPU_OPTIONS)
