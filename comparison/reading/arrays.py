"""Named arrays: .npy and .npz files, HDF5 files and dicts. They are read a slice at a time."""

from __future__ import annotations

import math
import shutil
import tempfile
import zipfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from comparison.reading import configurations
from comparison.reading.columns import CONFIGURATIONS, ROLES, column_for
from comparison.reading.frames import cell_of, read_columns
from comparison.reading.intake import Constants, Intake
from comparison.reading.layout import Layout
from comparison.reading.places import PLACING, Constant, Placer
from comparison.reading.text import name_of
from reference import InputError
from reference.observables import has_distance

# The numbers of a configuration file that are in memory at once.
CHUNK_NUMBERS = 2**21


class Sliced:
    """A view of an array on disk. `get` takes a tuple of indices."""

    def __init__(self, shape: tuple[int, ...], get: Callable[[tuple], Any]) -> None:
        self.shape, self._get = shape, get

    @classmethod
    def of(cls, array: Any) -> Sliced:
        return cls(tuple(array.shape), array.__getitem__)

    @classmethod
    def mapped(cls, path: Path, field: str | None = None) -> Sliced:
        """Mapped anew for each slice, since pages that stay mapped count as our memory."""

        def whole() -> Any:
            array = np.load(path, mmap_mode="r", allow_pickle=False)
            return array if field is None else array[field]

        return cls(whole().shape, lambda index: np.array(whole()[index]))

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, index: Any) -> Any:
        values = np.asarray(self._get(index if isinstance(index, tuple) else (index,)))
        # Languages differ in what they call the two fields of a complex number.
        if [name[0].lower() for name in values.dtype.names or ()] == ["r", "i"]:
            real, imaginary = (values[name] for name in values.dtype.names or ())
            return real + 1j * imaginary
        return values

    @property
    def real(self) -> Sliced:
        return Sliced(self.shape, lambda index: self[index].real)

    def at(self, axis: int, position: int) -> Sliced:
        def get(index: tuple) -> Any:
            full = (*index, *[slice(None)] * (len(self.shape) - 1 - len(index)))
            return self._get((*full[:axis], position, *full[axis:]))

        return Sliced(self.shape[:axis] + self.shape[axis + 1 :], get)


def read_npy(intake: Intake, path: Path) -> None:
    array, names = Sliced.mapped(path), intake.naming.names
    fields = np.load(path, mmap_mode="r").dtype.names
    if fields:
        read_columns(intake, names or fields, [Sliced.mapped(path, field) for field in fields], {}, ordered=True)
    elif len(names) == 1 or not names and len(array.shape) > 2 and array.shape[-2:] == (3, 3):
        read_named(intake, {names[0] if names else "matrices": array}, {})
    elif names:
        _read_matrix(intake, array, {})
    else:
        raise InputError(
            f"nothing says what this array of shape {array.shape} holds. Name its columns, as in --columns sweep "
            "polyakov energy, or the whole, as in --columns polyakov or --columns angles"
        )


def read_npz(intake: Intake, path: Path) -> None:
    with zipfile.ZipFile(path) as archive, tempfile.TemporaryDirectory() as scratch:
        arrays = {}
        for number, member in enumerate(archive.namelist()):
            # A member may be compressed, so it cannot be mapped where it lies.
            with archive.open(member) as packed, (copy := Path(scratch, f"{number}.npy")).open("wb") as file:
                shutil.copyfileobj(packed, file)
            try:
                arrays[member.removesuffix(".npy")] = Sliced.mapped(copy)
            except (ValueError, EOFError):
                intake.account.notice(f"{member} is no plain array, and was not used")
        read_named(intake, arrays, {})


def read_hdf5(intake: Intake, path: Path) -> None:
    """Each group with arrays in it is a block, and inherits its parents' attributes and single values."""
    source = intake.account.source

    def visit(group: h5py.Group, inherited: Constants, parents: list[h5py.Group]) -> None:
        intake.account.source = source + f" {group.name}" * bool(parents)
        members = {name: group.get(name) for name in group}
        datasets = {name: member for name, member in members.items() if isinstance(member, h5py.Dataset)}
        constants = _constants(intake, group.attrs, inherited)
        for name, dataset in list(datasets.items()):
            constants = _constants(intake, dataset.attrs, constants)
            if len(fields := dataset.dtype.names or ()) > 2 and dataset.ndim == 1:
                read_columns(intake, fields, [Sliced.of(dataset.fields(field)) for field in fields], constants, True)
                del datasets[name]
        constants = read_named(intake, {name: Sliced.of(dataset) for name, dataset in datasets.items()}, constants)
        for name, member in members.items():
            if isinstance(member, h5py.Group) and member not in [*parents, group]:
                visit(member, constants, [*parents, group])
            elif not isinstance(member, h5py.Dataset):
                intake.account.notice(f"{name} was not used")

    with h5py.File(path, "r", locking=False) as file:
        visit(file, {}, [])


def read_named(intake: Intake, arrays: Mapping[str, Sliced], inherited: Constants) -> Constants:
    """Returns the constants, with those that are single values among the arrays."""
    meant = {name: name_of(intake.naming(name)) for name in arrays}
    single = {
        name: array[()]
        for name, array in arrays.items()
        if math.prod(array.shape) == 1
        and not column_for(meant[name]).quantity
        and ROLES.get(meant[name]) != "sweep"
        or ROLES.get(meant[name]) == "lattice"
        and len(array.shape) == 1
        and len(array) <= 4
        and not any(other.shape[:1] == array.shape for other in arrays.values() if other is not array)
    }
    constants = _constants(intake, single, inherited)
    arrays = {name: array for name, array in arrays.items() if name not in single}
    whole = [name for name in arrays if meant[name] in CONFIGURATIONS]
    values = whole[:1] or [name for name in arrays if column_for(meant[name]).role == "value"]
    if not values and len(arrays) == 1 and intake.naming.names:
        _read_matrix(intake, next(iter(arrays.values())), constants)
    elif not values:
        _leave_out(intake, list(arrays))
    elif whole:
        _read_configurations(intake, CONFIGURATIONS[meant[whole[0]]], whole[0], arrays, meant, constants)
    else:
        _read_values(intake, values, arrays, meant, constants)
    return constants


def _constants(intake: Intake, values: Mapping[str, Any], inherited: Constants) -> Constants:
    constants = dict(inherited)
    for name, value in values.items():
        role = ROLES.get(name_of(intake.naming(name)))
        if role in (*PLACING, "observable"):
            array = np.asarray(value)
            constants[role] = Constant(str(cell_of(array.ravel()[0] if array.size == 1 else array)), 0)
        else:
            _leave_out(intake, [name])
    return constants


def _leave_out(intake: Intake, names: list[str]) -> None:
    if names:
        intake.account.notice(f"{', '.join(names)}: not used; --columns OLD=NEW can rename one")


def _read_matrix(intake: Intake, array: Sliced, constants: Constants) -> None:
    names = intake.naming.names
    if len(array.shape) != 2 or len(names) not in array.shape:
        raise InputError(f"--columns names {len(names)} columns, but the array is shaped {array.shape}")
    axis = int(array.shape[1] == len(names))
    columns = [array.at(axis, at) for at in range(len(names))]
    # In a complex array the count and the couplings are complex too.
    real = [own if column_for(name).quantity else own.real for name, own in zip(names, columns, strict=True)]
    read_columns(intake, names, real, constants, ordered=True)


def _by_chain(
    intake: Intake, lead: tuple[int, ...], arrays: Mapping[str, Sliced], meant: Mapping[str, str], constants: Constants
) -> list[tuple[dict[str, Sliced], Constants]]:
    """Each chain's own arrays and constants. `lead` is (samples,), or the chains and the samples in either order."""
    if len(lead) == 1:
        return [(dict(arrays), constants)]
    counts = [array.shape for name, array in arrays.items() if ROLES.get(meant[name]) == "sweep"]
    axis = int(counts[0] == lead[:1] != lead[1:]) if counts and len(counts[0]) == 1 else int(lead[0] > lead[1])
    intake.account.read(f"{lead[axis]} chains of {lead[1 - axis]} samples, in arrays that start with the shape {lead}")
    chains: list[tuple[dict[str, Sliced], Constants]] = []
    for chain in range(lead[axis]):
        own, labels = {}, {"chain": Constant(str(chain), 0, used=True)}
        for name, array in arrays.items():
            role = ROLES.get(meant[name])
            if array.shape[:2] == lead:
                own[name] = array.at(axis, chain)
            elif role in PLACING and array.shape == (lead[axis],):
                labels |= {} if role == "chain" else {role: Constant(str(cell_of(array[chain][()])), 0, used=True)}
            else:
                own[name] = array
        chains.append((own, {**constants, **labels}))
    return chains


def _read_values(
    intake: Intake, values: list[str], arrays: Mapping[str, Sliced], meant: Mapping[str, str], constants: Constants
) -> None:
    def by_distance(name: str) -> bool:
        quantity = column_for(meant[name]).quantity
        return bool(
            quantity and has_distance(quantity.name) and quantity.position is None and len(arrays[name].shape) > 1
        )

    leads = {name: arrays[name].shape[: -1 if by_distance(name) else None] for name in values}
    for lead in dict.fromkeys(leads.values()):
        own = {name: array for name, array in arrays.items() if leads.get(name, lead) == lead}
        if len(lead) > 2:
            raise InputError(f"{values[0]} is shaped {lead}, but must be shaped (samples) or (chains, samples)")
        if not lead:
            own, lead = {name: Sliced.of(array[()][None]) for name, array in own.items()}, (1,)
        for chain, labelled in _by_chain(intake, lead, own, meant, constants):
            length = len(chain[next(name for name in values if leads[name] in (lead, ()))])
            columns: dict[str, Sliced] = {}
            for name, array in chain.items():
                if array.shape == (length,):
                    columns[name] = array
                elif (
                    len(array.shape) == 2
                    and len(array) == length
                    and column_for(meant[name]).quantity
                    and by_distance(name)
                ):
                    columns |= {f"{meant[name]}({r})": array.at(1, r) for r in range(array.shape[1])}
                elif ROLES.get(meant[name]) in PLACING:
                    raise InputError(f"{name} is shaped {array.shape}; give one value, or one for each chain or sample")
                else:
                    _leave_out(intake, [name])
            read_columns(intake, list(columns), list(columns.values()), labelled, ordered=True)


def _read_configurations(
    intake: Intake, kind: str, name: str, arrays: Mapping[str, Sliced], meant: Mapping[str, str], constants: Constants
) -> None:
    placer = Placer(Layout([], intake.naming), intake.flags, intake.account)
    shape = arrays[name].shape
    try:
        first = {
            ROLES[meant[other]]: str(cell_of(array[:1].ravel()[0]))
            for other, array in arrays.items()
            if ROLES.get(meant[other]) in PLACING
        }
        axes, own_axis_last = configurations.sample_axes(kind, shape, placer(first, constants).point.lattice)
        order = "(sites, 3, 3)" if kind == "matrices" else "(sites, angles)" if own_axis_last else "(angles, sites)"
        intake.account.read(f"{name} as configurations, each of {kind} shaped {order}, with the sites in C order")
        for chain, labelled in _by_chain(intake, shape[:axes], arrays, meant, constants):
            array, cells = chain.pop(name), {}
            counts = next((chain.pop(other)[:] for other in list(chain) if ROLES.get(meant[other]) == "sweep"), None)
            for other in [other for other in chain if ROLES.get(meant[other]) in PLACING]:
                if len(distinct := np.unique(chain.pop(other)[:])) > 1:
                    raise InputError(f"{other} changes along the configurations; put each chain in a group of its own")
                cells[ROLES[meant[other]]] = str(cell_of(distinct[0]))
            _leave_out(intake, list(chain))
            counts = np.arange(len(array)) if counts is None or counts.shape != (len(array),) else counts
            place, label = placer(cells, labelled), labelled["chain"].value if "chain" in labelled else ""
            size = max(1, CHUNK_NUMBERS // math.prod(array.shape[1:]))
            for start in range(0, len(array), size):
                loops = configurations.loops_from(kind, array[start : start + size], own_axis_last)
                intake.add_loops(place, label, counts[start : start + size], loops, np.zeros(len(loops), int))
    except ValueError as error:
        raise InputError(str(error)) from None
