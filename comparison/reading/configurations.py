"""Configurations made by another program, as angles or as matrices. We measure them as we do our own.

A frame is some rows under one header, with what was declared about them.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from comparison.reading.columns import Column
from comparison.reading.frames import COUNT
from reference import InputError, Point
from reference.groups.su3 import SU3

# How far single precision, or six printed digits, can leave a determinant from 1, if the entries are of order 1.
DETERMINANT_SLACK = 1e-3
SITE = Column("site")
WANTED = (
    "a configuration needs phi1 and phi2, or p11 to p33, for each site of the lattice: in a row each with a column "
    "site, or as phi1_0, phi1_1 and so on. As arrays, angles must be shaped (samples, 2, sites), and matrices "
    "(samples, sites, 3, 3)"
)


def holds_sites(column: Column) -> bool:
    """Whether a `column` is part of a configuration: `angles`, `matrices`, an angle as phi1 or an entry as p12."""
    return bool(re.match(r"angles|matrices|p(hi|\d)\d", column.quantity or column.role))


def by_site(unfinished: dict[Column, Any], columns: dict[Column, np.ndarray], volume: int) -> dict[Column, np.ndarray]:
    """Turn a row for each site into a row for each configuration.

    Args:
        unfinished: The rows left over from this chain's last frame. It is updated with those that are left now.
        columns: The frame's numbers.
        volume: The number of sites.
    """
    whole = {}
    for column, array in columns.items():
        array = np.append(unfinished.get(column, []), array)
        complete, unfinished[column] = np.split(array, [len(array) // volume * volume])
        whole[column] = complete.reshape(-1, volume)
    # Within one configuration, the site's number rises by 1 from row to row, and the count (`sweep`) stays the same.
    if (np.diff(whole.pop(SITE)) != 1).any() or np.diff(whole[COUNT]).any():
        raise InputError("each configuration must list all its sites in order; remove any that a restart cut off")
    # Other columns, such as the count and the weight, need one number for each configuration.
    return {column: array if holds_sites(column) else array.mean(axis=1) for column, array in whole.items()}


def measured(
    point: Point, columns: dict[Column, np.ndarray], has_phase: bool
) -> Iterable[tuple[slice, dict[str, Any]]]:
    """Batches of rows with their measurements.

    Args:
        point: The model and the lattice.
        columns: One array of angles or of matrices, or a column for each angle or entry.
        has_phase: Whether the weights are complex, so that the imaginary parts of the measurements are needed too.
    """
    # JAX is slow to import.
    from langevin.external import measure_loops

    # The sites may have one axis, or those of the lattice.
    site_shapes = (point.lattice.volume,), point.lattice.extents
    in_order = sorted(columns, key=lambda column: int(column.position or 0))
    role, array = in_order[0].role, columns[in_order[0]]
    # Each kind is brought to the shape (samples, sites..., angles or entries).
    # The role `value` means a column for each angle or entry at each site, as in phi1_0.
    if role == "matrices":
        array = array.reshape(*array.shape[:-2], -1)
    elif role == "value":
        names = sorted({column.quantity for column in columns})
        by_name = [[columns[column] for column in in_order if column.quantity == name] for name in names]
        array = np.dstack(list(map(np.column_stack, by_name)))
    elif array.shape[2:] in site_shapes:
        # An array `angles` is shaped (samples, angles, sites...), as our own are.
        array = np.moveaxis(array, 1, -1)
    # A site has one angle in U(1), and otherwise two or three angles, or the nine entries of a matrix.
    if array.shape[1:-1] not in site_shapes or array.shape[-1] not in (1, 2, 3, 9):
        raise ValueError(WANTED)
    array = array.reshape(-1, point.lattice.volume, array.shape[-1]) + 0j
    traces = _loops_from_matrices(array) if array.shape[2] == 9 else loops_from_angles(array.swapaxes(1, 2))
    return measure_loops(point, traces, has_phase)


@np.errstate(all="ignore")
def loops_from_angles(angles: np.ndarray) -> np.ndarray:
    """Tr P and Tr P⁻¹, shaped (samples, 2, sites), from `angles` shaped (samples, 2 or 3, sites).

    A single angle gives exp(iφ) alone.
    """
    if angles.shape[1] == 1:
        return np.exp(1j * angles)
    if angles.shape[1] == 3 and (abs(np.sin(angles.sum(axis=1) / 2)) > DETERMINANT_SLACK).any():
        raise InputError("the three angles of a site must add up to a multiple of 2π, and be in radians")
    return np.stack(SU3().loops(angles.swapaxes(0, 1)[:2].astype(complex), np), axis=1)


def has_wrong_determinant(matrices: Any, xp: Any = np) -> Any:
    """Whether any of these `matrices`, in the library `xp`, should be in SL(N, ℂ) but is not. 1×1 is for U(1)."""
    size = matrices.shape[-1]
    # A determinant has the degree N in the entries, so its rounding grows as that power of the largest.
    return (
        size > 1 and (abs(xp.linalg.det(matrices) - 1) > DETERMINANT_SLACK * abs(matrices).max((-2, -1)) ** size).any()
    )


def _loops_from_matrices(entries: np.ndarray) -> np.ndarray:
    """Tr P and Tr P⁻¹ in that same shape, from the matrices' entries, shaped (samples, sites, 9)."""
    matrices = entries.reshape(*entries.shape[:2], 3, 3)
    if has_wrong_determinant(matrices):
        raise InputError("the matrices must have determinant 1; check their real and imaginary parts")
    # k is P or its inverse, s the sample and x the site.
    return np.einsum("ksxii->skx", [matrices, np.linalg.inv(matrices)])
