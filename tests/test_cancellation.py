"""`exact` and `series` against closed forms and against the same integrals in many more digits."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import iv

from benchmarks.calibration import precise
from benchmarks.calibration.misses import pulls
from benchmarks.models import EVERY_MODEL
from comparison import analyse
from comparison.methods.exact import Exact
from reference import Model, Point, exact, rounding, small_tau
from reference.contractions.grid import Grid
from reference.models.polynomial import H, L
from reference.observables import SOLVED, Key

U1 = EVERY_MODEL["u1_quark"]
# Past h = 1 their weights are nearly a multiple of L, whose mean is zero.
FERMION = {group: Model(group, group, polynomial=1 + H * L, largest_h=1e15) for group in ("z3", "su3")}


def test_one_site_of_u1_has_its_bessel_functions(run, data):
    done = run(data / "inputs/studies/u1_cancellation.toml", methods=["exact", "series"])
    rows = done.results.query("observable in ('energy', 'polyakov', 'polyakov_conj')")
    ratio = iv(1, 2 * rows.kappa) / iv(0, 2 * rows.kappa)
    factors = np.where(rows.observable == "polyakov", np.exp(-rows.mu), np.exp(rows.mu))
    truth = ratio * np.where(rows.observable == "energy", -2 * rows.kappa, factors)
    assert (len(rows), set(rows.status), set(done.verdicts.verdict)) == (24, {"ok"}, {"agrees"})
    assert ((rows.value - truth).abs() < rows.error).all()
    assert rows.error.max() < 1e-6


@pytest.mark.long
@pytest.mark.parametrize(
    "point",
    [
        Point(1, 0, 1.2, -4.4, U1),
        Point(12, 0.4, 0.02, 5, U1),
        Point(6, 0.0696, 1.03, 1.9, EVERY_MODEL["u1_charges"]),
        Point(5, 0.05, 0.2, 4, EVERY_MODEL["u1_directed"]),
        Point(3, 0.1, 0.1, -4.5, EVERY_MODEL["u1_pairs"]),
        Point(1, 0, 0.5, 1, Model("tenth_power", "u1", exponent=H * L**10)),
        Point(300, 0.02, 0.03, 4, "z3"),
        Point(7, 0.02, 0.5, 4, EVERY_MODEL["z3_directed"]),
        Point(5, 0.001, 0.002, 10, FERMION["z3"]),
        Point(1, 0, 0.001, 15, FERMION["su3"]),
        Point(1, 0, 0.1, 5),
        Point(1, 0, 0.2, 1, Model("cubic", exponent=H * L**3)),
        Point(2, 0.03, 0.3, 1, "su3_det2"),
    ],
    ids=str,
)
def test_the_error_of_exact_covers_the_integral_in_more_digits(point):
    solved, pressures = exact.solve(point), exact.pressures(point)
    values, errors = solved.values | pressures.values, solved.errors | pressures.errors
    assert solved.converged and exact.is_cheap(point)
    for key, truth in precise.solve(point).items():
        assert abs(values[key] - truth) < errors[key] < 1e-5 * max(1, abs(truth)), key


@pytest.mark.parametrize("lattice", ["2x2", "2x3", "2x2x2"])
def test_in_u1_mu_only_rescales_the_loops(lattice):
    """L → L exp(-μ) leaves the links alone, and turns the action into that at μ = 0."""
    point = Point(lattice, 0.05, 0.2, 5, U1)
    solved, neutral = exact.solve(point), exact.solve(replace(point, mu=0)).values
    powers = {"polyakov": -1, "polyakov_conj": 1, "susceptibility": -2, "corr_pp": -2, "corr_qq": 2}
    assert solved.converged
    for key, value in solved.values.items():
        assert value == pytest.approx(neutral[key] * np.exp(5 * powers.get(key.observable, 0)), rel=1e-6, abs=1e-9)


@pytest.mark.parametrize("model", ["u1_quark", "u1_charges", "u1_pairs", "z3_directed"])
def test_the_terms_of_the_series_are_those_of_the_integral_in_more_digits(model):
    """What the terms through the fifth leave out then falls as τ⁶ or faster."""

    def remainders(tau):
        point = Point(4, tau, 0.3, 2.5, EVERY_MODEL[model])
        truth, terms = precise.solve(point), small_tau.terms(point)
        return np.array([sum(term[key] for term in terms) - truth[key] for key in map(Key, SOLVED) if truth[key]])

    tau = 0.0004 / Point(4, 0.01, 0, 2.5, EVERY_MODEL[model]).neighbour_coupling
    larger, smaller = remainders(2 * tau), remainders(tau)
    above_rounding = np.abs(smaller) > 1e-13
    assert above_rounding.sum() >= 4
    assert np.log2(larger / smaller)[above_rounding].min() > 5.5


@pytest.mark.parametrize("point", [Point(1, 0, 1e-3, 35, FERMION["su3"]), Point(5, 1e-4, 1e-3, 20, FERMION["z3"])])
def test_digits_that_no_contour_saves_are_not_ok(run, point):
    done = run(**point.columns() | {"model": point.model}, methods=["exact"])
    assert set(done.results.status) == {"unconverged"}
    assert "rounding" in done.results.note.iloc[0]
    assert not exact.is_cheap(point) and not exact.pressures(point).converged


def test_exact_stops_at_its_second_grid_where_only_rounding_is_left(run, data, monkeypatch):
    levels, grid_of = [], Grid.of

    def counted(point, level, radius):
        levels.append(level)
        return grid_of(point, level, radius)

    monkeypatch.setattr(Grid, "of", counted)
    assert set(run(data / "inputs/studies/u1_slow.toml").results.status) == {"ok"}
    assert max(levels) < 30
    for point in (Point(6, 1e-4, 1e-3, 20, FERMION["su3"]), Point("2x2", 0.1, 5, 5, U1)):
        levels.clear()
        exact.solve(point)
        assert len(levels) <= 3


def test_a_long_ring_at_strong_coupling_is_not_cheap():
    assert exact.is_cheap(Point(4, 2, 0, 0)) and exact.is_cheap(Point(10_000, 0.1, 0.1, 1))
    assert not exact.is_cheap(Point(1000, 2, 0, 0))


def test_values_that_an_earlier_release_took_on_the_unit_circle_are_not_ok(run, monkeypatch):
    with monkeypatch.context() as earlier:
        earlier.setattr(Exact, "revision", 2)
        earlier.setattr(rounding, "radius", lambda point: 1.0)
        earlier.setattr(rounding, "relative_error", lambda point: 0.0)
        folder = run(model=U1, lattice=1, tau=0, kappa=0.07, mu=[0.5, 5.57], methods=["exact"]).folder
    statuses = analyse(folder, report=False).results.groupby("mu").status.agg(set)
    assert statuses.to_dict() == {0.5: {"ok"}, 5.57: {"unconverged"}}
    assert set(run(folder / "resolved.toml", out=folder).results.status) == {"ok"}


@pytest.mark.long
@pytest.mark.parametrize("tau, kappa, mu", [(0.1, 2, -6.1), (0.001, 0.001, 10.31), (0.1, 0.001, 12.61)])
def test_flux_is_right_where_a_loop_of_u1_lies_far_outside_the_unit_circle(run, tau, kappa, mu):
    """At h = 890, exp(-h) is below the smallest float. At small κ, most of ⟨L*⟩ - h rests on rare events."""
    done = run(model=U1, lattice=3, tau=tau, kappa=kappa, mu=mu, methods=["exact", "flux"], samples=200)
    rows = pulls(done.results).query("status == 'ok'")
    assert rows.miss.abs().max() < 4.5
    larger = rows.set_index("observable").loc["polyakov_conj" if mu > 0 else "polyakov"]
    assert larger.error < 0.05 * larger.truth
