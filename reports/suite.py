"""The sections of the report of a run of the suite, which take the place of a study's."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from reference.couplings import POINT_COLUMNS
from reference.notation import exactly, roughly
from reference.statuses import AGREES
from reports.document import Block, figure, section, table, text
from reports.figures.problems import results
from reports.league import COST
from reports.rows import readable, worst_first
from reports.tables import RunTables


def sections(run: RunTables) -> list[Block]:
    """The leaderboard of the `run`, what it did not solve, and the problems."""
    problems = run.suite.drop_duplicates("problem")
    unsolved = run.verdicts[run.verdicts.verdict != AGREES].merge(problems[["problem", *POINT_COLUMNS]])
    reasons = worst_first(unsolved)[["method", "problem", "verdict", "reason"]]
    # suite.csv has a row for each problem and observable. Its `target` is the error that a method must reach.
    problems = problems.join(run.suite.groupby("problem").target.agg(targets=_range), on="problem")
    shown = readable(problems, ["problem", *POINT_COLUMNS, "targets", "purpose"])
    caption = "suite.csv has the true values, and how each was made."
    # With `in_print=True`, here and on the leaderboard, the PDF has the table however long it is.
    return [
        *section("The leaderboard", _leaderboard(run)),
        *section("What was not solved", [table(reasons, "The worst come first.", "verdicts.csv")]),
        *section("The problems", [Block(table(shown, caption), in_print=True)]),
    ]


def _leaderboard(run: RunTables) -> Iterator[Block]:
    yield text(
        "A problem is solved if no observable differs significantly from the shipped truth, every error is within its "
        "target, and every value is within twice that target of the truth. A method is wrong if an observable differs "
        "significantly, and the step size cannot explain that. "
        "Otherwise the problem is undecided. Methods are ranked by fewest wrong, then most solved, then least cost."
    )
    board = run.leaderboard.assign(**run.leaderboard[["reach", "cost"]].map(roughly))
    caption = "The reach is the lowest log_phase solved, where log_phase is the logarithm of the average phase. "
    caption += COST.format(run=run, target="target", where="problems solved")
    yield Block(table(readable(board, board.columns), caption, "leaderboard.csv"), in_print=True)
    caption = "Each problem and method. There is no mark where a method does not apply, or handed in nothing."
    yield figure("problems", caption, results, run.problem_scores, board)


def _range(targets: pd.Series) -> str:
    """The smallest and the largest target, as `0.001 to 0.01`, or one number if all are equal."""
    return " to ".join(map(exactly, sorted({min(targets), max(targets)})))
