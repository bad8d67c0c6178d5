"""Speed and memory: `python -m benchmarks.speed`. docs/measurements.md has the results.

Times vary by half with a machine's load, so wherever a scalar C program does the same job, the two run side by side.

    baselines.py     builds and runs the C programs
    gains.py         the CPU time for a given error
    kernels.py       the CPU time of one step
    whole_runs.py    the waiting time and the memory of whole studies
    histories.py     the same for judging a long file
"""

from benchmarks.command import Part
from benchmarks.speed.gains import gains
from benchmarks.speed.histories import histories
from benchmarks.speed.kernels import kernels
from benchmarks.speed.whole_runs import whole_runs

# `kernels` comes last, since it loads JAX into this process.
PARTS: list[Part] = [gains, whole_runs, histories, kernels]
