"""What comments and attributes say about the rows.

A declaration is nothing but names and values, as in `tau = 0.1, kappa = 0.02`. All else is prose. A column beats both,
and prose is used only where it fits and replaces no declaration.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass

from comparison.reading.columns import CPU_SECONDS, DECLARABLE, RESAMPLES, ROLES, Naming
from comparison.reading.notices import Account
from comparison.reading.text import name_of
from comparison.reading.timings import Timings, seconds_in
from reference.point import COUPLINGS

_ASSIGNMENT = re.compile(r"([^\W\d]\w*)\s*[=:]\s*")
_STEP_IN_WORDS = re.compile(r"\bstep(?:[ -]size)?(?:\s+of|\s+is|\s*[=:])?\s+(?=0?\.\d|\d[\d.]*e-)", re.I)
# From 10⁻⁶ to below 1. A smaller eps is a solver's tolerance, and a larger step is a count.
_STEP_SIZE = re.compile(r"0?[.,]\d|\d[\d.]*[edED]-0*[1-6]\b|0$")
_DIMENSION = re.compile(r"\d\W*(dim.*|lattices?|and|with|at)?", re.I)
_KIND_OF_MODEL = re.compile(r"det|z\W?\d|s?u\W?\d|xy|potts", re.I)
RESAMPLING = re.compile(r"(jack-?knife|bootstrap)", re.I)
_RESAMPLES = re.compile(rf"\W*(?:\d+ )?{RESAMPLING.pattern}[ -](?:(?:re)?samples|replica\w+)(?: of .*|\W*)", re.I)
# Rows that are said to be the limit have no step, whichever steps the prose then names.
_LIMIT = re.compile(r"\bextrapolated\b|(?:->|→)\s*0(?![.,]?\d)", re.I)
_NOT_YET = re.compile(r"\b(?:not?|non|never|without|be|before|yet|later)\b|n't\b", re.I)


@dataclass
class Stated:
    """A value for all the rows that follow. `conflict` says what contradicts it, if anything does."""

    value: str
    line: int = 0
    is_prose: bool = False
    conflict: str = ""
    used: bool = False


# By role. Never changed once made, so rows can keep the one that held for them.
Declared = Mapping[str, Stated]


class Comments:
    """Those of one file. `declared` has the latest value for each role."""

    def __init__(self, naming: Naming, account: Account) -> None:
        self.naming, self.account = naming, account
        self.declared: Declared = {}
        self._all: list[tuple[str, Stated]] = []
        self._is_limit = False

    def found_in(self, comment: str, line: int) -> tuple[dict[str, Stated], list[str]]:
        """What the comment gives, by role, and the other names that it gives values to."""
        self._is_limit |= bool(_LIMIT.search(comment) and not _NOT_YET.search(comment))
        pairs, in_sentence = _pairs(comment)
        found: dict[str, Stated] = {}
        others = []
        for name, written in pairs:
            plain = name_of(self.naming(name))
            role = "dimension" if plain == "d" and _DIMENSION.fullmatch(written) else ROLES.get(plain, "")
            role = plain if plain == CPU_SECONDS else role
            if not (value := _value(role, written)):
                others.append(name)
                continue
            stated = Stated(value, line, is_prose=in_sentence or value != written or role == "step" and " " in value)
            if found.get(role, stated).value != value:
                stated.conflict = f"line {line} gives two values of {role}; remove one"
            found[role] = stated
        if named := _RESAMPLES.fullmatch(comment):
            found.setdefault("resamples", Stated(name_of(named[1]).replace("_", ""), line))
        return found, others

    def adopt(self, found: dict[str, Stated], last_row: int) -> None:
        """A value is in conflict with one that no row has used yet, and prose with any declaration."""
        for role, stated in found.items():
            earlier = self.declared.get(role, stated)
            is_weaker = stated.is_prose and not earlier.is_prose
            if earlier.value != stated.value and (earlier.line > last_row or is_weaker):
                stated.conflict = f"lines {earlier.line} and {stated.line} give different values of {role}; remove one"
        self.declared = {**self.declared, **found}
        self._all += found.items()

    def for_rows(self, comment: str = "", line: int = 0) -> Declared:
        """With what the comment after a row gives, if it has one."""
        declared = self.declared
        if comment:
            own, _ = self.found_in(comment, line)
            self._all += own.items()
            self.account.notice(f"the comment after the row was not used{' but for its values' if own else ''}", line)
            declared = {**declared, **own}
        if self._is_limit and "step" in declared and declared["step"].is_prose:
            return {role: stated for role, stated in declared.items() if role != "step"}
        return declared

    def close(self, timings: Timings) -> None:
        for role, stated in self._all:
            if role == CPU_SECONDS:
                timings.declare(seconds_in(stated.value), stated.line)
            elif not stated.used:
                self.account.notice(f"this value of {role} was not used", stated.line)


def _pairs(text: str) -> tuple[list[tuple[str, str]], bool]:
    """The names and values in `tau = 0.1, kappa: 0.02` or `tau 0.1 kappa 0.02`, and whether other words come first."""
    text = _STEP_IN_WORDS.sub("step=", text)
    if matches := list(_ASSIGNMENT.finditer(text)):
        ends = [match.start() for match in matches[1:]] + [len(text)]
        values = [text[match.end() : end].strip(" \t,;\"'") for match, end in zip(matches, ends, strict=True)]
        in_sentence = bool(re.search(r"\w[\s,;]*$", text[: matches[0].start()]))
        return [(match[1], value) for match, value in zip(matches, values, strict=True)], in_sentence
    words = [word for word in re.split(r"[\s;]+|,(?!\d)|(?<!\d),", text) if word]
    pairs = list(zip(words[::2], words[1::2], strict=False))
    plain = len(words) % 2 == 0 and all(not name[0].isdigit() and value[0] in "-+.0123456789" for name, value in pairs)
    return (pairs if plain else []), False


def _value(role: str, written: str) -> str:
    """Without the words that follow it. Empty if it cannot be a value of this role."""
    if role == CPU_SECONDS:
        return written if seconds_in(written) else ""
    if role not in DECLARABLE:
        return ""
    if role == "model":
        return written if _KIND_OF_MODEL.search(written) else ""
    if role == "resamples":
        return written if written.lower() in RESAMPLES else ""
    if role in ("method", "observable", "chain"):
        return written if len(written.split()) <= 3 else ""
    # More numbers are kept, so that a list or a range is not taken for its first value.
    value = re.sub(r"[\s,;]+\D*$", "", written).rstrip(".") or written
    fits = role in ("lattice", *COUPLINGS) or (_STEP_SIZE.match(value) if role == "step" else value.isdecimal())
    return value if fits else ""
