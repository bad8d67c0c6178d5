"""Each move of the flux sampler against the full weight, on tiny lattices whose states are all listed.

States are drawn with their weights and moved once, and must then still have those weights. The list ends at some
number of units of flux, so only states that no unlisted one can reach are compared.
"""

import itertools
import math
from collections import Counter
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from flux.configuration import Configuration
from flux.ensemble import Canonical, Multicanonical
from flux.links import Walk, legs_of
from flux.moves import field_worm, pair_worm, sweep
from flux.moves.exits import ADD, CLOSE, CONJUGATE, REMOVE, REVERSE, REVERSE_WEIGHT, Exits, conjugation, opposite
from flux.moves.field_worm import FieldWorm, Tally
from flux.moves.hop import Head
from flux.moves.pair_worm import PairWorm, Tail
from flux.system import System
from flux.weights import site_weights
from reference import Model, Point
from reference.compiler import native
from reference.haar import moment, quadrature

# Its links differ by axis and by direction, so that a factor for the wrong one shows.
DIRECTED = Model("directed", anisotropy=1.2, link_charge=0.6)
POINT = Point(3, 0.25, 0.4, 0.5, DIRECTED)
TRIES, SIZE = 400_000, 16
# A rough multicanonical weight, so that a wrong row of its tables shows.
SLOPES, COUNTING = 0.5 * np.cos(2 * np.arange(32)), 0.6 + 0.4 * np.sin(np.arange(32))
FIELD_WEIGHTS = np.array([0.7, 1.6])
# The pair worm's exits are those of a τ that is this many times the true one.
EAGERNESS = 1.7


@cache
def plain_site_weight(n, m, h=POINT.h, h_bar=POINT.h_bar):
    terms = ((s, t) for s in range(22) for t in range(22))
    return sum(h**s * h_bar**t * moment(n + s, m + t) / math.factorial(s) / math.factorial(t) for s, t in terms)


class Case(NamedTuple):
    """`most` is the largest N that is listed. A configuration is its flat legs, and an end is (site, kind)."""

    point: Point
    is_multicanonical: bool
    most: int

    @property
    @cache  # noqa: B019
    def taus(self):
        """Of a unit whose leg L points in each direction. The last axis is time."""
        in_time = 1.2 * np.exp([0.3, -0.3]) if self.point.model == DIRECTED else np.ones(2)
        return (self.point.tau * np.append(np.ones(2 * self.point.lattice.dimension - 2), in_time)).tolist()

    @property
    def sites(self):
        return range(self.point.lattice.volume)

    def system(self):
        tilted = Multicanonical.of(SLOPES, COUNTING, np.ones((32, 1)))
        return replace(
            System.of(self.point, SIZE),
            quarks=None,
            ensemble=tilted if self.is_multicanonical else Canonical(),
            field_weights=FIELD_WEIGHTS,
            field_exits=Exits.of(self.point, SIZE, self.point.neighbour_coupling, FIELD_WEIGHTS),
            pair_weights=pair_weights(self),
            pair_exits=Exits.of(self.point, SIZE, EAGERNESS * self.point.neighbour_coupling),
            corrections=EAGERNESS ** np.array([1.0, 0, -1]),
        )

    def configurations(self, most):
        lattice = self.point.lattice
        shape = 2, lattice.volume, lattice.dimension
        for total in range(most + 1):
            for units in itertools.combinations_with_replacement(range(math.prod(shape)), total):
                yield tuple(legs_of(lattice, *np.bincount(units, minlength=math.prod(shape)).reshape(shape)).tolist())

    def weight(self, legs, *ends, change=(0, 0, 0)):
        """With extra factors at the `ends`, and `change` = (site, of n, of m)."""
        links, counts = _links_and_counts(self, legs)
        counts = list(map(list, counts))
        for site, kind in ends:
            counts[site][kind] += 1
        counts[change[0]] = [count + more for count, more in zip(counts[change[0]], change[1:], strict=True)]
        return links * math.prod(plain_site_weight(n, m) for n, m in counts)

    def entrances(self, legs, head, *tail, eagerness=1):
        """The weight of each (entrance, direction), from the table in `flux.moves.exits`."""
        (site, kind), taus = head, self.taus
        on_site = np.reshape(legs, (-1, 2, len(taus)))[site].tolist()
        # The tail is a leg that points in no direction.
        like, unlike = ([*on_site[leg], tail.count((site, leg))] for leg in (kind, 1 - kind))

        def after(of_like, of_unlike):
            return self.weight(legs, *tail, change=(site, *(of_like, of_unlike)[:: 1 - 2 * kind]))

        ways = {(ADD, way): eagerness * taus[way ^ kind] * after(1, 0) for way in range(len(taus))}
        ways |= {(REMOVE, way): count * after(0, -1) for way, count in enumerate(unlike) if count}
        return ways | {(REVERSE, way): REVERSE_WEIGHT * count * after(-1, 1) for way, count in enumerate(like) if count}


@cache
def _links_and_counts(case, legs):
    legs = np.reshape(legs, (-1, 2, len(case.taus)))
    links = math.prod(case.taus[way] ** count / math.factorial(count) for (_, way), count in np.ndenumerate(legs[:, 0]))
    tilt = math.exp(SLOPES[: legs.sum() // 2].sum()) if case.is_multicanonical else 1
    return tilt * links, legs.sum(axis=2).tolist()


CASES = {
    "ring": Case(POINT, False, 5),
    "plain square": Case(Point("2x2", 0.25, 0.4, 0.5), False, 3),
    "multicanonical square": Case(Point("2x2", 0.25, 0.4, 0.5, DIRECTED), True, 3),
}


@pytest.fixture(autouse=True)
def float64():
    with jax.enable_x64(True):
        yield


@pytest.fixture(params=CASES)
def case(request):
    return CASES[request.param]


@partial(jax.jit, static_argnums=0)
def moved_once(move, system, counters, states):
    """Each state after one move, in machine code as in the sampler. A state is a row of legs and other integers."""
    split = 2 * system.neighbours.size

    def one(system, counter, state):
        walk, others = move(system, Walk.of(system, state[:split], counter), state[split:])
        return jnp.append(walk.by_kind().ravel(), jnp.array(others, jnp.int32)).astype(jnp.int8)

    return native(lambda system, *rows: jax.lax.map(lambda row: one(system, *row), rows), system, counters, states)


def assert_leads_to(case, move, start, wanted, least_moved):
    """Both are weights by state, (legs, other integers). `move` maps (system, walk, others) to (walk, others)."""
    random, total = np.random.default_rng(0), sum(start.values())
    rows = np.array([legs + others for legs, others in start], np.int32)
    drawn = rows[random.choice(len(rows), TRIES, p=np.array(list(start.values())) / total)]
    split = len(next(iter(start))[0])
    counters = random.integers(2**64, size=TRIES, dtype=np.uint64)
    reached = np.asarray(moved_once(move, case.system(), counters, drawn))
    assert (reached != drawn).any(axis=1).mean() > least_moved
    counts = Counter(map(bytes, reached))
    seen = np.array([counts.pop(bytes(legs + others), 0) for legs, others in wanted])
    largest = max(sum(legs) for legs, _ in wanted)
    assert all(sum(state[:split]) > largest for state in counts), "a state that has no weight was reached"
    expected = TRIES * np.array(list(wanted.values())) / total
    # States that are too rare for a Gaussian are pooled.
    seen, expected = (np.append(part[expected > 20], part[expected <= 20].sum()) for part in (seen, expected))
    misses = (seen - expected) / np.sqrt(np.maximum(expected, 1))
    assert expected[:-1].sum() > 0.1 * TRIES
    assert stats.chi2.sf(misses @ misses, len(misses)) > 1e-5
    assert abs(misses).max() < 5.5


def up_to(most, weights):
    return {state: weight for state, weight in weights.items() if sum(state[0]) <= 2 * most}


def test_every_exit_is_taken_as_often_as_it_is_entered():
    shares = np.random.default_rng(0).dirichlet([0.3] * 4, 500) * (np.arange(2000).reshape(-1, 4) % 7 > 0)
    shares /= shares.sum(axis=1, keepdims=True)
    assert np.einsum("ie,ief->if", shares, opposite(shares)) == pytest.approx(shares, abs=1e-12)
    assert opposite(shares).sum(axis=-1) == pytest.approx(1)
    # A head turns back only from an arc that is more than half of the circle.
    assert np.einsum("ie,iee->ie", shares, opposite(shares)) == pytest.approx(np.maximum(2 * shares - 1, 0), abs=1e-12)


def test_a_field_worms_step_keeps_the_weights(case):
    def move(system, walk, head):
        worm = field_worm.step(system, FieldWorm(walk, Head(*head), Tally(*jnp.zeros((2, 2, 1)), None)))
        return worm.walk, worm.head

    weights, tabulated = {}, case.system().field_exits.weight.reshape(SIZE, SIZE, 2)
    for legs, head in itertools.product(case.configurations(case.most), itertools.product(case.sites, (0, 1))):
        (site, kind), either = head, [FIELD_WEIGHTS[end] * case.weight(legs, (head[0], end)) for end in (0, 1)]
        ways = {way: FIELD_WEIGHTS[kind] * weight for way, weight in case.entrances(legs, head).items()}
        # From the side of L for either head, so that the two sides are tested to agree.
        open_ratio = FIELD_WEIGHTS[1] / FIELD_WEIGHTS[0]
        conjugating = either[0] * conjugation(either[1] / either[0] / open_ratio, open_ratio)
        ways |= {(CLOSE, 0): case.weight(legs), (CONJUGATE, 0): conjugating}
        # Counting alone would miss an error of a few percent in one exit.
        n, m = _links_and_counts(case, legs)[1][site]
        assert math.isclose(sum(ways.values()), either[kind] * tabulated[n, m, kind], rel_tol=1e-9)
        weights |= {(legs, head + way): weight for way, weight in ways.items()}
    assert_leads_to(case, move, weights, up_to(case.most - 1, weights), least_moved=0.8)


def pair_weights(case):
    """c, which is even in the displacement."""
    by_site = [1, 0.3, 0.3] if case.point.lattice.volume == 3 else [1, 0.4, 0.25, 0.1]
    return np.outer([0.2, 0.3, 0.1], by_site)


@cache
def extra_weight(case, head, tail):
    """c/V."""
    extents = case.point.lattice.extents
    apart = np.subtract(*(np.unravel_index(end[0], extents) for end in (head, tail)))
    return pair_weights(case)[head[1] + tail[1], np.ravel_multi_index(apart, extents, mode="wrap")] / len(case.sites)


def pair_entrances(case, legs, head, tail):
    extra = extra_weight(case, head, tail)
    return {way: extra * weight for way, weight in case.entrances(legs, head, tail, eagerness=EAGERNESS).items()}


def with_pair(system, walk, ends, is_open=True):
    """`ends` has the head's site and kind, then the tail's, and perhaps the head's entrance and its direction."""
    head, tail = Head(*ends[:2], *ends[4:]), Tail(*ends[2:4])
    for end in head, tail:
        walk = walk.with_factors(end.site, is_open * system.factor(end.kind))
    tally = Tally(jnp.zeros((system.pair_weights.size, 1)), jnp.zeros((3, 1)), None)
    return PairWorm(walk, head, tail, is_open, tally)


def ends_of(worm):
    return *worm.head[:2], *worm.tail


def test_a_pair_worms_hop_keeps_the_weights(case):
    """Both from a head that has an entrance, and from a new one."""

    def move(system, walk, ends):
        worm = pair_worm.hops(system, with_pair(system, walk, ends), jnp.int32(1))
        return worm.walk, (*ends_of(worm), *worm.head[2:])

    weights, summed = {}, {}
    for legs, site, kind, tail_kind in itertools.product(case.configurations(case.most), case.sites, (0, 1), (0, 1)):
        ends, entrances = (site, kind, 1, tail_kind), pair_entrances(case, legs, (site, kind), (1, tail_kind))
        weights |= {(legs, ends + way): weight for way, weight in entrances.items()}
        summed[legs, (*ends, CLOSE, 0)] = sum(entrances.values())
    for start in weights, summed:
        assert_leads_to(case, move, start, up_to(case.most - 1, weights), least_moved=0.7)


@cache
def weights_of_ends(case):
    """Summed over the entrances. The moves at the ends change no link, so fewer configurations are enough."""
    ends = list(itertools.product(case.sites, (0, 1)))
    states = itertools.product(case.configurations(case.most - 2), ends, ends)
    return {(legs, head + tail): sum(pair_entrances(case, legs, head, tail).values()) for legs, head, tail in states}


def test_opening_and_closing_a_pair_worm_keeps_the_weights(case):
    def move(system, walk, state):
        worm = pair_worm.open_or_close(system, with_pair(system, walk, state[1:], state[0] > 0))
        return worm.walk, jnp.stack([1, *ends_of(worm)]) * worm.is_open

    weights = {(legs, (1, *ends)): weight for (legs, ends), weight in weights_of_ends(case).items()}
    weights |= {(legs, (0,) * 5): case.weight(legs) for legs, _ in weights}
    assert_leads_to(case, move, weights, weights, least_moved=0.3)


def test_swapping_and_conjugating_keep_the_weights(case):
    def move(system, walk, ends):
        worm = pair_worm.swap_and_conjugate(system, with_pair(system, walk, ends))
        return worm.walk, ends_of(worm)

    weights = weights_of_ends(case)
    assert_leads_to(case, move, weights, weights, least_moved=0.3)


def test_the_local_update_keeps_the_weights(case):
    """Sweeps act where a run of worms has ended, which has the weight a(N) too."""

    def move(system, walk, _):
        along_time = jnp.int32(system.directions - 2)
        return sweep.update(system, walk, jnp.int32(0), along_time), ()

    configurations = case.configurations(case.most + 1)
    counting = COUNTING if case.is_multicanonical else np.ones(32)
    weights = {(legs, ()): case.weight(legs) * counting[sum(legs) // 2] for legs in configurations}
    assert_leads_to(case, move, weights, up_to(case.most - 1, weights), least_moved=0.02)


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


def test_the_papers_weight_and_constraint():
    flux, none = np.array([[2], [0], [0]]), np.zeros((3, 1), int)
    allowed = Configuration(POINT, flux, none, np.array([1, 2, 0]), np.zeros(3, int))
    expected = (0.25 * 1.2 * math.exp(0.3)) ** 2 / 2 * POINT.h**3 / 2 * moment(3, 0) * moment(2, 2)
    assert allowed.is_admissible()
    assert allowed.log_weight() == pytest.approx(math.log(expected))
    forbidden = Configuration(POINT, flux, none, np.array([0, 2, 0]), np.zeros(3, int))
    assert not forbidden.is_admissible()
    assert forbidden.log_weight() == -math.inf
