"""Configurations made by another program, as angles or as matrices. We measure them as we do our own."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping

import numpy as np

from comparison.reading.columns import ANGLES, ENTRIES, Quantity
from comparison.reading.streams import Rows
from reference import InputError, Point

# How far single precision, or six printed digits, can leave a determinant from 1. It grows with the entries.
DETERMINANT_SLACK = 1e-3


def sample_axes(kind: str, shape: tuple[int, ...], point: Point) -> tuple[int, bool]:
    """How many of an array's axes come before those of one configuration, and whether the angles' own axis is last."""
    lattice, rank = point.lattice, point.model.group.rank
    sites, counts = dict.fromkeys([(lattice.volume,), lattice.extents]), (2, 3) if rank > 1 else (1,)
    if kind == "matrices":
        forms = [((*own, 3, 3), True) for own in sites]
    else:
        forms = [((count, *own), False) for own in sites for count in counts]
        forms += [((*own, count), True) for own in sites for count in counts]
    for form, last in sorted(forms, key=lambda form: -len(form[0])):
        if shape[-len(form) :] == form and 1 <= len(shape) - len(form) <= 2:
            return len(shape) - len(form), last
    wanted = (lattice.volume, 3, 3) if kind == "matrices" else (rank, lattice.volume)
    raise InputError(
        f"{kind} on lattice {lattice} must be shaped (samples, {str(wanted)[1:]}, with chains before that if there "
        f"are several, but are shaped {shape}"
    )


def loops_from_angles(angles: np.ndarray) -> np.ndarray:
    """Tr P and Tr P⁻¹, shaped (samples, 2, sites), from angles shaped (samples, 2 or 3, sites).

    A single angle gives exp(iφ) alone.
    """
    with np.errstate(all="ignore"):
        z = np.exp(1j * angles.astype(complex))
        if z.shape[1] == 3 and (np.abs(z.prod(axis=1) - 1) > DETERMINANT_SLACK).any():
            raise InputError("the three angles of a site must add up to a multiple of 2π, and be in radians")
        if z.shape[1] == 1:
            return z
        a, b = z[:, 0], z[:, 1]
        return np.stack([a + b + 1 / (a * b), 1 / a + 1 / b + a * b], axis=1)


def loops_from_matrices(matrices: np.ndarray) -> np.ndarray:
    """The same from matrices shaped (samples, sites, 3, 3). With det P = 1, Tr P⁻¹ = ((Tr P)² - Tr P²)/2."""
    matrices = matrices.astype(complex)
    with np.errstate(all="ignore"):
        size = np.maximum(1, np.abs(matrices).max(axis=(2, 3))) ** 3
        if (np.abs(np.linalg.det(matrices) - 1) > DETERMINANT_SLACK * size).any():
            raise InputError("the matrices must have determinant 1; check their real and imaginary parts")
        p = np.einsum("...ii", matrices)
        return np.stack([p, (p * p - np.einsum("...ij,...ji", matrices, matrices)) / 2], axis=1)


def loops_from(kind: str, array: np.ndarray, own_axis_last: bool) -> np.ndarray:
    """From samples in any of the shapes that `sample_axes` allows."""
    if kind == "matrices":
        return loops_from_matrices(array.reshape(len(array), math.prod(array.shape[1:]) // 9, 3, 3))
    array = np.moveaxis(array, -1, 1) if own_axis_last else array
    return loops_from_angles(array.reshape(*array.shape[:2], math.prod(array.shape[2:])))


class SiteRows:
    """Configurations in columns: with all sites in one row, or with a row for each. Those may arrive in pieces."""

    def __init__(self) -> None:
        self._waiting: dict[Hashable, list] = {}

    def loops(
        self, chain: Hashable, point: Point, values: Mapping[Quantity, np.ndarray], sites: np.ndarray | None, rows: Rows
    ) -> tuple[np.ndarray, Rows]:
        """Of the configurations that are now complete, each with its first row."""
        indices, present = sorted({own.position or 0 for own in values}), {own.name for own in values}
        volume = point.lattice.volume
        count = max([point.model.group.rank, *(number for number, own in enumerate(ANGLES, 1) if own in present)])
        names = ENTRIES if present & set(ENTRIES) else ANGLES[:count]
        by_site = {(own.name, own.position or 0): array for own, array in values.items() if not own.imaginary}
        is_complete = all((name, index) in by_site for name in names for index in indices)
        if not is_complete or len(indices) != (volume if sites is None else 1):
            raise ValueError(
                f"a configuration needs {', '.join(names)} for each of {volume} sites: in a row each with a column "
                f"site, or as {names[0]}_0, {names[0]}_1 and so on"
            )
        table = np.array([[by_site[name, index] for name in names] for index in indices]).transpose(2, 0, 1)
        if sites is not None:
            arrays = [table, sites.real, *(own for own in rows if own is not None)]
            if chain in self._waiting:
                arrays = [np.concatenate(pair) for pair in zip(self._waiting[chain], arrays, strict=True)]
            end = len(arrays[0]) // volume * volume
            self._waiting[chain] = [array[end:] for array in arrays]
            table, sites, *others = (array[:end].reshape(-1, volume, *array.shape[2:]) for array in arrays)
            rows = Rows(*others)
            if (wrong := (np.diff(sites) != 1).any(axis=1) | np.diff(rows.counts).any(axis=1)).any():
                raise InputError(f"line {rows.lines[wrong][0, 0]}: a configuration must list its sites in order")
            rows = rows.of((slice(None), 0))
        return loops_from("matrices" if names == ENTRIES else "angles", table, True), rows

    def unfinished(self) -> list[int]:
        """The lines where the configurations start that still lack sites."""
        return [int(line) for _, _, *rows in self._waiting.values() for line in Rows(*rows).lines[:1]]
