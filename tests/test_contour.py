"""Reweighting on a learned contour."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import assert_right

from comparison.methods.contour import deformation
from comparison.methods.contour.schedule import MOVING_ROUNDS, WARMING_ROUNDS
from comparison.methods.contour.tables import Tables
from comparison.methods.contour.theory import Deformed
from comparison.methods.contour.training import small_lattice
from comparison.methods.metropolis.colours import colours, neighbour_table
from comparison.storage import upgrade
from reference import InputError, Lattice, Model, Point, Quark, devices, exact
from reference.arrays import Complex
from reference.compiler import own_settings

MIXED = Model("mixed", quarks=[Quark(2), Quark(kappa_factor=0.5, charge=-1)], anisotropy=1.3, link_charge=0.3)
RING = {"model": "su3_det1", "lattice": 3, "tau": 0.1, "kappa": 0.1, "mu": 2, "methods": ["exact", "contour"]}
# The one even site of this ring leaves a table unread, which once aborted the compiler.
XY = {"model": "xy", "lattice": 2, "tau": 0.3, "kappa": 0.4, "mu": 1, "methods": ["exact", "contour"]}


def weight_by_both_routes(point):
    """ln w of two random configurations on a random contour: the sampler's, and that of the public action."""
    random, group = np.random.default_rng(1), point.model.group
    coefficients = 0.1 * random.normal(size=deformation.SHAPE)
    theory = Deformed.of(point).on(coefficients)
    places = np.argsort(np.argsort(colours(point.lattice), kind="stable"))

    def configuration(angles):
        return theory.configuration([Complex(jnp.cos(phi), jnp.sin(phi)) for phi in angles[:, :, None]])

    def moved(angles):
        now = configuration(angles)
        odd = deformation.combined(now.shifts, deformation.features(*now.field))
        (even,) = deformation.shifts(group, coefficients[:1], now.even.z)
        return angles + 1j * jnp.concatenate([jnp.stack(shift.values)[..., 0] for shift in (odd, even)], axis=1)

    logarithms = []
    for angles in random.uniform(-3, 3, (2, group.rank, point.lattice.volume)):
        now, there = configuration(angles), moved(angles)[:, places]
        jacobian = np.linalg.det(jax.jacfwd(moved)(angles).reshape(angles.size, -1))
        totals, wanted = theory.totals(now), point.observables(there)
        assert totals.loops.joined()[0] / len(places) == pytest.approx(wanted["polyakov"])
        assert totals.derivatives.by_mu.joined()[0] / len(places) == pytest.approx(wanted["density"])
        ours = theory.log_modulus(now)[0] + 1j * totals.angle[0]
        logarithms.append([ours, np.log(jacobian) + point.log_measure(there) - point.action(there)])
    return np.array(logarithms).T


def is_same_weight(ours, plain):
    """Up to a positive constant."""
    ratios = np.exp(ours - plain)
    return np.allclose(ratios / abs(ratios[0]), 1, rtol=1e-9)


@pytest.mark.long
@pytest.mark.parametrize("point", [Point("2x3", 0.2, 0.3, 0.7, MIXED), Point("2x3", 0.3, 0.1, 1, "xy")], ids=str)
def test_the_weight_is_that_of_the_public_action_with_the_full_jacobian(point, monkeypatch):
    with own_settings():
        assert is_same_weight(*weight_by_both_routes(point))
        right = deformation.jacobian
        monkeypatch.setattr(deformation, "jacobian", lambda slopes: right(slopes).conj())
        assert not is_same_weight(*weight_by_both_routes(point))


@pytest.mark.parametrize("shape", ["2", "7", "2x2x2", "3x4x5", "4x4x4x4"])
@pytest.mark.parametrize("device", devices.DEVICES)
def test_sites_of_one_pass_neither_touch_nor_share_a_neighbour(shape, device):
    with devices.running_on(device):
        tables = Tables.of(Point(shape, 0.1, 0.1, 1))
    neighbours = neighbour_table(Lattice.parse(shape))
    even = np.arange(-len(tables.passes), 0) + neighbours.shape[1]
    for number in set(tables.passes):
        around = [{site, *neighbours[:, site]} for site in even[tables.passes == number]]
        assert sum(map(len, around)) == len(set().union(*around))


def test_the_contour_is_learned_on_a_small_lattice():
    shapes = {"12^3": "4x4x4", "2x3x16": "2x3x4", "300": "64", "5": "5"}
    assert {shape: str(small_lattice(Lattice.parse(shape))) for shape in shapes} == shapes


@pytest.mark.parametrize("rounds, learned", [(15, {}), (16, {"trained_coefficients": 0.5})])
def test_a_state_of_format_4_keeps_its_contour_only_if_the_training_was_complete(rounds, learned):
    chains = {"round": rounds, "seeds": 1, "slopes": 2, "eigenvalues": 3}
    assert upgrade.state(chains | {"coefficients": 0.5, "training_seed": 4, "training_moment_0": 5}) == chains | learned


def test_a_discrete_group_is_refused(run):
    with pytest.raises(InputError, match="no contour to deform"):
        run(model="z3", lattice=3, tau=0.1, kappa=0.1, mu=1, methods="contour")


@pytest.mark.long
def test_it_matches_exact_values_and_reports_the_phase_before_and_after(run):
    done = run(**RING, samples=1200)
    assert_right(done.results, "contour")
    row = done.results.query("method == 'contour' and observable == 'density'").iloc[0]
    pressure, quenched = exact.pressures(Point(3, 0.1, 0.1, 2, "su3_det1")).values.values()
    flat = 3 * (pressure - quenched)
    assert row.error < 0.002 and flat / 4 < np.log(row.average_phase) < 0
    assert abs(row.flat_log_phase - flat) < 4.5 * row.flat_log_phase_error < abs(flat) / 3


@pytest.mark.long
def test_a_run_stopped_before_it_measures_goes_on_with_the_same_digits(run, tmp_path):
    for rounds in (WARMING_ROUNDS // 2, WARMING_ROUNDS + MOVING_ROUNDS // 2):
        early = run(**XY, samples=4 * rounds, out=tmp_path).results.query("method == 'contour'")
        assert set(early.status) == {"short"}
    resumed, whole = (run(**XY, samples=600, out=out).results for out in (tmp_path, None))
    assert list(resumed.value) == list(whole.value)
    assert_right(whole, "contour")
