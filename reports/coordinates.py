"""The coordinates of a point that can be an axis, and how a reader sees them: τ = 0.98+0.2i (β = 5.88+1.2i).

A table has a coupling's real part under its name, and its imaginary part in a column of its own. The report adds the
columns BETA_PER_TAU, MODULUS and PHASE. ORDERING is the name of τ, and SCANNED that of μ.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from reference import Model
from reference.couplings import COUPLINGS, IMAGINARY_COLUMNS, ORDERING, SCANNED
from reference.notation import exactly
from reference.observables import IMAGINARY

SYMBOLS = {name: coupling.symbol for name, coupling in COUPLINGS.items()}
TAU = SYMBOLS[ORDERING]
HEADINGS = SYMBOLS | {"beta": "β", "h": "h"}
# 2N in a gauge theory, and 0 in a spin model.
BETA_PER_TAU = "beta_per_tau"
MODULUS, PHASE = f"{ORDERING}_modulus", f"{ORDERING}_phase"
IMAGINARY_TAU = ORDERING + IMAGINARY
# The couplings other than μ and τ. The only one is κ, which sets the strength of the quarks' field.
FIELDS = [name for name in COUPLINGS if name not in (SCANNED, ORDERING)]
# The couplings, in the order in which they are preferred as the axis of a figure.
AXES = [SCANNED, ORDERING, *FIELDS]
# The axes that lead away from real couplings, with their symbols.
COMPLEX_AXES = {name: f"Im {SYMBOLS[name.removesuffix(IMAGINARY)]}" for name in IMAGINARY_COLUMNS}
COMPLEX_AXES[PHASE] = f"arg {TAU}"
# People write τ to about three digits, as in 0.921+0.389j. So moduli within this ratio were meant to be the same.
SAME_MODULUS = 1.005
# Below this κ, quarks matter only where μ is huge. The fugacity h = κ exp(μ) then says more, and is shown beside μ.
COLD = 1e-6


def with_beta(rows: pd.DataFrame, models: Iterable[Model]) -> pd.DataFrame:
    """The `rows` with the column BETA_PER_TAU, as these `models` give it."""
    factors = {model.name: 2 * model.group.largest_loop * model.is_gauge for model in models}
    return rows.assign(**{BETA_PER_TAU: rows.model.map(factors).fillna(0)})


def with_polar(rows: pd.DataFrame) -> pd.DataFrame:
    """The `rows` with the MODULUS and the PHASE of τ. Those that lie on one circle get the very same modulus."""
    rows = rows.reset_index(drop=True)
    tau = rows[ORDERING] + 1j * rows[IMAGINARY_TAU]
    sizes = abs(tau).sort_values()
    circles = (sizes > SAME_MODULUS * sizes.shift()).cumsum()
    return rows.assign(**{MODULUS: sizes.groupby(circles).transform("median"), PHASE: np.angle(tau)})


def is_complex(rows: pd.DataFrame) -> pd.Series:
    """Whether each of the `rows` has a coupling with an imaginary part."""
    return rows[IMAGINARY_COLUMNS].any(axis=1)


def fugacity(rows: Any, mu: Any = None) -> Any:
    """κ exp|μ|, the larger of h and h̄, in the `rows` or in one row. Another `mu` may take the place of their own."""
    # A tick can lie so far beyond the points that exp would overflow.
    return rows[FIELDS[0]] * np.exp(np.minimum(abs(rows[SCANNED] if mu is None else mu), 700))


def shows_fugacity(rows: Any) -> bool:
    """Whether h is shown beside μ in these `rows`, or in one row. It must be real, and κ below COLD."""
    kappa = rows.get(FIELDS[0], 0)
    return bool(np.all((kappa > 0) & (kappa < COLD) & (rows.get(SCANNED + IMAGINARY, 0) == 0)))


def number(value: complex) -> str:
    """The `value` of a coupling as physicists write it: `0.1`, `0.5i` or `0.98+0.2i`."""
    return exactly(value if value.imag else value.real).replace("j", "i")


def cells_of(rows: pd.DataFrame, name: str) -> dict[str, pd.Series]:
    """The coupling of this `name` in the `rows` as text, by its name. τ may bring `beta` with it, and μ `h`."""
    values = rows[name] + 1j * rows.get(name + IMAGINARY, 0)
    cells = {name: values.map(number)}
    if name == ORDERING and np.any(factors := rows.get(BETA_PER_TAU)):
        cells["beta"] = (factors * values).map(number).where(factors != 0, "")
    if name == SCANNED and shows_fugacity(rows):
        cells["h"] = fugacity(rows).map("{:.3g}".format)
    return cells


def beside_beta(symbol: str, value: complex, beta_per_tau: float) -> str:
    """A `value`. If its `symbol` is τ or a part of it, and `beta_per_tau` is not 0, that is as `1 (β = 6)`."""
    if beta_per_tau and TAU in symbol:
        return f"{number(value)} ({symbol.replace(TAU, 'β')} = {number(beta_per_tau * value)})"
    return number(value)
