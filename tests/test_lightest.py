"""The fitted lightest mass, on exact correlators with made-up noise, and from flux."""

import numpy as np
import pytest
from scipy.signal import lfilter

from comparison.analysis.chains import analyse_chains
from comparison.analysis.history import History
from reference import Model, Point, exact
from reference.observables import Key
from reference.sampling import Chain
from reference.statuses import Status

OSCILLATING = Point(16, 0.5, 0.01, 4, "z3")


def outcomes(point, noise, repeats=1, is_relative=False, **names):
    """From exact means with the error `noise`, of which much is slow, and shared by all distances."""
    values, random = exact.solve(point).values, np.random.default_rng(0)
    means = {key.observable: [] for key in values if key.observable.startswith(("polyakov", "energy", "corr"))}
    for key in values:
        means.get(key.observable, []).append(values[key])
    for _ in range(repeats):
        data = {}
        for name, mean in means.items():
            shared = lfilter([0.5], [1, -0.5], random.normal(size=(4, 400, 1)), axis=1)
            series = mean + 28 * noise * np.abs(mean if is_relative else 1) * (
                shared + random.normal(size=(4, 400, len(mean)))
            )
            data[names.get(name, name.replace("corr", "slab"))] = series if "corr" in name else series[..., 0]
        yield analyse_chains(point, History((Chain("any"),) * 4, data, 0))[0]


def fitted(outcome):
    real, imaginary = outcome.tables["masses"][-2:]
    assert (real["observable"], imaginary["observable"]) == ("mass", "mass_imag")
    return complex(real["value"], imaginary["value"]), real["error"], real["status"]


def true_mass(point):
    values = exact.lightest_mass(point).values
    return complex(values[Key("mass")], values[Key("mass_imag")])


@pytest.mark.parametrize(
    "point",
    [
        OSCILLATING,
        Point(7, 0.6, 0.1, 1.4, "su3_heavy"),
        Point(16, 0.2, 0.05, 1),
        Point(12, 0.3, 0, 0, "xy"),
        Point(10, 0.3 + 0.1j, 0.1, 1, "z3"),
        Point("9x2", 1, 0.05, 1, "su2_gauge"),
    ],
    ids=str,
)
def test_both_parts_are_found(point):
    mass, error, status = fitted(*outcomes(point, 2e-4))
    assert status == "ok" and error < 0.1 and abs(mass - true_mass(point)) < 4 * error


def test_correlators_that_fall_by_many_powers_of_ten_give_the_mass():
    # A worm measures each of them to a like share of its value.
    point = Point(10, 0.01, 0, 0, "z3")
    mass, error, status = fitted(*outcomes(point, 0.01, is_relative=True))
    assert status == "ok" and error < 0.01 and abs(mass - true_mass(point)) < 4 * error


def test_the_loops_of_the_slabs_are_enough():
    names = {"polyakov": "slab_p", "polyakov_conj": "slab_q"}
    mass, error, status = fitted(*outcomes(OSCILLATING, 2e-4, **names))
    assert status == "ok" and error < 0.1 and abs(mass - true_mass(OSCILLATING)) < 4 * error


def test_the_error_holds_where_the_two_masses_meet():
    # In so weak a field they differ by 10⁻⁵, so the fit's noise alone decides whether they are real or complex.
    point = Point(8, 0.4, 1e-4, 1, "z3")
    masses, errors, statuses = map(np.array, zip(*map(fitted, outcomes(point, 5e-4, repeats=10)), strict=True))
    misses = abs(masses - true_mass(point)) / errors
    assert set(statuses) == {"ok"} and errors.max() < 0.1 and np.median(misses) > 0.2 and misses.max() < 4


@pytest.mark.parametrize(
    "point",
    [
        Point(16, 0.816, 0.0384, 2.38, Model("in_the_other_sector", "su2")),
        Point(32, 1.7, 0.001, 1, Model("with_the_flux_reversed", "u1", links="linear")),
        Point(4, 0.9, 0.01, 1, Model("round_the_ring", "z3")),
    ],
    ids=lambda point: point.model.name,
)
def test_a_lighter_state_that_the_fit_cannot_see_is_in_the_error(point):
    mass, error, status = fitted(*outcomes(point, 2e-5))
    assert status == "truncation" and abs(mass - true_mass(point)) < 2 * error


def test_noise_gives_no_mass_and_a_fault_of_the_run_reaches_the_mass():
    assert fitted(*outcomes(OSCILLATING, 0.02))[2] == "short"
    (outcome,) = outcomes(OSCILLATING, 1e-3)
    assert fitted(outcome)[2] == "ok"
    outcome.flag(Status.RUNAWAY, "walkers ran away")
    assert fitted(outcome)[2] == "runaway"


@pytest.mark.long
def test_flux_resolves_an_oscillation_only_where_there_is_one(run):
    done = run(**OSCILLATING.columns() | {"mu": [1, 4]}, methods=["exact", "flux"], samples=1500)
    rows = done.masses.query("observable in ['mass', 'mass_imag']").sort_values(["method", "mu", "observable"])
    assert set(rows.status) == {"ok"} and rows.error.max() < 0.05 and rows.pull.abs().max() < 4
    assert list(rows.query("observable == 'mass_imag'").oscillation) == ["none", "resolved", "unresolved", "resolved"]
    effective = done.masses.query("method == 'flux' and observable == 'mass_pq' and distance == 0")
    assert list(effective.status) == ["ok", "oscillating"]
