"""The form that the Langevin methods take on a GPU: run on the CPU, and compiled for an H100."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from gpu import compiled_for_h100, in_gpu_form
from helpers import assert_right

from comparison import CustomLangevin
from comparison.analysis.chains import estimates_of
from comparison.analysis.history import History
from comparison.analysis.langevin import analyse_langevin
from comparison.methods import Options
from comparison.methods.cure import Reweighted
from comparison.methods.langevin import Euler, Langevin
from comparison.methods.remedies import Stabilised
from langevin import schemes
from langevin.action import Action
from langevin.batched import BatchedSampler
from langevin.compiler import sums_beyond
from langevin.matrices import unitarity
from langevin.noise import Noise
from langevin.schemes.matrix import Matrix
from langevin.steps import GPU_STRIDE
from reference import Point, devices
from reference.compiler import own_settings
from reference.observables import Key
from reference.sampling import Chain

RING = {"lattice": 4, "tau": 0.1, "kappa": 0.02, "mu": 3}
SITE = {"lattice": 1, "tau": 0, "kappa": 0.1, "mu": 1}


@pytest.mark.long
@pytest.mark.parametrize(
    "method, study, largest_error",
    [
        ("langevin", RING, 0.003),
        ("langevin", {"model": "xy", "lattice": 4, "tau": 0.3, "kappa": 3, "mu": 0.5}, 0.001),
        ("langevin_euler", SITE, 0.01),
        # V times the field is 5, so there are two batches: one at κ = 0 and one at the point.
        ("langevin_reweighted", RING | {"kappa": 0.6, "mu": 0.3}, 0.005),
    ],
)
def test_each_kernel_gives_the_exact_values(run, gpu_form, method, study, largest_error):
    """The matrix scheme is left out, since its GPU form takes many minutes on a CPU. A test below compares a step."""
    samples = 960 if method == "langevin_reweighted" else 600
    done = run(**study, methods=["exact", method], device="gpu", samples=samples)
    assert done.failures.empty, done.failures.reason.tolist()
    rows = done.results[done.results.observable.isin(["polyakov", "polyakov_conj", "energy", "density"])]
    assert_right(rows, method)
    assert rows.query("observable == 'polyakov'").error.max() < largest_error


@pytest.mark.long
def test_a_resumed_run_has_the_same_digits(run, gpu_form, tmp_path):
    def euler(angles, drift, dt, noise):
        return angles + dt * drift(angles) + jnp.sqrt(2 * dt) * noise()

    study = SITE | {"methods": CustomLangevin("mine", euler), "device": "gpu"}
    run(**study, samples=60, out=tmp_path)
    resumed, whole = run(**study, samples=240, out=tmp_path), run(**study, samples=240)
    assert set(whole.results.device) == {"gpu"} and whole.series("mine")["walkers"].min() > 32
    assert resumed.results.value.tolist() == whole.results.value.tolist()
    assert resumed.results.value.tolist() != run(**study, samples=240, seed=5).results.value.tolist()


@pytest.mark.long
def test_a_runaway_is_replaced_and_a_chain_without_survivors_is_repeated(gpu_form):
    def unstable(angles, drift, dt, noise):
        """The shortest step is sound. The next loses its last walker in every round, and the longest loses all."""
        is_lost = (dt > 0.025) | (dt > 0.015) & (jnp.arange(angles.shape[-1]) == angles.shape[-1] - 1)
        return angles + dt * drift(angles) + jnp.sqrt(2 * dt) * noise() + jnp.where(is_lost, jnp.nan, 0)

    chains = [Chain("ordered", step) for step in (0.01, 0.02, 0.03)]
    with devices.running_on(devices.GPU):
        sampler = BatchedSampler(Point(2, 0.1, 0.1, 1), schemes.SRA1, [(chains, {"step": unstable})])
        start = sampler.start(np.random.SeedSequence(0))
        state, row = sampler.advance(start)
    assert row["runaways"] == pytest.approx([0, 1 / row["walkers"][1], 4])
    assert all(np.isfinite(values[:2]).all() for values in row.values()) and np.isnan(row["polyakov"][2])
    assert np.isfinite(state["walkers_0"]).all() and np.array_equal(state["walkers_0"][2], start["walkers_0"][2])


@pytest.mark.long
def test_a_step_on_the_entries_of_matrices_is_that_on_whole_ones():
    """This is not compiled, so it can check the very form that a GPU has, with every remedy and a user's functions."""
    point = Point(3, 0.1, 0.1, 1)
    own = {"kernel_function": lambda p, q: 1 + 0.1 * p * q, "extra_drift": lambda matrix: 0.1 * matrix @ matrix}
    angles = np.random.default_rng(0).normal(size=(2, 3, 2)) @ [1, 0.3j]

    def stepped(integrator):
        with own_settings(), jax.disable_jit():
            action = Action.at(point)
            state = integrator.restore(action, integrator.start(point.model.group, angles))
            noise = Noise(jnp.arange(3, dtype=jnp.uint64), jnp.array(7))
            state, _ = integrator.advance(action, state, integrator.prepare(0.05), noise)
            return integrator.save(state), unitarity(state.midpoint)

    for integrator in Matrix(2, 0.5, 0.9 + 0.2j), Matrix(**own, cooling_function=jnp.transpose):
        expected = stepped(integrator)
        with in_gpu_form(whole_matrices=False), devices.running_on(devices.GPU):
            for found, wanted in zip(stepped(integrator), expected, strict=True):
                np.testing.assert_allclose(found, wanted, rtol=0, atol=1e-12)


@pytest.mark.parametrize("device", devices.DEVICES)
def test_the_tails_of_the_probes_are_summed_alike(device):
    with own_settings(), devices.running_on(device):
        values = jnp.array([0.5, 1.0, 2.5, 9.0])
        assert sums_beyond(values, (0.1, 1.0, 3.0), values).tolist() == [13, 11.5, 9]


def test_a_gpu_takes_the_shorter_steps_of_a_longer_run():
    def steps(**options):
        return Langevin().configured(Options(**options)).choices(Point("6^3", 0.1, 0.02, 1))["steps"]

    assert steps(budget=5, device="gpu") == steps(budget=500) < steps(budget=5)


def test_the_allowance_for_rare_events_counts_the_walkers():
    point = Point(1, 0, 0.1, 1)
    # These samples scatter as little as means over a million walkers would.
    data = {"polyakov": np.random.default_rng(0).normal(0.1, 1e-4, (4, 100)), "protected": np.zeros((4, 100))}
    few = History((Chain("ordered"),) * 4, data, 1.0)
    many = replace(few, data=data | {"walkers": np.full((4, 100), 1e6)})
    errors = [estimates_of(point, history)[Key("polyakov")].error for history in (few, many)]
    assert errors[0] > 1.5 * errors[1] and errors[1] == pytest.approx(1e-4 / 20, rel=0.2)


@pytest.mark.parametrize("walkers, is_flagged", [(32, False), (10**6, True)])
def test_the_more_walkers_the_smaller_the_share_that_may_run_away(walkers, is_flagged):
    constants = {"protected": 0, "runaways": 3e-4, "walkers": walkers}
    data = {name: np.full((4, 100), value) for name, value in constants.items()}
    data["polyakov"] = np.random.default_rng(0).normal(0.1, 0.01, (4, 100))
    outcome = analyse_langevin(Point(1, 0, 0.1, 1), History((Chain("ordered"),) * 4, data, 1.0), None)
    assert outcome.estimates[Key("polyakov")].status == ("runaway" if is_flagged else "ok")


@pytest.mark.long
@pytest.mark.parametrize(
    "method, point, is_adaptive",
    [
        (Reweighted, Point("64^3", 0.1, 1e-7, 1), False),
        (Langevin, Point("8^3", 0.1, 0, 1, "xy"), True),
        (Euler, Point(16, 0.1, 0.02, 1, "su3_det2"), True),
        (Stabilised, Point(4, 0.1, 0.02, 1), True),
    ],
)
def test_on_an_h100_a_step_has_few_launches_and_no_conditional(method, point, is_adaptive):
    """An adaptive step repeats its substep as often as the slowest walker needs, so the limit is for one substep."""
    _, round_ = compiled_for_h100(lambda: method().configured(Options(device="gpu")).sampler(point))
    assert not round_.conditionals_in_loops()
    (block,) = round_.loops
    (step,) = block.loops
    assert step.turns == GPU_STRIDE
    assert [loop.turns for loop in step.all_loops()] == [None] * is_adaptive
    assert step.launches(unknown_turns=1) <= 40
