"""Each fast piece of the flux sampler against a plain, slow one."""

import itertools
import math
from collections import Counter
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from flux.configuration import Configuration
from flux.control_variates import Variates
from flux.ensemble import Canonical, Multicanonical
from flux.links import Walk, legs_of
from flux.measurement import Lookups
from flux.moves import field_worm, hop, pair_worm, sweep
from flux.weights import site_weights
from reference import Model, Point
from reference.haar import moment, quadrature

# Its links differ by direction, so that a factor for the wrong one shows.
POINT = Point(3, 0.25, 0.4, 0.5, Model("directed", anisotropy=1.2, link_charge=0.6))
TRIES = 200_000
# A rough multicanonical weight, so that a wrong row of its tables shows.
SLOPES, COUNTING = 0.5 * np.cos(2 * np.arange(32)), 0.6 + 0.4 * np.sin(np.arange(32))
LEGS = legs_of(POINT.lattice, np.array([[2], [0], [1]]), np.array([[1], [1], [2]]))


@cache
def plain_site_weight(n, m, h=POINT.h, h_bar=POINT.h_bar):
    terms = ((s, t) for s in range(22) for t in range(22))
    return sum(h**s * h_bar**t * moment(n + s, m + t) / math.factorial(s) / math.factorial(t) for s, t in terms)


def plain_weight(system, legs, *ends):
    """`ends` are the (site, kind) of extra factors."""
    legs = np.reshape(legs, (3, 2, 2))
    counts = legs.sum(axis=2)
    for site, kind in ends:
        counts[site, kind] += 1
    taus = 0.25 * 1.2 * np.exp([0.3, -0.3])
    links = math.prod(taus[way] ** count / math.factorial(count) for (_, way), count in np.ndenumerate(legs[:, 0]))
    tilt = math.exp(SLOPES[: legs.sum() // 2].sum()) if system.ensemble else 1
    return tilt * links * math.prod(plain_site_weight(int(n), int(m)) for n, m in counts)


@pytest.fixture(autouse=True)
def float64():
    with jax.enable_x64(True):
        yield


@pytest.fixture(params=["canonical", "multicanonical"])
def system(request):
    tilted = jax.device_put(Multicanonical.of(SLOPES, COUNTING, np.ones((32, 1))))
    return (
        Lookups.of(POINT, 64)
        ._replace(quarks=None)
        .system(POINT.lattice, Canonical() if request.param == "canonical" else tilted)
    )


def walk_of(system, legs, counter, *ends):
    legs = jnp.asarray(legs, jnp.int32)
    walk = Walk(
        system.links(legs), counter, legs.sum(dtype=jnp.int32) // 2, system.ensemble.no_trend(), Variates.none()
    )
    for site, kind, present in ends:
        walk = walk.with_factors(site, present * system.factor(kind), counter)
    return walk


def open_weight(system, legs, head, *others):
    """With the sum of the head's rates, which open worms are sampled with."""
    sites = walk_of(system, legs, None, *((*end, 1) for end in (head, *others))).links.sites
    return plain_weight(system, legs, head, *others) * float(hop.total_rate(system, sites[head[0]], head[1]))


def assert_all_balanced(move, start, weight, expected):
    """`move` maps a counter and a state, a row of integers, to the next state."""
    moves = jax.jit(jax.vmap(move, (0, None)))
    reached = outcomes(moves, jnp.array(start, jnp.int32))
    del reached[start]
    assert len(reached) == expected
    # Every fifth is enough where there are dozens.
    for state, count in sorted(reached.items())[:: 1 if expected < 12 else 5]:
        assert_balanced(count, outcomes(moves, jnp.array(state, jnp.int32))[start], weight(start), weight(state))


def outcomes(move, *arguments):
    """How often `move(counter, *arguments)` gives each row of integers."""
    counters = np.random.default_rng(0).integers(2**64, size=TRIES, dtype=np.uint64)
    return Counter(map(tuple, np.asarray(move(counters, *arguments)).tolist()))


def assert_balanced(forward, backward, weight_before, weight_after):
    assert min(forward, backward) > 300
    assert math.log(forward * weight_before / (backward * weight_after)) == pytest.approx(
        0, abs=4.5 * math.sqrt(1 / forward + 1 / backward)
    )


def at_fugacities(h, h_bar):
    return Point(1, 0, math.sqrt(h * h_bar), math.log(h / h_bar) / 2 if h else 0)


@pytest.mark.parametrize("h, h_bar", [(0, 0), (1e-9, 1e-12), (0.7, 0.2)])
def test_site_weights_are_the_sum_over_monomers(h, h_bar):
    table, norm = site_weights(at_fugacities(h, h_bar), 64), plain_site_weight(0, 0, h, h_bar)
    for n, m in [(0, 0), (1, 0), (0, 1), (4, 2), (30, 29), (63, 3)]:
        assert table[n, m] == pytest.approx(plain_site_weight(n, m, h, h_bar) / norm / 3 ** (n + m), rel=1e-9, abs=0)


def test_site_weights_in_a_very_strong_field():
    loop, haar = quadrature(250)
    weight = haar * np.exp(400 * (loop - 3) + 0.01 * loop.conj())
    expected = (weight @ (loop**5 * loop.conj() ** 40) / weight.sum()).real / 3**45
    assert site_weights(at_fugacities(400, 0.01), 64)[5, 40] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("kind", [0, 1])
def test_every_hop_happens_and_is_in_detailed_balance(system, kind):
    def move(counter, state):
        walk = walk_of(system, state[:-1], counter, (state[-1], kind, 1))
        walk, head = hop.hops(system, walk, state[-1], jnp.int32(kind), 1)
        return jnp.append(walk.links.legs, head)

    def weight(state):
        return open_weight(system, state[:-1], (state[-1], kind))

    # Add, remove and reverse, in both directions.
    assert_all_balanced(move, (*LEGS.tolist(), 0), weight, 6)


@pytest.mark.parametrize("start, expected", [((field_worm.CLOSED, 0), 6), ((0, 1), 2)], ids=["closed", "open"])
def test_the_field_worm_opens_closes_and_conjugates_in_detailed_balance(system, start, expected):
    weights = jnp.array([0.05, 0.12])

    def move(counter, state):
        kind, head = state
        walk = walk_of(system, LEGS, counter, (head, kind, kind != field_worm.CLOSED))
        tally = field_worm.Tally(*jnp.zeros((2, 3, 1)), 0, 0)
        worm = field_worm.move_end(system, field_worm.FieldWorm(walk, head, kind, tally), weights)
        return jnp.stack([worm.kind, worm.head * (worm.kind != field_worm.CLOSED)])

    def weight(state):
        kind, head = state
        if kind == field_worm.CLOSED:
            return plain_weight(system, LEGS)
        return weights[kind] / 3 * open_weight(system, LEGS, (head, kind))

    assert_all_balanced(move, start, weight, expected)


PAIR_WEIGHTS = np.array([[0.02, 0.005, 0.005], [0.03, 0.012, 0.012], [0.01, 0.004, 0.004]])


def pair_weight(system, legs, head, head_kind, tail, tail_kind):
    extra = PAIR_WEIGHTS[head_kind + tail_kind, (head - tail) % 3] / 3
    return extra * open_weight(system, legs, (head, head_kind), (tail, tail_kind))


def with_pair(system, legs, counter, ends, present=1):
    return walk_of(system, legs, counter, (*ends[:2], present), (*ends[2:], present)), pair_worm.Ends(*ends)


def test_every_pair_of_ends_appears_and_vanishes_in_detailed_balance(system):
    def move(counter, state):
        tally = field_worm.Tally(jnp.zeros((9, 1)), jnp.zeros((3, 1)), 0, 0)
        worm = pair_worm.PairWorm(*with_pair(system, LEGS, counter, state[1:], state[0]), state[0] > 0, tally)
        worm = pair_worm.open_or_close(system, worm, jnp.ravel(PAIR_WEIGHTS))
        return jnp.stack([1, *worm.ends]) * worm.is_open

    def weight(state):
        return pair_weight(system, LEGS, *state[1:]) if state[0] else plain_weight(system, LEGS)

    assert_all_balanced(move, (0,) * 5, weight, (2 * 3) ** 2)


def test_swapping_and_conjugating_keep_the_distribution_of_the_ends(system):
    """One follows the other, so together they are not in detailed balance."""

    def move(counter, state):
        return jnp.stack(
            pair_worm.swap_and_conjugate(system, *with_pair(system, LEGS, counter, state), jnp.ravel(PAIR_WEIGHTS))[1]
        )

    states = [(head, a, 1 - head, b) for head, a, b in itertools.product((0, 1), repeat=3)]
    weights = np.array([pair_weight(system, LEGS, *state) for state in states])
    moves = jax.jit(jax.vmap(move, (0, None)))
    counts = [outcomes(moves, jnp.array(state, jnp.int32)) for state in states]
    probabilities = np.array([[reached[state] for state in states] for reached in counts]) / TRIES
    assert (probabilities.diagonal() < 0.9).all()
    assert (
        abs(weights @ probabilities - weights) < 4.5 * (weights @ np.sqrt(probabilities * (1 - probabilities) / TRIES))
    ).all()


def test_a_pair_worms_hop_allows_for_the_distance_of_its_ends(system):
    def move(counter, state):
        walk, ends = with_pair(system, state[:-4], counter, state[-4:])
        walk, ends = pair_worm.hop_ends(system, walk, ends, jnp.ravel(PAIR_WEIGHTS), 1)
        return jnp.append(walk.links.legs, jnp.stack(ends))

    assert_all_balanced(
        move, (*LEGS.tolist(), 0, 0, 1, 1), lambda state: pair_weight(system, state[:-4], *state[-4:]), 6
    )


@pytest.mark.parametrize("flux, antiflux", [(0, 0), (1, 2), (2, 2)])
def test_the_local_update_is_in_detailed_balance(system, flux, antiflux):
    def update(counter, legs):
        return sweep._update(system, walk_of(system, legs, counter), jnp.int32(0), jnp.int32(0)).links.legs

    move = jax.jit(jax.vmap(update, (0, None)))
    fewer, more = (
        legs_of(POINT.lattice, np.array([[flux + k], [1], [0]]), np.array([[antiflux + k], [0], [1]])) for k in (0, 1)
    )
    up, down = outcomes(move, fewer)[tuple(more)], outcomes(move, more)[tuple(fewer)]
    # Sweeps act where a run of worms has ended, which has the weight a(N) too.
    weights = (
        plain_weight(system, legs) * (COUNTING[legs.sum() // 2] if system.ensemble else 1) for legs in (fewer, more)
    )
    assert_balanced(up, down, *weights)


def test_the_papers_weight_and_constraint():
    flux, none = np.array([[2], [0], [0]]), np.zeros((3, 1), int)
    allowed = Configuration(POINT, flux, none, np.array([1, 2, 0]), np.zeros(3, int))
    expected = (0.25 * 1.2 * math.exp(0.3)) ** 2 / 2 * POINT.h**3 / 2 * moment(3, 0) * moment(2, 2)
    assert allowed.is_admissible()
    assert allowed.log_weight() == pytest.approx(math.log(expected))
    forbidden = Configuration(POINT, flux, none, np.array([0, 2, 0]), np.zeros(3, int))
    assert not forbidden.is_admissible()
    assert forbidden.log_weight() == -math.inf
