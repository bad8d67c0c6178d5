"""What a paper takes from a run: a panel, a table and the sources."""

import re
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

from comparison import InputError
from comparison.methods import REGISTRY
from reference import Model, Quark
from reports import definitions, papers, sources

ROOT = Path(__file__).parent.parent


@pytest.fixture(scope="module")
def done(run):
    return run(lattice=4, tau=[0.05, 0.1], kappa=0.02, mu=[0, 1, 2], methods=["exact", "series"])


def test_a_panel_has_the_tables_values_and_errors(done):
    axes = done.plot("density", ax=Figure().subplots(), tau=0.1)
    assert (axes.get_xlabel(), axes.get_legend_handles_labels()[1]) == ("μ", ["exact", "series"])
    rows, bars = done.results.query("method == 'series' and observable == 'density' and tau == 0.1"), axes.containers[1]
    assert bars.lines[0].get_xydata() == pytest.approx(rows[["mu", "value"]].to_numpy())
    assert [np.ptp(bar[:, 1]) / 2 for bar in bars.lines[2][0].get_segments()] == pytest.approx(list(rows.error))


def test_a_correlator_is_drawn_against_mu_or_the_distance(done):
    axes = done.plot("corr_pq", x="mu", ax=Figure().subplots(), tau=0.1, distance=[1, 2])
    assert axes.get_legend_handles_labels()[1] == ["exact, r = 1", "exact, r = 2"]
    axes = done.plot("corr_pq", ax=Figure().subplots(), tau=0.1, mu=2)
    assert list(axes.containers[0].lines[0].get_xdata()) == [0, 1, 2]


@pytest.mark.parametrize(
    "arguments, message",
    [
        ({"observable": "densty"}, "did you mean density"),
        ({"observable": "density", "x": "beta"}, "axis"),
        ({"observable": "density", "x": "distance"}, "has no distance"),
        ({"observable": "density", "tau": 0.3}, "they have 0.05, 0.1"),
        ({"observable": "density", "beta": 0.3}, "no beta"),
    ],
)
def test_what_cannot_be_drawn_is_refused(done, arguments, message):
    with pytest.raises(InputError, match=message):
        done.plot(**arguments)


def test_a_table_has_a_row_for_each_point_and_method(done):
    lines = done.to_latex(["polyakov", "energy"], tau=0.1).splitlines()
    assert lines[0] == "% lattice = 4, tau = 0.1, kappa = 0.02, model = su3"
    rows = [line for line in lines if line.endswith(r"\\")]
    assert len(rows) == 7 and {row.count("&") for row in rows} == {3}
    assert rows[0] == r"$\mu$ & method & $\langle P \rangle$ & energy \\"
    assert rows[-2].startswith("$2$ & exact & $0.02438272$")
    assert re.fullmatch(r"\$2\$ & series & \$0\.02\d+\(\d\d\)\$ & .*", rows[-1])


def test_a_table_escapes_names_and_marks_what_is_not_ok(done):
    rows = done.results.query("observable == 'energy'").head(1).assign(method="a_b & 5%", status="short", error=0.01)
    assert r"a\_b \& 5\% & $-0.016(10){}^\dagger$" in papers.latex(rows.assign(value=-0.0161), ["energy"])


def test_every_built_in_method_has_its_sources_and_a_run_only_its_own():
    assert set(sources.SOURCES) == set(REGISTRY)
    assert sources.bibtex(REGISTRY, has_linear_links=True).count("\n@") == sources.BIBLIOGRAPHY.read_text().count("@")
    some = sources.bibtex(["langevin", "langevin_cooled"])
    assert some.count("@article{parisi1983") == 1 and "1211.3709" in some and "worm" not in some.lower()


def test_the_report_states_a_users_model():
    model = Model("mine", quarks=[Quark(2), Quark(kappa_factor=0.5, charge=-1)], link_charge=1)
    text = list(definitions.opening([model]))[1]["text"]
    assert all(part in text for part in ("det(1 + h̄U⁻¹)]²", "at κ → 0.5κ and μ → -1μ", "exp(±μ)"))


def test_the_version_is_the_same_everywhere():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    printed = subprocess.run([sys.executable, "-m", "comparison.run", "--version"], capture_output=True, text=True)
    assert printed.stdout == f"polyakov-testbed {version}\n"
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text()
