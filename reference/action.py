"""The action in the original variables. This is the plain statement of every spin model (see `reference.models.model`):

    -S = Σ_{x,ν} ln w(τ₊ν p_x q_{x+ν} + τ₋ν q_x p_{x+ν}) + Σ_x ln f(p_x, q_x),      w(s) = exp s  or  1 + s

p = Tr P and q = Tr P⁻¹ continue L and L* to complex angles. The energy and the heat capacity are derivatives by a
common factor λ on the couplings: τ becomes λτ and κ becomes λκ, and the derivatives are taken at λ = 1.

The drift and the flux weights are tested against this module.
Arrays may be NumPy's or JAX's, with the sites as first axis.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from operator import add
from typing import Any, NamedTuple

from reference.errors import InputError
from reference.lattice import Lattice
from reference.models import Model
from reference.models.quark import Species


class Derivatives(NamedTuple):
    """The derivatives of ln f or of -S: by λ, twice by λ, and by μ."""

    by_lambda: Any
    by_lambda_twice: Any = 0
    by_mu: Any = 0


class SpinAction(NamedTuple):
    """The action of a model on one lattice. `Point` offers its three functions to users.

    Attributes:
        model: Gives the group, and the charges of the links.
        lattice: Gives each site's neighbours.
        species: The quarks and antiquarks at their fugacities, which make up f.
        link_couplings: τ±ν, for the directions +1, -1, +2, -2 and so on.
    """

    model: Model
    lattice: Lattice
    species: Sequence[Species]
    link_couplings: Sequence[complex]

    def value(self, angles: Any) -> Any:
        """S at these `angles`."""
        xp = self._library(angles)
        p, q = self.model.group.loops(angles, xp)
        hopping = [forward + backward for forward, backward in self._hops(p, q)]
        links = map(xp.log1p, hopping) if self.model.has_linear_links else hopping
        return -(sum(links) + log_factor(self.species, p, q, xp)).sum(axis=0)

    def log_measure(self, angles: Any) -> Any:
        """ln of the Haar density at these `angles`, up to a constant."""
        return self.model.group.log_measure(angles, self._library(angles)).sum(axis=0)

    def observables(self, angles: Any) -> dict[str, Any]:
        """The two loops, the density and the energy at these `angles`."""
        p, q = self.model.group.loops(angles, self._library(angles))
        by_lambda, _, by_mu = site_derivatives(self.species, p, q)
        charges = self.model.link_charges(self.lattice.dimension)[0::2]
        for (forward, backward), charge in zip(self._hops(p, q), charges, strict=True):
            # This is d ln w/ds.
            slope = 1 / (1 + forward + backward) if self.model.has_linear_links else 1
            by_lambda = by_lambda + slope * (forward + backward)
            by_mu = by_mu + slope * charge * (forward - backward)
        return {
            "polyakov": p.mean(axis=0),
            "polyakov_conj": q.mean(axis=0),
            "density": by_mu.mean(axis=0),
            "energy": -by_lambda.mean(axis=0),
        }

    def _hops(self, p: Any, q: Any) -> list[tuple[Any, Any]]:
        """For each axis ν, the terms τ₊ν p_x q_{x+ν} and τ₋ν q_x p_{x+ν} at each site x."""
        axes = zip(self.link_couplings[0::2], self.link_couplings[1::2], self.lattice.neighbours.T[0::2], strict=True)
        return [(forward * p * q[ahead], backward * q * p[ahead]) for forward, backward, ahead in axes]

    def _library(self, angles: Any) -> Any:
        return library_of(self.model, self.lattice, angles)


def library_of(model: Model, lattice: Lattice, array: Any) -> Any:
    """NumPy or `jax.numpy`, whichever made the `array`. It must be a configuration of the `model` on the `lattice`."""
    shape = model.configuration.shape(lattice)
    if getattr(array, "shape", ())[: len(shape)] != shape:
        wanted = f"{model.configuration.name} must be an array of NumPy or JAX shaped {shape}"
        actual = getattr(array, "shape", type(array).__name__)
        raise InputError(f"for {model} on {lattice}, {wanted}, not {actual}")
    return array.__array_namespace__()


def log_factor(species: Sequence[Species], p: Any, q: Any, xp: Any) -> Any:
    """ln f at each site. The logarithm's branch changes it by multiples of 2πi, and so leaves f alone.

    Args:
        species: The quarks and antiquarks. Each brings a factor F = exp(E) Qⁿ.
        p: Tr P at each site.
        q: Tr P⁻¹ at each site.
        xp: The library whose `log` is used.
    """
    total = 0 * p
    for kind in species:
        exponent, polynomial, power, _ = kind.factor
        total = total + kind.at(exponent, p, q) + power * xp.log(kind.at(polynomial, p, q))
    return total


def site_derivatives(species: Sequence[Species], p: Any, q: Any) -> Derivatives:
    """The derivatives of ln f at each site.

    A fugacity h is proportional to κ, and so to λ. Write Q′ = h ∂Q/∂h and Q″ = h² ∂²Q/∂h², and likewise for E. Then

        ∂ ln F/∂λ = E′ + n Q′/Q,        ∂² ln F/∂λ² = E″ + n (Q″/Q - (Q′/Q)²).

    The first counts the powers of h, so it is the number of quarks. Times their charge, it is ∂ ln F/∂μ.

    Args:
        species: The quarks and antiquarks. Each brings a factor F = exp(E) Qⁿ.
        p: Tr P at each site.
        q: Tr P⁻¹ at each site.
    """
    terms = []
    for kind in species:
        exponent, polynomial, power, _ = kind.factor
        inverse = 1 / kind.at_each_site(polynomial, p, q)
        first, second = (inverse * kind.at(polynomial.in_h(order), p, q) for order in (1, 2))
        quarks = first * power + kind.at(exponent.in_h(1), p, q)
        twice = (second - first * first) * power + kind.at(exponent.in_h(2), p, q)
        terms.append((quarks, twice, quarks * kind.charge))
    return Derivatives(*(reduce(add, parts) for parts in zip(*terms, strict=True)))


def moments_from(volume: int, p: Any, q: Any, derivatives: Derivatives) -> dict[str, Any]:
    """`reference.observables.MOMENTS` on one configuration.

    Args:
        volume: The number of sites, V.
        p: The mean of Tr P over the sites.
        q: The mean of Tr P⁻¹ over the sites.
        derivatives: Those of -S/V.
    """
    by_lambda, by_lambda_twice, by_mu = derivatives
    # `energy_squared` is (∂²Z/∂λ²)/(V²Z), and the second derivative of exp(-S) is (S′² - S″) exp(-S).
    # The values may be `reference.arrays.Complex`, which can be multiplied by a number, but not negated or divided.
    return {
        "polyakov": p,
        "polyakov_conj": q,
        "energy": by_lambda * -1.0,
        "polyakov_squared": p * p,
        "energy_squared": by_lambda * by_lambda + by_lambda_twice * (1 / volume),
        "density": by_mu,
    }
