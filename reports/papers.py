"""One panel or one table of a run's values, for a paper. `comparison.Run` documents the arguments."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd
from matplotlib.axes import Axes

from reference import InputError
from reference.couplings import COUPLINGS, POINT_COLUMNS
from reference.errors import unknown
from reference.notation import exactly, with_error
from reports.figures.drawing import error_bars
from reports.figures.style import LABELS, method_styles, series_style
from reports.lines import SYMBOLS, describe, inverse_volume

AXES = SYMBOLS | {"distance": "distance", "volume": "V"}
HEADINGS = {"tau": r"$\tau$", "kappa": r"$\kappa$", "mu": r"$\mu$"}
HEADINGS |= {"polyakov": r"$\langle P \rangle$", "polyakov_conj": r"$\langle P^* \rangle$"}
HEADINGS |= {
    f"corr_{pair}": rf"$\langle {loops} \rangle$" for pair, loops in (("pq", "L L^*"), ("pp", "L L"), ("qq", "L^* L^*"))
}
ESCAPED = {sign: "\\" + sign for sign in "&%$#_{}"}
ESCAPED |= {"\\": r"\textbackslash{}", "^": r"\^{}", "~": r"\~{}", "<": "$<$", ">": "$>$"}


def plot(values: pd.DataFrame, observable: str, x: str | None, axes: Axes | None) -> Axes:
    rows = _of_observables(values, [observable])
    rows = rows.assign(volume=[round(1 / inverse_volume(shape)) for shape in rows.lattice])
    x = x or next((name for name in ("mu", "tau", "kappa", "distance", "volume") if rows[name].nunique() > 1), "mu")
    if x not in AXES:
        raise InputError(unknown("axis", x, AXES))
    if rows[x].isna().any():
        raise InputError(f"{observable} has no distance")
    if axes is None:
        from matplotlib import pyplot

        _, axes = pyplot.subplots(layout="constrained")
    others = [name for name in (*POINT_COLUMNS, "distance") if name != ("lattice" if x == "volume" else x)]
    varied, styles = [name for name in others if rows[name].nunique() > 1], method_styles(rows.method)
    curves = rows.groupby(varied, sort=False) if varied else [((), rows)]
    for index, (place, curve) in enumerate(curves):
        where = dict(zip(varied, place, strict=True))
        parts = [
            str(where.pop("model", "")),
            describe(where),
            f"r = {where['distance']}" if "distance" in where else "",
        ]
        for method, own in curve.sort_values(x, kind="stable").groupby("method", sort=False):
            # Among several curves a method keeps its mark, and the colour tells them apart.
            look = styles[str(method)] | ({"color": series_style(index)["color"]} if varied else {})
            first = len(axes.containers)
            error_bars(axes, own[x], own, look)
            axes.containers[first].set_label(", ".join(filter(None, [str(method), *parts])).replace("$", r"\$"))
    axes.set(xlabel=AXES[x], ylabel=LABELS.get(observable, observable))
    axes.legend()
    return axes


def latex(values: pd.DataFrame, observables: Sequence[str]) -> str:
    rows = _of_observables(values, observables)
    places = [name for name in (*POINT_COLUMNS, "distance") if rows[name].nunique() > 1]
    lines = [[HEADINGS.get(name, _escaped(name.replace("_", " "))) for name in (*places, "method", *observables)]]
    for _, own in rows.groupby([*POINT_COLUMNS, "distance", "method"], sort=False, dropna=False):
        cells = {row.observable: _number(row.value, row.error, row.status) for row in own.itertuples()}
        where = [_place(name, own[name].iloc[0]) for name in (*places, "method")]
        lines.append([*where, *(cells.get(name, "") for name in observables)])
    head, *body = (" & ".join(line) + r" \\" for line in lines)
    fixed = [f"{name} = {rows[name].iloc[0]}" for name in POINT_COLUMNS if name not in places]
    notes = [f"% {', '.join(fixed)}"] if fixed else []
    notes += ["% A dagger marks an error that cannot be trusted."] if (rows.status != "ok").any() else []
    start = rf"\begin{{tabular}}{{{'l' * len(lines[0])}}}"
    return "\n".join([*notes, start, r"\hline", head, r"\hline", *body, r"\hline", r"\end{tabular}", ""])


def _of_observables(values: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    for name in names:
        if name not in (known := list(values.observable.unique())):
            raise InputError(unknown("observable", name, known))
    return values[values.observable.isin(names)]


def _place(name: str, value: object) -> str:
    if name == "lattice":
        return "$" + str(value).replace("x", r" \times ") + "$"
    return f"${exactly(value)}$" if name in COUPLINGS else "" if pd.isna(value) else _escaped(str(value))  # type: ignore[arg-type]


def _number(value: float, error: float, status: str) -> str:
    if (text := with_error(value, error)) == "n/a":
        return text
    digits, _, exponent = text.removesuffix("(?)").partition("e")
    power = rf" \times 10^{{{int(exponent)}}}" if exponent else ""
    return f"${digits}{power}" + ("$" if status == "ok" else r"{}^\dagger$")


def _escaped(text: str) -> str:
    return "".join(ESCAPED.get(sign, sign) for sign in text)
