"""Langevin, reweighted from couplings where it is safe."""

import numpy as np
import pandas as pd
import pytest

from comparison.methods import cure
from reference.couplings import POINT_KEYS
from reference.point import Point

CURE = "langevin_reweighted"


def rows_of(done):
    return done.results[done.results.method == CURE]


@pytest.mark.long
def test_it_is_right_in_every_observable_where_langevin_is_wrong(run):
    # The cross-check finds that plain Langevin gives 0.81 for polyakov_conj at mu = 2, where the truth is 1.11.
    done = run(lattice=4, tau=0.4, kappa=0.02, mu=[0, 2], methods=["exact", CURE], samples=800)
    assert list(done.verdicts.verdict) == ["agrees"] * 2
    rows = rows_of(done)
    assert len(rows) == 30 and (rows.status == "ok").all()
    assert rows.pull.abs().max() < 4.5
    assert rows.query("observable == 'polyakov_conj'").error.max() < 0.01
    assert (rows.reference_kappa == 0).all() and rows.overlap.between(0.3, 1, inclusive="neither").all()


@pytest.mark.long
def test_it_is_right_at_the_zeros_of_the_determinant(run):
    done = run(model="su3_det1", lattice=1, tau=0, kappa=1e-3, mu=np.log(900), methods=["exact", CURE], samples=800)
    assert list(done.verdicts.verdict) == ["agrees"]
    # Plain Langevin is 0.012 off.
    assert rows_of(done).query("observable == 'density'").error.item() < 0.002


@pytest.mark.long
def test_in_a_strong_field_the_point_is_its_own_reference_and_shares_langevins_samples(run):
    # V times the field is 5 and 20, so both references run at the first point and only its own at the second.
    done = run(lattice=4, tau=0.1, kappa=[0.6, 2.4], mu=0.3, methods=["exact", "langevin", CURE], samples=2400)
    assert set(done.verdicts.verdict) == {"agrees"}
    assert rows_of(done).query("kappa > 1").reference_kappa.eq(2.4).all()
    assert len(list(done.folder.glob("samples/langevin-reweighted*"))) == 1
    assert {"weight", "drift_tail"} <= set(done.series(CURE, kappa=0.6))


def test_a_poor_overlap_is_flagged(run, monkeypatch):
    monkeypatch.setattr(cure, "ONLY_FREE", 100)
    monkeypatch.setattr(cure, "NEVER_FREE", 100)
    done = run(lattice=4, tau=0.1, kappa=3, mu=0.1, methods=["exact", CURE], samples=400)
    assert (done.verdicts.verdict.item(), done.verdicts.cause.item()) in [
        ("inconclusive", "poor_reference"),
        ("inconclusive", "short"),
    ]
    assert set(rows_of(done).status) == {"poor_reference"}


@pytest.mark.long
@pytest.mark.parametrize("point", [Point(4, 0.4, 0.02, 2), Point(1, 0, 0.1, 2.2, "su3_det1")], ids=str)
def test_a_point_that_is_no_safe_reference_is_flagged(run, monkeypatch, point):
    monkeypatch.setattr(cure, "NEVER_FREE", 0)
    done = run(**point.columns(), methods=["exact", CURE], samples=600)
    assert (done.verdicts.verdict.item(), done.verdicts.cause.item()) == ("inconclusive", "poor_reference")


@pytest.mark.long
def test_it_needs_no_tunnelling_on_a_large_ordered_lattice(run, data):
    independent = pd.read_csv(data / "weak_field.csv").query("mu == 3").assign(model="su3")
    done = run(scan=independent[POINT_KEYS].iloc[0].to_dict(), methods=CURE, samples=1200)
    rows = rows_of(done).merge(independent, on=["observable"], suffixes=("", "_independent"))
    assert len(rows) == 3 and (rows.status == "ok").all() and rows.error.max() < 0.02
    assert ((rows.value - rows.value_independent).abs() < 4.5 * np.hypot(rows.error, rows.error_independent)).all()
