"""Sorts a study's points into lines: sets of points along one coupling, which the report shows as a scan."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from reference import Lattice
from reference.models import DEFAULT
from reference.notation import exactly
from reference.point import POINT_COLUMNS

SYMBOLS = {"tau": "τ", "kappa": "κ", "mu": "μ"}


@dataclass(frozen=True)
class Line:
    axis: str
    fixed: tuple[tuple[str, str | float], ...]

    def __str__(self) -> str:
        return describe(dict(self.fixed))

    @property
    def symbol(self) -> str:
        return SYMBOLS[self.axis]

    def of(self, table: pd.DataFrame) -> pd.DataFrame:
        """The table's rows on this scan, in order along it."""
        for column, value in self.fixed:
            table = table[table[column] == value]
        return table.sort_values(self.axis, kind="stable")


def find_lines(table: pd.DataFrame) -> list[Line]:
    """Each lattice is scanned along the coupling that gives the fewest lines, and along μ if that is no worse."""
    lines = []
    for _, points in table[POINT_COLUMNS].drop_duplicates().groupby(["model", "lattice"], sort=False):
        others = {axis: points.drop(columns=axis).drop_duplicates() for axis in ("mu", "tau", "kappa")}
        axis = "mu" if points.mu.nunique() > 2 else min(others, key=lambda name: len(others[name]))
        lines += [Line(axis, tuple(row.items())) for _, row in others[axis].iterrows()]
    return lines


def describe(where: dict) -> str:
    """`2×2×2, τ = 0.13, κ = 0.02`, from whichever of those columns are given."""
    parts = [lattice_name(where["lattice"])] if "lattice" in where else []
    if where.get("model", DEFAULT) != DEFAULT:
        parts[0] += f" ({where['model']})"
    return ", ".join(
        parts + [f"{symbol} = {exactly(where[name])}" for name, symbol in SYMBOLS.items() if name in where]
    )


def lattice_name(shape: str) -> str:
    dimension = Lattice.parse(shape).dimension
    return "a lone site" if not dimension else f"a ring of {shape}" if dimension == 1 else shape.replace("x", "×")


def spread(values: pd.Series, count: int) -> list[float]:
    """At most `count` of the distinct values, from the first to the last."""
    distinct = sorted(set(values))
    picks = {round(index * (len(distinct) - 1) / (count - 1)) for index in range(count)} if distinct else set()
    return [distinct[index] for index in sorted(picks)]
