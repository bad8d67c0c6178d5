"""The observables as smooth curves in τ, and their peaks, from one simulation that several couplings share.

An offset x is ln(τ/τ₀), with τ₀ the first of those couplings. N is the number of units of flux, and its width σ is its
standard deviation. A configuration weighs exp(xN), so a step dx moves ⟨N⟩ by σ² dx, which is σ dx widths. So 1/σ is the
step in x over which the distribution of N changes appreciably, and a peak is about that wide.
"""

from __future__ import annotations

import numpy as np

from comparison.analysis.chains import estimate_row
from comparison.analysis.outcome import Estimates, Rows
from comparison.analysis.statistics.linear import Linear
from comparison.methods.flux import weighted
from comparison.methods.flux.any_tau import AnyTau, estimated
from comparison.methods.flux.checks import checked_estimates
from reference.observables import BULK, MOMENTS, Key, from_means
from reference.peaks import Peak
from reference.statuses import Status

# A curve has this many points. They give a smooth line, since they lie closest where the curves change fastest.
CURVE_POINTS = 33
# A curve has a peak if it falls by this many standard errors on both sides.
CLEAR_FALL = 4
# The finite differences at a peak have the step DIFFERENCE/σ, which is about this share of the peak's width.
DIFFERENCE = 0.05
NEWTON_STEPS = 3


def tables(run: AnyTau, known: np.ndarray) -> dict[str, Rows]:
    """The rows of reweighted.csv and transitions.csv for a `run`, within the `known` offsets.

    Those are evenly spaced, from `AnyTau.known_offsets`. The column `first_tau` is τ₀, which names the simulation.
    """
    usable = list(filter(run.gives_moments, known))
    if len(usable) < 2:
        return {}
    # Up to a factor, `length` is ∫ σ dx: how many widths the distribution of N has moved so far. Even steps in it put
    # the points closest together where σ is large, which is at the transition.
    length = np.cumsum(list(map(run.width, usable)))
    offsets = np.interp(np.linspace(length[0], length[-1], CURVE_POINTS), length, usable)
    rows = [
        {"tau": run.at(offset).tau, "first_tau": run.point.tau} | estimate_row(key, result)
        for offset in offsets
        for key, result in _estimates(run, offset).items()
        if key.observable in BULK
    ]
    values = [_values(run, offset) for offset in offsets]
    peaks = [_peak(run, Key(name), offsets, values) for name in run.point.model.peaked]
    return {"reweighted": rows, "transitions": list(filter(None, peaks))}


def _estimates(run: AnyTau, offset: float) -> Estimates:
    """The observables at an offset, with all checks."""
    estimates = checked_estimates(run.at(offset), run.plain(offset))
    if run.gives_moments(offset):
        return estimates
    note = "the sampled couplings lie too far apart"
    return {key: result.flagged(Status.TRUNCATION, note) for key, result in estimates.items()}


def _values(run: AnyTau, offset: float) -> dict[Key, Linear]:
    """The observables at an offset, with their fluctuations, so that differences between offsets get their errors."""
    return from_means(run.at(offset), weighted.for_errors(run.plain(offset)).means(MOMENTS))


def _peak(run: AnyTau, key: Key, offsets: np.ndarray, values: list[dict[Key, Linear]]) -> dict[str, object] | None:
    """The row of transitions.csv, if this observable's curve has a clear peak."""
    curve = [at_offset[key] for at_offset in values]
    top = np.argmax([value.value for value in curve])
    falls = [estimated(curve[top] - curve[end]) for end in (0, -1)]
    if not all(fall.value > CLEAR_FALL * fall.error for fall in falls):
        return None

    # Move to the vertex of the parabola through three close points, until the slope there vanishes.
    offset = offsets[top]
    step = DIFFERENCE / run.width(offset)
    for _ in range(NEWTON_STEPS):
        before, here, after = (_values(run, offset + shift)[key] for shift in (-step, 0, step))
        # This is Newton's step x - f'/f'', with f' = (after - before)/(2 step), and f'' the second difference over
        # step². Only f' keeps its fluctuations, since those of f'' are multiplied by f', which vanishes at the peak.
        vertex = offset - step * (after - before) / (2 * (after - 2 * here + before).value)
        offset = vertex.value
        if not offsets[top - 1] <= offset <= offsets[top + 1]:
            return None

    position, height = estimated(vertex), _estimates(run, offset)[key]
    if not (position.is_ok and height.is_ok):
        return None
    tau = run.at(offset).tau
    # The position's error is in ln τ. The `source` tells this peak from a `parabola` through separate points.
    peak = Peak(tau, tau * position.error, height.value, height.error)
    return peak._asdict() | {"observable": key.observable, "source": "reweighted"}
