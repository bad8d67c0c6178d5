"""A user's state or parameters as named arrays, which is how workers send them and the store keeps them.

A "tree" is any nesting of dicts, lists, tuples and simple objects, with arrays, numbers and words as its leaves. Under
the name `chain`, the tree {"x": x, "count": 3} becomes

    chain_0         the array x
    chain_layout    ["dict", [["tuple", ["x", ["numpy", 0]]], ["tuple", ["count", 3]]]], as the bytes of that JSON

A tree that is a single array or number needs no layout, and is just `chain`. No code is stored, but only the names of
classes, so a stored tree is opened without running anything.
"""

from __future__ import annotations

import json
import sys
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from functools import cached_property
from numbers import Number
from operator import attrgetter
from typing import Any

import numpy as np

from comparison.methods.own.fingerprint import classes_in
from reference import InputError
from reference.sampling import State

CONTAINERS = {"dict": dict, "list": list, "tuple": tuple}


class Trees:
    """Stores and restores the trees of this `code`, which is the user's object or their functions."""

    def __init__(self, code: Any) -> None:
        self._code = code

    def stored(self, name: str, tree: Any) -> State:
        """Copies of the arrays in the `tree`, and its layout, under keys that begin with this `name`."""
        if isinstance(tree, Number) or (hasattr(tree, "__array__") and not is_key(tree)):
            return {name: np.array(tree)}
        arrays: list[np.ndarray] = []
        layout = np.frombuffer(json.dumps(_layout(tree, arrays)).encode(), np.uint8)
        return {f"{name}_layout": layout} | {f"{name}_{index}": array for index, array in enumerate(arrays)}

    def restored(self, name: str, entries: State) -> Any:
        """A copy of the tree that is stored under this `name` among the `entries`."""

        def built(layout: Any) -> Any:
            match layout:
                case ["dict" | "list" | "tuple" as container, items]:
                    return CONTAINERS[container](map(built, items))
                case ["numpy", index]:
                    return np.array(entries[f"{name}_{index}"])
                case ["jax", dtype, array]:
                    return sys.modules["jax"].numpy.asarray(built(array), dtype)
                case ["key", generator, array]:
                    return sys.modules["jax"].random.wrap_key_data(built(array), impl=generator)
                case ["named tuple", title, items]:
                    return tuple.__new__(self._class(title), built(items))
                case ["object", title, attributes]:
                    thing = object.__new__(self._class(title))
                    # This also fills a frozen dataclass.
                    for attribute, value in built(attributes).items():
                        object.__setattr__(thing, attribute, value)
                    return thing
            return layout

        if name in entries:
            return np.array(entries[name])
        return built(json.loads(entries[f"{name}_layout"].tobytes()))

    def _class(self, title: str) -> Any:
        """The class with this title. A script's classes cannot be imported on a worker, so the code is searched."""
        module, _, name = title.partition(":")
        try:
            return self._classes.get(title) or attrgetter(name)(sys.modules[module])
        except (AttributeError, KeyError):
            raise InputError(f"the class {name} is made anew in each call; define it outside the method") from None

    @cached_property
    def _classes(self) -> dict[str, type]:
        return {_title(kind): kind for kind in classes_in(self._code)}


def _layout(tree: Any, arrays: list[np.ndarray]) -> Any:
    """The layout of the `tree`. Its arrays are appended to `arrays`, and the layout has their indices."""
    if tree is None or type(tree) in (bool, int, float, str):
        return tree
    if isinstance(tree, Mapping):
        return "dict", [_layout(pair, arrays) for pair in tree.items()]
    if type(tree) in (list, tuple):
        return type(tree).__name__, [_layout(item, arrays) for item in tree]
    if isinstance(tree, tuple):
        return "named tuple", _title(type(tree)), _layout(tuple(tree), arrays)
    if is_key(tree):
        return "key", str(sys.modules["jax"].random.key_impl(tree)), _layout(np.array(storable(tree)), arrays)
    if "jax" in sys.modules and isinstance(tree, sys.modules["jax"].Array):
        return "jax", str(tree.dtype), _layout(np.array(storable(tree)), arrays)
    # These kinds are the truth values, the integers, and the real and complex numbers.
    if (isinstance(tree, Number) or hasattr(tree, "__array__")) and np.asarray(tree).dtype.kind in "biufc":
        arrays.append(np.array(tree))
        return "numpy", len(arrays) - 1
    names = [field.name for field in fields(tree)] if is_dataclass(tree) else []
    attributes = {name: getattr(tree, name) for name in getattr(tree, "__dict__", names)}
    # Functions and classes have a `__qualname__`.
    if not attributes or hasattr(tree, "__qualname__"):
        raise InputError(
            f"a state or its parameters may hold numbers, words and arrays of numbers, but not {tree!r:.60}"
        )
    return "object", _title(type(tree)), _layout(attributes, arrays)


def _title(kind: type) -> str:
    return f"{kind.__module__}:{kind.__qualname__}"


def is_key(thing: Any) -> bool:
    """Whether the `thing` is an array of JAX's keys for random numbers, whose dtype reads like key<fry>."""
    return str(getattr(thing, "dtype", "")).startswith("key<")


def storable(array: Any) -> Any:
    """An `array` of JAX's in a type that HDF5 has. Keys become integers, and such types as bfloat16 become float32."""
    if is_key(array):
        return sys.modules["jax"].random.key_data(array)
    return array.astype(np.float32) if array.dtype.kind == "V" else array
