"""Learning the contour on a small lattice. Z is the same on every contour, so the best one has the least Z_pq, and

    ∂ ln Z_pq/∂c = ⟨∂ ln |w|/∂c⟩_pq

has no sign problem (Alexandru et al., arXiv:1804.00697). The shifts are local, so they carry over to any volume.
Each step makes one more configuration of the training's own chain, and moves the coefficients c against that gradient.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
import optax

from comparison.methods.contour.kernels import chain_kernel, gradient_kernel
from comparison.methods.contour.schedule import BATCH_SITES
from comparison.methods.contour.theory import Deformed
from comparison.methods.metropolis import STARTS
from comparison.methods.metropolis.chain import starting_eigenvalues
from reference import Lattice, Point
from reference.compiler import compiled, own_settings

# The longest extent of the small lattice, by dimension. It is never below 4, since on a shorter axis two steps would
# lead to a nearest neighbour, or back to the site.
LONGEST, LONGEST_OTHERWISE = {1: 64, 2: 8}, 4
# The training makes 16 steps for every 8 sites of the whole lattice, within these limits. A large lattice deserves more
# steps, since its average phase falls exponentially with the volume.
FEWEST_STEPS, MOST_STEPS = 160, 1600
LEARNING_RATE = 0.01


def small_lattice(lattice: Lattice) -> Lattice:
    """The lattice on which the contour for this `lattice` is learned."""
    longest = LONGEST.get(lattice.dimension, LONGEST_OTHERWISE)
    return replace(lattice, extents=tuple(min(extent, longest) for extent in lattice.extents))


@own_settings()
def learned_coefficients(point: Point, random: np.random.Generator) -> np.ndarray:
    """The contour for this `point`. `random` draws the start and the seed of the training's chain."""
    small = replace(point, lattice=small_lattice(point.lattice))
    walkers = math.ceil(BATCH_SITES / small.lattice.volume)
    theory, chain, gradient = Deformed.of(small), chain_kernel(small, walkers), gradient_kernel(small, walkers)
    steps = min(max(point.lattice.volume // 8 * 16, FEWEST_STEPS), MOST_STEPS)
    # The rate falls to zero, so that the last contour has little of the gradient's noise. `b2` makes Adam average the
    # squared gradient over about 100 steps. Its default, 1000 steps, would span most of a training or more.
    optimiser = optax.adam(optax.cosine_decay_schedule(LEARNING_RATE, steps), b2=0.99)

    def descend(slope: Any, coefficients: Any, moments: Any) -> tuple[Any, Any]:
        change, moments = optimiser.update(slope, moments)
        return coefficients + change, moments

    coefficients = theory.coefficients
    moments = optimiser.init(coefficients)
    descent = compiled(descend, coefficients, coefficients, moments)
    # There is only one chain, so its walkers take the two kinds of start in turn.
    # Each walker is drawn as a chain with one walker, and these are joined along the walkers' axis.
    z = np.dstack(list(starting_eigenvalues(small, (STARTS * walkers)[:walkers], 1, random)))
    seed = random.integers(2**63)
    for step in range(steps):
        theory = theory.on(coefficients)
        # This makes one configuration, and keeps only its eigenvalues.
        z = chain(theory, z, np.array([seed, step], np.uint64), 1)[0]
        coefficients, moments = descent(gradient(theory, z), coefficients, moments)
    return np.asarray(coefficients)
