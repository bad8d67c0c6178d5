"""The points of the phase diagram: the best value of the transition's τ at each κ and μ, and its kind."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd

from comparison.analysis.outcome import Rows
from comparison.analysis.transitions.end_points import below_half_filling, site_of
from comparison.analysis.transitions.fits import FIELD_COUPLINGS, ONE_TRANSITION
from comparison.analysis.transitions.scaling import CLEAR
from reference import Lattice, Model
from reference.couplings import ORDERING

# The cells of a peak or a zero, under their names in phase_lines.csv.
RENAMED = {"position": ORDERING, "position_error": f"{ORDERING}_error", "lattice": "lattices"}


def phase_lines(heat: pd.DataFrame, zeros: pd.DataFrame, limits: Rows, ends: Rows, models: Mapping[str, Model]) -> Rows:
    """The rows of phase_lines.csv. Each τ is from infinite volume, or else the largest lattice with a zero or a peak.

    Args:
        heat: The peaks of the heat capacity, with the columns that `fits.with_sizes` adds.
        zeros: The `ok` rows of zeros.csv, likewise. On the same lattice, a zero is preferred to a peak.
        limits: The rows of scaling.csv.
        ends: The rows of end_points.csv.
        models: The user's own models, by name.
    """
    # These are the rows from single lattices. A row's `source` names what gave its τ, and `transition` is its kind.
    finite: list[Any] = []
    for source, table in (("heat_capacity", heat), ("zero", zeros)):
        finite += table.rename(columns=RENAMED).assign(source=source, transition="undecided").to_dict("records")
    # From the worst to the best, so that the best row of each transition stays.
    ranked = sorted(finite, key=lambda row: row["extent"]) + [row | {"source": "scaling"} for row in limits]
    best = {_place(row): row for row in ranked}
    return [row | {"transition": _kind(row, ends, models)} for _, row in sorted(best.items())]


def _place(row: Mapping[str, Any]) -> tuple[Any, ...]:
    """What the rows of one transition share: the dimension, the method, the model, and then κ and μ.

    The cell `lattices` lists lattices of one dimension, separated by spaces.
    """
    return Lattice.parse(row["lattices"].split()[0]).dimension, *(row[name] for name in ONE_TRANSITION)


def _kind(row: dict[str, Any], ends: Rows, models: Mapping[str, Model]) -> str:
    """The kind of transition, as the row's own scaling gives it, or else as its side of an end point does."""
    # Past half filling a larger κ or μ may weaken the field, so the side of the end point says nothing.
    if row["transition"] != "undecided" or not below_half_filling(site_of(row, models)):
        return row["transition"]
    for end in ends:
        # Only an end point of the same dimension, method and model counts.
        if _place(row)[:3] == _place(end)[:3]:
            # For κ and for |μ|: how far the row lies past the end point, and how far counts as clear. A stronger field
            # gives a crossover. The coupling that was fixed in the end point's scan has no error, and so no margin.
            beyond = [(abs(row[name]) - abs(end[name]), CLEAR * end[f"{name}_error"]) for name in FIELD_COUPLINGS]
            if all(distance >= margin for distance, margin in beyond):
                return "crossover"
            if all(distance <= -margin for distance, margin in beyond):
                return "first_order"
    return "undecided"
