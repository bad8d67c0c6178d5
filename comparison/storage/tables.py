"""The columns of a run's tables, and those tables as CSV files."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd

from comparison.storage import upgrade
from comparison.storage.folder import write_atomically
from reference.couplings import COUPLINGS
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
# A run writes these even if they have no rows, and any other table only if it has some.
ALWAYS_WRITTEN = ("results", "verdicts", "failures", "notices")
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
    """Save the `tables` in a run's `folder`, in place of its earlier ones. Returns whether they differ from those."""
    before = _listed(folder)
    names = [name for name, table in tables.items() if len(table) or name in ALWAYS_WRITTEN]
    for name in names:
        table = tables[name]
        inert = {column: table[column].map(lambda cell: FORMULA.sub("'", cell)) for column in TEXT & set(table)}
        write_atomically(folder / f"{name}.csv", table.assign(**inert).to_csv(index=False))
    for name in before.keys() - names:
        (folder / f"{name}.csv").unlink(missing_ok=True)
    after = _checksums(folder, names)
    write_atomically(folder / CHECKSUMS, "".join(f"{digest}  {name}.csv\n" for name, digest in after.items()))
    return after != before


def read_tables(folder: Path) -> Tables:
    """Every table of the run in this `folder`. Those that it did not write are empty."""
    written = _listed(folder)
    return {name: read_table(folder, name) if name in written else table_of(name, []) for name in COLUMNS}


def read_table(folder: Path, name: str) -> pd.DataFrame:
    """The table of this `name` from a run's `folder`, with all the columns that it has today."""
    # Numbers are parsed apart, since pandas' own parser changes last digits in some versions.
    table = pd.read_csv(folder / f"{name}.csv", dtype=str, keep_default_na=False)
    cells = {column: list(map(_without_apostrophe if column in TEXT else _number, table[column])) for column in table}
    rows = pd.DataFrame(upgrade.ADDED_COLUMNS | cells, table.index)
    return _typed(rows.reindex(columns=COLUMNS[name])) if len(rows) else table_of(name, [])


def are_unchanged(folder: Path, format_version: int) -> bool:
    """Whether the tables in the `folder` of a run of this `format_version` are all there, as they were written."""
    listed = _listed(folder)
    try:
        actual = _checksums(folder, listed)
    except OSError:
        return False
    if not (folder / CHECKSUMS).exists():
        return not upgrade.has_checksums(format_version)
    return actual == listed and listed.keys() >= set(ALWAYS_WRITTEN)


def _listed(folder: Path) -> dict[str, str]:
    """The tables that the run wrote, with their checksums. A file of the user's with such a name is not among them."""
    if not (folder / CHECKSUMS).exists():
        return dict.fromkeys(upgrade.FIRST_TABLES, "")
    lines = (line.partition("  ") for line in (folder / CHECKSUMS).read_text("latin-1").splitlines())
    stated = {file: digest for digest, _, file in lines}
    return {name: stated[f"{name}.csv"] for name in COLUMNS if f"{name}.csv" in stated}


def _checksums(folder: Path, names: Iterable[str]) -> dict[str, str]:
    return {name: hashlib.sha256((folder / f"{name}.csv").read_bytes()).hexdigest() for name in names}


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
