"""Speed and memory, side by side with scalar C and an earlier release: `python -m benchmarks.speed [SECTION ...]`."""

from __future__ import annotations

import argparse
import os
import re
import tempfile
from pathlib import Path

from benchmarks import tables as manual
from benchmarks.speed import gains, kernels, studies
from benchmarks.speed.bench import Bench
from comparison.running.pool import ONE_THREAD
from reference import cache

# Those that load JAX into this process come last.
SECTIONS = [gains.release, gains.flux, gains.transition, gains.langevin]
SECTIONS += [studies.waiting, studies.workers, studies.client, studies.large, studies.default, studies.growth]
SECTIONS += [kernels.steps, kernels.metropolis, kernels.determinant, kernels.scan]


def main() -> None:
    everything = {section.__name__: section for section in SECTIONS}
    sections = everything | {"memory": studies.large}  # A released name.
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", default=everything, metavar="SECTION", help=", ".join(sections))
    parser.add_argument("--seconds", type=float, default=15, help="CPU time for each side of a gain (default 15)")
    parser.add_argument("--seed", type=int, default=0, help="of the drawn couplings")
    parser.add_argument(
        "--full", action="store_true", help="measure the growth at whole budgets, which takes 25 minutes more"
    )
    parser.add_argument("--write", metavar="TABLE", help="put all but the single points into this table of the manual")
    options = parser.parse_args()
    if unknown := set(options.sections) - set(sections):
        parser.error(f"unknown section {', '.join(unknown)}")
    rows = [("What", "Measured")]
    with tempfile.TemporaryDirectory() as folder:
        os.environ.update(ONE_THREAD | {cache.VARIABLE: f"{folder}/kernels"})
        bench = Bench(Path(folder), options.seconds, options.seed, options.full)
        for name in options.sections:
            for row in sections[name](bench):
                print(": ".join(row), flush=True)
                rows += [] if re.match(r"Gain of .* at \(", row[0]) else [row]
    manual.show(options.write, rows, bool(options.write))


if __name__ == "__main__":
    main()
