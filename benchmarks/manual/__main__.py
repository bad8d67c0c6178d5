"""The command `python -m benchmarks.manual`."""

from benchmarks.calibration import __main__ as calibration
from benchmarks.command import Part, main
from benchmarks.manual.atlas import atlas, atlas_maps
from benchmarks.manual.atlas_tables import atlas_failures, atlas_fields, atlas_lattices
from benchmarks.manual.diagnostics import warnings
from benchmarks.manual.gauge import gauge_phases, gauge_strengths, gauge_warnings, gauge_zeros
from benchmarks.manual.heavy_dense import heavy_dense
from benchmarks.manual.listings import causes, columns, diagnostics, rules, settings, statuses
from benchmarks.manual.published import phase_diagram, published
from benchmarks.manual.rivals import costs
from benchmarks.manual.sectors import sectors
from benchmarks.manual.studies import determinant, remedies, walkthrough, xy
from benchmarks.manual.suite import leaderboard, problems, suite_scores, suite_truth
from benchmarks.speed import __main__ as speed
from benchmarks.tables import write

# These tables need no sampling, and a test checks that they are up to date.
QUICK: list[Part] = [
    settings, rules, causes, statuses, diagnostics, columns, problems, leaderboard,
    atlas_failures, atlas_lattices, atlas_fields,
]  # fmt: skip
BY_NAME: list[Part] = [
    atlas, atlas_maps, suite_truth, suite_scores, determinant, remedies, xy, walkthrough, published, phase_diagram,
    gauge_zeros, gauge_phases, gauge_warnings, gauge_strengths, heavy_dense,
    warnings, costs, sectors, *calibration.PARTS, *speed.PARTS,
]  # fmt: skip

if __name__ == "__main__":
    main("Write into the manual. Unless a part is named, the tables that need no sampling.", write, QUICK, BY_NAME)
