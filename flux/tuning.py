"""How many worms make a measurement, and how strongly their open states are weighted.

The chains learn both together in their first rounds. Each weight is raised until the worm spends a fair part of its
time in the open states that it belongs to, however small the loop or the correlator is.

`flux/__init__.py` defines the words worm, measurement and round.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from flux.rarity import Estimators, left_to_worms
from flux.schedule import TUNING_ROUNDS, WEIGHTING_ROUNDS, steps_for
from flux.weights import one_site_loops
from reference import Lattice, Point

# The pair worm's three kinds of ends, L L, L L* and L* L*, arise in this many orders of head and tail.
ORDERS = np.array([1, 2, 1])
# The place of L L* among those three.
UNLIKE = 1
# Long worms are rare, so each round is pooled with this share of the ones before.
MEMORY = 0.7
# The least weights of open states. With them, a worm in the ordered phase is open most of the time.
FIELD_WEIGHT = 1.5
PAIR_WEIGHT = 0.01
# The field worm's weight c grows until c⟨L⟩ is this. Below that, most field worms close without moving.
FIELD_TIME = 1.0
# The pair worm's weights grow until it is open this many times as long as it is closed.
PAIR_TIME = 1.5
# A weight far too large would keep a worm open for ever, so in one round it grows by at most this factor.
FASTEST_GROWTH = 30
# This limit keeps products of weights within the range of floats.
LARGEST_WEIGHT = 1e60
# The pair worm runs at its full rate if the worms give both loops, and not at all if they give nothing. Otherwise it
# makes this share of the steps in `steps_for`.
LESSER_SHARE = 0.1


class Findings(NamedTuple):
    """What the chains report after a round. Each entry has the chains as its first axis, and its name is stored."""

    steps: Any  # of the field worm and of the pair worm
    worms: Any  # how often each of the two closed
    loops: Any  # the field worm's ⟨L⟩ and ⟨L*⟩
    pairs: Any  # the pair worm's three correlators, summed over the sites at each separation


class Tuning(NamedTuple):
    """What has been learned so far. The names are stored.

    Each of the three sums pools the recent rounds. Its first row is what was seen, and its second row is the exposure
    with which that was seen, so that their ratio is an estimate. For the steps, the exposure is the number of worms.
    For a loop or a correlator, it is that number times the extra weight c, to which the time open is proportional.
    """

    rounds: np.ndarray
    by_worm: np.ndarray  # the `Estimators`
    worms: np.ndarray  # by chain: how many field worms and pair worms make a measurement
    field_weights: np.ndarray  # c and c̄
    pair_weights: np.ndarray  # c, by the kinds of the ends and by their separation
    step_sums: np.ndarray  # for the steps that one worm takes, by chain and worm
    field_sums: np.ndarray  # for ⟨L⟩ and ⟨L*⟩, by chain
    pair_sums: np.ndarray  # for the correlators, shaped like their weights

    @classmethod
    def start(cls, point: Point, chains: int) -> Tuning:
        """Before the first round of so many `chains` at this `point`."""
        by_worm = left_to_worms(point)
        field, pair = _least_weights(point)
        # These are few enough worms even if each takes thousands of steps.
        worms = np.tile(np.ceil(_steps_wanted(point, by_worm) / 2000), (chains, 1))
        # These are `step_sums`, `field_sums` and `pair_sums`.
        sums = *np.zeros((2, 2, chains, 2)), np.zeros((2, *pair.shape))
        return cls(np.array(0), np.array(by_worm), worms, field, pair, *sums)

    @property
    def is_done(self) -> bool:
        return bool(self.rounds >= TUNING_ROUNDS)

    @property
    def estimators(self) -> Estimators:
        return Estimators(*self.by_worm)

    def loops(self, chains: slice = slice(None)) -> tuple[float, float]:
        """The smallest ⟨L⟩ and ⟨L*⟩ among these `chains`, so that a choice of estimators holds for all of them."""
        seen, exposure = self.field_sums[:, chains]
        return (seen / np.maximum(exposure, 1e-300)).min(axis=0)

    def after(self, point: Point, findings: Findings) -> Tuning:
        """After one more round at this `point`, with these `findings`."""
        rounds = self.rounds + 1
        tuning = self._reweighted(point, findings) if rounds <= WEIGHTING_ROUNDS else self
        if rounds == WEIGHTING_ROUNDS:
            tuning = tuning._replace(by_worm=np.array(left_to_worms(point, *tuning.loops())))
        steps, worms = step_sums = MEMORY * self.step_sums + [findings.steps, findings.worms]
        wanted = _steps_wanted(point, tuning.estimators) * worms / np.maximum(steps, 1)
        # The numbers of worms grow at most fourfold in a round, since the few worms so far may all have been short.
        return tuning._replace(rounds=rounds, worms=np.ceil(np.minimum(wanted, 4 * self.worms)), step_sums=step_sums)

    def _reweighted(self, point: Point, findings: Findings) -> Tuning:
        least_field, least_pair = _least_weights(point)

        # The field worm's weights suit the chain with the smallest loops, which has the shortest worms.
        exposure = findings.worms[:, :1] * self.field_weights
        field_sums = MEMORY * self.field_sums + [exposure * findings.loops, exposure]
        field = _grown(self.field_weights, least_field, FIELD_TIME / _upper_rate(*field_sums).min(axis=0))
        # They move in factors of 2, since each new weight needs new tables.
        field = least_field * 2 ** np.round(np.log2(field / least_field))

        # The pair worm's weights give each kind of ends and each separation the same time.
        exposure = findings.worms[:, 1, None, None] * self.pair_weights * ORDERS[:, None]
        pair_sums = MEMORY * self.pair_sums + np.sum([exposure * findings.pairs, exposure], axis=1)
        sites = np.bincount(separations(point.lattice))
        # A correlator falls with distance, so one that was seen far out shows that the nearer ones are no smaller.
        correlators = np.fliplr(np.maximum.accumulate(np.fliplr(_upper_rate(*pair_sums) / sites), axis=1))
        # The time open at one separation is about c · sites · correlator, and all of them share PAIR_TIME equally.
        pair = _grown(self.pair_weights, least_pair, PAIR_TIME / (correlators.size * sites * correlators))
        return self._replace(field_weights=field, pair_weights=pair, field_sums=field_sums, pair_sums=pair_sums)


def separations(lattice: Lattice) -> np.ndarray:
    """For each site of the `lattice`, the fewest links that join it to site 0."""
    positions = np.indices(lattice.extents).reshape(-1, lattice.volume).T
    return np.minimum(positions, lattice.extents - positions).sum(axis=1, dtype=np.int32)


def out_of_reach(loops: Sequence[float]) -> float:
    """A bound on a loop that is too small for the field worm to build, or 0 if neither of these `loops` is.

    Its weight c cannot grow to 1/loop then, so the worm closes at once, and gives the value of a lone site.
    """
    # Both weights start from the larger loop. A worm still moves often enough at c · loop = 0.001.
    least = 1000 * max(1 / LARGEST_WEIGHT, max(loops) / FASTEST_GROWTH**WEIGHTING_ROUNDS)
    return least if min(loops) < least else 0


def _steps_wanted(point: Point, by_worm: Estimators) -> np.ndarray:
    """The steps in a measurement, of the field worm and of the pair worm."""
    # The field worm runs only if there is a field to absorb its end, and flux for it to move.
    field_share = point.kappa > 0 and not point.uncoupled
    pair_share = 1 if by_worm.both_loops else LESSER_SHARE * any(by_worm)
    return np.array([field_share, pair_share]) * steps_for(point.lattice)


def _least_weights(point: Point) -> tuple[np.ndarray, np.ndarray]:
    """The weights with which the two worms start.

    Even a fully ordered lattice has a net charge of only about V times the field. So the weights of charged ends can
    safely be raised by the inverse of that.
    """
    charge = point.lattice.volume * max(one_site_loops(point))
    # The boost lies between 1 and LARGEST_WEIGHT. With no field, charged ends cannot appear at any weight.
    boost = 1 / np.clip(charge, 1 / LARGEST_WEIGHT, 1) if point.kappa else 1
    # Of the pair worm's ends, L L and L* L* are charged, and L L* is not.
    by_separation = np.ones(separations(point.lattice).max() + 1)
    return np.full(2, FIELD_WEIGHT * boost), PAIR_WEIGHT * np.outer([boost, 1, boost], by_separation)


def _upper_rate(seen: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    """A rate, as if it had been seen once more. That keeps one that was never seen from counting as zero."""
    return (seen + 1) / np.maximum(exposure, 1e-100)


def _grown(weights: np.ndarray, least: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The wanted weights, as far as the limits allow."""
    return np.maximum(least, np.minimum(wanted, np.minimum(FASTEST_GROWTH * weights, LARGEST_WEIGHT)))
