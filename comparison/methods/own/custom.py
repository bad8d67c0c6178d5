"""Methods made from a user's plain functions: a whole Markov chain, or one Langevin step.

docs/own-methods.md shows how they are used. `remedy` has a third kind.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from comparison.methods import RESERVED
from comparison.methods.base import Method
from comparison.methods.langevin import Langevin
from comparison.methods.own.scripted import Scripted, check_attributes
from langevin import schemes
from reference import InputError, Point
from reference.sampling import Sampler

# The settings of each user's integrator, by the digest of the code. Each task unpickles new copies of the functions,
# which would compile anew. Keeping the first copies lets a scan compile once.
_SETTINGS: dict[str, dict[str, Any]] = {}


def _check(method: Method | Scripted) -> None:
    """Raises InputError for settings that no method may have, or for the name of a built-in one."""
    check_attributes(method)
    if method.name.lower() in RESERVED:
        raise InputError(f"{method.name!r} is reserved; choose a printable name other than {', '.join(RESERVED)}")


class CustomSampler(Method):
    """Any Markov chain of your own, in any library.

    Args:
        name: For the tables and the report.
        start: `start(point, angles, random)`, as `Method.start`.
        advance: `advance(point, state, step, random)`, as `Method.advance`.
        steps: The step sizes, if the chain has one. Without them there is no extrapolation.
        order: The power of the step size in the bias.
        version: As in `Method`.
        takes_links: Likewise.
    """

    # The adapter takes this for its `Algorithm.revision`, which goes into the name of the stored samples.
    REVISION = 5

    def __init__(
        self,
        name: str,
        start: Callable[..., Any],
        advance: Callable[..., tuple[Any, Any]],
        *,
        steps: Sequence[float] | None = None,
        order: float = 1,
        version: str = "",
        takes_links: bool = False,
    ) -> None:
        self.order = None if steps is None else order
        self.takes_links = takes_links
        # As attributes, the user's functions hide the methods `start` and `advance`, and are called without `self`.
        vars(self).update(name=name, start=start, advance=advance, steps=steps, version=version)
        _check(self)


class CustomScheme(Scripted, Langevin):
    """A user's functions inside the integrator of one of our schemes. The order and the steps are the user's."""

    revision = 4

    def __init__(self, name: str, order: float, steps: Sequence[float] | None, version: str) -> None:
        vars(self).update(name=name, order=order, steps=steps, version=version)
        _check(self)

    def integrator_settings(self, *functions: Any) -> dict[str, Any]:
        """The keyword arguments that give these `functions` to the scheme's integrator."""
        raise NotImplementedError

    def sampler(self, point: Point) -> Sampler:
        assert self.user_code
        # JAX caches compiled code by the function object, and would miss a change to a global that the function
        # reads. `partial` makes a new object.
        functions = [partial(entry) if callable(entry) else entry for entry in self.functions()]
        settings = _SETTINGS.setdefault(self.user_code.digest, self.integrator_settings(*functions))
        return self.sampler_with(point, **settings)


class CustomLangevin(CustomScheme):
    """Complex Langevin with your own step, written in JAX.

    Args:
        name: For the tables and the report.
        step: `step(angles, drift, dt, noise)` gives the next angles. They are complex, shaped (rank, sites, walkers).
            `drift(angles)` is D in dφ = D dt + √2 dW, capped near the poles. `noise()` gives fresh standard normals
            of the same shape, and `noise(lag=1)` gives what the first call gave one step ago.
        order: The power of the step size in the bias.
        steps: The step sizes. By default they follow from the couplings.
        version: As in `Method`.
    """

    # The user's step takes the place of SRA1's in this scheme's integrator.
    scheme = schemes.SRA1
    without_links = "a CustomLangevin moves angles; for links use CustomRemedy, or a JaxMethod with takes_links = True"

    def __init__(
        self, name: str, step: Callable, *, order: float = 1, steps: Sequence[float] | None = None, version: str = ""
    ) -> None:
        super().__init__(name, order, steps, version)
        self.step = step

    def functions(self) -> tuple[Any, ...]:
        return (self.step,)

    def integrator_settings(self, *functions: Any) -> dict[str, Any]:
        return {"step": functions[0]}
