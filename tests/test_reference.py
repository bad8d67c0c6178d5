import math
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from reference import InputError, Lattice, Point, exact, small_tau
from reference.couplings import POINT_KEYS
from reference.haar import generating_function, moment, quadrature
from reference.notation import with_error
from reference.observables import Key
from reference.peaks import find_peak


def test_importing_the_package_loads_no_numpy():
    """`--help` and the check of a study import it, and should answer at once."""
    subprocess.run([sys.executable, "-c", "import sys, reference; assert 'numpy' not in sys.modules"], check=True)


def test_moments_count_invariants():
    assert [moment(n, n) for n in range(7)] == [1, 1, 2, 6, 23, 103, 513]
    assert [moment(3 * k, 0) for k in range(5)] == [1, 1, 5, 42, 462]
    assert moment(4, 2) == 0
    assert moment(25, 25) < 2**63 < moment(26, 26)


def test_moments_match_the_integral():
    loop, weight = quadrature(30)
    for n, m in [(7, 1), (2, 11), (30, 30), (40, 10)]:
        assert moment(n, m) == pytest.approx((weight @ (loop**n * loop.conj() ** m)).real, rel=1e-9)


@pytest.mark.parametrize("u, v", [(0, 0), (0.3, 0), (1.5, 0.2), (20.0, 0.1), (-1.0, 0.5), (0.4 + 1j, 0.4 - 1j)])
def test_generating_function_matches_the_integral(u, v):
    loop, weight = quadrature(80)
    assert generating_function(u, v) == pytest.approx(weight @ np.exp(u * loop + v * loop.conj()), rel=1e-10)


def test_exact_reproduces_the_independent_values(exact_csv):
    for where, rows in exact_csv.groupby(POINT_KEYS):
        solved = exact.solve(Point(*where))
        assert solved.converged
        assert len(solved.values) == len(rows)
        for row in rows.to_dict("records"):
            assert solved.values[Key(row["observable"], row["distance"])] == pytest.approx(
                row["value"], abs=row["error"]
            )


def test_exact_admits_that_its_grid_is_too_coarse(monkeypatch):
    point = Point("2x2", 0.3, 1, 1)
    assert exact.solve(point).converged
    monkeypatch.setitem(exact.MOST_NODES, (2, 2), 28)
    assert not exact.solve(point).converged


def test_a_long_ring_forgets_its_length():
    long, longer = (exact.solve(Point(length, 0.2, 0.1, 1)).values for length in (200, 3001))
    assert longer[Key("susceptibility")] == pytest.approx(long[Key("susceptibility")], rel=1e-6)
    assert longer[Key("corr_pp", 1500)] == pytest.approx(long[Key("polyakov")] ** 2)


@settings(max_examples=20)
@given(st.sampled_from(["1", "2", "3", "7", "2x2"]), st.floats(0, 0.3), st.floats(0, 0.3), st.floats(-2, 2))
def test_reversing_mu_swaps_the_loops(lattice, tau, kappa, mu):
    forward, backward = (exact.solve(Point(lattice, tau, kappa, sign * mu)).values for sign in (1, -1))
    swapped = {"polyakov": "polyakov_conj", "corr_pp": "corr_qq", "energy": "energy", "corr_pq": "corr_pq"}
    for key in forward:
        if key.observable in swapped:
            assert forward[key] == pytest.approx(backward[Key(swapped[key.observable], key.distance)], abs=1e-6)
    assert forward[Key("density")] == pytest.approx(-backward[Key("density")], abs=1e-6)


@pytest.mark.parametrize("lattice", ["2", "3", "4", "5", "9", "2x2", "2x3", "2x2x2"])
def test_the_small_tau_series_is_right_through_fifth_order(lattice):
    def misses(tau, through):
        point = Point(lattice, tau, 0.2, 1)
        truth, terms = exact.solve(point).values, small_tau.terms(point)[: through + 1]
        return np.array([sum(term[key] for term in terms) - truth[key] for key in (Key("polyakov"), Key("energy"))])

    tau = 0.02 / Lattice.parse(lattice).dimension
    assert np.log2(misses(tau, 3) / misses(tau / 2, 3)) == pytest.approx(4, abs=0.3)
    assert np.log2(misses(tau, 4) / misses(tau / 2, 4)) == pytest.approx(5, abs=0.3)
    assert np.all(np.abs(misses(tau, 5)) < 0.3 * np.abs(misses(tau, 4)))


@pytest.mark.parametrize(
    "shape, extents",
    [("10x10x10", (10,) * 3), ("10^3", (10,) * 3), ("4³×8", (4, 4, 4, 8)), (" 3 X 4 ", (3, 4)), (6, (6,)), ("1", ())],
)
def test_lattice_spellings(shape, extents):
    assert Lattice.parse(shape).extents == extents


@pytest.mark.parametrize("shape", ["", "0", "1x4", "2^5", "4x", "-3", "2.5", "9999x9999x9999", True])
def test_impossible_lattices(shape):
    with pytest.raises(InputError, match="lattice"):
        Lattice.parse(shape)


@pytest.mark.parametrize(
    "value, error, text",
    [
        (0.24163, 0.00112, "0.2416(11)"),
        (1.7, 0.00996, "1.700(10)"),
        (12.34, 1.23, "12.3(1.2)"),
        (1234.5, 56.7, "1234(57)"),
        (-1e-5, 0.02, "0.000(20)"),
        (1.262164446, 1e-10, "1.262164"),
        (math.nan, 1, "n/a"),
    ],
)
def test_notation(value, error, text):
    assert with_error(value, error) == text


def test_a_peak_is_found_within_its_error_and_a_slope_has_none():
    x = np.linspace(0, 4, 9)
    peak = find_peak(x, 1 / np.cosh(x - 1.83), np.full(9, 1e-3))
    assert abs(peak.position - 1.83) < 2 * peak.position_error < 0.05
    assert find_peak(x, 1 + x, np.full(9, 1e-3)) is None


@pytest.mark.parametrize(("spacing", "noise", "skew"), [(0.2, 0.024, 0), (0.4, 0.002, 0.5)], ids=["noisy", "lopsided"])
def test_a_peak_is_seldom_three_errors_off(spacing, noise, skew):
    """A parabola through the very top alone is, in 5% of the noisy scans and 58% of the lopsided ones."""
    random, x, peaks = np.random.default_rng(0), spacing * np.arange(-3, 4), []
    for centre in spacing * random.uniform(-0.5, 0.5, 500):
        y = 1 / (1 + (x - centre) ** 2 * (1 + skew * np.tanh(x - centre)))
        if peak := find_peak(x, y * random.normal(1, noise, len(x)), noise * y):
            peaks.append((abs(peak.position - centre), peak.position_error))
    misses, errors = np.transpose(peaks)
    assert len(peaks) > 490
    assert np.mean(misses > 3 * errors) < 0.025
    assert np.median(errors) < spacing / 4
