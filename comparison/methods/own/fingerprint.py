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

# Code that uses one of these modules or names may depend on a file or a program, so each is listed as unseen.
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
    """What is known about a user's code.

    Attributes:
        digest: Changes whenever the code does, or any value that it refers to.
        unseen: What could change without changing the digest, such as a file that the code reads.
        modules: The user's own that the code uses. Workers are sent these, and do not import them.
    """

    digest: str
    unseen: list[str]
    modules: list[ModuleType]


def fingerprint(code: Any, version: str = "") -> Fingerprint:
    """The fingerprint of this `code`, which is any object or function, together with the user's `version` of it."""
    walk = CodeWalk()
    _stamps.cache_clear()
    return Fingerprint(walk.digest(code, version), list(walk.unseen), list(walk.modules))


def contents(code: Any) -> str:
    """A digest of what the `code` holds at this moment, apart from its generators and keys of random numbers."""
    try:
        return _WithoutRandomNumbers().digest(code, "")
    except Exception:
        # Running code may hold anything, such as an array that JAX has freed. That counts as a change.
        return uuid.uuid4().hex


def classes_in(code: Any) -> list[type]:
    """The user's own classes that the `code` refers to."""
    walk = CodeWalk()
    walk.digest(code, "")
    return [thing for _, thing in walk.seen.values() if inspect.isclass(thing) and not is_installed_object(thing)]


class CodeWalk:
    """Visits all that some code refers to. `of` gives a thing's essence: nested lists whose `repr` can be hashed.

    Attributes:
        seen: For the id of each visited object, its number in the order of visits, and the object. A second visit
            gives only that number, which ends any cycle.
        names: All names of attributes and globals in the code so far.
        modules: The user's own, each with the names of its attributes that were visited.
        unseen: As in `Fingerprint`, in the order in which they were met.
    """

    def __init__(self) -> None:
        # The objects are kept too, since Python gives the id of a freed object to a new one.
        self.seen: dict[int, tuple[int, Any]] = {}
        self.names: set[str] = set()
        self.modules: dict[ModuleType, set[str]] = {}
        self.unseen: dict[str, None] = {}

    def digest(self, code: Any, version: str) -> str:
        """The hash of all that the `code` refers to, and of its `version`."""
        try:
            essence = [self.of(code), *self.of_modules(), version]
        except RecursionError:
            essence, self.unseen = [version], {"objects that are nested very deeply": None}
        return hashlib.sha256(repr(essence).encode()).hexdigest()[:16]

    def of(self, thing: Any) -> Any:
        """The essence of any `thing`."""
        # Numbers, text and tuples count by value alone, and so come before the check for a second visit.
        if thing is None or thing is ... or isinstance(thing, (numbers.Number, bytes)) or type(thing) is str:
            return repr(thing)
        if type(thing) is tuple:
            return [self.of(item) for item in thing]
        if type(thing) is frozenset:
            return self.of(tuple(sorted(thing, key=repr)))
        if id(thing) in self.seen:
            return "again", self.seen[id(thing)][0]
        self.seen[id(thing)] = len(self.seen), thing
        if type(thing) in (list, set):
            return type(thing).__name__, self.of(tuple(thing) if type(thing) is list else frozenset(thing))
        if type(thing) in (dict, MappingProxyType):
            return type(thing).__name__, self.of(tuple(thing.items()))
        if isinstance(thing, CodeType):
            return self._code(thing)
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
        essences = []
        while waiting := self._unvisited_attributes():
            for module, name in waiting:
                self.modules[module].add(name)
                essences.append((name, self.of(vars(module)[name])))
        return essences

    def _unvisited_attributes(self) -> list[tuple[ModuleType, str]]:
        may_reach_any = bool(self.names & BY_ANY_NAME)
        return [
            (module, name)
            for module, visited in self.modules.items()
            for name in sorted(vars(module).keys() - visited)
            if not name.startswith("__") and (may_reach_any or name in self.names)
        ]

    def _code(self, code: CodeType) -> Any:
        """The body of a function, with the modules that it imports when it runs."""
        self.names.update(code.co_names)
        self.unseen |= dict.fromkeys(sorted(OUTSIDE_NAMES.intersection(code.co_names)))
        imported = [self._imported(step.argval) for step in dis.get_instructions(code) if step.opname == "IMPORT_NAME"]
        return self.of((code.co_code, code.co_consts, code.co_names, code.co_varnames, code.co_freevars)), imported

    def _imported(self, name: str) -> Any:
        try:
            # `import a.b` loads `a.b` but binds `a`, so the code can reach both.
            return self.of(importlib.import_module(name)), self.of(sys.modules[name.partition(".")[0]])
        except Exception:
            # The name is empty in `from . import x`.
            self.unseen[f"an import of {name or 'a sibling'}"] = None
            return name

    def _module(self, module: ModuleType) -> Any:
        file = getattr(module, "__file__", None)
        if is_installed(module.__name__, file):
            return self._installed(module.__name__)
        self.modules.setdefault(module, set())
        # A worker may import it from the file, which need not be what this process loaded.
        on_disk = file and os.path.isfile(file) and module.__name__ != "__main__"
        return module.__name__, on_disk and hashlib.sha256(Path(str(file)).read_bytes()).hexdigest()

    def _installed(self, module: str, name: str = "") -> Any:
        """The essence of a library's module, or of one name in it.

        That is its version. Unless it is Python's or in VERSIONED, the sizes and times of its files count too.
        """
        top = module.partition(".")[0]
        # The module `builtins` as a whole is unseen. Of the single names in it, only those in OUTSIDE_NAMES are, such
        # as `open`.
        is_a_builtin = top == "builtins" and name
        if name in OUTSIDE_NAMES or (top in OUTSIDE_MODULES and not is_a_builtin):
            self.unseen[name if top == "builtins" else top] = None
        loaded = sys.modules.get(top)
        is_known = top in VERSIONED or top in sys.stdlib_module_names
        stamps = False if is_known else _stamps(getattr(loaded, "__file__", None))
        return module, name, str(getattr(loaded, "__version__", "")), stamps

    def _function(self, function: FunctionType) -> Any:
        """The essence of a function: its code, its defaults, its closure, and the globals that it names."""
        module = function.__globals__.get("__name__", "")
        cells = tuple(value_in(cell) for cell in function.__closure__ or ())
        if is_installed(module, function.__code__.co_filename):
            # A library's function counts by its name. But a decorator's wrapper holds the user's function and the
            # decorator's options in its closure, and then that counts too.
            wraps_users = not all(map(is_installed_object, [inspect.unwrap(function), *filter(callable, cells)]))
            return self._installed(module, function.__name__), self.of(cells) if wraps_users else False
        # A function from one of the user's imported modules adds that module to those that workers are sent. The
        # second test fails if no loaded module owns the function's globals, as after `exec`.
        if module != "__main__" and vars(sys.modules.get(module, object)) is function.__globals__:
            self.modules.setdefault(sys.modules[module], set())
        space = function.__globals__
        used = tuple((name, space[name]) for name in _globals(function.__code__) if name in space)
        return self.of((function.__code__, function.__defaults__, function.__kwdefaults__, vars(function), cells, used))

    def _class(self, kind: type) -> Any:
        if is_installed_object(kind):
            return self._installed(kind.__module__, kind.__qualname__)
        attributes = tuple((name, value) for name, value in vars(kind).items() if _is_written(name, value))
        return kind.__qualname__, self.of((kind.__bases__, attributes))

    def _object(self, thing: Any) -> Any:
        """An array by its content, a wrapper by what it wraps, and anything else by what pickle would store."""
        kind = type(thing)
        is_of_jax = kind.__module__.partition(".")[0] in ("jax", "jaxlib")
        if is_of_jax and hasattr(thing, "dtype") and hasattr(thing, "shape"):
            import jax

            is_key = jax.dtypes.issubdtype(thing.dtype, jax.dtypes.prng_key)
            return str(thing.dtype), self.of(np.asarray(jax.random.key_data(thing) if is_key else thing))
        if kind is np.ndarray:
            content = self.of(thing.tolist()) if thing.dtype == object else hashlib.sha256(thing.tobytes()).hexdigest()
            return str(thing.dtype), thing.shape, content
        # jax.jit and functools.cache keep the function that they wrap as `__wrapped__`, and Numba as `py_func`.
        inner = is_installed_object(kind) and (getattr(thing, "__wrapped__", None) or getattr(thing, "py_func", None))
        if inner:
            return self.of((kind, inner))
        # This is a function of a compiled module, and not a compiled method of some object.
        if inspect.isbuiltin(thing) and (thing.__self__ is None or isinstance(thing.__self__, ModuleType)):
            name = thing.__module__ or ""
            if is_installed_object(thing):
                return self._installed(name, thing.__name__)
            return self.of(sys.modules.get(name))
        try:
            # This is what pickle, in its protocol 4, would store to rebuild the object.
            state = thing.__reduce_ex__(4)
        except Exception:
            self.unseen[f"an object of type {kind.__name__}"] = None
            return self.of(kind)
        # A string is pickle's way to say that the object is the global of that name.
        if isinstance(state, str):
            return self.of((kind, (state,)))
        # After the constructor come its arguments, the attributes, and iterators over a list's and a dict's items.
        return self.of((kind, (*state[1:3], *(tuple(items or ()) for items in state[3:5]))))


class _WithoutRandomNumbers(CodeWalk):
    """Passes over random generators, which change with every call and hold nothing of one chain."""

    def _object(self, thing: Any) -> Any:
        # This is a running Python function with `yield`, and no random generator. It holds its local variables.
        if inspect.isgenerator(thing):
            return self.of(dict(inspect.getgeneratorlocals(thing)))
        dtype, shape = str(getattr(thing, "dtype", "")), getattr(thing, "shape", ())
        # `jax.random.key` gives a dtype such as key<fry>, and `jax.random.PRNGKey` a pair of uint32.
        is_key = dtype.startswith("key<") or (dtype == "uint32" and shape == (2,))
        is_generator = isinstance(thing, (np.random.Generator, np.random.RandomState, random.Random))
        return None if is_key or is_generator else super()._object(thing)


def _is_written(name: str, value: Any) -> bool:
    """Whether a class's attribute is the user's, and not one that Python adds."""
    # Python adds a descriptor for each name in `__slots__`, and abstract classes get `_abc_impl`. A function counts
    # even if its name starts with two underscores, as `__init__` does.
    is_slot = inspect.isdatadescriptor(value) and not isinstance(value, property)
    return isinstance(value, FunctionType) or not (name.startswith(("__", "_abc_")) or is_slot)


def value_in(cell: Any) -> Any:
    """The value in the `cell` of a closure's variable, or None if it has not been assigned yet."""
    try:
        return cell.cell_contents
    except ValueError:
        return None


def _globals(code: CodeType) -> list[str]:
    """The global names that the code reads, in its inner functions too."""
    names = [step.argval for step in dis.get_instructions(code) if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")]
    return names + [name for inner in code.co_consts if isinstance(inner, CodeType) for name in _globals(inner)]


def is_installed_object(thing: Any) -> bool:
    """Whether this `thing`, a function or a class, comes from a module that `is_installed`."""
    if isinstance(thing, FunctionType):
        return is_installed(thing.__globals__.get("__name__", ""), thing.__code__.co_filename)
    module = getattr(thing, "__module__", None) or "builtins"
    return is_installed(module, getattr(sys.modules.get(module), "__file__", None))


def is_installed(module: str, file: str | None) -> bool:
    """Whether the `module` of this name, from this `file`, is Python's, a library's or ours, and not the user's."""
    top = module.partition(".")[0]
    # Built-in modules have no file, and code from a prompt or a string has a name such as <stdin>.
    if not file or file.startswith("<"):
        return top in sys.stdlib_module_names or top in VERSIONED
    path = Path(file).resolve()
    in_packages = not {"site-packages", "dist-packages"}.isdisjoint(path.parts)
    in_library = in_packages or path.is_relative_to(sysconfig.get_path("stdlib"))
    is_ours = top in VERSIONED and path.is_relative_to(_OURS / top)
    return module != "__main__" and (in_library or is_ours)


@lru_cache(maxsize=64)
def _stamps(file: str | None) -> str:
    """The sizes and times of an installed package's files, which change when it is installed again."""
    path = Path(file or "")
    # `file` is a package's `__init__.py`, or else a module that is a single file.
    files = sorted(path.parent.rglob("*")) if path.name == "__init__.py" else [path]
    files = [entry for entry in files if entry.suffix != ".pyc" and entry.is_file()]
    stamps = [(entry.name, entry.stat().st_size, entry.stat().st_mtime_ns) for entry in files]
    return hashlib.sha256(repr(stamps).encode()).hexdigest()
