"""What became of each problem of the suite."""

from __future__ import annotations

import pandas as pd
from matplotlib.figure import Figure

from reference.notation import roughly
from reports.figures.drawing import curves, legend, name_rows, panels, shortened
from reports.figures.style import GRID, GUIDE, VERDICT_MARKS

# The suite's three results take the marks of `agrees`, `disagrees` and `inconclusive`.
MARKS = dict(zip(("solved", "wrong", "undecided"), VERDICT_MARKS.values(), strict=True))


def results(scores: pd.DataFrame, leaderboard: pd.DataFrame) -> Figure:
    """A row for each problem of the `scores`, in tiers, and a column for each method of the `leaderboard`."""
    problems = scores.drop_duplicates("problem", ignore_index=True)
    # `source` is `this run` or `shipped`. It is needed to tell the two apart if they have the same method.
    columns = leaderboard[["method", "source"]].assign(x=range(len(leaderboard)))
    figure, ((axes,),) = panels(1, 1, 1.6 + 0.16 * len(problems))
    # Each score gains its method's column as `x`, and its problem's row as `index`.
    curves(axes, scores.merge(columns).merge(problems.problem.reset_index()), "result", MARKS, "x", "index")
    # A line parts each tier of the suite from the next.
    for y in problems.index[problems.tier.diff() > 0]:
        axes.axhline(y - 0.5, **GUIDE)
    axes.grid(**GRID)
    axes.set_xlim(-0.6, len(columns) - 0.4)
    axes.set_xticks(columns.x, map(shortened, columns.method), rotation=40, ha="right", rotation_mode="anchor")
    name_rows(axes, problems.problem)
    # `log_phase` is the logarithm of the average phase, which says how hard the problem is.
    phases = [roughly(round(log_phase, 2)).replace("-", "−") for log_phase in problems.log_phase]
    axes.secondary_yaxis("right").set(yticks=problems.index, yticklabels=phases, ylabel="log_phase")
    return legend(figure, MARKS)
