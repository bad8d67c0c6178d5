"""Are chains that miss a rare phase called stuck, and not biased? `python -m benchmarks.one_phase --seed N`

At μ = 0 the action is real and Langevin is exact, so every `disagrees` there is a wrong verdict. The points lie on
either side of the first-order line, where the other phase has little weight.
"""

from __future__ import annotations

import argparse

import numpy as np

from benchmarks import tables as manual
from comparison import compare
from reference.couplings import POINT_COLUMNS

# The line at μ = 0, from docs/data/phase_lines.csv, and the distances in τ from it.
TAU_AT_NO_FIELD, SLOPE, DISTANCES = 0.13723, -0.255, (0.0005, 0.0018)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--budget", type=float, default=10)
    parser.add_argument("--out", default="runs/one-phase")
    manual.add_flag(parser)
    options = parser.parse_args()
    random, scans = np.random.default_rng(options.seed), []
    for lattice in ("8^3", "9^3", "10^3", "10^3"):
        kappa = round(random.uniform(0.003, 0.008), 4)
        offsets = random.uniform(*DISTANCES, 10) * random.choice([-1, 1], 10, p=[0.7, 0.3])
        taus = np.round(TAU_AT_NO_FIELD + SLOPE * kappa + offsets, 5)
        scans.append({"lattice": lattice, "kappa": kappa, "tau": sorted(taus.tolist()), "mu": 0})
    verdicts = compare(scan=scans, budget=options.budget, seed=options.seed, out=options.out, report=False).verdicts
    excused = verdicts.reason.str.contains("all chains keep to")
    print(verdicts.groupby(["verdict", "cause"]).size().to_string(), end="\n\n")
    head = [*manual.VERDICT_HEAD, "Misses that the rule puts down to one phase"]
    manual.show("one-phase", [head, [*manual.verdict_counts(verdicts), excused.sum()]], options.write)
    print(verdicts[excused | (verdicts.verdict == "disagrees")][[*POINT_COLUMNS, "verdict", "reason"]].to_string())


if __name__ == "__main__":
    main()
