"""The differences between a method and the truth at one point, and how significant they are.

Each difference over its error follows Student's distribution. Of n observables, the point's p-value is n times the
least of theirs. That is Bonferroni's bound, which holds however they are correlated.

Where a value was extrapolated to zero step, its range is the limits that the uncertain order of the bias allows.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from comparison.analysis.statistics.difference import Difference, largest_difference
from comparison.analysis.statistics.gamma import Estimate
from comparison.reading.notices import Guess
from reference import Point
from reference.notation import with_error
from reference.observables import BOUNDED, Key
from reference.statuses import Status

# The p-values of a whole point below which a difference is significant, or suspect.
SIGNIFICANT, SUSPECT = 1e-4, 1e-3
# A bound on a difference holds with this confidence: three errors, if they are well known.
CONFIDENCE = 0.9973
# A reason speaks of the range only where that shows a miss this much more clearly than the whole error does.
CLEARER = 1.25
ENERGY = Key("energy")


@dataclass(frozen=True)
class Evidence:
    """The arguments are those of `verdicts.judge`. In the suite, `targets` take the place of the tolerance."""

    point: Point
    estimates: Mapping[Key, Estimate]
    truth: Mapping[Key, Estimate]
    truth_name: str
    tolerance: float
    phases: Mapping[str, Mapping[Key, Estimate]] = field(default_factory=dict)
    guesses: Sequence[Guess] = ()
    targets: Mapping[Key, float] = field(default_factory=dict)

    @cached_property
    def compared(self) -> dict[Key, Difference]:
        """Wherever the truth can be trusted."""
        known = [key for key in self.estimates if key in self.truth and self.truth[key].is_ok]
        return {key: Difference.clearest(self.estimates[key], self.truth[key]) for key in known}

    @cached_property
    def trusted(self) -> list[Key]:
        """Where the method's own error can be trusted too."""
        return [key for key in self.compared if self.estimates[key].is_ok]

    @cached_property
    def worst(self) -> Key:
        return min(self.trusted, key=lambda key: (self.p_value(key), -abs(self.compared[key].pull)))

    @cached_property
    def biased(self) -> list[Key]:
        """The differences that stay significant once the step size and rounding have explained what they can."""
        return [key for key in self.trusted if len(self.compared) * self._unexplained(key) < SIGNIFICANT]

    @cached_property
    def bounds(self) -> dict[Key, float]:
        """On the differences that `agrees` must bound, in units of their `scale`."""
        keys = filter(self.compared.__contains__, deciding(self.estimates))
        return {key: largest_difference(*self.both(key), CONFIDENCE) / self.scale(key) for key in keys}

    @property
    def loose(self) -> list[Key]:
        """Where the bound is larger than the true value. That says nothing if the value vanishes by symmetry."""
        sizes = {key: abs(self.truth[key].value) for key in self.bounds}
        return [key for key, size in sizes.items() if self.bounds[key] * self.scale(key) > size > self.truth[key].error]

    @cached_property
    def phase(self) -> str | None:
        """The phase that the chains stayed in, if two coexist and they did not tunnel.

        A chain that spends a share f of its time in the other phase moves that far towards it. Within one phase the
        energy differs from ours by far less than the tenth of the gap that is allowed here.
        """
        if not self.phases or ENERGY not in self.estimates:
            return None
        gaps = {name: abs(own[ENERGY].value - self.estimates[ENERGY].value) for name, own in self.phases.items()}
        nearest = min(gaps, key=gaps.__getitem__)
        stayed = gaps[nearest] < sum(gaps.values()) / 10
        return nearest if stayed and self.phases[nearest][ENERGY].status != Status.NO_PHASE else None

    def in_phase(self, phase: str, every_observable: bool = False) -> Evidence:
        """Against that phase alone, by default in the first moments. The others depend on where the phases are parted.

        Flux gives each phase's bulk observables. Any other mean differs from the phase's own by the other phase's
        weight times the difference of the two, and a correlator is at most the square of the largest loop.
        """
        alone = self.phases[phase]
        shift = 2 * self.point.model.group.largest_loop**2 * (1 - alone[Key("weight")].value)
        others = {key: own if key.is_imaginary else replace(own, shift=shift) for key, own in self.truth.items()}
        own = {key: result for key, result in self.estimates.items() if every_observable or key.observable in BOUNDED}
        return Evidence(self.point, own, {**others, **alone}, f"{self.truth_name} in the {phase} phase", self.tolerance)

    def under(self, guess: Guess) -> Evidence:
        """With the other reading of a judged file."""
        wider = {key: replace(own, error=guess.widening * own.error, range=()) for key, own in self.estimates.items()}
        return replace(self, estimates=guess.estimates or wider)

    def both(self, key: Key) -> tuple[Estimate, Estimate]:
        return self.estimates[key], self.truth[key]

    def scale(self, key: Key) -> float:
        return 1 if key.observable in BOUNDED else max(1, abs(self.truth[key].value))

    def p_value(self, key: Key, allowance: float = 0) -> float:
        return min(1.0, len(self.compared) * self.compared[key].p_value(allowance))

    def pull(self, key: Key) -> float:
        return Difference.of(*self.both(key)).pull

    def misses_range(self, key: Key) -> bool:
        """Whether the miss shows against the range of the step's order, and not so well against the whole error."""
        return abs(self.compared[key].pull) > CLEARER * abs(self.pull(key))

    def described(self, key: Key) -> str:
        mine, true = self.both(key)
        values = f"{key} is {with_error(mine.value, mine.error)} against {with_error(true.value, true.error)}"
        if not self.misses_range(key):
            return f"{values} from {self.truth_name}, {abs(self.pull(key)):.1f} errors apart"
        low, high = (with_error(mine.value + end.offset, end.error) for end in mine.range)
        return (
            f"{values} from {self.truth_name}, and every order that the bias may have misses, by "
            f"{abs(self.compared[key].pull):.1f} errors or more: the limits run from {low} to {high}"
        )

    def _unexplained(self, key: Key) -> float:
        """The p-value of what is left when the step explains as much as the extrapolation moved the value.

        Two orders of opposite sign can also take the limit out of the range, so the range counts only where a fit
        with both misses too.
        """
        mine, true = self.both(key)

        def p_value(own: Estimate, shift: float) -> float:
            return Difference.of(own, true).p_value(abs(shift) + abs(true.shift) + mine.rounding)

        of_range, nearest = math.inf, mine.nearest(true.value)
        if mine.both_orders:
            of_range = max(p_value(nearest, nearest.shift), p_value(mine.by(mine.both_orders), 0))
        return min(p_value(mine, mine.shift), of_range)


def deciding(estimates: Mapping[Key, Estimate]) -> list[Key]:
    """The two loops and the energy, as far as given. A method with none of them is bounded on what it does give."""
    given = [Key(name) for name in BOUNDED if Key(name) in estimates]
    return given or [key for key in estimates if not key.is_imaginary]
