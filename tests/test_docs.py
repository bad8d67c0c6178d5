"""The manual's code runs, its links lead somewhere, and its tables name what the product has."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from comparison import load
from comparison.analysis.diagnostics import RULES
from comparison.judging.advice import REMEDIES
from comparison.methods import REGISTRY
from comparison.planning.files import built_in_names
from comparison.planning.study import SCAN_KEYS, STUDY_KEYS
from comparison.storage.tables import COLUMNS
from reference.observables import OBSERVABLES
from reference.statuses import CAUSES
from reports.transitions import KINDS

ROOT = Path(__file__).parent.parent
DOCS = ROOT / "docs"


def blocks(page, language):
    found = re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text(), re.DOTALL)
    assert found
    return found


@pytest.mark.long
def test_the_python_examples_run_as_a_script_with_no_main_guard(tmp_path):
    (tmp_path / "examples.py").write_text("\n".join(blocks("python.md", "python")))
    done = subprocess.run([sys.executable, "examples.py"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "slice.pdf").exists()


@pytest.mark.long
def test_the_example_study_meets_its_expectations(run, tmp_path):
    (tmp_path / "check.toml").write_text(*blocks("studies.md", "toml"))
    done = run(tmp_path / "check.toml")
    assert done.ok
    assert len(done.verdicts) == 6


@pytest.mark.long
def test_the_walk_through_finds_the_failure_its_cause_and_the_cure(tmp_path):
    printed = []
    for block in blocks("walkthrough.md", "sh"):
        script = block.replace("python", f'"{sys.executable}"')
        done = subprocess.run(["sh", "-ec", script], cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        printed.append(done.stdout)
    assert "Verdicts: 5 agrees, 1 disagrees." in printed[0]
    assert all(f"2.0,{name}," in printed[1] for name in ("drift_tail", "sectors", "combined"))
    verdicts = load(tmp_path / "runs/ring").verdicts.query("mu == 2").set_index("method")
    assert (verdicts.cause["langevin"], verdicts.verdict["langevin_reweighted"]) == ("bias", "agrees")
    page = (tmp_path / "runs/ring/report.html").read_text()
    assert re.search(r"cannot give them their phases</td><td[^>]*>langevin_reweighted<", page)


def test_the_example_results_file_is_judged(run, tmp_path):
    (tmp_path / "mine.csv").write_text(*blocks("judging.md", "csv"))
    assert list(run(judge=tmp_path / "mine.csv").verdicts.verdict) == ["agrees"]


@pytest.mark.long
def test_the_example_in_c_is_built_and_judged_as_the_page_says(tmp_path):
    (tmp_path / "docs").symlink_to(DOCS)
    script = blocks("program.md", "sh")[0].replace("python", f'"{sys.executable}"').strip() + " --no-report"
    done = subprocess.run(["sh", "-ec", script], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "euler.dat").read_text().startswith(*blocks("program.md", "text"))
    assert "every observable and diagnostic, from 120000 measurements in 4 chains, at step 0.002, 0.008" in done.stderr
    judged = load(tmp_path / "runs/judge-euler")
    assert list(judged.verdicts.verdict) == ["agrees"]
    assert set(judged.results.query("method == 'euler'").observable) == set(OBSERVABLES)
    assert set(judged.diagnostics.diagnostic) == set(RULES) - {"starts"}


@pytest.mark.parametrize("page", [ROOT / "README.md", *DOCS.glob("*.md")], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            assert f"# {anchor.replace('-', ' ')}\n" in path.read_text().lower().replace(",", "").replace("-", " ")


@pytest.mark.parametrize(
    "page, names",
    [
        ("studies.md", [*(set(SCAN_KEYS + STUDY_KEYS) - {"scan"}), *built_in_names()]),
        ("methods.md", REGISTRY),
        ("transitions.md", KINDS),
        ("reports.md", [*RULES, *CAUSES, *(set(REMEDIES) - {"given"})]),
        ("formats.md", {column for columns in COLUMNS.values() for column in columns}),
    ],
)
def test_every_name_is_documented(page, names):
    text = (DOCS / page).read_text()
    assert [name for name in names if f"`{name}`" not in text] == []
