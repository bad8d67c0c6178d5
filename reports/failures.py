"""Where a method is wrong: by how much, why, and which other method cures it."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from reference.couplings import POINT_COLUMNS
from reference.notation import with_error
from reference.observables import BOUNDED
from reference.statuses import Cause, hidden_failures
from reports.document import Block, Tables, table
from reports.figures.style import LABELS
from reports.lines import Line
from reports.rows import listed, matching
from reports.severity import span

# A method with large errors agrees with anything. To have cured a bias, it must be this many errors from it.
APART = 3
# What fits on the first page.
MOST_ROWS, MOST_POSITIONS = 5, 6
CURE = "langevin_reweighted"
SECTORS = "it visits the complex Z(3) sectors, and cannot give them their phases"
ONE_SECTOR = "its chains stay in one Z(3) sector"
ZEROS = "it meets the zeros of the determinant, where its drift has poles"
FAR_OUT = "its angles wander far from the real axis"
ONE_PHASE = "its chains stay in one of two phases"


def failure_table(verdicts: pd.DataFrame, tables: Tables, lines: list[Line]) -> Iterator[Block]:
    """A row for each method, scan and cause. `verdicts` are those of the contenders."""
    # Of several wrong starts, the ordered one is what most people would have used.
    hidden = hidden_failures(tables["starts"], verdicts).sort_values("start", key=lambda names: names != "ordered")
    hidden = hidden.drop_duplicates(["method", *POINT_COLUMNS])
    plain = verdicts[verdicts.verdict == "disagrees"].assign(start="", phase="")
    parts = [part for part in (plain, hidden) if len(part)]
    if not parts:
        return
    failed = pd.concat(parts, ignore_index=True)
    failed["why"] = [_why(row, tables["diagnostics"]) for _, row in failed.iterrows()]
    groups = [(line, own) for line in lines for _, own in line.of(failed).groupby(["method", "why"], sort=False)]
    groups.sort(key=lambda group: (group[1].method.iloc[0] != "langevin", -len(group[1])))
    rows = [_row(line, own, verdicts, tables) for line, own in groups[:MOST_ROWS]]
    caption = "The failures. Their causes are read from the method's own diagnostics, where it has any."
    if more := len(groups) - len(rows):
        caption += f" verdicts.csv and starts.csv have {more} more rows."
    yield table(pd.DataFrame(rows), caption)


def wrong_values(verdicts: pd.DataFrame, tables: Tables) -> pd.DataFrame:
    """What one method gave where it is wrong, or else what its wrong starts gave."""
    results = tables["results"].merge(verdicts.loc[verdicts.verdict == "disagrees", ["method", *POINT_COLUMNS]])
    together = results[results.observable.isin([*BOUNDED, "density"])]
    starts = hidden_failures(tables["starts"], verdicts)
    alone = (starts.assign(observable=name, value=starts[name], error=starts[f"{name}_error"]) for name in BOUNDED)
    wrong = pd.concat([part[[*POINT_COLUMNS, "observable", "value", "error"]] for part in (together, *alone)])
    return wrong.rename(columns={"value": "wrong", "error": "wrong_error"})


def cured(verdicts: pd.DataFrame, wrong: pd.DataFrame, results: pd.DataFrame) -> pd.Series:
    """For each point of one method that has `wrong_values` of another."""
    rows = verdicts[["method", *POINT_COLUMNS, "verdict"]].merge(results).merge(wrong)
    apart = (rows.value - rows.wrong).abs() > APART * np.hypot(rows.error, rows.wrong_error)
    return (apart & (rows.verdict == "agrees")).groupby([rows[column] for column in POINT_COLUMNS]).any()


def _why(failure: pd.Series, diagnostics: pd.DataFrame) -> str:
    own = matching(diagnostics, failure[["method", *POINT_COLUMNS]].to_dict())
    raised = set(own.diagnostic[(own.result != "pass") & own.value.notna()])
    if failure.cause == "not_ergodic":
        ordered = raised & {"sectors", "unvisited"}
        return ONE_PHASE if failure.phase else ONE_SECTOR if ordered else Cause(failure.cause).meaning
    signs = {"zero_distance": ZEROS, "sectors": SECTORS, "imaginary_spread": FAR_OUT}
    return next((why for name, why in signs.items() if name in raised), Cause(failure.cause).meaning)


def _row(line: Line, failed: pd.DataFrame, verdicts: pd.DataFrame, tables: Tables) -> dict[str, str]:
    method, why, severity = failed.method.iloc[0], failed.why.iloc[0], tables["severity"]
    here = verdicts.merge(failed[POINT_COLUMNS])
    alone = tables["starts"].merge(failed[["method", *POINT_COLUMNS, "start"]])
    wrong = wrong_values(here[here.method == method], {**tables, "starts": alone})
    names = [line.name(position) for position in failed[line.axis]]
    positions = listed(names) if len(names) <= MOST_POSITIONS else f"{len(names)} values from {names[0]} to {names[-1]}"
    is_one_start = failed.start.all() and failed.start.nunique() == 1
    return {
        "method": f"{method}, {failed.start.iloc[0]} start" if is_one_start else method,
        "where": f"{line}; " + (positions if line.lattices else f"{line.symbol} = {positions}"),
        "largest miss": _largest_miss(wrong.merge(matching(tables["results"], {"method": method}))),
        **({"average phase": span(failed[POINT_COLUMNS].merge(severity))} if len(severity) else {}),
        "why": why,
        "what cures it": _cures(here[here.method != method], wrong, tables["results"], why),
    }


def _largest_miss(rows: pd.DataFrame) -> str:
    """Of the misses that stand out from their errors."""
    miss, error = rows.wrong - rows.truth, np.hypot(rows.wrong_error, rows.truth_error)
    if (clear := miss[miss.abs() > APART * error]).empty:
        return ""
    worst = clear.abs().idxmax()
    return f"{with_error(miss[worst], error[worst])} in {LABELS[rows.observable[worst]]}"


def _cures(others: pd.DataFrame, wrong: pd.DataFrame, results: pd.DataFrame, why: str) -> str:
    points = len(wrong[POINT_COLUMNS].drop_duplicates())
    counts = {
        str(method): int(cured(own, wrong, results).sum()) for method, own in others.groupby("method", sort=False)
    }
    best = sorted(filter(counts.__getitem__, counts), key=lambda method: -counts[method])[:2]
    if best:
        return listed([name if counts[name] >= points else f"{name} (at {counts[name]} of {points})" for name in best])
    if why in (SECTORS, ONE_SECTOR) and CURE not in counts:
        return f"try {CURE}"
    undecided = others.method[others.verdict == "inconclusive"]
    return f"not shown; {CURE} could not be judged" if CURE in set(undecided) else "nothing that ran here"
