"""Each fast piece of the flux sampler against a plain, slow one."""

import math
from collections import Counter

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from flux import replicas
from flux.configuration import Configuration
from flux.kernel import Tables
from flux.links import Walk, legs_of
from flux.moves import hop, sweep
from flux.weights import site_weights
from reference import Point
from reference.haar import moment, quadrature

POINT = Point(3, 0.3, 0.4, 0.5)
TRIES = 200_000


def plain_site_weight(n, m, eta=POINT.eta, eta_bar=POINT.eta_bar):
    terms = ((s, t) for s in range(22) for t in range(22))
    return sum(eta**s * eta_bar**t * moment(n + s, m + t) / math.factorial(s) / math.factorial(t) for s, t in terms)


def plain_weight(legs, head=None, kind=0):
    legs = np.reshape(legs, (3, 2, 2))
    counts = legs.sum(axis=2)
    if head is not None:
        counts[head, kind] += 1
    links = math.prod(POINT.tau**count / math.factorial(count) for count in legs[:, 0].ravel())
    return links * math.prod(plain_site_weight(int(n), int(m)) for n, m in counts)


@pytest.fixture(autouse=True)
def float64():
    with jax.enable_x64(True):
        yield


@pytest.fixture
def system():
    return Tables.of(POINT, 64).system(POINT.lattice, jnp.float64(POINT.tau))


def outcomes(move, *arguments):
    """How often `move(counter, *arguments)` gives each row of integers."""
    counters = np.random.default_rng(0).integers(2**64, size=TRIES, dtype=np.uint64)
    return Counter(map(tuple, np.asarray(move(counters, *arguments)).tolist()))


def assert_balanced(forward, backward, weight_before, weight_after):
    assert min(forward, backward) > 300
    assert math.log(forward * weight_before / (backward * weight_after)) == pytest.approx(
        0, abs=4.5 * math.sqrt(1 / forward + 1 / backward)
    )


@pytest.mark.parametrize("eta, eta_bar", [(0, 0), (1e-9, 1e-12), (0.7, 0.2)])
def test_site_weights_are_the_sum_over_monomers(eta, eta_bar):
    table, norm = site_weights(eta, eta_bar, 64), plain_site_weight(0, 0, eta, eta_bar)
    for n, m in [(0, 0), (1, 0), (0, 1), (4, 2), (30, 29), (63, 3)]:
        assert table[n, m] == pytest.approx(
            plain_site_weight(n, m, eta, eta_bar) / norm / 3 ** (n + m), rel=1e-9, abs=0
        )


def test_site_weights_in_a_very_strong_field():
    loop, haar = quadrature(250)
    weight = haar * np.exp(400 * (loop - 3) + 0.01 * loop.conj())
    expected = (weight @ (loop**5 * loop.conj() ** 40) / weight.sum()).real / 3**45
    assert site_weights(400.0, 0.01, 64)[5, 40] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("kind", [0, 1])
def test_every_hop_happens_and_is_in_detailed_balance(system, kind):
    def with_head(legs, head):
        return Walk(system.links(legs), None, 0.0).with_factors(head, system.factor(kind), None)

    def one_hop(counter, legs, head):
        walk, head = hop.hops(system, with_head(legs, head)._replace(counter=counter), head, jnp.int32(kind), 1)
        return jnp.append(walk.links.legs, head)

    def weight(state):
        legs, head = jnp.array(state[:-1], jnp.int32), jnp.int32(state[-1])
        rate = hop.total_rate(system, with_head(legs, head).links.sites[head], kind)
        return plain_weight(state[:-1], state[-1], kind) * float(rate)

    move = jax.jit(jax.vmap(one_hop, (0, None, None)))

    def from_state(state):
        return outcomes(move, jnp.array(state[:-1], jnp.int32), jnp.int32(state[-1]))

    start = (*legs_of(POINT.lattice, np.array([[2], [0], [1]]), np.array([[1], [1], [2]])).tolist(), 0)
    reached = from_state(start)
    del reached[start]
    assert len(reached) == 6, "add, remove and reverse, in both directions"
    for state, count in reached.items():
        assert_balanced(count, from_state(state)[start], weight(start), weight(state))


@pytest.mark.parametrize("flux, antiflux", [(0, 0), (1, 2), (2, 2)])
def test_the_local_update_is_in_detailed_balance(system, flux, antiflux):
    def update(counter, legs):
        return sweep._update(system, Walk(system.links(legs), counter, 0.0), jnp.int32(0), jnp.int32(0)).links.legs

    move = jax.jit(jax.vmap(update, (0, None)))
    fewer, more = (
        legs_of(POINT.lattice, np.array([[flux + k], [1], [0]]), np.array([[antiflux + k], [0], [1]])) for k in (0, 1)
    )
    up, down = outcomes(move, fewer)[tuple(more)], outcomes(move, more)[tuple(fewer)]
    assert_balanced(up, down, plain_weight(fewer), plain_weight(more))


def test_replica_swaps_are_in_detailed_balance():
    random, taus = np.random.default_rng(0), np.array([0.130, 0.131])
    forward, backward = (
        sum(replicas.exchange(taus, np.array(links), 0, random)[0] for _ in range(5000))
        for links in ([400, 500], [500, 400])
    )
    assert_balanced(forward, backward, (taus[1] / taus[0]) ** 100, 1)


def test_the_papers_weight_and_constraint():
    flux, none = np.array([[2], [0], [0]]), np.zeros((3, 1), int)
    allowed = Configuration(POINT, flux, none, np.array([1, 2, 0]), np.zeros(3, int))
    expected = POINT.tau**2 / 2 * POINT.eta**3 / 2 * moment(3, 0) * moment(2, 2)
    assert allowed.is_admissible()
    assert allowed.log_weight() == pytest.approx(math.log(expected))
    forbidden = Configuration(POINT, flux, none, np.array([0, 2, 0]), np.zeros(3, int))
    assert not forbidden.is_admissible()
    assert forbidden.log_weight() == -math.inf
