"""What a round stores, from the `Reading` of its chains. Every array has the chains as its first axis.

Beside the measurements of `reference.observables`, each round has:

    zero_mean       the control variates
    by_worm         for each group of `flux.rarity.Estimators`, whether the worms give it
    worm_steps      the steps of both worms together
    tuning          1 while the tuning or the search goes on
    replicas        about how many plain ensembles would cover the sampled range of N

Where there is a search for a second phase, the measurements are weighted. comparison/methods/flux/weighted.py lists
what is stored then.

`flux/__init__.py` defines the words worm, hop, exit, turn, round, target, ratios and linear.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from flux.measurement import Reading
from flux.multicanonical import Search, Window
from flux.rarity import Estimators, has_many_pairs
from flux.setup import SharedWeight
from flux.stages import Stage
from reference import Point
from reference.models.observables import linear_density
from reference.observables import MOMENTS, SLAB_LOOPS
from reference.sampling import DRAWN

LOOPS = ("polyakov", "polyakov_conj")
# For reweighting to any τ, N is kept at this many turns of a measurement.
DRAWS = 64


def measurements(window: Window, reading: Reading, by_worm: Estimators) -> dict[str, np.ndarray]:
    """The observables, their weights if they have any, the control variates and the steps.

    Args:
        window: The couplings.
        reading: That of all chains which ran.
        by_worm: The choice of estimators.
    """
    values = _chosen(window.point, reading, by_worm)
    others = {
        "zero_mean": _variates(window.point, reading, by_worm, values),
        "worm_steps": reading.findings.steps.sum(axis=1),
    }
    if not window.needs_search:
        return others | {name: value[:, 0] for name, value in values.items()}
    # The moments and their weight are stored for each phase. The correlators and theirs are summed over the phases.
    others["weight"] = _by_coupling(reading.weight)
    # The worms' correlators come from all turns, and the ratios' only from the snapshots, so their weights differ.
    snapshot_weight = np.where(by_worm.correlators, reading.weight, reading.snapshot_weight)
    others["snapshot_weight"] = _by_coupling(snapshot_weight).sum(axis=2)
    for name, value in values.items():
        parted = _by_coupling(value)
        others[f"weighted_{name}"] = parted if name in MOMENTS else parted.sum(axis=2)
    return others


def _chosen(point: Point, reading: Reading, by_worm: Estimators) -> dict[str, np.ndarray]:
    """Each measurement from its chosen estimator, shaped (chains, targets) or (chains, targets, distances)."""
    # The choice is by target, and the reshape lets it broadcast over the distances, if there are any.
    values = {
        name: np.where(by_worm.of(name).reshape(-1, *[1] * (worms.ndim - 2)), worms, reading.by_ratio[name])
        for name, worms in reading.by_worm.items()
    }
    if point.model.loops_give_density:
        of_loops = linear_density(point, *map(values.get, LOOPS))
        values["density"] = np.where(by_worm.baryons, values["density"], of_loops)
    if point.lattice.distances:
        # These are the loops that the analysis subtracts from the correlators, so they must share their noise.
        for slab, name in zip(SLAB_LOOPS, LOOPS, strict=True):
            values[slab] = np.where(by_worm.correlators, values[name], reading.by_ratio[slab])
    return values


def _variates(point: Point, reading: Reading, by_worm: Estimators, values: dict[str, np.ndarray]) -> np.ndarray:
    """The control variates, in the order: the hops' changes of N, each loop, the pairs, and the other exits."""
    # Where both estimators of a loop are sound, their difference has mean zero. Where the worm's estimator is the
    # chosen one, this difference is exactly zero.
    field_worm_ran = reading.findings.worms[:, 0] > 0
    differences = [np.where(field_worm_ran, (reading.by_worm[name] - values[name]).sum(axis=1), 0) for name in LOOPS]
    others = np.column_stack([reading.pairs_variate * has_many_pairs(point), reading.variates[:, 1:]])
    # Where the moments rest on rare events, so do most of the variates, and those are left out.
    return np.column_stack([reading.variates[:, 0], *differences, others * (not by_worm.any_moment)])


def _by_coupling(by_target: np.ndarray) -> np.ndarray:
    """With the axis of the targets parted into couplings and phases."""
    if by_target.shape[1] == 1:
        # A run that has settled on one coupling counts all as its first phase.
        by_target = np.hstack([by_target, 0 * by_target])
    return by_target.reshape(len(by_target), -1, 2, *by_target.shape[2:])


def of_search(window: Window, search: Search, shared_weight: SharedWeight | None, links: np.ndarray) -> dict[str, Any]:
    """What one chain stores about the search, and for reweighting to any τ. Most of it is zero at first.

    Args:
        window: The couplings.
        search: The search before this round.
        shared_weight: That of the round's setup.
        links: The chain's N at each turn.
    """
    if links.max() >= window.rows:
        raise OverflowError(f"at {window.point}, the total flux outgrew the multicanonical table of {window.rows} rows")
    # The draws are evenly spaced turns, or all turns if there are fewer than DRAWS.
    drawn = links[np.unique(np.arange(DRAWS) * len(links) // DRAWS)]
    values = {
        "stage": search.stage,
        "learned": search.learned_share if search.stage == Stage.LEARNING else 0,
        "crossings": 0,
        f"{DRAWN}links": drawn,
        f"{DRAWN}log_weight": 0 * drawn,
        "scales": 0 * window.offsets,
        "border_weight": 0 * window.offsets,
        "split": 0,
    }
    if shared_weight:
        span, border, log_weight, values["scales"] = shared_weight
        values[f"{DRAWN}log_weight"] = log_weight[drawn.astype(int)]
        # With only one phase the split is infinite, and a number above every N is stored for it.
        values["split"] = min(span.split, window.rows)
        if search.stage == Stage.CROSSING:
            values["border_weight"] = border[links.astype(int)].mean(axis=0)
            # A plain ensemble covers about two standard deviations of N, and there is one more at each end. The two
            # are the sum of both ends' widths, which counts as at least one unit.
            values["replicas"] = 2 + (span.high - span.low) // max(1, search.widths.sum())
    return values
