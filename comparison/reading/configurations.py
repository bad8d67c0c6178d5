"""Configurations made by another program, as angles or as matrices. We measure them as we do our own."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from comparison.reading.columns import Column
from comparison.reading.frames import COUNT
from reference import InputError, Point
from reference.groups.su3 import SU3

# How far single precision, or six printed digits, can leave a determinant from 1. It grows with the entries.
DETERMINANT_SLACK = 1e-3
SITE = Column("site")
WANTED = (
    "a configuration needs phi1 and phi2, or p11 to p33, for each site of the lattice: in a row each with a column "
    "site, or as phi1_0, phi1_1 and so on. As arrays, angles must be shaped (samples, 2, sites), and matrices "
    "(samples, sites, 3, 3)"
)


def holds_sites(column: Column) -> bool:
    return bool(re.match(r"angles|matrices|p(hi|\d)\d", column.quantity or column.role))


def by_site(unfinished: dict[Column, Any], columns: dict[Column, np.ndarray], volume: int) -> dict[Column, np.ndarray]:
    """From a row for each site to a row for each configuration. Those that still lack sites wait in `unfinished`."""
    whole = {}
    for column, array in columns.items():
        array = np.append(unfinished.get(column, []), array)
        complete, unfinished[column] = np.split(array, [len(array) // volume * volume])
        whole[column] = complete.reshape(-1, volume)
    if (np.diff(whole.pop(SITE)) != 1).any() or np.diff(whole[COUNT]).any():
        raise InputError("each configuration must list all its sites in order; remove any that a restart cut off")
    return {column: array if holds_sites(column) else array.mean(axis=1) for column, array in whole.items()}


def measured(point: Point, columns: dict[Column, np.ndarray], whole: bool) -> Iterable[tuple[slice, dict[str, Any]]]:
    """Batches of rows with their measurements. `columns` has one array, or a column for each angle or entry."""
    # JAX is slow to import.
    from langevin.external import measure_loops

    # Each kind is brought to the shape (samples, sites..., angles or entries).
    (first, array), *_ = by_position = sorted(columns.items(), key=lambda item: int(item[0].position or 0))
    sites = (point.lattice.volume,), point.lattice.extents
    if first.role == "matrices":
        array = array.reshape(*array.shape[:-2], -1)
    elif first.role == "value":
        names = sorted({column.quantity for column in columns})
        array = np.dstack([np.column_stack([own for at, own in by_position if at.quantity == name]) for name in names])
    elif array.shape[2:] in sites:
        array = np.moveaxis(array, 1, -1)
    if array.shape[1:-1] not in sites or array.shape[-1] not in (1, 2, 3, 9):
        raise ValueError(WANTED)
    array = array.reshape(-1, *sites[0], array.shape[-1]) + 0j
    traces = _loops_from_matrices(array) if array.shape[2] == 9 else loops_from_angles(array.swapaxes(1, 2))
    return measure_loops(point, traces, whole)


@np.errstate(all="ignore")
def loops_from_angles(angles: np.ndarray) -> np.ndarray:
    """Tr P and Tr P⁻¹, shaped (samples, 2, sites), from angles shaped (samples, 2 or 3, sites).

    A single angle gives exp(iφ) alone.
    """
    if angles.shape[1] == 1:
        return np.exp(1j * angles)
    if angles.shape[1] == 3 and (abs(np.sin(angles.sum(axis=1) / 2)) > DETERMINANT_SLACK).any():
        raise InputError("the three angles of a site must add up to a multiple of 2π, and be in radians")
    return np.stack(SU3().loops(angles.swapaxes(0, 1)[:2].astype(complex), np), axis=1)


def _loops_from_matrices(entries: np.ndarray) -> np.ndarray:
    """The same from the entries, shaped (samples, sites, 9)."""
    matrices = entries.reshape(*entries.shape[:2], 3, 3)
    if (abs(np.linalg.det(matrices) - 1) > DETERMINANT_SLACK * abs(entries).max(axis=2) ** 3).any():
        raise InputError("the matrices must have determinant 1; check their real and imaginary parts")
    return np.einsum("ksxii->skx", [matrices, np.linalg.inv(matrices)])
