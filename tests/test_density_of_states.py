"""The density of states: its integral and fits on known densities, and the whole against exact values."""

import math

import numpy as np
import pytest
from helpers import assert_right

from comparison.analysis.history import History
from comparison.analysis.statistics.linear import Linear
from comparison.methods.density_of_states import DensityOfStates, fits, integral
from comparison.methods.density_of_states.sampler import range_for
from comparison.methods.density_of_states.schedule import MOST_TERMS, WINDOWS
from comparison.methods.metropolis.method import FIRST_MOMENTS
from reference import Model, Point, exact
from reference.observables import Key
from reference.sampling import Chain
from reference.spin_events import of_sectors

POINT = Point(100, 0.1, 0.1, 2)


def test_a_phase_far_below_double_precision_is_integrated():
    """In a Gaussian, X is iσ² on average, so Im O = X has the mean -σ²."""
    variance, reach = 200.0, range_for(200**0.5)
    sure = {power: Linear(value, np.zeros(1)) for power, value in enumerate([0.0, reach, -(reach**2) / 2 / variance])}
    fit = integral.Polynomials({2: sure[2]}, {Key("energy"): {0: sure[0], 1: sure[1]}}, reach, step=1)
    means = integral.means(fit, share=1)
    assert means[Key("phase")].value == pytest.approx(-variance / 2, rel=1e-9)
    assert means[Key("energy")].value == pytest.approx(-variance, rel=1e-9)


def windows_on(log_density, width, seed, rounds=60):
    """The history of independent draws from a known ρ, where every observable is X²/100 + iX/10."""
    random, reach = np.random.default_rng(seed), range_for(width)
    grid, centres = np.linspace(-2, 2, 40001) * reach, (np.arange(WINDOWS) + 0.5) / WINDOWS * reach
    weights = np.exp(log_density(grid) - (grid**2 / 2 - 2 * centres[:, None] * grid + centres[:, None] ** 2) / width**2)
    x = np.stack([random.choice(grid, (4, rounds, 50), p=row / row.sum()) for row in weights], axis=-1)
    data = {"slope": reach * (x - 2 * centres) / width**2, "cosine": np.cos(x), "sine": np.sin(x)}
    data |= {f"power_{power}": (x / reach) ** power for power in range(1, 2 * MOST_TERMS + 1)}
    for name in FIRST_MOMENTS:
        data |= {f"{name}_re": x**2 / 100 + 0.01 * random.normal(size=x.shape), f"{name}_im": x / 10}
    data = {name: draws.mean(axis=2) for name, draws in data.items()}
    windows = np.concatenate([centres, centres * width**2, np.ones(WINDOWS)]) / width**2
    data |= {"range": np.full((4, rounds), reach), "windows": np.tile(windows, (4, rounds, 1))}
    return History((Chain("ordered"),) * 4, data, 1.0)


def test_the_errors_cover_the_integral_of_a_density_that_is_no_polynomial():
    def log_density(x):
        return -100 * (np.sqrt(1 + x**2 / 900) - 1)

    x = np.arange(-150, 150, 0.25)
    weight = np.exp(log_density(x) + 1j * x)
    true = (weight @ (x**2 / 100 + 0.1j * x) / weight.sum()).real
    outcomes = [DensityOfStates().analyse(POINT, windows_on(log_density, 3, seed)) for seed in range(6)]
    for energy in (outcome.estimates[Key("energy")] for outcome in outcomes):
        assert energy.is_ok and abs(energy.value - true) < 4 * energy.error < 0.2 * abs(true)


def test_a_ripple_that_decides_the_integral_is_not_fitted_away():
    history = windows_on(lambda x: -(x**2) / 72 + 0.1 * np.cos(x), 6, seed=0)
    estimates = DensityOfStates().analyse(POINT, history).estimates
    assert {estimate.status for estimate in estimates.values()} == {"truncation"}


def test_the_values_of_a_discrete_group_must_be_evenly_spaced():
    point = Point(4, 0.1, 0.2, 1, "z3")
    assert fits.spacing(point) == pytest.approx(0.4 * math.sinh(1) * math.sin(2 * math.pi / 3))
    assert "unevenly" in DensityOfStates().refusal(Point(4, 0.1, 0.2, 1, Model("tilted", "z3", link_charge=1)))


@pytest.mark.long
@pytest.mark.parametrize("model, kappa", [("su3", 0.1), ("z3", 0.06)])
def test_it_matches_exact_values_where_the_average_phase_is_tiny(run, model, kappa):
    methods = ["exact", "density_of_states"]
    done = run(model=model, lattice=200, tau=0.1, kappa=kappa, mu=2, methods=methods, samples=600)
    assert_right(done.results, "density_of_states")
    assert done.results.query("method == 'density_of_states'").error.max() < 0.03
    pressure, quenched = exact.pressures(Point(200, 0.1, kappa, 2, model)).values.values()
    assert 200 * (pressure - quenched) < -5


def test_lines_that_wind_round_t_are_unseen_where_their_ripple_is_below_the_noise():
    """Past the onset a long ring has the density 1, and its ρ looks as smooth as before it."""
    history = windows_on(lambda x: -(x**2) / 50, 5, seed=0)
    before, past = (Point(64, tau, 0, 0.592, "xy") for tau in (0.2, 0.743))
    statuses = [DensityOfStates().analyse(at, history).estimates[Key("energy")].status for at in (before, past)]
    assert statuses == ["ok", "rare"]


def test_a_sector_beyond_the_windows_is_unseen_however_long_the_run():
    point = Point("4^3", 0.2, 0.015, 1)
    drawn, never = (of_sectors(point, 2, angle)["polyakov"].unseen(1e9) for angle in (5, 1))
    assert drawn < 1e-7 < 1e-4 < never < 1e-2
