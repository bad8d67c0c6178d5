import re

import numpy as np
import pytest

from comparison import CustomSampler, Method
from comparison.analysis.statistics.extrapolation import UNKNOWN, Order, extrapolate
from comparison.analysis.statistics.gamma import Estimate
from comparison.judging.evidence import Evidence
from comparison.judging.verdicts import verdict_on
from comparison.run import summary
from reference import Model, Point, exact
from reference.observables import Key

POINT = Point("4x4x4", 0.1, 0.02, 2)
TRUE = {"polyakov": 0.4, "polyakov_conj": 0.7, "energy": -1.1, "susceptibility": 3.0}
ONE_TO_TWO = Order(1.5, 0.5)


def estimates(error, **changed):
    return {Key(name): changed.get(name, Estimate(value, error)) for name, value in TRUE.items()}


def verdict(mine, truth=None, **more):
    return verdict_on(Evidence(POINT, mine, truth or estimates(1e-4), "flux", 0.05, **more))


def test_agreement_states_its_bound():
    result = verdict(estimates(0.002, energy=Estimate(-1.103, 0.002)))
    assert result.verdict == "agrees"
    assert result.facts["bound"] == pytest.approx(0.009, rel=0.01)
    assert "within 0.0091" in result.reason


def test_the_model_says_which_observables_decide(monkeypatch):
    """As in a gauge theory, where the plaquette decides and the energy does not."""
    rough_energy = estimates(0.001, energy=Estimate(-1.1, 0.5, status="short"))
    assert verdict(rough_energy).verdict == "inconclusive"
    monkeypatch.setattr(Model, "deciding", ["polyakov", "polyakov_conj", "plaquette"])
    truth = estimates(1e-4) | {Key("plaquette"): Estimate(0.4, 1e-4)}
    result = verdict(rough_energy | {Key("plaquette"): Estimate(0.4, 0.001)}, truth)
    assert (result.verdict, result.facts["bounded"]) == ("agrees", "polyakov, polyakov_conj, plaquette")
    assert "plaquette could be off" in verdict(rough_energy | {Key("plaquette"): Estimate(0.4, 0.1)}, truth).reason


def test_a_huge_error_agrees_with_nothing():
    result = verdict(estimates(0.1))
    assert result.verdict == "inconclusive"
    assert "--budget" in result.reason


def test_a_significant_difference_in_any_observable_disagrees_however_small():
    assert verdict(estimates(0.001, susceptibility=Estimate(3.01, 0.001))).verdict == "disagrees"


@pytest.mark.parametrize(
    ("in_phase", "wrong", "tau_int", "expected"),
    [
        (2.5, {}, 2, "not_ergodic"),
        (2.5, {Key("corr_pq", 1): Estimate(1.01, 0.001)}, 2, "not_ergodic"),
        (2.85, {}, 2, "bias"),
        (2.5, {Key("polyakov"): Estimate(0.45, 0.002)}, 2, "bias"),
        (2.5, {Key("corr_pq", 1): Estimate(1.1, 0.001)}, 2, "bias"),
        (2.5, {}, np.nan, "bias"),
    ],
    ids=["a rare phase", "its correlator", "a part of the gap", "wrong within it", "past its weight", "no chains"],
)
def test_chains_in_one_phase_are_held_to_that_phase(in_phase, wrong, tau_int, expected):
    mine = estimates(0.002, susceptibility=Estimate(2.45, 0.05), energy=Estimate(-1.1, 0.002, tau_int)) | wrong
    truth = estimates(1e-4) | {Key("corr_pq", 1): Estimate(1, 1e-4)}
    phases = {
        "disordered": estimates(1e-4, susceptibility=Estimate(in_phase, 0.01)) | {Key("weight"): Estimate(0.999, 0)},
        "ordered": estimates(1e-4, energy=Estimate(-2, 0.01)),
    }
    result = verdict(mine, truth, phases=phases)
    assert (result.cause, result.verdict == "disagrees") == (expected, expected == "bias")


def at_zero_step(bias, error, order=ONE_TO_TWO):
    steps = (0.02, 0.035, 0.05)
    return estimates(1e-5, energy=extrapolate({step: Estimate(-1.1 + bias(step), error) for step in steps}, order))


@pytest.mark.parametrize("power", [1, 1.3, 2])
def test_any_order_within_the_range_agrees(power):
    assert verdict(at_zero_step(lambda step: 0.01 * (step / 0.05) ** power, 1e-5)).verdict == "agrees"


def test_a_miss_at_every_order_of_the_range_does_not_agree_and_says_so():
    """The bias of the density of su3_det2 on 4³ at (0.05, 0.1, 2.6). It is within three of its whole errors."""
    mine = at_zero_step(lambda step: 0.048 * step - 1.8 * step**2, 7e-5)
    assert abs(mine[Key("energy")].value + 1.1) < 3 * mine[Key("energy")].error
    result = verdict(mine, estimates(1e-6))
    assert (result.verdict, result.cause) == ("inconclusive", "step_size")
    assert "misses at every order that the step's bias may have" in result.reason


@pytest.mark.parametrize(
    "offset, expected", [(0, "agrees"), (0.5, "inconclusive"), (2, "disagrees"), (-1.2, "disagrees")]
)
def test_a_miss_disagrees_once_no_order_and_no_pair_of_orders_explains_it(offset, expected):
    """The offset is in units of the bias at the smallest step. The last is within four whole errors of that step."""
    mine = at_zero_step(lambda step: 4 * (offset * 0.02**2 + step**2), 1e-5, Order(2, 0.25))
    assert verdict(mine, estimates(1e-6)).verdict == expected


def test_a_range_that_holds_the_truth_is_not_said_to_miss_it():
    mine = extrapolate({step: Estimate(-1.1 + 40 * step**2, 2e-4) for step in (0.01, 0.02)}, UNKNOWN)
    result = verdict(estimates(1e-5, energy=mine))
    assert result.cause == "step_size" and "every order" not in result.reason


def test_a_range_wider_than_the_tolerance_is_named_and_no_longer_run_is_advised():
    result = verdict(at_zero_step(lambda step: 0.4 * (step / 0.05) ** 1.5, 1e-3))
    assert (result.verdict, result.cause) == ("inconclusive", "step_size")
    assert "a longer run will not narrow" in result.reason and "--budget" not in result.reason
    # The range fits within the tolerance, though three times it does not.
    assert verdict(at_zero_step(lambda step: 0.12 * (step / 0.05) ** 1.5, 1e-4)).verdict == "agrees"


def test_significance_allows_for_many_observables():
    many = {Key("corr_pq", distance): Estimate(1, 0.01) for distance in range(300)}
    off = {Key("energy"): Estimate(-1.1 + 0.0046, 0.001)}
    assert verdict(estimates(0.001) | off).verdict == "disagrees"
    assert verdict(estimates(0.001) | many | off, estimates(1e-4) | many).verdict != "disagrees"


def test_significance_allows_for_an_error_that_is_poorly_known():
    assert verdict(estimates(0.001, energy=Estimate(-1.11, 0.001, dof=3))).verdict != "disagrees"


def test_a_difference_that_the_step_size_may_explain_is_inconclusive():
    result = verdict(estimates(0.001, energy=Estimate(-1.12, 0.001, shift=0.03)))
    assert result.verdict == "inconclusive"
    assert "step" in result.reason


@pytest.mark.parametrize("status", ["unmixed", "drifting", "short", "frozen", "invalid", "step_fit"])
def test_a_fault_on_either_side_prevents_any_verdict(status):
    faulty = Estimate(-1.1, 0.001, status=status, note="the note")
    far = Estimate(0.9, 0.001)
    for result in (
        verdict(estimates(0.001, energy=faulty, polyakov=far)),
        verdict(estimates(0.001, polyakov=far), estimates(1e-4, energy=faulty)),
    ):
        assert result.verdict == "inconclusive"
        assert "the note" in result.reason


def test_a_large_difference_with_an_untrusted_error_prevents_agreement():
    assert verdict(estimates(0.001, susceptibility=Estimate(9, 0.1, status="spiky"))).verdict == "inconclusive"


@pytest.mark.parametrize(
    "changed, hint",
    [
        ({"polyakov": 0.4 / 3, "polyakov_conj": 0.7 / 3, "susceptibility": 3 / 9}, "factor of 3"),
        ({"polyakov": 0.4 * 64, "polyakov_conj": 0.7 * 64, "energy": -1.1 * 64}, "volume"),
        ({"energy": 1.1}, "sign of the energy"),
        ({"energy": 1.1 * 64}, "the sign of the energy is reversed and there is an extra factor of the volume"),
        ({"polyakov": 0.7, "polyakov_conj": 0.4}, "swapped"),
    ],
)
def test_conventions_are_named_and_the_verdict_stays(changed, hint):
    result = verdict(estimates(0.001, **{name: Estimate(value, 0.001) for name, value in changed.items()}))
    assert result.verdict == "disagrees"
    assert hint in result.reason


def test_no_convention_is_blamed_for_an_ordinary_miss():
    assert "convention" not in verdict(estimates(0.001, polyakov=Estimate(0.5, 0.001))).reason
    assert "convention" not in verdict(estimates(0.001, polyakov_conj=Estimate(0.4, 0.001))).reason


def test_a_chain_stuck_in_a_sector_is_reported_by_start_and_never_disagrees(run):
    def start(point, angles, random):
        return np.exp(1j * angles).sum(axis=0).mean().real > 1

    def advance(point, ordered, step, random):
        return ordered, {"polyakov": (1.83 if ordered else -0.879) + 0.01 * random.normal()}

    done = run(
        lattice=20, tau=0.2, kappa=0.02, mu=1, methods=["exact", CustomSampler("stuck", start, advance)], samples=800
    )
    assert list(done.verdicts.verdict) == ["inconclusive"]
    reason = done.verdicts.reason.item()
    assert "disordered start -0.8" in reason
    assert "; ordered start 1.8" in reason
    assert len(done.curves)
    assert done.verdicts.cause.item() == "not_ergodic"
    assert "--budget" not in reason
    starts = done.starts.set_index("start")
    assert list(starts.verdict) == ["disagrees"] * 2
    assert list(starts.cause) == ["not_ergodic"] * 2
    assert starts.polyakov["ordered"] == pytest.approx(1.83, abs=0.005)
    assert "From one start alone" in summary(done)


def test_each_verdict_but_agrees_has_a_cause():
    cases = {
        "": verdict(estimates(0.001)),
        "bias": verdict(estimates(0.001, energy=Estimate(-1.2, 0.001))),
        "step_size": verdict(estimates(0.001, energy=Estimate(-1.12, 0.001, shift=0.03))),
        "short": verdict(estimates(0.1)),
        "no_truth": verdict(estimates(0.001), estimates(1e-4, energy=Estimate(-1.1, 0.1, status="short", shortfall=3))),
        "not_ergodic": verdict(estimates(0.001, energy=Estimate(-1.1, 0.1, status="unmixed"))),
        "unstable": verdict(estimates(0.001, energy=Estimate(-1.1, 0.1, status="runaway"))),
    }
    assert {cause: result.cause for cause, result in cases.items()} == {cause: cause for cause in cases}


def test_the_advised_budget_is_about_what_it_takes():
    factor = int(re.search(r"about (\d+)-fold", verdict(estimates(0.1)).reason)[1])
    assert verdict(estimates(0.1 / factor**0.5)).verdict == "agrees"
    assert verdict(estimates(0.1 / (factor / 2) ** 0.5)).verdict == "inconclusive"


@pytest.mark.parametrize(
    "energy, cause, advice",
    [
        (Estimate(-1.1, 0.1, systematic=0.1, given=True), "given", "an error under"),
        (Estimate(-1.1, 0.001, status="short", given=True), "given", "the program that wrote it"),
        (Estimate(-1.1, 0.1, systematic=0.09), "truncation", "point of expansion"),
        (Estimate(-1.1, 0.1, systematic=0.09, shift=0.3), "step_size", "--steps"),
        (Estimate(-1.1, 0.1, status="sign_problem"), "sign_problem", "smaller lattice"),
    ],
)
def test_no_budget_is_advised_where_none_would_help(energy, cause, advice):
    result = verdict(estimates(0.001, energy=energy))
    assert (result.verdict, result.cause) == ("inconclusive", cause)
    assert advice in result.reason
    assert "--budget" not in result.reason


def test_a_short_truth_earns_no_advice_if_the_method_is_stuck_anyway():
    short = estimates(1e-4, energy=Estimate(-1.1, 0.1, status="short", shortfall=3))
    assert "about 3-fold" in verdict(estimates(0.001), short).reason
    assert "--budget" not in verdict(estimates(0.001, energy=Estimate(-1.1, 0.1, status="unmixed")), short).reason


def test_agreement_names_what_it_bounds_and_a_bound_that_exceeds_its_value():
    truth = estimates(1e-9, polyakov=Estimate(0.0244, 1e-9))
    result = verdict({Key("polyakov"): Estimate(0, 0.008)}, truth)
    assert (result.verdict, result.facts["bounded"], result.facts["loose"]) == ("agrees", "polyakov", "polyakov")
    assert "larger than the value itself" in result.reason
    assert "0.0244" in result.reason
    tight = verdict(estimates(0.001, polyakov=Estimate(0.0244, 0.001)), truth)
    assert (tight.facts["bounded"], tight.facts["loose"]) == ("polyakov, polyakov_conj, energy", "")


def test_a_derived_quantity_is_not_ok_while_a_part_is_not(run):
    def advance(point, time, step, random):
        loops = random.normal(size=2)
        # The drift in the loop is far too small to show in the susceptibility or the density.
        return time + 1, {
            "polyakov": 1e-3 * (loops[0] + time / 20),
            "polyakov_conj": 10 * loops[1],
            "polyakov_squared": 10 * random.normal(),
            "energy": loops[1],
            "energy_squared": random.normal(),
        }

    drifting = CustomSampler("drifting", lambda point, angles, random: 0, advance)
    status = (
        run(lattice=4, tau=0.1, kappa=0.02, mu=1, methods=[drifting], samples=800)
        .results.set_index("observable")
        .status
    )
    assert status.to_dict() == dict.fromkeys(("polyakov", "density", "susceptibility"), "drifting") | dict.fromkeys(
        ("polyakov_conj", "energy", "heat_capacity"), "ok"
    )


class Sampled(Method):
    """Stands in for flux, with its authority but nothing to compile."""

    name, authority = "sampled", 1

    def advance(self, point, state, step, random):
        return state, {"polyakov": random.normal()}


def test_a_short_truth_beside_an_unconverged_exact_value_gets_advice_that_helps(run, monkeypatch):
    solve = exact.solve
    monkeypatch.setattr(exact, "solve", lambda point: solve(point)._replace(converged=False))
    done = run(lattice=4, tau=0.01, kappa=0.31, mu=1, methods=["exact", Sampled(), "series"], samples=8)
    reasons = dict(zip(done.verdicts.method, done.verdicts.reason, strict=True))
    assert "exact values need a smaller tau" in reasons["sampled"] and "add flux" not in reasons["sampled"].lower()
    assert "sampled does not qualify" in reasons["series"] and "--samples" in reasons["series"]
