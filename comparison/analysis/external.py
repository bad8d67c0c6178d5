"""Chains that we did not sample: the faults that only they can have, and the analysis of histories from files."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from comparison.analysis import weights
from comparison.analysis.chains import estimates_of, outcome_of
from comparison.analysis.diagnostics import diagnose
from comparison.analysis.history import History
from comparison.analysis.outcome import Estimates, Outcome
from comparison.analysis.statistics.extrapolation import UNKNOWN
from comparison.analysis.statistics.gamma import ANTICORRELATED, FEWEST_INDEPENDENT, estimate
from comparison.reading.chains import Binned
from reference import Point
from reference.models.observables import OBSERVABLES
from reference.notation import with_error
from reference.observables import BOUNDED, IMAGINARY, Key
from reference.sampling import Chain
from reference.statuses import Status
from reference.weighted import MODULUS, OF_THE_WEIGHT, imaginary

# Two chains share their noise if they move the same way this much more often than not, and by this many errors.
# With thousands of pairs to choose from, the largest is about four by accident.
IN_STEP, SURELY = 0.2, 6
# Single precision leaves this much noise in a sum of terms of order one, and double precision the second.
SINGLE_ROUNDING, DOUBLE_ROUNDING = 1e-6, 1e-14
# A chain that moves by under this share of its value is at rest, if rounding explains how it moves.
AT_REST = 1e-2
# A bootstrap sample of n rows from n repeats 37% of them.
MOST_REPEATED = 0.3


def without_empty_parts(history: History) -> History:
    """Imaginary parts that are zero throughout say nothing."""
    kept = {name: rows for name, rows in history.data.items() if not Key.parse(name).is_imaginary or rows.any()}
    return replace(history, data=kept)


def checked(outcome: Outcome, by_step: Mapping[float, Sequence[History]]) -> Outcome:
    """With the faults and remarks that the whole chains, warm-up included, call for."""
    estimates = outcome.estimates
    lost: dict[str, int] = defaultdict(int)
    for parts in by_step.values():
        for name in filter(lambda name: Key.parse(name).observable in OBSERVABLES, parts[0].data):
            chains = [row.reshape(len(row), -1) for part in parts for row in part[name]]
            lost[Key.parse(name).observable] += sum(int((~np.isfinite(row)).any(axis=1).sum()) for row in chains)
            if twins := _twins([row[:, 0] for row in chains]):
                note = f"chains {twins[0]} and {twins[1]} share their random numbers, so they are not independent"
                outcome.flag(Status.DEPENDENT, note)
            # A density may be saturated, and a square or a correlator may be constant, in a chain that moves.
            if name in BOUNDED and any(_is_at_rest(row[len(row) // 2 :, 0], parts[0].bin) for row in chains):
                outcome.flag(Status.FROZEN, f"a chain's {name} changes by no more than rounding")
    for key, result in estimates.items():
        remarks = [ANTICORRELATED] if result.is_capped else []
        if lost[key.observable] and result.status != Status.INVALID:
            remarks.append(f"its warm-up has samples that are not finite ({lost[key.observable]})")
        part = estimates.get(Key(key.observable + IMAGINARY, key.distance))
        if part and abs(part.value) > SURELY * part.error + 1e-6:
            remarks.append(f"its imaginary part is {with_error(part.value, part.error)}, where the true one is zero")
        for remark in remarks:
            estimates[key] = estimates[key].noted(remark)
            outcome.notices.append(f"{key.observable}: {remark}")
    return outcome


def _is_at_rest(chain: np.ndarray, rows_in_a_bin: int) -> bool:
    """Whether it changes only by rounding, in the arithmetic or in the last printed digit.

    A chain that never changes at all has its status already, unless its value is exact.
    """
    spread, size = chain.std() * math.sqrt(rows_in_a_bin), abs(chain.mean())
    if len(chain) < FEWEST_INDEPENDENT or not np.ptp(chain) > 0:
        return False
    is_rounding = spread < SINGLE_ROUNDING * max(1, size) or len(np.unique(chain)) <= 3
    return bool(is_rounding and spread < AT_REST * size or spread < DOUBLE_ROUNDING)


def _is_drawn_again(chain: np.ndarray) -> bool:
    """Whether it is a few values drawn with replacement, so that its error would be that of the drawing alone.

    Three other things repeat values: a rejected move does so in the next row, rounding puts them on a grid, and
    discrete states differ widely in how often they come.
    """
    moves = chain[np.diff(chain, prepend=np.nan) != 0]
    values, counts = np.unique(moves, return_counts=True)
    if not FEWEST_INDEPENDENT <= len(values) < (1 - MOST_REPEATED) * len(moves):
        return False
    # On a grid, the least of 20 neighbouring gaps is a typical one. Among random values it is 7% of that.
    gaps = np.lib.stride_tricks.sliding_window_view(np.diff(values), 20)
    is_on_a_grid = np.median(gaps.min(axis=1) / np.median(gaps, axis=1)) > 0.3
    return not is_on_a_grid and counts.max() < counts.mean() + SURELY * (1 + math.sqrt(counts.mean()))


def _twins(chains: list[np.ndarray]) -> tuple[int, int] | None:
    """The two chains that move most alike, if that is significant. Signs are used, so that spikes do not count."""
    length = min(map(len, chains))
    if len(chains) < 2 or length < FEWEST_INDEPENDENT:
        return None
    # Chains from different starts fall into step only after a while.
    moves = np.nan_to_num(np.sign(np.diff([chain[length // 2 : length] for chain in chains])))
    pairs = np.triu_indices(len(chains), 1)
    first, second = np.transpose(pairs)[(moves @ moves.T)[pairs].argmax()]
    agreement = estimate([moves[first] * moves[second]])
    error = max(agreement.error, math.sqrt((1 - agreement.value**2) / moves.shape[1]))
    same = np.array_equal(chains[first][length // 2 : length], chains[second][length // 2 : length])
    sure = same or moves.shape[1] >= FEWEST_INDEPENDENT and agreement.value > SURELY * error
    return (int(first), int(second)) if sure and agreement.value > IN_STEP else None


def analyse_histories(point: Point, by_step: Mapping[float, list[dict[str, Binned]]]) -> Outcome:
    """Measurements that were taken together are analysed together, so that what follows from them is given too."""
    # Chains with no step size are the user's own limit.
    by_step = {0.0: by_step[0]} if 0 in by_step else dict(sorted(by_step.items()))
    chains = [chain for own in by_step.values() for chain in own]
    together = defaultdict(list)
    for name in dict.fromkeys(name for chain in chains for name in chain if name not in OF_THE_WEIGHT):
        if not Key.parse(name).is_imaginary or any(name in chain and chain[name].means.any() for chain in chains):
            together[tuple(chain[name].rows if name in chain else 0 for chain in chains)].append(name)
    whole = Outcome({})
    for rows, names in together.items():
        outcome = _analysed(point, by_step, names)
        whole.estimates |= outcome.estimates
        whole.notices += outcome.notices
        whole.history = whole.history or outcome.history
        whole.columns = outcome.columns | {"samples": sum(rows)} | whole.columns
        for table, entries in outcome.tables.items():
            whole.tables.setdefault(table, []).extend(entries)
    return whole


def _analysed(point: Point, by_step: Mapping[float, list[dict[str, Binned]]], names: list[str]) -> Outcome:
    present = {step: own for step, chains in by_step.items() if (own := [one for one in chains if names[0] in one])}
    parts = {step: _by_length(step, chains, _with_weights(names, chains)) for step, chains in present.items()}
    trimmed = {step: [part.warmed_up() for part in own] for step, own in parts.items()}
    warm = {step: weights.unweighted(History.joined(own)) for step, own in trimmed.items()}
    at_steps = {step: _in_rows(estimates_of(point, own), own, present[step]) for step, own in warm.items()}
    order, finest = None if 0 in warm else UNKNOWN, min(warm)
    outcome = outcome_of(point, max(parts[finest], key=lambda part: part.length), at_steps, order)
    cuts = (own.bin * (own.length - kept.length) for own, kept in zip(parts[finest], trimmed[finest], strict=True))
    outcome.columns["warm_up"] = max(cuts)
    outcome.columns |= weights.phase_columns(warm[finest])
    if "drift_tail" in names and not any(map(weights.has_sign_problem, warm.values())):
        diagnose(outcome, point, warm, order)
    if short := sum(map(len, present.values())) - sum(len(part.chains) for own in parts.values() for part in own):
        outcome.notices.append(f"{short} chains are shorter than one bin of the longest, and were left out")
    outcome = checked(outcome, parts)
    for name in filter(lambda name: Key.parse(name).observable in OBSERVABLES, names):
        for chains in present.values():
            rows = np.concatenate([chain[name].means for chain in chains])
            if rows.ndim == 1 and point.model.group.continuous and _is_drawn_again(rows):
                outcome.flag(Status.REPEATED, f"{len(rows)} rows repeat {len(np.unique(rows))} values of {name}")
    return outcome


def _with_weights(names: list[str], chains: list[dict[str, Binned]]) -> list[str]:
    """A ratio needs the weight, and both parts of each product."""
    if MODULUS not in chains[0]:
        return names
    parts = (part for name in names for part in (name.replace(IMAGINARY, ""), imaginary(name)))
    return [name for name in dict.fromkeys([*names, *parts, *OF_THE_WEIGHT]) if any(name in own for own in chains)]


def _by_length(step: float, chains: list[dict[str, Binned]], names: list[str]) -> list[History]:
    """The chains in bins of one size, with those of equal length side by side."""
    size = max(chain[name].bin for chain in chains for name in names if name in chain)
    equal = defaultdict(list)
    for chain in chains:
        if length := chain[names[0]].rows // size:
            own = {name: _rebinned(chain[name], size, length) for name in names if name in chain}
            # Only an imaginary part can be missing.
            own = {name: own[name] if name in own else 0 * own[name.replace(IMAGINARY, "")] for name in names}
            equal[length].append(own)
    data = [{name: np.array([one[name] for one in own]) for name in names} for own in equal.values()]
    return [History((Chain("own", step),) * len(own[names[0]]), own, math.nan, size) for own in data]


def _rebinned(binned: Binned, size: int, length: int) -> np.ndarray:
    factor = size // binned.bin
    return binned.means[: length * factor].reshape(length, factor, *binned.means.shape[1:]).mean(axis=1)


def _in_rows(estimates: Estimates, warm: History, chains: list[dict[str, Binned]]) -> Estimates:
    """Bins make tau_int look longer than it is. The variance within them gives it back."""
    for key, result in estimates.items():
        if warm.bin > 1 and str(key) in warm.data and result.error > 0 and MODULUS not in warm.data:
            own = [chain[str(key)] for chain in chains if chain[str(key)].rows >= warm.bin]
            within = np.median([one.variance - _rebinned(one, warm.bin, one.rows // warm.bin).var() for one in own])
            rows, variance = warm.measurements, warm[str(key)].var() + within
            estimates[key] = replace(result, tau_int=result.error**2 * rows / (2 * variance)) if within > 0 else result
    return estimates
