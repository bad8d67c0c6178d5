"""Langevin on matrices, its remedies, and those that users supply."""

from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import action_at
from scipy.linalg import expm

from comparison import CustomRemedy, InputError, analyse, load
from comparison.analysis.statistics.gamma import Estimate
from comparison.analysis.statistics.strength import at_zero_strength
from langevin import matrices, remedies
from langevin.noise import Noise
from langevin.schemes import matrix
from langevin.schemes.matrix import Matrix
from reference import Point
from reference.arrays import Complex

REMEDIES = ["langevin_matrix", "langevin_cooled", "langevin_stabilised", "langevin_kernel"]
SINGLE = {"lattice": 1, "tau": 0, "kappa": 0.2}


@pytest.fixture(autouse=True)
def in_float64():
    with jax.enable_x64(True):
        yield


def random_matrices(count=4, size=0.5):
    """In SL(3,ℂ), shaped (sites, 3, 3)."""
    random = np.random.default_rng(0)
    x = size * (random.normal(size=(count, 3, 3)) + 1j * random.normal(size=(count, 3, 3)))
    return np.array([expm(one - np.trace(one) / 3 * np.eye(3)) for one in x])


def ours(stack):
    return Complex.of(np.moveaxis(stack, 0, -1))


def plain(pair):
    return np.moveaxis(np.asarray(pair.re) + 1j * np.asarray(pair.im), -1, 0)


def log_weight(point, stack):
    """Of `su3` or `su3_det2` on a ring, from the matrices themselves."""
    inverse = jnp.linalg.inv(stack)
    p, q = (jnp.trace(one, axis1=1, axis2=2) for one in (stack, inverse))
    links = point.tau * (p * jnp.roll(q, 1) + q * jnp.roll(p, 1)).sum()
    if point.model == "su3":
        return links + (point.h * p + point.h_bar * q).sum()
    determinants = jnp.linalg.det(np.eye(3) + point.h * stack) * jnp.linalg.det(np.eye(3) + point.h_bar * inverse)
    return links + 2 * jnp.log(determinants).sum()


def along_the_group(function, stack):
    """Σ_a iT_a D_a f, where D_a moves P to (1 + iεT_a)P."""
    slope = jax.jit(jax.grad(lambda x: function(stack + x @ stack), holomorphic=True))(0 * stack)
    slope = np.swapaxes(np.asarray(slope), 1, 2)
    return -(slope - np.trace(slope, axis1=1, axis2=2)[:, None, None] / 3 * np.eye(3))


@partial(jax.jit, static_argnums=0)
def compiled_drift(integrator, action, at, parameters):
    return integrator.drift(action, at, matrix.force_of(action, at, 0.0)[0], 0.0, parameters)


def drift(point, integrator, stack):
    return plain(compiled_drift(integrator, action_at(point), ours(stack), integrator.prepare(0.01)))


@pytest.mark.parametrize("model, kernel", [("su3", 1), ("su3", np.exp(0.4j)), ("su3_det2", 1)])
def test_the_drift_is_the_kernel_times_the_gradient_on_the_group(model, kernel):
    point, stack = Point(4, 0.13, 0.3, 0.7, model), random_matrices()
    expected = kernel * along_the_group(lambda at: log_weight(point, at), stack)
    assert np.allclose(drift(point, Matrix(kernel=kernel), stack), expected)


def test_a_kernel_that_depends_on_the_loops_adds_its_own_gradient():
    def kernel(p, q):
        return 1 + 0.1j * p * q + 0.2 * p

    def kernels(at):
        return kernel(*(jnp.trace(one, axis1=1, axis2=2) for one in (at, jnp.linalg.inv(at))))

    point, stack = Point(4, 0.13, 0.3, 0.7), random_matrices()
    expected = np.asarray(jax.jit(kernels)(stack))[:, None, None] * along_the_group(
        lambda at: log_weight(point, at), stack
    )
    expected += along_the_group(lambda at: kernels(at).sum(), stack)
    assert np.allclose(drift(point, Matrix(kernel_function=kernel), stack), expected)


def test_stabilisation_adds_a_force_down_the_slope_of_the_unitarity_norm():
    point, stack = Point(4, 0.13, 0.3, 0.7), random_matrices(size=0.2)
    force = drift(point, Matrix(strength=3), stack) - drift(point, Matrix(), stack)
    slope = np.conj(np.asarray(jax.jit(jax.grad(lambda x: (abs(stack + x @ stack) ** 2).sum() / 2))(0 * stack)))
    slope -= np.trace(slope, axis1=1, axis2=2)[:, None, None] / 3 * np.eye(3)
    assert np.allclose(force, -3 * (abs(slope) ** 2).sum(axis=(1, 2), keepdims=True) ** 3 * slope)


def test_the_exponential_holds_as_far_as_a_kick_goes():
    x = np.array([one - one.conj().T for one in random_matrices()])
    x -= np.trace(x, axis1=1, axis2=2)[:, None, None] / 3 * np.eye(3)
    x *= 2 / np.abs(np.linalg.eigvals(x)).max(axis=1)[:, None, None]
    assert np.abs(plain(jax.jit(matrices.exponential)(ours(x))) - expm(x)).max() < 1e-10


def test_the_noise_has_a_gaussians_moments_on_the_algebra():
    count = 400_000
    seeds = np.random.default_rng(0).integers(2**64, size=count, dtype=np.uint64)
    noise = plain(jax.jit(lambda noise: matrix.hermitian_noise(noise, 3, "float64"))(Noise(seeds, 0)))
    assert np.allclose(noise, noise.conj().swapaxes(1, 2)) and np.allclose(np.trace(noise, axis1=1, axis2=2), 0)
    square = noise @ noise
    # Wick's theorem gives the Casimir, and twice its square less a third of it.
    for power, expected in ((square, 8 / 3), (square @ square, 2 * (8 / 3) ** 2 - 8 / 9)):
        assert (abs(power.mean(axis=0) - expected * np.eye(3)) < 5 * power.std(axis=0) / count**0.5).all()


def test_cooling_keeps_the_eigenvalues_and_reaches_the_least_norm():
    stack = random_matrices(size=1)
    at, norms = ours(stack), []
    step = jax.jit(partial(remedies.cooled, None))
    for _ in range(300):
        norms.append(matrices.norm(at))
        at = step(at)
    assert (np.diff(norms, axis=0) < 1e-12).all()
    assert np.allclose(np.sort(np.linalg.eigvals(plain(at))), np.sort(np.linalg.eigvals(stack)))
    assert np.allclose(norms[-1], (abs(np.linalg.eigvals(stack)) ** 2).sum(axis=1), rtol=1e-4)


@pytest.mark.parametrize("power", [0.2, 0.5, 1])
def test_the_limit_at_zero_strength_covers_the_truth_whatever_the_power(power):
    random, pulls, errors = np.random.default_rng(0), [], []
    for _ in range(200):
        values = {alpha: 1 + 0.1 * (alpha / 10) ** power + 0.002 * random.normal() for alpha in (0.1, 1, 10)}
        limit = at_zero_strength({alpha: Estimate(value, 0.002) for alpha, value in values.items()})
        pulls.append((limit.value - 1) / limit.error)
        errors.append(limit.error)
    assert np.abs(pulls).max() < 4.5 and np.mean(np.abs(pulls) < 1) > 0.55
    assert np.median(errors) < 0.03, "a third of the bias at the largest strength"


def test_two_strengths_are_extrapolated_linearly_whatever_the_rounding():
    for weak in 1.02 + 1e-15 * np.arange(20):
        limit = at_zero_strength({1: Estimate(weak, 0.002), 5: Estimate(1.1, 0.003)})
        assert limit.value == pytest.approx(1)
        assert limit.error > 0.25, "the lowest power gives 0.71"


@pytest.mark.parametrize("power, middle", [(0.2, 1), (0.5, 100), (0.9, 0.1)])
def test_a_sigmoid_gives_the_limit_where_the_bias_levels_off(power, middle):
    random, strengths = np.random.default_rng(0), np.geomspace(1e-6, 1e6, 7)
    noisy = 1 + 0.2 / (1 + (middle / strengths) ** power) + 0.002 * random.normal(size=(40, 7))
    limits = [at_zero_strength({a: Estimate(y, 0.002) for a, y in zip(strengths, row, strict=True)}) for row in noisy]
    assert all(limit.is_ok and abs(limit.value - 1) < 4.5 * limit.error for limit in limits)
    assert np.median([limit.error for limit in limits]) < 0.01


@pytest.mark.long
def test_the_kernels_phase_is_chosen_by_the_unitarity_norm(run):
    """With a real action, only the real kernel keeps the matrices unitary."""
    done = run(**SINGLE, mu=0, methods=["exact", "langevin_kernel"], kernel_phase=[0.6, 0, -0.3], samples=2400)
    assert set(done.results.query("method == 'langevin_kernel'").kernel_phase) == {0}
    norms = done.curves.query("curve == 'kernel_phase' and label == 'unitarity_norm'").set_index("x").y
    assert norms[0] < 1e-6 < norms[-0.3] < norms[0.6]
    assert list(done.verdicts.verdict) == ["agrees"]
    assert analyse(done.folder, report=False).results.equals(done.results)


def test_a_fault_at_any_strength_reaches_the_limit():
    sound = Estimate(1, 0.01)
    assert "at strength 10" in at_zero_strength({1: sound, 10: replace(sound, status="short")}).note


@pytest.mark.long
def test_matrices_are_exact_at_zero_mu_and_the_remedies_at_a_small_one(run):
    """Cooling alone is tested below. Without it, any μ but 0 takes the matrices far from SU(3)."""
    ring = {"lattice": 4, "tau": 0.1, "kappa": 0.2}
    scan = [
        ring | {"mu": 0, "methods": ["exact", "langevin_matrix"]},
        # Stabilisation shares its samples among three strengths.
        ring | {"mu": 0.3, "methods": ["exact", "langevin_stabilised"], "samples": 2160},
        SINGLE | {"mu": 0.3, "methods": ["exact", "langevin_kernel"]},
    ]
    done = run(scan=scan, samples=1080)
    assert list(done.verdicts.verdict) == ["agrees"] * 3, done.verdicts.reason.tolist()
    assert done.results.pull.abs().max() < 4.5
    assert done.results.query("observable == 'polyakov'").error.max() < 0.01


@pytest.mark.long
def test_matrices_need_cooling_and_the_unitarity_norm_says_so(run, tmp_path):
    point = {"lattice": 4, "tau": 0.1, "kappa": 0.02, "mu": 3}
    done = run(**point, methods=["exact", *REMEDIES[:3]], samples=900, stabilisation=[1, 30], out=tmp_path, report=True)
    verdicts = done.verdicts.set_index("method").verdict
    assert verdicts["langevin_cooled"] == "agrees" != verdicts["langevin_matrix"]
    norms = done.diagnostics.query("diagnostic == 'unitarity_norm'").set_index("method")
    assert list(norms.result == "fail") == [True, False, False]
    assert set(done.curves.query("curve == 'stabilisation'").x) == {1, 30}
    assert (tmp_path / "figures/scan-1-stabilisation.png").exists()
    assert analyse(tmp_path, report=False).results.equals(done.results)


@pytest.mark.long
def test_a_users_kernel_drift_cooling_and_diagnostic_are_each_used_and_scored(run):
    def cooling(matrix):
        slope = matrix @ matrix.conj().T - matrix.conj().T @ matrix
        omega = jnp.eye(3) - 0.3 * slope / jnp.vdot(matrix, matrix).real
        return omega @ matrix @ jnp.linalg.inv(omega)

    limits = {"norm": (lambda matrix: jnp.vdot(matrix, matrix) / 3 - 1, 0.1), "loop": (jnp.trace, 0.45)}
    sound = CustomRemedy("sound", kernel=lambda p, q: 1 + 0.1 * p * q, cooling=cooling, diagnostics=limits)
    pushed = CustomRemedy("pushed", drift=lambda matrix: -0.5 * matrix, diagnostics=limits)
    done = run(**SINGLE, mu=1, methods=["exact", sound, pushed], samples=360)
    assert list(done.verdicts.verdict) == ["agrees", "disagrees"]
    values = done.diagnostics.set_index(["method", "diagnostic"]).value
    assert values["sound", "norm"] == pytest.approx(values["sound", "unitarity_norm"]) and values["sound", "norm"] < 0.1
    scores = done.scores.set_index(["method", "diagnostic"])
    assert values["sound", "loop"] < 0.45 < values["pushed", "loop"]
    assert scores.rightly_quiet["sound", "loop"] == scores.caught["pushed", "loop"] == 1
    assert scores.false_alarms["sound", "loop"] == scores.missed["pushed", "loop"] == 0
    assert analyse(done.folder, report=False).diagnostics.equals(load(done.folder).diagnostics)


@pytest.mark.parametrize(
    "settings, message",
    [
        ({"kernel": -1}, "positive real part"),
        ({"kernel": "1j"}, "positive real part"),
        ({"cooling": 0.5}, "number of steps"),
        ({"drift": 2}, "function of a matrix"),
        ({"diagnostics": {"mine": abs}}, "pair of a function"),
        ({"diagnostics": {"combined": (abs, 1)}}, "not built in"),
    ],
)
def test_a_bad_remedy_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        CustomRemedy("mine", **settings)


def test_a_function_of_the_wrong_shape_fails_with_its_name(run):
    def flat(matrix):
        return matrix[0]

    done = run(**SINGLE, mu=1, methods=CustomRemedy("mine", drift=flat), samples=10)
    assert "flat must return an array shaped (3, 3)" in done.failures.reason.item()


@pytest.mark.parametrize("settings", [{"kernel_phase": 2}, {"cooling_steps": -1}, {"stabilisation": [1, 0]}])
def test_a_bad_setting_is_refused(run, settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        run(**SINGLE, mu=1, methods=REMEDIES, **settings)
