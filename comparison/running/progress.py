"""Shows how far the sampling is: as a bar on a terminal or in a notebook, and as a few plain lines in a log file."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import Progress, TimeElapsedColumn

# Takes the number of the pass, which starts at 1, and the fraction of that pass that is done. A pass is the sampling
# between two looks at the results. Only a study with `severity` or `max_budget` has more than one.
Show = Callable[[int, float], None]
# Most passes after the first are short, so a log gets a line about them at most this often.
QUIET_SECONDS = 10


@contextmanager
def progress_display(shown: bool) -> Iterator[Show]:
    """The function that shows the progress. It does nothing unless `shown` is true."""
    if not shown:
        yield lambda number, fraction: None
    elif Console().is_jupyter:
        yield _notebook_bar()
    elif sys.stderr.isatty():
        with Progress(*Progress.get_default_columns(), TimeElapsedColumn(), console=Console(stderr=True)) as bar:
            row = bar.add_task(_label(1), total=1)
            yield lambda number, fraction: bar.update(row, completed=fraction, description=_label(number))
    else:
        yield _line_printer()


def _notebook_bar() -> Show:
    """One bar that is redrawn in place. Rich's own would need ipywidgets, which many notebooks lack."""
    from IPython.display import DisplayHandle

    began = time.monotonic()
    handle = DisplayHandle()
    shown = ""

    def show(number: int, fraction: float) -> None:
        nonlocal shown
        words = f"{_label(number)}: {fraction:.0%} after {time.monotonic() - began:.0f} s"
        if words != shown:
            bar = {"text/html": f'<progress value="{fraction}"></progress> {words}', "text/plain": words}
            (handle.update if shown else handle.display)(bar, raw=True)
            shown = words

    return show


def _line_printer() -> Show:
    """Prints a line for each tenth of a pass."""
    began = time.monotonic()
    # The pass and the tenths of the last line, and the seconds after which it was printed.
    printed = 1, 0
    printed_after = 0.0

    def show(number: int, fraction: float) -> None:
        nonlocal printed, printed_after
        # The small term keeps a fraction that has rounded to just below a tenth from counting as the tenth before.
        tenths = int(10 * fraction + 1e-9)
        seconds = time.monotonic() - began
        if (number, tenths) > printed and (number == 1 or seconds > printed_after + QUIET_SECONDS):
            printed = number, tenths
            printed_after = seconds
            print(f"{_label(number)}: {10 * tenths}% after {seconds:.0f} s", file=sys.stderr, flush=True)

    return show


def _label(number: int) -> str:
    return "Sampling" if number == 1 else f"Sampling, pass {number}"
