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
    """Something to tell the user.

    Attributes:
        source: The input that it is about, if any.
        kind: `read` for how something was understood, or `notice` for what was left out or is in doubt.
        text: The message.
    """

    source: str
    kind: str
    text: str

    def __str__(self) -> str:
        return f"{self.source}: {self.text}" if self.source else self.text


class Guess(NamedTuple):
    """Something that we did not understand, or had to assume. A miss that it could explain is `inconclusive`.

    Attributes:
        text: What it is, and how to settle it.
        widening: How many times larger another reading would make the errors. Infinity stands for any change at all.
        estimates: Those that the other reading gives, if it has been worked out.
    """

    text: str
    widening: float = math.inf
    estimates: Mapping[Any, Any] = {}


class Account:
    """Collects notices. Equal ones are joined into one, which lists all their lines.

    Attributes:
        source: The input that is being read. New notices are about it.
        guesses: Those about the present file, by their texts.
    """

    source = ""

    def __init__(self) -> None:
        self.guesses: dict[str, Guess] = {}
        self._lines: dict[Notice, list[int]] = defaultdict(list)

    def notice(self, text: str, *lines: int, kind: str = "notice") -> None:
        """Note a `text` of this `kind` about the present source, or about these `lines` of it."""
        self._lines[Notice(self.source, kind, printable(text))] += lines

    def guess(self, text: str, *lines: int, widening: float = math.inf) -> None:
        """Note a `text` about these `lines`, and keep it as a `Guess` with this `widening`."""
        self.notice(text, *lines)
        self.guesses.setdefault(text, Guess(_at(lines) + printable(text), widening))

    def refusal(self, cause: object) -> InputError:
        """The error to raise for this `cause`. It also lists the guesses so far, since one may be the real cause."""
        left_open = [guess.text for guess in self.guesses.values()]
        return InputError(". Also, ".join([f"{self.source}: {cause}", *left_open]))

    def notices(self) -> list[Notice]:
        """All notices so far, each with its lines."""
        return [notice._replace(text=_at(lines) + notice.text) for notice, lines in self._lines.items()]


@contextmanager
def at_line(line: int) -> Iterator[None]:
    """Turn a ValueError into an InputError that names this `line`, unless it already names one."""
    try:
        yield
    except ValueError as error:
        raise InputError(error if str(error).startswith("line ") else f"line {line}: {error}") from None


def _at(lines: Any) -> str:
    """The start of a message about these lines."""
    return f"line {shorten(', '.join(map(str, lines)), WIDTH_OF_LINES)}: " if lines else ""
