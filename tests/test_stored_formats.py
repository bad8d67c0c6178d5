"""The runs kept from each format version open whole, and damage to them never passes in silence."""

import contextlib
import faulthandler
import logging
import shutil
import sys

import numpy as np
import pytest

from comparison import InputError, analyse, load
from comparison.running import segment
from comparison.storage import store, upgrade
from comparison.storage.tables import COLUMNS


def test_a_run_stored_in_format_1_opens_whole_and_is_not_extended_by_a_later_kernel(run, data, tmp_path, monkeypatch):
    monkeypatch.setattr(segment, "MOST_ROUNDS", 7)
    folder = shutil.copytree(data / "run-format-1", tmp_path / "old")
    stored = load(folder)
    assert set(stored.results.method) == {"flux", "langevin", "exact"}
    assert stored.series("flux")["energy"].shape == (4, 60)
    assert stored.configuration().is_admissible()
    again = analyse(folder, report=False)
    assert again.results.value.to_numpy() == pytest.approx(stored.results.value.to_numpy(), abs=1e-9)
    assert list(again.verdicts.verdict) == list(stored.verdicts.verdict)
    assert set(again.starts.start) == {"disordered", "ordered", "rotated"}
    assert list(again.diagnostics.diagnostic) == list(stored.diagnostics.diagnostic)
    old = {path: path.read_bytes() for path in folder.glob("samples/*/*")}
    longer = run(folder / "resolved.toml", samples=300, out=folder)
    for method in ("flux", "langevin"):
        assert not np.isin(longer.series(method)["energy"], stored.series(method)["energy"]).any()
    assert {path: path.read_bytes() for path in old} == old


def test_tables_of_format_1_load_as_they_were_saved_even_without_their_samples(data, tmp_path):
    folder = shutil.copytree(data / "run-format-1", tmp_path / "old", ignore=shutil.ignore_patterns("samples"))
    stored = load(folder)
    assert list(stored.verdicts.verdict) == ["agrees", "inconclusive"]
    assert list(stored.verdicts.cause) == ["", ""]
    assert len(stored.results) == 36
    assert set(stored.results.model) == set(stored.verdicts.model) == {"su3"}
    assert stored.starts.empty and "verdict" in stored.starts


def test_a_run_stored_in_format_2_opens_whole(data, tmp_path, caplog):
    folder = shutil.copytree(data / "run-format-2", tmp_path / "old")
    stored = load(folder)
    assert set(stored.results.model) == {"su3_det2"}
    assert set(stored.results.method) == {"flux", "langevin", "exact", "means", "history"}
    assert stored.series("flux")["density"].shape == (4, 30)
    again = analyse(folder, report=False)
    assert again.results.value.to_numpy() == pytest.approx(stored.results.value.to_numpy(), abs=1e-9)
    assert list(again.verdicts.verdict) == list(stored.verdicts.verdict)
    assert again.notices.equals(stored.notices) and len(stored.notices)
    assert not caplog.text


def test_a_run_stored_in_format_3_opens_whole(data, tmp_path, caplog):
    folder = shutil.copytree(data / "run-format-3", tmp_path / "old")
    stored, again = load(folder), analyse(folder, report=False)
    assert again.results.value.to_numpy() == pytest.approx(stored.results.value.to_numpy(), abs=1e-9)
    verdicts = {"weighted sampler": "agrees", "weighted file": "agrees", "guessed": "inconclusive"}
    assert dict(zip(again.verdicts.method, again.verdicts.verdict, strict=True)) == verdicts
    assert not caplog.text


def test_a_run_stored_in_format_4_opens_whole(data, tmp_path, caplog):
    folder = shutil.copytree(data / "run-format-4", tmp_path / "old")
    stored, again = load(folder), analyse(folder, report=False)
    assert set(stored.results.method) == {"exact", "flux", "langevin_reweighted", "formula", "table"}
    assert stored.series("flux", tau=0.101)["energy"].shape == (4, 12)
    assert stored.zeros.empty and len(stored.steps)
    assert again.results.value.to_numpy() == pytest.approx(stored.results.value.to_numpy(), abs=1e-9, nan_ok=True)
    assert list(again.verdicts.verdict) == list(stored.verdicts.verdict)
    assert not caplog.text


def test_a_run_stored_in_format_3_is_extended_from_its_own_samples(run, data, tmp_path):
    """Flux shares its simulation between two τ, and Langevin has further chains, whose settings were worded apart."""
    folder = shutil.copytree(data / "run-format-3-samplers", tmp_path / "old")
    stored, simulations = load(folder), sorted(folder.glob("samples/*"))
    before = {method: stored.series(method, tau=0.101)["energy"] for method in ("flux", "langevin", "reweighting")}
    run(folder / "resolved.toml", samples=96, out=folder)
    assert sorted(folder.glob("samples/*")) == simulations
    for method, old in before.items():
        new = load(folder).series(method, tau=0.101)["energy"]
        assert new.shape[1] == 2 * old.shape[1]
        assert np.array_equal(new[:, : old.shape[1]], old, equal_nan=True)


def test_flux_of_format_1_is_not_trusted_where_a_second_phase_may_lie(data, tmp_path):
    folder = shutil.copytree(data / "run-format-1-transition", tmp_path / "old")
    stored, again = load(folder), analyse(folder, report=False)
    assert len(again.results) == len(stored.results)
    for table in (again.results, again.masses):
        assert set(table.status[table.method == "flux"]) == {"uncrossed"}


@pytest.mark.parametrize(
    "sentence, values",
    [
        ("revision 1, steps [0.04, 0.07], kernel phase -0.3, cooling steps 1", {"kernel_phase": [-0.3]}),
        ("revision 1, steps [0.02], strengths [1e-05, 10.0], cooling steps 1", {"strengths": [1e-5, 10]}),
        ("revision 1, replica exchange auto, chains 24, tau [0.1, 0.101]", {"tau": [0.1, 0.101]}),
    ],
)
def test_settings_that_were_a_sentence_give_their_values_and_keep_their_name(sentence, values):
    settings = upgrade.settings(sentence)
    assert settings == {"revision": 1} | values and str(settings) == sentence


def found_as_bytes(thing):
    if isinstance(thing, (list, tuple, dict)):
        return [found_as_bytes(item) for item in (thing.items() if isinstance(thing, dict) else thing)]
    return thing.tobytes() if isinstance(thing, np.ndarray) else thing


def all_that_is_read(folder):
    """The tables, the samples and the states."""
    stored = load(folder)
    found = [getattr(stored, name).to_csv() for name in COLUMNS]
    for job in filter(lambda job: not job.simulation, stored._jobs):
        outcome = job.method.analyse(job.point, None)
        found.append(repr(outcome.estimates))
        for text in outcome.notices:
            logging.warning(text)
    return found + [samples_in(own) for own in stores_of(stored).values()]


def stores_of(stored):
    stores = [store.Store.of(stored.folder, job.simulation, stored._seed) for job in stored._jobs if job.simulation]
    return {own.folder: own for own in stores}


def samples_in(own):
    history, states = own.load(), [own.state(rounds) for rounds, _ in own._state_files()]
    return found_as_bytes([history and (history.chains, history.cpu_seconds, history.data), states])


@pytest.mark.parametrize(
    "version, flips",
    [(2, 12), pytest.param(2, 50, marks=pytest.mark.long), pytest.param(1, 500, marks=pytest.mark.long)],
)
def test_no_flipped_bit_hangs_or_changes_a_number_in_silence(data, tmp_path, caplog, version, flips):
    """Version 1 has no checksums for its tables and manifest, so there the flips are in its samples."""
    folder = shutil.copytree(data / f"run-format-{version}", tmp_path / "copy")
    paths = sorted(path for path in folder.rglob("*" if version > 1 else "*.h5") if path.is_file())
    clean, random = all_that_is_read(folder), np.random.default_rng(flips)
    stores = stores_of(load(folder))
    clean_samples = {place: samples_in(own) for place, own in stores.items()}
    faulthandler.dump_traceback_later(600, exit=True, file=sys.__stderr__)
    for flip in range(flips):
        path = paths[random.integers(len(paths))]
        content = path.read_bytes()
        # Every third goes for the heap of strings, where HDF5 is most easily hung.
        heap = content.find(b"GCOL") if flip % 3 == 0 else -1
        at = heap + random.integers(400) if heap >= 0 else random.integers(len(content))
        path.write_bytes(content[:at] + bytes([content[at] ^ 1 << random.integers(8)]) + content[at + 1 :])
        caplog.clear()
        with contextlib.suppress(InputError):
            if path.parent in stores:
                same = samples_in(stores[path.parent]) == clean_samples[path.parent]
            else:
                same = all_that_is_read(folder) == clean
            assert same or caplog.text, (path.name, at)
        path.write_bytes(content)
    faulthandler.cancel_dump_traceback_later()
