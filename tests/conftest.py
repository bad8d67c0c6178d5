import gc
import os
import sys
from pathlib import Path

# The cores go to pytest's own workers.
os.environ.update(NPROC="1", OPENBLAS_NUM_THREADS="1")
# Test runs share their compiled code with each other, and not with the user's studies.
os.environ.setdefault("POLYAKOV_CACHE", str(Path(__file__).parent.parent / ".kernels"))
# As in `comparison.run`.
gc.set_threshold(100_000)

from concurrent.futures import ThreadPoolExecutor

import h5py
import pandas as pd
import pytest
from gpu import gpu_form  # noqa: F401
from hypothesis import settings

from comparison import compare

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


# The files that take longest go first, so that no worker is left alone with one of them at the end.
# Near the front, no other worker takes over a part of a file, and repeats its module's fixtures.
SLOWEST = ["truth", "cross_method", "contenders", "flux_phases", "processes", "transitions", "docs", "remedies"]
SLOWEST += ["store", "reports", "flux", "flux_rare", "stored_formats", "flux_moves", "langevin", "weights"]


def pytest_collection_modifyitems(items):
    ranks = {f"test_{name}.py": rank for rank, name in enumerate(SLOWEST)}

    def rank(item):
        # A long test that forgets the compiled code goes first, when there is none yet to lose.
        forgets = item.get_closest_marker("long") and "recompiled" in item.fixturenames
        return -1 if forgets else ranks.get(item.path.name, len(ranks))

    items.sort(key=rank)


@pytest.fixture(scope="session")
def data():
    return Path(__file__).parent / "data"


@pytest.fixture(scope="session")
def exact_csv(data):
    return pd.read_csv(data / "exact.csv", dtype={"lattice": str, "distance": "Int64"}).assign(model="su3")


@pytest.fixture(scope="session")
def run(tmp_path_factory):
    """`compare` in a thread of this process, where code stays compiled and faults can be planted."""

    def run(*study, out=None, report=False, **options):
        with ThreadPoolExecutor(1) as thread:
            folder = out or tmp_path_factory.mktemp("run")
            return compare(*study, out=folder, report=report, progress=False, executor=thread, workers=1, **options)

    return run


@pytest.fixture
def one_core(monkeypatch):
    """A study in another process gets one worker by default. A second would load and compile the same code again."""
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")


@pytest.fixture
def recompiled():
    """For tests that change compiled code: forget what this process has compiled, before and after.

    The cache on disk needs no clearing, since it tells the changed program from the true one.
    """

    def forget():
        for name, module in list(sys.modules.items()):
            if name.startswith(("flux.", "langevin.", "comparison.methods.", "comparison.running.")):
                for function in vars(module).values():
                    if hasattr(function, "cache_clear"):
                        function.cache_clear()

    forget()
    yield forget
    forget()


@pytest.fixture
def saved(tmp_path):
    """Writes text to a file, or a dict of arrays to an HDF5 file."""

    def saved(content, name="mine.dat"):
        if isinstance(content, dict):
            with h5py.File(tmp_path / name, "w") as file:
                file.update(content)
        else:
            (tmp_path / name).write_text(content, encoding="utf-8")
        return tmp_path / name

    return saved
