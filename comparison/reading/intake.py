"""Where the blocks of every kind of input go: a table's rows to `Results`, and a history's columns to `Histories`."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from comparison.reading import configurations, numerals
from comparison.reading.columns import ANGLES, ENTRIES, Naming, Quantity
from comparison.reading.histories import Histories
from comparison.reading.layout import Layout
from comparison.reading.notices import Account, at_line
from comparison.reading.places import PLACING, Constant, Place, Placer
from comparison.reading.results import Cell, Results, distance_of, observable_in
from comparison.reading.text import name_of
from reference import InputError
from reference.observables import IMAGINARY, Key

Constants = Mapping[str, Constant]
# The roles by which the rows of a history are sorted into streams.
LABELS = (*PLACING, "observable", "distance")
_MAY_BE_STEP = re.compile(r"step|stp|eps|^(h|delta|dt_.*|d_?[a-z]{1,5})$")


class Intake:
    """All that is shared by the files of one call."""

    def __init__(self, naming: Naming, flags: Mapping[str, Any]) -> None:
        self.naming, self.flags, self.account = naming, flags, Account()
        self.results, self.histories = Results(naming, self.account), Histories(self.account)

    def add_loops(self, place: Place, chain: str, counts: np.ndarray, loops: np.ndarray, lines: np.ndarray) -> None:
        """Configurations, by their Tr P and Tr P⁻¹."""
        from langevin.foreign import measure_loops

        for rows, measured in measure_loops(place.point, loops):
            for name, values in measured.items():
                self.histories.add(place, chain, name, counts[rows], values, lines[rows])


class Block:
    """Rows under one header. `first` is the first of them, which shows whether they are means or a history."""

    def __init__(self, intake: Intake, layout: Layout, first: Sequence[Cell], line: int, ordered: bool = False) -> None:
        """`line` is the header's. Rows that are `ordered` need no column that counts."""
        self.intake, self.layout = intake, layout
        self.placer = Placer(layout, intake.flags, intake.account)
        self._sites: dict[tuple[Place, str], list[np.ndarray]] = {}
        if not layout.quantities:
            likely = next(map(layout.name, layout.unused), "NAME")
            raise InputError(
                "no column gives values; name the observables as in --columns "
                f"{likely}=polyakov, or NAME=value beside a column observable"
            )
        values = [first[places["value"]] for places in layout.quantities.values() if "value" in places]
        bare = not layout.has_errors and not any(map(_has_error, values))
        step = first[layout.at["step"]] if "step" in layout.at else ""
        if (
            bare
            and "sweep" not in layout.at
            and isinstance(step, str)
            and re.fullmatch(r"\d+(\.0*)?|[1-9]\.\d+e\+\d+|0\.0+e\+0+", step)
        ):
            layout.count_steps()
        self.is_history = bare and (ordered or "sweep" in layout.at)
        for quantity in list(layout.quantities):
            if (
                not self.is_history
                and quantity.imaginary
                and quantity._replace(imaginary=False) not in layout.quantities
            ):
                layout.drop(layout.quantities.pop(quantity).values())
        idle = ["status" if self.is_history else "site", *["observable"] * (Quantity() not in layout.quantities)]
        layout.drop([layout.at.pop(role) for role in idle if role in layout.at])
        names = [name_of(column.written) for column in layout.columns]
        self._may_be_steps = {
            layout.name(at): numerals.number(str(first[at]))
            for at in layout.unused
            # dE beside E is its error.
            if _MAY_BE_STEP.search(names[at]) and names[at][1:].lstrip("_") not in names and _is_small(first[at])
        }
        intake.account.read(f"{'a history' if self.is_history else 'a table'} of {layout.described()}", line)
        if "sweep" in layout.at and not self.is_history:
            intake.account.notice(
                f"the column {layout.name(layout.at['sweep'])} was not used: these rows have errors", line
            )
        unused = [at for at, column in enumerate(layout.columns) if not column.role and (column.written or first[at])]
        if unused:
            listed = ", ".join(layout.columns[at].written or f"number {at + 1}" for at in unused)
            text = f"the columns {listed} were" if len(unused) > 1 else f"the column {listed} was"
            intake.account.notice(f"{text} not used; --columns OLD=NEW can rename one", line)

    @property
    def label_places(self) -> list[int]:
        return [at for at, column in enumerate(self.layout.columns) if column.role in LABELS]

    @property
    def number_places(self) -> list[int]:
        return [at for at, column in enumerate(self.layout.columns) if column.role in ("value", "sweep", "site")]

    def add_row(self, cells: Sequence[Cell], constants: Constants, line: int) -> None:
        """Of a table. Raises ValueError."""
        named = self._named({at: str(cell) for at, cell in enumerate(cells)}, constants)
        self.intake.results.add(self.layout, self._place(named, constants), named, cells, line)

    def add_columns(self, columns: Mapping[int, Any], constants: Constants, lines: np.ndarray) -> None:
        """Of a history: text or categories at `label_places`, and arrays at `number_places`."""
        labels = pd.DataFrame({at: columns[at] for at in self.label_places}, index=range(len(lines)))
        groups = (
            labels.groupby(list(labels), sort=False, observed=True, dropna=False).indices if labels.shape[1] else {}
        )
        for rows in sorted(groups.values(), key=lambda rows: rows[0]) or [np.arange(len(lines))]:
            with at_line(int(lines[rows[0]])):
                named = self._named({at: str(labels[at].iloc[rows[0]]) for at in labels}, constants)
                numbers = {at: columns[at][rows] for at in columns if at not in labels}
                self._add_group(self._place(named, constants), named, numbers, lines[rows])

    def close(self) -> None:
        for *_, lines in self._sites.values():
            if len(lines):
                self.intake.account.notice("the last configuration lacks some sites, and was left out", int(lines[0]))

    def _named(self, cells: Mapping[int, str], constants: Constants) -> dict[str, str]:
        columns = self.layout.columns
        named = {role: cells[at] for role, at in self.layout.at.items() if at in cells}
        if "chain" in named:
            named["chain"] = " ".join(cell for at, cell in cells.items() if columns[at].role == "chain")
        elif "chain" in constants:
            named["chain"], constants["chain"].used = constants["chain"].value, True
        if Quantity() in self.layout.quantities and "observable" not in named:
            if "observable" not in constants:
                name = self.layout.name(self.layout.quantities[Quantity()]["value"])
                raise ValueError(f"nothing names the observable; add a column, or give --columns {name}=polyakov")
            named["observable"], constants["observable"].used = constants["observable"].value, True
        return named

    def _add_group(
        self, place: Place, named: Mapping[str, str], numbers: Mapping[int, np.ndarray], lines: np.ndarray
    ) -> None:
        intake, chain = self.intake, named.get("chain", "")
        counts = numbers[self.layout.at["sweep"]].real if "sweep" in self.layout.at else lines
        values = {quantity: numbers[places["value"]] for quantity, places in self.layout.quantities.items()}
        of_sites = {quantity: values.pop(quantity) for quantity in list(values) if quantity.name in ANGLES + ENTRIES}
        if of_sites:
            self._add_sites(place, chain, counts, of_sites, numbers.get(self.layout.at.get("site", -1)), lines)
            if values:
                intake.account.notice(f"{', '.join(map(str, values))}: not used, since we measure the configurations")
            return
        for quantity, own in values.items():
            line = int(lines[0])
            meant = (
                quantity if quantity.name else observable_in(named["observable"], intake.naming, intake.account, line)
            )
            if meant is None:
                continue
            if meant.name in ANGLES + ENTRIES:
                raise ValueError(f"give {meant.name} and its kin a column each")
            written = named.get("distance", "") if meant.name.startswith("corr") or not quantity.name else ""
            distance = distance_of(place.point, meant, written)
            parts = {meant.imaginary or quantity.imaginary: own.real} | (
                {True: own.imag} if np.iscomplexobj(own) else {}
            )
            for imaginary, part in parts.items():
                key = Key(meant.name + IMAGINARY * imaginary, distance)
                intake.histories.add(place, chain, str(key), counts, part.astype(float), lines)

    def _add_sites(
        self,
        place: Place,
        chain: str,
        counts: np.ndarray,
        values: Mapping[Quantity, np.ndarray],
        sites: np.ndarray | None,
        lines: np.ndarray,
    ) -> None:
        """Configurations with a row for each site, or with all sites in one row."""
        volume, indices = place.point.lattice.volume, sorted({quantity.position or 0 for quantity in values})
        present = {quantity.name for quantity in values}
        names = ENTRIES if present & set(ENTRIES) else ANGLES[: 2 + (ANGLES[2] in present)]
        by_site = {(quantity.name, quantity.position or 0, quantity.imaginary): own for quantity, own in values.items()}
        complete = all((name, index, False) in by_site for name in names for index in indices)
        if not complete or len(indices) != (volume if sites is None else 1):
            raise ValueError(
                f"a configuration needs {', '.join(names)} for each of {volume} sites: in a row each with a column "
                f"site, or as {names[0]}_0, {names[0]}_1 and so on"
            )
        table = np.array(
            [
                [by_site[name, index, False] + 1j * by_site.get((name, index, True), 0) for name in names]
                for index in indices
            ]
        ).transpose(2, 0, 1)
        if sites is not None:
            table, counts, lines = self._whole((place, chain), volume, [table, counts, sites.real, lines])
        if len(table):
            kind = "matrices" if names == ENTRIES else "angles"
            self.intake.add_loops(place, chain, counts, configurations.loops_from(kind, table, True), lines)

    def _whole(self, key: tuple[Place, str], volume: int, arrays: list[np.ndarray]) -> tuple[np.ndarray, ...]:
        """The configurations that are complete. The rows of the next one wait for the rest."""
        arrays = (
            [np.concatenate(pair) for pair in zip(self._sites[key], arrays, strict=True)]
            if key in self._sites
            else arrays
        )
        end = len(arrays[0]) // volume * volume
        self._sites[key] = [array[end:] for array in arrays]
        table, counts, sites, lines = (array[:end].reshape(-1, volume, *array.shape[2:]) for array in arrays)
        wrong = (np.diff(sites, axis=1) != 1).any(axis=1) | (np.diff(counts, axis=1) != 0).any(axis=1)
        if wrong.any():
            raise InputError(f"line {lines[wrong][0, 0]}: a configuration must list its {volume} sites in order")
        return table, counts[:, 0], lines[:, 0]

    def _place(self, named: Mapping[str, str], constants: Constants) -> Place:
        """A step size that went unused would make its bias look like a failure of the method."""
        place = self.placer(named, constants)
        for name, value in self._may_be_steps.items() if not place.step and "step" not in self.layout.at else ():
            if not (name_of(name) == "h" and math.isclose(value, place.point.eta, rel_tol=0.02)):
                raise ValueError(f"the column {name} may be a step size; give --columns {name}=step, or {name}=ignore")
        self._may_be_steps = {}
        return place


def _has_error(cell: Cell) -> bool:
    try:
        return (numerals.parts(cell) if isinstance(cell, str) else cell)[0].error is not None
    except numerals.AmbiguousExponent:
        return True
    except ValueError:
        return False


def _is_small(cell: Cell) -> bool:
    try:
        return 0 < numerals.number(str(cell)) < 1
    except ValueError:
        return False
