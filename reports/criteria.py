"""The sections on Langevin's own warnings, and on the bias that its boundary terms predict."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import pandas as pd

from reference.couplings import POINT_COLUMNS
from reference.probes import CORRECTION_CUTS
from reports.document import Block, Tables, figure, heading, not_in_print, paragraph, table
from reports.figures import diagnostics
from reports.figures.style import LABELS
from reports.rows import WHERE, named, with_errors, worst_first

# With fewer failures, or fewer points where the method is right, a ROC curve is a few bare steps.
FEWEST_FOR_ROC = 5
MOST_METHODS = 2
LIMITS = {"warn": "warns above", "fail": "fails above"}


def sections(tables: Tables) -> Iterator[Block]:
    if (found := tables["diagnostics"]).empty:
        return
    yield heading("Would Langevin's own diagnostics have told you?")
    yield paragraph("The diagnostics see only the Langevin run, and the verdicts never see the diagnostics.")
    if len(found[POINT_COLUMNS].drop_duplicates()) == 1:
        caption = "Each diagnostic's result, with its number. It warns if it has too few samples."
        yield table(_at_one_point(found), caption)
    else:
        yield from _scored(tables)
    yield from _corrections(tables["corrections"].merge(tables["verdicts"][[*WHERE, "verdict"]]))


def _at_one_point(found: pd.DataFrame) -> pd.DataFrame:
    shown = found.drop_duplicates("diagnostic")[["diagnostic", "number", "fail"]].rename(columns=LIMITS)
    for method, own in list(found.groupby("method", sort=False))[: 2 * MOST_METHODS]:
        cells = {row.diagnostic: f"{row.result} ({row.value:.2g})".removesuffix(" (nan)") for row in own.itertuples()}
        shown[str(method)] = shown.diagnostic.map(cells)
    return shown


def _scored(tables: Tables) -> Iterator[Block]:
    found, scores = tables["diagnostics"], tables["scores"]
    caption = (
        "A diagnostic catches a failure by saying fail. Failures include those that only a start alone shows. "
        "Brackets hold 95% intervals. The area under the ROC curve is 1 for a perfect warning and 0.5 for a coin."
    )
    failures, right = _totals(scores)
    if (failures + right).any():
        yield table(_scores(scores), caption, 36, "scores.csv")
    scored = scores.method[(failures >= FEWEST_FOR_ROC) & (right >= FEWEST_FOR_ROC)].unique()
    for number, method in enumerate(scored[:MOST_METHODS], 1):
        draw = partial(diagnostics.roc, *(tables[name][tables[name].method == method] for name in ("roc", "scores")))
        yield figure(f"roc-{number}", draw, f"Each diagnostic of {method} at every threshold. The dot is its rule.")
    if len(alone := tables["start_scores"]) and _totals(alone)[0].any():
        caption = "The same for each start alone, against that start's verdict."
        yield from not_in_print([table(_scores(alone), caption, 24, "start_scores.csv")])
    rules = found.drop_duplicates("diagnostic")[["diagnostic", "number", "warn", "fail"]]
    yield from not_in_print([table(rules.rename(columns=LIMITS), "The rules.")])
    caption = "Verdicts and diagnostics side by side. A diagnostic also warns if it has too few samples."
    yield from not_in_print([table(_beside(found, tables["verdicts"]), caption, 40, "diagnostics.csv")])


def _totals(scores: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """The failures, and the points where the method is right."""
    return scores.filter(regex="caught|missed").sum(axis=1), scores.false_alarms + scores.rightly_quiet


def _scores(scores: pd.DataFrame) -> pd.DataFrame:
    """The combined warnings come first. A diagnostic that had nothing to go by is left out."""
    scores = scores[sum(_totals(scores)) > 0]
    scores = scores.sort_values("diagnostic", key=lambda names: names != "combined", kind="stable")

    def cells(hits: pd.Series, totals: pd.Series, rate: str) -> list[str]:
        return [
            f"{count} of {total} ({low:.0%} to {high:.0%})"
            if total and pd.notna(low)
            else f"{count} of {total}"
            if total
            else ""
            for count, total, low, high in zip(hits, totals, scores[f"{rate}_low"], scores[f"{rate}_high"], strict=True)
        ]

    failures, right = _totals(scores)
    shown = scores[["method", "diagnostic"]].copy()
    shown["failures caught"] = cells(scores.filter(like="caught").sum(axis=1), failures, "catch_rate")
    shown["false alarms"] = cells(scores.false_alarms, right, "false_alarm_rate")
    shown["ROC area"] = pd.Series(with_errors(scores, "roc_area"), scores.index).where(scores.roc_area.notna(), "")
    return shown


def _beside(found: pd.DataFrame, verdicts: pd.DataFrame) -> pd.DataFrame:
    rows = [
        dict(zip(WHERE, where, strict=True))
        | {f"{result}s": ", ".join(own.diagnostic[own.result == result]) for result in ("fail", "warn")}
        for where, own in found.groupby(WHERE, sort=False)
    ]
    return named(worst_first(verdicts)[[*WHERE, "verdict"]].merge(pd.DataFrame(rows)))


def _corrections(rows: pd.DataFrame) -> Iterator[Block]:
    rows = rows[(rows.verdict == "disagrees") & (rows.cut == CORRECTION_CUTS[1])]
    if rows.empty:
        return
    yield heading("Do the boundary terms predict the bias?")
    known = rows.dropna(subset="predicted")
    yield paragraph(
        "The prediction is B₁²/B₂, with Bₙ = ⟨ℒⁿO⟩ inside a cut-off. It needs B₂ to be three errors from zero, which "
        f"holds for {len(known)} of the {len(rows)} loops at points with a failure. corrections.csv has both terms."
    )
    if len(known):
        shown = known[WHERE].assign(observable=known.observable.map(LABELS))
        for name in ("bias", "predicted"):
            shown[name] = with_errors(known, name)
        yield table(named(shown), "The method less the truth, and the prediction.", 20, "corrections.csv")
