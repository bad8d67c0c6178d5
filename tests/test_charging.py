"""All of a method's work is charged, and compiling is not. Each test plants work of a known least duration."""

import hashlib
import subprocess
import sys
import threading
import time

import jax
import pandas as pd
import pytest

from comparison import CustomSampler, Estimate, JaxMethod, Method, Outcome, analyse, load
from comparison.storage.manifest import unit_of_cost
from reference import exact
from reference.cost import cost

SITE = {"lattice": 1, "tau": 0, "kappa": 0.2, "mu": 0}


def burn(seconds):
    """Uses so much of this thread's CPU time. Hashing lets other threads run meanwhile."""
    end = time.thread_time() + seconds
    while time.thread_time() < end:
        hashlib.sha256(bytes(100_000))


class Noise(Method):
    name = "mine"

    def advance(self, point, state, step, random):
        return state, {"polyakov": random.normal()}


class InTrain(Noise):
    def train(self, point, random):
        burn(0.3)
        return 0


class InStart(Noise):
    def start(self, point, angles, random):
        burn(0.075)
        return angles


class InFirstCall(Noise):
    table = None

    def advance(self, point, state, step, random):
        self.table = self.table or [burn(0.3)]
        return super().advance(point, state, step, random)


@pytest.mark.parametrize("method", [InTrain, InStart, InFirstCall])
def test_work_before_the_samples_is_charged_and_uses_up_the_budget(run, method):
    done = run(**SITE, methods=["exact", method()], budget=0.2)
    (verdict,) = done.verdicts.itertuples()
    assert verdict.cpu_seconds >= verdict.fixed_seconds >= 0.3
    assert set(done.results.query("method == 'mine'").samples) == {4}
    assert "of a budget of 0.2" in done.notices.text[0]


def in_two_threads():
    threads = [threading.Thread(target=burn, args=[0.01]) for _ in range(2)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()


BURN = """
import sys, time
for _ in sys.stdin:
    began = time.process_time()
    while time.process_time() < began + 0.02: pass
    print(flush=True)
"""


@pytest.mark.parametrize("kind", ["waiting", "threads", "a program that ends", "a program that goes on"])
def test_waiting_threads_and_programs_are_charged(run, kind):
    with subprocess.Popen([sys.executable, "-S", "-c", BURN], stdin=-1, stdout=-1, bufsize=0) as program:
        work = {
            "waiting": lambda: time.sleep(0.02),
            "threads": in_two_threads,
            "a program that ends": lambda: subprocess.run(program.args, input=b"\n", capture_output=True),
            "a program that goes on": lambda: program.stdin.write(b"\n") and program.stdout.readline(),
        }[kind]

        def advance(point, state, step, random):
            work()
            return state, {"polyakov": random.normal()}

        mine = CustomSampler("mine", lambda *_: 0, advance, version="1")
        row = run(**SITE, methods=mine, budget=0.4).results.iloc[0]
    # A call costs 0.02 s, and the run ends with the round of four calls that passes the budget.
    assert row.samples <= 24 and row.cpu_seconds >= max(0.4, 0.02 * row.samples * 0.9)


def slow_to_trace(x):
    time.sleep(1.5)
    return x


@pytest.mark.long
@pytest.mark.parametrize("kind", [Method, JaxMethod])
def test_compiling_is_free(run, kind):
    class Mine(kind):
        name = "mine"
        compiled = staticmethod(jax.jit(lambda x: slow_to_trace(x)))

        def train(self, point, random):
            return jax.jit(lambda x: slow_to_trace(x))(1.0)

        def advance(self, point, state, step, random):
            return state, {"polyakov": self.compiled(self.parameters)}

    assert run(**SITE, methods=Mine(), samples=8).results.cpu_seconds[0] < 1.5


class InAnalysis(Method):
    name = "mine"

    def refusal(self, point):
        return None if (point.lattice.volume, point.mu) == (1, 2) else "one problem is enough"

    def sampled_at(self, point):
        return None

    def analyse(self, point, history):
        burn(0.2)
        return Outcome({key: Estimate(value, 1e-9) for key, value in exact.solve(point).values.items()})


def test_an_analysis_is_charged_in_full_and_keeps_its_time(run, tmp_path):
    done = run("suite", methods=InAnalysis(), tier=1, out=tmp_path)
    (score,) = done.problem_scores.query("method == 'mine' and result == 'solved'").itertuples()
    assert score.cost * unit_of_cost(tmp_path) >= 0.2
    for again in (
        load(tmp_path),
        analyse(tmp_path, report=False),
        run("suite", methods=InAnalysis(), tier=1, out=tmp_path),
    ):
        pd.testing.assert_frame_equal(again.verdicts, done.verdicts)


def test_work_past_the_budget_solves_no_problem(run):
    scores = run("suite", methods=InAnalysis(), tier=1, budget=0.1).problem_scores.query("method == 'mine'")
    assert list(scores.query("result != 'not_applicable'").cause) == ["over_budget"]


def test_exact_and_series_cost_all_their_time(run, tmp_path):
    done = run("suite", methods=["exact", "series"], tier=1, out=tmp_path)
    solved = done.problem_scores.query("source == 'this run' and result == 'solved'")
    seconds = done.verdicts.query("verdict == 'agrees'").groupby("method").cpu_seconds.sum()
    assert len(seconds) == 2 and (seconds > 0).all()
    assert dict(solved.groupby("method").cost.sum() * unit_of_cost(tmp_path)) == pytest.approx(dict(seconds))


def test_only_the_time_beyond_the_fixed_part_shrinks_with_the_error():
    assert cost(10, 2, [0], [0.5], [1]) == 2 + 8 / 4
