"""The groups that a site's matrix P can lie in. Adding one takes a module here and a line in GROUPS."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from importlib import import_module
from typing import TYPE_CHECKING, Any

from reference.errors import InputError, unknown

if TYPE_CHECKING:
    import numpy as np

    from reference.models.polynomial import Polynomial

# Paths, not classes, so that listing the names loads no NumPy.
GROUPS = {
    "su3": "su3.SU3",
    "z3": "z3.Z3",
    "u1": "u1.U1",
}


class Group(ABC):
    """All that any method knows of a group. L is the trace of P, and `xp` is NumPy or `jax.numpy`.

    Attributes:
        name: Its key in GROUPS.
        largest_loop: L at P = 1.
        rank: The number of angles that give a site.
        continuous: Whether those angles vary continuously.
        centre: The phases by which all loops can be multiplied at once, without changing the measure or the links.
        has_baryons: False if any phase will do, so that quarks alone never make a singlet. `centre` is then a few.
        casimir: C in ∇²L = -C·L. Langevin runs on a group that has it, and then needs `metric` and `drift` too.
        beta: The literature's β over τ, if figures should show that too.
        determinant: det(1 + hP), if the group has static quarks.
        link_gaps: By dimension, the jump in the mean number of flux units on a site's links at a first-order
            transition in τ. A dimension with no such transition is left out.
        mean_field_excess: A bound on that transition's τ over its mean-field value.
    """

    name: str
    largest_loop: int
    rank: int
    continuous: bool
    centre: np.ndarray
    has_baryons = True
    casimir = beta = 0.0
    determinant: Polynomial | None = None
    link_gaps: Mapping[int, float] = {}
    mean_field_excess = 1.0

    @property
    def baryon(self) -> int:
        """How many quarks appear together in a weak field."""
        return len(self.centre) if self.has_baryons else 1

    @property
    def is_abelian(self) -> bool:
        """P is then a number, and its own trace."""
        return self.largest_loop == 1

    @abstractmethod
    def trace(self, eigenvalues: Any) -> Any:
        """L of a unitary P, from exp(i · angles), whose first axis is the rank."""

    def loops(self, angles: Any, xp: Any) -> tuple[Any, Any]:
        """Tr P and Tr P⁻¹, which are L and L* at real angles, and holomorphic at complex ones."""
        return self.trace(xp.exp(1j * angles)), self.trace(xp.exp(-1j * angles))

    def log_measure(self, angles: Any, xp: Any) -> Any:
        """ln of the Haar density at each site, up to a constant. By default it is flat."""
        return 0 * angles[0]

    def root_of_haar(self, eigenvalues: Any, are_unitary: bool = False) -> Any:
        """That density is a constant times the square of this, from exp(i · angles). It needs no sines."""
        return eigenvalues[0] * 0.0 + 1.0

    def from_traces(self, traces: np.ndarray) -> np.ndarray:
        """The loops, from Tr P and Tr P⁻¹ as a user's configurations give them, or from exp(iφ) of a single angle."""
        if (traces.shape[1] == 1) != (self.rank == 1):
            raise InputError(f"a site of {self.name} has {'one angle' if self.rank == 1 else 'two angles'}")
        if self.rank > 1:
            return traces
        first, *others = (own ** [[1], [-1]] for own in self.eigenvalues([traces]))
        return sum(others, first)

    def eigenvalues(self, given: Any) -> list[Any]:
        """All those of P, from exp(i · angles)."""
        return list(given)

    def eigenvalues_at(self, p: Any, q: Any) -> list[Any]:
        """The same from p = Tr P and q = Tr P⁻¹, for Langevin's probes. Those of a 3×3 matrix are built in."""
        if not self.is_abelian:
            raise NotImplementedError(f"Langevin on the group {self.name} needs its eigenvalues_at")
        return [p]

    def forces(self, eigenvalues: Any, u: Any, v: Any) -> Any:
        """The action's force on the angle of each eigenvalue, over i, if -S changes by u d(Tr P) + v d(Tr P⁻¹)."""
        return u * eigenvalues - v * eigenvalues.conj() / (eigenvalues.real**2 + eigenvalues.imag**2)

    def drift(self, given: Any, u: Any, v: Any) -> list[Any]:
        """∂(ln Haar - S)/∂φ for each angle, over i, from exp(i · angles) and those same u and v."""
        raise NotImplementedError

    def metric(self, p: Any, q: Any) -> tuple[Any, Any, Any]:
        """∇p·∇p, ∇p·∇q and ∇q·∇q on the group, for p = Tr P and q = Tr P⁻¹."""
        raise NotImplementedError

    @abstractmethod
    def starting_angles(self, sector: int | None, sites: int, random: np.random.Generator) -> np.ndarray:
        """Real angles: ordered near the element of the centre with this number, or disordered."""

    @abstractmethod
    def nodes(self, level: int) -> tuple[np.ndarray, np.ndarray]:
        """Values of L, and weights that integrate polynomials in L and L* up to degree 2·level + 1 exactly."""

    def node_count(self, level: int) -> int:
        return len(self.nodes(level)[0])

    @abstractmethod
    def moment(self, n: int, m: int) -> int:
        """I(n|m) = ∫ dP Lⁿ L*ᵐ."""

    @abstractmethod
    def one(self, degree: int) -> np.ndarray:
        """The function 1 by its coefficients in the characters, with room for this many more factors L or L*."""

    @abstractmethod
    def times_loop(self, coefficients: np.ndarray) -> np.ndarray:
        """Those of a function times L / `largest_loop`."""

    @abstractmethod
    def conjugate(self, coefficients: np.ndarray) -> np.ndarray:
        """Those of a function with L and L* swapped."""


def group_named(name: object) -> Group:
    if isinstance(name, Group):
        return name
    if not isinstance(name, str) or name.lower() not in GROUPS:
        raise InputError(unknown("group", name, GROUPS))
    module, _, title = GROUPS[name.lower()].partition(".")
    return getattr(import_module(f"{__name__}.{module}"), title)()
