"""From the weighted measurements of a multicanonical run to plain series at one coupling.

An observable is a ratio ⟨w X⟩/⟨w⟩. We replace it by the series X̄ + (w X - X̄ w)/⟨w⟩, which has that ratio as its
mean and, to first order, the same error. All the usual analysis then applies.

Most of that error comes from the chains having spent too long in one phase by chance. The hops reveal such an
excess: if N is overrepresented by a factor 1 + ε(N), the expected net flow from N to N + 1 is the flow one way
times ε(N) - ε(N+1), where equilibrium has none. So each sample's weight is corrected by exp(-ε(N)).
That halves the variance.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from comparison.analysis.history import Series
from flux.stages import Stage
from reference.observables import MEASURED, MOMENTS

# The correction adds quick noise, behind which the Gamma method would miss the slow wandering between the phases.
# In bins of this share of a round trip the noise has averaged out, and the wandering shows.
BINS_IN_A_ROUND_TRIP = 8
PHASES = {"disordered": 0, "ordered": 1}


def crosses(series: Series) -> bool:
    """Whether the run ended with a frozen weight that spans a gap."""
    return "stage" in series.data and series["stage"][0, -1] == Stage.CROSSING


def round_trips(series: Series) -> float:
    return float(np.round(series["crossings"].sum() * series.bin)) / 2


def warm(series: Series, coupling: int) -> Series:
    """The samples to analyse, still weighted."""
    if series["tuning"][0, -1]:
        # Too early for any value to be trusted, but the later half gives an idea.
        return series.last(max(1, int(np.sum(series["stage"][0] == series["stage"][0, -1])) // 2))
    tuned = series.tuned()
    # Chains that learned the weight have roamed its whole range already.
    return tuned if crosses(series) else tuned.last(plain(tuned, coupling).warmed_up().length)


def plain(series: Series, coupling: int, phase: str | None = None) -> Series:
    """With the usual measurements at this coupling, and their numerators. For one `phase`, the moments alone."""
    phases = [PHASES[phase]] if phase else list(PHASES.values())
    weight = series["weight"][:, :, coupling, phases].sum(axis=2)
    data = {name: array for name, array in series.data.items() if not name.startswith("weighted_")}
    for name in MOMENTS if phase else MEASURED:
        if name in MOMENTS:
            tally, own_weight = series[f"weighted_{name}"][:, :, coupling, phases].sum(axis=2), weight
        else:
            tally, own_weight = (series[stored][:, :, coupling] for stored in (f"weighted_{name}", "snapshot_weight"))
        data |= {name: ratio(series, tally, own_weight), f"tally_{name}": tally}
    return replace(series, data=data)


def for_errors(series: Series) -> Series:
    """`series` is plain. If it crosses a gap it is binned, and otherwise its control variates are subtracted."""
    if not crosses(series):
        return series.controlled(MEASURED)
    bins = BINS_IN_A_ROUND_TRIP * max(round_trips(series) / len(series.chains), 2)
    return series.binned(max(1, int(series.length / bins)))


def whole_history(series: Series, coupling: int) -> Series:
    """Every round, with the usual measurements beside the stored ones. Those of the tuning are each its own mean."""
    tuned = plain(series.tuned(), coupling)
    data = dict(series.data)
    for name in filter(tuned.data.__contains__, MEASURED):
        early = slice(series.length - tuned.length)
        weighted = series[f"weighted_{name}"][:, early, coupling]
        if name in MOMENTS:
            weighted, weight = weighted.sum(axis=2), series["weight"][:, early, coupling].sum(axis=2)
        else:
            weight = series["snapshot_weight"][:, early, coupling]
        data[name] = np.concatenate([(weighted.T / weight.T).T, tuned[name]], axis=1)
    return replace(series, data=data)


def ratio(series: Series, weighted: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The series that stands for ⟨weighted⟩/⟨weight⟩. `weighted` may have components as its last axis."""
    flat = weighted.reshape(*weight.shape, -1)
    one_way = np.maximum(series["flow"].mean(axis=(0, 1)), 1e-300)
    # The fall of ε across each bin, and what each sample adds to it.
    fall = series["net_flow"].mean(axis=(0, 1)) / one_way
    fluctuation = (series["net_flow"] - fall * series["flow"]) / one_way
    exponent = series["passed"] @ fall
    correction = np.exp(exponent - exponent.max())[..., None]
    flat, corrected_weight = flat * correction, weight[..., None] * correction
    mean = flat.sum(axis=(0, 1)) / corrected_weight.sum()
    delta = (flat - mean * corrected_weight) / corrected_weight.mean()
    response = np.tensordot(series["passed"], delta, axes=((0, 1), (0, 1))) / weight.size
    return (mean + delta + fluctuation @ response).reshape(weighted.shape)
