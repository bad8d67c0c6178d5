"""One panel or one table of a run's values, for a paper. `Run.plot` and `Run.to_latex` call these."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from reference import InputError, Model
from reference.couplings import COUPLINGS, SCANNED
from reference.errors import unknown
from reference.models.observables import OBSERVABLES
from reference.notation import with_error
from reference.observables import IMAGINARY
from reports.coordinates import (
    AXES,
    COMPLEX_AXES,
    HEADINGS,
    cells_of,
    with_beta,
    with_polar,
)
from reports.figures.drawing import error_bars, label_coupling
from reports.figures.style import method_styles, series_styles
from reports.lines import describe, find_lines, fixed_along, volumes
from reports.rows import groups

# The axes of a panel that are no couplings, with their labels.
OTHER_AXES = {"distance": "distance", "volume": "V"}
# All possible axes, in the order in which they are preferred.
PANEL_AXES = [*AXES, *COMPLEX_AXES, *OTHER_AXES]
# The label of each coupling and each built-in observable. Any other column is labelled with its own name.
LABELS = HEADINGS | {name: entry.label for name, entry in OBSERVABLES.items()}
LABELS |= {name + IMAGINARY: f"Im {label}" for name, label in LABELS.items()}
# This escapes the characters that TeX would not print as they are.
TEXT_AS_TEX = str.maketrans(
    {sign: "\\" + sign for sign in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "^": r"\^{}", "~": r"\~{}", "<": "$<$", ">": "$>$"}
)


def plot(values: pd.DataFrame, observable: str, x: str | None, axes: Axes | None, models: Iterable[Model] = ()) -> Axes:
    """Draws a curve for each method and scan, and returns the axes.

    Args:
        values: Rows of the results or the masses.
        observable: The one to draw.
        x: One of PANEL_AXES. By default it is the complex axis of the scans, or else the first that varies.
        axes: Where to draw. By default they are those of a new pyplot figure.
        models: Those of the rows. They tell which rows have a β.
    """
    rows = with_polar(with_beta(_of_observables(values, [observable]), models)).assign(volume=volumes)
    complex_axes = [line.axis for line in find_lines(rows) if line.axis in COMPLEX_AXES]
    x = x or [*complex_axes, *_varying(rows, PANEL_AXES), SCANNED][0]
    if x not in PANEL_AXES:
        raise InputError(unknown("axis", x, PANEL_AXES))
    if rows[x].hasnans:
        raise InputError(f"{observable} has no distance")
    if axes is None:
        from matplotlib import pyplot

        _, axes = pyplot.subplots(layout="constrained")
    # Rows lie on one curve if they differ only in x. On an axis of the volume, they differ in the column `lattice`.
    others = [name for name in (*fixed_along(x.replace("volume", "lattice")), "distance") if name != x]
    varied = _varying(rows, others)
    # A label has all the columns of a coupling if one of them varies. Their names start with the coupling's.
    stems = {"beta", *(name.split("_")[0] for name in varied)}
    labelled = [name for name in rows if name.split("_")[0] in stems]
    scans = groups(rows, others)
    styles = method_styles(rows.method)
    for (_, scan), series in zip(scans, series_styles(range(len(scans))).values(), strict=True):
        for method, curve in scan.sort_values(x, kind="stable").groupby("method", sort=False):
            # Among several scans a method keeps its mark, and the colour tells the scans apart.
            look = dict(styles[method], color=series["color"]) if varied else styles[method]
            # `error_bars` may add two containers, for the trusted values and the faint ones. Only the first is
            # labelled, so that the legend names the curve once.
            first = len(axes.containers)
            error_bars(axes, curve[x], curve, look)
            axes.containers[first].set_label(_curve_label(method, curve.iloc[0][labelled], x))
    if x in OTHER_AXES:
        axes.set_xlabel(OTHER_AXES[x])
    else:
        label_coupling(axes.xaxis, x, rows)
    axes.set_ylabel(_label(observable, values))
    axes.legend()
    return axes


def latex(values: pd.DataFrame, observables: Sequence[str], models: Iterable[Model] = ()) -> str:
    """A `tabular` with a row for each point and method.

    Args:
        values: Rows of the results or the masses.
        observables: Each gets a column, and so does any imaginary part that it has.
        models: As for `plot`.
    """
    imaginary = [name + IMAGINARY for name in observables if name + IMAGINARY in set(values.observable)]
    observables = list(dict.fromkeys([*observables, *imaginary]))
    rows = with_beta(_of_observables(values, observables), models)
    couplings = {key: cells for name in COUPLINGS for key, cells in cells_of(rows, name).items()}
    rows = rows.assign(**couplings)
    point = ["lattice", *couplings, "model"]
    # What varies between the rows gets a column. What is fixed goes into a comment above the table.
    places = [*_varying(rows, [*point, "distance"]), "method"]
    body = []
    for where, part in groups(rows, [*point, "distance", "method"]):
        numbers = {row.observable: _number(row) for row in part.itertuples()}
        body.append(
            _line([_place(name, where[name]) for name in places] + [numbers.get(name, "") for name in observables])
        )
    headings = [_heading(_label(name, rows)) for name in (*places, *observables)]
    fixed = [f"{name} = {rows[name].iloc[0]}" for name in point if name not in places]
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


def _label(name: str, values: pd.DataFrame) -> str:
    """The label of a column. An observable is named as a real part if the `values` have its imaginary part too."""
    label = LABELS.get(name, name.replace("_", " "))
    return f"Re {label}" if name + IMAGINARY in set(values.observable) else label


def _curve_label(method: Any, where: pd.Series, x: str) -> str:
    """The model is named even if it is the default one. Dollar signs are escaped, or Matplotlib would read math."""
    model = where.pop("model") if "model" in where else ""
    distance = f"r = {where['distance']}" if "distance" in where else ""
    return ", ".join(filter(None, [method, model, describe(where, along=[x]), distance])).replace("$", r"\$")


def _line(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"


def _heading(label: str) -> str:
    r"""The label of a column in TeX, where τ becomes `$\tau$` and ⟨P*⟩ becomes `$\langle P^* \rangle$`."""
    label = label.translate(TEXT_AS_TEX)
    label = label.replace("⟨", r"$\langle ").replace("⟩", r" \rangle$").replace("*", "^*")
    return re.sub("[α-ω]", _greek, label)


def _greek(letter: re.Match[str]) -> str:
    """Unicode's name of a letter ends with TeX's, as in GREEK SMALL LETTER TAU. Only λ is spelt differently."""
    name = unicodedata.name(letter[0]).split()[-1].lower().replace("lamda", "lambda")
    return rf"$\{name}$"


def _place(name: str, value: Any) -> str:
    if name == "lattice":
        return "$" + value.replace("x", r" \times ") + "$"
    if name in HEADINGS and value:
        return f"${value}$"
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
