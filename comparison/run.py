"""The command line: `python -m comparison.run`."""

from __future__ import annotations

import argparse
import gc
import logging
import os
import re
import signal
import sys
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NoReturn

from comparison.planning import suite
from comparison.planning.files import built_in_names
from comparison.planning.request import Judged, resolve
from comparison.planning.study import SETTINGS
from comparison.settings import Several, switch
from comparison.storage.folder import DISTRIBUTION, require_posix, versions
from reference import InputError
from reference.couplings import COUPLINGS, described
from reference.models import DEFAULT
from reference.notation import exactly, roughly, with_error
from reference.statuses import hidden_failures
from reference.text import readable

if TYPE_CHECKING:
    import pandas as pd

    from comparison.outputs import Run

# About one screen.
MOST_LINES = 40
SWITCHES = ("report", "lock", "cache")
GO_ON = "What was finished is saved; run the same command to go on."


class Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        # Left to itself, argparse takes -1e-3 and -inf for flags.
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf|nan)", re.IGNORECASE)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see --help)")


class Stopped(BaseException):
    """A signal asked the run to stop."""


def parser() -> Parser:
    parser = Parser(
        prog="python -m comparison.run",
        description="Judge complex Langevin and other methods against the truth in Polyakov loop models.",
        epilog="Exit status: 0 finished; 1 a point failed or a verdict differs from the study's expect; 2 bad input.",
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("study", nargs="?", metavar="STUDY", help=f"a TOML file, suite, or one of: {', '.join(built_in_names())}")
    add("--version", action="version", version=f"{DISTRIBUTION} {versions()[DISTRIBUTION]}")
    add("--analyse", metavar="DIR", help="redo the tables and report of a finished or running folder, without sampling")

    several: dict[str, Any] = {"nargs": "+", "action": "extend"}
    add = parser.add_argument_group("settings (the points are the product of the first five)").add_argument
    for key, own in SETTINGS.items():
        if own.check is switch:
            add(f"--{key}", action=argparse.BooleanOptionalAction, help=own.meaning)
        elif own.flag:
            flags = [f"--{name.replace('_', '-')}" for name in (key, own.alias) if name]
            text = f"{own.meaning} (default: {own.by_default})" if own.by_default else own.meaning
            add(*flags, type=readable, metavar=own.flag, help=text, **several if isinstance(own.check, Several) else {})
    add = parser.add_argument_group("judging (the flags above then apply to rows that give no such value)").add_argument
    add("--judge", **several, metavar="FILE", help="means or histories: text, .xlsx, NumPy, HDF5, ArviZ or pyerrors")
    text = "all the columns in order, with - to skip one; or OLD=NEW ..."
    add("--columns", **several, type=readable, metavar="NAME", help=text)
    add("--dimension", metavar="D", help="of lattices that are given by their extent alone")
    add("--resamples", metavar="KIND", help="what the rows are, if nothing says so: jackknife, bootstrap or none")
    add = parser.add_argument_group("the suite (it takes --methods, or --judge, and ranks them with ours)").add_argument
    add("--tier", **several, metavar="N", help="; ".join(f"{number}: {text}" for number, text in suite.TIERS.items()))
    add("--template", action="store_true", help="print the problems and their targets, as a table to fill in")
    add = parser.add_argument_group("running").add_argument
    add("--out", metavar="DIR", help="default runs/NAME; an existing run there is resumed or extended")
    add("--no-report", dest="report", action="store_false", help="skip the HTML, the PDF and the figures")
    add("--no-lock", dest="lock", action="store_false", help="for a file system that cannot lock the folder")
    add("--no-cache", dest="cache", action="store_false", help="neither read nor write the cache of compiled code")
    add("--workers", metavar="N", help="processes (default: the cores available)")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler")
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    try:
        options = vars(parser().parse_args(arguments))
        if options.pop("template"):
            print(_template(options), end="")
            return 0
        run = _execute(options)
    except InputError as error:
        print(readable(f"error: {error}"), file=sys.stderr)
        return 2
    except Stopped as stop:
        signal.alarm(0)
        print(f"Stopped. {GO_ON}", file=sys.stderr)
        return 128 + stop.args[0]
    except OSError as error:
        cause = f"cannot write {error.filename}: {error.strerror}" if error.filename else error
        print(readable(f"error: {cause}. {GO_ON}"), file=sys.stderr)
        return 1
    print(readable(summary(run)))
    return 0 if run.ok else 1


def _template(options: dict[str, Any]) -> str:
    if options["study"] != suite.NAME or set(_given(options)) - {"study", "tier"}:
        raise InputError("--template goes with suite and --tier alone: python -m comparison.run suite --template")
    return suite.template(options["tier"])


def _given(options: dict[str, Any]) -> list[str]:
    return [name for name, value in options.items() if value is not None and name not in SWITCHES]


def _execute(options: dict[str, Any]) -> Run:
    require_posix()
    if (folder := options.pop("analyse")) is not None:
        if others := _given(options):
            raise InputError(f"--analyse takes the study from its folder, and cannot be given {', '.join(others)}")
        from comparison import analyse

        return analyse(folder, report=options["report"])
    if options["judge"] is None:
        # Refuse bad input before the slow imports.
        running = ("study", "judge", "columns", "dimension", "resamples", "out", "workers", "scheduler", *SWITCHES)
        judged = Judged(None, options["columns"], options["dimension"], options["resamples"])
        resolve(options["study"], judged, {key: value for key, value in options.items() if key not in running})
    from comparison import compare

    return compare(**options)


def summary(run: Run) -> str:
    """The verdicts as a short table, and what made the run fail."""
    verdicts = run.verdicts
    shown = verdicts if len(verdicts) <= MOST_LINES else verdicts[verdicts.verdict != "agrees"].head(MOST_LINES)
    lines = _columns(shown, ["verdict", "cause"])
    if len(shown) < len(verdicts):
        lines.append(f"{len(verdicts) - len(shown)} more are in verdicts.csv.")
    if len(wrong := hidden_failures(run.starts, verdicts)):
        lines += ["", "From one start alone, these would have been wrong (starts.csv has every start):"]
        lines += _columns(wrong.head(MOST_LINES), ["start", "verdict", "cause"])
    lines += _severity(run) + _transitions(run) + _leaderboard(run)
    if count := (run.notices.kind == "notice").sum():
        lines += ["", f"There {'is 1 notice' if count == 1 else f'are {count} notices'}, above and in notices.csv."]
    counts = ", ".join(f"{count} {verdict}" for verdict, count in verdicts.verdict.value_counts().items())
    lines += ["", f"Verdicts: {counts or 'none, since no method was judged'}."]
    lines += [f"FAILED: {row.method} at {described(dict(row))}: {row.reason}" for _, row in run.failures.iterrows()]
    for _, row in run.unexpected.iterrows():
        lines.append(f"UNEXPECTED: {row.method} at {described(dict(row))} is {row.verdict}, expected {row.expected}")
    report = run.folder / "report.html"
    return "\n".join([*lines, f"Report: {report}" if report.exists() else f"Tables: {run.folder}"])


def _severity(run: Run) -> list[str]:
    lines = [
        f"{described(dict(row))}: log_phase={with_error(row.log_phase, row.log_phase_error)}, "
        f"pressure={with_error(row.pressure, row.pressure_error)}" + ("" if row.status == "ok" else f" ({row.status})")
        for _, row in run.severity.head(MOST_LINES).iterrows()
    ]
    if more := len(run.severity) - len(lines):
        lines.append(f"{more} more are in severity.csv.")
    return ["", *lines] if lines else []


def _transitions(run: Run) -> list[str]:
    """The limits of infinite volume and the end points, or else the peaks in τ."""
    lines = [
        f"{row.model}, kappa={exactly(row.kappa)}, mu={exactly(row.mu)}: {row.transition} at "
        f"tau={with_error(row.tau, row.tau_error)}, at infinite volume"
        for _, row in run.scaling.iterrows()
    ]
    for _, row in run.phase_lines[run.phase_lines.source == "crossing"].iterrows():
        lines.append(f"{row.model}, kappa=0, mu=0: the mass vanishes at tau={with_error(row.tau, row.tau_error)}")
    for _, row in run.end_points.iterrows():
        place = ", ".join(f"{name}={with_error(row[name], row[f'{name}_error'])}" for name in COUPLINGS)
        lines.append(f"{row.model}: end point at {place}")
    lines = lines or [
        f"{row.method} on {row.lattice}, kappa={exactly(row.kappa)}, mu={exactly(row.mu)}: {row.observable} peaks at "
        f"tau={with_error(row.position, row.position_error)}"
        for _, row in run.transitions.iterrows()
    ]
    return ["", *lines[:MOST_LINES]] if lines else []


def _leaderboard(run: Run) -> list[str]:
    rows = [list(run.leaderboard)]
    for method, *counts, reach, cost, source in run.leaderboard.itertuples(index=False):
        rows.append([method, *map(str, counts), roughly(reach), roughly(cost), source])
    return ["", *_lined_up(rows)] if len(run.leaderboard) else []


def _columns(table: pd.DataFrame, words: list[str]) -> list[str]:
    """Each row's point, these columns and its reason, lined up. A long reason loses its middle and keeps its advice."""

    def shortened(row: pd.Series) -> str:
        is_long = len(row.reason) > 300 and row.advice
        finding = row.reason.removesuffix(f"; {row.advice}")
        return f"{textwrap.shorten(finding, 200, placeholder=' ...')}; {row.advice}" if is_long else row.reason

    names = ["method", "lattice"] if (table.model == DEFAULT).all() else ["method", "model", "lattice"]
    rows = [[*names, *COUPLINGS, *words, "reason"]]
    for _, row in table.iterrows():
        rows.append([*row[names], *(exactly(row[name]) for name in COUPLINGS), *row[words], shortened(row)])
    return _lined_up(rows) if len(table) else []


def _lined_up(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def _stop(number: int, frame: object) -> None:
    # An exception raised inside a finaliser is swallowed, so raise it again until it is caught.
    signal.signal(signal.SIGALRM, lambda *_: _stop(number, None))
    signal.alarm(2)
    raise Stopped(number)


if __name__ == "__main__":
    # The cores belong to the workers.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # No user's code runs in a command, so JAX need not open a GPU at all.
    os.environ.update(JAX_PLATFORMS="cpu", JAX_PLATFORM_NAME="")
    # Imports and figures make millions of objects that stay, and Python would search them for garbage again and again.
    gc.set_threshold(100_000)
    logging.basicConfig(format="%(message)s")
    logging.getLogger("comparison").setLevel(logging.INFO)
    signal.signal(signal.SIGINT, _stop)
    signal.signal(signal.SIGTERM, _stop)
    sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    status = main()
    # Spares a last search for garbage.
    gc.freeze()
    sys.exit(status)
