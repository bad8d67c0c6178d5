"""The phase-quenched theory on the real angles, whose weight is Haar · exp(-Re S), and its Metropolis updates.

At one site, with A = Σ τ±ν L*_{x±ν} and B = Σ τ∓ν L_{x±ν} over its neighbours,

    -S = L A + L* B + ln f,        Re(L A + L* B) = Re L (A + B*),        Im(L A + L* B) = Im L (A - B*).

Linear links add ln(1 + s) each, and A and B then hold only the quarks' terms.

A chain is several independent copies of the lattice, called walkers. The density of states also holds each walker in a
window of X = -Im S. `@stage` only tells the compiler to store a result.
"""

from __future__ import annotations

from dataclasses import dataclass
from operator import itemgetter
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from comparison.methods.metropolis.action import Field, link_fields, log_linear_links, totals_of
from comparison.methods.metropolis.chain import SpinTheory, concatenated
from comparison.methods.metropolis.colours import colour_slices, neighbour_table
from comparison.methods.metropolis.compiler import summed, summed_at
from comparison.methods.metropolis.totals import Totals
from comparison.methods.metropolis.update import (
    Eigenvalues,
    RandomNumbers,
    Words,
    accepts,
    centre_element,
    chosen,
    proposal,
    turned,
)
from reference import Point
from reference.arrays import Complex
from reference.compiler import on_gpu, stage

T = TypeVar("T")

# The Metropolis steps in one update of a site. The second is cheap, since it reuses the sum over the neighbours.
HITS = 2


class Windows(NamedTuple):
    """Each walker has the further weight exp(tilt · X - stiffness · (X - centre)²/2). In the code, X is `angle`."""

    tilt: Any
    centre: Any
    stiffness: Any

    def gaussian_gain(self, angle: Array, change: Array) -> Array:
        """The rise in the second term of that exponent, when X goes from `angle` to `angle` + `change`."""
        return -self.stiffness * change * (angle - self.centre + change / 2)


class Spins(NamedTuple):
    """A configuration: the eigenvalues of each colour's sites, and each walker's X. Only windows need and update X."""

    colours: list[Eigenvalues]
    angle: Array


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Flat(SpinTheory):
    """The theory on the undeformed, or flat, contour.

    Attributes:
        colour_neighbours: For each colour, its sites' neighbours, numbered as if that colour were not there.
        windows: None for the phase-quenched theory itself.
    """

    colour_neighbours: list[Any]
    windows: Windows | None

    @classmethod
    def of(cls, point: Point, windows: Windows | None = None) -> Flat:
        """The theory at this `point`, within these `windows` if there are any."""
        table = neighbour_table(point.lattice)
        tables = []
        for sites in colour_slices(point.lattice):
            near = table[:, sites]
            # An update reads the loops of the other colours, joined. So later sites move down by this colour's size.
            tables.append(np.where(near < sites.stop, near, near - near.shape[1]))
        return cls._at(point, tables, windows)

    def configuration(self, eigenvalues: Eigenvalues) -> Spins:
        colours = [jax.tree.map(itemgetter(sites), self._rounded(eigenvalues)) for sites in colour_slices(self.lattice)]
        now = Spins(colours, jnp.zeros(eigenvalues[0].re.shape[1]))
        return Spins(colours, self.totals(now).angle) if self.windows else now

    def eigenvalues(self, now: Spins) -> Eigenvalues:
        return _in_double_precision(concatenated(now.colours))

    def totals(self, now: Spins) -> Totals:
        loops = self._loops(list(map(_in_double_precision, now.colours)))
        return totals_of(self.model, self.couplings, self.neighbours, loops)

    def sweep(self, now: Spins, stream: RandomNumbers) -> Spins:
        for colour in range(len(now.colours)):
            now = self._update(now, colour, stream)
        return now

    def rotate(self, now: Spins, stream: RandomNumbers) -> Spins:
        # This is one draw for each walker.
        words = stream.draw(now.angle)
        phase = stage(centre_element)(self.model.group, words)
        # The links and the measure are the same in every sector, so only the quarks' factor changes.
        loops = self._loops(now.colours)
        if self.model.has_linear_factor:
            # That factor then depends only on Σ L, which can stand in for the lattice as a single site.
            # Indexing by `None` gives the sum an axis for that site.
            loops = jax.tree.map(itemgetter(None), summed(loops))
        change = summed(self._log_factor(loops * phase) - self._log_factor(loops))
        gain = self._gain(change)
        if self.windows:
            gain += self.windows.gaussian_gain(now.angle, change.im)
        is_accepted = stage(accepts)(words, gain)
        phase = chosen(is_accepted, phase, Complex(1.0, 0.0))
        angle = now.angle + is_accepted * change.im if self.windows else now.angle
        return Spins([turned(z, phase) for z in now.colours], angle)

    def _update(self, now: Spins, colour: int, stream: RandomNumbers) -> Spins:
        """Updates all sites of one colour."""
        group = self.model.group
        width = self._rounded(self.couplings.width)
        real_field, imaginary_field = self._local_fields(now, colour)
        links = self._linear_links(now, colour)

        def minus_action(z: Eigenvalues) -> Complex:
            loop = group.trace(z)
            linear = Complex((loop * real_field).re, (loop * imaginary_field).im)
            if links:
                linear += log_linear_links(loop, loop.conj(), links)
            return linear if self.model.has_linear_factor else linear + self._log_factor(loop)

        def haar(z: Eigenvalues) -> Array:
            return group.root_of_haar(z, are_unitary=True).norm_squared()

        @stage
        def width_if_accepted(old: Eigenvalues, words: Words) -> Array:
            new = proposal(group, old, words, width)
            return width * accepts(words, self._gain(minus_action(new) - minus_action(old)), haar(old), haar(new))

        @stage
        def hit(old: Eigenvalues, words: Words) -> Eigenvalues:
            """The step is made again, with a width of 0 if it was refused. That is faster than storing it."""
            return proposal(group, old, words, width_if_accepted(old, words))

        before = after = now.colours[colour]
        for _ in range(HITS):
            after = hit(after, stream.draw(before[0].re))
        angle = now.angle
        if self.windows:
            # A window's Gaussian couples all sites, so the hits left it out. They keep detailed balance for the rest of
            # the weight, so one more Metropolis test, on the Gaussian alone, accepts or refuses them all.
            change = summed((minus_action(after) - minus_action(before)).im)
            is_accepted = stage(accepts)(stream.draw(angle), self.windows.gaussian_gain(angle, change))
            after = chosen(is_accepted, after, before)
            angle += is_accepted * change
        return Spins([*now.colours[:colour], after, *now.colours[colour + 1 :]], angle)

    def _linear_links(self, now: Spins, colour: int) -> list[Field]:
        """The field of each linear link at the sites of this colour. It is empty if the model has no such links."""
        if not (self.model.has_linear_links and self.lattice.dimension):
            return []
        loops = self._loops(now.colours[:colour] + now.colours[colour + 1 :])
        taus = self.couplings.by_direction(self.lattice.dimension)
        return stage(link_fields)(loops, loops.conj(), self.colour_neighbours[colour], taus)

    def _local_fields(self, now: Spins, colour: int) -> tuple[Complex, Complex]:
        """A + B* and A - B* at each site of this colour. If ln f is hL + h̄L*, then A includes h and B includes h̄."""
        tau, tau_forward, tau_backward = self._rounded(self.couplings.taus.real)
        h, h_bar = self._rounded(self.couplings.fields) if self.model.has_linear_factor else [Complex(0.0, 0.0)] * 2
        real_field, imaginary_field = h + h_bar.conj(), h - h_bar.conj()
        if self.model.has_linear_links or not self.lattice.dimension:
            return real_field, imaginary_field
        tables = self.colour_neighbours[colour]
        loops = self._loops(now.colours[:colour] + now.colours[colour + 1 :], are_packed=self._is_single)

        @stage
        def with_links() -> tuple[Complex, Complex]:
            # The last two rows of the tables are the directions +t and -t, and the others are those of space.
            ahead, behind = summed_at(loops, tables[-2:-1]), summed_at(loops, tables[-1:])
            # `pull` is the links' part of A* + B. The neighbour at +ν counts with τ₊ν* + τ₋ν, and that at -ν with
            # the conjugate. In space both are 2 Re τ.
            pull = (ahead + behind) * (tau_forward + tau_backward)
            if len(tables) > 2:
                pull += summed_at(loops, tables[:-2]) * (2 * tau)
            if self.couplings.is_complex:
                _, forward, backward = self._rounded(self.couplings.taus.imag)
                pull += (ahead - behind) * Complex(0.0, backward - forward)
            # Only windows ask for Im S. Their points are real, so the links add to it only if they carry μ.
            if self.windows and self.model.link_charge:
                of_links = (ahead - behind).conj() * (tau_forward - tau_backward)
                return pull.conj() + real_field, of_links + imaginary_field
            return pull.conj() + real_field, imaginary_field

        return with_links()

    def _loops(self, colours: list[Eigenvalues], are_packed: bool = False) -> Any:
        """L at the sites of these colours. Loops that are packed can be read only by `summed_at`."""

        @stage
        def traces() -> list[Any]:
            return [loop.as_word() if are_packed else loop for loop in map(self.model.group.trace, colours)]

        return concatenated(traces())

    def _log_factor(self, loop: Complex) -> Complex:
        return self.couplings.log_factor(self.model, loop, loop.conj())

    def _gain(self, change: Complex) -> Array:
        """The rise in the logarithm of the weight for this change in -S, apart from the windows' Gaussian."""
        if self.windows:
            return change.re + self.windows.tilt.astype(change.re.dtype) * change.im
        return change.re

    def _rounded(self, values: T) -> T:
        """In the precision of the updates."""
        return jax.tree.map(lambda array: array.astype(np.float32 if self._is_single else float), values)

    @property
    def _is_single(self) -> bool:
        """Whether the updates are in single precision, whose rounding is a noise far below that of the chain itself.

        A determinant could leave the range of float32. In a discrete group the same few elements would always be
        rounded the same way, which would not average out. A GPU's errors are far smaller, and it divides single
        numbers only approximately. Near a zero of a linear link, the measurements would magnify the rounding.
        """
        model = self.model
        return model.has_linear_factor and model.group.continuous and not model.has_linear_links and not on_gpu()


def _in_double_precision(eigenvalues: Eigenvalues) -> Eigenvalues:
    """One step of Newton's method puts them back on the unit circle, from which single precision lets them stray.

    Near that circle, 1/|z| ≈ 3/2 - |z|²/2.
    """
    doubles = (z.astype(float) for z in eigenvalues)
    return [z * (1.5 - z.norm_squared() / 2) for z in doubles]
