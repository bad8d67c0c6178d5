"""The account of how input was read. Every line and column is either used, or named here."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from textwrap import shorten
from typing import Any, NamedTuple

from comparison.reading.text import printable
from reference import InputError

# A notice lists its lines in up to this many characters.
WIDTH_OF_LINES = 60


class Notice(NamedTuple):
    """`kind` is `read` for how something was understood, and `notice` for what was left out or is in doubt."""

    source: str
    kind: str
    text: str

    def __str__(self) -> str:
        return f"{self.source}: {self.text}" if self.source else self.text


class Guess(NamedTuple):
    """Something that we did not understand, or had to assume. `text` says how to settle it.

    Another reading would make the errors `widening` times larger, or give other `estimates`. An infinite widening
    stands for any change at all.
    """

    text: str
    widening: float = math.inf
    estimates: Mapping[Any, Any] = {}


class Account:
    """Gathers notices about `source`, which moves on from file to file. Equal ones are joined.

    `guesses` are those of the present file, by their texts.
    """

    source = ""

    def __init__(self) -> None:
        self.guesses: dict[str, Guess] = {}
        self._lines: dict[Notice, list[int]] = defaultdict(list)

    def notice(self, text: str, *lines: int, kind: str = "notice") -> None:
        self._lines[Notice(self.source, kind, printable(text))] += lines

    def guess(self, text: str, *lines: int, widening: float = math.inf) -> None:
        """A notice that also keeps the present file from `disagrees`."""
        self.notice(text, *lines)
        self.guesses.setdefault(text, Guess(_at(lines) + printable(text), widening))

    def refusal(self, cause: object) -> InputError:
        """It lists what was not understood before, which may be the real cause."""
        left_open = [guess.text for guess in self.guesses.values()]
        return InputError(". Also, ".join([f"{self.source}: {cause}", *left_open]))

    def notices(self) -> list[Notice]:
        return [notice._replace(text=_at(lines) + notice.text) for notice, lines in self._lines.items()]


@contextmanager
def at_line(line: int) -> Iterator[None]:
    """Turns a ValueError into a refusal that names this line. An InputError that names a line stays as it is."""
    try:
        yield
    except ValueError as error:
        raise InputError(error if str(error).startswith("line ") else f"line {line}: {error}") from None


def _at(lines: Any) -> str:
    return f"line {shorten(', '.join(map(str, lines)), WIDTH_OF_LINES)}: " if lines else ""
