"""One simulation on several workers, the files of a long run, and work in forks."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from comparison import CustomSampler, compare
from comparison.running import campaign, segment, task
from comparison.storage.store import Store
from flux import compiler
from flux.stages import Stage

RING = {"lattice": 4, "tau": 0.2, "kappa": 0.02, "mu": 1}


@pytest.fixture
def divided(monkeypatch, tmp_path):
    """Runs a study on three workers however little there is to do, and returns it with the groups of chains seen."""
    monkeypatch.setattr(task, "WORTH_DIVIDING", 0)
    monkeypatch.setattr(task, "SHORTEST_PIECE", 0)
    seen = set()
    monkeypatch.setattr(campaign, "sample", lambda request: seen.add(request.chosen) or segment.sample(request))

    def divided(**study):
        seen.clear()
        with ThreadPoolExecutor(1) as thread:
            return compare(**study, executor=thread, workers=3, out=tmp_path, report=False, progress=False), set(seen)

    return divided


def same_samples(first, second, method, **point):
    ours, theirs = first.series(method, **point), second.series(method, **point)
    assert ours.keys() == theirs.keys()
    for name in ours:
        np.testing.assert_array_equal(ours[name], theirs[name], name)


@pytest.mark.long
@pytest.mark.parametrize(
    "method, more", [("flux", {}), ("flux", {"chains": 5}), ("langevin", {}), ("langevin_reweighted", {"kappa": 0.5})]
)
def test_divided_chains_keep_every_digit(run, divided, method, more):
    study = RING | more | {"methods": method, "samples": 200}
    done, groups = divided(**study)
    assert len(groups) == 3 and None not in groups
    same_samples(done, run(**study), method)


@pytest.mark.long
def test_multicanonical_walkers_learn_one_weight_on_any_number_of_workers(run, divided):
    study = RING | {
        "lattice": "2x2x2",
        "tau": 0.13,
        "mu": 2,
        "methods": "flux",
        "replica_exchange": "always",
        "samples": 200,
    }
    done, groups = divided(**study)
    assert None not in groups
    assert {Stage.BRACKETING, Stage.LEARNING, Stage.CROSSING} <= set(done.series("flux")["stage"][0])
    same_samples(done, run(**study), "flux")


def test_a_divided_run_goes_on_whole_and_a_whole_one_divided(run, divided, tmp_path):
    study = RING | {"methods": "flux"}
    divided(**study, samples=30)
    run(**study, samples=50, out=tmp_path)
    same_samples(divided(**study, samples=120)[0], run(**study, samples=120), "flux")


@pytest.mark.long
def test_a_study_can_ask_for_more_chains(run):
    done = run(**RING | {"tau": 0.1}, methods=["exact", "flux", "langevin"], chains=20, samples=1500)
    assert [len(done.series(method)["start"]) for method in ("flux", "langevin")] == [20, 24]
    assert list(done.verdicts.verdict) == ["agrees"] * 2


def test_the_files_of_a_long_run_grow_as_the_logarithm_of_its_time(run, monkeypatch):
    def advance(point, state, step, random):
        return state, {"polyakov": random.normal()}

    def two_seconds(request):
        """One round, said to have lasted that long."""
        piece = segment.sample(request._replace(rounds=request.first + 1))
        return piece._replace(segment=piece.segment._replace(seconds=np.full(1, 2.0)))

    monkeypatch.setattr(campaign, "sample", two_seconds)
    done = run(**RING, methods=CustomSampler("slow", lambda *_: 0, advance), budget=3600)
    assert done.series("slow")["polyakov"].shape == (4, 1800)
    assert len(list(Store.of(done.folder, done._jobs[0].simulation, 0).folder.iterdir())) < 70


def test_a_release_without_native_loops_gets_one_notice(run, monkeypatch, caplog):
    monkeypatch.setattr(compiler, "native", lambda function, *arguments: function(*arguments))
    monkeypatch.setattr("flux.sampler.loops_are_native", compiler.loops_are_native.__wrapped__)
    done = run(**RING | {"mu": [0.123, 0.234]}, methods="flux", samples=4)
    assert "100 times slower" in done.notices.text.item()
    assert caplog.text.count("100 times slower") == 1


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
def test_forks_share_the_calls_and_lose_none():
    code = """
import os, time
from functools import partial
from comparison.running.forks import call_all

def call(index, parent=os.getpid(), fatal=False):
    time.sleep(0.002)
    if fatal and os.getpid() != parent:
        os._exit(1)
    return index, os.getpid()

for fatal in (False, True):
    indices, processes = zip(*call_all([partial(call, index, fatal=fatal) for index in range(300)], 3))
    print(indices == tuple(range(300)), len(set(processes)) > 1)
call_all([lambda: 1 / 0] * 4, 2)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, env=os.environ)
    assert done.stdout.split() == ["True", "True", "True", "False"]
    assert done.stderr.count("Traceback") == 1 and "ZeroDivisionError" in done.stderr


def test_a_budget_below_the_least_useful_run_gets_a_notice_before_sampling(run, caplog, monkeypatch):
    def stop(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("comparison.api.open_executors", stop)
    for lattice, is_short in (("100^3", True), ("10^3", False)):
        caplog.clear()
        with pytest.raises(KeyboardInterrupt):
            run(lattice=lattice, tau=0.1, kappa=0.02, mu=1, methods="flux", budget=1 if is_short else 5)
        assert ("flux on 100x100x100 needs at least" in caplog.text) == is_short
        assert ("needs at least" in caplog.text) == is_short
