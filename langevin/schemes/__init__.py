"""Integrators of the Langevin equation. Each offers the `Scheme` interface."""

from __future__ import annotations

from typing import Any, Protocol

from jax import Array

from langevin.action import Action, Fields, Loops
from langevin.noise import Noise


class Scheme(Protocol):
    """A scheme is hashable, and its state is a tree of arrays whose last axis runs over the sites."""

    @property
    def fewest_sites(self) -> int:
        """Small lattices run as several independent walkers, to fill arrays this long."""

    @property
    def name(self) -> str | None:
        """Under which its compiled code is cached. None if it runs code that is not ours."""

    def __hash__(self) -> int: ...

    def loop(self, first: Array, end: Array, body: Any, carry: Any, /) -> Any:
        """`lax.fori_loop`, or a faster equal."""

    def prepare(self, step: float) -> Any:
        """What `advance` needs to know about the step size, as a tree of arrays."""

    def start(self, angles: Array) -> Array:
        """The saved form of the state at these angles."""

    def restore(self, action: Action, saved: Array) -> Any:
        """The state, from its saved form."""

    def save(self, state: Any) -> Array:
        """The least that is needed to go on, as one array."""

    def advance(self, action: Action, state: Any, prepared: Any, noise: Noise) -> tuple[Any, Array]:
        """The state one step later, and the sites where the step had to be protected."""

    def observe(self, action: Action, state: Any) -> tuple[Loops, Fields]:
        """The configuration to measure."""

    def own_probes(self, state: Any) -> dict[str, Array]:
        """Probes that need more than the loops. They replace any of the same name."""
