"""A user's kernel, extra drift, cooling step or diagnostic, in Langevin on matrices."""

from __future__ import annotations

import cmath
import math
import numbers
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from comparison.methods.langevin import Langevin, OnMatrices
from comparison.methods.own.custom import CustomScheme
from reference import InputError

if TYPE_CHECKING:
    from langevin.schemes import Scheme

# No user's diagnostic may have one of these names. The list never grows, and theirs takes the place of a later one.
RESERVED = ["drift_tail", "boundary_term", "schwinger_dyson", "imaginary_spread", "sectors", "unitarity_norm"]
RESERVED += ["temperature", "bounds", "zero_distance", "starts", "unvisited", "combined"]


class CustomRemedy(CustomScheme, OnMatrices):
    """`langevin_cooled` with changes of your own, written in JAX. Each function gets one site, with P a 3×3 matrix.

    Args:
        name: For the tables and the report.
        kernel: K in dP = (K X dt + i√(2K) dW) P: a complex number with a positive real part, or a holomorphic
            function `kernel(p, q)` of Tr P and Tr P⁻¹. We add the term with its gradient.
        drift: `drift(P)` gives a 3×3 matrix, whose traceless part is added to X.
        cooling: `cooling(P)` gives the matrix after each step. A number asks for that many steps of our own cooling.
        diagnostics: By name, pairs of a function and a limit. The mean of `function(P)` fails above that limit.
        order: The power of the step in the bias. By default it is 2, or 1 with a kernel that is a function.
        steps: The step sizes. By default they suit the order.
        version: As in `Method`.
    """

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
    ) -> None:
        super().__init__(name, (1 if callable(kernel) else 2) if order is None else order, steps, version)
        if not (callable(kernel) or isinstance(kernel, numbers.Complex) and cmath.isfinite(kernel) and kernel.real > 0):
            raise InputError(f"kernel must be a function, or a number with a positive real part, but is {kernel!r}")
        if not callable(cooling) and not (isinstance(cooling, numbers.Integral) and 0 <= cooling <= 1000):
            raise InputError(f"cooling must be a function, or a number of steps from 0 to 1000, but is {cooling!r}")
        if drift is not None and not callable(drift):
            raise InputError(f"drift must be a function of a matrix, but is {drift!r}")
        self.kernel, self.drift, self.cooling = kernel, drift, cooling
        self.diagnostics = {key: _checked(key, entry) for key, entry in (diagnostics or {}).items()}
        self.limits = {key: limit for key, (_, limit) in self.diagnostics.items()}
        if self.order and self.order >= 2:
            # A kernel's size scales the time.
            size = 1 if callable(kernel) else abs(kernel)
            self.relative_steps = [step / size for step in Langevin.relative_steps]

    def functions(self) -> tuple[Any, ...]:
        return self.kernel, self.drift, self.cooling, *(function for function, _ in self.diagnostics.values())

    def scheme_of(self, *functions: Any) -> Scheme:
        from langevin.schemes.matrix import Hooks, Matrix

        kernel, drift, cooling, *diagnostics = (own if callable(own) else None for own in functions)
        hooks = Hooks(kernel, drift, cooling, tuple(diagnostics))  # type: ignore[arg-type]
        return Matrix(cooling_steps=0 if cooling else functions[2], kernel=1 if kernel else functions[0], hooks=hooks)


def _checked(name: Any, entry: Any) -> tuple[Callable[..., Any], float]:
    if not isinstance(name, str) or not name.strip() or not name.isprintable() or name in RESERVED:
        raise InputError(f"a diagnostic of your own needs a printable name that is not built in, not {name!r}")
    match entry:
        case (function, numbers.Real() as limit) if callable(function) and math.isfinite(limit):
            return function, float(limit)
    raise InputError(f"the diagnostic {name} must be a pair of a function and a finite limit, but is {entry!r}")
