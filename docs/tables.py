"""Writes the manual's tables that follow from the code: `python docs/tables.py`.

A page marks one with the line `<!-- NAME, from docs/tables.py -->`. The table follows it, up to the next empty line.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from pathlib import Path

from comparison.judging.verdicts import PRECONDITIONS, RULES
from comparison.planning.study import SETTINGS
from comparison.settings import switch
from reference.statuses import Cause, Status

DOCS = Path(__file__).parent
MARKED = re.compile(r"(<!-- (\w+), from docs/tables.py -->\n)(?:\|.*\n)*")


def settings() -> Iterable[list[str]]:
    yield ["Key", "Flag", "Meaning", "Default"]
    for key, own in SETTINGS.items():
        flag = f"`--{key.replace('_', '-')} {own.flag}`" if own.flag else ""
        flag = f"`--{key}`, `--no-{key}`" if own.check is switch else flag
        yield [f"`{key}`" + (f", or `{own.alias}`" if own.alias else ""), flag, own.meaning, own.by_default]


def rules() -> Iterable[list[str]]:
    yield ["Rule", "It applies if"]
    for rule in (*PRECONDITIONS, *RULES):
        yield [f"`{rule.__name__}`", str(rule.__doc__)]


def causes() -> Iterable[list[str]]:
    yield ["`cause`", "The verdict is not `agrees` because"]
    yield from ([f"`{cause}`", cause.meaning] for cause in Cause)


def statuses() -> Iterable[list[str]]:
    yield ["`status`", "Meaning", "Advice, if more samples would not help"]
    yield from ([f"`{status}`", status.meaning, status.advice] for status in Status)


TABLES = {table.__name__: table for table in (settings, rules, causes, statuses)}


def markdown(rows: Iterable[list[str]]) -> str:
    head, *body = ("| " + " | ".join(row) + " |\n" for row in rows)
    return head + "|---" * (head.count("|") - 1) + "|\n" + "".join(body)


def updated(page: Path) -> str:
    return MARKED.sub(lambda found: found[1] + markdown(TABLES[found[2]]()), page.read_text())


if __name__ == "__main__":
    for page in DOCS.glob("*.md"):
        page.write_text(updated(page))
