"""What Python hands in, as frames: a DataFrame, a dict, ArviZ's data, and the values of pyerrors, from its JSON too."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from comparison.reading.arrays import frames_of_arrays, frames_of_columns, single_values
from comparison.reading.containers import POSTERIOR
from comparison.reading.frames import Frame
from comparison.reading.gathered import Gathered
from comparison.reading.numerals import Number
from comparison.reading.patterns import names_and_values

# A history shorter than this many times its slowest mode has no error that could be trusted.
LENGTH_IN_TAU = 20


def frames_of_object(gathered: Gathered, source: Any) -> Iterator[Frame]:
    # A dict of single values, as that of `Run.pyerrors` is, is one row of a table.
    if isinstance(source, dict) and not any(_is_array(source[name]) for name in source if name != "lattice"):
        source = _one_row(source)
    declared = gathered.declare(getattr(source, "attrs", {}))
    if hasattr(source, POSTERIOR):
        source = source.posterior
        declared |= gathered.declare(source.attrs)
    if isinstance(source, pd.DataFrame):
        table = source.reset_index([name for name in source.index.names if name and name not in source])
        columns = [_array(gathered, cells) for _, cells in table.items()]
        ordered = "resamples" in gathered.placer.flags
        return frames_of_columns(gathered, list(map(str, table)), columns, declared, ordered)
    given = getattr(source, "variables", source)
    if not isinstance(given, Mapping) or any(map(np.ma.is_masked, given.values())):
        raise ValueError("give a path, a DataFrame, or a dict such as {'polyakov': value}, with nothing masked")
    arrays = {name: _array(gathered, given[name]) for name in given}
    return frames_of_arrays(gathered, arrays, declared | single_values(gathered, arrays))


def frames_of_json(gathered: Gathered, text: str) -> Iterator[Frame]:
    """An observable's key or tag names it, and the description may declare the point."""
    if '"obsdata"' not in text:
        raise ValueError("it is JSON, but not that of pyerrors; save it as CSV")
    from pyerrors.input.json import import_json_string

    whole = import_json_string(text, verbose=False, full_output=True)
    description, stored, row = whole["description"], whole["obsdata"], {}
    if '"OBSDICT"' in text:
        # dump_dict_to_json leaves a numbered mark in the dict where each observable stood.
        marks = {f"DICTOBS{at}": value for at, value in enumerate(stored)}
        row = {name: marks.get(str(value), value) for name, value in description["OBSDICT"].items()}
        description, stored = description["description"], []
    for value in [own for entry in stored for own in (np.ravel(entry) if _is_array(entry) else [entry])]:
        row[f"obs{len(row) + 1}" if value.tag is None or str(value.tag) in row else str(value.tag)] = value
    if not isinstance(description, dict):
        description = names_and_values(str(description)) or {"description": description}
    table = _one_row(row)
    table.attrs = description
    return frames_of_object(gathered, table)


def _array(gathered: Gathered, values: Any) -> np.ndarray:
    array = np.atleast_1d(values)
    return np.frompyfunc(partial(_cell, gathered), 1, 1)(array) if array.dtype == object else array


def _is_array(value: Any) -> bool:
    return isinstance(value, list) or getattr(value, "ndim", 0) > 0


def _one_row(row: Mapping[str, Any]) -> pd.DataFrame:
    """A `pyerrors.Corr`, or a list of its values, becomes a cell for each distance."""
    cells = {}
    for name, value in row.items():
        values = getattr(value, "content", value)
        if not isinstance(values, list) or name == "lattice":
            cells[name] = value
        elif getattr(value, "N", 1) > 1:
            raise ValueError(f"{name} is a matrix of correlators; give each element under its own name")
        else:
            cells |= {f"{name}({r})": np.ravel(own)[0] for r, own in enumerate(values)}
    return pd.DataFrame([cells])


def _cell(gathered: Gathered, value: Any) -> Any:
    """The values of pyerrors know more than they print."""
    if not hasattr(value, "gamma_method"):
        return str(value)
    if hasattr(value, "conjugate"):
        return _cell(gathered, value.real) + (_cell(gathered, value.imag) if value.imag else [])
    if not hasattr(value, "e_dvalue"):
        # Its author's error is not known, and may have allowed for a slow mode. The caller's object stays as it is.
        value = copy.deepcopy(value)
        value.gamma_method(tau_exp=value.N // LENGTH_IN_TAU)
        largest = value.dvalue
        value.gamma_method()
        text = f"our error of {value} allows for no slow mode; pass it from Python after your own gamma_method"
        gathered.guess(text, widening=np.divide(largest, value.dvalue))
    return [Number(value.value, value.dvalue, dof=np.fmax(1, np.divide(value.dvalue, value.ddvalue) ** 2 / 2))]
