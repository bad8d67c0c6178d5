"""A progress bar on a terminal, and a few plain lines in a log file."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import Progress, TimeElapsedColumn


@contextmanager
def progress_display(shown: bool) -> Iterator[Callable[[float], None]]:
    """Yields a function that takes the fraction done."""
    if not shown:
        yield lambda fraction: None
    elif sys.stderr.isatty():
        with Progress(*Progress.get_default_columns(), TimeElapsedColumn(), console=Console(stderr=True)) as bar:
            task = bar.add_task("Sampling", total=1)
            yield lambda fraction: bar.update(task, completed=fraction)
    else:
        began, printed = time.monotonic(), 0

        def print_tenths(fraction: float) -> None:
            nonlocal printed
            if (tenths := int(10 * fraction + 1e-9)) > printed:
                printed = tenths
                print(f"Sampling: {10 * tenths}% after {time.monotonic() - began:.0f} s", file=sys.stderr, flush=True)

        yield print_tenths
