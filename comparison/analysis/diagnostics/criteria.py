"""Each criterion: its number, and the limits above which it warns and fails. NaN means that the run cannot tell."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from scipy import special

from comparison.analysis.diagnostics.probed import Probed
from comparison.analysis.history import History
from comparison.analysis.statistics.difference import ROUNDING, Difference
from comparison.analysis.statistics.gamma import Estimate
from reference.observables import BOUNDED
from reference.probes import CUT_TERMS, DRIFT_EDGES, IMAGINARY_EDGES, ORDERED_LOOP, ZERO_EDGES

# The drift's tail is read between these multiples of its bound at real angles.
TAIL_FROM, TAIL_TO = 1.0, 8.0
# A tail that was not seen counts as absent only if the run would have seen this share of sites beyond 2 TAIL_FROM.
# The faintest tail at a failure in the atlas is about three times as large.
FAINTEST_TAIL = 2e-5
# The cut-off lies on the boundary term's plateau. At the wide angle, the drift is e times its size at real angles.
BOUNDARY_CUT, WIDE_ANGLE = 2.0, 1.0
# At this |det| the pole's force is of order 16, and a step no longer resolves it.
NEAR_ZERO = 1 / 16
# For a test of significance: a false alarm among a few hundred points is then unlikely.
WARNING_PULL, FAILING_PULL = 3.5, 5
# A plateau is this many successive cut-offs, which span 1 in Y, with terms of one sign and within this factor.
PLATEAU_CUTS, PLATEAU_FACTOR = 3, 2
# A cut-off that drops more than the rest of the configurations lies in the bulk, where any run has a boundary term.
MOST_CONFIGURATIONS = 0.9
# Student's p-values underflow beyond this.
LARGEST_PULL = 37


class Rule(NamedTuple):
    """A diagnostic warns and fails when its number is above these."""

    number: str
    warn: float = WARNING_PULL
    fail: float = FAILING_PULL

    def result(self, value: float) -> str:
        return "pass" if value <= self.warn else "warn" if value <= self.fail or math.isnan(value) else "fail"


class Criterion(NamedTuple):
    """It is given only for runs that have the probes that it `needs`, and enough starts."""

    rule: Rule
    measure: Callable[[Probed], float]
    needs: str
    fewest_starts: int

    def applies(self, run: Probed) -> bool:
        return all(map(run.has, self.needs.split())) and len(run.starts) >= self.fewest_starts


# In the order of the tables.
CRITERIA: dict[str, Criterion] = {}


def criterion(number: str, *limits: float, needs: str = "drift_tail", fewest_starts: int = 1) -> Callable:
    """Enters a function under its name, with what its number is, and the limits of its `Rule`."""
    rule = Rule(number, *limits)
    return lambda measure: CRITERIA.setdefault(measure.__name__, Criterion(rule, measure, needs, fewest_starts))


@criterion("1/α, where the share of sites with a drift above u falls as u^−α", 1 / 8, 1 / 5)
def drift_tail(run: Probed) -> float:
    """From the last factor of two in u that is resolved. Zero if the tail ends sooner."""
    # With a real action and real angles the drift is bounded, however few the samples.
    if run.point.is_real and not run.finest["imaginary_tail"].any():
        return 0.0
    shares = run.means("drift_tail")
    resolved = [
        share.value
        for edge, share in zip(DRIFT_EDGES, shares, strict=True)
        if TAIL_FROM <= edge <= TAIL_TO and share.value > 3 * share.error
    ]
    if len(resolved) < 3:
        near, far = (shares[DRIFT_EDGES.index(edge)] for edge in (TAIL_FROM, 2 * TAIL_FROM))
        # Even a share that was never seen may be three sites in all those probed.
        at_most = far.value + 3 * max(far.error, 1 / run.sites)
        steep = near.value * 2 ** (-1 / CRITERIA["drift_tail"].rule.warn)
        return 0.0 if at_most < max(FAINTEST_TAIL, steep) else math.nan
    return 1 / max(math.log2(resolved[-3] / resolved[-1]), 1e-3)


def inside(part: History, loop: str) -> np.ndarray:
    """⟨ℒp⟩ or ⟨ℒq⟩ within each of IMAGINARY_EDGES."""
    return part["residuals"][:, :, "pq".index(loop), None] - part[f"outside_{loop}"]


@criterion(f"|⟨ℒp⟩| or |⟨ℒq⟩| within |Im φ| ≤ {BOUNDARY_CUT:g}, in errors", needs="residuals")
def boundary_term(run: Probed) -> float:
    cut = IMAGINARY_EDGES.index(BOUNDARY_CUT)
    return _largest_pull(run.limits(lambda part: np.dstack([inside(part, loop)[:, :, cut] for loop in "pq"])))


@criterion("the largest of |⟨ℒp⟩|, |⟨ℒq⟩| and |⟨ℒpq⟩|, in errors", needs="residuals")
def schwinger_dyson(run: Probed) -> float:
    return _largest_pull(run.limits(lambda part: part["residuals"])[: 2 if run.point.model.group.is_abelian else 3])


@criterion(f"the share of sites with |Im φ| > {WIDE_ANGLE:g}", 1e-4, 1e-3)
def imaginary_spread(run: Probed) -> float:
    return run.finest["imaginary_tail"][:, :, IMAGINARY_EDGES.index(WIDE_ANGLE)].mean()


@criterion("the share of time in the two complex Z(3) sectors; 0 if the action is real", 0.01, 0.05, needs="sectors")
def sectors(run: Probed) -> float:
    is_complex = ~np.isclose(run.point.model.group.centre.imag, 0)
    return 0.0 if run.point.is_real else run.finest["sectors"][:, :, is_complex].sum(axis=2).mean()


@criterion("⟨Tr PP†⟩/Tr 1 − 1", 0.03, 0.1, needs="unitarity")
def unitarity_norm(run: Probed) -> float:
    """QCD runs are commonly stopped at 0.1."""
    return max(run.finest["unitarity"].mean(), 0.0)


@criterion("the distance of ⟨∇S·∇S⟩/⟨∇²S⟩ from 1, in errors", needs="gradients")
def temperature(run: Probed) -> float:
    """T = ⟨∇S·∇S⟩/⟨∇²S⟩ is 1 at any volume. The form ⟨∇·(∇S/∇S·∇S)⟩ has poles if the action is complex."""
    if not run.finest["gradients"].any():
        return 0.0
    return _largest_pull(run.limits(lambda part: part["gradients"] @ [1, -1]))


@criterion("how far |⟨O⟩| passes its phase-quenched bound, for O = 1, p or q, in errors", needs="inverse_phase")
def bounds(run: Probed) -> float:
    """|⟨O⟩| ≤ ⟨|O|⟩/⟨e^iφ⟩ for O = 1, p and q, with phase-quenched means on the right.

    The run itself gives 1/⟨e^iφ⟩, as its mean of e^-iφ. With an odd power of the determinant, a slightly larger
    holomorphic function stands for e^-iφ.
    """

    def excess(part: History) -> np.ndarray:
        loops = [part[name] / run.point.model.group.largest_loop for name in ("polyakov", "polyakov_conj")]
        sizes = [1.0, *(np.sign(loop.mean()) * loop for loop in loops)]
        return np.dstack([size - part["inverse_phase"] for size in sizes])

    return float(np.max([0, *(part.value / math.hypot(part.error, ROUNDING) for part in run.limits(excess))]))


@criterion("the share of sites with |det| < 1/16; 0 if the action is real", 1e-6, 1e-4, needs="gradients")
def zero_distance(run: Probed) -> float:
    """A real action may come as near as it likes: its weight vanishes at the zeros, and Langevin is exact."""
    if run.point.is_real or not run.has("zero_tail"):
        return 0.0
    return run.finest["zero_tail"][:, :, ZERO_EDGES.index(NEAR_ZERO)].mean()


@criterion("the largest difference between two starts, in errors", needs="gradients", fewest_starts=2)
def starts(run: Probed) -> float:
    """All starts run at the same step sizes, so their plain means over those have the same bias."""
    means = [
        map(_average, run.of_start(start).at_steps(lambda part: np.dstack([part[name] for name in BOUNDED])))
        for start in run.starts
    ]
    pairs = [pair for own in zip(*means, strict=True) for pair in itertools.combinations(own, 2)]
    p_values = [Difference.of(*pair).p_value() for pair in pairs]
    return float(np.minimum(LARGEST_PULL, abs(special.ndtri(np.min(p_values) / 2))))


@criterion("the weight of the Z(3) sectors that an ordered run never reaches", 1e-4, 1e-3, needs="gradients sectors")
def unvisited(run: Probed) -> float:
    """An ordered lattice with the mean loop m gives the sector at the phase θ a weight of size exp(V·field·m·cos θ).

    Where it never comes to a sector, it lacks that weight. This needs no second start.
    """
    shares = np.mean([part["sectors"].mean(axis=(0, 1)) for part in run.warm.values()], axis=0)
    if shares.sum() < 1 / 2:
        return 0.0
    loop = max(ORDERED_LOOP, np.linalg.norm(run.finest["scatter"], axis=2).mean())
    weights = np.exp(run.point.lattice.volume * run.point.field * loop * (run.point.model.group.centre.real - 1))
    return float((shares == 0) @ weights / weights.sum())


@criterion("the height of a plateau of ⟨ℒp⟩, ⟨ℒq⟩ or ⟨ℒS⟩ over the cut-off, in errors", needs="within")
def boundary_plateau(run: Probed) -> float:
    """As Scherzer, Seiler, Sexty and Stamatescu measure it (arXiv:1910.09427), with a cut-off on whole configurations.

    Where Langevin is right the term falls to zero as the cut-off grows. Where it is wrong it levels off, until it is
    lost in the noise.
    """
    if len(cuts := far_cuts(run)) < PLATEAU_CUTS:
        return math.nan
    heights = [0.0]
    for name in filter(run.has, CUT_TERMS):
        terms = cut_terms(run, name, cuts)
        for first in range(len(cuts) - PLATEAU_CUTS + 1):
            values, errors = np.transpose([(own.value, own.error) for own in terms[first : first + PLATEAU_CUTS]])
            if values.min() > values.max() / PLATEAU_FACTOR or values.max() < values.min() / PLATEAU_FACTOR:
                heights.append(np.min(np.abs(values) / errors))
    return float(max(heights))


def far_cuts(run: Probed) -> list[int]:
    """The places in BOUNDARY_CUTS of those that keep most configurations, until a plateau's width has kept all."""
    shares = np.min([part["within"].mean(axis=(0, 1)) for part in run.warm.values()], axis=0)
    far = np.flatnonzero(shares >= MOST_CONFIGURATIONS)
    return far[: np.sum(shares[far] < 1) + PLATEAU_CUTS].tolist()


def cut_terms(run: Probed, name: str, cuts: list[int]) -> list[Estimate]:
    return run.limits(lambda part: part[name][:, :, cuts])


def _average(by_step: dict[float, Estimate]) -> Estimate:
    values, errors, dof = np.transpose([[part.value, part.error, part.dof] for part in by_step.values()])
    # Welch's number of degrees of freedom.
    noise = (errors**4 / dof).sum()
    dof = (errors @ errors) ** 2 / noise if noise else 1
    return Estimate(values.mean(), np.linalg.norm(errors) / len(errors), dof=dof)


def _largest_pull(estimates: Iterable[Estimate]) -> float:
    return float(np.max([abs(part.value) / part.error if part.error > 0 else math.nan for part in estimates]))
