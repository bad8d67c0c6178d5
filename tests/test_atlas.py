"""The tables that ship with the package."""

import numpy as np
import pandas as pd
import pytest

from comparison import InputError, reference_values
from comparison.analysis.diagnostics import RULES
from comparison.planning.files import read_study
from comparison.planning.study import Study
from comparison.shipped import FILES
from reference import Model, Point, Quark
from reference.couplings import POINT_KEYS


def points(rows):
    return {Point(*row) for row in rows[POINT_KEYS].drop_duplicates().itertuples(index=False)}


@pytest.mark.parametrize("table", FILES)
def test_each_table_covers_the_study(table):
    shipped = reference_values(table, model=None)
    studied = {point for scan in Study.of(read_study("atlas")).scan for point in scan.points}
    assert points(shipped) == {point for point in studied if table != "correlators" or point.lattice.volume > 1}
    assert "atlas" in shipped.attrs["origin"]


def test_the_default_is_the_bulk_table_of_su3():
    shipped = reference_values()
    of_values = ["observable", "distance", "value", "error", "status", "verdict"]
    assert list(shipped) == ["method", "lattice", "tau", "kappa", "mu", *of_values, "model", "tau_imag", "mu_imag"]
    assert set(shipped.model) == {"su3"}


@pytest.mark.parametrize("table", ["bulk", "correlators"])
def test_the_exact_values_match_independent_ones(table, exact_csv):
    common = reference_values(table).merge(exact_csv, on=["method", *POINT_KEYS, "observable", "distance"])
    assert len(common) > 10
    assert common.value_x.to_numpy() == pytest.approx(common.value_y.to_numpy(), rel=1e-5, abs=1e-7)


def test_flux_and_both_reweightings_match_the_original_spins_in_a_weak_field(data):
    spins = pd.read_csv(data / "weak_field.csv", dtype={"lattice": str, "mu": float})
    shipped = reference_values().query("method != 'langevin' and status == 'ok'")
    common = shipped.merge(spins, on=["lattice", "tau", "kappa", "mu", "observable"], suffixes=("", "_spins"))
    sharp = common.query("observable == 'polyakov' and error < 0.05")
    assert set(sharp.method) == {"flux", "langevin_reweighted", "reweighting"}
    assert (abs(common.value - common.value_spins) < 4.5 * np.hypot(common.error, common.error_spins)).all()


def test_every_diagnostic_is_shipped_for_the_model_asked_for():
    rows = reference_values("diagnostics", model="su3_det2")
    assert (set(rows.diagnostic), set(rows.model)) == (set(RULES), {"su3_det2"})


def test_each_model_is_found_by_its_content():
    for name in reference_values("severity", model=None).model.unique():
        assert set(reference_values("severity", model=name).model) == {name}
    assert set(reference_values(model=Model("xy", quarks=[Quark(determinant=2)])).model) == {"su3_det2"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(["start"], "did you mean starts"), (["bulk", "su3det1"], "did you mean su3_det1"), (["bulk", "z3"], "no points")],
)
def test_a_table_that_does_not_exist_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        reference_values(*arguments)
