"""The columns of a run's tables, and those tables as CSV files."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd

from comparison.storage.folder import write_atomically
from reference.couplings import COUPLINGS
from reference.models import DEFAULT
from reference.observables import BOUNDED
from reference.peaks import Peak
from reference.text import readable


def _with_errors(*names: str) -> list[str]:
    return [f"{name}{suffix}" for name in names for suffix in ("", "_error")]


WHERE = ["method", "lattice", *COUPLINGS]
VALUE = ["observable", "distance", "value", "error"]
COMPARED = ["truth", "truth_error", "pull"]
EXPLAINED = ["cause", "bounded", "loose"]
COUNTS = ["caught", "missed", "false_alarms", "rightly_quiet", "warned_when_wrong", "warned_when_right"]
HIDDEN_COUNTS = ["hidden_caught", "hidden_missed"]
SCORES = ["solved", "wrong", "undecided", "not_applicable"]
_SIZES = ["bound", "worst", "pull", "p_value"]
_RATES = [f"{rate}{end}" for rate in ("catch_rate", "false_alarm_rate") for end in ("", "_low", "_high")]
_RATES += _with_errors("roc_area")
_ALONG_TAU = ["method", "lattice", "kappa", "mu"]
_FIT = ["statistical", "systematic", "chi_squared", "dof"]

# A new column goes at the end of its table.
COLUMNS = {
    "results": [*WHERE, *VALUE, "tau_int", "status", "cpu_seconds", "r_hat", "samples", *COMPARED, "note"]
    + ["warm_up", "replicas", "protected_share", "runaway_share", "average_phase", "average_phase_error"]
    + ["round_trips", "reference_kappa", "overlap", "model", "kernel_phase", *_with_errors("flat_log_phase")],
    "verdicts": [*WHERE, "verdict", "reason", "truth_method", *_SIZES, "expected", "cpu_seconds", "shared_by"]
    + [*EXPLAINED, "model", "advice"],
    "starts": [*WHERE, "start", "verdict", "reason", *EXPLAINED, *_SIZES, *_with_errors(*BOUNDED)]
    + ["phase", "phase_verdict", "phase_reason", "model", "advice"],
    "phases": [*WHERE, "phase", "observable", "value", "error", "status", "model"],
    "steps": [*WHERE, *VALUE, "step", "status", "order", "slope", "model"],
    "masses": [*WHERE, *VALUE, "status", *COMPARED, "model"],
    "diagnostics": [*WHERE, "diagnostic", "value", "result", "number", "warn", "fail", "model"],
    "start_diagnostics": [*WHERE, "start", "diagnostic", "value", "result", "model"],
    "corrections": [*WHERE, "observable", "cut", *_with_errors("first", "second", "predicted", "bias"), "model"],
    "curves": [*WHERE, "curve", "label", "x", "y", "error", "model"],
    "slices": [*WHERE, "x", "y", "l_1", "l_bar_1", "l_2", "l_bar_2", "s", "s_bar", "model"],
    "peaks": [*WHERE[:-1], "observable", *Peak._fields, "model"],
    "failures": [*WHERE, "reason", "model"],
    "scores": ["method", "diagnostic", *COUNTS, *HIDDEN_COUNTS, *_RATES],
    "start_scores": ["method", "diagnostic", *COUNTS, *_RATES],
    "roc": ["method", "diagnostic", "threshold", "catch_rate", "false_alarm_rate"],
    "notices": ["source", "kind", "text"],
    "transitions": [*_ALONG_TAU, "observable", *Peak._fields, "source", "model"],
    "reweighted": [*WHERE, "observable", "value", "error", "status", "first_tau", "model"],
    "histograms": [*WHERE, "links", "value", "error", "model"],
    "zeros": [*_ALONG_TAU, *_with_errors("position", "imaginary", "ratio"), "status", "round_trips", "model"],
    "scaling": ["method", "kappa", "mu", "lattices", "transition", *_with_errors("exponent", "tau"), *_FIT]
    + ["slope", "power", "model"],
    "end_points": ["method", "along", "lattices", *_with_errors("kappa", "mu", "tau"), *_FIT]
    + ["slope", "correction", "power", "model"],
    "phase_lines": ["method", "kappa", "mu", "tau", "tau_error", "transition", "source", "lattices", "model"],
    "histories": [*WHERE, "observable", "kind", "start", "x", "y", "label", "model"],
    "severity": ["model", "lattice", *COUPLINGS, *_with_errors("log_phase", "pressure"), "status"],
    "suite": ["problem", "tier", "model", "lattice", *COUPLINGS, "log_phase", "observable", "value", "error", "target"]
    + ["made_by", "checked_by", *_with_errors("check"), "log_phase_error", "purpose"],
    "problem_scores": ["method", "problem", "tier", "log_phase", "result", "cause", "cost", "source"],
    "leaderboard": ["method", *SCORES, "reach", "cost", "source"],
}
# Every release has written these.
FIRST_TABLES = {"results", "verdicts", "steps", "masses", "diagnostics", "scores", "curves", "slices", "peaks"}
FIRST_TABLES |= {"failures"}
# In the format of sha256sum.
CHECKSUMS = "tables.sha256"
TEXT = {"method", "model", "lattice", "lattices", "observable", "status", "note", "source", "kind", "text", "label"}
TEXT |= {"verdict", "reason", "advice", "truth_method", "worst", "expected", "phase_verdict", "phase_reason"}
TEXT |= {"diagnostic", "result", "number", "curve", "start", "phase", "transition", "along", *EXPLAINED}
TEXT |= {"problem", "made_by", "checked_by", "purpose"}
# A spreadsheet would run a cell that starts like this, unless an apostrophe comes first.
FORMULA = re.compile(r"^(?='*[=+\-@\t\r])")

Tables = dict[str, pd.DataFrame]


def write_tables(tables: Tables, folder: Path) -> bool:
    """Returns whether they differ from those that were there."""
    before = (folder / CHECKSUMS).read_bytes() if (folder / CHECKSUMS).exists() else b""
    for name, table in tables.items():
        text = TEXT & set(table) if len(table) else ()
        inert = {column: table[column].map(lambda cell: FORMULA.sub("'", cell)) for column in text}
        write_atomically(folder / f"{name}.csv", table.assign(**inert).to_csv(index=False))
    write_atomically(folder / CHECKSUMS, after := _checksums(folder).encode())
    return after != before


def read_tables(folder: Path) -> Tables:
    return {name: read_table(folder, name) for name in COLUMNS}


def read_table(folder: Path, name: str) -> pd.DataFrame:
    """Tables and columns that an earlier release did not write are empty, except that the model is the default."""
    if name not in FIRST_TABLES and not (folder / f"{name}.csv").exists():
        return table_of(name, [])
    # Numbers are parsed apart, since pandas' own parser changes last digits in some versions.
    table = pd.read_csv(folder / f"{name}.csv", dtype=str, keep_default_na=False)
    cells = {own: list(map(_without_apostrophe if own in TEXT else _number, table[own])) for own in table}
    rows = pd.DataFrame({"model": DEFAULT} | cells, table.index)
    return _typed(rows.reindex(columns=COLUMNS[name])) if len(rows) else table_of(name, [])


def are_saved(folder: Path) -> bool:
    return all((folder / f"{name}.csv").exists() for name in FIRST_TABLES)


def are_unchanged(folder: Path, format_version: int) -> bool:
    """Whether the tables are as they were written. Format version 1 kept no checksums, and is taken on trust."""
    try:
        stated = (folder / CHECKSUMS).read_bytes()
        # A later release may write more tables than the one that saved these.
        names = [line.rpartition(b" ")[2].decode().removesuffix(".csv") for line in stated.splitlines()]
        return set(names) >= FIRST_TABLES and stated == _checksums(folder, names).encode()
    except (OSError, ValueError):
        return format_version == 1 and not (folder / CHECKSUMS).exists()


def _checksums(folder: Path, names: Iterable[str] = COLUMNS) -> str:
    digests = {name: hashlib.sha256((folder / f"{name}.csv").read_bytes()).hexdigest() for name in names}
    return "".join(f"{digest}  {name}.csv\n" for name, digest in digests.items())


def _without_apostrophe(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and FORMULA.match(cell) else cell


def _number(cell: str) -> float:
    return float(cell or "nan")


def table_of(name: str, rows: list[dict[str, Any]]) -> pd.DataFrame:
    if not len(rows):
        return _empty(name).copy()
    # Any text may quote a file's name. The CSV files and the report are made from these tables.
    rows = [{column: readable(cell) if isinstance(cell, str) else cell for column, cell in row.items()} for row in rows]
    return _typed(pd.DataFrame(rows, columns=COLUMNS[name]))


@cache
def _empty(name: str) -> pd.DataFrame:
    """Most tables of a small run are empty, and setting their types would take a third of its time."""
    return _typed(pd.DataFrame([], columns=COLUMNS[name]))


def _typed(table: pd.DataFrame) -> pd.DataFrame:
    known: dict[str, Any] = dict.fromkeys(TEXT, str) | dict.fromkeys([*COUNTS, *SCORES, "tier"], int)
    known |= dict.fromkeys(["distance", "samples", "warm_up", "replicas", "shared_by", "dof", *HIDDEN_COUNTS], "Int64")
    types = {column: known.get(column, float) for column in table}
    text = TEXT & set(table)
    return table.astype(dict.fromkeys(text, object)).fillna(dict.fromkeys(text, "")).astype(types)
