"""ln(Z/Z_pq) and the pressure: by quadrature, from the average phase, and by integration."""

import math

import numpy as np
import pandas as pd
import pytest

from benchmarks.calibration.severity import always_integrating, with_misses
from benchmarks.models import EVERY_MODEL
from comparison import InputError, analyse, load
from comparison.analysis.statistics.gamma import Estimate
from comparison.analysis.statistics.quadrature import integral
from comparison.methods.metropolis.phase_quenched import LINK_ACTION
from comparison.severity.nodes import Results
from comparison.severity.paths import AlongMu, AlongTau
from comparison.severity.routes import sampled
from reference import Point, exact
from reference.couplings import POINT_KEYS
from reference.observables import Key
from reference.statuses import Status


def test_a_study_matches_the_independent_values(run, data):
    tables = [pd.read_csv(data / name, dtype={"lattice": str}) for name in ("flavours.csv", "xy.csv")]
    given = pd.concat(tables).query("observable in ('log_phase', 'pressure')")
    scans = [row | {"model": EVERY_MODEL[row["model"]]} for row in given[POINT_KEYS].to_dict("records")]
    done = run(scan=scans, methods="series", severity=True)
    header = "model,lattice,tau,kappa,mu,log_phase,log_phase_error,pressure,pressure_error,status,tau_imag,mu_imag\n"
    assert (done.folder / "severity.csv").read_text().startswith(header)
    rows = given.merge(done.severity)
    assert len(rows) == 11 and set(rows.status) == {"ok"}
    assert all(abs(row[row.observable] - row.value) < row.error for _, row in rows.iterrows())


@pytest.mark.parametrize("model, lattice", [("su3", "2x2x2"), ("xy", "2x2x2"), ("su3_det1", "2x2"), ("z3", "3x4")])
def test_the_exact_pressure_has_the_energy_as_its_slope_and_starts_from_one_site(model, lattice):
    def pressure(shape, tau, scale=1):
        return exact.pressures(Point(shape, scale * tau, scale * 0.1, 0.7, model)).values[exact.PRESSURE]

    slope = (pressure(lattice, 0.03, 1.001) - pressure(lattice, 0.03, 0.999)) / 0.002
    assert slope == pytest.approx(-exact.solve(Point(lattice, 0.03, 0.1, 0.7, model)).values[Key("energy")], rel=1e-5)
    assert pressure(lattice, 1e-9) == pytest.approx(pressure(1, 0), abs=1e-8)


def test_a_phase_too_small_for_a_float_is_still_given(run):
    done = run(lattice="100^3", tau=0, kappa=0.1, mu=[-2, 2], methods="series", severity=True)
    pressure, quenched = exact.pressures(Point(1, 0, 0.1, 2)).values.values()
    assert list(done.severity.log_phase) == pytest.approx([1e6 * (pressure - quenched)] * 2)
    assert done.severity.log_phase.max() < -1000


def nodes_of(function, places, error=0.0, random=None):
    return {x: Estimate(function(x) + (error and random.normal(0, error)), error) for x in places}


@pytest.mark.parametrize("end", [0.1, 1.0, 1.7])
def test_the_quadrature_covers_a_smooth_function(end):
    found = integral(nodes_of(math.sinh, np.arange(6) / 2), end, is_odd=True).estimate
    assert abs(found.value - (math.cosh(end) - 1)) < found.error < 0.01


@pytest.mark.parametrize("is_odd", [False, True])
@pytest.mark.parametrize("places", [np.arange(8) / 2, [0, 0.5, 0.9, 1, 2.5, 2.6, 3, 3.5]], ids=["even", "uneven"])
def test_the_quadrature_covers_a_jump_wherever_it_lies(places, is_odd):
    for jump in np.arange(0.01, 3, 0.02):
        found = integral(nodes_of(lambda x, jump=jump: float(x > jump), places), 3, is_odd).estimate
        assert abs(found.value - (3 - jump)) < 3 * found.error < 1.5
        sloped = integral(nodes_of(lambda x, jump=jump: x + 0.1 * (x > jump), places), 3, is_odd).estimate
        assert abs(sloped.value - 4.5 - 0.1 * (3 - jump)) < 3 * sloped.error


def test_the_quadratures_error_is_about_the_noise_where_that_is_all():
    random = np.random.default_rng(0)
    found = [integral(nodes_of(lambda x: x, np.arange(8) / 2, 0.1, random), 3).estimate for _ in range(1000)]
    assert 0.68 < np.mean([abs(result.value - 4.5) < result.error for result in found]) < 0.8


@pytest.mark.parametrize("transition", [0.1, 0.1234, 0.137, 0.149])
def test_a_path_closes_in_on_a_first_order_transition_and_covers_its_gap(transition):
    """No run within 0.002 of the jump is `ok`, and those give the wrong phase."""
    path, found = AlongTau("link_action", Point("10^3", 0.15, 0, 0)), {}
    while True:
        result = path.integrated(results := Results(found))
        if not results.wanted:
            break
        for node in results.wanted:
            tau = node.point.tau
            links = Estimate(tau * (6 * tau + 7 * (tau > transition)), 1e-4)
            is_stuck = abs(tau - transition) < 0.002
            found[node] = {LINK_ACTION: Estimate(0, 1e-4, status=Status.UNMIXED) if is_stuck else links}
    assert result.is_ok and len(found) < 30
    assert abs(result.value - 3 * 0.15**2 - 7 * (0.15 - transition)) < 2.1 * result.error < 0.08


@pytest.mark.parametrize("tau, mu", [(0.7, 1), (1.2, 0.3), (4.5, 0.1)])
def test_a_path_finds_its_nodes_within_the_couplings_limits(tau, mu):
    path = AlongMu("density", Point("8^3", tau, 0, mu, "xy"))
    path.integrated(results := Results({}))
    found = {node: {Key("density"): Estimate(node.point.mu**3, 1e-6)} for node in results.wanted}
    assert path.integrated(Results(found)).value == pytest.approx(mu**4 / 4)


def test_a_path_whose_runs_all_fail_has_their_status():
    path, found = AlongMu("density", Point("10^3", 0.1, 0.1, 2)), {}
    path.integrated(results := Results(found))
    found |= dict.fromkeys(results.wanted, {Key("density"): Estimate(1, 0.1, status=Status.UNCROSSED)})
    assert path.integrated(Results(found)).status == Status.UNCROSSED


@pytest.mark.long
def test_the_integrals_match_exact_values_where_the_phase_is_out_of_sight(run):
    with always_integrating():
        scan = {"model": EVERY_MODEL["two_masses"], "lattice": 200, "tau": 0.1, "kappa": 0.1, "mu": [0.8, 1.7]}
        done = run(**scan, methods="series", severity=True, samples=320)
    rows = with_misses(done.severity)
    assert set(rows.status) == {"ok"} and rows.log_phase.min() < -5
    assert rows[["log_phase_miss", "pressure_miss"]].abs().max(axis=None) < 4.5
    assert rows.log_phase_error.max() < 0.6 and rows.pressure_error.max() < 0.003


@pytest.mark.long
def test_a_phase_that_a_run_resolves_gives_the_exact_values_and_the_run_opens_again(run, monkeypatch):
    monkeypatch.setattr(exact, "is_cheap", lambda point: False)
    done = run(lattice=5, tau=0.1, kappa=0.1, mu=[0, 1], methods="reweighting", severity=True, samples=200)
    rows = with_misses(done.severity)
    assert set(rows.status) == {"ok"} and rows.log_phase[0] == 0
    assert rows[["log_phase_miss", "pressure_miss"]].abs().max(axis=None) < 4.5
    assert 0 < rows.log_phase_error[1] < 0.003 and rows.pressure_error.max() < 0.001
    assert rows.log_phase[1] == pytest.approx(np.log(done.results.query("mu == 1").average_phase.iloc[0]), abs=0.003)
    assert set(done.results.method) == {"reweighting"}
    for again in (load(done.folder), analyse(done.folder, report=False)):
        assert again.severity.equals(done.severity)


def test_noise_in_the_pressures_never_gives_an_average_phase_above_one():
    """Flux's density is one error above the phase-quenched one at every node, so the integral comes out positive."""
    point, finished = Point("10^3", 0, 0.005, 1), {}
    sampled(point, results := Results(finished))
    while results.wanted:
        for node in results.wanted:
            density = node.point.mu / 10 + 0.002 * (node.kind == "density")
            finished[node] = {Key("density"): Estimate(density, 0.002)}
        log_phase, _ = sampled(point, results := Results(finished))
    assert log_phase.is_ok and log_phase.value == 0 and 1 < log_phase.error < 4


def test_the_setting_is_a_switch(run):
    with pytest.raises(InputError, match="true or false"):
        run(lattice=1, tau=0, kappa=0.1, mu=1, severity="no")
    assert run(lattice=1, tau=0, kappa=0.1, mu=1, methods="exact").severity.empty
