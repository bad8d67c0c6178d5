"""What all methods from a user's script share. A run stores no code, but only its digest and a description."""

from __future__ import annotations

from collections.abc import Mapping, Sequence, Sized
from typing import Any, Self

from comparison.analysis.history import History
from comparison.analysis.outcome import Outcome
from comparison.methods.algorithm import Algorithm, changed
from comparison.methods.base import Method, analyse_means
from comparison.methods.own.code import UserCode
from comparison.methods.simulation import Simulation
from comparison.methods.step_sizes import langevin_chains, steps_of
from reference import InputError, Point
from reference.plain import plain
from reference.sampling import Chain


class Scripted(Algorithm):
    """A method with code from a user's script. `steps`, `order` and `version` are as in `Method`.

    Attributes:
        relative_steps: The steps if the user gives none, in units of the fastest relaxation time.
        limits: For each of the user's own diagnostics, by name, the value above which it fails.
        has_own_analysis: Whether only the script can analyse the samples.
        user_code: The state of the code when the study began.
    """

    takes_complex = True
    steps: Sequence[float] | None = None
    order: float | None = None
    version = ""
    relative_steps: Sequence[float] = (0.03, 0.06, 0.12)
    limits: Mapping[str, float] = {}
    has_own_analysis = False
    user_code: UserCode | None = None

    def functions(self) -> tuple[Any, ...]:
        """The user's code, on which the samples depend."""
        raise NotImplementedError

    def with_code(self) -> Self:
        return changed(self, user_code=UserCode(self.name, self.functions(), self.version, self.runs_on_gpu))

    def chains(self, point: Point) -> list[Chain]:
        """The start and the step size of each chain at this `point`."""
        if self.order is None and self.steps is None:
            # A method without step sizes gets two chains from each start.
            return [Chain("disordered"), Chain("ordered")] * 2
        return langevin_chains(point, self.steps, self.relative_steps)

    def choices(self, point: Point) -> dict[str, Any]:
        return steps_of(self.chains(point))

    def simulation(self, point: Point) -> Simulation | None:
        simulation = super().simulation(point)
        return self.user_code.stamped(simulation) if self.user_code and simulation else simulation

    def analyse(self, point: Point, history: History) -> Outcome:
        return analyse_means(point, history, self.order, self.limits)

    def description(self) -> dict[str, Any]:
        assert self.user_code
        steps = None if self.steps is None else sorted({float(plain(step)) for step in self.steps})
        # `Stored` sets each key as an attribute, and falls back on the class's default for one that is left out.
        always = {"name": self.name, "code": self.user_code.digest, "order": self.order, "steps": steps}
        if_set = {"authority": self.authority, "has_own_analysis": self.has_own_analysis}
        return always | {"limits": self.limits} | {key: value for key, value in if_set.items() if value}


class Stored(Scripted):
    """A user's method as a run's folder knows it, from its `description`. It can be analysed, but not sampled."""

    # The manifest lists the points at which it ran, so it need refuse none.
    takes_links = True

    def __init__(self, description: dict[str, Any]) -> None:
        vars(self).update(description)
        self._description = description

    def with_code(self) -> Self:
        return self

    def description(self) -> dict[str, Any]:
        return self._description


def check_attributes(method: Method | Scripted) -> None:
    """Raises InputError unless the name, the order and the steps of a user's `method` can be used."""
    name, order, steps = method.name, method.order, method.steps
    if not isinstance(name, str) or not name.strip() or not name.isprintable():
        raise InputError(f"a method of your own needs a printable name, not {name!r}")
    # These limits, and those on the steps, are rules of thumb to catch a slip.
    if order is not None and not 0.5 <= order <= 6:
        raise InputError(f"order must be from 0.5 to 6, but is {order}")
    if steps is not None and not (isinstance(steps, Sized) and len(steps) and all(0 < step <= 1 for step in steps)):
        raise InputError(f"steps must be a list of step sizes above 0 and at most 1, but are {steps}")
