"""The phase-quenched theory on a deformed contour, and its Metropolis updates.

The weight is |w| = |Haar · Jacobian · exp(-S)| at the moved angles. `tables` says which sites are odd and which even.
Arrays are shaped (sites, walkers), where a walker is an independent copy of the lattice. `at` is indexing by site, and
`stage` and `kept` change only the speed.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from operator import itemgetter, sub
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from comparison.methods.contour.deformation import SHAPE, Moved, Shift, combined, features, moved, shifts
from comparison.methods.contour.tables import Bonds, Tables
from comparison.methods.metropolis.action import Field, link_fields, log_linear_links, totals_of
from comparison.methods.metropolis.chain import SpinTheory, concatenated
from comparison.methods.metropolis.colours import colour_slices
from comparison.methods.metropolis.compiler import at, kept, summed, table_into
from comparison.methods.metropolis.totals import Totals
from comparison.methods.metropolis.update import (
    Eigenvalues,
    RandomNumbers,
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


class Sites(NamedTuple):
    """The odd sites, or the even ones.

    Attributes:
        z: Their eigenvalues on the real angles.
        moved: The same sites on the contour.
        log_modulus: Each site's part of ln |w|. That of an odd site includes its links.
    """

    z: Eigenvalues
    moved: Moved
    log_modulus: Array


class Sublattices(NamedTuple):
    """A configuration. It keeps the odd sites' `shifts` and their `field`, since an update changes just one of them.

    That field is the sum over a site's links. The shift depends on it, even if the links are linear.
    """

    odd: Sites
    even: Sites
    shifts: list[Shift]
    field: Field


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Deformed(SpinTheory):
    """The theory on the contour with these `coefficients`, which `deformation` defines.

    Their first row is that of the even sites, and the others are those of the odd sites.
    """

    tables: Tables
    coefficients: Any

    @classmethod
    def of(cls, point: Point) -> Deformed:
        """The theory at this `point`, on the flat contour."""
        return cls._at(point, Tables.of(point), np.zeros(SHAPE))

    def on(self, coefficients: Any) -> Deformed:
        """The same theory on the contour with these `coefficients`."""
        return replace(self, coefficients=coefficients)

    def configuration(self, eigenvalues: Eigenvalues) -> Sublattices:
        odd_count = colour_slices(self.lattice)[0].stop
        odd_z = jax.tree.map(itemgetter(slice(odd_count)), eigenvalues)
        even = self._even(jax.tree.map(itemgetter(slice(odd_count, None)), eigenvalues))
        odd_shifts = self._odd_shifts(odd_z)
        field = _field(self.tables.of_odd, even.moved)
        return Sublattices(self._odd(odd_z, odd_shifts, field, even.moved), even, odd_shifts, field)

    def eigenvalues(self, now: Sublattices) -> Eigenvalues:
        return concatenated([now.odd.z, now.even.z])

    def totals(self, now: Sublattices) -> Totals:
        p, q, measure = concatenated([now.odd.moved, now.even.moved])
        totals = totals_of(self.model, self.couplings, self.neighbours, p, q)
        # `measure` is the Haar density times the Jacobian only up to a constant, which may have a phase. root² on the
        # real angles has just that phase, so multiplying by its conjugate removes it.
        root = self.model.group.root_of_haar(self.eigenvalues(now))
        return totals._replace(angle=totals.angle + summed(Complex.log(measure * (root * root).conj()).im))

    def log_modulus(self, now: Sublattices) -> Array:
        """ln |w| of each walker in the configuration `now`."""
        # A link between two even sites is seen from both its ends, hence the half.
        of_even = now.even.log_modulus + self._among_even(now.even.moved, now.even.moved) / 2
        return now.odd.log_modulus.sum(axis=0) + of_even.sum(axis=0)

    def sweep(self, now: Sublattices, stream: RandomNumbers) -> Sublattices:
        now = self._update_odd(self._renewed(now), stream)
        # A single site is odd, so a lattice of dimension 0 has no even sites.
        return self._update_even(self._renewed(now), stream) if self.lattice.dimension else now

    def rotate(self, now: Sublattices, stream: RandomNumbers) -> Sublattices:
        now = self._renewed(now)
        # One site's row has the shape for one draw for each walker.
        words = stream.draw(now.odd.log_modulus[0])
        new = self.configuration(turned(self.eigenvalues(now), centre_element(self.model.group, words)))
        return chosen(stage(accepts)(words, self.log_modulus(new) - self.log_modulus(now)), new, now)

    def _renewed(self, now: Sublattices) -> Sublattices:
        """The same configuration. A GPU computes it again from its eigenvalues, and so need carry nothing else."""
        return self.configuration(self.eigenvalues(now)) if on_gpu() else now

    def _update_odd(self, now: Sublattices, stream: RandomNumbers) -> Sublattices:
        """No other site's shift depends on an odd one, so all odd sites decide at once."""
        words = stream.draw(now.odd.log_modulus)
        z = stage(proposal)(self.model.group, now.odd.z, words, self.couplings.width)
        new_shifts = self._odd_shifts(z)
        new = self._odd(z, new_shifts, now.field, now.even.moved)
        is_accepted = stage(accepts)(words, new.log_modulus - now.odd.log_modulus)
        is_accepted, new = kept((is_accepted, new))
        odd, odd_shifts = chosen(is_accepted, (new, new_shifts), (now.odd, now.shifts))
        return Sublattices(odd, now.even, odd_shifts, now.field)

    def _update_even(self, now: Sublattices, stream: RandomNumbers) -> Sublattices:
        """All even sites make their proposals at once, and then decide on them pass by pass."""
        words = stream.draw(now.even.log_modulus)
        new = self._even(stage(proposal)(self.model.group, now.even.z, words, self.couplings.width))
        now, new, change = kept((now, new, _difference(new.moved, now.even.moved)))
        tables, old = self.tables, now.even

        def one_pass(number: Array, carry: tuple[Sites, Field, Array]) -> tuple[Sites, Field, Array]:
            odd, field, was_accepted = carry
            # 1. Each odd site moves as it would if its neighbour in this pass took its proposal.
            links, has_neighbour = jax.tree.map(
                lambda table: lax.dynamic_slice_in_dim(table, number, 1), (tables.by_pass, tables.has_neighbour)
            )
            new_field = _field(links, change, field)
            is_in_pass = (tables.passes == number)[:, None]
            proposed = chosen(was_accepted | is_in_pass, new.moved, old.moved)
            new_odd = self._odd(odd.z, now.shifts, new_field, proposed)
            # 2. An even site gains what its odd neighbours gain, and its own part, with its links to even sites.
            odd_gain = _difference(new_odd.log_modulus, odd.log_modulus)
            odd, field, new_odd, new_field, odd_gain = kept((odd, field, new_odd, new_field, odd_gain))
            directions = zip(tables.odd_neighbours, tables.shares, strict=True)
            gain = sum(at(odd_gain, sites) * shares[:, None] for sites, shares in directions)
            even_now = chosen(was_accepted, new.moved, old.moved)
            if self.model.has_linear_links:
                of_links = self._among_even(new.moved, even_now) - self._among_even(old.moved, even_now)
            else:
                of_links = self._among_even(change, even_now)
            gain += new.log_modulus - old.log_modulus + of_links
            # 3. The even sites of this pass decide, and each odd site follows its neighbour among them.
            is_accepted = stage(lambda: was_accepted | is_in_pass & accepts(words, gain))()
            follows = stage(lambda: at(kept(is_accepted), links.sites[0]) & has_neighbour.T)()
            return *chosen(follows, (new_odd, new_field), (odd, field)), is_accepted

        start = now.odd, now.field, jnp.zeros_like(old.log_modulus, bool)
        # On a GPU, counting the turns of a loop would take a further launch in each.
        odd, field, is_accepted = lax.fori_loop(0, len(tables.by_pass.sites), one_pass, start, unroll=on_gpu())
        return Sublattices(odd, chosen(is_accepted, new, old), now.shifts, field)

    def _odd_shifts(self, z: Eigenvalues) -> list[Shift]:
        return shifts(self.model.group, self.coefficients[1:], z)

    def _odd(self, z: Eigenvalues, odd_shifts: list[Shift], field: Field, even: Moved) -> Sites:
        site = moved(self.model.group, z, combined(odd_shifts, features(*field)))
        links = partial(self._links, site, self.tables.of_odd, even, field)
        return Sites(z, site, stage(lambda: self._log_modulus_alone(site) + links())())

    def _even(self, z: Eigenvalues) -> Sites:
        site = moved(self.model.group, z, *shifts(self.model.group, self.coefficients[:1], z))
        return Sites(z, site, stage(self._log_modulus_alone)(site))

    def _log_modulus_alone(self, site: Moved) -> Array:
        """ln |Haar · Jacobian · f|, which is a site's part of ln |w| without its links."""
        return (Complex.log(site.measure) + self.couplings.log_factor(self.model, site.p, site.q)).re

    def _among_even(self, sites: Moved, neighbours: Moved) -> Array | float:
        """Re -S of each even site's links to other even sites. A lattice of two colours has no such links."""
        if len(colour_slices(self.lattice)) <= 2:
            return 0.0
        return self._links(sites, self.tables.of_even, neighbours, _field(self.tables.of_even, neighbours))

    def _links(self, site: Moved, links: Bonds, even: Moved, field: Field) -> Array:
        """Re -S of these links to the even sites. Exponential ones need only the field that they make together."""
        if self.model.has_linear_links and self.lattice.dimension:
            return log_linear_links(site.p, site.q, stage(_by_link)(links, even)).re
        of_p, of_q = field
        return (site.p * of_p + site.q * of_q).re


def _by_link(links: Bonds, even: Moved) -> list[Field]:
    """The field that the even sites make through each of these links."""
    taus = zip(links.of_p[..., None], links.of_q[..., None], strict=True)
    return link_fields(even.p, even.q, table_into(even.p.re, links.sites), taus)


def _field(links: Bonds, even: Moved, start: Field | None = None) -> Field:
    """The field that the `even` sites make through these `links`, added to the field `start` if that is given."""

    @stage
    def total() -> Field:
        zeros = jnp.zeros((links.sites.shape[1], even.p.re.shape[1]))
        of_p, of_q = start or [Complex(zeros, zeros)] * 2
        for link_of_p, link_of_q in _by_link(links, even):
            of_p += link_of_p
            of_q += link_of_q
        return of_p, of_q

    return total()


@stage
def _difference(new: T, old: T) -> T:
    return jax.tree.map(sub, new, old)
