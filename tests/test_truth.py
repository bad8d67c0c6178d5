"""Flux as the truth, against values that it had no part in. These take minutes: `make test-long`."""

import pandas as pd
import pytest

from benchmarks.calibration.misses import coverage, pulls
from benchmarks.calibration.truth import against_other_programs
from benchmarks.models import USUAL_MODELS
from benchmarks.points import draw_points, scan_of

pytestmark = pytest.mark.long


def test_flux_is_right_across_the_first_order_line(run, data, tmp_path):
    spins = pd.read_csv(data / "transition.csv").query("lattice == '10x10x10'")
    spins.to_csv(tmp_path / "spins.csv", index=False)
    done = run(judge=tmp_path / "spins.csv", samples=800)
    misses = against_other_programs(done.results)
    assert len(misses) == len(spins), "every value is ok"
    assert misses.abs().max() < 4.5
    assert done.results.query("method == 'flux' and observable == 'polyakov'").error.max() < 0.06
    assert "disagrees" not in set(done.verdicts.verdict)
    assert len(list(done.folder.glob("samples/flux*"))) == 1
    ordered = done.phases.query("phase == 'ordered' and observable == 'weight'").set_index("tau").value
    assert ordered[0.1345] < 0.02 and ordered[0.1356] > 0.9
    assert list(done.transitions.query("method == 'flux'").source) == ["reweighted"] * 2
    assert done.transitions.position.between(0.135, 0.1354).all()
    valley = done.histograms.query("0.5 < links < 0.8").value.min()
    assert valley < min(done.histograms.query(side).value.max() for side in ("links < 0.5", "links > 0.8")) / 3


def test_a_run_too_short_to_cross_the_barrier_says_so(run, data, tmp_path):
    spins = pd.read_csv(data / "transition.csv").query("lattice == '16x16x16' and tau == 0.1352")
    spins.to_csv(tmp_path / "spins.csv", index=False)
    done = run(judge=tmp_path / "spins.csv", samples=200)
    assert "ok" not in set(done.results.query("method == 'flux' and observable == 'energy'").status)
    assert set(done.verdicts.cause) == {"no_truth"}


def test_langevin_from_an_ordered_start_is_wrong_in_a_weak_field(run):
    done = run(lattice="10^3", tau=0.15, kappa=0.00004, mu=3, samples=1200)
    misses = against_other_programs(done.results)
    assert len(misses) == 3
    assert misses.abs().max() < 4.5
    assert (done.verdicts.verdict.item(), done.verdicts.cause.item()) == ("inconclusive", "not_ergodic")
    assert "--budget" not in done.verdicts.reason.item()
    ordered = done.starts.set_index("start").loc["ordered"]
    assert ordered.verdict == "disagrees"
    assert ordered.polyakov == pytest.approx(1.816, abs=0.01)


def test_flux_and_reweighting_hold_their_errors_at_random_points_of_every_model(run):
    # Each model gets one of the two lattices, since each pair must be compiled.
    points = draw_points(36, seed=1, models=USUAL_MODELS[::2], lattices=("5",))
    points += draw_points(36, seed=2, models=USUAL_MODELS[1::2], lattices=("2x2",))
    # Past this τ, an exact value on the ring in SU(3) takes as long as thirty other points.
    points = [point for point in points if point.tau < 3 or point.model.group.is_abelian]
    done = run(scan=list(map(scan_of, points)), methods=["exact", "flux", "reweighting"], samples=200)
    assert "disagrees" not in set(done.verdicts.verdict)
    for method in ("flux", "reweighting"):
        rows = pulls(done.results, method)
        assert ((rows.status == "ok").groupby(rows.model).mean() > 0.7).all()
        assert rows[rows.status == "ok"].miss.abs().max() < 5
        # An error that includes what the run may have missed covers more often than a Gaussian one.
        share, error = coverage(rows)
        assert error < 0.045
        assert 0.683 - 4 * error < share < 0.9
