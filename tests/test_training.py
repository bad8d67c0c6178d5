"""`train`, and states that are trees of arrays, in a plain `Method`."""

import subprocess
import sys
from collections import namedtuple
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

from comparison import InputError, Method
from comparison.methods.own.trees import Trees
from comparison.running.segment import _sampler

SITE = {"lattice": 1, "tau": 0, "kappa": 0.2, "mu": 0}
Pair = namedtuple("Pair", "first second")


@jax.tree_util.register_dataclass
@dataclass(frozen=True, slots=True)
class Layer:
    weights: object


TREES = [
    {"b": np.arange(3), "a": (1, [2.5, None, "word", True]), 7: {}, (1, 2): 1j},
    Pair(jnp.ones(2), Layer(np.float32(2))),
    jax.random.key(3),
    [jax.random.split(jax.random.key(3, impl="rbg")), jax.random.PRNGKey(1)],
    optax.adam(0.1).init({"w": jnp.zeros(2)}),
    None,
]


@pytest.mark.parametrize("tree", TREES)
def test_a_tree_comes_back_as_it_was(tree):
    stored = Trees(()).stored("chain", tree)
    assert all(array.dtype.kind in "biufc" for array in stored.values())
    again = Trees(()).restored("chain", stored)
    assert repr(again) == repr(tree).replace("1j", "array(0.+1.j)").replace(
        "np.float32(2.0)", "array(2., dtype=float32)"
    )


@pytest.mark.parametrize("thing", [np.random.default_rng(), np.sin, lambda: 0, {1}, np.array([None])])
def test_what_cannot_be_stored_is_named(thing):
    with pytest.raises(ValueError, match="a state or its parameters"):
        Trees(()).stored("chain", {"x": thing})


class Learner(Method):
    """Its measurements depend on what it has learned, and on every part of its state."""

    name = "learner"
    version = "1"

    def __init__(self, log):
        self.log = log

    def train(self, point, random):
        with open(self.log, "a") as file:
            print(point.mu, file=file)
        return Layer(random.normal(size=3))

    def start(self, point, angles, random):
        return {"x": self.parameters.weights[0], "key": jax.random.key(int(random.integers(99)))}

    def advance(self, point, state, step, random):
        key, to_use = jax.random.split(state["key"])
        x = state["x"] / 2 + self.parameters.weights[1] + float(jax.random.normal(to_use)) + random.normal()
        return {"x": x, "key": key}, {"polyakov": x}


def test_training_runs_once_for_a_point_and_not_again_on_resuming(run, tmp_path):
    study = SITE | {"mu": [0, 1], "methods": Learner(str(tmp_path / "log"))}
    run(**study, samples=20, out=tmp_path / "run")
    _sampler.cache_clear()
    resumed = run(**study, samples=60, out=tmp_path / "run")
    assert (tmp_path / "log").read_text().split() == ["0.0", "1.0"]
    whole, other_seed = (run(**study, samples=60, seed=seed) for seed in (0, 1))
    assert np.array_equal(resumed.series("learner", mu=1)["polyakov"], whole.series("learner", mu=1)["polyakov"])
    assert resumed.notices.empty and not np.isin(other_seed.results.value, whole.results.value).any()


def test_a_train_with_other_arguments_or_no_result_is_named(run):
    with pytest.raises(InputError, match=r"train\(point, random\)"):
        run(**SITE, methods=type("Mine", (Method,), {"name": "mine", "train": lambda self: 0})())
    silent = type("Mine", (Method,), {"name": "mine", "train": lambda *_: None})()
    with pytest.raises(InputError, match="train would never run"):
        run(**SITE, methods=type("Mine", (type(silent),), {"sampled_at": lambda *_: None})())
    assert "train must return" in run(**SITE, methods=silent).failures.reason[0]


SCRIPT = """
import dataclasses, sys, typing
import jax, jax.numpy as jnp
from comparison import JaxMethod, Method, compare
import comparison.running.task

comparison.running.task.WORTH_DIVIDING = 0
comparison.running.task.SEGMENT_SECONDS = 0.01

class Learned(typing.NamedTuple):
    width: jax.Array

@jax.tree_util.register_dataclass
@dataclasses.dataclass
class Walker:
    x: jax.Array

class InJax(JaxMethod):
    name, version = "in_jax", "1"

    def train(self, point, random):
        print(self.name, file=open("trained", "a"))
        return Learned(jnp.array(0.5))

    def start(self, point, x, random):
        return Walker(x.real)

    def advance(self, point, state, step, random):
        state = jax.tree.map(lambda x: self.parameters.width * x + jax.random.normal(random, x.shape), state)
        return state, {"polyakov": state.x.mean()}

class Plain(Method):
    name, version, train, start = "plain", "1", InJax.train, InJax.start

    def advance(self, point, state, step, random):
        assert isinstance(state, Walker) and isinstance(self.parameters, Learned)
        return Walker(state.x / 2 + random.normal()), {"polyakov": state.x.mean()}

methods = [InJax(), Plain()]
run = compare(lattice=1, tau=0, kappa=0.2, mu=0, methods=methods, samples=int(sys.argv[1]), workers=4, report=False)
assert run.ok and set(run.results.samples) == {int(sys.argv[1])}, run.failures.reason.tolist()
"""


@pytest.mark.long
def test_a_scripts_own_classes_reach_the_workers_and_a_later_process(tmp_path):
    (tmp_path / "mine.py").write_text(SCRIPT)
    for samples in "200", "400":
        done = subprocess.run([sys.executable, "mine.py", samples], cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
    assert sorted((tmp_path / "trained").read_text().split()) == ["in_jax", "plain"]
