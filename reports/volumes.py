"""Whether a method's bias shrinks with the volume, where it is wrong at couplings that ran on several lattices."""

from __future__ import annotations

import math
from collections.abc import Iterator

import pandas as pd

from reference import Lattice
from reference.couplings import SCANNED
from reference.notation import with_error
from reference.statuses import DISAGREES, Cause
from reports.document import Block, figure
from reports.figures.observables import biases
from reports.lines import describe, lattice_name, time_extents, volumes
from reports.rows import WHERE, groups, matching, misses, where_but
from reports.sentences import spoken
from reports.tables import RunTables

# A difference of this many errors is taken to be real.
CLEAR = 3
MOST_SENTENCES = 9
MOST_PANELS = 4


def sentences(run: RunTables) -> Iterator[str]:
    """For each method under test in the `run` and each model, its plainest bias on every lattice, and the trend."""
    for rows in _plainest_biases(run, run.contenders)[:MOST_SENTENCES]:
        first = rows.iloc[0]
        sizes = ", ".join(
            f"{with_error(row.value, row.error)} on {lattice_name(row.lattice)}" for row in rows.itertuples()
        )
        yield (
            f"{spoken(first.method)} misses {run.labels[first.observable]} in {first.model} at "
            f"{describe(first.drop(['model', 'lattice']))} by {sizes}. {_trend(rows)}"
        )


def figures(run: RunTables) -> Iterator[Block]:
    """The same biases of the `run` against μ. At a single μ they are a scan in volume, which has its own figures."""
    panels = [rows for rows in _plainest_biases(run, run.verdicts, SCANNED) if rows[SCANNED].nunique() > 1]
    if panels:
        caption = "The method less the truth, on each lattice. Values whose errors cannot be trusted are left out."
        yield figure("volumes", caption, biases, panels[:MOST_PANELS], run.labels)


def _plainest_biases(run: RunTables, verdicts: pd.DataFrame, *free: str) -> list[pd.DataFrame]:
    """For each method and model that is wrong somewhere, its misses where its bias is plainest, by rising volume.

    The plainest bias is the failure with the largest pull. A miss is the value less the truth.
    The misses are in one observable and at one set of couplings, except that those named in `free` take all values.
    """
    rows = run.compared.merge(verdicts[[*WHERE, "verdict", "cause"]])
    # A miss can be trusted only if both the truth and the method's own value can.
    rows = matching(rows[rows.cause != Cause.NO_TRUTH], status="ok")
    # Only couplings that ran on several lattices can show a trend.
    rows = rows.assign(time_extent=time_extents)
    rows = rows[rows.groupby([*where_but("lattice"), "time_extent"]).lattice.transform("nunique") > 1]
    rows = misses(rows).assign(volume=volumes, size=abs(rows.pull)).sort_values("volume", kind="stable")
    plainest = []
    for _, part in groups(rows, ["method", "model"]):
        # The failure is chosen on the largest lattice but one if it can be. Noise on the largest then plays no part
        # in the choice, and cannot fake a trend. The volumes 8, 64 and 512 get the ranks 8, 64 and 0, and the last
        # wrong row wins: that of the highest rank, and there of the largest pull.
        ranked = part.assign(rank=part.volume.replace(part.volume.max(), 0)).sort_values(["rank", "size"])
        wrong = matching(ranked, verdict=DISAGREES)
        if len(wrong):
            plainest.append(
                matching(part, **wrong.iloc[-1][[*where_but("lattice", *free), "time_extent", "observable"]])
            )
    return plainest


def _trend(rows: pd.DataFrame) -> str:
    """What the two largest lattices say, if they have the same dimension."""
    dimensions = [Lattice.parse(shape).dimension for shape in rows.lattice]
    if len(rows) < 2 or dimensions[-2] != dimensions[-1]:
        return "That leaves open whether the bias shrinks with the volume."
    *_, small, large = rows.itertuples()
    # With this sign, the bias on the smaller lattice counts as positive.
    sign = math.copysign(1, small.value)
    if sign * (small.value - large.value) > CLEAR * math.hypot(small.error, large.error):
        return "The bias shrinks with the volume."
    # A bias that fell as 1/V would be this ratio times that on the smaller lattice.
    ratio = small.volume / large.volume
    if sign * (large.value - ratio * small.value) > CLEAR * math.hypot(ratio * small.error, large.error):
        return "The bias does not shrink with the volume: a fall as 1/V is ruled out, and no fall is seen."
    return "These errors cannot tell whether the bias shrinks with the volume."
