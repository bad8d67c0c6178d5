"""Random points, so that a method is tested at couplings that played no part in its design.

The manual names the seed of each table. The same seed gives the same points only while the draws keep their order.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.random import Generator

from benchmarks.models import EVERY_MODEL
from reference import InputError, Lattice, Model, Point
from reference.exact import is_cheap

TAUS = 1e-5, 5
# The range of the larger fugacity h. Its upper end saturates the loop of linear quarks, or fills a determinant.
FIELDS, FILLINGS = (1e-6, 100), (1e-6, 1e4)
LARGEST_MU = 5
# Exact values exist on these lattices, and for a discrete group on the thin ones too.
LATTICES = "3", "8", "2x2", "1", "40", "2", "2x2x2"
THIN_LATTICES = "3x3", "4x40"
# Past these values of Σ τ±ν, an exact value in SU(3) takes as long as thirty other points.
STRONGEST_COUPLING = {"8": 4, "40": 4, "64": 4, "300": 4, "2x2x2": 1.2}


def scan_of(point: Point, **settings: Any) -> dict[str, Any]:
    """A scan of one `point` with these `settings`, as `compare` takes it. The model may be a user's."""
    return vars(point) | {"lattice": str(point.lattice)} | settings


def rounded(number: float) -> float:
    """The `number` to three digits."""
    return float(f"{number:.3g}")


def log_uniform(random: Generator, ends: tuple[float, float]) -> float:
    """A number from `random` whose logarithm is uniform between those of the `ends`."""
    return np.exp(random.uniform(*np.log(ends)))


def lattices_of(model: Model) -> list[str]:
    """The three lattices of a `model`. Code is compiled anew for each pair, so the models take the lattices in turn."""
    lattices = LATTICES if model.group.continuous else LATTICES + THIN_LATTICES
    first = 3 * list(EVERY_MODEL).index(model.name)
    return [lattices[index % len(lattices)] for index in range(first, first + 3)]


def draw_points(count: int, seed: int, models: Sequence[Model], lattices: Sequence[str] = ()) -> list[Point]:
    """Points from all corners of the couplings that `exact` solves in seconds. τ and h are log-uniform, and μ uniform.

    Args:
        count: The number of points.
        seed: Of the random numbers.
        models: The points take these in turn.
        lattices: Each point gets one of these, or by default one of `lattices_of` its model.
    """
    random = np.random.default_rng(seed)
    points: list[Point] = []
    while len(points) < count:
        model = models[len(points) % len(models)]
        mu = round(random.uniform(-LARGEST_MU, LARGEST_MU), 2)
        tau = rounded(log_uniform(random, TAUS))
        h = rounded(log_uniform(random, FILLINGS if model.has_zeros else FIELDS))
        lattice = str(random.choice(lattices or lattices_of(model)))
        # With μ on the links, the case without a field has a sign problem too.
        if model.link_charge and random.random() < 1 / 3:
            h = 0
        # A point past the limits of its model is drawn again.
        with suppress(InputError):
            point = Point(lattice, tau, rounded(h * np.exp(-abs(mu))), mu, model)
            is_slow = not model.group.is_abelian and point.neighbour_coupling > STRONGEST_COUPLING.get(lattice, np.inf)
            if is_cheap(point) and not is_slow:
                points.append(point)
    return points


def draw_severe_point(random: Generator, model: Model, lattice: str) -> Point:
    """A point at which the phase for each site is about as large as the model allows.

    Args:
        random: Draws the couplings.
        model: That of the point.
        lattice: That of the point.
    """
    dimension = Lattice.parse(lattice).dimension
    if model.link_charge:
        tau = random.uniform(0.15, 1) / dimension
        mu = random.uniform(0.3, 1.5)
        kappa = 0.1 if model.has_zeros else 0
    else:
        tau = random.uniform(0.03, 0.24 if model.has_zeros else 0.36) / dimension
        mu = random.uniform(1, 3)
        kappa = log_uniform(random, (0.1, 1.5)) / np.exp(mu)
    return Point(lattice, rounded(tau), rounded(kappa), rounded(mu), model)
