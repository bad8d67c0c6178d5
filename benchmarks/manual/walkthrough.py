"""The figures of docs/walkthrough.md, from its own two runs: `python -m benchmarks.walkthrough`."""

from __future__ import annotations

import tempfile
from typing import Any

from benchmarks.tables import copy_figure
from comparison import compare

RING: dict[str, Any] = {"lattice": 4, "tau": 0.4, "kappa": 0.02, "mu": [0, 2, 5], "samples": 1200}


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        first = compare(**RING, out=folder)
        copy_figure(first, "headline", "walkthrough-wrong")
        copy_figure(first, "scan-1-diagnostics-1", "walkthrough-diagnostics")
        cured = compare(**RING, methods=["flux", "langevin", "exact", "langevin_reweighted"], out=folder)
        copy_figure(cured, "headline", "walkthrough-cured")


if __name__ == "__main__":
    main()
