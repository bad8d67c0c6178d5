"""The error of a mean over several Markov chains, by the Gamma method (Wolff, hep-lat/0306017).

Fluctuations are taken about the mean of all chains, so chains that disagree widen the error.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from comparison.analysis.statistics import autocorrelation
from comparison.analysis.statistics.autocorrelation import Batch
from reference.statuses import Status

# An error from n independent samples is itself uncertain by 1/√(2n), which is 13% here.
FEWEST_INDEPENDENT = 30
# Each half or third of a chain then still has a variance.
SHORTEST_CHAIN = 8
# The error is trusted when the longest chain is this many tau_int long, or there are many chains.
LENGTH_IN_TAU, MANY_CHAINS = 20, 30
# The customary limit, from Gelman et al.
LARGEST_R_HAT = 1.1
# Each check runs on dozens of series at every point, so a false alarm must be rare.
FALSE_ALARM = 1e-6
# Below the first p-value the scatter of the chains' means replaces a smaller error. A false alarm costs little there.
# The second confirms a large R-hat, which by itself is common in short chains.
WIDENING, CONFIRMING = 0.01, 1e-3
# One sample that holds more of the variance than this shows that the tail is not sampled.
LARGEST_SPIKE = 0.5
# The shortfall where a run shows that it is too short, but not by how much.
SEVERAL_TIMES = 4
# Series are taken together up to this many samples in all, which still fit the processor's cache.
BATCH_SAMPLES = 2**16
ANTICORRELATED = "the samples are anticorrelated, so tau_int is capped from below and the error may be too large"


class Alternative(NamedTuple):
    """What another fit gives: how far it lies from the estimate, and its statistical error."""

    offset: float
    error: float
    dof: float


@dataclass(frozen=True)
class Estimate:
    """`status` is `ok` where the error can be trusted; otherwise `note` says why not.

    `dof` is the number of degrees of freedom of the error, which is itself an estimate. `shift` is how far
    an extrapolation moved the value, and `systematic` is the part of the error that more samples would not reduce.
    `shortfall` is about how many times as many samples would mend the fault; infinite if nothing shows that any would.
    `given` marks a result that was made elsewhere, and `rounding` is how far printing it may have moved it.
    `is_capped` says that the samples are so anticorrelated that tau_int is held at its lower limit.
    `measured` is the error that the samples showed, if `error` also allows for what the run may have missed.

    Where the order of an extrapolation is only bounded, `range` has the lowest and the highest limit that it allows.
    `both_orders` is the fit with a term for each end of that order, if there are steps enough.
    """

    value: float
    error: float
    tau_int: float = math.nan
    r_hat: float = math.nan
    dof: float = math.inf
    status: Status = Status.OK
    note: str = ""
    shift: float = 0.0
    systematic: float = 0.0
    shortfall: float = math.inf
    given: bool = False
    rounding: float = 0.0
    is_capped: bool = False
    range: tuple[Alternative, ...] = ()
    both_orders: Alternative | None = None
    measured: float = 0.0

    @property
    def is_ok(self) -> bool:
        return self.status == Status.OK

    @property
    def half_range(self) -> float:
        return max((abs(end.offset) for end in self.range), default=0.0)

    def by(self, fit: Alternative) -> Estimate:
        """As that fit has it, with the statistical error alone."""
        moved = replace(self, value=self.value + fit.offset, shift=self.shift + fit.offset)
        systematic = fit.error if self.given else 0.0
        return replace(moved, error=fit.error, dof=fit.dof, systematic=systematic, range=(), both_orders=None)

    def nearest(self, target: float) -> Estimate:
        """The value within the range that lies nearest to `target`."""
        if not self.range:
            return self
        low, high = self.range
        offset = min(max(target - self.value, low.offset), high.offset)
        return self.by((low if offset < 0 else high)._replace(offset=offset))

    def flagged(self, status: Status, note: str, shortfall: float = math.inf) -> Estimate:
        """With this fault, unless it already has one."""
        return replace(self, status=status, note=note, shortfall=shortfall) if self.status == Status.OK else self

    def overruled_by(self, fault: Estimate) -> Estimate:
        """With the fault of the whole run, if there is one, in place of any of its own."""
        return self if fault.is_ok else replace(self, status=fault.status, note=fault.note, shortfall=fault.shortfall)

    def noted(self, note: str) -> Estimate:
        """With a remark that is no fault."""
        return self if note == self.note else replace(self, note="; ".join(filter(None, (self.note, note))))

    def resting_on(self, part: Estimate, name: str) -> Estimate:
        """With the fault of something that it is made of, unless it has one of its own."""
        return self if part.is_ok else self.flagged(part.status, f"{name}, {part.note}", part.shortfall)


def estimate(chains: Sequence[np.ndarray], constant_is_exact: bool = False) -> Estimate:
    """The mean of all samples. Chains may differ in length."""
    batch = [np.asarray(chain, float)[None] for chain in chains] or [np.zeros((1, 0))]
    return estimate_all(batch, constant_is_exact)[0]


def estimate_all(
    chains: Batch, constant_is_exact: bool | Sequence[bool] = False, checked: bool = True
) -> list[Estimate]:
    """`estimate` for each series. Unless `checked`, the statuses and R-hat are left out, which is quicker."""
    exact = np.broadcast_to(constant_is_exact, len(chains[0]))
    together = max(1, BATCH_SAMPLES // max(1, sum(chain.shape[1] for chain in chains)))
    results = []
    for first in range(0, len(exact), together):
        part = [np.ascontiguousarray(chain[first : first + together], float) for chain in chains]
        samples, longest = np.hstack(part), max(chain.shape[1] for chain in part)
        found = [_degenerate(row, longest, own) for row, own in zip(samples, exact[first:], strict=False)]
        regular = [index for index, result in enumerate(found) if result is None]
        others = iter(_regular([chain[regular] for chain in part if chain.size], checked) if regular else ())
        results += [result or next(others) for result in found]
    return results


def p_value_if_settled(chains: Sequence[np.ndarray]) -> float:
    return float(autocorrelation.p_value_if_settled([chain[None] for chain in chains])[0])


def _degenerate(samples: np.ndarray, longest: int, constant_is_exact: bool) -> Estimate | None:
    """The result, if these samples have no autocorrelation to speak of."""
    if invalid := np.count_nonzero(~np.isfinite(samples)):
        note = f"{invalid} of {samples.size} samples are not finite"
        return Estimate(math.nan, math.nan, status=Status.INVALID, note=note)
    constant = samples.size and autocorrelation.is_constant(samples[None])[0]
    if longest >= SHORTEST_CHAIN and not constant:
        return None
    mean = float(samples.mean()) if samples.size else math.nan
    if constant and constant_is_exact:
        return Estimate(mean, 0.0)
    if longest < SHORTEST_CHAIN:
        error = float(samples.std(ddof=1)) if samples.size > 1 else math.nan
        return _short(Estimate(mean, error, dof=1), samples.size, 2 * FEWEST_INDEPENDENT)
    return Estimate(mean, 0.0, status=Status.FROZEN, note="the series never changed")


class _Signs(NamedTuple):
    """What the checks of one series go by."""

    excess: float  # the p-value of the scatter of the chains' means
    frozen: int  # chains that never changed
    drifting: bool
    spiky: bool
    capped: bool


def _regular(chains: Batch, checked: bool) -> list[Estimate]:
    samples = np.hstack(chains)
    means, total = samples.mean(axis=1, keepdims=True), samples.shape[1]
    variance, tau_int, dof = autocorrelation.spread([chain - means for chain in chains])
    long_chains = [chain for chain in chains if chain.shape[1] >= SHORTEST_CHAIN]
    scatter, excess = autocorrelation.scatter_of_chains(long_chains)
    widened = (excess < WIDENING) & (scatter > variance)
    tau_int = np.where(widened, tau_int * scatter / variance, tau_int)
    dof = np.where(widened, len(long_chains) - 1, dof)
    variance, squares = np.where(widened, scatter, variance), (samples - means) ** 2
    shares = squares / squares.sum(axis=1, keepdims=True)
    # With heavy tails the variance is known less well than a Gaussian's.
    dof = np.minimum(dof, np.maximum(1, 3 / (shares**2).sum(axis=1)))
    r_hat = autocorrelation.r_hat(long_chains) if checked else math.nan * dof
    results = [Estimate(*row) for row in np.column_stack([means, np.sqrt(variance), tau_int, r_hat, dof]).tolist()]
    if not checked:
        return results
    frozen = np.sum([autocorrelation.is_constant(chain) for chain in long_chains], axis=0)
    unsettled = autocorrelation.p_value_if_settled(long_chains) < FALSE_ALARM
    drifting = unsettled | autocorrelation.trends(long_chains, FEWEST_INDEPENDENT)
    capped = variance <= (1 + 1e-9) * autocorrelation.least_variance(squares.mean(axis=1) / total, total)
    signs = map(_Signs, excess, frozen, drifting, shares.max(axis=1) > LARGEST_SPIKE, capped)
    own_chains = zip(*long_chains, strict=True)
    return [_checked(*each, total) for each in zip(results, signs, own_chains, strict=True)]


def _checked(result: Estimate, signs: _Signs, chains: Sequence[np.ndarray], total: int) -> Estimate:
    if signs.frozen:
        result = result.flagged(Status.FROZEN, f"{signs.frozen} of {len(chains)} chains never changed")
    needed = 2 * result.tau_int * FEWEST_INDEPENDENT
    if len(chains) < MANY_CHAINS:
        needed = max(needed, LENGTH_IN_TAU * result.tau_int * total / max(map(len, chains)))
    # Chains that have not mixed or settled show only a lower limit of tau_int.
    shortfall = max(SEVERAL_TIMES, needed / total)
    if result.r_hat > LARGEST_R_HAT and signs.excess < CONFIRMING or signs.excess < FALSE_ALARM:
        if _never_meet(chains):
            result = result.flagged(Status.UNMIXED, "the chains are steady, but in places that they never leave")
        result = result.flagged(Status.UNMIXED, f"the chains disagree (R-hat {result.r_hat:.2f})", shortfall)
    if signs.drifting:
        result = result.flagged(Status.DRIFTING, "the chains are still drifting", shortfall)
    if total < max(needed, FEWEST_INDEPENDENT):
        result = _short(result, total, max(needed, FEWEST_INDEPENDENT))
    if signs.spiky:
        result = result.flagged(Status.SPIKY, "one sample holds most of the variance", SEVERAL_TIMES)
    return replace(result, note=ANTICORRELATED, is_capped=True) if signs.capped and result.is_ok else result


def _short(result: Estimate, samples: int, needed: float) -> Estimate:
    note = f"{samples} samples are too few; at least {math.ceil(needed)} are needed"
    return result.flagged(Status.SHORT, note, needed / max(samples, 1))


def _never_meet(chains: Sequence[np.ndarray]) -> bool:
    """Whether two steady chains lie far apart, and no chain ever goes from one to the other and back."""
    steady = [chain for chain in chains if len(chain) >= FEWEST_INDEPENDENT and p_value_if_settled([chain]) > 1e-4]
    if len(steady) < 2:
        return False
    low, high = min(steady, key=np.mean), max(steady, key=np.mean)
    middle, gap = (low.mean() + high.mean()) / 2, high.mean() - low.mean()
    if low.max() > middle or high.min() < middle:
        return False
    sides = [np.sign(chain - middle)[np.abs(chain - middle) > gap / 4] for chain in chains]
    return all(np.count_nonzero(np.diff(side)) < 2 for side in sides)
