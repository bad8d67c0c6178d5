"""Pickles a user's code for a worker, and names the object that is at fault if that fails."""

from __future__ import annotations

from functools import partial
from types import FunctionType
from typing import Any

import cloudpickle

from comparison.methods.own.fingerprint import CodeWalk, is_installed_object, value_in


def pickled(code: Any) -> bytes:
    """The pickle of this `code`. Raises an error if it has none that a worker could load."""
    content = cloudpickle.dumps(code)
    # Until one of its functions is used, pickle takes a library of ctypes. Its loading then fails on this class.
    if b"PyCFuncPtrType" in content:
        raise TypeError("cannot pickle a C library")
    return content


def unpicklable_in(code: Any) -> str:
    """Names the object in this `code` that pickle refuses, such as an open file or a lock."""
    walk = _UntilUnpicklable()
    walk.digest(code, "")
    return walk.culprit or "an object"


class _UntilUnpicklable(CodeWalk):
    """Visits all that the code refers to, until it meets an object of a library that cannot be pickled."""

    culprit = ""
    # The name of the attribute, global or key that was entered last.
    name = ""

    def of(self, thing: Any) -> Any:
        match thing:
            case (str(name), _):
                self.name = name
        return None if self.culprit else super().of(thing)

    def _function(self, function: FunctionType) -> Any:
        # The plain walk visits the variables of a closure without their names.
        self.of(tuple(zip(function.__code__.co_freevars, map(value_in, function.__closure__ or ()), strict=True)))
        return super()._function(function)

    def _object(self, thing: Any) -> Any:
        kind = type(thing)
        # These only hold the user's code, so the search goes on inside them.
        is_wrapper = kind is partial or hasattr(thing, "__wrapped__") or kind.__module__.startswith("comparison.")
        if is_installed_object(kind) and not is_wrapper:
            try:
                pickled(thing)
            except Exception:
                self.culprit = f"`{self.name}`, of type {kind.__name__}"
        return super()._object(thing)
