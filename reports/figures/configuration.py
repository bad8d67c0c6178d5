"""A slice of a flux configuration, drawn as in arXiv:1104.2503."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from reports.figures.drawing import legend, panels
from reports.figures.style import BLUE, GREY, RED, Look, theme

# One step on the page along each of the plane's two axes. The plane is seen at an angle, which leaves the
# vertical for the monomers.
STEPS = np.array([[1.0, 0.0], [0.42, 0.62]])
# More units than this on one link or site are drawn once, with their number.
MOST_DRAWN = 3
ARROW = Look(arrowstyle="-|>", linewidth=0.9, mutation_scale=7, shrinkA=0, shrinkB=0)
MONOMER = Look(marker="^", color="black")
ANTIMONOMER = Look(marker="v", color="black", markerfacecolor="white")
LEGEND = {
    "flux l": Look(marker=">", linestyle="-", color=BLUE, markersize=3),
    "flux l̄": Look(marker="<", linestyle="-", color=RED, markersize=3),
    "monomer s": MONOMER,
    "monomer s̄": ANTIMONOMER,
}


def draw_configuration(sites: pd.DataFrame | Sequence[Mapping[str, int]]) -> Figure:
    """A figure with arrows for flux and triangles for monomers. `sites` is what `Configuration.slice()` returns."""
    with theme():
        figure, ((axes,),) = panels(1, 1, 3.9)
        for _, site in pd.DataFrame(sites).iterrows():
            origin = [site.x, site.y] @ STEPS
            # `l_1` counts the units of flux along the first axis, and `l_bar_1` those against it.
            for axis, step in enumerate(STEPS, 1):
                axes.plot(*np.transpose([origin, origin + step]), color="0.85", linewidth=0.6, zorder=0)
                _flux(axes, origin + step / 2, step, _units(site[f"l_{axis}"], 1) + _units(site[f"l_bar_{axis}"], -1))
            axes.plot(*origin, "o", color=GREY, markersize=2.5)
            _monomers(axes, origin, _units(site.s, MONOMER) + _units(site.s_bar, ANTIMONOMER))
        axes.set_aspect("equal")
        axes.set_axis_off()
        return legend(figure, LEGEND)


def _units(count: float, kind: Any) -> list[tuple[int, Any]]:
    """The symbols to draw for `count` units of one `kind`, each with the number of units that it stands for."""
    count = int(count)
    return [(count, kind)] if count > MOST_DRAWN else [(1, kind)] * count


def _flux(axes: Axes, middle: np.ndarray, step: np.ndarray, arrows: list[tuple[int, int]]) -> None:
    """Arrows side by side about the `middle` of a link. Each has its count, and the sign of its direction."""
    sideways = np.array([-step[1], step[0]]) / np.hypot(*step)
    for index, (count, sign) in enumerate(arrows):
        centre = middle + 0.075 * (index - (len(arrows) - 1) / 2) * sideways
        half = 0.36 * sign * step
        axes.annotate("", centre + half, centre - half, arrowprops=Look(ARROW, color=BLUE if sign > 0 else RED))
        if count > 1:
            axes.annotate(str(count), centre - 0.12 * sign * sideways, fontsize=6, ha="center", va="center")


def _monomers(axes: Axes, origin: np.ndarray, stack: list[tuple[int, Look]]) -> None:
    for height, (count, look) in enumerate(stack, 1):
        x, y = origin + [0, 0.12 * height]
        axes.plot(x, y, markersize=5.5, markeredgewidth=0.7, **look)
        if count > 1:
            axes.text(x - 0.09, y, str(count), fontsize=6, ha="right", va="center")
