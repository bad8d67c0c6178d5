"""One Metropolis step as a plain `Method`, as a `JaxMethod`, and in bare JAX."""

from __future__ import annotations

import time
import timeit
from functools import partial
from typing import Any

import jax
import numpy as np

from comparison import JaxMethod, Method
from reference import Point


def _step(point: Point, x: Any, normal: Any, uniform: Any) -> tuple[Any, dict[str, Any]]:
    xp = x.__array_namespace__()
    new = x + 0.7 * normal
    old_weight, new_weight = (point.log_measure(y) - point.action(y) for y in (x, new))
    is_accepted = xp.log(uniform) < (new_weight - old_weight).real
    x = xp.where(is_accepted, new, x)
    return x, point.observables(x) | {"phase": xp.exp(1j * xp.where(is_accepted, new_weight, old_weight).imag)}


class InNumpy(Method):
    name = "in_numpy"

    def advance(self, point: Point, x: Any, step: float, random: Any) -> tuple[Any, Any]:
        return _step(point, x, random.normal(size=x.shape), random.uniform())


class InJax(JaxMethod):
    name = "in_jax"

    def advance(self, point: Point, x: Any, step: float, random: Any) -> tuple[Any, Any]:
        to_move, to_accept = jax.random.split(random)
        return _step(point, x, jax.random.normal(to_move, x.shape), jax.random.uniform(to_accept))


def bare_rate(point: Point, walkers: int, steps: int = 200) -> float:
    """The steps a second at this `point` under `jit(vmap(scan))`, with so many `walkers` and `steps` in a call."""

    def walk(x: Any, key: Any) -> Any:
        return jax.lax.scan(lambda x, key: InJax().advance(point, x, 0, key), x, jax.random.split(key, steps))

    angles = point.model.configuration.starts(point.lattice, None, walkers, np.random.default_rng(0)) + 0j
    run = partial(jax.jit(jax.vmap(walk)), angles, jax.random.split(jax.random.key(0), walkers))
    # The median leaves out the first call, which compiles.
    times = timeit.repeat(lambda: jax.block_until_ready(run()), timer=time.process_time, repeat=7, number=1)
    return walkers * steps / float(np.median(times))
