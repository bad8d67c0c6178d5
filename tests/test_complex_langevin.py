"""Langevin on spin models at complex τ and μ, and the analysis of any sampler's imaginary parts."""

import jax
import numpy as np
import pytest

from comparison.analysis import masses
from comparison.analysis.chains import analyse_chains
from comparison.analysis.diagnostics.criteria import CRITERIA
from comparison.analysis.diagnostics.probed import Probed
from comparison.analysis.history import History
from comparison.analysis.statistics.gamma import Estimate
from comparison.methods import Options
from comparison.methods.langevin import Langevin
from langevin import measure
from langevin.action import Action, drift_of, loops_of
from langevin.probes import probes
from reference import Model, Point, Quark, exact
from reference.observables import MOMENTS, Key, from_variances, keys_at
from reference.sampling import Chain
from reference.weighted import in_parts, rows

TILTED = Model("tilted", "su3", [Quark(determinant=2), Quark(charge=-2)], anisotropy=1.3, link_charge=0.5)
POINTS = [
    pytest.param(Point("2x3", 0.1 + 0.07j, 0.3, 0.4 - 0.9j, TILTED), marks=pytest.mark.long),
    Point(5, 0.2j, 0.3, 0.4 + 1j, Model("su2", "su2")),
    pytest.param(Point(4, 0.3, 0.5, 1j, Model("heavy", "u1", [Quark(determinant=1)])), marks=pytest.mark.long),
]


def complex_angles(point):
    shape, random = (point.model.group.rank, point.lattice.volume), np.random.default_rng(0)
    return random.uniform(-3, 3, shape) + 0.4j * random.normal(size=shape)


@pytest.mark.parametrize("point", POINTS, ids=str)
def test_the_drift_and_the_measurements_are_those_of_the_public_action(point):
    def ours(action, angles):
        loops = loops_of(point.model.group, angles)
        moments = measure.moments(action, loops, action.fields(loops))
        return drift_of(action, angles), measure.observables(action, moments, loops)

    angles = complex_angles(point)
    with jax.enable_x64(True):
        drift, values = jax.device_get(jax.jit(ours)(Action.at(point), angles))
        gradient = jax.grad(lambda angles: point.log_measure(angles) - point.action(angles), holomorphic=True)
        assert np.allclose(drift, jax.jit(gradient)(angles))
    p, q = (loop.reshape(point.lattice.extents) for loop in point.model.group.loops(angles, np))
    expected = point.observables(angles)
    expected["corr_pq"] = [(p * (np.roll(q, r, 0) + np.roll(q, -r, 0))).mean() / 2 for r in point.lattice.distances]
    for name in expected.keys() - ({"density"} if point.model.loops_give_density else set()):
        assert np.allclose(values[name] + 1j * values[f"{name}_imag"], expected[name]), name


def test_the_inverse_phase_is_that_of_the_public_action():
    point = Point(3, 0.2 + 0.1j, 0.3, 0.4 + 1j, Model("heavy", "u1", [Quark(determinant=2)]))

    def inverse_phase(action, angles):
        loops = loops_of(point.model.group, angles)
        values = probes(action, loops, action.fields(loops))
        return values["inverse_phase"] + 1j * values["inverse_phase_imag"]

    angles = complex_angles(point).real + 0j
    with jax.enable_x64(True):
        assert np.isclose(jax.jit(inverse_phase)(Action.at(point), angles), np.exp(1j * point.action(angles).imag))


@pytest.mark.long
@pytest.mark.parametrize("point", [Point(4, 0.1 + 0.04j, 0.1, 0.5 + 0.3j), Point(4, 0.2, 0.3, 1.2j)], ids=str)
def test_langevin_gives_both_parts_of_the_exact_values(point):
    method = Langevin().configured(Options(budget=5))
    sampler = method.sampler(point)
    state, measured = sampler.start(np.random.SeedSequence(0)), []
    for _ in range(120):
        state, values = sampler.advance(state)
        measured.append(values)
    data = {name: np.stack([row[name] for row in measured], axis=1) for name in measured[0]}
    outcome = method.analyse(point, History(tuple(sampler.chains), data, 0))
    truth = from_variances(point, exact.solve(point).values)
    assert list(outcome.estimates) == keys_at(point)
    for key, result in outcome.estimates.items():
        assert abs(result.value - truth[key]) < 4.5 * result.error + 1e-12, key
        assert result.error < 0.03 and (result.is_ok or key.distance is not None), key
    assert (outcome.estimates[Key("energy_imag")].error == 0) == point.is_real
    assert "fail" not in {row["result"] for row in outcome.tables["diagnostics"]}


@pytest.mark.parametrize(
    "mu, starts",
    [(0.2j, ["ordered"]), (1.04j, ["ordered", "rotated_back"]), (2j, ["rotated_back"]), (1 - 2j, ["rotated"])],
)
def test_the_ordered_starts_are_in_the_sectors_that_mu_favours(mu, starts):
    chains = Langevin().configured(Options(budget=5)).chains(Point("6^3", 0.2, 0.5, mu))
    assert list(dict.fromkeys(chain.start for chain in chains)) == ["disordered", *starts]


CHAINS = Chain("disordered"), Chain("ordered")
MEANS = dict.fromkeys(MOMENTS, 0.5 - 0.2j) | {"polyakov": 0.3 + 0.4j, "corr_pq": 1 + 0.3j, "slab_pq": 1 + 0.3j}


def made_up(point, weighted=False, **changed):
    """The outcome of independent samples round MEANS, with some series `changed`."""
    random = np.random.default_rng(0)
    data = {}
    for name, mean in MEANS.items():
        shape = (2000,) if name in MOMENTS else (2000, len(point.lattice.distances))
        data[name] = mean + 0.1 * random.normal(size=(*shape, 2)) @ [1, 1j]
    if weighted:
        data = rows(data, 0.1 * random.normal(size=(2000, 2)) @ [1, 1j] + 1j)
    data = {name: series.reshape(2, 1000, *series.shape[1:]) for name, series in data.items()}
    # This marks measurements of configurations, for which the unseen events are worked out.
    data["drift_tail"] = np.zeros((2, 1000))
    return analyse_chains(point, History(CHAINS, in_parts(data) | changed, 0))[0]


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("lattice, model", [(4, "su3_det2"), ("4x6", "su2_gauge")])
def test_what_follows_from_the_means_is_worked_out_in_complex_numbers(lattice, model, weighted):
    outcome = made_up(Point(lattice, 0.5 + 0.1j, 0.1, 1, model), weighted)
    for estimates in (outcome.estimates, *outcome.starts.values()):
        found = estimates[Key("susceptibility_imag")]
        expected = 4 * (MEANS["polyakov_squared"] - MEANS["polyakov"] ** 2).imag
        assert found.is_ok and abs(found.value - expected) < 4.5 * found.error < abs(expected) / 10
    assert (Key("plaquette_imag") in outcome.estimates) == (model == "su2_gauge")
    table = {(row["observable"], row["distance"]): row for row in outcome.tables["masses"]}
    expected = (MEANS["slab_pq"] - MEANS["polyakov"] * MEANS["polyakov_conj"]).imag
    assert abs(table["connected_pq_imag", 1]["value"] - expected) < 4.5 * table["connected_pq_imag", 1]["error"] < 0.03
    assert not any(name.startswith("mass") and distance is not None for name, distance in table)


def test_a_fault_of_an_imaginary_part_passes_on_to_what_is_made_of_it():
    apart = np.random.default_rng(1).normal(size=(2, 1000)) / 10 + [[0], [1]]
    estimates = made_up(Point(4, 0.1 + 0.1j, 0.1, 1), polyakov_imag=apart).estimates
    assert estimates[Key("polyakov")].is_ok and estimates[Key("susceptibility")].status == "unmixed"


def test_a_constant_imaginary_part_is_exact_only_where_it_must_vanish():
    rounding = 1e-16 * np.random.default_rng(1).random((2, 1000))
    real_action, key = Point(4, 0.1, 0.1, 1j), Key("energy_imag")
    found = made_up(real_action, energy_imag=rounding).estimates[key]
    assert found.is_ok and found.value == found.error == 0
    assert made_up(real_action).estimates[key].value < -0.19
    history = History(CHAINS, {"energy": 1e16 * rounding, "energy_imag": 0 * rounding}, 0)
    assert analyse_chains(Point(4, 0.1j, 0.1, 1), history)[0].estimates[key].status == "frozen"


def test_an_identity_fails_if_only_its_imaginary_part_is_broken():
    noise = np.random.default_rng(0).normal(size=(2, 2, 1000, 3))

    def pull(offset):
        history = History(CHAINS, {"residuals": noise[0], "residuals_imag": noise[1] + offset}, 0)
        return CRITERIA["schwinger_dyson"].measure(Probed(Point(4, 0.1j, 0.1, 1), {0: history}, None))

    assert pull(0) < 3.5 and pull(0.3) > 10


def test_the_loops_of_a_gauge_theory_have_the_masses_of_a_ring():
    point = Point("6x2", 1, 0.1, 0, "su3_gauge")
    values = {key: Estimate(value, 0) for key, value in exact.solve(point).values.items()}
    assert masses.of_exact(point, values)[Key("mass_pq", 1)].is_ok
