"""A user's `Method` as an `Algorithm`, which is what the runner and the store work with."""

from __future__ import annotations

from typing import Any, Self

from comparison.analysis.history import History
from comparison.analysis.outcome import Outcome
from comparison.methods import Options
from comparison.methods.algorithm import Algorithm, changed
from comparison.methods.base import Method
from comparison.methods.own.chains import OwnChains
from comparison.methods.own.custom import CustomSampler
from comparison.methods.own.results import as_returned, checked_outcome
from comparison.methods.own.scripted import Scripted, check_attributes
from reference import InputError, Point


def as_algorithm(method: Method | Algorithm) -> Algorithm:
    """The `method` itself if it is an `Algorithm` already. Raises InputError for a `Method` that cannot be used."""
    return method if isinstance(method, Algorithm) else Adapter(method)


class Adapter(Scripted):
    """Passes each question on to the user's `method`, and checks the answers."""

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
        self.has_own_analysis = type(method).analyse is not Method.analyse
        if isinstance(method, CustomSampler):
            self.revision = method.REVISION

    def functions(self) -> tuple[Any, ...]:
        method = self.method
        # All the user's code is in the two functions of a `CustomSampler`, or else in the object and its class.
        return (method.start, method.advance) if isinstance(method, CustomSampler) else (method,)

    def configured(self, options: Options) -> Self:
        return changed(self, options=options, method=changed(self.method, options=options))

    def refusal(self, point: Point) -> str | None:
        return self.method.refusal(point)

    def sampled_at(self, point: Point) -> Point | None:
        return self.method.sampled_at(point)

    def sampler(self, point: Point) -> OwnChains:
        return OwnChains(self.method, point, self.chains(point), self.functions(), self.has_own_analysis)

    def costs(self, point: Point) -> tuple[float, ...]:
        # We know nothing of the user's chains, so they are taken to cost the same.
        return (1,) * len(self.chains(point))

    def analyse(self, point: Point, history: History) -> Outcome:
        if self.has_own_analysis:
            return checked_outcome(point, self.method.analyse(point, as_returned(history)))
        return super().analyse(point, history)
