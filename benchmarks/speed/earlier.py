"""The cost of each sampler's round, side by side with an earlier commit: `python -m benchmarks.earlier COMMIT`."""

from __future__ import annotations

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from comparison.running.pool import ONE_THREAD

ROOT = Path(__file__).parent.parent.parent
DENSE = {"lattice": "10^3", "tau": 0.125, "kappa": 0.02, "mu": 3}
DETERMINANT = {"lattice": "10^3", "tau": 0.05, "kappa": 0.1, "mu": 1.5, "model": "su3_det2"}
CASES: list[tuple[str, dict[str, Any]]] = [
    *((name, DENSE) for name in ("flux", "langevin", "langevin_euler", "langevin_sra1", "langevin_cooled")),
    *((name, DETERMINANT) for name in ("flux", "langevin", "reweighting")),
    ("reweighting", DENSE),
    ("flux", DENSE | {"tau": 0.02, "kappa": 1e-4, "mu": 1}),
    ("flux", DENSE | {"tau": 0.1352, "kappa": 0.005, "mu": 1}),
    ("langevin_reweighted", DENSE | {"kappa": 1e-4}),
    ("exact", DENSE | {"lattice": "2^3"}),
]
# It uses only what every release has. Each line that it reads is a study to set up, or a request for more rounds.
SERVER = """
import json, sys, time
import numpy as np
from comparison.planning.plan import plan
from comparison.planning.study import Study

for line in sys.stdin:
    if study := json.loads(line):
        sampler = plan(Study.of(study))[0].simulation.build()
        state = sampler.start(np.random.SeedSequence(0))
    began, work = time.process_time(), 0
    while time.process_time() - began < (study and 2 or 0.15):
        state, measured = sampler.advance(state)
        work += np.sum(measured.get("worm_steps", 1))
    print((time.process_time() - began) / work, flush=True)
"""


def source_of(commit: str, folder: Path) -> Path:
    (folder / commit).mkdir(exist_ok=True)
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True, check=True).stdout
    subprocess.run(["tar", "-x"], cwd=folder / commit, input=archive, check=True)
    return folder / commit


def ratios(commit: str, cases: list[tuple[str, dict[str, Any]]], repeats: int = 21) -> dict[str, float]:
    """Today's time over that commit's, for a round or for a worm's step. They alternate, and meet the same noise."""
    found, pipes = {}, {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with tempfile.TemporaryDirectory() as folder:
        servers: list[Any] = [
            subprocess.Popen([sys.executable, "-c", SERVER], cwd=source, env=os.environ | ONE_THREAD, **pipes)  # type: ignore[call-overload]
            for source in (ROOT, source_of(commit, Path(folder)))
        ]

        def timed(study: dict[str, Any]) -> list[float]:
            seconds = []
            for server in servers:
                os.write(server.stdin.fileno(), json.dumps(study).encode() + b"\n")
                seconds.append(float(server.stdout.readline()))
            return seconds

        for method, point in cases:
            timed(point | {"methods": method})
            label = f"`{method}` at {', '.join(map(str, point.values()))}"
            found[label] = float(np.median([now / then for now, then in map(timed, [{}] * repeats)]))
        for server in servers:
            server.communicate()
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("--methods", nargs="+", default=[method for method, _ in CASES])
    options = parser.parse_args()
    print("| Sampler | Time now, over then |\n|---|---|")
    for label, ratio in ratios(options.commit, [case for case in CASES if case[0] in options.methods]).items():
        print(f"| {label} | {ratio:.3f} |")


if __name__ == "__main__":
    main()
