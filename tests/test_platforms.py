"""Where JAX prefers a GPU, our code stays on the CPU unless `device` says otherwise. A stand-in poses as the GPU."""

import os
import signal
import subprocess
import sys

import jax
import numpy as np
import pytest

from comparison import JaxMethod, load
from comparison.running.pool import Pool
from reference.devices import NO_GPU

POINT = {"lattice": 1, "tau": 0, "kappa": 0.2, "mu": 0}
FLAGS = [f"--{name}={value}" for name, value in POINT.items()]
SCRIPT = f"""
import concurrent.futures, os
import jax, jax.numpy as jnp, numpy as np
from comparison import CustomSampler, compare

def is_on_cpu(array):
    return array.device.client is jax.devices("cpu")[0].client

def advance(point, state, step, random):
    return state, {{"polyakov": float(is_on_cpu(jnp.ones(1) + 1))}}

def ran_on_cpu(*others, **options):
    methods = [*others, CustomSampler("mine", lambda *_: 0, advance)]
    done = compare(**{POINT}, methods=methods, samples=8, workers=1, report=False, **options)
    assert done.ok, done.failures.reason
    return done.series("mine")["polyakov"].all()
"""


@pytest.fixture
def python(data, tmp_path):
    """Runs Python where the stand-in is installed, and gives what happened on the stand-in."""

    def python(*arguments, **variables):
        path = os.pathsep.join(map(str, [data / "stand_in_gpu", data.parent.parent]))
        environment = os.environ | {"PYTHONPATH": path, "JAX_PLATFORMS": ""} | variables
        command = [sys.executable, *arguments]
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return set((tmp_path / "gpu.log").read_text().split()) if (tmp_path / "gpu.log").exists() else set()

    return python


@pytest.mark.long
def test_workers_open_the_gpu_only_once_the_script_asks(python):
    steps = """
assert ran_on_cpu(out="unasked") and not os.path.exists("gpu.log")
jax.config.update("jax_platforms", "cuda")
assert not ran_on_cpu(out="asked")
with concurrent.futures.ProcessPoolExecutor(1) as processes:
    assert not ran_on_cpu(out="relayed", executor=processes)
"""
    assert python("-c", SCRIPT + steps, JAX_PLATFORM_NAME="cuda") == {"opened", "compiled"}


@pytest.mark.long
def test_in_the_script_itself_we_use_the_cpu_and_leave_it_its_gpu(python):
    steps = f"""
angles = np.random.default_rng(0).uniform(-3, 3, (40, 2, 1))
with concurrent.futures.ThreadPoolExecutor(1) as thread:
    compare(judge={{"angles": angles}}, **{POINT}, executor=thread, report=False)
    assert ran_on_cpu(executor=thread)
assert "compiled" not in open("gpu.log").read()
assert not is_on_cpu(jnp.ones(3) + 1) and not jax.config.jax_platforms and not os.environ["JAX_PLATFORMS"]
"""
    assert "compiled" in python("-c", SCRIPT + steps)


@pytest.mark.long
def test_the_command_never_opens_the_gpu(python, tmp_path):
    np.savez(tmp_path / "mine.npz", angles=np.random.default_rng(0).uniform(-3, 3, (40, 2, 1)))
    assert not python("-m", "comparison.run", "--judge", "mine.npz", *FLAGS, "--no-report")


WITNESSES = f"""
import os, pathlib, sys, numpy as np
from comparison import compare
from witness import Witness

def witnessed(company, **options):
    methods = [Witness("fast", True, company), Witness("slow", False, company), "series"]
    study = {POINT} | dict(mu=[0, 1, 2], methods=methods, samples=40, device="gpu", workers=1, out="run")
    done = compare(**study | options)
    assert done.ok, list(done.failures.reason)
    return done

def seen(done, method, fact):
    return [np.unique(done.series(method, mu=mu)[fact]).item() for mu in range(3)]
"""


@pytest.mark.long
def test_each_gpu_has_one_worker_beside_those_of_the_cpu_and_a_dead_one_is_replaced(python, tmp_path):
    steps = """
pathlib.Path("fast-1.dies").touch()
done = witnessed(company=3)
assert seen(done, "fast", "on_gpu") == seen(done, "fast", "devices") == [1, 1, 1]
assert seen(done, "slow", "has_gpu") == [0, 0, 0]
gpus, processes = seen(done, "fast", "gpu"), seen(done, "fast", "process")
assert {chr(int(gpu)) for gpu in gpus} <= {"a", "b"} and len(set(zip(gpus, processes))) == len(set(gpus))
(dead,) = pathlib.Path().glob("died on GPU-*")
assert chr(int(gpus[0])) != dead.name[-1]
"""
    python("-c", WITNESSES + steps, CUDA_VISIBLE_DEVICES="GPU-b,GPU-a,7,0", JAX_PLATFORMS="cuda")

    # The stored run needs neither a GPU nor JAX.
    code = "import sys, comparison; comparison.analyse('run'); assert 'jax' not in sys.modules"
    python("-c", code, CUDA_VISIBLE_DEVICES="")
    stored = load(tmp_path / "run")
    assert dict(zip(stored.results.method, stored.results.device, strict=True)) == {
        "fast": "gpu",
        "slow": "cpu",
        "series": "cpu",
    }
    assert [text.split()[0] for text in stored.notices.text if "stays on the CPU" in text] == ["slow"]
    page = (tmp_path / "run/report.html").read_text()
    assert "The time of fast is wall time on a GPU" in page and "CPU seconds" not in page and "CPU time" not in page


def test_a_dead_worker_hands_its_gpu_to_the_next():
    def gpu_and_process():
        return os.environ["CUDA_VISIBLE_DEVICES"], os.getpid()

    with Pool(1, gpus=["3"]) as pool:
        gpu, first = pool.submit(gpu_and_process).result()
        os.kill(first, signal.SIGKILL)
        same_gpu, second = pool.submit(gpu_and_process).result()
    assert gpu == same_gpu == "3" and first != second


@pytest.mark.long
def test_a_users_processes_find_their_own_gpu_or_say_that_there_is_none(python):
    steps = """
import concurrent.futures
with concurrent.futures.ProcessPoolExecutor(1) as processes:
    assert seen(witnessed(1, executor=processes, report=False), "fast", "on_gpu") == [1, 1, 1]
"""
    python("-c", WITNESSES + steps)


def test_a_users_executor_without_a_gpu_says_how_to_get_one(run, monkeypatch):
    class Noise(JaxMethod):
        name = "noise"

        def advance(self, point, state, step, random):
            return state, {"polyakov": jax.random.normal(random)}

    monkeypatch.setattr("jax.devices", without_gpu)
    done = run(**POINT, methods=[Noise(), "exact"], samples=8, device="gpu")
    assert list(done.failures.reason) == [NO_GPU] and set(done.results.method) == {"exact"}


def without_gpu(platform=None, devices=jax.devices):
    if platform == "gpu":
        raise RuntimeError("Unknown backend: 'gpu' requested")
    return devices(platform)


@pytest.mark.long
def test_a_missing_gpu_is_refused_before_anything_is_written(python, tmp_path):
    code = f"""
import contextlib, io, os, sys
from comparison.run import main

with contextlib.redirect_stderr(io.StringIO()) as said:
    assert main({FLAGS} + ["--device", "gpu"]) == 2
assert "jax[cuda" in said.getvalue() and "jax" not in sys.modules and not os.listdir()
"""
    python("-c", code, CUDA_VISIBLE_DEVICES="")


@pytest.mark.long
def test_real_methods_run_on_the_gpus_worker_while_a_plain_one_keeps_to_the_cpu(python):
    steps = """
from comparison import JaxMethod

class Noise(JaxMethod):
    name, walkers = "noise", 4

    def advance(self, point, state, step, random):
        return state, {"polyakov": jax.random.normal(random)}

assert ran_on_cpu(Noise(), device="gpu")
"""
    assert python("-c", SCRIPT + steps, JAX_PLATFORMS="cuda", CUDA_VISIBLE_DEVICES="1") == {"opened", "compiled"}


def test_a_run_that_was_stored_without_devices_ran_on_the_cpu(data):
    assert "device" not in (data / "run-format-3/results.csv").read_text()
    assert set(load(data / "run-format-3").results.device) == {"cpu"}


@pytest.mark.long
def test_the_command_runs_langevin_on_the_gpu_and_exact_on_the_cpu(python, tmp_path):
    flags = [*FLAGS, "--methods", "exact", "langevin", "--samples=2400", "--device=gpu", "--no-report", "--out=run"]
    assert python("-m", "comparison.run", *flags) == {"opened", "compiled"}
    done = load(tmp_path / "run")
    assert done.results.groupby("method").device.first().to_dict() == {"exact": "cpu", "langevin": "gpu"}
    assert list(done.verdicts.verdict) == ["agrees"]
