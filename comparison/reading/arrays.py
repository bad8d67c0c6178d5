"""Named arrays as frames, a slice at a time. This decides which are single values, and which axis has the samples.

An array is anything with a shape that can be sliced, so it may be on disk. A row's number stands for its line.

A frame is some rows under one header, with what was declared about them.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from comparison.reading.columns import CONFIGURATIONS, ERRORS, LABELS, Column
from comparison.reading.frames import Frame
from comparison.reading.gathered import Gathered
from reference.observables import has_distance

# About how many numbers of one array are in memory at once.
NUMBERS_AT_ONCE = 65_536
# A second axis that is shorter than this, and than the first, is taken to number the chains and not the samples.
FEWEST_SAMPLES = 30
# The roles of the arrays that hold what was measured.
VALUES = ("value", *ERRORS, *CONFIGURATIONS)

Arrays = dict[str, Any]


def single_values(gathered: Gathered, arrays: Arrays) -> dict[str, str]:
    """Remove the `arrays` that hold a single value, declare them to `gathered`, and give the labels among them."""
    singles = {}
    shapes = [array.shape for array in arrays.values()]
    for name, array in list(arrays.items()):
        role = gathered.naming.role(name)
        # An array `lattice` holds the extents of one lattice, unless it has a row for each row of another array.
        is_extents = role == "lattice" and shapes.count(array.shape) == 1
        if role not in VALUES and (math.prod(array.shape) == 1 or is_extents):
            singles[name] = arrays.pop(name)[()]
    return gathered.declare(singles)


def frames_of_columns(
    gathered: Gathered, names: Sequence[str], columns: Sequence[Any], declared: Mapping[str, str], is_ordered: bool
) -> Iterator[Frame]:
    """The frames of a table.

    Args:
        gathered: Says what `--columns` said.
        names: The columns' names, unless `--columns` names them all.
        columns: Arrays of one length.
        declared: As for `Frame`.
        is_ordered: As for `Frame`.
    """
    names = gathered.naming.names or names
    if len(names) != len(columns) or np.ndim(columns[0]) != 1:
        raise ValueError("name each column, as in --columns sweep polyakov, or a whole array, as in --columns angles")
    for start in range(0, len(columns[0]), NUMBERS_AT_ONCE):
        cells = [column[start : start + NUMBERS_AT_ONCE] for column in columns]
        yield Frame(gathered.naming, names, cells, start + 1 + np.arange(len(cells[0])), declared, is_ordered)


def frames_of_arrays(gathered: Gathered, arrays: Arrays, declared: Mapping[str, str]) -> Iterator[Frame]:
    """The frames of each chain. Arrays of values share a frame if they have the same numbers of chains and samples.

    Args:
        gathered: Takes the notices of arrays that are not used.
        arrays: By name.
        declared: As for `Frame`.
    """
    roles = {name: gathered.naming.role(name) for name in arrays}
    shapes = {name: _rows_of(gathered, name, arrays[name].shape, declared) for name in arrays if roles[name] in VALUES}
    if not shapes:
        for name in arrays:
            gathered.leave_out(name)
    # One array of each shape serves as its example.
    for shape, example in {shape: arrays[name] for name, shape in shapes.items()}.items():
        is_turned = len(shape) > 1 and _has_samples_first(example, {roles[name]: arrays[name].shape for name in arrays})
        # `chains` and `chain` are empty if there is no axis of chains, and otherwise hold one number.
        *chains, samples = shape[::-1] if is_turned else shape
        # The number of samples in one frame. It is at least 1, however many numbers a sample has.
        size = 1 + NUMBERS_AT_ONCE // math.prod(example.shape[len(shape) :])
        for *chain, part in np.ndindex(*chains, math.ceil(samples / size)):
            rows = slice(part * size, (part + 1) * size)
            lines = np.array(range(1, samples + 1)[rows])
            columns: Arrays = {}
            for name, array in arrays.items():
                # An array with an entry for each sample of each chain, such as the values or their weights.
                if shapes.get(name, array.shape[:2]) == shape:
                    columns |= _columns(gathered, name, array[(rows, *chain) if is_turned else (*chain, rows)], arrays)
                elif name in shapes or roles[name] == "distance":
                    # Values of another shape get frames of their own, and `_columns` reads the distances.
                    continue
                # An array with one label for each chain.
                elif array.shape == (*chains,) and roles[name] in LABELS:
                    columns[name] = np.repeat(array[*chain], len(lines))
                elif array.shape == (samples,):
                    columns[name] = array[rows]
                else:
                    gathered.leave_out(name)
            labels = {"chain": str(chain), **declared}
            yield Frame(gathered.naming, list(columns), list(columns.values()), lines, labels, is_ordered=True)


def _rows_of(gathered: Gathered, name: str, shape: tuple[int, ...], declared: Mapping[str, str]) -> tuple[int, ...]:
    """The axes of chains and samples in this shape, without those of a distance, a complex number or the sites."""
    column = gathered.naming.column(name)
    if column.role in CONFIGURATIONS:
        # A site has up to 3 angles, or 9 entries. If axis 0 alone leaves more than that, the chains have an axis too.
        most_numbers = gathered.placer.lattice(declared).volume * (9 if column.role == "matrices" else 3)
        return shape[: 1 if math.prod(shape[1:]) <= most_numbers else 2]
    return (shape[:-1] if _has_axis_of_distances(column, shape) else shape)[:2]


def _has_axis_of_distances(column: Column, shape: tuple[int, ...]) -> bool:
    return has_distance(column.quantity) and not column.position and len(shape) > 1


def _columns(gathered: Gathered, name: str, cells: np.ndarray, arrays: Arrays) -> dict[str, np.ndarray]:
    """One chain's cells of one array, as named columns. A correlator gives a column for each distance."""
    column = gathered.naming.column(name)
    axes = 2 if _has_axis_of_distances(column, cells.shape) else 1
    if column.role in ("value", "weight") and cells.ndim > axes:
        if cells.shape[axes:] != (2,):
            raise ValueError(f"{name} must be shaped (samples) or (chains, samples), with 2 more for complex parts")
        cells = cells @ [1, 1j]
    if axes == 1:
        return {name: cells}
    if cells.shape[1] == 1:
        # The one distance is a single value, so it has been declared.
        return {name: cells[:, 0]}
    distances: Any = range(cells.shape[1])
    for other, array in arrays.items():
        # ArviZ gives each correlator its own array of distances, such as corr_pq_dim_0. An array that is named after
        # no correlator, such as `distance`, holds for all.
        if gathered.naming.role(other) == "distance" and (name in other or "corr" not in other):
            distances = array[()].astype(int)
    return {f"{name}({distance})": values for distance, values in zip(distances, cells.T, strict=True)}


def _has_samples_first(values: Any, shapes: Mapping[str, tuple[int, ...]]) -> bool:
    """Whether the axes are (samples, chains), and not the usual (chains, samples). `shapes` are all arrays' by role."""
    first, second = values.shape[:2]
    if shapes.get("sweep") == (second,) or shapes.get("chain") == (first,):
        return False
    if shapes.get("sweep") == (first,) or shapes.get("chain") == (second,) or second < min(first, FEWEST_SAMPLES):
        return True
    # If the first axis numbers independent chains, differences along it have twice the variance of the values. Less
    # suggests that it is time. The limit is 1.7 and not 2 to allow for the noise in a corner of the array.
    corner = values[:300, :FEWEST_SAMPLES]
    if first > second and np.var(np.diff(corner, axis=0)) < 1.7 * corner.var(axis=0).mean():
        raise ValueError("the arrays may be shaped (samples, chains); turn them, or add an array sweep for the samples")
    return False
