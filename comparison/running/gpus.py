"""Finds this machine's GPUs. Only a worker process asks JAX, so the user's own process opens none of them."""

from __future__ import annotations

import logging
import os

from comparison.running.pool import WITH_GPU, Pool


def visible_gpus() -> list[str]:
    """Each GPU that JAX can use here, as CUDA_VISIBLE_DEVICES names it. Raises InputError if there is none."""
    with Pool(1, WITH_GPU) as pool:
        count = pool.submit(_count).result()
    # CUDA reads this list up to the first entry that names no GPU.
    named = os.environ.get("CUDA_VISIBLE_DEVICES")
    return named.split(",")[:count] if named else list(map(str, range(count)))


def _count() -> int:
    from reference.compiler import gpus

    # JAX's plugin logs a whole traceback if it finds no GPU.
    logging.disable()
    return len(gpus())
