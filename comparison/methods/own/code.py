"""A user's functions on their way to a worker, which must run them as the script that gave them would."""

from __future__ import annotations

import os
import sys
import threading
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any

import cloudpickle

from comparison.methods.clock import free
from comparison.methods.own.fingerprint import classes_in, fingerprint
from comparison.methods.own.pickling import pickled, unpicklable_in
from comparison.methods.simulation import Settings, Simulation
from reference.errors import InputError, log

# The settings of JAX that change a function's numbers, with their defaults.
NUMERICAL_SETTINGS = {
    "enable_x64": False,
    "default_prng_impl": "threefry2x32",
    "threefry_partitionable": True,
    "default_matmul_precision": None,
}
# All settings that are sent to the workers. The last two change no number, but decide whether JAX raises an error.
JAX_SETTINGS = [*NUMERICAL_SETTINGS, "numpy_rank_promotion", "numpy_dtype_promotion"]
SAMPLED_ANEW = (
    "%s uses %s, so we cannot tell whether the method has changed, and sample it anew. To resume or extend its runs, "
    'pass version="1", and change the version whenever anything that the method relies on changes.'
)
NOT_SENT = (
    "your method cannot be sent to a worker, since it holds {} ({}). Keep that at the top level of a module that your "
    "script imports, so that each worker makes its own. Or run in this process, with executor=ThreadPoolExecutor(1)"
)
# cloudpickle's list of modules to send whole is shared by all threads.
_PICKLING = threading.Lock()


def asked_platforms() -> str:
    """JAX's platforms as the script or its environment names them, or "" if neither does.

    Our samplers need the CPU, so that is added: `cuda` becomes `cuda,cpu`.
    """
    jax = sys.modules.get("jax")
    named = jax.config.jax_platforms if jax else os.environ.get("JAX_PLATFORMS")
    return ",".join(dict.fromkeys([*named.split(","), "cpu"])) if named else ""


class UserCode:
    """A user's functions, and the settings of JAX in their script, as they are now.

    Args:
        name: That of the method, for a notice.
        functions: The user's object, or their functions.
        version: As in `Method`.
        follows_device: Whether the study's `device` says where the code runs. If not, the script's platforms do.

    Attributes:
        digest: Names this state of the code. It is new every time if anything is `unseen` and there is no `version`.
        unseen: What the code relies on that we cannot see into, such as a file.
        modules: The names of the user's own modules that it uses.
        classes: The names of the user's own classes that it uses.
    """

    def __init__(self, name: str, functions: tuple[Any, ...], version: str, follows_device: bool = False) -> None:
        jax = sys.modules.get("jax")
        self.settings = {key: getattr(jax.config, f"jax_{key}") for key in JAX_SETTINGS} if jax else {}
        self.platforms = "" if follows_device else asked_platforms()
        # Only NUMERICAL_SETTINGS that are off their defaults count, so that importing JAX changes no digest.
        changed = {key: value for key, value in self.settings.items() if value != NUMERICAL_SETTINGS.get(key, value)}
        self.digest, self.unseen, modules = fingerprint((functions, changed), version)
        self.classes = {kind.__qualname__ for kind in classes_in(functions)}
        self.modules = [module.__name__ for module in modules]
        if self.unseen and not version:
            self.digest = uuid.uuid4().hex[:16]
            log.warning(SAMPLED_ANEW, name, ", ".join(self.unseen[:3]))

    def stamped(self, simulation: Simulation) -> Simulation:
        """The `simulation` with the code's digest in the name of its samples, but not in its seed.

        The chains of code that relies on something `unseen` may share a file, say. They must then stay on one worker,
        which is what empty `costs` mean.
        """
        choices = Settings(simulation.settings)
        revision = choices.pop("revision")
        return replace(
            simulation,
            settings=Settings(revision=revision, code=self.digest, **choices),
            seeded_by=choices,
            build=Parcel(self, simulation.build),
            train=simulation.train and Parcel(self, simulation.train),
            costs=() if self.unseen else simulation.costs,
        )


@dataclass
class Parcel:
    """Carries the function that builds or trains a user's sampler to a worker.

    `build` is that function in the user's process, and its pickle once the parcel has been sent. It is unpickled only
    when the parcel is called, by which time `as_in_the_script` has applied the script's settings of JAX.
    """

    code: UserCode
    build: Any

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        with free():
            build, pytrees = cloudpickle.loads(self.build) if isinstance(self.build, bytes) else (self.build, {})
        # A class that is sent whole is a new one here, of which JAX has not been told.
        for kind in pytrees.keys() - _pytree_classes():
            sys.modules["jax"].tree_util.register_pytree_node(kind, *pytrees[kind])
        return build(*arguments, **keywords)

    def __reduce__(self) -> tuple[Any, ...]:
        with _PICKLING:
            return Parcel, (self.code, self.build if isinstance(self.build, bytes) else self._pickled())

    def _pickled(self) -> bytes:
        """The pickle of `build`, with the user's modules in it. Importing them may give other values, or other code."""
        # cloudpickle sends a module whole if it is registered. We undo our registrations afterwards, so any module that
        # the user has registered is left out here, and stays registered.
        names = set(self.code.modules) & sys.modules.keys() - cloudpickle.list_registry_pickle_by_value()
        pytrees = {kind: rules for kind, rules in _pytree_classes().items() if kind.__qualname__ in self.code.classes}
        with suppress(Exception), ExitStack() as registered:
            for module in map(sys.modules.__getitem__, names):
                cloudpickle.register_pickle_by_value(module)
                registered.callback(cloudpickle.unregister_pickle_by_value, module)
            return pickled((self.build, pytrees))
        # That failed, as it does if a module holds a loaded C library. The worker must then import the modules.
        try:
            return pickled((self.build, pytrees))
        except Exception as error:
            raise InputError(NOT_SENT.format(unpicklable_in(self.build), error)) from None


def _pytree_classes() -> dict[type, Any]:
    """The classes that JAX takes for pytrees, each with its functions that flatten and unflatten it."""
    # JAX has no public way to ask for them.
    return getattr(sys.modules.get("jax._src.tree_util"), "_registry", {})


@contextmanager
def as_in_the_script(simulation: Simulation) -> Iterator[None]:
    """With the settings of JAX that the user's script had, if this `simulation` is a user's."""
    with ExitStack() as stack:
        if isinstance(simulation.build, Parcel) and simulation.build.code.settings:
            import jax

            code = simulation.build.code
            # A cluster's workers need this. Our own were started with these platforms.
            if code.platforms and not asked_platforms():
                jax.config.update("jax_platforms", code.platforms)
            from reference.compiler import device

            # Beside the workers of the GPUs, the others have only the CPU, whatever the script names.
            platform = "" if asked_platforms() == "cpu" else code.platforms.split(",")[0]
            stack.enter_context(jax.default_device(jax.devices(platform)[0] if platform else device()))
            for name, value in code.settings.items():
                stack.enter_context(getattr(jax, name)(value))
        yield
