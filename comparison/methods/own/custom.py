"""Users' own code as a method: one Langevin step, or a whole sampler."""

from __future__ import annotations

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from comparison.analysis.foreign import checked, without_empty_parts
from comparison.analysis.history import History
from comparison.analysis.outcome import Outcome
from comparison.analysis.statistics.extrapolation import Order
from comparison.methods import RESERVED, Options
from comparison.methods.base import Method, Simulation
from comparison.methods.langevin import analyse_langevin, discrete_refusal
from comparison.methods.own.code import ChildrenClock, UserCode
from comparison.methods.own.measurements import measurements_of
from comparison.methods.step_sizes import costs_of, langevin_chains, steps_of
from reference import InputError, Point
from reference.sampling import Chain, Measurements, Sampler, State

if TYPE_CHECKING:
    from langevin.schemes.angles import Step

log = logging.getLogger("comparison")

# The Haar poles usually spoil a scheme's nominal order.
ORDER_DOUBT = 0.25
# Those of SRA1, the built-in scheme that has the same cap on its drift.
RELATIVE_STEPS = (0.03, 0.06, 0.12)


class Stored(Method):
    """A user's method as a run's folder knows it: it can be analysed, but not sampled."""

    # Whether it runs in our Langevin sampler, whose chains can be divided, and which no discrete model suits.
    is_langevin = False

    def __init__(
        self,
        name: str,
        code: str,
        order: float | None,
        steps: Sequence[float] | None,
        limits: Mapping[str, float] | None = None,
    ) -> None:
        if not isinstance(name, str) or not name.strip() or not name.isprintable() or name.lower() in RESERVED:
            raise InputError(f"a method of your own needs a printable name other than {', '.join(RESERVED)}: {name!r}")
        if order is not None and not 0.5 <= order <= 6:
            raise InputError(f"order must be from 0.5 to 6, but is {order}")
        if steps is not None and not (len(steps) and all(0 < step <= 1 for step in steps)):
            raise InputError(f"steps must be above 0 and at most 1, but are {steps}")
        self.name, self.code, self.order = name, code, order
        self.steps = None if steps is None else sorted(set(map(float, steps)))
        # Those of the user's own diagnostics, by name.
        self.limits = dict(limits or {})
        self.relative_steps: Sequence[float] = RELATIVE_STEPS

    def description(self) -> dict[str, Any]:
        return {"name": self.name, "code": self.code, "order": self.order, "steps": self.steps, "limits": self.limits}

    def simulation(self, point: Point) -> Simulation:
        if self.order is None:
            chains = [Chain("disordered"), Chain("ordered")] * 2
        else:
            chains = langevin_chains(point, self.steps, self.relative_steps)
        settings = self.settings(f"code {self.code}", steps_of(chains))
        build, costs = partial(self.build, point, chains), costs_of(chains) if self.is_langevin else ()
        return Simulation(self.name, point, settings, build, seeded_by=steps_of(chains), costs=costs)

    def build(self, point: Point, chains: list[Chain]) -> Sampler:
        raise InputError(f"the code of {self.name} is not stored; pass the method from Python")

    def analyse(self, point: Point, history: History) -> Outcome:
        history = without_empty_parts(history)
        outcome = analyse_langevin(point, history, Order(self.order, ORDER_DOUBT) if self.order else None, self.limits)
        return checked(outcome, {step: [part] for step, part in history.by_step().items()})


class Runnable(Stored):
    """The code is examined each time that a study is run, since it may have changed since the method was made."""

    revision = 3

    def __init__(self, name: str, order: float | None, steps: Sequence[float] | None, version: str) -> None:
        super().__init__(name, "", order, steps)
        self.version = version

    def configured(self, options: Options) -> Method:
        frozen = Frozen(self.name, "", self.order, self.steps, self.limits)
        frozen.relative_steps, frozen.is_langevin = self.relative_steps, self.is_langevin
        frozen.user_code, frozen.kind = UserCode(self.functions(), self.version), type(self)
        self.code = frozen.code = frozen.user_code.digest
        if doubts := frozen.user_code.doubts:
            log.warning(
                "%s uses %s, so we cannot tell whether it has changed, and sample it anew. To resume or extend its "
                'runs, pass version="1", and change that whenever what it relies on does.',
                self.name,
                ", ".join(doubts[:3]),
            )
        return frozen

    def functions(self) -> tuple[Callable[..., Any], ...]:
        raise NotImplementedError

    @staticmethod
    def sampler(code: UserCode, point: Point, chains: list[Chain]) -> Sampler:
        raise NotImplementedError


class Frozen(Stored):
    """A user's method with its code as it was when the study began."""

    revision = Runnable.revision
    user_code: UserCode
    kind: type[Runnable]

    def refusal(self, point: Point) -> str | None:
        return discrete_refusal(self.name, point) if self.is_langevin else None

    def build(self, point: Point, chains: list[Chain]) -> Sampler:
        return self.kind.sampler(self.user_code, point, chains)


class CustomLangevin(Runnable):
    """Complex Langevin with your own `step(angles, drift, dt, noise) -> angles`, written in JAX.

    `angles` is complex and shaped (2, sites, walkers). `drift(angles)` is K in dφ = K dt + √2 dW, capped
    near the poles. `noise()` gives fresh standard normals of the same shape, and `noise(lag=1)` gives what
    the first call gave one step ago. The bias is taken to go as dt^`order`.

    Samples are reused only while the code is unchanged. Code that reads a file or runs a program is
    sampled anew every time, unless you give a `version`, and change it when those do.
    """

    is_langevin = True

    def __init__(
        self, name: str, step: Step, *, order: float = 1, steps: Sequence[float] | None = None, version: str = ""
    ) -> None:
        super().__init__(name, order, steps, version)
        self.step = step

    def functions(self) -> tuple[Callable[..., Any], ...]:
        return (self.step,)

    @staticmethod
    def sampler(code: UserCode, point: Point, chains: list[Chain]) -> Sampler:
        from langevin.sampler import Sampler
        from langevin.schemes.angles import Tamed

        # Each task unpickles a new function. Keep the first, so that a scan compiles once.
        # The partial is for JAX, whose caches would take changed code for the function that it was.
        step = _STEPS.setdefault(code.digest, partial(code.functions()[0]))
        with code.as_in_the_script():
            return Sampler(point, Tamed(step), chains)


_STEPS: dict[str, Step] = {}


class CustomSampler(Runnable):
    """Any Markov chain of your own, in any library.

    `start(point, angles, random)` returns a chain's state as one array. `angles`, shaped (2, sites), is the
    start that we suggest. `advance(point, state, step, random)` returns the next state and what to measure:
    either angles, from which we take every observable and diagnostic, or a dict of your own measurements.
    The dict may hold `angles`, and a `weight`, `log_weight`, `phase` or `sign`; every mean is then ⟨wO⟩/⟨w⟩.
    Draw all random numbers from `random`, a NumPy generator. With `steps`, results are extrapolated in
    step^`order`; without, `step` is 0. In `z3`, both angles of a site are the phase of its L.
    `version` is as in `CustomLangevin`. The functions are called twice beforehand, so that compiling is not charged.
    """

    def __init__(
        self,
        name: str,
        start: Callable[[Point, np.ndarray, np.random.Generator], Any],
        advance: Callable[[Point, np.ndarray, float, np.random.Generator], tuple[Any, Any]],
        *,
        steps: Sequence[float] | None = None,
        order: float = 1,
        version: str = "",
    ) -> None:
        super().__init__(name, None if steps is None else order, steps, version)
        self.start, self.advance = start, advance

    def functions(self) -> tuple[Callable[..., Any], ...]:
        return self.start, self.advance

    @staticmethod
    def sampler(code: UserCode, point: Point, chains: list[Chain]) -> Sampler:
        # Whatever is compiled on first use is compiled here, where it is not charged. The second call may see
        # a state of another type than the first.
        trial = _Chains(code, point, list({chain.step: chain for chain in chains}.values()))
        trial.advance(trial.advance(trial.start(np.random.SeedSequence(0)))[0])
        return _Chains(code, point, chains)


def _nearest_centre(angles: np.ndarray) -> np.ndarray:
    return np.tile(2 * np.pi / 3 * np.round(angles.real.mean(axis=0) * 3 / (2 * np.pi)), (2, 1)) + 0j


@dataclass
class _Chains:
    code: UserCode
    point: Point
    chains: list[Chain]
    children_seconds: ChildrenClock = field(default_factory=ChildrenClock)

    def start(self, seed: np.random.SeedSequence) -> State:
        from langevin.sampler import starting_angles

        random = np.random.default_rng(seed)
        state: State = {"round": 0, "seed": random.integers(2**63, size=2)}
        for index, chain in enumerate(self.chains):
            angles = starting_angles(chain.start, self.point.lattice.volume, random)
            if not self.point.model.group.continuous:
                angles = _nearest_centre(angles)
            with self.code.as_in_the_script():
                state[f"chain_{index}"] = np.array(self.code.functions()[0](self.point, angles, random))
        return state

    def advance(self, state: State) -> tuple[State, Measurements]:
        after, rows = dict(state, round=int(state["round"]) + 1), []
        random = np.random.default_rng([*state["seed"], after["round"]])
        _, advance = self.code.functions()
        with self.code.as_in_the_script():
            for index, chain in enumerate(self.chains):
                moved, measured = advance(self.point, np.array(state[f"chain_{index}"]), chain.step, random)
                # Both may be the caller's one work array, which the next chain overwrites.
                after[f"chain_{index}"] = np.array(moved)
                rows.append(measurements_of(self.point, measured))
        if any(row.keys() != rows[0].keys() for row in rows):
            raise ValueError("advance must give the same measurements and weights every time")
        return after, {name: [row[name] for row in rows] for name in rows[0]}
