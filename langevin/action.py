"""The action and its drift, continued to complex angles.

A site's state is p = Tr P and q = Tr P⁻¹, which takes the place of L*. Arrays are flat, with the
independent walkers of a chain as the fastest index.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from langevin.compiler import Complex, Fence
from langevin.site import Half
from reference import Lattice
from reference.models import Model

# The Laplacian on SU(3) multiplies Tr P by minus this: (N² - 1)/N with N = 3.
CASIMIR = 8 / 3
# An inverse phase of this size is lost in its own noise anyway, and its fourth power still fits a float.
LARGEST_EXPONENT = 100


class Loops(NamedTuple):
    p: Complex
    q: Complex


class Fields(NamedTuple):
    """What a site feels: a change of its loops changes -S by u dp + v dq."""

    u: Complex
    v: Complex


class Couplings(NamedTuple):
    """The last two bound the force of the quarks and of the antiquarks at real angles."""

    tau: Array
    eta: Array | float
    eta_bar: Array | float
    force: Array
    force_bar: Array


class Action(NamedTuple):
    """The action of `walkers` copies of a lattice."""

    model: Model
    lattice: Lattice
    walkers: int
    couplings: Couplings
    fence: Fence

    def fields(self, loops: Loops) -> Fields:
        """All that does not depend on a site's own loops: τ Σ q and τ Σ p over the neighbours, and for su3, η and η̄."""
        tau, eta, eta_bar, *_ = self.couplings

        def from_padded(padded: Loops) -> Fields:
            near = jax.tree.map(self._neighbour_sum, padded)
            links = Fields(near.q * tau, near.p * tau)
            return Fields(links.u + eta, links.v + eta_bar) if self.model.is_linear else links

        return self.fence(from_padded, self.fence(lambda: jax.tree.map(self._padded, loops)))

    def halves(self, loops: Loops) -> tuple[Half, Half]:
        couplings, (p, q) = self.couplings, loops
        return Half(self.model, couplings.eta, p, q), Half(self.model, couplings.eta_bar, q, p)

    def inverses(self, loops: Loops, nearest: Array | float = 0.0) -> list[Complex]:
        """For `felt`, which takes no divisions of its own. See `Half.inverse`."""
        return (
            [] if self.model.is_linear else self.fence(lambda: [half.inverse(nearest) for half in self.halves(loops)])
        )

    def felt(self, loops: Loops, fields: Fields, inverses: list[Complex] | None = None) -> Fields:
        """`fields`, with the part that depends on each site's own loops."""
        if self.model.is_linear:
            return fields
        (quarks, antiquarks), (inverse, inverse_bar) = self.halves(loops), inverses or self.inverses(loops)
        return Fields(
            fields.u + quarks.slope("p", inverse) + antiquarks.slope("q", inverse_bar),
            fields.v + quarks.slope("q", inverse) + antiquarks.slope("p", inverse_bar),
        )

    def by_site(self, loops: Loops, fields: Fields) -> tuple[Any, ...]:
        """∂S/∂λ at each site, with each link counted once.

        Unless the model is linear, the real parts of -∂²S/∂λ² and of -∂S/∂μ follow.
        """
        if self.model.is_linear:
            return ((loops.p * fields.u + loops.q * self.couplings.eta_bar) * -1.0,)
        (quarks, bend), (antiquarks, bend_bar) = (half.quarks() for half in self.halves(loops))
        return (loops.p * fields.u + quarks + antiquarks) * -1.0, (bend + bend_bar).re, (quarks - antiquarks).re

    def inverse_phase(self, loops: Loops) -> Array:
        """|w|/w for each walker's weight w, continued from real angles, where swapping p and q conjugates w.

        An odd power of a polynomial R has no holomorphic size, so its last factor gets (1 + |R|²)/2, a bound on it.
        """
        swapped = Loops(loops.q, loops.p)
        (exponent, own), (exponent_bar, conjugate) = (self._site_factor(at) for at in (loops, swapped))
        logarithm = (exponent_bar - exponent).joined() / 2
        if self.model.has_zeros:
            pairs, odd = divmod(self.model.power, 2)
            ratio = (conjugate / own) ** pairs * ((1 + own * conjugate) / (2 * own)) ** odd
            logarithm += jnp.log(ratio)
        total = self.by_walker(logarithm).sum(axis=0)
        return jnp.exp(jnp.minimum(total.real, LARGEST_EXPONENT)) * jnp.cos(total.imag)

    def _site_factor(self, loops: Loops) -> tuple[Complex, Array]:
        """The exponent and the polynomial of quarks and antiquarks together, the latter over its mean."""
        quarks, antiquarks = self.halves(loops)
        return quarks.exponent() + antiquarks.exponent(), (quarks.relative() * antiquarks.relative()).joined()

    def unfenced(self) -> Action:
        """For code that is differentiated, where fences would only slow the compiler."""
        return self._replace(fence=Fence(None))

    def largest_field(self) -> Array:
        """As `reference.site.largest_field`."""
        return 12 * self.lattice.dimension * self.couplings.tau + self.couplings.force + self.couplings.force_bar

    def by_walker(self, array: Array) -> Array:
        return array.reshape(self.lattice.volume, self.walkers)

    def _padded(self, array: Array) -> Array:
        """With a periodic copy of one plane at each end, every neighbour is a fixed offset away."""
        plane = array.size // (*self.lattice.extents, 1)[0]
        return jnp.concatenate([array[-plane:], array, array[:plane]])

    def _neighbour_sum(self, padded: Array) -> Array:
        """Contiguous slices vectorise, and `roll` does not."""
        shape = (*self.lattice.extents, self.walkers)
        size = math.prod(shape)
        start = (padded.size - size) // 2

        def shifted(offset: int) -> Array:
            return padded[start + offset : start + offset + size]

        total = jnp.zeros(size)
        for axis, extent in enumerate(self.lattice.extents):
            stride = math.prod(shape[axis + 1 :])
            up, down = shifted(stride), shifted(-stride)
            if axis > 0:
                position = np.arange(size) // stride % extent
                up = jnp.where(position == extent - 1, shifted(stride * (1 - extent)), up)
                down = jnp.where(position == 0, shifted(stride * (extent - 1)), down)
            total += up + down
        return total


def flow(loops: Loops, fields: Fields) -> Loops:
    """dp/dt and dq/dt under the drift of the action alone: ∇p·∇(-S) and ∇q·∇(-S) on the group.

    The Haar measure and the noise together add -CASIMIR·p and -CASIMIR·q on average.
    """
    (pp, pq, qq), (u, v) = metric(loops), fields
    return Loops(pp * u + pq * v, pq * u + qq * v)


def metric(loops: Loops) -> tuple[Complex, Complex, Complex]:
    """∇p·∇p, ∇p·∇q and ∇q·∇q on the group."""
    p, q = loops
    return 2 * q - 2 / 3 * p * p, -1 / 3 * p * q + 3, 2 * p - 2 / 3 * q * q


def loops_of(angles: Array) -> Loops:
    """From two complex angles a site, shaped (2, sites). The third is -φ₁ - φ₂."""
    a, b = jnp.exp(1j * angles)
    return _traces(a, b, 1 / (a * b))


def drift_of(action: Action, angles: Array) -> Array:
    """K = -∂/∂φ (S - ln Haar) for the two angles."""
    a, b = action.fence(lambda: tuple(jnp.exp(1j * angles)))
    c = 1 / (a * b)
    loops = _traces(a, b, c)
    u, v = (field.joined() for field in action.felt(loops, action.fields(loops)))
    ab, ac, bc = (a + b) / (a - b), (a + c) / (a - c), (b + c) / (b - c)
    return 1j * jnp.stack([(a - c) * (u + v * b) + ab + 2 * ac + bc, (b - c) * (u + v * a) - ab + ac + 2 * bc])


def _traces(a: Array, b: Array, c: Array) -> Loops:
    return Loops(Complex.of(a + b + c), Complex.of(a * b + b * c + c * a))
