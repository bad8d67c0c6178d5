"""What one call of a user's sampler gives, checked and laid out as it is stored."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from comparison.reading.columns import WEIGHTS
from comparison.reading.configurations import loops_from_angles
from reference import Point, weighted
from reference.errors import unknown
from reference.models.observables import OBSERVABLES
from reference.observables import BOUNDED, CORRELATORS, MEASURED, SLABS

KNOWN = (*MEASURED, *WEIGHTS, "angles")


def measurements_of(point: Point, returned: Any, any_name: bool = False) -> dict[str, np.ndarray]:
    """From angles, or a dict of angles or measurements with or without weights. Raises ValueError.

    With `any_name`, the method has an analysis of its own, and may measure what it likes. That is stored as it is.
    """
    given = returned if isinstance(returned, Mapping) else {"angles": returned}
    given = _with_parts_joined({name: np.array(value) for name, value in given.items()})
    for name, value in given.items():
        if name not in KNOWN and not any_name:
            raise ValueError(unknown("measurement", name, KNOWN))
        shape = (len(point.lattice.distances),) if name in CORRELATORS + SLABS else ()
        if name in KNOWN and name != "angles" and value.shape != shape:
            raise ValueError(f"the measurement {name} must be shaped {shape}, not {value.shape}")
    if any_name:
        angles = _from_angles(point, {"angles": given.pop("angles")}, whole=True) if "angles" in given else {}
        return weighted.in_parts(given | angles)
    factors = {name: given.pop(name) for name in WEIGHTS if name in given}
    if "angles" in given:
        given = _from_angles(point, given, whole="phase" in factors or any(map(np.iscomplexobj, factors.values())))
        if not factors:
            return given
    if not set(BOUNDED) & set(given):
        raise ValueError(f"advance must measure at least one of {', '.join(BOUNDED)}")
    if not factors:
        return weighted.in_parts({name: own + 0j if name in OBSERVABLES else own.real for name, own in given.items()})
    row = weighted.rows(given, weighted.logarithm(factors))
    # Whether a phase is complex may change from call to call, but the stored names must not.
    return weighted.in_parts({name: own + 0j if name in (*MEASURED, "phase") else own for name, own in row.items()})


def _with_parts_joined(given: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    for name in [key[:-3] for key in given if key.endswith(("_re", "_im")) and key[:-3] in KNOWN]:
        given[name] = given.pop(f"{name}_re", given.get(name, 0)) + 1j * given.pop(f"{name}_im", np.zeros(()))
    return given


def _from_angles(point: Point, given: dict[str, np.ndarray], whole: bool) -> dict[str, np.ndarray]:
    from langevin.external import measure_loops

    angles, rank, volume = given.pop("angles"), point.model.group.rank, point.lattice.volume
    if angles.size != rank * volume or len(angles) != rank:
        raise ValueError(f"advance must give angles shaped ({rank}, {volume}), not {angles.shape}")
    if given:
        raise ValueError(f"advance must give angles or measurements, but gives angles and {', '.join(given)}")
    ((_, values),) = measure_loops(point, loops_from_angles(angles.reshape(1, rank, -1)), whole)
    return {name: value[0] for name, value in values.items()}
