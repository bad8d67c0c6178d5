"""The exits of a site, and which one a directed worm takes (Syljuåsen and Sandvik, cond-mat/0202316).

Take a head L on a site whose other factors are (n, m). It leaves by changing the flux to a neighbour y. A field worm,
whose open states have the weight c for L and c̄ for L*, has two more ways out. Each weighs what the site will weigh
afterwards:

    add        a unit L_x L*_y, in any direction      τ±ν W(n+1, m)
    remove     any of the m units L*_x L_y            W(n, m-1)
    reverse    any of the n units L_x L*_y            `reverse_weight` · W(n-1, m+1)
    close                                             W(n, m) / c
    conjugate  the head to L*                         about min(W(n+1, m), W(n, m+1) c̄/c)

Leaving x by adding a unit is entering y by the exit that would remove it, and both views give that state the same
weight. So nothing is left to accept or reject, if each exit is taken as often as it is entered. For that the five
kinds of exit are laid round a circle as arcs, and the head leaves opposite to where it entered (Suwa,
arXiv:1703.03136). It then keeps on adding or removing, where a reversible worm would dither.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from flux.weights import weight_ratio
from reference import Point

ADD, REMOVE, REVERSE, CLOSE, CONJUGATE = range(5)
EXITS = 5
# What each exit does to the flux that has a leg of the head's kind on x, and to the flux against it.
ALONG, AGAINST = np.array([1, 0, -1, 0, 0], np.int32), np.array([0, -1, 1, 0, 0], np.int32)
# The exit by which the head then enters its next site.
ENTRANCE = np.array([REMOVE, ADD, REVERSE, CLOSE, CONJUGATE], np.int32)
# Reversing makes and breaks the vertices where three lines meet. The speed changes little within a factor of two.
REVERSE_WEIGHT = 0.3
# A head that tries to reverse a unit against μ may bounce τ₊t/τ₋t times. Past this ratio it tries less often.
MOST_BOUNCES = 30
# The speed in weak and in strong fields is near its best with these, and changes little within a factor of two.
CONJUGATE_WEIGHT, CONJUGATE_POWER = 2, 4
# Probabilities are stored as whole numbers out of this, which keeps the tables in the processor's cache.
CERTAIN = 2**31


class Exits(NamedTuple):
    """Flat tables by a site's index without the head, and by the head's kind.

    `weight` is that of all exits together, over W(n+1,m). Open worms are sampled with that extra weight.
    `thresholds` are by the entrance too: the exit is the number of those four that a random number reaches.
    A head that has no entrance counts as having entered by CLOSE.
    `shares` are those of adding and of removing, whatever the entrance.
    """

    weight: Any
    thresholds: Any
    shares: Any

    @classmethod
    def of(cls, point: Point, weights: np.ndarray, coupling: float, open_weights: Any = (np.inf, np.inf)) -> Exits:
        """`coupling` is Σ τ±ν over a site's neighbours, and `open_weights` are c for a head L and for a head L*."""
        # The transposed weights give the transposed tables of L*.
        arcs = _arcs(point, weights, coupling, *open_weights), _arcs(point, weights.T, coupling, *open_weights[::-1])
        by_kind = np.stack([arcs[0], arcs[1].swapaxes(0, 1)], axis=2)
        total = by_kind.sum(axis=-1, keepdims=True)
        shares = by_kind / np.maximum(total, 1e-300)
        return cls(total.ravel(), _thresholds(opposite(shares)), shares[..., :2].reshape(-1, 2))


def opposite(shares: np.ndarray) -> np.ndarray:
    """P[entrance, exit] for arcs of these lengths. An entrance of no length gets the shares themselves."""
    ends = np.cumsum(shares, axis=-1)
    two_laps = np.concatenate([0 * ends[..., :1], ends, ends[..., -1:] + ends], axis=-1)
    start = (ends - shares + 0.5)[..., None]
    with np.errstate(over="ignore"):
        overlaps = np.diff(np.clip((two_laps[..., None, :] - start) / np.maximum(shares, 1e-300)[..., None], 0, 1))
    count = shares.shape[-1]
    return np.where(shares[..., None] > 0, overlaps[..., :count] + overlaps[..., count:], shares[..., None, :])


def reverse_weight(point: Point) -> float:
    """A group without baryons has no vertices to make."""
    return REVERSE_WEIGHT * min(1, MOST_BOUNCES / point.link_asymmetry) if point.model.group.has_baryons else 0


def conjugation(site_ratio: Any, open_ratio: float) -> Any:
    """The weight of conjugating a head L, from W(n,m+1)/W(n+1,m) and c̄/c. It must be the same from either side.

    It leaves a quark behind, so that one worm can build a baryon on three sites. A weak field needs that, and there
    the site's two weights differ widely. In a strong one they are alike, and it would only waste steps. That is told
    without c and c̄, since the tuning makes the two kinds of worm alike in any field.
    """
    likeness = np.minimum(site_ratio, 1) / np.maximum(site_ratio, 1)
    return CONJUGATE_WEIGHT * np.minimum(1, site_ratio * open_ratio) * (1 - likeness) ** CONJUGATE_POWER


def directions_to_add(link_factors: np.ndarray) -> np.ndarray:
    """Thresholds for the direction of a new unit, by the head's kind and the direction of such an entrance, or none."""
    shares = np.array([link_factors[np.arange(len(link_factors)) ^ kind] for kind in (0, 1)]) / link_factors.sum()
    return _thresholds(np.concatenate([opposite(shares), shares[:, None]], axis=1))


def _thresholds(probabilities: np.ndarray) -> np.ndarray:
    return np.round(CERTAIN * probabilities.cumsum(axis=-1)[..., :-1]).astype(np.uint32).ravel()


def _arcs(point: Point, weights: np.ndarray, coupling: float, open_weight: float, other_weight: float) -> np.ndarray:
    """For a head L, over W(n+1,m). They are shaped (n, m, exits)."""
    (n, m), scale = np.indices(weights.shape), point.model.group.largest_loop

    def after(dn: int, dm: int) -> np.ndarray:
        return np.pad(weight_ratio(weights, scale, dn - 1, dm)[1:], ((0, 1), (0, 0)))

    possible = after(1, 0) > 0
    closing = np.where(possible, after(0, 0), 1) / open_weight
    conjugating = conjugation(after(0, 1), other_weight / open_weight if np.isfinite(open_weight) else 0)
    hops = coupling * possible, m * after(0, -1), reverse_weight(point) * n * after(-1, 1)
    return np.stack([*hops, closing, conjugating], axis=-1)
