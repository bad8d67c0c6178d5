"""The error of a mean over several Markov chains, by the Gamma method (Wolff, hep-lat/0306017).

Fluctuations are taken about the mean of all chains, so chains that disagree widen the error.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, special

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
# Below the first chance, the scatter of the chains' means replaces a smaller error, which costs little if it was luck.
# The second confirms a large R-hat, which by itself is common in short chains.
WIDENING, CONFIRMING = 0.01, 1e-3
# One sample that holds more of the variance than this shows that the tail is not sampled.
LARGEST_SPIKE = 0.5
# The shortfall where a run shows that it is too short, but not by how much.
SEVERAL_TIMES = 4
ANTICORRELATED = "the samples are anticorrelated, so tau_int is capped from below and the error may be too large"


@dataclass(frozen=True)
class Estimate:
    """`status` is `ok` where the error can be trusted; otherwise `note` says why not.

    `dof` is the number of degrees of freedom of the error, which is itself an estimate. `shift` is how far
    an extrapolation moved the value, and `systematic` is the part of the error that more samples would not reduce.
    `shortfall` is about how many times as many samples would mend the fault; infinite if nothing shows that any would.
    `given` marks a result that was made elsewhere, and `rounding` is how far printing it may have moved it.
    """

    value: float
    error: float
    tau_int: float = math.nan
    r_hat: float = math.nan
    dof: float = math.inf
    status: str = "ok"
    note: str = ""
    shift: float = 0.0
    systematic: float = 0.0
    shortfall: float = math.inf
    given: bool = False
    rounding: float = 0.0

    def flagged(self, status: str, note: str, shortfall: float = math.inf) -> Estimate:
        """With this fault, unless it already has one."""
        return replace(self, status=status, note=note, shortfall=shortfall) if self.status == "ok" else self

    def overruled_by(self, fault: Estimate) -> Estimate:
        """With the fault of the whole run, if there is one, in place of any of its own."""
        return (
            self
            if fault.status == "ok"
            else replace(self, status=fault.status, note=fault.note, shortfall=fault.shortfall)
        )

    def noted(self, note: str) -> Estimate:
        """With a remark that is no fault."""
        return replace(self, note="; ".join(filter(None, (self.note, note))))

    def resting_on(self, part: Estimate, name: str) -> Estimate:
        """With the fault of something that it is made of, unless it has one of its own."""
        return self if part.status == "ok" else self.flagged(part.status, f"{name}, {part.note}", part.shortfall)


def estimate(chains: Sequence[np.ndarray], constant_is_exact: bool = False) -> Estimate:
    """The mean of all samples. Chains may differ in length."""
    chains = [np.asarray(chain, float) for chain in chains if len(chain)]
    samples = np.concatenate(chains) if chains else np.zeros(0)
    if invalid := np.count_nonzero(~np.isfinite(samples)):
        return Estimate(
            math.nan, math.nan, status="invalid", note=f"{invalid} of {samples.size} samples are not finite"
        )
    mean = float(samples.mean()) if chains else math.nan
    if chains and constant_is_exact and _is_constant(samples):
        return Estimate(mean, 0.0)
    if max(map(len, chains), default=0) < SHORTEST_CHAIN:
        error = float(samples.std(ddof=1)) if samples.size > 1 else math.nan
        return _short(Estimate(mean, error, dof=1), samples.size, 2 * FEWEST_INDEPENDENT)
    if _is_constant(samples):
        return Estimate(mean, 0.0, status="frozen", note="the series never changed")

    variance, tau_int, dof = _variance_of_mean([chain - mean for chain in chains])
    long_chains = [chain for chain in chains if len(chain) >= SHORTEST_CHAIN]
    scatter, excess = _scatter_of_chains(long_chains)
    if excess < WIDENING and scatter > variance:
        variance, tau_int, dof = scatter, tau_int * scatter / variance, len(long_chains) - 1
    result = Estimate(mean, math.sqrt(variance), tau_int, _r_hat(long_chains), dof)
    result = _checked(result, long_chains, samples, excess)
    capped = variance <= (1 + 1e-9) * _least_variance(float(samples.var()) / samples.size, samples.size)
    return result.noted(ANTICORRELATED) if capped and result.status == "ok" else result


def chance_if_settled(chains: Sequence[np.ndarray]) -> float:
    """The chance that the first third of the chains differs from the rest as much as it does."""
    parts = [[chain[: len(chain) // 3] for chain in chains], [chain[len(chain) // 3 :] for chain in chains]]
    if not all(map(len, parts[0])):
        return 1.0
    (early, _, dof), (late, _, _) = (_variance_of_mean([chain - chain.mean() for chain in part]) for part in parts)
    gap = np.concatenate(parts[0]).mean() - np.concatenate(parts[1]).mean()
    return float(2 * special.stdtr(dof, -abs(gap) / math.sqrt(early + late))) if early + late else 1.0


def _checked(result: Estimate, chains: list[np.ndarray], samples: np.ndarray, excess: float) -> Estimate:
    if frozen := sum(_is_constant(chain) for chain in chains):
        result = result.flagged("frozen", f"{frozen} of {len(chains)} chains never changed")
    needed = 2 * result.tau_int * FEWEST_INDEPENDENT
    if len(chains) < MANY_CHAINS:
        needed = max(needed, LENGTH_IN_TAU * result.tau_int * samples.size / max(map(len, chains)))
    # Chains that have not mixed or settled show only a lower limit of tau_int.
    shortfall = max(SEVERAL_TIMES, needed / samples.size)
    apart = result.r_hat > LARGEST_R_HAT
    if apart and excess < CONFIRMING or excess < FALSE_ALARM:
        if _never_meet(chains):
            result = result.flagged("unmixed", "the chains are steady, but in places that they never leave")
        result = result.flagged("unmixed", f"the chains disagree (R-hat {result.r_hat:.2f})", shortfall)
    if chance_if_settled(chains) < FALSE_ALARM or _trends(chains):
        result = result.flagged("drifting", "the chains are still drifting", shortfall)
    if samples.size < max(needed, FEWEST_INDEPENDENT):
        result = _short(result, samples.size, max(needed, FEWEST_INDEPENDENT))
    squares = (samples - result.value) ** 2
    if squares.max() > LARGEST_SPIKE * squares.sum():
        result = result.flagged("spiky", "one sample holds most of the variance", SEVERAL_TIMES)
    # With heavy tails the variance is known less well than a Gaussian's.
    return replace(result, dof=min(result.dof, max(1, 3 * squares.sum() ** 2 / (squares**2).sum())))


def _short(result: Estimate, samples: int, needed: float) -> Estimate:
    note = f"{samples} samples are too few; at least {math.ceil(needed)} are needed"
    return result.flagged("short", note, needed / max(samples, 1))


def _never_meet(chains: list[np.ndarray]) -> bool:
    """Whether two steady chains lie far apart, and no chain ever goes from one to the other and back."""
    steady = [chain for chain in chains if len(chain) >= FEWEST_INDEPENDENT and chance_if_settled([chain]) > 1e-4]
    if len(steady) < 2:
        return False
    low, high = min(steady, key=np.mean), max(steady, key=np.mean)
    middle, gap = (low.mean() + high.mean()) / 2, high.mean() - low.mean()
    if low.max() > middle or high.min() < middle:
        return False
    sides = [np.sign(chain - middle)[np.abs(chain - middle) > gap / 4] for chain in chains]
    return all(np.count_nonzero(np.diff(side)) < 2 for side in sides)


def _is_constant(series: np.ndarray) -> bool:
    return bool(np.ptp(series) <= 1e-12 * np.abs(series).max())


def _trends(chains: list[np.ndarray]) -> bool:
    """Whether the average chain is a straight line with quick, smaller fluctuations about it."""
    time = np.arange(min(map(len, chains)))
    average = np.mean([chain[time * len(chain) // len(time)] for chain in chains], axis=0)
    residual = average - np.polyval(np.polyfit(time, average, 1), time)
    independent = len(time) / max(1, 2 * _variance_of_mean([residual])[1])
    return bool(residual.var() < average.var() / 2) and independent > FEWEST_INDEPENDENT


def _variance_of_mean(fluctuations: list[np.ndarray]) -> tuple[float, float, float]:
    """The variance of the mean, tau_int, and the degrees of freedom."""
    lengths = np.array([len(chain) for chain in fluctuations])
    total, longest = lengths.sum(), lengths.max()
    padded = np.zeros((len(lengths), longest))
    for row, chain in zip(padded, fluctuations, strict=True):
        row[: len(chain)] = chain
    size = fft.next_fast_len(2 * longest, real=True)
    # Sums of products at each lag, not divided by their number: that keeps short chains' errors right.
    products = fft.irfft((np.abs(fft.rfft(padded, size)) ** 2).sum(axis=0), size)[:longest]
    if not products[0] > 0:
        return 0.0, 0.5, float(total)
    window = _window(products / products[0], total)
    if len(lengths) == 1:
        window = min(window, longest // 4)
    reach = np.minimum(window, lengths - 1)
    # The share of all pairs of samples inside the window, which the estimated mean removes (Wolff, eq. 49).
    share = float((lengths * (2 * reach + 1) - reach * (reach + 1)).sum() / total**2)
    variance = (2 * products[: window + 1].sum() - products[0]) / total**2 / (1 - share)
    naive = products[0] / total**2
    variance = max(variance, _least_variance(naive, total))
    return float(variance), float(variance / (naive + variance / total) / 2), max(1.0, 1 / share - 1)


def _least_variance(naive: float, total: int) -> float:
    """Strong anticorrelation would leave nothing. The floor is that of Vehtari et al., arXiv:1903.08008."""
    return naive / math.log10(max(total, 10))


def _window(rho: np.ndarray, total: int) -> int:
    """Wolff's window (eq. 52, S = 2), or Geyer's if a weak slow mode keeps the correlation positive longer."""
    lags = np.arange(1, len(rho))
    tau_int = np.maximum(0.5 + np.cumsum(rho[1:]), 0.5 + 1e-9)
    tau = 2 / np.log((2 * tau_int + 1) / (2 * tau_int - 1))
    closed = np.exp(-lags / tau) < tau / np.sqrt(lags * total)
    wolff = lags[closed][0] if closed.any() else len(rho) - 1
    negative = np.flatnonzero(rho[:-1:2] + rho[1::2] <= 0)
    return int(max(wolff, 2 * negative[0] - 1 if negative.size else len(rho) - 1))


def _scatter_of_chains(chains: list[np.ndarray]) -> tuple[float, float]:
    """The variance of the mean from the chains' means alone, and the chance of so large a scatter."""
    if len(chains) < 2:
        return 0.0, 1.0
    means, lengths = np.array([chain.mean() for chain in chains]), np.array([len(chain) for chain in chains])
    weights = lengths / lengths.sum()
    scatter = float(weights @ (means - weights @ means) ** 2 / (len(chains) - 1))
    within, _, dof = _variance_of_mean([chain - mean for chain, mean in zip(chains, means, strict=True)])
    # Each chain's own mean takes its share of the variance, not just the common one.
    removed = min(0.9, len(chains) / (dof + 1))
    expected = within * (1 - 1 / (dof + 1)) / (1 - removed)
    chance = special.fdtrc(len(chains) - 1, max(1, dof + 1 - len(chains)), scatter / expected) if expected else 0
    return scatter, float(chance)


def _r_hat(chains: list[np.ndarray]) -> float:
    """Split R-hat (Gelman et al., Bayesian Data Analysis, 3rd ed., section 11.4)."""
    halves = [half for chain in chains for half in np.array_split(chain, 2)]
    lengths = np.array([len(half) for half in halves])
    means = np.array([half.mean() for half in halves])
    within = np.average([half.var(ddof=1) for half in halves], weights=lengths)
    between = np.average((means - np.average(means, weights=lengths)) ** 2, weights=lengths)
    between *= len(halves) / (len(halves) - 1)
    return math.sqrt(1 - 1 / lengths.mean() + between / within) if within else math.inf
