"""Users' own code as a method: one Langevin step, or a whole sampler."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from comparison.analysis.history import History
from comparison.analysis.outcome import Outcome
from comparison.analysis.statistics.extrapolation import Order
from comparison.methods import REGISTRY
from comparison.methods.base import Method, Simulation
from comparison.methods.langevin import analyse_langevin, discrete_refusal, langevin_chains, steps_of
from comparison.methods.own.fingerprint import fingerprint
from reference import InputError, Point
from reference.errors import unknown
from reference.observables import BOUNDED, CORRELATORS, MEASURED, SLABS
from reference.sampling import Chain, Measurements, Sampler, State

if TYPE_CHECKING:
    from langevin.schemes.angles import Step

# The Haar poles usually spoil a scheme's nominal order.
ORDER_DOUBT = 0.25
# Those of SRA1, the built-in scheme that has the same cap on its drift.
RELATIVE_STEPS = (0.03, 0.06, 0.12)


class Stored(Method):
    """A user's method as a run's folder knows it: it can be analysed, but not sampled."""

    def __init__(self, name: str, code: str, order: float | None, steps: Sequence[float] | None) -> None:
        if not isinstance(name, str) or not name.strip() or not name.isprintable() or name.lower() in REGISTRY:
            raise InputError(f"a method of your own needs a printable name that is not built in, not {name!r}")
        if order is not None and not 0.5 <= order <= 6:
            raise InputError(f"order must be from 0.5 to 6, but is {order}")
        if steps is not None and not (len(steps) and all(0 < step <= 1 for step in steps)):
            raise InputError(f"steps must be above 0 and at most 1, but are {steps}")
        self.name, self.code, self.order = name, code, order
        self.steps = None if steps is None else sorted(set(map(float, steps)))

    def description(self) -> dict[str, Any]:
        return {"name": self.name, "code": self.code, "order": self.order, "steps": self.steps}

    def simulation(self, point: Point) -> Simulation:
        if self.order is None:
            chains = [Chain("disordered"), Chain("ordered")] * 2
        else:
            chains = langevin_chains(point, self.steps, RELATIVE_STEPS)
        settings = self.settings(f"code {self.code}", steps_of(chains))
        return Simulation(self.name, point, settings, partial(self.build, point, chains))

    def build(self, point: Point, chains: list[Chain]) -> Sampler:
        raise InputError(f"the code of {self.name} is not stored; pass the method from Python")

    def analyse(self, point: Point, history: History) -> Outcome:
        return analyse_langevin(point, history, Order(self.order, ORDER_DOUBT) if self.order else None)


class CustomLangevin(Stored):
    """Complex Langevin with your own `step(angles, drift, dt, noise) -> angles`, written in JAX.

    `angles` is complex and shaped (2, sites, walkers). `drift(angles)` is K in dφ = K dt + √2 dW, capped
    near the poles. `noise()` gives fresh standard normals of the same shape, and `noise(lag=1)` gives what
    the first call gave one step ago. The bias is taken to go as dt^`order`.

    Samples are reused only while the code is unchanged. Change `version` if it depends on something that
    the source does not show, such as a file.
    """

    def __init__(
        self, name: str, step: Step, *, order: float = 1, steps: Sequence[float] | None = None, version: str = ""
    ) -> None:
        super().__init__(name, fingerprint(step, version), order, steps)
        self.step = step

    def refusal(self, point: Point) -> str | None:
        return discrete_refusal(self.name, point)

    def build(self, point: Point, chains: list[Chain]) -> Sampler:
        from langevin.sampler import Sampler
        from langevin.schemes.angles import Tamed

        # Each task unpickles a new function. Keep the first, so that a scan compiles once.
        return Sampler(point, Tamed(_STEPS.setdefault(self.code, self.step)), chains)


_STEPS: dict[str, Step] = {}


class CustomSampler(Stored):
    """Any Markov chain of your own, in any library.

    `start(point, angles, random)` returns a chain's state as one array. `angles`, shaped (2, sites), is the
    start that we suggest. `advance(point, state, step, random)` returns the next state and what to measure:
    either angles, from which we take every observable and diagnostic, or a dict of your own measurements.
    Draw all random numbers from `random`, a NumPy generator. With `steps`, results are extrapolated in
    step^`order`; without, `step` is 0. In `z3`, both angles of a site are the phase of its L.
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
        super().__init__(name, fingerprint((start, advance), version), None if steps is None else order, steps)
        self.start, self.advance = start, advance

    def build(self, point: Point, chains: list[Chain]) -> Sampler:
        return _Chains(self, point, chains)


def _nearest_centre(angles: np.ndarray) -> np.ndarray:
    return np.tile(2 * np.pi / 3 * np.round(angles.real.mean(axis=0) * 3 / (2 * np.pi)), (2, 1)) + 0j


@dataclass
class _Chains:
    method: CustomSampler
    point: Point
    chains: list[Chain]

    def start(self, seed: np.random.SeedSequence) -> State:
        from langevin.sampler import starting_angles

        random = np.random.default_rng(seed)
        state: State = {"round": 0, "seed": random.integers(2**63, size=2)}
        for index, chain in enumerate(self.chains):
            angles = starting_angles(chain.start, self.point.lattice.volume, random)
            if not self.point.model.group.continuous:
                angles = _nearest_centre(angles)
            state[f"chain_{index}"] = np.asarray(self.method.start(self.point, angles, random))
        return state

    def advance(self, state: State) -> tuple[State, Measurements]:
        after, rows = dict(state, round=int(state["round"]) + 1), []
        random = np.random.default_rng([*state["seed"], after["round"]])
        for index, chain in enumerate(self.chains):
            moved, measured = self.method.advance(self.point, np.array(state[f"chain_{index}"]), chain.step, random)
            after[f"chain_{index}"] = np.asarray(moved)
            rows.append(self._checked(measured))
        return after, {name: [np.real(row[name]) for row in rows] for name in rows[0]}

    def _checked(self, measured: Any) -> Mapping[str, Any]:
        lattice = self.point.lattice
        if not isinstance(measured, Mapping):
            from langevin.sampler import measure_angles

            if np.size(measured) != 2 * lattice.volume or len(measured) != 2:
                raise ValueError(f"advance must give angles shaped (2, {lattice.volume}), not {np.shape(measured)}")
            if not self.point.model.group.continuous and not np.allclose(
                np.exp(1j * np.asarray(measured)), np.exp(1j * _nearest_centre(np.asarray(measured)))
            ):
                raise ValueError(f"in {self.point.model}, both angles of a site must be the same multiple of 2π/3")
            return measure_angles(self.point, measured)
        for name, value in measured.items():
            if name not in MEASURED:
                raise ValueError(unknown("measurement", name, MEASURED))
            if np.shape(value) != (shape := (len(lattice.distances),) if name in CORRELATORS + SLABS else ()):
                raise ValueError(f"the measurement {name} must be shaped {shape}, not {np.shape(value)}")
        if not set(BOUNDED) & set(measured):
            raise ValueError(f"advance must measure at least one of {', '.join(BOUNDED)}")
        return measured
