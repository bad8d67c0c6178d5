"""Where JAX prefers a GPU, our code stays on the CPU, and the user's goes where the script asks."""

import os
import subprocess
import sys

import numpy as np
import pytest

POINT = {"lattice": 1, "tau": 0, "kappa": 0.2, "mu": 0}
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
jax.config.update("jax_platforms", "standin")
assert not ran_on_cpu(out="asked")
with concurrent.futures.ProcessPoolExecutor(1) as processes:
    assert not ran_on_cpu(out="relayed", executor=processes)
"""
    assert python("-c", SCRIPT + steps, JAX_PLATFORM_NAME="standin") == {"opened", "compiled"}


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
    flags = [f"--{name}={value}" for name, value in POINT.items()]
    assert not python("-m", "comparison.run", "--judge", "mine.npz", *flags, "--no-report")
