"""The command line: `python -m comparison.run`."""

from __future__ import annotations

import argparse
import gc
import logging
import os
import re
import signal
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NoReturn

from comparison.planning import suite
from comparison.planning.files import built_in_names
from comparison.planning.request import Judged, resolve
from comparison.planning.study import SETTINGS
from comparison.settings import Several, switch
from comparison.storage.folder import DISTRIBUTION, require_posix, versions
from comparison.summary import summary
from reference import InputError
from reference.text import readable

if TYPE_CHECKING:
    from comparison.outputs import Run

# The flags that are on unless --no-NAME is given.
SWITCHES = ("report", "lock", "cache")
GO_ON = "What was finished is saved; run the same command to go on."


class _Parser(argparse.ArgumentParser):
    """Raises InputError in place of printing its usage, and takes any negative number for a value."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        # Left to itself, argparse takes -1e-3 and -inf for flags. This matches the start of those, of -.5 and of -nan.
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf|nan)", re.IGNORECASE)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see --help)")


class Stopped(BaseException):
    """A signal asked the run to stop. The one argument is the signal's number."""


def parser() -> argparse.ArgumentParser:
    """The parser of the command line. The flags of the settings follow from their declarations."""
    parser = _Parser(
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
    for key, declared in SETTINGS.items():
        # A switch gets the flags --NAME and --no-NAME. Any other setting has a flag only if it declares one.
        if declared.check is switch:
            add(f"--{key}", action=argparse.BooleanOptionalAction, help=declared.meaning)
        elif declared.flag:
            flags = [f"--{name.replace('_', '-')}" for name in (key, declared.alias) if name]
            default = f" (default: {declared.by_default})" if declared.by_default else ""
            count = several if isinstance(declared.check, Several) else {}
            add(*flags, type=readable, metavar=declared.flag, help=declared.meaning + default, **count)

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
    """Do what the command line's `arguments` ask, and return the exit status."""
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
        # This cancels the alarm that `_stop` has set.
        signal.alarm(0)
        print(f"Stopped. {GO_ON}", file=sys.stderr)
        # The shell's convention for a process that a signal has ended.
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
    """The names of the options that the user gave. SWITCHES are left out, since they always have a value."""
    return [name for name, value in options.items() if value is not None and name not in SWITCHES]


def _execute(options: dict[str, Any]) -> Run:
    require_posix()
    folder = options.pop("analyse")
    if folder is not None:
        if others := _given(options):
            raise InputError(f"--analyse takes the study from its folder, and cannot be given {', '.join(others)}")
        from comparison import analyse

        return analyse(folder, report=options["report"])
    if options["judge"] is None:
        # Refuse bad input before the slow imports.
        # These options are not settings of the study.
        running = ("study", "judge", "columns", "dimension", "resamples", "out", "workers", "scheduler", *SWITCHES)
        judged = Judged(None, options["columns"], options["dimension"], options["resamples"])
        resolve(options["study"], judged, {key: value for key, value in options.items() if key not in running})
    from comparison import compare

    return compare(**options)


def _stop(number: int, frame: object) -> None:
    """The handler of Ctrl-C and SIGTERM."""
    # Python swallows an exception that is raised inside a `__del__`, so an alarm repeats it until `main` catches it.
    signal.signal(signal.SIGALRM, lambda *_: _stop(number, None))
    signal.alarm(2)
    raise Stopped(number)


if __name__ == "__main__":
    # The cores belong to the workers.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # No user's code runs in a command, so only the workers of --device gpu need to open a GPU.
    os.environ.update(JAX_PLATFORMS="cpu", JAX_PLATFORM_NAME="")
    # Imports and figures make millions of objects that stay, and Python would search them for garbage again and again.
    gc.set_threshold(100_000)
    logging.basicConfig(format="%(message)s")
    logging.getLogger("comparison").setLevel(logging.INFO)
    signal.signal(signal.SIGINT, _stop)
    signal.signal(signal.SIGTERM, _stop)
    sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    status = main()
    # Otherwise Python would search all objects for garbage once more as it exits.
    gc.freeze()
    sys.exit(status)
