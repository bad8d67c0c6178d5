"""The first page's table of failures: where a method is wrong, by how much, why, and which other method cures it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping

import numpy as np
import pandas as pd

from reference import Model
from reference.couplings import POINT_COLUMNS
from reference.notation import with_error
from reference.statuses import AGREES, DISAGREES, INCONCLUSIVE, Cause, hidden_failures
from reports.coordinates import BETA_PER_TAU, is_complex
from reports.document import Block, table
from reports.lines import Line
from reports.rows import WHERE, groups, listed, matching, misses
from reports.severity import phase_range
from reports.tables import RunTables, Tables, first_moments, wrong_start_values

# A method with large errors agrees with anything. To have cured a bias, it must be this many errors from the
# wrong value. A miss too must be this many errors from zero to be quoted.
APART = 3
# This many rows, and points in a row, fit on the first page.
MOST_ROWS = 5
MOST_POINTS = 6
# The method that is known to cure failures due to the Z(3) sectors.
CURE = "langevin_reweighted"
# These phrases fill the column "why", so their "it" is the method of the row.
SECTORS = "it visits the Z(3) sectors of complex weight, and cannot give them their phases"
ONE_SECTOR = "its chains stay in one Z(3) sector"
# The first of these diagnostics that warns or fails gives the reason for a failure.
REASONS = {
    "zero_distance": "it meets the zeros of the determinant or of a linear link, where its drift has poles",
    "sectors": SECTORS,
    "imaginary_spread": "its angles wander far from the real axis",
}
# The sectors explain failures at real couplings alone. At others, a right run visits them too.
REASONS_IF_COMPLEX = {name: why for name, why in REASONS.items() if why != SECTORS}
REASONS_ON_LINKS = {"unitarity_norm": "its links wander far from the unitary matrices"} | REASONS_IF_COMPLEX


def failure_table(run: RunTables) -> Block:
    """A row for each method, scan and reason in the `run`. Langevin comes first, and then the rows with most points."""
    # Of several wrong starts at a point, the ordered one is what most people would have used.
    starts = hidden_failures(run.starts, run.contenders).sort_values("start", key=lambda names: names != "ordered")
    starts = starts.drop_duplicates(WHERE)
    # These points are wrong with all starts together, so they name no start, and no phase that a start stayed in.
    together = matching(run.contenders, verdict=DISAGREES).assign(start="", phase="")
    failed = pd.concat(rows[[*WHERE, BETA_PER_TAU, "cause", "start", "phase"]] for rows in (together, starts))
    failed = failed.assign(is_complex=is_complex)
    failed["why"] = [_why(row, run.diagnostics) for _, row in failed.iterrows()]
    # A case is a scan with its failed points of one method and one reason. It becomes a row of the table.
    cases = [(line, rows) for line in run.lines for _, rows in groups(line.of(failed), ["method", "why"])]
    cases.sort(key=lambda case: (case[1].method.iloc[0] != "langevin", -len(case[1])))
    caption = "The failures. Their causes are read from the method's own diagnostics, where it has any."
    if len(cases) > MOST_ROWS:
        caption += f" verdicts.csv and starts.csv have {len(cases) - MOST_ROWS} more rows."
    wrong = wrong_values(run.contenders, {"results": run.results, "starts": starts}, run.about.models)
    shown = pd.DataFrame(_row(run, line, rows, wrong.merge(rows[WHERE])) for line, rows in cases[:MOST_ROWS])
    return table(shown.dropna(axis=1, how="all"), caption)


def wrong_values(verdicts: pd.DataFrame, tables: Tables, models: Mapping[str, Model] | None = None) -> pd.DataFrame:
    """What a method gave where it is wrong, or else what its wrong starts gave, in rows like the results.

    Args:
        verdicts: The verdicts on the method, at the points of interest.
        tables: The run's `results` and `starts`.
        models: The user's own models.
    """
    results = first_moments(tables["results"], models)
    together = results.merge(matching(verdicts, verdict=DISAGREES)[WHERE])
    return pd.concat([together, wrong_start_values(tables["starts"], verdicts, results)], ignore_index=True)


def cured(verdicts: pd.DataFrame, wrong: pd.DataFrame, results: pd.DataFrame) -> pd.Series:
    """Whether a method cures another's failure, for each point where it has a value to set against a wrong one.

    Args:
        verdicts: The verdicts on the method that may be the cure.
        wrong: The `wrong_values` of the other method.
        results: The run's results.
    """
    rows = verdicts[[*WHERE, "verdict"]].merge(results)
    rows = rows.merge(wrong, on=[*POINT_COLUMNS, "observable"], suffixes=("", "_wrong"))
    is_apart = abs(rows.value - rows.value_wrong) > APART * np.hypot(rows.error, rows.error_wrong)
    return rows.assign(cures=is_apart & (rows.verdict == AGREES)).groupby(POINT_COLUMNS).cures.any()


def _why(failure: pd.Series, diagnostics: pd.DataFrame) -> str:
    """The reason for a failure in words. Where the diagnostics give none, it is the meaning of the verdict's cause."""
    # A diagnostic without a value warns only of too few samples, which explains nothing.
    rows = matching(diagnostics, **failure[WHERE]).dropna(subset="value")
    alarms = set(rows.diagnostic[rows.result != "pass"])
    reasons = REASONS_ON_LINKS if failure[BETA_PER_TAU] else REASONS_IF_COMPLEX if failure.is_complex else REASONS
    # NOT_ERGODIC means that the chains did not mix. That has reasons of its own, which follow below.
    if failure.cause != Cause.NOT_ERGODIC:
        return next((why for name, why in reasons.items() if name in alarms), Cause(failure.cause).meaning)
    # `phase` names the one of two coexisting phases that the start stayed in.
    if failure.phase:
        return "its chains stay in one of two phases"
    # These two diagnostics are those that watch the Z(3) sectors.
    return ONE_SECTOR if alarms & {"sectors", "unvisited"} and "sectors" in reasons else Cause.NOT_ERGODIC.meaning


def _row(run: RunTables, line: Line, failed: pd.DataFrame, wrong: pd.DataFrame) -> dict[str, str | None]:
    """`failed` has the points of one method, scan and reason, and `wrong` the method's wrong values there."""
    first = failed.iloc[0]
    others = run.contenders[run.contenders.method != first.method].merge(failed[POINT_COLUMNS])
    # `place` is a point's position along the scan, and `line.name` writes it as `0.5` or `4×4`.
    names = list(map(line.name, failed.place))
    points = listed(names) if len(names) <= MOST_POINTS else f"{len(names)} values from {names[0]} to {names[-1]}"
    is_one_start = first.start != "" and failed.start.nunique() == 1
    return {
        "method": f"{first.method}, {first.start} start" if is_one_start else first.method,
        "where": f"{line}; {line.label_of(points)}",
        "largest miss": largest_miss(run, failed, wrong),
        "average phase": phase_range(failed.merge(run.severity)) if len(run.severity) else None,
        "why": first.why,
        "what cures it": _cures(others, wrong, run.results, first.why),
    }


def largest_miss(run: RunTables, failed: pd.DataFrame, wrong: pd.DataFrame) -> str:
    """The largest miss that stands out from its error, as `0.100(10) in ⟨P⟩`, or nothing if none does.

    Args:
        run: Its results are searched if no miss in `wrong` stands out, as when only a correlator is off.
        failed: The verdicts that disagree.
        wrong: Their `wrong_values`.
    """
    for rows in map(misses, (wrong, matching(run.results, pull_status="ok").merge(failed[WHERE]))):
        clear = rows[abs(rows.value) > APART * rows.error]
        if len(clear):
            worst = max(clear.itertuples(), key=lambda row: abs(row.value))
            return f"{with_error(worst.value, worst.error)} in {run.labels[worst.observable]}"
    return ""


def _cures(others: pd.DataFrame, wrong: pd.DataFrame, results: pd.DataFrame, why: str) -> str:
    """The two methods that cure the most points, or else what to try. `others` has the other methods' verdicts."""
    points = len(wrong.drop_duplicates(POINT_COLUMNS))
    counts = {method: cured(rows, wrong, results).sum() for method, rows in others.groupby("method", sort=False)}
    best = [
        name if count >= points else f"{name} (at {count} of {points})"
        for name, count in Counter(counts).most_common(2)
        if count
    ]
    if best:
        return listed(best)
    if why in (SECTORS, ONE_SECTOR) and CURE not in counts:
        return f"try {CURE}"
    if len(matching(others, method=CURE, verdict=INCONCLUSIVE)):
        return f"not shown; {CURE} could not be judged"
    return "nothing that ran here"
