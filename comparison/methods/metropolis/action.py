"""The action of `reference.action` in the form that the compiled samplers use: its couplings, and its sums.

As there, p = Tr P and q = Tr P⁻¹ continue L and L* to complex angles, and f is the quarks' factor at a site:

    -S = Σ_{x,ν} s_{x,ν} + Σ_x ln f(p_x, q_x),        s_{x,ν} = τ₊ν p_x q_{x+ν} + τ₋ν q_x p_{x+ν}

A linear link has ln(1 + s) in place of s. Its neighbours cannot be summed first, so each link has its own `Field`.
"""

from __future__ import annotations

import cmath
from collections.abc import Iterable
from functools import reduce
from operator import add, mul
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from comparison.methods.metropolis.compiler import at, summed, summed_at
from comparison.methods.metropolis.totals import Totals
from reference import Model, Point
from reference.action import Derivatives, log_factor, site_derivatives
from reference.arrays import Complex
from reference.models.quark import Species

# The factors of a site's p and q in the s of one of its links, or in the sum over several.
Field = tuple[Complex, Complex]


class PointArrays(NamedTuple):
    """The couplings as arguments of compiled code, so that one kernel serves all of them.

    Attributes:
        taus: τ in space, and τ₊t and τ₋t along the last axis. Their type is complex at a complex point.
        fugacities: Of each quark and its antiquark in turn. At a real point, only linear quarks may have complex
            ones. They have a column for each walker if one call runs several chains.
        width: The size of the Metropolis proposals, as `update.proposal` defines it.
    """

    taus: Any
    fugacities: Any
    width: Any

    @classmethod
    def of(cls, point: Point, mu: complex) -> PointArrays:
        """The couplings of this `point`, but with the fugacities at `mu`."""
        fugacities = np.array(point.model.fugacities(point.kappa, mu, cmath.exp))
        field = sum(species.field for species in point.model.species(np.abs(fugacities)))
        # The peak of a linear link stops narrowing once its s outweighs the 1.
        strongest = point.lattice.dimension / point.model.group.largest_loop**2
        coupling = min(point.neighbour_coupling, strongest if point.model.has_linear_links else np.inf)
        # The quarks and the neighbours narrow the peak of a site's weight. The factors 1.2 and 4 make the proposals
        # about as wide as that peak, so that about half of them are accepted.
        width = 1.2 / np.sqrt(1 + field + 4 * coupling)
        # The last two link factors are those of +t and -t. A single site has none.
        factors = np.array([1, *(point.link_factors[-2:] or (1, 1))], complex if point.is_complex else float)
        return cls(point.tau * factors, fugacities, width)

    @property
    def is_complex(self) -> bool:
        """Whether the point is complex. Real points have their own kernels, which do less."""
        return np.iscomplexobj(self.taus)

    def by_direction(self, dimension: int) -> list[tuple[Any, Any]]:
        """The couplings of p_x q_y and q_x p_y, for y in the directions +1, -1, +2, -2 and so on up to `dimension`."""
        tau, forward, backward = self.taus
        return [(tau, tau)] * (2 * dimension - 2) + [(forward, backward), (backward, forward)]

    def species(self, model: Model) -> list[Species]:
        """The quarks and antiquarks of this `model`."""
        return model.species(self.fugacities if self.is_complex else self.fugacities.real)

    @property
    def fields(self) -> tuple[Complex, Complex]:
        """h and h̄, each summed over the quarks."""
        return Complex.of(self.fugacities[0::2].sum(axis=0)), Complex.of(self.fugacities[1::2].sum(axis=0))

    def log_factor(self, model: Model, p: Complex, q: Complex) -> Complex:
        """ln f in this `model`, at sites with the loops `p` and `q`."""
        if model.has_linear_factor:
            h, h_bar = self.fields
            return p * h + q * h_bar
        return log_factor(self.species(model), p, q, Complex)


def link_fields(p: Complex, q: Complex, tables: Any, taus: Iterable[tuple[Any, Any]]) -> list[Field]:
    """The field of each link, from the loops `p` and `q` at the sites in one of the `tables`, and a pair of `taus`."""
    return [(at(q, sites) * of_p, at(p, sites) * of_q) for sites, (of_p, of_q) in zip(tables, taus, strict=True)]


def log_linear_links(p: Complex, q: Complex, fields: list[Field]) -> Complex:
    """Σ ln(1 + s) over the links with these `fields`, at sites with the loops `p` and `q`."""
    weights = [p * of_p + q * of_q + 1.0 for of_p, of_q in fields]
    # One logarithm serves for all moduli. The angles are added one by one, so that their sum never jumps by 2π.
    return Complex(Complex.log(reduce(mul, weights)).re, sum(weight.angle() for weight in weights))


def totals_of(model: Model, couplings: PointArrays, neighbours: Array, p: Complex, q: Complex | None = None) -> Totals:
    """The sums over each walker's configuration. A walker is one of a chain's copies of the lattice.

    Args:
        model: It gives the quarks' factor.
        couplings: The couplings of the action.
        neighbours: The table of `colours.neighbour_table`. Its last two rows are the directions +t and -t.
        p: Tr P, shaped (sites, walkers).
        q: Tr P⁻¹. On the real angles it is p*, and leaving it out halves the work on the links.
    """
    if model.has_linear_links and len(neighbours):
        return _with_linear_links(model, couplings, neighbours, p, p.conj() if q is None else q)

    def products(tables: Array) -> tuple[Complex, Complex]:
        """p_x q_y and q_x p_y, summed over the neighbours y in these tables."""
        if not len(tables):
            return p * 0.0, p * 0.0
        if q is None:
            product = p * summed_at(p, tables).conj()
            return product, product.conj()
        return p * summed_at(q, tables), q * summed_at(p, tables)

    tau, tau_forward, tau_backward = couplings.taus
    # The rows are the directions +1, -1, +2, -2 and so on. Taking only the positive ones counts each link once.
    in_space = add(*products(neighbours[:-2:2])) * tau
    forward, backward = products(neighbours[-2:-1])
    forward *= tau_forward
    backward *= tau_backward
    if q is None:
        q = p.conj()
    # The current is the derivative of the links' -S by μ.
    return with_quarks(
        model, couplings, (p, q, in_space + forward + backward, (forward - backward) * model.link_charge)
    )


def _with_linear_links(model: Model, couplings: PointArrays, neighbours: Array, p: Complex, q: Complex) -> Totals:
    """`totals_of` for linear links. By λ, ln(1 + s) has the derivatives s/(1 + s) and minus the square of that."""
    fields = link_fields(p, q, neighbours, couplings.by_direction(len(neighbours) // 2))[0::2]
    terms = []
    for (of_p, of_q), charge in zip(fields, model.link_charges(len(fields))[0::2], strict=True):
        forward, backward = p * of_p, q * of_q
        slope = 1 / (forward + backward + 1.0)
        first = (forward + backward) * slope
        terms.append(Derivatives(first, first * first * -1.0, (forward - backward) * slope * charge))
    of_links, angle = summed((jax.tree.map(lambda *parts: sum(parts), *terms), log_linear_links(p, q, fields).im))
    totals = with_quarks(model, couplings, (p, q, p * 0.0, p * 0.0))
    derivatives = jax.tree.map(add, of_links, totals.derivatives)
    return totals._replace(links=of_links.by_lambda, derivatives=derivatives, angle=totals.angle + angle)


def with_quarks(model: Model, couplings: PointArrays, of_loops: tuple[Complex, ...]) -> Totals:
    """The totals, from the terms that do not depend on the quarks.

    Args:
        model: It gives the quarks' factor.
        couplings: The couplings of the action.
        of_loops: At each loop, p, q, the links' -S and its derivative by μ.
    """
    p, q, *_ = of_loops
    species = couplings.species(model)
    if model.has_linear_factor:
        # ln f and its derivatives are then linear in the loops, so the loops' sums give theirs.
        loops, conjugates, links, current = summed(of_loops)
        # ln f is also proportional to κ, so it is its own derivative by λ, the factor on both τ and κ.
        log_f = couplings.log_factor(model, loops, conjugates)
        of_quarks = site_derivatives(species, loops, conjugates)._replace(by_lambda=log_f)
    else:
        terms = *of_loops, couplings.log_factor(model, p, q), site_derivatives(species, p, q)
        loops, conjugates, links, current, log_f, of_quarks = summed(terms)
    derivatives = Derivatives(links + of_quarks.by_lambda, of_quarks.by_lambda_twice, current + of_quarks.by_mu)
    return Totals(loops, conjugates, links, derivatives, links.im + log_f.im)
