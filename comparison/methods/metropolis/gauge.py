"""The phase-quenched gauge theory, and Metropolis updates of its links. `reference.gauge` has the action.

    ln |w| = 2 Re τ Σ_p Re Tr U_p + Σ_x ln |f(Tr P_x)|

A link U enters only through Re Tr(U · staple), and, if it points in time, through Tr P = Tr(U · rest). A sweep goes
through the lattice slice by slice in t, so that no two links of one Polyakov loop change at once.

During a round the links are shaped (2, N_t, N, N, N_x, walkers), with those in space first. Every array of matrices
here ends with those last four axes.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy.linalg import expm

from comparison.methods.metropolis.action import PointArrays, with_quarks
from comparison.methods.metropolis.chain import Theory, by_call
from comparison.methods.metropolis.colours import colour_slices, colours
from comparison.methods.metropolis.compiler import on_device
from comparison.methods.metropolis.totals import Totals
from comparison.methods.metropolis.update import RandomNumbers, accepts, centre_element
from reference import Point
from reference.arrays import Complex
from reference.sampling import Chain

# The Metropolis steps in one update of a link. They share its staple.
HITS = 4
# A link is multiplied by one of this many matrices, or by its inverse.
STEPS = 64


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Gauge(Theory):
    """A configuration is the array of links.

    Attributes:
        steps: The matrices that multiply a link in a proposal, for the links in space and for those in time.
        colours: That of each x.
    """

    steps: Any
    colours: Any

    @classmethod
    def of(cls, point: Point) -> Gauge:
        """The theory at this `point`."""
        # Near its peak, the weight of a link exp(iH) U is exp(-stiffness · Tr H²/2). The 1/2 limits the steps at τ = 0.
        stiffness = 4 * point.tau.real + 0.5
        steps = [_steps(point.model.group.largest_loop, stiffness + field) for field in (0, point.field)]
        couplings = PointArrays.of(point, point.mu)
        return on_device(cls(point.model, point.lattice, couplings, steps, colours(point.lattice.of_loops)))

    def resumed(self, z: Array) -> Array:
        z = jnp.moveaxis(z, 1, -2)
        # This is a step of Newton's method towards a unitary matrix.
        return 1.5 * z - 0.5 * _product(z, _product(_adjoint(z), z))

    def to_keep(self, now: Array) -> Array:
        return jnp.moveaxis(now, -2, 1)

    def totals(self, now: Array) -> Totals:
        plaquettes, p = _traces(now)
        # Each loop is given the plaquettes between it and the next.
        links = Complex.of(2 * self.couplings.taus[0] * plaquettes.sum(axis=0))
        totals = with_quarks(self.model, self.couplings, (p, p.conj(), links, links * 0.0))
        return totals._replace(plaquette=plaquettes.mean(axis=(0, 1)) / self.model.group.largest_loop)

    def log_modulus(self, now: Array) -> Array:
        """ln |w| of each walker in the configuration `now`."""
        plaquettes, p = _traces(now)
        return (self._coupling * plaquettes.sum(axis=0) + self._log_factor(p)).sum(axis=0)

    def sweep(self, now: Array, stream: RandomNumbers) -> Array:
        _, extent = self.lattice.extents

        def one_slice(t: Array, carry: tuple[Array, Array], stream: RandomNumbers) -> tuple[Array, Array]:
            """Updates the links that start at this t. `loop` is the Polyakov loop that starts there too."""
            links, loop = carry
            space, time = links[:, t]
            below, earlier = links[:, (t - 1) % extent]
            above = links[0, (t + 1) % extent]
            # 1. The links in space share no plaquette, so all are updated at once.
            staple = _product(_product(_right(time), _adjoint(above)), _adjoint(time))
            staple += _product(_product(_adjoint(_right(earlier)), _adjoint(below)), earlier)
            space = self._hit(space, self.steps[0], stream, lambda link: self._coupling * _trace(link, staple).re)
            rest = _product(_adjoint(time), loop)

            # 2. Neighbouring links in time share a plaquette, so they are updated colour by colour.
            def one_colour(colour: Array, time: Array, stream: RandomNumbers) -> Array:
                staple = _product(_product(above, _adjoint(_right(time))), _adjoint(space))
                staple += _left(_product(_product(_adjoint(above), _adjoint(time)), space))

                def log_weight(link: Array) -> Array:
                    return self._coupling * _trace(link, staple).re + self._log_factor(_trace(link, rest))

                new = self._hit(time, self.steps[1], stream, log_weight)
                return jnp.where(self.colours[:, None] == colour, new, time)

            time = stream.repeat(len(colour_slices(self.lattice.of_loops)), one_colour, time)
            return links.at[:, t].set(jnp.stack([space, time])), _product(rest, time)

        return stream.repeat(extent, one_slice, (now, _loops(now)))[0]

    def rotate(self, now: Array, stream: RandomNumbers) -> Array:
        # An entry of one link has the shape for one draw for each walker.
        like = now[0, 0, 0, 0, 0]
        # Each Polyakov loop has one link at t = 0, so this turns all loops and no plaquette.
        phase = centre_element(self.model.group, stream.draw(like)).joined()
        now = self._tried(now, now.at[1, 0].multiply(phase), stream)
        if self.model.group.is_abelian:
            now = self._tried(now, now * self._winding([stream.draw(like).to_propose for _ in range(3)]), stream)
        return now

    def _winding(self, numbers: list[Array]) -> Array:
        """Phases for the links of U(1) that change the topological charge by ±1, which small steps seldom do.

        They spread a flux of ±2π evenly over the plaquettes between two loops. Three random integers choose the first
        loop, the distance to the second, and the sign.
        """
        in_space, in_time = self.lattice.extents
        first, width, sign = numbers[0] % in_space, 1 + numbers[1] % in_space, 1 - 2 * (numbers[2] % 2)
        x, t = (jnp.arange(in_space)[:, None] - first) % in_space, jnp.arange(in_time)[:, None, None]
        # The links in time turn more and more along x. The last links in space make up for their jump back.
        turns = jnp.stack(jnp.broadcast_arrays(-t * (x == width - 1), (x < width) * x / width))
        return jnp.exp(2j * np.pi / in_time * sign * turns)[:, :, None, None]

    def _tried(self, old: Array, new: Array, stream: RandomNumbers) -> Array:
        """Metropolis's choice between two whole configurations."""
        gain = self.log_modulus(new) - self.log_modulus(old)
        return jnp.where(accepts(stream.draw(gain), gain), new, old)

    def _hit(self, links: Array, steps: Array, stream: RandomNumbers, log_weight: Callable[[Array], Array]) -> Array:
        """The `links` after HITS Metropolis steps each, as if each had its own `log_weight` and no other moved."""

        def hit(_: Array, carry: tuple[Array, Array], stream: RandomNumbers) -> tuple[Array, Array]:
            links, before = carry
            words = stream.draw(before)
            new = _product(steps[:, :, words.to_propose % steps.shape[-1]], links)
            after = log_weight(new)
            is_accepted = accepts(words, after - before)
            return jnp.where(is_accepted, new, links), jnp.where(is_accepted, after, before)

        return stream.repeat(HITS, hit, (links, log_weight(links)))[0]

    @property
    def _coupling(self) -> Array:
        """The factor of Re Tr U_p in ln |w|."""
        return 2 * self.couplings.taus[0].real

    def _log_factor(self, loop: Complex) -> Array:
        return self.couplings.log_factor(self.model, loop, loop.conj()).re


def starting_links(point: Point, chains: Sequence[Chain], walkers: int, random: np.random.Generator) -> np.ndarray:
    """The first links of each call in a round, drawn by `random`, for `chains` of so many `walkers` at a `point`."""
    links = [point.model.configuration.starts(point.lattice, chain.sector, walkers, random) for chain in chains]
    return by_call(np.moveaxis(np.stack(links), 1, -1))


def _steps(size: int, stiffness: float) -> np.ndarray:
    """Elements exp(iH) of the group near 1, and their inverses. A quarter to a half of these steps are accepted."""
    gaussian = np.random.default_rng(0).normal(size=(STEPS, size, size, 2)) @ [1, 1j]
    hermitian = (gaussian + gaussian.conj().mT) / (size * stiffness**0.5)
    if size > 1:
        hermitian -= np.linalg.trace(hermitian)[:, None, None] * np.eye(size) / size
    return np.moveaxis(expm(1j * np.concatenate([hermitian, -hermitian])), 0, -1)


def _traces(links: Array) -> tuple[Array, Complex]:
    """Re Tr U_p, shaped (N_t, N_x, walkers), and Tr P, shaped (N_x, walkers)."""
    space, time = links
    plaquettes = _trace(_product(space, _right(time)), _adjoint(_product(time, jnp.roll(space, -1, axis=0))))
    return plaquettes.re, Complex.of(jnp.trace(_loops(links)))


def _loops(links: Array) -> Array:
    """The Polyakov loops that start at t = 0."""
    return lax.fori_loop(1, links.shape[1], lambda t, loop: _product(loop, links[1, t]), links[1, 0])


def _product(a: Array, b: Array) -> Array:
    """The product of matrices. Written as a sum, it is far quicker than `@` for such small ones."""
    return (a[..., None, :, :] * b[..., None, :, :, :, :]).sum(axis=-4)


def _trace(a: Array, b: Array) -> Complex:
    """Tr(ab)."""
    return Complex.of((a * b.swapaxes(-4, -3)).sum(axis=(-4, -3)))


def _adjoint(matrices: Array) -> Array:
    return matrices.swapaxes(-4, -3).conj()


def _right(matrices: Array) -> Array:
    """Those at x + 1."""
    return jnp.roll(matrices, -1, axis=-2)


def _left(matrices: Array) -> Array:
    return jnp.roll(matrices, 1, axis=-2)
