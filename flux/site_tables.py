"""Improved estimators: expectation values given the links, with the monomers summed out.

One more L on a site multiplies the weight by W(n+1,m)/W(n,m), so

    ⟨L_x⟩ = ⟨W(n_x+1, m_x) / W(n_x, m_x)⟩.

A product on one site has a ratio of its own. The weight goes as τ^N, so N estimates the links' part of -S, and N(N-1)
its square. These replace the counts of monomers in arXiv:1104.2503, which `flux.configuration` has.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from flux import baryons
from flux.quarks import QuarkTables
from flux.weights import site_weights, weight_ratio
from reference import Point


class Ratios(NamedTuple):
    """Flat tables that estimate L, L*, L L*, L² and L*² on a site."""

    p: np.ndarray
    q: np.ndarray
    pq: np.ndarray
    pp: np.ndarray
    qq: np.ndarray


class SiteTables(NamedTuple):
    """`terms` has what a site adds to Σ L, Σ L* and -S, and to (Σ L)² and S² beyond the squares of those sums.

    If the model is not linear it has `quarks`, and the density is a last term.
    Otherwise the last three are those of `flux.baryons`.
    """

    ratios: Ratios
    quarks: QuarkTables | None
    terms: np.ndarray

    @staticmethod
    @lru_cache(maxsize=4)
    def of(point: Point, size: int) -> SiteTables:
        weights, scale = site_weights(point, size), point.model.group.largest_loop
        more = (1, 0), (0, 1), (1, 1), (2, 0), (0, 2)
        p, q, pq, pp, qq = ratios = Ratios(*(weight_ratio(weights, scale, *own).ravel() for own in more))
        links, h, h_bar = np.arange(size**2) // size, point.h, point.h_bar
        if counts := None if point.model.is_linear else QuarkTables.of(point, size):
            quarks, contact, *density = counts.given_links
        else:
            quarks, density = h * p + h_bar * q, list(baryons.site_terms(point, *ratios))
            contact = h**2 * pp + 2 * h * h_bar * pq + h_bar**2 * qq - quarks**2
        terms = p, q, links + quarks, pp - p**2, contact - links, *density
        return SiteTables(ratios, counts, np.stack(terms, axis=1))
