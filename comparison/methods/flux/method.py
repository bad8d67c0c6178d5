"""Which points share a flux simulation, and how its samples become estimates.

`flux.recording` lists what a run stores.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from comparison.analysis.chains import estimate_row, outcome_of
from comparison.analysis.history import History
from comparison.analysis.outcome import Outcome
from comparison.methods.algorithm import FEWEST_ROUNDS, Algorithm, changed
from comparison.methods.flux import phases, transition, weighted
from comparison.methods.flux.checks import checked_estimates
from comparison.methods.simulation import Settings
from flux.configuration import Configuration, can_draw
from flux.rarity import freezes, has_endless_worms
from flux.schedule import TUNING_ROUNDS, steps_for
from flux.stages import Stage
from reference import Point
from reference.sampling import Sampler, private

# The most sites a side whose arrows can be told apart in the report's figure.
SLICE_EXTENT = 6
# Couplings share a simulation within this range of ln τ, or 1/√V if that is less. The number of units of flux
# then varies over about five of its standard deviations. A wider range would take longer to roam than two narrow ones.
WIDEST_SHARED = 0.02
# At most this many couplings share a simulation, since each adds to the work of every worm step.
MOST_SHARED = 16
# The search for a second phase needs two disordered and two ordered starts.
FEWEST_PAIRS = 2
# A worm's step takes this long on a fast processor.
STEP_SECONDS = 6e-8
# Products of τ₊t/τ₋t with the tables stay within the range of floats up to this.
LARGEST_ASYMMETRY = 1e100
INSTEAD = "use exact for the truth, or reweighting as a control"


class Flux(Algorithm):
    """Worms in the flux representation. Near couplings share one multicanonical simulation."""

    name = "flux"
    authority = 1
    revision = 5
    without_links = f"its worms run only on spin models; {INSTEAD}"
    without_complex = f"its weights are not positive at complex couplings; {INSTEAD}"
    # This is an attribute so that `comparison.storage.upgrade` can switch it off.
    transition_tables = staticmethod(transition.tables)
    # The couplings that share the simulation, in rising order, if there are several.
    taus: tuple[float, ...] = ()

    @property
    def _pairs(self) -> int:
        """The chains come in pairs of a disordered and an ordered start."""
        return max(FEWEST_PAIRS, math.ceil(self.options.chains / 2))

    def refusal(self, point: Point) -> str | None:
        if point.link_asymmetry > LARGEST_ASYMMETRY:
            reason = "the two directions of t differ by too large a factor; lower mu and raise tau"
        elif freezes(point):
            reason = "its worms cannot turn round the flux on full linear links in U(1); lower tau to 1, or use exact"
        elif has_endless_worms(point):
            reason = (
                "a loop's mean is so large in U(1) that its worms would not close; lower the fugacity, or use exact"
            )
        else:
            return None
        return f"flux does not apply at {point}, since {reason}"

    def pooled(self, points: Sequence[Point]) -> list[tuple[Algorithm, list[Point]]]:
        # Each scan in τ is cut into groups, from its lowest coupling up.
        scans: dict[Point, list[list[Point]]] = defaultdict(list)
        for point in sorted(points):
            groups = scans[replace(point, tau=0)]
            if not groups or not self._can_join(point, groups[-1]):
                groups.append([])
            groups[-1].append(point)
        return [
            (changed(self, taus=tuple(point.tau for point in group)), group)
            for groups in scans.values()
            for group in groups
        ]

    def _can_join(self, point: Point, group: list[Point]) -> bool:
        # Sharing needs a weight in N, and independent sites have no flux to weight.
        if self.options.multicanonical == "never" or group[0].uncoupled or len(group) == MOST_SHARED:
            return False
        return math.log(point.tau / group[0].tau) <= min(WIDEST_SHARED, point.lattice.volume**-0.5)

    def _taus(self, point: Point) -> tuple[float, ...]:
        """The couplings of the simulation that serves this point."""
        return self.taus or (point.tau,)

    def sampled_at(self, point: Point) -> Point:
        return replace(point, tau=self._taus(point)[0])

    def choices(self, point: Point) -> dict[str, Any]:
        # These names and their order go into the name of the stored samples, so they must not change. The setting
        # `multicanonical` is stored as "replica_exchange".
        choices: dict[str, Any] = {"replica_exchange": self.options.multicanonical}
        if self._pairs > FEWEST_PAIRS:
            choices["chains"] = 2 * self._pairs
        if self.taus:
            choices["tau"] = list(self.taus)
        return choices

    def costs(self, point: Point) -> tuple[float, ...]:
        return (1, 1) * self._pairs

    def least_seconds(self, point: Point) -> float:
        steps = 0 if point.uncoupled else steps_for(point.lattice) * len(self._taus(point))
        return STEP_SECONDS * steps * 2 * self._pairs * (TUNING_ROUNDS + FEWEST_ROUNDS)

    def sampler(self, point: Point) -> Sampler:
        from flux.sampler import FluxSampler

        return FluxSampler(point, self.options.multicanonical, self.taus, self._pairs)

    def restored(self, settings: Settings) -> Self:
        return changed(self, taus=tuple(settings.get("tau", ())))

    def measured_at(self, point: Point, history: History) -> History:
        if "weight" not in history.data:
            return history
        return weighted.whole_history(history, self._taus(point).index(point.tau))

    def analyse(self, point: Point, history: History) -> Outcome:
        coupling = self._taus(point).index(point.tau)
        # Only a run that searched for a second phase stores a weight. The module `weighted` lists what it stores.
        if "weight" in history.data:
            still_weighted = weighted.warm(history, coupling)
            warm = weighted.plain(still_weighted, coupling)
        else:
            warm = history.warmed_up()
        # Flux has no step size. So its estimates are given as those at step 0, with no order to extrapolate by.
        outcome = outcome_of(point, self.measured_at(point, history), {0: checked_estimates(point, warm)}, None)
        # Each sample is the mean of `bin` rounds, and [0, -1] picks the first chain's last sample.
        outcome.columns["warm_up"] = history.bin * (history.length - warm.length)
        outcome.columns["replicas"] = round(history["replicas"][0, -1])
        has_slice = point.lattice.dimension > 1 and can_draw(point)
        configuration = last_configuration(point, history) if has_slice else None
        outcome.tables["slices"] = configuration.slice(SLICE_EXTENT) if configuration else []
        if weighted.last_stage(history) == Stage.CROSSING:
            outcome.columns["round_trips"] = weighted.round_trips(warm)
            outcome.phases = phases.apart(point, still_weighted, coupling)
            outcome.tables["phases"] = [
                {"phase": phase} | estimate_row(*entry)
                for phase, estimates in outcome.phases.items()
                for entry in estimates.items()
            ]
            # These tables are about the whole simulation, so only its first point has them.
            if coupling == 0:
                outcome.tables |= self.transition_tables(point, self._taus(point), still_weighted)
        return outcome


def last_configuration(point: Point, history: History) -> Configuration | None:
    """Where the first chain of this `history` stands at the `point`, with monomers drawn for it, if that was stored."""
    state = history.last_state()
    if not state:
        return None
    return Configuration.draw(point, state[private("legs", 0)], np.random.default_rng(state["seeds"]))
