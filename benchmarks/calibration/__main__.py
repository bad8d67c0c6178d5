"""The command `python -m benchmarks.calibration`."""

from benchmarks.calibration.gauge import real_gauge
from benchmarks.calibration.orders import orders
from benchmarks.calibration.repeats import repeats
from benchmarks.calibration.severity import severity
from benchmarks.calibration.sweep import rings, sweep
from benchmarks.calibration.truth import truth
from benchmarks.calibration.weights import weights
from benchmarks.command import Part, main
from benchmarks.tables import show

PARTS: list[Part] = [sweep, rings, repeats, orders, truth, weights, severity, real_gauge]

if __name__ == "__main__":
    main("Do the errors and the verdicts hold? All parts run unless one is named, which takes hours.", show, PARTS)
