"""All chains share a user's object. What it keeps may be harmless, and must never convict a right sampler."""

import runpy
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from comparison import CustomSampler, Method, analyse, compare
from comparison.methods.algorithm import changed
from comparison.running import segment, task

STUDY = {"lattice": 1, "tau": 0, "kappa": 0.2, "mu": 0, "samples": 1200}
# Of the Polyakov loop at that point.
TRUE = 0.21963
IN_THE_MODULE = {}


def log_weight(x):
    return -0.5 * ((x - TRUE) / 0.03) ** 2


def metropolis(x, current, random):
    """Right if `current` is the log_weight of x."""
    proposal = x + random.uniform(-0.1, 0.1)
    accepted = np.log(random.uniform()) < log_weight(proposal) - current
    return (proposal, log_weight(proposal)) if accepted else (x, current)


class Plain(Method):
    name, shift = "mine", 0

    def start(self, point, angles, random):
        return random.normal(TRUE, 0.03)

    def advance(self, point, x, step, random):
        x, _ = metropolis(x, log_weight(x), random)
        return x, {"polyakov": x + self.shift}


class Remembering:
    """Keeps the current weight in whatever `place` gives."""

    def __init__(self, place):
        self.place = place

    def start(self, point, angles, random):
        x = random.normal(TRUE, 0.03)
        self.place()["current"] = log_weight(x)
        return x

    def __call__(self, point, x, step, random):
        x, self.place()["current"] = metropolis(x, self.place()["current"], random)
        return x, {"polyakov": x}


class InTheClass(Plain):
    def start(self, point, angles, random):
        InTheClass.current = log_weight(x := random.normal(TRUE, 0.03))
        return x

    def advance(self, point, x, step, random):
        x, InTheClass.current = metropolis(x, InTheClass.current, random)
        return x, {"polyakov": x}


def remembering(place):
    sampler = Remembering(place)
    return CustomSampler("mine", sampler.start, sampler)


def in_a_closure():
    kept = {}
    return remembering(lambda: kept)


def test_a_chains_weight_on_self_is_named(run, data, monkeypatch):
    monkeypatch.setattr("comparison.compare", lambda workers, out, **study: run(**study))
    done = runpy.run_path(str(data / "inputs/code/state_on_self.py"))["run"]
    assert done.verdicts.verdict.item() == "inconclusive" and "on self" in done.verdicts.reason.item()
    assert set(done.results.method) == {"exact"} and not done.ok


@pytest.mark.parametrize("method", [remembering(lambda: IN_THE_MODULE), in_a_closure(), InTheClass()])
def test_so_is_one_in_a_module_a_closure_or_a_class(run, method):
    assert "which all chains share" in run(**STUDY, methods=method).failures.reason.item()


class Unstarted(Plain):
    """Right for one chain. Each of four takes its neighbour's value for its own, and then leaves the truth."""

    def advance(self, point, x, step, random):
        miss = abs(x - getattr(self, "last", x))
        self.last = random.normal(TRUE, 0.03)
        return self.last, {"polyakov": self.last + miss}


def test_state_that_start_does_not_set_never_convicts_even_when_resumed_or_analysed(run):
    first = run(**STUDY | {"samples": 400}, methods=["exact", Unstarted()])
    done = run(**STUDY, methods=["exact", Unstarted()], out=first.folder)
    for found in (first, done, analyse(done.folder, report=False)):
        assert found.verdicts.pull.item() > 10
        assert found.verdicts.verdict.item() == "inconclusive" and "all chains share" in found.verdicts.reason.item()


class Harmless(Plain):
    def __init__(self):
        self.calls, self.cache, self.work = 0, {}, np.zeros(1)

    def start(self, point, angles, random):
        self.work[0] = 0
        return super().start(point, angles, random)

    def advance(self, point, x, step, random):
        self.calls += 1
        self.work[0], _ = metropolis(x, self.cache.setdefault(float(x), log_weight(x)), random)
        return self.work[0], {"polyakov": self.work[0] + self.shift}


def test_counters_caches_and_work_arrays_change_no_digit_when_resumed_or_divided(run, tmp_path, monkeypatch):
    expected = run(**STUDY, methods=Plain()).series("mine")["polyakov"]
    begun = run(**STUDY | {"samples": 200}, methods=Harmless())
    segment._sampler.cache_clear()
    resumed = run(**STUDY, methods=Harmless(), out=begun.folder)
    pieces, join = [], task._side_by_side
    monkeypatch.setattr(task, "_side_by_side", lambda own: pieces.append(len(own)) or join(own))
    monkeypatch.setattr(task, "WORTH_DIVIDING", 0)
    with ThreadPoolExecutor(1) as thread:
        divided = compare(**STUDY, methods=Harmless(), executor=thread, workers=2, out=tmp_path, report=False)
    assert len(pieces) > 1
    for done in (resumed, divided):
        assert np.array_equal(done.series("mine")["polyakov"], expected) and done.notices.empty


class OwnGenerator(Plain):
    def __init__(self):
        self.random = np.random.default_rng(0)

    def advance(self, point, x, step, random):
        return x, {"polyakov": self.random.normal(TRUE + self.shift, 0.03)}


@pytest.mark.parametrize("kind", [Harmless, OwnGenerator])
def test_a_wrong_sampler_that_keeps_such_things_is_still_convicted(run, kind):
    assert run(**STUDY, methods=["exact", changed(kind(), shift=0.05)]).verdicts.verdict.item() == "disagrees"


def test_a_right_sampler_with_a_counter_and_a_generator_of_its_own_agrees(run):
    class Counted(OwnGenerator):
        calls = 0

        def advance(self, *arguments):
            self.calls += 1
            return super().advance(*arguments)

    assert run(**STUDY, methods=["exact", Counted()]).verdicts.verdict.item() == "agrees"


class WorkArray(Plain):
    """Right, though `start` leaves its chain's value behind and no call repeats."""

    def __init__(self, adapts):
        self.adapts, self.calls, self.random = adapts, 0, np.random.default_rng(0)

    def start(self, point, angles, random):
        self.work = np.array([super().start(point, angles, random)])
        return self.work[0]

    def advance(self, point, x, step, random):
        self.calls += 1
        width = 0.1 + 1 / self.calls if self.adapts else 0.1
        random = random if self.adapts else self.random
        self.work[0] = x + random.uniform(-width, width)
        x = self.work[0] if np.log(random.uniform()) < log_weight(self.work[0]) - log_weight(x) else x
        return x, {"polyakov": x}


@pytest.mark.parametrize("adapts", [False, True])
def test_a_work_array_from_start_does_not_fail_a_sampler_that_never_repeats(run, adapts):
    done = run(**STUDY | {"samples": 4000}, methods=["exact", WorkArray(adapts)])
    assert done.verdicts.verdict.item() == "agrees" and "all chains share" in done.notices.text.item()


def test_a_chains_value_in_a_python_generator_never_convicts(run):
    def moves(random):
        last = TRUE
        while True:
            x = yield last
            miss, last = abs(x - last), random.normal(TRUE, 0.03)
            yield last, miss

    class InAGenerator(Plain):
        def advance(self, point, x, step, random):
            if not hasattr(self, "moves"):
                self.moves = moves(random)
            next(self.moves)
            x, miss = self.moves.send(x)
            return x, {"polyakov": x + miss}

    verdict = run(**STUDY, methods=["exact", InAGenerator()]).verdicts.iloc[0]
    assert verdict.pull > 10 and verdict.verdict == "inconclusive" and "all chains share" in verdict.reason
