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

# Each value is a module of this folder and a class in it. They are not imported here, since that would load NumPy.
GROUPS = {
    "su3": "su3.SU3",
    "su2": "su2.SU2",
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
        has_baryons: False if any phase will do, as in U(1), so that quarks alone never make a singlet. `centre`
            then lists only a few phases.
        casimir: C in ∇²L = -C·L. Langevin runs on a group that has it, and then needs `metric` and `drift` too.
        beta: The literature's β over τ, if figures should show that too.
        determinant: det(1 + hP), if the group has static quarks.
        link_gaps: By the kind of link and the dimension, the jump in the mean number of flux units on a site's links at
            a first-order transition in τ. A dimension with no such transition is left out.
        mean_field_excess: By the kind of link, a bound on that transition's τ over its value in `flux.mean_field`.
    """

    name: str
    largest_loop: int
    rank: int
    continuous: bool
    centre: np.ndarray
    has_baryons = True
    casimir = beta = 0.0
    determinant: Polynomial | None = None
    link_gaps: Mapping[tuple[str, int], float] = {}
    mean_field_excess: Mapping[str, float] = {}

    @property
    def baryon(self) -> int:
        """The fewest quarks that make a singlet, such as 3 in SU(3). It is 1 in a group that has no baryons."""
        return len(self.centre) if self.has_baryons else 1

    @property
    def is_abelian(self) -> bool:
        """Whether P is a number, and so its own trace."""
        return self.largest_loop == 1

    @property
    def has_real_loops(self) -> bool:
        """Whether L* = L, as in SU(2). Two quarks then make a singlet, as a quark and an antiquark do."""
        return self.baryon == 2

    def least_product(self, coupling: complex) -> float:
        """The least real part of `coupling` · L_x L*_y on the group. Both loops then lie in the centre."""
        nearest = min((coupling * phase).real for phase in self.centre) if self.has_baryons else -abs(coupling)
        return nearest * self.largest_loop**2

    @abstractmethod
    def trace(self, eigenvalues: Any) -> Any:
        """L of a unitary P, from its independent `eigenvalues` exp(i · angles), whose first axis is the rank."""

    def loops(self, angles: Any, xp: Any) -> tuple[Any, Any]:
        """Tr P and Tr P⁻¹ at these `angles`, computed with `xp`. At real angles they are L and L*."""
        return self.trace(xp.exp(1j * angles)), self.trace(xp.exp(-1j * angles))

    def log_measure(self, angles: Any, xp: Any) -> Any:
        """ln of the Haar density at each site's `angles`, up to a constant, using `xp`. By default it is flat."""
        return 0 * angles[0]

    def root_of_haar(self, eigenvalues: Any, are_unitary: bool = False) -> Any:
        """A function whose square is the Haar density, up to a constant. Unlike `log_measure`, it needs no sines.

        Args:
            eigenvalues: The independent ones, exp(i · angles).
            are_unitary: Whether the angles are real, so that a conjugate can stand for an inverse.
        """
        # By default the measure is flat. This gives ones in the shape and the type of an eigenvalue.
        return eigenvalues[0] * 0.0 + 1.0

    def from_traces(self, traces: np.ndarray) -> np.ndarray:
        """The loops p and q of a user's configurations, shaped (configurations, 2, sites).

        Args:
            traces: Tr P and Tr P⁻¹ in that same shape. For a single angle φ it holds only exp(iφ).
        """
        if (traces.shape[1] == 1) != (self.rank == 1):
            raise InputError(f"a site of {self.name} has {'one angle' if self.rank == 1 else 'two angles'}")
        if self.rank > 1:
            return traces
        # Each eigenvalue and its inverse fill the axis of length 2, and their sums are the two traces.
        first, *others = (eigenvalue ** [[1], [-1]] for eigenvalue in self.eigenvalues([traces]))
        return sum(others, first)

    def eigenvalues(self, independent: Any) -> list[Any]:
        """All eigenvalues of P, from the `independent` ones, exp(i · angles)."""
        return list(independent)

    def eigenvalues_at(self, p: Any, q: Any) -> list[Any]:
        """All eigenvalues of P, from `p` = Tr P and `q` = Tr P⁻¹.

        Langevin's probes need them, but work out those of a 3×3 matrix themselves.
        """
        if not self.is_abelian:
            raise NotImplementedError(f"Langevin on the group {self.name} needs its eigenvalues_at")
        return [p]

    def forces(self, eigenvalues: Any, u: Any, v: Any) -> Any:
        """The action's force on the angle of each eigenvalue, divided by i.

        Args:
            eigenvalues: All those of P, along the first axis.
            u: The derivative of -S by Tr P.
            v: The derivative of -S by Tr P⁻¹.
        """
        # An eigenvalue z = exp(iφ) gives -∂S/∂φ = i (u z - v/z). Here 1/z is written as z*/|z|².
        return u * eigenvalues - v * eigenvalues.conj() / (eigenvalues.real**2 + eigenvalues.imag**2)

    def drift(self, independent: Any, u: Any, v: Any) -> list[Any]:
        """∂(ln Haar - S)/∂φ for each angle φ, divided by i.

        Args:
            independent: The independent eigenvalues, exp(i · angles).
            u: The derivative of -S by Tr P.
            v: The derivative of -S by Tr P⁻¹.
        """
        raise NotImplementedError

    def metric(self, p: Any, q: Any) -> tuple[Any, Any, Any]:
        """∇p·∇p, ∇p·∇q and ∇q·∇q on the group, for `p` = Tr P and `q` = Tr P⁻¹."""
        raise NotImplementedError

    @abstractmethod
    def starting_angles(self, sector: int | None, sites: int, random: np.random.Generator) -> np.ndarray:
        """Real angles for a chain to start from, shaped (rank, sites).

        Args:
            sector: The number of the element of the centre near which all sites start, or None for a disordered start.
            sites: How many there are.
            random: The source of random numbers.
        """

    @abstractmethod
    def nodes(self, level: int) -> tuple[np.ndarray, np.ndarray]:
        """Values of L, and weights that integrate polynomials in L and L* up to degree 2 · `level` + 1 exactly."""

    def node_count(self, level: int) -> int:
        """How many nodes this `level` has. A group overrides it if making them is slow."""
        return len(self.nodes(level)[0])

    @abstractmethod
    def moment(self, n: int, m: int) -> int:
        """I(`n`|`m`) = ∫ dP Lⁿ L*ᵐ."""

    @abstractmethod
    def one(self, degree: int) -> np.ndarray:
        """The function 1 by its coefficients in the characters, with room for `degree` more factors L or L*."""

    @abstractmethod
    def times_loop(self, coefficients: np.ndarray) -> np.ndarray:
        """The coefficients of f · L / `largest_loop`, from the `coefficients` of f."""

    @abstractmethod
    def conjugate(self, coefficients: np.ndarray) -> np.ndarray:
        """The coefficients of f with L and L* swapped, from the `coefficients` of f."""


def group_named(name: object) -> Group:
    """The group of this `name`, or the group itself if it is one."""
    if isinstance(name, Group):
        return name
    if not isinstance(name, str) or name.lower() not in GROUPS:
        raise InputError(unknown("group", name, GROUPS))
    module, _, title = GROUPS[name.lower()].partition(".")
    return getattr(import_module(f"{__name__}.{module}"), title)()
