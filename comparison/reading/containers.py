"""The frames in files of arrays: .npy, .npz and HDF5, which NetCDF is too. `arrays` decides what the axes mean.

A frame is some rows under one header, with what was declared about them.
"""

from __future__ import annotations

import tempfile
import zipfile
from collections import ChainMap
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured

from comparison.reading.arrays import VALUES, frames_of_arrays, frames_of_columns, single_values
from comparison.reading.frames import Frame
from comparison.reading.gathered import Gathered
from comparison.reading.histories import UNWRITTEN

# ArviZ keeps the samples here. Its other groups have the prior, the warm-up and the sampler's own energy.
POSTERIOR = "posterior"


class Dataset:
    """A `dataset` of HDF5, as an array that is read a slice at a time.

    Complex numbers come whole, however they were stored, and the value that marks an entry as never written
    becomes UNWRITTEN.
    """

    def __init__(self, dataset: h5py.Dataset) -> None:
        self._dataset = dataset
        # TRIQS and ALPS set this attribute if the last axis holds the real and the imaginary part.
        self._is_split = "__complex__" in dataset.attrs
        # A scalar counts as an array with one entry.
        self.shape = dataset.shape[: dataset.ndim - self._is_split] or (1,)

    def __getitem__(self, index: Any) -> np.ndarray:
        dataset = self._dataset
        values = np.atleast_1d(dataset[index if dataset.ndim else ()])
        # A NetCDF dimension with no coordinates is a dataset that was never written.
        if dataset.is_scale and not dataset.id.get_storage_size():
            return np.arange(len(dataset))[index]
        # Languages differ in what they call the two fields of a complex number.
        if values.dtype.names:
            return structured_to_unstructured(values) @ [1, 1j]
        fill = dataset.attrs.get("_FillValue", dataset.fillvalue)
        # HDF5's default fill value is 0, which may also be a measurement.
        if values.dtype.kind == "f" and fill:
            values = np.where(values == fill, np.float64(UNWRITTEN), values)
        return values @ [1, 1j] if self._is_split else values


def frames_of_npy(gathered: Gathered, path: Path) -> Iterator[Frame]:
    """The frames of the one array at this `path`. Its fields name its columns, or else the naming in `gathered`."""
    array, names = np.load(path, mmap_mode="r"), gathered.naming.names
    fields = array.dtype.names
    if fields:
        return frames_of_columns(gathered, fields, [array[field] for field in fields], {}, is_ordered=True)
    if len(names) == 1:
        return frames_of_arrays(gathered, {names[0]: array}, {})
    # The columns may lie along either axis.
    return frames_of_columns(gathered, names, array.T if array.shape[-1] == len(names) else array, {}, is_ordered=True)


def frames_of_npz(gathered: Gathered, archive: zipfile.ZipFile) -> Iterator[Frame]:
    """The frames of the arrays in an `archive`. `gathered` is told of any member that is no plain array."""
    # A member may be compressed, so it is extracted before it is mapped into memory.
    with tempfile.TemporaryDirectory() as scratch:
        arrays = {}
        for path in map(Path, archive.namelist()):
            try:
                arrays[path.stem] = np.atleast_1d(np.load(archive.extract(str(path), scratch), mmap_mode="r"))
            except ValueError:
                gathered.leave_out(path.stem)
        yield from frames_of_arrays(gathered, arrays, single_values(gathered, arrays))


def frames_of_group(gathered: Gathered, group: h5py.Group, inherited: Mapping[str, str]) -> Iterator[Frame]:
    """The frames of a group of HDF5, and of the groups within it.

    Args:
        gathered: Takes the declarations, which are the attributes and the single values.
        group: The group, or the whole file.
        inherited: The labels that its parents declare. The group's override them, and a dataset's override both.
    """
    source, declared = gathered.source, {**inherited, **gathered.declare(group.attrs)}
    arrays = {name: Dataset(item) for name, item in group.items() if isinstance(item, h5py.Dataset) and item.size}
    attributes = {name: gathered.declare(group[name].attrs) for name in arrays}
    declared |= single_values(gathered, arrays)
    # Arrays of values are read together if their attributes give the same labels. Other arrays go with each such set.
    of_values = {name: attributes[name] for name in arrays if gathered.naming.role(name) in VALUES}
    distinct = {str(labels): labels for labels in of_values.values()}
    # A group with no values still has one pass, so that its arrays are reported as not used.
    for labels in distinct.values() or [{}]:
        together = {name: arrays[name] for name in arrays if of_values.get(name, labels) == labels}
        # One dataset's attributes hold for the others where nothing else says.
        yield from frames_of_arrays(gathered, together, ChainMap(labels, declared, *attributes.values()))
    for name in [POSTERIOR] if POSTERIOR in group else group:
        if isinstance(group.get(name), h5py.Group):
            gathered.source = f"{source}/{name}"
            yield from frames_of_group(gathered, group[name], declared)
