"""What the methods that run the Metropolis sampler have in common: their chains, their cost, and rare events."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from comparison.analysis import unseen
from comparison.analysis.history import History
from comparison.analysis.outcome import Estimates
from comparison.methods.algorithm import FEWEST_ROUNDS, Algorithm
from comparison.methods.metropolis import CHAINS, SWEEPS
from comparison.methods.metropolis.totals import Totals
from reference import Point, devices
from reference.observables import Key, as_complex
from reference.sampling import Sampler
from reference.spin_events import of_sectors, of_spins, together

# On a GPU, a walker's totals take about as much memory as this many sites. A smaller lattice counts as that large.
SITES_OF_TOTALS = 4
# The observables that all these methods give. `reweighting` and `contour` also give the two variances.
FIRST_MOMENTS = "polyakov", "polyakov_conj", "density", "energy"
POLYAKOV, CONJUGATE, DENSITY, ENERGY = map(Key, FIRST_MOMENTS)
# The mean of w/|w|.
PHASE = Key("phase")
# Past this μ times the charge, an expansion about μ = 0 would overflow. Its errors are useless long before that.
FARTHEST_MU = 50


class Metropolis(Algorithm):
    """A method that samples the modulus of the weight. A subclass needs `measure` and `analyse`.

    Attributes:
        tuning_rounds: The rounds in which the sampler adapts itself, before it measures.
        update_seconds: The time for which a fast processor updates one site of one configuration.
        vector_sites: On a CPU, a chain on a small lattice has enough walkers to fill arrays of this many sites.
    """

    revision = 2
    tuning_rounds = 0
    update_seconds = 2e-8
    vector_sites = 128
    runs_on_gpu = True

    def mus(self, point: Point) -> list[complex]:
        """The μ of each chain for this `point`. The chains come in pairs, with a disordered and an ordered start."""
        return [point.mu] * CHAINS

    def measure(self, point: Point, totals: Totals) -> dict[str, np.ndarray]:
        """Values on each configuration at this `point`, from its `totals`. The means of their real parts are stored.

        On a GPU the totals are arrays of JAX's, so this takes its functions from `totals.library`.
        """
        raise NotImplementedError

    def walkers(self, point: Point) -> int:
        """The number of independent copies of the lattice in each chain at this `point`."""
        if self.device == devices.GPU:
            return math.ceil(devices.GPU_SITES / len(self.mus(point)) / max(_work(point), SITES_OF_TOTALS))
        return math.ceil(self.vector_sites / point.lattice.volume)

    def count(self, point: Point) -> int:
        """The configurations that each walker at this `point` makes in a round, which gives one measurement.

        On a CPU they are about 2¹³/V, as a multiple of 4 from 16 to 96. That takes about a millisecond, which outweighs
        the cost of calling compiled code. A GPU's arrays are always full, so the fewest will do.
        A gauge theory's configurations cost so much more that 4 are enough.
        """
        if point.model.is_gauge:
            return 4
        return 16 if self.device == devices.GPU else 4 * min(max(2**11 // point.lattice.volume, 4), 24)

    def configurations(self, point: Point) -> int:
        """How many configurations go into one measurement of one chain at this `point`."""
        return self.walkers(point) * self.count(point)

    def sampler(self, point: Point) -> Sampler:
        from comparison.methods.metropolis.sampler import MetropolisSampler

        return MetropolisSampler(point, self.mus(point), self.measure, self.walkers(point), self.count(point))

    def costs(self, point: Point) -> tuple[float, ...]:
        return (1,) * len(self.mus(point))

    def least_seconds(self, point: Point) -> float:
        if self.device == devices.GPU:
            return 0
        updates = len(self.mus(point)) * self.configurations(point) * SWEEPS * _work(point)
        return self.update_seconds * updates * (self.tuning_rounds + FEWEST_ROUNDS)

    def allowing_for_unseen(
        self, point: Point, history: History, estimates: Estimates, phase: float = 1, largest_angle: float = math.inf
    ) -> Estimates:
        """The estimates, with the rare events that the run may have missed in their errors and statuses.

        The events are rare values of single spins or linear links, and turns of the whole lattice into another sector.

        Args:
            point: Where the estimates hold.
            history: The samples that they were made from.
            estimates: They must include `polyakov`.
            phase: The average phase. Reweighting makes every event larger by its inverse.
            largest_angle: The largest |Im S| that the sampler reaches. It never sees a sector beyond that.
        """
        # A noisy ratio may pass the largest loop that the group has.
        values = as_complex(point, {key: estimate.value for key, estimate in estimates.items()})
        loop = min(abs(values[POLYAKOV]), point.model.group.largest_loop)
        events = together(of_spins(point), of_sectors(point, loop, largest_angle))
        # The run counts as this many configurations. A noisy phase may pass 1, hence the cap. The tiny term keeps the
        # number above 0 where the phase is 0.
        count = history.measurements * self.configurations(point) * min(1, abs(phase) + 1e-9)
        return unseen.allowing_for(point, estimates, unseen.predicted(events, dict.fromkeys(estimates, count)))


def _work(point: Point) -> int:
    """The size of a configuration, in sites of a spin model. Each entry of a link's matrix counts as one."""
    return math.prod(point.model.configuration.shape(point.lattice)) if point.model.is_gauge else point.lattice.volume


class Expansion(Metropolis):
    """An expansion about μ = 0. All values of μ share its samples, and the loops give the density and the energy."""

    def refusal(self, point: Point) -> str | None:
        name, model = self.name, point.model
        if not model.loops_give_density:
            return f"{name} does not apply to the model {model}, since it needs μ only in a factor exp(hL + h̄L*)"
        if point.links_change_sign:
            return f"{name} does not apply at {point}, since the linear link gives a sign problem even at μ = 0"
        if abs(point.mu) * max(1, *(abs(quark.charge) for quark in model.quarks)) > FARTHEST_MU:
            return f"{name} does not apply at {point}, since samples near μ = 0 show nothing of so large a μ"
        return None

    def sampled_at(self, point: Point) -> Point:
        return replace(point, mu=0)
