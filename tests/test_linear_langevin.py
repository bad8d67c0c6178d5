"""Langevin with linear links: the drift, the moments and the probes, and its values on both sides of τ = 1/9."""

from dataclasses import replace
from functools import partial

import jax
import numpy as np
import pytest

from comparison.analysis.history import History
from comparison.analysis.langevin import analyse_langevin
from comparison.analysis.statistics.extrapolation import Order
from comparison.methods import Options
from comparison.methods.cure import Reweighted
from comparison.methods.langevin import Langevin
from langevin import measure
from langevin.action import Action, drift_of, loops_of
from langevin.probes import probes
from reference import Model, Point, Quark, exact
from reference.action import log_factor
from reference.observables import SOLVED, SPIN_MOMENTS, Key, from_variances
from reference.probes import ZERO_EDGES
from reference.sampling import Chain

QUARKS = [Quark(determinant=2), Quark(charge=-2)]
TILTED = Model("tilted", "su3", QUARKS, anisotropy=1.3, link_charge=0.5, links="linear")
PLAIN = Model("plain", "u1", links="linear")
POINTS = [
    pytest.param(Point("2x3", 0.2 + 0.07j, 0.3, 0.4 - 0.9j, TILTED), marks=pytest.mark.long),
    Point(3, 0.7 + 0.1j, 0.3, 0.4, PLAIN),
]
# These functions run once, so optimising them would only cost time.
quickly = partial(jax.jit, compiler_options={"xla_backend_optimization_level": 0})


def complex_angles(point, spread=0.4):
    shape, random = (point.model.group.rank, point.lattice.volume), np.random.default_rng(0)
    return random.uniform(-3, 3, shape) + 1j * spread * random.normal(size=shape)


def both_parts(values, name):
    return values[name] + 1j * values[f"{name}_imag"]


@pytest.mark.parametrize("point", POINTS, ids=str)
def test_the_drift_and_the_moments_are_those_of_the_public_action(point):
    def ours(action, angles):
        loops = loops_of(point.model.group, angles)
        moments = measure.moments(action, loops, action.fields(loops))[:, 0]
        return drift_of(action, angles), dict(zip(measure.names_of(action), moments, strict=True))

    def weight(scale):
        return np.exp(-replace(point, tau=scale * point.tau, kappa=scale * point.kappa).action(angles))

    angles = complex_angles(point)
    with jax.enable_x64(True):
        drift, values = jax.device_get(quickly(ours)(Action.at(point), angles))
        gradient = jax.grad(lambda angles: point.log_measure(angles) - point.action(angles), holomorphic=True)
        assert np.allclose(drift, quickly(gradient)(angles))
    expected = point.observables(angles)
    second = (weight(1.0001) + weight(0.9999) - 2 * weight(1)) / 1e-8
    expected["energy_squared"] = second / weight(1) / point.lattice.volume**2
    for name in expected.keys() - ({"density"} if point.model.loops_give_density else set()):
        assert np.isclose(both_parts(values, name), expected[name]), name


def check_probes(point, metric):
    """Against automatic derivatives by the angles, which have this `metric`. The probes must ignore the taming."""
    group, volume = point.model.group, point.lattice.volume

    def ours(action, angles):
        loops = loops_of(group, angles)
        return probes(action, loops, action.fields(loops))

    def generated(function):
        def value(angles):
            drift = jax.grad(lambda at: point.log_measure(at) - point.action(at), holomorphic=True)(angles)
            slope, second = jax.grad(function, holomorphic=True), jax.hessian(function, holomorphic=True)
            return jax.numpy.einsum("ab,axbx", metric, second(angles)) + (drift * (metric @ slope(angles))).sum()

        return value

    def expected(angles):
        once = generated(lambda angles: group.loops(angles, jax.numpy)[1].mean())
        return once(angles), generated(once)(angles), generated(point.action)(angles) / volume

    angles = complex_angles(point, 0)
    with jax.enable_x64(True):
        values = jax.device_get(quickly(ours)(replace(Action.at(point), step=10.0), angles))
        once, twice, of_action = quickly(expected)(angles)
    assert np.isclose(both_parts(values, "residuals")[1], once)
    assert np.isclose(both_parts(values, "boundary_second")[-1], twice)
    assert np.isclose(both_parts(values, "gradients") @ [-1, 1], of_action)
    assert np.isclose(both_parts(values, "inverse_phase"), np.exp(1j * point.action(angles).imag))
    return values, angles


@pytest.mark.long
def test_the_probes_are_those_of_the_public_action():
    point = Point(3, 0.4 + 0.1j, 0.3, 0.4, Model("charged", "u1", link_charge=0.5, links="linear"))
    values, (angles,) = check_probes(point, np.eye(1))
    links = 1 + 2 * point.tau * np.cos(angles - np.roll(angles, -1) - 0.2j)
    assert values["zero_tail"].tolist() == [(abs(links) < edge).mean() for edge in ZERO_EDGES]
    assert values["zero_tail"].any()


def history_of(method, point, rounds):
    sampler = method.sampler(point)
    state, measured = sampler.start(np.random.SeedSequence(0)), []
    for _ in range(rounds):
        state, values = sampler.advance(state)
        measured.append(values)
    return History(tuple(sampler.chains), {name: np.stack([row[name] for row in measured], 1) for name in values}, 0)


def loop_with_the_modulus(point):
    """⟨L⟩ on a ring, by a transfer matrix, with the modulus of the weight in its place."""
    loop, haar = point.model.group.nodes(30)
    site = haar * abs(np.exp(log_factor(point.species, loop, loop.conj(), np)))
    transfer = site[:, None] * abs(1 + 2 * point.tau * np.outer(loop, loop.conj()).real)
    at_site = np.diag(np.linalg.matrix_power(transfer, point.lattice.volume))
    return at_site @ loop.real / at_site.sum()


@pytest.mark.long
def test_langevin_is_right_before_the_sign_changes_and_samples_the_modulus_after():
    method = Langevin().configured(Options(budget=5))
    before, after = Point(5, 0.1, 0.1, 1, "su3_heavy"), Point(5, 0.5, 0.1, 0, "su3_heavy")
    estimates = method.analyse(before, history_of(method, before, 40)).estimates
    truth = from_variances(before, exact.solve(before).values)
    for key in map(Key, SOLVED):
        assert abs(estimates[key].value - truth[key]) < 4.5 * estimates[key].error < 0.05, key

    history = history_of(method, after, 60)
    assert abs(history["polyakov"] - history["polyakov_conj"]).max() < 1e-12, "it stays on the group"
    outcome = method.analyse(after, history)
    loop, true = outcome.estimates[Key("polyakov")], exact.solve(after).values[Key("polyakov")]
    assert abs(loop.value - loop_with_the_modulus(after)) < 4 * loop.error < true - loop.value
    assert outcome.estimates[Key("density")].error == 0 and outcome.columns["protected_share"] > 1e-3
    assert {row["diagnostic"]: row["result"] for row in outcome.tables["diagnostics"]}["zero_distance"] == "fail"


@pytest.mark.long
def test_the_cold_regime_has_the_same_samples_as_a_mu_of_20():
    method = Langevin().configured(Options(budget=5))
    warm, cold = (history_of(method, Point(5, 0.17, 0.3 * np.exp(-mu), mu, "su3_heavy"), 1) for mu in (20, 500))
    assert all(np.allclose(warm[name], cold[name]) for name in SPIN_MOMENTS)


def test_a_bias_that_goes_as_the_root_of_the_step_is_covered_where_a_link_can_vanish():
    """That is the energy's bias in U(1) at τ = 1/2."""
    chains = tuple(Chain("ordered", step) for step in (0.01, 0.02, 0.04))
    noise = 1e-3 * np.random.default_rng(0).normal(size=(3, 400))
    data = {"energy": np.sqrt([[chain.step] for chain in chains]) + noise, "zero_tail": np.full((3, 400, 15), 1e-3)}

    def pull(tau):
        outcome = analyse_langevin(Point(5, tau, 0.1, 0, PLAIN), History(chains, data, 0), Order(2, 0.25))
        return outcome.estimates[Key("energy")].value / outcome.estimates[Key("energy")].error

    assert pull(0.5) < 2 and pull(0.3) > 4


def test_kappa_0_is_no_reference_once_the_links_change_sign():
    method = Reweighted().configured(Options(budget=5))
    simulations = [method.simulation(Point(5, tau, 0.01, 1, "su3_heavy")) for tau in (0.1, 0.12)]
    assert ["at_kappa_0" in simulation.settings for simulation in simulations] == [True, False]
