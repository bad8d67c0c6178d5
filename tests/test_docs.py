"""The manual's code runs, its links lead somewhere, and its generated tables are up to date."""

import re
import subprocess
import sys
import tomllib

import pytest
from markdown import markdown

from benchmarks import tables
from benchmarks.manual.__main__ import BY_NAME, QUICK
from comparison import load
from comparison.analysis.diagnostics import RULES
from comparison.planning.files import read_study
from comparison.planning.study import Study
from reference.models.observables import OF_SPIN_MODELS

DOCS = tables.ROOT / "docs"
# Drawing a report takes as long as most examples.
NO_REPORT = """
import comparison, functools
comparison.compare = functools.partial(comparison.compare, report=False)
comparison.benchmark = functools.partial(comparison.benchmark, report=False)
"""


def blocks(page, language):
    texts = re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text(), re.DOTALL)
    assert texts
    return texts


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
def test_the_example_of_a_model_runs_and_loads_again(tmp_path, one_core):
    example, *others = blocks("models.md", "python")
    assert len(example.splitlines()) <= 10
    run_script(tmp_path, NO_REPORT, example, *others)
    done = analysed_again(tmp_path / "runs/two_masses")
    assert list(done.verdicts.query("method == 'flux'").verdict) == ["agrees"] * 2
    in_file = Study.of(tomllib.loads(*blocks("models.md", "toml"))).models["two_masses"]
    assert Study.of(read_study(done.folder / "resolved.toml")).models["two_masses"] == in_file


@pytest.mark.long
def test_the_examples_of_methods_run_and_load_again(tmp_path, one_core):
    example, *others = blocks("own-methods.md", "python")
    assert len(example.splitlines()) <= 25
    run_script(tmp_path, NO_REPORT, example, *others)
    for name in ("formula", "my_reweighting"):
        assert list((done := analysed_again(tmp_path / "runs" / name)).verdicts.verdict) == ["agrees"]
    assert 0.5 < done.results.average_phase.max() < 1


@pytest.mark.long
def test_the_trained_contour_agrees_where_the_flat_one_has_no_signal(tmp_path, one_core):
    (example,) = (block for block in blocks("jax-methods.md", "python") if "class TrainedContour" in block)
    assert len(example.splitlines()) <= 40
    assert int(re.search(r"budget=(\d+)", example)[1]) <= 60
    # Each method stops once it has the errors asked for below, and need not use up its budget.
    run_script(tmp_path, NO_REPORT, example.replace("budget=", "precision=0.005, budget="))
    done = load(tmp_path / "runs/contour")
    assert list(done.verdicts.verdict) == ["agrees"]
    rows = done.results.query("method == 'trained_contour'").set_index("observable")
    loops = rows.loc[["polyakov", "polyakov_conj"]]
    assert loops[["lattice", "tau", "kappa", "mu"]].values.tolist() == [["8x8x8", 0.1, 0.05, 2]] * 2
    assert (loops.error <= 0.005).all()
    assert (loops.cpu_seconds <= 60).all()


@pytest.fixture(scope="module")
def marked_tables():
    """The name, the command and the text of each table that a command writes."""
    marked = re.compile(r"<!-- (\S+), from (.*) -->\n((?:\|.*\n)*)")
    return [table for page in tables.PAGES for table in marked.findall(page.read_text())]


@pytest.mark.parametrize("part", QUICK, ids=lambda part: part.__name__)
def test_the_tables_that_need_no_sampling_are_up_to_date(part, marked_tables):
    assert {text for name, _, text in marked_tables if name == part.__name__} == {tables.markdown(part())}


def test_every_other_table_names_a_command_that_exists(marked_tables):
    commands = {part.__name__: "benchmarks.manual" for part in QUICK}
    by_name = {f"benchmarks.manual {part.__name__}" for part in BY_NAME}
    assert [name for name, command, _ in marked_tables if command not in {commands.get(name), *by_name}] == []


def test_a_table_is_written_in_its_place_alone(tmp_path, monkeypatch):
    page = tmp_path / "page.md"
    around = "<!-- mine, from here -->\n{}\nText.\n\n<!-- other, from here -->\n| kept |\n"
    page.write_text(around.format("| old |\n|---|\n| 1 |\n"))
    monkeypatch.setattr(tables, "PAGES", [page])
    tables.write("mine", [{"Count": 3, "Bias": -0.5}, {"Bias": r"\|x\|"}])
    assert page.read_text() == around.format("| Count | Bias |\n|---|---|\n| 3 | −0.5 |\n|  | \\|x\\| |\n")


@pytest.mark.long
def test_the_walk_through_finds_the_cure_and_the_example_study_meets_its_expectations(run, tmp_path, one_core):
    printed, (first, *others) = [], blocks("walkthrough.md", "sh")
    for block in (first.strip() + " --no-report", *others):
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
    # The example study has the same points, so it finds its samples in that folder.
    (tmp_path / "check.toml").write_text(*blocks("studies.md", "toml"))
    done = run(tmp_path / "check.toml", out=tmp_path / "runs/ring")
    assert done.ok and len(done.verdicts) == 6


@pytest.mark.long
def test_the_example_of_the_suite_runs(tmp_path, one_core):
    run_script(tmp_path, NO_REPORT, *blocks("suite.md", "python"))
    score = load(next((tmp_path / "runs").iterdir())).leaderboard.query("source == 'this run'")
    assert (score.wrong.item(), score.solved.item() > 0) == (0, True)


def test_the_example_results_file_is_judged(run, tmp_path):
    (tmp_path / "mine.csv").write_text(*blocks("judging.md", "csv"))
    assert list(run(judge=tmp_path / "mine.csv").verdicts.verdict) == ["agrees"]


@pytest.mark.long
def test_the_example_in_c_is_built_and_judged_as_the_page_says_and_solves_a_problem_of_the_suite(run, tmp_path):
    (tmp_path / "docs").symlink_to(DOCS)
    script = blocks("program.md", "sh")[0].replace("python", f'"{sys.executable}"').strip() + " --no-report"
    done = subprocess.run(["sh", "-ec", script], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "euler.dat").read_text().startswith(*blocks("program.md", "text"))
    assert "a history of step, chain, sweep, site, phi1, Im phi1, phi2, Im phi2" in done.stderr
    judged = load(tmp_path / "runs/judge-euler")
    assert list(judged.verdicts.verdict) == ["agrees"]
    assert set(judged.results.query("method == 'euler'").observable) == set(OF_SPIN_MODELS)
    assert set(judged.diagnostics.diagnostic) == set(RULES) - {"starts"}
    scores = run("suite", judge=tmp_path / "euler.dat", tier=1).leaderboard
    (score,) = scores.query("source == 'this run' and method == 'euler'").itertuples()
    assert (score.solved, score.wrong, score.cost > 0) == (1, 0, True)


def words_of(heading):
    """As its anchor has them."""
    return re.sub(r"[,()`]", "", heading.lower()).replace("-", " ")


@pytest.mark.parametrize("page", sorted(tables.PAGES), ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            assert anchor.replace("-", " ") in map(words_of, re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE))


def test_no_star_of_a_conjugate_is_taken_for_emphasis():
    pages = {page.name: markdown(page.read_text(), extensions=["extra"]) for page in tables.PAGES}
    assert [name for name, html in pages.items() if re.search(r"[\w*]<em>", html)] == []


@pytest.mark.long
def test_the_examples_in_jax_on_angles_and_on_links_agree(tmp_path, one_core):
    run_script(tmp_path, *blocks("jax-methods.md", "python")[:2])
    for name in ("walk", "links"):
        assert list(load(tmp_path / "runs" / name).verdicts.verdict) == ["agrees"]
