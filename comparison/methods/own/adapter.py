"""A user's `Method` as an `Algorithm`, which is what the runner and the store work with."""

from __future__ import annotations

import inspect
from typing import Any, Self

import numpy as np

from comparison.analysis.history import History
from comparison.analysis.outcome import Outcome
from comparison.methods import Options
from comparison.methods.algorithm import Algorithm, changed
from comparison.methods.base import JaxMethod, Method
from comparison.methods.clock import free
from comparison.methods.own.chains import OwnChains
from comparison.methods.own.custom import CustomSampler
from comparison.methods.own.results import as_returned, checked_outcome
from comparison.methods.own.scripted import Scripted, check_attributes
from comparison.methods.own.trees import Trees
from comparison.settings import whole_number
from reference import InputError, Point
from reference.sampling import Sampler, State, trained_in

# What a user's `train` returns is stored under this name.
PARAMETERS = "parameters"


def as_algorithm(method: Method | Algorithm) -> Algorithm:
    """The `method` itself if it is an `Algorithm` already. Raises InputError for a `Method` that cannot be used."""
    if isinstance(method, Algorithm):
        return method
    return JaxAdapter(method) if isinstance(method, JaxMethod) else Adapter(method)


class Adapter(Scripted):
    """Passes each question on to the user's `method`, and checks the answers."""

    without_links = "it does not take links; set takes_links = True if it can move them"

    def __init__(self, method: Method) -> None:
        check_attributes(method)
        for name, value in vars(method).items():
            if callable(getattr(Method, name, None)) and not callable(value):
                raise InputError(f"in {method.name}, the attribute {name} hides one of Method's own; rename it")
        if hasattr(method, "analyze"):
            raise InputError(f"in {method.name}, analyze must be spelt analyse")
        self.method = method
        self.name, self.steps, self.order, self.version = method.name, method.steps, method.order, method.version
        # `rounds` counts only if it is set in the class, so an instance may use that name for something else.
        self.authority, self.rounds = method.authority, type(method).rounds
        self.takes_links = method.takes_links
        self.has_own_analysis = type(method).analyse is not Method.analyse
        self.trains = type(method).train is not Method.train
        if self.trains:
            try:
                inspect.signature(method.train).bind("point", "random")
            except TypeError:
                raise InputError(f"in {method.name}, we call train(point, random); adapt it or rename it") from None
        if isinstance(method, CustomSampler):
            self.revision = method.REVISION

    def functions(self) -> tuple[Any, ...]:
        return _code_of(self.method)

    def configured(self, options: Options) -> Self:
        return changed(self, options=options, method=changed(self.method, options=options))

    def refusal(self, point: Point) -> str | None:
        return self.method.refusal(point)

    def sampled_at(self, point: Point) -> Point | None:
        source = self.method.sampled_at(point)
        if source is None and self.trains:
            raise InputError(f"{self.name} samples nothing, so train would never run; do its work in analyse")
        return source

    def train(self, point: Point, seed: np.random.SeedSequence) -> State:
        # The method is copied, so that the chains see nothing but what it returns, on whichever worker they run.
        parameters = changed(self.method).train(point, self._generator(seed))
        if parameters is None:
            raise InputError("train must return what it has learned, which the chains then see as self.parameters")
        # In a list, even a single number or an array of JAX comes back as what it was.
        return Trees(self.method).stored(PARAMETERS, [parameters])

    def _generator(self, seed: np.random.SeedSequence) -> Any:
        return np.random.default_rng(seed)

    def _with_parameters(self, trained: State) -> Any:
        """The user's method, with what it has learned if it trains."""
        if not self.trains:
            return self.method
        (parameters,) = Trees(self.method).restored(PARAMETERS, trained)
        return changed(self.method, parameters=parameters)

    def sampler(self, point: Point) -> Sampler:
        method = self._with_parameters(self.trained)
        return OwnChains(method, point, self.chains(point), _code_of(method), self.has_own_analysis)

    def costs(self, point: Point) -> tuple[float, ...]:
        # We know nothing of the user's chains, so they are taken to cost the same.
        return (1,) * len(self.chains(point))

    def analyse(self, point: Point, history: History) -> Outcome:
        if self.has_own_analysis:
            method = self._with_parameters(trained_in(history.last_state())) if self.trains else self.method
            return checked_outcome(point, method.analyse(point, as_returned(history)))
        return super().analyse(point, history)


class JaxAdapter(Adapter):
    """The same for a `JaxMethod`. JAX is imported only on the workers."""

    runs_on_gpu = True

    def __init__(self, method: JaxMethod) -> None:
        super().__init__(method)
        if method.walkers is not None:
            whole_number(1, 10**8)(f"in {method.name}, walkers", method.walkers)

    def _generator(self, seed: np.random.SeedSequence) -> Any:
        with free():
            from comparison.methods.own.jax_chains import key_from
        return key_from(seed.generate_state(2))

    def sampler(self, point: Point) -> Sampler:
        with free():
            from comparison.methods.own.jax_chains import JaxChains
        return JaxChains(self._with_parameters(self.trained), point, self.chains(point), self.has_own_analysis)


def _code_of(method: Method) -> tuple[Any, ...]:
    """All the user's code is in the two functions of a `CustomSampler`, or else in the object and its class."""
    return (method.start, method.advance) if isinstance(method, CustomSampler) else (method,)
