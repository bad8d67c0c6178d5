"""The action of `reference.action` in the form that the compiled samplers use: its couplings, and its sums.

As there, p = Tr P and q = Tr P⁻¹ continue L and L* to complex angles, and f is the quarks' factor at a site:

    -S = Σ_{x,ν} (τ₊ν p_x q_{x+ν} + τ₋ν q_x p_{x+ν}) + Σ_x ln f(p_x, q_x)
"""

from __future__ import annotations

import cmath
from operator import add
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from comparison.methods.metropolis.compiler import summed, summed_at
from comparison.methods.metropolis.totals import Totals
from reference import Model, Point
from reference.action import Derivatives, log_factor, site_derivatives
from reference.arrays import Complex
from reference.models.quark import Species


class PointArrays(NamedTuple):
    """The couplings as arguments of compiled code, so that one kernel serves all of them.

    Attributes:
        taus: τ in space, and τ₊t and τ₋t along the last axis. Their type is complex at a complex point.
        fugacities: Of each quark and its antiquark in turn. At a real point, only a linear model may have complex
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
        # The quarks and the neighbours narrow the peak of a site's weight. The factors 1.2 and 4 make the proposals
        # about as wide as that peak, so that about half of them are accepted.
        width = 1.2 / np.sqrt(1 + field + 4 * point.neighbour_coupling)
        # The last two link factors are those of +t and -t. A single site has none.
        factors = np.array([1, *(point.link_factors[-2:] or (1, 1))], complex if point.is_complex else float)
        return cls(point.tau * factors, fugacities, width)

    @property
    def is_complex(self) -> bool:
        """Whether the point is complex. Real points have their own kernels, which do less."""
        return np.iscomplexobj(self.taus)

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


def totals_of(model: Model, couplings: PointArrays, neighbours: Array, p: Complex, q: Complex | None = None) -> Totals:
    """The sums over each walker's configuration. A walker is one of a chain's copies of the lattice.

    Args:
        model: It gives the quarks' factor.
        couplings: The couplings of the action.
        neighbours: The table of `colours.neighbour_table`. Its last two rows are the directions +t and -t.
        p: Tr P, shaped (sites, walkers).
        q: Tr P⁻¹. On the real angles it is p*, and leaving it out halves the work on the links.
    """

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
