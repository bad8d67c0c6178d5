"""From a run of the `xy` study to the figures of docs/xy.md: `python -m benchmarks.xy runs/xy`."""

from __future__ import annotations

import argparse
from pathlib import Path

from benchmarks.tables import FIGURES, copy_figure
from comparison import load
from reports.figures import drawing, style

# The values of μ at each τ, up to just past the onset.
SHOWN = {0.1: [0, 0.4, 0.8, 1.2, 1.6, 2], 0.15: [0, 0.4, 0.8, 1.2, 1.6]}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    run = load(parser.parse_args().folder)
    copy_figure(run, "map-1", "xy-map")
    with style.theme():
        figure, (panels,) = drawing.panels(1, len(SHOWN), 2.8)
        for axes, (tau, mus) in zip(panels, SHOWN.items(), strict=True):
            run.plot("density", ax=axes, tau=tau, mu=mus)
            axes.axvline(run.phase_lines.query("tau == @tau").mu.item(), **style.TRUTH_LINE)
            axes.set_title(f"τ = {tau}")
        figure.savefig(FIGURES / "silver-blaze.png", dpi=130)


if __name__ == "__main__":
    main()
