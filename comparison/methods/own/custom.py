"""Methods from plain functions: one Langevin step, or a whole Markov chain."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from comparison.methods import RESERVED
from comparison.methods.base import Method
from comparison.methods.langevin import OnGroup
from comparison.methods.own.scripted import Scripted, check_attributes
from reference import InputError

if TYPE_CHECKING:
    from langevin.schemes import Scheme

# By the digest of the code. Each task unpickles new functions, and the first are kept, so that a scan compiles once.
_SCHEMES: dict[str, Scheme] = {}


def _check(method: Method | Scripted) -> None:
    check_attributes(method)
    if method.name.lower() in RESERVED:
        reserved = ", ".join(RESERVED)
        raise InputError(f"a method of your own needs a printable name other than {reserved}: {method.name!r}")


class CustomSampler(Method):
    """Any Markov chain of your own, in any library.

    `name`, `steps`, `order` and `version` are as in `Method`. Without `steps` there is no extrapolation.

    Args:
        start: `start(point, angles, random)`, as `Method.start`.
        advance: `advance(point, state, step, random)`, as `Method.advance`.
    """

    # As `Algorithm.revision`.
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
    ) -> None:
        self.name, self.steps, self.version = name, steps, version
        self.order = None if steps is None else order
        vars(self).update(start=start, advance=advance)
        _check(self)


class CustomScheme(Scripted, OnGroup):
    """A user's functions inside our Langevin sampler."""

    revision = 4

    def __init__(self, name: str, order: float, steps: Sequence[float] | None, version: str) -> None:
        self.name, self.order, self.steps, self.version = name, order, steps, version
        _check(self)

    def scheme(self) -> Scheme:
        assert self.user_code
        # The partial is for JAX, whose caches would take changed code for the function that it was.
        functions = [partial(own) if callable(own) else own for own in self.functions()]
        return _SCHEMES.setdefault(self.user_code.digest, self.scheme_of(*functions))

    def scheme_of(self, *functions: Any) -> Scheme:
        from langevin.schemes.angles import Tamed

        return Tamed(*functions)


class CustomLangevin(CustomScheme):
    """Complex Langevin with your own step, written in JAX.

    `name`, `order`, `steps` and `version` are as in `Method`.

    Args:
        step: `step(angles, drift, dt, noise)` gives the next angles. They are complex, shaped (rank, sites, walkers).
            `drift(angles)` is K in dφ = K dt + √2 dW, capped near the poles. `noise()` gives fresh standard normals
            of the same shape, and `noise(lag=1)` gives what the first call gave one step ago.
    """

    def __init__(
        self, name: str, step: Callable, *, order: float = 1, steps: Sequence[float] | None = None, version: str = ""
    ) -> None:
        super().__init__(name, order, steps, version)
        self.step = step

    def functions(self) -> tuple[Any, ...]:
        return (self.step,)
