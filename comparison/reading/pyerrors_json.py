"""The JSON of pyerrors. An observable's tag or key names it, and the file's description may give the point."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from comparison.reading.collected import Collected
from comparison.reading.declarations import Comments
from comparison.reading.frames import declared_by, frame_of, read_frame
from reference import InputError

STARTS_AS_JSON = re.compile(r'\s*(?:\[\s*)?\{\s*"[^"\n]*"\s*:')


def read_json(collected: Collected, pieces: Iterable[str]) -> None:
    content = "".join(pieces)
    if '"obsdata"' not in content:
        raise InputError("it is JSON, but not that of pyerrors; save it as CSV, or pass it from Python as a DataFrame")
    try:
        from pyerrors.input.json import import_json_string
    except ImportError:
        raise InputError('this JSON needs pyerrors; in a clone, run pip install ".[pyerrors]"') from None
    try:
        whole = import_json_string(content, verbose=False, full_output=True)
    except Exception as error:
        raise InputError(f"pyerrors cannot read it ({error!r})") from None
    description, keys = whole["description"], {}
    # dump_dict_to_json leaves a numbered mark in the dict where each observable stood.
    if isinstance(description, dict) and "OBSDICT" in description:
        keys, description = description["OBSDICT"], description.get("description", "")
    names = {value: name for name, value in keys.items() if isinstance(value, str) and value.startswith("DICTOBS")}
    declared = declared_by(collected, {name: value for name, value in keys.items() if name not in names.values()})
    if isinstance(description, dict):
        declared |= declared_by(collected, description)
    else:
        declared |= Comments(collected.naming, collected.account).found_in(str(description), 0)[0]
    rows = [row for at, own in enumerate(whole["obsdata"]) for row in _rows(own, names.get(f"DICTOBS{at}"), at + 1)]
    read_frame(collected, frame_of(rows), declared)


def _rows(stored: Any, name: str | None, number: int) -> Iterator[dict[str, Any]]:
    """One without a name is called obs1, obs2 and so on, for `--columns` to rename."""
    tag = name or getattr(stored, "tag", None)
    tag = f"obs{number}" if tag is None else tag if isinstance(tag, str) else json.dumps(tag)
    if hasattr(stored, "dvalue"):
        yield {"observable": tag, "value": stored}
    elif hasattr(stored, "content") or name:
        # A correlator.
        for distance, own in enumerate(getattr(stored, "content", stored)):
            yield from [] if own is None else [{"observable": tag, "distance": distance, "value": np.ravel(own)[0]}]
    else:
        yield from (row for at, own in enumerate(np.ravel(stored)) for row in _rows(own, None, number + at))
