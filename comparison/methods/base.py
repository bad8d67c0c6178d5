"""The one interface for methods, ours and users' alike: what to sample, and how the samples become estimates."""

from __future__ import annotations

import copy
import hashlib
import json
import math
from collections.abc import Callable, Mapping, Sequence, Sized
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self

import numpy as np

from comparison.analysis.chains import with_faults_of_parts
from comparison.analysis.external import checked, without_empty_parts
from comparison.analysis.history import History
from comparison.analysis.langevin import analyse_langevin
from comparison.analysis.outcome import Outcome
from comparison.analysis.statistics.extrapolation import Order
from comparison.methods import Options
from comparison.methods.own.chains import OwnChains
from comparison.methods.own.code import UserCode
from comparison.methods.own.results import as_returned, checked_outcome
from comparison.methods.step_sizes import langevin_chains, steps_of
from comparison.reading.columns import WEIGHTS
from reference import InputError, Point
from reference.models import DEFAULT
from reference.sampling import Chain, Sampler
from reference.statuses import Status
from reference.weighted import in_parts

# The Haar poles usually spoil a scheme's nominal order.
ORDER_UNCERTAINTY = 0.25
# Four chains give no error that is `ok` in fewer, after their warm-up.
FEWEST_ROUNDS = 24


@dataclass(frozen=True)
class Simulation:
    """One sampler at one point. Equal simulations run once, whichever methods and points ask for them.

    `settings` holds all else that changes the samples.
    `rounds` is set for a computation that is complete after that many.
    `seeded_by` takes the place of `settings` in the seed, where they hold something that differs from run to run.
    `costs` has the relative cost of each chain, if the chains may be divided among workers.
    """

    sampler: str
    point: Point
    settings: str
    build: Callable[[], Sampler] = field(compare=False)
    rounds: int | None = None
    seeded_by: str | None = None
    costs: tuple[float, ...] = field(default=(), compare=False)

    def description(self) -> dict[str, Any]:
        return {"sampler": self.sampler, **self.place(), "settings": self.settings}

    def place(self) -> dict[str, Any]:
        """The point's columns, with the model by its content. The default one is left out, as in format version 1."""
        columns = self.point.columns() | {"model": self.point.model.identity}
        return {name: value for name, value in columns.items() if (name, value) != ("model", DEFAULT)}

    def fingerprint(self, seed: int) -> str:
        """Names the samples."""
        return hashlib.sha256(json.dumps([self.description(), seed]).encode()).hexdigest()

    def entropy(self, seed: int) -> int:
        """Seeds the samples."""
        return int(replace(self, settings=self.seeded_by or self.settings).fingerprint(seed), 16)


class Method:
    """A way to compute the observables. Subclass it, give it a `name`, and pass an instance to `compare`.

    A Markov chain needs only `advance`. Override `analyse` for other estimates than means, `sampled_at` to share
    samples between points, and `sampler` where chains must know of each other. docs/own-methods.md is the guide.

    Attributes:
        name: For the tables and the report.
        steps: With these or an `order`, the chains run at several step sizes.
        order: The values are extrapolated in step^`order`.
        version: Samples are reused only while your code is unchanged. Code that reads a file or runs a program is
            sampled anew every time, unless you give a version, and change it when those do.
        authority: The method of highest authority at a point is the truth there. Contenders have none.
        revision: Of a built-in method. Raise it with any change to what it draws or measures.
        rounds: For a computation that is complete after this many calls.
        options: The study's settings, once it runs.
    """

    name = ""
    steps: Sequence[float] | None = None
    order: float | None = None
    version = ""
    authority = 0
    revision = 1
    rounds: int | None = None
    options = Options()
    # Other names by which `expect` may call it.
    aliases: tuple[str, ...] = ()
    # The limits of a user's own diagnostics, by name.
    limits: Mapping[str, float] = {}
    # In units of the fastest relaxation time. These suit a scheme of first order.
    relative_steps: Sequence[float] = (0.03, 0.06, 0.12)
    # Set once a study has taken in a user's method.
    user_code: UserCode | None = None

    def refusal(self, point: Point) -> str | None:
        """Why the method has no answer at this point, if it has none."""
        return None

    def chains(self, point: Point) -> list[Chain]:
        """The start and the step size of each chain at this point."""
        if self.order is None and self.steps is None:
            return [Chain("disordered"), Chain("ordered")] * 2
        return langevin_chains(point, self.steps, self.relative_steps)

    def start(self, point: Point, angles: np.ndarray, random: np.random.Generator) -> Any:
        """A chain's first state, as one array.

        Args:
            point: Where it runs.
            angles: The start that we suggest, shaped (rank, sites). They are complex, with no imaginary part.
            random: The chain's own generator. Draw from it alone, and runs resume exactly on any number of workers.
        """
        return angles

    def advance(self, point: Point, state: np.ndarray, step: float, random: np.random.Generator) -> tuple[Any, Any]:
        """A chain's next state, and what to measure: either angles, or a dict of measurements.

        The dict may hold `angles`, and a `weight`, `log_weight`, `phase` or `sign`; every mean is then ⟨wO⟩/⟨w⟩.

        Args:
            point: As for `start`.
            state: A copy of the chain's last state.
            step: The chain's step size, or 0 if there are none.
            random: As for `start`.
        """
        raise NotImplementedError(f"{self.name} needs a method advance(point, state, step, random)")

    def sampler(self, point: Point) -> Sampler:
        """All chains at this point together. It is built on a worker, which is not charged for that."""
        return OwnChains(self, point)

    def sampled_at(self, point: Point) -> Point | None:
        """The point whose samples give the answer at this one, or None if it needs no samples."""
        return point

    def analyse(self, point: Point, history: History) -> Outcome:
        """The estimates. By default they are means, with every check of the chains and of their weights.

        Args:
            point: Where they are wanted.
            history: All that was measured at `sampled_at`, warm-up included.
        """
        if self.has_own_analysis and set(WEIGHTS) & set(history.data):
            raise ValueError("a method with an analyse of its own must apply its weights itself")
        history = without_empty_parts(replace(history, data=in_parts(history.data)))
        has_steps = any(chain.step for chain in history.chains)
        order = Order(self.order or 1, ORDER_UNCERTAINTY) if has_steps else None
        outcome = analyse_langevin(point, history, order, self.limits)
        return checked(outcome, {step: [part] for step, part in history.by_step().items()})

    # The rest is for the runner, and for built-in methods.

    def choices(self, point: Point) -> list[str]:
        """All that changes the samples at this point, beside the code."""
        return [steps_of(self.chains(point))]

    def costs(self, point: Point) -> tuple[float, ...]:
        """The relative cost of each chain, for dividing them among workers."""
        return (1,) * len(self.chains(point))

    def least_seconds(self, point: Point) -> float:
        """About the CPU time of the shortest run that could give a value as `ok`, or 0 if that is not known."""
        return 0

    def settings(self, *choices: str) -> str:
        return ", ".join([f"revision {self.revision}", *choices])

    def simulation(self, point: Point) -> Simulation | None:
        if (at := self.sampled_at(point)) is None:
            return None
        settings, build = self.settings(*self.choices(at)), partial(self.sampler, at)
        return Simulation(self.name, at, settings, build, type(self).rounds, costs=self.costs(at))

    def outcome(self, point: Point, history: History) -> Outcome:
        """What `analyse` gives, with no value `ok` unless it is finite, and those that it is made of are `ok` too."""
        if self.has_own_analysis:
            outcome = checked_outcome(point, self.analyse(point, as_returned(history)))
        else:
            outcome = self.analyse(point, history)
        estimates = dict(outcome.estimates)
        for key, own in estimates.items():
            if own.is_ok and not math.isfinite(own.value + own.error):
                estimates[key] = own.flagged(Status.INVALID, "it has no finite value and error here")
        return replace(outcome, estimates=with_faults_of_parts(estimates))

    def changed(self, **attributes: Any) -> Self:
        twin = copy.copy(self)
        vars(twin).update(attributes)
        return twin

    def configured(self, options: Options) -> Self:
        return self.changed(options=options)

    def pooled(self, points: Sequence[Point]) -> list[tuple[Method, list[Point]]]:
        """The groups of these points that pool their budgets in one simulation, each with the method set up for it."""
        return [(self, [point]) for point in points]

    def as_stored(self, settings: str) -> Self:
        """The method that made samples with these settings, which it may not choose today."""
        return self

    def measured_at(self, point: Point, history: History) -> History:
        """The history with measurements whose plain means are the observables at this point, if it has such."""
        return history

    def functions(self) -> tuple[Any, ...]:
        """A user's code, on which the samples depend."""
        return (self,)

    def check(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip() or not self.name.isprintable():
            raise InputError(f"a method of your own needs a printable name, not {self.name!r}")
        for name in filter(lambda name: callable(getattr(Method, name, None)), vars(self)):
            if not callable(vars(self)[name]):
                raise InputError(f"in {self.name}, the attribute {name} hides one of Method's own; rename it")
        if hasattr(self, "analyze"):
            raise InputError(f"in {self.name}, analyze must be spelt analyse")
        if type(self).simulation is not Method.simulation:
            return
        if self.order is not None and not 0.5 <= self.order <= 6:
            raise InputError(f"order must be from 0.5 to 6, but is {self.order}")
        steps = self.steps
        if steps is not None and not (isinstance(steps, Sized) and len(steps) and all(0 < step <= 1 for step in steps)):
            raise InputError(f"steps must be a list of step sizes above 0 and at most 1, but are {self.steps}")

    @property
    def has_own_analysis(self) -> bool:
        """Whether only a user's script can analyse the samples."""
        return self.user_code is not None and type(self).analyse is not Method.analyse

    def description(self) -> dict[str, Any]:
        """For a method that is not built in: the arguments of `Stored`, as JSON."""
        steps = None if self.steps is None else sorted(set(map(float, self.steps)))
        code = self.user_code and self.user_code.digest
        described = {"name": self.name, "code": code, "order": self.order, "steps": steps, "limits": self.limits}
        return described | {name: own for name in ("authority", "has_own_analysis") if (own := getattr(self, name))}

    def attachments(self) -> dict[str, bytes]:
        """Files that its description refers to, by their names under samples/."""
        return {}
