"""The couplings, and the columns that name a point in every table.

Tables, judging and reports take their columns, symbols and wording from here, and spell out no coupling themselves.
"""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from typing import Any, NamedTuple

from reference.errors import InputError, finite_number
from reference.models import DEFAULT
from reference.notation import exactly
from reference.plain import plain


class Coupling(NamedTuple):
    """A number that a point has beside its model and its lattice.

    Attributes:
        symbol: For figures and reports.
        meaning: For `--help` and the manual.
        limit: The largest modulus that is allowed.
        has_sign: Whether its real part may be negative.
        has_phase: Whether it may be complex. Tables then have its imaginary part as NAME_imag.
    """

    symbol: str
    meaning: str
    limit: float = math.inf
    has_sign: bool = False
    has_phase: bool = False


COUPLINGS = {
    # The table of flux weights grows with τ. The limit is over thirty times the transition's τ.
    "tau": Coupling("τ", "the coupling of neighbours or plaquettes, such as 0.1 or 0.98+0.2j", limit=5, has_phase=True),
    # Its limit depends on μ and on the model, so `Point` checks it.
    "kappa": Coupling("κ", "the hopping parameter of the quarks"),
    # In cold matter μ is huge and κ tiny. Within this limit, both e^μ and κ = h e^-μ are in the range of floats.
    "mu": Coupling("μ", "the chemical potential, such as 1.5 or 0.5j", limit=500, has_sign=True, has_phase=True),
}
# What names a point in a study file, in flags and in keywords. There a coupling may be a complex number.
POINT_KEYS = ["lattice", *COUPLINGS, "model"]
# A table has only the real part under a coupling's name, and the imaginary part in one of these columns.
IMAGINARY_COLUMNS = [f"{name}_imag" for name, entry in COUPLINGS.items() if entry.has_phase]
POINT_COLUMNS = [*POINT_KEYS, *IMAGINARY_COLUMNS]

# The coupling that brings the sign problem. Verdicts are read along it.
SCANNED = "mu"
# The coupling that orders the loops. Transitions are located along it.
ORDERING = "tau"


def columns_but(*left_out: str) -> list[str]:
    """The columns that points share if they differ only in those `left_out`, as the points of one scan do."""
    return [name for name in POINT_COLUMNS if name not in left_out]


def point_cells(columns: Mapping[str, Any]) -> tuple[Any, ...]:
    """The cells of a row's `columns` that name its point. An imaginary part that the row lacks is zero."""
    return tuple(columns.get(name, 0.0) for name in POINT_COLUMNS)


def described(columns: Mapping[str, Any]) -> str:
    """A point as messages name it, such as `z3 on 4x4, tau=0.1, kappa=0.02, mu=1`.

    Args:
        columns: A row of a table. A lattice or a coupling that it lacks is left out, and so is the default model.
    """
    place = [] if columns["model"] == DEFAULT else [str(columns["model"])]
    if "lattice" in columns:
        place.append(columns["lattice"])
    couplings = [f"{name}={exactly(coupling_in(columns, name))}" for name in COUPLINGS if name in columns]
    return ", ".join(filter(None, [" on ".join(place), *couplings]))


def coupling_in(columns: Mapping[str, Any], name: str) -> Any:
    """The coupling of this `name` in a row's `columns`, with any imaginary part that they have for it."""
    imaginary = columns.get(f"{name}_imag")
    return complex(columns[name], imaginary) if imaginary else columns[name]


def coupling(name: str, value: object) -> Any:
    """The `value` of the coupling of this `name`: a float, or a complex number if it has an imaginary part.

    Raises InputError if it is past its own limits.
    """
    value, (_, _, limit, has_sign, has_phase) = plain(value), COUPLINGS[name]
    parts = (
        (value.real, value.imag) if isinstance(value, numbers.Complex) and not isinstance(value, bool) else (value, 0)
    )
    real, imaginary = (finite_number(name, part) for part in parts)
    number = complex(real, imaginary) if imaginary else real
    if imaginary and not has_phase:
        raise InputError(f"{name} must be real, but is {exactly(number)}")
    if real < 0 and not has_sign:
        negative = "have a negative real part" if imaginary else "be negative"
        raise InputError(f"{name} must not {negative}, but is {exactly(number)}")
    if abs(number) > limit:
        raise InputError(f"{name} = {exactly(number)} is past the limit of {'±' if has_sign else ''}{limit:g}")
    return number
