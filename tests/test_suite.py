"""The benchmark suite: its shipped truth, the score, and the CPU time that a program gives for itself."""

import io
import math

import numpy as np
import pandas as pd
import pytest

from comparison import Estimate, InputError, Method, Outcome, analyse, benchmark, load
from comparison.judging.leaderboard import ranking
from comparison.methods import REGISTRY
from comparison.planning import suite
from comparison.run import main
from comparison.storage.tables import table_of
from reference import Point, exact
from reference.cost import reference_seconds
from reference.couplings import POINT_KEYS
from reference.models import MODELS, named
from reference.observables import Key

VALUES = [*POINT_KEYS, "observable", "value", "error"]


@pytest.fixture(scope="module")
def truth():
    return table_of("suite", suite.rows_in(suite.PROBLEMS))


def row_of(done, method="user"):
    return done.leaderboard.query("source == 'this run'").set_index("method").loc[method]


def test_the_problems_cover_every_model_and_tier_and_the_truth_is_sharper_than_the_targets(truth):
    # This version of the suite has exponential links only.
    covered = {name for name in MODELS if named(name).links == "exponential"}
    assert (set(truth.model), set(truth.tier)) == (covered, set(suite.TIERS))
    assert (truth.log_phase.max(), truth.log_phase.min() < -100) == (0, True)
    assert (3 * truth.error <= truth.target).all()
    assert set(truth.made_by) == {"exact", "flux"}


def test_the_truth_matches_its_second_routes(truth):
    checked = truth.dropna(subset="check")
    assert len(checked) > len(truth) / 2
    assert ((checked.value - checked.check).abs() < 4 * np.hypot(checked.error, checked.check_error)).all()


def test_the_shipped_values_on_one_site_are_what_the_code_gives_now(truth):
    for row in truth.query("lattice == '1'").to_dict("records"):
        solved = exact.solve(Point(**{name: row[name] for name in POINT_KEYS}))
        assert solved.values[Key(row["observable"])] == pytest.approx(row["value"], abs=1e-7)


def test_every_built_in_method_has_a_shipped_score_at_every_problem(truth):
    scores = table_of("problem_scores", suite.rows_in(suite.SCORES))
    assert set(zip(scores.method, scores.problem, strict=True)) == {(a, b) for a in REGISTRY for b in truth.problem}
    assert "wrong" not in set(scores.query("method in ['exact', 'flux', 'reweighting']").result)


@pytest.mark.parametrize(("shift", "result"), [(0, "solved"), (5, "wrong"), (-5, "wrong")])
def test_the_truth_solves_every_problem_and_is_wrong_at_each_once_shifted(run, truth, shift, result):
    done = run("suite", judge=truth.assign(value=truth.value + shift * truth.target)[VALUES])
    assert row_of(done)[result] == truth.problem.nunique()
    assert not (done.folder / "samples").exists() or not any((done.folder / "samples").iterdir())


def test_the_shipped_file_can_be_handed_in_as_it_is(run, truth):
    assert row_of(run("suite", judge=suite.PROBLEMS)).solved == truth.problem.nunique()


@pytest.mark.parametrize(
    "spoil",
    [
        lambda rows: rows.assign(error=1.5 * rows.target),
        lambda rows: rows.assign(value=rows.value + 2.5 * rows.target, error=rows.target),
        lambda rows: rows[:-1],
    ],
)
def test_a_rough_a_distant_or_a_missing_value_leaves_its_problem_undecided(run, truth, spoil):
    done = run("suite", judge=spoil(truth.query("problem == 'site'"))[VALUES], tier=1)
    assert tuple(row_of(done)[["solved", "wrong", "undecided"]]) == (0, 0, 1)


def test_the_template_has_no_truth_and_is_scored_once_filled_in(run, truth, capsys, saved):
    assert main(["suite", "--tier", "1", "2", "--template"]) == 0
    rows = pd.read_csv(io.StringIO(capsys.readouterr().out))
    assert rows[list(suite.ANSWERS)].isna().all(axis=None)
    known = truth.query("tier <= 2").reset_index()
    assert list(rows.target) == list(known.target)
    # The last problem is left empty.
    rows = rows.assign(value=known.value, error=known.error, cpu_seconds=2)
    rows.loc[rows.problem == rows.problem.iloc[-1], list(suite.ANSWERS)] = math.nan
    row = row_of(run("suite", judge=saved(rows.to_csv(index=False), "mine.csv"), tier=[1, 2]))
    assert (row.solved, row.not_applicable, row.cost > 0) == (rows.problem.nunique() - 1, 1, True)


def test_a_problem_that_is_solved_exactly_does_not_decide_the_cost():
    rows = pd.DataFrame({"cost": [1e-13, 4, 5], "method": "mine", "result": "solved", "log_phase": 0, "source": ""})
    assert ranking(rows)[0]["cost"] == 4


def test_the_cost_is_that_of_the_observable_furthest_from_its_target(run, truth):
    rows = truth.query("problem == 'site'")
    rows = rows.assign(value=rows.value + [0, 0.4, 0, 0] * rows.target, error=0.3 * rows.target)
    done = run("suite", judge=rows[VALUES].assign(cpu_seconds=8), tier=1)
    assert row_of(done).cost == pytest.approx(8 * (0.4**2 + 0.3**2) / reference_seconds())
    assert row_of(done).reach == pytest.approx(rows.log_phase.iloc[0])
    assert row_of(done).not_applicable == truth.query("tier == 1").problem.nunique() - 1


def test_the_order_is_fewest_wrong_then_most_solved_then_least_cost():
    methods = {
        "reckless": (["solved", "solved", "wrong"], 1),
        "untimed": (["solved", "solved", "undecided"], math.nan),
        "timid": (["solved", "undecided", "undecided"], 1),
        "slow": (["solved", "solved", "undecided"], 50),
        "fast": (["solved", "solved", "not_applicable"], 5),
    }
    rows = [
        {"method": name, "result": result, "cost": cost, "log_phase": -number, "source": "this run"}
        for name, (results, cost) in methods.items()
        for number, result in enumerate(results)
    ]
    ranked = pd.DataFrame(ranking(pd.DataFrame(rows)))
    assert list(ranked.method) == ["fast", "slow", "untimed", "timid", "reckless"]
    assert list(ranked.reach) == [-1, -1, -1, 0, -1]


class Quadrature(Method):
    """Right on one site, but for a bias at μ = 2."""

    name = "mine"

    def refusal(self, point):
        return None if point.lattice.volume == 1 else "one site only"

    def sampled_at(self, point):
        return None

    def analyse(self, point, history):
        values = exact.solve(point).values
        return Outcome({key: Estimate(value + 0.1 * (point.mu == 2), 1e-4) for key, value in values.items()})


def test_a_python_method_is_ranked_among_ours_and_its_run_opens_again(tmp_path, truth):
    done = benchmark(Quadrature(), tier=1, out=tmp_path, progress=False, workers=1)
    sites = truth.query("lattice == '1'").problem.nunique()
    assert tuple(row_of(done, "mine")[["solved", "wrong", "undecided"]]) == (sites - 1, 1, 0)
    assert set(done.leaderboard.query("source == 'shipped'").method) == set(REGISTRY)
    assert set(done.problem_scores.tier) == {1}
    assert done.leaderboard.columns[-1] == "device" and set(done.leaderboard.device) == {"cpu"}
    assert "The leaderboard" in (tmp_path / "report.html").read_text()
    for again in (load(tmp_path), analyse(tmp_path, report=False)):
        pd.testing.assert_frame_equal(again.leaderboard, done.leaderboard)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("suite --tier 5", "tier"),
        ("suite --mu 2", "problems are fixed"),
        ("default --tier 1", "problems of the suite"),
        ("default --template", "goes with suite"),
        ("suite --template --methods flux", "goes with suite"),
    ],
)
def test_a_request_that_makes_no_sense_is_refused(arguments, message, capsys):
    assert main(arguments.split()) == 2
    assert message in capsys.readouterr().err


def test_a_file_with_no_problem_of_the_suite_is_refused(run, truth):
    with pytest.raises(InputError, match="at no problem"):
        run("suite", judge=truth[VALUES][:3].assign(mu=0.123))


HEAD = "# lattice = 1, tau = 0, kappa = 0.1\n"


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("mu polyakov cpu_seconds\n1 0.1(1) 3\n2 0.1(1) 5\n", [3, 5]),
        ("mu step polyakov cpu_seconds\n1 0.01 0.1(1) 3\n1 0.02 0.1(1) 5\n", [8]),
        ("mu observable value cpu_seconds\n1 polyakov 0.1(1) 3\n1 energy 0.1(1) 3\n", [3]),
        ("# cpu_seconds = 6\nmu polyakov\n1 0.1(1)\n2 0.1(1)\n", [3, 3]),
        ("mu polyakov\n1 0.1(1)\n# cpu_seconds = 6\n2 0.1(1)\n# cpu_seconds = 2\n", [6, 2]),
        ("mu polyakov\n# cpu_seconds = 6\n1 0.1(1)\n# cpu_seconds = 2\n2 0.1(1)\n", [6, 2]),
    ],
)
def test_a_program_gives_its_time_in_a_column_or_a_comment(run, saved, text, seconds):
    verdicts = run(judge=saved(HEAD + text)).verdicts
    assert list(verdicts.sort_values("mu").cpu_seconds) == seconds


def test_a_time_that_is_not_positive_gives_no_cost(run, saved):
    verdicts = run(judge=saved(HEAD + "mu polyakov cpu_seconds\n1 0.1(1) 3\n2 0.1(1) -2\n3 0.1(1) 0\n")).verdicts
    assert list(verdicts.cpu_seconds > 0) == [True, False, False]
