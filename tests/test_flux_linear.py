"""Flux on linear links: each move against the full weight, and whole runs against exact values."""

import jax
import numpy as np
import pandas as pd
import pytest
import test_flux_moves as moves

from benchmarks.points import scan_of
from comparison.methods import built_in
from flux.configuration import Configuration
from flux.links import ordered_legs
from flux.mean_field import may_coexist
from flux.moves.exits import ADD
from flux.rarity import left_to_worms
from reference import Model, Point, Quark, exact
from reference.couplings import POINT_KEYS
from reference.observables import Key

DIRECTED = Model("directed_linear", anisotropy=1.2, link_charge=0.6, links="linear")


class LinearCase(moves.Case):
    @property
    def taus(self):
        return self.point.link_couplings

    def configurations(self, most):
        return (legs for legs in super().configurations(most) if self.units(legs).max() <= 1)

    def units(self, legs):
        """By site and direction."""
        return np.reshape(legs, (len(self.sites), 2, -1)).sum(axis=1)

    def entrances(self, legs, head, *tail, eagerness=1):
        """Each empty link takes a unit with the mean τ. The pair worm has a spare exit, unless its tail uses it."""
        ways = super().entrances(legs, head, *tail, eagerness=eagerness)
        directions = range(len(self.taus))
        mean = np.mean([ways.pop((ADD, way)) for way in directions])
        empty = [way for way in directions if not self.units(legs)[head[0], way]]
        has_spare = tail and (tail[0][0] != head[0] or not empty)
        return ways | {(ADD, way): mean for way in empty + [len(directions)] * bool(has_spare)}


# All states of the ring are listed, those with full sites too. The square has two links between neighbours.
CASES = {
    "multicanonical ring": LinearCase(Point(3, 0.3, 0.4, 0.5, DIRECTED), True, 5),
    "plain square": LinearCase(Point("2x2", 0.25, 0.4, 0.5, Model("linear", links="linear")), False, 3),
}


@pytest.mark.long
@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(
    "check",
    [
        moves.test_a_field_worms_step_keeps_the_weights,
        moves.test_a_pair_worms_hop_keeps_the_weights,
        moves.test_opening_and_closing_a_pair_worm_keeps_the_weights,
        moves.test_swapping_and_conjugating_keep_the_weights,
    ],
)
def test_each_move_keeps_the_weights(check, case):
    with jax.enable_x64(True):
        check(CASES[case])


@pytest.mark.parametrize("lattice", ["1", "5", "2x3", "3x2x4"])
def test_an_ordered_start_is_admissible(lattice):
    point, random = Point(lattice, 3, 0, 0.2, DIRECTED), np.random.default_rng(0)
    legs = ordered_legs(point, random).reshape(point.lattice.volume, 2, -1)
    assert legs.sum(axis=1).max(initial=0) == (lattice != "1")
    assert np.array_equal(*legs.sum(axis=2).T)


def test_a_configuration_with_two_units_on_a_link_has_no_weight():
    flux, none = np.array([[1], [0], [0]]), np.zeros(3, int)
    linear, exponential = (Point(3, 0.2, 0, 0, Model("any", links=links)) for links in ("linear", "exponential"))
    assert Configuration(exponential, flux, flux, none, none).is_admissible()
    assert Configuration(linear, flux, flux, none, none).log_weight() == -np.inf


@pytest.mark.long
def test_flux_matches_independent_values(run, data):
    known = pd.read_csv(data / "links.csv", dtype={"lattice": str})
    known = known[known.lattice.isin(["5", "2x4"]) & ~known.observable.str.startswith("mass")]
    results = run(scan=known[POINT_KEYS].drop_duplicates().to_dict("records"), methods="flux", samples=600).results
    rows = known.merge(results, on=[*POINT_KEYS, "observable"], suffixes=("_exact", ""))
    assert len(rows) == 8 and (rows.status == "ok").all()
    assert ((rows.value - rows.value_exact).abs() < 4.5 * rows.error).all()
    assert (rows.error < 0.004 * rows.value_exact.abs()).all()


@pytest.mark.long
@pytest.mark.parametrize(
    "point",
    [
        Point(5, 4, 0.05, 1, "su3_heavy"),  # nearly all links are full
        Point(5, 0.6, 1e-4, 1, "su3_heavy"),  # the energy is that of a line round the ring
        Point(5, 0.3, 0.3 * np.exp(-450), -450, "su3_heavy"),
        Point(5, 0.2, 1e-5, 1, Model("su2_heavy", "su2", [Quark(2)], links="linear")),  # lines of mixed direction
    ],
    ids=str,
)
def test_flux_is_right_at_the_edges(run, point):
    results = run(scan=scan_of(point), methods=["flux", "exact"], samples=1200).results
    rows = results[(results.method == "flux") & results.observable.isin([*point.model.deciding, "heat_capacity"])]
    assert (rows.status == "ok").all()
    assert ((rows.value - rows.truth).abs() < 4.5 * rows.error).all()
    assert (rows.error < 0.05 * rows.truth.abs()).all()


def test_in_cold_matter_the_worms_give_the_loops_of_u1():
    """Without antiquarks no line of flux has two ends, so the ratios never see how L* reaches a distant quark."""
    for mu in 200, -480:
        assert left_to_worms(Point(5, 0.2, 0.5 * np.exp(-abs(mu)), mu, Model("cold", "u1"))).both_loops


def test_flux_refuses_where_its_worms_would_fail():
    model = Model("linear_xy", "u1", [Quark(charge=0)], link_charge=1, links="linear")
    refusal = built_in("flux").reason_to_skip
    assert "cannot turn round" in refusal(Point("8x8", 3, 0.01, 0.1, model))
    assert "too large a factor" in refusal(Point("8x8", np.exp(-400), 0, 400, model))
    for lattice, tau, kappa in ("8x8", 1, 0), ("2x2", 3, 0), ("8x8", 3, 1):
        assert not refusal(Point(lattice, tau, kappa, 0.1, model))


def test_a_second_phase_is_looked_for_at_the_transitions_of_linear_links():
    potts = Model("linear_z3", "z3", links="linear")
    assert may_coexist(Point("24^3", 0.1879, 0, 0, "su3_heavy"))
    assert may_coexist(Point("24^3", 0.1966, 0, 0, potts))
    assert not may_coexist(Point("24^3", 0.3, 0, 0, "su3_heavy"))


@pytest.mark.long
@pytest.mark.parametrize("h", [1e-25, 1e-90])
def test_the_errors_cover_the_loops_far_below_the_onset(run, h):
    """To leading order in h, L* is joined to one quark by a line, and L to two quarks."""
    results = run(lattice=5, tau=0.2, kappa=h * np.exp(-300), mu=300, model="su3_heavy", methods="flux", samples=400)
    # Both scale as powers of h, so their factors follow from a field that `exact` can still resolve.
    resolved = exact.solve(Point(5, 0.2, 1e-4 * np.exp(-300), 300, "su3_heavy")).values
    for name, power in ("polyakov_conj", 1), ("polyakov", 2):
        row = results.results.set_index("observable").loc[name]
        assert row.status != "ok" or abs(row.value - resolved[Key(name)] * (h / 1e-4) ** power) < 4.5 * row.error


@pytest.mark.parametrize("links", ["exponential", "linear"])
def test_a_huge_loop_in_u1_is_refused_and_does_not_hang(links):
    model = Model("electrons", "u1", [{"determinant": 2}], links=links)
    mild, huge, largest = (built_in("flux").refusal(Point(6, 0.02, 1e-200, mu, model)) for mu in (465, -470, 500))
    assert mild is None and "would not close" in huge and "would not close" in largest
