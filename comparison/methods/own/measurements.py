"""What one call of a user's sampler gives, checked and laid out as it is stored."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from comparison.reading.columns import WEIGHTS
from comparison.reading.configurations import loops_from_angles
from reference import Point, weighted
from reference.errors import unknown
from reference.observables import CORRELATORS, MEASURED, SLABS

KNOWN = (*MEASURED, *WEIGHTS, "angles")


def measurements_of(point: Point, returned: Any, any_name: bool = False) -> dict[str, np.ndarray]:
    """The real arrays to store for one call of a user's `advance`. Raises ValueError for what cannot be used.

    Args:
        point: Where the sampler runs.
        returned: Angles, or a dict of angles or of measurements, with or without weights.
        any_name: Whether the method has an analysis of its own. It may then measure what it likes, and its weights
            are stored as they are.
    """
    items = returned.items() if isinstance(returned, Mapping) else [("angles", returned)]
    measured = _with_parts_joined({name: np.array(value) for name, value in items})
    for name, value in measured.items():
        if name not in KNOWN and not any_name:
            raise ValueError(unknown("measurement", name, KNOWN))
        # A correlator, of two sites or of two slabs, has a value for each distance. All others are single numbers.
        shape = (len(point.lattice.distances),) if name in CORRELATORS + SLABS else ()
        if name in KNOWN and name != "angles" and value.shape != shape:
            raise ValueError(f"the measurement {name} must be shaped {shape}, not {value.shape}")
    angles = measured.pop("angles", None)
    if any_name:
        # The user's analysis may apply complex weights, so the observables of the angles stay complex.
        return weighted.in_parts(measured if angles is None else measured | _from_angles(point, angles, True))

    # The row's weight is the product of these: any of `weight`, `log_weight`, `phase` and `sign`.
    factors = {name: measured.pop(name) for name in WEIGHTS if name in measured}
    if angles is not None:
        if measured:
            raise ValueError(f"advance must give angles or measurements, but gives angles and {', '.join(measured)}")
        has_complex_weight = "phase" in factors or any(map(np.iscomplexobj, factors.values()))
        measured = _from_angles(point, angles, has_complex_weight)
        # Without a weight, these measurements are all real, and are stored as they are.
        if not factors:
            return measured
    if measured.keys().isdisjoint(point.model.deciding):
        raise ValueError(f"advance must measure at least one of {', '.join(point.model.deciding)}")

    # `in_parts` stores a complex NAME as NAME and NAME_imag. A user's number may be real in one call and complex in the
    # next, but the stored names must not change. So `+ 0j` is applied to all that may be complex.
    if factors:
        row = weighted.rows(measured, weighted.logarithm(factors))
        row = {name: value + 0j if name in (*MEASURED, "phase") else value for name, value in row.items()}
    else:
        row = {name: value + 0j if name in point.model.observables else value.real for name, value in measured.items()}
    return weighted.in_parts(row)


def _with_parts_joined(measured: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """With NAME_re and NAME_im as one complex NAME."""
    for name in [key[:-3] for key in measured if key.endswith(("_re", "_im")) and key[:-3] in KNOWN]:
        real = measured.pop(f"{name}_re", measured.get(name, 0))
        measured[name] = real + 1j * measured.pop(f"{name}_im", np.zeros(()))
    return measured


def _from_angles(point: Point, angles: np.ndarray, keep_complex: bool) -> dict[str, np.ndarray]:
    """Every observable and diagnostic of one configuration. With `keep_complex`, only the complex observables."""
    from langevin.external import measure_loops

    shape = point.model.configuration.shape(point.lattice)
    if angles.size != math.prod(shape) or len(angles) != shape[0]:
        raise ValueError(f"advance must give angles shaped {shape}, not {angles.shape}")
    ((_, values),) = measure_loops(point, loops_from_angles(angles.reshape(1, *shape)), keep_complex)
    return {name: value[0] for name, value in values.items()}
