"""The league table of a study with several methods."""

from __future__ import annotations

import pandas as pd

from reference.cost import cost, typical
from reference.couplings import POINT_COLUMNS
from reference.notation import exactly, roughly
from reference.statuses import VERDICTS
from reports.document import About, Block, Tables, table
from reports.failures import cured, wrong_values

COST = (
    "The cost is CPU time × (bias² + error²)/{target}², for the worst observable, as the median over the {where}."
    " Its unit is the time of a million complex exponentials."
)


def league(verdicts: pd.DataFrame, tables: Tables, about: About) -> Block:
    caption = "League table. A method is right up to the largest |μ| below which it agrees at every point of a scan. "
    caption += COST.format(target=exactly(about.tolerance), where="points where it agrees")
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
        row |= _right_up_to(own) | {"CPU seconds": "" if pd.isna(seconds) else f"{seconds:.1f}"}
        rows.append(row | {"cost": _cost(own, tables["results"], about)})
    ranked = pd.DataFrame(rows).sort_values(["disagrees", "agrees", "cost"], ascending=[True, False, True])
    return table(ranked.assign(cost=ranked.cost.map(roughly)), caption)


def _cost(verdicts: pd.DataFrame, results: pd.DataFrame, about: About) -> float:
    """In the observables that each verdict bounds, with the tolerance as their target."""
    right = verdicts[verdicts.verdict == "agrees"]
    right = right.assign(
        observable=right.bounded.str.split(", "), time=right.cpu_seconds / right.shared_by.astype(float)
    )
    values = results.merge(right.explode("observable")[["method", *POINT_COLUMNS, "observable", "time"]])
    return typical(
        cost(own.time.iloc[0] / about.reference_seconds, own.value - own.truth, own.error, [about.tolerance] * len(own))
        for _, own in values.dropna(subset="truth").groupby(POINT_COLUMNS)
    )


def _share(flags: pd.Series) -> str:
    return f"{flags.sum()} of {len(flags)}" if len(flags) else ""


def _right_up_to(verdicts: pd.DataFrame) -> dict[str, str]:
    limits = []
    for _, line in verdicts.assign(size=verdicts.mu.abs()).groupby(["model", "lattice", "tau", "kappa"]):
        first_miss = line["size"][line.verdict != "agrees"].min()
        limits.append(line["size"][~(line["size"] >= first_miss)].max())
    ends = {"right up to, worst scan": pd.Series(limits).min(skipna=False), "best scan": pd.Series(limits).max()}
    return {name: "none" if pd.isna(limit) else exactly(limit) for name, limit in ends.items()}
