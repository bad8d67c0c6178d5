"""Reports, panels and tables for the gauge theories and for complex couplings."""

import pytest
from matplotlib.figure import Figure

from comparison.storage.tables import COLUMNS, COUNTS, HIDDEN_COUNTS, table_of
from reference import Model, Point
from reference.observables import keys_at
from reports import About
from reports.content import blocks
from reports.criteria import warnings
from reports.document import for_print
from reports.sources import bibtex
from reports.tables import RunTables

# The moduli of each circle are equal only to about three digits.
CIRCLES = [[1, 0.98 + 0.2j, 0.921 + 0.389j, 0.825 + 0.565j], [0.5, 0.49 + 0.099j, 0.461 + 0.195j, 0.5j]]
ABOUT = About("", "", 0.01, "", {}, {"mine": Model("mine", "su2", links="plaquette")}, ("langevin",))


def gauge(tau, mu=0, lattice="4x4", model="su3_gauge"):
    return Point(lattice, tau, 0.1, mu, ABOUT.models.get(model, model))


def tables_at(points, methods=("langevin",), alarms=()):
    """Every method is wrong at every point, most of all in any Im plaquette, and these diagnostics fail."""
    results, verdicts, diagnostics = [], [], []
    for where, point in ((point.columns() | {"method": method}, point) for point in points for method in methods):
        verdicts.append(where | {"verdict": "disagrees", "cause": "bias", "bound": 0.2})
        diagnostics += [where | {"diagnostic": name, "value": 1, "result": "fail"} for name in alarms]
        for key in keys_at(point):
            miss = 0.2 if key.observable == "plaquette_imag" else 0.1
            values = {"value": 0.4 + miss, "error": 0.01, "truth": 0.4, "truth_error": 0, "pull": 100 * miss}
            results.append(where | key._asdict() | values | {"status": "ok"})
    rows = {"results": results, "verdicts": verdicts, "diagnostics": diagnostics}
    return {name: table_of(name, rows.get(name, [])) for name in COLUMNS}


def scans_of(points):
    return {str(line): list(map(line.label, line.points.place)) for line in RunTables(tables_at(points), ABOUT).lines}


def test_points_on_a_circle_are_one_scan_in_the_phase_beside_a_scan_in_mu():
    scans = scans_of([*map(gauge, CIRCLES[0]), gauge(2, 0), gauge(2, 1)])
    assert scans == {
        "4×4 (su3_gauge), τ = 2 (β = 12), κ = 0.1": ["μ = 0", "μ = 1"],
        "4×4 (su3_gauge), |τ| ≈ 1 (|β| ≈ 6), κ = 0.1, μ = 0": [f"arg τ = {x}" for x in (0, 0.201, 0.4, 0.6)],
    }


@pytest.mark.parametrize(
    "points, title, names",
    [
        ([Point(4, 0.1, 0.1, mu) for mu in (0, 0.5j, 1j)], "τ = 0.1, κ = 0.1, Re μ = 0", "μ = 0, μ = 0.5i, μ = 1i"),
        ([Point(4, 0.1, 0.1, mu + 1j) for mu in (1, 2)], "κ = 0.1, Im μ = 1", "μ = 1+1i, μ = 2+1i"),
        ([Point(4, 0.1 + 0.2j, 0.1, 0.5j)], "a ring of 4, τ = 0.1+0.2i, κ = 0.1", "μ = 0.5i"),
        ([gauge(tau, model="mine") for tau in (1, 1 + 1j)], "Re τ = 1 (Re β = 4), κ = 0.1, μ = 0", "(β = 4+4i)"),
    ],
)
def test_a_scan_states_both_parts_of_its_couplings(points, title, names):
    ((found, labels),) = scans_of(points).items()
    assert found.endswith(title) and ", ".join(labels).endswith(names)


@pytest.mark.long
def test_a_gauge_theorys_volume_is_in_space_and_another_temperature_is_another_system():
    tables = tables_at([gauge(1, lattice=shape) for shape in ("4x4", "8x4")])
    (line,) = RunTables(tables, ABOUT).lines
    assert list(line.points.place) == [1 / 4, 1 / 8]
    assert "shrink" in str(blocks(tables, ABOUT))
    tables = tables_at([gauge(1, lattice=shape) for shape in ("4x4", "8x8")])
    assert len(RunTables(tables, ABOUT).lines) == 2
    assert "shrink" not in str(blocks(tables, ABOUT))


def test_the_report_states_the_gauge_theory_and_opens_with_a_map_for_each_method():
    points = [gauge(tau, mu) for tau in (2, 3) for mu in (0, 1)] + [gauge(tau) for taus in CIRCLES for tau in taus]
    document = blocks(tables_at(points, ("langevin", "langevin_matrix"), ("sectors", "unitarity_norm")), ABOUT)
    words = str([{key: cell for key, cell in block.items() if key != "draw"} for block in document])
    for phrase in ("2Nτ", "N = 3", "V = Nₓ", "character expansion", "0.200(10) in Im plaquette", "its links wander"):
        assert phrase in words
    assert "1211.3709" in words and "1211.3709" in bibtex(["langevin"], has_links=True)
    assert "1808.04400" not in words
    assert not [word for word in ("flux", "Flux", "neighbours", "Z(3)") if word in words]
    assert "'0.98+0.2i', '5.88+1.2i'" in words
    figures = {block["name"]: block["draw"] for block in document if block["kind"] == "figure"}
    assert list(figures)[:2] == ["map-1", "map-2"]
    first, second = figures["map-2"]().axes
    assert (first.get_title(), second.get_title()) == ("langevin", "langevin_matrix")
    assert (first.get_ylabel(), first.yaxis.get_major_formatter()(0.5, 0)) == ("Im β (Im τ)", "3 (0.5)")
    drawn = {complex(*place) for place in first.containers[0].lines[0].get_xydata()}
    assert drawn == {2, 3, *CIRCLES[0], *CIRCLES[1]}
    assert figures["headline"]().axes[0].get_ylabel() == "Im plaquette"


def test_the_sectors_explain_no_failure_at_complex_couplings():
    def report(tau):
        return str(blocks(tables_at([Point(4, tau, 0.1, 1)], alarms=["sectors"]), ABOUT))

    assert "Z(3) sectors" in report(0.1) and "Z(3) sectors" not in report(0.1 + 0.1j)


def test_a_papers_panel_and_table_have_the_phase_beta_and_the_imaginary_parts(run):
    done = run(model="u1_gauge", lattice="2x2", tau=[*CIRCLES[0], *CIRCLES[1]], kappa=0, mu=0, methods="exact")
    axes = done.plot("plaquette_imag", ax=Figure().subplots())
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("arg τ", "Im plaquette")
    assert sorted(axes.get_legend_handles_labels()[1]) == ["exact, |τ| ≈ 0.5 (|β| ≈ 1)", "exact, |τ| ≈ 1 (|β| ≈ 2)"]
    rows = [line for line in done.to_latex("plaquette").splitlines() if line.endswith(r"\\")]
    assert rows[0] == r"$\tau$ & $\beta$ & method & Re plaquette & Im plaquette \\"
    assert len(rows) == 9 and any(row.startswith("$0.98+0.2i$ & $1.96+0.4i$ & exact") for row in rows)


@pytest.mark.long
def test_a_summary_of_many_scans_places_complex_failures_by_their_phase():
    points = [gauge(2, 1), *map(gauge, CIRCLES[0][2:])]
    document = blocks(tables_at(points, [f"method {number}" for number in range(7)]), ABOUT)
    assert "on 4×4 (su3_gauge), at μ = 1 and at arg τ from 0.4 to 0.6." in str(document)


def test_the_pdf_has_the_main_scores_when_the_whole_table_is_too_long():
    counts = dict.fromkeys(COUNTS + HIDDEN_COUNTS, 1)
    names = ["combined", "unitarity_norm", *"abcdef"]
    scores = [counts | {"method": method, "diagnostic": name} for method in ("one", "two") for name in names]
    tables = tables_at([gauge(1), gauge(2)], alarms=["combined"]) | {"scores": table_of("scores", scores)}
    (printed,) = (block for block in for_print(list(warnings(RunTables(tables, ABOUT)))) if block["kind"] == "table")
    assert [row[1] for row in printed["rows"]] == ["combined"] * 2 + ["unitarity_norm"] * 2
