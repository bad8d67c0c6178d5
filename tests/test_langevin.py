"""Complex Langevin: its drift, its schemes and their orders, and its step sizes."""

import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import action_at, measured, measured_order

from comparison import CustomSampler
from comparison.methods import Options
from comparison.methods.langevin import Langevin
from langevin import action, eigenvalues, measure, sampler
from langevin.schemes import EULER, SPLITTING, SRA1, splitting
from reference import Point
from reference.compiler import stage, staging
from reference.sampling import Chain

POINT = Point("2x3x4", 0.13, 0.3, 0.7)


def plain_loops(angles):
    z = jnp.exp(1j * jnp.stack([*angles, -angles[0] - angles[1]]))
    return z, z.sum(axis=0), (1 / z).sum(axis=0)


@pytest.fixture
def angles():
    random = np.random.default_rng(0)
    with jax.enable_x64(True):
        yield random.uniform(-3, 3, (2, 24)) + 0.4j * random.normal(size=(2, 24))


def test_the_flow_is_the_gradient_on_the_group(angles):
    def expected(angles):
        metric = jnp.array([[2, -1], [-1, 2]]) / 3
        velocity = -metric @ jax.grad(POINT.action, holomorphic=True)(angles)
        _, (_, dp, dq) = jax.jvp(plain_loops, (angles,), (velocity,))
        return dp, dq, -POINT.action(angles)

    def ours(system, angles):
        loops = action.loops_of(POINT.model.group, angles)
        fields = system.fields(loops)
        dp, dq = action.flow(POINT.model.group, loops, fields)
        return dp.joined(), dq.joined(), measure.derivatives(system, loops, fields)[0].joined().sum()

    assert all(map(np.allclose, jax.jit(ours)(action_at(POINT), angles), jax.jit(expected)(angles)))


def test_an_action_that_was_first_made_in_compiled_code_can_be_used_again():
    point = Point(5, 0.25, 0.1, 1)
    with jax.enable_x64(True):
        assert jax.jit(lambda: action_at(point).tau)() == float(action_at(point).tau) == 0.25


def test_cardano_finds_the_eigenvalues(angles):
    @jax.jit
    def distances(angles):
        roots = eigenvalues.eigenvalues(action.loops_of(POINT.model.group, angles))
        return jnp.abs(roots[None] - plain_loops(angles)[0][:, None]).min(axis=1)

    for scaled in (angles, angles.real + 0j, 0.02 * angles):
        assert distances(scaled).max() < 2e-5


def test_a_stage_is_a_branch_only_while_staging():
    doubled = stage(lambda x: 2 * x)

    def three_times(x):
        with staging(x >= 0):
            with staging(None):
                x = doubled(x)
            x = doubled(x)
        return doubled(x)

    assert str(jax.make_jaxpr(three_times)(1.0)).count("cond[") == 1


def test_kicks_follow_the_heat_kernel_to_second_order():
    def miss(step):
        """In the characters of the fundamental and the adjoint representation."""
        trace = 3 + 3 * splitting.kicks(step)[0]
        return np.abs([trace.mean() - 3 * np.exp(-8 / 3 * step), (abs(trace) ** 2).mean() - 1 - 8 * np.exp(-6 * step)])

    assert np.log2(miss(0.02) / miss(0.01)) == pytest.approx(3, abs=0.2)


@pytest.mark.long
@pytest.mark.parametrize("scheme, step, rounds", [(SPLITTING, 0.045, 2500), (EULER, 0.004, 900), (SRA1, 0.007, 1500)])
def test_each_scheme_has_the_order_that_its_extrapolation_assumes(scheme, step, rounds):
    order, error = measured_order(Point(4, 0.4, 1, 0.3), scheme, step, rounds)
    assert 4 * error < scheme.uncertainty, "the test is as sharp as the claim"
    assert abs(order - scheme.order) < scheme.uncertainty


def test_every_langevin_method_is_planned_without_jax():
    script = """if True:
        import sys
        from comparison import CustomLangevin, CustomRemedy
        from comparison.methods import REGISTRY, built_in
        from reference import Point

        methods = [built_in(name) for name in REGISTRY if name.startswith("langevin")]
        for method in [*methods, CustomLangevin("step", abs), CustomRemedy("remedy")]:
            for point in (Point(4, 0.1, 0.02, 1), Point("6^3", 0.1, 0.1, 1), Point(4, 0.1, 0, 1)):
                assert not method.refusal(point) and method.least_seconds(point) >= 0 and method.simulation(point).costs
        assert "jax" not in sys.modules
    """
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.long
def test_each_scheme_in_the_angles_extrapolates_to_the_exact_value(run):
    done = run(
        lattice=4,
        tau=0.1,
        kappa=0.02,
        mu=3,
        methods=["exact", "langevin_euler", "langevin_sra1"],
        samples=1080,
        tolerance=0.1,
    )
    assert list(done.verdicts.verdict) == ["agrees"] * 2, done.verdicts.reason.tolist()
    assert done.results.pull.abs().max() < 4.5
    assert done.steps.groupby("method").step.nunique().eq(3).all()


@pytest.mark.long
def test_a_runaway_is_counted_and_leaves_the_other_walkers_alone():
    def euler(angles, drift, dt, noise):
        return angles + dt * drift(angles) + jnp.sqrt(2 * dt) * noise()

    def unstable(angles, drift, dt, noise):
        """The last walker blows up about once in six measurements."""
        moved = euler(angles, drift, dt, noise)
        return moved.at[:, :, -1].add(jnp.where(noise()[0, 0, -1] > 3.4, jnp.nan, 0))

    sound, hit = (measured(Point(1, 0, 0.1, 1), SRA1, [0.01], 12, step=step) for step in (euler, unstable))
    assert sound["runaways"].sum() == 0 < hit["runaways"].sum()
    # A measurement is given up only if every try ran away, and all walkers then stay where they were.
    given_up = hit["runaways"][0] * 32 > sampler.RETRIES
    assert np.array_equal(np.isnan(hit["polyakov"][0]), given_up)
    before = np.cumsum(given_up) == 0
    assert hit["runaways"][0, before].sum() > 0
    assert np.allclose(sound["scatter"][0, before], hit["scatter"][0, before]), "the first walker's path"


def test_a_planted_error_in_the_drift_is_caught(run, monkeypatch, recompiled):
    def wrong(group, loops, fields):
        return action.flow(group, loops, fields._replace(u=fields.u * 1.03))

    monkeypatch.setattr(splitting, "flow", wrong)
    done = run(lattice=4, tau=0.1, kappa=0.02, mu=4, methods=["exact", "langevin"], samples=1200)
    assert list(done.verdicts.verdict) == ["disagrees"]
    assert done.diagnostics.set_index("diagnostic").result["schwinger_dyson"] == "fail"


@pytest.mark.long
def test_the_drift_tail_warns_until_it_could_have_seen_a_tail(run):
    def drift_tail(samples, methods="langevin"):
        done = run(lattice=4, tau=0.1, kappa=0.02, mu=0.1, methods=methods, samples=samples)
        return done.diagnostics.set_index("diagnostic").result["drift_tail"]

    assert drift_tail(24) == "warn"
    assert drift_tail(1800) == "pass"
    # As many measurements, but of four sites each.
    few = CustomSampler(
        "few", lambda point, angles, random: angles, lambda point, angles, step, random: (angles, angles)
    )
    assert drift_tail(1800, [few]) == "warn"


@pytest.mark.long
def test_results_are_the_same_without_the_native_loop(monkeypatch, recompiled):
    arguments = (Point(4, 0.1, 0.1, 1), SPLITTING, [0.001], 1)
    fast = measured(*arguments)
    recompiled()
    monkeypatch.setattr(splitting.Splitting, "loop", staticmethod(jax.lax.fori_loop))
    assert measured(*arguments)["energy"] == pytest.approx(fast["energy"], abs=1e-4)


def test_a_scan_compiles_once_in_float64_and_leaves_the_callers_setting_alone(run):
    lowerings = []

    def listener(event, *_, **__):
        if "jaxpr_to_mlir" in event:
            lowerings.append(event)

    run(lattice=4, tau=0.1, kappa=0.02, mu=0, methods=["flux", "langevin"], samples=1)
    jax.monitoring.register_event_duration_secs_listener(listener)
    try:
        run(lattice=4, tau=[0.05, 0.2], kappa=0.1, mu=[-1, 1, 2], methods=["flux", "langevin"], samples=1)
        assert not lowerings
        jax.jit(lambda x: x + 1)(1.0)
        assert lowerings, "the listener hears of new code"
    finally:
        jax.monitoring.unregister_event_duration_listener(listener)
    walkers = sampler.LangevinSampler(Point(4, 0.1, 0.1, 1), SPLITTING, [Chain("ordered", 0.01)])
    assert walkers.start(np.random.SeedSequence(0))["walkers@0"].dtype == np.float64
    assert jnp.zeros(1).dtype == np.float32


@pytest.mark.long
def test_the_wide_steps_of_large_lattices_reach_the_exact_values(run):
    couplings = [(0.02, 0.01, 0), (0.1, 0.1, 1), (0.2, 0.5, 0.5), (0.05, 3, 1), (0.5, 0.3, 0), (2, 1, 0.2)]
    scan = [{"lattice": 128, "tau": tau, "kappa": kappa, "mu": mu} for tau, kappa, mu in couplings]
    done = run(scan=scan, methods=["exact", "langevin"], samples=600)
    rows = done.results.query("method == 'langevin' and observable in ['polyakov', 'polyakov_conj', 'energy']")
    assert (rows.status == "ok").all() and rows.error.max() < 0.01
    assert rows.pull.abs().max() < 4.5


def test_steps_shrink_with_the_budget_but_no_further_than_the_precision_needs():
    def smallest(**limits):
        return min(chain.step for chain in Langevin().configured(Options(**limits)).chains(Point("10^3", 0.1, 0.1, 1)))

    assert smallest(budget=1) == smallest(budget=60) == smallest(samples=5000) == smallest(budget=1e5, precision=0.002)
    assert smallest(budget=60) > smallest(budget=120) > smallest(budget=1e5, precision=2e-4) > smallest(budget=1e5)
    assert smallest(budget=1e5, steps=(0.03, 0.05)) == 0.03
