"""Learning the contour on a small lattice. Z is the same on every contour, so the best one has the least Z_pq, and

    ∂ ln Z_pq/∂c = ⟨∂ ln |w|/∂c⟩_pq

has no sign problem (Alexandru et al., arXiv:1804.00697). The shifts are local, so they carry over to any volume.
Each step makes one more configuration of the training's own chain, and moves the coefficients c against that gradient.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import jax
import numpy as np
import optax

from comparison.methods.contour.deformation import SHAPE
from comparison.methods.contour.kernels import chain_kernel, gradient_kernel
from comparison.methods.contour.schedule import TRAINING_ROUNDS, walkers_on
from comparison.methods.contour.theory import Deformed
from comparison.methods.metropolis import STARTS
from comparison.methods.metropolis.chain import starting_eigenvalues
from reference import Lattice, Point
from reference.compiler import compiled, own_settings
from reference.sampling import State

# The longest extent of the small lattice, by dimension. It is never below 4, since on a shorter axis two steps would
# lead to a nearest neighbour, or back to the site.
LONGEST, LONGEST_OTHERWISE = {1: 64, 2: 8}, 4
# A round has one step of training for every 8 sites of the whole lattice, within these limits. A large lattice deserves
# more steps, since its average phase falls exponentially with the volume.
FEWEST_STEPS, MOST_STEPS = 10, 100
LEARNING_RATE = 0.01
# The entries of the state that a step changes: the contour, and the four arrays that the optimiser keeps. Those are
# Adam's count of steps, its two running means, and the count of the learning rate's schedule.
LEARNED = ["coefficients", *(f"training_moment_{index}" for index in range(4))]


def small_lattice(lattice: Lattice) -> Lattice:
    """The lattice on which the contour for this `lattice` is learned."""
    longest = LONGEST.get(lattice.dimension, LONGEST_OTHERWISE)
    return replace(lattice, extents=tuple(min(extent, longest) for extent in lattice.extents))


class Training:
    """The compiled steps that learn the contour for this `point`."""

    @own_settings()
    def __init__(self, point: Point) -> None:
        self._small = replace(point, lattice=small_lattice(point.lattice))
        self._theory = Deformed.of(self._small)
        self._chain = chain_kernel(self._small)
        self._gradient = gradient_kernel(self._small)
        self._steps = min(max(point.lattice.volume // 8, FEWEST_STEPS), MOST_STEPS)
        # The rate falls to zero, so that the last contour has little of the gradient's noise. `b2` makes Adam average
        # the squared gradient over about 100 steps. Its default, 1000 steps, would span most of a training or more.
        optimiser = optax.adam(optax.cosine_decay_schedule(LEARNING_RATE, TRAINING_ROUNDS * self._steps), b2=0.99)
        flat = np.zeros(SHAPE)
        moments, structure = jax.tree.flatten(optimiser.init(flat))
        self._untrained = [flat, *moments]

        def descend(gradient: Any, coefficients: Any, *moments: Any) -> list[Any]:
            change, after = optimiser.update(gradient, jax.tree.unflatten(structure, moments))
            return [coefficients + change, *jax.tree.leaves(after)]

        self._descend = compiled(descend, flat, *self._untrained)

    def start(self, random: np.random.Generator) -> State:
        """The training's entries in the first state. `random` draws the start and the seed of its chain."""
        walkers = walkers_on(self._small.lattice)
        # There is only one chain, so its walkers take the two kinds of start in turn.
        # Each walker is drawn as a chain with one walker, and these are joined along the walkers' axis.
        z = np.dstack(list(starting_eigenvalues(self._small, (STARTS * walkers)[:walkers], 1, random)))
        return _as_state(z, self._untrained) | {"training_seed": random.integers(2**63)}

    @own_settings()
    def advance(self, state: State) -> State:
        """The training's entries of the `state`, after one more round."""
        z = state["training_eigenvalues"]
        learned = [state[name] for name in LEARNED]
        for step in range(self._steps):
            theory = self._theory.on(learned[0])
            seed = np.array([state["training_seed"], state["round"] * self._steps + step], np.uint64)
            # This makes one configuration, and keeps only its eigenvalues.
            z = self._chain(theory, z, seed, 1)[0]
            learned = self._descend(self._gradient(theory, z), *learned)
        return _as_state(z, learned)


def _as_state(z: Any, learned: list[Any]) -> State:
    return jax.device_get(dict(zip(LEARNED, learned, strict=True), training_eigenvalues=z))
