"""The sections on Langevin's own warnings, and on the bias that its boundary terms predict."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from reference.couplings import POINT_COLUMNS
from reference.probes import CORRECTION_CUTS
from reports.document import MOST_PRINTED_ROWS, Block, figure, html_only, table, text
from reports.figures.diagnostics import roc
from reports.rows import WHERE, groups, matching, readable, worst_first
from reports.tables import RunTables

# With fewer failures, or fewer points where the method is right, a ROC curve is a few bare steps.
FEWEST_FOR_ROC = 5
MOST_ROC_FIGURES = 2
# This many methods fit side by side in a table.
MOST_COLUMNS = 4
# Our own warning, and the one that the literature uses most.
MAIN_DIAGNOSTICS = ["combined", "unitarity_norm"]


def warnings(run: RunTables) -> Iterator[Block]:
    """The diagnostics' results if the `run` has one point, and otherwise how well they foretell the verdicts."""
    if run.diagnostics.empty:
        return
    yield text("The diagnostics see only the Langevin run, and the verdicts never see the diagnostics.")
    rules = run.diagnostics.drop_duplicates("diagnostic")
    # `number` says in words what a diagnostic measures, and `warn` and `fail` are its two limits.
    rules = readable(rules, ["diagnostic", "number", "warn", "fail"], warn="warns above", fail="fails above")
    if len(run.diagnostics.drop_duplicates(POINT_COLUMNS)) == 1:
        yield _at_one_point(run.diagnostics, rules.drop(columns="warns above"))
    else:
        yield from _scored(run)
        yield from html_only(table(rules, "The rules."), _beside_verdicts(run))


def corrections(run: RunTables) -> Iterator[Block]:
    """The bias that the boundary terms predict beside the true one, at the points of the `run` with a failure."""
    # The middle cut-off gives the prediction. The other two only show whether that choice matters.
    rows = matching(run.corrections, cut=CORRECTION_CUTS[1]).merge(run.wrong[WHERE])
    if rows.empty:
        return
    # `predicted` is NaN where B₂ is too near zero, as the text below says.
    known = rows.dropna(subset="predicted").replace({"observable": run.labels})
    yield text(
        "The predicted bias of a loop O is B₁²/B₂. Here ℒ is the Langevin generator, and Bₙ = ⟨ℒⁿO⟩ inside a cut-off "
        "on |Im φ|. The prediction needs B₂ to be three errors from zero, which "
        f"holds for {len(known)} of the {len(rows)} loops at points with a failure. corrections.csv has both terms."
    )
    shown = readable(known, [*WHERE, "observable", "bias", "predicted"])
    yield table(shown, "The bias is the method's value less the truth.", "corrections.csv", most=20)


def _at_one_point(diagnostics: pd.DataFrame, shown: pd.DataFrame) -> Block:
    """`shown` has a row for each diagnostic, and gains a column for each method."""
    for method in diagnostics.method.unique()[:MOST_COLUMNS]:
        rows = matching(diagnostics, method=method).itertuples()
        cells = {row.diagnostic: f"{row.result} ({row.value:.2g})".removesuffix(" (nan)") for row in rows}
        shown[method] = shown.diagnostic.map(cells)
    return table(shown, "Each diagnostic's result, with its number. A diagnostic also warns if it has too few samples.")


def _scored(run: RunTables) -> Iterator[Block]:
    scores, start_scores = _with_totals(run.scores), _with_totals(run.start_scores)
    caption = (
        "A diagnostic catches a failure by saying fail. A point that is wrong from only one start counts as a failure. "
        "Brackets hold 95% intervals. The area under the ROC curve is 1 for a perfect warning and 0.5 for a coin."
    )
    rates = _rates(scores)
    if len(rates) > MOST_PRINTED_ROWS:
        # The PDF leaves out so long a table, and so the main rows get one of their own.
        yield table(rates[rates.diagnostic.isin(MAIN_DIAGNOSTICS)], caption, "scores.csv")
        caption = "The same for every diagnostic."
    yield table(rates, caption, "scores.csv", most=36)
    has_enough = scores[["failures", "right"]].min(axis=1) >= FEWEST_FOR_ROC
    for number, method in enumerate(scores.method[has_enough].unique()[:MOST_ROC_FIGURES], 1):
        caption = f"Each diagnostic of {method} at every threshold. The dot marks the threshold at which it says fail."
        yield figure(f"roc-{number}", caption, roc, matching(run.roc, method=method), matching(scores, method=method))
    if start_scores.failures.any():
        caption = "The same for each start alone, against that start's verdict."
        yield from html_only(table(_rates(start_scores), caption, "start_scores.csv", most=24))


def _with_totals(scores: pd.DataFrame) -> pd.DataFrame:
    """Adds the failures that were caught, all failures, and the points where the method is right.

    The sums are over `caught` and `missed`, and over `hidden_caught` and `hidden_missed`, which count the failures that
    only a start alone shows. The columns are found by pattern, since start_scores.csv lacks the last two.
    """
    return scores.assign(
        catches=scores.filter(like="caught").sum(axis=1),
        failures=scores.filter(regex="caught|missed").sum(axis=1),
        right=scores.false_alarms + scores.rightly_quiet,
    )


def _rates(scores: pd.DataFrame) -> pd.DataFrame:
    """The table of catches and false alarms, without the rows that count no point.

    The diagnostic `combined`, which sums up the others, comes first.
    """
    rows = scores[scores.failures + scores.right > 0]
    rows = rows.sort_values("diagnostic", key=lambda names: names != "combined", kind="stable")
    rows = rows.assign(
        failures_caught=list(map(_rate, rows.catches, rows.failures, rows.catch_rate_low, rows.catch_rate_high)),
        false_alarms=list(
            map(_rate, rows.false_alarms, rows.right, rows.false_alarm_rate_low, rows.false_alarm_rate_high)
        ),
    )
    columns = ["method", "diagnostic", "failures_caught", "false_alarms", "roc_area"]
    return readable(rows, columns, roc_area="ROC area").replace("n/a", "")


def _rate(count: int, total: int, low: float, high: float) -> str:
    interval = "" if pd.isna(low) else f" ({low:.0%} to {high:.0%})"
    return f"{count} of {total}{interval}" if total else ""


def _beside_verdicts(run: RunTables) -> Block:
    alarms = pd.DataFrame(
        where | {f"{result}s": ", ".join(matching(rows, result=result).diagnostic) for result in ("fail", "warn")}
        for where, rows in groups(run.diagnostics, WHERE)
    )
    shown = readable(worst_first(run.verdicts).merge(alarms), [*WHERE, "verdict", "fails", "warns"])
    caption = "Verdicts and diagnostics side by side. A diagnostic also warns if it has too few samples."
    return table(shown, caption, "diagnostics.csv", most=40)
