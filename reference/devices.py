"""Which kind of device the present thread samples on. This file does not import JAX, so that planning may use it.

The physics is the same code on both kinds. Only the tricks for the compiler, and the number of walkers, differ.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

CPU, GPU = DEVICES = "cpu", "gpu"
# A GPU is filled by arrays of about this many sites, counted over all chains and their walkers.
GPU_SITES = 2**20
NO_GPU = (
    'the device is gpu, but JAX finds no GPU on the worker. To install JAX for CUDA, run pip install ".[gpu]" in a '
    'clone, or pip install "jax[cuda12]". If you have done so, check CUDA_VISIBLE_DEVICES, and see what '
    'python -c "import jax; print(jax.devices())" says there. Or give --device cpu'
)

_DEVICE = ContextVar("device", default=CPU)


@contextmanager
def running_on(device: str) -> Iterator[None]:
    """Inside this context, the present thread builds and runs its samplers for this kind of `device`."""
    token = _DEVICE.set(device)
    try:
        yield
    finally:
        _DEVICE.reset(token)


def current() -> str:
    """CPU, unless `running_on` says otherwise."""
    return _DEVICE.get()
