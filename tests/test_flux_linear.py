"""Flux on linear links: each move against the full weight, and whole runs against exact values."""

import jax
import numpy as np
import pytest
import test_flux_moves as moves

from flux.moves.exits import ADD
from reference import Model, Point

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
