"""What all the sources of one call share."""

from __future__ import annotations

import re
import shlex
from collections import defaultdict
from collections.abc import Container, Mapping
from typing import Any

import numpy as np

from comparison.reading import numerals
from comparison.reading.columns import LABELS, PLACING, Column, Naming
from comparison.reading.frames import Frame, text_of
from comparison.reading.notices import Account, Guess
from comparison.reading.places import Place, Placer, Where
from comparison.reading.streams import Streams
from reference import Point
from reference.observables import IMAGINARY, Key, has_distance

# The cells of a column that show whether it holds numbers, and the places that the account lists.
CELLS_TO_LOOK_AT, MOST_LISTED = 1000, 12
# It stands for the content of something that is known to hold numbers.
NUMBERS = "0"
# The digits in these are no numbers.
_NO_NUMBERS = re.compile(
    r"""(?x) \d+([-/.:])\d+\1\d\S* | \d+:\d\d                           # 2027-01-01, 1.2.3 and 12:30
    | (\d+\s)?(Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec)[a-z]*\s+\d+ # 1 January 2027, and what `date` prints
      (,?\s(\d\d:\S+\s(\w+\s)?)?\d{4})?
    | [^\W\d]\w*(\(\d\))?                                               # v2 and SU(3)"""
)
# The attributes of HDF5 and NetCDF themselves.
_IS_USERS = re.compile("(?!_|CLASS|NAME|[A-Z]+_LIST)").match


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
        self.means: dict[Where, dict[tuple[float, Key], dict]] = defaultdict(dict)
        self.left_open: dict[Where, list[Guess]] = defaultdict(list)
        self.cpu_seconds: dict[Where, dict[Any, float]] = defaultdict(dict)
        self._places: dict[tuple, Place] = {}

    def start_file(self, source: str) -> None:
        self.source, self.guesses, self.is_adaptive = source, {}, False
        self.unfinished: dict[Any, dict] = defaultdict(dict)
        # The names whose numbers are not used, and by role and value those of declarations that have met no row yet.
        self._unused: dict[str, None] = {}
        self._waiting: dict[tuple[str, str], str] = {}
        # The times that were declared, and where the rows lie that come before, between and after them.
        self._times: list[float] = []
        self._groups: list[set[Where]] = [set()]

    def start_frame(self, frame: Frame) -> None:
        self.notice(str(frame), kind="read")
        for name, cells in frame.unused:
            self.leave_out(name, cells)
        for label in frame.declared.items():
            self._waiting.pop(label, None)

    def finish_file(self) -> None:
        """What a file leaves open holds for all its rows. The rows that a declared time heads or ends share it."""
        for (_, value), name in self._waiting.items():
            self.leave_out(name, [value])
        self._guess_at_unused()
        if not any(self._groups):
            raise ValueError("it has no header with rows below it, and no array that we know")
        for where in set.union(*self._groups):
            self.left_open[where] += self.guesses.values()
        groups = self._groups if self._groups[0] else self._groups[1:]
        for seconds, group in zip(self._times, groups, strict=False):
            for where in group:
                self.cpu_seconds[where][object()] = seconds / len(group)

    def add_mean(self, place: Place, key: Key, number: numerals.Number, status: str) -> int:
        """How many different numbers that value now has."""
        runs = self.means[place.where].setdefault((place.step, key), {})
        runs[number] = status
        return len(runs)

    def is_open(self, written: str) -> bool:
        """Whether some unused text may matter: it holds numbers, and the user has not set all such text aside."""
        return bool(re.search(r"\d", _NO_NUMBERS.sub("", written))) and "unused" not in self.naming.renamed

    def leave_out(self, name: str, cells: Any = NUMBERS) -> None:
        """A column, an array, an observable or a declaration that is not used."""
        written = " ".join(map(text_of, cells[:CELLS_TO_LOOK_AT]))
        if self.naming.role(name) == "ignore" or not written.strip():
            return
        self.notice(f"not used: {name}")
        if self.is_open(written):
            self._unused[shlex.quote(name)] = None

    def declare(self, given: Mapping[str, Any]) -> dict[str, str]:
        """Take in some names and single values, and give the labels among them by role."""
        labels = {}
        for name in filter(_IS_USERS, given):
            role, value = self.naming.role(name), text_of(np.array(given[name]).squeeze()[()])
            if role == "cpu_seconds":
                self._times.append(max(0, numerals.number(value.rstrip(" s"))))
                self._groups.append(set())
            # A step of 100 counts sweeps.
            elif role in LABELS and role not in labels and not re.fullmatch(r"step[1-9]\d*", role + value):
                labels[role], self._waiting[role, value] = value, name
            else:
                self.leave_out(name, [value])
        return labels

    def place(self, labels: Mapping[str, str]) -> Place:
        """Of a row with these labels. Raises ValueError."""
        key = tuple(map(labels.get, PLACING))
        if key not in self._places:
            try:
                self._places[key] = self.placer.place(labels)
            except ValueError:
                self._guess_at_unused()
                raise
            if len(self._places) <= MOST_LISTED:
                self.notice(str(self._places[key]), kind="read")
        self._groups[-1].add(self._places[key].where)
        return self._places[key]

    def key(self, column: Column, labels: Mapping[str, str], point: Point, known: Container[str]) -> Key | None:
        """What a column of values holds in one row. None if it is not among the `known` quantities."""
        written = column.quantity or labels.get("observable", "value")
        meant = column if column.quantity else self.naming.column(written)
        if meant.role != "value" or meant.quantity not in known:
            self.leave_out(written)
            return None
        name = meant.quantity + IMAGINARY * (meant.imaginary or column.imaginary)
        if not has_distance(meant.quantity):
            return Key(name)
        distance = meant.position or labels.get("distance", "")
        if numerals.is_filled(distance) and (number := numerals.number(distance)) in point.lattice.distances:
            return Key(name, int(number))
        raise ValueError("a correlator needs a distance up to half the lattice, in a column or as in corr_pq(1)")

    def _guess_at_unused(self) -> None:
        if self._unused:
            flag = f"--columns {'=ignore '.join(self._unused)}=ignore"
            self.guess(f"some numbers were not used; give {flag}, or say what they are, as in NAME=weight or NAME=step")
