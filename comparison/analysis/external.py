"""The analysis of chains that we did not sample: those of a user's method, and histories from files.

`checked` adds the faults and remarks that only such chains can call for. `analyse_histories` takes chains from files,
which may differ in their length, their bins and what they measured, and brings them into the form that `chains` needs.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from comparison.analysis import artefacts, weights
from comparison.analysis.chains import estimates_of, outcome_of
from comparison.analysis.diagnostics import diagnose
from comparison.analysis.history import WATCHED, History
from comparison.analysis.outcome import Estimates, Outcome
from comparison.analysis.statistics.extrapolation import UNKNOWN
from comparison.analysis.statistics.gamma import ANTICORRELATED
from comparison.reading.chains import Binned
from reference import Point
from reference.notation import with_error
from reference.observables import IMAGINARY, Key, with_imaginary
from reference.sampling import Chain
from reference.statuses import Status
from reference.weighted import MODULUS, OF_THE_WEIGHT, imaginary

# The chains of a file at one step size, each with its measurements by name.
ReadChains = list[dict[str, Binned]]
# Frozen chains have one weight each. That those are too few, have a heavy tail or cancel is only a symptom.
OF_FROZEN_WEIGHTS = (Status.SHORT, Status.SPIKY, Status.SIGN_PROBLEM, Status.INVALID, Status.UNMIXED)


def without_empty_parts(point: Point, history: History) -> History:
    """The `history` without any imaginary part that is zero throughout, unless the `point` has complex couplings."""
    if point.is_complex:
        return history
    kept = {name: series for name, series in history.data.items() if not Key.parse(name).is_imaginary or series.any()}
    return replace(history, data=kept)


def checked(point: Point, outcome: Outcome, by_step: Mapping[float, Sequence[History]]) -> Outcome:
    """The outcome with the faults and remarks that the whole chains call for.

    Args:
        point: Where the chains ran.
        outcome: The outcome of the ordinary analysis. It is changed in place.
        by_step: The chains at each step size with their warm-up, in one history for each length.
    """
    # For each observable, the number of its samples that are not finite.
    not_finite: Counter[str] = Counter()
    for parts in by_step.values():
        for name in _observables_among(point, parts[0].data):
            # Each chain is shaped (samples, components), and the first component stands for all.
            chains = [chain.reshape(len(chain), -1) for part in parts for chain in part[name]]
            not_finite[Key.parse(name).observable] += (~np.isfinite(np.vstack(chains))).any(axis=1).sum()
            if twins := artefacts.twins([chain[:, 0] for chain in chains]):
                note = f"chains {twins[0]} and {twins[1]} share their random numbers, so they are not independent"
                outcome.flag(Status.DEPENDENT, note)
            # Only deciding observables show that a chain is frozen. In a chain that moves, a density may still be
            # saturated, and a square or a correlator may be constant.
            if name in point.model.deciding:
                _flag_frozen(outcome, name, [chain[:, 0] for chain in chains], parts[0])

    # A remark that holds for several observables makes one notice.
    remarked: dict[str, dict[str, None]] = defaultdict(dict)
    for key, result in outcome.estimates.items():
        name = key.observable
        remarks = [ANTICORRELATED] if result.is_capped else []
        # Such a sample after the warm-up would have made the result `invalid`.
        if not_finite[name] and result.status != Status.INVALID:
            remarks.append(f"its warm-up has samples that are not finite ({not_finite[name]})")
        part = outcome.estimates.get(Key(name + IMAGINARY, key.distance))
        # An imaginary part below 1e-6 may be mere rounding in single precision.
        if part and not point.is_complex and abs(part.value) > artefacts.SURELY * part.error + 1e-6:
            remarks.append(f"its imaginary part is {with_error(part.value, part.error)}, where the true one is zero")
        for remark in remarks:
            outcome.estimates[key] = outcome.estimates[key].noted(remark)
            remarked[remark][name] = None
    outcome.notices += [f"{', '.join(names)}: {remark}" for remark, names in remarked.items()]
    return outcome


def _flag_frozen(outcome: Outcome, name: str, chains: list[np.ndarray], history: History) -> None:
    """Flag the outcome if one of the `chains` of this observable does not move. `history` has some of them."""
    note = f"a chain's {name} changes by no more than rounding"
    is_at_rest = any(artefacts.is_at_rest(chain[len(chain) // 2 :], history.bin) for chain in chains)
    if is_at_rest:
        outcome.flag(Status.FROZEN, note)
    if MODULUS in history.data and (is_at_rest or any(map(artefacts.is_stuck, chains))):
        outcome.flag(Status.FROZEN, note, in_place_of=OF_FROZEN_WEIGHTS)


def analyse_histories(point: Point, by_step: Mapping[float, ReadChains]) -> Outcome:
    """The outcome of the chains that files give at this `point`, listed `by_step` size.

    Measurements that have the same number of rows in every chain were taken together. They are analysed together, so
    that what follows from several of them is given too.
    """
    # The step 0 stands for chains with no step size. They are the user's own limit, so any other steps are ignored.
    by_step = {0.0: by_step[0]} if 0 in by_step else dict(sorted(by_step.items()))
    chains = [chain for at_step in by_step.values() for chain in at_step]
    # The names are grouped by their numbers of rows in each chain. At real couplings, an imaginary part that is all
    # zero is left out.
    together = defaultdict(list)
    for name in dict.fromkeys(name for chain in chains for name in chain if name not in OF_THE_WEIGHT):
        is_wanted = point.is_complex or not Key.parse(name).is_imaginary
        if is_wanted or any(name in chain and chain[name].means.any() for chain in chains):
            together[tuple(chain[name].rows if name in chain else 0 for chain in chains)].append(name)
    whole = Outcome({})
    for rows, names in together.items():
        # These are the chains that measured this group. A chain has either all of its names or none.
        having = {step: [chain for chain in at_step if names[0] in chain] for step, at_step in by_step.items()}
        outcome = _analysed(point, {step: at_step for step, at_step in having.items() if at_step}, names)
        whole.estimates |= outcome.estimates
        whole.notices += outcome.notices
        # Where the groups differ in their history or in a column, the first group's stays.
        whole.history = whole.history or outcome.history
        whole.columns = outcome.columns | {"samples": sum(rows)} | whole.columns
        for table, entries in outcome.tables.items():
            whole.tables.setdefault(table, []).extend(entries)
    return whole


def _analysed(point: Point, by_step: Mapping[float, ReadChains], names: list[str]) -> Outcome:
    """The outcome of the measurements of these names, which all the chains took together."""
    # Each of these is by step size. `parts` has a history for each length of chain, and `kept` has the same without
    # their warm-up. `warm` joins those into one history, whose estimates are `at_steps`.
    parts = {}
    kept = {}
    warm = {}
    at_steps = {}
    left_out = 0
    for step, chains in by_step.items():
        parts[step] = _by_length(step, chains, _with_weights(names, chains))
        kept[step] = [part.warmed_up(with_imaginary(point, WATCHED)) for part in parts[step]]
        warm[step] = weights.unweighted(History.joined(kept[step]), point.is_complex)
        at_steps[step] = _with_tau_int_in_rows(estimates_of(point, warm[step]), warm[step], chains)
        left_out += len(chains) - sum(len(part.chains) for part in parts[step])

    finest = min(by_step)
    # We do not know the order of the user's scheme. At the step 0 there is nothing to extrapolate.
    order = UNKNOWN if finest else None
    # The history serves only the report's traces, which show the longest chains at the smallest step.
    outcome = outcome_of(point, max(parts[finest], key=lambda part: part.length), at_steps, order)
    warm_up = max(
        part.bin * (part.length - rest.length) for part, rest in zip(parts[finest], kept[finest], strict=True)
    )
    outcome.columns = weights.phase_columns(warm[finest]) | {"warm_up": warm_up}
    diagnose(outcome, point, warm, order)
    if left_out:
        outcome.notices.append(f"{left_out} chains are shorter than one bin of the longest, and were left out")
    checked(point, outcome, parts)
    for name in _observables_among(point, names):
        for chains in by_step.values():
            rows = np.concatenate([chain[name].means for chain in chains])
            # Correlators, which have a second axis, are not tested. Nor is a discrete group, whose values must repeat.
            if rows.ndim == 1 and point.model.group.continuous and artefacts.is_drawn_again(rows):
                outcome.flag(Status.REPEATED, f"{len(rows)} rows repeat {len(np.unique(rows))} values of {name}")
    return outcome


def _observables_among(point: Point, names: Iterable[str]) -> list[str]:
    return [name for name in names if Key.parse(name).observable in point.model.observables]


def _with_weights(names: list[str], chains: ReadChains) -> list[str]:
    """The names, and if the chains have weights w, all that ⟨wO⟩/⟨w⟩ needs: w, and Re and Im of each wO."""
    if MODULUS not in chains[0]:
        return names
    parts = (part for name in names for part in (name.replace(IMAGINARY, ""), imaginary(name)))
    return [name for name in dict.fromkeys([*names, *parts, *OF_THE_WEIGHT]) if any(name in chain for chain in chains)]


def _by_length(step: float, chains: ReadChains, names: list[str]) -> list[History]:
    """The chains in bins of one size, as one history for each length. Any shorter than one bin are left out."""
    size = max(chain[name].bin for chain in chains for name in names if name in chain)
    by_length = defaultdict(list)
    for chain in chains:
        if length := chain[names[0]].rows // size:
            by_length[length].append(chain)
    # A file gives no start and no CPU time, so every start is called `own`, the user's, and the time is NaN.
    return [
        History(
            (Chain("own", step),) * len(alike),
            {name: np.array([_rebinned(chain, name, size, length) for chain in alike]) for name in names},
            math.nan,
            size,
        )
        for length, alike in by_length.items()
    ]


def _rebinned(chain: Mapping[str, Binned], name: str, size: int, length: int) -> np.ndarray:
    """The first `length` means of `size` rows of one measurement. An imaginary part that the chain lacks is zero."""
    means, bin_size, *_ = chain.get(name) or chain[name.replace(IMAGINARY, "")]
    factor = size // bin_size
    series = means[: length * factor].reshape(length, factor, *means.shape[1:]).mean(axis=1)
    return series if name in chain else 0 * series


def _with_tau_int_in_rows(estimates: Estimates, warm: History, chains: ReadChains) -> Estimates:
    """The estimates with tau_int in rows of the file, from error² = 2 tau_int · variance / rows.

    Long files are read in bins, and the autocorrelation of those cannot show a tau_int shorter than half a bin. The
    variance of single rows is that of the bins plus that within a bin. With weights that variance is not known.
    """
    if warm.bin == 1 or MODULUS in warm.data:
        return estimates
    for key, result in estimates.items():
        name = str(key)
        if name in warm.data and result.error > 0:
            within = np.median(
                [
                    chain[name].variance - _rebinned(chain, name, warm.bin, length).var()
                    for chain in chains
                    if (length := chain[name].rows // warm.bin)
                ]
            )
            if within > 0:
                tau_int = result.error**2 * warm.measurements / (2 * (warm[name].var() + within))
                estimates[key] = replace(result, tau_int=tau_int)
    return estimates
