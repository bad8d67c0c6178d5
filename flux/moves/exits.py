"""The exits of a site, and which one a directed worm takes (Syljuåsen and Sandvik, cond-mat/0202316).

Take a head L on a site whose other factors are (n, m). It leaves by changing the flux to a neighbour y. A field worm,
whose open states have the weight c for L and c̄ for L*, has two more ways out. Each exit weighs what the site will
weigh afterwards:

    add        a unit L_x L*_y, in any direction      τ±ν W(n+1, m)
    remove     any of the m units L*_x L_y            W(n, m-1)
    reverse    any of the n units L_x L*_y            a constant times W(n-1, m+1)
    close                                             W(n, m) / c
    conjugate  the head to L*                         about min(W(n+1, m), W(n, m+1) c̄/c)

Leaving x by adding a unit is entering y by the exit that would remove it, and both views give that state the same
weight. So nothing is left to accept or reject, if each exit is taken as often as it is entered. For that the five
kinds of exit are laid round a circle as arcs, and the head leaves opposite to where it entered (Suwa,
arXiv:1703.03136). It then keeps on adding or removing, where a reversible worm would go back and forth.

A linear link has room for one unit, so adding has an exit only in each of the 2d - n - m empty directions. They all get
the mean of the τ±ν as their weight, and `crossing_factors` makes up for that.

This file makes the tables, and `flux.moves.hop` uses them.

`flux/__init__.py` defines the words unit, leg, index, worm and hop.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from flux.weights import site_weights, weight_ratio
from reference import Point

EXITS = 5
ADD, REMOVE, REVERSE, CLOSE, CONJUGATE = range(EXITS)
# What each exit does to the units that have a leg of the head's kind on x, to the units against those, and to N.
ALONG = np.array([1, 0, -1, 0, 0], np.int32)
AGAINST = np.array([0, -1, 1, 0, 0], np.int32)
CHANGE = ALONG + AGAINST
# The exit by which the head then enters its next site.
ENTRANCE = np.array([REMOVE, ADD, REVERSE, CLOSE, CONJUGATE], np.int32)
# The constant in the weight of reversing, which makes and breaks the vertices where three lines meet. Halving or
# doubling it hardly changes the sampler's speed.
REVERSE_WEIGHT = 0.3
# A head that tries to reverse a unit against μ may bounce τ₊t/τ₋t times. Past this ratio it tries less often.
MOST_BOUNCES = 30
# The factor and the power in `conjugation`. With these the speed is near its best in weak and in strong fields, and
# halving or doubling them hardly changes it.
CONJUGATE_WEIGHT = 2
CONJUGATE_POWER = 4
# Probabilities are stored as whole numbers out of this, which keeps the tables in the processor's cache.
CERTAIN = 2**31


class Exits(NamedTuple):
    """Tables by the index that a site has without the head, and by the head's kind.

    Attributes:
        weight: That of all exits together, over W(n+1,m). Open worms are sampled with this extra weight.
        thresholds: For each entrance, four cumulative probabilities. The exit taken is the number of them that a
            random number reaches. A head that has no entrance counts as having entered by CLOSE.
        shares: The probabilities of adding and of removing, averaged over the entrances.
        ways_to_add: The number of exits that add a unit, by the index alone. It is None unless the links are linear.
    """

    weight: Any
    thresholds: Any
    shares: Any
    ways_to_add: Any

    @classmethod
    def of(cls, point: Point, size: int, coupling: float, open_weights: Sequence[float] = (np.inf, np.inf)) -> Exits:
        """The tables of one worm.

        Args:
            point: It gives W.
            size: The tables hold n and m below this.
            coupling: Σ τ±ν over a site's neighbours.
            open_weights: c and c̄. The default is for the pair worm, whose head neither closes nor conjugates.
        """
        weights = site_weights(point, size)
        of_loop = _arcs(point, weights, coupling, *open_weights)
        # For a head L*, n and m trade places.
        of_conjugate = _arcs(point, weights.T, coupling, *open_weights[::-1]).swapaxes(0, 1)
        arcs = np.stack([of_loop, of_conjugate], axis=2).reshape(-1, 2, EXITS)
        is_impossible, ways = arcs[..., ADD] == 0, None
        if point.model.has_linear_links and point.lattice.dimension:
            directions = 2 * point.lattice.dimension
            # The pair worm's tail counts in n or m but fills no link, so that worm needs a spare exit. It bounces from
            # it on the other sites. The spare also leaves it an exit on a full site, which would else have no weight.
            spare = int(np.isinf(open_weights[0]))
            ways = spare + np.maximum(directions - np.indices(weights.shape).sum(axis=0).ravel(), 0).astype(np.int32)
            arcs[..., ADD] *= ways[:, None] / directions
        total = arcs.sum(axis=-1)
        # The floor avoids 0/0 on a site that has no exit.
        shares = arcs / np.maximum(total, 1e-300)[..., None]
        # A new field worm that can only close is in a state of weight zero, so it must spend no time open.
        total[is_impossible & (total > 0)] = np.inf
        return cls(total, _thresholds(opposite(shares)), shares[..., :2], ways)


def opposite(shares: np.ndarray) -> np.ndarray:
    """The probabilities P[entrance, exit] of a head that leaves opposite to where it entered.

    The `shares` are the lengths of the arcs, which add up to 1. An entrance of no length gets the shares themselves.
    """
    ends = np.cumsum(shares, axis=-1)
    two_laps = np.concatenate([0 * ends[..., :1], ends, ends[..., -1:] + ends], axis=-1)
    # Each entrance's arc is turned by half a lap, and then cut by the borders of the exits. It may pass the end
    # of the first lap, so the borders are laid out twice, and each exit's two overlaps are added.
    start = (ends - shares + 0.5)[..., None]
    with np.errstate(over="ignore"):
        overlaps = np.diff(np.clip((two_laps[..., None, :] - start) / np.maximum(shares, 1e-300)[..., None], 0, 1))
    return np.where(shares[..., None] > 0, sum(np.split(overlaps, 2, axis=-1)), shares[..., None, :])


def conjugation(site_ratio: Any, open_ratio: float) -> Any:
    """The weight of conjugating a head L, over W(n+1,m).

    For detailed balance, c W(n+1,m) times this must stay the same when L and L* trade roles. It does, since it is
    min(c W(n+1,m), c̄ W(n,m+1)) times a factor that is the same for `site_ratio` and its inverse.

    Conjugating leaves a quark behind, so that one worm can build a baryon on three sites. A weak field needs that, and
    there the site's two weights differ widely. In a strong field they are alike, and conjugating would only waste
    steps. The two cases are told apart without c and c̄, since the tuning makes both heads alike in any field.

    Args:
        site_ratio: W(n,m+1)/W(n+1,m).
        open_ratio: c̄/c.
    """
    likeness = np.minimum(site_ratio, 1) / np.maximum(site_ratio, 1)
    return CONJUGATE_WEIGHT * np.minimum(1, site_ratio * open_ratio) * (1 - likeness) ** CONJUGATE_POWER


def directions_to_add(link_factors: np.ndarray) -> np.ndarray:
    """Thresholds for the direction of a new unit, where the `link_factors` τ±ν/τ are not all equal.

    They are by the head's kind, and by the direction of its entrance if that was ADD. A last row is for any other
    entrance.
    """
    # A head L* makes a unit whose leg L points the opposite way, so its row has `direction ^ 1` for each direction.
    shares = link_factors[np.arange(len(link_factors)) ^ [[0], [1]]] / link_factors.sum()
    return _thresholds(np.concatenate([opposite(shares), shares[:, None]], axis=1))


def crossing_factors(point: Point) -> np.ndarray:
    """What the exits leave out of the links' weights at this `point`, where the τ±ν are not all equal.

    The table is by the exit, and by the direction in which the leg L of a unit that the head adds there would point.
    """
    forwards = np.array(point.link_factors)
    backwards = forwards[np.arange(len(forwards)) ^ 1]
    factors = np.ones((EXITS, len(forwards)))
    factors[REVERSE] = backwards / forwards
    if point.model.has_linear_links:
        factors[ADD], factors[REMOVE] = forwards / forwards.mean(), forwards.mean() / backwards
    return factors


def _thresholds(probabilities: np.ndarray) -> np.ndarray:
    return np.round(CERTAIN * probabilities.cumsum(axis=-1)[..., :-1]).astype(np.uint32)


def _arcs(point: Point, weights: np.ndarray, coupling: float, open_weight: float, other_weight: float) -> np.ndarray:
    """The weights of the exits of a head L over W(n+1,m), shaped (n, m, exits)."""
    group = point.model.group
    n, m = np.indices(weights.shape)

    def after(dn: int, dm: int) -> np.ndarray:
        """W(n+dn, m+dm) / W(n+1, m)."""
        return np.pad(weight_ratio(weights, group.largest_loop, dn - 1, dm)[1:], ((0, 1), (0, 0)))

    # A group without baryons has no vertices to make.
    reversing = REVERSE_WEIGHT * min(1, MOST_BOUNCES / point.link_asymmetry) if group.has_baryons else 0
    # A head cannot be on a site where W(n+1,m) vanishes. A new field worm that is put there can only close.
    possible = after(1, 0) > 0
    # The pair worm has c = c̄ = ∞, and the ratio 0 then shuts the exit of conjugating.
    open_ratio = other_weight / open_weight if np.isfinite(open_weight) else 0
    # With real loops a line's units may point either way, and a head lays the other kind only after conjugating. The
    # site's two weights are then equal, which would shut that exit, and linear links have no pairs l, l̄ to help.
    needs_both_kinds = group.has_real_loops and point.model.has_linear_links
    arcs = [
        coupling * possible,
        m * after(0, -1),
        reversing * n * after(-1, 1),
        np.where(possible, after(0, 0), 1) / open_weight,
        possible * min(1, open_ratio) if needs_both_kinds else conjugation(after(0, 1), open_ratio),
    ]
    return np.stack(arcs, axis=-1)
