"""How many worms make a measurement, and how strongly their open states are weighted. Both are learned at first."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from flux.moves.pair_worm import ORDERS
from flux.rarity import Estimators, left_to_worms
from flux.schedule import TUNING_ROUNDS, WEIGHTING_ROUNDS, steps_for
from flux.weights import one_site_loops
from reference import Lattice, Point

# Long worms are rare, so each round is pooled with this share of the ones before.
MEMORY = 0.7
# The least weights of open states. With them, a worm in the ordered phase is open most of the time.
FIELD_WEIGHT, PAIR_WEIGHT = 1.5, 0.01
# Beyond those, weights grow until c⟨L⟩ is the first of these, below which most field worms close without moving,
# and until all pairs of ends together have the second times the closed time.
FIELD_TIME, PAIR_TIME = 1.0, 1.5
# A weight far too large would keep a worm open for ever, so they grow by steps. The largest keeps products in range.
FASTEST_GROWTH, LARGEST_WEIGHT = 30, 1e60
# The pair worm's steps, relative to the field worm's, where it is needed only for products of loops.
LESSER_SHARE = 0.1


class Found(NamedTuple):
    """By chain: each worm's steps and closed states, the loops, and the correlators summed over each separation."""

    steps: np.ndarray
    worms: np.ndarray
    loops: np.ndarray
    pairs: np.ndarray


class Tuning(NamedTuple):
    """`worms` is by chain and worm. The sums pool recent rounds: what was seen, and what it was seen with."""

    rounds: np.ndarray
    by_worm: np.ndarray
    worms: np.ndarray
    field_weights: np.ndarray
    pair_weights: np.ndarray
    step_sums: np.ndarray
    field_sums: np.ndarray
    pair_sums: np.ndarray

    @classmethod
    def start(cls, point: Point, chains: int) -> Tuning:
        by_worm, (field, pair) = np.array(left_to_worms(point)), _least_weights(point)
        # Few enough worms even if each takes thousands of steps.
        worms = np.tile(np.ceil(_steps_wanted(point, by_worm) / 2000), (chains, 1))
        sums = *np.zeros((2, 2, chains, 2)), np.zeros((2, *pair.shape))
        return cls(np.zeros((), int), by_worm, worms, field, pair, *sums)

    @property
    def is_done(self) -> bool:
        return bool(self.rounds >= TUNING_ROUNDS)

    def loops(self, chains: slice = slice(None)) -> tuple[float, float]:
        """The smallest that any of these chains had, so that a choice of estimators holds for all of them."""
        seen, exposure = self.field_sums[:, chains]
        return tuple((seen / np.maximum(exposure, 1e-300)).min(axis=0))

    def after(self, point: Point, found: Found) -> Tuning:
        tuning, round_ = self, self.rounds + 1
        if round_ <= WEIGHTING_ROUNDS:
            tuning = self._reweighted(point, found)
        if round_ == WEIGHTING_ROUNDS:
            tuning = tuning._replace(by_worm=np.array(left_to_worms(point, *tuning.loops())))
        steps, worms = sums = MEMORY * self.step_sums + [found.steps, found.worms]
        wanted = _steps_wanted(point, tuning.by_worm) * worms / np.maximum(steps, 1)
        return tuning._replace(rounds=round_, worms=np.ceil(np.minimum(wanted, 4 * self.worms)), step_sums=sums)

    def _reweighted(self, point: Point, found: Found) -> Tuning:
        least_field, least_pair = _least_weights(point)
        exposure = found.worms[:, :1] * self.field_weights
        field_sums = MEMORY * self.field_sums + [exposure * found.loops, exposure]
        # For the chain with the smallest loops, which has the shortest worms.
        field = _grown(self.field_weights, least_field, FIELD_TIME / _at_most(*field_sums).min(axis=0))
        # In steps of 2, since each new weight needs new tables.
        field = least_field * 2 ** np.round(np.log2(field / least_field))

        exposure = found.worms[:, 1, None, None] * self.pair_weights * ORDERS[:, None]
        pair_sums = MEMORY * self.pair_sums + [(exposure * found.pairs).sum(axis=0), exposure.sum(axis=0)]
        sites = np.bincount(separations(point.lattice))
        # A correlator falls with distance, so one seen far out shows that the nearer ones are no smaller.
        correlators = np.maximum.accumulate((_at_most(*pair_sums) / sites)[:, ::-1], axis=1)[:, ::-1]
        pair = _grown(self.pair_weights, least_pair, PAIR_TIME / (correlators.size * sites * correlators))
        return self._replace(field_weights=field, pair_weights=pair, field_sums=field_sums, pair_sums=pair_sums)


def separations(lattice: Lattice) -> np.ndarray:
    """For each site, the fewest links that join it to site 0."""
    total = np.zeros(lattice.extents, np.int32)
    for position, extent in zip(np.indices(lattice.extents), lattice.extents, strict=True):
        total += np.minimum(position, extent - position)
    return total.ravel()


def is_dilute(by_worm: np.ndarray) -> bool:
    """Whether the field is so weak that the pair worm must do as much work as the field worm."""
    return bool(Estimators(*by_worm).polyakov and Estimators(*by_worm).polyakov_conj)


def _steps_wanted(point: Point, by_worm: np.ndarray) -> np.ndarray:
    """Of the field worm and of the pair worm."""
    field_share = 1 if point.kappa > 0 and not point.uncoupled else 0
    pair_share = 1 if is_dilute(by_worm) else LESSER_SHARE if by_worm.any() else 0
    return np.array([field_share, pair_share]) * steps_for(point.lattice)


def _least_weights(point: Point) -> tuple[np.ndarray, np.ndarray]:
    """Even a fully ordered lattice has a net charge of only about V times the field, so that much is always safe."""
    charge = point.lattice.volume * max(one_site_loops(point))
    boost = 1 / np.clip(charge, 1 / LARGEST_WEIGHT, 1) if point.kappa else 1
    distances = np.ones(separations(point.lattice).max() + 1)
    return np.full(2, FIELD_WEIGHT * boost), PAIR_WEIGHT * np.outer([boost, 1, boost], distances)


def _at_most(seen: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    """A rate, as if it had been seen once more. That keeps one that was never seen from counting as zero."""
    return (seen + 1) / np.maximum(exposure, 1e-100)


def _grown(weights: np.ndarray, least: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    return np.maximum(least, np.minimum(wanted, np.minimum(FASTEST_GROWTH * weights, LARGEST_WEIGHT)))
