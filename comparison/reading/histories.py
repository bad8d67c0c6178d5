"""The rows of a history, a batch at a time: which chain each belongs to, what it measures, and what it weighs."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from comparison.reading import configurations
from comparison.reading.block import Block
from comparison.reading.columns import ANGLES, ENTRIES, PLACING, RESAMPLES, WEIGHTS, Quantity
from comparison.reading.declarations import Declared
from comparison.reading.intake import Intake
from comparison.reading.layout import Layout, size_of
from comparison.reading.notices import Place, at_line
from comparison.reading.streams import VARYING, Origin, Rows
from comparison.reading.text import name_of
from reference import weighted
from reference.observables import IMAGINARY, Key

# No one runs more step sizes than this at one point, and no run of one is as short as the second.
MOST_STEPS, SHORTEST_RUN = 24, 8
# Counts that say nothing of time, and so may number resamples.
TIMELESS = ("sample", "index", "i")


class HistoryBlock(Block):
    def __init__(self, intake: Intake, layout: Layout, line: int) -> None:
        super().__init__(intake, layout, line)
        self.label_places = layout.places(*PLACING, "chain", "observable", "distance")
        self.number_places = layout.places("value", "sweep", "site")
        self._sites = configurations.SiteRows()
        self._is_adaptive = False

    def add(self, columns: Mapping[int, Any], declared: Declared, lines: np.ndarray, loops: Any = None) -> None:
        """`columns` are categories at `label_places`, and arrays at `number_places`. `loops` are configurations."""
        at_step, at_count = self.layout.at.get("step"), self.layout.at.get("sweep")
        counts, steps = lines if at_count is None else columns[at_count].real, np.zeros(len(lines))
        labels = {at: columns[at] for at in self.label_places if at != at_step}
        if at_step is not None:
            steps = np.array([size_of(cell) for cell in columns[at_step].categories])[columns[at_step].codes]
            chains = _groups(labels, len(lines))
            self._is_adaptive |= any(_is_adaptive(steps[rows], counts[rows]) for rows in chains)
            labels |= {} if self._is_adaptive else {at_step: columns[at_step]}
        for rows in _groups(labels, len(lines)):
            cells = {at: own[rows[0]] for at, own in labels.items()}
            numbers = {at: columns[at][rows] for at in self.number_places}
            with at_line(int(lines[rows[0]])):
                own = Rows(counts[rows], steps[rows], lines[rows])
                self._add_chain(cells, declared, numbers, own, None if loops is None else loops[rows])

    def close(self) -> None:
        for line in self._sites.unfinished():
            self.account.notice("the last configuration lacks some sites, and was left out", line)

    def _add_chain(
        self, cells: dict[int, str], declared: Declared, numbers: dict[int, np.ndarray], rows: Rows, loops: Any
    ) -> None:
        place, values = self.place(cells, declared), self._values(numbers)
        origin = Origin(self.account.source, self.chain(cells, declared), *self._resamples(declared))
        factors = {own.name: values.pop(own) for own in list(values) if own.name in WEIGHTS}
        if self._is_adaptive:
            self.account.read("the step varies from row to row, so each row is weighted by its step")
            place, factors["step"] = place._replace(step=VARYING), rows.steps
        if factors:
            rows = rows._replace(log_weights=weighted.logarithm(factors, self._is_angle(place, factors.get("phase"))))
        has_phase = rows.log_weights is not None and bool((abs(np.sin(rows.log_weights.imag)) > 1e-12).any())
        if of_sites := {own: values.pop(own) for own in list(values) if own.name in ANGLES + ENTRIES}:
            sites = numbers.get(self.layout.at.get("site", -1))
            loops, rows = self._sites.loops((place, origin), place.point.lattice.volume, of_sites, sites, rows)
        if loops is not None:
            from langevin.foreign import measure_loops

            if values:
                self.account.notice(f"{', '.join(map(str, values))}: not used, since we measure the configurations")
            for some, measured in measure_loops(place.point, loops, has_phase):
                self.intake.streams.add(place, origin, rows.of(some), measured)
            return
        measured = dict(filter(None, (self._named(place, *each, cells, declared, rows) for each in values.items())))
        real = [name for name, own in measured.items() if not np.iscomplexobj(own)]
        if has_phase and real and not place.point.is_real:
            problem = f"the weight is complex, but {real[0]} may be only a real part"
            self.account.guess(place, f"{problem}; add its imaginary part, even if that is zero")
        if measured:
            self.intake.streams.add(place, origin, rows, measured)

    def _values(self, numbers: Mapping[int, np.ndarray]) -> dict[Quantity, np.ndarray]:
        """With the columns of a real and an imaginary part as one."""
        values = {quantity: numbers[places["value"]] for quantity, places in self.layout.quantities.items()}
        for quantity in [quantity for quantity in values if quantity.imaginary]:
            real = quantity._replace(imaginary=False)
            if real in values or quantity.name in WEIGHTS:
                values[real] = values.get(real, np.zeros(1)).real + 1j * values.pop(quantity).real
        return values

    def _named(
        self, place: Place, quantity: Quantity, values: np.ndarray, cells: dict, declared: Declared, rows: Rows
    ) -> tuple[str, np.ndarray] | None:
        meant = quantity if quantity.name else self.meant(written := self.observable(cells, declared))
        if isinstance(meant, str):
            self.account.notice(meant, int(rows.lines[0]))
            if name_of(written).removesuffix("_re").removesuffix("_im") in WEIGHTS:
                self.account.guess(place, f"the rows of {written} were not used; give a weight a column of its own")
            return None
        if meant.name in ANGLES + ENTRIES:
            raise ValueError(f"give {meant.name} and its kin a column each")
        name = meant.name + IMAGINARY if meant.imaginary or quantity.imaginary else meant.name
        return str(Key(name, self.distance(place.point, meant, cells))), values

    def _is_angle(self, place: Place, phase: np.ndarray | None) -> bool:
        """A real `phase` is θ, unless it stays within ±1 and piles up at 1, as a sign and cos θ do."""
        if phase is None or np.iscomplexobj(phase):
            return False
        is_factor = abs(phase).max() <= 1 and (phase > 0.99).mean() > 0.02 or (abs(phase) == 1).all()
        is_angle = self.intake.phase_is_angle.setdefault(self.account.source, not is_factor)
        self.account.read(f"phase is {'the angle of the weight, in radians' if is_angle else 'a factor of the weight'}")
        if not is_angle and (abs(phase) != 1).any():
            self.account.guess(place, "phase may be an angle; give --columns phase=weight, or phase=log_weight_im")
        return is_angle

    def _resamples(self, declared: Declared) -> tuple[str, tuple[str, ...]]:
        """The kind of resamples that the rows are said to be, and else the kinds that they may be."""
        at = self.layout.at.get("sweep")
        count = "" if at is None else name_of(self.intake.naming(self.layout.columns[at].written, at + 1))
        stated = declared.get("resamples")
        said = self.intake.flags.get("resamples") or (count if count in RESAMPLES else "")
        if not said and stated and stated.value:
            said = self.placer.stated("resamples", declared).lower()
        if said:
            return ("" if said == "none" else said), ()
        # Bootstrap samples look like any history of bins, so it takes a hint to suspect them.
        return "", ("bootstrap", "jackknife") if stated or count in TIMELESS else () if count else ("jackknife",)


def _groups(labels: Mapping[int, Any], length: int) -> list[np.ndarray]:
    """The rows that have the same labels, in the order of their first."""
    if not labels:
        return [np.arange(length)]
    groups = pd.DataFrame(labels).groupby(list(labels), sort=False, observed=True).indices
    return sorted(groups.values(), key=lambda rows: rows[0])


def _is_adaptive(steps: np.ndarray, counts: np.ndarray) -> bool:
    """Whether the step changes along one chain, and not between several that follow each other or take turns."""
    changes, distinct = np.flatnonzero(np.diff(steps)), len(np.unique(steps))
    if len(changes) < 2 or np.diff(changes).min() >= SHORTEST_RUN and len(changes) < max(distinct, MOST_STEPS):
        return False
    rises = np.diff(counts)[changes]
    if distinct > MOST_STEPS:
        return (rises >= 0).mean() > 0.9
    start = steps[: 4 * distinct]
    takes_turns = len(set(start)) == distinct and np.array_equal(start[distinct:], start[:-distinct])
    return (rises > 0).mean() > 0.9 and not takes_turns
