"""What defines a model. With h = κe^μ and h̄ = κe^-μ, every model has

    Z = ∫ Π_x dP_x F(h; L_x, L*_x) F(h̄; L*_x, L_x) exp[τ Σ_{x,ν} (L_x L*_{x+ν} + L*_x L_{x+ν})].

They differ in the group of P, and in the quarks' factor F = exp(exponent) · polynomial^power.
"""

from __future__ import annotations

from typing import NamedTuple

from reference.models.polynomial import H, L, Polynomial, Powers


class Group(NamedTuple):
    name: str
    largest_loop: int
    continuous: bool


SU3_GROUP, Z3_GROUP = Group("SU(3)", 3, True), Group("Z(3)", 1, False)


class Model(str):
    """A model is also its own name, so it can be compared, sorted and stored as text.

    Attributes:
        group: That of P. L is its trace.
        exponent, polynomial, power: The parts of F. No coefficient may be negative, which is what keeps the flux
            representation free of the sign problem, and F must be 1 at h = 0.
        largest_h: The limit on h and h̄. Flux expands the exponential, so it needs about `exponent` terms.
    """

    group: Group
    exponent: Polynomial
    polynomial: Polynomial
    power: int
    largest_h: float

    def __new__(
        cls,
        name: str,
        group: Group = SU3_GROUP,
        exponent: Polynomial | float = 0,
        polynomial: Polynomial | float = 1,
        power: int = 1,
        largest_h: float = 3,
    ) -> Model:
        model = super().__new__(cls, name)
        model.group, model.power, model.largest_h = group, power, largest_h
        model.exponent, model.polynomial = Polynomial.of(exponent), Polynomial.of(polynomial)
        terms = [*model.exponent.terms.items(), *model.polynomial.terms.items()]
        if any(coefficient < 0 for _, coefficient in terms):
            raise ValueError(f"the factor of {name} has a negative coefficient")
        if [term for term in terms if not term[0].h] != [(Powers(0, 0, 0), 1)] or not model.polynomial(0, 0, 0):
            raise ValueError(f"the factor of {name} must be 1 at h = 0")
        return model

    @property
    def is_linear(self) -> bool:
        """Whether F = exp(hL). The density and the energy then follow from the loops."""
        return self.exponent.terms == (H * L).terms and len(self.polynomial.terms) == 1

    @property
    def has_zeros(self) -> bool:
        return self.polynomial.degree > 0

    def field(self, h: float) -> float:
        """The slope of ln F along L and L* together, at the typical loop L = 1."""

        def slope(part: Polynomial) -> float:
            return (part.derivative("p") + part.derivative("q"))(h, 1, 1)

        return slope(self.exponent) + self.power * slope(self.polynomial) / self.polynomial(h, 1, 1)

    def filling(self, h: float) -> int:
        """The number of quarks on a site that is full, if it is nearer to full than to empty. Otherwise 0."""
        most = self.power * max(powers.h for powers in self.polynomial.terms)
        return most if h > 1 and not self.exponent.terms else 0
