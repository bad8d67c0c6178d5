"""Exact values by quadrature of the original integral, Z = ∫ Π dP exp(-S), with S as in `reference.action`.

The flux representation plays no part. `reference.contractions` does the sum on one grid. A grid's level
says how fine it is: on one site, it integrates polynomials in L and L* up to the degree 2 · level + 1 exactly.
"""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from reference import rounding, site
from reference.contractions import MOST_ROWS, contraction_for, layer_states
from reference.contractions.grid import Grid, Sums
from reference.errors import InputError
from reference.groups import Group
from reference.models.observables import linear_density
from reference.observables import CORRELATORS, SOLVED, Key, from_variances
from reference.point import Point

# The grid is refined until values change by less than this, which is far below any sampled error.
TARGET = 1e-7
# Above this relative error the grid is too coarse for the error itself to be trusted.
ACCEPTED = 1e-4
# By lattice, the most nodes that time and memory allow a site. A ring can have as many as 2x2.
MOST_NODES = {(): 200_000, (2, 2): 870, (2, 3): 180, (2, 2, 2): 240}
# A grid of this level resolves the strongest field that a model allows.
FINEST_LEVEL = 600
# The multiplications on one grid that take about ten seconds.
CHEAP_WORK = 4e10
PRESSURE, QUENCHED_PRESSURE = Key("pressure"), Key("quenched_pressure")


class Solution(NamedTuple):
    """The values at one point.

    Attributes:
        values: By observable and distance.
        errors: The changes at the last refinement of the grid, or the bound on rounding if that is larger.
        converged: Whether all errors are small enough to be trusted.
    """

    values: dict[Key, float]
    errors: dict[Key, float]
    converged: bool


def solve(point: Point) -> Solution:
    """Every observable, on finer and finer grids until they stop changing.

    Args:
        point: On a single site, a ring, 2x2, 2x3 or 2x2x2, or on a thin lattice of a discrete group.

    Raises:
        InputError: For any other lattice.
    """
    return completed(point, _refined(point, _on_grid, rounding.radius(point)))


def pressures(point: Point) -> Solution:
    """ln Z/V as PRESSURE, and as QUENCHED_PRESSURE the same for the modulus of the weight.

    Args:
        point: As for `solve`.
    """
    return _refined(point, _pressures_on_grid, radius=1)


def refusal(point: Point) -> str | None:
    """Why `solve` cannot take the lattice of this `point`, or None if it can."""
    if contraction_for(point):
        return None
    solved = "a single site, rings, 2x2, 2x3 and 2x2x2"
    if not point.model.group.continuous:
        widest = round(math.log(MOST_ROWS, point.model.group.node_count(0)))
        solved = f"lattices of {point.model} with up to {widest} sites across their longest axis"
    return f"exact cannot solve lattice {point.lattice}; it solves {solved}"


def _refined(point: Point, on_grid: Callable[[Point, int], dict[Key, float]], radius: float) -> Solution:
    """Call `on_grid` at higher and higher levels, starting with one that resolves f on the contour of this radius."""
    with np.errstate(all="ignore"):
        if not point.model.group.continuous:
            values = on_grid(point, 0)
            return with_rounding(point, values, dict.fromkeys(values, 0.0))
        finest, expected = _finest_level(point), _expected_level(point, radius)
        # Each refinement adds about an eighth. The first level leaves room for one, since the change is the error.
        stride = max(2, min(expected, finest) // 8)
        first = min(expected, finest - stride)
        values = on_grid(point, first)
        # The range stops short of `finest - 1`, so that the last refinement too adds at least two levels.
        for level in [*range(first + stride, finest - 1, stride), finest]:
            coarse = values
            values = on_grid(point, level)
            changes = {key: abs(value - coarse[key]) for key, value in values.items()}
            # A finer grid cannot mend rounding.
            noise = rounding.errors(point, values)
            if not any(changes[key] > max(TARGET, TARGET * abs(values[key]), noise[key]) for key in values):
                break
        return with_rounding(point, values, changes)


def with_rounding(point: Point, values: dict[Key, float], errors: dict[Key, float]) -> Solution:
    """The solution, with no error below what rounding may have done.

    Args:
        point: Where the values were computed.
        values: Those on the finest grid.
        errors: Their changes at the last refinement.
    """
    errors = {key: max(errors[key], noise) for key, noise in rounding.errors(point, values).items()}
    # The error is relative for a value above 1, and absolute for a smaller one, which may be zero.
    is_sharp = all(errors[key] / max(1, abs(value)) < ACCEPTED for key, value in values.items())
    return Solution(values, errors, is_sharp and all(map(math.isfinite, values.values())))


def completed(point: Point, solution: Solution) -> Solution:
    """The `solution` at this `point`, with every observable that is a formula of its values.

    The error of such an observable is the sum of its changes, as each value in turn moves by its error.
    """
    solved = {key: np.float64(value) for key, value in solution.values.items()}
    with np.errstate(all="ignore"):
        values = from_variances(point, solved)
        errors = {key: solution.errors.get(key, 0.0) for key in values}
        derived = values.keys() - solved.keys()
        if derived:
            # A formula uses only one distance, so all distances of a correlator can move at once.
            for name in point.model.observables:
                shifted = {key: solved[key] + solution.errors[key] for key in solved if key.observable == name}
                moved = from_variances(point, solved | shifted)
                for key in derived:
                    errors[key] += float(abs(moved[key] - values[key]))
    return Solution({key: float(value) for key, value in values.items()}, errors, solution.converged)


def keeps_enough_digits(point: Point) -> bool:
    """Whether the integral at this `point` cancels so little that its rounding error can be trusted."""
    return rounding.relative_error(point) < ACCEPTED


def is_cheap(point: Point) -> bool:
    """Whether `solve` and `pressures` can be expected to converge within seconds at this `point`."""
    if contraction_for(point) is None or not keeps_enough_digits(point):
        return False
    if not point.model.group.continuous:
        # The work is a few dozen products of transfer matrices, and a few more for each distance. Each product
        # takes states³ multiplications. The limit is a rule of thumb.
        return layer_states(point) ** 3 * point.lattice.longest < 5e8
    expected = _expected_level(point, radius=1)
    # As a rule of thumb, convergence takes a grid that is finer than the first by a fifth, or by four levels.
    level = expected + max(4, expected // 5)
    return level <= _finest_level(point) and (point.lattice.dimension != 1 or _work_on_ring(point, level) < CHEAP_WORK)


def _work_on_ring(point: Point, level: int) -> float:
    """The number of multiplications on one grid.

    A power of the transfer matrix takes about log₂V products. Each of three sources needs one as a `Jet`, whose product
    is 6 products of matrices, which makes 18. Each distance needs a plain one, until the correlators are flat.
    """
    group = point.model.group
    # They are flat to 14 digits after some 30 correlation lengths. The exponential is a rough guess at that length.
    distances = min(len(point.lattice.distances), 30 * math.exp(group.largest_loop * point.neighbour_coupling))
    return group.node_count(level) ** 3 * (18 + distances) * math.log2(point.lattice.volume)


def _finest_level(point: Point) -> int:
    """The finest grid that time and memory allow."""
    extents = tuple(sorted(point.lattice.extents))
    return _level_with(point.model.group, MOST_NODES.get(extents, MOST_NODES[2, 2]))


@cache
def _level_with(group: Group, most_nodes: int) -> int:
    """The highest level that has at most so many nodes."""
    return bisect_right(range(FINEST_LEVEL + 1), most_nodes, key=group.node_count) - 1


def _expected_level(point: Point, radius: float) -> int:
    """The level at which the grid should begin to resolve a site's weight. The numbers in it are a rule of thumb.

    The quarks' exponent and the neighbours put the site in a field. Its weight then has a peak of width 1/√field, so
    the level grows as √field. A polynomial factor adds half of its degree.
    """
    exponent, degree = site.sharpness(point, radius)
    return int(3 + 4 * math.sqrt(exponent + 4 * point.neighbour_coupling)) + degree


def _contraction(point: Point) -> Callable[[Grid], Sums]:
    contraction = contraction_for(point)
    if contraction is None:
        raise InputError(refusal(point))
    return contraction


def _pressures_on_grid(point: Point, level: int) -> dict[Key, float]:
    """Z is the same on any contour. Z_pq is not, and is meant on the group itself, where the radius is 1."""
    contraction, values = _contraction(point), {}
    for key, radius in ((PRESSURE, rounding.radius(point)), (QUENCHED_PRESSURE, 1)):
        grid = Grid.of(point, level, radius)
        sums = contraction(grid.for_pressure(quenched=key == QUENCHED_PRESSURE))
        log_z = np.log(sums.totals[0].value.real) + sums.log_scale
        values[key] = float(grid.log_scale + log_z / point.lattice.volume)
    return values


def _on_grid(point: Point, level: int) -> dict[Key, float]:
    """The observables in SOLVED, and the correlators."""
    contraction, radius = _contraction(point), rounding.radius(point)
    grid = Grid.of(point, level, radius)
    sums = contraction(grid)
    # For each source, the mean and the variance per site.
    cumulants = np.array([total.cumulants() for total in sums.totals]) / point.lattice.volume
    # `Grid.of` adds the source for μ only if the loops do not give the density, so `by_mu` may be empty.
    (polyakov, susceptibility), (minus_energy, heat_capacity), *by_mu = cumulants
    # The grid's loops lie on the group. On the contour, each L is larger by the radius, and each L* smaller.
    polyakov *= radius
    conjugate = (sums.site @ grid.loop.conj() / sums.site.sum()).real / radius
    density = by_mu[0][0] if by_mu else linear_density(point, polyakov, conjugate)
    bulk = polyakov, conjugate, density, -minus_energy, susceptibility * radius**2, heat_capacity
    values = dict(zip(map(Key, SOLVED), bulk, strict=True))
    for distance in point.lattice.distances:
        # The list of pairs ends where they stop changing, so its last entry holds for all further distances.
        pairs = sums.pairs[min(distance, len(sums.pairs) - 1)] * [1, radius**2, radius**-2]
        values |= {Key(name, distance): pair for name, pair in zip(CORRELATORS, pairs, strict=True)}
    return values
