"""Control variates: quantities of mean zero whose noise follows that of the observables, so that it can be subtracted.

Take any function φ of a site and of the exit taken there. Then φ less its mean over the possible exits has mean zero.
A run that is high in some observable got there by such choices, so the analysis can fit sums of them to the run's own
error. The hops only count their choices. Once in a measurement, the counts become one variate for each φ.

The pairs l, l̄ on the links, less the number that the sites' ratios predict, have mean zero too. So has the difference
between each loop's two estimators, which `flux.recording` forms. Chains that roam a range of N use no variates.

`flux/__init__.py` defines the words leg, worm, hop, exit and ratios.
"""

from __future__ import annotations

import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from flux.compiler import add, choose
from flux.moves.exits import AGAINST, ALONG, CERTAIN, CHANGE, CLOSE, CONJUGATE, EXITS, REVERSE, Exits
from reference import Lattice

# Choices are counted only on sites with n and m below this power of two. The variates still have mean zero, since each
# site's term has.
COUNTS = 16
# One worm's choices are counted by n, m, the head's kind, its entrance and its exit.
SHAPE = (COUNTS, COUNTS, 2, EXITS, EXITS)
ENTRIES = math.prod(SHAPE)


def with_choice(counts: Array, is_pair_worm: bool, choice: tuple[Array, ...]) -> Array:
    """The counts after one more hop.

    Args:
        counts: The field worm's ENTRIES, then the pair worm's, and one last entry for all sites that are not counted.
        is_pair_worm: Which worm made the hop.
        choice: The hop's five indices in SHAPE.
    """
    n, m, kind, entrance, taken = choice
    entry = is_pair_worm * ENTRIES + (((n * COUNTS + m) * 2 + kind) * EXITS + entrance) * EXITS + taken
    # As COUNTS is a power of two, `n | m` is below it only if both n and m are.
    return add(counts, choose((n | m) < COUNTS, entry, 2 * ENTRIES), jnp.int32(1))


def of_choices(counts: Array | None, of_field: Array, of_pair: Array) -> Array:
    """The sum of φ less its mean over all hops, for each φ.

    Args:
        counts: Those of `with_choice`, or None if the hops kept none.
        of_field: The field worm's `deviations`.
        of_pair: The pair worm's.
    """
    if counts is None:
        return jnp.zeros(len(of_field))
    return of_field @ counts[:ENTRIES] + of_pair @ counts[ENTRIES:-1]


def deviations(exits: Exits, can_close: bool) -> np.ndarray:
    """φ less its mean, shaped (functions, ENTRIES). The functions φ that took out the most noise in trials come first.

    Args:
        exits: One worm's tables.
        can_close: Whether it is the field worm.
    """
    size = math.isqrt(len(exits.weight))
    thresholds = exits.thresholds.reshape(size, size, 2, EXITS, -1)[:COUNTS, :COUNTS]
    probabilities = np.diff(thresholds / CERTAIN, prepend=0, append=1)
    n, m, kind, entrance, taken = np.indices(SHAPE)
    # The triality of the site once the head has left. The site keeps `ALONG` more factors of the head's kind, and
    # `AGAINST` more of the other kind. 1 - 2 · kind is the head's own triality: 1 for L, and -1 for L*.
    triality = (n - m + (1 - 2 * kind) * (ALONG - AGAINST)[taken]) % 3
    # Each of these is two functions, for a head L and for a head L*.
    closes, reverses, conjugates = ((taken == way) & [kind == 0, kind == 1] for way in (CLOSE, REVERSE, CONJUGATE))
    functions = np.array([CHANGE[taken], *closes, triality == 2, triality == 1, *reverses, *conjugates])
    centred = functions - (probabilities * functions).sum(axis=-1, keepdims=True)
    # A new field worm is as likely L as L*, which gives one more variate. A new head enters by CLOSE.
    starts = can_close * (entrance == CLOSE) * (2.0 * kind - 1)
    return np.reshape([*centred, starts], (-1, ENTRIES))


def of_pairs(lattice: Lattice, taus: Array, ratios: Array, legs: Array) -> Array:
    """The variate of the pairs l, l̄ on one configuration. They carry most of a disordered lattice's noise in N.

    One more pair changes the weight by R = W(n+1,m+1)/W(n,m) on both of its sites, so ⟨l l̄⟩ = τ₊ν τ₋ν ⟨R_x R_y⟩.

    Args:
        lattice: The lattice.
        taus: τ±ν, by direction.
        ratios: R, by site.
        legs: Shaped (sites, kinds, directions).
    """
    ratios = ratios.reshape(lattice.extents)
    ahead = sum(taus[2 * nu] * taus[2 * nu + 1] * jnp.roll(ratios, -1, nu) for nu in range(lattice.dimension))
    # The legs have each link from both of its ends, hence the 2.
    return ((legs[:, 0] * legs[:, 1]).sum(dtype=jnp.int32) / 2 - (ratios * ahead).sum()) / lattice.volume
