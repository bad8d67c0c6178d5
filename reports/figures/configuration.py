"""A slice of a flux configuration, drawn as in arXiv:1104.2503."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from reports.figures.drawing import legend
from reports.figures.style import BLUE, GREY, RED, Styles, theme

# The plane is seen at an angle, which leaves the vertical for the monomers.
AXES = np.array([[1.0, 0.0], [0.42, 0.62]])
# More units than this on one link or site are drawn once, with their number.
MOST_DRAWN = 3
ARROW = {"arrowstyle": "-|>", "linewidth": 0.9, "mutation_scale": 7, "shrinkA": 0, "shrinkB": 0}
LEGEND: Styles = {
    "flux l": {"marker": ">", "linestyle": "-", "color": BLUE, "markersize": 3},
    "flux l̄": {"marker": "<", "linestyle": "-", "color": RED, "markersize": 3},
    "monomer s": {"marker": "^", "color": "black"},
    "monomer s̄": {"marker": "v", "color": "black", "markerfacecolor": "white"},
}


def draw_configuration(sites: pd.DataFrame | Sequence[Mapping[str, int]]) -> Figure:
    """Arrows for flux and triangles for monomers. `sites` is `Configuration.slice()`."""
    table = pd.DataFrame(sites)
    with theme():
        figure = Figure((7.2, 3.9), layout="constrained")
        axes = figure.subplots()
        for site in table.to_dict("records"):
            origin = np.array([site["x"], site["y"]]) @ AXES
            for axis, step in enumerate(AXES, 1):
                axes.plot(*np.transpose([origin, origin + step]), color="0.85", linewidth=0.6, zorder=0)
                _flux(axes, origin, step, int(site[f"l_{axis}"]), int(site[f"l_bar_{axis}"]))
            axes.plot(*origin, "o", color=GREY, markersize=2.5)
            _monomers(axes, origin, int(site["s"]), int(site["s_bar"]))
        axes.set_aspect("equal")
        axes.set_axis_off()
        legend(figure, LEGEND)
    return figure


def _flux(axes: Axes, origin: np.ndarray, step: np.ndarray, forward: int, backward: int) -> None:
    arrows = [(1, count) for count in _grouped(forward)] + [(-1, count) for count in _grouped(backward)]
    sideways = np.array([-step[1], step[0]]) / np.hypot(*step)
    for index, (sign, count) in enumerate(arrows):
        centre = origin + step / 2 + 0.075 * (index - (len(arrows) - 1) / 2) * sideways
        style = ARROW | {"color": BLUE if sign > 0 else RED}
        axes.annotate("", tuple(centre + 0.36 * sign * step), tuple(centre - 0.36 * sign * step), arrowprops=style)
        if count > 1:
            x, y = centre - 0.12 * sign * sideways
            axes.text(x, y, str(count), fontsize=6, ha="center", va="center")


def _monomers(axes: Axes, origin: np.ndarray, outward: int, inward: int) -> None:
    stack = [("^", "black", count) for count in _grouped(outward)]
    stack += [("v", "white", count) for count in _grouped(inward)]
    for index, (marker, fill, count) in enumerate(stack):
        x, y = origin + [0, 0.12 * (index + 1)]
        axes.plot(x, y, marker, color="black", markerfacecolor=fill, markersize=5.5, markeredgewidth=0.7)
        if count > 1:
            axes.text(x - 0.09, y, str(count), fontsize=6, ha="right", va="center")


def _grouped(units: int) -> list[int]:
    return [units] if units > MOST_DRAWN else [1] * units
