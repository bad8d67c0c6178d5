"""Langevin at couplings where it is safe, reweighted to the point. It sees no flux and no exact value.

There are two references. At κ = 0 the action is real, so Langevin is exact, and `langevin.symmetrised` puts the
field back. That needs V times the field to be small, which is just where the Z(3) sectors mislead complex Langevin.
In a stronger field the other sectors have no weight, and the point is its own reference, however severe its phase.
The couplings say which are worth running, and the runs say which can be trusted.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from comparison.analysis.chains import estimate_of, estimates_of, outcome_of
from comparison.analysis.history import History
from comparison.analysis.outcome import Estimates, Outcome
from comparison.analysis.statistics.difference import Difference
from comparison.analysis.statistics.gamma import SEVERAL_TIMES, Estimate
from comparison.analysis.statistics.linear import Linear, ratio_series
from comparison.analysis.weights import SOUND
from comparison.methods.base import Simulation
from comparison.methods.langevin import (
    Langevin,
    analyse_langevin,
    meets_poles,
    with_equal_loops,
)
from comparison.methods.step_sizes import costs_of, steps_of
from comparison.methods.together import SideBySide
from reference import Point
from reference.observables import BOUNDED, MEASURED, MOMENTS, Key
from reference.sampling import Sampler

# In V times the field. Up to the first, the weights span about e^12 at most, and κ = 0 alone is run. Past the second
# they could favour a phase that κ = 0 never visits, and only the point is run. Between them, both are.
ONLY_FREE, NEVER_FREE = 4, 12
# The least share of independent configurations that reweighting may leave effective, and the largest relative error
# of the squared weight's mean. A larger one shows that rare configurations carry it, so that the share is not known.
LEAST_OVERLAP, ROUGHEST_WEIGHTS = 0.005, 0.25
# The diagnostics that catch a wrong convergence, and need no second sector to be visited.
WATCHED = ("drift_tail", "imaginary_spread")


class Reweighted(Langevin):
    name = "langevin_reweighted"

    def simulation(self, point: Point) -> Simulation:
        field = point.lattice.volume * point.field
        plain = (itself := Langevin(options=self.options)).simulation(point)
        # Without a field there is nothing to reweight.
        if not 0 < field <= NEVER_FREE:
            return plain
        chains = self.chains(replace(point, kappa=0))
        free = [chain for chain in chains if chain.start != "rotated"]
        own = itself.chains(point) if field > ONLY_FREE else []

        def build() -> Sampler:
            from langevin.sampler import Sampler

            reweighted = Sampler(point, self.scheme(), free, reweighted=True)
            return SideBySide([reweighted, Sampler(point, self.scheme(), own)]) if own else reweighted

        beside = [f"and at the point {plain.settings}"] * bool(own)
        return Simulation(
            self.name,
            point,
            self.settings(f"at kappa 0 {steps_of(free)}", *beside),
            build,
            costs=costs_of(free) + costs_of(own),
        )

    def analyse(self, point: Point, history: History) -> Outcome:
        is_free = history["weight"].any(axis=1) if "weight" in history.data else np.zeros(len(history.chains), bool)
        outcomes = [
            analyse(point, history.of_chains(np.flatnonzero(rows)))
            for analyse, rows in ((self._from_no_field, is_free), (self._at_the_point, ~is_free))
            if rows.any()
        ]
        free, *others = outcomes
        # κ = 0 is exact where it overlaps, so it decides where the two differ.
        if others and not (_rank(free)[0] == 0 and _differ(free, *others)):
            return min(outcomes, key=_rank)
        return free

    def _from_no_field(self, point: Point, history: History) -> Outcome:
        warm = {step: part.warmed_up(["links", "order"]) for step, part in history.by_step().items()}
        at_steps, overlaps = {}, []
        for step, part in warm.items():
            estimates = estimates_of(point, _plain(point, part))
            links, weight, squared = (
                estimate_of(Linear.mean(part[name]), part, constant_is_exact=True)
                for name in ("links", "weight", "weight_squared")
            )
            overlaps.append(weight.value**2 / squared.value)
            fault = _poor_overlap(overlaps[-1], squared).resting_on(links, "at kappa = 0, in the energy")
            at_steps[step] = _with_fault(estimates, fault)
        outcome = outcome_of(point, _plain(point, history), at_steps, self.bias)
        outcome.columns["warm_up"] = history.bin * (history.length - min(part.length for part in warm.values()))
        outcome.columns |= {"reference_kappa": 0, "overlap": min(overlaps)}
        return outcome

    def _at_the_point(self, point: Point, history: History) -> Outcome:
        history = replace(history, data={name: rows for name, rows in history.data.items() if "weight" not in name})
        outcome = analyse_langevin(point, history, self.order(point, history))
        # Its diagnostics are those of `langevin`, and are not scored twice.
        diagnostics, *_ = map(outcome.tables.pop, ("diagnostics", "start_diagnostics", "corrections"))
        outcome.tables["curves"] = [row for row in outcome.tables["curves"] if row["curve"].startswith("trace")]
        results = {row["diagnostic"]: row["result"] for row in diagnostics}
        doubts = [name for name in WATCHED if results[name] == "fail"]
        # Where the other sectors may still have weight, a mere warning of wide angles is enough.
        if point.lattice.volume * point.field <= NEVER_FREE and results["imaginary_spread"] == "warn":
            doubts.append("imaginary_spread")
        doubts += ["its nearness to the determinant's zeros"] * meets_poles(history)
        if doubts and not point.is_real:
            note = f"kappa = 0 is too far away, and Langevin at the point itself is put in doubt by {doubts[0]}"
            outcome.estimates = _with_fault(outcome.estimates, SOUND.flagged("poor_reference", note))
            outcome.starts = {}
        outcome.columns |= {"reference_kappa": point.kappa, "overlap": 1}
        return outcome


def _poor_overlap(overlap: float, squared: Estimate) -> Estimate:
    """A stand-in whose status says whether the weights are tame enough for the errors to hold."""
    if not overlap > LEAST_OVERLAP:
        return SOUND.flagged("poor_reference", f"the overlap with kappa = 0 is only {overlap:.1g}")
    roughness = squared.error / squared.value / ROUGHEST_WEIGHTS
    if not roughness < 1:
        note = f"a few configurations carry the weights, so their overlap of {overlap:.1g} is not known"
        return SOUND.flagged("poor_reference", note, max(SEVERAL_TIMES, roughness**2))
    return SOUND


def _with_fault(estimates: Estimates, fault: Estimate) -> Estimates:
    return {key: result.overruled_by(fault) for key, result in estimates.items()}


def _rank(outcome: Outcome) -> tuple[float, float]:
    """How far it is from sound, and then its largest error."""
    results = [outcome.estimates[Key(name)] for name in BOUNDED]
    shortfall = max(0 if result.status == "ok" else result.shortfall for result in results)
    return shortfall, max(result.error for result in results)


def _differ(first: Outcome, second: Outcome) -> bool:
    return any(abs(Difference.of(first.estimates[Key(name)], second.estimates[Key(name)]).pull) > 3 for name in BOUNDED)


def _plain(point: Point, history: History) -> History:
    """With each measurement as the `ratio_series` of ⟨w X⟩/⟨w⟩."""
    data = {
        name: ratio_series(history[f"weighted_{name}"], history["weight" if name in MOMENTS else "snapshot_weight"])
        for name in MEASURED
        if f"weighted_{name}" in history.data
    }
    return with_equal_loops(point, replace(history, data=data))
