"""Langevin on spin models at complex τ and μ, and the analysis of any sampler's imaginary parts."""

import jax
import numpy as np
import pytest

from langevin import measure
from langevin.action import Action, drift_of, loops_of
from reference import Model, Point, Quark

TILTED = Model("tilted", "su3", [Quark(determinant=2), Quark(charge=-2)], anisotropy=1.3, link_charge=0.5)
POINTS = [
    Point("2x3", 0.1 + 0.07j, 0.3, 0.4 - 0.9j, TILTED),
    pytest.param(Point(5, 0.2j, 0.3, 0.4 + 1j, Model("su2", "su2")), marks=pytest.mark.long),
    pytest.param(Point(4, 0.3, 0.5, 1j, Model("heavy", "u1", [Quark(determinant=1)])), marks=pytest.mark.long),
]


def complex_angles(point):
    shape, random = (point.model.group.rank, point.lattice.volume), np.random.default_rng(0)
    return random.uniform(-3, 3, shape) + 0.4j * random.normal(size=shape)


@pytest.mark.parametrize("point", POINTS, ids=str)
def test_the_drift_and_the_measurements_are_those_of_the_public_action(point):
    def ours(action, angles):
        loops = loops_of(point.model.group, angles)
        moments = measure.moments(action, loops, action.fields(loops))
        return drift_of(action, angles), measure.observables(action, moments, loops)

    angles = complex_angles(point)
    with jax.enable_x64(True):
        drift, values = jax.device_get(jax.jit(ours)(Action.at(point), angles))
        gradient = jax.grad(lambda angles: point.log_measure(angles) - point.action(angles), holomorphic=True)
        assert np.allclose(drift, jax.jit(gradient)(angles))
    p, q = (loop.reshape(point.lattice.extents) for loop in point.model.group.loops(angles, np))
    expected = point.observables(angles)
    expected["corr_pq"] = [(p * (np.roll(q, r, 0) + np.roll(q, -r, 0))).mean() / 2 for r in point.lattice.distances]
    for name in expected.keys() - ({"density"} if point.model.is_linear else set()):
        assert np.allclose(values[name] + 1j * values[f"{name}_imag"], expected[name]), name
