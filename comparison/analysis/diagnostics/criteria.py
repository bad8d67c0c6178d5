"""The criteria for a wrong convergence of Langevin: each one's number, and the limits above which it warns and fails.

A number of NaN means that the run cannot tell, and None that the criterion has no meaning at the point.
`reference.probes` defines the probes, which are what a run records for these criteria.
ℒ is the Langevin generator, φ are the complex angles, and p and q are the loops Tr P and Tr P⁻¹.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable
from functools import wraps
from operator import itemgetter
from typing import NamedTuple

import numpy as np
from scipy import special

from comparison.analysis.diagnostics.probed import Probed
from comparison.analysis.history import History
from comparison.analysis.statistics.difference import ROUNDING, Difference
from comparison.analysis.statistics.gamma import Estimate
from reference.observables import IMAGINARY, with_imaginary
from reference.probes import CUT_TERMS, DRIFT_EDGES, IMAGINARY_EDGES, ORDERED_LOOP, ZERO_EDGES
from reference.spin_events import sector_fields

# The drift's tail is read between these multiples of its bound at real angles.
TAIL_FROM, TAIL_TO = 1.0, 8.0
# A tail that falls as u^-α warns if α is below this.
SAFE_POWER = 8
# A short run may simply miss the tail. So the tail counts as absent if under this share of sites, errors included, has
# a drift above twice TAIL_FROM. Where Langevin fails in the study `atlas`, the least share is about three times this.
FAINTEST_TAIL = 2e-5
# This cut-off on |Im φ| lies on the boundary term's plateau.
BOUNDARY_CUT = 2.0
# At this |Im φ|, the drift is e times its size at real angles.
WIDE_ANGLE = 1.0
# At this |det| the pole's force is of order 16, and a step no longer resolves it.
NEAR_ZERO = 1 / 16
# The limits for a "pull", a difference in units of its error. A false alarm among a few hundred points is unlikely.
WARNING_PULL, FAILING_PULL = 3.5, 5
# A plateau is this many successive cut-offs, which span 1 in |Im φ|, with terms of one sign and within this factor.
PLATEAU_CUTS, PLATEAU_FACTOR = 3, 2
# A plateau is sought only among cut-offs that keep at least this share of the configurations. A lower one cuts through
# the bulk of the distribution, where ⟨ℒO⟩ inside it is not zero even in a right run.
LEAST_KEPT = 0.9
# Beyond this pull a Gaussian's p-value is too small for a float, so `starts` gives no larger number.
LARGEST_PULL = 37
# Some stored runs have only part of the probes, and the probe `gradients` marks a run that has them all. Three criteria
# need FULL_SET although they never read `gradients`. For `zero_distance`, a missing `zero_tail` would otherwise pass
# for "no zeros". `starts` and `unvisited` need it only so that such a stored run keeps the very diagnostics that it
# had, which tests/test_stored_formats.py checks.
FULL_SET = "gradients"


class Rule(NamedTuple):
    """What a diagnostic's `number` is, in words, and the limits above which it warns and fails."""

    number: str
    warn: float = WARNING_PULL
    fail: float = FAILING_PULL

    def result(self, value: float) -> str:
        """`pass`, `warn` or `fail` for this `value` of the number. NaN warns."""
        if value > self.fail:
            return "fail"
        return "pass" if value <= self.warn else "warn"


class Criterion(NamedTuple):
    """A built-in diagnostic. `measure` gives its number, and `needs` names the probes that a run must have."""

    rule: Rule
    measure: Callable[[Probed], float | None]
    needs: str
    fewest_starts: int

    def applies(self, run: Probed) -> bool:
        """Whether the `run` has what the criterion needs."""
        return all(map(run.has, self.needs.split())) and len(run.starts) >= self.fewest_starts


# By name, in the order of the tables.
CRITERIA: dict[str, Criterion] = {}


def criterion(number: str, *limits: float, needs: str = "", fewest_starts: int = 1) -> Callable:
    """A decorator that enters a function of a `Probed` run in CRITERIA, under the function's name.

    Args:
        number: What the function's result is, in words for the tables.
        *limits: The two values above which the criterion warns and fails. By default they suit a pull.
        needs: The probes without which it is skipped, separated by spaces.
        fewest_starts: It is also skipped for a run with fewer starts.
    """
    rule = Rule(number, *limits)
    return lambda measure: CRITERIA.setdefault(measure.__name__, Criterion(rule, measure, needs, fewest_starts))


def in_both_parts(measure: Callable[[Probed], float]) -> Callable[[Probed], float]:
    """A decorator for the `measure` of an identity. Where that has an imaginary part too, the larger number counts."""

    @wraps(measure)
    def larger(run: Probed) -> float:
        has_two_parts = run.point.is_complex and not run.point.has_real_weight
        return np.maximum(measure(run), measure(run.imaginary)) if has_two_parts else measure(run)

    return larger


@criterion("1/α, where the share of sites with a drift above u falls as u^−α", 1 / SAFE_POWER, 1 / 5)
def drift_tail(run: Probed) -> float:
    """α comes from the last factor of two in u that the `run` resolves. The number is 0 if the tail ends sooner."""
    # With a real action and real angles the drift is bounded, however few the samples.
    if run.point.is_real and not run.finest["imaginary_tail"].any():
        return 0.0
    shares = dict(zip(DRIFT_EDGES, run.means("drift_tail"), strict=True))
    # A share is resolved if it lies three errors above zero.
    resolved = [
        share.value for edge, share in shares.items() if TAIL_FROM <= edge <= TAIL_TO and share.value > 3 * share.error
    ]
    # The edges are a factor √2 apart, so three of them span a factor of two. The floor keeps 1/α finite in a flat tail.
    if len(resolved) >= 3:
        return 1 / max(math.log2(resolved[-3] / resolved[-1]), 1e-3)
    # Too few edges are resolved to give α. The tail counts as absent if its share at 2 TAIL_FROM is surely faint, or
    # surely below what SAFE_POWER would give. Otherwise the run cannot tell.
    near, far = shares[TAIL_FROM], shares[2 * TAIL_FROM]
    # The bound is three errors up. Even where no site was seen, the true share may be three among all that were probed.
    at_most = far.value + 3 * max(far.error, 1 / run.sites)
    return 0.0 if at_most < max(FAINTEST_TAIL, near.value / 2**SAFE_POWER) else math.nan


def inside(loop: str, chains: History) -> np.ndarray:
    """The series of ℒp or ℒq in these `chains`, for the `loop` "p" or "q", from the sites within each edge.

    The last axis runs over IMAGINARY_EDGES. Each entry is the mean over all sites, less the part from those outside.
    """
    return chains["residuals"][:, :, "pq".index(loop), None] - chains[f"outside_{loop}"]


@criterion(f"|⟨ℒp⟩| or |⟨ℒq⟩| within |Im φ| ≤ {BOUNDARY_CUT:g}, in errors", needs="residuals")
@in_both_parts
def boundary_term(run: Probed) -> float:
    """If the `run` is right, ⟨ℒO⟩ vanishes even without the far sites, whose noise would hide a boundary term."""
    cut = IMAGINARY_EDGES.index(BOUNDARY_CUT)
    return _largest_pull(run.limits(lambda chains: np.dstack([inside(loop, chains)[:, :, cut] for loop in "pq"])))


@criterion("the largest of |⟨ℒp⟩|, |⟨ℒq⟩| and |⟨ℒpq⟩|, in errors", needs="residuals")
@in_both_parts
def schwinger_dyson(run: Probed) -> float:
    """Each vanishes in any stationary `run` with the right drift. On an abelian group pq = 1, so ℒpq is left out."""
    return _largest_pull(run.limits(itemgetter("residuals"))[: 2 if run.point.model.group.is_abelian else 3])


@criterion(f"the share of sites with |Im φ| > {WIDE_ANGLE:g}", 1e-4, 1e-3)
def imaginary_spread(run: Probed) -> float:
    """Boundary terms come from the sites of a `run` that are far from real angles."""
    return run.finest["imaginary_tail"][:, :, IMAGINARY_EDGES.index(WIDE_ANGLE)].mean()


@criterion("the share of time in the two complex Z(3) sectors; 0 if the action is real", 0.01, 0.05, needs="sectors")
def sectors(run: Probed) -> float | None:
    """Those sectors have complex weights, whose phases a Langevin `run` drops. At complex couplings all sectors do."""
    if run.point.has_real_weight:
        return 0.0
    is_complex = ~np.isclose(run.point.model.group.centre.imag, 0)
    return None if run.point.is_complex else run.finest["sectors"][:, :, is_complex].sum(axis=2).mean()


@criterion("⟨Tr PP†⟩/Tr 1 − 1", 0.03, 0.1, needs="unitarity")
def unitarity_norm(run: Probed) -> float:
    """How far the `run` is from unitary matrices. QCD runs are commonly stopped at 0.1."""
    # For unitary matrices, rounding can leave the mean just below zero.
    return max(run.finest["unitarity"].mean(), 0.0)


@criterion("the distance of ⟨∇S·∇S⟩/⟨∇²S⟩ from 1, in errors", needs="gradients")
@in_both_parts
def temperature(run: Probed) -> float:
    """This configurational temperature is 1 in a right `run` of any volume, by partial integration of ∇²S e^-S.

    Its other usual form, ⟨∇·(∇S/∇S·∇S)⟩, is not used, since that has poles if the action is complex.
    """
    # If the action is constant, both means vanish and there is nothing to test.
    if not run.finest["gradients"].any():
        return 0.0
    # The ratio is 1 where the difference ∇S·∇S - ∇²S has the mean 0.
    return _largest_pull(run.limits(lambda chains: chains["gradients"] @ [1, -1]))


@criterion("how far |⟨O⟩| passes its phase-quenched bound, for O = 1, p or q, in errors", needs="inverse_phase")
def bounds(run: Probed) -> float:
    """With e^iθ the weight's phase, |⟨O⟩| ≤ ⟨|O|⟩/⟨e^iθ⟩, where the means on the right are phase-quenched.

    The `run` itself gives 1/⟨e^iθ⟩ = Z_pq/Z, as the mean of its probe `inverse_phase`, which is e^-iθ continued to
    complex angles. At real angles, |p| and |q| are at most the group's largest loop.

    With an odd power of the determinant, e^-iθ holds a modulus |R|, which has no such continuation. So
    `langevin.probes.log_inverse_phase` takes (1 + RR*)/2 ≥ |R| in its place, which only loosens the bound.
    """

    def modulus(chains: History, name: str) -> np.ndarray:
        """A series whose mean is the modulus of the mean of a measurement."""
        series = chains[name] + 1j * (chains.data.get(name + IMAGINARY, 0) if run.point.is_complex else 0)
        return (series * np.exp(-1j * np.angle(series.mean()))).real

    def excess(chains: History) -> np.ndarray:
        """Series whose means are |⟨O⟩|/max|O| - 1/⟨e^iθ⟩ for O = 1, p and q. A positive mean breaks the bound."""
        loops = [modulus(chains, name) / run.point.model.group.largest_loop for name in ("polyakov", "polyakov_conj")]
        # At real couplings Z is positive. At complex ones it has a phase, which the bound leaves out.
        bound = modulus(chains, "inverse_phase") if run.point.is_complex else chains["inverse_phase"]
        return np.dstack([size - bound for size in (1.0, *loops)])

    # With a real action a series can be 0 throughout, so ROUNDING avoids 0/0. If all bounds hold, the number is 0.
    return np.max([limit.value / math.hypot(limit.error, ROUNDING) for limit in run.limits(excess)], initial=0)


def share_near_zeros(chains: History) -> float:
    """The share of sites in these `chains` with |det| < NEAR_ZERO. It is 0 in a model whose weight has no zeros."""
    return chains["zero_tail"][:, :, ZERO_EDGES.index(NEAR_ZERO)].mean() if "zero_tail" in chains.data else 0.0


@criterion("the share of sites with |det| < 1/16; 0 if the action is real", 1e-6, 1e-4, needs=FULL_SET)
def zero_distance(run: Probed) -> float:
    """A `run` with a real action may come as near as it likes: the weight vanishes there, and Langevin is exact."""
    return 0.0 if run.point.is_real else share_near_zeros(run.finest)


@criterion("the largest difference between two starts, in errors", needs=FULL_SET, fewest_starts=2)
def starts(run: Probed) -> float:
    """Each start's values are averaged over the step sizes, and not extrapolated.

    All starts of a `run` have the same step sizes, so the steps' bias cancels in the difference of two starts.
    """

    def deciding(chains: History) -> np.ndarray:
        return np.dstack(
            [chains[name] for name in with_imaginary(run.point, run.point.model.deciding) if run.has(name)]
        )

    by_start = [list(map(_over_steps, run.of_start(start).at_steps(deciding))) for start in run.starts]
    p_values = [
        difference.p_value()
        for first, second in itertools.combinations(by_start, 2)
        for difference in map(Difference.of, first, second)
    ]
    # This is the pull of a Gaussian with the smallest of those p-values.
    return np.minimum(LARGEST_PULL, abs(special.ndtri(np.min(p_values) / 2)))


@criterion("the weight of the Z(3) sectors that an ordered run never reaches", 1e-4, 1e-3, needs=f"{FULL_SET} sectors")
def unvisited(run: Probed) -> float:
    """An ordered lattice with the mean loop m gives the sector at the phase θ a weight of size exp(V·field·m·cos θ).

    A `run` that never comes to a sector lacks that weight. This needs no second start.
    """
    shares = np.mean(_by_step(run, "sectors"), axis=0)
    # The shares count only ordered configurations, so a smaller sum means that the run is mostly disordered.
    if shares.sum() < 1 / 2:
        return 0.0
    # `scatter` holds the real and the imaginary part of the mean loop, so its norm is m. Disordered stretches lower its
    # mean, but in an ordered one m is at least ORDERED_LOOP.
    loop = max(ORDERED_LOOP, np.linalg.norm(run.finest["scatter"], axis=2).mean())
    # Subtracting the largest field makes the largest weight 1, so that nothing overflows.
    fields = sector_fields(run.point)
    weights = np.exp(run.point.lattice.volume * loop * (fields - fields.max()))
    return (shares == 0) @ weights / weights.sum()


@criterion("the height of a plateau of ⟨ℒp⟩, ⟨ℒq⟩ or ⟨ℒS⟩ over the cut-off, in errors", needs="within")
@in_both_parts
def boundary_plateau(run: Probed) -> float:
    """As Scherzer, Seiler, Sexty and Stamatescu measure it (arXiv:1910.09427), with a cut-off on whole configurations.

    In a right `run` the term falls to zero as the cut-off grows. In a wrong one it levels off, until it is lost in the
    noise.
    """
    if len(far_cuts(run)) < PLATEAU_CUTS:
        return math.nan
    heights = [0.0]
    for name in filter(run.has, CUT_TERMS):
        terms = [(term.value, term.error) for term in cut_terms(run, name)]
        for values, errors in np.lib.stride_tricks.sliding_window_view(terms, PLATEAU_CUTS, axis=0):
            # The first test finds a plateau above zero, and the second one below.
            if values.min() > values.max() / PLATEAU_FACTOR or values.max() < values.min() / PLATEAU_FACTOR:
                # The plateau's height is that of its least significant term.
                heights.append(np.min(np.abs(values) / errors))
    return max(heights)


def far_cuts(run: Probed) -> list[int]:
    """The indices of the BOUNDARY_CUTS that keep at least the share LEAST_KEPT of the `run` at every step size.

    Cut-offs that keep every configuration all give the same term, so only the first PLATEAU_CUTS of those are taken.
    """
    shares = np.min(_by_step(run, "within"), axis=0)
    far = np.flatnonzero(shares >= LEAST_KEPT)
    return far[: np.sum(shares[far] < 1) + PLATEAU_CUTS].tolist()


def cut_terms(run: Probed, name: str) -> list[Estimate]:
    """The `run`'s probe of this `name`, one of CUT_TERMS, at zero step for each of its `far_cuts`."""
    cuts = far_cuts(run)
    return run.limits(lambda chains: chains[name][:, :, cuts])


def _by_step(run: Probed, name: str) -> list[np.ndarray]:
    """The means of a probe's components at each step size, without errors."""
    return [chains[name].mean(axis=(0, 1)) for chains in run.warm.values()]


def _over_steps(by_step: dict[float, Estimate]) -> Estimate:
    """The plain mean of independent estimates, with Welch's number of degrees of freedom."""
    values, errors, dof = np.transpose([[mean.value, mean.error, mean.dof] for mean in by_step.values()])
    # Welch's formula is (Σ e²)² / Σ (e⁴/dof). If all errors are zero, any number will do.
    noise = (errors**4 / dof).sum()
    dof = (errors @ errors) ** 2 / noise if noise else 1
    return Estimate(values.mean(), np.linalg.norm(errors) / len(errors), dof=dof)


def _largest_pull(estimates: Iterable[Estimate]) -> float:
    """The largest distance from zero, in errors. It is NaN if any estimate has no error."""
    return np.max([abs(mean.value) / mean.error if mean.error > 0 else math.nan for mean in estimates])
