"""From what the tuning and the search have learned to the parameters of a measurement."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import jax
import numpy as np

from flux import transition_matrix
from flux.control_variates import deviations
from flux.ensemble import Canonical, Ensemble, Multicanonical
from flux.measurement import Parameters
from flux.moves.exits import Exits
from flux.multicanonical import Search, Window
from flux.rarity import Estimators, left_to_worms
from flux.schedule import SWEEPS, configurations_for, steps_for
from flux.stages import Stage
from flux.transition_matrix import Span
from flux.tuning import Tuning, is_dilute
from flux.weights import site_weights, table_size
from reference import Point

# A crossing takes thousands of turns, so measuring after each would waste a quarter of the time. They last longer.
CROSSING_TURN = 4
# Until the tuning is done, a measurement ends after this many times the wanted steps. A chain that orders while its
# number of worms suits the disordered phase would otherwise take a thousand times as long.
STEP_LIMIT = 3


class Setup(NamedTuple):
    """`parameters` is by chain. `border` weighs each N near the split between the phases, for each coupling.

    `log_weight` is the logarithm of the factor, for each N, that takes the configurations at the ends of turns to the
    first coupling. `scales` are those of `transition_matrix.target_weights`.

    `by_worm` says for each group of `Estimators`, and each of the ensemble's targets, whether the worms give it.
    """

    parameters: list[Parameters]
    by_worm: Estimators
    span: Span | None = None
    border: np.ndarray | None = None
    log_weight: np.ndarray | None = None
    scales: np.ndarray | None = None


def canonical(point: Point, tuning: Tuning) -> Setup:
    worms = [_in_one_phase(tuning.worms)] * len(tuning.worms) if tuning.is_done else tuning.worms
    parameters = [_parameters(point, tuning, own, Canonical(), [point.tau], not tuning.is_done) for own in worms]
    return Setup(parameters, _as_tuned(tuning))


def multicanonical(window: Window, tuning: Tuning, search: Search) -> Setup:
    if not window.is_weighted(search.stage):
        return canonical(window.point, tuning)
    chains, taus = len(tuning.worms), np.repeat(window.taus, 2).tolist()
    worms, counting = _in_one_phase(tuning.worms), np.ones(window.rows)
    if Stage.BRACKETING < search.stage < Stage.SETTLED:
        worms, counting = _across_phases(tuning.worms, search.ends, window.rows)
    if search.stage < Stage.LEARNING or not tuning.is_done:
        # Nothing is reweighted yet, and all counts as the first phase.
        unweighted = np.tile([1.0, 0.0], (window.rows, len(window.taus)))
        parameters = []
        for chain in range(chains):
            ensemble = Multicanonical.of(window.own_slopes(search, chain), counting, unweighted)
            own = worms if search.stage in (Stage.PINNING, Stage.RELEASING) else tuning.worms[chain]
            parameters.append(_parameters(window.point, tuning, own, ensemble, taus, limited=True))
        return Setup(parameters, _as_tuned(tuning))
    if search.stage == Stage.CROSSING:
        worms = worms * (CROSSING_TURN if is_dilute(tuning.by_worm) else np.array([CROSSING_TURN, 1]))
    span = window.span(search)
    weights, scales = transition_matrix.target_weights(span, window.offsets)
    ensemble = Multicanonical.of(span.slopes, counting, weights.reshape(window.rows, -1))
    border = weights.sum(axis=2) * (transition_matrix.near_split(span) / counting)[:, None]
    is_crossing = search.stage == Stage.CROSSING
    choice = _by_phase(window, tuning, search, span) if is_crossing else _as_tuned(tuning)
    parameters = [_parameters(window.point, tuning, worms, ensemble, taus, limited=False)] * chains
    return Setup(parameters, choice, span, border, -transition_matrix.log_weight(span) - np.log(counting), scales)


def _as_tuned(tuning: Tuning) -> Estimators:
    return Estimators(*tuning.by_worm[:, None])


def _by_phase(window: Window, tuning: Tuning, search: Search, span: Span) -> Estimators:
    """A chain that roams a range of N is in a phase's peak for only part of the time, and meets fewer events there."""
    by_worm = []
    for side in (0, 1 if np.isfinite(span.split) else 0):
        share = len(window.taus) * min(1, 2 * max(1, search.widths[side]) / (span.high - span.low))
        wanted = left_to_worms(window.point, *tuning.loops(slice(side, None, 2)), share)
        # The field worm gives the loops. All else needs the pair worm, which runs only if the tuning asked for it.
        # `flux.baryons` needs one number of quarks, and two phases have two.
        has_pairs = tuning.by_worm.any()
        possible = Estimators(True, True, has_pairs, has_pairs, has_pairs, baryons=False, density=True)
        by_worm.append(np.logical_and(wanted._replace(energy=Estimators(*tuning.by_worm).energy), possible))
    return Estimators(*np.tile(np.transpose(by_worm), len(window.taus)))


def _parameters(
    point: Point, tuning: Tuning, worms: np.ndarray, ensemble: Ensemble, taus: list[float], limited: bool
) -> Parameters:
    most_steps = np.float64(STEP_LIMIT * steps_for(point.lattice) if limited else np.inf)
    weights = tuning.field_weights, *_field_tables(point, tuple(tuning.field_weights)), tuning.pair_weights
    # Elsewhere they would add noise that the control variates know nothing of.
    sweeps = np.round(SWEEPS * configurations_for(point.lattice)) * Estimators(*tuning.by_worm).any_moment
    return jax.device_put(Parameters(worms, sweeps, most_steps, *weights, ensemble, np.array(taus)))


@lru_cache(maxsize=4)
def _field_tables(point: Point, open_weights: tuple[float, ...]) -> tuple[Exits, np.ndarray]:
    weights = site_weights(point, table_size(point))
    exits = Exits.of(point, weights, point.neighbour_coupling, open_weights)
    return jax.device_put((exits, deviations(exits, can_close=True)))


def _in_one_phase(worms: np.ndarray) -> np.ndarray:
    """The numbers of worms that give the chains the wanted steps on average."""
    return np.where(worms.any(axis=0), np.ceil(1 / np.mean(1 / np.maximum(worms, 1), axis=0)), 0)


def _across_phases(worms: np.ndarray, ends: np.ndarray, rows: int) -> tuple[np.ndarray, np.ndarray]:
    """The ordered phase's numbers of worms, and the probabilities a(N) with which they take as long at any N."""
    disordered, ordered = worms[0::2].mean(axis=0), np.ceil(worms[1::2].mean(axis=0))
    main = 0 if ordered[0] else 1
    at_low = min(1, ordered[main] / disordered[main])
    # The length of a worm grows about as a power of N.
    return ordered, np.exp(np.interp(np.log1p(np.arange(rows)), np.log1p(ends), [np.log(at_low), 0]))
