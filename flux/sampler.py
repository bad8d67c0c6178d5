"""All chains of one flux simulation together: their state, and one round of it.

The state has these entries:

    round, seeds            the number of rounds so far, and each chain's stream of random numbers
    tuning_*, search_*      the fields of `Tuning` and, if a second phase is looked for, of `Search`
    pooling                 whether the chains made posts in the last round
    legs, side              private to each chain: its configuration, and the end of the range of N that it reached
                            last, which is -1 for the low end, 1 for the high end, and 0 for neither yet
    the chains' posts       the fields of `Findings`, and for the search `links`, `evidence` and `legs`

While the chains tune their worms or learn a weight together, each posts what it found. The next round starts by
pooling all posts, so it gives the same digits on whichever worker a chain runs.

`flux/__init__.py` defines the words leg, worm, turn and round.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, TypeVar

import jax
import numpy as np

from flux import recording, transition_matrix
from flux.compiler import MeasurementKernel, loops_are_native
from flux.links import ordered_legs
from flux.measurement import kernel_for
from flux.multicanonical import REVIEW_ROUNDS, Search, Window
from flux.random import GAMMA
from flux.setup import Setup, setup_for
from flux.stages import Stage
from flux.system import System
from flux.tuning import Findings, Tuning
from flux.weights import MARGIN, table_size
from reference import Point
from reference.compiler import own_settings
from reference.sampling import Chain, Measurements, Sampler, State, chains_in, child, posted, private

Learned = TypeVar("Learned", Tuning, Search)
SLOW = (
    "This release of JAX does not compile flux's loops to machine code, so flux is about 100 times slower than it "
    "should be. Its results are still right. Install a release that pyproject.toml allows"
)


class FluxSampler(Sampler):
    """All chains of flux at one point, which may share their simulation among several τ.

    Args:
        point: Where it runs.
        mode: The setting `multicanonical`.
        taus: The couplings that share the simulation, in rising order from the point's own. By default only that.
        pairs: The number of pairs of chains. Each pair has a disordered and an ordered start.
    """

    is_divisible = True

    def __init__(self, point: Point, mode: str = "auto", taus: Sequence[float] = (), pairs: int = 2) -> None:
        self.point = point
        self.chains = (Chain("disordered"), Chain("ordered")) * pairs
        self._window = Window(point, taus or [point.tau], mode)
        self._cache: dict[Any, tuple[Setup, MeasurementKernel]] = {}
        with own_settings():
            self._system = jax.device_put(System.of(point, table_size(point)))
            self.notices = [] if loops_are_native() else [SLOW]
        # This compiles the first round's kernel. Neither the seed nor any chain's configuration matters for that.
        self._prepared(self._pooled(self.start(np.random.SeedSequence(0), chosen=[])))

    def start(self, seed: np.random.SeedSequence, chosen: Sequence[int] | None = None) -> State:
        point, count = self.point, len(self.chains)
        seeds = np.random.default_rng(seed).integers(2**64, size=count, dtype=np.uint64)
        state = {"round": 0, "seeds": seeds, "pooling": False} | _stored(Tuning.start(point, count))
        if self._window.needs_search:
            state |= _stored(Search.start(count))

        # The even chains start empty, and the odd ones ordered.
        for chain in range(count) if chosen is None else chosen:
            ordered = ordered_legs(point, np.random.default_rng(child(seed, chain)))
            state[private("legs", chain)] = ordered * (chain % 2)
            state[private("side", chain)] = 0.0
        return state

    def waits(self, state: State) -> bool:
        return bool(state["pooling"])

    def advance(self, state: State) -> tuple[State, Measurements]:
        # 1. Learn from the last round.
        state, chosen = self._pooled(state), chains_in(state)
        tuning, search = self._learned(state)
        setup, kernel = self._prepared(state)

        # 2. Run the chains. Each round has 2³² draws of a chain's stream to itself.
        round_ = int(state["round"])
        counters = state["seeds"] + np.uint64((round_ << 32) * int(GAMMA) % 2**64)
        with own_settings():
            legs, flows, reading = kernel(
                (setup.systems[chain], state[private("legs", chain)], counters[chain]) for chain in chosen
            )
        # The moves look up to MARGIN entries past a site's own counts.
        if reading.largest_count.max() >= self._system.size - MARGIN:
            raise OverflowError(
                f"at {self.point}, the flux on one site outgrew the table of {self._system.size} weights"
            )

        # 3. Store and post what each chain found.
        pooling = not tuning.is_done or search.stage <= Stage.LEARNING
        after = state | {"round": round_ + 1, "pooling": pooling}
        # `flux.recording` says what these are. A chain that crosses a range of N overwrites `replicas`.
        common = {"tuning": pooling, "replicas": 1, "by_worm": [group.any() for group in setup.by_worm]}
        rows = []
        for place, chain in enumerate(chosen):
            after[private("legs", chain)] = legs[place]
            if pooling:
                after |= {posted(name, chain): part[place] for name, part in reading.findings._asdict().items()}
            rows.append(common | self._searched(after, chain, setup, reading.links_by_turn[place], flows[place]))
        values = {name: np.array([row[name] for row in rows], float) for name in rows[0]}
        return after, values | recording.measurements(self._window, reading, setup.by_worm)

    def _searched(self, after: State, chain: int, setup: Setup, links: np.ndarray, flows: Any) -> dict[str, Any]:
        """One chain's measurements about the search, if there is one. Its entries for the search are set in `after`."""
        if not self._window.needs_search:
            return {}
        search = _loaded(Search, after)
        values = recording.of_search(self._window, search, setup.shared_weight, links)
        evidence = np.zeros(())
        if setup.shared_weight:
            span, side = setup.shared_weight.span, private("side", chain)
            if search.stage == Stage.LEARNING:
                evidence = transition_matrix.gathered(search.ends, np.asarray(flows), span.slopes)
            elif search.stage == Stage.CROSSING:
                after[side], values["crossings"] = span.crossings(after[side], links)
        if search.stage <= Stage.LEARNING:
            after[posted("links", chain)] = links
            after[posted("evidence", chain)] = evidence
            # RELEASING may end with one side's chains taking over the configuration of chain 0 or 1. No other
            # configuration is ever needed, so 0 is posted in its place.
            is_wanted = search.stage == Stage.RELEASING and chain < 2
            after[posted("legs", chain)] = after[private("legs", chain)] if is_wanted else 0
        return values

    def _learned(self, state: State) -> tuple[Tuning, Search]:
        return _loaded(Tuning, state), _loaded(Search, state) if self._window.needs_search else Search(Stage.SETTLED)

    def _pooled(self, state: State) -> State:
        """The state with the tuning and the search one round further, from the chains' posts, if they made any."""
        if not state["pooling"]:
            return state
        count = len(self.chains)

        def posts(name: str) -> np.ndarray:
            return np.array([state[posted(name, chain)] for chain in range(count)])

        tuning, search = self._learned(state)
        # Bracketing may start again with half the chains in another phase, so the tuning goes on while it lasts.
        if not tuning.is_done or search.stage == Stage.BRACKETING:
            tuning = tuning.after(self.point, Findings(*map(posts, Findings._fields)))
        if search.stage > Stage.LEARNING:
            return state | _stored(tuning)

        search, side = self._window.after(search, posts("links"), posts("evidence").sum(axis=0))
        if search.stage >= Stage.SETTLED:
            # The worms were tuned at the search's couplings and not at the run's own, so the tuning starts again.
            tuning = Tuning.start(self.point, count)
        if side is not None:
            # Only this side's phase matters. Chain number `side` is in that phase, so all chains take its numbers of
            # worms, and the other side's chains take its configuration too.
            tuning = tuning._replace(worms=tuning.worms[[side] * count])
            moved = [private("legs", chain) for chain in chains_in(state) if chain % 2 != side]
            state = state | dict.fromkeys(moved, state[posted("legs", side)])
        return state | _stored(tuning) | _stored(search)

    def _prepared(self, state: State) -> tuple[Setup, MeasurementKernel]:
        """The setup that follows from a pooled state, and its kernel. The last one is kept, since it is slow to build.

        The key changes whenever the setup can: with each round of the tuning, and with each review of the search.
        """
        tuning, search = self._learned(state)
        key = state["seeds"].tobytes(), int(tuning.rounds), int(search.stage), int(search.rounds) // REVIEW_ROUNDS
        prepared = self._cache.get(key)
        if prepared is None:
            with own_settings():
                setup = setup_for(self._system, self._window, tuning, search)
                prepared = setup, kernel_for(setup.systems[0])
            self._cache = {key: prepared}
        return prepared


def _stored(learned: Tuning | Search) -> State:
    """Its entries in the state, such as `tuning_rounds`."""
    return {f"{type(learned).__name__.lower()}_{name}": value for name, value in learned._asdict().items()}


def _loaded(kind: type[Learned], state: State) -> Learned:
    return kind(*(state[f"{kind.__name__.lower()}_{name}"] for name in kind._fields))
