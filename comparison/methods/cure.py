"""Langevin at couplings where it is safe, reweighted to the point. It sees no flux and no exact value.

There are two references. At κ = 0 the action is real, so Langevin is exact, and `langevin.symmetrised` puts the
field back. That needs V times the field to be small, which is just where the Z(3) sectors mislead complex Langevin.
In a stronger field the other sectors have no weight, and the point is its own reference, however severe its phase.
The couplings say which are worth running, and the runs say which can be trusted.

The chains at κ = 0 store `weighted_NAME`, `weight`, `snapshot_weight`, `weight_squared`, `links`, `order` and
`sector_…`, as in `langevin.symmetrised`. Those at the point store what Langevin does. Each has zeros for the other's.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from comparison.analysis.chains import estimate_of, estimates_of, outcome_of
from comparison.analysis.history import History
from comparison.analysis.langevin import meets_poles, with_equal_loops
from comparison.analysis.outcome import Estimates, Outcome
from comparison.analysis.statistics.difference import Difference
from comparison.analysis.statistics.gamma import SEVERAL_TIMES, Estimate
from comparison.analysis.statistics.linear import ratio_series
from comparison.analysis.weights import SOUND
from comparison.methods.langevin import Langevin, costs_of
from comparison.methods.simulation import Simulation
from comparison.methods.step_sizes import steps_of
from reference import Point
from reference.observables import BOUNDED, MEASURED, MOMENTS, Key
from reference.sampling import Chain, Independent
from reference.statuses import Status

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

    def simulation(self, point: Point) -> Simulation | None:
        free, _ = self._chains(point)
        return super().simulation(point) if free else Langevin().configured(self.options).simulation(point)

    def choices(self, point: Point) -> dict[str, Any]:
        free, at_the_point = self._chains(point)
        choices = {"at_kappa_0": steps_of(free)}
        if at_the_point:
            choices["and_at_the_point"] = {"revision": self.revision} | steps_of(at_the_point)
        return choices

    def costs(self, point: Point) -> tuple[float, ...]:
        return sum(map(costs_of, self._chains(point)), ())

    def sampler(self, point: Point) -> Independent:
        from langevin.sampler import Sampler

        free, own = self._chains(point)
        reweighted = Sampler(point, self.scheme(), free, reweighted=True)
        return Independent.joined([reweighted, super().sampler(point)]) if own else reweighted

    def _chains(self, point: Point) -> tuple[list[Chain], list[Chain]]:
        """Those at κ = 0, and those at the point. With μ on the links, κ = 0 is no safer than the point."""
        field = point.lattice.volume * point.field
        is_near = 0 < field <= NEVER_FREE and not point.model.link_charge
        free = [chain for chain in self.chains(replace(point, kappa=0)) if chain.start != "rotated"] if is_near else []
        return free, self.chains(point) if field > ONLY_FREE else []

    def analyse(self, point: Point, history: History) -> Outcome:
        is_free = history["weight"].any(axis=1) if "weight" in history.data else np.zeros(len(history.chains), bool)
        parts = (self._from_no_field, is_free), (self._at_the_point, ~is_free)
        outcomes = [analyse(point, history.of_chains(np.flatnonzero(rows))) for analyse, rows in parts if rows.any()]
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
            means = part.means(["links", "weight", "weight_squared"]).values()
            links, weight, squared = (estimate_of(mean, part, constant_is_exact=True) for mean in means)
            overlaps.append(weight.value**2 / squared.value)
            fault = _poor_overlap(overlaps[-1], squared).resting_on(links, "at kappa = 0, in the energy")
            at_steps[step] = _with_fault(estimates, fault)
        outcome = outcome_of(point, _plain(point, history), at_steps, self.bias)
        outcome.columns["warm_up"] = history.bin * (history.length - min(part.length for part in warm.values()))
        outcome.columns |= {"reference_kappa": 0, "overlap": min(overlaps)}
        return outcome

    def _at_the_point(self, point: Point, history: History) -> Outcome:
        history = replace(history, data={name: rows for name, rows in history.data.items() if "weight" not in name})
        outcome = super().analyse(point, history)
        # Its diagnostics are those of `langevin`, and are not scored twice.
        diagnostics, *_ = map(outcome.tables.pop, ("diagnostics", "start_diagnostics", "corrections"))
        outcome.tables["curves"] = [row for row in outcome.tables["curves"] if row["curve"].startswith("trace")]
        results = {row["diagnostic"]: row["result"] for row in diagnostics}
        warnings = [name for name in WATCHED if results[name] == "fail"]
        # Where the other sectors may still have weight, a mere warning of wide angles is enough.
        if point.lattice.volume * point.field <= NEVER_FREE and results["imaginary_spread"] == "warn":
            warnings.append("imaginary_spread")
        if meets_poles(history):
            warnings.append("its nearness to the determinant's zeros")
        if warnings and not point.is_real:
            note = f"kappa = 0 is too far away, and Langevin at the point itself is suspect by {warnings[0]}"
            outcome.estimates = _with_fault(outcome.estimates, SOUND.flagged(Status.POOR_REFERENCE, note))
            outcome.starts = {}
        outcome.columns |= {"reference_kappa": point.kappa, "overlap": 1}
        return outcome


def _poor_overlap(overlap: float, squared: Estimate) -> Estimate:
    """A stand-in whose status says whether the weights are tame enough for the errors to hold."""
    if not overlap > LEAST_OVERLAP:
        return SOUND.flagged(Status.POOR_REFERENCE, f"the overlap with kappa = 0 is only {overlap:.1g}")
    roughness = squared.error / squared.value / ROUGHEST_WEIGHTS
    if not roughness < 1:
        note = f"a few configurations carry the weights, so their overlap of {overlap:.1g} is not known"
        return SOUND.flagged(Status.POOR_REFERENCE, note, max(SEVERAL_TIMES, roughness**2))
    return SOUND


def _with_fault(estimates: Estimates, fault: Estimate) -> Estimates:
    return {key: result.overruled_by(fault) for key, result in estimates.items()}


def _rank(outcome: Outcome) -> tuple[float, float]:
    """How far it is from sound, and then its largest error."""
    results = [outcome.estimates[Key(name)] for name in BOUNDED]
    shortfall = max(0 if result.is_ok else result.shortfall for result in results)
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
    return with_equal_loops(point, replace(history, data=data | {"protected": history["protected"]}))
