"""Files of arrays: .npy, .npz and HDF5, which NetCDF is too."""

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
    """One of HDF5, with complex numbers whole, and with NetCDF's mark wherever it has its fill value."""

    def __init__(self, dataset: h5py.Dataset) -> None:
        # TRIQS and ALPS mark a last axis that holds the two parts.
        self._dataset, self.shape = dataset, dataset.shape[: dataset.ndim - ("__complex__" in dataset.attrs)] or (1,)

    def __getitem__(self, index: Any) -> np.ndarray:
        dataset = self._dataset
        values = np.atleast_1d(dataset[index if dataset.ndim else ()])
        # A NetCDF dimension with no coordinates is a dataset that was never written.
        if dataset.is_scale and not dataset.id.get_storage_size():
            return np.arange(len(dataset))[index]
        # Languages differ in what they call the two fields of a complex number.
        if values.dtype.names:
            return structured_to_unstructured(values) @ [1, 1j]
        if values.dtype.kind == "f" and (fill := dataset.attrs.get("_FillValue", dataset.fillvalue)):
            values = np.where(values == fill, np.float64(UNWRITTEN), values)
        return values @ [1, 1j] if "__complex__" in dataset.attrs else values


def frames_of_npy(gathered: Gathered, path: Path) -> Iterator[Frame]:
    array, names = np.load(path, mmap_mode="r"), gathered.naming.names
    if fields := array.dtype.names:
        return frames_of_columns(gathered, fields, [array[field] for field in fields], {}, True)
    if len(names) == 1:
        return frames_of_arrays(gathered, {names[0]: array}, {})
    return frames_of_columns(gathered, names, array.T if array.shape[-1] == len(names) else array, {}, True)


def frames_of_npz(gathered: Gathered, archive: zipfile.ZipFile) -> Iterator[Frame]:
    # A member may be compressed, so it cannot be mapped where it lies.
    with tempfile.TemporaryDirectory() as scratch:
        arrays = {}
        for path in map(Path, archive.namelist()):
            try:
                arrays[path.stem] = np.atleast_1d(np.load(archive.extract(str(path), scratch), mmap_mode="r"))
            except ValueError:
                gathered.leave_out(path.stem)
        yield from frames_of_arrays(gathered, arrays, single_values(gathered, arrays))


def frames_of_group(gathered: Gathered, group: h5py.Group, inherited: Mapping[str, str]) -> Iterator[Frame]:
    """A group inherits its parents' attributes and single values. A dataset's own attributes come first."""
    source, declared = gathered.source, {**inherited, **gathered.declare(group.attrs)}
    arrays = {name: Dataset(member) for name, member in group.items() if getattr(member, "size", 0)}
    own = {name: gathered.declare(group[name].attrs) for name in arrays}
    declared |= single_values(gathered, arrays)
    of_values = {name: own[name] for name in arrays if gathered.naming.role(name) in VALUES}
    for labels in {str(labels): labels for labels in of_values.values()}.values() or [{}]:
        together = {name: arrays[name] for name in arrays if of_values.get(name, labels) == labels}
        # One dataset's attributes hold for the others where nothing else says.
        yield from frames_of_arrays(gathered, together, ChainMap(labels, declared, *own.values()))
    for name in [POSTERIOR] if POSTERIOR in group else group:
        if isinstance(group.get(name), h5py.Group):
            gathered.source = f"{source}/{name}"
            yield from frames_of_group(gathered, group[name], declared)
