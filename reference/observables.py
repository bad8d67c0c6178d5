"""From what a sampler measures to the observables of a point, which `reference.models.observables` defines.

A sampler measures:

    polyakov, polyakov_conj, energy    the observables of those names
    polyakov_squared                   ⟨(Σ L/V)²⟩, for the susceptibility
    energy_squared                     (∂²Z/∂λ²)/(V²Z), for the heat capacity
    density                            the observable, in the models where the loops do not give it
    plaquette                          the observable, in a gauge theory
    corr_pq, corr_pp, corr_qq          the correlators, one entry for each distance
    slab_pq, slab_pp, slab_qq          the same, averaged over the sites of two parallel planes
    slab_p, slab_q                     optionally, the loops on just the configurations that gave the slabs

Those are real parts. At complex couplings it also measures the imaginary part of each, as NAME_imag.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from reference.models import Model
from reference.models.observables import OBSERVABLES, OF_SPIN_MODELS, variance
from reference.point import Point

SPIN_MOMENTS = ("polyakov", "polyakov_conj", "energy", "polyakov_squared", "energy_squared", "density")
MOMENTS = (*SPIN_MOMENTS, "plaquette")
# What `exact` and the series work out directly, beside any correlators.
SOLVED = ("polyakov", "polyakov_conj", "density", "energy", "susceptibility", "heat_capacity")
CORRELATORS = ("corr_pq", "corr_pp", "corr_qq")
SLABS = ("slab_pq", "slab_pp", "slab_qq")
SLAB_LOOPS = ("slab_p", "slab_q")
MEASURED = MOMENTS + CORRELATORS + SLABS + SLAB_LOOPS
# Ends the name of an imaginary part. Its true value is zero, unless the couplings are complex.
IMAGINARY = "_imag"
# BOUNDED are the observables that decide a verdict, and PEAKED those whose peaks mark a transition. These are for
# tables of many models. At one point, ask `point.model.deciding` and `point.model.peaked`.
BOUNDED = tuple(name for name, entry in OBSERVABLES.items() if entry.decides)
PEAKED = tuple(name for name, entry in OBSERVABLES.items() if entry.peaks)
# The pressure's derivative by μ. The two are the equation of state.
DENSITY = "density"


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

    @property
    def real(self) -> Key:
        """The key of the real part of the same quantity."""
        return self._replace(observable=self.observable.removesuffix(IMAGINARY))

    @property
    def imag(self) -> Key:
        """The key of its imaginary part."""
        return self._replace(observable=self.real.observable + IMAGINARY)

    def __str__(self) -> str:
        return self.observable if self.distance is None else f"{self.observable}({self.distance})"


def has_distance(name: str) -> bool:
    """Whether the observable or measurement of this `name` is a correlator, or is made of one."""
    return name in CORRELATORS + SLABS or any(map(has_distance, _parts(name)))


def _parts(name: str) -> tuple[str, ...]:
    return OBSERVABLES[name].parts if name in OBSERVABLES else ()


# The observables of a spin model that are one number at a point.
BULK = tuple(name for name in OF_SPIN_MODELS if not has_distance(name))


def moments_of(model: Model) -> tuple[str, ...]:
    """The MOMENTS that a sampler of this `model` measures."""
    is_left_out = {"density": model.loops_give_density, "plaquette": not model.is_gauge}
    return tuple(name for name in MOMENTS if not is_left_out.get(name))


def keys_at(point: Point) -> list[Key]:
    """Every observable at this `point`, in the order of the tables. At complex couplings the imaginary parts follow."""
    names, distances = point.model.observables, point.lattice.distances
    keys = [Key(name, distance) for name in names for distance in (distances if has_distance(name) else [None])]
    return keys + [key.imag for key in keys if point.is_complex]


def parts_of(key: Key) -> list[Key]:
    """What the formula of this `key` is made of. It is empty if there is no formula."""
    return [Key(name, key.distance if has_distance(name) else None) for name in _parts(key.real.observable)]


def as_complex(point: Point, values: Mapping[Key, Any]) -> dict[Key, Any]:
    """If the couplings of the `point` are complex, the `values` that have both parts, as complex numbers."""
    if not point.is_complex:
        return dict(values)
    return {key.real: values[key.real] + 1j * values[key] for key in values if key.is_imaginary and key.real in values}


def as_real(point: Point, values: Mapping[Key, Any]) -> dict[Key, Any]:
    """The inverse of `as_complex`, for `values` at this `point`. At real couplings only the real parts are kept."""
    imaginary = {key.imag: value.imag for key, value in values.items() if point.is_complex}
    # An `Obs` of pyerrors is real, and has no such attribute.
    return {key: getattr(value, "real", value) for key, value in values.items()} | imaginary


def is_forbidden(point: Point, name: str) -> bool:
    """Whether the centre symmetry makes the mean of this `name` zero at this `point`.

    Without quarks it does so for all that has unequal numbers of factors L and L*. Names have p for L and q for L*.
    """
    name = name.removesuffix(IMAGINARY)
    has_two = name in ("polyakov_squared", "susceptibility") or name.endswith(("_pp", "_qq"))
    has_one = name in ("polyakov", "polyakov_conj") or name.endswith(("_p", "_q"))
    return not point.kappa and (has_one or (has_two and not point.model.group.has_real_loops))


def is_averaged_out(point: Point, name: str) -> bool:
    """Whether a continuous centre, as in U(1), makes the mean of this `name` zero at this `point`.

    The common phase of all loops then walks at random, and no barrier can hold it. So samplers measure each
    configuration with its mean over that phase, which is exactly zero.
    """
    return is_forbidden(point, name) and not point.model.group.has_baryons


def vanishes(point: Point, key: Key) -> bool:
    """Whether the couplings of this `point` make the observable or measurement `key` zero on every configuration."""
    # The measurement `energy_squared` vanishes where the energy does.
    entry = OBSERVABLES.get(key.real.observable.removesuffix("_squared"))
    if point.is_complex and point.has_real_weight and _is_absent_part(point, key):
        return True
    return (entry is not None and entry.vanishes(point)) or is_averaged_out(point, key.observable)


def _is_absent_part(point: Point, key: Key) -> bool:
    """For a real weight, whether `key` is the imaginary part of a real quantity, or the reverse."""
    name = key.real.observable
    if name == "density":
        # The derivative of a real action by an imaginary μ is imaginary.
        return key.is_imaginary != bool(point.mu.imag)
    is_real = name.startswith(("energy", "heat_capacity", "plaquette")) or name.endswith("_pq")
    return key.is_imaginary and (is_real or point.model.group.has_real_loops)


def with_imaginary(point: Point, names: Sequence[str]) -> list[str]:
    """The `names`, and at a complex `point` those of their imaginary parts, unless they vanish."""
    imaginary = (name + IMAGINARY for name in names if point.is_complex)
    return [*names, *(name for name in imaginary if not vanishes(point, Key(name)))]


def from_means(point: Point, means: Mapping[Key, Any]) -> dict[Key, Any]:
    """Every observable at this `point` that is among the `means` or follows from them, in any numeric type."""
    known, keys = as_complex(point, means), keys_at(point)
    for key in keys:
        formula = None if key.is_imaginary else OBSERVABLES[key.observable].formula
        parts = [known.get(part) for part in parts_of(key)]
        if key not in known and formula and all(part is not None for part in parts):
            known[key] = formula(point, *parts)
    found = as_real(point, {key: value for key, value in known.items() if value is not None}) | dict(means)
    return {key: found[key] for key in keys if key in found}


def from_variances(point: Point, values: Mapping[Key, Any]) -> dict[Key, Any]:
    """As `from_means`, for `values` at this `point` that hold the variances, and not the squares in their formulas."""
    known, squares = as_complex(point, values), {}
    for entry in OBSERVABLES.values():
        if entry.formula is variance and Key(entry.name) in known:
            mean, square = map(Key, entry.parts)
            squares[square] = known[Key(entry.name)] / point.lattice.volume + known[mean] * known[mean]
    return from_means(point, as_real(point, squares) | dict(values))
