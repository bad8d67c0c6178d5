"""The action of the gauge theories in 1+1 dimensions, in plain matrix algebra. Their samplers are tested against it.

    -S = τ Σ_p (Tr U_p + Tr U_p⁻¹) + Σ_x ln f(Tr P_x, Tr P_x⁻¹)

    U_p = U₀(x, t) U₁(x + 1, t) U₀(x, t + 1)⁻¹ U₁(x, t)⁻¹,        P_x = U₁(x, 0) U₁(x, 1) … U₁(x, N_t - 1)

U₀ are the links in space, and U₁ those in time. The quarks' factor f, and λ, are as in `reference.action`.
The literature's β is 2Nτ. Arrays may be NumPy's or JAX's.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from operator import matmul
from typing import Any, NamedTuple

from reference.action import library_of, log_factor, site_derivatives
from reference.lattice import Lattice
from reference.models import Model
from reference.models.quark import Species


class GaugeAction(NamedTuple):
    """The action of a gauge theory on one lattice. `Point` offers its three functions to users.

    Attributes:
        model: Gives the group.
        lattice: N_x × N_t.
        species: The quarks and antiquarks at their fugacities, which make up f.
        tau: The coupling of the plaquettes.
    """

    model: Model
    lattice: Lattice
    species: Sequence[Species]
    tau: complex

    def value(self, links: Any) -> Any:
        """S at these `links`."""
        xp = library_of(self.model, self.lattice, links)
        plaquettes, p, q = _traces(links, xp)
        return -(self.tau * plaquettes + log_factor(self.species, p, q, xp).sum(axis=0))

    def log_measure(self, links: Any) -> Any:
        """Zero, since these `links` are meant to be distributed by the Haar measure itself."""
        return library_of(self.model, self.lattice, links).zeros(links.shape[5:])

    def observables(self, links: Any) -> dict[str, Any]:
        """The two loops, the density, the energy and the plaquette at these `links`."""
        plaquettes, p, q = _traces(links, library_of(self.model, self.lattice, links))
        by_lambda, _, by_mu = (part.mean(axis=0) for part in site_derivatives(self.species, p, q))
        in_space, in_time = self.lattice.extents
        return {
            "polyakov": p.mean(axis=0),
            "polyakov_conj": q.mean(axis=0),
            "density": by_mu,
            "energy": -(by_lambda + self.tau * plaquettes / in_space),
            "plaquette": plaquettes / (2 * self.model.group.largest_loop * in_space * in_time),
        }


def _traces(links: Any, xp: Any) -> tuple[Any, Any, Any]:
    """Σ_p (Tr U_p + Tr U_p⁻¹), and Tr P_x and Tr P_x⁻¹ with x as first axis."""
    # Any further axes count configurations. They go before the two axes of the matrices, where `@` keeps them.
    space, time = xp.moveaxis(links + 0j, (3, 4), (-2, -1))
    plaquette = space @ xp.roll(time, -1, axis=0) @ _inverse(time @ xp.roll(space, -1, axis=1), xp)
    loop = reduce(matmul, time.swapaxes(0, 1))
    trace = xp.linalg.trace
    return trace(plaquette + _inverse(plaquette, xp)).sum(axis=(0, 1)), trace(loop), trace(_inverse(loop, xp))


def _inverse(matrix: Any, xp: Any) -> Any:
    """By Cayley and Hamilton's theorem, which is far quicker than a solver. Past 1×1 the determinant must be 1."""
    size = matrix.shape[-1]
    if size == 1:
        return 1 / matrix

    def trace(of: Any) -> Any:
        return xp.linalg.trace(of)[..., None, None] * xp.eye(size)

    rest = trace(matrix) - matrix
    return rest if size == 2 else trace(matrix @ rest) / 2 - matrix @ rest
