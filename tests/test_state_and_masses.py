"""The equation of state, cold matter and complex masses in reports and papers, and users' names and couplings there."""

import dataclasses
import re
import shutil
import subprocess
import sys
import types

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from comparison import InputError
from comparison.reading.sources import read
from comparison.running import progress
from comparison.storage.tables import COLUMNS, table_of
from reference.models import named
from reference.notation import with_error
from reports import About, definitions, masses, sentences, severity
from reports.document import for_print
from reports.figures import correlators, drawing
from reports.figures.style import theme
from reports.sources import bibtex
from reports.tables import RunTables, ScanTables

ABOUT = About("", "", 0.01, "", {})
POINT = {"method": "langevin", "model": "su3", "lattice": "4", "tau": 0.1, "kappa": 0.02, "mu": 1.0, "status": "ok"}
NAMES = {
    "[12] Aarts": "{[}12] Aarts",
    "*best*": "{*}best{*}",
    "CL α=0.1, Δt²": r"CL $\alpha$=0.1, $\Delta$t\textsuperscript{2}",
    "_mine": r"\_mine",
    r"$\frac{$ a|b--c <i>": r"\$\textbackslash{}frac\{\$ a$|$b-{}-c $<$i$>$",
    "Jäger h̄": r"Jäger \={h}",
}


@pytest.fixture(scope="module")
def cold(run):
    return run(model="su3_det2", lattice=1, tau=0, kappa=1e-100, mu=[224, 230, 236], methods="exact", severity=True)


@pytest.fixture(scope="module")
def named_oddly(cold):
    rows = cold.results.query("observable == 'energy' and mu == 230")
    results = pd.concat(rows.assign(method=name) for name in NAMES)
    verdicts = table_of("verdicts", [POINT | {"method": name, "verdict": "agrees"} for name in NAMES])
    return dataclasses.replace(cold, results=results, verdicts=verdicts)


def tables(**rows):
    return RunTables({name: table_of(name, rows.get(name, [])) for name in COLUMNS}, ABOUT)


def figures_of(document):
    return {block["name"]: block["draw"] for block in document if block["kind"] == "figure"}


def panel(done, *arguments, **options):
    return done.plot(*arguments, ax=Figure().subplots(), **options)


def legend_of(axes):
    return [text.get_text() for text in axes.get_legend().texts]


def marks(axes, marker):
    return [tuple(place) for line in axes.lines if line.get_marker() == marker for place in line.get_xydata()]


def test_the_pressure_is_drawn_against_mu_or_h(cold):
    h = 1e-100 * np.exp([224, 230, 236])
    # This is the integral of det(1 + hU)² over SU(3).
    pressure = np.log(1 + 4 * h**3 + h**6)
    axes = panel(cold, "pressure", x="h", method="exact")
    assert axes.lines[0].get_xydata() == pytest.approx(np.transpose([h, pressure]), rel=1e-6)
    assert (axes.get_xscale(), axes.get_ylabel()) == ("log", "pressure")
    axes = panel(cold, "pressure")
    assert (axes.get_xlabel(), axes.xaxis.get_major_formatter()(230, 0)) == ("μ (h)", "230\n(0.772)")


def test_a_table_has_the_pressure_beside_the_density_with_all_its_decades(cold):
    heading, first, _, last = (line for line in cold.to_latex(["density", "pressure"]).splitlines() if "&" in line)
    assert heading == r"$\mu$ & $h$ & pressure & method & density \\"
    # Far below the onset, the density is 12h³.
    assert re.match(r"\$224\$ & \$0.00191\$ & .* & exact & \$8\.415\S* \\times 10\^\{-8\}\$", first)
    assert last.startswith("$236$ & $312$ & $34.4")
    assert "pressure" in cold.to_latex() and "method" not in cold.to_latex("pressure")
    assert with_error(-8.1234e-9, 4.5e-10) == "-8.12(45)e-09" and with_error(3e-17, 1e-13) == "0"


def test_the_pdf_has_the_equation_of_state_with_the_verdicts(cold):
    true = cold.results.query("observable == 'density'")
    mine = true.assign(method="langevin", value=true.value * 2, error=0.01, pull=1.0)
    verdicts = mine.assign(verdict=["agrees", "disagrees", "agrees"]).to_dict("records")
    run = tables(
        results=pd.concat([true, mine]).to_dict("records"), verdicts=verdicts, severity=cold.severity.to_dict("records")
    )
    printed = for_print(list(severity.values(run)))
    assert "pressure" in printed[-1]["header"] and "κ = 1e-100 (h = 1 at μ = 230.26)" in printed[1]["caption"]
    linear, logarithmic, pressure = figures_of(printed)["state-1"]().axes
    assert marks(linear, "X") == [(230, mine.value.iloc[1])]
    assert marks(pressure, "X") == [(230, cold.severity.pressure[1])]
    assert logarithmic.get_yscale() == "log" and logarithmic.get_ylim()[0] < true.value.min()


def test_a_negative_correlator_is_ringed():
    values = {0: 1, 1: 0.1, 2: -0.02, 3: -0.001}
    rows = [
        POINT | {"observable": "subtracted_pq", "distance": r, "value": c, "error": 0.002} for r, c in values.items()
    ]
    run = tables(results=[POINT | {"observable": "energy"}], masses=rows)
    scan = ScanTables(run, run.lines[0])
    figure = correlators.correlators(scan, correlators.connected(scan.results, scan.masses), scan.masses[:0])
    assert marks(figure.axes[0], "o") == [(2, 0.02)]
    assert "negative" in [text.get_text() for text in figure.legends[0].texts]


def test_a_panel_takes_a_label_and_a_look_and_names_what_it_shows(run):
    done = run(model="z3", lattice=4, tau=[0.1, 0.2], kappa=0.1, mu=1, methods="exact")
    axes = panel(done, "connected_pq", x="distance", label="ours", c="red", capsize=2, ls=":")
    assert legend_of(axes) == ["ours, τ = 0.1", "ours, τ = 0.2"]
    assert (axes.lines[0].get_color(), axes.lines[0].get_linestyle()) == ("red", ":")
    assert axes.get_ylabel() == "⟨L L*⟩ connected, at zero momentum"
    assert r"effective mass of $\langle L L^* \rangle$" in done.to_latex("mass_pq")


def test_a_paper_gets_both_parts_of_a_complex_mass(run):
    done = run(model="z3", lattice=16, tau=0.5, kappa=0.01, mu=4, methods="exact")
    assert re.search(r"method & Re mass & Im mass .*\n.*\nexact & \$0\.96[89]\S* & \$0\.42[78]", done.to_latex("mass"))
    assert panel(done, "mass").lines[0].get_ydata() == pytest.approx([0.969], abs=1e-3)


def test_any_name_stays_text_in_a_table(named_oddly):
    rows = [line.split(" & ")[0] for line in named_oddly.to_latex("energy").splitlines() if "&" in line]
    assert rows[1:] == list(NAMES.values())


def test_latex_compiles_a_table_with_any_name(named_oddly, tmp_path):
    if not shutil.which("pdflatex"):
        pytest.skip("no pdflatex on PATH; install it to compile the table")
    page = r"\documentclass{article}\begin{document}" + f"\n{named_oddly.to_latex('energy')}" + r"\end{document}"
    (tmp_path / "table.tex").write_text(page, "utf-8")
    subprocess.run(["pdflatex", "-halt-on-error", "-draftmode", "table.tex"], cwd=tmp_path, check=True, input="")


def test_any_name_stays_text_in_a_legend(named_oddly):
    axes = panel(named_oddly, "energy")
    axes.figure.draw_without_rendering()
    assert legend_of(axes) == [name.replace("$", r"\$") for name in NAMES]
    assert len(axes.legend().texts) == len(NAMES)
    with theme():
        assert legend_of(panel(named_oddly, "energy")) == list(NAMES)
        figure = drawing.legend(Figure(layout="constrained"), dict.fromkeys(NAMES, {}))
    assert [text.get_text().strip() for text in figure.legends[0].texts] == list(NAMES)
    with matplotlib.rc_context({"text.usetex": True}):
        assert legend_of(panel(named_oddly, "energy")) == list(NAMES.values())


def test_a_coupling_is_found_to_rounding(run, cold):
    done = run(model="z3", lattice=1, tau=0, kappa=0.1 * 3, mu=np.arange(-0.3, 0.35, 0.1), methods="exact")
    assert not {0, 0.3} & {*done.results.mu, *done.results.kappa}
    assert panel(done, "energy", mu=[0, 0.3], kappa=0.3).lines[0].get_xdata() == pytest.approx([0, 0.3])
    np.testing.assert_equal(done.series("exact", mu=0.3), done.series("exact", mu=done.results.mu.max()))
    for other in ({"kappa": 0}, {"kappa": 1e-101}, {"mu": 230.000001}):
        with pytest.raises(InputError, match="no row has"):
            cold.to_latex(**other)


def test_a_judged_file_keeps_a_tiny_kappa(saved):
    rows = "".join(f"4,0,{kappa},1,energy,1,0.1\n" for kappa in (0, 1e-100, 1e-200))
    content = read(saved("lattice,tau,kappa,mu,observable,value,error\n" + rows, "mine.csv"))
    assert {entry.point.kappa for entry in content.entries[content.methods[0]]} == {0, 1e-100, 1e-200}


@pytest.mark.parametrize("observable, label", [("polyakov", "⟨P⟩"), ("susceptibility", "susceptibility")])
def test_a_failure_is_stated_with_the_size_of_its_miss(observable, label):
    miss = {"observable": observable, "value": 0.503, "error": 0.0004, "truth": 0.5, "truth_error": 0}
    rows = [POINT | {"verdict": "agrees", "bound": 0.0105}, POINT | miss | {"mu": 5.2, "verdict": "disagrees"}]
    (sentence,) = sentences.findings(tables(results=rows, verdicts=rows))
    assert sentence.endswith(f"0.011 at μ = 1; it is wrong at μ = 5.2. Its largest miss is 0.00300(40) in {label}.")


def test_a_notebook_shows_the_verdicts_as_a_table(named_oddly, cold):
    page = named_oddly._repr_html_()
    assert page.count("<tr>") == 1 + len(NAMES) and "&lt;i&gt;" in page and "6 agrees." in page
    assert "no method was judged" in cold._repr_html_()


def test_a_notebook_has_one_progress_bar(monkeypatch, capsys):
    calls = []

    class Handle:
        def display(self, bar, raw):
            calls.append(("new", bar))

        def update(self, bar, raw):
            calls.append(("redrawn", bar))

    monkeypatch.setattr("rich.console._is_jupyter", lambda: True)
    monkeypatch.setitem(sys.modules, "IPython.display", types.SimpleNamespace(DisplayHandle=Handle))
    with progress.progress_display(True) as show:
        for number, fraction in (1, 0.5), (1, 1), (2, 1):
            show(number, fraction)
    assert [kind for kind, _ in calls] == ["new", "redrawn", "redrawn"] and not capsys.readouterr().err
    assert calls[-1][1]["text/html"].startswith('<progress value="1"></progress> Sampling, pass 2: 100%')


def test_the_report_states_and_cites_the_linear_link():
    linear, note, exponential, _ = (block["text"] for block in definitions.opening([named("su3_heavy"), named("su3")]))
    assert "(1\xa0+\xa0τ" in linear and "exp(τ" not in linear and "exp(τ" in exponential
    for number in ("1010.0951", "1111.4953"):
        assert number in note and number in bibtex([], has_linear_links=True) and number not in bibtex([])


def test_oscillations_are_stated_mapped_and_ringed_only_where_they_are_ok():
    found = {
        (0.1, 1): (0.01, "unresolved", "ok"),
        (0.1, 2): (0.4, "resolved", "ok"),
        (0.1, 3): (0.9, "resolved", "short"),
        (0.2, 1): (0, "none", "ok"),
        (0.2, 2): (0.3, "resolved", "ok"),
        (0.2, 3): (0.02, "unresolved", "ok"),
    }
    rows = [
        POINT
        | {
            "method": "flux",
            "tau": tau,
            "mu": mu,
            "observable": name,
            "value": value,
            "error": 0.01,
            "status": status,
            "oscillation": kind if name == "mass_imag" else "",
        }
        for (tau, mu), (value, kind, status) in found.items()
        for name in ("mass", "mass_imag")
    ]
    document = list(masses.section(tables(results=rows, masses=rows)))
    assert document[0]["rows"] == [
        "On a ring of 4, κ = 0.02, flux resolves an oscillation at 2 points (τ from 0.1 to 0.2; μ = 2; Im m reaches "
        "0.400(10)), resolves no oscillation at 2 points (|Im m| < 0.05), finds a real mass at 1 point and has no mass "
        "to trust at 1 point."
    ]
    figures = figures_of(document)
    (plane,) = figures["oscillations"]().axes
    assert marks(plane, "*") == [(2, 0.1), (2, 0.2)] and not any(drawn.has_yerr for drawn in plane.containers)
    assert [line.get_xydata().tolist() for line in figures["mass-1"]().axes[1].lines if line.get_markersize() == 9] == [
        [[2, 0.4]]
    ]
