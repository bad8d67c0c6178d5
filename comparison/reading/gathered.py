"""`Gathered` holds what has been read so far from all the inputs of one call, and what was left unused.

Unused text that holds numbers is called open. It may say something that changes the meaning of the rows, so it
becomes a `Guess`, which keeps the file from the verdict `disagrees`.

A frame is some rows under one header, with what was declared about them. A role is what a name means, such as `step` or
`chain`, and `columns` lists them. A row's labels are its texts by role, as in {"mu": "0.5", "chain": "2"}. They give
its place, which is a method, a point and a step size.
"""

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

# So many cells of an unused column are searched for numbers.
CELLS_TO_LOOK_AT = 1000
# The notices list so many places.
MOST_LISTED = 12
# A stand-in for content that we have not looked at. `is_open` finds a number in it, so that content counts as open.
NUMBERS = "0"
# The digits in dates, versions and names are no numbers.
_NO_NUMBERS = re.compile(
    r"""(?x) \d+([-/.:])\d+\1\d\S* | \d+:\d\d                           # 2027-01-01, 1.2.3 and 12:30
    | (\d+\s)?(Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec)[a-z]*\s+\d+ # 1 January 2027, and what `date` prints
      (,?\s(\d\d:\S+\s(\w+\s)?)?\d{4})?
    | [^\W\d]\w*(\(\d\))?                                               # v2 and SU(3)"""
)
# Whether an attribute is the user's. HDF5 and NetCDF write their own, such as _FillValue, CLASS and DIMENSION_LIST.
_IS_USERS = re.compile("(?!_|CLASS|NAME|[A-Z]+_LIST)").match


class Gathered(Account):
    """The rows of tables end up in `means`, and those of histories in `streams`.

    Args:
        naming: Gives the meaning of names.
        placer: Gives the place of a row.

    Attributes:
        means: By method and point, and then by step and key, each `Number` that was given, with its status.
        left_open: By method and point, the guesses that went into reading it.
        cpu_seconds: By method and point, the time of each run.
        first_unused: By place and key, the unused cells of the first row in the present file that gave that value.
        is_adaptive: Whether the step varies along a chain of the present file.
        unfinished: By chain of the present file, the rows of a configuration that still lacks sites.
    """

    def __init__(self, naming: Naming, placer: Placer) -> None:
        super().__init__()
        self.naming, self.placer, self.streams = naming, placer, Streams()
        self.means: dict[Where, dict[tuple[float, Key], dict]] = defaultdict(dict)
        self.left_open: dict[Where, list[Guess]] = defaultdict(list)
        self.cpu_seconds: dict[Where, dict[Any, float]] = defaultdict(dict)
        self._places: dict[tuple, Place] = {}

    def start_file(self, source: str) -> None:
        """Begin an input, which notices will call `source`."""
        self.source = source
        self.guesses = {}
        self.first_unused: dict[tuple[Place, Key], dict[str, str]] = {}
        self.is_adaptive = False
        self.unfinished: dict[Any, dict] = defaultdict(dict)
        # The names whose numbers are not used, in the order in which they were met.
        self._unused: dict[str, None] = {}
        # The names of the declarations that no row has used yet, by their roles and values.
        self._waiting: dict[tuple[str, str], str] = {}
        # The declared CPU times cut the file into sections. Each section lists the methods and points of its rows.
        self._times: list[float] = []
        self._sections: list[set[Where]] = [set()]

    def start_frame(self, frame: Frame) -> None:
        """Note how this `frame` is read, and what of it is not used."""
        self.notice(str(frame), kind="read")
        for name, cells in frame.unused:
            self.leave_out(name, cells)
        for label in frame.declared.items():
            self._waiting.pop(label, None)

    def finish_file(self) -> None:
        """End an input. Its guesses hold for all its rows, and its declared times are shared out."""
        for (_, value), name in self._waiting.items():
            self.leave_out(name, [value])
        self._guess_at_unused()
        if not any(self._sections):
            raise ValueError("it has no header with rows below it, and no array that we know")
        for where in set.union(*self._sections):
            self.left_open[where] += self.guesses.values()
        # If rows come before the first time, each time ends its section. Otherwise each heads one.
        sections = self._sections if self._sections[0] else self._sections[1:]
        for seconds, section in zip(self._times, sections, strict=False):
            for where in section:
                # Each time is that of another run, so it gets a new key.
                self.cpu_seconds[where][object()] = seconds / len(section)

    def add_mean(self, place: Place, key: Key, number: numerals.Number, status: str) -> int:
        """Add one mean, and say how many different numbers that value now has.

        Args:
            place: Where it belongs.
            key: The observable and its distance.
            number: The value with its errors.
            status: What its row says of it.
        """
        runs = self.means[place.where].setdefault((place.step, key), {})
        runs[number] = status
        return len(runs)

    def is_open(self, written: str) -> bool:
        """Whether what is `written`, and not used, holds numbers. It never does after `--columns unused=ignore`."""
        return bool(re.search(r"\d", _NO_NUMBERS.sub("", written))) and "unused" not in self.naming.renamed

    def leave_out(self, name: str, cells: Any = NUMBERS) -> None:
        """Note that the column, array, observable or declaration of this `name` is not used. `cells` is its content."""
        written = " ".join(map(text_of, cells[:CELLS_TO_LOOK_AT]))
        if self.naming.role(name) == "ignore" or not written.strip():
            return
        self.notice(f"not used: {name}")
        if self.is_open(written) and self.naming.role(name) != "monitor":
            self._unused[shlex.quote(name)] = None

    def declare(self, declaration: Mapping[str, Any]) -> dict[str, str]:
        """Take in the names and single values of a `declaration`, and give the labels among them by role."""
        labels = {}
        for name in filter(_IS_USERS, declaration):
            role = self.naming.role(name)
            value = text_of(np.array(declaration[name]).squeeze()[()])
            # A step of 100 counts sweeps, and is no step size.
            is_count = role == "step" and re.fullmatch(r"[1-9]\d*", value)
            if role == "cpu_seconds":
                self._times.append(max(0, numerals.number(value.rstrip(" s"))))
                self._sections.append(set())
            elif role in LABELS and role not in labels and not is_count:
                labels[role] = value
                self._waiting[role, value] = name
            else:
                self.leave_out(name, [value])
        return labels

    def place(self, labels: Mapping[str, str]) -> Place:
        """The place of a row with these `labels`. Raises ValueError if they do not give one."""
        key = tuple(map(labels.get, PLACING))
        if key not in self._places:
            try:
                self._places[key] = self.placer.place(labels)
            except ValueError:
                # An unused column may hold what is missing, so the refusal should name it.
                self._guess_at_unused()
                raise
            if len(self._places) <= MOST_LISTED:
                self.notice(str(self._places[key]), kind="read")
        self._sections[-1].add(self._places[key].where)
        return self._places[key]

    def key(self, column: Column, labels: Mapping[str, str], point: Point, known: Container[str]) -> Key | None:
        """The quantity that a column of values holds in one row, or None if it is not known.

        Args:
            column: In a wide table it names the quantity.
            labels: The row's. In a long table they name the quantity.
            point: Its lattice limits a correlator's distance.
            known: The quantities that can be used.
        """
        written = column.quantity or labels.get("observable", "value")
        meant = column if column.quantity else self.naming.column(written)
        if meant.role != "value" or meant.quantity not in known:
            self.leave_out(written)
            return None
        name = meant.quantity + IMAGINARY if meant.imaginary or column.imaginary else meant.quantity
        if not has_distance(meant.quantity):
            return Key(name)
        cell = meant.position or labels.get("distance", "")
        # No lattice has the distance -1, so a missing distance is refused too.
        distance = numerals.number(cell) if numerals.is_filled(cell) else -1
        if distance not in point.lattice.distances:
            raise ValueError("a correlator needs a distance up to half the lattice, in a column or as in corr_pq(1)")
        return Key(name, int(distance))

    def _guess_at_unused(self) -> None:
        if self._unused:
            flag = f"--columns {'=ignore '.join(self._unused)}=ignore"
            self.guess(f"some numbers were not used; give {flag}, or say what they are, as in NAME=weight or NAME=step")
