"""Files of arrays: .npy, .npz and HDF5, which ArviZ's NetCDF is too."""

from __future__ import annotations

import shutil
import tempfile
import zipfile
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from comparison.reading.arrays import ArraySet, Sliced, read_matrix
from comparison.reading.collected import Collected
from comparison.reading.declarations import Declared
from comparison.reading.frames import declared_by, read_columns
from reference import InputError

# ArviZ keeps the samples here. Its other groups have the prior, the warm-up and the sampler's own energy.
POSTERIOR = "posterior"


def read_npy(collected: Collected, path: Path) -> None:
    array, names = _mapped(path), collected.naming.names
    if fields := np.load(path, mmap_mode="r").dtype.names:
        read_columns(collected, names or fields, [_mapped(path, field) for field in fields], {}, ordered=True)
    elif len(names) == 1 or not names and len(array.shape) > 2 and array.shape[-2:] == (3, 3):
        ArraySet(collected, {names[0] if names else "matrices": array}, {}).read()
    elif names:
        read_matrix(collected, array, {})
    else:
        raise InputError(
            f"nothing says what this array of shape {array.shape} holds. Name its columns, as in --columns sweep "
            "polyakov energy, or the whole, as in --columns polyakov or --columns angles"
        )


def read_npz(collected: Collected, path: Path) -> None:
    with zipfile.ZipFile(path) as archive, tempfile.TemporaryDirectory() as scratch:
        arrays = {}
        for number, member in enumerate(archive.namelist()):
            # A member may be compressed, so it cannot be mapped where it lies.
            with archive.open(member) as packed, (copy := Path(scratch, f"{number}.npy")).open("wb") as file:
                shutil.copyfileobj(packed, file)
            try:
                arrays[member.removesuffix(".npy")] = _mapped(copy)
            except (ValueError, EOFError):
                collected.account.notice(f"{member} is no plain array, and was not used")
        ArraySet(collected, arrays, {}).read()


def _mapped(path: Path, field: str | None = None) -> Sliced:
    """Mapped anew for each slice, since pages that stay mapped count as our memory."""

    def whole() -> Any:
        array = np.load(path, mmap_mode="r", allow_pickle=False)
        return array if field is None else array[field]

    return Sliced(whole().shape, lambda index: np.array(whole()[index]))


def read_hdf5(collected: Collected, path: Path) -> None:
    """Each group with arrays in it is a block, and inherits its parents' attributes and single values."""
    source = collected.account.source

    def visit(group: h5py.Group, inherited: Declared, parents: list[h5py.Group]) -> None:
        collected.account.source = f"{source} {group.name}" if parents else source
        members = {name: group.get(name) for name in group}
        datasets = {name: own for name, own in members.items() if isinstance(own, h5py.Dataset) and own.size}
        groups = {name: own for name, own in members.items() if isinstance(own, h5py.Group)}
        if POSTERIOR in groups:
            groups = {POSTERIOR: groups[POSTERIOR]}
        groups = {name: own for name, own in groups.items() if own not in [*parents, group]}
        for name in [name for name in members if name not in datasets and name not in groups]:
            collected.account.notice(f"{name} was not used")
        declared = _read_datasets(collected, datasets, {**inherited, **declared_by(collected, group.attrs)})
        for member in groups.values():
            visit(member, declared, [*parents, group])

    try:
        # Without a lock, another program may have the file open.
        file = h5py.File(path, "r", locking=False)
    except OSError:
        # If this one has, the locks must match.
        file = h5py.File(path, "r")
    with file:
        visit(file, {}, [])


def _read_datasets(collected: Collected, datasets: dict[str, h5py.Dataset], inherited: Declared) -> Declared:
    """A dataset's attributes are its own. They hold for the others only where nothing else says, and none differs."""
    own = {name: declared_by(collected, dataset.attrs) for name, dataset in datasets.items()}
    stated = [pair for declared in own.values() for pair in declared.items()]
    shared = {role: one for role, one in stated if all(two.value == one.value for same, two in stated if same == role)}
    arrays = {}
    for name, dataset in datasets.items():
        if len(fields := dataset.dtype.names or ()) > 2 and dataset.ndim == 1:
            columns = [Sliced.of(dataset.fields(field)) for field in fields]
            read_columns(collected, fields, columns, {**shared, **inherited, **own[name]}, ordered=True)
        else:
            # TRIQS and ALPS mark a last axis that holds the two parts.
            is_paired = "__complex__" in dataset.attrs and dataset.shape[-1:] == (2,)
            arrays[name] = Sliced.of(dataset).paired() if is_paired else Sliced.of(dataset)
    together = ArraySet(collected, arrays, {**shared, **inherited})
    together.read(own)
    return together.declared
