"""The manual's code runs, its links lead somewhere, and its tables name what the product has."""

import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from markdown import markdown

from benchmarks import tables as manual
from comparison import load
from comparison.analysis.diagnostics import RULES
from comparison.methods import REGISTRY
from comparison.planning.files import built_in_names, read_study
from comparison.planning.study import Study
from comparison.storage.tables import COLUMNS
from reference.models import MODELS
from reference.models.observables import OBSERVABLES
from reports.transitions import KINDS

ROOT = Path(__file__).parent.parent
DOCS = ROOT / "docs"


def blocks(page, language):
    found = re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text(), re.DOTALL)
    assert found
    return found


def run_script(folder, *parts):
    (folder / "examples.py").write_text("\n".join(parts))
    done = subprocess.run([sys.executable, "examples.py"], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    (folder / "examples.py").unlink()


def analysed_again(folder):
    before = load(folder).verdicts
    subprocess.run([sys.executable, "-m", "comparison.run", "--analyse", folder, "--no-report"], check=True, cwd=folder)
    assert (done := load(folder)).verdicts.equals(before)
    return done


@pytest.mark.long
def test_the_python_examples_run_as_a_script_with_no_main_guard(tmp_path):
    run_script(tmp_path, *blocks("python.md", "python"))
    assert (tmp_path / "slice.pdf").exists()


@pytest.mark.long
def test_the_example_of_a_model_runs_and_loads_again(tmp_path):
    example, *others = blocks("models.md", "python")
    assert len(example.splitlines()) <= 10
    run_script(tmp_path, example, *others)
    done = analysed_again(tmp_path / "runs/two_masses")
    assert list(done.verdicts.query("method == 'flux'").verdict) == ["agrees"] * 2
    in_file = Study.of(tomllib.loads(*blocks("models.md", "toml"))).models["two_masses"]
    assert Study.of(read_study(done.folder / "resolved.toml")).models["two_masses"] == in_file


@pytest.mark.long
def test_the_examples_of_methods_run_and_load_again(tmp_path):
    example, *others = blocks("own-methods.md", "python")
    assert len(example.splitlines()) <= 25
    run_script(tmp_path, example, *others)
    for name in ("formula", "my_reweighting"):
        assert list((done := analysed_again(tmp_path / "runs" / name)).verdicts.verdict) == ["agrees"]
    assert 0.5 < done.results.average_phase.max() < 1


def test_the_generated_tables_are_up_to_date():
    tables = {name: manual.markdown(table()) for name, table in manual.TABLES.items()}
    assert [page.name for page in manual.PAGES if manual.updated(page, tables) != page.read_text()] == []
    marked = {found[1:] for page in manual.PAGES for found in manual.MARKED.findall(page.read_text())}
    assert {name for name, module in marked if module == "manual"} == set(tables)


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


@pytest.mark.long
def test_the_example_of_the_suite_runs(tmp_path):
    run_script(tmp_path, *blocks("suite.md", "python"))
    own = load(next((tmp_path / "runs").iterdir())).leaderboard.query("source == 'this run'")
    assert (own.wrong.item(), own.solved.item() > 0) == (0, True)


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
    assert "a history of step, chain, sweep, site, phi1, Im phi1, phi2, Im phi2" in done.stderr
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
            assert f"# {anchor.replace('-', ' ')}\n" in path.read_text().lower().replace(",", "").replace(
                "(", ""
            ).replace(")", "").replace("`", "").replace("-", " ")


def test_no_star_of_a_conjugate_is_taken_for_emphasis():
    pages = {page.name: markdown(page.read_text(), extensions=["extra"]) for page in manual.PAGES}
    assert [name for name, html in pages.items() if re.search(r"[\w*]<em>", html)] == []


@pytest.mark.parametrize(
    "page, names",
    [
        ("studies.md", built_in_names()),
        ("models.md", [*MODELS, *OBSERVABLES]),
        ("methods.md", REGISTRY),
        ("transitions.md", KINDS),
        ("reports.md", RULES),
        ("formats.md", {column for columns in COLUMNS.values() for column in columns}),
    ],
)
def test_every_name_is_documented(page, names):
    text = (DOCS / page).read_text()
    assert [name for name in names if f"`{name}`" not in text] == []
