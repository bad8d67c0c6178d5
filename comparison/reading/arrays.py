"""Named arrays, which are read a slice at a time: which are single values, and which axes are chains and samples."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from comparison.reading import configurations
from comparison.reading.collected import Collected
from comparison.reading.columns import CONFIGURATIONS, PLACING, WEIGHTS, Column, column_for
from comparison.reading.declarations import Declared, Stated
from comparison.reading.frames import cell_of, declared_by, read_columns
from comparison.reading.layout import Layout
from comparison.reading.notices import at_line
from comparison.reading.places import Placer
from comparison.reading.text import name_of
from reference import InputError
from reference.observables import has_distance

# An axis shorter than this is not the samples' if the other is longer. A corner of this size shows which is time.
FEWEST_SAMPLES, CORNER = 30, 300


class Sliced:
    """A view of an array on disk. `get` takes a tuple of indices."""

    def __init__(self, shape: tuple[int, ...], get: Callable[[tuple], Any]) -> None:
        self.shape, self._get = shape, get

    @classmethod
    def of(cls, array: Any) -> Sliced:
        return cls(tuple(array.shape), array.__getitem__)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, index: Any) -> Any:
        values = np.asarray(self._get(index if isinstance(index, tuple) else (index,)))
        # Languages differ in what they call the two fields of a complex number.
        if [name[0].lower() for name in values.dtype.names or ()] == ["r", "i"]:
            real, imaginary = (values[name] for name in values.dtype.names or ())
            return real + 1j * imaginary
        return values

    def map(self, function: Callable[[Any], Any], shape: tuple[int, ...] | None = None) -> Sliced:
        return Sliced(self.shape if shape is None else shape, lambda index: function(self[index]))

    def paired(self) -> Sliced:
        """With a last axis of two as the real and the imaginary part."""
        return self.map(lambda values: values[..., 0] + 1j * values[..., 1], self.shape[:-1])

    def at(self, axis: int, position: int) -> Sliced:
        def get(index: tuple) -> Any:
            full = (*index, *[slice(None)] * (len(self.shape) - 1 - len(index)))
            return self._get((*full[:axis], position, *full[axis:]))

        return Sliced(self.shape[:axis] + self.shape[axis + 1 :], get)


def read_matrix(collected: Collected, array: Sliced, declared: Declared) -> None:
    """One array, whose columns `--columns` names."""
    names = collected.naming.names
    if len(array.shape) != 2 or len(names) not in array.shape:
        raise InputError(f"--columns names {len(names)} columns, but the array is shaped {array.shape}")
    columns = [array.at(int(array.shape[1] == len(names)), at) for at in range(len(names))]
    # In a complex array the count and the couplings are complex too.
    real = [own if column_for(name).quantity else own.map(np.real) for name, own in zip(names, columns, strict=True)]
    read_columns(collected, names, real, declared, ordered=True)


class ArraySet:
    """Arrays that belong together. `declared` has what was inherited, and what the single values among them give."""

    def __init__(self, collected: Collected, arrays: Mapping[str, Sliced], inherited: Declared) -> None:
        self.collected, self.meant = collected, {name: name_of(collected.naming(name)) for name in arrays}
        self.columns = {name: column_for(meant) for name, meant in self.meant.items()}
        collected.leave_out([name for name, array in arrays.items() if not all(array.shape)])
        single = {name: array[()] for name, array in arrays.items() if self._is_single(name, arrays)}
        self.declared = {**inherited, **declared_by(collected, single)}
        self.arrays = {name: array for name, array in arrays.items() if name not in single and all(array.shape)}
        self.whole = [name for name in self.arrays if self.meant[name] in CONFIGURATIONS][:1]
        self.values = self.whole or [name for name in self.arrays if self.columns[name].gives_values]

    def _is_single(self, name: str, arrays: Mapping[str, Sliced]) -> bool:
        shape, column = arrays[name].shape, self.columns[name]
        if column.role == "lattice" and len(shape) == 1 and 1 < shape[0] <= 4:
            return not any(array.shape[:1] == shape for other, array in arrays.items() if other != name)
        return math.prod(shape) == 1 and column.role != "sweep" and (not column.quantity or _is_weight(column))

    def read(self, attributes: Mapping[str, Declared] | None = None) -> None:
        """`attributes` has what holds for single arrays."""
        declared = {name: {**self.declared, **(attributes or {}).get(name, {})} for name in self.values}
        if self.whole:
            with at_line(0):
                self._read_configurations(self.whole[0], declared[self.whole[0]])
        elif self.values:
            self._read_values(declared)
        elif len(self.arrays) == 1 and self.collected.naming.names:
            read_matrix(self.collected, next(iter(self.arrays.values())), self.declared)
        else:
            self.collected.leave_out(list(self.arrays))

    def _has_distances(self, name: str) -> bool:
        own = self.columns[name].quantity
        return bool(own and has_distance(own.name) and own.position is None and len(self.arrays[name].shape) > 1)

    def _read_values(self, declared: Mapping[str, Declared]) -> None:
        """Values are measured together if they have the same leading axes, and the same is declared of them."""
        for name, array in self.arrays.items():
            if self.columns[name].quantity and array.shape[2 + self._has_distances(name) :] == (2,):
                self.arrays[name] = array.paired()
        together = defaultdict(list)
        for name in self.values:
            lead = self.arrays[name].shape[: -1 if self._has_distances(name) else None]
            together[lead, frozenset((role, own.value) for role, own in declared[name].items())].append(name)
        for (lead, _), names in together.items():
            arrays = {name: array for name, array in self.arrays.items() if name in names or name not in self.values}
            if len(lead) > 2:
                raise InputError(f"{names[0]} is shaped {lead}, but must be shaped (samples) or (chains, samples)")
            if not lead:
                arrays, lead = {name: Sliced.of(array[()][None]) for name, array in arrays.items()}, (1,)
            for chain, labels in self._by_chain(lead, arrays, names[0]):
                self._read_chain(chain, len(chain[names[0]]), {**declared[names[0]], **labels})

    def _read_configurations(self, name: str, declared: Declared) -> None:
        kind, shape = CONFIGURATIONS[self.meant[name]], self.arrays[name].shape
        first = {own.role: str(cell_of(self.arrays[other][:1].ravel()[0])) for other, own in self._placing().items()}
        no_columns = Layout([], [], self.collected.naming, True)
        point = Placer(self.collected, no_columns, first | {"step": ""}, declared).place().point
        axes, own_axis_last = configurations.sample_axes(kind, shape, point)
        order = "(sites, 3, 3)" if kind == "matrices" else "(sites, angles)" if own_axis_last else "(angles, sites)"
        self.collected.account.read(f"{name} as configurations of {kind} shaped {order}, with the sites in C order")
        others = [own for own in self.arrays if self.columns[own].quantity and not _is_weight(self.columns[own])]
        self.collected.leave_out(others)
        arrays = {own: array for own, array in self.arrays.items() if own not in others}
        convert = partial(configurations.loops_from, kind, own_axis_last=own_axis_last)
        for chain, labels in self._by_chain(shape[:axes], arrays, name):
            array = chain.pop(name)
            loops = array.map(convert, (len(array), 2, point.lattice.volume))
            self._read_chain(chain, len(array), {**declared, **labels}, loops)

    def _placing(self) -> dict[str, Column]:
        return {name: self.columns[name] for name in self.arrays if self.columns[name].role in PLACING}

    def _read_chain(self, chain: Mapping[str, Sliced], length: int, declared: Declared, loops: Any = None) -> None:
        columns, guess = dict[str, Sliced](), ""
        for name, array in chain.items():
            if array.shape == (length,):
                columns[name] = array
            elif array.shape[:-1] == (length,) and self._has_distances(name):
                columns |= {f"{self.meant[name]}({r})": array.at(1, r) for r in range(array.shape[1])}
            elif self.columns[name].role in (*PLACING, "chain"):
                raise InputError(f"{name} is shaped {array.shape}; give one value, or one for each chain or sample")
            elif _is_weight(self.columns[name]):
                guess = f"{name} has another shape than the values; reshape it, or give --columns {name}=ignore"
            else:
                self.collected.leave_out([name])
        read_columns(self.collected, list(columns), list(columns.values()), declared, True, loops, guess)

    def _by_chain(self, lead: tuple[int, ...], arrays: Mapping[str, Sliced], first: str) -> list[tuple[dict, Declared]]:
        """Each chain's own arrays and values. `lead` is (samples,), or the chains and the samples in either order."""
        if len(lead) == 1:
            return [(dict(arrays), {})]
        axis = self._axis_of_chains(lead, arrays, first)
        self.collected.account.read(f"{lead[axis]} chains of {lead[1 - axis]} samples, in arrays shaped {lead}")
        chains: list[tuple[dict, Declared]] = []
        for chain in range(lead[axis]):
            own, labels = {}, {"chain": Stated(str(chain), used=True)}
            for name, array in arrays.items():
                role = self.columns[name].role
                if array.shape[:2] == lead:
                    own[name] = array.at(axis, chain)
                elif role in PLACING and array.shape == (lead[axis],):
                    labels[role] = Stated(str(cell_of(array[chain][()])), used=True)
                elif role != "chain":
                    own[name] = array
            chains.append((own, labels))
        return chains

    def _axis_of_chains(self, lead: tuple[int, ...], arrays: Mapping[str, Sliced], first: str) -> int:
        """The first, unless another array's length or the correlation of neighbouring values shows otherwise."""
        for role, is_of_chains in (("sweep", False), ("chain", True)):
            lengths = [array.shape for name, array in arrays.items() if self.columns[name].role == role]
            if lead[0] != lead[1] and lengths and lengths[0] in (lead[:1], lead[1:]):
                return int((lengths[0] == lead[1:]) == is_of_chains)
        if lead[0] <= lead[1]:
            return 0
        if lead[1] < FEWEST_SAMPLES:
            return 1
        corner = np.real(arrays[first][(slice(CORNER), slice(CORNER), *[0] * (len(arrays[first].shape) - 2))]) + 0.0
        down, across = (np.nanmean(np.diff(corner, axis=axis) ** 2) for axis in (0, 1))
        # Each of these means has a relative error of about √(3/n).
        return int(down < across * (1 - 6 / math.sqrt(corner.size)))


def _is_weight(column: Column) -> bool:
    return bool(column.quantity and column.quantity.name in WEIGHTS)
