"""Users' steps and samplers, which also serve to plant a fault for each diagnostic."""

import jax.numpy as jnp
import numpy as np
import pytest

from comparison import CustomLangevin, CustomSampler, InputError, analyse, load
from comparison.methods.own.fingerprint import fingerprint

POINT = {"lattice": 1, "tau": 0, "kappa": 0.5, "mu": 0}


def metropolis(point, angles, step, random):
    def weight(phi):
        z = np.exp(1j * np.array([phi[0], phi[1], -phi[0] - phi[1]]))
        return np.abs((z[0] - z[1]) * (z[0] - z[2]) * (z[1] - z[2])) ** 2 * np.exp(2 * point.kappa * z.sum(axis=0).real)

    for _ in range(6):
        trial = angles + random.normal(size=angles.shape)
        angles = np.where(random.random() * weight(angles) < weight(trial), trial, angles)
    return angles, angles


def keep(point, angles, random):
    return angles


def results_of(run, advance, **point):
    done = run(**POINT | point, methods=["exact", CustomSampler("planted", keep, advance)], samples=4000)
    return done.diagnostics.set_index("diagnostic").result


def test_a_whole_sampler_gets_errors_diagnostics_and_a_verdict(run):
    done = run(**POINT, methods=["exact", CustomSampler("mine", keep, metropolis)], samples=8000, tolerance=0.06)
    assert list(done.verdicts.verdict) == ["agrees"]
    assert set(done.diagnostics.result) == {"pass"}
    for again in (load(done.folder), analyse(done.folder, report=False)):
        assert again.results.equals(done.results)


def test_a_samplers_own_measurements_are_extrapolated(run):
    def advance(point, state, step, random):
        return state, {"polyakov": 0.5 + 30 * step**2 + 0.05 * random.normal()}

    method = CustomSampler("mine", keep, advance, steps=[0.02, 0.04, 0.06], order=2)
    row = run(**POINT, methods=method, samples=6000).results.iloc[0]
    assert abs(row.value - 0.5) < 4 * row.error < 0.025


def shifted(distribution):
    def advance(point, angles, step, random):
        angles, _ = metropolis(point, angles, step, random)
        return angles, angles + 1j * distribution(random) * np.array([[1], [-0.5]])

    return advance


def test_the_drift_tail_reacts_to_a_power_law_and_not_to_a_bounded_shift(run):
    assert results_of(run, shifted(lambda random: random.exponential(0.5)))["drift_tail"] == "fail"
    assert results_of(run, shifted(lambda random: random.uniform(-0.3, 0.3)))["drift_tail"] == "pass"


def test_the_imaginary_spread_reacts_to_wide_excursions(run):
    assert results_of(run, shifted(lambda random: random.normal(0, 0.5)))["imaginary_spread"] == "fail"


def test_the_boundary_term_reacts_to_flow_through_the_cut_off(run):
    def advance(point, angles, step, random):
        """Sites that are not ordered have escaped past the cut-off."""
        angles, _ = metropolis(point, angles, step, random)
        return angles, angles + 3j * (np.cos([*angles, angles.sum(axis=0)]).sum() < 0) * np.array([[1], [0]])

    assert results_of(run, advance)["boundary_term"] == "fail"


def test_the_schwinger_dyson_residuals_react_to_a_wrong_drift(run):
    def half_drift(angles, drift, dt, noise):
        return angles + dt * drift(angles) / 2 + jnp.sqrt(2 * dt) * noise()

    done = run(**POINT, methods=["exact", CustomLangevin("planted", half_drift)], samples=360)
    assert done.diagnostics.set_index("diagnostic").result["schwinger_dyson"] == "fail"
    assert list(done.verdicts.verdict) == ["disagrees"]


def test_the_sectors_react_to_a_chain_in_a_rotated_sector(run):
    def in_sector(turn):
        return lambda point, angles, step, random: (angles, random.normal(0, 0.3, (2, 1)) + 2 * np.pi / 3 * turn)

    assert results_of(run, in_sector(1), mu=1)["sectors"] == "fail"
    assert results_of(run, in_sector(0), mu=1)["sectors"] == "pass"


def test_a_misspelt_measurement_fails_with_its_name(run):
    method = CustomSampler("mine", keep, lambda point, state, step, random: (state, {"polyakow": 1.0}))
    done = run(**POINT, methods=method, samples=10)
    assert not done.ok
    assert "did you mean polyakov" in done.failures.reason.item()


def test_a_built_in_name_is_refused():
    with pytest.raises(InputError, match="not built in"):
        CustomLangevin("Langevin", keep)


def test_changed_code_has_another_fingerprint():
    def scaled(factor):
        return lambda angles: factor * angles

    assert fingerprint(scaled(1), "") == fingerprint(scaled(1), "")
    others = [
        fingerprint(scaled(2), ""),
        fingerprint(scaled(1), "2"),
        fingerprint(lambda angles: angles, ""),
        fingerprint(scaled(scaled(3)), ""),
        fingerprint(scaled(scaled(4)), ""),
    ]
    assert len({fingerprint(scaled(1), ""), *others}) == 6
