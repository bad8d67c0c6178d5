"""What all the sources of one call share."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Container, Mapping
from typing import Any

import numpy as np

from comparison.reading import numerals
from comparison.reading.columns import LABELS, PLACING, Column, Naming
from comparison.reading.frames import text_of
from comparison.reading.notices import Account, Guess
from comparison.reading.places import Place, Placer
from comparison.reading.streams import Streams
from reference import Point
from reference.observables import IMAGINARY, Key, has_distance

# The cells of a column that show whether it holds numbers.
CELLS_TO_LOOK_AT = 1000
NOTHING_GIVES = (
    "nothing gives {0}. Give --{0} for all rows, declare it as in # {0} = 2, or rename a column, as in --columns "
    "h={0}. A column beta is not taken for tau, since papers use it for both tau and 2·tau"
)
# A digit in a date, a time, a version or a word such as SU(3) is no number.
_NO_NUMBERS = re.compile(r"\d+([-/.:])\d+\1\d\S*|\d+:\d\d|[^\W\d]\w*(?:\(\d\))?")


class Gathered(Account):
    """A table's rows end up in `means`, and a history's in `streams`.

    Attributes:
        means: By method and point, and then by step and key, the status of each number that was given.
        left_open: By method and point, the guesses that went into reading it.
        cpu_seconds: By method and point, the time of each run.
        is_adaptive: Whether the step varies along a chain of the present file.
        unfinished: By chain of that file, the rows of a configuration that still lacks sites.
    """

    def __init__(self, naming: Naming, placer: Placer) -> None:
        super().__init__()
        self.naming, self.placer, self.streams = naming, placer, Streams()
        self.means: dict[tuple[str, Point], dict[tuple[float, Key], dict]] = defaultdict(dict)
        self.left_open: dict[tuple[str, Point], list[Guess]] = defaultdict(list)
        self.cpu_seconds: dict[tuple[str, Point], dict[Any, float]] = defaultdict(dict)
        self._places: dict[tuple, Place] = {}

    def start_file(self, source: str) -> None:
        self.source, self.guesses, self.is_adaptive = source, {}, False
        self.unfinished: dict[Any, dict] = defaultdict(dict)
        self._unused: dict[str, None] = {}
        # The times that were declared, and the methods and points of the rows before, between and after them.
        self._times: list[float] = []
        self._groups: list[set[tuple[str, Point]]] = [set()]

    def finish_file(self) -> None:
        """What a file leaves open holds for all its rows. The rows that a declared time heads or ends share it."""
        if self._unused:
            flag = f"--columns {'=ignore '.join(self._unused)}=ignore"
            self.guess(f"some numbers were not used; give {flag}, or say what they are, as in NAME=weight or NAME=step")
        if not any(self._groups):
            raise ValueError("it has no header with rows below it, and no array that we know")
        for where in set.union(*self._groups):
            self.left_open[where] += self.guesses.values()
        for seconds, group in zip(self._times, filter(None, self._groups), strict=False):
            for where in group:
                self.cpu_seconds[where][self.source, seconds] = seconds / len(group)

    def add_mean(self, place: Place, key: Key, number: numerals.Number, status: str) -> None:
        self.means[place[:2]].setdefault((place.step, key), {})[number] = status

    def is_open(self, written: str) -> bool:
        """Whether some unused text may matter: it holds numbers, and the user has not set all such text aside."""
        return bool(re.search(r"\d", _NO_NUMBERS.sub("", written))) and "unused" not in self.naming.renamed

    def leave_out(self, name: str, cells: Any = "0") -> None:
        """A column, an array, an observable or a declaration that is not used. By default it holds numbers."""
        written = " ".join(map(text_of, cells[:CELLS_TO_LOOK_AT]))
        if self.naming.role(name) == "ignore" or not written.strip():
            return
        self.notice(f"{name} was not used")
        if self.is_open(written):
            self._unused[name.replace(" ", "_")] = None

    def declared(self, given: Mapping[str, Any]) -> dict[str, str]:
        """The labels among some names and single values, by role. HDF5 and NetCDF have attributes of their own."""
        labels = {}
        for name in filter(re.compile("(?!_|CLASS|NAME|[A-Z]+_LIST)").match, given):
            role, value = self.naming.role(name), text_of(np.array(given[name]).squeeze()[()])
            if role in LABELS:
                labels[role] = value
            elif role == "cpu_seconds":
                self._times.append(max(0, numerals.number(value)))
                self._groups.append(set())
            else:
                self.leave_out(name, [value])
        return labels

    def place(self, labels: Mapping[str, str]) -> Place:
        """Of a row with these labels. Raises ValueError."""
        key = tuple(map(labels.get, PLACING))
        try:
            place = self._places[key] = self._places.get(key) or self.placer.place(labels)
        except KeyError as missing:
            raise ValueError(NOTHING_GIVES.format(*missing.args)) from None
        self._groups[-1].add(place[:2])
        return place

    def key(self, column: Column, labels: Mapping[str, str], point: Point, known: Container[str]) -> Key | None:
        """What a column of values holds in one row. None if it is not among the `known` quantities."""
        written = column.quantity or labels.get("observable", "value")
        meant = self.naming.column(written)
        if meant.role != "value" or meant.quantity not in known:
            self.leave_out(written)
            return None
        name = meant.quantity + IMAGINARY * (meant.imaginary or column.imaginary)
        if not has_distance(meant.quantity):
            return Key(name)
        distance = column.position or meant.position or labels.get("distance", "")
        if numerals.is_filled(distance) and (number := numerals.number(distance)) in point.lattice.distances:
            return Key(name, int(number))
        raise ValueError("a correlator needs a distance up to half the lattice, in a column or as in corr_pq(1)")
