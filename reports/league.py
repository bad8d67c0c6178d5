"""The league table of a study with several methods."""

from __future__ import annotations

import pandas as pd

from reference.cost import cost, typical
from reference.couplings import POINT_COLUMNS, SCANNED, columns_but
from reference.notation import exactly, roughly
from reference.statuses import AGREES, DISAGREES, VERDICTS
from reports.coordinates import SYMBOLS, is_complex
from reports.document import Block, table
from reports.failures import cured, wrong_values
from reports.rows import WHERE, matching
from reports.tables import RunTables

COST = (
    "The cost is {run.clock} time × (bias² + error²)/{target}², for the worst observable, as the median over the"
    " {where}. Work that a shorter run would need too, such as training, counts in full. The unit is the time of a"
    " million complex exponentials.{run.about_gpu}"
)


def league(run: RunTables) -> Block:
    """A row for each method under test in the `run`, by fewest failures, then most agreements, then least cost."""
    caption = (
        f"League table. “Right up to” gives the largest |{SYMBOLS[SCANNED]}| up to which a method agrees at every "
        f"point of a scan. {COST.format(run=run, target=exactly(run.about.tolerance), where='points where it agrees')}"
    )
    langevin = matching(run.contenders, method="langevin")
    if len(langevin):
        caption += (
            " A method cures a point if it agrees where Langevin or one of its starts is wrong, with a value that"
            " differs from the wrong one. A new failure is a point where the method is wrong and Langevin agrees."
        )
        wrong = wrong_values(langevin, vars(run), run.about.models)
        right = matching(langevin, verdict=AGREES)[POINT_COLUMNS]
    rows = []
    for method, verdicts in run.contenders.groupby("method", sort=False):
        row = {"method": method} | {verdict: sum(verdicts.verdict == verdict) for verdict in VERDICTS}
        if len(langevin):
            # This is empty for Langevin itself, whose two cells then stay blank.
            rival = verdicts[verdicts.method != "langevin"]
            row["cures"] = _share(cured(rival, wrong, run.results))
            row["new failures"] = _share(rival.merge(right).verdict == DISAGREES)
        scans = [scan for _, scan in verdicts[~is_complex(verdicts)].groupby(columns_but(SCANNED))]
        # Lone points, such as the real ends of scans in a phase, count only if the method has no scan in μ.
        limits = pd.Series(map(_right_up_to, [scan for scan in scans if len(scan) > 1] or scans), dtype=float)
        # A scan that does not agree even at its smallest |μ| has the limit NaN, and is the worst of all.
        row["right up to, worst scan"] = _limit(limits.min(skipna=False)) if scans else ""
        row["best scan"] = _limit(limits.max()) if scans else ""
        row[f"{run.clock} seconds"] = f"{verdicts.seconds.sum():.1f}" if verdicts.seconds.count() else ""
        row["cost"] = _cost(matching(verdicts, verdict=AGREES), run)
        rows.append(row)
    ranked = pd.DataFrame(rows).sort_values([DISAGREES, AGREES, "cost"], ascending=[True, False, True])
    return table(ranked.assign(cost=ranked.cost.map(roughly)), caption)


def _cost(verdicts: pd.DataFrame, run: RunTables) -> float:
    """The typical cost of these verdicts, in the observables that each one bounds, with the tolerance as the target."""
    # The column `bounded` lists the observables whose bias a verdict bounds, with commas. Each gets a row of its own.
    bounded = (
        verdicts[[*WHERE, "seconds", "fixed"]].assign(observable=verdicts.bounded.str.split(", ")).explode("observable")
    )
    values = run.results.merge(bounded).dropna(subset="truth")
    costs = []
    for _, rows in values.groupby(POINT_COLUMNS):
        # All rows of a point have the same times. The unit is the time of a million complex exponentials.
        time, fixed = rows[["seconds", "fixed"]].max() / run.about.reference_seconds
        costs.append(cost(time, fixed, rows.value - rows.truth, rows.error, [run.about.tolerance] * len(rows)))
    return typical(costs)


def _share(is_counted: pd.Series) -> str:
    return f"{is_counted.sum()} of {len(is_counted)}" if len(is_counted) else ""


def _right_up_to(scan: pd.DataFrame) -> float:
    """The largest |μ| up to which all verdicts of a scan agree. It is NaN if that at the smallest |μ| does not."""
    sizes = abs(scan[SCANNED])
    first_miss = sizes[scan.verdict != AGREES].min()
    # If all agree, `first_miss` is NaN, and nothing is masked.
    return sizes.mask(sizes >= first_miss).max()


def _limit(size: float) -> str:
    return "none" if pd.isna(size) else exactly(size)
