"""Whole studies, where the right verdict is known."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.calibration.repeats import RIGHT, coverage, repeat
from comparison.analysis.diagnostics import RULES
from reference.couplings import POINT_COLUMNS
from reference.observables import BOUNDED


@pytest.fixture(scope="module")
def crosscheck(run):
    return run("crosscheck")


@pytest.mark.long
def test_every_expected_verdict_holds(crosscheck):
    assert crosscheck.ok, crosscheck.unexpected.reason.tolist()
    langevin = crosscheck.verdicts[crosscheck.verdicts.method == "langevin"]
    assert langevin.verdict.value_counts().to_dict() == {"agrees": 5, "disagrees": 2}
    assert "flux" in set(langevin.truth_method)


@pytest.mark.long
def test_langevin_reaches_the_wrong_values_that_other_integrators_found(crosscheck):
    """From benchmarks/baseline/langevin_euler.c, with the errors of 40 blocks. Its arguments were:

    2x2x2 0.13 0.02 2 0.0005 20 40000 1
    4 0.4 0.02 2 0.0005 20 80000 1
    """
    rows = crosscheck.results.query("method == 'langevin' and observable == 'polyakov_conj' and mu == 2")
    for lattice, wrong, error in (("2x2x2", 1.039, 0.011), ("4", 0.790, 0.012)):
        (row,) = rows[rows.lattice == lattice].itertuples()
        assert row.error < 0.015
        assert abs(row.value - wrong) < 4.5 * np.hypot(row.error, error) < abs(row.truth - wrong)


@pytest.mark.long
def test_no_diagnostic_fails_at_zero_mu(crosscheck):
    control = crosscheck.diagnostics[crosscheck.diagnostics.mu == 0]
    assert len(control) == len(RULES)
    assert "fail" not in set(control.result)


@pytest.mark.long
def test_the_drift_tail_and_the_imaginary_spread_catch_both_real_failures(crosscheck):
    scores = crosscheck.scores.set_index("diagnostic").loc[["drift_tail", "imaginary_spread"]]
    assert list(scores.caught) == [2, 2]
    assert scores.false_alarms["imaginary_spread"] == 0


@pytest.mark.long
def test_scores_count_every_clear_verdict(crosscheck):
    scores = crosscheck.scores
    assert (scores.caught + scores.missed == 2).all()
    assert (scores.false_alarms + scores.rightly_quiet == 5).all()


@pytest.mark.long
def test_both_methods_give_the_same_masses(crosscheck):
    compared = crosscheck.masses.query("method == 'langevin' and mu > 2").dropna(subset="pull")
    assert {"connected_pq", "connected_pp", "mass_pq"} <= set(compared.observable)
    assert compared.pull.abs().max() < 4.5


@pytest.mark.long
def test_on_a_ring_the_connected_correlator_is_the_exact_one(crosscheck):
    exact = crosscheck.results.query("method == 'exact' and lattice == '4'").set_index("observable").value
    flux = crosscheck.masses.query("method == 'flux' and lattice == '4' and observable == 'connected_pq'")
    expected = exact["corr_pq"].to_numpy() - exact["polyakov"] * exact["polyakov_conj"]
    assert (abs(flux.value - expected) < 4.5 * flux.error).all()
    assert flux.error.max() < 0.02


@pytest.mark.long
def test_published_langevin_values_agree_and_shifted_ones_do_not(run, data, tmp_path):
    rows = pd.read_csv(data / "published.csv").query("method == 'published_langevin'")
    pd.concat([rows, rows.assign(method="shifted", value=rows.value + 0.1)]).to_csv(tmp_path / "both.csv", index=False)
    verdicts = run(judge=tmp_path / "both.csv", samples=1200).verdicts.groupby("method").verdict.agg(list)
    assert verdicts.to_dict() == {"published_langevin": ["agrees"] * 2, "shifted": ["disagrees"] * 2}


@pytest.mark.long
def test_langevins_errors_have_the_right_size():
    """Those of flux are counted in test_truth.py."""
    results, verdicts = repeat(RIGHT[2:], ["langevin"], seeds=40, samples=240, workers=1)
    assert "disagrees" not in set(verdicts.verdict)
    # 80 runs with about four independent observables each give the pulls' spread to 4%. That is far sharper than
    # counting them: errors a fifth too small would still cover 58%.
    sampled = results[(results.method != "exact") & (results.error > 0) & (results.status == "ok")]
    spread = (sampled.pull**2).groupby(sampled.method.to_numpy()).mean() ** 0.5
    assert spread.between(1 - 4 * 0.04, 1 + 4 * 0.04).all(), spread
    assert coverage(results.reset_index()).mean().between(0.68 - 4 * 0.026, 0.68 + 4 * 0.026).all()
    assert results[results.observable.isin(BOUNDED)].groupby(POINT_COLUMNS).error.median().max() < 0.02
