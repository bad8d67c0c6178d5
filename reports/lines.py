"""Sorts a study's points into scans, and names points and lattices as the report does.

A `Line` is the set of points of one scan. They differ in one coupling, in its imaginary part, in the phase of τ, or
else only in their lattice.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from reference import Lattice
from reference.couplings import ORDERING, POINT_COLUMNS, SCANNED, columns_but, coupling_in
from reference.models import DEFAULT
from reference.observables import IMAGINARY
from reports.coordinates import (
    AXES,
    BETA_PER_TAU,
    COMPLEX_AXES,
    FIELDS,
    IMAGINARY_TAU,
    MODULUS,
    PHASE,
    SYMBOLS,
    beside_beta,
    shows_fugacity,
    with_polar,
)
from reports.rows import groups, matching


class Line:
    """The points of one scan. A point's *place* on it is its coordinate on the axis, or 1/V if the scan is in volume.

    Args:
        axis: The column in which the points differ: one of AXES or COMPLEX_AXES, or `lattice`.
        points: A row for each point, as `with_polar` gives them.

    Attributes:
        fixed: The values of the other columns of a point, which all the points share.
        symbol: What stands before the `name` of a point: a coupling's symbol, or `arg τ`.
    """

    def __init__(self, axis: str, points: pd.DataFrame) -> None:
        self.axis = axis
        self.in_volume = axis == "lattice"
        self.points = points.assign(place=1 / volumes(points) if self.in_volume else points[axis])
        self.first = points.iloc[0]
        self.fixed = self.first[fixed_along(axis)].filter(POINT_COLUMNS)
        self.coupling = axis.removesuffix(IMAGINARY)
        self.symbol = (SYMBOLS | COMPLEX_AXES).get(self.coupling, "1/V")

    def __str__(self) -> str:
        if self.in_volume:
            return describe(self.first.drop("lattice"), f"{len(self.points)} lattices")
        # The name of a lone point has both parts of its coupling, so neither is stated here.
        is_alone = len(self.points) == 1
        name = describe(self.first, along=[self.axis, self.axis + IMAGINARY] if is_alone else [self.axis])
        if self.axis == SCANNED and shows_fugacity(self.points):
            name += f" (h = 1 at {self.symbol} = {-math.log(self.first[FIELDS[0]]):.2f})"
        return name

    def of(self, table: pd.DataFrame) -> pd.DataFrame:
        """The rows of the `table` that lie on this scan, with the new column `place`, by rising coupling or volume."""
        rows = matching(table, **self.fixed)
        if self.axis in ("lattice", PHASE):
            rows = rows.merge(self.points[[*POINT_COLUMNS, "place"]])
        else:
            # This keeps the rows between the points too, such as those of a reweighted curve.
            rows = rows.assign(place=rows[self.axis])
        return rows.sort_values("place", kind="stable", ascending=not self.in_volume)

    def name(self, place: float) -> str:
        """The point at this `place`, as `0.5`, `0.5i`, `1 (β = 6)` or `4×4`."""
        if self.in_volume:
            return lattice_name(matching(self.points, place=place).lattice.item())
        if self.axis == PHASE:
            return f"{place:.3g}"
        value = coupling_in({**self.first, self.axis: place}, self.coupling)
        return beside_beta(self.symbol, value, self.first[BETA_PER_TAU])

    def label(self, place: float) -> str:
        """The point at this `place`, as `μ = 0.5` or `4×4`."""
        return self.label_of(self.name(place))

    def label_of(self, names: str) -> str:
        """The `names` of some points, after the coupling's symbol if the scan has one: `μ = 1 and 2`, or `4×4`."""
        return names if self.in_volume else f"{self.symbol} = {names}"


def fixed_along(axis: str) -> list[str]:
    """The columns that the points of a scan along this `axis` share."""
    return [*columns_but(ORDERING, IMAGINARY_TAU), MODULUS] if axis == PHASE else columns_but(axis)


def find_lines(table: pd.DataFrame) -> list[Line]:
    """Scans that hold each point of the `table` once. It has the column BETA_PER_TAU.

    Scans of only one or two points are replaced by scans in volume, if that makes fewer.
    """
    points = with_polar(table[[*POINT_COLUMNS, BETA_PER_TAU]].drop_duplicates())
    lines = [line for _, part in groups(points, ["model", "lattice"]) for line in _on_one_lattice(part)]
    short = [line for line in lines if len(line.points) <= 2]
    if short:
        in_volume = _lines_along("lattice", pd.concat(line.points for line in short))
        if len(in_volume) < len(short) and all(map(_spans_volumes, in_volume)):
            return [line for line in lines if line not in short] + in_volume
    return lines


def _on_one_lattice(points: pd.DataFrame) -> list[Line]:
    """The scans on one lattice. The complex axis that joins the most points takes those, if it makes fewer scans."""
    lines = max(
        (
            [line for line in _lines_along(axis, points) if _is_scan(line)]
            for axis in COMPLEX_AXES
            if points[axis].any()
        ),
        key=lambda lines: sum(len(line.points) for line in lines),
        default=[],
    )
    if lines:
        joined = pd.concat(line.points for line in lines)
        if len(lines) < len(_along_a_coupling(joined)):
            return _on_one_lattice(points.drop(joined.index)) + lines
    return _along_a_coupling(points)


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
    return [Line(axis, part) for _, part in groups(points, fixed_along(axis))]


def _is_scan(line: Line) -> bool:
    """Whether the line has several points, and no two at the same place."""
    return line.points.place.nunique() == len(line.points) > 1


def _spans_volumes(line: Line) -> bool:
    return _is_scan(line) and time_extents(line.points).nunique() == 1


def volumes(rows: pd.DataFrame) -> pd.Series:
    """V in each of the `rows`. That is the number of sites, or N_x in a gauge theory."""
    return rows.lattice.map(volume).astype(int) // time_extents(rows)


def time_extents(rows: pd.DataFrame) -> pd.Series:
    """N_t in those `rows` that are of a gauge theory, and 1 in the others.

    N_t sets the temperature, so lattices that differ in it are not the same system at two volumes.
    """
    return rows.lattice.map(lambda shape: shape.split("x")[-1]).astype(int).where(rows[BETA_PER_TAU] != 0, 1)


def volume(shape: str) -> int:
    """The number of sites of a lattice of this `shape`."""
    return Lattice.parse(shape).volume


def describe(where: Mapping[str, Any] | pd.Series, lattices: str = "", along: Sequence[str] = ()) -> str:
    """A point or a scan, as `2×2×2 (z3), τ = 0.13, κ = 0.02`. The default model is not named.

    Args:
        where: A row of a table. What it lacks of a point's columns is left out.
        lattices: The words to put in place of the lattice, if the row has none.
        along: The axes that are left out too, since the points differ in them.
    """
    subject = lattice_name(where["lattice"]) if "lattice" in where else lattices
    model = where.get("model", DEFAULT)
    if model != DEFAULT:
        subject = f"{subject} ({model})" if subject else model
    couplings = [
        f"{symbol} = {beside_beta(symbol, value, where.get(BETA_PER_TAU, 0))}".replace("| =", "| ≈")
        for symbol, value in _fixed_couplings(where, along)
    ]
    return ", ".join(filter(None, [subject, *couplings]))


def _fixed_couplings(where: Any, along: Sequence[str]) -> Iterator[tuple[str, complex]]:
    """The symbol and the value of each coupling, or of that part of it which stays the same along these axes."""
    for name, symbol in SYMBOLS.items():
        if name not in where:
            continue
        imaginary = name + IMAGINARY
        if name == ORDERING and PHASE in along:
            yield f"|{symbol}|", float(f"{where[MODULUS]:.3g}")
        elif name not in along:
            yield (f"Re {symbol}", where[name]) if imaginary in along else (symbol, coupling_in(where, name))
        elif where.get(imaginary) and imaginary not in along:
            yield f"Im {symbol}", where[imaginary]


def lattice_name(shape: str) -> str:
    """A lattice's `shape` in words, as `a single site`, `a ring of 4` or `4×4`."""
    if "x" in shape:
        return shape.replace("x", "×")
    return "a single site" if shape == "1" else f"a ring of {shape}"
