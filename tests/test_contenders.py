import jax
import numpy as np
import pytest

from benchmarks.calibration.misses import pulls
from benchmarks.models import EVERY_MODEL
from comparison.methods.metropolis.colours import colour_slices, neighbour_table
from reference import Lattice
from reference.arrays import Complex
from reference.compiler import own_settings
from reference.observables import BOUNDED

CONTENDERS = ["reweighting", "taylor", "imaginary_mu", "series"]


@pytest.fixture(scope="module")
def scan(run):
    return run(lattice=5, tau=0.08, kappa=0.1, mu=[-0.6, 0, 0.3, 1, 3.5], methods=["exact", *CONTENDERS], samples=2400)


@pytest.mark.parametrize("method", CONTENDERS)
@pytest.mark.long
def test_each_contender_matches_exact_at_moderate_mu(scan, method):
    """At μ = 1 the loops differ by a factor of 3. The error of `imaginary_mu` is 0.07 there, but must still hold."""
    verdicts = list(scan.verdicts.query("method == @method and mu <= 1").verdict)
    assert verdicts == ["agrees"] * 3 + ["inconclusive" if method == "imaginary_mu" else "agrees"]
    rows = scan.results.query("method == @method and mu <= 1")
    assert {"polyakov", "polyakov_conj", "energy", "density"} <= set(rows.observable)
    assert rows.pull.abs().max() < 4.5
    errors = rows[rows.observable.isin(BOUNDED)].groupby("mu").error.max()
    assert errors[0.3] < 0.005 and errors[-0.6] < 0.015 and errors[1] < (0.1 if method == "imaginary_mu" else 0.015)


@pytest.mark.parametrize("method", ["taylor", "imaginary_mu"])
@pytest.mark.long
def test_expansions_in_mu_know_when_they_are_out_of_reach(scan, method):
    assert scan.verdicts.query("method == @method and mu == 3.5").verdict.item() == "inconclusive"


@pytest.mark.long
def test_points_share_a_simulation_where_they_can(scan):
    folders = [path.name.split("_")[0] for path in (scan.folder / "samples").iterdir()]
    assert (folders.count("taylor"), folders.count("imaginary-mu"), folders.count("reweighting")) == (1, 1, 5)


@pytest.mark.long
def test_reweighting_reports_its_phase_and_gives_up_when_it_is_lost(run):
    done = run(lattice=40, tau=0.05, kappa=0.1, mu=[0, 3], methods=["exact", "reweighting"], samples=400)
    phase = done.results.query("method == 'reweighting'").groupby("mu").average_phase.first()
    assert phase[0] == 1
    assert abs(phase[3]) < 0.03
    assert list(done.verdicts.verdict) == ["agrees", "inconclusive"]
    assert "phase" in done.verdicts.reason.iloc[1]


@pytest.mark.long
def test_reweighting_checks_flux_in_four_dimensions_with_odd_extents_at_zero_mu(run):
    methods = ["flux", "reweighting"]
    done = run(lattice="2x3x2x3", tau=0.09, kappa=0.02, mu=0, methods=methods, samples=1200, tolerance=0.08)
    assert list(done.verdicts.verdict) == ["agrees"], done.verdicts.reason.item()


def test_the_error_of_the_series_falls_as_the_fifth_power_and_covers_the_miss(run):
    done = run(lattice="2x2", tau=[0.01, 0.02, 0.6], kappa=0.1, mu=1, methods=["exact", "series"])
    rows = done.results.query("method == 'series' and observable == 'polyakov'")
    assert np.log2(rows.error.iloc[1] / rows.error.iloc[0]) == pytest.approx(5, abs=0.3)
    # Not by the pull, whose floor for rounding is larger than these errors.
    misses = (rows.value - rows.truth).abs().iloc[:2] / rows.error.iloc[:2]
    assert misses.between(0.2, 1.5).all()
    assert (rows.error > 100 * rows.truth_error).iloc[:2].all()
    assert list(done.verdicts.verdict) == ["agrees", "agrees", "inconclusive"]


def test_the_series_allows_for_lines_that_wind_at_a_higher_order_than_its_own(run):
    done = run(model="xy", lattice=[7, 12], tau=[0.05, 0.2], kappa=0, mu=[0.5, 1.3, 2.5], methods=["exact", "series"])
    rows = done.results.query("method == 'series' and observable == 'density'")
    sound = rows[rows.status == "ok"]
    assert ((sound.value - sound.truth).abs() < 3 * sound.error).all()
    assert (sound.truth.max() > 1e-3, set(rows.status)) == (True, {"ok", "truncation"})


@pytest.mark.parametrize(
    "model, lattice, tau, kappa, mu",
    [
        ("z3_directed", 40, 0.00303, 1e-6, -4.93),
        ("z3_directed", 9, 0.0247, 0, 2.88),
        ("xy", 8, 0.0205, 0.00165, 2.57),
        ("directed", 8, 0.00892, 0, -8.28),
    ],
)
def test_the_series_allows_for_flux_that_runs_one_way(run, model, lattice, tau, kappa, mu):
    done = run(model=EVERY_MODEL[model], lattice=lattice, tau=tau, kappa=kappa, mu=mu, methods=["exact", "series"])
    rows = pulls(done.results, "series").query("observable in ('energy', 'heat_capacity')")
    assert set(rows.status) == {"ok"}
    assert rows.miss.abs().max() < 2
    assert (rows.error < rows.truth.abs()).all()


@pytest.fixture(scope="module")
def expanded(run):
    scan = [
        {"model": "z3", "lattice": 6, "tau": 0.0972, "kappa": 0.375, "mu": [0.3, 0.833, 1.97]},
        {"lattice": 1, "tau": 0, "kappa": 0.67, "mu": [-1.32, -1.06, 0.3]},
        {"lattice": 1, "tau": 0, "kappa": 0.00065, "mu": [-4.57, 0.3, 4.3]},
    ]
    scan = [couplings | {"methods": ["exact", "taylor"], "samples": 300} for couplings in scan]
    return run(scan=[*scan, scan[1] | {"methods": "imaginary_mu", "samples": 1200}]).results


@pytest.mark.long
@pytest.mark.parametrize("method", ["taylor", "imaginary_mu"])
def test_an_expansion_is_not_misled_by_a_term_that_is_small_by_accident(expanded, method):
    rows = pulls(expanded, method)
    assert rows[rows.status == "ok"].miss.abs().max() < 4
    near = rows[rows.mu == 0.3]
    assert set(near.status) == {"ok"} and near.error.max() < 0.01


@pytest.mark.long
def test_the_energy_of_taylor_is_ok_only_where_its_loops_are(expanded):
    statuses = expanded.query("method == 'taylor'").pivot(index=["kappa", "mu"], columns="observable", values="status")
    cut = statuses[(statuses.polyakov != "ok") | (statuses.polyakov_conj != "ok")]
    assert (0.375, 1.97) in cut.index
    assert set(cut.energy) == set(cut.density) == {"truncation"}


@pytest.mark.parametrize("shape", ["1", "2", "3", "2x3", "3x4x5", "5x2x3x4"])
def test_no_two_neighbours_share_a_colour(shape):
    lattice = Lattice.parse(shape)
    table, slices = neighbour_table(lattice), colour_slices(lattice)
    assert sum(sites.stop - sites.start for sites in slices) == lattice.volume
    assert not any(np.isin(table[:, sites], np.r_[sites]).any() for sites in slices)


def test_the_vectorised_logarithm_is_that_of_the_c_library():
    moduli = np.append(np.geomspace(1e-150, 1e150, 2001), [*np.linspace(0.7, 1.5, 801), 0, np.inf, np.nan])
    with own_settings(), np.errstate(divide="ignore"):
        logarithms = np.asarray(jax.jit(Complex.log)(Complex(moduli, np.zeros_like(moduli))).re)
        assert logarithms == pytest.approx(np.log(moduli**2) / 2, rel=2e-15, abs=0, nan_ok=True)


def test_the_vectorised_angle_is_that_of_arctan2():
    z = np.append(
        np.random.default_rng(0).normal(size=(1000, 2)) @ [1, 1j], [0, 1, -1, 1j, -1j, 1e-200 - 1j, 1 + 1e-30j]
    )
    with own_settings():
        assert np.asarray(jax.jit(Complex.angle)(Complex.of(z))) == pytest.approx(np.angle(z), rel=2e-15, abs=0)
