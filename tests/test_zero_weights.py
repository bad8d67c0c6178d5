"""A row of weight zero counts for nothing, in any precision and whatever was measured there."""

import runpy

import numpy as np
import pytest

from comparison import CustomSampler
from reference import weighted

POINT = {"lattice": 1, "tau": 0, "kappa": 0.2, "mu": 0}


def test_a_weight_of_zero_in_single_precision_agrees(run, data, monkeypatch):
    monkeypatch.setattr("comparison.compare", lambda workers, out, **study: run(**study))
    done = runpy.run_path(str(data / "inputs/code/single_precision_weight.py"))["run"]
    assert done.verdicts.verdict.item() == "agrees"


@pytest.mark.parametrize(
    "outside",
    [
        {"polyakov": np.nan, "weight": 0.0, "phase": 1 + 0j},
        {"polyakov": np.inf, "weight": np.float16(0), "phase": complex(np.nan, np.nan)},
        {"polyakov": -np.inf, "weight": np.nan, "phase": np.complex64(0)},
    ],
)
def test_what_a_sampler_gives_at_weight_zero_changes_no_digit(run, outside):
    def results(at_zero):
        def advance(point, state, step, random):
            x = random.uniform(-1, 3)
            return state, {"polyakov": x, "weight": x, "phase": 1 + 0j} if x > 0 else at_zero

        return run(**POINT, methods=CustomSampler("mine", lambda *_: 0, advance), samples=2000).results.iloc[0]

    row, plain = results(outside), results({"polyakov": 7.0, "weight": 0.0, "phase": 1 + 0j})
    assert (row.value, row.error, row.status) == (plain.value, plain.error, "ok")
    assert abs(row.value - 2) < 4 * row.error < 0.12


def test_signs_stay_real_signs_in_single_precision_and_beside_rows_of_weight_zero():
    factors = {"phase": np.float32([1, -1, 0, np.nan]), "weight": np.float32([-2, 2, 0, 0])}
    found = weighted.rows(
        {"corr_pq": np.array([[1, 2], [3, 4], [np.nan, 0], [0, np.inf]])}, weighted.logarithm(factors)
    )
    assert not np.iscomplexobj(found["phase"])
    assert found["corr_pq"].tolist() == [[-1, -2], [-3, -4], [0, 0], [0, 0]]
    assert found["modulus"].tolist() == [1, 1, 0, 0]
    assert np.isfinite(found["log_weight"]).all()


def test_a_value_that_is_not_finite_stays_so_at_any_other_weight():
    found = weighted.rows({"energy": np.array([np.nan, 1])}, weighted.logarithm({"weight": np.array([1e-300, np.nan])}))
    assert np.isnan(found["energy"]).all()
