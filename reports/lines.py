"""Sorts a study's points into scans, and names points and lattices as the report does.

A `Line` is the set of points of one scan. They differ in one coupling, or else only in their lattice.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd

from reference import Lattice
from reference.couplings import COUPLINGS, ORDERING, POINT_COLUMNS, SCANNED, columns_but
from reference.models import DEFAULT
from reference.notation import exactly
from reports.rows import SYMBOLS, groups, matching

# The couplings other than μ and τ. The only one is κ, which sets the strength of the quarks' field.
FIELDS = [name for name in COUPLINGS if name not in (SCANNED, ORDERING)]
# The couplings, in the order in which they are preferred as the axis of a figure.
AXES = [SCANNED, ORDERING, *FIELDS]


class Line:
    """The points of one scan. A point's *place* on it is its coupling, or 1/V if the scan is in volume.

    Args:
        axis: The column in which the points differ: a coupling, or `lattice`.
        points: A row for each point.

    Attributes:
        fixed: The values of the other columns, which all the points share.
    """

    def __init__(self, axis: str, points: pd.DataFrame) -> None:
        self.axis = axis
        self.points = points
        self.fixed = points.iloc[0].drop(axis)
        self.in_volume = axis == "lattice"
        self.symbol = SYMBOLS.get(axis, "1/V")

    def __str__(self) -> str:
        return describe(self.fixed, f"{len(self.points)} lattices" if self.in_volume else "")

    def of(self, table: pd.DataFrame) -> pd.DataFrame:
        """The rows of the `table` that lie on this scan, with the new column `place`, by rising coupling or volume."""
        rows = matching(table, **self.fixed)
        if not self.in_volume:
            return rows.assign(place=rows[self.axis]).sort_values("place", kind="stable")
        rows = rows[rows.lattice.isin(self.points.lattice)]
        return rows.assign(place=1 / volumes(rows)).sort_values("place", kind="stable", ascending=False)

    def name(self, place: float) -> str:
        """The point at this `place`, as `0.5` or `4×4`."""
        if self.in_volume:
            return lattice_name(self.points.lattice[1 / volumes(self.points) == place].item())
        return exactly(place)

    def label(self, place: float) -> str:
        """The point at this `place`, as `μ = 0.5` or `4×4`."""
        return self.label_of(self.name(place))

    def label_of(self, names: str) -> str:
        """The `names` of some points, after the coupling's symbol if the scan has one: `μ = 1 and 2`, or `4×4`."""
        return names if self.in_volume else f"{self.symbol} = {names}"


def find_lines(table: pd.DataFrame) -> list[Line]:
    """Scans that hold each point of the `table` once.

    Scans of only one or two points are replaced by scans in volume, if that makes fewer.
    """
    points = table[POINT_COLUMNS].drop_duplicates()
    lines = [line for _, part in groups(points, ["model", "lattice"]) for line in _along_a_coupling(part)]
    short = [line for line in lines if len(line.points) <= 2]
    if short:
        in_volume = _lines_along("lattice", pd.concat(line.points for line in short))
        if len(in_volume) < len(short) and all(map(_spans_volumes, in_volume)):
            return [line for line in lines if line not in short] + in_volume
    return lines


def _along_a_coupling(points: pd.DataFrame) -> list[Line]:
    """The scans on one lattice, along the coupling that gives the fewest.

    μ is the usual axis, so it is taken even if it gives more scans, as long as they are worth drawing. As a rule of
    thumb, they are if μ has three values or more and they average two points or more.
    """
    # μ is the first of AXES, so `choices[0]` has the scans along μ.
    choices = [_lines_along(axis, points) for axis in AXES]
    if points[SCANNED].nunique() > 2 and len(points) >= 2 * len(choices[0]):
        return choices[0]
    return min(choices, key=len)


def _lines_along(axis: str, points: pd.DataFrame) -> list[Line]:
    return [Line(axis, part) for _, part in groups(points, columns_but(axis))]


def _spans_volumes(line: Line) -> bool:
    """Whether the scan has several lattices, and no two of the same volume."""
    return volumes(line.points).nunique() == len(line.points) > 1


def volumes(rows: pd.DataFrame) -> pd.Series:
    """The number of sites of the lattice in each of the `rows`."""
    return rows.lattice.map(volume).astype(int)


def volume(shape: str) -> int:
    """The number of sites of a lattice of this `shape`."""
    return Lattice.parse(shape).volume


def describe(where: Mapping[str, Any] | pd.Series, lattices: str = "") -> str:
    """A point or a scan, as `2×2×2 (z3), τ = 0.13, κ = 0.02`. The default model is not named.

    Args:
        where: A row of a table. What it lacks of a point's columns is left out.
        lattices: The words to put in place of the lattice, if the row has none.
    """
    subject = lattice_name(where["lattice"]) if "lattice" in where else lattices
    model = where.get("model", DEFAULT)
    if model != DEFAULT:
        subject = f"{subject} ({model})" if subject else model
    couplings = [f"{symbol} = {exactly(where[name])}" for name, symbol in SYMBOLS.items() if name in where]
    return ", ".join(filter(None, [subject, *couplings]))


def lattice_name(shape: str) -> str:
    """A lattice's `shape` in words, as `a single site`, `a ring of 4` or `4×4`."""
    if "x" in shape:
        return shape.replace("x", "×")
    return "a single site" if shape == "1" else f"a ring of {shape}"
