"""Multicanonical sampling: sharing between couplings, the search for a second phase, and each phase apart."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.calibration.misses import pulls
from comparison import CustomSampler, analyse, load
from comparison.planning.plan import plan
from comparison.planning.study import Study
from comparison.running import segment
from flux import transition_matrix
from flux.mean_field import may_coexist
from flux.multicanonical import Search, Window
from flux.stages import Stage
from reference import Point

# Small enough to cross in a second, and with two clear peaks.
COEXISTING = {"lattice": "6^3", "tau": 0.135, "kappa": 0.005, "mu": 1}


@pytest.fixture(scope="module")
def coexisting(run):
    return run(**COEXISTING, methods="flux", samples=900)


@pytest.mark.parametrize(
    "study",
    [
        {"lattice": "2x2x2", "tau": [0.13, 0.1325], "kappa": 0.02, "mu": 2},
        {"lattice": "2x2x2", "tau": [0.12, 0.122], "kappa": 0.0002, "mu": -1},
        {"lattice": "2x2x2", "tau": [0.001, 0.00102], "kappa": 0.001, "mu": 1},
    ],
    ids=["ratios", "worms", "dilute"],
)
@pytest.mark.long
def test_couplings_that_share_a_simulation_each_get_their_exact_values(run, study):
    done = run(**study, methods=["flux", "exact"], samples=1000)
    assert len(list(done.folder.glob("samples/flux*"))) == 1
    assert list(done.verdicts.shared_by) == [2, 2]
    rows = pulls(done.results)
    assert (rows.status == "ok").all()
    assert rows.miss.abs().max() < 4.5
    energy = rows[rows.observable == "energy"]
    assert (energy.error < 0.02 * energy.truth.abs()).all()
    # The two share their noise, so their ratio tests the reweighting far more sharply.
    assert np.divide(*energy.value) == pytest.approx(np.divide(*energy.truth), rel=0.005)
    pd.testing.assert_frame_equal(analyse(done.folder, report=False).results, done.results)
    history = load(done.folder).series("flux", tau=study["tau"][1])["energy"]
    assert history.shape == (4, 250)
    assert history[:, -40:].mean() == pytest.approx(energy.value.iloc[1], abs=5 * energy.error.iloc[1])


def test_only_near_couplings_with_equal_limits_share_and_they_pool_their_budgets():
    study = {"lattice": "10^3", "tau": [0.136, 0.134, 0.135, 0.15], "kappa": 0.005, "mu": [0, 1], "methods": "flux"}
    jobs = plan(Study.of(study | {"budget": 2}))
    assert len({job.simulation for job in jobs}) == 4
    assert {job.point.tau: job.seconds for job in jobs} == {0.134: 6, 0.135: 6, 0.136: 6, 0.15: 2}
    assert len({job.simulation for job in plan(Study.of(study | {"replica_exchange": "never"}))}) == 8
    unequal = [{"tau": 0.134, "budget": 1}, {"tau": 0.135, "budget": 2}]
    assert len({job.simulation for job in plan(Study.of(study | {"scan": unequal}))}) == 4


@pytest.mark.long
def test_multicanonical_always_flattens_any_lattice(run):
    done = run(
        lattice="2x2x2", tau=0.13, kappa=0.02, mu=2, methods=["flux", "exact"], samples=400, multicanonical="always"
    )
    flux = pulls(done.results).set_index("observable")
    assert (flux.replicas > 1).all()
    assert (flux.round_trips > 100).all()
    assert flux.miss.abs().max() < 4.5
    assert flux.error["energy"] < 0.02


@pytest.mark.long
def test_crossing_switches_itself_on_and_the_phases_add_up(coexisting):
    results = coexisting.results.set_index("observable")
    assert results.status["energy"] == "ok"
    assert results.round_trips["energy"] > 50
    phases = coexisting.phases.pivot(index="phase", columns="observable", values="value")
    assert phases.weight.sum() == pytest.approx(1)
    assert phases.weight.between(0.15, 0.85).all()
    assert phases.energy["ordered"] < -1 and phases.energy["disordered"] > -0.5
    assert phases.weight @ phases.energy == pytest.approx(results.value["energy"], abs=results.error["energy"])


@pytest.mark.long
def test_a_run_resumed_in_every_stage_keeps_every_digit(run, coexisting, monkeypatch):
    def forgetful(simulation, trained):
        return simulation.build()

    monkeypatch.setattr(segment, "MOST_ROUNDS", 7)
    monkeypatch.setattr(segment, "_sampler", forgetful)
    early = run(**COEXISTING, methods="flux", samples=140)
    assert set(early.results.status) <= {"short", "uncrossed"}
    resumed = run(**COEXISTING, methods="flux", samples=300, out=early.folder).series("flux")
    assert set(resumed["stage"][0]) == set(range(Stage.CROSSING + 1))
    assert np.array_equal(resumed["weighted_energy"], coexisting.series("flux")["weighted_energy"][:, :75])


@pytest.mark.long
def test_where_crossing_is_forbidden_nothing_is_ok(run):
    results = run(**COEXISTING, methods="flux", samples=400, multicanonical="never").results
    assert set(results.status) == {"uncrossed"}
    assert set(results.replicas) == {1}


@pytest.mark.long
def test_a_start_that_stays_in_one_phase_is_wrong_overall_and_right_in_its_phase(run, coexisting):
    values = coexisting.phases.set_index(["phase", "observable"]).value

    def advance(point, ordered, step, random):
        phase = values["ordered" if ordered else "disordered"]
        shifted = {"polyakov": phase["polyakov"] + 0.5 * ordered, "energy": phase["energy"]}
        return ordered, {name: value + 0.02 * random.normal() for name, value in shifted.items()}

    stuck = CustomSampler(
        "stuck", lambda point, angles, random: np.exp(1j * angles).sum(axis=0).mean().real > 1, advance
    )
    done = run(**COEXISTING, methods=["flux", stuck], samples=900, tolerance=0.1, out=coexisting.folder, report=True)
    starts = done.starts.set_index("start")
    assert list(starts.verdict) == ["disagrees"] * 2
    assert list(starts.phase) == list(starts.index)
    assert starts.phase_verdict.to_dict() == {"disordered": "agrees", "ordered": "disagrees"}
    page = (done.folder / "report.html").read_text()
    for phrase in ("Two phases", "ordered start alone", "right about the phase that it stays in", "not_ergodic"):
        assert phrase in page


def test_a_second_phase_is_looked_for_all_along_the_first_order_line():
    on_the_line = [
        ("10^3", 0.1372, 0, 0),
        ("16^3", 0.1352, 0.005, 1),
        ("10^3", 0.1331, 0.016, 0),
        ("6^4", 0.1, 0.005, 1),
    ]
    assert all(may_coexist(Point(*point)) for point in on_the_line)
    far = [("10^3", 0.1, 0.005, 1), ("10^3", 0.125, 0.02, 3), ("10^3", 0.3, 0.005, 1), (100, 0.4, 0.005, 1)]
    assert not any(may_coexist(Point(*point)) for point in far)


@pytest.mark.parametrize(
    "released, stage, side",
    [((200, 2000), Stage.LEARNING, None), ((2000, 2000), Stage.BRACKETING, 1), ((200, 200), Stage.BRACKETING, 0)],
)
def test_a_phase_that_is_only_metastable_is_left_and_one_that_matters_is_kept(released, stage, side):
    window = Window(Point("24^3", 0.135, 0.005, 1), [0.135], "auto")
    search, noise = Search.start(4), 20 * np.cos(np.arange(8))
    for _ in range(100):
        before = search.stage
        held = {Stage.PINNING: (1100, 1100), Stage.RELEASING: released}.get(before, (200, 2000))
        search, moved_to = window.after(search, np.add.outer([200, 2000, *held], noise), 0)
        if before == Stage.RELEASING != search.stage:
            break
    assert (search.stage, moved_to) == (stage, side)


def test_the_flows_of_a_known_distribution_give_the_weight_that_flattens_it():
    links, ends, outer = np.arange(1200), np.array([150.0, 1050.0]), np.array([-0.02, 0.02])
    # Peaks at 300 and 900, with a barrier of e^-4 between them.
    log_distribution = -4 * ((links - 600) ** 2 / 300**2 - 1) ** 2
    slope = np.gradient(log_distribution)
    record = 1e6 * np.column_stack([np.exp(slope / 2), np.exp(-slope / 2)])
    evidence = transition_matrix.gathered(ends, record, np.zeros(len(links)))
    slopes = transition_matrix.flattening(ends, evidence, outer, len(links), explores=False)
    span = transition_matrix.between_peaks(slopes, ends, np.array([50, 50]), outer, wanted=np.zeros(2))
    assert (span.low, span.split, span.high) == pytest.approx((300, 600, 900), abs=40)
    sampled = np.exp(log_distribution + np.cumsum(span.slopes))
    assert sampled[[600, 900]] / sampled[300] == pytest.approx([1 + transition_matrix.ARCH, 1], rel=0.15)
