"""The Metropolis methods with linear links, and in the cold regime."""

import math

import jax
import numpy as np
import pytest
from helpers import assert_right

from comparison.methods import built_in
from comparison.methods.metropolis.colours import colours
from comparison.methods.metropolis.flat import Flat
from reference import Model, Point
from reference.arrays import Complex
from reference.compiler import own_settings
from reference.spin_events import of_linear_links

TILTED = Model("tilted", "u1", anisotropy=1.3, link_charge=0.4, links="linear")


@own_settings()
def test_the_totals_are_those_of_the_public_action():
    point = Point("2x3", 0.7 + 0.2j, 0.3, 0.5 - 0.8j, TILTED)
    angles = np.random.default_rng(0).uniform(-3, 3, (1, 6, 2))
    z = np.exp(1j * angles[:, np.argsort(colours(point.lattice), kind="stable")])
    totals = jax.jit(lambda theory: theory.totals(theory.configuration([Complex.of(z[0])])))(Flat.of(point))
    assert np.exp(1j * totals.angle) == pytest.approx(np.exp(-1j * point.action(angles).imag))
    assert totals.derivatives.by_mu.joined() == pytest.approx(6 * point.observables(angles)["density"])
    step = 1e-5
    below, here, above = (
        -6
        * Point("2x3", factor * point.tau, factor * point.kappa, point.mu, TILTED).observables(angles)["energy"]
        / factor
        for factor in (1 - step, 1, 1 + step)
    )
    assert totals.derivatives.by_lambda.joined() == pytest.approx(here)
    assert totals.derivatives.by_lambda_twice.joined() == pytest.approx((above - below) / (2 * step), rel=1e-5)


@pytest.mark.parametrize("name", ["taylor", "imaginary_mu", "density_of_states"])
def test_a_link_that_changes_sign_is_refused(name):
    method, model = built_in(name), Model("mine", links="linear")
    assert method.reason_to_skip(Point(4, 0.11, 0.1, 1, model)) is None
    assert "sign" in method.reason_to_skip(Point(4, 0.112, 0.1, 1, model))


@pytest.mark.parametrize("name", ["taylor", "imaginary_mu"])
@pytest.mark.parametrize("mu", [230, -230])
def test_an_expansion_refuses_the_cold_regime(name, mu):
    assert "so large a μ" in built_in(name).reason_to_skip(Point(4, 0.1, 1e-100, mu))


@pytest.mark.long
def test_reweighting_is_right_past_the_change_of_sign_at_zero_mu_and_in_the_cold(run):
    for kappa, mu in (0.1, 0), (0.4 * math.exp(-500), -500):
        couplings = {"model": "su3_heavy", "lattice": 5, "tau": 0.6, "kappa": kappa, "mu": mu}
        results = run(**couplings, methods=["exact", "reweighting"], samples=400).results
        assert_right(results, "reweighting")
        assert results.error.max() < 0.02 and results.average_phase.max() < 0.99


@pytest.mark.parametrize("tau, is_missed", [(0.5, False), (0.9999, True), (1, True)])
def test_a_link_of_almost_no_weight_hides_much_of_the_heat_capacity(tau, is_missed):
    """In Z(3) a wall weighs 1 - τ. Pairs of walls add to the heat capacity however little they weigh."""
    (events,) = of_linear_links(Point(5, tau, 0.1, 1, Model("potts", "z3", links="linear")))
    unseen = 5 * events["energy_squared"].unseen(10**6)
    assert unseen > 0.1 if is_missed else unseen < 1e-4


@pytest.mark.long
def test_contour_is_right_on_a_ring_of_three_colours(run):
    results = run(
        model=TILTED, lattice=3, tau=0.6, kappa=0.2, mu=1.5, methods=["exact", "contour"], samples=400
    ).results
    assert_right(results, "contour")
    assert results.query("observable == 'energy'").error.max() < 0.005
