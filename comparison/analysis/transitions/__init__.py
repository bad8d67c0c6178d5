"""From the rows of many points to the phase diagram: peaks, infinite volume, end points and the lines between."""

from __future__ import annotations

from collections.abc import Mapping

import pandas as pd

from comparison.analysis.outcome import Rows
from comparison.analysis.transitions import gaps
from comparison.analysis.transitions.end_points import end_points
from comparison.analysis.transitions.lines import phase_lines
from comparison.analysis.transitions.peaks import ALONG_TAU, most_precise, scanned_peaks
from comparison.analysis.transitions.scaling import infinite_volume
from reference import Model


def derived(
    tables: Mapping[str, pd.DataFrame], shared_by: list[int], models: Mapping[str, Model] | None = None
) -> dict[str, Rows]:
    """`shared_by` says for each row of the results how many points share its samples. `models` are the users'."""
    results = tables["results"]
    # The errors of points that share their samples move together, so all of them count as one.
    along_tau = scanned_peaks(results.assign(error=results.error * pd.Series(shared_by, dtype=float) ** 0.5), "tau")
    reweighted = most_precise(tables["transitions"], [*ALONG_TAU, "observable"]).to_dict("records")
    parabolas = [row | {"source": "parabola"} for row in along_tau]
    peaks = pd.DataFrame([*reweighted, *parabolas], columns=tables["transitions"].columns)
    peaks = peaks.drop_duplicates([*ALONG_TAU, "observable"])
    zeros = most_precise(tables["zeros"], ALONG_TAU)
    sound = zeros[zeros.status == "ok"]
    limits, ends = infinite_volume(sound, peaks), end_points(sound, models or {})
    found: dict[str, Rows] = {"peaks": scanned_peaks(results, "mu"), "scaling": limits, "end_points": ends}
    by_mass = gaps.phase_lines(tables["masses"], models or {})
    # The broad peaks of such a model lie beside its transition.
    others = ~((peaks.kappa == 0) & peaks.model.isin([row["model"] for row in by_mass]))
    found["phase_lines"] = phase_lines(peaks[others], sound, limits, ends, models or {}) + by_mass
    return found | {"transitions": _rows(peaks), "zeros": _rows(zeros)}


def _rows(table: pd.DataFrame) -> Rows:
    return [dict(zip(table.columns, row, strict=True)) for row in table.itertuples(index=False)]
