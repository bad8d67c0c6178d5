"""Improved estimators: expectation values given the links, with the monomers summed out.

One more L on a site multiplies the weight by W(n+1,m)/W(n,m), so

    ⟨L_x⟩ = ⟨W(n_x+1, m_x) / W(n_x, m_x)⟩.

A product on one site has a ratio of its own. The weight goes as τ^N, so N estimates the links' part of -S, and N(N-1)
its square. These replace the counts of monomers in arXiv:1104.2503, which `flux.configuration` has.

`flux/__init__.py` defines the words unit, leg, index and linear.
"""

from __future__ import annotations

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from flux import baryons
from flux.quarks import QuarkTables
from flux.weights import site_weights, weight_ratio
from reference import Point


class Ratios(NamedTuple):
    """Tables by a site's index that estimate L, L*, L L*, L² and L*² there."""

    p: Any
    q: Any
    pq: Any
    pp: Any
    qq: Any


class SiteTables(NamedTuple):
    """All that the estimators look up by a site's index.

    Attributes:
        ratios: The estimates of the loops and their products.
        quarks: The numbers of quarks, or None if the model is linear, since the loops then give them.
        site_terms: Six columns with what a site adds to Σ L, Σ L*, -S, (Σ L)², S² and the charge. Those for the two
            squares are contact terms, to be added to the square of the plain sum. Linear quarks have two more
            columns, the count and the contact term of `flux.baryons.site_terms`.
    """

    ratios: Ratios
    quarks: QuarkTables | None
    site_terms: np.ndarray

    @staticmethod
    @lru_cache(maxsize=4)
    def of(point: Point, size: int) -> SiteTables:
        """The tables of this `point`, for n and m below `size`."""
        weights, scale = site_weights(point, size), point.model.group.largest_loop
        extra_factors = (1, 0), (0, 1), (1, 1), (2, 0), (0, 2)
        p, q, pq, pp, qq = ratios = Ratios(*(weight_ratio(weights, scale, *more).ravel() for more in extra_factors))
        if point.model.loops_give_density:
            quarks, h, h_bar = None, point.h, point.h_bar
            # `count` is the quarks' part hL + h̄L* of -S. `contact` is the mean of its square, less its squared mean.
            count = h * p + h_bar * q
            contact = h**2 * pp + 2 * h * h_bar * pq + h_bar**2 * qq - count**2
            charge = baryons.site_terms(point, ratios)
        else:
            quarks = QuarkTables.of(point, size)
            count, contact, *charge = quarks.given_links
        # Each unit of flux has one leg L, so the sites' n add up to N. As S² has N(N-1) where (-S)² has N², its contact
        # term loses n.
        n = np.arange(size**2) // size
        return SiteTables(ratios, quarks, np.column_stack([p, q, n + count, pp - p**2, contact - n, *charge]))
