"""The model's parameters, with their limits.

With L = Tr P, η = κ e^μ and η̄ = κ e^-μ (Gattringer, arXiv:1104.2503, eq. 1):

    S = -τ Σ_{x,ν} (L_x L*_{x+ν} + L*_x L_{x+ν}) - Σ_x (η L_x + η̄ L*_x)

This module loads no NumPy, so that bad input is refused at once.
"""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

MAX_DIMENSION = 4
MAX_EXTENT = 10_000
MAX_VOLUME = 2**20
MAX_TAU = 5.0
MAX_MU = 50.0
MAX_FIELD = 1000.0

_SUPERSCRIPTS = str.maketrans({"¹": "^1", "²": "^2", "³": "^3", "⁴": "^4", "×": "x"})


class InputError(ValueError):
    """Input that cannot be used. The message names the cause."""


@dataclass(frozen=True, order=True)
class Lattice:
    """A periodic lattice. `extents` is empty for a lone site."""

    extents: tuple[int, ...]

    def __post_init__(self) -> None:
        if self.dimension > MAX_DIMENSION:
            raise InputError(f"lattice {self} has more than {MAX_DIMENSION} dimensions")
        if any(extent < 2 for extent in self.extents):
            raise InputError(f"lattice {self} has an extent below 2; a lone site is written 1")
        if self.volume > MAX_VOLUME or self.longest > MAX_EXTENT:
            raise InputError(f"lattice {self} is past the limit of {MAX_VOLUME} sites, {MAX_EXTENT} along one axis")

    @classmethod
    def parse(cls, shape: Lattice | str | int | Sequence[int]) -> Lattice:
        """Read `10x10x10`, `10^3`, `6` (a ring), `1` (a lone site) or a tuple of extents."""
        if isinstance(shape, Lattice):
            return shape
        written = "x".join(map(str, shape)) if isinstance(shape, (tuple, list)) else str(shape)
        extents: list[int] = []
        text = written.lower().translate(_SUPERSCRIPTS).replace("**", "^")
        for factor in re.split(r"[x*]", text):
            match = re.fullmatch(r"\s*([0-9]{1,18})\s*(?:\^\s*([1-9]))?\s*", factor)
            if not match:
                raise InputError(f"lattice {written!r} is not a shape such as 10x10x10, 10^3, 6 or 1")
            extents += [int(match[1])] * int(match[2] or 1)
        return cls(() if extents == [1] else tuple(extents))

    def __str__(self) -> str:
        return "x".join(map(str, self.extents)) or "1"

    @property
    def dimension(self) -> int:
        return len(self.extents)

    @property
    def volume(self) -> int:
        return math.prod(self.extents)

    @property
    def longest(self) -> int:
        return max(self.extents, default=1)

    @property
    def long_axes(self) -> tuple[int, ...]:
        """The axes along which correlators are measured."""
        return tuple(axis for axis, extent in enumerate(self.extents) if extent == self.longest)

    @property
    def distances(self) -> range:
        """The distances of the correlators. A lone site has none."""
        return range(self.longest // 2 + 1 if self.extents else 0)


@dataclass(frozen=True, order=True, init=False)
class Point:
    """A lattice and its couplings."""

    lattice: Lattice
    tau: float
    kappa: float
    mu: float

    def __init__(self, lattice: Lattice | str | int | Sequence[int], tau: float, kappa: float, mu: float) -> None:
        object.__setattr__(self, "lattice", Lattice.parse(lattice))
        for name, value in (("tau", tau), ("kappa", kappa), ("mu", mu)):
            object.__setattr__(self, name, finite_number(name, value))
        for name, value in (("tau", self.tau), ("kappa", self.kappa)):
            if value < 0:
                raise InputError(f"{name} must not be negative, but is {value:g}")
        if self.tau > MAX_TAU:
            raise InputError(f"tau = {self.tau:g} is past the limit of {MAX_TAU:g}")
        if abs(self.mu) > MAX_MU:
            raise InputError(f"mu = {self.mu:g} is past the limit of ±{MAX_MU:g}")
        if max(self.eta, self.eta_bar) > MAX_FIELD:
            raise InputError(
                f"kappa = {self.kappa:g} and mu = {self.mu:g} give a field kappa·exp|mu| of "
                f"{max(self.eta, self.eta_bar):.4g}, past the limit of {MAX_FIELD:g}"
            )

    def __str__(self) -> str:
        return f"{self.lattice}, tau={self.tau:g}, kappa={self.kappa:g}, mu={self.mu:g}"

    @property
    def eta(self) -> float:
        return self.kappa * math.exp(self.mu)

    @property
    def eta_bar(self) -> float:
        return self.kappa * math.exp(-self.mu)

    @property
    def uncoupled(self) -> bool:
        """Whether the sites are independent of each other."""
        return self.tau == 0 or self.lattice.volume == 1

    @property
    def largest_field(self) -> float:
        """The most that multiplies L and L* on a site, both together. Each of 2d neighbours gives each up to 3τ."""
        return self.eta + self.eta_bar + 12 * self.lattice.dimension * self.tau

    def columns(self) -> dict[str, str | float]:
        """The columns that name this point in every table."""
        return {"lattice": str(self.lattice), "tau": self.tau, "kappa": self.kappa, "mu": self.mu}


def finite_number(name: str, value: object) -> float:
    """`value` as a float, so that 1, 1.0 and -0.0, 0 name the same couplings."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{name} must be a number, but is {value!r}")
    if not abs(cast(float, value)) < 1e300:
        raise InputError(f"{name} must be a finite number, but is {value}")
    return float(value) + 0.0
