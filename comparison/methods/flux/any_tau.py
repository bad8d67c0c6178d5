"""A run that roamed a range of N, the number of units of flux, reweighted to any τ near its own.

The method is that of Ferrenberg and Swendsen, Phys. Rev. Lett. 61, 2635. Couplings are given by their offset ln(τ/τ₀)
from the run's first. At an offset x a configuration weighs exp(xN) more, so the distribution of N, and the mean of any
function of N, follow exactly from the values of N that were kept.

The other measurements were summed during the run, with the weights exp(x_t N) of its own couplings, in each phase.
Within a phase, a mixture of those few exponentials comes very close to exp(xN). The same mixture of the measurements
then gives any observable at x, whichever estimator made it. How close it comes is known, and limits the range of x.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import softmax

from comparison.analysis.history import History
from comparison.analysis.statistics.gamma import Estimate, estimate
from comparison.analysis.statistics.linear import Linear
from comparison.methods.flux import weighted
from flux.mean_field import margin
from reference import Point
from reference.observables import MOMENTS
from reference.sampling import DRAWN

# Take the share TAIL of the sampled values of N at either end. The distribution at an offset counts as known while each
# of those tails carries under LARGEST_TAIL of its weight. For one Gaussian, that allows a shift by about its width.
TAIL = 0.001
LARGEST_TAIL = 0.02
# The mixture's relative misfit, as a root mean square, bounds the bias in units of an observable's spread. It may be
# this share of the statistical error of ⟨N⟩ in the same units.
LARGEST_BIAS = 0.25
# Combinations of the exponentials that are smaller than this are lost in rounding.
SMALLEST_COMBINATION = 1e-7
# `known_offsets` tries this many offsets. On 32³ the transition is still several of their steps wide.
TRIED = 256
# What `weighted.plain` and the checks need besides the moments.
BOOKKEEPING = ("crossings", "stage", "tuning", "by_worm", "replicas")


def estimated(quantity: Linear) -> Estimate:
    """The value, the error and the status of a `quantity`."""
    return estimate(list(quantity.samples()))


class AnyTau:
    """One run, as a function of the offset. `links` has each value of N that it kept, in rising order.

    Args:
        point: It has the first of the couplings.
        taus: All of them.
        warm: The weighted samples, after the weight was frozen. `weighted` explains their keys, such as "split".
    """

    def __init__(self, point: Point, taus: Sequence[float], warm: History) -> None:
        self.point = point
        self._warm = warm
        self._offsets = np.log(np.divide(taus, point.tau))
        # A draw is one kept value of N. `_places` says for each draw which of the `links` it was.
        self.links, firsts, self._places, self._counts = np.unique_all(warm[f"{DRAWN}links"])
        # The weight depends on N alone, so the first draw of each N gives it.
        self._log_shares = np.log(self._counts) + warm[f"{DRAWN}log_weight"].flat[firsts]

    def at(self, offset: float) -> Point:
        """The point at this `offset`."""
        return replace(self.point, tau=self.point.tau * np.exp(offset))

    def distribution(self, offset: float) -> np.ndarray:
        """The share of each of the `links` at this `offset`."""
        return softmax(self._log_shares + offset * self.links)

    def width(self, offset: float) -> float:
        """The standard deviation of N at this `offset`."""
        shares = self.distribution(offset)
        return np.sqrt(shares @ (self.links - shares @ self.links) ** 2)

    def mean(self, offset: float, function: np.ndarray) -> Linear:
        """The mean at this `offset` of a `function` of N, which is given by its value at each of the `links`."""
        shares = self.distribution(offset)
        mean = shares @ function
        # This is each draw's first-order effect on the reweighted mean, from which the error follows.
        by_draw = (shares * (function - mean) / self._counts)[self._places] * self._places.size
        series = replace(self._warm, data={"delta": by_draw.mean(axis=2)})
        return Linear(mean, series.binned(weighted.bin_size(self._warm))["delta"])

    def known_offsets(self) -> np.ndarray:
        """Closely spaced offsets at which the distribution of N is known.

        They end where the search for a second phase did, since no sample can show a phase that was never visited.
        """
        beyond = margin(self.point)
        tried = np.linspace(-beyond, self._offsets[-1] + beyond, TRIED)
        below = np.cumsum(self._counts) / self._places.size
        tails = np.array([below < TAIL, below > 1 - TAIL])
        return tried[[max(tails @ self.distribution(offset)) < LARGEST_TAIL for offset in tried]]

    def gives_moments(self, offset: float) -> bool:
        """Whether the mixture of the run's couplings fits exp(xN) well enough to give the moments at this `offset`."""
        _, misfit = self._mixture(offset)
        return misfit < LARGEST_BIAS * self._precision

    @cached_property
    def _precision(self) -> float:
        """The statistical error of ⟨N⟩ in the middle of the couplings, over the width of N there."""
        middle = self._offsets.mean()
        return estimated(self.mean(middle, self.links)).error / self.width(middle)

    def plain(self, offset: float) -> History:
        """The plain series of the moments at this `offset`."""
        mixture, _ = self._mixture(offset)
        data = {name: self._warm[name] for name in BOOKKEEPING}
        for name in self._warm.data.keys() & {"weight", *(f"weighted_{name}" for name in MOMENTS)}:
            data[name] = (self._warm[name] * mixture).sum(axis=2, keepdims=True)
        return weighted.plain(replace(self._warm, data=data), coupling=0)

    def _mixture(self, offset: float) -> tuple[np.ndarray, float]:
        """The factors of the stored sums, shaped (couplings, phases), and the misfit.

        In each phase, Σ_t factor_t exp((x_t - x) N - scale_t) is fitted to 1, with the distribution at x as the weight.
        """
        roots = np.sqrt(self.distribution(offset))
        # The phase of each N is 0 below the split, and 1 from it on. [0, -1] is the first chain's last round.
        phases = np.digitize(self.links, self._warm["split"][0, -1:])
        logarithms = np.outer(self.links, self._offsets - offset) - self._warm["scales"][0, -1]
        # Each column of the fit is divided by its largest entry, exp(size), to stay within the range of floats. A
        # phase with no weight keeps an infinite size, and so gets the factor 0.
        factors, sizes = np.zeros((len(self._offsets), 2)), np.full((len(self._offsets), 2), np.inf)
        misfit = 0.0
        for phase in set(phases[roots > 0]):
            inside = (phases == phase) & (roots > 0)
            columns = logarithms[inside] + np.log(roots[inside, None])
            sizes[:, phase] = columns.max(axis=0)
            columns = np.exp(columns - sizes[:, phase])
            factors[:, phase] = np.linalg.lstsq(columns, roots[inside], SMALLEST_COMBINATION)[0]
            misfit = math.hypot(misfit, math.dist(columns @ factors[:, phase], roots[inside]))
        # The columns' scaling is undone, apart from a common factor that cancels in every ratio ⟨w X⟩/⟨w⟩.
        return factors * np.exp(sizes.min() - sizes), misfit
