"""The report of a run of the suite."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import pandas as pd

from reference.couplings import POINT_COLUMNS
from reference.notation import exactly, roughly
from reports.document import Block, Tables, figure, heading, in_print, paragraph, table
from reports.figures import problems
from reports.league import COST
from reports.rows import named, worst_first

RULES = (
    "A problem is solved if no observable differs significantly from the shipped truth, every error is within its "
    "target, and every miss within twice that. It is wrong if one differs, and the step size cannot explain that. "
    "Otherwise it is undecided. Methods are ranked by fewest wrong, then most solved, then least cost."
)
REACH = "The reach is the lowest log_phase solved, where log_phase is the logarithm of the average phase."


def sections(tables: Tables) -> Iterator[Block]:
    board, scores = tables["leaderboard"], tables["problem_scores"]
    yield heading("The leaderboard")
    yield paragraph(RULES)
    shown = named(board.assign(reach=board.reach.map(roughly), cost=board.cost.map(roughly)))
    caption = f"{REACH} {COST.format(target='target', where='problems solved')}"
    yield in_print(table(shown, caption, source="leaderboard.csv"))
    caption = "Each problem and method. There is no mark where a method does not apply, or handed in nothing."
    yield figure("problems", partial(problems.results, scores, board), caption)
    left = tables["verdicts"].merge(tables["suite"][["problem", *POINT_COLUMNS]].drop_duplicates())
    if len(left := worst_first(left[left.verdict != "agrees"])):
        yield heading("What was not solved")
        yield table(left[["method", "problem", "verdict", "reason"]], "The worst come first.", source="verdicts.csv")
    yield heading("The problems")
    yield in_print(table(_problems(tables["suite"]), "suite.csv has the true values, and how each was made."))


def _problems(rows: pd.DataFrame) -> pd.DataFrame:
    targets = rows.groupby("problem").target.agg(lambda own: " to ".join(map(exactly, sorted({own.min(), own.max()}))))
    rows = rows.drop_duplicates("problem")
    return named(rows[["problem", *POINT_COLUMNS]].assign(targets=rows.problem.map(targets), purpose=rows.purpose))
