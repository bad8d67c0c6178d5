"""A user's functions on their way to a worker, which must run them as the script that gave them would."""

from __future__ import annotations

import sys
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import cloudpickle
import psutil

from comparison.methods.own.fingerprint import fingerprint

# The settings of JAX that change a function's numbers or whether it runs.
JAX_SETTINGS: tuple[str, ...] = (
    "enable_x64",
    "default_prng_impl",
    "threefry_partitionable",
    "default_matmul_precision",
)
JAX_SETTINGS += ("numpy_rank_promotion", "numpy_dtype_promotion")
# Listing a process's children reads the whole process table, so it is done no more often than this.
LISTING_SECONDS = 0.25
# cloudpickle's list of modules to send whole is shared by all threads.
_PICKLING = threading.Lock()


class UserCode:
    """The functions as they are now. `digest` names that state, and is new every time if there are `doubts`."""

    def __init__(self, functions: tuple[Callable[..., Any], ...], version: str) -> None:
        jax = sys.modules.get("jax")
        self.settings = {name: getattr(jax.config, f"jax_{name}") for name in JAX_SETTINGS} if jax else {}
        # Having imported JAX is no change.
        usual = {"default_prng_impl": "threefry2x32", "threefry_partitionable": True}
        changed = {
            name: value
            for name, value in self.settings.items()
            if name in JAX_SETTINGS[:4] and (value or None) != usual.get(name)
        }
        found = fingerprint((functions, changed), version)
        self.doubts = [] if version else found.doubts
        self.digest = uuid.uuid4().hex[:16] if self.doubts else found.digest
        self._functions, self._modules, self._payload = functions, found.modules, b""

    def __getstate__(self) -> dict[str, Any]:
        with _PICKLING:
            self._payload = self._payload or self._pickled()
        return vars(self) | {"_functions": (), "_modules": []}

    def _pickled(self) -> bytes:
        """With the user's own modules whole, since a worker's import may find other values, or older code."""
        others = cloudpickle.list_registry_pickle_by_value()
        modules = [module for module in self._modules if module.__name__ in sys.modules.keys() - others]
        with suppress(Exception), ExitStack() as registered:
            for module in modules:
                cloudpickle.register_pickle_by_value(module)
                registered.callback(cloudpickle.unregister_pickle_by_value, module)
            return cloudpickle.dumps(self._functions)
        # A module that holds something like an open library can only be imported.
        return cloudpickle.dumps(self._functions)

    def functions(self) -> tuple[Callable[..., Any], ...]:
        if not self._functions:
            with self.as_in_the_script():
                self._functions = cloudpickle.loads(self._payload)
        return self._functions

    @contextmanager
    def as_in_the_script(self) -> Iterator[None]:
        with ExitStack() as stack:
            if self.settings:
                import jax

                for name, value in self.settings.items():
                    stack.enter_context(getattr(jax, name)(value))
            yield


class ChildrenClock:
    """The CPU time of the programs that this process has started, whether they have ended or still run."""

    def __init__(self) -> None:
        self._running: list[psutil.Process] = []
        self._listed = -LISTING_SECONDS

    def __call__(self) -> float:
        if time.monotonic() - self._listed >= LISTING_SECONDS:
            self._running, self._listed = psutil.Process().children(recursive=True), time.monotonic()
        total = 0.0
        for process in self._running:
            with suppress(psutil.Error):
                total += sum(process.cpu_times()[:4])
        # Windows lacks this module, and must get as far as the message that says so.
        import resource

        ended = resource.getrusage(resource.RUSAGE_CHILDREN)
        return total + ended.ru_utime + ended.ru_stime
