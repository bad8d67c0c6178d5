"""Reweighting in τ against a sum over all spins, and the fits against made-up lattices whose answer is known."""

import itertools
import shutil

import numpy as np
import pytest
from scipy.optimize import minimize_scalar, newton

from comparison import analyse
from comparison.analysis.transitions import derived
from comparison.methods.flux import fisher_zeros
from comparison.methods.flux.any_tau import AnyTau
from comparison.storage.tables import table_of
from reference import ising

SHAPE, KAPPA, MU = (2, 2, 3), 0.004, 0.5


@pytest.fixture(scope="module")
def spins():
    """The links' sum B, Σ L and the field's term of every configuration of Z(3), with their multiplicities."""
    volume, sites = np.prod(SHAPE), (0, 1, 2)
    states = np.indices([3] * volume, dtype=np.int8).reshape(*SHAPE, -1)
    # All that matters is the number of links with equal ends, and the numbers of sites in the states 1 and 2.
    equal = sum((states == np.roll(states, 1, axis)).sum(axis=sites) for axis in sites)
    kinds = np.zeros((3 * volume + 1, volume + 1, volume + 1))
    np.add.at(kinds, (equal, (states == 1).sum(axis=sites), (states == 2).sum(axis=sites)), 1)
    equal, ones, twos = np.nonzero(kinds)
    # L L* + L* L is 2 on a link with equal ends, and -1 on any other.
    bonds = 2 * equal - (3 * volume - equal)
    total = volume - ones - twos + ones * np.exp(2j * np.pi / 3) + twos * np.exp(-2j * np.pi / 3)
    return bonds, total, KAPPA * (np.exp(MU) * total + np.exp(-MU) * total.conj()), kinds[kinds > 0]


def summed(spins, tau):
    bonds, total, field, counts = spins
    action = tau * bonds + field
    weights, volume = counts * np.exp(action), np.prod(SHAPE)
    p, p2, s, s2 = ((weights @ x / weights.sum()).real for x in (total, total**2, action, action**2))
    return {
        "polyakov": p / volume,
        "energy": -s / volume,
        "susceptibility": (p2 - p * p) / volume,
        "heat_capacity": (s2 - s * s) / volume,
    }


def summit(spins):
    return minimize_scalar(lambda tau: -summed(spins, tau)["heat_capacity"], bounds=(0.05, 0.3))


@pytest.fixture(scope="module")
def shared(run):
    couplings = {"tau": [0.208, 0.21, 0.212], "kappa": KAPPA, "mu": MU}
    return run(model="z3", lattice="2x2x3", **couplings, methods="flux", samples=520)


@pytest.mark.long
def test_curves_between_and_beyond_the_couplings_match_the_sum(shared, spins):
    curves = shared.reweighted[shared.reweighted.observable.isin(list(summed(spins, 0.1)))]
    assert (curves.status == "ok").all()
    assert curves.tau.min() < 0.205 and curves.tau.max() > 0.215
    true = [summed(spins, row.tau)[row.observable] for row in curves.itertuples()]
    assert (abs(curves.value - true) < 4 * curves.error).all()
    assert curves.query("observable == 'heat_capacity'").eval("error / value").max() < 0.02


@pytest.mark.long
def test_the_peak_the_zero_and_the_histogram_match_the_sum(shared, spins):
    top = summit(spins)
    (peak,) = shared.transitions.query("observable == 'heat_capacity'").itertuples()
    assert peak.source == "reweighted"
    assert abs(peak.position - top.x) < 4 * peak.position_error < 0.004
    assert abs(peak.height + top.fun) < 4 * peak.height_error < 0.05 * peak.height

    bonds, _, field, counts = spins
    (zero,) = shared.zeros.itertuples()
    true = np.log(newton(lambda tau: counts @ np.exp(tau * (bonds - 30) + field), 0.19 + 0.06j))
    assert abs(zero.position - np.exp(true.real)) < 4 * zero.position_error < 0.01
    assert abs(zero.imaginary - true.imag) < 4 * zero.imaginary_error < 0.1 * true.imag

    histogram = shared.histograms
    shares = histogram.value / histogram.value.sum()
    assert histogram.value.sum() * histogram.links.diff().min() == pytest.approx(1)
    weights = counts * np.exp(zero.position * bonds + field)
    links = zero.position * (weights @ bonds / weights.sum()).real / np.prod(SHAPE)
    assert shares @ histogram.links == pytest.approx(links, rel=0.04)


@pytest.mark.long
def test_a_gap_in_a_curve_is_flagged_and_holds_no_peak(shared, spins, monkeypatch, tmp_path):
    top, gives_moments = summit(spins).x, AnyTau.gives_moments
    monkeypatch.setattr(
        AnyTau, "gives_moments", lambda run, x: gives_moments(run, x) and abs(run.at(x).tau - top) > 0.004
    )
    done = analyse(shutil.copytree(shared.folder, tmp_path / "copy"), report=False)
    # In so weak a field the density rests on about ten baryons, and is flagged for that at every τ.
    assert set(done.reweighted.query("observable == 'density'").status) == {"rare"}
    curves = done.reweighted.query("observable != 'density'")
    in_gap = abs(curves.tau - top) < 0.004
    assert set(curves.status[in_gap]) == {"truncation"}
    assert set(curves.status[~in_gap]) == {"ok"}
    assert done.transitions.query("observable == 'heat_capacity' and source == 'reweighted'").empty


def ratio_of_zeros(x, density):
    x = x - density @ x / density.sum()
    roots = sorted(root.imag for root in fisher_zeros._roots(density, x / np.sqrt(density @ x**2 / density.sum())))
    return roots[1] / roots[0]


def test_the_ratio_is_three_for_two_phases_and_the_ising_one_at_the_critical_point():
    x = np.linspace(-3, 3, 2001)
    assert ratio_of_zeros(x, np.exp(-20 * (x - 1) ** 2) + 2 * np.exp(-20 * (x + 1) ** 2)) == pytest.approx(3)
    critical = np.exp(-((x**2 - 1) ** 2) * (0.158 * x**2 + 0.776))
    # The Binder cumulant of the 3D Ising class shows that the distribution is the right one.
    assert (critical @ x**4) * critical.sum() / (critical @ x**2) ** 2 == pytest.approx(1.604, abs=0.001)
    assert ratio_of_zeros(x, critical) == pytest.approx(ising.CRITICAL_RATIO, abs=0.001)
    # As the links' own noise does.
    blurred = np.convolve(critical, np.exp(-8 * x**2))
    assert ratio_of_zeros(np.linspace(-6, 6, 4001), blurred) == pytest.approx(ising.CRITICAL_RATIO, abs=0.001)


def fitted(rows):
    tables = {name: table_of(name, []) for name in ("results", "transitions", "masses")}
    common = {"method": "flux", "model": "su3", "status": "ok", "kappa": 0, "mu": 0}
    tables["zeros"] = table_of("zeros", [common | row for row in rows])
    return {name: table_of(name, rows) for name, rows in derived(tables, [], {}).items()}


def lattice(random, extent, tau, imaginary, ratio=np.nan, dimension=3):
    row = {"lattice": "x".join([str(extent)] * dimension)}
    for name, value, error in (
        ("position", tau, 2e-5),
        ("imaginary", imaginary, imaginary / 100),
        ("ratio", ratio, 0.02),
    ):
        row |= {name: random.normal(value, error), f"{name}_error": error}
    return row


@pytest.mark.parametrize(
    "exponent, kappa, dimension, transition",
    [(3, 0, 3, "first_order"), (2.48, 0.01, 3, "undecided"), (1, 0.03, 3, "crossover"), (1.2, 0, 2, "continuous")],
)
def test_the_order_and_the_coupling_at_infinite_volume(exponent, kappa, dimension, transition):
    random, rows = np.random.default_rng(0), []
    power = dimension if transition == "crossover" else exponent
    for repeat, extent in itertools.product(range(8), (6, 8, 12, 16)):
        tau = 0.137 - 0.001 * (6 / extent) ** power * (1 + 0.2 * (6 / extent) ** 3)
        row = lattice(random, extent, tau, extent**-exponent, dimension=dimension)
        rows.append(row | {"kappa": kappa, "method": f"repeat {repeat}"})
    limits = fitted(rows)["scaling"]
    assert list(limits.transition) == [transition] * 8
    assert limits.tau_error.max() < (7e-4 if dimension == 2 else 2e-4)
    assert np.sqrt(np.mean(((limits.tau - 0.137) / limits.tau_error) ** 2)) < 1.5


def test_no_limit_comes_of_two_lattices_of_unlike_shapes_or_of_doubtful_rows():
    rows = [lattice(np.random.default_rng(0), extent, 0.137, extent**-3) for extent in (6, 8, 10)]
    assert len(fitted(rows)["scaling"]) == 1
    for last in ([], [rows[2] | {"lattice": "10x10x4"}], [rows[2] | {"status": "short"}]):
        assert fitted(rows[:2] + last)["scaling"].empty


def near_an_end(random, places, correction=1.5, power=ising.MIXING, repeats=1):
    """The end point is at 2κ cosh μ = 0.03. The ratio has another shape than the one that is fitted."""
    rows = []
    for repeat, extent, (kappa, mu) in itertools.product(range(repeats), (6, 8, 12, 16), places):
        field = 2 * kappa * np.cosh(mu)
        distance = 0.025 * ising.scaling_field(field, 0.03, extent) + 0.15 * correction * (6 / extent) ** power
        ratio = ising.CRITICAL_RATIO - 0.6 * np.tanh(distance)
        row = lattice(random, extent, 0.137 - 0.13 * field + 0.05 / extent**3, extent**-2.5, ratio)
        rows.append(row | {"kappa": kappa, "mu": mu, "method": f"repeat {repeat}"})
    return fitted(rows)


@pytest.mark.parametrize("power", [ising.MIXING, ising.IRRELEVANT])
def test_an_end_point_is_found_in_kappa_despite_the_corrections(power):
    random, places = np.random.default_rng(0), [(kappa, 0) for kappa in (0.012, 0.014, 0.016, 0.018)]
    ends = near_an_end(random, places, power=power, repeats=8)["end_points"]
    assert list(ends.along) == ["kappa"] * 8
    assert ends.kappa_error.max() < 0.001
    for name, true in (("kappa", 0.015), ("tau", 0.1331)):
        assert 0.3 < np.sqrt(np.mean(((ends[name] - true) / ends[f"{name}_error"]) ** 2)) < 1.6


def test_an_end_point_in_mu_parts_the_line_and_none_is_guessed_beyond_the_scan():
    random = np.random.default_rng(0)
    tables = near_an_end(random, [(0.005, mu) for mu in (1.4, 1.6, 1.75, 1.9, 2.05)])
    (end,) = tables["end_points"].itertuples()
    assert abs(end.mu - np.arccosh(3)) < 4 * end.mu_error < 0.2
    assert list(tables["phase_lines"].query("mu != 1.75").transition) == ["first_order"] * 2 + ["crossover"] * 2
    assert near_an_end(random, [(0.005, mu) for mu in (1.2, 1.35, 1.5)])["end_points"].empty


def test_a_coarse_scan_gets_its_peak_from_a_parabola(run, spins):
    taus = [0.16, 0.18, 0.2, 0.22, 0.24, 0.26]
    done = run(model="z3", lattice="2x2x3", tau=taus, kappa=KAPPA, mu=MU, methods="exact")
    (peak,) = done.transitions.query("observable == 'heat_capacity'").itertuples()
    top = summit(spins)
    assert peak.source == "parabola"
    assert abs(peak.position - top.x) < 0.002
