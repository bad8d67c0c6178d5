"""A method as the runner and the store see it: what to sample, and how the samples become estimates.

The built-in methods subclass `Algorithm`. Users subclass the much smaller `Method`, and `own.adapter` makes an
`Algorithm` of that.

A "round" is one measurement from each of a sampler's chains. The "manifest" is the file in a run's folder that records
what was run, so that it can be analysed again.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Self, TypeVar

import numpy as np

from comparison.analysis.chains import with_faults_of_parts
from comparison.analysis.history import History
from comparison.analysis.outcome import Outcome
from comparison.methods import Options
from comparison.methods.simulation import Settings, Simulation
from reference import Point
from reference.devices import CPU, GPU
from reference.sampling import Sampler, State
from reference.statuses import Status

T = TypeVar("T")

# With fewer rounds than this, four chains give no `ok` value after their warm-up.
FEWEST_ROUNDS = 24


def changed(original: T, **attributes: Any) -> T:
    """A shallow copy of the `original`, with these `attributes` set."""
    twin = copy.copy(original)
    vars(twin).update(attributes)
    return twin


class Algorithm:
    """A subclass needs a `name`, `analyse`, and a `sampler` unless its `sampled_at` gives None. The rest have defaults.

    Attributes:
        name: For the tables and the report.
        authority: The method of highest authority at a point is the truth there. Flux has 1, `exact` has 2, and the
            methods under test have 0.
        revision: Raise it with any change to what the sampler draws or measures, so that no samples are mixed.
        rounds: Set for a computation that is complete after this many rounds, as `exact` is after one.
        options: The study's settings, once it is `configured`.
        aliases: Other names by which a study's setting `expect` may call it. Only a judged file has one: `user`.
        runs_on_gpu: Whether its sampler follows the study's setting `device`.
        takes_links: Whether it applies to the gauge theories.
        without_links: If not, the reason that a refusal gives.
        takes_complex: Whether it applies at complex couplings.
        without_complex: If not, the reason that a refusal gives.
        trains: Whether it has a `train`.
        trained: What that gave. It is set only while `sampler` is called.
    """

    name = ""
    authority = 0
    revision = 1
    rounds: int | None = None
    options = Options()
    aliases: tuple[str, ...] = ()
    runs_on_gpu = False
    takes_links = False
    without_links = "it does not take links"
    takes_complex = False
    without_complex = "it needs real couplings"
    trains = False
    trained: State = {}

    @property
    def device(self) -> str:
        """The kind of device that its sampler runs on."""
        return self.options.device if self.runs_on_gpu else CPU

    # Planning.

    def refusal(self, point: Point) -> str | None:
        """Why the method has no answer at this `point`, or None if it has one."""
        return None

    def reason_to_skip(self, point: Point) -> str | None:
        """Its `refusal` at this `point`, after the two that follow from what kinds of point it takes."""
        if point.model.is_gauge and not self.takes_links:
            return f"{self.name} does not apply to the gauge theory {point.model}, since {self.without_links}"
        if point.is_complex and not self.takes_complex:
            return f"{self.name} does not apply at {point}, since {self.without_complex}"
        return self.refusal(point)

    def with_code(self) -> Self:
        """The method with a hash of the user's code, so that changed code is sampled anew.

        Planning calls this on users' methods, and `own.scripted` overrides it. Other methods have no such code.
        """
        return self

    def configured(self, options: Options) -> Self:
        """A copy with the study's `options`."""
        return changed(self, options=options)

    def pooled(self, points: Sequence[Point]) -> list[tuple[Algorithm, list[Point]]]:
        """The groups of `points` that pool their budgets in one simulation, each with the method set up for it.

        Only flux has such groups, in a scan of τ.
        """
        return []

    def least_seconds(self, point: Point) -> float:
        """About the CPU time of the shortest run that could give an `ok` value at this `point`, or 0 if unknown."""
        return 0

    # Sampling.

    def sampled_at(self, point: Point) -> Point | None:
        """The point whose samples give the answer at this `point`, or None if it needs no samples.

        For example, `taylor` samples at μ = 0 for every μ, and a judged file needs no samples.
        """
        return point

    def train(self, point: Point, seed: np.random.SeedSequence) -> State:
        """Named arrays that all chains at this `point` need. They are learned once, and the time is charged.

        The `seed` is the one that `Sampler.start` gets too.
        """
        raise NotImplementedError

    def sampler(self, point: Point) -> Sampler:
        """All chains at this `point` together. It is built on a worker, and that time is outside the budget."""
        raise NotImplementedError

    def choices(self, point: Point) -> dict[str, Any]:
        """All that changes the samples at this `point` beside the revision, as numbers, words and lists."""
        return {}

    def costs(self, point: Point) -> tuple[float, ...]:
        """The relative cost of each chain at this `point`. It is empty if they must all stay on one worker."""
        return ()

    def simulation(self, point: Point) -> Simulation | None:
        """What must be sampled for the answer at this `point`, if anything."""
        source = self.sampled_at(point)
        if source is None:
            return None
        settings = Settings(revision=self.revision, **self.choices(source))
        costs = self.costs(source)
        # A GPU runs all chains in one call, and with more walkers, so its samples are not those of a CPU.
        if self.device == GPU:
            settings["device"], costs = GPU, ()
        train = partial(self.train, source) if self.trains else None
        build = partial(self._built, source)
        return Simulation(self.name, source, settings, build, self.rounds, costs=costs, train=train)

    def _built(self, point: Point, **trained: Any) -> Sampler:
        return changed(self, trained=trained).sampler(point)

    # Analysis.

    def analyse(self, point: Point, history: History) -> Outcome:
        """The estimates at this `point`, from the `history` of its simulation, which includes the warm-up."""
        raise NotImplementedError

    def outcome(self, point: Point, history: History) -> Outcome:
        """What `analyse` gives for this `point` and `history`, after two checks that all methods share.

        An estimate is not `ok` unless it is finite, and unless the observables that it is computed from are `ok` too.
        """
        outcome = self.analyse(point, history)
        estimates = dict(outcome.estimates)
        for key, estimate in estimates.items():
            if estimate.is_ok and not math.isfinite(estimate.value + estimate.error):
                estimates[key] = estimate.flagged(Status.INVALID, "the value or its error is not finite")
        return replace(outcome, estimates=with_faults_of_parts(estimates, point))

    def measured_at(self, point: Point, history: History) -> History:
        """The `history` as `Run.series` shows it, such that plain means of it are the observables at this `point`.

        Most histories are like that already. Flux overrides this, since its samples have weights if it has searched for
        a second phase. It then reweights them to the τ of this point.
        """
        return history

    # Storage.

    def restored(self, settings: Settings) -> Self:
        """The method as it was set up when it made stored samples with these `settings`.

        A method overrides this if its analysis needs more than the history. `langevin_stabilised` needs its strengths.
        """
        return self

    def description(self) -> dict[str, Any]:
        """What the manifest must hold of a method that is not built in, as JSON."""
        raise NotImplementedError

    def attachments(self) -> dict[str, bytes]:
        """The files that its description refers to, by their names in samples/. Only a judged file has any."""
        return {}
