"""Learning the contour on a small lattice. Z is the same on every contour, so the best one has the least Z_pq, and

    ∂ ln Z_pq/∂c = ⟨∂ ln |w|/∂c⟩_pq

has no sign problem (Alexandru et al., arXiv:1804.00697). The shifts are local, so they carry over to any volume.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import jax
import numpy as np
import optax

from comparison.methods.contour import TRAINING_ROUNDS, kernels, walkers_on
from comparison.methods.contour.deformation import SHAPE
from comparison.methods.metropolis.sampler import STARTS, starting_eigenvalues
from reference import Lattice, Point
from reference.compiler import compiled
from reference.sampling import State

# The longest extent of the small lattice, by dimension. Below 4, a site's two second neighbours would be its first.
LONGEST, LONGEST_OTHERWISE = {1: 64, 2: 8}, 4
# The steps of a round on a small lattice and on a large one, where the same phase for each site costs far more.
FEWEST_STEPS, MOST_STEPS = 10, 100
LEARNING_RATE = 0.01


def small_lattice(lattice: Lattice) -> Lattice:
    longest = LONGEST.get(lattice.dimension, LONGEST_OTHERWISE)
    return replace(lattice, extents=tuple(min(extent, longest) for extent in lattice.extents))


def adam(steps: int) -> optax.GradientTransformation:
    """Its rate falls to zero, so that the last contour has little of the gradient's noise."""
    return optax.adam(optax.cosine_decay_schedule(LEARNING_RATE, steps), b2=0.99)


class Training:
    """Its part of a state is `coefficients`, and the names that start with `training`."""

    def __init__(self, point: Point) -> None:
        small = replace(point, lattice=small_lattice(point.lattice))
        self._chain, self._gradient = (kernels.at(small, kernel) for kernel in (kernels.chain, kernels.gradient))
        self._steps = int(np.clip(point.lattice.volume // 8, FEWEST_STEPS, MOST_STEPS))
        optimiser, flat = adam(TRAINING_ROUNDS * self._steps), np.zeros(SHAPE)
        moments, structure = jax.tree.flatten(optimiser.init(flat))

        def descend(gradient: Any, coefficients: Any, moments: list[Any]) -> tuple[Any, list[Any]]:
            updates, after = optimiser.update(gradient, jax.tree.unflatten(structure, moments))
            return optax.apply_updates(coefficients, updates), jax.tree.leaves(after)

        self._descend, self._moments = compiled(descend, flat, flat, moments), len(moments)

    @staticmethod
    def start(point: Point, random: np.random.Generator) -> State:
        lattice, flat = small_lattice(point.lattice), np.zeros(SHAPE)
        starts = (STARTS[walker % len(STARTS)] for walker in range(walkers_on(lattice)))
        z = np.dstack([starting_eigenvalues(point.model.group, own, (lattice.volume, 1), random) for own in starts])
        return {"training_seed": random.integers(2**63)} | _state(z, flat, jax.tree.leaves(adam(1).init(flat)))

    def advance(self, state: State) -> State:
        """One round."""
        z, coefficients = state["training_eigenvalues"], state["coefficients"]
        moments = [state[f"training_moment_{index}"] for index in range(self._moments)]
        first = int(state["round"]) * self._steps
        for step in range(first, first + self._steps):
            seed = np.array([state["training_seed"], step], np.uint64)
            z = self._chain(coefficients, z, seed, np.int32(1)).eigenvalues
            coefficients, moments = self._descend(self._gradient(coefficients, z), coefficients, moments)
        return _state(z, coefficients, moments)


def _state(z: Any, coefficients: Any, moments: list[Any]) -> State:
    state = {"training_eigenvalues": z, "coefficients": coefficients}
    state |= {f"training_moment_{index}": own for index, own in enumerate(moments)}
    return {name: np.asarray(own) for name, own in state.items()}
