"""The command `python -m benchmarks.speed`."""

from benchmarks.command import Part, main
from benchmarks.speed.gains import gains, gauge_gains, linear_links
from benchmarks.speed.histories import histories
from benchmarks.speed.jax_methods import jax_methods
from benchmarks.speed.kernels import kernels
from benchmarks.speed.whole_runs import whole_runs
from benchmarks.tables import show

# The last two load JAX into this process.
PARTS: list[Part] = [gains, gauge_gains, linear_links, whole_runs, histories, kernels, jax_methods]

if __name__ == "__main__":
    main("Speed and memory, side by side with scalar C. All parts run unless one is named.", show, PARTS)
