"""The columns of a run's tables, and their types. docs/formats.md says what the columns and their cells mean.

ORDERING is the name of τ, SCANNED that of μ, and BOUNDED has the observables that decide a verdict.
"""

from __future__ import annotations

from functools import cache
from typing import Any

import pandas as pd

from reference.couplings import COUPLINGS, IMAGINARY_COLUMNS, ORDERING, SCANNED
from reference.observables import BOUNDED, IMAGINARY
from reference.peaks import Peak
from reference.text import readable


def _with_errors(*names: str) -> list[str]:
    return [f"{name}{suffix}" for name in names for suffix in ("", "_error")]


# Groups of columns that several tables have.
WHERE = ["method", "lattice", *COUPLINGS]
VALUE = ["observable", "distance", "value", "error"]
COMPARED = ["truth", "truth_error", "pull"]
EXPLAINED = ["cause", "bounded", "loose"]
COUNTS = ["caught", "missed", "false_alarms", "rightly_quiet", "warned_when_wrong", "warned_when_right"]
HIDDEN_COUNTS = ["hidden_caught", "hidden_missed"]
SCORES = ["solved", "wrong", "undecided", "not_applicable"]
_DIFFERENCE = ["bound", "worst", "pull", "p_value"]
_RATES = [f"{rate}{end}" for rate in ("catch_rate", "false_alarm_rate") for end in ("", "_low", "_high")]
_RATES += _with_errors("roc_area")
# The couplings that stay fixed along a scan in which a transition is located.
_FIXED = [name for name in COUPLINGS if name != ORDERING]
_ALONG_TAU = ["method", "lattice", *_FIXED]
_FIT = ["statistical", "systematic", "chi_squared", "dof"]

# A new column goes at the end of its table.
COLUMNS = {
    "results": [*WHERE, *VALUE, "tau_int", "status", "cpu_seconds", "r_hat", "samples", *COMPARED, "note"]
    + ["warm_up", "replicas", "protected_share", "runaway_share", "average_phase", "average_phase_error"]
    + ["round_trips", "reference_kappa", "overlap", "model", "kernel_phase", *_with_errors("flat_log_phase")]
    + ["device"],
    "verdicts": [*WHERE, "verdict", "reason", "truth_method", *_DIFFERENCE, "expected", "cpu_seconds", "shared_by"]
    + [*EXPLAINED, "model", "advice", "fixed_seconds"],
    # The first three of BOUNDED decide in the spin models. Any others are newer columns.
    "starts": [*WHERE, "start", "verdict", "reason", *EXPLAINED, *_DIFFERENCE]
    + [*_with_errors(*BOUNDED[:3]), "phase", "phase_verdict", "phase_reason", "model"]
    + ["advice", *_with_errors(*BOUNDED[3:], *(name + IMAGINARY for name in BOUNDED))],
    "phases": [*WHERE, "phase", "observable", "value", "error", "status", "model"],
    "steps": [*WHERE, *VALUE, "step", "status", "order", "slope", "model"],
    "masses": [*WHERE, *VALUE, "status", *COMPARED, "model"],
    "diagnostics": [*WHERE, "diagnostic", "value", "result", "number", "warn", "fail", "model"],
    "start_diagnostics": [*WHERE, "start", "diagnostic", "value", "result", "model"],
    "corrections": [*WHERE, "observable", "cut", *_with_errors("first", "second", "predicted", "bias"), "model"],
    "curves": [*WHERE, "curve", "label", "x", "y", "error", "model"],
    "slices": [*WHERE, "x", "y", "l_1", "l_bar_1", "l_2", "l_bar_2", "s", "s_bar", "model"],
    "peaks": [*(name for name in WHERE if name != SCANNED), "observable", *Peak._fields, "model"],
    "failures": [*WHERE, "reason", "model"],
    "scores": ["method", "diagnostic", *COUNTS, *HIDDEN_COUNTS, *_RATES],
    "start_scores": ["method", "diagnostic", *COUNTS, *_RATES],
    "roc": ["method", "diagnostic", "threshold", "catch_rate", "false_alarm_rate"],
    "notices": ["source", "kind", "text"],
    "transitions": [*_ALONG_TAU, "observable", *Peak._fields, "source", "model"],
    "reweighted": [*WHERE, "observable", "value", "error", "status", "first_tau", "model"],
    "histograms": [*WHERE, "links", "value", "error", "model"],
    "zeros": [*_ALONG_TAU, *_with_errors("position", "imaginary", "ratio"), "status", "round_trips", "model"],
    "scaling": ["method", *_FIXED, "lattices", "transition", *_with_errors("exponent", ORDERING), *_FIT]
    + ["slope", "power", "model"],
    "end_points": ["method", "along", "lattices", *_with_errors(*_FIXED, ORDERING), *_FIT]
    + ["slope", "correction", "power", "model"],
    "phase_lines": ["method", *_FIXED, *_with_errors(ORDERING), "transition", "source", "lattices", "model"],
    "histories": [*WHERE, "observable", "kind", "start", "x", "y", "label", "model"],
    "severity": ["model", "lattice", *COUPLINGS, *_with_errors("log_phase", "pressure"), "status"],
    "suite": ["problem", "tier", "model", "lattice", *COUPLINGS, "log_phase", "observable", "value", "error", "target"]
    + ["made_by", "checked_by", *_with_errors("check"), "log_phase_error", "purpose"],
    "problem_scores": ["method", "problem", "tier", "log_phase", "result", "cause", "cost", "source"],
    "leaderboard": ["method", *SCORES, "reach", "cost", "source", "device"],
}
# Every table that has couplings ends with their imaginary parts.
COLUMNS |= {name: columns + IMAGINARY_COLUMNS for name, columns in COLUMNS.items() if set(_FIXED) & set(columns)}
COLUMNS["masses"].append("oscillation")
# The columns that hold text. The others hold floats, unless `typed` says that they are whole numbers.
TEXT = {"method", "model", "lattice", "lattices", "observable", "status", "note", "source", "kind", "text", "label"}
TEXT |= {"verdict", "reason", "advice", "truth_method", "worst", "expected", "phase_verdict", "phase_reason"}
TEXT |= {"diagnostic", "result", "number", "curve", "start", "phase", "transition", "along", *EXPLAINED}
TEXT |= {"problem", "made_by", "checked_by", "purpose", "device", "oscillation"}

Tables = dict[str, pd.DataFrame]


def table_of(name: str, rows: list[dict[str, Any]]) -> pd.DataFrame:
    """The table of this `name` with these `rows`. A key that is none of its columns is dropped."""
    if not len(rows):
        return _empty(name).copy()
    # Any text may quote a file's name. The CSV files and the report are made from these tables.
    rows = [{column: readable(cell) if isinstance(cell, str) else cell for column, cell in row.items()} for row in rows]
    return typed(pd.DataFrame(rows, columns=COLUMNS[name]))


@cache
def _empty(name: str) -> pd.DataFrame:
    """Most tables of a small run are empty, and setting their types would take a third of its time."""
    return typed(pd.DataFrame([], columns=COLUMNS[name]))


def typed(table: pd.DataFrame) -> pd.DataFrame:
    """The `table` with each column in its own type. Missing text is empty, and a missing imaginary part is zero."""
    known: dict[str, Any] = dict.fromkeys(TEXT, str) | dict.fromkeys([*COUNTS, *SCORES, "tier"], int)
    known |= dict.fromkeys(["distance", "samples", "warm_up", "replicas", "shared_by", "dof", *HIDDEN_COUNTS], "Int64")
    types = {column: known.get(column, float) for column in table}
    text = TEXT & set(table)
    filled = table.astype(dict.fromkeys(text, object)).fillna(dict.fromkeys(text, ""))
    return filled.astype(types).fillna(dict.fromkeys(IMAGINARY_COLUMNS, 0.0))
