"""The command line of all three benchmarks: a part's name chooses it, and its arguments are its flags."""

from __future__ import annotations

import argparse
import inspect
from collections.abc import Callable, Sequence

from benchmarks.tables import Table

# A part returns the table that has its name in the manual, or None if it writes its own tables and figures.
Part = Callable[..., Table | None]


def main(
    description: str, show: Callable[[str, Table], None], usual: Sequence[Part], others: Sequence[Part] = ()
) -> None:
    """Run the parts that the command line asks for.

    Args:
        description: The text of `--help`.
        show: Is called with each part's name and its table.
        usual: The parts that all run if none is named.
        others: The parts that run only if they are named.
    """
    parser = argparse.ArgumentParser(description=description)
    parser.set_defaults(parts=usual)
    choices = parser.add_subparsers(metavar="PART")
    for part in [*usual, *others]:
        text = inspect.getdoc(part) or ""
        choice = choices.add_parser(
            part.__name__, help=text.partition("\n")[0], description=text, formatter_class=argparse.RawTextHelpFormatter
        )
        choice.set_defaults(parts=[part])
        for name, parameter in inspect.signature(part).parameters.items():
            flag = choice.add_argument(f"--{name}", default=parameter.default, help="default: %(default)s")
            if isinstance(flag.default, tuple):
                flag.nargs = "+"
            else:
                flag.type = type(flag.default)
    flags = vars(parser.parse_args())
    for part in flags.pop("parts"):
        table = part(**flags)
        if table is not None:
            show(part.__name__, table)
