"""Sorts a study's points into lines: sets of points along one coupling or the volume, which are shown as a scan."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from reference import Lattice
from reference.couplings import POINT_COLUMNS
from reference.models import DEFAULT
from reference.notation import exactly

SYMBOLS = {"tau": "τ", "kappa": "κ", "mu": "μ"}
# The axis of a scan in volume. `Line.of` adds it to a table.
INVERSE_VOLUME = "inverse_volume"


@dataclass(frozen=True)
class Line:
    """`lattices` are those of a scan in volume."""

    axis: str
    fixed: tuple[tuple[str, str | float], ...]
    lattices: tuple[str, ...] = ()

    def __str__(self) -> str:
        fixed = dict(self.fixed)
        if not self.lattices:
            return describe(fixed)
        model = "" if fixed["model"] == DEFAULT else f" ({fixed['model']})"
        return f"{len(self.lattices)} lattices{model}, {describe(fixed | {'model': DEFAULT})}"

    @property
    def symbol(self) -> str:
        return SYMBOLS.get(self.axis, "1/V")

    def name(self, position: float) -> str:
        """Of one point, without the axis' symbol."""
        return {inverse_volume(shape): lattice_name(shape) for shape in self.lattices}.get(position, exactly(position))

    def label(self, position: float) -> str:
        return self.name(position) if self.lattices else f"{self.symbol} = {self.name(position)}"

    def of(self, table: pd.DataFrame) -> pd.DataFrame:
        """The table's rows on this scan, in order along it."""
        for column, value in self.fixed:
            table = table[table[column] == value]
        if self.lattices:
            table = table[table.lattice.isin(self.lattices)]
            table = table.assign(**{INVERSE_VOLUME: table.lattice.map(inverse_volume).astype(float)})
        return table.sort_values(self.axis, kind="stable", ascending=not self.lattices)


def find_lines(table: pd.DataFrame) -> list[Line]:
    """Each lattice is scanned along the coupling that gives the fewest lines, but along μ if that makes real scans.

    Where lattices have only a point or two on each line, they are scanned in volume if that gives fewer.
    """
    points, lines = table[POINT_COLUMNS].drop_duplicates(), []
    for _, own in points.groupby(["model", "lattice"], sort=False):
        others = {axis: own.drop(columns=axis).drop_duplicates() for axis in ("mu", "tau", "kappa")}
        is_scanned = own.mu.nunique() > 2 and len(own) >= 2 * len(others["mu"])
        axis = "mu" if is_scanned else min(others, key=lambda name: len(others[name]))
        lines += [Line(axis, tuple(row.items())) for _, row in others[axis].iterrows()]
    short = [line for line in lines if len(line.of(points)) <= 2]
    in_volume = _in_volume(pd.concat([line.of(points) for line in short])) if short else []
    return [line for line in lines if line not in short] + in_volume if 0 < len(in_volume) < len(short) else lines


def _in_volume(points: pd.DataFrame) -> list[Line]:
    """Empty unless every point has others at its couplings, each with a volume of its own."""
    lines = []
    for _, own in points.groupby([column for column in POINT_COLUMNS if column != "lattice"], sort=False):
        if not own.lattice.map(inverse_volume).nunique() == len(own) > 1:
            return []
        lines.append(Line(INVERSE_VOLUME, tuple(own.iloc[0].drop("lattice").items()), tuple(own.lattice)))
    return lines


def inverse_volume(shape: str) -> float:
    return 1 / Lattice.parse(shape).volume


def describe(where: dict) -> str:
    """`2×2×2, τ = 0.13, κ = 0.02`, from whichever of those columns are given."""
    parts = [lattice_name(where["lattice"])] if "lattice" in where else []
    if where.get("model", DEFAULT) != DEFAULT:
        parts = [f"{parts[0]} ({where['model']})" if parts else where["model"]]
    parts += [f"{symbol} = {exactly(where[name])}" for name, symbol in SYMBOLS.items() if name in where]
    return ", ".join(parts)


def lattice_name(shape: str) -> str:
    dimension = Lattice.parse(shape).dimension
    return "a single site" if not dimension else f"a ring of {shape}" if dimension == 1 else shape.replace("x", "×")


def spread(values: pd.Series, count: int) -> list[float]:
    """At most `count` of the distinct values, from the first to the last."""
    distinct = sorted(set(values))
    picks = {round(index * (len(distinct) - 1) / (count - 1)) for index in range(count)} if distinct else set()
    return [distinct[index] for index in sorted(picks)]
