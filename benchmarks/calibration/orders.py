"""The order of each Langevin scheme. Its bias goes as step^order, so order = log₂(bias at 2·step / bias at step)."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from benchmarks.running import fresh
from benchmarks.tables import Table, code
from comparison import Run
from reference.notation import with_error

POINT = {"lattice": 4, "tau": 0.4, "kappa": 1, "mu": 0.3}
# The matrix scheme has too small a bias there to measure.
ON_LINKS = {"model": "su3_gauge", "lattice": "4x4", "tau": 1, "kappa": 0.1, "mu": 0}
# The second step must be twice the first.
STEPS = {
    "langevin": (0.03, 0.06),
    "langevin_euler": (0.002, 0.004),
    "langevin_sra1": (0.005, 0.01),
    "langevin on links": (0.04, 0.08),
}


def orders(methods: Sequence[str] = tuple(STEPS), budget: float = 20.0) -> Table:
    """Each Langevin scheme's bias against an exact value, and the order of that bias.

    Args:
        methods: Those to measure.
        budget: The CPU seconds of each.
    """
    for method in methods:
        biases, errors, order, order_error = measure(method, fresh, budget=budget)
        yield {
            "Scheme": code(method),
            "Steps": ", ".join(map(str, STEPS[method])),
            "Bias in `energy`": ", ".join(map(with_error, biases, errors)),
            "Order": with_error(order, order_error),
        }


def measure(method: str, run: Callable[..., Run], **length: float) -> tuple[pd.Series, pd.Series, float, float]:
    """The biases in the energy at the two steps, their errors, the order, and its error.

    Args:
        method: A name in STEPS.
        run: Runs a study, as `compare` does.
        **length: A `budget` or a number of `samples`.
    """
    name = method.removesuffix(" on links")
    done = run(**(POINT if name == method else ON_LINKS), methods=["exact", name], steps=STEPS[method], **length)
    rows = done.steps.query("observable == 'energy'")
    biases = rows.value - done.results.query("method == 'exact' and observable == 'energy'").value.item()
    smaller, larger = biases
    return biases, rows.error, np.log2(larger / smaller), np.hypot(*rows.error / biases) / np.log(2)
