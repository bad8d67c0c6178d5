"""Langevin on the links of the gauge theories."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from gpu import compiled_for_h100
from helpers import assert_right, measured
from scipy.linalg import expm

from comparison import CustomRemedy, InputError
from comparison.analysis.statistics.gamma import estimate
from comparison.methods import Options
from comparison.methods.langevin import Langevin
from langevin import remedies, schemes
from langevin.links import measure
from langevin.links.action import LinkAction
from langevin.links.geometry import Geometry
from langevin.matrices import unitarity
from reference import Point, exact
from reference.arrays import Complex
from reference.observables import Key

POINTS = [
    Point("3x5", 0.9 + 0.3j, 0.3, 0.4 + 0.2j, "su3_gauge"),
    Point("2x2", 0.7, 0.2, 1, "su2_gauge"),
    Point("4x3", 0.2 + 0.7j, 0.3, 0.5, "u1_gauge"),
]
SMALL = {"lattice": "2x2", "tau": 0.5, "kappa": 0.1}


@pytest.fixture(autouse=True)
def in_float64():
    with jax.enable_x64(True):
        yield


def in_algebra(x):
    size = x.shape[-1]
    return x - np.linalg.trace(x)[..., None, None] * np.eye(size) / size * (size > 1)


def complexified(shape, width, seed=0):
    return expm(in_algebra(width * np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j]))


def links_at(point, width=0.3):
    return complexified(point.model.configuration.shape(point.lattice), width)


def ours(links):
    return Complex.of(jnp.asarray(Geometry.flat(links[..., None])))


def plain(action, matrices):
    return np.asarray(action.geometry.unfolded(matrices.joined()))[..., 0]


@pytest.mark.long
@pytest.mark.parametrize("point", POINTS, ids=str)
def test_the_force_and_the_measurements_are_those_of_the_public_action(point):
    action, links = LinkAction.at(point), links_at(point)
    force, loops, plaquettes, _ = jax.jit(LinkAction.force)(action, ours(links))
    slope = jax.jit(jax.grad(lambda x: point.action(links + x @ links), holomorphic=True))(0 * links)
    assert np.allclose(plain(action, force), in_algebra(np.asarray(slope).mT))

    values = measure.observables(action, measure.moments(action, loops, (plaquettes, plaquettes)), loops)
    for name, expected in point.observables(links).items():
        assert values[name] == pytest.approx(expected.real)
        assert not point.is_complex or values[f"{name}_imag"] == pytest.approx(expected.imag)


@pytest.mark.long
@pytest.mark.parametrize("point", POINTS, ids=str)
def test_cooling_undoes_a_gauge_transformation_and_changes_no_observable(point):
    unitary = point.model.configuration.starts(point.lattice, None, 1, np.random.default_rng(0))[0]
    turn = complexified(unitary.shape[1:], 0.5)
    links = turn @ unitary @ np.linalg.inv([np.roll(turn, -1, axis) for axis in (0, 1)])
    action, at = LinkAction.at(point), ours(links)
    assert unitarity(at) > 0.5
    at = jax.lax.fori_loop(0, 300, lambda _, matrices: remedies.cooled(action, matrices), at)
    assert unitarity(at) < 1e-6
    assert point.observables(plain(action, at)) == pytest.approx(point.observables(unitary))


def test_stabilisation_is_that_of_attanasio_and_jaeger():
    """Their force is -α_DS λ_a b_a (b·b)³ with b_a = Tr λ_a Σ_ν UU†, in a time that runs half as fast as ours."""
    point, alpha_ds = POINTS[0], 0.3
    action, links = LinkAction.at(point), links_at(point, 0.1)
    units = np.eye(9).reshape(3, 3, 3, 3)
    above = [units[i, j] * phase for i, j in ((0, 1), (0, 2), (1, 2)) for phase in (1, -1j)]
    gell_mann = np.array([*(one + one.conj().T for one in above), np.diag([1, -1, 0]), np.diag([1, 1, -2]) / 3**0.5])
    b = np.einsum("aij,xtji->xta", gell_mann, (links @ links.conj().mT).sum(axis=0))
    theirs = -alpha_ds * np.einsum("aij,xta->xtij", gell_mann, b * (b * b).sum(axis=2, keepdims=True) ** 3)
    assert np.allclose(plain(action, remedies.stabilising(action, ours(links), 8 * alpha_ds, 0.0)), theirs / 2)


@pytest.mark.long
def test_langevin_is_right_at_real_tau_and_a_small_phase_and_wrong_at_a_large_one(run):
    scan = [{"tau": 1, "kappa": 0.1, "mu": 1.5}, {"tau": [0.98 + 0.2j, 0.825 + 0.565j], "kappa": 0, "mu": 0}]
    done = run(model="su3_gauge", lattice="4x4", scan=scan, samples=1200)
    assert list(done.verdicts.verdict) == ["agrees", "agrees", "disagrees"], done.verdicts.reason.tolist()
    assert done.results.query("observable == 'plaquette'").error.max() < 0.005
    norms = done.diagnostics.query("diagnostic == 'unitarity_norm'").result
    assert list(norms) == ["pass", "pass", "fail"]


@pytest.mark.long
def test_the_bias_is_of_second_order_and_the_identities_hold_in_the_limit():
    point, steps = Point("4x4", 1, 0.1, 0, "su3_gauge"), np.array([0.04, 0.08])
    series = measured(point, schemes.BEST, steps, 1000)
    fine, coarse = (estimate([chain[5:]]) for chain in series["plaquette"])
    biases = np.array([fine.value, coarse.value]) - exact.solve(point).values[Key("plaquette")]
    error = np.hypot(*[fine.error, coarse.error] / biases) / np.log(2)
    assert error < 0.2 and abs(np.log2(biases[1] / biases[0]) - 2) < 4 * error
    assert abs(series["unitarity"]).max() < 1e-5

    # Each is a mean of terms of order 10, and vanishes at zero step.
    for terms in *np.moveaxis(series["residuals"], 2, 0), series["gradients"] @ [1, -1]:
        fine, coarse = (estimate([chain[5:]]) for chain in terms)
        error = np.hypot(4 * fine.error, coarse.error) / 3
        assert error < 0.25 and abs(4 * fine.value - coarse.value) / 3 < 4.5 * error


@pytest.mark.long
def test_the_remedies_are_right_on_links_where_little_is_asked_of_them(run):
    """Both also cool the links."""
    methods = ["langevin_stabilised", "langevin_kernel"]
    done = run(**SMALL, mu=0.3j, model="su2_gauge", methods=["exact", *methods], stabilisation=1, samples=1100)
    rows = done.results[done.results.observable.isin(["plaquette", "polyakov"])]
    for method in methods:
        assert_right(rows, method)
    assert rows.error.max() < 0.02


@pytest.mark.long
def test_a_users_remedy_takes_one_link_or_all_of_them(run):
    def transformed(links):
        """A gauge transformation at one site, which leaves the sizes of the links alone."""
        phase = jnp.exp(0.3j)
        return links.at[:, 0, 0].multiply(phase).at[0, -1, 0].divide(phase).at[1, 0, -1].divide(phase)

    def in_time(links):
        return jnp.abs(links[1]).mean()

    sound = CustomRemedy("sound", kernel=0.7, diagnostics={"size": (lambda link: jnp.abs(link[0, 0]), 2)})
    turned = CustomRemedy("turned", cooling=transformed, diagnostics={"size": (in_time, 2)}, whole_lattice=True)
    done = run(**SMALL, mu=0.4, model="u1_gauge", methods=["exact", sound, turned], samples=900)
    assert list(done.verdicts.verdict) == ["agrees"] * 2, done.verdicts.reason.tolist()
    # The links in time take up μ between them, and those in space stay near the circle.
    sizes = done.diagnostics.query("diagnostic == 'size'").value
    assert list(sizes) == pytest.approx([(1 + np.exp(-0.2)) / 2, np.exp(-0.2)], abs=0.02)
    with pytest.raises(InputError, match="needs the links of a gauge theory"):
        run(**SMALL, mu=0, methods=turned)


@pytest.mark.long
def test_in_u1_the_loops_may_move_far_from_the_circle(run):
    """μ only rescales the loops, by e⁶ here. The quarks' force is then gentle, however large h is."""
    done = run(**SMALL, mu=-6, model="u1_gauge", samples=900)
    rows = done.results.query("method == 'langevin' and observable in ['polyakov', 'plaquette']")
    assert_right(rows, "langevin")
    assert (rows.error < 0.05 * rows.truth).all() and rows.protected_share.max() < 0.01


@pytest.mark.parametrize("method", ["langevin_euler", "langevin_sra1", "langevin_reweighted", "flux"])
def test_methods_without_links_are_refused(run, method):
    with pytest.raises(InputError, match=method):
        run(**SMALL, mu=0, model="su3_gauge", methods=method)


@pytest.mark.long
def test_it_compiles_for_an_h100_with_no_conditional():
    point = Point("4x4", 0.9 + 0.1j, 0.1, 1, "su2_gauge")
    _, round_ = compiled_for_h100(lambda: Langevin().configured(Options(device="gpu")).sampler(point))
    assert not round_.conditionals_in_loops()
