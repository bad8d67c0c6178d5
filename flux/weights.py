"""The weight of a site once its monomers are summed out.

A site where the links put n factors L and m factors L* weighs

    W(n,m) = Σ_{s,s̄} η^s η̄^s̄ I(n+s | m+s̄) / (s! s̄!) = ∫ dP L^n e^{ηL} · L*^m e^{η̄L*}.

Expanding both halves in characters turns this into a sum of positive terms, which floats keep to
full relative precision however weak the field is. Lookups hold W(n,m) / (3^{n+m} W(0,0)), which
stays in range; each link then weighs 9τ in place of τ.
"""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np
from scipy.special import gammaln, xlogy

from reference import Point

# Moves and estimators reach this far past a site's own entry.
MARGIN = 6
# Ratios to a site lighter than this could overflow. No worm is weighted strongly enough to reach one.
LIGHTEST = 1e-150


def table_size(point: Point) -> int:
    """A power of two that n and m will not reach. Since |L| ≤ 3, their mean is below 18 d τ."""
    mean = 19 * point.lattice.dimension * point.tau
    return max(64, 2 ** math.ceil(math.log2(mean + 9 * math.sqrt(mean) + 2 * MARGIN)))


@lru_cache(maxsize=4)
def site_weights(eta: float, eta_bar: float, size: int) -> np.ndarray:
    """The scaled W(n,m) for n, m < size."""
    # A product of N fundamentals has next to no weight on Dynkin labels above 5 √N.
    labels = int(5 * math.sqrt(size + monomer_weights(max(eta, eta_bar)).size)) + 3
    table = _multiplicities(eta, size, labels) @ _multiplicities(eta_bar, size, labels).T
    return table / table[0, 0]


def lone_loops(point: Point) -> tuple[float, float]:
    """⟨L⟩ and ⟨L*⟩ of a site without neighbours. No coupled site has smaller ones."""
    weights = site_weights(point.eta, point.eta_bar, table_size(point))
    return 3 * weights[1, 0], 3 * weights[0, 1]


def weight_ratio(weights: np.ndarray, dn: int, dm: int) -> np.ndarray:
    """The table of W(n+dn,m+dm)/W(n,m), without the scaling. It is zero where either is off the table."""
    reach, size = max(abs(dn), abs(dm)), len(weights)
    moved = 3.0 ** (dn + dm) * np.pad(weights, reach)[reach + dn :, reach + dm :][:size, :size]
    return np.divide(moved, weights, out=np.zeros_like(weights), where=weights > LIGHTEST)


def monomer_weights(field: float) -> np.ndarray:
    """(3 field)^s / s!, normalised, as far as it matters."""
    count = np.arange(int(3 * field + 10 * math.sqrt(3 * field)) + 20)
    return np.exp(xlogy(count, 3 * field) - gammaln(count + 1) - 3 * field)


def _multiplicities(field: float, size: int, labels: int) -> np.ndarray:
    """Row n holds the coefficients of the characters (p, q) in (L/3)^n exp(field · L), up to a factor."""
    power, total = np.zeros((2, labels, labels))
    power[0, 0] = 1
    for weight in monomer_weights(field):
        total += weight * power
        power = _times_loop(power)
    rows = np.empty((size, labels * labels))
    for row in rows:
        row[:] = total.ravel()
        total = _times_loop(total)
    return rows


def _times_loop(characters: np.ndarray) -> np.ndarray:
    """Multiply by L/3, using (1,0) ⊗ (p,q) = (p+1,q) ⊕ (p-1,q+1) ⊕ (p,q-1)."""
    product = np.zeros_like(characters)
    product[1:] += characters[:-1]
    product[:-1, 1:] += characters[1:, :-1]
    product[:, :-1] += characters[:, 1:]
    return product / 3
