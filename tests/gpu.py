"""Tests of the GPU's form of a sampler, on a machine with no GPU.

`in_gpu_form` runs that form on the CPU. `compiled_for_h100` compiles it for an H100, and counts what the GPU would
launch. That shows that the code compiles, and not that it runs.
"""

from __future__ import annotations

import os
import pickle
import re
import subprocess
import sys
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import cloudpickle
import pytest

from reference import devices

ROOT = Path(__file__).parent.parent
# `make test-long` installs XLA's compiler for CUDA here, off Python's path, since JAX warns if it finds no GPU.
CUDA = Path(os.environ.get("POLYAKOV_TEST_CUDA", ROOT / ".venv" / "cuda"))
H100 = """gpu_device_info { threads_per_block_limit: 1024 threads_per_warp: 32 shared_memory_per_block: 49152
shared_memory_per_core: 233472 threads_per_core_limit: 2048 core_count: 132 fpus_per_core: 128
block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535 memory_bandwidth: 3352320000000
l2_cache_size: 52428800 clock_rate_ghz: 1.98 device_memory_size: 84942979072 shared_memory_per_block_optin: 232448
cuda_compute_capability { major: 9 } registers_per_core_limit: 65536 registers_per_block_limit: 65536 }
platform_name: "CUDA" dnn_version_info { major: 9 minor: 10 patch: 0 } device_description_str: "NVIDIA H100 80GB HBM3"
"""
# These operations only name memory or wait for another. Every other one is a launch: fusions, copies and library calls.
FREE = re.compile(r"parameter|constant|tuple|get-tuple-element|bitcast|after-all|add-dependency|.*-done")


@contextmanager
def in_gpu_form(sites=2**10, whole_matrices=True):
    """In this context, JAX's CPU stands in for the GPU, and so many `sites` fill it. It holds in every thread.

    By default `langevin.entries` keeps matrices whole, since the CPU's compiler takes many minutes over their entries.
    """
    with (
        mock.patch("reference.compiler.device", lambda: "cpu"),
        mock.patch.object(devices, "GPU_SITES", sites),
        mock.patch("langevin.entries.on_gpu", lambda: False) if whole_matrices else nullcontext(),
    ):
        yield


@pytest.fixture
def gpu_form():
    """Lets `run(..., device="gpu")` work. To build a sampler directly, enter `devices.running_on("gpu")` as well."""
    with in_gpu_form():
        yield


class Block(NamedTuple):
    """A compiled kernel, or one turn of a loop in it.

    Attributes:
        name: The kernel's function, or the loop's path in JAX, which holds any `jax.named_scope` around it.
        turns: How often it runs. This is None for a loop whose end is known only at run time.
        own_launches: Those outside its inner loops. Both branches of a conditional count.
        own_conditionals: Likewise.
        loops: The loops directly inside it.
    """

    name: str
    turns: int | None
    own_launches: int
    own_conditionals: int
    loops: list[Block]

    def launches(self, unknown_turns=None):
        """All its launches, counting each turn of each loop inside. Say how many turns a loop of unknown length has."""
        turns = [unknown_turns if loop.turns is None else loop.turns for loop in self.loops]
        assert None not in turns, f"{self.name} holds a loop of unknown length"
        return self.own_launches + sum(
            n * loop.launches(unknown_turns) for n, loop in zip(turns, self.loops, strict=True)
        )

    def all_loops(self):
        """The loops inside it at any depth, each before its own inner loops."""
        return [found for loop in self.loops for found in (loop, *loop.all_loops())]

    def conditionals_in_loops(self):
        return sum(loop.own_conditionals for loop in self.all_loops())


def compiled_for_h100(build, sites=devices.GPU_SITES):
    """A `Block` for each kernel that `build()` passes to `reference.compiler.compiled`, in that order.

    `build` is called in another process, in the GPU's form. Any kernel that it calls runs on the CPU.
    """
    return [counted(text) for text in programs_for_h100(build, sites)]


def programs_for_h100(build, sites=devices.GPU_SITES):
    """The same kernels as the text of XLA's optimised programs."""
    if sys.platform != "linux":
        pytest.skip("XLA compiles for CUDA only on Linux")
    assert CUDA.is_dir(), f"There is no compiler for CUDA in {CUDA}. `make test-long` installs it."
    paths = os.pathsep.join(map(str, [ROOT, ROOT / "tests", *filter(None, sys.path), CUDA]))
    done = subprocess.run(
        [sys.executable, "-c", "import gpu; gpu._compile_what_is_sent()"],
        input=cloudpickle.dumps((cloudpickle.dumps(build), sites)),
        capture_output=True,
        env=os.environ | {"PYTHONPATH": paths, "JAX_SKIP_CUDA_CONSTRAINTS_CHECK": "1"},
    )
    assert not done.returncode, done.stderr.decode()[-5000:]
    return pickle.loads(done.stdout)


def _compile_what_is_sent():
    import jax
    from jax.experimental import topologies

    from reference import compiler

    answer, sys.stdout = sys.stdout.buffer, sys.stderr
    jax.devices()  # This registers the plugin.
    (h100,) = topologies.get_topology_desc("h100", "cuda", target_config=H100, topology="1x1x1").devices
    there = jax.sharding.SingleDeviceSharding(h100)
    programs = []

    def compiled(function, *examples, **cpu_options):
        program = jax.jit(function, in_shardings=there, out_shardings=there).lower(*jax.eval_shape(lambda: examples))
        programs.append(program.compile(compiler.GPU_OPTIONS).as_text())
        return jax.jit(function)

    # The samplers import this name, so it is replaced before `build` can import any of them.
    compiler.compiled = compiled
    build, sites = pickle.load(sys.stdin.buffer)
    with in_gpu_form(sites, whole_matrices=False), devices.running_on(devices.GPU):
        pickle.loads(build)()
    pickle.dump(programs, answer)


def counted(program):
    """The `Block` of a whole `program`, from its text."""
    computations = dict(re.findall(r"^(?:ENTRY )?(%\S+) [^\n]*\{\n(.*?)^\}", program, re.MULTILINE | re.DOTALL))

    def block(name, turns, called):
        launches, conditionals, loops = 0, 0, []
        lines = [line for computation in called for line in computations[computation].splitlines()]
        while lines:
            line = lines.pop(0)
            operation = re.search(r" ([a-z][a-z-]*)\(", line)[1]
            if operation == "while":
                path = re.search(r'op_name="([^"]*)"', line)
                known = re.search(r'"known_trip_count":\{"n":"(\d+)"', line)
                # If the number of turns is known, the condition is never run.
                parts = re.findall(r"body=(%[\w.-]+)" if known else r"(?:body|condition)=(%[\w.-]+)", line)
                loops.append(block(path[1] if path else "", int(known[1]) if known else None, parts))
            elif operation in ("conditional", "call"):
                conditionals += operation == "conditional"
                inner = [word for word in re.findall(r"%[\w.-]+", line.partition(" = ")[2]) if word in computations]
                lines += [line for computation in inner for line in computations[computation].splitlines()]
            else:
                launches += not FREE.fullmatch(operation)
        return Block(name, turns, launches, conditionals, loops)

    name = re.match(r"HloModule jit_([^,]*)", program)[1]
    return block(name, 1, re.findall(r"^ENTRY (%\S+)", program, re.MULTILINE))
