"""Langevin's diagnostics, each with a planted fault, and how all of them are scored."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from helpers import action_at
from scipy import stats

from comparison.analysis.diagnostics import diagnose
from comparison.analysis.diagnostics.criteria import CRITERIA
from comparison.analysis.diagnostics.probed import Probed
from comparison.analysis.history import History
from comparison.analysis.outcome import Outcome
from comparison.judging import scores
from langevin import action, generator
from langevin.external import measure_loops
from reference import Point, site
from reference.probes import BOUNDARY_CUTS
from reference.sampling import Chain

OMEGA = np.exp(2j * np.pi / 3)


def diagnosed(point, traces, starts=("own",)):
    """The tables for configurations shaped (samples, 2, sites), which are dealt out to the starts in blocks."""
    batches = [values for _, values in measure_loops(point, np.asarray(traces, complex))]
    data = {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}
    data = {name: rows.reshape(len(starts), -1, *rows.shape[1:]) for name, rows in data.items()}
    diagnose(outcome := Outcome({}), point, {0: History(tuple(map(Chain, starts)), data, 0)}, None)
    return {name: pd.DataFrame(rows) for name, rows in outcome.tables.items()}


def results(*arguments):
    return diagnosed(*arguments)["diagnostics"].set_index("diagnostic").result


def single_sites(point, count=4000, seed=0):
    """Independent loops at real angles, drawn with the size of this point's weight."""
    loops, haar = point.model.group.nodes(60)
    probabilities = haar * np.abs(site.factor(point, loops).value)
    drawn = np.random.default_rng(seed).choice(loops, count, p=probabilities / probabilities.sum())
    return np.stack([drawn, drawn.conj()], axis=1)[:, :, None]


def off_the_group(traces, height):
    """With two eigenvalues scaled by e^±height."""
    z = np.array([np.roots([1, -p, q, -1]) for p, q in traces[:, :, 0]]) * np.exp([height, -height, 0])
    return np.stack([z.sum(axis=1), (1 / z).sum(axis=1)], axis=1)[:, :, None]


@pytest.mark.long
@pytest.mark.parametrize("model, kappa", [("su3", 0.3), ("su3_det1", 0.3), ("su3_det1", 1)])
def test_every_criterion_passes_on_exact_samples_at_zero_mu(model, kappa):
    point = Point(1, 0, kappa, 0, model)
    table = results(point, single_sites(point), ("disordered", "ordered"))
    assert len(table) == 13 and set(table) == {"pass"}, table


def test_the_temperature_reacts_to_samples_that_are_too_hot():
    tables = diagnosed(Point(1, 0, 0.6, 0), single_sites(Point(1, 0, 0.5, 0)))
    table = tables["diagnostics"].set_index("diagnostic").result
    assert table["temperature"] == "fail"
    hot = tables["curves"].query("curve == 'temperature'").iloc[0]
    assert abs(hot.y - 0.6 / 0.5) < 4.5 * hot.error < 0.15


def test_the_unitarity_norm_reacts_to_matrices_off_the_group():
    point = Point(1, 0, 0.3, 0)
    table = diagnosed(point, off_the_group(single_sites(point, 200), 0.4))["diagnostics"].set_index("diagnostic")
    assert table.result["unitarity_norm"] == "fail"
    assert table.value["unitarity_norm"] == pytest.approx(2 / 3 * (np.cosh(0.8) - 1), rel=1e-4)


@pytest.mark.long
@pytest.mark.parametrize("model", ["su3", "su3_det2"])
def test_the_bounds_react_to_a_dropped_phase(model):
    point = Point(1, 0, 0.1, 2, model)
    assert results(point, single_sites(point))["bounds"] == "fail"


@pytest.mark.long
@pytest.mark.parametrize("model", ["su3", "su3_det1", "su3_det2"])
def test_the_inverse_phase_takes_the_weight_to_its_size(model):
    """Or, for an odd power of the determinant, to no less."""
    point = Point(1, 0, 0.2, 1.2, model)
    loops, _ = point.model.group.nodes(8)
    weight = site.factor(point, loops).value
    ((_, values),) = measure_loops(point, np.stack([loops, loops.conj()], axis=1)[:, :, None])
    ratio = values["inverse_phase"] / np.cos(np.angle(weight))
    assert (ratio > 1 - 1e-9).all() and np.allclose(ratio, 1) == (model != "su3_det1")


def test_the_distance_to_the_zeros_reacts_to_sites_at_a_pole():
    far, near = (Point(1, 0, 0.1, mu, "su3_det1") for mu in (1, 2.3))
    assert results(far, single_sites(far))["zero_distance"] == "pass"
    assert results(near, single_sites(near))["zero_distance"] == "fail"


def test_starts_in_different_sectors_are_caught_together_and_alone():
    point = Point(1, 0, 0.1, 0)
    real = single_sites(Point(1, 0, 8, 0), 400)
    tables = diagnosed(point, np.concatenate([real, real[::-1] * [[OMEGA], [1 / OMEGA]]]), ("ordered", "rotated"))
    together = tables["diagnostics"].set_index("diagnostic").result
    assert together["starts"] == together["combined"] == "fail"
    alone = tables["start_diagnostics"].set_index(["diagnostic", "start"]).result
    assert list(alone["unvisited"]) == list(alone["combined"]) == ["fail"] * 2 and "starts" not in alone
    # In the field that made them, the other sectors have no weight to miss.
    assert results(Point(1, 0, 8, 0), real)["unvisited"] == "pass"


@pytest.mark.long
def test_the_generator_is_that_of_the_angles():
    """On a ring, by automatic derivatives of the weight with its Haar measure."""
    point, metric = Point(3, 0.13, 0.3, 0.7, "su3_det2"), jnp.array([[2, -1], [-1, 2]]) / 3

    def loops(angles):
        z = jnp.exp(1j * jnp.stack([*angles, -angles[0] - angles[1]]))
        return z.sum(axis=0), (1 / z).sum(axis=0)

    def log_weight(angles):
        return -point.action(angles)

    def generated(function, weight=log_weight):
        def value(angles):
            drift = jax.grad(lambda at: weight(at) + point.log_measure(at), holomorphic=True)(angles)
            slope, second = jax.grad(function, holomorphic=True), jax.hessian(function, holomorphic=True)
            return jnp.einsum("ab,axbx", metric, second(angles)) + (drift * (metric @ slope(angles))).sum()

        return value

    with jax.enable_x64(True):
        random = np.random.default_rng(0)
        angles = jnp.array(random.uniform(-3, 3, (2, 3)) + 0.3j * random.normal(size=(2, 3)))
        system = action_at(point)
        at = action.loops_of(point.model.group, angles)
        once = generator.once(system, at, system.fields(at))
        twice = generator.twice(system, at, system.fields(at), once)
        assert np.isclose(twice.q.joined()[0], jax.jit(generated(generated(lambda phi: loops(phi)[1][0])))(angles))
        squared, laplacian = (part.joined().sum() for part in generator.action_gradients(system, at, system.fields(at)))
        assert np.isclose(squared - laplacian, jax.jit(generated(log_weight))(angles))


def test_the_correction_gives_the_bias_where_one_mode_makes_it():
    """Without an action ⟨ℒⁿp⟩ = (-8/3)ⁿ ⟨p⟩, and the true ⟨p⟩ is 0."""
    traces = single_sites(Point(1, 0, 0.3, 0))
    rows = diagnosed(Point(1, 0, 0, 0), traces)["corrections"]
    assert rows.predicted.to_numpy() == pytest.approx(traces[:, 0].real.mean())
    assert (rows.predicted > 5 * rows.predicted_error).all()
    assert "predicted" not in diagnosed(Point(1, 0, 0.3, 0), traces)["corrections"]


def test_scores_count_both_kinds_of_failure_with_their_intervals_and_area():
    random = np.random.default_rng(0)
    kinds = np.repeat(["agrees", "disagrees", "stuck", "inconclusive"], [60, 25, 15, 10])
    where = pd.DataFrame({"method": "m", "lattice": "4", "tau": 0.1, "kappa": 0.1, "mu": range(110), "model": "su3"})
    where = where.assign(tau_imag=0.0, mu_imag=0.0)
    verdicts = where.assign(verdict=np.where(kinds == "stuck", "inconclusive", kinds))
    starts = where.assign(start="ordered", verdict=np.where(kinds == "stuck", "disagrees", kinds))
    values = random.normal(kinds != "agrees").round(1)
    table = where.assign(diagnostic="d", value=values, result=np.where(values > 0.5, "fail", "pass"))
    rows = scores.labelled(table, verdicts, starts)
    (score,), right, failures = scores.scores(rows), values[:60], values[60:100]
    assert (score["caught"], score["hidden_caught"]) == ((failures[:25] > 0.5).sum(), (failures[25:] > 0.5).sum())
    interval = stats.binomtest((failures > 0.5).sum(), 40).proportion_ci()
    assert (score["catch_rate_low"], score["catch_rate_high"]) == pytest.approx(interval)
    assert score["false_alarm_rate"] == (right > 0.5).mean()
    assert score["roc_area"] == pytest.approx(stats.mannwhitneyu(failures, right).statistic / 2400)
    assert abs(score["roc_area"] - stats.norm.cdf(2**-0.5)) < 4 * score["roc_area_error"] < 0.25
    curve = pd.DataFrame(scores.roc(rows))
    assert np.trapezoid(curve.catch_rate, curve.false_alarm_rate) == pytest.approx(score["roc_area"])


def test_a_plateau_of_the_boundary_term_is_told_from_a_term_that_falls():
    def height(term):
        random, shape = np.random.default_rng(0), (2, 400, len(BOUNDARY_CUTS))
        within = np.broadcast_to(1 - np.exp(-2 * np.array(BOUNDARY_CUTS)), shape)
        data = {"within": within, "within_action": term(np.array(BOUNDARY_CUTS)) + 0.01 * random.normal(size=shape)}
        run = Probed(Point(1, 0, 0.3, 1), {0: History((Chain("ordered"),) * 2, data, 0)}, None)
        return CRITERIA["boundary_plateau"].rule.result(CRITERIA["boundary_plateau"].measure(run))

    assert height(lambda cut: np.exp(-2 * cut) - 0.005) == "fail"
    assert height(lambda cut: np.exp(-2 * cut)) == "pass"
