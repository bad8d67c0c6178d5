"""The report: what it says, how it draws values that can and cannot be trusted, and that users' text stays text."""

import shutil
import sys

import matplotlib
import numpy as np
import pandas as pd
import pypdf
import pytest

from comparison.storage.tables import COLUMNS, table_of
from reference import Model
from reference.models.observables import Observable
from reports import About, draw_configuration
from reports.content import blocks
from reports.figures import diagnostics, drawing, observables, point
from reports.league import league
from reports.lines import find_lines
from reports.tables import RunTables, ScanTables

TITLE = '<script>alert(1)</script> #panic("x") $x^2$ *bold* @ref'
NAME = r'=_<img src=x> $\frac{$ #read("a") ' + "long" * 20
ABOUT = About("", "", 0.01, "", {}, reference_seconds=0.1)


@pytest.fixture(scope="module")
def done(run):
    # Two scans make a plane of μ and τ. Langevin, whose figures take longest, runs on only one.
    scans = [
        {"tau": 0.05, "methods": ["flux", "exact", "series"]},
        {"tau": 0.1, "methods": ["flux", "langevin", "exact", "series"]},
    ]
    return run(title=TITLE, lattice="2x2", kappa=0.02, mu=[0, 3.5, 6], scan=scans, samples=240, report=True)


@pytest.fixture(scope="module")
def judged(run, tmp_path_factory):
    path = tmp_path_factory.mktemp("mine") / "mine.csv"
    rows = {
        "method": [NAME, "other"],
        "lattice": 4,
        "tau": 0.1,
        "kappa": 0.02,
        "mu": 1,
        "observable": ["polyakov", "corr_pq"],
    }
    pd.DataFrame(rows | {"distance": [None, 1], "value": 0.5, "error": 0.01}).to_csv(path, index=False)
    return run(judge=path, report=True)


def made_up(**rows):
    """The tables of a run that has only these rows."""
    return {name: table_of(name, rows.get(name, [])) for name in COLUMNS}


def scan_of(results):
    """The tables of the one scan that these results form."""
    tables = RunTables(made_up() | {"results": results}, ABOUT)
    (line,) = tables.lines
    return ScanTables(tables, line)


def figures_of(document):
    """The function that draws each figure, by name."""
    return {block["name"]: block["draw"] for block in document if block["kind"] == "figure"}


def pdf_text(run):
    return " ".join(" ".join(page.extract_text() for page in pypdf.PdfReader(run.folder / "report.pdf").pages).split())


def test_the_pdf_leaves_long_tables_to_the_html_and_figures_are_saved(done):
    html, pdf = (done.folder / "report.html").read_text(), pdf_text(done)
    for phrase in (
        "shows no bias above",
        "In su3, L = Tr U",
        "League table",
        "Repeating this run",
    ):
        assert phrase in html
        assert phrase in pdf
    for phrase in ("A flux configuration", "Verdicts and their reasons"):
        assert phrase in html
        assert phrase not in pdf
    assert "0 of 0" not in html
    names = {path.stem for path in done.folder.glob("figures/*.pdf")}
    assert {
        "headline",
        "verdicts",
        "map-1",
        "configuration",
        *(f"scan-2-{kind}" for kind in ("observables", "correlators", "steps", "diagnostics-1")),
    } <= names
    assert html.count("data:image/png") == len(names) == len(list(done.folder.glob("figures/*.png")))


def test_users_text_stays_text(done, judged):
    assert "<script>" not in (done.folder / "report.html").read_text()
    assert "<img src=x>" not in (judged.folder / "report.html").read_text()
    assert "$x^2$ *bold* @ref" in pdf_text(done)
    assert r"<img src=x> $\frac{$ #read(" in pdf_text(judged)


def test_error_bars_are_the_tables_errors(done):
    rows = done.results.query("method == 'langevin'")
    scan = scan_of(rows)
    axes = observables.bulk(scan, scan.reweighted).axes[0]
    # Trusted values and the others are drawn apart. Among the trusted ones, each of the others leaves an empty bar.
    bars = [segment for drawn in axes.containers for segment in drawn.lines[2][0].get_segments() if len(segment)]
    lengths = [np.ptp(segment[:, 1]) / 2 for segment in sorted(bars, key=lambda segment: segment[0, 0])]
    assert lengths == pytest.approx(list(rows.query("observable == 'polyakov'").error))


@pytest.mark.parametrize(("status", "bands"), [("ok", 1), ("rare", 0)])
def test_only_a_trusted_value_is_drawn_as_the_truth(done, status, bands):
    rows = done.results.query("tau == 0.1 and mu == 3.5 and method in ['exact', 'langevin']")
    figure = point.side_by_side(scan_of(rows.assign(status=rows.status.mask(rows.method == "exact", status))))
    assert len(figure.axes[0].patches) == bands
    assert [text.get_text() for key in figure.legends for text in key.texts].count("truth") == bands


def test_an_exact_value_alone_does_not_push_the_others_off_the_scale(done):
    rows = done.results.query("tau == 0.1 and mu == 3.5 and method in ['exact', 'langevin']")
    figure = point.side_by_side(scan_of(rows.assign(status=rows.status.mask(rows.method == "langevin", "short"))))
    low, high = figure.axes[0].get_xlim()
    assert rows.query("observable == 'polyakov'").value.between(low, high).all()


def test_the_row_of_a_wrong_start_names_its_method(done):
    rows = done.results.query("tau == 0.1 and mu == 3.5 and method == 'langevin'")
    scan = scan_of(pd.concat([rows, rows.assign(method="other")]))
    scan.wrong_starts = scan.results.assign(start="ordered")
    labels = [label.get_text() for label in point.side_by_side(scan).axes[0].get_yticklabels()]
    assert labels == ["langevin", "other", "langevin, ordered start", "other, ordered start"]


def test_no_upper_bound_on_the_determinant_is_drawn_where_no_site_is_below_a_threshold(done):
    scan = scan_of(done.results.query("method == 'langevin'"))
    rows = pd.DataFrame({"place": [0, 0, 6, 6], "x": [0.5, 1, 0.5, 1], "y": [0, 0.1, 0, 0], "error": 0.01})
    bounds, above = diagnostics.zeros(scan, rows).axes[1].lines
    assert np.array_equal(bounds.get_ydata(), [1, np.nan], equal_nan=True)
    assert above.get_xydata().tolist() == [[6, 1]]


def test_the_band_of_the_truth_leaves_the_other_axis_alone():
    _, ((axes,),) = drawing.panels(1, 1, 2)
    axes.plot([0, 0.04], [1, 2])
    drawing.truth_band(axes, 1, 0.1)
    assert axes.get_xlim()[1] < 0.05


def test_results_are_saved_before_any_drawing(run, tmp_path, monkeypatch):
    monkeypatch.setattr("reports.render", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        run(lattice=1, tau=0, kappa=0.1, mu=1, methods="exact", out=tmp_path, report=True)
    assert len(pd.read_csv(tmp_path / "results.csv")) == 6


def test_a_run_too_short_for_anything_renders_without_a_display_and_leaves_matplotlib_alone(run, monkeypatch):
    monkeypatch.setitem(matplotlib.rcParams, "backend", "TkAgg")
    monkeypatch.delenv("DISPLAY", raising=False)
    before = dict(matplotlib.rcParams)
    short = run(lattice="2x2", tau=0.1, kappa=0.02, mu=1, methods=["flux", "langevin"], samples=1, report=True)
    assert dict(matplotlib.rcParams) == before
    assert "tkinter" not in sys.modules
    assert list(short.verdicts.verdict) == ["inconclusive"]
    assert "could not be judged" in pdf_text(short)


def test_a_single_point_has_its_own_layout_with_the_chains(run):
    single = run(lattice="2x2", tau=0.1, kappa=0.02, mu=3.5, samples=240)
    figures = figures_of(blocks({name: getattr(single, name) for name in COLUMNS}, ABOUT))
    assert not {"verdicts", "scan-1-observables"} & set(figures)
    methods = [label.get_text() for label in figures["headline"]().axes[0].get_yticklabels()]
    assert sorted(methods) == ["exact", "flux", "langevin"]
    assert {axes.get_title("left") for axes in figures["scan-1-histories"]().axes} == {"flux", "langevin", ""}
    shares = single.histories.query("kind == 'distribution'").groupby(["method", "observable", "start"]).y.sum()
    assert len(shares) == 2 * (2 + 3)
    assert shares.to_numpy() == pytest.approx(1)


def test_page_one_has_the_comparison_and_counts_the_values_tried(done):
    first = " ".join(pypdf.PdfReader(done.folder / "report.pdf").pages[0].extract_text().split())
    assert "less the truth" in first
    assert "all 3 values of μ tried" in first


def test_connected_correlators_have_pulls_against_exact_values(done):
    rows = done.masses[done.masses.observable.str.startswith("subtracted_")]
    exact = done.results.query("method == 'exact' and tau == 0.1 and mu == 3.5").groupby("observable").value.last()
    ours = rows.query("method == 'exact' and tau == 0.1 and mu == 3.5 and observable == 'subtracted_pq'").value
    assert ours.iloc[-1] == pytest.approx(exact.corr_pq - exact.polyakov * exact.polyakov_conj)
    flux = rows.query("method == 'flux' and status == 'ok'")
    assert len(flux) > 30
    assert flux.pull.abs().max() < 5
    assert flux.error.max() < 0.02


def test_values_that_cannot_be_trusted_are_faint_and_set_no_axis():
    rows = pd.DataFrame({"value": [1, 2, 500], "error": [0.1, 0.1, 90], "status": ["ok", "ok", "short"]})
    figure, ((axes,),) = drawing.panels(1, 1, 2)
    drawing.error_bars(axes, [0, 1, 2], rows, {"marker": "o"})
    drawing.legend(figure, {})
    assert axes.get_ylim()[1] < 2.5 and axes.get_xlim()[1] > 2
    assert [container.lines[0].get_alpha() for container in axes.containers] == [None, 0.35]
    assert axes.lines[-1].get_marker() == "^"


def test_lattices_at_the_same_couplings_are_a_scan_in_volume():
    points = pd.DataFrame({"lattice": ["4x4", "2x2", "8x8"], "tau": 0.1, "kappa": 0.02, "mu": 1.0, "model": "su3"})
    points = points.assign(tau_imag=0.0, mu_imag=0.0, beta_per_tau=0)
    (line,) = find_lines(points)
    assert list(line.of(points).place) == [1 / 4, 1 / 16, 1 / 64]
    assert (line.symbol, line.label(1 / 16)) == ("1/V", "4×4")
    assert len(find_lines(points.replace("8x8", "2x8"))) == 3


def test_observables_that_vanish_by_symmetry_get_no_row_of_panels():
    values = {"polyakov": 0, "polyakov_conj": 0, "energy": -1, "density": 0.1, "susceptibility": 0, "heat_capacity": 2}
    rows = pd.DataFrame(values.items(), columns=["observable", "value"]).assign(truth=np.nan, pull=np.nan)
    assert observables.worth_drawing(rows, values) == ["energy", "density", "heat_capacity"]
    assert observables.worth_drawing(rows.assign(value=1), values) == list(values)
    noisy = rows.assign(truth=rows.value + 1e-16, value=rows.value + 0.01, pull=1)
    assert observables.worth_drawing(noisy, values) == ["energy", "density", "heat_capacity"]
    assert observables.worth_drawing(noisy.assign(pull=20), values) == list(values)


def test_the_picture_has_an_arrow_for_each_unit_of_flux_and_a_triangle_for_each_monomer():
    site = {"x": 0, "y": 0, "l_1": 2, "l_bar_1": 1, "l_2": 0, "l_bar_2": 1, "s": 3, "s_bar": 1}
    (axes,) = draw_configuration([site]).axes
    assert len(axes.texts) == 4
    assert [line.get_marker() for line in axes.lines if line.get_marker() in "^v"] == ["^", "^", "^", "v"]


def test_the_page_loads_nothing_logs_nothing_and_fits_a_phone(done, judged):
    chromium = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not chromium:
        pytest.skip("no Chromium on PATH; install it to test the page in a browser")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=chromium, args=["--disable-background-networking", "--disable-component-update"]
        )
        page = browser.new_page(viewport={"width": 360, "height": 740})
        trouble, requested = [], []
        for event in ("console", "pageerror", "requestfailed", "dialog"):
            page.on(event, lambda what: trouble.append(what))
        page.on("request", lambda request: requested.append(request.url))
        pages = [(run.folder / "report.html").as_uri() for run in (done, judged)]
        for address in pages:
            page.goto(address)
            assert page.evaluate("document.documentElement.scrollWidth") <= 360
            links = page.evaluate("[...document.links].map(link => document.querySelector(link.hash).tagName)")
            assert links == ["H1"] + ["H2"] * page.locator("h2").count()
            assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0 && image.width > 500)")
        browser.close()
    assert not trouble
    assert [url for url in requested if not url.startswith("data:")] == pages


def column_of_league(column):
    where = {"lattice": "4", "tau": 0.4, "kappa": 0.02, "mu": 2.0, "model": "su3"}
    where |= {"truth": 1, "bounded": "polyakov", "cpu_seconds": 2, "shared_by": 1}
    methods = {"langevin": (0.98, 0.001, "disagrees"), "sharp": (1, 0.001, "agrees"), "blunt": (0.98, 0.01, "agrees")}
    rows = [
        where | {"method": name, "observable": "polyakov", "value": value, "error": error, "verdict": verdict}
        for name, (value, error, verdict) in methods.items()
    ]
    block = league(RunTables(made_up(results=rows, verdicts=rows), ABOUT))
    return {row[0]: row[block["header"].index(column)] for row in block["rows"]}


def test_the_league_counts_no_cure_for_agreeing_with_errors_too_large_to_tell():
    assert column_of_league("cures") == {"sharp": "1 of 1", "blunt": "0 of 1", "langevin": ""}


def test_the_league_has_the_cost_of_the_suite():
    costs = column_of_league("cost")
    # 2 s are 20 units. The blunt method has a bias of two tolerances and an error of one.
    assert (float(costs["sharp"]), float(costs["blunt"])) == (0.2, 100)


def test_the_report_asks_the_model_for_its_observables():
    class Gauge(Model):
        observables = {"plaquette": Observable("plaquette", "the plaquette", decides=True)}

    row = {"method": "mine", "model": "gauge", "lattice": "4", "tau": 0.1, "kappa": 0, "observable": "plaquette"}
    row |= {"value": 0.5, "error": 0.01, "status": "ok", "truth": 0.4, "truth_error": 0, "pull": 10}
    rows = [row | {"mu": mu, "verdict": "disagrees", "cause": "bias"} for mu in (0, 1)]
    document = blocks(made_up(results=rows, verdicts=rows), About("", "", 0.01, "", {}, {"gauge": Gauge("gauge")}))
    assert "0.100(10) in the plaquette" in str(document)
    assert "the plaquette is within X" in str(document)
    for name in ("headline", "scan-1-observables"):
        assert figures_of(document)[name]().axes[0].get_ylabel() == "the plaquette"


def test_the_phase_diagram_changes_its_line_at_the_end_point():
    common = {"method": "flux", "model": "su3", "kappa": 0.005, "tau_error": 1e-4, "lattices": "6x6x6 8x8x8"}
    # The point at μ = 2 is within the end point's error, so its own order is undecided.
    orders = {0: "first_order", 1: "first_order", 2: "undecided", 3: "crossover"}
    lines = [common | {"mu": mu, "tau": 0.137 - 0.002 * mu, "transition": order} for mu, order in orders.items()]
    end = common | {"along": "mu", "mu": 1.8, "mu_error": 0.3, "tau": 0.1334}
    document = blocks(made_up(phase_lines=lines, end_points=[end]), ABOUT)
    assert "At κ = 0.005, the first-order line ends at μ = 1.80(30), τ = 0.13340(10)." in str(document)
    (axes,) = figures_of(document)["phase-diagram-1"]().axes
    drawn = {line.get_linestyle(): list(line.get_xdata()) for line in axes.lines if line.get_linestyle() != "None"}
    assert drawn == {"-": [0, 1, 1.8], "--": [1.8, 2, 3]}
