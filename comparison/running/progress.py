"""A progress bar on a terminal, and a few plain lines in a log file."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import Progress, TimeElapsedColumn

# Takes the number of the pass, from 1, and the fraction of it that is done.
Show = Callable[[int, float], None]
# Most passes after the first are short, so a log gets their lines at most this often.
QUIET_SECONDS = 10


@contextmanager
def progress_display(shown: bool) -> Iterator[Show]:
    if not shown:
        yield lambda number, fraction: None
    elif sys.stderr.isatty():
        with Progress(*Progress.get_default_columns(), TimeElapsedColumn(), console=Console(stderr=True)) as bar:
            task = bar.add_task(_label(1), total=1)
            yield lambda number, fraction: bar.update(task, completed=fraction, description=_label(number))
    else:
        began, printed, printed_after = time.monotonic(), (1, 0), 0.0

        def print_tenths(number: int, fraction: float) -> None:
            nonlocal printed, printed_after
            tenths, seconds = int(10 * fraction + 1e-9), time.monotonic() - began
            if (number, tenths) > printed and (number == 1 or seconds > printed_after + QUIET_SECONDS):
                printed, printed_after = (number, tenths), seconds
                print(f"{_label(number)}: {10 * tenths}% after {seconds:.0f} s", file=sys.stderr, flush=True)

        yield print_tenths


def _label(number: int) -> str:
    return "Sampling" if number == 1 else f"Sampling, pass {number}"
