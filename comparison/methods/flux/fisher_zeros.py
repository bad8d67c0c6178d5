"""The Fisher zeros: those of the partition function at complex τ. They say where a transition lies and how sharp it is.

With z = ln(τ/τ₀), Z(z) is the mean of exp(zN). Two phases that differ by ΔN links put zeros at Im z = π/ΔN, 3π/ΔN
and so on, as Lee and Yang found in the field (Phys. Rev. 87, 410). A smooth background only multiplies Z, and moves
no zero.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from comparison.analysis.statistics.gamma import estimate
from comparison.analysis.statistics.linear import Linear
from comparison.methods.flux.any_tau import AnyTau

# Where zeros are looked for, in units of one over the width of N. Two sharp phases have theirs at 1.6i and 4.7i.
# In a crossover Z sinks into the noise before 6i.
REAL_PARTS, IMAGINARY_PARTS = np.linspace(-1.5, 1.5, 25), np.linspace(0.5, 6, 56)
# Of the imaginary part, in the same units. Noise has zeros too, but with errors of about a half.
LARGEST_ERROR = 0.15
NEWTON_STEPS = 12


class Zero(NamedTuple):
    real: Linear
    imaginary: Linear


def nearest(run: AnyTau, known: np.ndarray) -> list[Zero]:
    """The two zeros nearest to the real axis, or as many of them as stand out from the noise."""
    centre = max(known, key=lambda offset: run.moments_of_links(offset)[1])
    mean, width = run.moments_of_links(centre)
    if not width:
        return []
    shares, scaled = run.distribution(centre), (run.links - mean) / width
    zeros = []
    for root in sorted(_roots(shares, scaled), key=lambda root: root.imag)[:2]:
        terms = np.exp(root * scaled)
        # To first order, noise in Z moves its zero by that noise over the slope.
        moves = -terms / (shares @ (scaled * terms))
        real, imaginary = run.means(centre, np.array([moves.real, moves.imag]))
        error = estimate(list(imaginary.samples())).error
        if not (error < LARGEST_ERROR and known[0] <= centre + root.real / width <= known[-1]):
            break
        zeros.append(Zero(centre + (real + root.real) / width, (imaginary + root.imag) / width))
    return zeros


def _roots(shares: np.ndarray, scaled: np.ndarray) -> Iterator[complex]:
    """One from each cell of the grid round which the phase of Z winds."""
    values = (shares * np.exp(np.outer(REAL_PARTS, scaled))) @ np.exp(1j * np.outer(scaled, IMAGINARY_PARTS))
    corners = [values[:-1, :-1], values[1:, :-1], values[1:, 1:], values[:-1, 1:]]
    winding = sum(np.angle(after / before) for before, after in zip(corners, corners[1:] + corners[:1], strict=True))
    for row, column in np.argwhere(np.abs(winding) > np.pi):
        root = complex(REAL_PARTS[row : row + 2].mean(), IMAGINARY_PARTS[column : column + 2].mean())
        for _ in range(NEWTON_STEPS):
            terms = shares * np.exp(root * scaled)
            root -= terms.sum() / (terms @ scaled)
        yield root
