"""What becomes of a folder's tables and report when a study is run in it again."""

import sys

import pytest

from comparison import analyse, load

QUICK = {"lattice": 4, "tau": 0.02, "kappa": 0.02, "mu": [0, 1, 2], "methods": ["exact", "series"]}


def with_report(run):
    done = run(**QUICK)
    (done.folder / "figures").mkdir()
    for name in ("report.html", "report.pdf", "figures/headline.png", "figures/mine.png"):
        (done.folder / name).write_text(name)
    return done


@pytest.mark.parametrize("change", [{"mu": 1}, {"methods": "exact"}, {"tau": 0.03}])
def test_another_study_moves_the_earlier_results_aside_and_says_so(run, caplog, change):
    first = with_report(run)
    second = run(**QUICK | change, out=first.folder)
    aside = first.folder / "earlier" / "1"
    assert str(aside) in caplog.text
    assert (aside / "report.pdf").exists() and (aside / "figures/headline.png").exists()
    assert (first.folder / "figures/mine.png").exists() and not (first.folder / "report.pdf").exists()
    for opened in (load(aside), analyse(aside, report=False)):
        assert opened.verdicts.equals(first.verdicts)
    run(**QUICK, out=first.folder)
    assert load(first.folder / "earlier" / "2").results.equals(second.results)


def test_the_same_study_again_keeps_its_report(run):
    first = with_report(run)
    run(**QUICK, out=first.folder)
    analyse(first.folder, report=False)
    assert (first.folder / "report.pdf").exists() and not (first.folder / "earlier").exists()


def test_a_stopped_study_leaves_no_tables_of_the_one_before(run, monkeypatch):
    first = with_report(run)
    monkeypatch.setattr("comparison.api.Campaign.run", lambda *_: sys.exit())
    with pytest.raises(SystemExit):
        run(**QUICK | {"tau": 0.03}, out=first.folder)
    assert not list(first.folder.glob("*.csv")) and not list(first.folder.glob("report.*"))
    assert "0.03" in (first.folder / "resolved.toml").read_text()
    assert "0.03" not in (first.folder / "earlier/1/resolved.toml").read_text()


def test_what_a_kill_left_half_written_is_removed_by_the_next_run(run):
    folder = with_report(run).folder
    ours = [folder / place / f".{'0a' * 16}.partial" for place in ("", "figures", "samples")]
    for path in (*ours, theirs := folder / ".notes.partial"):
        path.touch()
    run(**QUICK, out=folder)
    assert theirs.exists() and not any(path.exists() for path in ours)
