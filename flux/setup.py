"""From what the tuning and the search have learned so far to each chain's `System` for the next round.

`flux/__init__.py` defines the words worm, turn and target.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import jax
import numpy as np

from flux.control_variates import deviations
from flux.ensemble import Canonical, Ensemble, Multicanonical
from flux.moves.exits import Exits
from flux.multicanonical import Search, Window
from flux.rarity import Estimators, left_to_worms
from flux.schedule import SWEEPS, configurations_for, steps_for
from flux.stages import Stage
from flux.system import System
from flux.transition_matrix import Span
from flux.tuning import Tuning
from reference import Point

# A crossing takes thousands of turns, and measuring after each would waste a quarter of the time. So while the chains
# cross, a turn has this many times its usual worms.
CROSSING_TURN = 4
# Until the tuning is done, a measurement ends after this many times the wanted steps. A chain that orders while its
# number of worms suits the disordered phase would otherwise take a thousand times as long.
STEP_LIMIT = 3


class SharedWeight(NamedTuple):
    """What is recorded beside the measurements once all chains share one weight.

    Attributes:
        span: The shared weight g(N).
        border: By N and coupling, the factor that undoes g(N) a(N) if N is near the split between the phases, else 0.
        log_weight: By N, ln of the factor that takes a configuration at the end of a turn to the first coupling.
        scales: By coupling, the constants that `Span.target_weights` subtracts in its exponents.
    """

    span: Span
    border: np.ndarray
    log_weight: np.ndarray
    scales: np.ndarray


class Setup(NamedTuple):
    """All that a round needs beside the state. `systems` is by chain, and `by_worm` is the choice of estimators."""

    systems: list[System]
    by_worm: Estimators
    shared_weight: SharedWeight | None


def setup_for(system: System, window: Window, tuning: Tuning, search: Search) -> Setup:
    """The setup of the next round.

    Args:
        system: The tables that follow from the point.
        window: The couplings.
        tuning: The tuning so far.
        search: The search so far. Where none is needed, it is SETTLED.
    """
    point, stage, chains = window.point, search.stage, len(tuning.worms)
    # In early rounds a chain may not have found its phase yet, so its steps are limited and nothing is reweighted.
    is_early = stage < Stage.LEARNING or not tuning.is_done
    by_worm, shared_weight = tuning.estimators, None

    # 1. The numbers of worms, and the probabilities a(N) of `Multicanonical`. By default a = 1, which takes no memory.
    counting = np.broadcast_to(1.0, window.rows)
    # In these stages there is a gap in N, or a range to roam, and a chain may be anywhere in it.
    if Stage.BRACKETING < stage < Stage.SETTLED:
        worms, counting = _across_phases(tuning.worms, search.ends, window.rows)
    else:
        worms = tuning.worms if is_early else _in_one_phase(tuning.worms)
    if stage == Stage.CROSSING:
        # The two factors are for the field worm and the pair worm. The pair worm's number is raised only where
        # `flux.tuning` runs it at its full rate.
        worms *= [CROSSING_TURN, CROSSING_TURN if by_worm.both_loops else 1]

    # 2. Each chain's weight in N.
    # Each coupling has two targets, one for each phase.
    taus = np.repeat(window.taus, 2)
    ensembles: list[Ensemble]
    if stage >= Stage.SETTLED and len(window.taus) == 1:
        taus, ensembles = taus[:1], [Canonical()] * chains
    elif is_early:
        # Nothing is reweighted yet, and all counts as the first phase.
        weights = np.tile([1.0, 0.0], (window.rows, len(window.taus)))
        ensembles = [
            Multicanonical.of(window.early_slopes(search, chain), counting, weights) for chain in range(chains)
        ]
    else:
        span = window.span(search)
        weights, scales = span.target_weights(window.offsets)
        ensemble = Multicanonical.of(span.slopes, counting, weights.reshape(window.rows, -1))
        ensembles = [jax.device_put(ensemble)] * chains
        border = weights.sum(axis=2) * (span.near_split() / counting)[:, None]
        shared_weight = SharedWeight(span, border, -span.log_weight() - np.log(counting), scales)
        if stage == Stage.CROSSING:
            by_worm = _by_phase(window, tuning, search, span)

    # 3. What all chains share. It goes to the device first, so that they share its memory too.
    field_exits, field_deviations = _field_tables(point, system.size, tuple(tuning.field_weights))
    tuned = replace(
        system,
        field_weights=tuning.field_weights,
        field_exits=field_exits,
        field_deviations=field_deviations,
        pair_weights=tuning.pair_weights[:, system.separations],
        # Unless flux is rare, sweeps would only add noise that the control variates know nothing of.
        sweeps=np.round(SWEEPS * configurations_for(point.lattice)) * tuning.estimators.any_moment,
        most_steps=np.float64(STEP_LIMIT * steps_for(point.lattice) if is_early else np.inf),
        taus=taus,
        # Chains that cross have learned their weight and use no control variates, so they need neither count.
        keeps_counts=bool(stage != Stage.CROSSING),
    )
    tuned = jax.device_put(tuned)
    worms = np.broadcast_to(worms, tuning.worms.shape)
    systems = [replace(tuned, worms=worms[chain], ensemble=ensembles[chain]) for chain in range(chains)]
    return Setup(jax.device_put(systems), by_worm, shared_weight)


@lru_cache(maxsize=4)
def _field_tables(point: Point, size: int, open_weights: tuple[float, ...]) -> tuple[Exits, np.ndarray]:
    exits = Exits.of(point, size, point.neighbour_coupling, open_weights)
    return jax.device_put((exits, deviations(exits, can_close=True)))


def _in_one_phase(worms: np.ndarray) -> np.ndarray:
    """The numbers of worms that give the chains the wanted steps on average. That is their harmonic mean."""
    # A kind of worm that no chain runs stays at zero.
    return worms.any(axis=0) * np.ceil(1 / np.mean(1 / np.maximum(worms, 1), axis=0))


def _across_phases(worms: np.ndarray, ends: np.ndarray, rows: int) -> tuple[np.ndarray, np.ndarray]:
    """The ordered phase's numbers of worms, and the probabilities a(N) with which those take as long at any N."""
    # The even chains started disordered, and the odd ones ordered.
    disordered = worms[0::2].mean(axis=0)
    ordered = np.ceil(worms[1::2].mean(axis=0))
    # The field worm sets the pace, if it runs at all.
    main = 0 if ordered[0] else 1
    at_low_end = min(1, ordered[main] / disordered[main])
    # The length of a worm grows about as a power of N, so a(N) rises as a power too, from the low end to 1 at the high.
    return ordered, np.exp(np.interp(np.log1p(np.arange(rows)), np.log1p(ends), [np.log(at_low_end), 0]))


def _by_phase(window: Window, tuning: Tuning, search: Search, span: Span) -> Estimators:
    """The choice of estimators for each target.

    A chain that roams a range of N is in a phase's peak for only part of the time, and so meets fewer events there.
    """
    # The field worm gives the loops, and counts the quarks for the density. All else needs the pair worm, which runs
    # only if the tuning asked for it.
    # `flux.baryons` is never used, since it needs one mean number of quarks, and the two phases differ in that.
    has_pairs = tuning.by_worm.any()
    possible = Estimators(True, True, has_pairs, has_pairs, has_pairs, baryons=False, density=True)
    by_phase = []
    # With no split there is only one phase, and both targets of a coupling get its choice.
    for side in (0, 1) if math.isfinite(span.split) else (0, 0):
        # The peak covers two standard deviations of N, each at least one unit, and at most the whole flat range. Each
        # coupling adds a measurement's worth of turns.
        share = len(window.taus) * min(1, 2 * max(1, search.widths[side]) / (span.high - span.low))
        wanted = left_to_worms(window.point, *tuning.loops(slice(side, None, 2)), share)
        by_phase.append(wanted._replace(energy=tuning.estimators.energy))
    # The two phases' choices are repeated for each coupling, in the order of the targets.
    return Estimators(*np.logical_and(by_phase * len(window.taus), possible).T)
