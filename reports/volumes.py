"""Whether a method's bias shrinks with the volume, where it is wrong at couplings that ran on several lattices."""

from __future__ import annotations

import math
from collections.abc import Iterator

import pandas as pd

from reference import Lattice
from reference.couplings import COUPLINGS, POINT_COLUMNS
from reference.notation import with_error
from reference.observables import BOUNDED
from reports.figures.style import LABELS
from reports.lines import describe, lattice_name
from reports.rows import misses_of

SAME_COUPLINGS = ["method", "model", *COUPLINGS]
# A difference of this many errors is taken to be real.
CLEAR = 3


def biases(results: pd.DataFrame, verdicts: pd.DataFrame) -> pd.DataFrame:
    """The misses in the first moments of each method and model that is wrong somewhere, by rising volume.

    `value` and `error` are those of the miss. Only couplings that ran on several lattices are kept.
    """
    rows = results[results.observable.isin([*BOUNDED, "density"])].dropna(subset="truth")
    rows = rows.merge(verdicts[["method", *POINT_COLUMNS, "verdict", "cause"]])
    rows = rows[(rows.status == "ok") & (rows.cause != "no_truth")]
    rows = rows[rows.groupby(SAME_COUPLINGS).lattice.transform("nunique") > 1]
    rows = rows.merge(rows.loc[rows.verdict == "disagrees", ["method", "model"]].drop_duplicates())
    volumes = [Lattice.parse(shape).volume for shape in rows.lattice]
    return misses_of(rows).assign(volume=volumes).sort_values("volume", kind="stable")


def clearest(rows: pd.DataFrame) -> pd.DataFrame:
    """Of one method and model: the rows at the couplings and in the observable where its bias is plainest.

    Failures on the largest lattice but one come first, since the largest can then be set against them unbiased.
    """
    wrong = rows[rows.verdict == "disagrees"]
    volumes = sorted(set(rows.volume))
    wrong = wrong.assign(rank=wrong.volume.where(wrong.volume < volumes[-1], 0), size=wrong.pull.abs())
    worst = wrong.sort_values(["rank", "size"]).iloc[-1]
    return rows[(rows[[*COUPLINGS, "observable"]] == worst[[*COUPLINGS, "observable"]]).all(axis=1)]


def sentences(misses: pd.DataFrame) -> Iterator[tuple[str, str]]:
    """Each method, with what to say of it."""
    for (method, model), own in misses.groupby(["method", "model"], sort=False):
        rows = clearest(own)
        first = rows.iloc[0]
        sizes = [f"{with_error(row.value, row.error)} on {lattice_name(row.lattice)}" for row in rows.itertuples()]
        where = describe(first[list(COUPLINGS)].to_dict())
        miss = f"misses {LABELS[first.observable]} in {model} at {where} by {', '.join(sizes)}"
        yield str(method), f"{miss}. {_trend(rows)}"


def _trend(rows: pd.DataFrame) -> str:
    """From the two largest lattices, if they have the same dimension."""
    lattices = [Lattice.parse(shape) for shape in rows.lattice.iloc[-2:]]
    if len(lattices) < 2 or lattices[0].dimension != lattices[1].dimension:
        return "That leaves open whether the bias shrinks with the volume."
    small, large = rows.iloc[-2:].itertuples()
    sign, ratio = math.copysign(1, small.value), small.volume / large.volume
    if sign * (small.value - large.value) > CLEAR * math.hypot(small.error, large.error):
        return "The bias shrinks with the volume."
    if sign * (large.value - ratio * small.value) > CLEAR * math.hypot(ratio * small.error, large.error):
        return "The bias does not shrink with the volume: a fall as 1/V is ruled out, and no fall is seen."
    return "These errors cannot tell whether the bias shrinks with the volume."
