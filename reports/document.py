"""A report's content, free of any format. All strings in it are plain text."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from reference import Model
from reference.notation import exactly

Tables = Mapping[str, pd.DataFrame]
Block = dict[str, Any]
# A longer table is no reading matter.
MOST_PRINTED_ROWS = 14


@dataclass(frozen=True)
class About:
    """What the tables do not say. `study` is the TOML that repeats the run, and `models` are the user's own.

    `methods` are the built-in ones that ran. `reference_seconds` is the unit of cost.
    """

    title: str
    description: str
    tolerance: float
    study: str
    versions: Mapping[str, str]
    models: Mapping[str, Model] = field(default_factory=dict)
    methods: tuple[str, ...] = ()
    reference_seconds: float = math.nan


def heading(text: str, level: int = 2) -> Block:
    return {"kind": "heading", "text": text, "level": level}


def paragraph(text: str) -> Block:
    return {"kind": "paragraph", "text": text}


def note(text: str) -> Block:
    """A paragraph in small print."""
    return {"kind": "note", "text": text}


def formula(text: str) -> Block:
    return {"kind": "formula", "text": text}


def bullets(items: list[str]) -> Block:
    return {"kind": "bullets", "entries": items}


def code(text: str) -> Block:
    return {"kind": "code", "text": text}


def table(frame: pd.DataFrame, caption: str, most: int = 60, source: str = "") -> Block:
    """At most `most` rows; `source` names the file that has them all."""
    if len(frame) > most:
        caption += f" These are {most} of {len(frame)} rows; {source} has them all."
    shown = frame.head(most).astype(object)
    rows = [[_cell(value) for value in row] for row in shown.itertuples(index=False)]
    prose = [max((len(row[index]) for row in rows), default=0) > 36 for index in range(frame.shape[1])]
    return {"kind": "table", "header": list(map(str, frame.columns)), "rows": rows, "prose": prose, "caption": caption}


def figure(name: str, draw: Callable[[], Any], caption: str) -> Block:
    """It is drawn later, so that figures can be drawn side by side."""
    return {"kind": "figure", "name": name, "draw": draw, "caption": caption}


def not_in_print(blocks: Iterable[Block]) -> Iterator[Block]:
    """The same, for the HTML alone."""
    return (block | {"in_print": False} for block in blocks)


def in_print(block: Block) -> Block:
    """A table that the PDF has too, however long it is."""
    return block | {"in_print": True}


def for_print(blocks: list[Block]) -> list[Block]:
    """Without those, without long tables, and without the headings of sections that this leaves empty."""
    kept = [own for own in blocks if own.get("in_print", len(own.get("rows", ())) <= MOST_PRINTED_ROWS)]
    kinds = [own["kind"] for own in kept[1:]] + ["heading"]
    return [own for own, after in zip(kept, kinds, strict=True) if own.get("level") != 2 or after != "heading"]


def _cell(value: Any) -> str:
    return "" if pd.isna(value) else exactly(value) if isinstance(value, float) else str(value)
