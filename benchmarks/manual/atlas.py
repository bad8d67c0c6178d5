"""From a run of the `atlas` study to the shipped values, and the figures and numbers of docs/atlas.md.

python -m comparison.run atlas && python -m benchmarks.atlas runs/atlas
"""

from __future__ import annotations

import argparse
import json
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from benchmarks import tables as manual
from benchmarks.tables import DATA, FIGURES
from comparison import Run, load
from comparison.planning.files import read_study
from comparison.planning.study import Study
from comparison.shipped import FILES
from comparison.storage import manifest
from reference import Lattice
from reference.couplings import COUPLINGS, POINT_COLUMNS
from reference.notation import exactly, roughly, with_error
from reference.observables import BOUNDED, BULK
from reference.statuses import hidden_failures
from reports.figures import drawing, style, verdicts
from reports.lines import lattice_name

CURE, CONTROL = SOLVERS = "langevin_reweighted", "reweighting"
FAMILIES = {"su3": "su3", "the determinants": "su3_det.", "xy": "xy"}
OUTCOMES = {
    "agrees": "`agrees`",
    "disagrees": "`disagrees`",
    style.WRONG_START: "Wrong from one start",
    "right from one start": "Right from one, wrong from none",
    "inconclusive": "Undecided",
}
# The range of κV sinh μ that holds the failures of su3.
WINDOW = 0.04, 1.7
WEAK_FIELD_TAU = 0.135
# Points with a smaller −log_phase or a smaller miss are drawn at these, since the axes are logarithmic.
MILDEST, SMALLEST_MISS = 1e-4, 1e-5
# The lattice and κ of each plane: in the README, and in docs/atlas.md.
README_PLANES = [("2x2x2", 0.02), ("10x10x10", 0.00004), ("10x10x10", 0.005)]
FURTHER_PLANES = [("4", 0.02), ("4x4x4", 0.02), ("10x10x10", 0.02)]


def ship(run: Run) -> None:
    stored = json.loads((run.folder / manifest.NAME).read_bytes())
    if not stored["finished"] or manifest.read(run.folder).study.settings() != Study.of(read_study("atlas")).settings():
        raise SystemExit(f"{run.folder} is no finished run of the study atlas, so nothing was shipped.")
    values = run.results.merge(run.verdicts[["method", *POINT_COLUMNS, "verdict"]], how="left")
    of_values = ["observable", "distance", "value", "error", "status", "verdict"]
    loops = [f"{name}{suffix}" for name in BOUNDED for suffix in ("", "_error")]
    tables = {
        "bulk": (values[values.observable.isin(BULK)], of_values),
        "correlators": (values[~values.observable.isin(BULK)], of_values),
        "verdicts": (run.verdicts, ["verdict", "cause", "truth_method", "bound", "worst", "pull"]),
        "starts": (run.starts, ["start", "verdict", "cause", *loops, "phase", "phase_verdict"]),
        "diagnostics": (run.diagnostics, ["diagnostic", "value", "result"]),
        "severity": (run.severity, ["log_phase", "log_phase_error", "pressure", "pressure_error", "status"]),
    }
    libraries = ", ".join(f"{name} {version}" for name, version in stored["versions"].items())
    origin = (
        "# Made by `python -m comparison.run atlas` with seed 0, then `python -m benchmarks.atlas runs/atlas`.\n"
        f"# Versions: {libraries}.\n"
        "# The rows of exact and flux are the reference values; trust an error only where the status is ok.\n"
        "# The other methods are at zero step, and are right only where the verdict is agrees.\n"
    )
    for name, (rows, columns) in tables.items():
        rows = rows[[*rows.columns.intersection(["method"]), "lattice", *COUPLINGS, *columns, "model"]]
        rounded = [column for column in columns if column.endswith(("error", "bound", "pull"))]
        rows = rows.assign(**{column: rows[column].map(lambda value: float(f"{value:.3g}")) for column in rounded})
        FILES[name].write_text(origin + rows.to_csv(index=False, float_format="%.8g"), encoding="utf-8")


def outcomes(run: Run) -> pd.DataFrame:
    """A row for each point: what became of Langevin, the cure and the control, the miss in ⟨P*⟩, and x = κV sinh μ."""
    rows = verdicts.with_starts(run.verdicts, run.starts).query("method == 'langevin'")
    rows = rows[["method", *POINT_COLUMNS, "verdict", "cause"]].set_index(POINT_COLUMNS)
    right_start = rows.index.isin(
        run.starts.query("method == 'langevin' and verdict == 'agrees'").set_index(POINT_COLUMNS).index
    )
    rows.loc[right_start & (rows.verdict == "inconclusive"), "verdict"] = "right from one start"
    for name in SOLVERS:
        rows[name] = run.verdicts[run.verdicts.method == name].set_index(POINT_COLUMNS).verdict
    rows["log_phase"] = run.severity.query("status == 'ok'").set_index(POINT_COLUMNS).log_phase
    rows["largest_miss"] = largest_misses(run)
    rows = rows.reset_index().merge(run.results.query("observable == 'polyakov_conj'"))
    volume = rows.lattice.map(lambda shape: Lattice.parse(shape).volume)
    miss, error = rows.value - rows.truth, np.hypot(rows.error, rows.truth_error)
    return rows.assign(volume=volume, x=rows.kappa * volume * np.sinh(rows.mu), value=miss, error=error)


def largest_misses(run: Run) -> pd.Series:
    """By point, Langevin's largest in a loop, the energy or the density. If one start alone is wrong, that start's."""
    own = run.results[(run.results.method == "langevin") & run.results.observable.isin([*BOUNDED, "density"])]
    together = own.assign(miss=(own.value - own.truth).abs()).groupby(POINT_COLUMNS).miss.max()
    starts = hidden_failures(run.starts, run.verdicts).query("method == 'langevin'")
    alone = starts.melt(POINT_COLUMNS, list(BOUNDED), "observable", "alone").merge(own)
    alone = alone.assign(miss=(alone.alone - alone.truth).abs()).groupby(POINT_COLUMNS).miss.max()
    return alone.combine_first(together)


def draw_severity(rows: pd.DataFrame) -> Figure:
    looks = {"agrees": (style.BLUE, "o"), "disagrees": (style.RED, "s"), style.WRONG_START: (style.PALETTE[1], "v")}
    figure, (panels,) = drawing.panels(1, len(FAMILIES), 3.3, sharex=True, sharey=True)
    rows = rows.assign(verdict=rows.verdict.where(rows.verdict.isin(looks), "inconclusive"))
    marks = {
        verdict: {"color": colour, "marker": marker, "markersize": 4.5, "linestyle": "none"}
        for verdict, (colour, marker) in (looks | {"inconclusive": (style.GREY, "D")}).items()
    }
    for axes, (title, models) in zip(panels, FAMILIES.items(), strict=True):
        shown = rows[rows.model.str.fullmatch(models)]
        for (verdict, is_solved), own in shown.groupby([shown.verdict, shown[CONTROL] == "agrees"]):
            x, y = np.maximum(-own.log_phase, MILDEST), np.maximum(own.largest_miss, SMALLEST_MISS)
            axes.plot(x, y, **marks[verdict], **{} if is_solved else {"markerfacecolor": "none"})
        drawing.plain_log_axis(axes, "x")
        drawing.plain_log_axis(axes, "y")
        axes.set(title=title, xlabel="−log_phase")
    panels[0].set_ylabel("Langevin's largest miss")
    solved = {"color": "black", "marker": "o", "markersize": 4.5}
    fills = {"reweighting solves it": solved, "it does not": solved | {"markerfacecolor": "none"}}
    drawing.legend(figure, marks | fills)
    return figure


def draw_map(run: Run, planes: list[tuple[str, float]]) -> Figure:
    """Over the lines that `benchmarks.phase_diagram` keeps."""
    tables = {name: pd.read_csv(DATA / f"{name}.csv") for name in ("phase_lines", "end_points")}
    shown = [
        ({"method": "langevin", "model": "su3", "lattice": lattice, "kappa": kappa}, "mu", "tau")
        for lattice, kappa in planes
    ]
    return verdicts.maps(verdicts.with_starts(run.verdicts, run.starts), tables | {"results": run.results[:0]}, shown)


def draw_bias(rows: pd.DataFrame) -> Figure:
    rows = rows[(rows.tau == WEAK_FIELD_TAU) & (rows.mu > 0)].sort_values("volume", kind="stable")
    figure, ((left, right),) = drawing.panels(1, 2, 3.0, sharey=True)
    styles = style.method_styles(rows.lattice.map(lattice_name))
    for lattice, own in rows.groupby("lattice", sort=False):
        drawing.error_bars(left, own.x, own, styles[lattice_name(str(lattice))])
        drawing.error_bars(right, own.kappa * np.sinh(own.mu), own, styles[lattice_name(str(lattice))])
    for axes, label in ((left, "κV sinh μ"), (right, "κ sinh μ")):
        drawing.plain_log_axis(axes, "x")
        axes.axhline(0, color=style.GREY, linewidth=0.6)
        axes.set_xlabel(label)
    left.set_ylabel(f"⟨P*⟩, Langevin − truth, at τ = {WEAK_FIELD_TAU}")
    drawing.legend(figure, styles)
    return figure


def counted(rows: pd.DataFrame) -> list[object]:
    return [(rows.verdict == outcome).sum() or "" for outcome in OUTCOMES]


def by_lattice(rows: pd.DataFrame) -> manual.Table:
    yield ["Model", "Lattice", *OUTCOMES.values(), "Lowest `log_phase`"]
    for (model, _, lattice), own in rows.groupby(["model", "volume", "lattice"]):
        yield [f"`{model}`", lattice_name(str(lattice)), *counted(own), roughly(own.log_phase.min())]
    yield ["All", "", *counted(rows), roughly(rows.log_phase.min())]


def by_field(rows: pd.DataFrame) -> manual.Table:
    yield ["x, in `su3`", *OUTCOMES.values()]
    spins, (low, high) = rows[rows.model == "su3"], WINDOW
    names = [f"Up to {low}", f"{low} to {high}", f"Above {high}"]
    for name, own in spins.groupby(pd.cut(spins.x, [-np.inf, low, high, np.inf], labels=names), observed=True):
        yield [name, *counted(own)]


def failures(rows: pd.DataFrame, run: Run) -> manual.Table:
    """Each kind of failure: how severe it is, whether the warning catches it, and what solves it."""
    yield ["Langevin is", "In", "Points", "`log_phase`", "`combined` fails", *(f"`{name}` agrees" for name in SOLVERS)]
    warned = run.diagnostics.query("method == 'langevin' and diagnostic == 'combined'")
    rows = rows.merge(warned[[*POINT_COLUMNS, "result"]], how="left")
    kinds = {"disagrees": "Wrong", style.WRONG_START: "Wrong from one start", "agrees": "In agreement"}
    for outcome, words in kinds.items():
        for family, models in FAMILIES.items():
            if len(own := rows[(rows.verdict == outcome) & rows.model.str.fullmatch(models)]):
                phases = f"{roughly(own.log_phase.max())} to {roughly(own.log_phase.min())}"
                solved = ((own[name] == "agrees").sum() if own[name].count() else "not run" for name in SOLVERS)
                yield [words, family, len(own), phases, (own.result == "fail").sum(), *solved]


def ordered(run: Run) -> manual.Table:
    """⟨P⟩ on the large lattices in a weak field."""
    yield ["Lattice", "μ", "Flux", f"`{CURE}`", "Langevin, ordered start", "Langevin, rotated start"]
    loops = run.results.query("observable == 'polyakov'").set_index([*POINT_COLUMNS, "method"])
    starts = run.starts.query("method == 'langevin' and tau == 0.15 and 0 < kappa < 0.001 and mu in [1, 3, 5]")
    for point, own in starts.groupby(POINT_COLUMNS, sort=False):
        together = (manual.valued(loops.loc[(*point, name)]) for name in ("flux", CURE))
        alone = own.set_index("start").loc[["ordered", "rotated"]]
        where = lattice_name(own.lattice.iloc[0]), exactly(own.mu.iloc[0])
        yield [*where, *together, *map(with_error, alone.polyakov, alone.polyakov_error)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    run = load(parser.parse_args().folder)
    ship(run)
    rows = outcomes(run)
    with style.theme():
        in_readme = draw_map(run, README_PLANES)
        # Tall enough to part the points across the first-order line.
        in_readme.set_figheight(4.2)
        in_readme.savefig(FIGURES / "verdicts.png", dpi=150)
        draw_map(run, FURTHER_PLANES).savefig(FIGURES / "atlas-map.png", dpi=130)
        draw_severity(rows).savefig(FIGURES / "atlas-severity.png", dpi=150)
        draw_bias(rows).savefig(FIGURES / "atlas-bias.png", dpi=130)
    manual.show("atlas-lattices", by_lattice(rows))
    manual.show("atlas-failures", failures(rows, run))
    manual.show("atlas-fields", by_field(rows))
    manual.show("atlas-ordered", ordered(run))
    shown = [*POINT_COLUMNS, "verdict", "cause", *SOLVERS, "log_phase", "x", "truth", "value", "error"]
    print(rows.query("verdict != 'agrees'")[shown].to_string(float_format="{:.4g}".format))


if __name__ == "__main__":
    main()
