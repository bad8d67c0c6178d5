"""The contenders that sample a real action, and their sampler."""

from __future__ import annotations

from reference import Point


def nonlinear_refusal(name: str, point: Point) -> str | None:
    """The expansions about μ = 0 get the density and the energy from the loops."""
    if point.model.is_linear:
        return None
    return f"{name} does not apply to the model {point.model}, since it needs a site factor exp(hL + h̄L*)"
