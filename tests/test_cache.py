"""The cache of compiled code on disk."""

import os
import subprocess
import sys
import zlib

import jax
import numpy as np
import pytest

from reference import cache
from reference.compiler import compiled, own_settings

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("POLYAKOV_CACHE", str(tmp_path / "kernels"))
    return tmp_path / "kernels"


@pytest.fixture
def hits():
    """A list that grows whenever JAX loads code from a cache."""
    hits = []

    def listen(event, **_):
        if event.endswith("/cache_hits"):
            hits.append(event)

    jax.monitoring.register_event_listener(listen)
    yield hits
    jax.monitoring.unregister_event_listener(listen)


@pytest.fixture
def is_loaded(folder, hits):
    """Compiles a multiplication, checks its result, and says whether the code came from the disk."""

    def is_loaded(factor=2):
        hits.clear()
        with own_settings():
            assert compiled(lambda x: factor * x, 1.0)(3.0) == 3 * factor
        return bool(hits)

    return is_loaded


def test_code_is_loaded_only_for_the_same_program(is_loaded):
    assert [is_loaded(2), is_loaded(2), is_loaded(3), is_loaded(3)] == [False, True, False, True]


def test_the_callers_jax_is_left_without_our_cache(is_loaded, folder):
    settings = dict(jax.config.values)
    is_loaded()
    assert jax.config.values == settings
    entries = set(folder.iterdir())
    patience = jax.config.jax_persistent_cache_min_compile_time_secs
    try:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
        jax.jit(lambda x: x + 17)(1.0)
    finally:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", patience)
    assert set(folder.iterdir()) == entries


@pytest.mark.parametrize(
    "harm",
    [lambda content: b"", lambda content: content[:-9], lambda content: zlib.compress(b"no machine code")],
    ids=["empty", "cut short", "not loadable"],
)
def test_a_damaged_entry_is_compiled_again_in_silence_and_then_replaced(is_loaded, folder, capfd, harm):
    is_loaded()
    (entry,) = folder.glob("*-cache")
    entry.write_bytes(harm(entry.read_bytes()))
    (folder / "notes.txt").touch()
    assert [is_loaded(), is_loaded(), is_loaded()] == [False, False, True]
    assert capfd.readouterr() == ("", "")
    assert (folder / "notes.txt").exists()


def test_the_cache_recovers_from_a_worker_that_was_killed_between_an_entrys_two_files(is_loaded, folder):
    is_loaded(2)
    next(folder.glob("*-atime")).unlink()
    is_loaded(3), is_loaded(3)
    assert is_loaded(3)


def test_a_folder_that_others_can_write_to_is_not_used(is_loaded, folder):
    is_loaded()
    folder.chmod(0o777)
    assert not is_loaded()


def test_the_default_folder_follows_xdg_and_may_be_missing(is_loaded, tmp_path, monkeypatch):
    monkeypatch.delenv("POLYAKOV_CACHE")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    is_loaded()
    assert list(tmp_path.glob("polyakov-testbed/*-cache"))
    monkeypatch.delenv("XDG_CACHE_HOME")
    (tmp_path / "file").touch()
    monkeypatch.setenv("HOME", str(tmp_path / "file"))
    assert [is_loaded(), is_loaded()] == [False, False]


def test_the_cache_can_be_switched_off(is_loaded, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with cache.switched(False):
        assert [is_loaded(), is_loaded()] == [False, False]
    monkeypatch.setenv("POLYAKOV_CACHE", "off")
    assert [is_loaded(), is_loaded()] == [False, False]
    assert not list(tmp_path.iterdir())


def test_the_cache_stays_within_its_size(is_loaded, folder, monkeypatch):
    is_loaded(2)
    (entry,) = folder.glob("*-cache")
    monkeypatch.setattr(cache, "MOST_BYTES", int(2.5 * entry.stat().st_size))
    for factor in (3, 4, 5):
        is_loaded(factor)
    assert len(list(folder.glob("*-cache"))) == 2
    assert is_loaded(5) and not is_loaded(2)


@pytest.mark.long
@pytest.mark.skipif(os.uname().machine != "x86_64", reason="it names an instruction set")
def test_code_for_another_instruction_set_is_kept_apart(folder):
    """XLA reads the flag when it starts. The flag is then removed, so only JAX's account of the processor differs."""
    code = """
import os, jax
from reference.compiler import compiled
jax.devices(), os.environ.pop("XLA_FLAGS")
compiled(lambda x: 2 * x, 1.0)
from jax._src.lib import xla_client
print(xla_client.get_topology_for_devices(jax.devices()).fingerprint())
"""
    processors = {
        subprocess.check_output([sys.executable, "-c", code], env=os.environ | {"XLA_FLAGS": flags})
        for flags in ("", "--xla_cpu_max_isa=SSE4_2")
    }
    assert len(processors) == len(list(folder.glob("*-cache"))) == 2


@pytest.mark.long
def test_kernels_from_the_disk_give_the_same_digits(run, recompiled, folder, hits):
    study = {"lattice": 1, "tau": 0, "kappa": 0.1, "mu": 1, "methods": ["flux", "langevin"], "samples": 60}
    first = run(**study)
    recompiled()
    again = run(**study)
    assert len(hits) == len(list(folder.glob("*-cache"))) >= 2
    for method in study["methods"]:
        np.testing.assert_equal(again.series(method), first.series(method))
    hits.clear()
    recompiled()
    assert run(**study | {"methods": "flux"}, cache=False).ok and not hits
