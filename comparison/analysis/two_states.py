"""A fit of two states to the sampled correlators at zero momentum, over one range of distances.

The connected correlators of L and L* form the symmetric matrix M(t) = [[C_pp, C_pq], [C_pq, C_qq]]. If two states with
the masses m₁ and m₂ carry it, on a periodic axis of n sites, then

    M(t) = Σ_k v_k v_kᵀ cosh m_k(n/2 - t),    and so    M(t - 1) + M(t + 1) = 2 K M(t),

where K has the eigenvalues cosh m_k. They are both real, or at μ ≠ 0 may be a conjugate pair. Unlike m_k and v_k, the
two sides of the second equation stay smooth where the one case turns into the other, so they are the fit's parameters.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from comparison.analysis.statistics.gamma import Estimate
from reference import Point
from reference.observables import Key, is_forbidden

# Symmetries can tie correlators together exactly, so each gets at least this share of its error as noise of its own.
# One that is constant, to within the share ROUNDING of its value, gets this share of the largest error.
LEAST_NOISE, ROUNDING = 1e-4, 1e-10
# The mass is followed in so many directions of the parameters, out to each of these numbers of errors.
DIRECTIONS, RADII = 200, np.arange(1, 6)


@dataclass(frozen=True)
class Range:
    """The `distances` of one fit at a `point`.

    Its numbers are real vectors, which hold a matrix for each distance, or the two matrices that are its parameters.
    """

    point: Point
    distances: range

    def parts(self) -> list[Key]:
        """The correlators that it fits, in the order of its vectors."""
        keys = [Key(f"connected_{pair}", t) for t in self.distances for pair in pairs_at(self.point)]
        return [part for key in keys for part in (key, key.imag)] if self.point.is_complex else keys

    def first_guess(self, values: np.ndarray) -> np.ndarray:
        """The parameters M(t) and [M(t - 1) + M(t + 1)]/2 at its second distance t, from the correlators' `values`."""
        by_distance = values.reshape(len(self.distances), -1)
        # Past the middle of the axis, the correlators are mirrored.
        beyond = min(2, self.point.lattice.long_extent - 2 * self.distances[0] - 2)
        return np.concatenate([by_distance[1], (by_distance[0] + by_distance[beyond]) / 2])

    def correlators(self, parameters: np.ndarray) -> np.ndarray:
        """The values that these `parameters` predict."""
        middle, around = self._matrices(parameters)
        eigenvalues, vectors = np.linalg.eig(around @ np.linalg.inv(middle))
        masses, t = np.arccosh(eigenvalues), np.array(self.distances)[:, None, None]
        decay = np.exp(-masses * (t - t[1])) + np.exp(-masses * (self.point.lattice.long_extent - t - t[1]))
        matrices = (vectors * decay / decay[1]) @ np.linalg.solve(vectors, middle)
        entries = np.ascontiguousarray(matrices[:, *np.triu_indices(len(middle))]).ravel()
        return entries.view(float) if self.point.is_complex else entries.real

    def lightest(self, parameters: np.ndarray) -> np.ndarray:
        """The mass with the smaller real part, for each row of `parameters`."""
        middle, around = self._matrices(parameters)
        masses = np.sort(np.arccosh(np.linalg.eigvals(np.linalg.solve(middle, around))))[..., 0]
        return masses if self.point.is_complex else masses.real + 1j * abs(masses.imag)

    def _matrices(self, parameters: np.ndarray) -> np.ndarray:
        numbers = parameters.view(complex) if self.point.is_complex else parameters.astype(complex)
        entries = numbers.reshape(*parameters.shape[:-1], 2, -1)
        return np.moveaxis(entries[..., [[0, 1], [1, 2]] if entries.shape[-1] > 1 else [[0]]], -3, 0)


def pairs_at(point: Point) -> list[str]:
    """The entries of M at this `point`. It is one number if L* is L, or if a symmetry forbids the other two."""
    return ["pq"] if point.model.group.has_real_loops or is_forbidden(point, "slab_pp") else ["pp", "pq", "qq"]


def fitted(span: Range, estimates: Sequence[Estimate], bins: np.ndarray) -> tuple[complex, float]:
    """The lighter mass and the statistical error of that complex number, by least squares with all correlations.

    Args:
        span: The distances.
        estimates: Those of its `parts`.
        bins: Independent samples of the same, shaped (samples, parts).
    """
    # This is slow to import, and workers never need it.
    from scipy.optimize import least_squares

    values = np.array([result.value for result in estimates])
    errors, correlations = _errors_and_correlations(estimates, bins)
    whitening = np.linalg.inv(np.linalg.cholesky(correlations)) / errors
    # Correlators may differ by many powers of ten, so the fit moves the parameters in units of their errors.
    guess, units = span.first_guess(values), span.first_guess(errors)
    fit = least_squares(
        lambda move: whitening @ (span.correlators(guess + units * (move - 1)) - values),
        np.ones(len(guess)),
        diff_step=1e-3,
        max_nfev=20,
    )
    best = guess + units * (fit.x - 1)
    # A poor fit widens the errors, and so does the noise of a covariance that was measured on few bins.
    spare = len(values) - len(fit.x)
    widening = math.sqrt(max(1, 2 * fit.cost / max(1, spare))) * (1 + spare / len(bins))
    # Each row is a step of one error, in a direction that is independent of the others.
    _, strengths, axes = np.linalg.svd(fit.jac, full_matrices=False)
    steps = widening * units * axes / strengths[:, None]
    directions = np.random.default_rng(0).normal(size=(DIRECTIONS, len(steps)))
    moves = directions / np.linalg.norm(directions, axis=1, keepdims=True) @ steps
    # The mass is not linear in the parameters where the two meet, or where the heavier is lost in the noise. So the
    # error must be such that no move by r errors changes the mass by more than r of its own.
    mass = span.lightest(best)
    changes = abs(span.lightest(best + RADII[:, None, None] * moves) - mass) / RADII[:, None]
    if_linear = math.sqrt(len(steps) * np.mean(changes[0] ** 2))
    return complex(mass), max(if_linear, changes.max())


def _errors_and_correlations(estimates: Sequence[Estimate], bins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The bins give the correlations. What an error allows for beyond its measured part is taken as independent."""
    values, errors, measured = np.array([(each.value, each.error, each.measured or each.error) for each in estimates]).T
    errors = np.where(errors > ROUNDING * abs(values), errors, LEAST_NOISE * errors.max())
    fluctuations = bins - bins.mean(axis=0)
    scaled = fluctuations * (measured / errors) / np.maximum(np.linalg.norm(fluctuations, axis=0), 1e-300)
    independent = np.maximum(1 - (scaled**2).sum(axis=0), LEAST_NOISE**2)
    return errors, scaled.T @ scaled + np.diag(independent)
