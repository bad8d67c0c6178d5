"""The phase boundary where a continuous symmetry breaks, from the mass m of the lightest charged particle at μ = 0.

At such a transition the zeros of Z in complex τ are lost in the noise, and the heat capacity has only a broad peak.

A cold lattice stays empty until μ pays for that particle, so the onset is at link_charge · μ = m(τ). The line ends
where m vanishes. There L·m has the same value R for every large extent L (Nightingale, Physica A 83, 561), and nearby

    L·m = R + a x + b x²,        x = (τ - τ_c) L^y.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from comparison.analysis.outcome import Rows
from comparison.analysis.transitions.fits import FEWEST_LATTICES, ONE_TRANSITION, Fit, nonlinear, with_sizes
from reference import Lattice, Model
from reference.models import named

# On a lattice of this many correlation lengths, the mass is that of a large one to a few percent.
LARGE = 4
# The fit has up to six parameters. This many masses are three values of τ on each of three lattices.
FEWEST_MASSES = 9


def phase_lines(masses: pd.DataFrame, models: Mapping[str, Model]) -> Rows:
    """Rows for phase_lines.csv, from flux's masses on cubes.

    The onset needs the mass along the time axis. Only on an isotropic cube is the mass the same along every axis.
    A row's `source` is `mass` for an onset at μ > 0, and `crossing` for τ_c at μ = 0, where the curves of L·m cross.

    Args:
        masses: The table masses.csv.
        models: The user's own models, by name.
    """
    # `mass_pq` is the effective mass of ⟨L L*⟩. Quarks, at κ > 0, would break the symmetry explicitly.
    rows = masses.query("method == 'flux' and observable == 'mass_pq' and status == 'ok' and kappa == 0 and mu == 0")
    cubes = with_sizes(rows.loc[list(map(_is_far_on_a_cube, rows.lattice, rows.distance))])
    lines = []
    for (name, _), alike in cubes.groupby(["model", "dimension"]):
        model = named(name, models)
        # Baryons would break the continuous symmetry down to the centre.
        if not model.group.has_baryons and model.anisotropy == 1:
            shared = dict(alike.iloc[0][ONE_TRANSITION], transition="continuous")
            lines += [shared | row for row in _crossing(alike) + _onsets(alike, abs(model.link_charge))]
    return lines


def _is_far_on_a_cube(shape: str, distance: int) -> bool:
    """Whether a mass is from a cube of three dimensions or more, at L/4. The heavier states have died away there."""
    lattice = Lattice.parse(shape)
    return lattice.dimension > 2 and len(set(lattice.extents)) == 1 and distance == lattice.longest // 4


def _onsets(masses: pd.DataFrame, charge: float) -> list[Any]:
    """The onset μ = m/charge at each τ, from the largest lattice. The slope of m(τ) gives the error in τ."""
    # The rows come by rising volume, so the last at each τ is from the largest lattice.
    large = masses[masses.value * masses.extent >= LARGE].drop_duplicates("tau", keep="last").sort_values("tau")
    # The slope needs two values of τ. If the links carry no charge, μ has no effect and there is no onset.
    if len(large) < 2 or not charge:
        return []
    errors = large.error / np.abs(np.gradient(large.value, large.tau))
    onsets = large.assign(mu=(large.value / charge).round(4), tau_error=errors, lattices=large.lattice, source="mass")
    return onsets.to_dict("records")


def _crossing(masses: pd.DataFrame) -> Rows:
    """The row for τ_c, if the values of τ that enough lattices share enclose it."""
    shared = masses[masses.groupby("tau").lattice.transform("nunique") >= FEWEST_LATTICES]
    if len(shared) < FEWEST_MASSES:
        return []
    fit = _fit(shared)
    if not (math.isfinite(fit.error) and shared.tau.min() < fit.value < shared.tau.max()):
        return []
    fit = fit.compared_with(_fit(shared[shared.extent > shared.extent.min()]), _fit(shared, corrected=True))
    lattices = " ".join(shared.lattice.unique())
    return [{"tau": fit.value, "tau_error": fit.error, "source": "crossing", "lattices": lattices}]


def _fit(masses: pd.DataFrame, corrected: bool = False) -> Fit:
    """The fit of L·m, whose first parameter is τ_c. If `corrected`, a term c/L allows for corrections to scaling."""
    extent, tau, mass, error = masses[["extent", "tau", "value", "error"]].to_numpy(float).T

    def residuals(critical: float, y: float, at_critical: float, a: float, b: float, c: float = 0) -> np.ndarray:
        x = (tau - critical) * extent**y
        return ((at_critical + a * x + b * x**2 + c / extent) / extent - mass) / error

    # The search starts with y near its value in the 3D XY class, and with a mass that falls as τ grows.
    start = [tau.mean(), 1.5, np.mean(mass * extent), -1, 0]
    return nonlinear(residuals, [*start, 0] if corrected else start)[0]
