import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import action_at

from comparison import CustomSampler
from comparison.analysis.statistics.gamma import estimate
from comparison.methods import Options
from comparison.methods.langevin import SRA1, Euler, Langevin
from langevin import action, eigenvalues, sampler
from langevin.schemes import splitting
from langevin.schemes.angles import Tamed
from reference import Lattice, Point, exact
from reference.compiler import OptimisationBarrier
from reference.observables import Key
from reference.sampling import Chain

POINT = Point("2x3x4", 0.13, 0.3, 0.7)


def plain_loops(angles):
    z = jnp.exp(1j * jnp.stack([*angles, -angles[0] - angles[1]]))
    return z, z.sum(axis=0), (1 / z).sum(axis=0)


@pytest.fixture
def system():
    with jax.enable_x64(True):
        yield action_at(POINT)


@pytest.fixture
def angles(system):
    random = np.random.default_rng(0)
    return jnp.array(random.uniform(-3, 3, (2, 24)) + 0.4j * random.normal(size=(2, 24)))


def measured(point, scheme, chains, rounds):
    walkers = sampler.Sampler(point, scheme, chains)
    state, rows = walkers.start(np.random.SeedSequence(0)), []
    for _ in range(rounds):
        state, values = walkers.advance(state)
        rows.append(values)
    return {name: np.stack([row[name] for row in rows], axis=1) for name in rows[0]}


def test_the_flow_is_the_gradient_on_the_group(system, angles):
    metric = jnp.array([[2, -1], [-1, 2]]) / 3
    velocity = -metric @ jax.grad(POINT.action, holomorphic=True)(angles)
    _, (_, dp, dq) = jax.jvp(plain_loops, (angles,), (velocity,))
    loops = action.loops_of(POINT.model.group, angles)
    flow = action.flow(POINT.model.group, loops, system.fields(loops))
    assert np.allclose(flow.p.joined(), dp)
    assert np.allclose(flow.q.joined(), dq)
    assert np.isclose(system.derivatives(loops, system.fields(loops))[0].joined().sum(), -POINT.action(angles))


def test_cardano_finds_the_eigenvalues(system, angles):
    for scaled in (angles, angles.real + 0j, 0.02 * angles):
        found = eigenvalues.eigenvalues(
            OptimisationBarrier(jnp.bool_(True)), action.loops_of(POINT.model.group, scaled)
        )
        distances = np.abs(found[None] - plain_loops(scaled)[0][:, None])
        assert distances.min(axis=1).max() < 2e-5


def test_kicks_follow_the_heat_kernel_to_second_order():
    def miss(step):
        """In the characters of the fundamental and the adjoint representation."""
        trace = 3 + 3 * splitting.kicks(step)[0]
        return np.abs([trace.mean() - 3 * np.exp(-8 / 3 * step), (abs(trace) ** 2).mean() - 1 - 8 * np.exp(-6 * step)])

    assert np.log2(miss(0.02) / miss(0.01)) == pytest.approx(3, abs=0.2)


@pytest.mark.parametrize(
    "method, steps, rounds",
    [(Langevin(), (0.045, 0.09), 2500), (Euler(), (0.004, 0.008), 900), (SRA1(), (0.007, 0.014), 1500)],
)
@pytest.mark.long
def test_each_scheme_has_the_order_that_its_extrapolation_assumes(method, steps, rounds):
    point = Point(4, 0.4, 1, 0.3)
    energy = measured(point, method.scheme(), [Chain("ordered", step) for step in steps], rounds)["energy"]
    fine, coarse = (estimate([series[10:]]) for series in energy)
    truth = exact.solve(point).values[Key("energy")]
    order = np.log2((coarse.value - truth) / (fine.value - truth))
    error = np.hypot(fine.error / (fine.value - truth), coarse.error / (coarse.value - truth)) / np.log(2)
    assert 4 * error < method.bias.uncertainty, "the test is as sharp as the claim"
    assert abs(order - method.bias.power) < method.bias.uncertainty


@pytest.mark.long
def test_each_scheme_extrapolates_to_the_exact_value(run):
    done = run(
        lattice=4,
        tau=0.1,
        kappa=0.02,
        mu=3,
        methods=["exact", "langevin", "langevin_euler", "langevin_sra1"],
        samples=1080,
        tolerance=0.1,
    )
    assert list(done.verdicts.verdict) == ["agrees"] * 3, done.verdicts.reason.tolist()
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

    sound, hit = (
        measured(Point(1, 0, 0.1, 1), Tamed(step), [Chain("ordered", 0.01)], 12) for step in (euler, unstable)
    )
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
    arguments = (Point(4, 0.1, 0.1, 1), splitting.Splitting(), [Chain("ordered", 0.001)], 1)
    fast = measured(*arguments)
    recompiled()
    monkeypatch.setattr(splitting.Splitting, "loop", staticmethod(jax.lax.fori_loop))
    assert measured(*arguments)["energy"] == pytest.approx(fast["energy"], abs=1e-4)


def test_a_scan_compiles_once_in_float64_and_leaves_the_callers_setting_alone(run):
    from flux.measurement import compiled_for

    run(lattice=4, tau=0.1, kappa=0.02, mu=0, methods=["flux", "langevin"], samples=1)
    before = compiled_for.cache_info().misses, sampler._compiled_for.cache_info().misses
    run(lattice=4, tau=[0.05, 0.2], kappa=0.1, mu=[-1, 1, 2], methods=["flux", "langevin"], samples=1)
    assert (compiled_for.cache_info().misses, sampler._compiled_for.cache_info().misses) == before
    walkers = sampler.Sampler(Point(Lattice((4,)), 0.1, 0.1, 1), splitting.Splitting(), [Chain("ordered", 0.01)])
    assert walkers.start(np.random.SeedSequence(0))["walkers@0"].dtype == np.float64
    assert jnp.zeros(1).dtype == np.float32


@pytest.mark.long
def test_the_wide_steps_of_large_lattices_reach_the_exact_values(run):
    couplings = [(0.02, 0.01, 0), (0.1, 0.1, 1), (0.2, 0.5, 0.5), (0.05, 3, 1), (0.5, 0.3, 0), (2, 1, 0.2)]
    scan = [{"lattice": 128, "tau": tau, "kappa": kappa, "mu": mu} for tau, kappa, mu in couplings]
    done = run(scan=scan, methods=["exact", "langevin"], samples=1200)
    rows = done.results.query("method == 'langevin' and observable in ['polyakov', 'polyakov_conj', 'energy']")
    assert (rows.status == "ok").all() and rows.error.max() < 0.01
    assert rows.pull.abs().max() < 4.5


def test_steps_shrink_with_the_budget_but_no_further_than_the_precision_needs():
    def smallest(**limits):
        return min(chain.step for chain in Langevin().configured(Options(**limits)).chains(Point("10^3", 0.1, 0.1, 1)))

    assert smallest(budget=1) == smallest(budget=60) == smallest(samples=5000) == smallest(budget=1e5, precision=0.002)
    assert smallest(budget=60) > smallest(budget=120) > smallest(budget=1e5, precision=2e-4) > smallest(budget=1e5)
    assert smallest(budget=1e5, steps=(0.03, 0.05)) == 0.03
