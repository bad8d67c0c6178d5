"""The observables: each one's name and label, and how it follows from what a sampler measures.

With V sites, and λ a common factor on τ and κ that is then set to 1 (after Gattringer, arXiv:1104.2503):

    polyakov = ⟨Σ L⟩/V              polyakov_conj = ⟨Σ L*⟩/V        susceptibility = (⟨(Σ L)²⟩ - ⟨Σ L⟩²)/V
    density = (∂ ln Z/∂μ)/V         energy = -(∂ ln Z/∂λ)/V         heat_capacity = (∂² ln Z/∂λ²)/V
    corr_pq = ⟨L_x L*_y⟩            corr_pp = ⟨L_x L_y⟩             corr_qq = ⟨L*_x L*_y⟩

A new function of the means is one more entry in _ENTRIES. A sampler measures:

    polyakov, polyakov_conj, energy    the observables of those names
    polyakov_squared, energy_squared   what makes the formulas of the susceptibility and the heat capacity hold
    density                            the observable, in the models where the loops do not give it
    corr_pq, corr_pp, corr_qq          the correlators, one entry for each distance
    slab_pq, slab_pp, slab_qq          the same, averaged over the sites of two parallel planes
    slab_p, slab_q                     optionally, the loops on just the configurations that gave the slabs
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from reference.models import Model
from reference.point import Point

MOMENTS = ("polyakov", "polyakov_conj", "energy", "polyakov_squared", "energy_squared", "density")
# What `exact` and the series work out directly, beside any correlators.
SOLVED = ("polyakov", "polyakov_conj", "density", "energy", "susceptibility", "heat_capacity")
CORRELATORS = ("corr_pq", "corr_pp", "corr_qq")
SLABS = ("slab_pq", "slab_pp", "slab_qq")
SLAB_LOOPS = ("slab_p", "slab_q")
MEASURED = MOMENTS + CORRELATORS + SLABS + SLAB_LOOPS
# Ends the name of an imaginary part that a user gives. Its true value is zero.
IMAGINARY = "_imag"
# The observables whose differences from the truth an `agrees` bounds.
BOUNDED = ("polyakov", "polyakov_conj", "energy")

# The observables whose peaks mark a transition.
PEAKED = ("susceptibility", "heat_capacity")


class Key(NamedTuple):
    """One number at one point: an observable, with its distance if it is a correlator."""

    observable: str
    distance: int | None = None

    @classmethod
    def parse(cls, text: str) -> Key:
        name, _, distance = text.removesuffix(")").partition("(")
        return cls(name, int(distance) if distance else None)

    @property
    def is_imaginary(self) -> bool:
        return self.observable.endswith(IMAGINARY)

    def __str__(self) -> str:
        return self.observable if self.distance is None else f"{self.observable}({self.distance})"


class Observable(NamedTuple):
    """Unless a method gives it directly, its value is `formula(point, *parts)`, which is None where it does not hold.

    `parts` name measurements or earlier observables. If one of them has a distance, so has this. A formula may use
    arithmetic and `log`, since its arguments also carry errors. `loops` counts its factors of L or L*, `mirror` is
    what it becomes when they are swapped, and `vanishes` says where it is zero on every configuration.
    """

    name: str
    label: str
    parts: tuple[str, ...] = ()
    formula: Callable[..., Any] | None = None
    loops: int = 1
    mirror: str = ""
    vanishes: Callable[[Point], bool] = lambda point: False


def log(x: Any) -> Any:
    """For formulas."""
    return x.log() if hasattr(x, "log") else math.log(x) if x > 0 else math.nan


def linear_density(point: Point, p: Any, q: Any) -> Any:
    """Where f = exp(hL + h̄L*), the density is ⟨L⟩ ∂h/∂μ + ⟨L*⟩ ∂h̄/∂μ."""
    slope, slope_bar = (sum(own.charge * own.h for own in point.species[first::2]) for first in (0, 1))
    return slope * p + slope_bar * q if point.model.is_linear else None


def _variance(point: Point, mean: Any, square: Any) -> Any:
    return point.lattice.volume * (square - mean * mean)


def _is_neutral(point: Point) -> bool:
    return point.is_neutral


def _has_no_action(point: Point) -> bool:
    return point.kappa == 0 and point.uncoupled


_ENTRIES = (
    Observable("polyakov", "⟨P⟩", mirror="polyakov_conj"),
    Observable("polyakov_conj", "⟨P*⟩", mirror="polyakov"),
    Observable("density", "density", ("polyakov", "polyakov_conj"), linear_density, vanishes=_is_neutral),
    Observable("energy", "energy", vanishes=_has_no_action),
    Observable("susceptibility", "susceptibility", ("polyakov", "polyakov_squared"), _variance, loops=2),
    Observable("heat_capacity", "heat capacity", ("energy", "energy_squared"), _variance, vanishes=_has_no_action),
    Observable("corr_pq", "⟨L L*⟩", loops=2),
    Observable("corr_pp", "⟨L L⟩", loops=2, mirror="corr_qq"),
    Observable("corr_qq", "⟨L* L*⟩", loops=2, mirror="corr_pp"),
)
OBSERVABLES = {entry.name: entry for entry in _ENTRIES}


def has_distance(name: str) -> bool:
    return name in CORRELATORS + SLABS or name in OBSERVABLES and any(map(has_distance, OBSERVABLES[name].parts))


BULK = tuple(name for name in OBSERVABLES if not has_distance(name))


def moments_of(model: Model) -> tuple[str, ...]:
    """Those of MOMENTS that a sampler of this model measures."""
    return tuple(name for name in MOMENTS if name != "density" or not model.is_linear)


def keys_at(point: Point) -> list[Key]:
    """Every observable, in the order of the tables."""
    return [Key(name, r) for name in OBSERVABLES for r in (point.lattice.distances if has_distance(name) else [None])]


def parts_of(key: Key) -> list[Key]:
    names = OBSERVABLES[key.observable].parts if key.observable in OBSERVABLES else ()
    return [Key(name, key.distance if has_distance(name) else None) for name in names]


def is_forbidden(point: Point, name: str) -> bool:
    """Without a field, the centre symmetry leaves only what has as many factors L as L*."""
    is_charged = name.startswith(("polyakov", "susceptibility")) or name.endswith(("_p", "_q", "_pp", "_qq"))
    return is_charged and not point.kappa


def is_averaged_out(point: Point, name: str) -> bool:
    """Whether it is forbidden by a continuous centre. The lattice's common phase then walks at random, whatever else
    happens, and no barrier can hold it. So a configuration is measured with its mean over that phase, which is zero.
    """
    return is_forbidden(point, name) and not point.model.group.has_baryons


def vanishes(point: Point, key: Key) -> bool:
    """Whether an observable or a measurement is zero on every configuration, because of the couplings."""
    entry = OBSERVABLES.get(key.observable.removesuffix("_squared"))
    return entry is not None and entry.vanishes(point) or is_averaged_out(point, key.observable)


def from_means(point: Point, means: Mapping[Key, Any]) -> dict[Key, Any]:
    """Every observable that is among these values or follows from them. They may be of any numeric type."""
    known, keys = dict(means), keys_at(point)
    for key in keys:
        formula, parts = OBSERVABLES[key.observable].formula, parts_of(key)
        if key not in known and formula and all(part in known for part in parts):
            value = formula(point, *(known[part] for part in parts))
            known |= {} if value is None else {key: value}
    return {key: known[key] for key in keys if key in known}


def from_variances(point: Point, values: Mapping[Key, Any]) -> dict[Key, Any]:
    """The same, for a method that gives the variances directly, and not the squares that they are made of."""
    squares = {}
    for entry in OBSERVABLES.values():
        if entry.formula is _variance and Key(entry.name) in values:
            mean, square = map(Key, entry.parts)
            squares[square] = values[Key(entry.name)] / point.lattice.volume + values[mean] * values[mean]
    return from_means(point, squares | dict(values))
