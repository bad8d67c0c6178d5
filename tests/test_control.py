"""`reweighting` on the gauge theories and at complex couplings, and the other controls in SU(2) and U(1)."""

import jax
import numpy as np
import pytest
from helpers import assert_right

from comparison.methods import built_in
from comparison.methods.metropolis.gauge import Gauge
from reference import Model, Point, Quark
from reference.compiler import own_settings
from reference.models.polynomial import H, L

MIXED = Model("mixed", "su2", [Quark(), Quark(determinant=1, charge=-2)], links="plaquette")


def theory_and_links(point, sector=None):
    """The sampler's theory, and two configurations shaped as `Point.action` takes them."""
    links = point.model.configuration.starts(point.lattice, sector, 2, np.random.default_rng(0))
    return Gauge.of(point), np.moveaxis(links, 0, -1)


@pytest.mark.parametrize("model, lattice", [("su3_gauge", "2x3"), (MIXED, "3x2")])
@own_settings()
def test_the_sampled_weight_and_the_totals_are_those_of_the_public_action(model, lattice):
    point = Point(lattice, 0.7 + 0.4j, 0.3, 0.5 - 0.8j, model)
    theory, links = theory_and_links(point)
    log_modulus, totals = jax.jit(lambda now: (theory.log_modulus(now), theory.totals(now)))(np.moveaxis(links, 1, -2))
    assert np.exp(log_modulus + 1j * totals.angle) == pytest.approx(np.exp(-point.action(links)))
    observables, volume = point.observables(links), point.lattice.volume
    assert totals.plaquette == pytest.approx(observables["plaquette"].real)
    assert totals.derivatives.by_lambda.joined() == pytest.approx(-volume * observables["energy"])
    assert totals.derivatives.by_mu.joined() == pytest.approx(volume * observables["density"])


@pytest.mark.parametrize("method", ["flux", "contour", "density_of_states", "taylor", "imaginary_mu"])
def test_the_other_methods_refuse_links_and_complex_couplings(method):
    linear = Model("linear", links="plaquette")
    for point in (Point("4x4", 1, 0.1, 0, linear), Point(4, 0.1 + 0.1j, 0.1, 1), Point(4, 0.1, 0.1, 0.5j)):
        reason = built_in(method).reason_to_skip(point)
        assert f"{method} does not apply" in reason
        assert ("use exact" in reason) == (method == "flux")


def test_a_factor_that_changes_its_sign_in_su2_is_a_sign_problem():
    odd, even = (Model("mine", "su2", polynomial=1 + H * L, power=power) for power in (1, 2))
    assert [Point(4, 0.1, 0.5, 1, model).is_real for model in (odd, even, "su3_det2")] == [False, True, False]
    point = Point(4, 0.1, 0.5, 1, odd)
    assert "has a sign" in built_in("density_of_states").reason_to_skip(point)
    assert built_in("contour").simulation(point) == built_in("reweighting").simulation(point)


def assert_sharp_and_right(results, error):
    assert_right(results, "reweighting")
    assert results.query("method == 'reweighting' and observable.str.startswith('polyakov')").error.max() < error


@pytest.mark.long
def test_it_matches_the_characters_in_su3_with_an_odd_extent_and_complex_couplings(run):
    couplings = {"model": "su3_gauge", "lattice": "3x2", "tau": 0.9 + 0.1j, "kappa": 0.2, "mu": 0.8 + 0.5j}
    assert_sharp_and_right(run(**couplings, methods=["exact", "reweighting"], samples=400).results, 0.01)


@pytest.mark.long
def test_it_changes_the_topological_charge_of_u1_at_a_weak_coupling(run):
    # Small steps alone would leave the disordered chains in their first sectors.
    couplings = {"model": "u1_gauge", "lattice": "6x5", "tau": 4, "kappa": 0.02, "mu": 0.3}
    assert_sharp_and_right(run(**couplings, methods=["exact", "reweighting"], samples=400).results, 0.01)


@pytest.mark.long
def test_it_matches_exact_values_with_a_complex_mu_on_the_links_of_a_spin_model(run):
    model = Model("charged", "u1", [Quark(determinant=2)], link_charge=1)
    couplings = {"model": model, "lattice": 4, "tau": 0.4 + 0.1j, "kappa": 0.2, "mu": 0.2 + 0.6j}
    assert_sharp_and_right(run(**couplings, methods=["exact", "reweighting"], samples=400).results, 0.003)


@pytest.mark.long
def test_flux_matches_exact_values_where_a_determinant_of_u1_forbids_some_sites(run):
    model = Model("bounded", "u1", [Quark(determinant=1), Quark(determinant=1, charge=-1, kappa_factor=0.5)])
    results = run(model=model, lattice=4, tau=0.4, kappa=0.3, mu=0.5, methods=["exact", "flux"], samples=400).results
    assert_right(results)
    assert results.query("observable == 'polyakov'").error.max() < 0.002
