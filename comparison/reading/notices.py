"""The account of how input was read. Every line and column is either used, or named here."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from reference import InputError

# A notice names this many stretches of lines, and counts the rest.
MOST_STRETCHES = 30


class Notice(NamedTuple):
    """`kind` is `read` for how something was understood, and `notice` for what was left out or is in doubt."""

    source: str
    kind: str
    text: str

    def __str__(self) -> str:
        return f"{self.source}: {self.text}" if self.source else self.text


class Account:
    """Gathers notices about `source`, which moves on from file to file. Equal ones are joined."""

    def __init__(self) -> None:
        self.source = ""
        self._stretches: dict[Notice, list[list[int]]] = {}

    def read(self, text: str, line: int = 0) -> None:
        self._add(Notice(self.source, "read", text), line)

    def notice(self, text: str, line: int = 0) -> None:
        self._add(Notice(self.source, "notice", text), line)

    def notices(self) -> list[Notice]:
        return [entry._replace(text=_named(lines) + entry.text) for entry, lines in self._stretches.items()]

    def _add(self, entry: Notice, line: int) -> None:
        # A notice quotes the input, whose control characters must not reach a terminal.
        entry = entry._replace(text="".join(c if c.isprintable() else " " for c in entry.text))
        stretches = self._stretches.setdefault(entry, [])
        if stretches and stretches[-1][0] <= line <= stretches[-1][1] + 1:
            stretches[-1][1] = max(line, stretches[-1][1])
        elif line:
            stretches.append([line, line])


@contextmanager
def at_line(number: int) -> Iterator[None]:
    """Turns a ValueError into a refusal that names this line, unless it names one already or the number is 0."""
    try:
        yield
    except ValueError as error:
        raise InputError(
            f"line {number}: " * (bool(number) and not str(error).startswith("line ")) + str(error)
        ) from None


def _named(stretches: list[list[int]]) -> str:
    if not stretches:
        return ""
    stretches = sorted(stretches)
    parts = [f"{first}" if first == last else f"{first}-{last}" for first, last in stretches[:MOST_STRETCHES]]
    more = sum(last - first + 1 for first, last in stretches[MOST_STRETCHES:])
    single = len(stretches) == 1 and stretches[0][0] == stretches[0][1]
    return f"line{'s' * (not single)} {', '.join(parts)}{f' and {more} more' * bool(more)}: "
