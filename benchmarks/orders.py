"""Each scheme's bias against an exact value, and the order that it shows: `python -m benchmarks.orders`."""

from __future__ import annotations

import tempfile

import numpy as np

from comparison import compare
from reference.notation import with_error

POINT = {"lattice": 4, "tau": 0.4, "kappa": 1, "mu": 0.3}
STEPS = {"langevin": (0.03, 0.06), "langevin_euler": (0.002, 0.004), "langevin_sra1": (0.005, 0.01)}


def main() -> None:
    print("| Scheme | Steps | Bias in `energy` | Order |\n|---|---|---|---|")
    for method, steps in STEPS.items():
        with tempfile.TemporaryDirectory() as folder:
            run = compare(
                scan=POINT, methods=["exact", method], steps=steps, budget=20, out=folder, report=False, progress=False
            )
        rows = run.steps.query("observable == 'energy'")
        bias = (rows.value - run.results.query("method == 'exact' and observable == 'energy'").value.item()).to_numpy()
        order, error = np.log2(bias[1] / bias[0]), np.hypot(*(rows.error / bias)) / np.log(2)
        biases = ", ".join(map(with_error, bias, rows.error))
        print(f"| `{method}` | {steps[0]}, {steps[1]} | {biases} | {with_error(order, error)} |")


if __name__ == "__main__":
    main()
