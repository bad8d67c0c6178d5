"""Each scheme's bias against an exact value, and its order: `python -m benchmarks.orders`."""

from __future__ import annotations

import argparse
import tempfile
from collections.abc import Callable
from functools import partial

import numpy as np

from benchmarks import tables as manual
from comparison import Run, compare
from reference.notation import with_error

POINT = {"lattice": 4, "tau": 0.4, "kappa": 1, "mu": 0.3}
# Without cooling the matrices may leave SU(3) unless μ = 0, which is a bias that no step size removes.
OWN_MU = {"langevin_matrix": 0}
STEPS = {"langevin": (0.03, 0.06), "langevin_euler": (0.002, 0.004), "langevin_sra1": (0.005, 0.01)}
STEPS |= {f"langevin_{name}": (0.04, 0.08) for name in ("matrix", "cooled", "stabilised", "kernel")}


def measure(method: str, run: Callable[..., Run], **limit: float) -> tuple[np.ndarray, np.ndarray, float, float]:
    """The biases in the energy at the two steps, their errors, and the order with its error. `run` runs a study."""
    scan = POINT | {"mu": OWN_MU.get(method, POINT["mu"]), "methods": ["exact", method]}
    done = run(scan=scan, steps=STEPS[method], stabilisation=1, **limit)
    rows = done.steps.query("observable == 'energy'")
    bias = rows.value.to_numpy() - done.results.query("method == 'exact' and observable == 'energy'").value.item()
    return bias, rows.error.to_numpy(), np.log2(bias[1] / bias[0]), np.hypot(*(rows.error / bias)) / np.log(2)


def table(methods: list[str]) -> manual.Table:
    yield ["Scheme", "Steps", "Bias in `energy`", "Order"]
    for method in methods:
        with tempfile.TemporaryDirectory() as folder:
            bias, errors, *order = measure(method, partial(compare, out=folder, report=False), budget=20)
        name = f"`{method}`" + (f", at μ = {OWN_MU[method]}" if method in OWN_MU else "")
        yield [name, ", ".join(map(str, STEPS[method])), ", ".join(map(with_error, bias, errors)), with_error(*order)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("methods", nargs="*", default=list(STEPS))
    manual.add_flag(parser)
    options = parser.parse_args()
    manual.show("orders", table(options.methods), options.write)


if __name__ == "__main__":
    main()
