"""From a run of the `phase_diagram` study to the figures and the tables of docs/transitions.md.

python -m comparison.run phase_diagram && python -m benchmarks.phase_diagram runs/phase_diagram
"""

from __future__ import annotations

import argparse
import shutil
from pathlib import Path

from comparison import load

DOCS = Path(__file__).parent.parent / "docs"
FIGURES, DATA = DOCS / "figures", DOCS / "data"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    run = load(parser.parse_args().folder)
    shutil.copyfile(run.folder / "figures" / "phase-diagram-1.png", FIGURES / "phase-diagram.png")
    shutil.copyfile(run.folder / "figures" / "end-points.png", FIGURES / "end-points.png")
    for name in ("phase_lines", "end_points"):
        getattr(run, name).to_csv(DATA / f"{name}.csv", index=False, float_format="%.7g")
    print(run.scaling.query("kappa == 0").T.to_string(), run.end_points.T.to_string(), sep="\n\n")


if __name__ == "__main__":
    main()
