"""All that was given to be judged: files of any kind, frames and dicts."""

from __future__ import annotations

import os
import zipfile
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
import pandas as pd

from comparison.reading import arrays, frames, text
from comparison.reading.blocks import TextReader
from comparison.reading.columns import Naming
from comparison.reading.histories import Chains
from comparison.reading.intake import Intake
from comparison.reading.notices import Account, Notice
from comparison.reading.places import Place, are_close
from comparison.reading.results import Entry
from reference import InputError
from reference.notation import exactly
from reference.point import COUPLINGS

# What a report can still show.
MAX_METHODS = 50
# The points of one method that are listed by name. The tables have them all.
MOST_LISTED = 12


class Submission(NamedTuple):
    """The means and the histories of each method, and the account of how they were read."""

    entries: dict[str, list[Entry]]
    chains: Chains
    notices: list[Notice]


def listed(judged: Any) -> list[Any]:
    """One source or several. A list of dicts is the rows of one table."""
    if not isinstance(judged, (list, tuple)):
        return [judged]
    rows = judged and all(isinstance(item, Mapping) and frames.is_one_row(item) for item in judged)
    return (
        [
            pd.DataFrame([{name: _boxed(value) for name, value in row.items()} for row in judged], dtype=object).fillna(
                ""
            )
        ]
        if rows
        else list(judged)
    )


def read(judged: Any, columns: Any = None, **flags: Any) -> Submission:
    """`flags` are a model, a lattice, a dimension or couplings for the rows that give none."""
    intake = Intake(Naming(columns), flags)
    account = intake.account
    for number, source in enumerate(listed(judged), 1):
        is_path = isinstance(source, (str, os.PathLike))
        account.source = name = str(source) if is_path else f"{type(source).__name__} {number}"
        before = len(intake.results.found), intake.histories.rows
        try:
            _read_file(intake, Path(source)) if is_path else _read_object(intake, source)
            if before == (len(intake.results.found), intake.histories.rows):
                reasons = [
                    notice.text
                    for notice in account.notices()
                    if notice.kind == "notice" and notice.source.startswith(name)
                ]
                raise InputError("; ".join(["it has nothing that can be judged", *reasons[-3:]]))
        except InputError as error:
            raise InputError(str(error) if name in str(error) else f"{account.source}: {error}") from None
    intake.naming.check_used()
    account.source = ""
    if flags:
        account.read(f"For all rows: {', '.join(f'{name} is {value}' for name, value in flags.items())}")
    canonical = _merger([*(found.place for found in intake.results.found), *intake.histories.places()], account)
    entries, chains = intake.results.entries(canonical), intake.histories.chains(canonical)
    account.source = ""
    methods = dict.fromkeys([*entries, *(place.method for place in chains)])
    if not methods:
        raise InputError("there is nothing to judge; give a file")
    if len(methods) > MAX_METHODS:
        raise InputError(f"{len(methods)} methods are past the limit of {MAX_METHODS}; judge them in several runs")
    for method in methods:
        _describe(
            account, method, entries.get(method, []), {at: own for at, own in chains.items() if at.method == method}
        )
    return Submission(entries, chains, account.notices())


def _read_file(intake: Intake, path: Path) -> None:
    if not _read_binary(intake, path):
        TextReader(intake).read(text.pieces(path, intake.account.notice))


def _read_binary(intake: Intake, path: Path) -> bool:
    """False if it is none of the binary kinds. They are told by their content, whatever their names."""
    start = text.first_bytes(path)
    try:
        if start.startswith(b"\x93NUMPY"):
            arrays.read_npy(intake, path)
        elif start.startswith(b"PK\x03\x04"):
            with zipfile.ZipFile(path) as archive:
                is_workbook = "xl/workbook.xml" in archive.namelist()
            _read_workbook(intake, path) if is_workbook else arrays.read_npz(intake, path)
        elif path.is_file() and h5py.is_hdf5(path):
            arrays.read_hdf5(intake, path)
        else:
            return False
    except InputError:
        raise
    except (OSError, EOFError, ValueError, TypeError, KeyError, RuntimeError, zipfile.BadZipFile) as error:
        raise InputError(
            f"it is damaged, or a workbook or archive of a kind that we cannot read ({error}); save it again"
        ) from None
    return True


def _read_workbook(intake: Intake, path: Path) -> None:
    for name, lines in frames.sheets(path):
        intake.account.source = f"{path} [{name}]"
        reader = TextReader(intake)
        try:
            reader.read(lines)
        except InputError:
            # A sheet of remarks or of a chart has no header.
            if reader.has_header:
                raise
            intake.account.notice("this sheet has no header that we know, and was not used")
    intake.account.source = str(path)


def _read_object(intake: Intake, source: Any) -> None:
    if isinstance(source, pd.DataFrame):
        frames.read_frame(intake, source)
    elif isinstance(source, Mapping) and frames.is_one_row(source):
        frames.read_frame(intake, *listed([source]))
    elif isinstance(source, Mapping):
        arrays.read_named(intake, {str(name): arrays.Sliced.of(np.asarray(own)) for name, own in source.items()}, {})
    else:
        raise InputError("give a path, a DataFrame, or a dict such as {'polyakov': value}, or a list of those")


def _boxed(value: Any) -> Any:
    return str(value) if isinstance(value, float) else value


def _merger(places: list[Place], account: Account) -> Callable[[Place], Place]:
    """Couplings that differ only as single precision prints them are one. So are names that differ only in case."""
    places = list(dict.fromkeys(places))
    values = {name: {getattr(place.point, name) for place in places} for name in COUPLINGS}
    values["step"] = {place.step for place in places}
    shortest: dict[tuple[str, float], float] = {}
    for name, own in values.items():
        groups: list[list[float]] = []
        for value in sorted(own):
            groups[-1].append(value) if groups and are_close(groups[-1][0], value) else groups.append([value])
        for group in groups:
            best = min(group, key=lambda value: len(repr(value)))
            shortest |= {(name, value): best for value in group}
            if len(group) > 1:
                account.notice(
                    f"{name} = {', '.join(map(repr, group))} differ only by rounding, and were taken as {best!r}"
                )
    spellings = {place.method.casefold(): place.method for place in reversed(places)}
    merged = {}
    for place in places:
        tau, kappa, mu = (shortest[name, getattr(place.point, name)] for name in COUPLINGS)
        point = replace(place.point, tau=tau, kappa=kappa, mu=mu)
        merged[place] = Place(spellings[place.method.casefold()], point, shortest["step", place.step])
    return merged.__getitem__


def _describe(account: Account, method: str, entries: list[Entry], chains: Chains) -> None:
    points = list(dict.fromkeys([*(entry.point for entry in entries), *(place.point for place in chains)]))
    if both := {entry.point for entry in entries} & {place.point for place in chains}:
        raise InputError(
            f"{method} has both means and a history at {min(both)}; give them different names in a column method"
        )
    for point in points[:MOST_LISTED]:
        own = [entry for entry in entries if entry.point == point]
        runs = [(place.step, chain) for place, each in chains.items() if place.point == point for chain in each]
        names = [entry.observable for entry in own] + [name.partition("(")[0] for _, chain in runs for name in chain]
        what = "every observable and diagnostic" if "slab_pq" in names or "scatter" in names else _joined(names)
        if runs:
            rows = sum(max(binned.rows for binned in chain.values()) for _, chain in runs)
            what += f", from {rows} measurements in {len(runs)} chain{'s' * (len(runs) > 1)}"
        steps = sorted({*(entry.step for entry in own), *(step for step, _ in runs)})
        sizes = f"at step {_joined(map(exactly, steps))}" if any(steps) else "with no step size"
        account.read(f"{method} at {point}: {what}, {sizes}")
        if 0 in steps and len(steps) > 1:
            account.notice(f"{method} at {point}: a value with no step is your own limit, so its steps were not used")
    if len(points) > MOST_LISTED:
        account.read(f"{method} has {len(points) - MOST_LISTED} more points, which verdicts.csv lists")


def _joined(names: Iterable[str]) -> str:
    return ", ".join(dict.fromkeys(names))
