"""The differences between a method and the truth at one point, and how significant they are. `verdicts` judges them.

Each difference over its error follows Student's distribution. Of n observables, the point's p-value is n times the
least of theirs. That is Bonferroni's bound, which holds however they are correlated.

A value that was extrapolated to zero step also has a range: the limits that the uncertain order of its bias allows.
No value outside that range is possible, however few of its whole errors away it is.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from comparison.analysis.statistics.difference import Difference
from comparison.analysis.statistics.gamma import Estimate
from comparison.reading.notices import Guess
from reference import Point
from reference.notation import with_error
from reference.observables import Key
from reference.statuses import Status

# The p-values of a whole point below which a difference is significant, or suspect.
SIGNIFICANT = 1e-4
SUSPECT = 1e-3
# A bound on a difference holds with this confidence: three errors, if they are well known.
CONFIDENCE = 0.9973
# A verdict's reason speaks of the range only where the pull against the range exceeds that against the whole error by
# this factor. A pull is a difference in units of its error.
CLEARER = 1.25


@dataclass(frozen=True)
class Evidence:
    """All that the verdict on one method at one point rests on.

    Attributes:
        point: Where the values were made.
        estimates: The method's values, of any subset of the observables.
        truth: The values to hold them against.
        truth_name: What the reason calls those.
        tolerance: The largest difference that `agrees` may leave open.
        phases: Where two phases coexist, the true values in each. The key `weight` holds the phase's probability.
        guesses: What had to be assumed in reading the estimates from a file.
        targets: In the suite, the errors that are asked for. They take the place of the tolerance.
    """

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
        """The difference in each observable whose truth is `ok`, from the estimate or its range: see `_clearest`."""
        return {
            key: _clearest(*self.both(key)) for key in self.estimates if key in self.truth and self.truth[key].is_ok
        }

    @cached_property
    def trusted(self) -> list[Key]:
        """Those of the compared observables whose estimate is `ok` too."""
        return [key for key in self.compared if self.estimates[key].is_ok]

    @cached_property
    def worst(self) -> Key:
        """The trusted observable with the most significant difference."""
        return min(self.trusted, key=lambda key: (self.p_value(key), -abs(self.compared[key].pull)))

    @cached_property
    def biased(self) -> list[Key]:
        """The observables whose difference stays significant once the step size and rounding explain what they can."""
        # The factor is Bonferroni's, as in `p_value`.
        return [key for key in self.trusted if len(self.compared) * _unexplained(*self.both(key)) < SIGNIFICANT]

    @cached_property
    def bounds(self) -> dict[Key, float]:
        """A bound on the difference in each deciding observable, in units of its `scale`."""
        keys = [key for key in deciding(self.point, self.estimates) if key in self.compared]
        return {key: _bound(*self.both(key)) / self.scale(key) for key in keys}

    @property
    def loose(self) -> list[Key]:
        """The observables whose bound exceeds their true value, unless that is zero within its error."""
        return [
            key
            for key, bound in self.bounds.items()
            if bound * self.scale(key) > abs(self.truth[key].value) > self.truth[key].error
        ]

    @cached_property
    def phase_marker(self) -> Key:
        """The deciding observable that tells two phases apart: the first that, unlike P, has no mirror image."""
        model = self.point.model
        return next(Key(name) for name in model.deciding if not model.observables[name].mirror)

    @cached_property
    def phase(self) -> str | None:
        """The phase that the chains stayed in, if two coexist and they did not tunnel.

        A chain that spends a share f of its time in the other phase moves that share of the gap towards it. One that
        stays is far nearer to its phase than the tenth of the gap that is allowed here.
        """
        if not self.phases or self.phase_marker not in self.estimates:
            return None
        key = self.phase_marker
        gaps = {name: abs(values[key].value - self.estimates[key].value) for name, values in self.phases.items()}
        nearest = min(gaps, key=gaps.__getitem__)
        # For a value between the two phases, the two distances add up to the gap between them.
        stayed = gaps[nearest] < sum(gaps.values()) / 10
        # The status `no_phase` marks what is only the tail of the other phase.
        return nearest if stayed and self.phases[nearest][key].status != Status.NO_PHASE else None

    def in_phase(self, phase: str, every_observable: bool = False) -> Evidence:
        """The evidence against the values of one phase alone.

        Flux gives no correlators for a single phase, so their mean over both phases stands in. That is off by the other
        phase's probability times the difference of the two phases. A correlator lies within ± the square of the largest
        loop, so that difference is at most twice that square. This bound becomes the true value's `shift`, which may
        explain a difference.

        Args:
            phase: The name of that phase.
            every_observable: By default only the deciding ones are compared, since the others depend on where the
                line between the phases is drawn.
        """
        model = self.point.model
        alone = self.phases[phase]
        shift = 2 * model.group.largest_loop**2 * (1 - alone[Key("weight")].value)
        truth = {key: true if key.is_imaginary else replace(true, shift=shift) for key, true in self.truth.items()}
        kept = {key: mine for key, mine in self.estimates.items() if every_observable or self.decides(key)}
        return Evidence(self.point, kept, {**truth, **alone}, f"{self.truth_name} in the {phase} phase", self.tolerance)

    def under(self, guess: Guess) -> Evidence:
        """The evidence if a judged file is read in the other way that this `guess` left open."""
        # The other reading either has estimates of its own, or widens our errors by the factor `widening`.
        wider = {
            key: replace(mine, error=guess.widening * mine.error, range=()) for key, mine in self.estimates.items()
        }
        return replace(self, estimates=guess.estimates or wider)

    def both(self, key: Key) -> tuple[Estimate, Estimate]:
        """The method's estimate and the true value of the observable `key`."""
        return self.estimates[key], self.truth[key]

    def decides(self, key: Key) -> bool:
        """Whether `key` is among the deciding observables at the point."""
        return decides(self.point, key)

    def scale(self, key: Key) -> float:
        """The unit of the tolerance for `key`: 1 if it decides. Others may be far larger, so their size is the unit."""
        return 1 if self.decides(key) else max(1, abs(self.truth[key].value))

    def p_value(self, key: Key, allowance: float = 0) -> float:
        """The point's p-value from the difference in `key`, after taking up to `allowance` off that difference."""
        return min(1.0, len(self.compared) * self.compared[key].p_value(allowance))

    def pull(self, key: Key) -> float:
        """The difference in the observable `key`, in units of its whole error."""
        return Difference.of(*self.both(key)).pull

    def misses_range(self, key: Key) -> bool:
        """Whether the miss in `key` shows more clearly against the range than against the whole error."""
        return abs(self.compared[key].pull) > CLEARER * abs(self.pull(key))

    def described(self, key: Key) -> str:
        """The difference in the observable `key`, in words."""
        mine, true = self.both(key)
        values = f"{key} is {with_error(mine.value, mine.error)} against {with_error(true.value, true.error)}"
        if not self.misses_range(key):
            return f"{values} from {self.truth_name}, {abs(self.pull(key)):.1f} errors apart"
        low, high = (with_error(mine.value + end.offset, end.error) for end in mine.range)
        return (
            f"{values} from {self.truth_name}, and it misses at every order that the step's bias may have, by "
            f"{abs(self.compared[key].pull):.1f} errors or more: the limits run from {low} to {high}"
        )


def decides(point: Point, key: Key) -> bool:
    """Whether `key` is a deciding observable at this `point`. At complex couplings their imaginary parts decide too."""
    return key.real.observable in point.model.deciding and (point.is_complex or not key.is_imaginary)


def deciding(point: Point, estimates: Mapping[Key, Estimate]) -> list[Key]:
    """The deciding observables among the `estimates` at this `point`. If there are none, all that is given decides."""
    real = list(map(Key, point.model.deciding))
    keys = [key for key in (*real, *(key.imag for key in real)) if key in estimates and decides(point, key)]
    return keys or [key for key in estimates if point.is_complex or not key.is_imaginary]


def _clearest(mine: Estimate, true: Estimate) -> Difference:
    """The more significant of two differences: from the estimate, and from the nearest value in its range."""
    differences = Difference.of(mine, true), Difference.of(mine.nearest(true.value), true)
    return min(differences, key=lambda difference: (difference.p_value(), -abs(difference.pull)))


def _bound(mine: Estimate, true: Estimate) -> float:
    """The tighter of two bounds on the difference: from the whole error, and from the ends of the range."""
    at_ends = [Difference.of(mine.by(end), true).bound(CONFIDENCE) for end in mine.range]
    return min(Difference.of(mine, true).bound(CONFIDENCE), max(at_ends, default=math.inf))


def _unexplained(mine: Estimate, true: Estimate) -> float:
    """The p-value of what is left of a difference after taking off rounding and the `shift` of each side.

    An extrapolation to zero step may be wrong by as much as it moved the value, which is its `shift`.
    """

    def p_value(fit: Estimate, shift: float) -> float:
        return Difference.of(fit, true).p_value(abs(shift) + abs(true.shift) + mine.rounding)

    of_whole = p_value(mine, mine.shift)
    if not mine.both_orders:
        return of_whole
    # Terms of two orders with opposite signs can take the true limit out of the range. So a miss of the range counts
    # only if the fit with both terms misses too.
    nearest = mine.nearest(true.value)
    return min(of_whole, max(p_value(nearest, nearest.shift), p_value(mine.by(mine.both_orders), 0)))
