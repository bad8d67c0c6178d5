"""The command `python -m benchmarks.speed`."""

from benchmarks.command import main
from benchmarks.speed import PARTS
from benchmarks.tables import show

main("Speed and memory, side by side with scalar C. All parts run unless one is named.", show, PARTS)
