"""The rows of a history, a frame at a time: which chain each belongs to, what it measures, and what it weighs.

A row's count says where it comes in its chain. It is the entry of a column such as `sweep`, or else the row's line.

A frame is some rows under one header, with what was declared about them. A role is what a column's name means, and
`columns` lists them. A row's labels are its texts by role, as in {"mu": "0.5", "chain": "2"}. They give its place,
which is a method, a point and a step size.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from comparison.reading import configurations, numerals
from comparison.reading.chains import VARYING
from comparison.reading.columns import CONFIGURATIONS, LABELS, OF_HISTORIES, RESAMPLES, Column
from comparison.reading.configurations import SITE
from comparison.reading.frames import COUNT, Frame
from comparison.reading.gathered import Gathered
from comparison.reading.notices import at_line
from comparison.reading.places import Place
from comparison.reading.streams import Origin
from comparison.reading.text import folded
from reference import weighted
from reference.observables import moments_of

# A step with more values than this at one point is adaptive.
MOST_STEPS = 24
# So is one that changes again within fewer rows than this.
SHORTEST_RUN = 8
# What NetCDF holds where nothing was written.
UNWRITTEN = 9.969209968386869e36
STEP = Column("step")
MEASURED_ROLES = ("value", *CONFIGURATIONS)

Numbers = dict[Column, np.ndarray]


def add_history(gathered: Gathered, frame: Frame) -> None:
    """Add the rows of this `frame` to the streams of `gathered`, a chain at a time."""
    numbers: Numbers = {}
    for column, cells in frame.having("value", "step", *OF_HISTORIES).items():
        # The columns of a real and an imaginary part are added up as one.
        whole = column._replace(imaginary=False)
        numbers[whole] = numbers.get(whole, 0) + _numbers(cells, column, frame.lines) * (1j if column.imaginary else 1)
    counts = numbers.setdefault(COUNT, frame.lines)
    # Rows with no column of steps get the step 0.
    steps = numbers.setdefault(STEP, 0 * frame.lines)

    # A fixed step tells chains apart, as any label does. An adaptive step changes along one chain.
    chains = _groups(frame, LABELS.keys() - {"step"})
    # Steps of 0 mean that none is given, and `Placer` refuses those of 1 or more.
    if 0 < steps.max() < 1:
        gathered.is_adaptive |= any(_is_adaptive(steps[rows], counts[rows]) for rows in chains)
    if steps.any() and not gathered.is_adaptive:
        chains = _groups(frame, LABELS)

    for rows in chains:
        is_written = _is_written([numbers[column][rows] for column in numbers if column.role in MEASURED_ROLES])
        if not is_written.all():
            gathered.notice("some rows are the unfilled end of an array, and were left out")
        if is_written.any():
            chain = {column: array[rows[is_written]] for column, array in numbers.items()}
            with at_line(frame.lines[rows[0]]):
                _add_chain(gathered, frame, frame.labels(rows[0]), chain)


def _add_chain(gathered: Gathered, frame: Frame, labels: dict[str, str], numbers: Numbers) -> None:
    """Add the rows of one chain. The columns that are no measurements are taken out of `numbers` one by one."""
    names, place = set(frame.names), gathered.place(labels)
    # The kind of resamples is from --resamples, or else from a column called jackknife or bootstrap, or from a label.
    # `min` only picks a member of the set, which seldom has two.
    kind = min(names.intersection(RESAMPLES), default=labels.get("resamples", "").lower())
    origin = Origin(gathered.source, folded(labels.get("chain", "")), gathered.placer.flags.get("resamples", kind))
    if place.point.model.is_gauge and any(map(configurations.holds_sites, numbers)):
        raise ValueError("we read no configurations of a gauge theory; give measurements, such as a column plaquette")
    if SITE in numbers:
        numbers = configurations.by_site(gathered.unfinished[place, origin], numbers, place.point.lattice.volume)
    counts, steps = numbers.pop(COUNT).real, numbers.pop(STEP).real
    if not np.diff(counts).all():
        gathered.guess("several rows have one count; give --columns NAME=chain, or add a column that numbers the rows")

    factors = {column.quantity: numbers.pop(column) for column in list(numbers) if column.role == "weight"}
    if gathered.is_adaptive:
        place = place._replace(step=VARYING)
        # A row stands for as much Langevin time as its step, unless the rows were taken at equal times.
        if not _is_even_in_time(gathered, names, np.diff(counts)):
            factors["step"] = steps
    readings = _readings(gathered, place, factors)
    for rows, measured in _measurements(gathered, place, labels, numbers, weighted.is_complex(readings[place])):
        for reading, log_weights in readings.items():
            # Rows with no weights have a single 0 for ln w, which has no axis.
            laid_out = weighted.rows(measured, log_weights[rows]) if log_weights.ndim else measured
            gathered.streams.add(reading, origin, counts[rows], steps[rows], laid_out)


def _measurements(
    gathered: Gathered, place: Place, labels: dict[str, str], numbers: Numbers, has_phase: bool
) -> Iterable[tuple[slice, dict[str, np.ndarray]]]:
    """Batches of rows with what they measure. Configurations give every observable, and replace any that are given."""
    point = place.point
    of_sites = {column: numbers[column] for column in numbers if configurations.holds_sites(column)}
    if of_sites:
        yield from configurations.measured(point, of_sites, has_phase)
        return
    measured = {}
    for column, array in numbers.items():
        key = gathered.key(column, labels, point, {*point.model.observables, *moments_of(point.model)})
        if key:
            measured[str(key)] = array
            # Re⟨wO⟩ needs Im O if w is complex. A real action at real couplings is exempt.
            if has_phase and np.isrealobj(array) and (point.is_complex or not point.is_real):
                gathered.guess("the weight is complex, but an observable is real; add its imaginary part, even if zero")
    if measured:
        yield slice(None), measured


def _readings(gathered: Gathered, place: Place, factors: dict[str, np.ndarray]) -> dict[Place, Any]:
    """ln w of each row, for each way to read the weight. It is a single 0 if the weight has no factors.

    A column `phase` or `sign` may be just a label. So unless `--columns` names it, a second reading leaves it out.
    """
    readings = {place: np.asarray(weighted.logarithm(factors))}
    doubtful = {"phase", "sign"}.difference(gathered.naming.renamed.values())
    for name in doubtful.intersection(factors):
        factor = factors.pop(name)
        readings[place._replace(without_phase=True)] = np.asarray(weighted.logarithm(factors))
        # Real numbers that come within 0.01 of ±1 but never pass it look like a cosine. If all do, they may be signs.
        if name == "phase" and np.isrealobj(factor) and abs(factor).min() < 0.99 < abs(factor).max() <= 1:
            gathered.guess("phase may be an angle or its cosine; give --columns phase=phase, or phase=sign")
    return readings


def _is_even_in_time(gathered: Gathered, names: set[str], gaps: np.ndarray) -> bool:
    """Whether the rows lie at equal intervals of Langevin time, given the gaps between their counts.

    A count called `time` or `t` may be either that time or a number of steps. Whole gaps are taken for steps.
    """
    gap = np.median(gaps)
    # The gaps are even if half of them are within 2% of the usual one.
    is_even = np.median(abs(gaps - gap)) < 0.02 * gap
    if is_even and names & {"time", "t"}:
        gathered.guess(
            "the rows are evenly spaced, in time or in steps; give --columns time=langevin_time or time=sweep"
        )
        return not gap.is_integer()
    return is_even and "langevin_time" in names


def _numbers(cells: Any, column: Column, lines: np.ndarray) -> np.ndarray:
    """A column's cells as an array, which is real unless some are written as complex numbers."""
    if cells.dtype.kind in "biufc":
        # Adding this zero gives double precision, and keeps complex numbers complex.
        return cells + np.float64(0)
    text = "\n".join(np.asarray(cells))
    with suppress(ValueError):
        # C++ and Fortran write complex numbers as pairs, which NumPy parses several times quicker than the rest.
        if text.count("(") == text.count(",") == len(cells):
            return np.loadtxt(text.replace("(", "").replace(")", "").split("\n"), delimiter=",", ndmin=2) @ [1, 1j]
    if column == COUNT and not re.search(r"(?m)^0[.,]|[.,](?!\d{3}\b)", text):
        # No count starts with 0. or 0, and three digits follow each point or comma, so those marks part thousands.
        text = re.sub("[,.' ]", "", text)
    plain = numerals.in_python(text)
    numbers = np.empty(len(cells), complex if "j" in plain else float)
    for at, cell in enumerate(plain.split("\n")):
        try:
            numbers[at] = cell
        except ValueError:
            with at_line(lines[at]):
                numbers[at] = _number(cells[at], column)
    return numbers


def _number(cell: str, column: Column) -> Any:
    """The slow way, for a cell that NumPy could not convert."""
    if column == STEP and not numerals.is_filled(cell):
        return 0
    if not numerals.is_number(cell):
        raise ValueError(f"{column} is {cell!r}; write a number, or give --columns NAME=ignore for that column")
    return numerals.in_python(cell)


def _groups(frame: Frame, roles: Iterable[str]) -> list[np.ndarray]:
    """The groups of rows that have the same labels in these roles, in the order of their first rows."""
    # Labels from text are categorical, and sorting their codes is far quicker than sorting the text.
    labels = [cells.codes if isinstance(cells, pd.Categorical) else cells for cells in frame.having(*roles).values()]
    codes = [np.unique(cells, return_inverse=True)[1] for cells in labels]
    # With no labels, grouping by zeros puts all rows in one group.
    return sorted(pd.Series(frame.lines).groupby(codes or 0 * frame.lines).indices.values(), key=np.min)


def _is_written(columns: list[np.ndarray]) -> np.ndarray:
    """Whether each row holds a measurement. An array that was made too long ends in NetCDF's mark, or in zeros."""
    values = np.hstack([column.reshape(len(column), -1) for column in columns])
    written = (values != UNWRITTEN).all(axis=1)
    # The lengths of the runs of rows that are all zero. The last is unfilled if it is over twice as long as any other.
    zeros = np.diff(np.flatnonzero(values.any(axis=1)), prepend=-1, append=len(values)) - 1
    if zeros[-1] > 2 * zeros[:-1].max(initial=0):
        written[-zeros[-1] :] = False
    return written


def _is_adaptive(steps: np.ndarray, counts: np.ndarray) -> bool:
    """Whether the step changes along one chain, and not between several that follow each other or take turns."""
    changes, distinct = np.flatnonzero(np.diff(steps)), len(np.unique(steps))
    changes_often = any(np.diff(changes) < SHORTEST_RUN)
    # Chains that take turns repeat their steps in a cycle, or change the step while the count stands still.
    takes_turns = np.array_equal(steps[distinct:], steps[:-distinct]) or not np.diff(counts)[changes].all()
    return distinct > MOST_STEPS or (changes_often and not takes_turns)
