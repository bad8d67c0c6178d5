"""`Estimate`, and the mean of several Markov chains with its error and its status.

The error is that of the Gamma method (Wolff, hep-lat/0306017). Fluctuations are taken about the mean of all chains, so
chains that disagree widen it. `autocorrelation` has the formulas, and this file has the limits that decide the status.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from comparison.analysis.statistics import autocorrelation
from comparison.analysis.statistics.autocorrelation import Batch, is_constant, p_value_if_settled
from reference.statuses import Status

# An error from n independent samples is itself uncertain by 1/√(2n), which is 13% here.
FEWEST_INDEPENDENT = 30
# In a chain of this many samples, each half or third still has a variance.
SHORTEST_CHAIN = 8
# The error is trusted only if the longest chain is LENGTH_IN_TAU times tau_int long, or there are MANY_CHAINS.
LENGTH_IN_TAU = 20
MANY_CHAINS = 30
# The customary limit, from Gelman et al.
LARGEST_R_HAT = 1.1
# The p-value at which a check fails. Each runs on dozens of series at every point, so a false alarm must be rare.
FALSE_ALARM = 1e-6
# Below this p-value, the scatter of the chains' means replaces a smaller error. A false alarm costs little there.
WIDENING = 0.01
# Below this p-value, that scatter confirms a large R-hat, which by itself is common in short chains.
CONFIRMING = 1e-3
# One sample that holds more than this share of the variance shows that the tail is not sampled.
LARGEST_SPIKE = 0.5
# A run that is too short, but does not show by how much, is said to need this many times as many samples.
SEVERAL_TIMES = 4
# Series are taken together up to this many samples in all, which still fit the processor's cache.
BATCH_SAMPLES = 2**16
# The note on an estimate whose error is held at the floor of `autocorrelation.least_variance`.
ANTICORRELATED = "the samples are anticorrelated, so tau_int is capped from below and the error may be too large"


class Alternative(NamedTuple):
    """The limit at zero step or strength as another fit gives it, such as one with another power of the step.

    `offset` is that limit less the estimate's value, `error` its statistical error, and `dof` that error's degrees of
    freedom.
    """

    offset: float
    error: float
    dof: float


@dataclass(frozen=True)
class Estimate:
    """A value with its error. Only those two must be given.

    Attributes:
        value: The best guess.
        error: One standard deviation.
        tau_int: The integrated autocorrelation time, in measurements.
        r_hat: The split R-hat of the chains, which is 1 if they agree.
        dof: The degrees of freedom of the error, which is itself an estimate.
        status: `ok` where the error can be trusted. Any other status is called a fault.
        note: What the fault is, or a remark.
        shift: How far an extrapolation moved the value. For the true value in one of two phases, it is how far the
            other phase may have moved it. The verdicts allow for it before they call a difference a bias.
        systematic: The part of the error that more samples would not reduce.
        shortfall: About how many times as many samples would mend the fault. It is infinite if nothing shows that
            any number would.
        given: Whether the result was made by another program.
        rounding: How far that program may have moved the value by printing it.
        is_capped: Whether the samples are so anticorrelated that `tau_int` is held at its lower limit.
        range: Where the order of an extrapolation is only bounded, the fits with the lowest and the highest limit.
        both_orders: The fit with one term for each bound on that order, if there are three steps or more.
        measured: The error that the samples showed, if `error` also allows for what the run may have missed (see
            `analysis.unseen`). Otherwise it is 0.
    """

    # Runs store these fields by their order, so a new one must come last.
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
        """Whether the error can be trusted."""
        return self.status == Status.OK

    @property
    def half_range(self) -> float:
        """The distance from the value to the further end of its range, or 0 if it has none."""
        return max((abs(end.offset) for end in self.range), default=0.0)

    def by(self, fit: Alternative) -> Estimate:
        """The estimate as this other `fit` has it, with the statistical error alone."""
        return replace(
            self,
            value=self.value + fit.offset,
            error=fit.error,
            dof=fit.dof,
            shift=self.shift + fit.offset,
            # No run of ours can reduce the error of another program's result.
            systematic=fit.error if self.given else 0.0,
            range=(),
            both_orders=None,
        )

    def nearest(self, target: float) -> Estimate:
        """The estimate moved within its `range` as near to `target` as it goes, with a statistical error alone.

        That error is from the end of the range on the target's side. An estimate with no range stays as it is.
        """
        if not self.range:
            return self
        low, high = self.range
        offset = min(max(target - self.value, low.offset), high.offset)
        end = low if offset < 0 else high
        return self.by(end._replace(offset=offset))

    def flagged(self, status: Status, note: str, shortfall: float = math.inf) -> Estimate:
        """A copy with the fault of this `status`, `note` and `shortfall`, unless it already has a fault."""
        return replace(self, status=status, note=note, shortfall=shortfall) if self.is_ok else self

    def overruled_by(self, fault: Estimate) -> Estimate:
        """A copy with the `fault` of the whole run, if that is one, in place of any fault that it had."""
        return self if fault.is_ok else replace(self, status=fault.status, note=fault.note, shortfall=fault.shortfall)

    def noted(self, note: str) -> Estimate:
        """A copy with this `note` added, as a remark that is no fault."""
        return self if note == self.note else replace(self, note="; ".join(filter(None, (self.note, note))))

    def resting_on(self, part: Estimate, name: str) -> Estimate:
        """A copy with any fault of a `part` that it is made of, unless it has one. The note starts with `name`."""
        return self if part.is_ok else self.flagged(part.status, f"{name}, {part.note}", part.shortfall)


def estimate(chains: Iterable[np.ndarray], constant_is_exact: bool = False) -> Estimate:
    """The mean of all samples of one time series.

    Args:
        chains: The samples of each chain. They may differ in length.
        constant_is_exact: Whether a series that never changes is exact. Otherwise it is `frozen`.
    """
    batch = [np.asarray(chain)[None] for chain in chains]
    return estimate_all(batch or [np.zeros((1, 0))], constant_is_exact)[0]


def estimate_all(
    chains: Batch, constant_is_exact: bool | Sequence[bool] = False, checked: bool = True
) -> list[Estimate]:
    """`estimate` for many time series at once, which is quicker.

    Args:
        chains: An array for each chain, shaped (series, samples).
        constant_is_exact: As for `estimate`, for all series or for each.
        checked: Whether to check the chains. If not, R-hat and most faults are left out.
    """
    samples = np.hstack(chains, dtype=np.float64)
    degenerate = partial(_degenerate, max(chain.shape[1] for chain in chains))
    # Series that are not finite, constant or very short get their results at once, and the others in batches.
    results: list[Any] = list(map(degenerate, samples, np.broadcast_to(constant_is_exact, len(samples))))
    for rows in in_batches([row for row, result in enumerate(results) if not result], samples.shape[1]):
        batch = [np.ascontiguousarray(chain[rows], float) for chain in chains if chain.size]
        for row, result in zip(rows, _regular(batch, checked), strict=True):
            results[row] = result
    return results


def in_batches(series: list, samples: int) -> list[list]:
    """Split a list of `series`, each of this many `samples`, into groups of about BATCH_SAMPLES samples."""
    size = max(1, BATCH_SAMPLES // max(1, samples))
    return [series[first : first + size] for first in range(0, len(series), size)]


def _degenerate(longest_chain: int, samples: np.ndarray, constant_is_exact: bool) -> Estimate | None:
    """The estimate from samples that are not finite, constant or very few. It is None for any others."""
    if invalid := np.count_nonzero(~np.isfinite(samples)):
        return Estimate(math.nan, math.nan).flagged(
            Status.INVALID, f"{invalid} of {samples.size} samples are not finite"
        )
    never_changed = samples.size and is_constant(samples)
    if longest_chain >= SHORTEST_CHAIN and not never_changed:
        return None
    mean = float(samples.mean()) if samples.size else math.nan
    if never_changed and constant_is_exact:
        return Estimate(mean, 0.0)
    if longest_chain < SHORTEST_CHAIN:
        error = float(samples.std(ddof=1)) if samples.size > 1 else math.nan
        # So few samples give no tau_int. The error is then their whole spread, and two samples count as one.
        return _short(Estimate(mean, error, dof=1), samples.size, 2 * FEWEST_INDEPENDENT)
    return Estimate(mean, 0.0).flagged(Status.FROZEN, "the series never changed")


def _regular(chains: Batch, checked: bool) -> list[Estimate]:
    """The estimates of series that are finite, that vary, and that have a chain of at least SHORTEST_CHAIN samples."""
    samples = np.hstack(chains)
    total = samples.shape[1]
    means = samples.mean(axis=1, keepdims=True)
    variance, tau_int, dof = autocorrelation.spread([chain - means for chain in chains])

    # If the chains' means scatter more than that variance allows, their scatter takes its place.
    long_chains = [chain for chain in chains if chain.shape[1] >= SHORTEST_CHAIN]
    scatter, p_of_scatter = autocorrelation.scatter_of_chains(long_chains)
    widened = (p_of_scatter < WIDENING) & (scatter > variance)
    tau_int[widened] *= (scatter / variance)[widened]
    variance[widened] = scatter[widened]
    dof[widened] = len(long_chains) - 1

    # With heavy tails, a few samples hold large shares of the variance, so it is known less well than a Gaussian's.
    # For n Gaussian samples Σ share² is 3/n, so 3/Σ share² is the number of Gaussian samples that would do as well.
    squares = (samples - means) ** 2
    shares = squares / squares.sum(axis=1, keepdims=True)
    dof = np.minimum(dof, np.maximum(1, 3 / (shares**2).sum(axis=1)))
    r_hat = autocorrelation.r_hat(long_chains) if checked else math.nan * dof
    results = [Estimate(*row) for row in np.column_stack([means, np.sqrt(variance), tau_int, r_hat, dof]).tolist()]
    if not checked:
        return results

    frozen: Any = sum(map(is_constant, long_chains))
    drifting = (p_value_if_settled(long_chains) < FALSE_ALARM) | autocorrelation.trends(long_chains, FEWEST_INDEPENDENT)
    spiky = shares.max(axis=1) > LARGEST_SPIKE
    # The variance is capped if it lies on its floor, to within rounding.
    capped = variance <= (1 + 1e-9) * autocorrelation.least_variance(squares.mean(axis=1) / total, total)
    by_series = zip(*long_chains, strict=True)
    return list(map(partial(_with_status, total), results, by_series, p_of_scatter, frozen, drifting, spiky, capped))


def _with_status(
    total: int,
    result: Estimate,
    chains: Sequence[np.ndarray],
    p_of_scatter: float,
    frozen: int,
    drifting: bool,
    spiky: bool,
    capped: bool,
) -> Estimate:
    """One series' estimate with the first fault that applies.

    `total` is the number of its samples, and `frozen` the number of its chains that never changed. `p_of_scatter` is
    the p-value of the scatter of the chains' means.
    """
    # One independent sample takes 2 tau_int samples, and never fewer than one.
    needed = FEWEST_INDEPENDENT * max(1, 2 * result.tau_int)
    # With few chains, the run must also grow until its longest chain is LENGTH_IN_TAU times tau_int long.
    if len(chains) < MANY_CHAINS:
        needed = max(needed, LENGTH_IN_TAU * result.tau_int * total / max(map(len, chains)))
    # Chains that have not mixed or settled show only a lower limit of tau_int.
    shortfall = max(SEVERAL_TIMES, needed / total)

    if frozen:
        return result.flagged(Status.FROZEN, f"{frozen} of {len(chains)} chains never changed")
    if p_of_scatter < (CONFIRMING if result.r_hat > LARGEST_R_HAT else FALSE_ALARM):
        if _never_meet(chains):
            return result.flagged(
                Status.UNMIXED, "the chains have settled at different values, and none moves between them"
            )
        return result.flagged(Status.UNMIXED, f"the chains disagree (R-hat {result.r_hat:.2f})", shortfall)
    if drifting:
        return result.flagged(Status.DRIFTING, "the chains are still drifting", shortfall)
    if total < needed:
        return _short(result, total, needed)
    if spiky:
        return result.flagged(Status.SPIKY, "one sample holds most of the variance", SEVERAL_TIMES)
    return replace(result, note=ANTICORRELATED, is_capped=True) if capped else result


def _short(result: Estimate, samples: int, needed: float) -> Estimate:
    note = f"{samples} samples are too few; at least {math.ceil(needed)} are needed"
    return result.flagged(Status.SHORT, note, needed / max(samples, 1))


def _never_meet(chains: Sequence[np.ndarray]) -> bool:
    """Whether two steady chains lie far apart, and no chain ever goes from one to the other and back.

    Nothing then shows that a longer run would bring them together.
    """
    # A chain is steady if it is long enough to tell, and its first third does not differ clearly from the rest.
    steady = [
        chain for chain in chains if len(chain) >= FEWEST_INDEPENDENT and p_value_if_settled([chain[None]]) > 1e-4
    ]
    if len(steady) < 2:
        return False
    low = min(steady, key=np.mean)
    high = max(steady, key=np.mean)
    middle = (low.mean() + high.mean()) / 2
    # A sample counts for one side if it is nearer to that side's mean than to the middle.
    sides = [np.sign(chain - middle)[np.abs(chain - middle) > (middle - low.mean()) / 2] for chain in chains]
    # Going across and back is two changes of side.
    return low.max() <= middle <= high.min() and all(np.count_nonzero(np.diff(side)) < 2 for side in sides)
