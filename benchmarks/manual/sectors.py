"""How much of Langevin's bias is a wrong weighting of the Z(3) sectors? This makes the table of docs/cure.md.

The configurations fall into four regions: the real sector, the two rotated ones, and a disordered rest. Region r has a
true weight Z_r, which is complex, and a true loop P_r; `langevin_reweighted` measures both. Langevin spends a real
share ρ_r of its time there. If it were right within each region, its bias would be Σ (ρ_r - Z_r) P_r.

Errors are from a jackknife, so each number here is an array of its values with one block of time left out.
"""

from __future__ import annotations

import numpy as np

from benchmarks.points import rounded, scan_of
from benchmarks.running import kept
from benchmarks.tables import Row, Table
from comparison import Run
from reference import Point
from reference.notation import with_error
from reports.lines import lattice_name

# At μ = 3 these have κV sinh μ = 0.4, where the bias is largest. The last two have the same field and no sign problem.
POINTS = [Point(f"{extent}^3", 0.15, rounded(0.04 / extent**3), 3) for extent in (2, 3, 4, 6, 10)]
POINTS += [Point(f"{extent}^3", 0.15, 0.4 / extent**3, 0) for extent in (2, 10)]
BLOCKS = 12
# Each loop's symbol, its name, and its letter in the names of the sectors' measurements.
LOOPS = [("⟨P⟩", "polyakov", "p"), ("⟨P*⟩", "polyakov_conj", "q")]


def sectors() -> Table:
    """How much of Langevin's bias the weights of the Z(3) sectors explain, for docs/cure.md."""
    run = kept("sectors", scan=list(map(scan_of, POINTS)), methods=["langevin", "langevin_reweighted"], budget=12)
    return [_row(run, point) for point in POINTS]


def _row(run: Run, point: Point) -> Row:
    """At the smallest step. Unless all chains tunnel, the row is for the ordered start alone."""
    langevin = run.series("langevin", **point.columns())
    reweighted = run.series("langevin_reweighted", **point.columns())
    # The chains tunnel if each spends over 5% of its time inside the real sector, and over 5% outside.
    in_real_sector = _warmed_up(langevin["sectors"])[..., 0].mean(axis=1)
    tunnels = np.all(abs(in_real_sector - 0.5) < 0.45)
    chosen = (langevin["step"] == langevin["step"].min()) & (tunnels | (langevin["start"] == "ordered"))
    finest = reweighted["step"] == reweighted["step"].min()

    def true_mean(name: str) -> np.ndarray:
        return _jackknife(reweighted[name][finest]) / _jackknife(reweighted["weight"][finest])

    def by_region(name: str, total: np.ndarray | float) -> np.ndarray:
        """The two rotated sectors are complex conjugates, and the rest is what the three leave of the `total`."""
        real, rotated = (true_mean(f"sector_{k}_{name}_re") + 1j * true_mean(f"sector_{k}_{name}_im") for k in (0, 1))
        return np.array([real.real, rotated, rotated.conj(), total - real.real - 2 * rotated.real])

    weights = by_region("weight", 1)
    in_sectors = _jackknife(langevin["sectors"][chosen]).T
    shares = np.array([*in_sectors, 1 - in_sectors.sum(axis=0)])
    rotated_share = shares[1:3].mean(axis=0)
    without_tunnelling = "seldom" if rotated_share.any() else "no"
    row = {
        "Lattice": lattice_name(str(point.lattice)),
        "μ": f"{point.mu:g}",
        "Tunnels": "yes" if tunnels else without_tunnelling,
        "Size of Z₁": _cell(abs(weights[1])),
        "Its phase": f"{abs(np.angle(weights[1].mean())):.2f}",
        "ρ₁": _cell(rotated_share),
    }
    for symbol, name, letter in LOOPS:
        truth, measured = true_mean(f"weighted_{name}"), _jackknife(langevin[name][chosen])
        # P_r is taken as zero in a region with no weight.
        loops = np.divide(by_region(letter, truth), weights, out=np.zeros_like(weights), where=abs(weights) > 1e-9)
        row[f"Bias in {symbol}"] = _cell(measured - truth)
        row[f"Unexplained in {symbol}"] = _cell(measured - (shares * loops).sum(axis=0).real)
    return row


def _warmed_up(series: np.ndarray) -> np.ndarray:
    """A series shaped (chains, samples, ...), without its first quarter."""
    return series[:, series.shape[1] // 4 :]


def _jackknife(series: np.ndarray) -> np.ndarray:
    """The mean over chains and time, with each block left out in turn."""
    means = np.array([block.mean(axis=(0, 1)) for block in np.array_split(_warmed_up(series), BLOCKS, axis=1)])
    return (means.sum(axis=0) - means) / (BLOCKS - 1)


def _cell(values: np.ndarray) -> str:
    return with_error(values.mean(), values.std() * np.sqrt(BLOCKS - 1))
