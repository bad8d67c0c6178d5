"""Means with a weight, ⟨O⟩ = ⟨wO⟩/⟨w⟩, and whether their errors can be trusted.

`reference.weighted` says how a history holds its weights. `unweighted` turns such a history into a plain one, whose
ordinary means are those ratios. The other functions here take that plain history.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from comparison.analysis.history import History
from comparison.analysis.statistics.gamma import SEVERAL_TIMES, Estimate, estimate
from comparison.analysis.statistics.linear import ratio_series
from reference.notation import with_error
from reference.observables import IMAGINARY, Key
from reference.sampling import WALKERS
from reference.statuses import Status
from reference.weighted import LOG_WEIGHT, MODULUS, OF_THE_WEIGHT, PHASE, imaginary

# A ratio's denominator must be this many errors from zero. Below that, it is too far from linear for its error to hold.
DENOMINATOR_SIGNAL = 10
# Weights whose tail falls as w^(-1/k) give no useful error past this k (Vehtari et al., arXiv:1507.02646).
HEAVIEST_TAIL = 0.7
# An estimate with no value, which stands for a whole run that has no fault. `SOUND.flagged(...)` stands for one that
# has, and `Estimate.overruled_by` passes that fault on to the run's values.
SOUND = Estimate(math.nan, math.nan)


def unweighted(warm: History, is_complex: bool = False) -> History:
    """The history `warm` with each measurement O replaced by the `ratio_series` of ⟨wO⟩/⟨w⟩, if it has weights.

    `phase` becomes such a series for the average phase |⟨w⟩|/⟨|w|⟩, and `modulus` becomes |w|/⟨|w|⟩.
    If the point `is_complex`, every imaginary part that was measured is kept, however small.
    """
    if MODULUS not in warm.data:
        return warm
    data = dict(warm.data)
    # Weights may come with a logarithm, whose largest value is taken out so that nothing overflows.
    logarithms = data.pop(LOG_WEIGHT, 0)
    scale = np.exp(logarithms - np.max(logarithms))

    def times_weight(name: str) -> np.ndarray:
        """The complex wO. The transposes let O have further axes."""
        return ((data[name] + 1j * data.get(imaginary(name), 0)).T * scale.T).T

    # The stored PHASE is w·O for O = 1, so this is the complex weight w itself.
    weight = times_weight(PHASE)
    plain = {WALKERS: data.pop(WALKERS)} if WALKERS in data else {}
    for name in data:
        is_imaginary = Key.parse(name).is_imaginary
        # An imaginary part is taken with its real part, if it has one.
        if name in OF_THE_WEIGHT or (is_imaginary and name.replace(IMAGINARY, "") in data):
            continue
        series = ratio_series(times_weight(name), weight)
        plain[name] = series.real
        # An imaginary part of mere rounding has no meaningful error.
        is_noticeable = np.abs(series.imag).max() > 1e-10 * np.abs(series.real).max()
        if not is_imaginary and (is_noticeable or (is_complex and imaginary(name) in data)):
            plain[imaginary(name)] = series.imag
    modulus = data[MODULUS] * scale
    # The part of w along the direction of ⟨w⟩ has the mean |⟨w⟩|.
    along_mean = (weight * np.exp(-1j * np.angle(weight.mean()))).real
    return replace(warm, data=plain | {PHASE: ratio_series(along_mean, modulus), MODULUS: modulus / modulus.mean()})


def phase_columns(plain: History) -> dict[str, float]:
    """The average phase for results.csv, if the `plain` history had weights."""
    if MODULUS not in plain.data:
        return {}
    phase = _average_phase(plain)
    return {"average_phase": phase.value, "average_phase_error": phase.error}


def has_complex_weights(plain: History) -> bool:
    """Whether the `plain` history had weights that differ in phase or sign, so that their average phase is below 1."""
    # The 1e-9 allows for rounding, and the `not` makes a phase of NaN count too.
    return MODULUS in plain.data and not plain[PHASE].mean() > 1 - 1e-9


def fault_of_weights(plain: History) -> Estimate:
    """SOUND, with a fault if the weights of the `plain` history allow no error."""
    if MODULUS not in plain.data:
        return SOUND
    if not np.isfinite(plain[MODULUS] + plain[PHASE]).all():
        return SOUND.flagged(Status.INVALID, "some weights are not finite, or all are zero")
    # This is the relative error of ⟨|w|⟩. Each chain's own mean is subtracted first, since a file may normalise the
    # weights of each chain differently.
    error = estimate([chain - chain.mean() for chain in plain.split(plain[MODULUS])], constant_is_exact=True).error
    # An error falls as 1/√samples, so this many times as many samples would put ⟨|w|⟩ far enough from zero.
    shortfall = (DENOMINATOR_SIGNAL * error) ** 2
    if shortfall > 1:
        note = f"the weights leave only {int(error**-2)} independent samples, and {DENOMINATOR_SIGNAL**2} are needed"
        return SOUND.flagged(Status.SHORT, note, max(SEVERAL_TIMES, shortfall))
    fault = lost_phase(_average_phase(plain))
    if _tail_index(plain[MODULUS]) > HEAVIEST_TAIL:
        note = "the weights have a heavy tail, which the run may not have seen"
        return fault.flagged(Status.SPIKY, note, SEVERAL_TIMES)
    return fault


def lost_phase(phase: Estimate) -> Estimate:
    """SOUND, with a fault unless the average `phase` stands clear of its noise."""
    if phase.value > DENOMINATOR_SIGNAL * phase.error:
        return SOUND
    # Then its error is the scatter of chains that stay apart, which more samples would not reduce.
    if phase.status == Status.UNMIXED:
        return SOUND.resting_on(phase, "in the average phase")
    # A phase that cannot be told from zero may be exponentially small, so no number of samples is promised.
    shortfall = (DENOMINATOR_SIGNAL * phase.error / phase.value) ** 2 if phase.value > 3 * phase.error else math.inf
    note = f"the average phase, {with_error(phase.value, phase.error)}, is lost in the noise"
    return SOUND.flagged(Status.SIGN_PROBLEM, note, shortfall)


def _average_phase(plain: History) -> Estimate:
    return estimate(plain.split(plain[PHASE]), constant_is_exact=True)


def _tail_index(moduli: np.ndarray) -> float:
    """Hill's estimate of the k of HEAVIEST_TAIL. Like Vehtari et al., it takes the min(n/5, 3√n) largest of n."""
    ranked = np.sort(moduli[moduli > 0])
    # The tail begins one weight lower, with the threshold that the others are measured from.
    tail = ranked[-1 - int(min(len(ranked) / 5, 3 * math.sqrt(len(ranked)))) :]
    return np.log(tail / tail[0]).mean()
