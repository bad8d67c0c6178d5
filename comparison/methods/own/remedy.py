"""A user's kernel, extra drift, cooling step or diagnostic, in Langevin on matrices (`langevin.schemes.matrix`)."""

from __future__ import annotations

import cmath
import math
import numbers
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from comparison.methods.own.custom import CustomScheme
from langevin import schemes
from reference import InputError, Point

# No user's diagnostic may have one of these names. The list never grows: a user's diagnostic takes the place of any
# that we add later under the same name.
RESERVED = ["drift_tail", "boundary_term", "schwinger_dyson", "imaginary_spread", "sectors", "unitarity_norm"]
RESERVED += ["temperature", "bounds", "zero_distance", "starts", "unvisited", "combined"]


class CustomRemedy(CustomScheme):
    """`langevin_cooled` with changes of your own, written in JAX. Each function gets one N×N matrix P.

    That is a site of a spin model, or a link of a gauge theory.

    Args:
        name: For the tables and the report.
        kernel: K in dP = (K X dt + i√(2K) dW) P: a complex number with a positive real part, or a holomorphic
            function `kernel(p, q)` of Tr P and Tr P⁻¹. We add the term with its gradient.
        drift: `drift(P)` gives a matrix, which is added to X. In SU(N) its trace is taken out.
        cooling: `cooling(P)` gives the matrix after each step. A number asks for that many steps of our own cooling.
        diagnostics: By name, pairs of a function and a limit. The mean of `function(P)` fails above that limit.
        order: The power of the step in the bias. By default it is 2, or 1 with a `drift` or a kernel function.
        steps: The step sizes. By default they suit the order.
        version: As in `Method`.
        whole_lattice: Whether `drift`, `cooling` and the diagnostics take a gauge theory's whole `links` in place of
            P, as `Point.action` does. The method then runs on gauge theories alone.
    """

    scheme = schemes.MATRIX
    revision = 5

    def __init__(
        self,
        name: str,
        *,
        kernel: complex | Callable[..., Any] = 1,
        drift: Callable[..., Any] | None = None,
        cooling: int | Callable[..., Any] = 1,
        diagnostics: Mapping[str, tuple[Callable[..., Any], float]] | None = None,
        order: float | None = None,
        steps: Sequence[float] | None = None,
        version: str = "",
        whole_lattice: bool = False,
    ) -> None:
        if order is None:
            order = 1 if callable(kernel) or drift else self.scheme.order
        super().__init__(name, order, steps, version)
        is_constant = isinstance(kernel, numbers.Complex) and cmath.isfinite(kernel) and kernel.real > 0
        if not (is_constant or callable(kernel)):
            raise InputError(f"kernel must be a function, or a number with a positive real part, but is {kernel!r}")
        is_count = isinstance(cooling, numbers.Integral) and 0 <= cooling <= 1000
        if not (is_count or callable(cooling)):
            raise InputError(f"cooling must be a function, or a number of steps from 0 to 1000, but is {cooling!r}")
        if drift is not None and not callable(drift):
            raise InputError(f"drift must be a function of a matrix, but is {drift!r}")
        self._functions = [kernel, drift, cooling, whole_lattice]
        self.whole_lattice = whole_lattice
        limits = {}
        for label, entry in (diagnostics or {}).items():
            function, limits[label] = _checked_diagnostic(label, entry)
            self._functions.append(function)
        self.limits = limits
        # The scheme's own steps suit its second order. A lower order keeps the default steps of `Scripted`.
        if order >= 2:
            # A constant kernel K speeds the process up by |K|, so the steps shrink by that factor.
            size = 1 if callable(kernel) else abs(kernel)
            self.relative_steps = [step / size for step in self.scheme.relative_steps]

    def refusal(self, point: Point) -> str | None:
        if self.whole_lattice and not point.model.is_gauge:
            return f"{self.name} does not apply to the model {point.model}, since it needs the links of a gauge theory"
        return super().refusal(point)

    def functions(self) -> tuple[Any, ...]:
        return tuple(self._functions)

    def integrator_settings(self, *functions: Any) -> dict[str, Any]:
        # The order is that of `_functions`, where the diagnostics follow these four.
        kernel, drift, cooling, whole_lattice = functions[:4]
        return {
            "kernel_function" if callable(kernel) else "kernel": kernel,
            "extra_drift": drift,
            "cooling_function" if callable(cooling) else "cooling_steps": cooling,
            "diagnostics": functions[4:],
            "whole_lattice": whole_lattice,
        }


def _checked_diagnostic(name: Any, entry: Any) -> tuple[Callable[..., Any], float]:
    """The function and the limit of one of a user's diagnostics. Raises InputError if they cannot be used."""
    if not isinstance(name, str) or not name.strip() or not name.isprintable() or name in RESERVED:
        raise InputError(f"a diagnostic of your own needs a printable name that is not built in, not {name!r}")
    match entry:
        case (function, numbers.Real() as limit) if callable(function) and math.isfinite(limit):
            return function, float(limit)
    raise InputError(f"the diagnostic {name} must be a pair of a function and a finite limit, but is {entry!r}")
