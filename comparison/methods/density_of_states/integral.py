"""The oscillating integrals over a fitted density of states, by the trapezoid rule, in as many digits as cancel.

ρ(X) is the density of X = -Im S, and O(X) is an observable's mean at fixed X. Then ⟨O⟩ = ∫ ρ O exp(iX) / ∫ ρ exp(iX).
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import mpmath
import numpy as np

from comparison.analysis.statistics.linear import Linear
from comparison.methods.metropolis.method import PHASE
from reference.observables import Key

# Coefficients, by the power of u = X/range.
Polynomial = dict[int, Linear]
# Past this range the average phase is below about exp(-1000), and the sums take minutes.
LARGEST_RANGE = 3000


class Polynomials(NamedTuple):
    """One fit of the density of states.

    Attributes:
        log_density: ln ρ.
        observables: O(X) for each of them. The terms with odd powers are to be multiplied by i.
        range: The largest X that the windows reach.
        step: The distance between the values of X at which the integrand is taken.
    """

    log_density: Polynomial
    observables: dict[Key, Polynomial]
    range: float
    step: float

    def log_density_at(self, x: Any) -> Any:
        """ln ρ at these values `x`, in their precision."""
        return sum(coefficient.value * (x / self.range) ** power for power, coefficient in self.log_density.items())

    def nodes(self, share: float) -> np.ndarray:
        """The values of X from 0 up to this `share` of the range."""
        return np.arange(0, share * self.range, self.step)


def means(fit: Polynomials, share: float) -> dict[Key, Linear]:
    """The observables, and as PHASE the logarithm of the average phase. It is empty if that phase is not positive.

    Args:
        fit: It gives the integrands.
        share: The integrals end at this share of the range.
    """
    log_z, moments = _integrals(fit, share, frequency=1)
    if not moments:
        return {}
    log_z_quenched, _ = _integrals(fit, share, frequency=0)
    observables: dict[Key, Any] = {
        key: sum(terms[n] * moments[n] for n in terms) for key, terms in fit.observables.items()
    }
    return observables | {PHASE: log_z - log_z_quenched}


def _integrals(fit: Polynomials, share: float, frequency: int) -> tuple[Any, list[Linear]]:
    """ln ∫ ρ exp(i · frequency · X), and the list of the means of uⁿ with that integrand as their weight.

    For odd n the mean is multiplied by i, which makes it real. If the integral is not positive, the list is empty.
    """
    degree = max(fit.log_density)
    nodes = fit.nodes(share)
    # About as many digits cancel as ρ loses over the range, and 30 more are kept. LARGEST_RANGE also serves as
    # a cap on the digits of a wild fit. Within that range, a Gaussian's ln ρ falls by less than 2000.
    fall = min(np.ptp(fit.log_density_at(nodes)), LARGEST_RANGE)
    with mpmath.workdps(30 + int(fall / math.log(10))):
        x = np.arange(len(nodes), dtype=object) * mpmath.mpf(fit.step)
        weights = list(map(mpmath.exp, fit.log_density_at(x) + 1j * frequency * x))
        # The integral over X < 0 is the conjugate of that over X > 0, and the two share the node at 0.
        weights[0] /= 2
        # The powers go to twice the degree, since the noise below needs uⁿ⁺ᵏ.
        sums = [(1j ** (n % 2) * (x / fit.range) ** n @ weights).real for n in range(2 * degree + 1)]
        if not sums[0] > 0:
            return None, []
        log_scale = float(mpmath.log(sums[0]))
        scaled = [float(total / sums[0]) for total in sums]
    # To first order, noise δ in the coefficient of uᵏ in ln ρ adds δ times the integral of uⁿ⁺ᵏ to that of uⁿ.
    noise = {k: coefficient - coefficient.value for k, coefficient in fit.log_density.items()}
    noisy: list[Any] = [scaled[n] + sum(noise[k] * scaled[n + k] for k in noise) for n in range(degree + 1)]
    return noisy[0].log() + log_scale, [integral / noisy[0] for integral in noisy]
