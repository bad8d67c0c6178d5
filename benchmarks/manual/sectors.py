"""How much of Langevin's bias is a wrong weighting of the Z(3) sectors? `python -m benchmarks.sectors`

The configurations fall into the three ordered sectors and a disordered rest. Region r has a true weight Z_r, which is
complex, and a true loop P_r; the run of `langevin_reweighted` at κ = 0 gives both. Langevin spends a real share ρ_r of
its time there. If it were right within each region, its bias would be Σ (ρ_r - Z_r) P_r.
"""

from __future__ import annotations

import argparse
import tempfile
from typing import Any

import numpy as np

from benchmarks import tables as manual
from comparison import Run, compare
from reference import Point
from reference.notation import with_error
from reports.lines import lattice_name

# At μ = 3 these have κV sinh μ = 0.4, where the bias is largest. The last two have the same field and no sign problem.
POINTS = [Point(f"{n}^3", 0.15, float(f"{0.04 / n**3:.3g}"), 3) for n in (2, 3, 4, 6, 10)]
POINTS += [Point(f"{n}^3", 0.15, 0.4 / n**3, 0) for n in (2, 10)]
# Errors are from a jackknife over this many blocks in time, after the first quarter is dropped.
BLOCKS = 12


def blocks(rows: np.ndarray) -> np.ndarray:
    """The means with one block left out in turn, from an array shaped (chains, samples, ...)."""
    means = np.array([part.mean(axis=(0, 1)) for part in np.array_split(rows[:, rows.shape[1] // 4 :], BLOCKS, axis=1)])
    return (means.sum(axis=0) - means) / (BLOCKS - 1)


def shown(values: np.ndarray) -> str:
    return with_error(values.mean(), values.std() * np.sqrt(BLOCKS - 1))


def line(run: Run, point: Point) -> list[str]:
    """Where the chains stay apart, it is for the ordered start alone."""
    where: dict[str, Any] = point.columns()
    free, own = run.series("langevin_reweighted", **where), run.series("langevin", **where)
    # They tunnel if each chain spends time both inside and outside the real sector.
    in_real = own["sectors"][:, own["sectors"].shape[1] // 4 :, 0].mean(axis=1)
    tunnels = bool(np.all((in_real > 0.05) & (in_real < 0.95)))
    finest = free["step"] == free["step"].min()
    chosen = (own["step"] == own["step"].min()) & (tunnels | (own["start"] == "ordered"))

    def true(name: str) -> np.ndarray:
        return blocks(free[name][finest]) / blocks(free["weight"][finest])

    def regions(name: str, whole: np.ndarray) -> np.ndarray:
        real, turned = (true(f"sector_{k}_{name}_re") + 1j * true(f"sector_{k}_{name}_im") for k in (0, 1))
        return np.array([real.real, turned, turned.conj(), whole - real.real - 2 * turned.real])

    weights, shares = regions("weight", np.ones(BLOCKS)), blocks(own["sectors"][chosen]).T
    shares = np.array([*shares, 1 - shares.sum(axis=0)])
    cells = [lattice_name(str(point.lattice)), f"{point.mu:g}"]
    cells += ["yes" if tunnels else "seldom" if shares[1:3].any() else "no"]
    cells += [shown(np.abs(weights[1])), f"{abs(np.angle(weights[1].mean())):.2f}", shown((shares[1] + shares[2]) / 2)]
    for short, name in (("p", "polyakov"), ("q", "polyakov_conj")):
        truth = true(f"weighted_{name}")
        loops = np.divide(regions(short, truth), weights, out=np.zeros_like(weights), where=np.abs(weights) > 1e-9)
        predicted, measured = (shares * loops).sum(axis=0).real - truth, blocks(own[name][chosen]) - truth
        cells += [shown(measured), shown(measured - predicted)]
    return cells


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--budget", type=float, default=12)
    parser.add_argument("--out", help="keep the run in this folder")
    manual.add_flag(parser)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        scan, methods = [point.columns() for point in POINTS], ["langevin", "langevin_reweighted"]
        run = compare(scan=scan, methods=methods, budget=options.budget, out=options.out or scratch, report=False)
        head = ["Lattice", "μ", "Tunnels", "Size of Z₁", "Its phase", "ρ₁"]
        head += ["Bias in ⟨P⟩", "Left unexplained", "Bias in ⟨P*⟩", "Left unexplained"]
        manual.show("sectors", [head, *(line(run, point) for point in POINTS)], options.write)


if __name__ == "__main__":
    main()
