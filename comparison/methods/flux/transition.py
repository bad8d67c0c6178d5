"""What a run that crossed a range of N says about the transition in τ: curves, their peaks, zeros and a histogram."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from comparison.analysis.history import History
from comparison.analysis.outcome import Rows
from comparison.methods.flux import curves, fisher_zeros, weighted
from comparison.methods.flux.any_tau import AnyTau, estimated
from comparison.methods.flux.checks import FEWEST_ROUND_TRIPS
from reference import Point

HISTOGRAM_BINS = 40


def tables(point: Point, taus: Sequence[float], warm: History) -> dict[str, Rows]:
    """The rows of each table, by its name. A run that has not crossed its range often enough gives none.

    Args:
        point: It has the first of the couplings.
        taus: All of them.
        warm: The weighted samples, after the weight was frozen.
    """
    trips = weighted.round_trips(warm)
    if trips < FEWEST_ROUND_TRIPS:
        return {}
    run = AnyTau(point, taus, warm)
    known = run.known_offsets()
    if len(known) < 2:
        return {}
    # The curves mix the measurements at several couplings. The zeros need only the values of N.
    by_name = curves.tables(run, known) if len(taus) > 1 else {}
    if zeros := fisher_zeros.nearest(run, known):
        by_name["zeros"] = [_zeros_row(run, *zeros) | {"round_trips": trips}]
        by_name["histograms"] = _histogram(run, zeros[0].real.value)
    return by_name


def _zeros_row(run: AnyTau, first: fisher_zeros.Zero, second: fisher_zeros.Zero | None = None) -> dict[str, object]:
    """`position` is the τ of the first zero's real part, and `ratio` is that of the two zeros' imaginary parts."""
    # To first order, τ has the relative fluctuations that ln τ has.
    columns = {"position": run.at(first.real.value).tau * (1 + first.real - first.real.value)}
    columns["imaginary"] = first.imaginary
    if second:
        columns["ratio"] = second.imaginary / first.imaginary
    row: dict[str, object] = {}
    for name, quantity in columns.items():
        result = estimated(quantity)
        row |= {name: result.value, f"{name}_error": result.error}
        if not result.is_ok:
            row.setdefault("status", result.status)
    return {"status": "ok"} | row


def _histogram(run: AnyTau, offset: float) -> Rows:
    """The density of N/V, which the column `links` holds.

    A bin holds a whole number of values of N, and its edges lie between them.
    """
    size = max(1, round(np.ptp(run.links) / HISTOGRAM_BINS))
    volume = run.point.lattice.volume
    # For each value of N, this is the centre of its bin.
    centres = run.links - (run.links - run.links[0]) % size + (size - 1) / 2
    rows = []
    for centre in np.unique(centres):
        density = estimated(run.mean(offset, (centres == centre) * volume / size))
        rows.append(
            {"tau": run.at(offset).tau, "links": centre / volume, "value": density.value, "error": density.error}
        )
    return rows
