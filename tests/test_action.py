"""`Point.action` against the matrices themselves, and then the drift and the flux weights against it."""

import math
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import action_at

from flux.weights import counted_weights, site_weights
from langevin.action import drift_of
from reference import InputError, Model, Point, Quark, exact
from reference.models.polynomial import L_STAR, H, L
from reference.observables import Key

MIXED = Model("mixed", quarks=[Quark(2, 0.5), Quark(charge=-2), Quark(1, 3, 0)], anisotropy=1.5, link_charge=0.4)
CHARGED = Model("charged", "u1", anisotropy=1.5, link_charge=0.4, exponent=H * L, polynomial=1 + H * L_STAR**2)
MODELS = ["su3", "su3_det2", Model("stretched", anisotropy=0.5), MIXED, "xy", CHARGED]


@pytest.fixture(autouse=True)
def float64():
    with jax.enable_x64(True):
        yield


def complex_angles(point):
    random, shape = np.random.default_rng(0), (point.model.group.rank, point.lattice.volume)
    return random.uniform(-3, 3, shape) + 0.4j * random.normal(size=shape)


def torus(size):
    """The angles of one site on a uniform grid, which integrates trigonometric polynomials exactly."""
    steps = 2 * np.pi * np.arange(size) / size
    return np.array(np.meshgrid(steps + 0.1, steps + 0.37)).reshape(2, 1, -1)


def test_the_action_is_that_of_the_matrices():
    point = Point("3x4", 0.13, 0.3, 0.7, MIXED)
    angles = complex_angles(point)
    matrices = np.eye(3) * np.exp(1j * np.stack([*angles, -angles.sum(axis=0)], axis=1))[:, None]
    both = {1: matrices, -1: np.linalg.inv(matrices)}
    p, q = (np.trace(both[sign], axis1=1, axis2=2).reshape(3, 4) for sign in (1, -1))
    weight = np.exp(0.13 * (p * np.roll(q, -1, 0) + q * np.roll(p, -1, 0)).sum())
    weight *= np.exp(0.13 * 1.5 * (np.exp(0.28) * p * np.roll(q, -1, 1) + np.exp(-0.28) * q * np.roll(p, -1, 1)).sum())
    weight *= np.exp(0.3 * (np.exp(-1.4) * p + np.exp(1.4) * q).sum())
    for sign, matrix in both.items():
        weight *= (np.linalg.det(np.eye(3) + 0.15 * np.exp(sign * 0.7) * matrix) ** 2).prod()
        weight *= np.linalg.det(np.eye(3) + 0.9 * matrix).prod()
    assert np.exp(-point.action(angles)) == pytest.approx(weight)


@pytest.mark.parametrize("model", MODELS, ids=str)
def test_the_observables_are_the_derivatives_of_the_action(model):
    point, step = Point("2x3", 0.13, 0.3, 0.7, model), 1e-6
    angles = complex_angles(point)

    def slope(moved):
        return (moved(step).action(angles) - moved(-step).action(angles)) / (2 * step * 6)

    values = point.observables(angles)
    assert set(values) == {"polyakov", "polyakov_conj", "density", "energy"}
    assert values["density"] == pytest.approx(-slope(lambda by: replace(point, mu=0.7 + by)))
    scaled = slope(lambda by: replace(point, tau=0.13 * (1 + by), kappa=0.3 * (1 + by)))
    assert values["energy"] == pytest.approx(scaled)


@pytest.mark.parametrize("shift", [0, 0.2j], ids=["real", "shifted"])
@pytest.mark.parametrize("model", ["su3", MIXED], ids=str)
def test_its_integral_gives_the_exact_values_on_any_contour(model, shift):
    point, angles = Point(1, 0, 0.3, 0.7, model), torus(48) + shift
    weight, truth = np.exp(point.log_measure(angles) - point.action(angles)), exact.solve(point).values
    for name, value in point.observables(angles).items():
        assert weight @ value / weight.sum() == pytest.approx(truth[Key(name)], abs=1e-7)


def test_jax_can_compile_map_and_differentiate_it_and_numpy_stays_numpy():
    point = Point("2x3", 0.13, 0.3, 0.7, MIXED)
    angles = complex_angles(point)
    for function in (point.action, point.log_measure, lambda at: point.observables(at)["density"]):
        assert isinstance(function(angles), np.generic)
        mapped = jax.jit(jax.vmap(jax.value_and_grad(function, holomorphic=True)))
        values, gradients = map(np.asarray, mapped(np.array([angles, 0.5 * angles])))
        assert np.allclose(values, [function(angles), function(0.5 * angles)])
        slope = gradients[0].sum()
        assert slope == pytest.approx((function(angles + 1e-6j) - function(angles - 1e-6j)) / 2e-6j, rel=1e-6)


@pytest.mark.parametrize("angles", [np.zeros((6, 2)), np.zeros(12), [[0] * 6] * 2])
def test_angles_of_the_wrong_shape_are_refused(angles):
    with pytest.raises(InputError, match=r"shaped \(2, 6\)"):
        Point("2x3", 0.1, 0.1, 1).action(angles)


@pytest.mark.parametrize("model", MODELS, ids=str)
def test_the_drift_is_its_gradient(model):
    point = Point("2x3x4", 0.13, 0.3, 0.7, model)
    angles = jnp.array(complex_angles(point))
    expected = jax.jit(jax.grad(lambda at: point.log_measure(at) - point.action(at), holomorphic=True))(angles)
    assert np.allclose(jax.jit(lambda at: drift_of(action_at(point), at))(angles), expected)


@pytest.mark.parametrize("model", ["su3", "su3_det4", "z3", MIXED, "xy"], ids=str)
@pytest.mark.parametrize("kappa", [0.2, 1 / math.e, 1.5])
def test_the_flux_weights_are_its_integrals(model, kappa):
    point = Point(1, 0, kappa, 1, model)
    group, species = point.model.group, tuple(point.species)
    angles = torus(160) if group.continuous else np.tile(2 * np.pi / 3 * np.arange(3), (2, 1, 1))
    angles = angles[: group.rank]
    weight = np.exp(point.log_measure(angles) - point.action(angles))
    (p,), (q,) = np.divide(group.loops(angles, np), group.largest_loop)
    table, counted = site_weights(point, 64), counted_weights(group, species, 64)
    for n, m in [(0, 0), (1, 0), (0, 1), (5, 3), (12, 20)]:
        legs = weight * p**n * q**m / weight.sum()
        assert table[n, m] == pytest.approx(legs.sum(), rel=1e-7)
        # Each species counts its quarks, or its holes.
        counts = [counted(j)[n, m] for j in range(len(species))]
        quarks = sum(
            quark.filling * table[n, m] - a if quark.filling else a for quark, a in zip(species, counts, strict=True)
        )
        assert quarks == pytest.approx(-legs @ point.observables(angles)["energy"], rel=1e-7)
