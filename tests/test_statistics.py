import math

import numpy as np
import pytest
from scipy.signal import lfilter

from comparison.analysis.masses import effective_mass
from comparison.analysis.statistics.control_variates import without_noise
from comparison.analysis.statistics.extrapolation import UNKNOWN, Order, extrapolate, settled
from comparison.analysis.statistics.gamma import Estimate, estimate, estimate_all
from comparison.analysis.statistics.linear import Linear
from comparison.analysis.statistics.warmup import warm_up


@pytest.fixture
def random():
    return np.random.default_rng(0)


def ar1(random, rho, chains, length):
    """Stationary, with unit variance and tau_int = (1 + rho) / (1 - rho) / 2."""
    noise = random.normal(size=(chains, length))
    noise[:, 1:] *= math.sqrt(1 - rho**2)
    return lfilter([1], [1, -rho], noise)


@pytest.mark.parametrize("rho", [0, 0.5, 0.95])
def test_errors_match_pyerrors_for_a_derived_quantity(random, rho):
    pyerrors = pytest.importorskip("pyerrors")
    a = 2 + ar1(random, rho, 4, 50_000)
    b = 3 + 0.5 * a + ar1(random, rho, 4, 50_000)
    names = [f"e|r{chain}" for chain in range(4)]
    theirs = pyerrors.Obs(list(a), names) * pyerrors.Obs(list(a), names) / pyerrors.Obs(list(b), names)
    theirs.gamma_method()
    ours = estimate((Linear.mean(a) * Linear.mean(a) / Linear.mean(b)).samples())
    assert ours.status == "ok"
    assert ours.value == pytest.approx(theirs.value)
    assert ours.error == pytest.approx(theirs.dvalue, rel=0.04)
    assert ours.tau_int == pytest.approx((1 + rho) / (1 - rho) / 2, rel=0.1)


def test_errors_cover_the_mean_and_sound_chains_are_rarely_flagged(random):
    results = estimate_all(np.stack([ar1(random, 0.8, 4, 400) for _ in range(600)], axis=1))
    assert 0.62 < np.mean([abs(result.value) < result.error for result in results]) < 0.75
    assert np.mean([result.status != "ok" for result in results]) < 0.01


def test_a_series_gets_the_same_estimate_among_others_as_alone(random):
    """They fill more than one batch, and those that need no autocorrelation lie between the rest."""
    series = np.stack([ar1(random, 0.5, 4, 5000) for _ in range(7)], axis=1)
    series[:, 1], series[0, 3, 9], series[2:, 5] = 0.3, math.nan, series[2:, 5] + 9
    together = estimate_all(series)
    assert [result.status for result in together] == ["ok", "frozen", "ok", "invalid", "ok", "unmixed", "ok"]
    for index, result in enumerate(together):
        alone = estimate(series[:, index])
        assert (result.value, result.error) == pytest.approx((alone.value, alone.error), nan_ok=True)


def test_offset_chains_widen_the_error_and_are_flagged(random):
    result = estimate(random.normal(size=(4, 1000)) + [[0], [0], [5], [5]])
    assert result.error == pytest.approx(1.44, rel=0.05)
    assert result.status == "unmixed"


def test_more_samples_are_promised_only_to_chains_that_meet(random):
    noise = 0.1 * random.normal(size=(4, 1000))
    stuck = noise + [[0], [0], [5], [5]]
    assert (estimate(stuck).status, estimate(stuck).shortfall) == ("unmixed", math.inf)
    stuck[0, 300:350] += 5
    assert estimate(stuck).status == "unmixed"
    assert 4 <= estimate(stuck).shortfall < 100


def test_many_short_chains_give_the_right_error(random):
    lags = np.arange(1, 100)
    expected = math.sqrt((1 + 2 * ((1 - lags / 100) * 0.9**lags).sum()) / 20_000)
    result = estimate(ar1(random, 0.9, 200, 100))
    assert result.error == pytest.approx(expected, rel=0.15)


def test_a_weak_slow_mode_is_not_cut_off(random):
    errors = [estimate(random.normal(size=(4, 20_000)) + 0.15 * ar1(random, 0.99, 4, 20_000)).error for _ in range(10)]
    assert np.mean(errors) == pytest.approx(math.sqrt((1 + 0.15**2 * 199) / 80_000), rel=0.2)


def test_constant_and_frozen_chains(random):
    assert estimate(np.full((4, 100), 0.3)).status == "frozen"
    exact = estimate(np.full((4, 100), 0.3), constant_is_exact=True)
    assert (exact.error, exact.status) == (0, "ok")
    chains = random.normal(size=(4, 500))
    chains[2] = 0
    result = estimate(chains)
    assert result.status == "frozen"
    assert math.isfinite(result.error)


@pytest.mark.parametrize("bad", [math.nan, math.inf])
def test_one_bad_number_invalidates_the_estimate(random, bad):
    chains = random.normal(size=(4, 100))
    chains[1, 7] = bad
    for result in (estimate(chains), estimate(Linear.mean(chains).samples())):
        assert result.status == "invalid"
        assert math.isnan(result.value)
        assert "1 of 400" in result.note


def test_short_series_say_how_many_samples_are_needed(random):
    for length in (0, 1, 3):
        assert estimate([random.normal(size=length)]).status == "short"
    for _ in range(20):
        result = estimate(ar1(random, 0.99, 1, 200))
        assert result.status == "short"
        assert "are needed" in result.note


def test_anticorrelation_leaves_a_positive_error(random):
    for series in (np.arange(1000) % 2, ar1(random, -0.9, 1, 1000)[0]):
        assert 0 < estimate([series]).error < 0.05


def test_chains_are_weighted_by_length(random):
    chains = [random.normal(size=length) for length in (1000, 400, 3)]
    result = estimate(chains)
    assert result.value == pytest.approx(np.concatenate(chains).mean())
    assert result.error == pytest.approx(1 / math.sqrt(1403), rel=0.2)


@pytest.mark.parametrize("rise", [1, 10])
def test_drifting_chains_are_flagged(random, rise):
    assert estimate(random.normal(size=(4, 1000)) + np.linspace(0, rise, 1000)).status == "drifting"


def test_one_spike_is_flagged(random):
    chains = random.normal(size=(4, 500))
    chains[0, 100] = 200
    assert estimate(chains).status == "spiky"


def test_warm_up_removes_a_transient_and_little_else(random):
    steady = ar1(random, 0.5, 4, 4000)
    assert warm_up(steady) < 100
    relaxing = steady + np.array([[20], [-10], [20], [-10]]) * np.exp(-np.arange(4000) / 100)
    assert 400 < warm_up(relaxing) < 1500


def test_control_variates_shrink_the_error_without_bias(random):
    quieter = []
    for _ in range(200):
        control = ar1(random, 0.5, 4, 300)
        quieter.append(without_noise(1 + 3 * control + random.normal(size=(4, 300)), control[..., None], 1.5)[0])
    results = estimate_all(np.stack(quieter, axis=1))
    pulls = np.array([(result.value - 1) / result.error for result in results])
    assert max(result.error for result in results) < 0.06
    assert abs(pulls.mean()) < 0.3
    assert pulls.std() == pytest.approx(1, abs=0.2)


def biased(power, error=1e-4, steps=(0.01, 0.02, 0.04)):
    return {step: Estimate(1 + (step / 0.04) ** power / 20, error) for step in steps}


def test_extrapolation_reaches_the_limit_and_its_error_covers_a_wrong_order():
    assert extrapolate(biased(2), Order(2, 0)).value == pytest.approx(1)
    off = extrapolate(biased(1.8), Order(2, 0.25))
    assert off.status == "ok"
    assert 5e-4 < abs(off.value - 1) < off.error


def test_extrapolation_flags_values_that_do_not_follow_the_order():
    assert extrapolate(biased(0.5), Order(2, 0.25)).status == "step_fit"


@pytest.mark.parametrize("power", [1, 1.5, 2])
def test_an_unknown_order_is_fitted(power):
    assert settled(UNKNOWN, biased(power)).power == pytest.approx(power, abs=0.05)


def test_the_effective_mass_inverts_a_cosh():
    def mass(ratio):
        return effective_mass(Linear(ratio, np.ones(1)), 4.5)

    ratio = math.cosh(0.7 * 4.5) / math.cosh(0.7 * 3.5)
    assert mass(ratio).value == pytest.approx(0.7)
    assert mass(ratio).delta == pytest.approx((mass(ratio + 1e-6).value - 0.7) / 1e-6, rel=1e-3)


def test_a_control_whose_mean_is_not_zero_is_left_out():
    """As one would seem that rests on events too rare to have been seen."""
    noise = np.random.default_rng(0).normal(size=(4, 2000, 4))
    series = noise.sum(axis=2)
    assert without_noise(series, noise, 0.5)[0].std() < 0.01
    assert abs(without_noise(series, noise + [0, 0, 0, 0.2], 0.5)[0].mean()) < 4.5 / series.size**0.5


def test_a_first_control_variate_that_never_met_its_events_is_left_out(random):
    """It is then nearly constant, and any chance coefficient would shift the mean by many errors."""
    series, variates = random.normal(size=(4, 400)), random.normal(size=(4, 400, 3)) + [0, 1000, 0]
    assert abs(without_noise(series, variates, 0.5)[0].mean() - series.mean()) < 0.01


def test_a_control_variate_with_one_event_in_one_chain_does_no_harm(random):
    series, variates = random.normal(size=(4, 400)), random.normal(size=(4, 400, 3))
    variates[2, 100, 1] = 1e6
    assert without_noise(series, variates, 0.5)[0].std() < 1.5
