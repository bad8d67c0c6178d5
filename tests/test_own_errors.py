"""What a user is told when their code raises an error, or cannot be sent to a worker."""

import ctypes
import inspect
import subprocess
import sys
import threading
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from comparison import CustomSampler, InputError, JaxMethod, Method, compare

STUDY = {"lattice": 1, "tau": 0, "kappa": 0.2, "mu": 0, "samples": 8}


def in_numpy(point, angles):
    return np.linalg.inv(angles)  # here


def in_the_action(point, angles):
    return jax.jit(lambda x: point.action(x[:1]))(angles)  # here


def branching(point, angles):
    @jax.jit
    def modulus(x):
        return x if x > 0 else -x  # here

    return modulus(1.0)


def converting(point, angles):
    return jax.vmap(lambda x: float(x))(jnp.ones(2))  # here


def growing(point, angles):
    return jax.lax.scan(lambda x, _: (jnp.append(x, 1), None), jnp.ones(1), length=2)  # here


def assert_names_its_line(reason, faulty):
    lines, first = inspect.getsourcelines(faulty)
    line = next(number for number, text in enumerate(lines, first) if text.endswith("# here\n"))
    assert reason.endswith(f"(test_own_errors.py, line {line})") and reason.count("test_own_errors") == 1
    assert len(reason) < 320 and "http" not in reason


def calling(faulty):
    return CustomSampler("mine", lambda _, angles, __: angles, lambda point, angles, *_: faulty(point, angles))


@pytest.mark.parametrize("faulty", [in_numpy, in_the_action, branching, converting, growing])
def test_an_error_is_short_and_names_the_users_innermost_line(run, faulty):
    assert_names_its_line(run(**STUDY, methods=calling(faulty)).failures.reason.item(), faulty)


def test_so_does_an_error_in_tracing_a_jax_method(run):
    class Branching(JaxMethod):
        name = "branching"

        def advance(self, point, x, step, random):
            return x, point.observables(x if x.real.sum() > 0 else -x)  # here

    assert_names_its_line(run(**STUDY, methods=Branching()).failures.reason.item(), Branching)


def test_so_does_an_error_in_an_analysis(run):
    class Formula(Method):
        name = "formula"

        def sampled_at(self, point):
            return None

        def analyse(self, point, history):
            return in_numpy(point, np.ones(3))

    assert_names_its_line(run(**STUDY, methods=Formula()).failures.reason.item(), in_numpy)


@pytest.mark.long
def test_so_does_an_error_on_our_workers_and_on_dasks(tmp_path):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with distributed.Client(n_workers=1, processes=False, protocol="tcp", set_as_default=False, **local) as client:
        for executor in (None, client):
            done = compare(**STUDY, methods=calling(in_numpy), executor=executor, out=tmp_path, report=False)
            assert_names_its_line(done.failures.reason.item(), in_numpy)


class Holding(Method):
    name = "holding"

    def __init__(self, thing):
        self.size, self.things, self.title = 3, [1, thing], "mine"

    def advance(self, point, state, step, random):
        return state, {"polyakov": random.normal()}


def in_a_closure(guard, width=1.0):
    return calling(jax.jit(lambda point, angles: (guard, width)))


def as_a_global(library):
    space = {"library": library, "__name__": "__main__"}
    exec("def advance(point, state, step, random): return library.abs(1)", space)
    return CustomSampler("mine", lambda *_: 0, space["advance"])


def test_what_cannot_be_sent_is_named_before_anything_is_written(tmp_path):
    with open(tmp_path / "log", "w") as file:
        for method, named in [
            (Holding(file), "`things`, of type TextIOWrapper"),
            (Holding(number for number in range(3)), "`things`, of type generator"),
            (in_a_closure(threading.Lock()), "`guard`, of type lock"),
            (as_a_global(ctypes.CDLL(None)), "`library`, of type CDLL"),
        ]:
            with pytest.raises(InputError, match=f"{named}.*ThreadPoolExecutor"):
                compare(**STUDY, methods=method, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_it_runs_in_a_thread_and_is_named_on_a_users_processes(run, tmp_path):
    method = Holding(threading.Lock())
    assert run(**STUDY, methods=method).ok
    with ProcessPoolExecutor(1, get_context("spawn")) as processes:
        done = compare(**STUDY, methods=method, executor=processes, out=tmp_path, report=False)
    assert "`things`, of type lock" in done.failures.reason.item()


@pytest.mark.long
def test_it_runs_on_workers_from_the_top_level_of_a_module(tmp_path):
    (tmp_path / "native.py").write_text("import ctypes\nlibrary = ctypes.CDLL(None)")
    script = f"""
import native
from comparison import CustomSampler, compare

mine = CustomSampler("mine", lambda *_: 0, lambda *_: (0, dict(polyakov=native.library.abs(-2))))
assert compare(**{STUDY}, methods=mine, workers=1, report=False).series("mine")["polyakov"].mean() == 2
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
