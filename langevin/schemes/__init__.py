"""Integrators of the Langevin equation. Each is a `Scheme`."""

from __future__ import annotations

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from langevin.action import Action, Fields, Loops, loops_of
from langevin.noise import Noise
from reference.groups import Group
from reference.probes import FEWEST_SITES

# An adaptive step follows a close pass of a pole, or a far excursion, in some dozens. Only a runaway needs this many.
MOST_SUBSTEPS = 1000
# So it can follow any loop that the probes, which are float32, can still square.
ADAPTIVE_RUNAWAY = 1e15


class Scheme:
    """A scheme is hashable. Its state is a tree of arrays with the sites as last axis; by default, the angles."""

    # Small lattices run as several independent walkers, to fill arrays this long. Complex exponentials do not
    # vectorise, so in the angles long chains are worth more than wide ones.
    fewest_sites = FEWEST_SITES
    # Of the configurations in one measurement.
    most_blocks = 48
    # A walker whose loops pass this has run away, since no fixed step in use could follow the flow out here.
    runaway_loop = 1e3
    # Or a faster equal.
    loop: Any = staticmethod(lax.fori_loop)

    def on(self, group: Group) -> Scheme:
        """The scheme that takes its place on this group."""
        return self

    def prepare(self, step: float) -> Any:
        """What `advance` needs to know about the step size, as a tree of arrays."""
        return jnp.asarray(step)

    def start(self, group: Group, angles: Array) -> Array:
        """The saved form of the state at these angles."""
        return angles

    def restore(self, action: Action, saved: Array) -> Any:
        """The state, from its saved form."""
        return saved

    def save(self, state: Any) -> Array:
        """The least that is needed to go on, as one array."""
        return state

    def advance(self, action: Action, state: Any, prepared: Any, noise: Noise) -> tuple[Any, Array]:
        """The state one step later, and the sites where the step had to be protected."""
        raise NotImplementedError

    def observe(self, action: Action, state: Any) -> tuple[Loops, Fields]:
        """The configuration to measure."""
        return (loops := loops_of(action.model.group, state)), action.fields(loops)

    def own_probes(self, state: Any) -> dict[str, Array]:
        """Probes that need more than the loops. They replace any of the same name."""
        return {}
