"""The phase boundary where a continuous symmetry breaks, from the mass m of the lightest charged particle at μ = 0.

A cold lattice stays empty until μ pays for that particle, so the onset is at link_charge · μ = m(τ). The line ends
where m vanishes. There L·m is the same on every large lattice (Nightingale, Physica A 83, 561), and nearby

    L·m = R + a x + b x²,        x = (τ - τ_c) L^y.

The Fisher zeros of so soft a transition are lost in the noise, and the heat capacity has only a broad peak.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd

from comparison.analysis.outcome import Rows
from comparison.analysis.transitions.fits import FEWEST_LATTICES, Fit, with_sizes
from comparison.analysis.transitions.scaling import SAME
from reference import Lattice, Model
from reference.models import named

# On a lattice of this many correlation lengths, the mass is that of a large one to a few percent.
LARGE = 4
# The fit has up to six parameters.
FEWEST_MASSES = 9


def phase_lines(masses: pd.DataFrame, models: Mapping[str, Model]) -> Rows:
    """From flux on cubes, where the mass along t is the one that was measured across it."""
    rows = masses.query("method == 'flux' and observable == 'mass_pq' and status == 'ok' and kappa == 0 and mu == 0")
    found: Rows = []
    for name, own in rows.groupby("model", sort=False):
        if (model := named(name, models)).group.has_baryons or model.anisotropy != 1:
            continue
        # Far enough out for the heavier states to have died away.
        cubes = [_is_cube(Lattice.parse(row.lattice), row.distance) for row in own.itertuples()]
        for _, alike in with_sizes(own[cubes]).groupby("dimension") if any(cubes) else ():
            where = alike[SAME].iloc[0].to_dict() | {"transition": "continuous"}
            found += [where | row for row in _crossing(alike) + _onsets(alike, abs(model.link_charge))]
    return found


def _is_cube(lattice: Lattice, distance: object) -> bool:
    return lattice.dimension > 2 and len(set(lattice.extents)) == 1 and distance == lattice.longest // 4


def _onsets(masses: pd.DataFrame, charge: float) -> Rows:
    """On the largest lattice at each τ. The mass's error becomes one of τ by the line's slope."""
    large = masses[masses.value * masses.extent >= LARGE].drop_duplicates("tau", keep="last").sort_values("tau")
    if len(large) < 2 or not charge:
        return []
    errors = large.error / np.abs(np.gradient(large.value, large.tau))
    lines = large.assign(mu=(large.value / charge).round(4), tau_error=errors, lattices=large.lattice, source="mass")
    return [dict(row) for _, row in lines[["mu", "tau", "tau_error", "lattices", "source"]].iterrows()]


def _crossing(masses: pd.DataFrame) -> Rows:
    """From the values of τ that enough lattices share. The systematic error is from two other fits."""
    shared = masses[masses.groupby("tau").lattice.transform("nunique") >= FEWEST_LATTICES]
    if len(shared) < FEWEST_MASSES:
        return []
    fit = _fit(shared)
    if not (math.isfinite(fit.error) and shared.tau.min() < fit.value < shared.tau.max()):
        return []
    systematic = fit.systematic([_fit(shared[shared.extent > shared.extent.min()]), _fit(shared, corrected=True)])
    row = {"tau": fit.value, "tau_error": math.hypot(fit.error, systematic), "source": "crossing"}
    return [row | {"lattices": " ".join(shared.lattice.unique())}]


def _fit(masses: pd.DataFrame, corrected: bool = False) -> Fit:
    """If `corrected`, with a term c/L for the leading correction to scaling."""
    # Slow to import, and workers never need it.
    from scipy.optimize import least_squares

    extent, tau, mass, error = masses[["extent", "tau", "value", "error"]].to_numpy(float).T

    def residuals(parameters: np.ndarray) -> np.ndarray:
        critical, y, at_critical, a, b, *c = parameters
        x = (tau - critical) * extent**y
        return ((at_critical + a * x + b * x**2 + sum(c) / extent) / extent - mass) / error

    start = [tau.mean(), 1.5, np.mean(mass * extent), -1, 0, *([0] if corrected else [])]
    found = least_squares(residuals, start, x_scale="jac")
    return Fit.of(found.x, found.jac, found.fun)
