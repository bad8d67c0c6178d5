"""A model on a lattice, with its couplings. Importing it loads no NumPy, so that `--help` answers at once."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from reference.action import SpinAction
from reference.couplings import COUPLINGS, POINT_COLUMNS, coupling, described
from reference.errors import InputError
from reference.lattice import Lattice
from reference.models import DEFAULT, Model, named
from reference.models.quark import Species
from reference.notation import exactly


@dataclass(frozen=True, order=True, init=False)
class Point:
    """Where a method runs.

    Args:
        lattice: `"10x10x10"`, `"10^3"`, `6` for a ring, `1` for a single site, or a tuple of extents.
        tau: The coupling of neighbours.
        kappa: The hopping parameter. A quark has the fugacity h = κe^μ by default.
        mu: The chemical potential.
        model: A `Model`, or the name of a built-in one.

    Raises:
        InputError: For a coupling or a lattice past its limit.
    """

    lattice: Lattice
    tau: float
    kappa: float
    mu: float
    model: Model

    def __init__(
        self,
        lattice: Lattice | str | int | Sequence[int],
        tau: float,
        kappa: float,
        mu: float,
        model: Model | str = DEFAULT,
    ) -> None:
        model, extents = named(model), Lattice.parse(lattice).extents
        has_time = bool(extents) and (model.anisotropy != 1 or model.link_charge != 0)
        couplings = {name: coupling(name, value) for name, value in zip(COUPLINGS, (tau, kappa, mu), strict=True)}
        # The class is frozen, so its fields are set past its `__setattr__`.
        vars(self).update(lattice=Lattice(extents, has_time), **couplings, model=model)
        for kind in self.species:
            if kind.h > kind.factor.largest_h:
                raise InputError(
                    f"kappa = {exactly(self.kappa)} and mu = {exactly(self.mu)} give a quark the fugacity "
                    f"{kind.h:.4g}, past the limit of {kind.factor.largest_h:g} for {model}"
                )
        strongest, limit = max(self.link_couplings, default=0), COUPLINGS["tau"].limit
        if strongest > limit:
            raise InputError(f"at {self}, tau on the last axis is {strongest:.4g}, past the limit of {limit:g}")

    @classmethod
    def of(cls, row: Mapping[str, Any], models: Mapping[str, Model] | None = None) -> Point:
        """The inverse of `columns`.

        Args:
            row: A row of a table, or any mapping with the columns of a point.
            models: The user's own models by name, which come before the built-in ones.
        """
        couplings = {name: row[name] for name in COUPLINGS}
        return cls(row["lattice"], **couplings, model=named(row["model"], models))

    def __str__(self) -> str:
        return described(self.columns())

    def columns(self) -> dict[str, Any]:
        """The columns that name this point in every table."""
        values = str(self.lattice), self.tau, self.kappa, self.mu, self.model.name
        return dict(zip(POINT_COLUMNS, values, strict=True))

    def action(self, angles: Any) -> Any:
        """S, where the weight is exp(log_measure - S). It is holomorphic, and fit for `jax.jit`, `vmap` and `grad`.

        Args:
            angles: A real or complex array of NumPy or JAX, shaped (rank, sites), with the sites in C order.
                The rank is 2 for SU(3), and 1 for U(1). Further axes are kept, as separate configurations.
        """
        return self._action.value(angles)

    def log_measure(self, angles: Any) -> Any:
        """ln of the Haar density of the whole lattice, up to a constant.

        Args:
            angles: As for `action`.
        """
        return self._action.log_measure(angles)

    def observables(self, angles: Any) -> dict[str, Any]:
        """The complex `polyakov`, `polyakov_conj`, `density` and `energy` of one configuration.

        Args:
            angles: As for `action`.
        """
        return self._action.observables(angles)

    @property
    def _action(self) -> SpinAction:
        return SpinAction(self.model, self.lattice, self.species, self.link_couplings)

    @property
    def one_site(self) -> Point:
        """The same couplings on a single site."""
        return Point(1, self.tau, self.kappa, self.mu, self.model)

    @property
    def species(self) -> list[Species]:
        """Each quark and its antiquark in turn."""
        return self.model.species(self._fugacities)

    @property
    def _fugacities(self) -> list[float]:
        return self.model.fugacities(self.kappa, self.mu)

    @property
    def h(self) -> float:
        """κe^μ, or the sum of the fugacities of several quarks."""
        return sum(self._fugacities[0::2])

    @property
    def h_bar(self) -> float:
        """κe^-μ, or that sum for the antiquarks."""
        return sum(self._fugacities[1::2])

    @property
    def field(self) -> float:
        """How strongly quarks and antiquarks together pull on a site's loop. For su3 it is h + h̄."""
        return sum(kind.field for kind in self.species)

    @property
    def link_factors(self) -> list[float]:
        """τ±ν/τ, for the directions +1, -1, +2, -2 and so on."""
        in_time = [self.model.anisotropy * math.exp(charge * self.mu) for charge in self.model.link_charges(1)]
        # The pair for t is the last. Dropping the first pair leaves one for each axis, and none for a single site.
        return ([1.0, 1.0] * self.lattice.dimension + in_time)[2:]

    @property
    def link_couplings(self) -> list[float]:
        """τ±ν, in the same order."""
        return [self.tau * factor for factor in self.link_factors]

    @property
    def link_asymmetry(self) -> float:
        """τ₊t/τ₋t, or its inverse if that is larger."""
        return 1.0 if self.uncoupled else max(self.link_factors[-2:]) / min(self.link_factors[-2:])

    @property
    def forward_weight(self) -> float:
        """The weight with which a line of flux advances one step in t, in the direction that μ favours.

        That step has the coupling τ_f. Any number of other steps may come with it, whose couplings add up to τ_o. Their
        geometric series gives τ_f/(1 - τ_o), which is capped at 1. This is about exp(μ - m) for a free particle of
        mass m, and its power N_t, the extent in t, is about the number of lines that wind round t. It reaches 1 at
        the onset of a density, though at slightly too small a μ.
        """
        forward = max(self.link_couplings[-2:])
        return forward / max(forward, 1 - (self.neighbour_coupling - forward))

    @property
    def neighbour_coupling(self) -> float:
        """Σ τ±ν over a site's neighbours. With equal links it is 2dτ."""
        return sum(self.link_factors) * self.tau

    @property
    def uncoupled(self) -> bool:
        """Whether the sites are independent of each other."""
        return self.tau == 0 or self.lattice.volume == 1

    @property
    def is_real(self) -> bool:
        """Whether swapping L and L* leaves the action alone. It is then real, and has no sign problem."""
        # The species are quarks and antiquarks in turn.
        quarks, antiquarks = (Counter((kind.factor, kind.h) for kind in self.species[first::2]) for first in (0, 1))
        return quarks == antiquarks and self._has_even_links

    @property
    def is_neutral(self) -> bool:
        """Whether μ favours no quark and no link over its opposite, so that the density vanishes."""
        return self._fugacities[0::2] == self._fugacities[1::2] and self._has_even_links

    @property
    def _has_even_links(self) -> bool:
        """Whether τ₊t = τ₋t."""
        return self.link_asymmetry == 1
