"""The report's sentences at their edges, and Greek letters in a paper's table."""

import pandas as pd

from comparison.storage.tables import COLUMNS, table_of
from reports import About, papers, sentences
from reports.tables import RunTables

POINT = {"method": "langevin", "model": "su3", "lattice": "4", "tau": 0.1, "kappa": 0.02, "mu": 1.0}


def findings(**rows):
    tables = {name: table_of(name, rows.get(name, [])) for name in COLUMNS}
    return sentences.findings(RunTables(tables, About("", "", 0.01, "", {})))


def test_a_single_point_is_not_counted_as_one_of_one():
    assert sentences.counts(pd.DataFrame({"verdict": ["disagrees"]})) == "is wrong at 1 point"
    assert sentences.counts(pd.DataFrame({"verdict": ["disagrees"] * 2})) == "is wrong at 2 of 2 points"


def test_failures_at_one_mu_are_not_given_as_a_range():
    # So many methods get one sentence each for all their points.
    methods = [f"method {number}" for number in range(sentences.MOST_SENTENCES + 1)]
    verdicts = [POINT | {"method": name, "tau": tau, "verdict": "disagrees"} for name in methods for tau in (0.1, 0.2)]
    assert findings(verdicts=verdicts)[0].endswith("The failures are on a ring of 4, at μ = 1.")


def test_wrong_starts_that_do_not_fit_are_pointed_to():
    starts = [POINT | {"start": f"start {n}", "verdict": "disagrees"} for n in range(sentences.MOST_SENTENCES + 1)]
    verdicts = [POINT | {"verdict": "inconclusive"}]
    assert findings(verdicts=verdicts, starts=starts)[-1] == "starts.csv has the other wrong starts."
    assert "start 11" in findings(verdicts=verdicts, starts=starts[:-1])[-1]


def test_lambda_is_spelt_as_tex_spells_it():
    rows = table_of("results", [POINT | {"observable": "λ", "value": 1, "error": 0.1, "status": "ok"}])
    assert r"method & $\lambda$" in papers.latex(rows, ["λ"])
