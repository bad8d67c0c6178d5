"""The compiled code of the contour method. It is compiled once for a model and a lattice, and takes any contour."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import jax
from jax import Array

from comparison.methods.contour.schedule import CONFIGURATIONS
from comparison.methods.contour.theory import Deformed
from comparison.methods.metropolis.chain import example_arguments
from comparison.methods.metropolis.compiler import compiled_kernel
from reference import Lattice, Model, Point, devices
from reference.arrays import Complex
from reference.compiler import on_gpu


def chain_kernel(point: Point, walkers: int) -> Callable[..., Any]:
    """`_chain`, compiled for the model and the lattice of this `point`, and so many `walkers`."""
    return _compiled(_chain, point.model, point.lattice, walkers, devices.current())


def gradient_kernel(point: Point, walkers: int) -> Callable[..., Any]:
    """`_gradient`, compiled for the model and the lattice of this `point`, and so many `walkers`."""
    return _compiled(_gradient, point.model, point.lattice, walkers, devices.current())


def _chain(theory: Deformed, z: Array, seed: Array, count: Array) -> tuple[Array, Array, Array]:
    """Makes `count` further configurations, which may be up to CONFIGURATIONS.

    It returns the last eigenvalues, the rows of all totals, and ln |w| of each walker's last configuration. A walker
    is one of the chain's copies of the lattice. With a count of 0, it only finds ln |w| of the given configuration.
    """
    z, rows, last = theory.markov_chain(z, seed, count, CONFIGURATIONS)
    return z, rows, theory.log_modulus(last)


def _gradient(theory: Deformed, z: Array) -> Array:
    """The gradient of ln |w| by the contour's coefficients, as a mean over the walkers."""

    def log_modulus(coefficients: Array) -> Array:
        varied = theory.on(coefficients)
        return varied.log_modulus(varied.configuration(list(map(Complex.of, z)))).mean()

    # Going backwards would turn the reading of neighbours into scattered sums, which a GPU adds in no fixed order.
    derivative = jax.jacfwd if on_gpu() else jax.grad
    return derivative(log_modulus)(theory.coefficients)


@lru_cache(maxsize=16)
def _compiled(
    kernel: Callable[..., Any], model: Model, lattice: Lattice, walkers: int, device: str
) -> Callable[..., Any]:
    # Compiling needs only the shapes and types of the arguments, so the couplings and the count are dummy zeros.
    point = Point(lattice, 0, 0, 0, model)
    z, seed = example_arguments(point, walkers)
    examples = (z, seed, 0) if kernel is _chain else (z,)
    return compiled_kernel(kernel, Deformed.of(point), *examples)
