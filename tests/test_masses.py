"""A real mass is `ok` only where the correlator can be a sum of falling exponentials."""

import numpy as np
import pytest

from benchmarks.models import EVERY_MODEL
from comparison.analysis import masses, unseen
from comparison.analysis.statistics.gamma import Estimate
from reference import Point
from reference.action import log_factor
from reference.observables import Key

OSCILLATING = Point(16, 0.5, 0.01, 4, "z3")


def statuses_of_masses(done, method):
    rows = done.masses[(done.masses.method == method) & done.masses.observable.str.match("mass_[pq]")]
    return set(rows.status)


@pytest.mark.parametrize(
    "point, status",
    [
        (OSCILLATING, "oscillating"),
        (Point(4, 0.5, 0.01, -4, "z3"), "oscillating"),
        (Point(16, 0.45, 0.04, 1.27), "oscillating"),
        (Point(20, 0.4, 0.3, 1.5, EVERY_MODEL["z3_fermions"]), "oscillating"),
        (Point(16, 0.5, 0.01, 1, "z3"), "ok"),
        (Point(16, 0.2, 0.05, 1), "ok"),
    ],
    ids=str,
)
def test_exact_gives_no_real_mass_where_the_lightest_is_complex(run, point, status):
    loop, haar = point.model.group.nodes(14)
    forward, backward = point.tau * np.array(point.link_factors)
    links = np.exp(forward * np.outer(loop, loop.conj()) + backward * np.outer(loop.conj(), loop))
    sites = haar * np.exp(log_factor(point.species, loop, loop.conj(), np))
    lightest = sorted(np.linalg.eigvals(sites[:, None] * links), key=abs)[-2]
    assert (abs(np.angle(lightest)) > 1e-6) == (status == "oscillating")
    done = run(**point.columns() | {"model": point.model}, methods=["exact"])
    assert statuses_of_masses(done, "exact") == {status}


@pytest.mark.parametrize(
    "correlators, status",
    [
        ({"pq": [1, 0.2, -0.05]}, "oscillating"),
        ({"pq": [1, 0.2, 0.4]}, "oscillating"),
        ({"pq": [1, 0.2, -0.02]}, "ok"),
        ({"pq": [1, 0.2, 0], "pp": [0.3, 0.01, 0], "qq": [-0.2, 0, 0]}, "oscillating"),
        ({"pq": [1, 0.2, 0], "pp": [-0.3, 0.01, 0], "qq": [-0.2, 0, 0]}, "ok"),
    ],
)
def test_noise_neither_hides_an_oscillation_nor_passes_for_one(correlators, status):
    estimates = {Key("mass_pq", 0): Estimate(1.6, 0.05)}
    for pair, values in correlators.items():
        estimates |= {Key(f"connected_{pair}", t): Estimate(value, 0.01) for t, value in enumerate(values)}
    assert masses.unless_oscillating(OSCILLATING, estimates)[Key("mass_pq", 0)].status == status


@pytest.mark.long
def test_a_correlator_with_no_noise_at_zero_distance_gives_a_verdict_and_a_mass(run):
    done = run(model="xy", lattice=5, tau=0.2, kappa=0, mu=1, methods=["exact", "langevin"], samples=400)
    assert done.failures.empty and done.verdicts.cause.item() != "failed"
    mass = done.masses.query("method == 'langevin' and observable == 'mass_pq' and distance == 0")
    assert 0 < mass.error.item() < 0.1


@pytest.mark.parametrize("noise", [0, 1e-17])
def test_rounding_in_such_a_correlator_leaves_the_error_of_the_mass_alone(noise):
    near, far, mass = Key("connected_pq", 0), Key("connected_pq", 1), Key("mass_pq", 0)
    estimates = {near: Estimate(1, noise), far: Estimate(0.2, 0.002), mass: Estimate(1.6, 0.01)}
    allowed = unseen.allowing_for(OSCILLATING, estimates, dict.fromkeys((near, far), unseen.Prediction(0)))
    assert allowed[mass].error == pytest.approx(0.01)
