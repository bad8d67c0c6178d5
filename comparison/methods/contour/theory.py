"""The phase-quenched theory on a deformed contour, with the weight |Haar · Jacobian · exp(-S)| at the moved angles."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from comparison.methods.contour.deformation import Moved, Shift, combined, features, moved, shifts
from comparison.methods.contour.tables import Bonds, Tables
from comparison.methods.metropolis import update
from comparison.methods.metropolis.colours import ranges
from comparison.methods.metropolis.totals import PointArrays, Totals, at, summed, totals
from comparison.methods.metropolis.update import Eigenvalues, RandomNumbers, accepts, chosen
from reference import Lattice, Model
from reference.arrays import Complex
from reference.compiler import OptimisationBarrier

# The factors of p and of q in a site's -S, from its even neighbours.
Field = tuple[Complex, Complex]


class Sites(NamedTuple):
    """The odd or the even sites. `log_modulus` is each one's part of ln |w|; an odd site's has its links too."""

    z: Eigenvalues
    moved: Moved
    log_modulus: Array


class Sublattices(NamedTuple):
    """`shifts` and `field` are those of the odd sites."""

    odd: Sites
    even: Sites
    shifts: list[Shift]
    field: Field


@dataclass(frozen=True)
class Deformed:
    """Offers `metropolis.sampler.Theory`."""

    model: Model
    lattice: Lattice
    couplings: PointArrays
    tables: Tables
    barrier: OptimisationBarrier
    coefficients: Array

    def on(self, coefficients: Array) -> Deformed:
        return replace(self, coefficients=coefficients)

    def configuration(self, eigenvalues: Eigenvalues) -> Sublattices:
        count = ranges(self.lattice)[0].stop
        odd, even = (jax.tree.map(lambda z, own=own: z[own], eigenvalues) for own in (slice(count), slice(count, None)))
        even_sites, of_odd = self._even(even), self._shifts(odd)
        field = self._field(self.tables.of_odd, even_sites.moved)
        return Sublattices(self._odd(odd, of_odd, field), even_sites, of_odd, field)

    def eigenvalues(self, now: Sublattices) -> Eigenvalues:
        return _joined(now.odd.z, now.even.z)

    def sweep(self, now: Sublattices, stream: RandomNumbers) -> tuple[Sublattices, RandomNumbers]:
        now, stream = self._update_odd(now, stream)
        return self._update_even(now, stream) if self.lattice.dimension else (now, stream)

    def rotate(self, now: Sublattices, stream: RandomNumbers) -> tuple[Sublattices, RandomNumbers]:
        stream, words = stream.words(now.odd.log_modulus.shape[1:])
        new = self.configuration(update.turned(self.eigenvalues(now), update.of_centre(self.model.group, words)))
        is_accepted = self.barrier(accepts, words, self.log_modulus(new) - self.log_modulus(now))
        return chosen(is_accepted, new, now), stream

    def totals(self, now: Sublattices) -> Totals:
        p, q, measure = _joined(now.odd.moved, now.even.moved)
        found = totals(self.model, self.couplings, self.tables.neighbours, p, q)
        # The measure's constant has the sign that it has on the real angles.
        root = self.model.group.root_of_haar(self.eigenvalues(now))
        return found._replace(angle=found.angle + summed(Complex.log(measure * (root * root).conj()).im))

    def log_modulus(self, now: Sublattices) -> Array:
        """ln |w| of each walker."""
        of_even = now.even.log_modulus + self._among_even(now.even.moved, now.even.moved) / 2
        return now.odd.log_modulus.sum(axis=0) + of_even.sum(axis=0)

    def _update_odd(self, now: Sublattices, stream: RandomNumbers) -> tuple[Sublattices, RandomNumbers]:
        stream, words, z = self._proposal(now.odd.z, stream)
        new = self._odd(z, of_new := self._shifts(z), now.field)
        is_accepted = self.barrier(accepts, words, new.log_modulus - now.odd.log_modulus)
        odd, of_odd = chosen(is_accepted, (new, of_new), (now.odd, now.shifts))
        return now._replace(odd=odd, shifts=of_odd), stream

    def _update_even(self, now: Sublattices, stream: RandomNumbers) -> tuple[Sublattices, RandomNumbers]:
        stream, words, z = self._proposal(now.even.z, stream)
        new, old = self._even(z), now.even
        change = self.barrier(lambda: Moved(new.moved.p - old.moved.p, new.moved.q - old.moved.q, new.moved.measure))

        def one_pass(number: Array, before: tuple[Sites, Field, Array]) -> tuple[Sites, Field, Array]:
            odd, field, is_new = before
            links = jax.tree.map(lambda table: lax.dynamic_slice_in_dim(table, number, 1), self.tables.by_pass)
            owners, in_pass = links.sites[0], (self.tables.passes == number)[:, None]
            new_field = self._field(links, change, field)
            new_odd = self._odd(odd.z, now.shifts, new_field)
            of_odd = self.barrier(lambda: new_odd.log_modulus - odd.log_modulus)
            gain = sum(at(of_odd, sites) * shares[:, None] for sites, shares in zip(*self.tables.to_odd, strict=True))
            gain += new.log_modulus - old.log_modulus + self._among_even(change, chosen(is_new, new.moved, old.moved))
            is_new = self.barrier(lambda: is_new | in_pass & accepts(words, gain))
            follows = self.barrier(lambda: at(is_new, owners) & (owners >= 0)[:, None])
            return *chosen(follows, (new_odd, new_field), (odd, field)), is_new

        start = now.odd, now.field, jnp.zeros(old.log_modulus.shape, bool)
        odd, field, is_new = lax.fori_loop(0, len(self.tables.by_pass.sites), one_pass, start)
        return Sublattices(odd, chosen(is_new, new, old), now.shifts, field), stream

    def _proposal(self, z: Eigenvalues, stream: RandomNumbers) -> tuple[RandomNumbers, update.Words, Eigenvalues]:
        stream, words = self.barrier(lambda: stream.words(z[0].re.shape))
        return stream, words, self.barrier(lambda: update.proposal(self.model.group, z, words, self.couplings.width))

    def _shifts(self, odd: Eigenvalues) -> list[Shift]:
        return shifts(self.model.group, self.barrier, self.coefficients[1:], odd)

    def _odd(self, z: Eigenvalues, parts: list[Shift], field: Field) -> Sites:
        factors = self.barrier(features, *field)
        site = self._moved(z, self.barrier(combined, parts, factors))
        return Sites(z, site, self.barrier(lambda: self._log_modulus(site) + _links(site, field)))

    def _even(self, z: Eigenvalues) -> Sites:
        site = self._moved(z, *shifts(self.model.group, self.barrier, self.coefficients[:1], z))
        return Sites(z, site, self.barrier(self._log_modulus, site))

    def _moved(self, z: Eigenvalues, shift: Shift) -> Moved:
        return self.barrier(lambda: moved(self.model.group, self.barrier, z, shift))

    def _log_modulus(self, site: Moved) -> Array:
        return (Complex.log(site.measure) + self.couplings.log_factor(self.model, site.p, site.q)).re

    def _field(self, links: Bonds, even: Moved, start: Field | None = None) -> Field:
        # With one even site XLA needs no table, and it aborts on a native loop that is given one and never reads it.
        if len(even.p.re) == 1:
            links = links._replace(sites=jnp.zeros_like(links.sites))

        def total() -> Field:
            zeros = jnp.zeros((links.sites.shape[1], even.p.re.shape[1]))
            of_p, of_q = start or (Complex(zeros, zeros),) * 2
            for sites, forward, backward in zip(*links, strict=True):
                of_p, of_q = of_p + at(even.q, sites) * forward[:, None], of_q + at(even.p, sites) * backward[:, None]
            return of_p, of_q

        return self.barrier(total)

    def _among_even(self, sites: Moved, neighbours: Moved) -> Array | float:
        """Re -S of each even site's links to others, of which there are some only if an extent is odd."""
        return _links(sites, self._field(self.tables.of_even, neighbours)) if len(ranges(self.lattice)) > 2 else 0.0


def _links(site: Moved, field: Field) -> Array:
    return (site.p * field[0] + site.q * field[1]).re


def _joined(odd: object, even: object) -> list:
    return jax.tree.map(lambda *parts: jnp.concatenate(parts), odd, even)
