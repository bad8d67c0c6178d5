"""The league table of a study with several methods."""

from __future__ import annotations

import pandas as pd

from reference.notation import exactly
from reference.point import POINT_COLUMNS
from reports.document import Block, Tables, table
from reports.failures import cured, wrong_values

VERDICTS = ("agrees", "disagrees", "inconclusive")


def league(verdicts: pd.DataFrame, tables: Tables) -> Block:
    caption = "League table. A reach is the largest |μ| up to which a method agrees at every point of a scan."
    plain = verdicts[verdicts.method == "langevin"]
    if len(plain):
        caption += (
            " To cure is to agree where Langevin or one of its starts is wrong, with a value that differs from that"
            " wrong one. To spoil is to be wrong where Langevin agrees."
        )
    wrong, right = wrong_values(plain, tables), plain.loc[plain.verdict == "agrees", POINT_COLUMNS]
    rows = []
    for method, own in verdicts.groupby("method", sort=False):
        row = {"method": method} | {verdict: int((own.verdict == verdict).sum()) for verdict in VERDICTS}
        if len(plain):
            others = own[own.method != "langevin"]
            spoilt = others.merge(right).verdict == "disagrees"
            row |= {"cures": _share(cured(others, wrong, tables["results"])), "spoils": _share(spoilt)}
        seconds = (own.cpu_seconds / own.shared_by).sum(min_count=1)
        rows.append(row | _reaches(own) | {"CPU seconds": "no sampling" if pd.isna(seconds) else f"{seconds:.1f}"})
    return table(
        pd.DataFrame(rows).sort_values(["agrees", "disagrees"], ascending=[False, True], kind="stable"), caption
    )


def _share(flags: pd.Series) -> str:
    return f"{flags.sum()} of {len(flags)}" if len(flags) else ""


def _reaches(verdicts: pd.DataFrame) -> dict[str, str]:
    reaches = []
    for _, line in verdicts.assign(size=verdicts.mu.abs()).groupby(["model", "lattice", "tau", "kappa"]):
        first_miss = line["size"][line.verdict != "agrees"].min()
        reaches.append(line["size"][~(line["size"] >= first_miss)].max())
    ends = {"shortest reach": pd.Series(reaches).min(skipna=False), "longest reach": pd.Series(reaches).max()}
    return {name: "none" if pd.isna(reach) else exactly(reach) for name, reach in ends.items()}
