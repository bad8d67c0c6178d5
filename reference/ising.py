"""The universality class of the 3D Ising model, to which the end of a first-order line belongs.

z₁ and z₂ are the two zeros of Z in complex τ that lie nearest to the real axis. L is the lattice's extent here.
"""

from __future__ import annotations

from typing import Any

import numpy as np

# The exponents 1/ν, (5 - η)/2 and ω, from Hasenbusch, arXiv:1004.4486.
THERMAL, MAGNETIC, IRRELEVANT = 1.5873, 2.4819, 0.832
# τ is not the Ising field alone, but a mixture with the temperature. In the ratio of two zeros the first order of that
# admixture cancels, and the second falls with this power of L (Wada, Kitazawa and Kanaya, arXiv:2410.19345).
MIXING = 2 * (MAGNETIC - THERMAL)
# Im z₂ / Im z₁ at the critical point. It follows from the distribution of the magnetisation m there, which Tsypin and
# Blöte (cond-mat/9909343) give as exp(-(m² - 1)² (0.158 m² + 0.776)).
CRITICAL_RATIO = 2.414
# The shape of `ratio` is only a guess, so it is used only up to this distance, where it is between 1.94 and 2.74.
NEAR = 1.0


def ratio(distance: Any) -> Any:
    """Im z₂ / Im z₁ for the two nearest zeros of Z, at a `distance` from the end point as `scaling_field` gives it.

    It is a smooth step, from 3 deep on the first-order side, through the critical ratio at 0, to 1 in the crossover.
    """
    return 1 + 2 / (1 + (3 - CRITICAL_RATIO) / (CRITICAL_RATIO - 1) * np.exp(distance))


def scaling_field(field: Any, critical: float, extent: Any) -> Any:
    """How far a lattice is from the end point, as it appears on the lattice's own scale.

    Args:
        field: The coupling that moves along the first-order line.
        critical: Its value at the end point.
        extent: The lattice's linear size.
    """
    return (field / critical - 1) * extent**THERMAL
