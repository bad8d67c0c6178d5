"""The league table of a study with several methods."""

from __future__ import annotations

import pandas as pd

from reference.notation import exactly
from reference.point import POINT_COLUMNS
from reference.statuses import VERDICTS
from reports.document import Block, Tables, table
from reports.failures import cured, wrong_values


def league(verdicts: pd.DataFrame, tables: Tables) -> Block:
    caption = "League table. A method is right up to the largest |μ| below which it agrees at every point of a scan."
    plain = verdicts[verdicts.method == "langevin"]
    if len(plain):
        caption += (
            " To cure is to agree where Langevin or one of its starts is wrong, with a value that differs from that"
            " wrong one. A new failure is one where Langevin agrees."
        )
    wrong, right = wrong_values(plain, tables), plain.loc[plain.verdict == "agrees", POINT_COLUMNS]
    rows = []
    for method, own in verdicts.groupby("method", sort=False):
        row = {"method": method} | {verdict: int((own.verdict == verdict).sum()) for verdict in VERDICTS}
        if len(plain):
            others = own[own.method != "langevin"]
            new = others.merge(right).verdict == "disagrees"
            row |= {"cures": _share(cured(others, wrong, tables["results"])), "new failures": _share(new)}
        seconds = (own.cpu_seconds / own.shared_by).sum(min_count=1)
        rows.append(row | _right_up_to(own) | {"CPU seconds": "no sampling" if pd.isna(seconds) else f"{seconds:.1f}"})
    ranked = pd.DataFrame(rows).sort_values(["agrees", "disagrees"], ascending=[False, True], kind="stable")
    return table(ranked, caption)


def _share(flags: pd.Series) -> str:
    return f"{flags.sum()} of {len(flags)}" if len(flags) else ""


def _right_up_to(verdicts: pd.DataFrame) -> dict[str, str]:
    limits = []
    for _, line in verdicts.assign(size=verdicts.mu.abs()).groupby(["model", "lattice", "tau", "kappa"]):
        first_miss = line["size"][line.verdict != "agrees"].min()
        limits.append(line["size"][~(line["size"] >= first_miss)].max())
    ends = {"right up to, worst scan": pd.Series(limits).min(skipna=False), "best scan": pd.Series(limits).max()}
    return {name: "none" if pd.isna(limit) else exactly(limit) for name, limit in ends.items()}
