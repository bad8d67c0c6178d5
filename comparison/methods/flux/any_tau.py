"""A run that roamed a range of the number of links N, reweighted to any τ near its own (Ferrenberg and Swendsen,
Phys. Rev. Lett. 61, 2635).

Couplings are given by their offset ln(τ/τ₀) from the run's first. At an offset x a configuration weighs exp(xN)
more, so the distribution of N, and the mean of any function of N, follow exactly from the values of N that were kept.

The other measurements were summed during the run, with the weights exp(x_t N) of its own couplings, in each phase.
Within a phase, a sum of those few exponentials comes very close to exp(xN). The same sum of the measurements then
gives any observable at x, whichever estimator made it. How close it comes is known, and limits the range of x.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from comparison.analysis.history import History
from comparison.analysis.statistics.gamma import estimate
from comparison.analysis.statistics.linear import Linear
from comparison.methods.flux import weighted
from flux.mean_field import margin
from reference import Point
from reference.observables import MOMENTS
from reference.sampling import DRAWN

# The run has seen enough of a distribution while the outermost TAIL of its values of N carry under LARGEST_TAIL of it.
# For one Gaussian, that allows a shift by about its width.
TAIL, LARGEST_TAIL = 0.001, 0.02
# The weights' relative misfit, as a root mean square, bounds the bias in units of an observable's spread. It may be
# this share of the statistical error of ⟨N⟩ in the same units.
LARGEST_BIAS = 0.25
# Combinations of the exponentials that are smaller than this are lost in rounding.
SMALLEST_COMBINATION = 1e-7
# The offsets that `known_offsets` tries. On 32³ the transition is still several of their steps wide.
TRIED = 256
# What `weighted.plain` and the checks need besides the moments.
BOOKKEEPING = ("crossings", "stage", "tuning", "by_worm", "replicas")


class AnyTau:
    """`warm` is the run after its weight was frozen. `links` has each value of N that it kept, in rising order."""

    def __init__(self, point: Point, taus: Sequence[float], warm: History) -> None:
        self.point, self._warm, self._offsets = point, warm, np.log(np.array(taus) / point.tau)
        drawn = warm[f"{DRAWN}links"]
        self.links, places = np.unique(drawn, return_inverse=True)
        self._places = places.reshape(drawn.shape)
        self._undoing = np.zeros(len(self.links))
        self._undoing[self._places] = warm[f"{DRAWN}log_weight"]
        self._counts = np.bincount(places.ravel())

    def at(self, offset: float) -> Point:
        return replace(self.point, tau=self.point.tau * float(np.exp(offset)))

    def distribution(self, offset: float) -> np.ndarray:
        """The share of each of `links`."""
        shares = self._counts * self._weights(offset)
        return shares / shares.sum()

    def moments_of_links(self, offset: float) -> tuple[float, float]:
        """The mean of N and its standard deviation."""
        shares = self.distribution(offset)
        mean = shares @ self.links
        return mean, np.sqrt(shares @ (self.links - mean) ** 2)

    def means(self, offset: float, functions: np.ndarray) -> list[Linear]:
        """Of functions of N, shaped (functions, links)."""
        shares, found = self.distribution(offset), []
        for function in functions:
            mean = shares @ function
            by_links = shares * (function - mean)
            delta = (by_links / self._counts)[self._places].mean(axis=2) * self._places.size
            series = History((), {"delta": delta}, 0)
            found.append(Linear(mean, series.binned(weighted.bin_size(self._warm))["delta"]))
        return found

    def plain(self, offset: float) -> History:
        """As `weighted.plain`, with the moments alone."""
        mixture = self._mixture(offset)[0]
        data = {name: self._warm[name] for name in BOOKKEEPING}
        for name in filter(self._warm.data.__contains__, ["weight", *(f"weighted_{name}" for name in MOMENTS)]):
            data[name] = np.einsum("cstp,tp->csp", self._warm[name], mixture)[:, :, None]
        return weighted.plain(replace(self._warm, data=data), 0)

    def known_offsets(self) -> np.ndarray:
        """Closely spaced offsets at which the distribution of N is known.

        They end where the search for a second phase did, since no sample can show a phase that was never visited.
        """
        beyond = margin(self.point)
        tried = np.linspace(self._offsets.min() - beyond, self._offsets.max() + beyond, TRIED)
        below = np.cumsum(self._counts) / self._counts.sum()
        tails = np.array([below < TAIL, below > 1 - TAIL])
        return tried[[(tails @ self.distribution(offset)).max() < LARGEST_TAIL for offset in tried]]

    def gives_moments(self, offset: float) -> bool:
        return self._mixture(offset)[1] < LARGEST_BIAS * self._precision

    @cached_property
    def _precision(self) -> float:
        middle = self._offsets.mean()
        (mean,) = self.means(middle, self.links[None])
        return estimate(list(mean.samples())).error / self.moments_of_links(middle)[1]

    def _weights(self, offset: float) -> np.ndarray:
        logarithm = self._undoing + offset * self.links
        return np.exp(logarithm - logarithm.max())

    def _mixture(self, offset: float) -> tuple[np.ndarray, float]:
        """The factors of the stored sums, shaped (couplings, phases), and the misfit."""
        roots, ordered = np.sqrt(self.distribution(offset)), self.links >= self._warm["split"][0, -1]
        logarithms = np.outer(self.links, self._offsets - offset) - self._warm["scales"][0, -1]
        factors, sizes, misfit = np.zeros((len(self._offsets), 2)), np.full((len(self._offsets), 2), np.inf), 0.0
        for phase in (0, 1):
            if (inside := (ordered == phase) & (roots > 0)).any():
                columns = logarithms[inside] + np.log(roots[inside])[:, None]
                sizes[:, phase] = columns.max(axis=0)
                columns = np.exp(columns - sizes[:, phase])
                factors[:, phase] = np.linalg.lstsq(columns, roots[inside], SMALLEST_COMBINATION)[0]
                misfit += np.sum((columns @ factors[:, phase] - roots[inside]) ** 2)
        return factors * np.exp(sizes.min() - sizes), float(np.sqrt(misfit))
