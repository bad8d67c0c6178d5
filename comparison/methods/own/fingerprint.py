"""Tells whether a user's code has changed, so that old samples are not mixed with new ones.

It follows everything that the code refers to by name: values, helpers, classes and the user's own modules. Whatever
it cannot see into, such as a file or another program, is listed as unseen.
"""

from __future__ import annotations

import dis
import hashlib
import importlib
import inspect
import numbers
import os
import random
import sys
import sysconfig
import uuid
from functools import lru_cache
from pathlib import Path
from types import CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any, NamedTuple

import numpy as np

# Through these, code can depend on what lies outside it.
OUTSIDE_MODULES = {"subprocess", "os", "posix", "ctypes", "_ctypes", "cffi", "importlib", "pathlib", "io", "_io"}
OUTSIDE_MODULES |= {"socket", "shutil", "h5py", "pickle", "runpy", "juliacall", "multiprocessing", "builtins"}
OUTSIDE_NAMES = {"open", "eval", "exec", "__import__", "globals", "load", "loadtxt", "genfromtxt", "fromfile", "memmap"}
OUTSIDE_NAMES |= {"read_csv", "read_table", "read_hdf", "read_text", "read_bytes", "load_library", "modules", "argv"}
# With these, code can reach an attribute without naming it.
BY_ANY_NAME = {"getattr", "vars", "__dict__"}
# Libraries that are known by their versions. Any other installed package may be the user's own, so its files count.
VERSIONED = {"numpy", "scipy", "jax", "jaxlib", "pandas", "reference", "flux", "langevin", "comparison", "reports"}
_OURS = Path(__file__).resolve().parents[3]


class Fingerprint(NamedTuple):
    """`unseen` names what could change without our knowing. `modules` are the user's, which workers must get whole."""

    digest: str
    unseen: list[str]
    modules: list[ModuleType]


def fingerprint(code: Any, version: str = "") -> Fingerprint:
    walk = _Walk()
    _stamps.cache_clear()
    return Fingerprint(walk.digest(code, version), list(walk.unseen), list(walk.modules))


def contents(code: Any) -> str:
    """A digest of what the code holds at this moment, apart from generators and keys of random numbers."""
    try:
        return _WithoutRandomNumbers().digest(code, "")
    except Exception:
        # Running code may hold anything, such as an array that JAX has freed. That counts as a change.
        return uuid.uuid4().hex


class _Walk:
    def __init__(self) -> None:
        # The objects are kept too, so that no other can take the identity of one.
        self.seen: dict[int, tuple[int, Any]] = {}
        self.names: set[str] = set()
        self.modules: dict[ModuleType, set[str]] = {}
        self.unseen: dict[str, None] = {}

    def digest(self, code: Any, version: str) -> str:
        try:
            essence = [self.of(code), *self.of_modules(), version]
        except RecursionError:
            essence, self.unseen = [version], {"objects that are nested very deeply": None}
        return hashlib.sha256(repr(essence).encode()).hexdigest()[:16]

    def of(self, thing: Any) -> Any:
        if thing is None or thing is ... or isinstance(thing, (numbers.Number, bytes)) or type(thing) is str:
            return repr(thing)
        if type(thing) in (tuple, frozenset):
            return [self.of(item) for item in (thing if isinstance(thing, tuple) else sorted(thing, key=repr))]
        if id(thing) in self.seen:
            return "again", self.seen[id(thing)][0]
        self.seen[id(thing)] = len(self.seen), thing
        if type(thing) in (list, set, dict, MappingProxyType):
            items = sorted(thing, key=repr) if type(thing) is set else thing if type(thing) is list else thing.items()
            return type(thing).__name__, self.of(tuple(items))
        if isinstance(thing, CodeType):
            self.names.update(thing.co_names)
            self.unseen |= dict.fromkeys(sorted(OUTSIDE_NAMES.intersection(thing.co_names)))
            imports = [step.argval for step in dis.get_instructions(thing) if step.opname == "IMPORT_NAME"]
            imported = list(map(self._imported, imports))
            parts = thing.co_code, thing.co_consts, thing.co_names, thing.co_varnames, thing.co_freevars
            return self.of(parts), imported
        if isinstance(thing, ModuleType):
            return self._module(thing)
        if isinstance(thing, FunctionType):
            return self._function(thing)
        if inspect.ismethod(thing):
            return self.of((thing.__func__, thing.__self__))
        if isinstance(thing, (staticmethod, classmethod, property)):
            return self.of(thing.fget if isinstance(thing, property) else thing.__func__)
        if inspect.isclass(thing):
            return self._class(thing)
        return self._object(thing)

    def of_modules(self) -> list[Any]:
        """The attributes of the user's modules that any of the code names. They may lead to more of both."""
        found: list[Any] = []
        while waiting := [
            (module, name)
            for module, done in self.modules.items()
            for name in sorted(vars(module))
            if name not in done and not name.startswith("__") and (name in self.names or self.names & BY_ANY_NAME)
        ]:
            for module, name in waiting:
                self.modules[module].add(name)
                found.append((name, self.of(vars(module)[name])))
        return found

    def _imported(self, name: str) -> Any:
        try:
            return self.of(importlib.import_module(name)), self.of(sys.modules[name.partition(".")[0]])
        except Exception:
            self.unseen[f"an import of {name or 'a sibling'}"] = None
            return name

    def _module(self, module: ModuleType) -> Any:
        file = getattr(module, "__file__", None)
        if _is_installed(module.__name__, file):
            return self._installed(module.__name__)
        self.modules.setdefault(module, set())
        # A worker may import it from the file, which need not be what this process loaded.
        on_disk = file and os.path.isfile(file) and module.__name__ != "__main__"
        return module.__name__, on_disk and hashlib.sha256(Path(str(file)).read_bytes()).hexdigest()

    def _installed(self, module: str, name: str = "") -> Any:
        top = module.partition(".")[0]
        if top in OUTSIDE_MODULES - ({"builtins"} if name else set()) or name in OUTSIDE_NAMES:
            self.unseen[name if top == "builtins" else top] = None
        loaded = sys.modules.get(top)
        known = top in VERSIONED or top in sys.stdlib_module_names
        stamps = not known and _stamps(getattr(loaded, "__file__", None))
        return module, name, str(getattr(loaded, "__version__", "")), stamps

    def _function(self, function: FunctionType) -> Any:
        module = function.__globals__.get("__name__", "")
        cells = tuple(_contents(cell) for cell in function.__closure__ or ())
        if _is_installed(module, function.__code__.co_filename):
            # A decorator's wrapper holds the user's function and its options.
            wraps_own = not all(map(_is_installed_object, [inspect.unwrap(function), *filter(callable, cells)]))
            return self._installed(module, function.__name__), wraps_own and self.of(cells)
        if module != "__main__" and vars(sys.modules.get(module, object)) is function.__globals__:
            self.modules.setdefault(sys.modules[module], set())
        space = function.__globals__
        used = tuple((name, space[name]) for name in _globals(function.__code__) if name in space)
        return self.of((function.__code__, function.__defaults__, function.__kwdefaults__, vars(function), cells, used))

    def _class(self, kind: type) -> Any:
        if _is_installed_object(kind):
            return self._installed(kind.__module__, kind.__qualname__)
        own = [(name, value) for name, value in vars(kind).items() if _is_written(name, value)]
        return kind.__qualname__, self.of((kind.__bases__, tuple(own)))

    def _object(self, thing: Any) -> Any:
        kind = type(thing)
        is_of_jax = kind.__module__.partition(".")[0] in ("jax", "jaxlib")
        if is_of_jax and hasattr(thing, "dtype") and hasattr(thing, "shape"):
            import jax

            is_key = jax.dtypes.issubdtype(thing.dtype, jax.dtypes.prng_key)
            return str(thing.dtype), self.of(np.asarray(jax.random.key_data(thing) if is_key else thing))
        if kind is np.ndarray:
            content = self.of(thing.tolist()) if thing.dtype == object else hashlib.sha256(thing.tobytes()).hexdigest()
            return str(thing.dtype), thing.shape, content
        # As jax.jit, functools.cache and Numba keep the function that they compile or wrap.
        inner = _is_installed_object(kind) and (getattr(thing, "__wrapped__", None) or getattr(thing, "py_func", None))
        if inner:
            return self.of((kind, inner))
        if inspect.isbuiltin(thing) and (thing.__self__ is None or isinstance(thing.__self__, ModuleType)):
            name = thing.__module__ or ""
            if _is_installed_object(thing):
                return self._installed(name, thing.__name__)
            return self.of(sys.modules.get(name))
        try:
            # What pickle would need to make it again.
            state = thing.__reduce_ex__(4)
        except Exception:
            self.unseen[f"an object of type {kind.__name__}"] = None
            return self.of(kind)
        parts = (state,) if isinstance(state, str) else (*state[1:3], *(tuple(items or ()) for items in state[3:5]))
        return self.of((kind, parts))


class _WithoutRandomNumbers(_Walk):
    def _object(self, thing: Any) -> Any:
        if inspect.isgenerator(thing):
            return self.of(dict(inspect.getgeneratorlocals(thing)))
        dtype, shape = str(getattr(thing, "dtype", "")), getattr(thing, "shape", ())
        # JAX's keys are of a type of their own, or plain pairs.
        is_key = dtype.startswith("key<") or (dtype == "uint32" and shape == (2,))
        is_generator = isinstance(thing, (np.random.Generator, np.random.RandomState, random.Random))
        return None if is_key or is_generator else super()._object(thing)


def _is_written(name: str, value: Any) -> bool:
    """Whether a class's attribute is the user's, and not one that Python adds."""
    is_slot = inspect.isdatadescriptor(value) and not isinstance(value, property)
    return isinstance(value, FunctionType) or not (name.startswith(("__", "_abc_")) or is_slot)


def _contents(cell: Any) -> Any:
    try:
        return cell.cell_contents
    except ValueError:
        return None


def _globals(code: CodeType) -> list[str]:
    own = [step.argval for step in dis.get_instructions(code) if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")]
    return own + [name for inner in code.co_consts if isinstance(inner, CodeType) for name in _globals(inner)]


def _is_installed_object(thing: Any) -> bool:
    if isinstance(thing, FunctionType):
        return _is_installed(thing.__globals__.get("__name__", ""), thing.__code__.co_filename)
    module = getattr(thing, "__module__", None) or "builtins"
    return _is_installed(module, getattr(sys.modules.get(module), "__file__", None))


def _is_installed(module: str, file: str | None) -> bool:
    """Whether it is Python's, a library's or ours, and not the user's."""
    top = module.partition(".")[0]
    if not file or file.startswith("<"):
        return top in sys.stdlib_module_names or top in VERSIONED
    path = Path(file).resolve()
    in_packages = not {"site-packages", "dist-packages"}.isdisjoint(path.parts)
    in_library = in_packages or path.is_relative_to(sysconfig.get_path("stdlib"))
    return module != "__main__" and bool(in_library or top in VERSIONED and path.is_relative_to(_OURS / top))


@lru_cache(maxsize=64)
def _stamps(file: str | None) -> str:
    """The sizes and times of an installed package's files, which change when it is installed again."""
    path = Path(file or "")
    files = sorted(path.parent.rglob("*")) if path.name == "__init__.py" else [path]
    files = [own for own in files if own.suffix != ".pyc" and own.is_file()]
    stamps = [(own.name, own.stat().st_size, own.stat().st_mtime_ns) for own in files]
    return hashlib.sha256(repr(stamps).encode()).hexdigest()
