"""The limit of zero strength α of dynamical stabilisation.

Stabilisation adds a force of the strength α that pulls towards SU(3). A strong force leaves the phase-quenched theory,
so the bias levels off. Hansen and Sexty (arXiv:2405.20709) therefore fit a sigmoid:

    O(α) = a + b / (1 + (α₀/α)^γ).

Far below its middle α₀ that is a power law, which is all that fewer than five strengths can fix. Both are linear in a
and b, so we try γ and α₀ on a grid, and take the error of a from its profile likelihood. That is far from a parabola,
and verdicts rest on its tails. So the error is the widest of the intervals at 1 to 4σ, each divided by its number of σ.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy import special

from comparison.analysis.statistics.gamma import Estimate
from comparison.analysis.statistics.lines import BAD_FIT, Measured
from reference.statuses import Status

# The limits on γ. Stabilisation is a wall at a distance of α^(-1/7) from SU(3). The bias is linear in α if the wall is
# never reached, and goes as the lower of these powers if it follows the wall's distance.
POWERS = (1 / 7, 1)
# A sigmoid has four parameters, and one more strength tests it.
FEWEST_FOR_SIGMOID = 5
# With ln α₀ this far above the strongest ln α, even the flattest sigmoid is a power law to a percent.
FAR_ABOVE = 32
# The grid has GRID values of each parameter, and closes in ZOOMS times on the fits within MOST_SIGMAS of the best.
GRID = 25
ZOOMS = 4
MOST_SIGMAS = 4


def at_zero_strength(by_strength: Mapping[float, Estimate]) -> Estimate:
    """The limit of the estimates `by_strength`, with any fault of theirs. A single strength is taken as it is."""
    strengths = Measured(by_strength)
    weakest = strengths.with_worst_fault(strengths.parts[0], "strength")
    if not strengths.can_be_fitted:
        return weakest
    if len(by_strength) < FEWEST_FOR_SIGMOID:
        kind = "power"
        # A power law has three parameters, so four strengths leave one degree of freedom. Fewer are given one too.
        dof = 1
        shapes = strengths.powers(np.linspace(*POWERS, GRID))
    else:
        kind = "sigmoid"
        dof = len(by_strength) - 4
        shapes = _likely_sigmoids(strengths)
    limits, _, shares, chi_squared = strengths.fit(shapes)
    # Every power fits two strengths exactly, so χ² cannot choose. Then the last one is taken, which is the linear one.
    best = limits[-1 if len(by_strength) == 2 else chi_squared.argmin()]
    least = chi_squared.min()

    # At nσ, χ² may be n² above its least value. A shape whose own χ² leaves some of that `spare` can move its limit by
    # √spare errors. `reach` is how far from the best limit that takes it, for each n and each shape.
    sigmas = np.arange(1, MOST_SIGMAS + 1)[:, None]
    spare = least + sigmas**2 - chi_squared
    reach = np.abs(limits - best) + np.linalg.norm(shares * strengths.errors, axis=1) * np.sqrt(np.abs(spare))
    result = replace(
        weakest,
        value=best,
        error=(reach / sigmas)[spare >= 0].max(),
        # Each strength's value was itself extrapolated to zero step, so the two shifts add.
        shift=abs(weakest.shift) + abs(best - weakest.value),
        # The range of the step's order is already in each strength's error, so this one replaces it.
        range=tuple(strengths.alternative(shares[end], best) for end in (limits.argmin(), limits.argmax())),
        both_orders=None,
    )
    if special.chdtrc(dof, least) < BAD_FIT:
        return result.flagged(Status.STEP_FIT, f"the values follow no {kind} of the strength (chi² = {least:.0f})")
    return result


def _likely_sigmoids(strengths: Measured) -> np.ndarray:
    """The sigmoids that fit nearly as well as the best one, at each strength."""
    logarithms = np.log(strengths.x)
    # The bounds on γ and on ln α₀. Unless two strengths lie at or below α₀, the values say nothing of the limit.
    low, high = np.transpose([POWERS, (logarithms[1], logarithms[-1] + FAR_ABOVE)])
    for _ in range(ZOOMS):
        axes, spacing = np.linspace(low, high, GRID, retstep=True)
        grid = np.reshape(np.meshgrid(*axes.T), (2, -1)).T
        # The two columns of the grid are γ and ln α₀. Each sigmoid is scaled to be 1 at the largest strength.
        shapes = special.expit(grid[:, :1] * (logarithms - grid[:, 1:]))
        shapes /= shapes[:, -1:]
        chi_squared = strengths.fit(shapes).chi_squared
        # If the grid is still too coarse, the true minimum lies beside the best few, so GRID of them always stay.
        is_likely = chi_squared <= max(chi_squared.min() + MOST_SIGMAS**2, np.sort(chi_squared)[GRID])
        low = np.maximum(low, grid[is_likely].min(axis=0) - spacing)
        high = np.minimum(high, grid[is_likely].max(axis=0) + spacing)
    return shapes[is_likely]
