"""One panel or one table of a run's values, for a paper. `Run.plot` and `Run.to_latex` call these."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from reference import InputError
from reference.couplings import POINT_COLUMNS, SCANNED
from reference.errors import unknown
from reference.models.observables import OBSERVABLES
from reference.notation import exactly, with_error
from reports.figures.drawing import error_bars
from reports.figures.style import method_styles, series_styles
from reports.lines import AXES, describe, volumes
from reports.rows import SYMBOLS, groups

# The possible axes of a panel with their labels, in the order in which they are preferred.
AXIS_LABELS = {name: SYMBOLS[name] for name in AXES} | {"distance": "distance", "volume": "V"}
# The label of each coupling and each built-in observable. Any other column is labelled with its own name.
LABELS = SYMBOLS | {name: entry.label for name, entry in OBSERVABLES.items()}
# The columns that tell apart the values of one method and observable.
PLACE = [*POINT_COLUMNS, "distance"]
# This escapes the characters that TeX would not print as they are.
TEXT_AS_TEX = str.maketrans(
    {sign: "\\" + sign for sign in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "^": r"\^{}", "~": r"\~{}", "<": "$<$", ">": "$>$"}
)


def plot(values: pd.DataFrame, observable: str, x: str | None, axes: Axes | None) -> Axes:
    """Draws a curve for each method and scan, and returns the axes.

    Args:
        values: Rows of the results or the masses.
        observable: The one to draw.
        x: A coupling, `distance` or `volume`. By default it is the first in AXIS_LABELS that varies.
        axes: Where to draw. By default they are those of a new pyplot figure.
    """
    rows = _of_observables(values, [observable]).assign(volume=volumes)
    x = x or next(iter(_varying(rows, AXIS_LABELS)), SCANNED)
    if x not in AXIS_LABELS:
        raise InputError(unknown("axis", x, AXIS_LABELS))
    if rows[x].hasnans:
        raise InputError(f"{observable} has no distance")
    if axes is None:
        from matplotlib import pyplot

        _, axes = pyplot.subplots(layout="constrained")
    # Rows lie on one curve if they differ only in x. On an axis of the volume, they differ in the column `lattice`.
    others = [name for name in PLACE if name != x.replace("volume", "lattice")]
    varied = _varying(rows, others)
    scans = groups(rows, others)
    styles = method_styles(rows.method)
    for (where, scan), series in zip(scans, series_styles(range(len(scans))).values(), strict=True):
        for method, curve in scan.sort_values(x, kind="stable").groupby("method", sort=False):
            # Among several scans a method keeps its mark, and the colour tells the scans apart.
            look = dict(styles[method], color=series["color"]) if varied else styles[method]
            # `error_bars` may add two containers, for the trusted values and the faint ones. Only the first is
            # labelled, so that the legend names the curve once.
            first = len(axes.containers)
            error_bars(axes, curve[x], curve, look)
            axes.containers[first].set_label(_curve_label(method, {name: where[name] for name in varied}))
    axes.set(xlabel=AXIS_LABELS[x], ylabel=LABELS.get(observable, observable))
    axes.legend()
    return axes


def latex(values: pd.DataFrame, observables: Sequence[str]) -> str:
    """A `tabular` of the `values`, with a row for each point and method and a column for each of the `observables`."""
    rows = _of_observables(values, observables)
    # What varies between the rows gets a column. What is fixed goes into a comment above the table.
    places = [*_varying(rows, PLACE), "method"]
    body = []
    for where, part in groups(rows, [*PLACE, "method"]):
        numbers = {row.observable: _number(row) for row in part.itertuples()}
        body.append(
            _line([_place(name, where[name]) for name in places] + [numbers.get(name, "") for name in observables])
        )
    headings = [_heading(name) for name in (*places, *observables)]
    fixed = [f"{name} = {rows[name].iloc[0]}" for name in POINT_COLUMNS if name not in places]
    fixed = [text for text in fixed if not text.endswith("_imag = 0.0")]
    comments = [f"% {', '.join(fixed)}"] if fixed else []
    if set(rows.status) != {"ok"}:
        comments.append("% A dagger marks an error that cannot be trusted.")
    start = rf"\begin{{tabular}}{{{'l' * len(headings)}}}"
    return "\n".join([*comments, start, r"\hline", _line(headings), r"\hline", *body, r"\hline", r"\end{tabular}", ""])


def _of_observables(values: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    known = list(values.observable.unique())
    for name in names:
        if name not in known:
            raise InputError(unknown("observable", name, known))
    return values[values.observable.isin(names)]


def _varying(rows: pd.DataFrame, columns: Iterable[str]) -> list[str]:
    return [name for name in columns if rows[name].nunique() > 1]


def _curve_label(method: Any, where: dict[str, Any]) -> str:
    """The model is named even if it is the default one. Dollar signs are escaped, or Matplotlib would read math."""
    model = where.pop("model", "")
    distance = f"r = {where['distance']}" if "distance" in where else ""
    return ", ".join(filter(None, [method, model, describe(where), distance])).replace("$", r"\$")


def _line(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"


def _heading(name: str) -> str:
    r"""The label of a column in TeX, where τ becomes `$\tau$` and ⟨P*⟩ becomes `$\langle P^* \rangle$`."""
    label = LABELS.get(name, name.replace("_", " ")).translate(TEXT_AS_TEX)
    label = label.replace("⟨", r"$\langle ").replace("⟩", r" \rangle$").replace("*", "^*")
    return re.sub("[α-ω]", _greek, label)


def _greek(letter: re.Match[str]) -> str:
    """Unicode's name of a letter ends with TeX's, as in GREEK SMALL LETTER TAU. Only λ is spelt differently."""
    name = unicodedata.name(letter[0]).split()[-1].lower().replace("lamda", "lambda")
    return rf"$\{name}$"


def _place(name: str, value: Any) -> str:
    if name == "lattice":
        return "$" + value.replace("x", r" \times ") + "$"
    if name in SYMBOLS:
        return f"${exactly(value)}$"
    return "" if pd.isna(value) else str(value).translate(TEXT_AS_TEX)


def _number(row: Any) -> str:
    r"""A value and its error in TeX. A value without an error may have an exponent, which becomes `\times 10^{-5}`."""
    written = with_error(row.value, row.error)
    if written == "n/a":
        return written
    # `with_error` writes (?) for an error that is not known.
    digits, _, exponent = written.removesuffix("(?)").partition("e")
    power = rf" \times 10^{{{int(exponent)}}}" if exponent else ""
    dagger = "" if row.status == "ok" else r"{}^\dagger"
    return f"${digits}{power}{dagger}$"
