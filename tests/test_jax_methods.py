"""A user's step in JAX, which we compile, batch and sum."""

import inspect
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from gpu import compiled_for_h100
from helpers import assert_right

from comparison import Estimate, InputError, JaxMethod, Outcome, analyse, compare, load
from comparison.methods import Options
from comparison.methods.own.adapter import as_algorithm
from comparison.methods.own.jax_means import Means
from comparison.methods.own.measurements import measurements_of, parts_of
from reference import Point, weighted

SITE = {"lattice": 1, "tau": 0, "kappa": 0.2, "mu": 1}
RING = {"lattice": 3, "tau": 0.1, "kappa": 0.1, "mu": 1}


def log_weight(point, x):
    return point.log_measure(x) - point.action(x)


def metropolis(point, x, random, width=0.7):
    to_move, to_accept = jax.random.split(random)
    new = x + width * jax.random.normal(to_move, x.shape)
    gain = (log_weight(point, new) - log_weight(point, x)).real
    return jnp.where(jnp.log(jax.random.uniform(to_accept)) < gain, new, x)


class Walk(JaxMethod):
    name = "walk"

    def start(self, point, x, random):
        return x.real

    def advance(self, point, x, step, random):
        x = metropolis(point, x, random)
        return x, point.observables(x) | {"phase": jnp.exp(1j * log_weight(point, x).imag)}


class WalkOfAngles(Walk):
    def advance(self, point, x, step, random):
        x = metropolis(point, x, random)
        return x, {"angles": x, "phase": log_weight(point, x).imag} if point.mu else x


def method_of(advance, **members):
    return type("Mine", (JaxMethod,), {"name": "mine", "advance": staticmethod(advance), **members})()


def assert_agrees(done, name, within=0.02):
    assert list(done.verdicts.verdict) == ["agrees"], done.verdicts.reason.tolist()
    rows = done.results.query("observable in ['polyakov', 'polyakov_conj', 'energy', 'density'] and method == @name")
    assert_right(rows, name)
    assert rows.error.max() < within


def test_a_step_of_one_walker_agrees_and_its_run_opens_without_the_script(run, tmp_path):
    done = run(**SITE, methods=["exact", Walk()], samples=400, out=tmp_path)
    assert_agrees(done, "walk", 0.005)
    for again in (load(tmp_path), analyse(tmp_path, report=False)):
        pd.testing.assert_frame_equal(again.results, done.results)


@pytest.mark.long
@pytest.mark.parametrize(("device", "mu"), [("cpu", 0), ("gpu", 1)])
def test_configurations_get_correlators_and_with_a_real_weight_the_diagnostics(run, gpu_form, device, mu):
    done = run(**RING | {"mu": mu}, methods=["exact", WalkOfAngles()], samples=1200, device=device)
    assert_agrees(done, "walk")
    assert_right(done.results.query("observable == 'corr_pq'"), "walk")
    assert ("drift_tail" in set(done.diagnostics.diagnostic)) == (mu == 0)
    assert "fail" not in set(done.diagnostics.result)
    assert set(done.results.query("method == 'walk'").device) == {device}


@pytest.mark.long
def test_a_real_start_that_turns_complex_is_extrapolated_in_its_step(run):
    def euler(point, x, step, random):
        drift = jax.grad(lambda y: -point.action(y), holomorphic=True)(x + 0j)
        x = x + step * drift + jnp.sqrt(2 * step) * jax.random.normal(random, x.shape)
        return x, x

    mine = method_of(euler, steps=[0.05, 0.1], order=1, start=Walk.start)
    done = run(lattice=1, tau=0, kappa=1, mu=0.1, model="xy", methods=["exact", mine], samples=1800)
    assert_agrees(done, "mine")
    at_steps = done.steps.query("observable == 'energy'")
    assert at_steps.value.diff().abs().max() > 10 * at_steps.error.max()


@pytest.mark.long
def test_a_step_with_a_period_is_measured_at_all_its_phases(run):
    def advance(point, state, step, random):
        x = metropolis(point, state[0], random)
        weight = 1.0 + 3 * (state[1] % 4 == 0)
        return (x, state[1] + 1), {"angles": x, "phase": log_weight(point, x).imag, "weight": weight}

    mine = method_of(advance, start=lambda self, point, x, random: (x.real, 0))
    rows = run(**RING, methods=["exact", mine], samples=800).results.query(
        "observable == 'corr_pq' and method == 'mine'"
    )
    assert len(rows) == 2 and rows.pull.abs().max() < 4.5 and rows.error.max() < 0.02


def test_half_precision_survives_a_resumed_run_and_parameters_stay_arrays_of_jax(run, tmp_path):
    def advance(self, point, state, step, random):
        state = self.parameters[jax.random.randint(random, (), 0, 2)] * state + 1
        return state, {"polyakov": state}

    members = {"train": lambda *_: jnp.array([0.3, 0.6], jnp.bfloat16), "start": lambda *_: jnp.bfloat16(1)}
    mine = type("Mine", (JaxMethod,), {"name": "mine", "advance": advance, **members})()
    run(**SITE, methods=mine, samples=8, out=tmp_path)
    resumed, whole = (run(**SITE, methods=mine, samples=16, out=out) for out in (tmp_path, None))
    assert np.array_equal(resumed.series("mine")["polyakov"], whole.series("mine")["polyakov"])


class Walker(NamedTuple):
    x: jax.Array
    more: dict


class WithOwnKey(Walk):
    def train(self, point, random):
        return {"width": jax.random.uniform(random, minval=0.6, maxval=0.9), "hits": 2}

    def start(self, point, x, random):
        return Walker(x.real, {"key": random, "count": 0})

    def advance(self, point, state, step, random):
        x, key = state.x, state.more["key"]
        for _ in range(self.parameters["hits"]):
            key, to_use = jax.random.split(key)
            x = metropolis(point, x, to_use, self.parameters["width"])
        measured = point.observables(x) | {"phase": log_weight(point, x).imag}
        return Walker(x, {"key": key, "count": state.more["count"] + 1}), measured


@pytest.mark.long
def test_resuming_and_dividing_change_no_digit(run, tmp_path, monkeypatch):
    study = SITE | {"methods": ["exact", WithOwnKey()], "samples": 400}
    whole = run(**study)
    assert_agrees(whole, "walk", 0.005)
    monkeypatch.setattr("comparison.running.task.WORTH_DIVIDING", 0)
    run(**study | {"samples": 100}, out=tmp_path)
    with ThreadPoolExecutor(1) as thread:
        resumed = compare(**study, out=tmp_path, executor=thread, workers=3, report=False, progress=False)
    assert np.array_equal(resumed.series("walk")["polyakov"], whole.series("walk")["polyakov"])


FACTORS = {
    "logarithms past a float's range": lambda x: {"log_weight": 900 + x + 1j * x**2},
    "a weight with a sign": lambda x: {"weight": x**2, "sign": np.sign(x + 1)},
    "an angle": lambda x: {"phase": x, "log_weight": np.where(x > 0, -x, -np.inf)},
    "a real phase of ±1": lambda x: {"phase": np.sign(x + 1), "weight": np.where(x > 0.5, 0, 2.0)},
    "none but zeros": lambda x: {"weight": 0 * x, "log_weight": np.nan * x},
}


@pytest.mark.parametrize("factors", FACTORS.values(), ids=FACTORS)
def test_the_sums_on_the_device_are_those_of_a_plain_method(factors):
    point = Point(**SITE)
    x = np.random.default_rng(0).normal(size=12)
    has_weight = weighted.logarithm(factors(x)).real > -np.inf
    returned = factors(x) | {"polyakov": np.where(has_weight, x + 0.5j, np.nan)}
    rows = pd.DataFrame(
        measurements_of(point, {name: returned[name][index] for name in returned}) for index in range(12)
    )
    rows = rows.astype(float)
    log_weights = rows.pop("log_weight")
    parts = jax.tree.map(
        lambda *calls: np.reshape(calls, (4, 1, 3)),
        *(parts_of(point, {name: returned[name][index] for name in returned}, False) for index in range(12)),
    )
    means = Means(point, parts, False)([parts])
    # Each side has its own scale, so ours is used for both.
    expected = rows.mul(np.exp(log_weights - means.pop("log_weight")), axis=0).mean()
    assert {name: value[0] for name, value in means.items()} == pytest.approx(dict(expected), abs=1e-14)


def test_an_analysis_of_ones_own_gets_the_means_and_the_parameters(run):
    def own_analysis(self, point, history):
        return Outcome({"polyakov": Estimate(history["mine"].mean().imag + float(self.parameters), 0.1)})

    mine = method_of(lambda point, x, step, random: (x, {"mine": 2j}), train=lambda *_: 3, analyse=own_analysis)
    assert list(run(**SITE, methods=mine, samples=8).results.value) == [5]


def test_walkers_that_never_move_are_frozen(run):
    mine = method_of(lambda point, x, step, random: (x, point.observables(x)))
    assert set(run(**SITE, methods=mine, samples=200).results.query("observable == 'polyakov'").status) == {"frozen"}


def branches(point, x, step, random):
    if x[0, 0].real > 0:  # Here.
        return x, x


def has_too_few_angles(point, x, step, random):
    return x, {"energy": point.action(x[0])}  # Here.


def grows(point, x, step, random):  # Here.
    return jnp.vstack([x, x]), x


def returns_one_thing(point, x, step, random):  # Here.
    return x


def misspells(point, x, step, random):  # Here.
    return x, {"poliakov": 1}


def draws_from_numpy(point, x, step, random):  # Here.
    return x + 1 if np.random.rand() < 0.5 else x - 1, x


def draws_from_a_new_generator(point, x, step, random):  # Here.
    return x + np.random.default_rng().normal(), x


@pytest.mark.parametrize(
    ("advance", "said"),
    [
        (branches, "TracerBoolConversionError"),
        (has_too_few_angles, "shaped (2, 1)"),
        (grows, "from (2, 1) to (4, 1)"),
        (returns_one_thing, "two things"),
        (misspells, "polyakov"),
        (draws_from_numpy, "jax.random"),
        (draws_from_a_new_generator, "jax.random"),
    ],
)
def test_a_fault_in_the_step_is_named_with_the_users_line(run, advance, said):
    lines, first = inspect.getsourcelines(advance)
    line = first + ["# Here." in text for text in lines].index(True)
    (reason,) = run(**SITE, methods=method_of(advance), samples=8).failures.reason
    assert said in reason and reason.endswith(f"(test_jax_methods.py, line {line})") and len(reason) < 350


def test_a_state_that_is_no_pytree_is_named(run):
    (reason,) = run(**SITE, methods=method_of(grows, start=lambda *_: {"word": "hot"}), samples=8).failures.reason
    assert "holds a str" in reason and "test_jax_methods.py" in reason


def test_the_number_of_walkers_can_be_chosen_and_is_checked():
    chosen = as_algorithm(method_of(lambda point, x, step, random: (x, {"polyakov": 1}), walkers=5))
    state = chosen.sampler(Point(**SITE)).start(np.random.SeedSequence(0))
    assert state["leaf_0@0"].shape == (5, 2, 1)
    with pytest.raises(InputError, match="walkers"):
        as_algorithm(method_of(grows, walkers=0))


@pytest.mark.long
def test_it_compiles_for_an_h100_with_few_launches():
    def build():
        for method in Walk(), WalkOfAngles():
            as_algorithm(method).configured(Options(device="gpu")).sampler(Point("8^3", 0.1, 0.05, 0))

    kernels = compiled_for_h100(build)
    assert len(kernels) == 6 and not any(kernel.conditionals_in_loops() for kernel in kernels)
    steps = [loop for kernel in kernels for loop in kernel.loops]
    assert len(steps) == 2 and all(0 < step.launches() <= 40 for step in steps)
