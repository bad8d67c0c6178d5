"""The flux sampler as a whole, against exact values."""

import re

import numpy as np
import pytest

from comparison.analysis.statistics.gamma import estimate
from flux import compiler, schedule, weights
from flux.configuration import Configuration
from flux.measurement import kernel_for
from flux.multicanonical import Search, Window
from flux.sampler import FluxSampler
from flux.schedule import TUNING_ROUNDS
from flux.setup import setup_for
from flux.stages import Stage
from flux.system import System
from flux.tuning import Tuning
from reference import Point
from reference.compiler import own_settings
from reference.couplings import POINT_KEYS
from reference.observables import Key, moments_of


def sample(point, rounds, **options):
    sampler = FluxSampler(point, **options)
    state = sampler.start(np.random.SeedSequence(0))
    for _ in range(rounds):
        state, measured = sampler.advance(state)
        yield state, measured


@pytest.mark.long
def test_flux_matches_every_exact_row(run, exact_csv):
    points = exact_csv[POINT_KEYS].drop_duplicates().to_dict("records")
    results = run(scan=points, methods="flux", samples=1000).results
    rows = exact_csv.merge(results, on=[*POINT_KEYS, "observable", "distance"], suffixes=("_exact", ""))
    assert len(rows) == len(exact_csv)
    assert (rows.status == "ok").all()
    assert ((rows.value - rows.value_exact).abs() < 4.5 * np.hypot(rows.error, rows.error_exact)).all()
    first = rows[rows.observable.isin(["polyakov", "polyakov_conj", "energy"])]
    assert (first.error <= 0.015 * first.value_exact.abs()).all()


@pytest.mark.parametrize(
    "point",
    [
        Point(5, 0.2, 1, 3),  # a field of 20
        Point(5, 0.3, 1e-4, -1),  # too weak for the ratios
        Point(5, 0, 0.1, 1),
        Point(5, 0, 0, 0),
        Point(4, 1.2, 0.01, 1),  # needs a larger table
    ],
    ids=str,
)
def test_flux_is_right_at_the_edges(run, point):
    done = run(**point.columns(), methods=["flux", "exact"], samples=600, tolerance=0.1)
    assert list(done.verdicts.verdict) == ["agrees"], done.verdicts.reason.item()
    assert done.results.pull.abs().max() < 4.5


def test_flux_winds_and_forms_vertices_without_a_field():
    point, random = Point("3x3", 0.2, 0, 0), np.random.default_rng(0)
    drawn = [Configuration.draw(point, state["legs@0"], random) for state, _ in sample(point, 60)]
    assert all(configuration.is_admissible() for configuration in drawn)
    counts = [configuration.site_counts() for configuration in drawn]
    assert any((n != m).any() for n, m in counts)
    assert any((configuration.l - configuration.l_bar)[:, 0, 1].sum() % 3 for configuration in drawn)


@pytest.mark.long
def test_counting_estimators_agree_with_the_improved_ones():
    point, random = Point("3x3", 0.1, 0.6, 0.4), np.random.default_rng(0)
    counted, improved = [], []
    for state, measured in list(sample(point, 400))[TUNING_ROUNDS:]:
        counted += [
            Configuration.draw(point, state[f"legs@{chain}"], random).counting_estimators() for chain in range(4)
        ]
        improved.append(measured)
    assert {Key(name) for name in moments_of(point.model)} | {Key("corr_qq", 1)} <= set(counted[0])
    for key in counted[0]:
        plain = estimate(np.reshape([values[key] for values in counted], (-1, 4)).T)
        series = np.array([measured[key.observable] for measured in improved])
        better = estimate((series if key.distance is None else series[:, :, key.distance]).T)
        assert abs(plain.value - better.value) < 4.5 * np.hypot(plain.error, better.error), key
        assert better.error < plain.error < 0.06 * abs(better.value)


def test_flux_that_outgrows_the_table_is_an_error(monkeypatch):
    monkeypatch.setattr("flux.sampler.table_size", lambda point: 64)
    with pytest.raises(OverflowError, match="outgrew"):
        list(sample(Point(4, 4, 0.1, 0), 20))


def test_a_planted_error_in_a_weight_is_caught(run, monkeypatch):
    right = weights.counted_weights

    def wrong(*arguments):
        table = right(*arguments)()
        table[2, 2] *= 1.1
        return lambda: table

    monkeypatch.setattr(weights, "counted_weights", wrong)
    # No other test has this point, whose tables stay in memory.
    done = run(lattice=4, tau=0.2, kappa=0.0201, mu=3, methods=["flux", "exact"], samples=800)
    assert list(done.verdicts.verdict) == ["disagrees"]


@pytest.mark.long
def test_results_are_the_same_without_the_native_loop(monkeypatch, recompiled):
    point = Point(4, 0.2, 0.02, 1)
    *_, (fast, fast_values) = sample(point, 3)
    recompiled()
    monkeypatch.setattr(compiler, "native", lambda function, *arguments: function(*arguments))
    *_, (slow, slow_values) = sample(point, 3)
    assert np.array_equal(fast["legs@1"], slow["legs@1"])
    for name, values in fast_values.items():
        assert slow_values[name] == pytest.approx(values, rel=1e-10, abs=1e-12)


@pytest.mark.parametrize(
    ("model", "stage"),
    [
        ("su3", Stage.SETTLED),
        pytest.param("xy", Stage.SETTLED, marks=pytest.mark.long),
        pytest.param("su3_det2", Stage.BRACKETING, marks=pytest.mark.long),
        pytest.param("su3_heavy", Stage.SETTLED, marks=pytest.mark.long),
    ],
)
def test_no_move_copies_the_lattice(model, stage):
    """A copy changes no result, but makes a step's cost grow with the volume."""
    point = Point("4x3x2", 0.1, 0.02, 1, model)
    window = Window(point, [point.tau], "auto")
    with own_settings():
        setup = setup_for(System.of(point, 64), window, Tuning.start(point, 4), Search(stage))
        code = kernel_for(setup.systems[0]).code.as_text()
    sites, legs, flows = "s32[24]", "s32[144]", f"f64[{window.rows},2]"
    assert f"= {sites}" in code and f"= {legs}" in code
    assert stage == Stage.SETTLED or f"= {flows}" in code
    assert {sites, legs, flows}.isdisjoint(re.findall(r"= (\w+\[[\d,]+\])\S* copy\(", code))


def test_the_control_variates_have_mean_zero_and_take_noise_out_of_a_loop():
    rounds = [measured for _, measured in sample(Point(4, 0.1, 0.1, 2), 260)][20:]
    variates, loop = (
        np.concatenate([measured[name] for measured in rounds]) for name in ("zero_mean", "polyakov_conj")
    )
    assert variates.shape[1] == 13
    assert (np.abs(variates.mean(axis=0)) < 4.5 * variates.std(axis=0) / len(variates) ** 0.5).all()
    first, every = (np.linalg.lstsq(variates[:, :count], loop - loop.mean())[1] for count in (3, 13))
    assert every < 0.7 * first < 0.2 * loop.var() * len(loop)


def test_the_count_of_pairs_takes_most_of_the_noise_out_of_a_disordered_energy():
    rounds = [measured for _, measured in sample(Point("4x3x2", 0.07, 0.05, 0.3), 200)][20:]
    variates, energy = (np.concatenate([measured[name] for measured in rounds]) for name in ("zero_mean", "energy"))
    pairs = variates[:, 3]
    assert abs(pairs.mean()) < 4.5 * pairs.std() / len(pairs) ** 0.5
    assert np.corrcoef(pairs, energy)[0, 1] < -0.6


def test_a_worm_does_not_bounce_against_mu_for_longer_than_the_budget():
    point = Point(8, 1e-4, 1e-5, 4.8, "xy")
    steps = [measured["worm_steps"].mean() for _, measured in sample(point, 30)]
    assert np.mean(steps[20:]) < 10 * schedule.steps_for(point.lattice)
