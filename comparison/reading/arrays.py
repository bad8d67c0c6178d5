"""Named arrays as frames, a slice at a time: which are single values, and which axes are chains and samples.

An array is anything with a shape that can be sliced, so it may be on disk.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from comparison.reading.columns import CONFIGURATIONS, ERRORS, LABELS
from comparison.reading.frames import Frame
from comparison.reading.gathered import Gathered
from reference.observables import has_distance

# About how many numbers of one array are in memory at once.
NUMBERS_AT_ONCE = 65_536
# An axis shorter than this is not the samples' if the other is longer.
FEWEST_SAMPLES = 30
VALUES = ("value", *ERRORS, *CONFIGURATIONS)

Arrays = dict[str, Any]


def single_values(gathered: Gathered, arrays: Arrays) -> dict[str, str]:
    """Take those out of `arrays`, and give what they declare. A lattice's few extents are one value."""
    singles, shapes = {}, [array.shape for array in arrays.values()]
    for name, array in list(arrays.items()):
        role = gathered.naming.role(name)
        if role not in VALUES and (math.prod(array.shape) == 1 or role == "lattice" and shapes.count(array.shape) == 1):
            singles[name] = arrays.pop(name)[()]
    return gathered.declare(singles)


def frames_of_columns(
    gathered: Gathered, names: Sequence[str], columns: Sequence[Any], declared: Mapping[str, str], ordered: bool
) -> Iterator[Frame]:
    """They have one length, and `--columns` may name them all. A row's number stands for its line."""
    names = gathered.naming.names or names
    if len(names) != len(columns) or np.ndim(columns[0]) != 1:
        raise ValueError("name each column, as in --columns sweep polyakov, or a whole array, as in --columns angles")
    for start in range(0, len(columns[0]), NUMBERS_AT_ONCE):
        cells = [column[start : start + NUMBERS_AT_ONCE] for column in columns]
        lines = start + 1 + np.arange(len(cells[0]))
        yield Frame(gathered.naming, list(zip(names, cells, strict=True)), lines, declared, ordered)


def frames_of_arrays(gathered: Gathered, arrays: Arrays, declared: Mapping[str, str]) -> Iterator[Frame]:
    """Values belong together if they have the same chains and samples. A row's number stands for its line."""
    roles = {name: gathered.naming.role(name) for name in arrays}
    shapes = {name: _rows_of(gathered, name, arrays[name].shape, declared) for name in arrays if roles[name] in VALUES}
    for name in () if shapes else arrays:
        gathered.leave_out(name)
    for shape, example in {shape: arrays[name] for name, shape in shapes.items()}.items():
        is_turned = shape[1:] and _has_samples_first(example, {roles[name]: arrays[name].shape for name in arrays})
        *chains, samples = shape[::-1] if is_turned else shape
        size = 1 + NUMBERS_AT_ONCE // math.prod(example.shape[len(shape) :])
        for *chain, number in np.ndindex(*chains, math.ceil(samples / size)):
            rows = slice(number * size, (number + 1) * size)
            columns: Arrays = {}
            lines = np.array(range(1, samples + 1)[rows])
            for name, array in arrays.items():
                if shapes.get(name, array.shape[:2]) == shape:
                    columns |= _columns(gathered, name, array[(rows, *chain) if is_turned else (*chain, rows)], arrays)
                elif name in shapes or roles[name] == "distance":
                    continue
                elif array.shape == (*chains,) and roles[name] in LABELS:
                    columns[name] = np.repeat(array[*chain], len(lines))
                elif array.shape == (samples,):
                    columns[name] = array[rows]
                else:
                    gathered.leave_out(name)
            yield Frame(gathered.naming, list(columns.items()), lines, {"chain": str(chain), **declared}, True)


def _rows_of(gathered: Gathered, name: str, shape: tuple[int, ...], declared: Mapping[str, str]) -> tuple[int, ...]:
    """The axes of chains and samples, less those of a distance, a complex number or a configuration."""
    column = gathered.naming.column(name)
    if column.role in CONFIGURATIONS:
        most = gathered.placer.lattice(declared).volume * (9 if column.role == "matrices" else 3)
        return shape[: 1 if math.prod(shape[1:]) <= most else 2]
    return (shape[:-1] if has_distance(column.quantity) and not column.position and shape[1:] else shape)[:2]


def _columns(gathered: Gathered, name: str, cells: np.ndarray, arrays: Arrays) -> dict[str, np.ndarray]:
    """One chain's cells of one array. A correlator gives a column for each distance."""
    column = gathered.naming.column(name)
    by_distance = has_distance(column.quantity) and not column.position and cells.ndim > 1
    if column.role in ("value", "weight") and cells.ndim > 1 + by_distance:
        if cells.shape[1 + by_distance :] != (2,):
            raise ValueError(f"{name} must be shaped (samples) or (chains, samples), with 2 more for complex parts")
        cells = cells @ [1, 1j]
    if not by_distance:
        return {name: cells}
    if cells.shape[1] == 1:
        # Its one distance is a single value.
        return {name: cells[:, 0]}
    distances: Any = range(cells.shape[1])
    for other, array in arrays.items():
        if gathered.naming.role(other) == "distance" and (name in other or "corr" not in other):
            distances = array[()].astype(int)
    return {f"{name}({r})": own for r, own in zip(distances, cells.T, strict=True)}


def _has_samples_first(values: Any, shapes: Mapping[str, tuple[int, ...]]) -> bool:
    """Only if the `shapes` of a count or of the chains' labels show it, or if the second axis is too short."""
    first, second = values.shape[:2]
    if shapes.get("sweep") == (second,) or shapes.get("chain") == (first,):
        return False
    if shapes.get("sweep") == (first,) or shapes.get("chain") == (second,) or second < min(first, FEWEST_SAMPLES):
        return True
    # Chains are independent of their neighbours. If these are not, the first axis may be time.
    corner = values[:300, :FEWEST_SAMPLES]
    if first > second and np.var(np.diff(corner, axis=0)) < 1.7 * corner.var(axis=0).mean():
        raise ValueError("the arrays may be shaped (samples, chains); turn them, or add an array sweep for the samples")
    return False
