"""Each move of the flux sampler against the full weight, on tiny lattices whose states are all listed.

States are drawn with their weights and moved once, and must then still have those weights. The list ends at some
number of units of flux, so only states that no unlisted one can reach are compared.
"""

import itertools
import math
from collections import Counter
from functools import cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from flux.configuration import Configuration
from flux.control_variates import NoChoices
from flux.ensemble import Canonical, Multicanonical
from flux.links import Walk, legs_of
from flux.measurement import Lookups
from flux.moves import field_worm, pair_worm, sweep
from flux.moves.exits import ADD, CLOSE, CONJUGATE, REMOVE, REVERSE, REVERSE_WEIGHT, Exits, conjugation, opposite
from flux.moves.hop import Head
from flux.weights import site_weights
from reference import Model, Point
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
    def taus(self):
        """Of a unit whose leg L points in each direction. The last axis is time."""
        in_time = 1.2 * np.exp([0.3, -0.3]) if self.point.model == DIRECTED else np.ones(2)
        return self.point.tau * np.append(np.ones(2 * self.point.lattice.dimension - 2), in_time)

    @property
    def sites(self):
        return range(self.point.lattice.volume)

    def system(self):
        tilted = jax.device_put(Multicanonical.of(SLOPES, COUNTING, np.ones((32, 1))))
        lookups = Lookups.of(self.point, SIZE)._replace(quarks=None)
        return lookups.system(self.point.lattice, tilted if self.is_multicanonical else Canonical())

    def exits(self, eagerness, *open_weights):
        weights = site_weights(self.point, SIZE)
        return jax.device_put(Exits.of(self.point, weights, eagerness * self.point.neighbour_coupling, *open_weights))

    def configurations(self, most):
        lattice = self.point.lattice
        shape = 2, lattice.volume, lattice.dimension
        for total in range(most + 1):
            for units in itertools.combinations_with_replacement(range(math.prod(shape)), total):
                yield tuple(legs_of(lattice, *np.bincount(units, minlength=math.prod(shape)).reshape(shape)).tolist())

    def weight(self, legs, *ends, change=(0, 0, 0)):
        """With extra factors at the `ends`, and `change` = (site, of n, of m)."""
        links, counts = _links_and_counts(self, legs)
        counts = [list(own) for own in counts]
        for site, kind in ends:
            counts[site][kind] += 1
        counts[change[0]] = [count + more for count, more in zip(counts[change[0]], change[1:], strict=True)]
        return links * math.prod(plain_site_weight(n, m) for n, m in counts)

    def entrances(self, legs, head, *tail, eagerness=1):
        """The weight of each (entrance, direction), from the table in `flux.moves.exits`."""
        (site, kind), taus = head, self.taus
        own = np.reshape(legs, (-1, 2, len(taus)))[site].tolist()
        # The tail is a leg that points in no direction.
        like, unlike = ([*own[leg], tail.count((site, leg))] for leg in (kind, 1 - kind))

        def after(of_like, of_unlike):
            return self.weight(legs, *tail, change=(site, *(of_like, of_unlike)[:: 1 - 2 * kind]))

        found = {(ADD, way): eagerness * taus[way ^ kind] * after(1, 0) for way in range(len(taus))}
        found |= {(REMOVE, way): count * after(0, -1) for way, count in enumerate(unlike) if count}
        return found | {
            (REVERSE, way): REVERSE_WEIGHT * count * after(-1, 1) for way, count in enumerate(like) if count
        }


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


def walk_of(system, legs, counter, *ends):
    walk = Walk(system.links(legs), counter, legs.sum(dtype=jnp.int32) // 2, None, NoChoices())
    for site, kind, present in ends:
        walk = walk.with_factors(site, present * system.factor(kind), counter)
    return walk


def assert_leads_to(move, start, wanted, least_moved):
    """Both are weights by state, (legs, other integers). `move` maps a counter and a state to the next one."""
    random, total = np.random.default_rng(0), sum(start.values())
    rows = np.array([legs + others for legs, others in start], np.int32)
    drawn = rows[random.choice(len(rows), TRIES, p=np.array(list(start.values())) / total)]
    split = len(next(iter(start))[0])

    def moved(counter, row):
        walk, others = move(counter, row[:split], row[split:])
        return jnp.append(walk.links.by_kind().ravel(), jnp.array(others, jnp.int32)).astype(jnp.int8)

    counters = random.integers(2**64, size=TRIES, dtype=np.uint64)
    reached = np.asarray(jax.jit(lambda *both: jax.lax.map(lambda own: moved(*own), both))(counters, drawn))
    assert (reached != drawn).any(axis=1).mean() > least_moved
    counts = Counter(map(bytes, reached))
    seen = np.array([counts.pop(bytes(legs + others), 0) for legs, others in wanted])
    largest = max(sum(legs) for legs, _ in wanted)
    assert all(sum(state[:split]) > largest for state in counts), "a state that has no weight was reached"
    expected = TRIES * np.array(list(wanted.values())) / total
    # States that are too rare for a Gaussian are pooled.
    seen, expected = (np.append(own[expected > 20], own[expected <= 20].sum()) for own in (seen, expected))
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
    system, exits = case.system(), case.exits(1, FIELD_WEIGHTS)

    def move(counter, legs, head):
        tally = field_worm.Tally(*jnp.zeros((2, 2, 1)), 0, 0)
        worm = field_worm.FieldWorm(walk_of(system, legs, counter), Head(*head), tally)
        worm = field_worm.step(system, exits, worm, FIELD_WEIGHTS)
        return worm.walk, worm.head

    weights, tabulated = {}, np.reshape(np.asarray(exits.weight), (SIZE, SIZE, 2))
    for legs, head in itertools.product(case.configurations(case.most), itertools.product(case.sites, (0, 1))):
        (site, kind), either = head, [FIELD_WEIGHTS[own] * case.weight(legs, (head[0], own)) for own in (0, 1)]
        ways = {way: FIELD_WEIGHTS[kind] * own for way, own in case.entrances(legs, head).items()}
        # From the side of L for either head, so that the two sides are tested to agree.
        open_ratio = FIELD_WEIGHTS[1] / FIELD_WEIGHTS[0]
        conjugating = either[0] * conjugation(either[1] / either[0] / open_ratio, open_ratio)
        ways |= {(CLOSE, 0): case.weight(legs), (CONJUGATE, 0): conjugating}
        # Counting alone would miss an error of a few percent in one exit.
        n, m = _links_and_counts(case, legs)[1][site]
        assert math.isclose(sum(ways.values()), either[kind] * tabulated[n, m, kind], rel_tol=1e-9)
        weights |= {(legs, head + way): own for way, own in ways.items()}
    assert_leads_to(move, weights, up_to(case.most - 1, weights), least_moved=0.8)


def pair_weights(case):
    """c, which is even in the displacement."""
    by_site = [1, 0.3, 0.3] if case.point.lattice.volume == 3 else [1, 0.4, 0.25, 0.1]
    return np.outer([0.2, 0.3, 0.1], by_site)


def pair_tables(case):
    corrections = EAGERNESS ** jnp.array([1.0, 0, -1])
    return pair_worm.PairTables(jnp.ravel(pair_weights(case)), case.exits(EAGERNESS), corrections)


def pair_entrances(case, legs, head, tail):
    extents = case.point.lattice.extents
    apart = np.subtract(*(np.unravel_index(end[0], extents) for end in (head, tail)))
    extra = pair_weights(case)[head[1] + tail[1], np.ravel_multi_index(apart, extents, mode="wrap")] / len(case.sites)
    return {way: extra * own for way, own in case.entrances(legs, head, tail, eagerness=EAGERNESS).items()}


def with_pair(system, legs, counter, ends, present=1):
    return walk_of(system, legs, counter, (*ends[:2], present), (*ends[2:4], present)), pair_worm.Ends(*ends)


@pytest.mark.parametrize("has_entrance", [True, False], ids=["entered", "new head"])
def test_a_pair_worms_hop_keeps_the_weights(case, has_entrance):
    system, tables = case.system(), pair_tables(case)

    def move(counter, legs, ends):
        return pair_worm.hop_ends(system, *with_pair(system, legs, counter, ends), tables, 1)

    weights, summed = {}, {}
    for legs, site, kind, tail_kind in itertools.product(case.configurations(case.most), case.sites, (0, 1), (0, 1)):
        ends, entrances = (site, kind, 1, tail_kind), pair_entrances(case, legs, (site, kind), (1, tail_kind))
        weights |= {(legs, ends + way): own for way, own in entrances.items()}
        summed[legs, (*ends, CLOSE, 0)] = sum(entrances.values())
    assert_leads_to(move, weights if has_entrance else summed, up_to(case.most - 1, weights), least_moved=0.7)


def weights_of_ends(case):
    """Summed over the entrances. The moves at the ends change no link, so fewer configurations are enough."""
    ends = list(itertools.product(case.sites, (0, 1)))
    states = itertools.product(case.configurations(case.most - 2), ends, ends)
    return {(legs, head + tail): sum(pair_entrances(case, legs, head, tail).values()) for legs, head, tail in states}


def test_opening_and_closing_a_pair_worm_keeps_the_weights(case):
    system, tables = case.system(), pair_tables(case)

    def move(counter, legs, state):
        tally = field_worm.Tally(jnp.zeros((3 * len(case.sites), 1)), jnp.zeros((3, 1)), 0, 0)
        worm = pair_worm.PairWorm(*with_pair(system, legs, counter, state[1:], state[0]), state[0] > 0, tally)
        worm = pair_worm.open_or_close(system, worm, tables)
        return worm.walk, jnp.stack([1, *worm.ends[:4]]) * worm.is_open

    weights = {(legs, (1, *ends)): own for (legs, ends), own in weights_of_ends(case).items()}
    weights |= {(legs, (0,) * 5): case.weight(legs) for legs, _ in weights}
    assert_leads_to(move, weights, weights, least_moved=0.3)


def test_swapping_and_conjugating_keep_the_weights(case):
    system, tables = case.system(), pair_tables(case)

    def move(counter, legs, ends):
        walk, ends = pair_worm.swap_and_conjugate(system, *with_pair(system, legs, counter, ends), tables)
        return walk, ends[:4]

    weights = weights_of_ends(case)
    assert_leads_to(move, weights, weights, least_moved=0.3)


def test_the_local_update_keeps_the_weights(case):
    """Sweeps act where a run of worms has ended, which has the weight a(N) too."""
    system, time = case.system(), 2 * case.point.lattice.dimension - 2

    def move(counter, legs, _):
        return sweep._update(system, walk_of(system, legs, counter), jnp.int32(0), jnp.int32(time)), ()

    configurations = case.configurations(case.most + 1)
    counting = COUNTING if case.is_multicanonical else np.ones(32)
    weights = {(legs, ()): case.weight(legs) * counting[sum(legs) // 2] for legs in configurations}
    assert_leads_to(move, weights, up_to(case.most - 1, weights), least_moved=0.02)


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
