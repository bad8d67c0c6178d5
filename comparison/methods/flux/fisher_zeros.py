"""The Fisher zeros: those of the partition function at complex τ. They say where a transition lies and how sharp it is.

With z = ln(τ/τ₀), Z(z) is the mean of exp(zN) at the run's first coupling τ₀, where N is the number of units of flux.
Two phases that differ by ΔN put zeros at Im z = π/ΔN, 3π/ΔN and so on, as Lee and Yang found for a complex field
(Phys. Rev. 87, 410). A smooth background only multiplies Z, and moves no zero.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from comparison.analysis.statistics.linear import Linear
from comparison.methods.flux.any_tau import AnyTau, estimated

# Zeros are looked for on this grid, in units of one over the width of N. Two sharp phases give N the width ΔN/2,
# so their zeros lie at iπ/2 and 3iπ/2. In a crossover Z sinks into the noise before 6i.
GRID = np.linspace(-1.5, 1.5, 25)[:, None] + 1j * np.linspace(0.5, 6, 56)
# The largest error of a zero's imaginary part, in the same units. Noise has zeros too, but with errors of about a half.
LARGEST_ERROR = 0.15
NEWTON_STEPS = 12


class Zero(NamedTuple):
    """The two parts of z."""

    real: Linear
    imaginary: Linear


def nearest(run: AnyTau, known: np.ndarray) -> list[Zero]:
    """The two zeros of a `run` nearest to the real axis, or as many of them as stand out from the noise.

    Their real parts must lie within the `known` offsets.
    """
    # The grid is centred where N varies most, which is at the transition.
    centre = max(known, key=run.width)
    shares, width = run.distribution(centre), run.width(centre)
    scaled = (run.links - shares @ run.links) / width
    zeros = []
    for root in sorted(_roots(shares, scaled), key=np.imag)[:2]:
        terms = np.exp(root * scaled)
        # To first order, noise in Z moves its zero by that noise over the slope. So the mean of `moved` over N is
        # root - Z/Z', which is the zero with its fluctuations.
        moved = root - terms / (shares @ (scaled * terms))
        zero = Zero(centre + run.mean(centre, moved.real) / width, run.mean(centre, moved.imag) / width)
        is_sharp = estimated(zero.imaginary).error * width < LARGEST_ERROR
        if not (is_sharp and known[0] <= centre + root.real / width <= known[-1]):
            break
        zeros.append(zero)
    return zeros


def _roots(shares: np.ndarray, scaled: np.ndarray) -> Iterator[complex]:
    """The zeros of Z(z) = Σ shares · exp(z · scaled): one from each cell of the grid round which its phase winds."""
    # exp(z · scaled) parts into a real and an imaginary factor, so one matrix product gives Z on the whole grid.
    values = (shares * np.exp(GRID[:, :1].real * scaled)) @ np.exp(1j * np.outer(scaled, GRID[0].imag))
    corners = np.array([values[:-1, :-1], values[1:, :-1], values[1:, 1:], values[:-1, 1:]])
    winding = np.angle(corners / np.roll(corners, 1, axis=0)).sum(axis=0)
    middles = (GRID[:-1, :-1] + GRID[1:, 1:]) / 2
    # The winding is ±2π round a zero and otherwise 0, so π tells the two apart.
    for root in middles[abs(winding) > np.pi]:
        for _ in range(NEWTON_STEPS):
            terms = shares * np.exp(root * scaled)
            root -= terms.sum() / (terms @ scaled)
        yield root
