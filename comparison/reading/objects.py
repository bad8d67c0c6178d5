"""The frames in what Python hands in: a DataFrame, a dict, ArviZ's data, or the values of pyerrors or its JSON.

ArviZ and pyerrors are optional, so their objects are told by their attributes and not by their classes.

A frame is some rows under one header, with what was declared about them.
"""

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
    """The frames of a `source` from Python. `gathered` takes its attributes and single values as declarations."""
    if isinstance(source, dict):
        # The arrays of other libraries, such as JAX, become NumPy's.
        source = {
            name: np.asanyarray(item)[()] if hasattr(item, "__array__") else item for name, item in source.items()
        }
    # A dict of single values, such as `Run.pyerrors` gives, is one row of a table.
    if isinstance(source, dict) and not any(_is_array(source[name]) for name in source if name != "lattice"):
        source = _one_row(source)
    declared = gathered.declare(getattr(source, "attrs", {}))
    if hasattr(source, POSTERIOR):
        source = source.posterior
        declared |= gathered.declare(source.attrs)
    if isinstance(source, pd.DataFrame):
        # An index with a name is one more column.
        table = source.reset_index([name for name in source.index.names if name and name not in source])
        columns = [_array(gathered, cells) for _, cells in table.items()]
        is_ordered = "resamples" in gathered.placer.flags
        return frames_of_columns(gathered, list(map(str, table)), columns, declared, is_ordered)
    # A dataset of xarray keeps its arrays and its coordinates under `variables`.
    variables = getattr(source, "variables", source)
    if not isinstance(variables, Mapping) or any(map(np.ma.is_masked, variables.values())):
        raise ValueError("give a path, a DataFrame, or a dict such as {'polyakov': value}, with nothing masked")
    arrays = {name: _array(gathered, values) for name, values in variables.items()}
    return frames_of_arrays(gathered, arrays, declared | single_values(gathered, arrays))


def frames_of_json(gathered: Gathered, text: str) -> Iterator[Frame]:
    """The one row in the `text` of pyerrors' JSON. `gathered` takes its description as a declaration."""
    if '"obsdata"' not in text:
        raise ValueError("it is JSON, but not that of pyerrors; save it as CSV")
    from pyerrors.input.json import import_json_string

    content = import_json_string(text, verbose=False, full_output=True)
    description, row = content["description"], {}
    if '"OBSDICT"' in text:
        # `dump_dict_to_json` stores the dict as the description, with a numbered mark where each observable stood.
        marks = {f"DICTOBS{number}": value for number, value in enumerate(content["obsdata"])}
        row = {name: marks.get(str(value), value) for name, value in description["OBSDICT"].items()}
        description = description["description"]
    else:
        for entry in content["obsdata"]:
            for value in np.ravel(entry) if _is_array(entry) else [entry]:
                has_name = value.tag is not None and str(value.tag) not in row
                row[str(value.tag) if has_name else f"obs{len(row) + 1}"] = value
    if not isinstance(description, dict):
        description = names_and_values(str(description)) or {"description": description}
    table = _one_row(row)
    table.attrs = description
    return frames_of_object(gathered, table)


def _array(gathered: Gathered, values: Any) -> np.ndarray:
    """The values as an array. Python's objects in it become cells that `numerals` can read."""
    array = np.atleast_1d(values)
    return np.frompyfunc(partial(_cell, gathered), 1, 1)(array) if array.dtype == object else array


def _is_array(value: Any) -> bool:
    return isinstance(value, list) or getattr(value, "ndim", 0) > 0


def _one_row(row: Mapping[str, Any]) -> pd.DataFrame:
    """A table of this one row. A `pyerrors.Corr`, or a list of its values, becomes a cell for each distance."""
    cells = {}
    for name, value in row.items():
        values = getattr(value, "content", value)
        if not isinstance(values, list) or name == "lattice":
            cells[name] = value
        elif getattr(value, "N", 1) > 1:
            raise ValueError(f"{name} is a matrix of correlators; give each element under its own name")
        else:
            cells |= {f"{name}({distance})": np.ravel(entry)[0] for distance, entry in enumerate(values)}
    return pd.DataFrame([cells])


def _cell(gathered: Gathered, value: Any) -> Any:
    """The value as text. One of pyerrors knows more than it prints, and becomes a `Number` for each of its parts."""
    if not hasattr(value, "gamma_method"):
        return str(value)
    # Only a complex value, a CObs, has a conjugate.
    if hasattr(value, "conjugate"):
        return _cell(gathered, value.real) + (_cell(gathered, value.imag) if value.imag else [])
    if not hasattr(value, "e_dvalue"):
        # Its error has not been worked out. The author's own may have allowed for a slow mode, and so be larger than
        # ours. It is analysed with the slowest mode `tau_exp` that its N samples allow, and then with none.
        # That is done on a copy, so that the caller's object stays as it is.
        value = copy.deepcopy(value)
        value.gamma_method(tau_exp=value.N // LENGTH_IN_TAU)
        largest = value.dvalue
        value.gamma_method()
        text = f"our error of {value} allows for no slow mode; pass it from Python after your own gamma_method"
        gathered.guess(text, widening=np.divide(largest, value.dvalue))
    # An error with n degrees of freedom is itself uncertain by 1/√(2n). `ddvalue` is that uncertainty.
    return [Number(value.value, value.dvalue, dof=np.fmax(1, np.divide(value.dvalue, value.ddvalue) ** 2 / 2))]
