"""From what a sampler measures to the observables of a point, which `reference.models.observables` defines.

A sampler measures:

    polyakov, polyakov_conj, energy    the observables of those names
    polyakov_squared                   ⟨(Σ L/V)²⟩, for the susceptibility
    energy_squared                     (∂²Z/∂λ²)/(V²Z), for the heat capacity
    density                            the observable, in the models where the loops do not give it
    corr_pq, corr_pp, corr_qq          the correlators, one entry for each distance
    slab_pq, slab_pp, slab_qq          the same, averaged over the sites of two parallel planes
    slab_p, slab_q                     optionally, the loops on just the configurations that gave the slabs
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

from reference.models import Model
from reference.models.observables import OBSERVABLES, variance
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
# BOUNDED are the observables that decide a verdict, and PEAKED those whose peaks mark a transition. These are for
# tables of many models. At one point, ask `point.model.deciding` and `point.model.peaked`.
BOUNDED = tuple(name for name, entry in OBSERVABLES.items() if entry.decides)
PEAKED = tuple(name for name, entry in OBSERVABLES.items() if entry.peaks)


class Key(NamedTuple):
    """One number at one point: an observable, with its distance if it is a correlator."""

    observable: str
    distance: int | None = None

    @classmethod
    def parse(cls, text: str) -> Key:
        """The key whose `text` is such as `energy` or `corr_pq(2)`."""
        name, _, distance = text.removesuffix(")").partition("(")
        return cls(name, int(distance) if distance else None)

    @property
    def is_imaginary(self) -> bool:
        """Whether it names an imaginary part."""
        return self.observable.endswith(IMAGINARY)

    def __str__(self) -> str:
        return self.observable if self.distance is None else f"{self.observable}({self.distance})"


def has_distance(name: str) -> bool:
    """Whether the observable or measurement of this `name` is a correlator, or is made of one."""
    return name in CORRELATORS + SLABS or any(map(has_distance, _parts(name)))


def _parts(name: str) -> tuple[str, ...]:
    return OBSERVABLES[name].parts if name in OBSERVABLES else ()


# The observables that are one number at a point.
BULK = tuple(name for name in OBSERVABLES if not has_distance(name))


def moments_of(model: Model) -> tuple[str, ...]:
    """The MOMENTS that a sampler of this `model` measures."""
    return tuple(name for name in MOMENTS if name != "density" or not model.is_linear)


def keys_at(point: Point) -> list[Key]:
    """Every observable at this `point`, in the order of the tables."""
    names, distances = point.model.observables, point.lattice.distances
    return [Key(name, distance) for name in names for distance in (distances if has_distance(name) else [None])]


def parts_of(key: Key) -> list[Key]:
    """What the formula of this `key` is made of. It is empty if there is no formula."""
    return [Key(name, key.distance if has_distance(name) else None) for name in _parts(key.observable)]


def is_forbidden(point: Point, name: str) -> bool:
    """Whether the centre symmetry makes the mean of this `name` zero at this `point`.

    Without quarks it does so for all that has unequal numbers of factors L and L*. Names have p for L and q for L*.
    """
    is_charged = name.startswith(("polyakov", "susceptibility")) or name.endswith(("_p", "_q", "_pp", "_qq"))
    return is_charged and not point.kappa


def is_averaged_out(point: Point, name: str) -> bool:
    """Whether a continuous centre, as in U(1), makes the mean of this `name` zero at this `point`.

    The common phase of all loops then walks at random, and no barrier can hold it. So samplers measure each
    configuration with its mean over that phase, which is exactly zero.
    """
    return is_forbidden(point, name) and not point.model.group.has_baryons


def vanishes(point: Point, key: Key) -> bool:
    """Whether the couplings of this `point` make the observable or measurement `key` zero on every configuration."""
    # The measurement `energy_squared` vanishes where the energy does.
    entry = OBSERVABLES.get(key.observable.removesuffix("_squared"))
    return (entry is not None and entry.vanishes(point)) or is_averaged_out(point, key.observable)


def from_means(point: Point, means: Mapping[Key, Any]) -> dict[Key, Any]:
    """Every observable at this `point` that is among the `means` or follows from them, in any numeric type."""
    known, keys = dict(means), keys_at(point)
    for key in keys:
        formula = OBSERVABLES[key.observable].formula
        parts = [known.get(part) for part in parts_of(key)]
        if key not in known and formula and all(part is not None for part in parts):
            known[key] = formula(point, *parts)
    return {key: known[key] for key in keys if known.get(key) is not None}


def from_variances(point: Point, values: Mapping[Key, Any]) -> dict[Key, Any]:
    """As `from_means`, for `values` at this `point` that hold the variances, and not the squares in their formulas."""
    squares = {}
    for entry in OBSERVABLES.values():
        if entry.formula is variance and Key(entry.name) in values:
            mean, square = map(Key, entry.parts)
            squares[square] = values[Key(entry.name)] / point.lattice.volume + values[mean] * values[mean]
    return from_means(point, squares | dict(values))
