"""What `langevin.rounds` needs from the code of a scheme. `langevin.schemes` lists the implementations."""

from __future__ import annotations

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from langevin.action import Action, Fields, Loops
from langevin.noise import Noise
from langevin.probes import probes
from reference.groups import Group
from reference.probes import FEWEST_SITES


class Position(NamedTuple):
    """A state that keeps the `loops` to be measured and their `fields`, beside the `variables` that a step evolves."""

    variables: Any
    loops: Loops
    fields: Fields


class Integrator:
    """Takes Langevin steps. Its state is any tree of arrays that have the sites as their last axis.

    A subclass is a frozen dataclass, since equal integrators share their compiled code.

    Attributes:
        fewest_sites: A small lattice runs as several independent copies, or "walkers", with at least this many sites
            in all. `Splitting` and `Abelian` ask for more, since longer arrays cost them less for each site.
            Schemes in the angles keep the default, since their complex exponentials do not vectorise.
        gpu_cost: A GPU gets this many times fewer sites than `devices.GPU_SITES`, so that a measurement stays short.
        most_blocks: A "block" is a few steps, after which the cheap observables are taken. One measurement is the mean
            of at most this many blocks. `langevin.rounds.blocks_for` gives a large lattice fewer.
        runaway_loop: A walker whose loops pass this size has run away. No fixed step could follow the flow out there.
        keeps_order: Whether steps that were shortened or tamed leave the order of the bias as it is.
        loop: The for-loop that repeats the step. `reference.arrays.native_loop` is faster than the default, but
            cannot hold every operation.
    """

    fewest_sites = FEWEST_SITES
    gpu_cost = 1
    most_blocks = 48
    runaway_loop = 1e3
    keeps_order = True
    loop: Any = staticmethod(lax.fori_loop)

    def prepare(self, step: float) -> Any:
        """What `advance` needs to know about this `step` size, as a tree of arrays. The first is the size.

        By default that is all. `Splitting` adds its table of random matrices for this size.
        """
        return jnp.asarray(step)

    def start(self, group: Group, angles: Array) -> Array:
        """The saved form of the state at these `angles` of the `group`. By default it is those angles.

        In a gauge theory, the links take the place of the angles.
        """
        return angles

    def restore(self, action: Action, saved: Array) -> Any:
        """The state for this `action`, from its `saved` form. By default the two are the same."""
        return saved

    def save(self, state: Any) -> Array:
        """The least of the `state` that is needed to go on, as one array. By default it is the whole state."""
        return state

    def advance(self, action: Action, state: Any, prepared: Any, noise: Noise) -> tuple[Any, Array]:
        """The state one step later, and the sites that were "protected": where the step was shortened or tamed.

        Args:
            action: Gives the drift.
            state: The state before the step.
            prepared: What `prepare` gave for the step size.
            noise: This step's random numbers.
        """
        raise NotImplementedError

    def observe(self, action: Action, state: Any) -> tuple[Loops, Fields]:
        """The loops to measure in this `state`, and their fields for the `action`. By default it is a `Position`."""
        return state.loops, state.fields

    def probes(self, action: Action, state: Any) -> dict[str, Array]:
        """What the diagnostics need of this `state` of the `action`. By default that follows from its loops."""
        return probes(action, *self.observe(action, state))
