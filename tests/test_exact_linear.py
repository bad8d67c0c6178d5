"""The lightest mass in `exact`, and the linear link there, in the series, in the severity and in the rare events."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import iv, jv

from comparison.analysis.statistics.gamma import Estimate
from comparison.severity.nodes import Results
from comparison.severity.routes import sampled
from reference import Model, Point, exact, small_tau
from reference.couplings import POINT_KEYS
from reference.observables import Key, as_complex
from reference.spin_events import of_spins


def linear(group, **keys):
    return Model("linear", group, links="linear", **keys)


def test_rings_match_independent_values(run, data):
    given = pd.read_csv(data / "links.csv", dtype={"lattice": str}).query("lattice != '2x4'")
    done = run(scan=given[POINT_KEYS].drop_duplicates().to_dict("records"), methods="exact")
    rows = given.merge(pd.concat([done.results, done.masses]), on=[*POINT_KEYS, "observable"], suffixes=("", "_ours"))
    assert len(rows) == len(given) and set(rows.status) == {"ok"} and rows.error_ours.max() < 1e-7
    assert list(rows.value_ours) == pytest.approx(list(rows.value), abs=1e-7)
    assert list(rows.value_ours == 0) == list(rows.value == 0)


def mass_at(*where):
    values, errors, converged = exact.lightest_mass(Point(*where))
    assert converged
    return complex(values[exact.MASS], values[exact.MASS.imag]), errors[exact.MASS]


@pytest.mark.parametrize(
    "where, ratio",
    [
        (("4x3", 0.7, 0, 0, "u1_gauge"), (iv(0, 1.4) / iv(1, 1.4)) ** 3),
        (("4x2", 0.4j, 0, 0, "u1_gauge"), -((jv(0, 0.8) / jv(1, 0.8)) ** 2)),
        (("9x2", 0.5 + 0.2j, 0, 0, "su2_gauge"), (iv(1, 2 + 0.8j) / iv(2, 2 + 0.8j)) ** 2),
        ((7, 0.3, 0, 0, "su3_heavy"), 1 / 0.3),
        ((2, 0.2 + 0.1j, 0, 0, linear("su2")), 1 / (0.4 + 0.2j)),
        ((5, 0.3, 0, 0.5, "xy"), iv(0, 0.6) / iv(1, 0.6) / np.exp(0.5)),
    ],
)
def test_the_mass_without_quarks_has_its_closed_form(where, ratio):
    mass, error = mass_at(*where)
    assert abs(mass - np.log(complex(ratio))) < error < 1e-7


@pytest.mark.parametrize("model, tau", [("su3_gauge", 1.0), ("su2_gauge", 0.8 + 0.1j), ("u1_gauge", 0.8)])
def test_a_gauge_theorys_correlator_falls_with_its_mass(model, tau):
    """With a weak field, a quark and an antiquark are almost equally light. So two masses are fitted, as by Prony."""
    point = Point("80x2", tau, 0.05, 0.5, model)
    values = as_complex(point, exact.solve(point).values)
    c = [values[Key("corr_pq", r)] - values[Key("polyakov")] * values[Key("polyakov_conj")] for r in range(7, 11)]
    slowest = max(np.roots([-1, *np.linalg.solve([[c[1], c[0]], [c[2], c[1]]], c[2:])]), key=abs)
    assert -np.log(slowest) == pytest.approx(mass_at("3x2", tau, 0.05, 0.5, model)[0], abs=1e-4)


def test_a_mass_that_is_infinite_or_lost_in_rounding_is_not_ok(run):
    scans = [
        {"lattice": 5, "tau": [0, 1e-15], "model": "su3_heavy"},
        {"lattice": "4x40", "tau": 0.1, "model": "u1_gauge"},
    ]
    rows = run(scan=scans, kappa=0.1, mu=1, methods="exact").masses.query("observable == 'mass'")
    assert list(rows.status) == ["unconverged"]


@pytest.mark.parametrize("lattice", ["3", "2x2", "2x3", "3x2", "2x2x2"])
def test_each_contraction_matches_the_plain_sum(lattice, monkeypatch):
    """On Z(3) the integral is a finite sum, so the contractions of the continuous groups can be checked there."""
    if lattice != "3x2":
        monkeypatch.setattr("reference.contractions.MOST_ROWS", 0)
    model = linear("z3", anisotropy=1.3, link_charge=0.5)
    point = Point(lattice, 1.2 + 0.1j, 0.3, 0.6, model)
    volume = point.lattice.volume
    angles = 2 * np.pi / 3 * np.indices([3] * volume).reshape(1, volume, -1).repeat(2, axis=0)

    def weights(scale):
        return np.exp(-Point(lattice, scale * point.tau, scale * point.kappa, point.mu, model).action(angles))

    weight, values = weights(1), as_complex(point, exact.solve(point).values)
    for name, each in point.observables(angles).items():
        assert values[Key(name)] == pytest.approx(weight @ each / weight.sum(), abs=1e-10)
    curvature = np.log(weights(1.001).sum() * weights(0.999).sum() / weight.sum() ** 2) / 1e-6 / volume
    assert values[Key("heat_capacity")] == pytest.approx(curvature, abs=1e-5)
    expected = np.log([abs(weight.mean()), abs(weight).mean()]) / volume
    assert list(exact.pressures(point).values.values()) == pytest.approx(expected, abs=1e-10)


@pytest.mark.long
@pytest.mark.parametrize(
    "lattice, model", [("3x4", linear("z3", anisotropy=0.7, link_charge=0.5)), ("2x2", "su3_heavy"), (6, linear("su2"))]
)
def test_the_series_leaves_a_remainder_of_sixth_order(lattice, model):
    remainders = []
    for tau in (0.004, 0.008):
        point = Point(lattice, tau + tau * 0.3j, 0.2, 0.9, model)
        truth, terms = exact.solve(point).values, small_tau.terms(point)
        remainders.append(max(abs(truth[key] - sum(order[key] for order in terms)) for key in terms[0]))
    assert 50 < remainders[1] / remainders[0] < 75


def test_the_series_allows_for_a_line_that_winds_past_its_order(run):
    """Without quarks Z = 1 + 2τ⁶ on this ring, so every known term vanishes."""
    energy = run(model="su3_heavy", lattice=6, tau=0.2, kappa=0, mu=0, methods="series").results.set_index("observable")
    value, error, status = energy.loc["energy", ["value", "error", "status"]]
    assert status == "ok" and abs(value + 2 * 0.2**6) < error < 1e-3


def integrated(point, without=()):
    """The severity by integrals over exact nodes, and their number. The kinds of node in `without` all fail."""

    def slope(at, name, key):
        ends = (replace(at, **{name: getattr(at, name) + step}) for step in (1e-5, -1e-5))
        return np.subtract(*(exact.pressures(end).values[key] for end in ends)) / 2e-5

    def estimates(kind, at):
        if kind in ("phase", *without):
            return {}
        if kind == "link_action":
            return {Key(kind): Estimate(at.tau * slope(at, "tau", exact.QUENCHED_PRESSURE), 1e-6)}
        if kind == "quenched_density":
            return {Key("density"): Estimate(slope(at, "mu", exact.QUENCHED_PRESSURE), 1e-6)}
        return {Key(kind): Estimate(exact.solve(at).values[Key(kind)], 1e-6)}

    finished = {}
    while True:
        severity = sampled(point, results := Results(finished))
        if not results.wanted:
            return severity, len(finished)
        finished |= {node: estimates(*node) for node in set(results.wanted)}


@pytest.mark.long
@pytest.mark.parametrize("kappa, mu", [(0.15, 0), (0.05, 2), (1e-200, 460)])
def test_the_integrals_hold_where_the_links_change_sign(kappa, mu):
    point = Point(5, 1.6, kappa, mu, linear("z3"))
    (log_phase, pressure), _ = integrated(point)
    full, quenched = exact.pressures(point).values.values()
    assert abs(pressure.value - full) < 2 * pressure.error < 0.004
    assert abs(log_phase.value - 5 * (full - quenched)) < 2 * log_phase.error < 0.05 < -log_phase.value


@pytest.mark.long
@pytest.mark.parametrize("mu", [100, 225, 230])
def test_the_cold_pressure_takes_few_nodes_and_no_phase_quenched_one(mu):
    point = Point(5, 0.2, 1e-100, mu, "su3_heavy")
    (log_phase, pressure), nodes = integrated(point, without=("link_action", "quenched_density"))
    # The transfer matrix has the rank 3, in the basis 1, L, L*.
    loop, haar = point.model.group.nodes(12)
    basis = np.array([loop**0, loop, loop.conj()])
    weights = haar * (1 + point.h * loop + point.h**2 * loop.conj() + point.h**3) ** 2
    transfer = np.diag([1, 0.2, 0.2]) @ (basis.conj() * weights @ basis.T)
    truth = np.log(np.trace(np.linalg.matrix_power(transfer, 5)).real) / 5
    assert not log_phase.is_ok and pressure.is_ok and nodes < 70
    assert abs(pressure.value - truth) < 2 * pressure.error < 0.003


def test_a_state_that_a_link_forbids_is_an_unseen_event():
    """At τ = 1 unlike neighbours of Z(3) weigh nothing, but two such links add to the second derivative of Z."""
    events = of_spins(Point(5, 1, 0.1, 1, linear("z3")))["energy_squared"]
    assert events.unseen(1e9) > 0.01
