"""The linear link and the lightest mass in `exact`, the series and the pressure."""

import csv
from pathlib import Path

import numpy as np
import pytest

from reference import Model, Point, exact
from reference.observables import Key, as_complex

with (Path(__file__).parent / "data" / "links.csv").open() as file:
    ON_RINGS = [row for row in csv.DictReader(file) if "x" not in row["lattice"]]


def linear(group, **keys):
    return Model("linear", group, links="linear", **keys)


def test_rings_match_independent_values():
    for lattice, tau, kappa, mu, model in {
        (row["lattice"], row["tau"], row["kappa"], row["mu"], row["model"]) for row in ON_RINGS
    }:
        solution = exact.solve(Point(lattice, float(tau), float(kappa), float(mu), model))
        assert solution.converged
        for row in ON_RINGS:
            if (row["lattice"], row["tau"]) == (lattice, tau) and "mass" not in row["observable"]:
                assert solution.values[Key(row["observable"])] == pytest.approx(float(row["value"]), abs=1e-7)


@pytest.mark.parametrize("lattice", ["3", "2x2", "2x3", "3x2", "2x2x2"])
def test_each_contraction_matches_the_plain_sum(lattice, monkeypatch):
    """On Z(3) the integral is a finite sum, so the contractions of the continuous groups can be checked there."""
    if lattice != "3x2":
        monkeypatch.setattr("reference.contractions.MOST_ROWS", 0)
    model = linear("z3", anisotropy=1.3, link_charge=0.5)
    point = Point(lattice, 1.2 + 0.1j, 0.3, 0.6, model)
    volume = point.lattice.volume
    angles = 2 * np.pi / 3 * np.indices([3] * volume).reshape(1, volume, -1).repeat(2, axis=0)

    def weights(scale):
        return np.exp(-Point(lattice, scale * point.tau, scale * point.kappa, point.mu, model).action(angles))

    weight, values = weights(1), as_complex(point, exact.solve(point).values)
    for name, each in point.observables(angles).items():
        assert values[Key(name)] == pytest.approx(weight @ each / weight.sum(), abs=1e-10)
    curvature = np.log(weights(1.001).sum() * weights(0.999).sum() / weight.sum() ** 2) / 1e-6 / volume
    assert values[Key("heat_capacity")] == pytest.approx(curvature, abs=1e-5)
    expected = np.log([abs(weight.mean()), abs(weight).mean()]) / volume
    assert list(exact.pressures(point).values.values()) == pytest.approx(expected, abs=1e-10)
