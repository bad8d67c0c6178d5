"""The verdicts in words, such as "On 4×4, τ = 0.1, κ = 0.02, Langevin is wrong at μ = 2 and 3"."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import pandas as pd

from reference.couplings import SCANNED
from reference.notation import exactly, rounded_up
from reference.observables import IMAGINARY
from reference.statuses import AGREES, DISAGREES, VERDICTS, hidden_failures
from reports.coordinates import COMPLEX_AXES, IMAGINARY_TAU, PHASE, SYMBOLS, is_complex, with_polar
from reports.document import cut_short
from reports.failures import largest_miss
from reports.lines import Line, describe, lattice_name
from reports.rows import WHERE, groups, listed, matching
from reports.tables import RunTables

# With more scans or more sentences than this, each method gets one sentence for all its points.
MOST_SCANS = 9
MOST_SENTENCES = 12
# More neighbouring points than this with one verdict are given as a range.
MOST_LISTED = 4


def findings(run: RunTables) -> list[str]:
    """Where each method under test in the `run` is right and wrong, and then where one of its starts is wrong alone."""
    methods = list(run.contenders.groupby("method", sort=False))
    lines = run.lines_with(run.contenders)
    if len(lines) <= MOST_SCANS and len(lines) * len(methods) <= MOST_SENTENCES:
        sentences = [
            f"On {line}, {spoken(method)} {_along(line, line.of(rows))}.{how_wrong(run, line.of(rows))}"
            for line in lines
            for method, rows in methods
            if len(line.of(rows))
        ]
    else:
        sentences = [
            f"{spoken(method)} {counts(rows)}.{_where_wrong(rows)}{how_wrong(run, rows)}" for method, rows in methods
        ]
        sentences = cut_short(sentences, MOST_SENTENCES, "The league table has the other methods.")
    return sentences + cut_short(list(_single_starts(run)), MOST_SENTENCES, "starts.csv has the other wrong starts.")


def counts(verdicts: pd.DataFrame) -> str:
    """The `verdicts` on one method, as `shows no bias above 0.01 at 5 of 6 points and is wrong at 1`."""
    tally = verdicts.verdict.value_counts()
    first, *others = (f"{_phrase(verdict, verdicts)} at {tally[verdict]}" for verdict in VERDICTS if verdict in tally)
    first += " point" if len(verdicts) == 1 else f" of {len(verdicts)} points"
    return listed([first, *others])


def how_wrong(run: RunTables, verdicts: pd.DataFrame) -> str:
    """A sentence on the size of the misses behind these `verdicts` of the `run`, after a space, if any disagree.

    A precise run can be wrong by less than the bias that a rough one leaves open, so the verdict alone would mislead.
    """
    failed = matching(verdicts, verdict=DISAGREES)
    # The verdicts on single starts have the column `start`.
    wrong = (run.wrong_starts if "start" in failed else run.compared).merge(failed.filter([*WHERE, "start"]))
    miss = largest_miss(run, failed, wrong)
    return miss and f" Its largest miss is {miss}."


def points(count: int) -> str:
    """This `count` of points, as `1 point` or `2 points`."""
    return "1 point" if count == 1 else f"{count} points"


def spoken(method: str) -> str:
    """The name of a `method` in a sentence."""
    return "Langevin" if method == "langevin" else method


def _phrase(verdict: str, rows: pd.DataFrame) -> str:
    """A verdict as the predicate of a sentence. `agrees` is given with the widest bound among the rows that agree."""
    if verdict == AGREES:
        # A verdict's `bound` is the largest bias that its values and errors leave open.
        return f"shows no bias above {rounded_up(matching(rows, verdict=AGREES).bound.max())}"
    return "is wrong" if verdict == DISAGREES else "could not be judged"


def _along(line: Line, rows: pd.DataFrame) -> str:
    """The verdicts on one method along a scan. A range always says how many points in it were tried."""
    # `place` is a point's position along the scan, and `line.name` writes it as `0.5` or `4×4`.
    names = list(map(line.name, rows.place))
    if len(names) > 2 and rows.verdict.nunique() == 1:
        tried = f"on all {len(names)} lattices" if line.in_volume else f"at all {len(names)} values of {line.symbol}"
        return f"{_phrase(rows.verdict.iloc[0], rows)} {tried} tried, from {names[0]} to {names[-1]}"
    places: dict[str, list[str]] = {verdict: [] for verdict in VERDICTS}
    for verdict, neighbours in itertools.groupby(rows.itertuples(), key=lambda row: row.verdict):
        stretch = [line.name(row.place) for row in neighbours]
        if len(stretch) > MOST_LISTED:
            stretch = [f"{stretch[0]} to {stretch[-1]} ({len(stretch)} tried)"]
        places[verdict] += stretch
    at = "on" if line.in_volume else f"at {line.symbol} ="
    return "; it ".join(f"{_phrase(verdict, rows)} {at} {listed(parts)}" for verdict, parts in places.items() if parts)


def _where_wrong(verdicts: pd.DataFrame) -> str:
    """A sentence on where one method fails, with a space before it, or nothing if it never does."""
    wrong = matching(verdicts, verdict=DISAGREES)
    if wrong.empty:
        return ""
    if len(wrong) == 1:
        return f" The failure is on {describe(wrong.iloc[0])}."
    lattices = listed(
        [describe(model, listed(rows.lattice.map(lattice_name).unique())) for model, rows in groups(wrong, ["model"])]
    )
    # Real points are placed by μ, and the others by what makes them complex.
    imaginary_mu = SCANNED + IMAGINARY
    places = {
        SYMBOLS[SCANNED]: wrong[SCANNED][~is_complex(wrong)],
        COMPLEX_AXES[imaginary_mu]: wrong[imaginary_mu][wrong[imaginary_mu] != 0],
        COMPLEX_AXES[PHASE]: with_polar(wrong[wrong[IMAGINARY_TAU] != 0])[PHASE].round(2),
    }
    spans = [f"at {symbol} {span(values)}" for symbol, values in places.items() if len(values)]
    return f" The failures are on {lattices}, {listed(spans)}."


def span(values: pd.Series) -> str:
    """The range of a coupling's `values`, as `from 1 to 2` or `= 1`."""
    low, high = map(exactly, values.agg(["min", "max"]))
    return f"= {low}" if low == high else f"from {low} to {high}"


def _single_starts(run: RunTables) -> Iterator[str]:
    """A sentence for each method and start that is wrong where the verdict on all starts together does not show it."""
    for (method, start), rows in hidden_failures(run.starts, run.contenders).groupby(["method", "start"], sort=False):
        where = f"on {describe(rows.iloc[0])}" if len(rows) == 1 else f"at {len(rows)} points"
        sentence = f"Run from its {start} start alone, {spoken(method)} looks steady and is wrong {where}."
        sentence += how_wrong(run, rows)
        # Where an ordered and a disordered phase coexist, a start may stay in one of them. `phase_verdict` then sets it
        # against flux in that phase alone.
        right_in_phase = matching(rows, phase_verdict=AGREES)
        if len(right_in_phase):
            sentence += (
                f" At {points(len(right_in_phase))}, where an ordered and a disordered phase coexist, that start is "
                "right about the phase that it stays in."
            )
        yield sentence
