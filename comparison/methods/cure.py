"""Langevin at couplings where it is safe, reweighted to the point. It sees no flux and no exact value.

There are two such "references". At κ = 0 the action is real, so Langevin is exact, and `langevin.symmetrised` puts
the field back. That needs V times the field to be small, which is just where the Z(3) sectors mislead complex Langevin.
In a stronger field the other sectors have no weight, and the point is its own reference, whatever its sign problem.
The couplings say which references are worth running, and the runs say which can be trusted.

The "free" chains, at κ = 0, store the measurements of `langevin.symmetrised`. The "direct" chains, at the point, store
those of plain Langevin. Each kind has zeros for the measurements of the other.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from comparison.analysis.chains import estimate_of, estimates_of, outcome_of
from comparison.analysis.diagnostics.criteria import NEAR_ZERO
from comparison.analysis.history import History
from comparison.analysis.langevin import meets_poles, with_equal_loops
from comparison.analysis.outcome import Estimates, Outcome
from comparison.analysis.statistics.difference import Difference
from comparison.analysis.statistics.extrapolation import Order
from comparison.analysis.statistics.gamma import SEVERAL_TIMES, Estimate
from comparison.analysis.statistics.linear import ratio_series
from comparison.analysis.weights import SOUND
from comparison.methods.langevin import Langevin, Part
from comparison.methods.simulation import Simulation
from comparison.methods.step_sizes import steps_of
from langevin.steps import strides
from reference import Point
from reference.observables import MEASURED, MOMENTS, Key
from reference.sampling import WALKERS, Chain
from reference.statuses import Status

# Limits on the volume V times `Point.field`. Up to the first, the weights span about e^12 at most, and only free chains
# run. Past the second, the weights could favour a thermodynamic phase that κ = 0 never visits, and only direct chains
# run. Between the two limits, both kinds run.
ONLY_FREE, NEVER_FREE = 4, 12
# The "overlap" ⟨w⟩²/⟨|w|²⟩ is the share of configurations that reweighting leaves effective. It must exceed this.
LEAST_OVERLAP = 0.005
# A larger relative error of ⟨|w|²⟩ shows that rare configurations carry it, so that the overlap is not known.
ROUGHEST_WEIGHTS = 0.25
# The diagnostics that catch a wrong convergence, and need no second sector to be visited. They are defined in
# `comparison.analysis.diagnostics.criteria`, and the result of each is `pass`, `warn` or `fail`.
WATCHED = ("drift_tail", "imaginary_spread")


class Reweighted(Langevin):
    """The method `langevin_reweighted`. Where it needs no free chains, it shares the samples of `langevin`."""

    name = "langevin_reweighted"
    # κ = 0 is no safe reference at a complex τ, and the reweighting knows only spin models and real fields.
    takes_complex = takes_links = False

    def _free_chains(self, point: Point) -> list[Chain]:
        """The chains at κ = 0. There are none with μ or a pole on the links, since κ = 0 is then not safe either."""
        # Without a field there is nothing to put back, and direct chains do the same job.
        if point.model.link_charge or point.least_link < NEAR_ZERO or not 0 < _total_field(point) <= NEVER_FREE:
            return []
        # A rotated start would add nothing, since each configuration already stands for all its rotations.
        return [chain for chain in self.chains(replace(point, kappa=0)) if chain.start != "rotated"]

    def simulation(self, point: Point) -> Simulation | None:
        if self._free_chains(point):
            return super().simulation(point)
        return Langevin().configured(self.options).simulation(point)

    def choices(self, point: Point) -> dict[str, Any]:
        choices = {"at_kappa_0": steps_of(self._free_chains(point))}
        if _total_field(point) > ONLY_FREE:
            choices["and_at_the_point"] = {"revision": self.revision} | super().choices(point)
        return choices

    def costs(self, point: Point) -> tuple[float, ...]:
        direct = super().costs(point) if _total_field(point) > ONLY_FREE else ()
        return strides(point.lattice, self._free_chains(point)) + direct

    def parts(self, point: Point) -> list[Part]:
        direct = super().parts(point) if _total_field(point) > ONLY_FREE else []
        return [(self._free_chains(point), {"reweighted": True}), *direct]

    def analyse(self, point: Point, history: History) -> Outcome:
        # Only free chains measure `weight`. It is missing if there are none, and it is zero for a direct chain.
        if "weight" not in history.data:
            return self._direct_outcome(point, history)
        is_free = history["weight"].any(axis=1)
        free = self._free_outcome(point, history.of_chains(np.flatnonzero(is_free)))
        if is_free.all():
            return free
        direct = self._direct_outcome(point, history.of_chains(np.flatnonzero(~is_free)))
        from_free, from_direct = (
            [outcome.estimates[Key(name)] for name in point.model.deciding] for outcome in (free, direct)
        )
        # Free chains are exact if their overlap is good. So where they are `ok`, and the direct chains differ from them
        # by more than 3 errors, the direct chains are the wrong ones.
        pulls = (abs(difference.pull) for difference in map(Difference.of, from_free, from_direct))
        if all(estimate.is_ok for estimate in from_free) and max(pulls) > 3:
            return free
        return direct if _badness(from_direct) < _badness(from_free) else free

    def _free_outcome(self, point: Point, history: History) -> Outcome:
        """The reweighted estimates, which are flagged at any step size where the overlap is poor."""
        at_steps, overlaps, lengths = {}, [], []
        for step, chains in history.by_step().items():
            # `links` and `order` are the energy and |Σ L/V|² at κ = 0, without any weight.
            warm = chains.warmed_up(["links", "order"])
            means = warm.means(["links", "weight", "weight_squared"]).values()
            links, weight, squared = (estimate_of(mean, warm, constant_is_exact=True) for mean in means)
            overlaps.append(weight.value**2 / squared.value)
            lengths.append(warm.length)
            # Without a fault in the overlap, the estimates still take any fault of the unweighted energy.
            fault = _fault_of_overlap(overlaps[-1], squared).resting_on(links, "at kappa = 0, in the energy")
            at_steps[step] = _with_fault(estimates_of(point, _reweighted(point, warm)), fault)
        order = Order(self.scheme.order, self.scheme.uncertainty)
        outcome = outcome_of(point, _reweighted(point, history), at_steps, order)
        # This is the longest warm-up at any step size. Each stored sample is the mean of `bin` measurements.
        warm_up = history.bin * (history.length - min(lengths))
        outcome.columns |= {"warm_up": warm_up, "reference_kappa": 0, "overlap": min(overlaps)}
        return outcome

    def _direct_outcome(self, point: Point, history: History) -> Outcome:
        """The outcome of plain Langevin, flagged if its diagnostics suggest a wrong convergence."""
        # The free chains' weights and weighted measurements are only zeros here.
        history = replace(history, data={name: rows for name, rows in history.data.items() if "weight" not in name})
        outcome = super().analyse(point, history)
        outcome.columns |= {"reference_kappa": point.kappa, "overlap": 1}
        # `langevin` reports the same diagnostics, and they must not be scored twice. So their three tables are removed,
        # and of the curves only the chains' traces stay.
        diagnostics, *_ = map(outcome.tables.pop, ("diagnostics", "start_diagnostics", "corrections"))
        outcome.tables["curves"] = [row for row in outcome.tables["curves"] if row["curve"].startswith("trace")]
        results = {row["diagnostic"]: row["result"] for row in diagnostics}
        suspicions = [name for name in WATCHED if results[name] == "fail"]
        # Where the other sectors may still have weight, a mere warning of wide angles is enough.
        if _total_field(point) <= NEVER_FREE and results["imaginary_spread"] == "warn":
            suspicions.append("imaginary_spread")
        if meets_poles(history):
            suspicions.append("its nearness to the zeros of the weight")
        # With a real action this is ordinary Langevin, which cannot converge to a wrong value.
        if suspicions and not point.is_real:
            note = f"kappa = 0 is too far away, and Langevin at the point itself is suspect because of {suspicions[0]}"
            outcome.estimates = _with_fault(outcome.estimates, SOUND.flagged(Status.POOR_REFERENCE, note))
            # The estimates from single starts lack this fault, so they must not be judged.
            outcome.starts = {}
        return outcome


def _total_field(point: Point) -> float:
    return point.lattice.volume * point.field


def _fault_of_overlap(overlap: float, squared: Estimate) -> Estimate:
    """SOUND, which has no value, flagged unless the weights are even enough for the errors to hold.

    `squared` is ⟨|w|²⟩. The comparisons are written so that NaN fails them.
    """
    if not overlap > LEAST_OVERLAP:
        return SOUND.flagged(Status.POOR_REFERENCE, f"the overlap with kappa = 0 is only {overlap:.1g}")
    roughness = squared.error / squared.value / ROUGHEST_WEIGHTS
    if not roughness < 1:
        note = f"a few configurations carry the weights, so their overlap of {overlap:.1g} is not known"
        # The last argument is the shortfall: an error falls as the square root of the number of samples.
        return SOUND.flagged(Status.POOR_REFERENCE, note, max(SEVERAL_TIMES, roughness**2))
    return SOUND


def _with_fault(estimates: Estimates, fault: Estimate) -> Estimates:
    return {key: estimate.overruled_by(fault) for key, estimate in estimates.items()}


def _badness(estimates: list[Estimate]) -> tuple[float, float]:
    """A key to sort by: first how many times as many samples would make all estimates `ok`, then the largest error."""
    shortfall = max(0 if estimate.is_ok else estimate.shortfall for estimate in estimates)
    return shortfall, max(estimate.error for estimate in estimates)


def _reweighted(point: Point, history: History) -> History:
    """Free chains as if they had measured at the point: each observable X is a series whose mean is ⟨wX⟩/⟨w⟩.

    The correlators are measured on fewer configurations than the MOMENTS, so they have their own weight.
    """
    data = {
        name: ratio_series(history[f"weighted_{name}"], history["weight" if name in MOMENTS else "snapshot_weight"])
        for name in MEASURED
        if f"weighted_{name}" in history.data
    }
    # `protected` is the share of steps that were shortened or tamed. Only our Langevin sampler stores it, so it tells
    # `analysis.chains` that each measurement is a mean over many configurations.
    data |= {name: history[name] for name in ("protected", WALKERS) if name in history.data}
    return with_equal_loops(point, replace(history, data=data))
