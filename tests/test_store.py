"""Resuming, extending and loading, with nothing lost and nothing mixed."""

import errno
import os
import shutil

import h5py
import numpy as np
import pandas as pd
import pytest

from comparison import CustomSampler, InputError, analyse, load
from comparison.run import main
from comparison.running import segment
from comparison.storage import store
from comparison.storage.folder import FORMAT_VERSION, sole_writer
from comparison.storage.tables import COLUMNS

STUDY = {"lattice": 4, "tau": 0.2, "kappa": 0.02, "mu": 1, "methods": ["flux", "langevin"], "samples": 240}
SEGMENT_ROUNDS = 7
TIMELESS = ["method", "mu", "observable", "distance", "value", "error", "status", "samples"]


def same_numbers(a, b):
    pd.testing.assert_frame_equal(a.results[TIMELESS], b.results[TIMELESS], check_exact=True)


@pytest.fixture(autouse=True)
def short_segments(monkeypatch):
    monkeypatch.setattr(segment, "MOST_ROUNDS", SEGMENT_ROUNDS)


@pytest.fixture(scope="module")
def unbroken(run):
    return run(**STUDY)


@pytest.fixture(scope="module")
def begun(run):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(segment, "MOST_ROUNDS", SEGMENT_ROUNDS)
        return run(**STUDY | {"samples": 130}).folder


@pytest.fixture
def partial(begun, tmp_path_factory):
    return shutil.copytree(begun, tmp_path_factory.mktemp("partial"), dirs_exist_ok=True)


def files(folder):
    return {path: path.stat().st_mtime_ns for path in folder.glob("samples/*/series-*")}


def test_more_samples_in_a_moved_folder_extend_the_run(run, unbroken, partial, tmp_path):
    moved = shutil.move(partial, tmp_path / "moved")
    before = files(moved)
    same_numbers(run(**dict(reversed(STUDY.items())) | {"mu": 1.0}, out=moved), unbroken)
    assert before.items() < files(moved).items()


def test_fewer_samples_use_the_first_ones_and_keep_the_rest(run, partial):
    before = files(partial)
    same_numbers(run(**STUDY | {"samples": 100}, out=partial), run(**STUDY | {"samples": 100}))
    assert files(partial) == before


def test_more_points_leave_the_old_ones_alone(run, unbroken, partial):
    wider = run(**STUDY | {"mu": [0, 1]}, out=partial).results
    assert wider.query("mu == 1")[TIMELESS].reset_index(drop=True).equals(unbroken.results[TIMELESS])


def test_more_budget_extends_the_run(run):
    study = STUDY | {"samples": None, "methods": "flux"}
    first = run(**study, budget=0.2)
    before = files(first.folder)
    second = run(**study, budget=0.5, out=first.folder)
    assert before.items() < files(first.folder).items()
    assert first.results.cpu_seconds[0] >= 0.2
    assert second.results.cpu_seconds[0] >= 0.5


@pytest.mark.long
@pytest.mark.parametrize("other", [{"seed": 1}, {"seed": 2**32}, {"steps": [0.01, 0.02]}])
def test_other_settings_are_never_mixed_in(run, unbroken, partial, other):
    before = files(partial)
    changed = run(**STUDY | other, out=partial)
    same_numbers(changed, run(**STUDY | other))
    assert not changed.results.value.equals(unbroken.results.value)
    assert before.items() < files(partial).items()


@pytest.mark.parametrize("pattern, index", [("state-*", -1), ("series-*", -1), ("series-*", 1), ("state-*", None)])
def test_a_truncated_file_costs_nothing_but_a_notice(run, unbroken, partial, caplog, pattern, index):
    paths = sorted(partial.glob(f"samples/flux*/{pattern}"))
    for path in paths if index is None else [paths[index]]:
        os.truncate(path, path.stat().st_size // 2)
    same_numbers(run(**STUDY, out=partial), unbroken)
    assert "damaged or truncated" in caplog.text


def test_a_flipped_bit_is_noticed(run, unbroken, partial, caplog):
    path = sorted(partial.glob("samples/flux*/series-*"))[-1]
    with h5py.File(path) as file:
        offset = file["measurements/energy"].id.get_offset()
    content = bytearray(path.read_bytes())
    content[offset + 6] ^= 1
    path.write_bytes(content)
    same_numbers(run(**STUDY, out=partial), unbroken)
    assert path.name in caplog.text and "damaged or truncated" in caplog.text


def test_a_file_that_the_user_has_open_is_read(unbroken, tmp_path, caplog):
    folder = shutil.copytree(unbroken.folder, tmp_path / "copy")
    for mode in ("r", "r+"):
        with h5py.File(next(folder.glob("samples/flux*/series-*")), mode):
            same_numbers(analyse(folder, report=False), unbroken)
    assert not caplog.text


@pytest.mark.parametrize("harm", ["unreadable", "missing"])
def test_samples_that_cannot_be_had_are_never_taken_for_none_in_silence(run, partial, caplog, harm):
    path = sorted(partial.glob("samples/flux*/series-*"))[0]
    path.unlink()
    if harm == "unreadable":
        path.mkdir()
    with pytest.raises(InputError, match="missing or damaged"):
        analyse(partial, report=False)
    run(**STUDY | {"samples": 4}, out=partial)
    assert {"unreadable": "cannot be read", "missing": "lacks the rounds"}[harm] in caplog.text


def test_a_full_disk_is_reported_and_loses_nothing(run, unbroken, partial, monkeypatch, capsys):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    before, allowed = files(partial), iter([os.fsync, os.fsync])
    with monkeypatch.context() as patch:
        # The manifest and the study are still written; the first segment is not.
        patch.setattr(os, "fsync", lambda descriptor: next(allowed, full)(descriptor))
        assert main([str(partial / "resolved.toml"), "--samples", "240", "--workers", "1", "--out", str(partial)]) == 1
    assert "No space left on device" in capsys.readouterr().err
    assert files(partial) == before
    assert not list(partial.rglob("*.partial"))
    same_numbers(run(**STUDY, out=partial), unbroken)


def test_a_second_writer_is_refused_and_a_reader_is_not(run, partial):
    with sole_writer(partial):
        with pytest.raises(InputError, match="another run is writing"):
            run(**STUDY, out=partial)
        same_numbers(analyse(partial, report=False), load(partial))


@pytest.mark.long
def test_precision_stops_early_and_a_finer_one_goes_on(run):
    study = STUDY | {"samples": None, "methods": "flux", "budget": 1000}
    coarse = run(**study, precision=0.01)
    fine = run(**study, precision=0.0005, out=coarse.folder)
    assert fine.results.samples[0] > coarse.results.samples[0]
    assert fine.results.query("observable in ['polyakov', 'polyakov_conj', 'energy']").error.max() <= 0.0005
    same_numbers(fine, run(**study, precision=0.0005))


def test_long_series_are_averaged_on_loading(unbroken, monkeypatch, tmp_path):
    monkeypatch.setattr(store, "MOST_SAMPLES", 60)
    job = unbroken._jobs[0]
    stored = store.Store.of(unbroken.folder, job.simulation, 0)
    binned = stored.load()
    assert binned.bin == 4
    assert np.allclose(binned["energy"], stored.load(binned=False)["energy"].reshape(4, -1, 4).mean(axis=2))


def test_a_run_loads_as_tables_series_and_pyerrors(unbroken):
    loaded = load(unbroken.folder)
    for name in ("results", "verdicts", "steps", "masses", "diagnostics", "curves", "starts", "phases"):
        pd.testing.assert_frame_equal(getattr(loaded, name), getattr(unbroken, name), check_exact=True)
    series = loaded.series("langevin", mu=1)
    assert series["corr_pq"].shape == (12, 20, 3)
    assert set(series["start"]) == {"disordered", "ordered", "rotated"}
    assert loaded.configuration().is_admissible()
    pytest.importorskip("pyerrors")
    ours = loaded.results.query("observable == 'heat_capacity'").iloc[0]
    assert loaded.pyerrors("flux")["heat_capacity"].value == pytest.approx(ours.value)


def test_pyerrors_and_we_give_the_known_error_of_a_correlated_chain(run, monkeypatch):
    pytest.importorskip("pyerrors")
    # Short segments would make a thousand files.
    monkeypatch.undo()
    memory, samples = 0.6, 20_000

    def advance(point, x, step, random):
        x = memory * x + (1 - memory**2) ** 0.5 * random.normal()
        return x, {"energy": x}

    done = run(**STUDY | {"methods": CustomSampler("chain", lambda *_: 0.0, advance), "samples": samples})
    theirs, ours = done.pyerrors("chain")["energy"], done.results.query("observable == 'energy'").iloc[0]
    theirs.gamma_method()
    known = ((1 + memory) / (1 - memory) / samples) ** 0.5
    # Each error is itself uncertain by 3%. Without the autocorrelation it would be half as large.
    assert theirs.value == pytest.approx(ours.value)
    assert theirs.dvalue == pytest.approx(known, rel=0.15)
    assert ours.error > 0.85 * known


def test_only_tables_with_rows_are_written_and_all_are_loaded(run, tmp_path):
    def written():
        return {path.stem for path in tmp_path.glob("*.csv")}

    always = {"results", "verdicts", "failures", "notices"}
    study = {"lattice": 1, "tau": 0, "kappa": 0.1, "mu": 1, "methods": "exact"}
    run(**study | {"lattice": 4}, out=tmp_path)
    assert written() == always | {"masses"}
    run(**study, out=tmp_path)
    assert written() == always and (tmp_path / "earlier/1/masses.csv").exists()
    # A file of the user's may now have the name of a table that the run lacks.
    (tmp_path / "zeros.csv").write_text("mine")
    for done in (load(tmp_path), analyse(tmp_path, report=False)):
        assert {name: list(getattr(done, name)) for name in COLUMNS} == COLUMNS
        assert done.zeros.empty and len(done.results)
    run(**study, out=tmp_path)
    assert (tmp_path / "zeros.csv").read_text() == "mine"


@pytest.mark.parametrize("harm", ["deleted", "misnamed in the list"])
def test_a_lost_table_is_made_again_and_not_taken_for_an_empty_one(unbroken, tmp_path, caplog, harm):
    folder = shutil.copytree(unbroken.folder, tmp_path / "copy")
    if harm == "deleted":
        (folder / "steps.csv").unlink()
    else:
        (folder / "tables.sha256").write_text((folder / "tables.sha256").read_text().replace("steps", "stePs"))
    pd.testing.assert_frame_equal(load(folder).steps, unbroken.steps)
    assert len(unbroken.steps) and "made again" in caplog.text


def test_a_later_format_is_refused_by_name(partial):
    manifest = partial / "manifest.json"
    manifest.write_text(manifest.read_text().replace(f'"format_version": {FORMAT_VERSION}', '"format_version": 99'))
    with pytest.raises(InputError, match="format version 99"):
        load(partial)
