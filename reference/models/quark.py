"""A flavour of static quarks. With its fugacities h = k κ exp(cμ) and h̄ = k κ exp(-cμ), it gives each site the factor

    F(h; L, L*) F(h̄; L*, L),        F = exp(hL)  or  F = det(1 + hP)ⁿ.

The first is that of Gattringer, arXiv:1104.2503, eq. 1. At small h the second is about exp(nhL), so the two agree to
first order if n = 1. One Wilson flavour has n = 2.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

from reference.errors import InputError, number_between
from reference.groups import Group
from reference.models.polynomial import H, L, Polynomial, Powers

# The largest power n of a determinant or another polynomial. A higher power needs a finer grid in `reference.exact`,
# and past this one, such a grid can be afforded only on a single site.
LARGEST_POWER = 32
LARGEST_CHARGE, LARGEST_FACTOR = 10, 1e12
# This limit on h keeps a determinant's square within the range of floats.
LARGEST_H = 1e30


def _whole_power(name: str, value: Any) -> int:
    if not number_between(name, value, 1, LARGEST_POWER).is_integer():
        raise InputError(f"{name} must be a whole number, but is {value}")
    return int(value)


class Factor(NamedTuple):
    """A quark's factor F = exp(`exponent`) · `polynomial`^`power`, for fugacities up to `largest_h`."""

    exponent: Polynomial
    polynomial: Polynomial
    power: int
    largest_h: float

    @classmethod
    def of(cls, exponent: Any = 0, polynomial: Any = 1, power: int = 1, largest_h: float = 3) -> Factor:
        """The factor with these parts. Raises InputError unless it meets two conditions.

        It must be 1 at h = 0, so that κ = 0 means no quarks. And no coefficient may be negative, since that would give
        flux a sign problem.

        Args:
            exponent: A `Polynomial`, its `rows`, or a number.
            polynomial: Likewise.
            power: A whole number.
            largest_h: The largest fugacity that a point may have. Flux's tables grow with the exponent there, so
                the default is a low one, which a user may raise.
        """
        power = _whole_power("power", power)
        largest_h = number_between("largest_h", largest_h, 0, LARGEST_H)
        exponent, polynomial = Polynomial.of(exponent), Polynomial.of(polynomial)
        terms = [*exponent.terms.items(), *polynomial.terms.items()]
        if any(coefficient < 0 for _, coefficient in terms):
            raise InputError("a quark's factor must have no negative coefficient")
        without_h = [(powers, coefficient) for powers, coefficient in terms if not powers.h]
        # The only term without h must be a 1, and it must be in the polynomial and not in the exponent.
        if without_h != [(Powers(0, 0, 0), 1)] or not polynomial(0, 0, 0):
            raise InputError("a quark's factor must be 1 at h = 0")
        return cls(exponent, polynomial, power, largest_h)

    @property
    def has_zeros(self) -> bool:
        """Whether the polynomial depends on the loops."""
        return self.polynomial.degree > 0

    @property
    def is_linear(self) -> bool:
        """Whether F = exp(hL)."""
        # The first two fields are the exponent and the polynomial.
        return self[:2] == LINEAR[:2]


# At this largest h, flux's tables take seconds to make, and the loop is within a thousandth of its largest value.
LINEAR = Factor.of(exponent=H * L, largest_h=1000)


@dataclass(frozen=True)
class Quark:
    """One flavour, with its antiquark.

    Args:
        determinant: The power n of the static determinant. Without it, the factor is exp(hL + h̄L*).
        kappa_factor: k in h = k κ exp(cμ). A heavier quark has a smaller one.
        charge: c in that formula. Two quarks with the charges 1 and -1 make μ that of isospin.
        factor: Any other F, in place of the exponential or the determinant. docs/models.md has an example.

    Raises:
        InputError: If a number is out of its range.
    """

    determinant: int | None = None
    kappa_factor: float = 1.0
    charge: float = 1.0
    factor: Factor | None = None

    def __post_init__(self) -> None:
        kappa_factor = number_between("kappa_factor", self.kappa_factor, 1 / LARGEST_FACTOR, LARGEST_FACTOR)
        charge = number_between("charge", self.charge, -LARGEST_CHARGE, LARGEST_CHARGE)
        # The class is frozen, so the checked numbers are set past its `__setattr__`.
        vars(self).update(kappa_factor=kappa_factor, charge=charge)
        if not isinstance(self.factor, Factor | None):
            raise InputError("a quark's factor must be made by Factor.of(exponent=..., polynomial=...)")
        if self.determinant is not None:
            vars(self).update(determinant=_whole_power("determinant", self.determinant))
            if self.factor:
                raise InputError("give a quark a determinant or a factor, not both")

    def factor_in(self, group: Group) -> Factor:
        """The quark's factor F in this `group`. Raises InputError if it needs a determinant that the group lacks."""
        if self.determinant is None:
            return self.factor or LINEAR
        if group.determinant is None:
            raise InputError(f"the group {group.name} has no static determinant; leave determinant out")
        return Factor.of(0, group.determinant, self.determinant, LARGEST_H)


class Species(NamedTuple):
    """The quarks of one flavour, or its antiquarks, at the fugacity h. `charge` is ∂ ln h/∂μ.

    The loops p and q stand for L and L*. They and h may be numbers or arrays of any library.
    """

    factor: Factor
    h: Any
    charge: float
    is_anti: bool

    def at(self, polynomial: Polynomial, p: Any, q: Any) -> Any:
        """A `polynomial` at this fugacity and the loops `p` and `q`. Antiquarks see the loops swapped."""
        return polynomial(self.h, q, p) if self.is_anti else polynomial(self.h, p, q)

    def at_each_site(self, polynomial: Polynomial, p: Any, q: Any) -> Any:
        """As `at`, but shaped like `p` even if the `polynomial` depends on neither `p` nor `q`."""
        return self.at(polynomial, p, q) if polynomial.degree else p * 0.0 + self.at(polynomial, p, q)

    def relative(self, p: Any, q: Any) -> Any:
        """The factor's polynomial at the loops `p` and `q`, over its value at L = 0.

        For a determinant, that value is its mean over the group. It is taken at |h|, since at h it may vanish.
        """
        polynomial = self.factor.polynomial
        return self.at_each_site(polynomial, p, q) * (1 / polynomial(abs(self.h), 0, 0))

    @property
    def field(self) -> Any:
        """The slope of ln F along L and L* together, at the typical loop L = 1."""
        exponent, polynomial, power, _ = self.factor
        return exponent.slope(self.h) + power * polynomial.slope(self.h) / polynomial(self.h, 1, 1)

    @property
    def filling(self) -> int:
        """The number of these quarks on a full site, if flux should count the holes in it and not the quarks. Else 0.

        A term hᵏ of F has k quarks, so det(1 + hP)ⁿ holds at most 3n. For h > 1 a site is nearer to full than to empty.
        A factor with an exponent has every power of h, and is never full.
        """
        exponent, polynomial, power, _ = self.factor
        return power * max(powers.h for powers in polynomial.terms) if self.h > 1 and not exponent.terms else 0
