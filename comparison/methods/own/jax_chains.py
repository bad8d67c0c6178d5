"""The chains of a `JaxMethod`. The user writes one step of one walker, and this file makes whole rounds of it.

A chain has many walkers, which are independent copies of the lattice. In a round each walker makes several steps, and
the chain's measurement is the mean over all of those. A "batch" is the chains that share one call of compiled code. On
a GPU that is all of them. On a CPU it is one, so that a chain gives the same digits on whichever worker it runs.

The steps are compiled with the settings of the user's script, such as its precision. `jax_means` then forms the means.
"""

from __future__ import annotations

import inspect
import math
import pickle
import random as python_random
from collections.abc import Sequence
from functools import partial
from numbers import Number
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from comparison.methods.base import JaxMethod
from comparison.methods.clock import free
from comparison.methods.own import jaxprs
from comparison.methods.own.jax_means import Means
from comparison.methods.own.measurements import Parts, parts_of
from comparison.methods.own.trees import is_key, storable
from reference import InputError, Point, devices
from reference.arrays import CPU_OPTIONS
from reference.compiler import compiled
from reference.sampling import Chain, Measurements, Sampler, State, chains_in, child, private

# On a CPU a chain has walkers for this many sites, or links. More would be no faster, and each must warm up by itself.
CPU_SITES = 256
# A round has about this many operations for each of the sites that fill the device. That takes a few milliseconds.
OPERATIONS_PER_SITE = 6000
MOST_STEPS = 256
# Measuring a configuration costs as much as a cheap step, so at most this many of a walker's are measured in a round.
MOST_MEASURED = 8
NO_PYTREE = "the state may hold only arrays, but holds a {}. A dataclass needs @jax.tree_util.register_dataclass"
IMPURE = (
    "start and advance are compiled once, but use numbers that change from call to call in Python. "
    "Draw from `random` with jax.random, and keep any counter in the state"
)


class JaxChains(Sampler):
    """Compiles and runs a user's `JaxMethod`.

    In the state, each batch has its `seed`, and `leaf_0`, `leaf_1` and so on for the arrays of its walkers' states.
    Those entries are private to the batch's first chain.

    Args:
        method: The user's, with its `parameters`.
        point: Where the chains run.
        chains: Their starts and step sizes.
        any_name: Whether the method has an analysis of its own, and so may measure what it likes.

    Attributes:
        walkers: The number in each chain.
        steps: The number that each walker makes in a round.
    """

    def __init__(self, method: JaxMethod, point: Point, chains: Sequence[Chain], any_name: bool) -> None:
        self.chains, self._method, self._point, self._any_name = chains, method, point, any_name
        self.is_divisible = devices.current() == devices.CPU
        self._batch = 1 if self.is_divisible else len(chains)
        sites = CPU_SITES if self.is_divisible else devices.GPU_SITES
        self.walkers = method.walkers or math.ceil(sites / self._batch / point.lattice.matrices)
        count = self._batch * self.walkers
        # Compiling needs only the shapes and types of the arguments.
        starts = np.zeros((count, *point.model.configuration.shape(point.lattice)), complex)
        seed = np.zeros(2, np.uint32)
        with free():
            operations, parts = self._inspect(starts[0])
            self.steps = int(np.clip(OPERATIONS_PER_SITE * sites // (operations * count), 1, MOST_STEPS))
            self._measured = self.steps if parts.configuration is None else min(self.steps, MOST_MEASURED)
            self._start = compiled(self._started, starts, seed, **CPU_OPTIONS)
            leaves = jax.eval_shape(self._started, starts, seed)
            self._run = compiled(self._round, leaves, seed, np.zeros(count), 0, **CPU_OPTIONS)
            shape = self._measured, self._batch, self.walkers
            parts = jax.tree.map(lambda one: jax.ShapeDtypeStruct(shape + one.shape, one.dtype), parts)
            self._means = Means(point, parts, any_name)
        sizes = np.repeat([chain.step for chain in chains], self.walkers).reshape(-1, count)
        self._step_sizes = list(map(jnp.asarray, sizes))

    def start(self, seed: np.random.SeedSequence, chosen: Sequence[int] | None = None) -> State:
        state: State = {"round": 0}
        for first in chosen or range(0, len(self.chains), self._batch):
            random = np.random.default_rng(child(seed, first))
            starts = [
                self._point.model.configuration.starts(self._point.lattice, chain.sector, self.walkers, random)
                for chain in self.chains[first : first + self._batch]
            ]
            to_start, to_advance = random.integers(2**32, size=(2, 2), dtype=np.uint32)
            state |= _entries(self._start(np.concatenate(starts) + 0j, to_start), first)
            state[private("seed", first)] = to_advance
        return state

    def advance(self, state: State) -> tuple[State, Measurements]:
        round_ = int(state["round"])
        after = state | {"round": round_ + 1}
        measured = []
        for first in chains_in(state):
            leaves = [state[private(f"leaf_{index}", first)] for index in range(self._structure.num_leaves)]
            leaves, parts = self._run(leaves, state[private("seed", first)], self._step_sizes[first], round_)
            after |= _entries(leaves, first)
            measured.append(parts)
        return after, self._means(measured)

    # What is compiled. A "leaf" is one of the arrays in a state, with an axis for the walkers in front.

    def _started(self, starts: Array, seed: Array) -> list[Array]:
        """The leaves of the walkers with these suggested `starts`."""
        keys = jax.random.split(key_from(seed), len(starts))
        states = jax.vmap(self._first_state)(starts, keys)
        return _as_leaves(jax.tree.map(_converted, states, self._types))

    def _round(self, leaves: list[Array], seed: Array, step_sizes: Array, round_: Array) -> tuple[list[Array], Parts]:
        """The leaves after one round, and all that was measured in it, shaped (steps, chains, walkers, ...)."""
        count = len(step_sizes)
        # The last row of keys is ours.
        keys = jax.random.split(key_from(seed + round_.astype(seed.dtype)), (self.steps + 1, count))
        states = jax.tree.map(_restored, self._structure.unflatten(leaves), self._types)
        states, parts = lax.scan(lambda states, row: jax.vmap(self._step)(states, step_sizes, row), states, keys[:-1])
        if parts.configuration is not None:
            # The measured steps are evenly spaced from a random first one, since a user's step may have a period.
            spaced = np.arange(self._measured)[:, None] * self.steps // self._measured
            chosen = (jax.random.randint(keys[-1, 0], [count], 0, self.steps) + spaced) % self.steps
            parts = jax.tree.map(lambda array: array[chosen, np.arange(count)], parts)
        shape = self._measured, self._batch, self.walkers
        return _as_leaves(states), jax.tree.map(lambda array: array.reshape(*shape, *array.shape[2:]), parts)

    def _first_state(self, start: Array, key: Array) -> Any:
        """The start of one walker."""
        state = self._method.start(self._point, start, key)
        for leaf in jax.tree.leaves(state):
            if not isinstance(leaf, (Array, np.ndarray, np.generic, Number)):
                raise InputError(f"{NO_PYTREE.format(type(leaf).__name__)} ({_place_of(self._method.start)})")
        return state

    def _step(self, state: Any, step_size: Any, key: Array) -> tuple[Any, Parts]:
        """One step of one walker."""
        # A method with no step sizes gets a plain 0, which it may test with `if`.
        returned = self._method.advance(self._point, state, step_size if self.chains[0].step else 0.0, key)
        try:
            if not isinstance(returned, (tuple, list)) or len(returned) != 2:
                raise ValueError("advance must return two things: the next state, and what to measure")
            if _shapes(returned[0]) != _shapes(state):
                change = f"from {_shapes(state)} to {_shapes(returned[0])}"
                raise ValueError(f"advance must keep the shapes in the state, but changes them {change}")
            return returned[0], parts_of(self._point, returned[1], self._any_name, jnp)
        except ValueError as error:
            raise InputError(f"{error} ({_place_of(self._method.advance)})") from None

    def _inspect(self, start: np.ndarray) -> tuple[int, Parts]:
        """Find the types in a walker's state. Returns the operations in its step, and the types of what it measures."""
        key = jax.random.key(0)
        generators = _global_generators()
        self._types = jax.eval_shape(self._first_state, start, key)
        self._structure: Any = jax.tree.structure(self._types)
        # A step may change a type, as from real angles to complex ones, and the next step another that depends on it.
        # The start is converted to the types in which that ends.
        programs = []
        for _ in range(3):
            # JAX traces each new `partial` anew.
            trace = jax.make_jaxpr(partial(self._step), return_shape=True)
            program, (self._types, parts) = trace(self._types, np.zeros(()), key)
            programs.append(program)
        if jaxprs.constants(programs[-2]) != jaxprs.constants(programs[-1]) or generators != _global_generators():
            raise InputError(f"{IMPURE} ({_place_of(self._method.advance)})")
        return max(1, jaxprs.operations(program.jaxpr)), parts


def key_from(seed: Any) -> Array:
    """A key of JAX's from a `seed` of two 32-bit words. In single precision, `jax.random.key` takes only one."""
    return jax.random.fold_in(jax.random.key(seed[0]), seed[1])


def _entries(leaves: list[Array], first: int) -> State:
    return {private(f"leaf_{index}", first): leaf for index, leaf in enumerate(leaves)}


def _global_generators() -> bytes:
    """The states of NumPy's and of Python's global generators of random numbers."""
    return pickle.dumps((np.random.get_state(), python_random.getstate()))


def _as_leaves(states: Any) -> list[Array]:
    """The arrays of the `states`, in types that can be stored."""
    return list(map(storable, jax.tree.leaves(states)))


def _restored(leaf: Array, like: Any) -> Array:
    """Undoes what `_as_leaves` did to one leaf."""
    return jax.random.wrap_key_data(leaf, dtype=like.dtype) if is_key(like) else leaf.astype(like.dtype)


def _converted(leaf: Array, like: Any) -> Array:
    """The `leaf` in the type of `like`."""
    if is_key(like):
        return leaf
    return (leaf if jnp.issubdtype(like.dtype, jnp.complexfloating) else leaf.real).astype(like.dtype)


def _shapes(state: Any) -> str:
    return str(jax.tree.map(jnp.shape, state))


def _place_of(function: Any) -> str:
    """Where a user's `function` is defined. On a worker, the file's name is kept only among its globals."""
    function = inspect.unwrap(function)
    return f"{Path(function.__globals__.get('__file__', '')).name}, line {function.__code__.co_firstlineno}"
