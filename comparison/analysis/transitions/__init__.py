"""From the rows of many points to the phase diagram. `derived` makes all of its tables.

Transitions are located along the coupling τ (`reference.couplings.ORDERING`). A "zero" is a Fisher zero: a complex τ at
which the partition function Z vanishes. Read in this order:
    fits        least squares with a systematic error, and the columns and lattice sizes that all fits share
    peaks       the peaks of the susceptibility and the heat capacity along a scan
    scaling     the order of a transition, and its τ at infinite volume
    end_points  where a first-order line ends
    lines       the best τ at each κ and μ, with the kind of its transition
    gaps        the same from masses, for a model with a continuous symmetry
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from comparison.analysis.transitions import gaps
from comparison.analysis.transitions.end_points import end_points
from comparison.analysis.transitions.fits import with_sizes
from comparison.analysis.transitions.lines import phase_lines
from comparison.analysis.transitions.peaks import scanned_peaks
from comparison.analysis.transitions.scaling import infinite_volume
from reference import Model
from reference.couplings import IMAGINARY_COLUMNS, ORDERING, SCANNED, columns_but
from reference.models import named

# The columns that stay fixed along a scan in τ.
ONE_SCAN = ["method", *columns_but(ORDERING)]


def derived(tables: Mapping[str, pd.DataFrame], shared_by: list[int], models: Mapping[str, Model]) -> dict[str, Any]:
    """The rows of the tables of peaks, zeros and fits, by the table's name.

    Args:
        tables: The tables of the single points, by name.
        shared_by: For each row of the results, the number of points that share its samples.
        models: The user's own models, by name.
    """
    results = tables["results"].assign(shared_by=shared_by)
    # The fits and their exponents hold for spin models at real couplings.
    spin_models = [name for name in results.model.unique() if not named(name, models).is_gauge]
    results = results[results.model.isin(spin_models) & ~results[IMAGINARY_COLUMNS].any(axis=1)]
    # The errors of n points that share their samples move together. Widened by √n, all of them count as one.
    parabolas = scanned_peaks(results.assign(error=results.error * np.sqrt(results.shared_by)), ORDERING)
    # So far the table `transitions` has the peaks that flux found by reweighting a simulation in τ. Neighbouring
    # simulations may give the same peak. Of those the most precise stays, and the peak from a parabola is used only
    # where there is none. `drop_duplicates` keeps the first row.
    reweighted = tables["transitions"].sort_values("position_error", kind="stable")
    reweighted = reweighted.drop_duplicates([*ONE_SCAN, "observable"]).sort_index().to_dict("records")
    peaks = pd.DataFrame(reweighted + parabolas, columns=tables["transitions"].columns)
    peaks = peaks.drop_duplicates([*ONE_SCAN, "observable"])
    # Of the zeros, the most precise `ok` one stays.
    zeros = tables["zeros"].assign(is_faulty=tables["zeros"].status != "ok")
    zeros = zeros.sort_values(["is_faulty", "position_error"]).drop_duplicates(ONE_SCAN).sort_index()

    sound_zeros = with_sizes(zeros[~zeros.is_faulty])
    heat = with_sizes(peaks[peaks.observable == "heat_capacity"])
    limits = infinite_volume(sound_zeros, heat)
    ends = end_points(sound_zeros, models)
    by_mass = gaps.phase_lines(tables["masses"], models)
    # Masses give the line only at κ = 0. There the broad peak of the heat capacity lies beside the transition, and is
    # not used.
    is_broad = (heat.kappa == 0) & heat.model.isin([row["model"] for row in by_mass])
    return {
        # This table has the peaks along μ, and `transitions` has those along τ.
        "peaks": scanned_peaks(results, SCANNED),
        "scaling": limits,
        "end_points": ends,
        "phase_lines": phase_lines(heat[~is_broad], sound_zeros, limits, ends, models) + by_mass,
        "transitions": peaks.to_dict("records"),
        "zeros": zeros.to_dict("records"),
    }
