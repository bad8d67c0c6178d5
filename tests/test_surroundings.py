"""The machines, folders and executors that users have."""

import errno
import fcntl
import os
import pickle
import subprocess
import sys
import time
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from multiprocessing import get_context

import jax.numpy as jnp
import pandas as pd
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from comparison import CustomSampler, InputError, compare, load
from comparison.run import main, summary
from comparison.running.executors import open_executors
from comparison.running.pool import Pool, available_cores
from comparison.storage.folder import sole_writer

POINT = {"lattice": 4, "tau": 0.1, "kappa": 0.02, "mu": [1, 2, 3]}
QUIET = {"report": False, "progress": False}
QUICK = ["--lattice", "4", "--tau", "0.1", "--kappa", "0.02", "--mu", "1", "--methods", "exact", "--no-report"]
COMMAND = [sys.executable, "-m", "comparison.run", "--samples", "12", "--workers", "1"]


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_process_pool_runs_closures_even_after_jax_and_does_not_keep_the_lock(tmp_path):
    scale = float(jnp.ones(2).sum())
    mine = CustomSampler(
        "mine", lambda *_: 0, lambda _, state, step, random: (0, {"polyakov": jnp.sin(scale) + random.random()})
    )
    with ProcessPoolExecutor(1, get_context("fork")) as executor:
        done = compare(**POINT, methods=["exact", mine], samples=40, executor=executor, out=tmp_path, **QUIET)
        assert done.ok and len(done.verdicts) == 3
        with sole_writer(tmp_path):
            pass


class Wrapped(Executor):
    def __init__(self, inner):
        self.inner = inner

    def submit(self, function, /, *arguments):
        return self.inner.submit(function, *arguments)


def test_an_executor_around_threads_gives_the_same_digits_with_jax_loaded(run, tmp_path):
    study = POINT | {"methods": "flux", "samples": 40}
    with ThreadPoolExecutor(3) as threads:
        done = compare(**study, executor=Wrapped(threads), out=tmp_path, **QUIET)
    assert done.ok and done.results.value.equals(run(**study).results.value)


def call_in_threads(*pickled_calls):
    with ThreadPoolExecutor(2) as threads:
        return list(threads.map(lambda pickled: pickle.loads(pickled)(), pickled_calls))


class OnlyPickles(Executor):
    def submit(self, function, /, *arguments):
        return pickle.dumps(partial(function, *arguments))


@pytest.mark.filterwarnings("ignore:.*fork")
def test_the_threads_of_a_fork_with_jax_each_get_their_own_answer_from_a_new_process():
    def slowly(number):
        time.sleep(0.1)
        return number, "jax" in sys.modules

    with open_executors(None, None, OnlyPickles(), "cpu") as queues:
        calls = [queues["cpu"].executor.submit(slowly, number) for number in range(2)]
    with ProcessPoolExecutor(1, get_context("fork")) as fork:
        assert fork.submit(call_in_threads, *calls).result() == [(0, False), (1, False)]


def preallocates_a_gpu():
    with Pool(1) as workers:
        return workers.submit(os.getenv, "XLA_PYTHON_CLIENT_PREALLOCATE").result()


@pytest.mark.filterwarnings("ignore:.*fork")
def test_workers_start_even_from_a_daemon_and_do_not_preallocate_a_gpu():
    with get_context("fork").Pool(1) as daemons:
        assert daemons.apply(preallocates_a_gpu) == "false"


@pytest.mark.long
def test_the_executor_of_a_dask_client_runs_closures(tmp_path):
    distributed = pytest.importorskip("distributed")
    mine = CustomSampler("mine", lambda *_: 0, lambda _, state, step, random: (0, {"polyakov": random.random()}))
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with distributed.Client(n_workers=1, threads_per_worker=1, set_as_default=False, **local) as client:
        done = compare(**POINT, methods=mine, samples=40, executor=client.get_executor(), out=tmp_path, **QUIET)
    assert done.ok and len(done.results) == 3


@pytest.mark.long
@pytest.mark.parametrize(
    "settings, runs",
    [
        ({"XLA_FLAGS": "--xla_force_host_platform_device_count=2"}, [[], []]),
        (
            {"JAX_COMPILATION_CACHE_DIR": "jax", "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"},
            [["--no-cache"], [], []],
        ),
    ],
    ids=["two devices", "JAX's own cache"],
)
def test_the_kernel_cache_works_however_jax_is_set(tmp_path, settings, runs):
    environment = os.environ | settings | {"POLYAKOV_CACHE": str(tmp_path / "kernels")}
    site = ["--lattice", "1", "--tau", "0", "--kappa", "0.02", "--mu", "1"]
    for number, flags in enumerate(runs):
        arguments = [*COMMAND, *site, "--methods", "flux", "--no-report", *flags, "--out", str(number)]
        done = subprocess.run(arguments, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert done.returncode == 0 and "cache" not in done.stderr, done.stdout + done.stderr
    assert list(tmp_path.glob("kernels/*-cache"))
    assert load(tmp_path / "0").results.value.equals(load(tmp_path / str(number)).results.value)


def test_threads_leave_the_callers_blas_as_it_was(tmp_path):
    with threadpool_limits(2), ThreadPoolExecutor(2) as executor:
        before = {library["filepath"]: library["num_threads"] for library in threadpool_info()}
        compare(
            **POINT | {"mu": {"from": 0, "to": 3, "count": 6}},
            methods="exact",
            executor=executor,
            out=tmp_path,
            **QUIET,
        )
        assert before.items() <= {library["filepath"]: library["num_threads"] for library in threadpool_info()}.items()
    assert set(before.values()) == {2}


@pytest.mark.long
def test_our_packages_are_used_whatever_the_folder_holds_and_however_jax_is_set(tmp_path):
    for name in ("langevin", "flux", "reference"):
        (tmp_path / f"{name}.py").write_text("open('ran', 'w')")
    (tmp_path / "reports").mkdir()
    strict = {"JAX_NUMPY_RANK_PROMOTION": "raise", "JAX_NUMPY_DTYPE_PROMOTION": "strict", "JAX_DEBUG_NANS": "1"}
    command = [*COMMAND, *QUICK[:-1], "flux", "langevin", "reweighting"]
    done = subprocess.run(command, cwd=tmp_path, env=os.environ | strict, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "runs/scan/report.pdf").exists()
    assert not (tmp_path / "ran").exists()


def test_a_file_system_without_locks_is_named_with_a_way_on(tmp_path, monkeypatch, capsys):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, os.strerror(errno.ENOSYS))

    monkeypatch.setattr(fcntl, "flock", unsupported)
    assert main([*QUICK, "--out", str(tmp_path)]) == 2
    assert "does not support locking" in (message := capsys.readouterr().err) and "--no-lock" in message
    assert main([*QUICK, "--out", str(tmp_path), "--no-lock"]) == 0


def test_windows_gets_one_line(tmp_path):
    code = "import runpy, sys; sys.modules['fcntl'] = None; runpy.run_module('comparison.run', run_name='__main__')"
    done = subprocess.run([sys.executable, "-c", code, *QUICK], cwd=tmp_path, capture_output=True, text=True)
    (line,) = done.stderr.splitlines()
    assert done.returncode == 2 and "WSL" in line


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has an affinity")
def test_workers_follow_the_cpu_affinity():
    cores = os.sched_getaffinity(0)
    try:
        os.sched_setaffinity(0, [min(cores)])
        assert available_cores() == 1
    finally:
        os.sched_setaffinity(0, cores)


def test_near_couplings_can_be_told_apart(run):
    rows = pd.DataFrame({"tau": [0.1371231, 0.1371234], "method": "mine", "polyakov": 0.1, "polyakov_err": 0.1})
    done = run(judge=rows, lattice=2, kappa=0.1, mu=1)
    assert "0.1371231" in summary(done) and "0.1371234" in summary(done)
    with pytest.raises(InputError, match="tau=0.1371231,"):
        done.series("mine", tau=0.1371231)
