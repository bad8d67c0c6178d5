"""Speed and memory: `python -m benchmarks.speed`. docs/measurements.md has the results.

Times vary by half with a machine's load, so wherever a scalar C program does the same job, the two run side by side.

    baselines.py     builds and runs the C programs
    gains.py         the CPU time for a given error
    kernels.py       the CPU time of one step
    whole_runs.py    the waiting time and the memory of whole studies
    histories.py     the same for judging a long file
"""
