"""The observables: each one's name and label, and how it follows from what a sampler measures.

With V sites, and λ a common factor on τ and κ that is then set to 1 (after Gattringer, arXiv:1104.2503):

    polyakov = ⟨Σ L⟩/V              polyakov_conj = ⟨Σ L*⟩/V        susceptibility = (⟨(Σ L)²⟩ - ⟨Σ L⟩²)/V
    density = (∂ ln Z/∂μ)/V         energy = -(∂ ln Z/∂λ)/V         heat_capacity = (∂² ln Z/∂λ²)/V
    corr_pq = ⟨L_x L*_y⟩            corr_pp = ⟨L_x L_y⟩             corr_qq = ⟨L*_x L*_y⟩

A gauge theory also has plaquette = ⟨Tr U_p + Tr U_p⁻¹⟩/2N, and its V is the number of Polyakov loops.
A new function of the means is one more entry in _ENTRIES. Every model has all of those.
Every `point` here is a `Point`, which is built on this module.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple


class Observable(NamedTuple):
    """One quantity that methods give and verdicts compare.

    Attributes:
        name: As in the tables.
        label: As in figures and reports.
        parts: The measurements or earlier observables that it is made of. If a part has a distance, so has it.
        formula: `formula(point, *parts)` is its value, unless a method gives that directly, or None where the formula
            does not hold. It may use arithmetic and `log` alone, since its arguments also carry errors.
        loops: The power of 3 by which it might be off in a program that uses Tr P / 3 for L. That is 2 for a product
            of two loops, and otherwise 1. `comparison.judging.conventions` tries that factor on a biased value.
        mirror: The observable that it becomes when L and L* are swapped, if that is another.
        vanishes: Says at which points it is zero on every configuration.
        decides: Whether the verdict `agrees` promises that its difference from the truth is small.
        peaks: Whether its peak marks a transition.
    """

    name: str
    label: str
    parts: tuple[str, ...] = ()
    formula: Callable[..., Any] | None = None
    loops: int = 1
    mirror: str = ""
    vanishes: Callable[[Any], bool] = lambda point: False
    decides: bool = False
    peaks: bool = False


def log(x: Any) -> Any:
    """ln `x`, for a plain number or one that carries an error."""
    if hasattr(x, "log"):
        return x.log()
    return math.log(x) if x > 0 else math.nan


def linear_density(point: Any, p: Any, q: Any) -> Any:
    """The density p ∂h/∂μ + q ∂h̄/∂μ, or None unless `Model.loops_give_density`.

    Args:
        point: The model and its couplings.
        p: ⟨L⟩.
        q: ⟨L*⟩.
    """
    # The species are quarks and antiquarks in turn.
    slope, slope_bar = (sum(kind.charge * kind.h for kind in point.species[first::2]) for first in (0, 1))
    return slope * p + slope_bar * q if point.model.loops_give_density else None


def variance(point: Any, mean: Any, square: Any) -> Any:
    """V(⟨O²⟩ - ⟨O⟩²) at this `point`, from the `mean` of O and that of its `square`."""
    return point.lattice.volume * (square - mean * mean)


def _is_neutral(point: Any) -> bool:
    return point.is_neutral


def _has_no_action(point: Any) -> bool:
    return point.kappa == 0 and point.uncoupled


_ENTRIES = (
    Observable("polyakov", "⟨P⟩", mirror="polyakov_conj", decides=True),
    Observable("polyakov_conj", "⟨P*⟩", mirror="polyakov", decides=True),
    Observable("density", "density", ("polyakov", "polyakov_conj"), linear_density, vanishes=_is_neutral),
    Observable("energy", "energy", vanishes=_has_no_action, decides=True),
    Observable("susceptibility", "susceptibility", ("polyakov", "polyakov_squared"), variance, loops=2, peaks=True),
    Observable(
        "heat_capacity", "heat capacity", ("energy", "energy_squared"), variance, vanishes=_has_no_action, peaks=True
    ),
    Observable("corr_pq", "⟨L L*⟩", loops=2),
    Observable("corr_pp", "⟨L L⟩", loops=2, mirror="corr_qq"),
    Observable("corr_qq", "⟨L* L*⟩", loops=2, mirror="corr_pp"),
)
OF_SPIN_MODELS = {entry.name: entry for entry in _ENTRIES}
OBSERVABLES = OF_SPIN_MODELS | {"plaquette": Observable("plaquette", "plaquette", decides=True)}
# There the energy grows with N_t and τ, so no one tolerance would suit it. The plaquette decides in its place.
OF_GAUGE_THEORIES = OBSERVABLES | {"energy": OBSERVABLES["energy"]._replace(decides=False)}
