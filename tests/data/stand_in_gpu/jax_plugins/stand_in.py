"""A plugin that JAX finds on the path and prefers to the CPU, as it does CUDA's. It is a second CPU client.

It appends a line to the file `gpu.log` whenever it is opened, and whenever code is compiled for it.
"""

from jax._src import compiler, xla_bridge
from jaxlib import xla_client

clients = []


def note(event):
    with open("gpu.log", "a") as file:
        print(event, file=file)


def opened():
    note("opened")
    clients.append(xla_client.make_cpu_client())
    return clients[-1]


def initialize():
    xla_bridge.register_backend_factory("standin", opened, priority=1000, fail_quietly=False)
    plain = compiler.compile_or_get_cached

    def compiling(backend, *arguments, **options):
        if backend in clients:
            note("compiled")
        return plain(backend, *arguments, **options)

    compiler.compile_or_get_cached = compiling
