"""The determinants and Z(3), in every method."""

import dataclasses
import itertools
import math

import numpy as np
import pandas as pd
import pytest
from helpers import OMEGA, assert_right

from benchmarks.calibration.misses import pulls
from comparison import CustomLangevin, CustomSampler, InputError, analyse, load
from flux.rarity import Estimators
from reference import Point, exact, small_tau
from reference.couplings import POINT_KEYS
from reference.models import Model
from reference.models.observables import OBSERVABLES
from reference.models.polynomial import H, L
from reference.observables import BOUNDED, Key

DETERMINANTS = ["su3_det1", "su3_det2", "su3_det4"]


def at(model, h, h_bar, lattice=4, tau=0.1):
    return Point(lattice, tau, math.sqrt(h * h_bar), math.log(h / h_bar) / 2, model)


@pytest.fixture(scope="module")
def independent(data):
    return pd.read_csv(data / "exact_models.csv", dtype={"lattice": str, "distance": "Int64"})


def test_exact_reproduces_the_independent_values(independent):
    for where, rows in independent.groupby(POINT_KEYS):
        solved = exact.solve(Point(*where))
        assert solved.converged and len(solved.values) == len(rows)
        for row in rows.to_dict("records"):
            assert abs(solved.values[Key(row["observable"], row["distance"])] - row["value"]) < row["error"]


@pytest.mark.long
def test_flux_matches_every_independent_value(run, independent):
    points = independent[POINT_KEYS].drop_duplicates().to_dict("records")
    results = run(scan=points, methods="flux", samples=1600).results
    rows = independent.merge(results, on=[*POINT_KEYS, "observable", "distance"], suffixes=("_exact", ""))
    assert len(rows) == len(independent)
    assert (rows.status == "ok").all()
    assert ((rows.value - rows.value_exact).abs() < 4.5 * np.hypot(rows.error, rows.error_exact)).all()
    first = rows[rows.observable.isin([*BOUNDED, "density"]) & (rows.value_exact != 0)]
    assert (first.error <= 0.015 * first.value_exact.abs()).all()


def test_exact_for_z3_is_the_sum_over_all_configurations():
    point = Point("3x2", 0.2, 0.3, 0.7, "z3")
    loops = np.array(list(itertools.product(OMEGA, repeat=6))).reshape(-1, 3, 2)
    links = sum(2 * (loops * np.roll(loops, 1, axis).conj()).real for axis in (1, 2))
    minus_action = (point.tau * links + point.h * loops + point.h_bar * loops.conj()).sum(axis=(1, 2))
    weight = np.exp(minus_action) / np.exp(minus_action).sum()
    values = exact.solve(point).values
    assert values[Key("heat_capacity")] == pytest.approx((weight @ minus_action**2 - (weight @ minus_action) ** 2) / 6)
    assert values[Key("corr_pp", 1)] == pytest.approx(weight @ (loops[:, 0, 0] * loops[:, 1, 0]))


@pytest.mark.parametrize("model", DETERMINANTS)
@pytest.mark.parametrize("h", [0.3, 1, 1000])
def test_inverting_kappa_and_mu_swaps_the_loops_and_the_holes_with_the_quarks(model, h):
    point = at(model, h, 1e-3, lattice=3)
    values = exact.solve(point).values
    mirrored = exact.solve(Point(3, 0.1, 1 / point.kappa, -point.mu, model)).values
    for key in values:
        mirror = "corr_pq" if key.observable == "corr_pq" else OBSERVABLES[key.observable].mirror
        if mirror:
            assert values[key] == pytest.approx(mirrored[Key(mirror, key.distance)], abs=1e-7)
    assert values[Key("density")] == pytest.approx(-mirrored[Key("density")], abs=1e-7)
    assert values[Key("density")] == pytest.approx(
        {1: 1.5, 1000: 3}.get(h, 0.5) * int(model[-1]), abs=0.02 + 2 * (h < 1)
    )


def test_at_small_kappa_one_flavour_is_su3_at_twice_the_kappa():
    """Not in the density, which starts at κ³, where the two factors differ."""

    def misses(kappa):
        flavour, plain = (
            exact.solve(Point(4, 0.2, n * kappa, 0.5, model)).values for n, model in ((1, "su3_det2"), (2, "su3"))
        )
        return np.array([flavour[Key(name)] / plain[Key(name)] - 1 for name in ("polyakov", "polyakov_conj", "energy")])

    assert np.abs(misses(1e-3)).max() < 0.01
    assert (misses(1e-3) / misses(1e-4) > 9.5).all(), "the difference falls at least as κ"


@pytest.mark.parametrize(
    "point", [at("su3_det1", 1, 0.1, 3), at("su3_det4", 5, 0.3, "2x2"), at("z3", 1, 0.2, "3x4")], ids=str
)
def test_the_series_is_right_through_fourth_order(point):
    def misses(tau):
        small = dataclasses.replace(point, tau=tau)
        truth, terms = exact.solve(small).values, small_tau.terms(small)[:5]
        return np.array([sum(term[key] for term in terms) - truth[key] for key in terms[0]])

    assert (np.log2(np.abs(misses(0.004) / misses(0.002))) > 4.6).all()


@pytest.mark.long
@pytest.mark.parametrize(
    "h, h_bar, tau",
    [(1e-4, 1e-5, 0.05), (1, 0.01, 0.2), (1000, 1e-3, 0.05), (1000, 300, 0.05), (0.01, 3, 0.2)],
    ids=["empty", "half filled", "saturated", "saturated with both", "antiquarks"],
)
def test_flux_is_right_from_the_empty_lattice_to_saturation(run, h, h_bar, tau):
    rows = run(**at("su3_det2", h, h_bar, tau=tau).columns(), methods=["exact", "flux"], samples=600).results
    assert_right(rows)
    loops = pulls(rows).query("observable in @BOUNDED")
    assert (loops.error < 0.02 * loops.truth.abs()).all()


@pytest.mark.long
def test_the_worms_give_the_quarks_where_the_ratios_would_too(run, monkeypatch):
    """In a dilute system the pairs of quarks are too small to test, so the worms are put to work in a dense one."""
    monkeypatch.setattr("flux.tuning.left_to_worms", lambda *_: Estimators(*[True] * 5, baryons=False, density=True))
    scan = [at("su3_det2", h, 0.4, tau=0.05).columns() for h in (0.7, 2)]
    done = run(scan=scan, methods=["exact", "flux"], samples=2000)
    assert done.series("flux", mu=scan[0]["mu"])["by_worm"][:, -1, :5].all()
    assert_right(done.results)
    assert done.results.query("observable == 'heat_capacity'").error.max() < 0.15


@pytest.mark.long
@pytest.mark.parametrize("mu", [2, 9])
def test_couplings_that_share_a_simulation_are_right_with_a_determinant(run, mu):
    done = run(model="su3_det2", lattice=4, tau=[0.15, 0.152], kappa=0.1, mu=mu, methods=["exact", "flux"], samples=600)
    assert len(list(done.folder.glob("samples/flux*"))) == 1
    assert_right(done.results)


@pytest.mark.long
@pytest.mark.parametrize("kappa, mu", [(0, 0), (1e-4, 1), (0.2, 3), (10, 2)])
def test_flux_is_right_for_z3_from_no_field_to_one_that_pins_it(run, kappa, mu):
    done = run(model="z3", lattice="3x3", tau=0.2, kappa=kappa, mu=mu, samples=600)
    assert set(done.results.method) == {"flux", "exact"}
    assert_right(done.results)
    assert list(done.verdicts.verdict) == ["agrees"]


@pytest.mark.long
@pytest.mark.parametrize(
    "model, methods", [("su3_det1", ["reweighting"]), ("z3", ["reweighting", "taylor", "imaginary_mu"])]
)
def test_the_contenders_are_right(run, model, methods):
    done = run(model=model, lattice=4, tau=0.1, kappa=0.4, mu=0.3, methods=["exact", *methods], samples=1200)
    assert list(done.verdicts.verdict) == ["agrees"] * len(methods)
    assert_right(done.results, "reweighting")
    assert done.results.query("observable == 'density'").error.max() < 0.005


@pytest.mark.parametrize(
    "method, fugacities",
    [
        ("langevin", [(0.3, 0.3), (0.3, 0.01), (4, 0.01), (1000, 0.01)]),
        # `langevin_sra1` has the same drift, in the angles.
        ("langevin_euler", [(0.3, 0.3), (4, 0.01)]),
    ],
)
@pytest.mark.long
def test_langevin_is_right_away_from_the_zeros(run, method, fugacities):
    scan = [at("su3_det2", h, h_bar).columns() for h, h_bar in fugacities]
    done = run(scan=scan, methods=["exact", method], samples=960, tolerance=0.1)
    assert list(done.verdicts.verdict) == ["agrees"] * len(scan), done.verdicts.reason.tolist()
    assert "fail" not in set(done.diagnostics.query("mu == 0").result)


@pytest.mark.long
def test_langevin_is_wrong_in_the_density_near_the_zeros_and_the_report_shows_them(run):
    scan = [
        at("su3_det1", h, 1e-6, lattice=1, tau=0).columns() | {"kappa": 1e-3, "mu": math.log(1e3 * h)}
        for h in (0.2, 0.9)
    ]
    done = run(scan=scan, methods=["exact", "langevin"], samples=2400, report=True)
    assert list(done.verdicts.verdict) == ["agrees", "disagrees"]
    density = done.results.query("method == 'langevin' and observable == 'density'").iloc[1]
    # An independent Euler scheme gave 1.2772(8), where the exact value is 1.2649.
    assert density.pull > 6
    assert abs(density.value - 1.2772) < 4.5 * np.hypot(density.error, 0.0008)
    near = done.curves.query("curve == 'zero_distance' and x == 1 / 16").y
    assert near.iloc[0] == 0 < near.iloc[1]
    assert (done.folder / "figures/scan-1-zeros-1.png").exists()
    assert set(load(done.folder).results.model) == {"su3_det1"}


@pytest.mark.parametrize(
    "model, method",
    [("z3", "langevin"), ("z3", CustomLangevin("mine", lambda angles, *_: angles)), ("su3_det1", "taylor")],
)
def test_a_method_that_does_not_apply_is_refused_by_name(run, model, method):
    with pytest.raises(InputError, match=f"{getattr(method, 'name', method)} does not apply to the model {model}"):
        run(model=model, lattice=4, tau=0.1, kappa=0.1, mu=1, methods=["exact", method])


@pytest.mark.long
def test_a_users_sampler_of_z3_is_judged(run):
    def heat_bath(point, angles, step, random):
        odds = np.exp(2 * point.kappa * OMEGA.real)
        angles = np.tile(2 * np.pi / 3 * random.choice(3, 4, p=odds / odds.sum()), (2, 1))
        return angles, angles

    mine = CustomSampler("mine", lambda point, angles, random: angles, heat_bath)
    done = run(model="z3", lattice=4, tau=[0, 0.2], kappa=0.3, mu=0, methods=["exact", mine], samples=3000)
    assert list(done.verdicts.verdict) == ["agrees", "disagrees"]


def test_a_file_of_several_models_is_judged_and_stored(run, independent, tmp_path):
    rows = independent.query("lattice == '1'").assign(method="theirs")
    pd.concat([rows, rows.assign(method="as su3", model="su3").head(6)]).to_csv(tmp_path / "mine.csv", index=False)
    done = run(judge=tmp_path / "mine.csv")
    assert done.verdicts.groupby("method").verdict.agg(list).to_dict() == {
        "theirs": ["agrees"] * 4,
        "as su3": ["disagrees"],
    }
    assert analyse(done.folder, report=False).verdicts.equals(done.verdicts)
    # New columns come after those of the releases.
    released = ["model", "kernel_phase", "flat_log_phase", "flat_log_phase_error"]
    assert list(done.results)[-7:] == [*released, "device", "tau_imag", "mu_imag"]


@pytest.mark.parametrize("factor", [{"exponent": H * L * -1}, {"exponent": L}, {"polynomial": 2 + H * L}])
def test_a_factor_that_flux_cannot_take_is_refused(factor):
    with pytest.raises(ValueError, match="in the model mine, a quark's factor"):
        Model("mine", **factor)
