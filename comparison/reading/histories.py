"""The rows of a history, a batch at a time: which chain each belongs to, what it measures, and what it weighs."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from comparison.reading import configurations
from comparison.reading.block import Block
from comparison.reading.collected import Collected
from comparison.reading.columns import ANGLES, ENTRIES, PLACING, RESAMPLES, WEIGHTS, Quantity
from comparison.reading.declarations import Declared
from comparison.reading.layout import Layout, size_of
from comparison.reading.notices import Place, at_line
from comparison.reading.places import stated
from comparison.reading.streams import UNFILLED, VARYING, Origin, Rows
from comparison.reading.text import name_of
from reference import weighted
from reference.observables import IMAGINARY, Key

# No one runs more step sizes than this at one point, and no run of one is as short as the second.
MOST_STEPS, SHORTEST_RUN = 24, 8
# Counts that say nothing of time, and so may number resamples; and those that may be the Langevin time itself.
TIMELESS, TIMES = ("sample", "index", "i"), ("time", "t", "langevin_time")


class HistoryBlock(Block):
    def __init__(self, collected: Collected, layout: Layout, line: int) -> None:
        super().__init__(collected, layout, line)
        self.label_places = layout.places(*PLACING, "chain", "observable", "distance")
        self.number_places = layout.places("value", "sweep", "site")
        self._sites = configurations.SiteRows()
        self._is_adaptive = False
        at = layout.at.get("sweep")
        self._count = "" if at is None else name_of(collected.naming(layout.columns[at].written, at + 1))
        if self._count in TIMELESS:
            collected.may_be_resampled.add(self.account.source)

    def add(self, columns: Mapping[int, Any], declared: Declared, lines: np.ndarray, loops: Any = None) -> None:
        """`columns` are categories at `label_places`, and arrays at `number_places`. `loops` are configurations."""
        at_step, at_count = self.layout.at.get("step"), self.layout.at.get("sweep")
        counts, steps = lines if at_count is None else columns[at_count].real, np.zeros(len(lines))
        labels = {at: columns[at] for at in self.label_places if at != at_step}
        is_unfilled = (counts == 0) & (at_count is not None)
        if at_step is not None:
            steps = np.array([size_of(cell) for cell in columns[at_step].categories])[columns[at_step].codes]
            is_unfilled |= (steps == 0) & (size_of(self.layout.first[at_step]) > 0)
        for at in self.layout.places("value"):
            is_unfilled &= columns[at] == 0
        if loops is None and is_unfilled.sum() > 1:
            self.account.notice(f"some rows hold nothing but zeros, {UNFILLED}", int(lines[is_unfilled][-1]))
        filled = np.flatnonzero(~is_unfilled | (loops is not None))
        if at_step is not None:
            self._is_adaptive |= any(_is_adaptive(steps[rows], counts[rows]) for rows in _groups(labels, filled))
            labels |= {} if self._is_adaptive else {at_step: columns[at_step]}
        for rows in _groups(labels, filled):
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
        origin = Origin(self.account.source, self.chain(cells, declared), self._resamples(declared))
        self.collected.timings.add_rows(place, int(rows.lines[0]))
        factors = {own.name: values.pop(own) for own in list(values) if own.name in WEIGHTS}
        rows = rows._replace(log_weights=self._log_weights(place, factors, values, rows))
        place = place._replace(step=VARYING) if self._is_adaptive else place
        has_phase = rows.log_weights is not None and weighted.is_complex(rows.log_weights)
        if of_sites := {own: values.pop(own) for own in list(values) if own.name in ANGLES + ENTRIES}:
            sites = numbers.get(self.layout.at.get("site", -1))
            loops, rows = self._sites.loops((place, origin), place.point, of_sites, sites, rows)
        if loops is not None:
            from langevin.external import measure_loops

            if values:
                self.account.notice(f"{', '.join(map(str, values))}: not used, since we measure the configurations")
            for some, measured in measure_loops(place.point, loops, has_phase):
                self.collected.streams.add(place, origin, rows.of(some), measured)
            return
        measured = dict(filter(None, (self._named(place, *each, cells, declared, rows) for each in values.items())))
        real = [name for name, own in measured.items() if not np.iscomplexobj(own)]
        if has_phase and real and not place.point.is_real:
            problem = f"the weight is complex, but {real[0]} may be only a real part"
            self.account.guess(place, f"{problem}; add its imaginary part, even if that is zero")
        if measured:
            self.collected.streams.add(place, origin, rows, measured)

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

    def _log_weights(self, place: Place, factors: dict, values: Mapping, rows: Rows) -> np.ndarray | None:
        for name in [name for name in ("phase", "sign") if name in factors]:
            if any(_is_argument_of(own, weighted.logarithm({name: factors[name]}).imag) for own in values.values()):
                self.account.notice(f"{name} is that of an observable, and so is no weight; it was not used")
                del factors[name]
            else:
                self.account.read(f"{name} is that of the weight; if it is not, give --columns {name}=ignore")
        phase, logs = factors.get("phase", np.ones(1)), [weighted.logarithm({name: factors[name]}) for name in factors]
        if np.isrealobj(phase) and (abs(phase) != 1).any() and abs(phase).max() <= 1 and (phase > 0.99).mean() > 0.02:
            self.account.guess(place, "phase was read as an angle, but may be its cosine; give --columns phase=sign")
        if max(sum(np.ptp(part(own)) > 1e-3 for own in logs) for part in (np.real, np.imag)) > 1:
            problem = f"{' and '.join(factors)} were multiplied, but one may repeat another"
            self.account.guess(place, f"{problem}; give their product, or --columns NAME=ignore")
        if self._is_adaptive and self._weighs_by_step(place, np.diff(rows.counts)):
            self.account.read("the step varies from row to row, so each row is weighted by its step")
            factors["step"] = rows.steps
        return weighted.logarithm(factors) if factors else None

    def _weighs_by_step(self, place: Place, gaps: np.ndarray) -> bool:
        """Rows at equal intervals of Langevin time need no weight. Whole numbers may only count the steps, though."""
        gap = float(np.median(gaps)) if len(gaps) else 0.0
        if self._count not in TIMES or not gap or np.median(abs(gaps - gap)) > 0.02 * gap:
            return True
        if self._count == "langevin_time":
            return False
        advice = f"give --columns {self._count}=langevin_time, or {self._count}=sweep"
        self.account.guess(place, f"the rows are evenly spaced, in Langevin time or in steps; {advice}")
        return gap.is_integer()

    def _resamples(self, declared: Declared) -> str:
        """The kind that the rows are said to be, if any."""
        said = self.collected.flags.get("resamples") or (self._count if self._count in RESAMPLES else "")
        if not said and "resamples" in declared:
            said = stated("resamples", declared, self.account).lower()
        return said


def _groups(labels: Mapping[int, Any], rows: np.ndarray) -> list[np.ndarray]:
    """Those of these rows that have the same labels, in the order of their first."""
    if not labels or not len(rows):
        return [rows] if len(rows) else []
    groups = pd.DataFrame(labels).iloc[rows].groupby(list(labels), sort=False, observed=True).indices
    return sorted((rows[own] for own in groups.values()), key=lambda own: own[0])


def _is_argument_of(values: np.ndarray, angles: np.ndarray) -> bool:
    """Whether a column called phase or sign only describes these values. Of a real part, the sign can tell."""
    cosines, turned = np.cos(angles), abs(np.sin(angles)) > 1e-2
    signs = np.sign(values.real) == np.sign(cosines)
    if (cosines < 0).sum() > 1 and signs[abs(cosines) > 1e-2].all():
        return True
    return turned.sum() > 1 and bool((abs(np.angle(values) - angles)[turned] < 1e-3).all())


def _is_adaptive(steps: np.ndarray, counts: np.ndarray) -> bool:
    """Whether the step changes along one chain, and not between several that follow each other or take turns."""
    changes, distinct = np.flatnonzero(np.diff(steps)), len(np.unique(steps))
    if len(changes) < 2 or not steps.max() < 1:
        return False
    if np.diff(changes).min() >= SHORTEST_RUN and len(changes) < max(distinct, MOST_STEPS):
        return False
    rises = np.diff(counts)[changes]
    if distinct > MOST_STEPS:
        return (rises >= 0).mean() > 0.9
    start = steps[: 4 * distinct]
    takes_turns = len(set(start)) == distinct and np.array_equal(start[distinct:], start[:-distinct])
    return (rises > 0).mean() > 0.9 and not takes_turns
