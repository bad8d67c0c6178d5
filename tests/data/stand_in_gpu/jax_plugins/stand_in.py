"""A plugin that JAX finds on the path and takes for CUDA's, on a machine with two GPUs. It is a second CPU client.

It appends a line to the file `gpu.log` whenever it is opened, and whenever code is compiled for it.
"""

import itertools
import os

from jax._src import compiler, hardware_utils, xla_bridge
from jaxlib import xla_client

NAMES = ("0", "1", "GPU-a", "GPU-b")
clients = []


def note(event):
    with open("gpu.log", "a") as file:
        print(event, file=file)


def opened():
    visible = list(itertools.takewhile(NAMES.__contains__, os.environ.get("CUDA_VISIBLE_DEVICES", "0,1").split(",")))
    if not visible:
        raise RuntimeError("CUDA_ERROR_NO_DEVICE")
    note("opened")
    clients.append(xla_client.make_cpu_client(num_devices=len(visible)))
    return clients[-1]


def initialize():
    hardware_utils.has_visible_nvidia_gpu = lambda: True
    xla_bridge.register_backend_factory("cuda", opened, priority=1000, fail_quietly=False)
    plain = compiler.compile_or_get_cached

    def compiling(backend, *arguments, **options):
        if backend in clients:
            note("compiled")
        return plain(backend, *arguments, **options)

    compiler.compile_or_get_cached = compiling
