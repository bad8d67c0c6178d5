"""What `schemes/matrix` adds to plain Langevin: gauge cooling, dynamical stabilisation, and users' functions.

Cooling and stabilisation act on the links that meet at a site. A spin model's P is a link from its site to itself.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from langevin.entries import apart, whole
from langevin.links.action import LinkAction
from langevin.links.geometry import Geometry, SingleSites
from langevin.matrices import (
    Paths,
    adjoint,
    exponential,
    in_algebra,
    inverse,
    norm,
    product,
    size_of,
    times,
    trace,
    unit,
)
from reference.arrays import Complex
from reference.compiler import stored

# Near unitary matrices, cooling is stable up to the rate 1/2. Far from them, one eigenvalue of UU† has all of the
# trace, and the limit is 1/N.
COOLING_RATE = 1 / 3


def cooled(action: Any, at: Complex) -> Complex:
    """The matrices `at`, after a step of gauge cooling on the lattice of this `action`.

    A link from x to y becomes Ω_x U Ω_y⁻¹, with Ω = exp(-ηG). G = Σ UU† - Σ U†U is the gradient of the unitarity norm,
    with the first sum over the links that leave the site, and the second over those that arrive (arXiv:1211.3709).
    """
    grid = _geometry_of(action)
    at_start, at_end = stored(lambda: (times(at, adjoint(at)), times(adjoint(at), at)))
    leaving, arriving = stored(lambda: (grid.leaving(at_start), grid.arriving(at_end)))
    rate = stored(lambda: -COOLING_RATE * size_of(at) / trace(leaving + arriving).re)
    change = stored(lambda: (leaving - arriving) * rate)
    turn = exponential(stored(lambda: in_algebra(change)))
    return product(product(grid.at_starts(turn), at), grid.at_ends(inverse(turn)))


def stabilising(action: Any, at: Complex, strength: Array, dt: Array) -> Complex:
    """The drift -α (Tr B²)³ B of dynamical stabilisation (arXiv:1808.04400). It is not holomorphic.

    B is Σ (UU† - 1) in the algebra, over the links that leave a site, and the drift acts on each of them.

    Args:
        action: Says which links meet.
        at: The matrices U.
        strength: α.
        dt: The step on each link. The drift is steep, so it is damped such that no step takes B past zero.
    """
    grid = _geometry_of(action)
    squares = product(at, adjoint(at))
    excess = grid.at_starts(stored(lambda: in_algebra(grid.leaving(squares - Complex(unit(at), 0.0)))))
    # A move by -δB lowers B by up to δB times this.
    response = grid.at_starts(stored(lambda: 2 * trace(grid.leaving(squares)).re))
    rate = stored(lambda: strength * norm(excess) ** 3)
    return excess * stored(lambda: -rate / (1 + response * rate * dt))


def _geometry_of(action: Any) -> Geometry | SingleSites:
    return action.geometry if isinstance(action, LinkAction) else SingleSites()


def kernel_at(kernel: Callable[[Array, Array], Any], at: Complex) -> list[Complex]:
    """K, K_p and K_q of a user's `kernel`, `at` each matrix. Adding 0·p makes a constant complex, as `grad` needs."""
    with_slopes = jax.value_and_grad(lambda p, q: kernel(p, q) + 0 * p, (0, 1), holomorphic=True)
    value, slopes = jax.vmap(with_slopes)(*map(Complex.joined, Paths.of(at).traces))
    return [Complex.of(part) for part in (value, *slopes)]


def applied(function: Callable[[Array], Array], at: Complex, grid: Geometry | None, shape: Any = None) -> Complex:
    """The results of a user's function.

    Args:
        function: It takes one matrix, or with a `grid` the links of one lattice, as `Point.action` does.
        at: All matrices.
        grid: Says where the links lie.
        shape: What the function must return. By default it is the shape of its argument.
    """
    matrices = whole(at).joined()
    given = grid.unfolded(matrices) if grid else matrices
    values = jax.vmap(lambda argument: jnp.asarray(function(argument)), -1, -1)(given)
    wanted = given.shape[:-1] if shape is None else shape
    if values.shape[:-1] != wanted:
        # `CustomRemedy` wraps the function in a `partial`.
        name = getattr(getattr(function, "func", function), "__name__", "a function of yours")
        raise ValueError(f"{name} must return an array shaped {wanted}, not {values.shape[:-1]}")
    return apart(Complex.of(Geometry.flat(values) if grid else values)) if wanted else Complex.of(values)
