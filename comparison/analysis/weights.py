"""Means with a weight, ⟨O⟩ = ⟨wO⟩/⟨w⟩, and whether their errors can be trusted. `reference.weighted` has the layout."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from comparison.analysis.history import History
from comparison.analysis.statistics.gamma import SEVERAL_TIMES, Estimate, estimate
from comparison.analysis.statistics.linear import ratio_series
from reference.notation import with_error
from reference.observables import IMAGINARY, Key
from reference.statuses import Status
from reference.weighted import LOG_WEIGHT, MODULUS, OF_THE_WEIGHT, PHASE, imaginary

# Below this many errors, a ratio is too far from linear in its denominator for its error to hold.
DENOMINATOR_SIGNAL = 10
# Weights whose tail falls as w^(-1/k) give no useful error past this k (Vehtari et al., arXiv:1507.02646).
HEAVIEST_TAIL = 0.7
SOUND = Estimate(math.nan, math.nan)


def unweighted(warm: History) -> History:
    """With each measurement as the `ratio_series` of ⟨wO⟩/⟨w⟩.

    `phase` becomes such a series for the average phase |⟨w⟩|/⟨|w|⟩, and `modulus` becomes |w|/⟨|w|⟩.
    """
    if MODULUS not in warm.data:
        return warm
    data = dict(warm.data)
    logs = data.pop(LOG_WEIGHT, np.zeros_like(data[MODULUS]))
    scale = np.exp(logs - logs.max())

    def whole(name: str) -> np.ndarray:
        return ((data[name] + 1j * data.get(imaginary(name), 0)).T * scale.T).T

    weight, modulus, plain = whole(PHASE), whole(MODULUS).real, {}
    for name in data.keys() - set(OF_THE_WEIGHT):
        if not Key.parse(name).is_imaginary:
            series = ratio_series(whole(name), weight)
            plain[name] = series.real
            # An imaginary part of mere rounding has no meaningful error.
            if np.abs(series.imag).max() > 1e-10 * np.abs(series.real).max():
                plain[imaginary(name)] = series.imag
        elif name.replace(IMAGINARY, "") not in data:
            plain[name] = ratio_series(whole(name), weight).real
    along = (weight * np.exp(-1j * np.angle(weight.mean()))).real
    ordered = {name: plain[name] for name in [*data, *map(imaginary, data)] if name in plain}
    return replace(warm, data=ordered | {PHASE: ratio_series(along, modulus), MODULUS: modulus / modulus.mean()})


def average_phase(plain: History) -> Estimate:
    """Of what `unweighted` gave. It is 1 if there are no weights."""
    return estimate(plain.split(plain[PHASE]), constant_is_exact=True) if MODULUS in plain.data else Estimate(1.0, 0.0)


def phase_columns(plain: History) -> dict[str, float]:
    phase = average_phase(plain)
    return {"average_phase": phase.value, "average_phase_error": phase.error} if MODULUS in plain.data else {}


def has_sign_problem(plain: History) -> bool:
    return not average_phase(plain).value > 1 - 1e-9


def fault_of_weights(plain: History) -> Estimate:
    """A stand-in whose status says whether the weights of what `unweighted` gave allow an error."""
    if MODULUS not in plain.data:
        return SOUND
    moduli = plain.split(plain[MODULUS])
    if not all(np.isfinite(own).all() for own in (plain[MODULUS], plain[PHASE])):
        return SOUND.flagged(Status.INVALID, "some weights are not finite, or all are zero")
    # About each chain's own mean, since files may differ in their weights' normalisation.
    spread = estimate([own - own.mean() for own in moduli], constant_is_exact=True).error
    if (shortfall := (DENOMINATOR_SIGNAL * spread) ** 2) > 1:
        note = f"the weights leave only {int(spread**-2)} independent samples, and {DENOMINATOR_SIGNAL**2} are needed"
        return SOUND.flagged(Status.SHORT, note, max(SEVERAL_TIMES, shortfall))
    if not (fault := lost_phase(average_phase(plain))).is_ok:
        return fault
    if _tail_index(plain[MODULUS]) > HEAVIEST_TAIL:
        return SOUND.flagged(
            Status.SPIKY, "the weights have a heavy tail, which the run may not have seen", SEVERAL_TIMES
        )
    return SOUND


def lost_phase(phase: Estimate) -> Estimate:
    """A stand-in with the status `sign_problem`, unless the average phase stands clear of the noise."""
    if phase.value > DENOMINATOR_SIGNAL * phase.error:
        return SOUND
    # A phase that cannot be told from zero may be exponentially small.
    shortfall = (DENOMINATOR_SIGNAL * phase.error / phase.value) ** 2 if phase.value > 3 * phase.error else math.inf
    note = f"the average phase, {with_error(phase.value, phase.error)}, is lost in the noise"
    return SOUND.flagged(Status.SIGN_PROBLEM, note, shortfall)


def _tail_index(moduli: np.ndarray) -> float:
    """Hill's estimate of k, from as many of the largest weights as Vehtari et al. take."""
    ranked = np.sort(moduli[moduli > 0])
    tail = ranked[-1 - int(min(len(ranked) / 5, 3 * math.sqrt(len(ranked)))) :]
    return float(np.log(tail / tail[0]).mean())
