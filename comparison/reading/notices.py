"""The account of how input was read. Every line and column is either used, or named here."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from reference import InputError, Point

# A notice names this many stretches of lines, and counts the rest.
MOST_STRETCHES = 30


class Notice(NamedTuple):
    """`kind` is `read` for how something was understood, and `notice` for what was left out or is in doubt."""

    source: str
    kind: str
    text: str

    def __str__(self) -> str:
        return f"{self.source}: {self.text}" if self.source else self.text


class Place(NamedTuple):
    """What a row belongs to. A step of zero means that there is none."""

    method: str
    point: Point
    step: float


class Guess(NamedTuple):
    """The input has a second plain reading. `text` says how to settle it.

    That reading would make the errors `widening` times larger. Infinity stands for any change at all.
    """

    text: str
    widening: float = math.inf


class Account:
    """Gathers notices about `source`, which moves on from file to file. Equal ones are joined."""

    def __init__(self) -> None:
        self.source = ""
        self.guesses: dict[Place, dict[Guess, None]] = defaultdict(dict)
        self._stretches: dict[tuple[str, str, str], list[list[int]]] = defaultdict(list)

    def read(self, text: str, line: int = 0) -> None:
        self._add("read", text, line)

    def notice(self, text: str, line: int = 0) -> None:
        self._add("notice", text, line)

    def guess(self, place: Place, text: str, line: int = 0, widening: float = math.inf) -> None:
        """A notice that also keeps this method from `disagrees` at this point."""
        self.notice(text, line)
        self.guesses[place][Guess(_printable(text), widening)] = None

    def notices(self) -> list[Notice]:
        stretches = self._stretches.items()
        return [Notice(source, kind, _named(lines) + _printable(text)) for (source, kind, text), lines in stretches]

    def _add(self, kind: str, text: str, line: int) -> None:
        stretches = self._stretches[self.source, kind, text]
        if stretches and stretches[-1][0] <= line <= stretches[-1][1] + 1:
            stretches[-1][1] = max(line, stretches[-1][1])
        elif line:
            stretches.append([line, line])


def refusal(error: ValueError, line: int) -> InputError:
    """It names the line, unless the error names one already or the line is 0."""
    return InputError(f"line {line}: {error}" if line and not str(error).startswith("line ") else str(error))


@contextmanager
def at_line(line: int) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise refusal(error, line) from None


def _printable(text: str) -> str:
    """A notice quotes the input, whose control characters must not reach a terminal."""
    return text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)


def _named(stretches: list[list[int]]) -> str:
    if not stretches:
        return ""
    stretches = sorted(stretches)
    parts = [f"{first}" if first == last else f"{first}-{last}" for first, last in stretches[:MOST_STRETCHES]]
    more = sum(last - first + 1 for first, last in stretches[MOST_STRETCHES:])
    word = "line" if len(stretches) == 1 and stretches[0][0] == stretches[0][1] else "lines"
    return f"{word} {', '.join(parts)}{f' and {more} more' if more else ''}: "
