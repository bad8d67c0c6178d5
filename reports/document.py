"""The blocks that a report is made of. They hold plain text, and each template lays them out in its own format."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial
from itertools import pairwise
from typing import Any

import pandas as pd

from reference.notation import exactly

# A block is a dict, so that it can reach the PDF's template as JSON. Its `kind` says which other keys it has.
Block = dict[str, Any]
# The PDF leaves out a table with more rows than this.
MOST_PRINTED_ROWS = 14
# A table's column may wrap if it has a cell of more characters than this.
LONGEST_UNWRAPPED = 36


def text(words: str, kind: str = "paragraph") -> Block:
    """A block of these `words`. Its `kind` is `title`, `heading`, `paragraph`, `note`, `formula` or `code`."""
    return Block(kind=kind, text=words)


def bullets(entries: list[str]) -> Block:
    """A list with a bullet for each of the `entries`."""
    return Block(kind="bullets", rows=entries)


def table(rows: pd.DataFrame, caption: str, source: str = "", most: int = 60) -> Block:
    """A table, with the names of its columns as headings.

    Args:
        rows: The cells. Floats are written with all their digits, and missing values are left blank.
        caption: The text above or below the table.
        source: The CSV file that has all the rows. The caption names it if some are left out.
        most: The number of rows that are shown.
    """
    if len(rows) > most:
        caption += f" These are {most} of {len(rows)} rows; {source} has them all."
    cells = rows.head(most).astype(object).map(_cell).to_numpy()
    # The templates wrap the columns that hold prose, and keep each number on one line.
    prose = [any(len(cell) > LONGEST_UNWRAPPED for cell in column) for column in cells.T]
    in_print = len(cells) <= MOST_PRINTED_ROWS
    return Block(kind="table", header=list(rows), rows=cells.tolist(), prose=prose, caption=caption, in_print=in_print)


def figure(name: str, caption: str, draw: Callable[..., Any], *arguments: Any) -> Block:
    """A figure that is drawn later, so that several processes can share the drawing.

    Args:
        name: The name of its files in figures/, without a suffix.
        caption: The text below it.
        draw: Returns the Matplotlib figure.
        *arguments: The arguments that `draw` is called with.
    """
    return Block(kind="figure", name=name, draw=partial(draw, *arguments), caption=caption)


def cut_short(entries: list[str], most: int, ending: str) -> list[str]:
    """The first `most` of the `entries`. If there are more, the line `ending` follows, to tell the reader so."""
    return entries if len(entries) <= most else [*entries[:most], ending]


def section(title: str, blocks: Iterable[Block], kind: str = "heading") -> list[Block]:
    """Some blocks under a heading. Empty tables and lists are left out, and the heading too if nothing remains.

    Args:
        title: The heading's text.
        blocks: The section's content.
        kind: The heading's kind, which is `title` for the whole report.
    """
    filled = [block for block in blocks if block.get("rows") != []]
    return [text(title, kind), *filled] if filled else []


def html_only(*blocks: Block) -> list[Block]:
    """The same `blocks`, marked so that the PDF leaves them out."""
    return [Block(block, in_print=False) for block in blocks]


def for_print(blocks: list[Block]) -> list[Block]:
    """Those of the `blocks` that the PDF has. A heading goes if nothing is left below it."""
    kept = [block for block in blocks if block.get("in_print", True)]
    # A heading that is followed by another has lost its content. The last block has no successor, and is always kept.
    return [block for block, after in pairwise(kept) if not block["kind"] == after["kind"] == "heading"] + kept[-1:]


def _cell(value: Any) -> str:
    if pd.isna(value):
        return ""
    return exactly(value) if isinstance(value, float) else str(value)
