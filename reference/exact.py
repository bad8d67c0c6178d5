"""Exact values by quadrature of the original integral, Z = ∫ Π dP exp(-S), with S as in `reference.action`.

The flux representation plays no part. `reference.contractions` does the sum on one grid. A grid's level
says how fine it is: on one site, it integrates polynomials in L and L* up to the degree 2 · level + 1 exactly.
"""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from reference import rounding, site
from reference.contractions import MOST_ROWS, characters, contraction_for, layer_states
from reference.contractions.grid import Grid, Sums
from reference.errors import InputError
from reference.groups import Group
from reference.models.model import EXPONENTIAL
from reference.models.observables import linear_density
from reference.observables import CORRELATORS, SOLVED, Key, as_real, from_variances
from reference.point import Point

# The grid is refined until values change by less than this, which is far below any sampled error.
TARGET = 1e-7
# Above this relative error the grid is too coarse for the error itself to be trusted.
ACCEPTED = 1e-4
# By lattice, the most nodes that time and memory allow a site. A ring can have as many as 2x2.
MOST_NODES = {(): 200_000, (2, 2): 870, (2, 3): 180, (2, 2, 2): 240}
MOST_NODES_FOR_CHARACTERS = 30_000
# A grid of this level resolves the strongest field that a model allows.
FINEST_LEVEL = 600
# The multiplications on one grid that take about ten seconds.
CHEAP_WORK = 4e10
PRESSURE, QUENCHED_PRESSURE = Key("pressure"), Key("quenched_pressure")
MASS = Key("mass")
MOST_GRIDS_FOR_A_MASS = 6
# Two masses, or two phases, that differ by less than this are taken to be equal.
TIE = 1e-9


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
            A gauge theory may have any lattice.

    Raises:
        InputError: For any other lattice.
    """
    return completed(point, _refined(point, _on_grid, _levels(point, rounding.radius(point))))


def pressures(point: Point) -> Solution:
    """ln |Z|/V as PRESSURE, and as QUENCHED_PRESSURE the same for the modulus of the weight.

    Args:
        point: As for `solve`.
    """
    levels = _levels(point, radius=1)
    full = _refined(point, partial(_pressure_on_grid, PRESSURE), levels)
    compared = 1
    if site.has_kinks(point):
        # The error then falls unevenly, and only as a power of the level. So two grids that are near in level, or just
        # any two, can agree far better than either does with the integral.
        levels, compared = [round(share * _finest_level(point)) for share in (0.43, 0.53, 0.67, 1)], 3
    quenched = _refined(point, partial(_pressure_on_grid, QUENCHED_PRESSURE), levels, compared)
    return Solution(full.values | quenched.values, full.errors | quenched.errors, full.converged and quenched.converged)


def lightest_mass(point: Point) -> Solution:
    """MASS and its imaginary part: ln λ₀/λ₁, for the transfer matrix's two eigenvalues of largest modulus.

    Args:
        point: On a ring, or in a gauge theory. Any other has no values, and neither has τ = 0, where λ₁ = 0.
    """
    if point.lattice.of_loops.dimension != 1 or point.uncoupled:
        return Solution({}, {}, converged=True)
    # Where two eigenvalues meet, rounding moves them by its square root. So it is always measured, and only a few grids
    # are tried, since finer ones would go on differing by that much.
    levels = _levels(point, rounding.radius(point))[:MOST_GRIDS_FOR_A_MASS]
    solution = _refined(point, _mass_on_grid, levels, measures_rounding=True)
    if not point.is_complex and solution.values[MASS.imag] < solution.errors[MASS.imag]:
        solution.values[MASS.imag] = 0.0
    return solution


def refusal(point: Point) -> str | None:
    """Why `solve` cannot take the lattice of this `point`, or None if it can."""
    if contraction_for(point):
        return None
    solved = "a single site, rings, 2x2, 2x3 and 2x2x2"
    if not point.model.group.continuous:
        widest = round(math.log(MOST_ROWS, point.model.group.node_count(0)))
        solved = f"lattices of {point.model} with up to {widest} sites across their longest axis"
    return f"exact cannot solve lattice {point.lattice}; it solves {solved}"


def _refined(
    point: Point,
    on_grid: Callable[[Point, int], dict[Key, float]],
    levels: list[int],
    compared: int = 1,
    measures_rounding: bool = False,
) -> Solution:
    """Call `on_grid` at these `levels` in turn, until a grid agrees with as many before it as are `compared`.

    Rounding is measured where no bound on it holds, and with `measures_rounding` everywhere.
    """
    with np.errstate(all="ignore"):
        grids = [on_grid(point, levels[0])]
        changes = dict.fromkeys(grids[0], 0.0)
        for level in levels[1:]:
            values = on_grid(point, level)
            changes = _largest_changes(values, grids[-compared:])
            grids.append(values)
            # A finer grid cannot mend rounding.
            noise = rounding.errors(point, values)
            is_moving = any(changes[key] > max(TARGET, TARGET * abs(values[key]), noise[key]) for key in values)
            if len(grids) > compared and not is_moving:
                break
        if measures_rounding or point.is_complex or point.model.links != EXPONENTIAL:
            # The last grid but one rounds like the last, and costs less.
            index = max(len(grids) - 2, 0)
            scatter = _largest_changes(grids[index], [on_grid(near, levels[index]) for near in rounding.nudged(point)])
            changes = {key: max(change, rounding.MARGIN * scatter[key]) for key, change in changes.items()}
        return with_rounding(point, grids[-1], changes)


def _levels(point: Point, radius: float) -> list[int]:
    """The levels to try in turn, from one that resolves f on the contour of this `radius`.

    The change between two is the error, so there are at least two, unless the sum is finite.
    """
    if not point.model.group.continuous:
        return [0]
    finest, expected = _finest_level(point), _expected_level(point, radius)
    if point.model.is_gauge:
        # A fine grid costs little here, so each level is about √2 times the last.
        count = max(2, round(2 * math.log2(finest / expected)) + 1)
        return np.geomspace(min(expected, finest / 1.2), finest, count).round().astype(int).tolist()
    # Each refinement adds about an eighth. The range stops short of `finest - 1`, so that the last one too adds at
    # least two levels.
    stride = max(2, min(expected, finest) // 8)
    return [*range(min(expected, finest - stride), finest - 1, stride), finest]


def _largest_changes(values: dict[Key, float], others: list[dict[Key, float]]) -> dict[Key, float]:
    """How far the `others` lie from each of the `values`. Both parts of a complex number get the modulus."""
    differences = [{key: other[key] - values[key] for key in values} for other in others]
    return {key: float(np.max([rounding.modulus(each, key) for each in differences])) for key in values}


def with_rounding(point: Point, values: dict[Key, float], errors: dict[Key, float]) -> Solution:
    """The solution, with no error below what rounding may have done.

    Args:
        point: Where the values were computed.
        values: Those on the finest grid.
        errors: Their changes at the last refinement.
    """
    errors = {key: max(errors[key], noise) for key, noise in rounding.errors(point, values).items()}
    # The error is relative for a value above 1, and absolute for a smaller one, which may be zero.
    is_sharp = all(errors[key] / max(1, rounding.modulus(values, key)) < ACCEPTED for key in values)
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
                shifted = {key: solved[key] + solution.errors[key] for key in solved if key.real.observable == name}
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
    is_ring = point.lattice.of_loops.dimension == 1
    return level <= _finest_level(point) and (not is_ring or _work_on_ring(point, level) < CHEAP_WORK)


def _work_on_ring(point: Point, level: int) -> float:
    """The number of multiplications on one grid.

    A power of the transfer matrix takes about log₂V products. Each of three sources needs one as a `Jet`, whose product
    is 6 products of matrices, which makes 18. Each distance needs a plain one, until the correlators are flat.
    """
    group = point.model.group
    # They are flat to 14 digits after some 30 correlation lengths. `length` is a rough guess at that length.
    if point.model.is_gauge:
        _, link, _ = characters.expansion(Grid.of(point, level, radius=1))
        # The largest weight of a character is 1, and without quarks the correlators fall as a power of the next.
        rows, length = len(link.value), 1 / (1.001 - np.sort([0, *abs(link.value)])[-2])
    else:
        rows, length = group.node_count(level), math.exp(group.largest_loop * point.neighbour_coupling)
    return rows**3 * (18 + min(len(point.lattice.distances), 30 * length)) * math.log2(point.lattice.volume)


def _finest_level(point: Point) -> int:
    """The finest grid that time and memory allow."""
    if point.model.is_gauge:
        return _level_with(point.model.group, MOST_NODES_FOR_CHARACTERS)
    extents = tuple(sorted(point.lattice.extents))
    return _level_with(point.model.group, MOST_NODES.get(extents, MOST_NODES[2, 2]))


@cache
def _level_with(group: Group, most_nodes: int) -> int:
    """The highest level that has at most so many nodes."""
    return bisect_right(range(FINEST_LEVEL + 1), most_nodes, key=group.node_count) - 1


def _expected_level(point: Point, radius: float) -> int:
    """The level at which the grid should begin to resolve a site's weight. The numbers in it are a rule of thumb.

    The quarks' exponent and the neighbours put the site in a field. Its weight then has a peak of width 1/√field, so
    the level grows as √field. A polynomial factor adds half of its degree. Complex links turn the weight's phase, and
    the level grows with the number of turns.
    """
    exponent, degree = site.sharpness(point, radius)
    if point.model.is_gauge:
        return int(4 * math.sqrt(exponent)) + degree + characters.highest_degree(point.tau)
    if point.model.has_linear_links:
        # A site's 2d links are a polynomial of that degree.
        return int(3 + 4 * math.sqrt(exponent)) + degree + point.lattice.dimension
    turns = point.model.group.largest_loop * sum(abs(coupling.imag) for coupling in point.link_couplings)
    return int(3 + 4 * math.sqrt(exponent + 4 * point.neighbour_coupling) + turns) + degree


def _contraction(point: Point) -> Callable[[Grid], Sums]:
    contraction = contraction_for(point)
    if contraction is None:
        raise InputError(refusal(point))
    return contraction


def _pressure_on_grid(key: Key, point: Point, level: int) -> dict[Key, float]:
    """Z is the same on any contour. Z_pq is not, and is meant on the group itself, where the radius is 1."""
    contraction, quenched = _contraction(point), key == QUENCHED_PRESSURE
    grid = Grid.of(point, level, 1 if quenched else rounding.radius(point))
    sums = contraction(grid.for_pressure(quenched))
    log_z = np.log(abs(sums.totals[0].value)) + sums.log_scale
    return {key: float(grid.log_scale + log_z / point.lattice.volume)}


def _mass_on_grid(point: Point, level: int) -> dict[Key, float]:
    grid = Grid.of(point, level, rounding.radius(point))
    if point.model.is_gauge:
        transfer = characters.transfer_matrix(grid)
    else:
        transfer = grid.sources[0].site.value[:, None] * grid.link(grid.sources[0], axis=0).value
    # The zero stands for the characters that are too small to be kept.
    largest, *others = sorted([0j, *np.linalg.eigvals(transfer)], key=abs, reverse=True)
    # The turn by TIE gives a negative ratio the phase π, and never -π.
    masses = np.log(largest / np.array(others) * np.exp(-1j * TIE)) + 1j * TIE
    phases = masses.imag if point.is_complex else abs(masses.imag)
    # Several states may be equally light, such as a conjugate pair. The one with the largest phase is taken.
    return {
        MASS: float(masses[0].real),
        MASS.imag: float(phases[masses.real <= masses[0].real + TIE].max(initial=-np.pi)),
    }


def _on_grid(point: Point, level: int) -> dict[Key, float]:
    """The observables in SOLVED, and the correlators."""
    contraction, radius = _contraction(point), rounding.radius(point)
    grid = Grid.of(point, level, radius)
    sums = contraction(grid)
    # For each source, the mean and the variance per site.
    cumulants = (
        rounding.without_noise(point, np.array([total.cumulants() for total in sums.totals])) / point.lattice.volume
    )
    # `Grid.of` adds the source for μ only if the loops do not give the density, and only a gauge theory has one for τ.
    (polyakov, susceptibility), (minus_energy, heat_capacity), *further = cumulants
    # The grid's loops lie on the group. On the contour, each L is larger by the radius, and each L* smaller.
    polyakov *= radius
    conjugate = rounding.without_noise(point, sums.site @ grid.loop.conj() / sums.site.sum()) / radius
    density = linear_density(point, polyakov, conjugate) if point.model.loops_give_density else further[0][0]
    bulk = polyakov, conjugate, density, -minus_energy, susceptibility * radius**2, heat_capacity
    values = dict(zip(map(Key, SOLVED), bulk, strict=True))
    if point.model.is_gauge:
        values[Key("plaquette")] = further[-1][0] / (2 * point.model.group.largest_loop * point.lattice.extents[1])
    for distance in point.lattice.distances:
        # The list of pairs ends where they stop changing, so its last entry holds for all further distances.
        pairs = sums.pairs[min(distance, len(sums.pairs) - 1)] * [1, radius**2, radius**-2]
        values |= {Key(name, distance): pair for name, pair in zip(CORRELATORS, pairs, strict=True)}
    return as_real(point, values)
