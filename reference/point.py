"""A model on a lattice, with its couplings. Importing it loads no NumPy, so that `--help` answers at once."""

from __future__ import annotations

import cmath
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from reference.action import SpinAction
from reference.couplings import COUPLINGS, coupling, coupling_in, described
from reference.errors import InputError
from reference.gauge import GaugeAction
from reference.lattice import Lattice
from reference.models import DEFAULT, Model, named
from reference.models.quark import Species
from reference.notation import exactly


@dataclass(frozen=True, init=False)
class Point:
    """Where a method runs.

    Args:
        lattice: `"10x10x10"`, `"10^3"`, `6` for a ring, `1` for a single site, or a tuple of extents.
            That of a gauge theory is N_x × N_t.
        tau: The coupling of neighbours, or of the plaquettes. It may be complex.
        kappa: The hopping parameter. A quark has the fugacity h = κe^μ by default.
        mu: The chemical potential. It may be complex.
        model: A `Model`, or the name of a built-in one.

    Raises:
        InputError: For a coupling or a lattice past its limit.
    """

    lattice: Lattice
    # τ and μ are floats, unless they have an imaginary part.
    tau: Any
    kappa: float
    mu: Any
    model: Model

    def __init__(
        self,
        lattice: Lattice | str | int | Sequence[int],
        tau: complex,
        kappa: float,
        mu: complex,
        model: Model | str = DEFAULT,
    ) -> None:
        model, extents = named(model), Lattice.parse(lattice).extents
        if model.is_gauge and len(extents) != 2:
            raise InputError(f"the gauge theory {model} needs a lattice N_x × N_t, such as 8x4, not {Lattice(extents)}")
        has_time = bool(extents) and (model.anisotropy != 1 or model.link_charge != 0 or model.is_gauge)
        couplings = {name: coupling(name, value) for name, value in zip(COUPLINGS, (tau, kappa, mu), strict=True)}
        # The class is frozen, so its fields are set past its `__setattr__`.
        vars(self).update(lattice=Lattice(extents, has_time, model.is_gauge), **couplings, model=model)
        self._check_limits()

    def _check_limits(self) -> None:
        """The limits that depend on the model."""
        model, largest_mu = self.model, COUPLINGS["mu"].limit
        charge = max(abs(model.link_charge), *(abs(quark.charge) for quark in model.quarks))
        if charge * abs(self.mu.real) > largest_mu:
            raise InputError(f"at {self}, mu times the charge {charge:g} is past the limit of ±{largest_mu:g}")
        for kind in self.species:
            if abs(kind.h) > kind.factor.largest_h:
                raise InputError(
                    f"kappa = {exactly(self.kappa)} and mu = {exactly(self.mu)} give a quark the fugacity "
                    f"{abs(kind.h):.4g}, past the limit of {kind.factor.largest_h:g} for {model}"
                )
        strongest, limit = max(map(abs, self.link_couplings), default=0), COUPLINGS["tau"].limit
        if strongest > limit:
            raise InputError(f"at {self}, tau on the last axis is {strongest:.4g}, past the limit of {limit:g}")

    @classmethod
    def of(cls, row: Mapping[str, Any], models: Mapping[str, Model] | None = None) -> Point:
        """The inverse of `columns`.

        Args:
            row: A row of a table, or any mapping with the columns of a point.
            models: The user's own models by name, which come before the built-in ones.
        """
        couplings = {name: coupling_in(row, name) for name in COUPLINGS}
        return cls(row["lattice"], **couplings, model=named(row["model"], models))

    def __str__(self) -> str:
        return described(self.columns())

    def __lt__(self, other: Point) -> bool:
        return self._rank < other._rank

    @property
    def _rank(self) -> tuple[Any, ...]:
        """What points are sorted by. Complex numbers have no order of their own."""
        return self.lattice, self.tau.real, self.tau.imag, self.kappa, self.mu.real, self.mu.imag, self.model

    def columns(self) -> dict[str, Any]:
        """The columns that name this point in every table. An imaginary part of zero is left out."""
        couplings = {name: getattr(self, name) for name in COUPLINGS}
        real = {name: value.real for name, value in couplings.items()}
        imaginary = {f"{name}_imag": value.imag for name, value in couplings.items() if value.imag}
        return {"lattice": str(self.lattice), **real, "model": self.model.name, **imaginary}

    def action(self, angles: Any) -> Any:
        """S, where the weight is exp(log_measure - S). It is holomorphic, and fit for `jax.jit`, `vmap` and `grad`.

        Args:
            angles: A real or complex array of NumPy or JAX, shaped (rank, sites), with the sites in C order.
                The rank is 2 for SU(3), and 1 for SU(2) and U(1). A gauge theory takes its links, shaped
                (2, N_x, N_t, N, N), with those in space first. Further axes are kept, as separate configurations.
        """
        return self._action.value(angles)

    def log_measure(self, angles: Any) -> Any:
        """ln of the Haar density of the whole lattice, up to a constant. For links it is 0.

        Args:
            angles: As for `action`.
        """
        return self._action.log_measure(angles)

    def observables(self, angles: Any) -> dict[str, Any]:
        """The complex `polyakov`, `polyakov_conj`, `density` and `energy` of one configuration, and any `plaquette`.

        Args:
            angles: As for `action`.
        """
        return self._action.observables(angles)

    @property
    def _action(self) -> SpinAction | GaugeAction:
        if self.model.is_gauge:
            return GaugeAction(self.model, self.lattice, self.species, self.tau)
        return SpinAction(self.model, self.lattice, self.species, self.link_couplings)

    @property
    def one_site(self) -> Point:
        """The same couplings on a single site."""
        return Point(1, self.tau, self.kappa, self.mu, self.model.of_loops)

    @property
    def species(self) -> list[Species]:
        """Each quark and its antiquark in turn."""
        return self.model.species(self._fugacities)

    @property
    def _fugacities(self) -> list[Any]:
        return self.model.fugacities(self.kappa, self.mu, _exp)

    @property
    def h(self) -> Any:
        """κe^μ, or the sum of the fugacities of several quarks."""
        return sum(self._fugacities[0::2])

    @property
    def h_bar(self) -> Any:
        """κe^-μ, or that sum for the antiquarks."""
        return sum(self._fugacities[1::2])

    @property
    def field(self) -> float:
        """How strongly quarks and antiquarks together pull on a site's loop. For su3 it is |h| + |h̄|."""
        return sum(kind.field for kind in self.model.species(map(abs, self._fugacities)))

    @property
    def link_factors(self) -> list[Any]:
        """τ±ν/τ, for the directions +1, -1, +2, -2 and so on."""
        in_time = [self.model.anisotropy * _exp(charge * self.mu) for charge in self.model.link_charges(1)]
        # The pair for t is the last. Dropping the first pair leaves one for each axis, and none for a single site.
        return ([1.0, 1.0] * self.lattice.of_loops.dimension + in_time)[2:]

    @property
    def link_couplings(self) -> list[Any]:
        """τ±ν, in the same order."""
        return [self.tau * factor for factor in self.link_factors]

    @property
    def couplings_by_axis(self) -> list[tuple[Any, Any]]:
        """τ₊ν and τ₋ν for each axis."""
        return list(zip(self.link_couplings[0::2], self.link_couplings[1::2], strict=True))

    @property
    def link_asymmetry(self) -> float:
        """|τ₊t/τ₋t|, or its inverse if that is larger."""
        sizes = list(map(abs, self.link_factors[-2:]))
        return 1.0 if self.uncoupled else max(sizes) / min(sizes)

    @property
    def forward_weight(self) -> float:
        """The weight with which a line of flux advances one step in t, in the direction that μ favours.

        That step has the coupling τ_f. Any number of other steps may come with it, whose couplings add up to τ_o. Their
        geometric series gives τ_f/(1 - τ_o), which is capped at 1. This is about exp(μ - m) for a free particle of
        mass m, and its power N_t, the extent in t, is about the number of lines that wind round t. It reaches 1 at
        the onset of a density, though at slightly too small a μ.
        """
        forward = max(map(abs, self.link_couplings[-2:]))
        return forward / max(forward, 1 - (self.neighbour_coupling - forward))

    @property
    def neighbour_coupling(self) -> float:
        """Σ |τ±ν| over a site's neighbours. With equal links it is 2d|τ|."""
        return sum(map(abs, self.link_factors)) * abs(self.tau)

    @property
    def uncoupled(self) -> bool:
        """Whether the sites are independent of each other."""
        return self.tau == 0 or self.lattice.volume == 1

    @property
    def is_complex(self) -> bool:
        """Whether τ or μ has an imaginary part. The observables then have imaginary parts too."""
        return bool(self.tau.imag or self.mu.imag)

    @property
    def has_real_weight(self) -> bool:
        """Whether the weight is real on the group, as at μ = 0 or an imaginary μ. It may still change sign."""
        forward, backward = self.link_couplings[0::2], self.link_couplings[1::2]
        if self.model.group.has_real_loops and not any(x.imag for x in self._fugacities + forward + backward):
            return True
        return self._quarks_pair_up and forward == [tau.conjugate() for tau in backward]

    @property
    def _quarks_pair_up(self) -> bool:
        """Whether each quark's factor is the complex conjugate of an antiquark's, so that f is not negative."""
        terms = Counter((kind.factor, kind.h, kind.is_anti) for kind in self.species)
        return terms == Counter((kind.factor, kind.h.conjugate(), not kind.is_anti) for kind in self.species)

    @property
    def is_real(self) -> bool:
        """Whether the action is real on the group, so that the weight is positive and there is no sign problem."""
        # With real loops, an odd power of a user's polynomial may be negative.
        determinant = self.model.group.determinant
        quarks_keep_sign = self._quarks_pair_up or all(
            f.power % 2 == 0 or not f.has_zeros or f.polynomial == determinant for f in self.model.factors
        )
        return self.has_real_weight and quarks_keep_sign and not self.links_change_sign

    @property
    def links_change_sign(self) -> bool:
        """Whether a linear link's real part is negative somewhere on the group. In SU(3) it is so past τ = 1/9."""
        return self.least_link < 0

    @property
    def least_link(self) -> float:
        """The least real part of a linear link's weight on the group. For any other link it is 1."""
        axes = self.couplings_by_axis if self.model.has_linear_links else []
        products = (self.model.group.least_product(forward + backward.conjugate()) for forward, backward in axes)
        return 1 + min(products, default=0)

    @property
    def is_neutral(self) -> bool:
        """Whether μ favours no quark and no link over its opposite, so that the density vanishes."""
        return all(numbers[0::2] == numbers[1::2] for numbers in (self._fugacities, self.link_couplings))


def _exp(x: Any) -> Any:
    """exp `x`, which stays a float if x is real."""
    return cmath.exp(x) if x.imag else math.exp(x.real)
