"""A model on a lattice, with its couplings. It loads no NumPy, so that bad input is refused at once."""

from __future__ import annotations

import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

from reference.errors import InputError
from reference.lattice import Lattice
from reference.models import DEFAULT, Model, named
from reference.notation import exactly

# The table of flux weights grows with τ. This is over thirty times the transition's.
MAX_TAU = 5.0
# Beyond this, one of the two fields is too small to have any effect in double precision.
MAX_MU = 50.0

COUPLINGS = ("tau", "kappa", "mu")
POINT_COLUMNS = ["lattice", *COUPLINGS, "model"]


@dataclass(frozen=True, order=True, init=False)
class Point:
    """Where a method runs.

    Attributes:
        lattice: Given as `"10x10x10"`, `"10^3"`, `6` for a ring, `1` for a lone site, or a tuple of extents.
        tau: The coupling of neighbours.
        kappa, mu: The field and the chemical potential. A quark weighs `eta` and an antiquark `eta_bar`.
        model: Given by name; `reference.models.MODELS` lists them.
    """

    lattice: Lattice
    tau: float
    kappa: float
    mu: float
    model: Model

    def __init__(
        self, lattice: Lattice | str | int | Sequence[int], tau: float, kappa: float, mu: float, model: str = DEFAULT
    ) -> None:
        object.__setattr__(self, "lattice", Lattice.parse(lattice))
        for name, value in zip(COUPLINGS, (tau, kappa, mu), strict=True):
            object.__setattr__(self, name, coupling(name, value))
        object.__setattr__(self, "model", named(model))
        if max(self.eta, self.eta_bar) > self.model.largest_h:
            raise InputError(
                f"kappa = {exactly(self.kappa)} and mu = {exactly(self.mu)} give a field kappa·exp|mu| of "
                f"{max(self.eta, self.eta_bar):.4g}, past the limit of {self.model.largest_h:g} for {self.model}"
            )

    def __str__(self) -> str:
        model = "" if self.model == DEFAULT else f"{self.model} on "
        return f"{model}{self.lattice}, tau={exactly(self.tau)}, kappa={exactly(self.kappa)}, mu={exactly(self.mu)}"

    @property
    def eta(self) -> float:
        """h = κe^μ."""
        return self.kappa * math.exp(self.mu)

    @property
    def eta_bar(self) -> float:
        """h̄ = κe^-μ."""
        return self.kappa * math.exp(-self.mu)

    @property
    def is_real(self) -> bool:
        """Whether the action is real, so that there is no sign problem."""
        return self.eta == self.eta_bar

    @property
    def uncoupled(self) -> bool:
        """Whether the sites are independent of each other."""
        return self.tau == 0 or self.lattice.volume == 1

    @property
    def field(self) -> float:
        """How strongly quarks and antiquarks together pull on a site's loop. For su3 it is η + η̄."""
        return self.model.field(self.eta) + self.model.field(self.eta_bar)

    def columns(self) -> dict[str, str | float]:
        """The columns that name this point in every table."""
        values = str(self.lattice), self.tau, self.kappa, self.mu, str(self.model)
        return dict(zip(POINT_COLUMNS, values, strict=True))


def coupling(name: str, value: object) -> float:
    """τ, κ or μ, checked as far as it can be alone."""
    number = finite_number(name, value)
    if name != "mu" and number < 0:
        raise InputError(f"{name} must not be negative, but is {exactly(number)}")
    if name == "tau" and number > MAX_TAU:
        raise InputError(f"tau = {exactly(number)} is past the limit of {MAX_TAU:g}")
    if name == "mu" and abs(number) > MAX_MU:
        raise InputError(f"mu = {exactly(number)} is past the limit of ±{MAX_MU:g}")
    return number


def finite_number(name: str, value: object) -> float:
    """`value` as a float, so that 1, 1.0 and -0.0, 0 name the same couplings."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{name} must be a number, but is {value!r}")
    if not abs(cast(float, value)) < 1e300:
        raise InputError(f"{name} must be a finite number, but is {value}")
    return float(value) + 0.0
