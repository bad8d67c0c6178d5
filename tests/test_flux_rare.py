"""Dilute systems and weak fields, where rare configurations carry whole observables."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.calibration.misses import pulls
from benchmarks.models import EVERY_MODEL
from comparison import reference_values
from flux.rarity import Estimators
from reference import Point

RING = Point(5, 0.006, 0.00017, -4.05)


@pytest.mark.long
@pytest.mark.parametrize(
    "point", [RING, Point(5, 0.1, 1e-4, 3), Point(5, 0.001, 0, 0), Point(5, 0.002, 2, 0.5)], ids=str
)
def test_every_observable_of_a_dilute_ring_is_right(run, point):
    rows = pulls(run(**point.columns(), methods=["flux", "exact"], samples=600).results)
    assert (rows.status == "ok").all()
    assert rows.miss.abs().max() < 4.5
    plain = rows[~rows.observable.isin(["susceptibility", "density", "heat_capacity"]) & (rows.truth.abs() > 1e-9)]
    assert (plain.error < 0.05 * plain.truth.abs()).all()


@pytest.mark.long
def test_a_dilute_cube_matches_the_series(run):
    done = run(lattice="8^3", tau=0.002, kappa=0.002, mu=0, methods=["flux", "series"], samples=1200)
    assert list(done.verdicts.verdict) == ["agrees"]
    assert (done.results.status == "ok").mean() >= 0.9
    series = done.results.query("method == 'series' and observable != 'density'")
    assert ((series.value - series.truth).abs() < 4.5 * series.truth_error).all()
    assert (series.truth_error < 0.01 * series.value.abs()).all()


@pytest.mark.long
def test_ratios_that_never_met_their_rare_configurations_are_flagged(run, monkeypatch):
    monkeypatch.setattr("flux.tuning.left_to_worms", lambda *_: Estimators())
    rows = pulls(run(**RING.columns(), methods=["flux", "exact"], samples=600).results)
    missed = rows[rows.value / rows.truth < 0.1]
    assert "corr_pq" in set(missed.observable), "the ratios alone are wrong here"
    assert set(missed.status) == {"rare"}
    assert missed.note.str.contains("rare configurations").all()
    assert rows.miss.abs().max() < 4.5, "the errors allow for what was missed"


@pytest.mark.long
@pytest.mark.parametrize("point", [Point(5, 0.186, 0.0005, 0.39), Point(5, 0.32, 0.007, -0.23)], ids=str)
def test_a_density_that_rests_on_rare_baryons_comes_from_the_pair_worm(run, point):
    """The loops' difference would have an error as large as the density."""
    done = run(**point.columns(), methods=["flux", "exact"], samples=600)
    density = pulls(done.results).set_index("observable").loc["density"]
    assert density.status == "ok"
    assert abs(density.miss) < 4.5
    assert density.error < 0.05 * abs(density.truth)


@pytest.mark.parametrize(
    "point",
    [
        # Only a worm that conjugates its head can spread a baryon over three sites.
        Point(3, 1.43, 1.4e-4, 4.86, "z3"),
        # It must do so even where the tuning makes both kinds of head equally heavy.
        Point(3, 1.05, 0.000323, 3.21, "z3"),
        pytest.param(Point("3x3", 0.0012, 0.000382, 3.08, "z3"), marks=pytest.mark.long),
        # The two estimators of a loop differ by events that a run never meets, so their difference is no variate.
        Point(3, 0.000145, 0.000115, 1.76, "z3"),
        # Where it is one, it brings what the ratios missed into the worms' energy.
        Point(3, 0.000323, 0.000374, -4.85, "su3_det2"),
    ],
    ids=str,
)
def test_a_short_run_is_right_where_all_flux_is_rare(run, point):
    rows = pulls(run(**point.columns(), methods=["flux", "exact"], samples=400).results)
    assert (rows.status[rows.observable != "susceptibility"] == "ok").all()
    assert rows.miss.abs().max() < 4.5


@pytest.mark.parametrize(
    ("methods", "lattice", "tau", "kappa", "mu", "samples", "seed"),
    [
        pytest.param("flux", "4x40", 3e-5, 3, 3, 400, 1, id="noise in a constant", marks=pytest.mark.long),
        pytest.param("flux series", 3, 1e-4, 3, 3, 400, 1, id="noise in a constant on a ring"),
        pytest.param("flux", 3, 0.001, 3, 3, 200, 3, id="a variance of zero"),
        pytest.param(
            "flux", 40, 2.4e-5, 0.0886, 1.69, 268, 20969, id="noisy loops in a constant", marks=pytest.mark.long
        ),
        pytest.param("reweighting", 3, 2.5, 2.3e-5, 2, 400, 1, id="spins that never flip"),
        pytest.param("flux", 3, 0.1, 20.62, 2.9, 200, 1, id="a mass of rounding errors"),
        pytest.param("flux", 3, 3, 0, 1, 400, 2, id="a mass that is not resolved"),
    ],
)
def test_no_value_of_nearly_frozen_spins_is_wrong_and_ok(run, methods, lattice, tau, kappa, mu, samples, seed):
    where = {"model": "z3", "lattice": lattice, "tau": tau, "kappa": kappa, "mu": mu}
    done = run(**where, methods=[*methods.split(), "exact"], samples=samples, seed=seed)
    assert "disagrees" not in set(done.verdicts.verdict)
    every = pd.concat([done.results, done.masses], ignore_index=True)
    rows = pulls(every, methods.split()[0]).query("status == 'ok'")
    assert rows.miss.abs().max() < 4.5
    assert rows[rows.observable.str.startswith("mass")].truth.notna().all(), "there is no mass"
    assert (rows.error > 0).all() or not kappa
    if methods != "reweighting":
        assert pulls(done.results).query("observable == 'energy'").miss.abs().item() < 4.5
        assert "energy" in set(rows.observable) or samples == 200, "only the shortest run may flag it"


@pytest.mark.parametrize(
    "point",
    [
        Point(8, 0.0042, 1.3e-5, -3.72, "xy"),
        pytest.param(Point(40, 0.00707, 0, 3.93, EVERY_MODEL["directed"]), marks=pytest.mark.long),
    ],
    ids=["the rare direction", "a baryon on one link"],
)
def test_a_dilute_energy_is_right_or_flagged_where_mu_is_on_the_links(run, point):
    rows = pulls(run(**point.columns() | {"model": point.model}, methods=["flux", "exact"], samples=360).results)
    assert rows.miss[rows.status == "ok"].abs().max() < 4.5
    near = rows[(rows.observable == "corr_pq") & (rows.distance <= 1)]
    assert near.miss.abs().max() < 4.5
    assert near.status.iloc[0] == rows.query("observable == 'polyakov'").status.item() == "ok"


@pytest.mark.long
@pytest.mark.parametrize("seed", [0, 1])
def test_a_susceptibility_that_rests_on_a_rare_second_baryon_has_an_error_that_allows_for_it(run, seed):
    """Against `langevin_reweighted`, whose error is far smaller here. A run that met too few has a wide error."""
    where = {"lattice": "6x6x6", "tau": 0.15, "kappa": 0.000185, "mu": 3.0}
    rows = run(**where, methods="flux", samples=400, seed=seed).results.set_index("observable")
    other = reference_values().merge(pd.DataFrame([where | {"method": "langevin_reweighted"}])).set_index("observable")
    for name, largest_error in {"polyakov": 0.05, "density": 0.05, "susceptibility": 0.5}.items():
        ours, theirs = rows.loc[name], other.loc[name]
        assert ours.status == "ok"
        assert abs(ours.value - theirs.value) < 4.5 * np.hypot(ours.error, theirs.error)
        assert ours.error < largest_error * theirs.value


@pytest.mark.long
def test_correlators_too_small_for_the_worm_to_reach_are_flagged(run):
    rows = run(lattice=40, tau=0.001, kappa=0, mu=0, methods="flux", samples=800).results.query(
        "observable == 'corr_pq'"
    )
    trusted = rows[rows.status == "ok"]
    assert 3 < len(trusted) < len(rows)
    assert rows.status.iloc[-1] == "rare"
    # To leading order a line of flux joins the ends. The next order is smaller by τ.
    expected = 0.001 ** trusted.distance.to_numpy(float)
    assert (np.abs(trusted.value - expected) < 4.5 * trusted.error + 0.01 * expected).all()
