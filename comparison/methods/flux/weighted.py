"""From the weighted measurements of a multicanonical run to plain series at one coupling.

An observable is a ratio ⟨w X⟩/⟨w⟩. We replace it by the series X̄ + (w X - X̄ w)/⟨w⟩, which has that ratio as its
mean and, to first order, the same error. All the usual analysis then applies.

Such a run stores the following. The couplings are listed in its `settings`, and the disordered phase comes first.

    weight, weighted_NAME           by coupling and phase, for the bulk observables
    snapshot_weight, weighted_NAME  by coupling and distance, for correlators and slabs
    stage, learned, crossings       the stage of `flux.stages`, the share of the learning done, and trips one way
    drawn_links, drawn_log_weight   up to 64 single values of N, and ln of the weight that takes each to the first
                                    coupling. Where a long series is averaged on loading, they are thinned out.
    scales                          by coupling: at the offset x in ln τ, `weight` is that weight times exp(xN - scale)
    split                           the ordered phase has N ≥ split
    border_weight                   by coupling, the weight near the border between the phases

Below, `coupling` is an index into that list of couplings. An index [0, -1] picks the first chain's last round, for
what all chains have in common. `tuning` is 1 for as long as the sampler is still tuning itself or learning its weight.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from comparison.analysis.history import History
from comparison.analysis.statistics.linear import ratio_series
from flux.stages import Stage
from reference.observables import MEASURED, MOMENTS

# Behind quick noise the Gamma method would miss the slow wandering between the phases. So the series are first binned,
# with this many bins in a round trip, which averages that noise out.
BINS_IN_A_ROUND_TRIP = 8
PHASES = ("disordered", "ordered")


def last_stage(history: History) -> float:
    """The stage in which this `history` ended. A run that never looked for a second phase counts as SETTLED."""
    return history["stage"][0, -1] if "stage" in history.data else Stage.SETTLED


def round_trips(history: History) -> float:
    """How often the chains of this `history` went from one end of the range of N to the other and back."""
    # Each sample is the mean of `bin` rounds, and two crossings make a round trip.
    return round(history["crossings"].sum() * history.bin) / 2


def warm(history: History, coupling: int) -> History:
    """The samples of the `history` to analyse at this `coupling`. They are still weighted."""
    stage = last_stage(history)
    if history["tuning"][0, -1]:
        # It is too early for any value to be trusted, but the later half of this stage gives an idea.
        return history.last(max(1, list(history["stage"][0]).count(stage) // 2))
    tuned = history.tuned()
    # Chains that learned the weight have roamed its whole range already.
    return tuned if stage == Stage.CROSSING else tuned.last(plain(tuned, coupling).warmed_up().length)


def plain(history: History, coupling: int, phase: int | None = None) -> History:
    """A history with the usual measurements in place of the weighted ones. `tally_NAME` keeps each numerator.

    Args:
        history: A weighted one.
        coupling: Where the measurements are wanted.
        phase: 0 or 1 for one phase by itself, which has only the moments.
    """
    data = {name: array for name, array in history.data.items() if not name.startswith("weighted_")}
    for name, tally, weight in _fractions(history, coupling, phase):
        data[name] = ratio_series(tally, weight)
        data[f"tally_{name}"] = tally
    return replace(history, data=data)


def whole_history(history: History, coupling: int) -> History:
    """The weighted `history`, with the usual measurements at this `coupling` added for every round.

    During the tuning the weight keeps changing, so each of those rounds is divided by its own weight.
    """
    tuned = plain(history.tuned(), coupling)
    early = slice(history.length - tuned.length)
    # The transposes let the weight broadcast over a correlator's distances, which are its last axis.
    usual = {
        name: np.hstack([(tally[:, early].T / weight[:, early].T).T, tuned[name]])
        for name, tally, weight in _fractions(history, coupling)
    }
    return replace(history, data=history.data | usual)


def _fractions(history: History, coupling: int, phase: int | None = None) -> Iterator[tuple[str, Any, Any]]:
    """The name of each measurement, with its series w X and w."""
    phases = [0, 1] if phase is None else [phase]
    for name in MEASURED:
        if f"weighted_{name}" not in history.data:
            continue
        tally = history[f"weighted_{name}"][:, :, coupling]
        if name in MOMENTS:
            yield name, tally[..., phases].sum(axis=2), history["weight"][:, :, coupling, phases].sum(axis=2)
        elif phase is None:
            yield name, tally, history["snapshot_weight"][:, :, coupling]


def for_errors(history: History) -> History:
    """A plain `history`, ready for the Gamma method: binned if it crosses a gap, and else less its control variates."""
    if last_stage(history) == Stage.CROSSING:
        return history.binned(bin_size(history))
    return history.with_control_variates(MEASURED)


def bin_size(history: History) -> int:
    """The samples in one bin, for a `history` that crosses a gap."""
    # A chain counts as having made at least two round trips, so that enough bins are left for an error.
    bins = BINS_IN_A_ROUND_TRIP * max(round_trips(history) / len(history.chains), 2)
    return max(1, int(history.length / bins))
