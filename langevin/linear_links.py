"""The links' part of the local fields of `langevin.action`, where a link is linear.

The link from x to y weighs w = 1 + s, with s = τ_{x→y} p_x q_y + τ_{y→x} q_x p_y. It adds to the local fields at x

    ∂ ln w/∂p_x = τ_{x→y} q_y / w,        ∂ ln w/∂q_x = τ_{y→x} p_y / w.

So its zeros are poles of the drift, as those of a determinant are in `langevin.quarks`, and they are tamed alike.
Arrays here are shaped (directions, sites), so each link appears twice: once from each end.
"""

from __future__ import annotations

from operator import add, sub
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from langevin.quarks import NEAREST_ZERO
from reference.arrays import Complex
from reference.compiler import stored


class LinearLinks(NamedTuple):
    """Each site's links. `here` has the loops at x, and `there` those at y.

    Attributes:
        forward: τ_{x→y}.
        backward: τ_{y→x}.
        step: The step size for which the poles are tamed, or 0.
        is_abelian: Whether the group is.
    """

    here: Any
    there: Any
    forward: Array
    backward: Array
    step: Array | float
    is_abelian: bool

    @property
    def _terms(self) -> tuple[Complex, Complex]:
        return self.here.p * self.there.q * self.forward, self.here.q * self.there.p * self.backward

    @property
    def weights(self) -> Complex:
        """w."""
        return add(*self._terms) + 1.0

    @property
    def _tamed_below(self) -> Array:
        """|w|² at the edge of the tamed region. The slope is about how fast w changes with an angle."""
        if self.is_abelian:
            # At τ = 1/2 the slope vanishes with w, and a fixed one would tame far too much.
            return self.step * 2 * NEAREST_ZERO**2 * sub(*self._terms).norm_squared()
        return self.step * (NEAREST_ZERO * (1 + abs(self.forward) + abs(self.backward))) ** 2

    @property
    def is_tamed(self) -> Array:
        """The sites with a link in that region."""
        return (self.weights.norm_squared() < self._tamed_below).any(axis=0)

    @property
    def fields(self) -> tuple[Complex, Complex]:
        """∂ ln w/∂p_x and ∂ ln w/∂q_x. Near a zero they fall to 0, unless `step` is 0."""
        weights = stored(lambda: self.weights)
        scale = stored(lambda: 1 / jnp.maximum(weights.norm_squared(), self._tamed_below))
        inverse = weights.conj() * scale
        return self.there.q * inverse * self.forward, self.there.p * inverse * self.backward

    @property
    def by_lambda_twice(self) -> Complex:
        """At each site, its half of the links' ∂² ln w/∂λ² = -(s/w)², where λ multiplies τ."""
        u, v = self.fields
        by_lambda = self.here.p * u + self.here.q * v
        return over_directions(by_lambda * by_lambda) * -0.5


def over_directions(values: Any) -> Any:
    """For each array in the tree of `values`, the sum over a site's links."""
    return jax.tree.map(sum, values)
