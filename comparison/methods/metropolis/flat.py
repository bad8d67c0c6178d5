"""The phase-quenched theory on the real angles: Haar · exp(-Re S), perhaps within a window of X = -Im S.

At one site, with A = Σ τ±ν L*_{x±ν} and B = Σ τ∓ν L_{x±ν} over its neighbours,

    -S = L A + L* B + ln f,        Re(L A + L* B) = Re L (A + B*),        Im(L A + L* B) = Im L (A - B*).
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from comparison.methods.metropolis import update
from comparison.methods.metropolis.colours import Neighbours, ranges
from comparison.methods.metropolis.totals import PointArrays, Totals, summed, summed_at, totals
from comparison.methods.metropolis.update import Eigenvalues, RandomNumbers, Words, accepts, chosen
from reference import Lattice, Model
from reference.arrays import Complex
from reference.compiler import OptimisationBarrier

T = TypeVar("T")

# A second try at a site reuses its sum over the neighbours.
HITS = 2


class Windows(NamedTuple):
    """Each walker has the further weight exp(tilt · X - stiffness · (X - centre)²/2)."""

    tilt: Any
    centre: Any
    stiffness: Any

    def of_gaussian(self, angle: Array, change: Array) -> Array:
        """How the second term changes."""
        return -self.stiffness * change * (angle - self.centre + change / 2)


class Spins(NamedTuple):
    """The eigenvalues by colour, and X if there are windows."""

    colours: list[Eigenvalues]
    angle: Array


@dataclass(frozen=True)
class Flat:
    """Offers `sampler.Theory`."""

    model: Model
    lattice: Lattice
    couplings: PointArrays
    neighbours: Neighbours
    barrier: OptimisationBarrier
    windows: Windows | None = None

    def configuration(self, eigenvalues: Eigenvalues) -> Spins:
        parts = [
            jax.tree.map(lambda array, own=own: array[own], self._rounded(eigenvalues)) for own in ranges(self.lattice)
        ]
        start = Spins(parts, jnp.zeros(eigenvalues[0].re.shape[1]))
        return start._replace(angle=self.totals(start).angle) if self.windows else start

    def eigenvalues(self, now: Spins) -> Eigenvalues:
        joined = jax.tree.map(lambda *parts: jnp.concatenate(parts), *now.colours)
        return [update.normalised(z.astype(float)) for z in joined]

    def sweep(self, now: Spins, stream: RandomNumbers) -> tuple[Spins, RandomNumbers]:
        for colour in range(len(ranges(self.lattice))):
            now, stream = self._update(now, colour, stream)
        return now, stream

    def rotate(self, now: Spins, stream: RandomNumbers) -> tuple[Spins, RandomNumbers]:
        stream, words = stream.words(now.angle.shape)
        phase, loops = self.barrier(lambda: update.of_centre(self.model.group, words)), self._loops(now.colours)
        if self.model.has_linear_factor:
            loops = jax.tree.map(lambda total: total[None], summed(loops))
        change = summed(self._log_factor(loops * phase) - self._log_factor(loops))
        gain = self._tilted(change) + (self.windows.of_gaussian(now.angle, change.im) if self.windows else 0)
        is_accepted = self.barrier(accepts, words, gain)
        phase = chosen(is_accepted, phase, Complex(1.0, 0.0))
        angle = now.angle + is_accepted * change.im if self.windows else now.angle
        return Spins([update.turned(own, phase) for own in now.colours], angle), stream

    def totals(self, now: Spins) -> Totals:
        unit = [[update.normalised(z.astype(float)) for z in own] for own in now.colours]
        return totals(self.model, self.couplings, self.neighbours.of_all, self._loops(unit))

    def _update(self, now: Spins, colour: int, stream: RandomNumbers) -> tuple[Spins, RandomNumbers]:
        group, first = self.model.group, now.colours[colour]
        even, odd = self._local_fields(now, colour)

        def minus_action(loop: Complex) -> Complex:
            of_links = Complex((loop * even).re, (loop * odd).im)
            return of_links if self.model.has_linear_factor else of_links + self._log_factor(loop)

        def is_better(old: Eigenvalues, words: Words) -> Array:
            new = update.proposal(group, old, words, width)
            haar = (group.root_of_haar(own, are_unitary=True).norm_squared() for own in (old, new))
            return accepts(words, self._tilted(minus_action(group.trace(new)) - minus_action(group.trace(old))), *haar)

        def hit(old: Eigenvalues, words: Words) -> Eigenvalues:
            return update.proposal(group, old, words, self.barrier(lambda: width * is_better(old, words)))

        last, width = first, self._rounded(self.couplings.width)
        for _ in range(HITS):
            stream, words = self.barrier(lambda stream=stream: stream.words(first[0].re.shape))
            last = self.barrier(hit, last, words)
        angle = now.angle
        if self.windows:
            # The Gaussian couples all sites, so it decides on the whole colour. The hits are reversible without it.
            stream, words = stream.words(angle.shape)
            change = summed((minus_action(group.trace(last)) - minus_action(group.trace(first))).im)
            is_accepted = self.barrier(accepts, words, self.windows.of_gaussian(angle, change))
            last, angle = chosen(is_accepted, last, first), angle + is_accepted * change
        return Spins([*now.colours[:colour], last, *now.colours[colour + 1 :]], angle), stream

    def _local_fields(self, now: Spins, colour: int) -> tuple[Complex, Complex]:
        """A + B* and A - B*, with the quarks' fields if their factor is linear."""
        (tau, forward, backward), (h, h_bar) = self._rounded((self.couplings.taus, self.couplings.fields))
        even, odd = (h + h_bar.conj(), h - h_bar.conj()) if self.model.has_linear_factor else [Complex(0.0, 0.0)] * 2
        if not self.lattice.dimension:
            return even, odd
        tables = self.neighbours.of_colours[colour]
        loops = self._loops(now.colours[:colour] + now.colours[colour + 1 :], packed=self._is_single)

        def of_links() -> tuple[Complex, Complex]:
            ahead, behind = summed_at(loops, tables[-2:-1]), summed_at(loops, tables[-1:])
            pull = (ahead + behind) * (forward + backward)
            if len(tables) > 2:
                pull += summed_at(loops, tables[:-2]) * (2 * tau)
            is_tilted = self.windows and self.model.link_charge
            return pull.conj() + even, (ahead - behind).conj() * (forward - backward) + odd if is_tilted else odd

        return self.barrier(of_links)

    def _loops(self, colours: list[Eigenvalues], packed: bool = False) -> Any:
        def traces() -> list[Any]:
            return [loop.as_word() if packed else loop for loop in map(self.model.group.trace, colours)]

        return jax.tree.map(lambda *own: jnp.concatenate(own), *self.barrier(traces))

    def _log_factor(self, loop: Complex) -> Complex:
        return self.couplings.log_factor(self.model, loop, loop.conj())

    def _tilted(self, minus_action: Complex) -> Array:
        return (
            minus_action.re + self.windows.tilt.astype(minus_action.re.dtype) * minus_action.im
            if self.windows
            else minus_action.re
        )

    def _rounded(self, values: T) -> T:
        return jax.tree.map(lambda array: array.astype(np.float32 if self._is_single else float), values)

    @property
    def _is_single(self) -> bool:
        """Whether the updates are in single precision. Its rounding is noise, far below that of the chain itself.

        A determinant could leave its range, and the rounding of a discrete group's elements would not average out.
        """
        return self.model.has_linear_factor and self.model.group.continuous
