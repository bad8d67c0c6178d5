"""Bad input, and what to say about it."""

from __future__ import annotations

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Input that cannot be used. The message names the cause."""


def unknown(kind: str, name: object, known: Iterable[str]) -> str:
    """A message for a name that is not known, with the likeliest one."""
    known = list(known)
    close = difflib.get_close_matches(str(name), known, n=1)
    return (
        f"unknown {kind} {name!r}; "
        + (f"did you mean {close[0]}? " if close else "")
        + f"choose from {', '.join(known)}"
    )
