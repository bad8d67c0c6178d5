"""Langevin with linear links: the drift, the moments and the probes, and its values on both sides of τ = 1/9."""

from dataclasses import replace

import jax
import numpy as np
import pytest

from langevin import measure
from langevin.action import Action, drift_of, loops_of
from langevin.probes import probes
from reference import Model, Point, Quark
from reference.probes import ZERO_EDGES

QUARKS = [Quark(determinant=2), Quark(charge=-2)]
TILTED = Model("tilted", "su3", QUARKS, anisotropy=1.3, link_charge=0.5, links="linear")
PLAIN = Model("plain", "u1", links="linear")
POINTS = [
    pytest.param(Point("2x3", 0.2 + 0.07j, 0.3, 0.4 - 0.9j, TILTED), marks=pytest.mark.long),
    Point(3, 0.7 + 0.1j, 0.3, 0.4, PLAIN),
]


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
        drift, values = jax.device_get(jax.jit(ours)(Action.at(point), angles))
        gradient = jax.grad(lambda angles: point.log_measure(angles) - point.action(angles), holomorphic=True)
        assert np.allclose(drift, jax.jit(gradient)(angles))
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
        values = jax.device_get(jax.jit(ours)(replace(Action.at(point), step=10.0), angles))
        once, twice, of_action = jax.jit(expected)(angles)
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
