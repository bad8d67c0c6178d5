"""All that was given to be judged: files of any kind, frames and dicts."""

from __future__ import annotations

import itertools
import os
import zipfile
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
import pandas as pd

from comparison.reading import containers, frames, pyerrors_json, repeats, resamples, text
from comparison.reading.arrays import ArraySet, Sliced
from comparison.reading.chains import Chains, assembled
from comparison.reading.collected import Collected
from comparison.reading.columns import Naming
from comparison.reading.lines import TextReader
from comparison.reading.notices import Account, Guess, Notice, Place
from comparison.reading.places import are_close
from comparison.reading.repeats import Entry
from comparison.reading.workbooks import read_workbook
from reference import InputError, Model, Point
from reference.notation import exactly
from reference.point import COUPLINGS
from reference.weighted import MODULUS, OF_THE_WEIGHT

# What a report can still show.
MAX_METHODS = 50
# The points of one method that are listed by name. The tables have them all.
MOST_LISTED = 12


class Submission(NamedTuple):
    """Each method's means, histories, guesses and CPU times, and the account of how they were read.

    No column names the methods in `unnamed`, though a comment may.
    """

    entries: dict[str, list[Entry]]
    chains: Chains
    notices: list[Notice]
    guesses: Mapping[str, Iterable[tuple[Point, Guess]]]
    unnamed: set[str]
    methods: list[str]
    cpu_seconds: Mapping[str, Mapping[Point, float]]


# A history may hold infinities, which its status reports.
@np.errstate(all="ignore")
def read(
    judged: Any,
    columns: Any = None,
    models: Mapping[str, Model] | None = None,
    near: Iterable[Point] = (),
    **flags: Any,
) -> Submission:
    """`flags` are a model, a lattice, a dimension, couplings or a kind of resamples, for the rows that give none.

    A coupling that differs only by rounding from one of the points in `near` is taken for it.
    """
    collected = Collected(Naming(columns), flags, models or {})
    account = collected.account
    for number, source in enumerate(_listed(judged), 1):
        _read_source(collected, source, number)
    collected.naming.check_used()
    account.source = ""
    if flags:
        account.read(f"For all rows: {', '.join(f'{name} is {value}' for name, value in flags.items())}")
    places = [*(row.place for row in collected.reported), *(key[0] for key in collected.streams.found)]
    canonical = _merger([*places, *(Place("", point, 0) for point in near)], account)
    chains: Chains = defaultdict(list)
    for place, by_origin in assembled(collected.streams, canonical).items():
        for (origin, *_), chain in by_origin.items():
            account.source = origin.source
            if not origin.resamples:
                resamples.suspect(place, chain, origin.source in collected.may_be_resampled, account)
            if origin.resamples in ("", "none"):
                chains[place].append(chain)
            else:
                collected.reported += resamples.reported(place, origin, chain, account)
    entries, guesses = repeats.entries(collected.reported, canonical, account), defaultdict[str, dict](dict)
    for place, own in account.guesses.items():
        guesses[place.method] |= dict.fromkeys((canonical(place).point, guess) for guess in own)
    account.source = ""
    methods = dict.fromkeys([*entries, *(place.method for place in chains)])
    if not methods:
        raise InputError("there is nothing to judge; give a file")
    if len(methods) > MAX_METHODS:
        raise InputError(f"{len(methods)} methods are past the limit of {MAX_METHODS}; judge them in several runs")
    for name in methods:
        _describe(account, name, entries.get(name, []), {at: own for at, own in chains.items() if at.method == name})
    seconds = collected.timings.totals(canonical)
    return Submission(entries, chains, account.notices(), guesses, collected.unnamed, list(methods), seconds)


def _listed(judged: Any) -> list[Any]:
    """One source or several. A list of dicts is the rows of one table."""
    listed = list(judged) if isinstance(judged, (list, tuple)) else [judged]
    are_rows = listed and all(_is_row(item) for item in listed)
    return [frames.frame_of(listed)] if are_rows else listed


def _is_row(source: Any) -> bool:
    return isinstance(source, Mapping) and not hasattr(source, containers.POSTERIOR) and frames.is_one_row(source)


def _read_source(collected: Collected, source: Any, number: int) -> None:
    account, is_path = collected.account, isinstance(source, (str, os.PathLike))
    account.source = name = str(source) if is_path else f"{type(source).__name__} {number}"
    before = len(collected.reported), collected.streams.rows
    try:
        _read_file(collected, Path(source)) if is_path else _read_object(collected, source)
        if before == (len(collected.reported), collected.streams.rows):
            reasons = [own.text for own in account.notices() if own.kind == "notice" and own.source.startswith(name)]
            raise InputError("; ".join(["it has nothing that can be judged", *reasons[-3:]]))
    except InputError as error:
        raise InputError(str(error) if name in str(error) else f"{account.source}: {error}") from None


def _read_file(collected: Collected, path: Path) -> None:
    """Its kind is told by its content, whatever its name."""
    start = text.first_bytes(path)
    try:
        if start.startswith(b"\x93NUMPY"):
            return containers.read_npy(collected, path)
        if start.startswith(b"PK\x03\x04"):
            with zipfile.ZipFile(path) as archive:
                is_workbook = "xl/workbook.xml" in archive.namelist()
            return read_workbook(collected, path) if is_workbook else containers.read_npz(collected, path)
        if path.is_file() and h5py.is_hdf5(path):
            return containers.read_hdf5(collected, path)
    except InputError:
        raise
    except (OSError, EOFError, ValueError, TypeError, KeyError, RuntimeError, zipfile.BadZipFile) as error:
        problem = f"it is damaged, or a workbook or archive that we cannot read ({error})"
        raise InputError(f"{problem}; save it again") from None
    pieces = text.pieces(path, collected.account.notice)
    pieces = itertools.chain([first := next(pieces, "")], pieces)
    if pyerrors_json.STARTS_AS_JSON.match(first):
        return pyerrors_json.read_json(collected, pieces)
    TextReader(collected).read(pieces)


def _read_object(collected: Collected, source: Any) -> None:
    if isinstance(source, pd.DataFrame) or _is_row(source):
        frames.read_frame(collected, _listed(source)[0], {})
    elif hasattr(source, containers.POSTERIOR):
        arrays = {str(name): _array(name, own) for name, own in source.posterior.variables.items()}
        ArraySet(collected, arrays, frames.declared_by(collected, {**source.attrs, **source.posterior.attrs})).read()
    elif isinstance(source, Mapping):
        ArraySet(collected, {str(name): _array(name, own) for name, own in source.items()}, {}).read()
    else:
        raise InputError("give a path, a DataFrame, or a dict such as {'polyakov': value}, or a list of those")


def _array(name: Any, given: Any) -> Sliced:
    if np.ma.is_masked(given):
        raise InputError(f"{name} has masked values; leave those rows out")
    try:
        return Sliced.of(np.asarray(given))
    except ValueError:
        raise InputError(f"{name} is no array; give chains of unequal length as a list with a dict for each") from None


def _merger(listed: list[Place], account: Account) -> Callable[[Place], Place]:
    """Couplings and steps that differ only as single precision prints them are one."""
    places = list({id(place): place for place in listed}.values())
    values = {name: {getattr(place.point, name) for place in places} for name in COUPLINGS}
    shortest: dict[tuple[str, float], float] = {}
    for name, own in (values | {"step": {place.step for place in places}}).items():
        groups: list[list[float]] = []
        for value in sorted(own):
            groups[-1].append(value) if groups and are_close(groups[-1][0], value) else groups.append([value])
        for group in filter(lambda group: len(group) > 1, groups):
            best = min(group, key=lambda value: len(repr(value)))
            shortest |= {(name, value): best for value in group}
            listing = ", ".join(map(repr, group))
            account.notice(f"{name} = {listing} differ only by rounding, and were taken as {best!r}")

    def canonical(place: Place) -> Place:
        tau, kappa, mu = (shortest.get((name, value := getattr(place.point, name)), value) for name in COUPLINGS)
        point = replace(place.point, tau=tau, kappa=kappa, mu=mu)
        return Place(place.method, point, shortest.get(("step", place.step), place.step))

    return cache(canonical) if shortest else lambda place: place


def _describe(account: Account, method: str, entries: list[Entry], chains: Chains) -> None:
    by_point = defaultdict(list)
    for entry in entries:
        by_point[entry[:4], entry.model].append(entry)
    means = {own[0].point: own for own in by_point.values()}
    if both := means.keys() & {place.point for place in chains}:
        advice = "give them different names in a column method"
        raise InputError(f"{method} has both means and a history at {min(both)}; {advice}")
    points = list(dict.fromkeys([*means, *(place.point for place in chains)]))
    for point in points[:MOST_LISTED]:
        own = means.get(point, [])
        runs = [(place.step, chain) for place, each in chains.items() if place.point == point for chain in each]
        names = [entry.observable for entry in own] + [name.partition("(")[0] for _, chain in runs for name in chain]
        what = _joined(name for name in names if name not in OF_THE_WEIGHT)
        what = "every observable and diagnostic" if "slab_pq" in names or "scatter" in names else what
        if runs:
            rows = sum(max(binned.rows for binned in chain.values()) for _, chain in runs)
            weighted = "weighted " if MODULUS in names else ""
            what += f", from {rows} {weighted}measurements in {len(runs)} chain{'s' if len(runs) > 1 else ''}"
        steps = sorted({*(entry.step for entry in own), *(step for step, _ in runs)})
        sizes = f"at step {_joined(map(exactly, steps))}" if any(steps) else "with no step size"
        account.read(f"{method} at {point}: {what}, {sizes}")
        if 0 in steps and len(steps) > 1:
            account.notice(f"{method} at {point}: a value with no step is your own limit, so its steps were not used")
    if len(points) > MOST_LISTED:
        account.read(f"{method} has {len(points) - MOST_LISTED} more points, which verdicts.csv lists")


def _joined(names: Iterable[str]) -> str:
    return ", ".join(dict.fromkeys(names))
