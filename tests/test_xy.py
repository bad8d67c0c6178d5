"""The XY model, and with it the group U(1)."""

import itertools

import jax
import numpy as np
import pandas as pd
import pytest
from helpers import assert_right, measured_order
from scipy import special

from comparison import CustomSampler, InputError
from comparison.analysis.transitions import gaps
from langevin.compiler import unit_phase
from langevin.schemes import ABELIAN
from reference import Model, Point, exact
from reference.couplings import POINT_KEYS
from reference.observables import Key


@pytest.fixture(scope="module")
def independent(data):
    return pd.read_csv(data / "xy.csv", dtype={"lattice": str})


def test_exact_reproduces_the_independent_values(independent):
    for where, rows in independent.query("method == 'exact' and observable != 'log_phase'").groupby(POINT_KEYS):
        values = exact.solve(Point(*where)).values
        assert all(abs(values[Key(row.observable)] - row.value) < row.error for row in rows.itertuples())


def test_a_ring_is_a_sum_of_bessel_functions():
    """Without a field, all links carry the same net flux k."""
    k = np.arange(-30, 31)
    weights = (special.iv(k, 2 * 0.7) * np.exp(1.3 * k)) ** 9
    point = Point(9, 0.7, 0, 1.3, "xy")
    assert exact.solve(point).values[Key("density")] == pytest.approx(k @ weights / weights.sum(), abs=1e-7)
    assert exact.pressures(point).values[exact.PRESSURE] == pytest.approx(np.log(weights.sum()) / 9, abs=1e-7)


@pytest.mark.long
@pytest.mark.parametrize("tau, kappa, mu", [(0.3, 0.1, 0.8), (0.8, 0, 0.7), (0.1, 0, 0.5)])
def test_flux_and_reweighting_are_right_on_a_ring(run, tau, kappa, mu):
    methods = ["exact", "flux", "reweighting"]
    done = run(model="xy", lattice=6, tau=tau, kappa=kappa, mu=mu, methods=methods, samples=400)
    for method in methods[1:]:
        assert_right(done.results, method)
    assert done.results.query("observable in ('energy', 'density')").error.max() < 0.01


@pytest.mark.long
def test_flux_matches_an_independent_worm_on_a_cube(run, independent):
    worm = independent.query("method == 'worm'")
    done = run(scan=worm[POINT_KEYS].drop_duplicates().to_dict("records"), methods="flux", samples=800)
    rows = done.results.merge(worm, on=[*POINT_KEYS, "observable"])
    assert len(rows) == len(worm) and set(rows.status) == {"ok"}
    assert ((rows.value_x - rows.value_y).abs() < 4.5 * np.hypot(rows.error_x, rows.error_y)).all()
    assert rows.error_x.max() < 0.003


@pytest.mark.long
def test_langevin_misses_the_silver_blaze_and_is_right_in_the_ordered_phase(run):
    done = run(model="xy", lattice="6^3", tau=[0.1, 0.4], kappa=0, mu=0.7, samples=1200)
    assert list(done.verdicts.verdict) == ["disagrees", "agrees"]
    true, wrong = (
        done.results.query("tau == 0.1 and observable == 'density'").set_index("method").loc[name]
        for name in ("flux", "langevin")
    )
    assert abs(true.value) + 4 * true.error < 0.002 < wrong.value / 5
    assert list(done.diagnostics.query("diagnostic == 'drift_tail'").result == "fail") == [True, False]
    assert not {"sectors", "unvisited", "boundary_term"} & set(done.diagnostics.diagnostic)


@pytest.mark.long
def test_schemes_in_the_angles_are_right_in_a_strong_field(run):
    methods = ["exact", "langevin", "langevin_sra1"]
    done = run(model="xy", lattice=4, tau=0.3, kappa=3, mu=0.5, methods=methods, samples=800)
    assert list(done.verdicts.verdict) == ["agrees"] * 2, done.verdicts.reason.tolist()
    assert done.verdicts.bound.max() < 0.03
    assert "fail" not in set(done.diagnostics.query("diagnostic in ('temperature', 'schwinger_dyson')").result)


@pytest.mark.long
def test_the_adaptive_scheme_is_of_second_order_and_not_of_first():
    order, error = measured_order(Point(4, 0.5, 1, 0, "xy"), ABELIAN, 0.06, 2500)
    assert abs(order - ABELIAN.order) < 4 * error < 0.7


def test_the_vectorised_phase_is_the_exponential():
    angles = np.random.default_rng(0).uniform(-1e3, 1e3, 1000)
    with jax.enable_x64(True):
        assert np.abs(jax.jit(unit_phase)(angles).joined() - np.exp(1j * angles)).max() < 1e-10


@pytest.mark.long
def test_a_users_angles_are_measured_from_a_sampler_and_from_a_file(run, tmp_path):
    def advance(point, state, step, random):
        return state, random.vonmises(0, 2 * point.kappa, (1, 1))

    where = {"model": "xy", "lattice": 1, "tau": 0, "kappa": 1.5, "mu": 0}
    direct = CustomSampler("direct", lambda point, angles, random: angles, advance)
    angles = np.random.default_rng(0).vonmises(0, 3, 3000)
    np.savez(tmp_path / "mine.npz", angles=angles.reshape(-1, 1, 1))
    pd.DataFrame({"sweep": range(len(angles)), "phi1": angles}).to_csv(tmp_path / "mine.csv", index=False)
    files = [run(**where, judge=tmp_path / name, tolerance=0.1) for name in ("mine.npz", "mine.csv")]
    for done in (run(**where, methods=["exact", direct], samples=3000, tolerance=0.1), *files):
        assert list(done.verdicts.verdict) == ["agrees"]


@pytest.mark.parametrize("model, columns", [("xy", ["phi1", "phi2"]), ("su3", ["phi1"])])
def test_the_angles_of_another_group_are_refused(run, tmp_path, model, columns):
    table = pd.DataFrame(np.random.default_rng(0).random((50, len(columns))), columns=columns)
    table.rename_axis("sweep").to_csv(tmp_path / "mine.csv")
    with pytest.raises(InputError, match="one angle|has two angles"):
        run(judge=tmp_path / "mine.csv", model=model, lattice=1, tau=0, kappa=1, mu=0)


def test_a_method_that_does_not_apply_says_why(run):
    with pytest.raises(InputError, match="only in a factor"):
        run(model="xy", lattice=4, tau=0.1, kappa=0, mu=1, methods="taylor")


@pytest.mark.long
def test_charged_quarks_on_u1_have_no_density(run):
    """A common imaginary shift of all angles takes μ out of the action."""
    done = run(model=Model("own", "u1"), lattice=6, tau=0.2, kappa=0.05, mu=1, methods=["exact", "flux"], samples=400)
    assert list(done.verdicts.verdict) == ["agrees"]
    assert_right(done.results.query("observable in ('polyakov', 'polyakov_conj', 'energy')"))
    assert abs(done.results.query("observable == 'density'").truth.max()) < 1e-9


def test_the_phase_boundary_follows_from_made_up_masses():
    random, rows = np.random.default_rng(0), []
    for extent, tau in itertools.product([8, 12, 16], [0.222, 0.225, 0.228, 0.231]):
        rows.append((extent, tau, 1.7 * np.exp(-2.5 * (tau - 0.2271) * extent**1.49) / extent))
    rows += [(8, 0.1, 1.8), (8, 0.15, 1.05), (16, 0.15, 1.0), (8, 0.2, 0.45)]
    masses = pd.DataFrame(rows, columns=["extent", "tau", "value"]).assign(error=lambda rows: rows.value / 200)
    masses = masses.assign(lattice=masses.extent.map("{0}x{0}x{0}".format), distance=masses.extent // 4)
    masses = masses.assign(method="flux", observable="mass_pq", status="ok", kappa=0, mu=0, model="xy")
    masses["value"] += random.normal(0, masses.error)
    lines = pd.DataFrame(gaps.phase_lines(masses, {}))
    critical = lines.query("source == 'crossing'").iloc[0]
    assert abs(critical.tau - 0.2271) < 4 * critical.tau_error < 0.004
    onsets = lines.query("source == 'mass'")
    assert list(onsets.tau) == [0.1, 0.15] and list(onsets.mu) == pytest.approx([1.8, 1.0], rel=0.02)
    assert gaps.phase_lines(masses.assign(model="su3"), {}) == []
