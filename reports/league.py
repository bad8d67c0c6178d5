"""The league table of a study with several methods."""

from __future__ import annotations

import numpy as np
import pandas as pd

from reference.causes import hidden_failures
from reference.notation import exactly
from reference.observables import BOUNDED
from reference.point import POINT_COLUMNS
from reports.document import Block, Tables, table

VERDICTS = ("agrees", "disagrees", "inconclusive")
# A method with large errors agrees with anything. To have cured a bias, it must be this many errors from Langevin.
APART = 3


def league(verdicts: pd.DataFrame, tables: Tables) -> Block:
    caption = "League table. A reach is the largest |μ| up to which a method agrees at every point of a scan."
    plain = verdicts[verdicts.method == "langevin"]
    if len(plain):
        caption += (
            " To cure is to agree where Langevin or one of its starts is wrong, with a value that differs from that"
            " wrong one. To spoil is to be wrong where Langevin agrees."
        )
    wrong, right = _wrong_values(plain, tables), plain.loc[plain.verdict == "agrees", POINT_COLUMNS]
    rows = []
    for method, own in verdicts.groupby("method", sort=False):
        row = {"method": method} | {verdict: int((own.verdict == verdict).sum()) for verdict in VERDICTS}
        if len(plain):
            others = own[own.method != "langevin"]
            spoilt = others.merge(right).verdict == "disagrees"
            row |= {"cures": _share(_cured(others, wrong, tables["results"])), "spoils": _share(spoilt)}
        seconds = (own.cpu_seconds / own.shared_by).sum(min_count=1)
        rows.append(row | _reaches(own) | {"CPU seconds": "no sampling" if pd.isna(seconds) else f"{seconds:.1f}"})
    return table(
        pd.DataFrame(rows).sort_values(["agrees", "disagrees"], ascending=[False, True], kind="stable"), caption
    )


def _wrong_values(plain: pd.DataFrame, tables: Tables) -> pd.DataFrame:
    """What Langevin gave where it is wrong, or else what its wrong starts gave."""
    columns = [*POINT_COLUMNS, "observable", "wrong", "wrong_error"]
    results = tables["results"].merge(plain.loc[plain.verdict == "disagrees", ["method", *POINT_COLUMNS]])
    together = results[results.observable.isin(BOUNDED)].rename(columns={"value": "wrong", "error": "wrong_error"})
    starts = hidden_failures(tables["starts"], plain)
    alone = [
        starts.assign(observable=name, wrong=starts[name], wrong_error=starts[f"{name}_error"]) for name in BOUNDED
    ]
    return pd.concat([part[columns] for part in (together, *alone)])


def _cured(verdicts: pd.DataFrame, wrong: pd.DataFrame, results: pd.DataFrame) -> pd.Series:
    """For each point of one method where Langevin is wrong."""
    rows = verdicts[["method", *POINT_COLUMNS, "verdict"]].merge(results).merge(wrong)
    apart = (rows.value - rows.wrong).abs() > APART * np.hypot(rows.error, rows.wrong_error)
    return (apart & (rows.verdict == "agrees")).groupby([rows[column] for column in POINT_COLUMNS]).any()


def _share(flags: pd.Series) -> str:
    return f"{flags.sum()} of {len(flags)}" if len(flags) else ""


def _reaches(verdicts: pd.DataFrame) -> dict[str, str]:
    reaches = []
    for _, line in verdicts.assign(size=verdicts.mu.abs()).groupby(["model", "lattice", "tau", "kappa"]):
        first_miss = line["size"][line.verdict != "agrees"].min()
        reaches.append(line["size"][~(line["size"] >= first_miss)].max())
    ends = {"shortest reach": pd.Series(reaches).min(skipna=False), "longest reach": pd.Series(reaches).max()}
    return {name: "none" if pd.isna(reach) else exactly(reach) for name, reach in ends.items()}
