"""Dilute systems and weak fields, where rare configurations carry whole observables."""

import numpy as np
import pytest

from benchmarks.sweep import pulls
from flux.rarity import Estimators
from reference import Point

RING = Point(5, 0.006, 0.00017, -4.05)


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


def test_ratios_that_never_met_their_rare_configurations_are_flagged(run, monkeypatch, recompiled):
    monkeypatch.setattr("flux.tuning.left_to_worms", lambda *_: Estimators(*[False] * 5))
    rows = pulls(run(**RING.columns(), methods=["flux", "exact"], samples=600).results)
    assert rows.miss.abs().max() > 100, "the ratios alone are wrong here"
    assert "ok" not in set(rows.status[~(rows.miss.abs() < 4.5)])
    assert "rare configurations" in rows.set_index("observable").note["polyakov_conj"]


@pytest.mark.parametrize("point", [Point(40, 0.186, 0.00935, 0.39), Point("2x2", 0.32, 0.007, -0.23)], ids=str)
def test_a_density_that_rests_on_few_baryons_is_flagged(run, point):
    """A run meets about one on separate sites, and without it misses by 10σ or more. On 2x2 over 100 are predicted."""
    status = run(**point.columns(), methods="flux", samples=600).results.set_index("observable").status
    assert status["density"] == "rare"
    assert status["polyakov"] == status["polyakov_conj"] == "ok"


@pytest.mark.long
def test_a_susceptibility_that_rests_on_a_rare_second_baryon_is_flagged(run):
    """In the weaker field, one run in ten meets too few of them and misses by over 4σ."""
    rows = run(lattice="6^3", tau=0.15, kappa=[0.000185, 0.0004], mu=3, methods="flux", samples=400).results
    assert list(rows.query("observable == 'susceptibility'").status) == ["rare", "ok"]
    assert list(rows.query("observable == 'polyakov'").status) == ["ok", "ok"]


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
