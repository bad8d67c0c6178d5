"""The machines, folders and executors that users have."""

import errno
import fcntl
import os
import subprocess
import sys
import time
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import cloudpickle
import jax.numpy as jnp
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from comparison import CustomSampler, InputError, compare, load
from comparison.run import main, summary
from comparison.running import pool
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
    study = POINT | {"methods": ["flux", "exact"], "samples": 40}
    with ThreadPoolExecutor(3) as threads:
        done = compare(**study, executor=Wrapped(threads), out=tmp_path, **QUIET)
    assert done.ok and done.results.value.equals(run(**study).results.value)


def test_threads_of_another_process_with_jax_each_get_a_worker():
    tasks = [cloudpickle.dumps((lambda number: (time.sleep(0.3), number)[1], (number,))) for number in range(2)]
    with ThreadPoolExecutor(2) as threads:
        assert list(threads.map(pool._relay, tasks, [("elsewhere", 1)] * 2, ["", ""])) == [0, 1]
    assert len(pool._RELAYS) == 2
    while pool._RELAYS:
        pool._RELAYS.popitem()[1].close()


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
    for number, flags in enumerate(runs):
        arguments = [*COMMAND, *QUICK[:-2], "flux", "langevin", "--no-report", *flags, "--out", str(number)]
        done = subprocess.run(arguments, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
    assert load(tmp_path / "0").results.value.equals(load(tmp_path / str(number)).results.value)


def test_threads_leave_the_callers_blas_as_it_was(tmp_path):
    with threadpool_limits(2), ThreadPoolExecutor(2) as executor:
        before = {library["filepath"]: library["num_threads"] for library in threadpool_info()}
        compare(
            **POINT | {"mu": {"from": 0, "to": 3, "count": 12}},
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


@pytest.mark.parametrize(
    "groups, files, cores",
    [
        ("0::/job/step", {"job/cpu.max": "250000 100000", "job/step/cpu.max": "max 100000"}, 3),
        ("3:cpu,cpuacct:/", {"cpu,cpuacct/cpu.cfs_quota_us": "50000", "cpu,cpuacct/cpu.cfs_period_us": "100000"}, 1),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 64),
    ],
)
def test_workers_follow_a_containers_quota(tmp_path, monkeypatch, groups, files, cores):
    for name, content in (files | {"own": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content + "\n")
    monkeypatch.setattr(pool, "CONTROL_GROUPS", tmp_path)
    monkeypatch.setattr(pool, "OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)), raising=False)
    assert pool.available_cores() == cores


def test_workers_do_not_preallocate_a_gpu():
    with pool.Pool(1) as workers:
        assert workers.submit(os.getenv, "XLA_PYTHON_CLIENT_PREALLOCATE").result() == "false"


def test_near_couplings_can_be_told_apart(run):
    done = run(**POINT | {"tau": [0.1371231, 0.1371234], "mu": 1}, methods=["exact", "series"])
    assert "0.1371231" in summary(done) and "0.1371234" in summary(done)
    with pytest.raises(InputError, match="tau=0.1371231,"):
        done.series("series", tau=0.1371231)
