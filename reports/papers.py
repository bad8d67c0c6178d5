"""One panel or one table of a run's values, for a paper. `Run.plot` and `Run.to_latex` call these."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.cbook import normalize_kwargs
from matplotlib.lines import Line2D

from reference import InputError, Model
from reference.couplings import COUPLINGS, SCANNED
from reference.errors import unknown
from reference.models.observables import OBSERVABLES
from reference.notation import with_error
from reference.observables import CORRELATORS, IMAGINARY
from reports.coordinates import (
    AXES,
    COMPLEX_AXES,
    HEADINGS,
    cells_of,
    fugacity,
    with_beta,
    with_polar,
)
from reports.figures.drawing import error_bars, for_legend, label_coupling
from reports.figures.severity import LOG_PHASE
from reports.figures.style import method_styles, series_styles
from reports.lines import describe, find_lines, fixed_along, volumes
from reports.rows import groups
from reports.tex import as_tex, label_as_tex, number_as_tex

# The axes of a panel that are no couplings, with their labels.
OTHER_AXES = {"distance": "distance", "volume": "V", "h": "h"}
# The columns in which the points differ along those.
SOURCES_OF_AXES = {"volume": "lattice", "h": SCANNED}
# All possible axes, in the order in which they are preferred.
PANEL_AXES = [*AXES, *COMPLEX_AXES, *OTHER_AXES]
# What masses.csv derives from each correlator, by the word that takes the place of `corr` in its name.
DERIVED = {"subtracted": "{} connected", "connected": "{} connected, at zero momentum", "mass": "effective mass of {}"}
# The label of each coupling and each built-in quantity. Any other column is labelled with its own name.
LABELS = (
    HEADINGS | {name: entry.label for name, entry in OBSERVABLES.items()} | {"log_phase": LOG_PHASE, "mass": "mass"}
)
LABELS |= {name.replace("corr", kind): DERIVED[kind].format(LABELS[name]) for kind in DERIVED for name in CORRELATORS}
LABELS |= {name + IMAGINARY: f"Im {label}" for name, label in LABELS.items()}


def is_look(keyword: str) -> bool:
    """Whether this `keyword` is one of Matplotlib's for a curve with errors, such as `label` or `color`."""
    return keyword in ("capsize", "ecolor", "elinewidth") or hasattr(Line2D, f"set_{keyword}")


def plot(
    values: pd.DataFrame,
    observable: str,
    x: str | None,
    axes: Axes | None,
    models: Iterable[Model],
    look: Mapping[str, Any],
) -> Axes:
    """Draws a curve for each method and scan, and returns the axes.

    Args:
        values: Rows of the results or the masses. Those of the severity are among them, with an empty method.
        observable: The one to draw.
        x: One of PANEL_AXES. By default it is the complex axis of the scans, or else the first that varies.
        axes: Where to draw. By default they are those of a new pyplot figure.
        models: Those of the rows. They tell which rows have a β.
        look: The user's changes to every curve. A `label` takes the place of the method's name, if there is only one.
    """
    rows = with_polar(with_beta(_of_observables(values, [observable]), models)).assign(volume=volumes, h=fugacity)
    complex_axes = [line.axis for line in find_lines(rows) if line.axis in COMPLEX_AXES]
    x = x or [*complex_axes, *_varying(rows, PANEL_AXES), SCANNED][0]
    if x not in PANEL_AXES:
        raise InputError(unknown("axis", x, PANEL_AXES))
    if rows[x].hasnans:
        raise InputError(f"{observable} has no distance")
    if axes is None:
        from matplotlib import pyplot

        _, axes = pyplot.subplots(layout="constrained")
    # Rows lie on one curve if they differ only in x.
    others = [name for name in (*fixed_along(SOURCES_OF_AXES.get(x, x)), "distance") if name != x]
    varied = _varying(rows, others)
    # A label has all the columns of a coupling if one of them varies. Their names start with the coupling's.
    stems = {"beta", *(name.split("_")[0] for name in varied)}
    labelled = [name for name in rows if name.split("_")[0] in stems]
    scans = groups(rows, others)
    styles = method_styles(rows.method)
    changes = normalize_kwargs(dict(look), Line2D)
    label = changes.pop("label", "")
    for (_, scan), series in zip(scans, series_styles(range(len(scans))).values(), strict=True):
        for method, curve in scan.sort_values(x, kind="stable").groupby("method", sort=False):
            # Among several scans a method keeps its mark, and the colour tells the scans apart.
            style = dict(styles[method], color=series["color"]) if varied else styles[method]
            # `error_bars` may add two containers, for the trusted values and the faint ones. Only the first is
            # labelled, so that the legend names the curve once.
            first = len(axes.containers)
            error_bars(axes, curve[x], curve, style | changes)
            ours = _curve_label("" if label and len(styles) == 1 else method, curve.iloc[0][labelled], x)
            axes.containers[first].set_label(for_legend(", ".join(filter(None, [label, ours]))))
    if x in OTHER_AXES:
        axes.set_xlabel(OTHER_AXES[x])
        if x == "h":
            axes.set_xscale("log")
    else:
        label_coupling(axes.xaxis, x, rows)
    axes.set_ylabel(_label(observable, values))
    if rcParams["text.usetex"]:
        axes.set(xlabel=label_as_tex(axes.get_xlabel()), ylabel=label_as_tex(axes.get_ylabel()))
    # A lone curve of the pressure has no label.
    if axes.get_legend_handles_labels()[1]:
        for text in axes.legend().texts:
            text.set_text(text.get_text().lstrip())
    return axes


def latex(values: pd.DataFrame, observables: Sequence[str], models: Iterable[Model] = ()) -> str:
    """A `tabular` with a row for each point and method.

    Args:
        values: As for `plot`.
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
    places = _varying(rows, [*point, "distance"])
    # The pressure belongs to the point and to no method, so it is repeated in each row, before the method's name.
    of_point = [name for name in observables if name in set(rows.observable[rows.method == ""])]
    of_method = [name for name in observables if name not in of_point]
    columns = [*places, *of_point, *(["method", *of_method] if of_method else [])]
    body = []
    for _, here in groups(rows, point):
        shared = _numbers(here[here.method == ""])
        for where, part in groups(
            here[here.method != ""] if here.method.any() else here, [*point, "distance", "method"]
        ):
            cells = {name: _place(name, value) for name, value in where.items()} | shared | _numbers(part)
            body.append(_line([cells.get(name, "") for name in columns]))
    headings = [label_as_tex(_label(name, rows)) for name in columns]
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
    """The model is named even if it is the default one. Neither Matplotlib nor TeX will read a name as math."""
    model = where.pop("model") if "model" in where else ""
    distance = f"r = {where['distance']}" if "distance" in where else ""
    label = ", ".join(filter(None, [method, model, describe(where, along=[x]), distance]))
    if rcParams["text.usetex"]:
        return as_tex(label)
    return label.replace("$", r"\$") if rcParams["text.parse_math"] else label


def _line(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"


def _place(name: str, value: Any) -> str:
    if name == "lattice":
        return "$" + value.replace("x", r" \times ") + "$"
    if name in HEADINGS and value:
        return f"${number_as_tex(value)}$"
    return "" if pd.isna(value) else as_tex(str(value))


def _numbers(rows: pd.DataFrame) -> dict[Any, str]:
    return {row.observable: _number(row) for row in rows.itertuples()}


def _number(row: Any) -> str:
    written = with_error(row.value, row.error)
    if written == "n/a":
        return written
    dagger = "" if row.status == "ok" else r"{}^\dagger"
    # `with_error` writes (?) for an error that is not known.
    return f"${number_as_tex(written.removesuffix('(?)'))}{dagger}$"
