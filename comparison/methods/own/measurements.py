"""What one call of a user's sampler gives, checked and laid out as it is stored."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from comparison.methods.clock import free
from comparison.reading.columns import WEIGHTS
from comparison.reading.configurations import has_wrong_determinant, loops_from_angles
from reference import InputError, Point, weighted
from reference.errors import unknown
from reference.observables import CORRELATORS, IMAGINARY, MEASURED, SLABS

KNOWN = (*MEASURED, *WEIGHTS)
WRONG_DETERMINANT = (
    "advance must give links of determinant 1. Move them by the exponential of a traceless matrix, and if rounding "
    "builds up, divide each by the Nth root of its determinant"
)


class Parts(NamedTuple):
    """What a user's `advance` gave to be measured.

    Attributes:
        measured: Its own measurements by name.
        configuration: Its angles or links, if it gave them.
        factors: Its weight is their product. They are any of `weight`, `log_weight`, `phase` and `sign`.
    """

    measured: dict[str, Any]
    configuration: Any
    factors: dict[str, Any]

    def needs_complex(self, any_name: bool) -> bool:
        """Whether the configuration's observables may meet a complex weight, as in a user's analysis (`any_name`)."""
        return any_name or "phase" in self.factors or any(map(np.iscomplexobj, self.factors.values()))


def parts_of(point: Point, returned: Any, any_name: bool, xp: Any = np) -> Parts:
    """What one call of `advance` gave, in its parts. Raises ValueError for what cannot be used.

    Args:
        point: Where the sampler runs.
        returned: A configuration, or a dict of that or of measurements, with or without weights.
        any_name: Whether the method has an analysis of its own. It may then measure what it likes, and its weights
            count as measurements.
        xp: The library of the arrays, NumPy or `jax.numpy`.
    """
    # This is "angles" or "links".
    kind = point.model.configuration.name
    known = (*KNOWN, kind)
    items = returned.items() if isinstance(returned, Mapping) else [(kind, returned)]
    measured = _with_parts_joined({name: xp.array(value) for name, value in items}, known)
    configuration = measured.pop(kind, None)
    for name, value in measured.items():
        if name not in KNOWN and not any_name:
            raise ValueError(unknown("measurement", name, known))
        # A correlator, of two sites or of two slabs, has a value for each distance. All others are single numbers.
        shape = (len(point.lattice.distances),) if name in CORRELATORS + SLABS else ()
        if name in KNOWN and value.shape != shape:
            raise ValueError(f"the measurement {name} must be shaped {shape}, not {value.shape}")
    if configuration is not None:
        wanted, given = point.model.configuration.shape(point.lattice), configuration.shape
        # The sites of a spin model may have the axes of the lattice. Links with other axes would be misread.
        fits_sites = not point.model.is_gauge and given[:1] == wanted[:1] and configuration.size == math.prod(wanted)
        if given != wanted and not fits_sites:
            raise ValueError(f"advance must give {kind} shaped {wanted}, not {given}")
        configuration = configuration.reshape(wanted)
    if any_name:
        return Parts(measured, configuration, {})
    factors = {name: measured.pop(name) for name in WEIGHTS if name in measured}
    if configuration is not None and measured:
        raise ValueError(f"advance must give {kind} or measurements, but gives {kind} and {', '.join(measured)}")
    if configuration is None and measured.keys().isdisjoint(point.model.deciding):
        raise ValueError(f"advance must measure at least one of {', '.join(point.model.deciding)}")
    return Parts(measured, configuration, factors)


def measurements_of(point: Point, returned: Any, any_name: bool = False) -> dict[str, np.ndarray]:
    """The real arrays to store for one call of `advance`. `point`, `returned` and `any_name` are as for `parts_of`."""
    measured, configuration, factors = parts = parts_of(point, returned, any_name)
    if configuration is not None:
        # Our measuring loads JAX, which a method in NumPy must not pay for.
        with free():
            from langevin.external import measure_loops
        if point.model.is_gauge and has_wrong_determinant(configuration):
            raise InputError(WRONG_DETERMINANT)
        batch = configuration[None] if point.model.is_gauge else loops_from_angles(configuration[None])
        ((_, values),) = measure_loops(point, batch, parts.needs_complex(any_name))
        measured |= {name: value[0] for name, value in values.items()}
        # These measurements are then all real, and are stored as they are.
        if not (factors or any_name):
            return measured
    return as_stored(point, weighted.rows(measured, weighted.logarithm(factors)) if factors else measured, any_name)


def as_stored(point: Point, row: dict[str, Any], any_name: bool) -> dict[str, np.ndarray]:
    """The `row` with each complex NAME as NAME and NAME_imag. `point` and `any_name` are as for `parts_of`."""
    if any_name:
        return weighted.in_parts(row)
    # A user's number may be real in one call and complex in the next, but the stored names must not change. So all that
    # may need an imaginary part gets one. With a weight w, the real part of ⟨wO⟩/⟨w⟩ needs that of every wO.
    needing = (*MEASURED, weighted.PHASE) if weighted.MODULUS in row or point.is_complex else point.model.observables
    # At complex couplings, our measurements of a configuration may be in two parts already, and those are kept.
    whole = [name for name in needing if name + IMAGINARY not in row]
    return weighted.in_parts({name: value + 0j if name in whole else value.real for name, value in row.items()})


def _with_parts_joined(measured: dict[str, np.ndarray], known: Collection[str]) -> dict[str, np.ndarray]:
    """With NAME_re and NAME_im as one complex NAME, for each `known` name."""
    for name in [key[:-3] for key in measured if key.endswith(("_re", "_im")) and key[:-3] in known]:
        real = measured.pop(f"{name}_re", measured.get(name, 0))
        measured[name] = real + 1j * measured.pop(f"{name}_im", np.zeros(()))
    return measured
