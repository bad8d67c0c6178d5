"""What the command line prints when a run has ended."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from reference.couplings import COUPLINGS, ORDERING, coupling_in, described
from reference.models import DEFAULT
from reference.notation import exactly, roughly, with_error
from reference.statuses import AGREES, Status, hidden_failures

if TYPE_CHECKING:
    import pandas as pd

    from comparison.outputs import Run

# About one screen.
MOST_LINES = 40
# If a verdict's reason has over LONG_REASON characters, the part before its advice is cut to SHORTENED_REASON.
LONG_REASON, SHORTENED_REASON = 300, 200


def summary(run: Run) -> str:
    """The verdicts of this `run` as a short table, its main findings, and what made it fail."""
    # The other kind, `read`, only says how the input was understood.
    notices = (run.notices.kind == "notice").sum()
    noticed = "There is 1 notice" if notices == 1 else f"There are {notices} notices"
    paragraphs = [
        _verdicts(run.verdicts),
        _hidden_failures(run),
        _severity(run.severity),
        _transitions(run)[:MOST_LINES],
        _leaderboard(run.leaderboard),
        [f"{noticed}, above and in notices.csv."] if notices else [],
        _conclusion(run),
    ]
    return "\n\n".join("\n".join(lines) for lines in paragraphs if lines)


def _verdicts(verdicts: pd.DataFrame) -> list[str]:
    """The table of verdicts. If they do not all fit on a screen, those that agree are left out."""
    shown = verdicts if len(verdicts) <= MOST_LINES else verdicts[verdicts.verdict != AGREES].head(MOST_LINES)
    return _with_reasons(shown, ["verdict", "cause"]) + _rest(len(verdicts) - len(shown), "verdicts.csv")


def _hidden_failures(run: Run) -> list[str]:
    """The starts, such as `ordered`, that are wrong alone where the verdict on all chains together does not show it."""
    wrong = hidden_failures(run.starts, run.verdicts).head(MOST_LINES)
    heading = "From one start alone, these would have been wrong (starts.csv has every start):"
    return [heading, *_with_reasons(wrong, ["start", "verdict", "cause"])] if len(wrong) else []


def _severity(severity: pd.DataFrame) -> list[str]:
    """For each point, `log_phase` = ln(Z/Z_pq), which is the logarithm of the average phase, and the pressure."""
    lines = []
    for row in _rows(severity.head(MOST_LINES)):
        status = "" if row["status"] == Status.OK else f" ({row['status']})"
        lines.append(f"{described(row)}: {_with_errors(row, 'log_phase', 'pressure')}{status}")
    return lines + _rest(len(severity) - len(lines), "severity.csv")


def _transitions(run: Run) -> list[str]:
    """The transitions at infinite volume and the end points. A run without those gets the peaks on each lattice.

    ORDERING is the name of τ, the coupling in which a transition is located.
    """

    def line(row: dict[str, Any], finding: str) -> str:
        others = ", ".join(f"{name}={exactly(row[name])}" for name in COUPLINGS if name != ORDERING)
        return f"{row['model']}, {others}: {finding} at {_with_errors(row, ORDERING)}"

    # A row whose `source` is `crossing` has the τ at which the mass m of the lightest charged particle vanishes. It is
    # found where the curves of L·m for several extents L cross, in analysis/transitions/gaps.py.
    crossings = run.phase_lines[run.phase_lines.source == "crossing"]
    # The column `transition` has the order, such as `first_order` or `crossover`.
    lines = [f"{line(row, row['transition'])}, at infinite volume" for row in _rows(run.scaling)]
    lines += [line(row, "the mass vanishes") for row in _rows(crossings)]
    lines += [f"{row['model']}: end point at {_with_errors(row, *COUPLINGS)}" for row in _rows(run.end_points)]
    return lines or [
        f"{row['method']} on {described(row)}: {row['observable']} peaks at "
        f"{ORDERING}={with_error(row['position'], row['position_error'])}"
        for row in _rows(run.transitions)
    ]


def _leaderboard(board: pd.DataFrame) -> list[str]:
    return _lined_up(board.assign(reach=board.reach.map(roughly), cost=board.cost.map(roughly)))


def _conclusion(run: Run) -> list[str]:
    counts = ", ".join(f"{count} {verdict}" for verdict, count in run.verdicts.verdict.value_counts().items())
    report = run.folder / "report.html"
    return [
        f"Verdicts: {counts or 'none, since no method was judged'}.",
        *(f"FAILED: {row['method']} at {described(row)}: {row['reason']}" for row in _rows(run.failures)),
        *(
            f"UNEXPECTED: {row['method']} at {described(row)} is {row['verdict']}, expected {row['expected']}"
            for row in _rows(run.unexpected)
        ),
        f"Report: {report}" if report.exists() else f"Tables: {run.folder}",
    ]


def _with_reasons(table: pd.DataFrame, columns: list[str]) -> list[str]:
    """Each row's method and point, these columns and its reason. The model is shown only if one is not the default."""
    place = ["lattice"] if (table.model == DEFAULT).all() else ["model", "lattice"]
    couplings = {name: [exactly(coupling_in(row, name)) for row in _rows(table)] for name in COUPLINGS}
    reasons = list(map(_shortened, table.reason, table.advice))
    return _lined_up(table[["method", *place, *COUPLINGS, *columns]].assign(**couplings, reason=reasons))


def _shortened(reason: str, advice: str) -> str:
    if len(reason) <= LONG_REASON or not advice:
        return reason
    finding = reason.removesuffix(f"; {advice}")
    return f"{textwrap.shorten(finding, SHORTENED_REASON, placeholder=' ...')}; {advice}"


def _lined_up(table: pd.DataFrame) -> list[str]:
    """The lines of a table, or none if it has no rows. The columns are flush left, which `to_string` cannot do."""
    rows = [list(table), *table.astype(str).to_numpy()]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows] if len(table) else []


def _with_errors(row: dict[str, Any], *names: str) -> str:
    return ", ".join(f"{name}={with_error(row[name], row[f'{name}_error'])}" for name in names)


def _rest(count: int, file: str) -> list[str]:
    return [f"{count} more are in {file}."] if count else []


def _rows(table: pd.DataFrame) -> Iterable[dict[str, Any]]:
    return table.to_dict("records")
