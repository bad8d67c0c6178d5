"""Tells whether a user's code has changed, so that old samples are not mixed with new ones."""

from __future__ import annotations

import hashlib
import inspect
import numbers
from functools import partial
from types import CodeType, FunctionType
from typing import Any

import numpy as np


def fingerprint(code: Any, version: str) -> str:
    return hashlib.sha256(repr((_essence(code, set()), version)).encode()).hexdigest()[:16]


def _essence(thing: Any, seen: set[int]) -> Any:
    """A function's code, with the values and the helpers that it refers to."""
    if thing is None or isinstance(thing, (numbers.Number, str, bytes)):
        return thing
    if isinstance(thing, (tuple, list)):
        return [_essence(item, seen) for item in thing]
    if isinstance(thing, (set, frozenset)):
        return sorted(repr(_essence(item, seen)) for item in thing)
    if isinstance(thing, dict):
        return _essence(list(thing.items()), seen)
    if isinstance(thing, CodeType):
        return _essence((thing.co_code, thing.co_consts, thing.co_names), seen)
    if inspect.ismodule(thing) or inspect.isclass(thing) or id(thing) in seen:
        return getattr(thing, "__name__", "")
    if hasattr(thing, "__array__"):
        return np.asarray(thing).tobytes()
    seen.add(id(thing))
    if isinstance(thing, partial):
        return _essence((thing.func, thing.args, thing.keywords), seen)
    if inspect.ismethod(thing):
        return _essence((thing.__func__, thing.__self__), seen)
    function = inspect.unwrap(thing) if callable(thing) else thing
    if not isinstance(function, FunctionType):
        call = inspect.getattr_static(type(thing), "__call__", None)
        return _essence((type(thing), call if inspect.isfunction(call) else None, getattr(thing, "__dict__", {})), seen)
    if "site-packages" in function.__code__.co_filename:
        return function.__qualname__
    used = [function.__globals__[name] for name in _names(function.__code__) if name in function.__globals__]
    cells = [cell.cell_contents for cell in function.__closure__ or ()]
    return _essence((function.__code__, function.__defaults__, function.__kwdefaults__, cells, used), seen)


def _names(code: CodeType) -> list[str]:
    return [
        *code.co_names,
        *(name for inner in code.co_consts if isinstance(inner, CodeType) for name in _names(inner)),
    ]
