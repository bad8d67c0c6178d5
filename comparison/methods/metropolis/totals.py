"""The couplings as compiled code takes them, and the sums over a configuration from which all is measured."""

from __future__ import annotations

import cmath
from functools import reduce
from operator import add
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from reference import Model, Point
from reference.action import Derivatives, log_factor, site_derivatives
from reference.arrays import Complex, column_sums


class PointArrays(NamedTuple):
    """`taus` are τ, τ₊t and τ₋t. `fugacities` are complex at imaginary μ, which only a linear model may have.

    `width` is that of the proposals.
    """

    taus: Any
    fugacities: Any
    width: Any

    @classmethod
    def of(cls, point: Point, mu: complex) -> PointArrays:
        model, fugacities = point.model, np.array(point.model.fugacities(point.kappa, mu, cmath.exp))
        pull = sum(own.field for own in model.species(np.abs(fugacities)))
        # The weight's peak is about this wide, so about half of the proposals are accepted.
        width = 1.2 / np.sqrt(1 + pull + 4 * point.neighbour_coupling)
        return cls(point.tau * np.array([1, *(point.link_factors[-2:] or (1, 1))]), fugacities, width)

    @property
    def fields(self) -> tuple[Complex, Complex]:
        """h and h̄, summed over the quarks."""
        return Complex.of(self.fugacities[0::2].sum()), Complex.of(self.fugacities[1::2].sum())

    def log_factor(self, model: Model, p: Complex, q: Complex) -> Complex:
        """ln f at each site."""
        if model.has_linear_factor:
            return p * self.fields[0] + q * self.fields[1]
        return log_factor(model.species(self.fugacities.real), p, q, Complex)


class Totals(NamedTuple):
    """Sums over the lattice: of L, of L*, of the links' part of -S, and the derivatives of all of -S.

    `angle` is that of the weight. Outside compiled code, each is shaped (chains, configurations).
    """

    loops: Any
    conjugates: Any
    links: Any
    derivatives: Derivatives
    angle: Any

    def packed(self) -> Array:
        return jnp.stack(jax.tree.leaves(self))

    @classmethod
    def unpacked(cls, rows: np.ndarray) -> Totals:
        """From the rows of `packed`, which may have gained more axes."""
        loops, conjugates, links, *derivatives = rows[:-1:2] + 1j * rows[1::2]
        return cls(loops, conjugates, links, Derivatives(*derivatives), rows[-1])


def totals(model: Model, couplings: PointArrays, neighbours: Array, p: Complex, q: Complex | None = None) -> Totals:
    """For loops shaped (sites, walkers). Without `q` the angles are real."""

    def ahead(tables: Array) -> tuple[Complex, Complex]:
        """p_x q_y and q_x p_y, summed over these neighbours y."""
        if not len(tables):
            return p * 0.0, p * 0.0
        if q is None:
            return (product := p * summed_at(p, tables).conj()), product.conj()
        return p * summed_at(q, tables), q * summed_at(p, tables)

    tau, forward, backward = couplings.taus
    in_space, (along, against) = add(*ahead(neighbours[:-2:2])) * tau, ahead(neighbours[-2:-1])
    along, against, q = along * forward, against * backward, q or p.conj()
    terms = p, q, in_space + along + against, (along - against) * model.link_charge
    species = model.species(couplings.fugacities.real)
    if model.has_linear_factor:
        # What is linear in the loops can be worked out from their sums.
        loops, conjugates, links, current = summed(terms)
        logarithm = couplings.log_factor(model, loops, conjugates)
        of_sites = site_derivatives(species, loops, conjugates)._replace(by_lambda=logarithm)
    else:
        of_each = couplings.log_factor(model, p, q), site_derivatives(species, p, q)
        (loops, conjugates, links, current), (logarithm, of_sites) = summed((terms, of_each))
    derivatives = Derivatives(links + of_sites.by_lambda, of_sites.by_lambda_twice, current + of_sites.by_mu)
    return Totals(loops, conjugates, links, derivatives, links.im + logarithm.im)


def at(arrays: Any, sites: Array) -> Any:
    """The rows `sites` of each array. Plain indexing would spend as long again on negative indices and on copies."""

    def rows(array: Array) -> Array:
        axes = lax.GatherDimensionNumbers(offset_dims=(1,), collapsed_slice_dims=(0,), start_index_map=(0,))
        return lax.gather(array, sites[:, None], axes, (1, array.shape[1]), mode="promise_in_bounds")

    return jax.tree.map(rows, arrays)


def summed_at(values: Complex | Array, tables: Any) -> Complex:
    """The sum of the values at the sites in each of the tables. They may be packed by `Complex.as_word`."""
    found = (at(values, sites) for sites in tables)
    return reduce(add, found if isinstance(values, Complex) else map(Complex.from_word, found))


def summed(arrays: Any) -> Any:
    """Over the sites."""
    leaves, structure = jax.tree.flatten(arrays)
    return jax.tree.unflatten(structure, column_sums(leaves))
