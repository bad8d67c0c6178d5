"""What became of each problem of the suite."""

from __future__ import annotations

import pandas as pd
from matplotlib.figure import Figure

from reference.notation import roughly
from reports.figures.drawing import legend, panels, shortened
from reports.figures.style import GREY, UNJOINED, VERDICT_MARKS

MARKS = dict(zip(("solved", "wrong", "undecided"), VERDICT_MARKS.values(), strict=True))


def results(scores: pd.DataFrame, leaderboard: pd.DataFrame) -> Figure:
    """A row for each problem, and a column for each method in the leaderboard's order. Lines part the tiers."""
    problems = scores.drop_duplicates("problem").reset_index(drop=True)
    columns = leaderboard[["method", "source"]].assign(x=range(len(leaderboard)))
    scores = scores.merge(columns).merge(problems[["problem"]].assign(y=problems.index))
    figure, ((axes,),) = panels(1, 1, 1.6 + 0.16 * len(problems))
    for result, mark in MARKS.items():
        axes.plot(scores.x[scores.result == result], scores.y[scores.result == result], **mark | UNJOINED)
    for y in problems.index[problems.tier.diff() > 0]:
        axes.axhline(y - 0.5, color=GREY, linewidth=0.6)
    axes.grid(color=GREY, alpha=0.15, linewidth=0.5)
    axes.set(xlim=(-0.6, len(columns) - 0.4), ylim=(len(problems) - 0.4, -0.6))
    axes.set_xticks(columns.x, map(shortened, columns.method), rotation=40, ha="right", rotation_mode="anchor")
    axes.set_yticks(problems.index, problems.problem)
    phases = axes.secondary_yaxis("right")
    phases.set_yticks(problems.index, [roughly(round(own, 2)).replace("-", "−") for own in problems.log_phase])
    phases.set_ylabel("log_phase")
    legend(figure, MARKS)
    return figure
