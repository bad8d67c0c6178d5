"""A model is a group, its quarks and its links:

    Z = ∫ Π_x dP_x f(L_x, L*_x) exp Σ_{x,ν} (τ₊ν L_x L*_{x+ν} + τ₋ν L*_x L_{x+ν})

L is the trace of P, and f is the product of the factors in `reference.models.quark`. Every τ±ν is τ, except along the
last axis, t. There τ±t = τ · anisotropy · exp(±link_charge · μ).

That is a spin model whose links are `exponential`. A `linear` link has 1 + s in place of exp s, where s is its two
terms in the sum above. With `plaquette` it is the gauge theory of `reference.gauge`.
"""

from __future__ import annotations

import hashlib
import json
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

from reference.errors import InputError, number_between, only_known, unknown
from reference.groups import Group, group_named
from reference.models.configurations import Links, SiteAngles
from reference.models.observables import OF_GAUGE_THEORIES, OF_SPIN_MODELS, Observable
from reference.models.polynomial import Polynomial
from reference.models.quark import LARGEST_CHARGE, Factor, Quark, Species

# Flux tabulates a weight for each pair of quarks.
MOST_QUARKS = 8
# Past this ratio, the weaker links are too rarely touched for flux to sample them.
LARGEST_ANISOTROPY = 100
# A longer name would not fit in a report.
LONGEST_NAME = 60
# The `identity` of these five is their name, and that of any other model is a digest of its definition. Stored samples
# are found by that identity, so moving a model here would lose its samples. Add new ones to MODELS.
FIRST_MODELS: dict[str, dict[str, Any]] = {
    "su3": {},
    **{f"su3_det{n}": {"quarks": [{"determinant": n}]} for n in (1, 2, 4)},
    "z3": {"group": "z3"},
}
# What a model's table in a study file may hold.
KEYS = ("group", "quarks", "anisotropy", "link_charge", "links")
EXPONENTIAL, LINEAR, PLAQUETTE = LINKS = "exponential", "linear", "plaquette"


class Model:
    """Models with the same group, quarks and links are equal. A model also equals its name.

    Args:
        name: Its label in tables and reports.
        group: `su3`, `su2`, `z3` or `u1`.
        quarks: A list of `Quark`. By default there is one, with the factor exp(hL + h̄L*).
        anisotropy: Multiplies τ on the last axis.
        link_charge: Puts μ on the links of the last axis, as exp(±link_charge · μ).
        links: `exponential` or `linear` for a spin model, or `plaquette` for a gauge theory in 1+1 dimensions.
        **factor: The arguments of `Factor.of`, for a single quark with that factor.

    Raises:
        InputError: For a definition that cannot be used.
    """

    name: str
    group: Group
    quarks: tuple[Quark, ...]
    anisotropy: float
    link_charge: float
    links: str
    # Each quark's factor F in this group.
    factors: list[Factor]

    def __init__(
        self,
        name: str,
        group: str | Group = "su3",
        quarks: Sequence[Quark | Mapping[str, Any]] | None = None,
        anisotropy: float = 1.0,
        link_charge: float = 0.0,
        links: str = EXPONENTIAL,
        **factor: Any,
    ) -> None:
        if not (isinstance(name, str) and name.strip() and name.isprintable() and len(name) <= LONGEST_NAME):
            raise InputError(f"a model needs a printable name of at most {LONGEST_NAME} characters, not {name!r}")
        try:
            only_known("key", factor, Factor._fields, KEYS)
            if quarks is None:
                quarks = [{"factor": factor} if factor else {}]
            elif factor:
                raise InputError(f"give quarks or {', '.join(factor)}, not both")
            # `__setattr__` refuses every change, so the attributes are set past it.
            vars(self).update(
                name=name,
                anisotropy=number_between("anisotropy", anisotropy, 1 / LARGEST_ANISOTROPY, LARGEST_ANISOTROPY),
                link_charge=number_between("link_charge", link_charge, -LARGEST_CHARGE, LARGEST_CHARGE),
                links=links,
                group=group_named(group),
                quarks=_in_order(quarks),
            )
            self._check_links()
            vars(self).update(factors=[quark.factor_in(self.group) for quark in self.quarks])
        except InputError as error:
            raise InputError(f"in the model {name}, {error}") from None

    def _check_links(self) -> None:
        if self.links not in LINKS:
            raise InputError(unknown("links", self.links, LINKS))
        if self.is_gauge and not self.group.continuous:
            raise InputError(f"the group {self.group.name} has no plaquettes; choose su3, su2 or u1")
        if self.is_gauge and (self.anisotropy != 1 or self.link_charge):
            raise InputError("plaquettes have no anisotropy and no link_charge; leave those out")

    def definition(self) -> dict[str, Any]:
        """The arguments that make it again, as in a study file. Those at their defaults are left out."""
        arguments = {
            "group": self.group.name,
            "quarks": list(map(_as_table, self.quarks)),
            "anisotropy": self.anisotropy,
            "link_charge": self.link_charge,
            "links": self.links,
        }
        defaults = {"group": "su3", "quarks": [{}], "anisotropy": 1, "link_charge": 0, "links": EXPONENTIAL}
        return _without_defaults(arguments, defaults)

    @cached_property
    def identity(self) -> str:
        """Text that depends on the content alone. It names stored samples and compiled code."""
        for name, definition in FIRST_MODELS.items():
            if definition == self.definition():
                return name
        return "model-" + hashlib.sha256(json.dumps(self.definition()).encode()).hexdigest()[:24]

    def __eq__(self, other: object) -> bool:
        return self.identity == other.identity if isinstance(other, Model) else self.name == other

    def __hash__(self) -> int:
        return hash(self.identity)

    def __lt__(self, other: Model) -> bool:
        """Any fixed order will do. It lets points be sorted."""
        return self.identity < other.identity

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("a model cannot be changed; make another")

    def __str__(self) -> str:
        return self.name

    def __repr__(self) -> str:
        arguments = [repr(self.name), *(f"{key}={value!r}" for key, value in self.definition().items())]
        return f"Model({', '.join(arguments)})"

    @property
    def is_gauge(self) -> bool:
        """Whether it is a gauge theory, and not a spin model."""
        return self.links == PLAQUETTE

    @property
    def has_linear_links(self) -> bool:
        """Whether a link weighs 1 + τ(L L* + c.c.), as in the heavy-dense effective theory."""
        return self.links == LINEAR

    @property
    def of_loops(self) -> Model:
        """The spin model with the same group and quarks. It is this model itself, unless that is a gauge theory."""
        return Model(self.name, self.group, self.quarks) if self.is_gauge else self

    @property
    def configuration(self) -> SiteAngles | Links:
        """What one configuration of this model is: its name, its shape and how it starts."""
        return Links(self.group) if self.is_gauge else SiteAngles(self.group)

    @property
    def observables(self) -> dict[str, Observable]:
        """The observables by name, in the order of the tables."""
        return OF_GAUGE_THEORIES if self.is_gauge else OF_SPIN_MODELS

    @property
    def deciding(self) -> list[str]:
        """The observables whose differences from the truth decide a verdict."""
        return [name for name, entry in self.observables.items() if entry.decides]

    @property
    def peaked(self) -> list[str]:
        """The observables whose peaks mark a transition."""
        return [name for name, entry in self.observables.items() if entry.peaks]

    @cached_property
    def has_linear_factor(self) -> bool:
        """Whether f = exp(hL + h̄L*)."""
        return all(factor.is_linear for factor in self.factors)

    @property
    def loops_give_density(self) -> bool:
        """Whether f = exp(hL + h̄L*), and μ is not on the links. The loops then give the density."""
        return self.has_linear_factor and not self.link_charge

    @property
    def has_zeros(self) -> bool:
        """Whether f has a polynomial factor, whose zeros are poles of Langevin's drift."""
        return any(factor.has_zeros for factor in self.factors)

    def fugacities(self, kappa: float, mu: complex, exp: Callable[[Any], Any] = math.exp) -> list[Any]:
        """h and h̄ of each quark in turn.

        Args:
            kappa: The hopping parameter.
            mu: The chemical potential.
            exp: The exponential function. A complex μ or an array needs another than the default.
        """
        return [quark.kappa_factor * kappa * exp(sign * quark.charge * mu) for quark in self.quarks for sign in (1, -1)]

    def species(self, fugacities: Iterable[Any]) -> list[Species]:
        """Each quark and its antiquark in turn, at these `fugacities`, which are in the same order."""
        values = iter(fugacities)
        return [
            Species(factor, next(values), sign * quark.charge, sign < 0)
            for quark, factor in zip(self.quarks, self.factors, strict=True)
            for sign in (1, -1)
        ]

    def link_charges(self, dimension: int) -> list[float]:
        """∂ ln τ±ν/∂μ on a lattice of this `dimension`, for the directions +1, -1, +2, -2 and so on."""
        # The pair for t is the last. Dropping the first pair leaves one for each axis, and none for a single site.
        return ([0.0, 0.0] * dimension + [self.link_charge, -self.link_charge])[2:]


def _in_order(quarks: Any) -> tuple[Quark, ...]:
    """The quarks with the lightest first, so that the order in which they were written changes no digit."""
    if not isinstance(quarks, (list, tuple)) or not 1 <= len(quarks) <= MOST_QUARKS:
        raise InputError(f"quarks must be a list of 1 to {MOST_QUARKS} quarks, but is {quarks!r}")
    parsed = map(_from_table, quarks)
    return tuple(sorted(parsed, key=lambda quark: (-quark.kappa_factor, -quark.charge, str(_as_table(quark)))))


def _from_table(table: Any) -> Quark:
    """A quark from its table in a study file. A `Quark` is taken as it is."""
    if isinstance(table, Quark):
        return table
    if not isinstance(table, Mapping):
        raise InputError(f"each quark must be a Quark, or a table such as {{ determinant = 2 }}, not {table!r}")
    arguments = only_known("key of a quark", table, vars(Quark()))
    if "factor" in arguments:
        arguments["factor"] = Factor.of(**only_known("key of a factor", arguments["factor"], Factor._fields))
    return Quark(**arguments)


def _as_table(quark: Quark) -> dict[str, Any]:
    """The inverse of `_from_table`."""
    table = _without_defaults(vars(quark), vars(Quark()))
    if quark.factor:
        parts = quark.factor._asdict().items()
        table["factor"] = {key: part.rows() if isinstance(part, Polynomial) else part for key, part in parts}
    return table


def _without_defaults(arguments: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in arguments.items() if value != defaults[key]}
