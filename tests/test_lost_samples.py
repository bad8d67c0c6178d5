"""No command replaces results that it cannot make again."""

import os
import shutil
import sys

import numpy as np
import pytest

from comparison import CustomSampler, Estimate, InputError, Method, Outcome, analyse, load
from comparison.planning.study import Study
from comparison.run import main
from comparison.running import segment
from comparison.severity.routes import further_jobs
from comparison.storage import manifest

POINT = {"lattice": 1, "tau": 0, "kappa": 0.2, "mu": 0}


def noisy(point, state, step, random):
    return state + 1, {"polyakov": 0.21963 + 0.05 * random.normal()}


class Formula(Method):
    name = "formula"

    def sampled_at(self, point):
        return None

    def analyse(self, point, history):
        return Outcome({"polyakov": Estimate(0.22, 0.01 / (1 - point.mu))})


STUDY = POINT | {"methods": ["exact", CustomSampler("mine", lambda *_: 0, noisy), Formula()], "samples": 160}


@pytest.fixture(scope="module", autouse=True)
def short_segments():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(segment, "MOST_ROUNDS", 10)
        yield


@pytest.fixture(scope="module")
def finished(run, short_segments):
    done = run(**STUDY)
    (done.folder / "report.html").write_text("the report")
    return done


@pytest.fixture
def folder(finished, tmp_path):
    return shutil.copytree(finished.folder, tmp_path / "copy")


def contents(folder):
    return {path: (path.stat().st_mtime_ns, path.read_bytes()) for path in folder.rglob("*") if path.is_file()}


def last(folder, pattern):
    return max(folder.glob(f"samples/{pattern}"))


def assert_refused(folder):
    before = contents(folder)
    with pytest.raises(InputError, match="cannot be made again"):
        analyse(folder, report=False)
    assert contents(folder) == before


HARMS = {
    "no samples": lambda folder: shutil.rmtree(folder / "samples"),
    "no truth": lambda folder: shutil.rmtree(last(folder, "exact*")),
    "a gap": lambda folder: last(folder, "mine*/series-000000010-*").unlink(),
    "cut short": lambda folder: os.truncate(last(folder, "mine*/series-*"), 900),
    "copied early": lambda folder: [path.unlink() for path in folder.glob("samples/mine*/*000000040.h5")],
    "no outcome": lambda folder: last(folder, "outcome-*").unlink(),
}


@pytest.mark.parametrize("harm", HARMS)
def test_analysing_without_the_samples_is_refused_and_the_tables_still_load(finished, folder, harm):
    HARMS[harm](folder)
    assert_refused(folder)
    assert load(folder).results.equals(finished.results)


def test_the_command_says_so_and_exits_with_2(folder, capsys):
    HARMS["no samples"](folder)
    assert main(["--analyse", str(folder)]) == 2
    assert "samples are missing" in capsys.readouterr().err and (folder / "report.html").exists()


@pytest.mark.parametrize("harm", ["no samples", "cut short", "no outcome"])
def test_tables_that_were_edited_are_kept_too(folder, harm):
    HARMS[harm](folder)
    (folder / "verdicts.csv").write_text("my notes")
    assert_refused(folder)
    with pytest.raises(InputError, match="cannot be made again"):
        load(folder)


def test_states_and_tables_are_not_needed(finished, folder):
    for path in [*folder.glob("samples/*/state-*"), folder / "results.csv"]:
        path.unlink()
    assert analyse(folder, report=False).results.equals(finished.results)


def test_a_judged_history_that_is_lost(run):
    history = {"polyakov": np.random.default_rng(0).normal(0.21963, 0.05, 400)}
    done = run(judge=history, **POINT)
    last(done.folder, "history-*").unlink()
    assert_refused(done.folder)
    run(judge=history, **POINT, out=done.folder)
    assert analyse(done.folder, report=False).results.equals(done.results)


def test_samples_of_the_severity_that_are_lost(run):
    done = run(**POINT | {"mu": 1}, methods="exact", severity=True)
    shutil.rmtree(last(done.folder, "exact-pressure*"))
    assert_refused(done.folder)


def test_a_node_of_the_severity_keeps_the_limits_that_show_whether_its_samples_are_whole(tmp_path):
    scans = [{"mu": 0, "budget": 1}, {"mu": 1, "budget": 100}, {"mu": 2, "samples": 2000}]
    study = Study.of({"lattice": "3^3", "tau": 0.05, "kappa": 0.1, "scan": scans, "severity": True})
    nodes = further_jobs(study, {})
    manifest.write(tmp_path, study, nodes, finished=True)
    restored = [job for job in manifest.read(tmp_path).jobs if job.node]
    assert [(job.seconds, job.samples) for job in restored] == [(job.seconds, job.samples) for job in nodes]


@pytest.mark.parametrize("version", [1, 2, 3])
def test_runs_of_earlier_releases_are_kept_too(data, tmp_path, version):
    assert_refused(shutil.copytree(data / f"run-format-{version}", tmp_path / "old", ignore=lambda *_: ["samples"]))


def test_earlier_results_that_were_moved_away_from_their_samples(run, finished, folder, tmp_path):
    run(**STUDY | {"methods": "exact"}, out=folder)
    moved = (folder / "earlier" / "1").rename(tmp_path / "moved")
    assert_refused(moved)
    with pytest.raises(InputError, match="link to a folder that is missing"):
        run(**STUDY, out=moved)
    assert load(moved).results.equals(finished.results)


def test_running_again_sets_the_results_aside_before_it_samples(run, finished, folder, caplog):
    HARMS["a gap"](folder)
    again = run(**STUDY, out=folder)
    assert "are now in" in caplog.text and (folder / "earlier/1/report.html").exists()
    assert load(folder / "earlier/1").results.equals(finished.results)
    assert again.results.value.equals(finished.results.value)
    # The new samples are not those that gave the earlier results.
    assert_refused(folder / "earlier/1")
    run(**STUDY, out=folder)
    assert not (folder / "earlier/2").exists()


def test_the_failures_of_a_run_outlast_its_analysis(run):
    def breaks(point, state, step, random):
        if state == 25:
            raise RuntimeError("out of luck")
        return state + 1, {"polyakov": 5 + random.normal()}

    done = run(**STUDY | {"mu": [0, 1], "methods": ["exact", CustomSampler("mine", lambda *_: 0, breaks), Formula()]})
    assert sorted(done.failures.method) == ["formula", "mine", "mine"]
    again = analyse(done.folder, report=False)
    assert again.failures.equals(done.failures) and again.verdicts.equals(done.verdicts) and not again.ok


def test_a_stopped_run_is_analysed_as_far_as_it_got(run, tmp_path, monkeypatch):
    def after_one_more_segment():
        with monkeypatch.context() as patch, pytest.raises(SystemExit):
            patch.setattr("comparison.running.task.Task.save_if_due", lambda task: sys.exit())
            run(**STUDY, out=tmp_path)
        return analyse(tmp_path, report=False).results.query("method == 'mine'").samples.item()

    assert [after_one_more_segment(), after_one_more_segment()] == [40, 80]
    saved = load(tmp_path)
    HARMS["no samples"](tmp_path)
    assert_refused(tmp_path)
    assert load(tmp_path).results.equals(saved.results)
