"""Chains of the flux model from disordered and ordered starts."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from flux import transition_matrix
from flux.compiler import loops_are_native
from flux.links import legs_of
from flux.measurement import Compiled, Lookups, Reading, compiled_for
from flux.multicanonical import REVIEW_ROUNDS, Search, Window, learned_share
from flux.random import GAMMA
from flux.rarity import Estimators, has_many_pairs
from flux.setup import Setup, canonical, multicanonical
from flux.stages import Stage
from flux.tuning import Found, Tuning
from flux.weights import MARGIN, table_size
from reference import Point
from reference.compiler import own_settings
from reference.models.observables import linear_density
from reference.observables import MOMENTS, SLAB_LOOPS
from reference.sampling import DRAWN, Chain, Measurements, State, chains_in, child, posted, private

Learned = TypeVar("Learned", Tuning, Search)
BOTH_LOOPS = ("polyakov", "polyakov_conj")
# The turns of a measurement whose N is kept for reweighting to any τ.
DRAWS = 64
SLOW = (
    "This release of JAX does not compile flux's loops to machine code, so flux is about 100 times slower than it "
    "should be. Its results are still right. Install a release that pyproject.toml allows"
)


class Sampler:
    """Offers `reference.sampling.Divisible`. `mode` is the setting `multicanonical`.

    `taus` are the couplings that share it, the point's own first. It has this many `pairs` of the two starts.

    While the chains tune their worms or learn a weight together, each posts what it found, and the next round starts
    by pooling all posts. Where `flux.multicanonical` has a part, the measurements are weighted;
    comparison/methods/flux/weighted.py lists them.
    """

    def __init__(self, point: Point, mode: str = "auto", taus: Sequence[float] = (), pairs: int = 2) -> None:
        self.point, self.chains = point, (Chain("disordered"), Chain("ordered")) * pairs
        self.size = table_size(point)
        window = Window(point, taus or [point.tau], mode)
        self._window = window if window.needs_search() else None
        # The setup follows from the state. It is cached only because it is slow to build.
        self._cached: tuple[Any, Setup] | None = None
        self._compiled: dict[tuple[Any, ...], Compiled] = {}
        with own_settings():
            self._lookups = Lookups.of(point, self.size)
            self.notices = [] if loops_are_native() else [SLOW]
        self._code({})

    def prepare(self, state: State) -> None:
        """Compile what the next round needs."""
        self._code(self._pooled(state))

    def _code(self, state: State) -> Compiled:
        """Each stage has the leanest code that it can."""
        window, stage = self._window, state.get("search_stage", Stage.BRACKETING)
        shape = (len(window.taus), window.rows, stage != Stage.CROSSING) if window and window.is_weighted(stage) else ()
        if shape not in self._compiled:
            with own_settings():
                self._compiled[shape] = compiled_for(self.point.lattice, self._lookups.shapes(), *shape)
        return self._compiled[shape]

    def start(self, seed: np.random.SeedSequence, chosen: Sequence[int] | None = None) -> State:
        lattice, count = self.point.lattice, len(self.chains)
        seeds = np.random.default_rng(seed).integers(2**64, size=count, dtype=np.uint64)
        state: State = {"round": 0, "seeds": seeds, "pooling": False}
        # Each way along a link, an ordered lattice has τ⟨L L*⟩, and L is about two thirds of its largest value.
        by_axis = np.sqrt(np.reshape(self.point.link_factors, (-1, 2)).prod(axis=1))
        ordered = (2 * self.point.model.group.largest_loop / 3) ** 2 * self.point.tau * by_axis
        for index in range(count) if chosen is None else chosen:
            mean = ordered if self.chains[index].start == "ordered" else 0
            pairs = np.random.default_rng(child(seed, index)).poisson(mean, (lattice.volume, lattice.dimension))
            state |= {private("legs", index): legs_of(lattice, pairs, pairs), private("side", index): 0.0}
        state |= _flat(Tuning.start(self.point, count))
        return state | (_flat(self._window.start(count)) if self._window else {})

    def waits(self, state: State) -> bool:
        return bool(state["pooling"])

    def advance(self, state: State) -> tuple[State, Measurements]:
        state, chosen = self._pooled(state), chains_in(state)
        code = self._code(state)
        round_, tuning = int(state["round"]), _part(Tuning, state)
        search = _part(Search, state) if self._window else None
        with own_settings():
            setup = self._prepared(state, tuning, search)
            # Each round has 2³² draws of a chain's stream to itself.
            counters = state["seeds"] + np.uint64((round_ << 32) * int(GAMMA) % 2**64)
            given = [(setup.parameters[index], state[private("legs", index)], counters[index]) for index in chosen]
            legs, rows, flows = zip(*(code.run(self._lookups, *own) for own in given), strict=True)
        reading: Reading = code.packing.unpack(np.array([np.asarray(row) for row in rows]))
        if reading.largest_count.max() >= self.size - MARGIN:
            raise OverflowError(f"at {self.point}, the flux on one site outgrew the table of {self.size} weights")

        pooling = not tuning.is_done or search is not None and search.stage <= Stage.LEARNING
        after = state | {"round": round_ + 1, "pooling": pooling} | _by_chain(private, chosen, legs=legs)
        if pooling:
            loops = np.column_stack([reading.by_worm[name][:, 0] for name in BOTH_LOOPS])
            found = Found(reading.steps, reading.worms, loops, reading.pairs_by_separation)
            after |= _by_chain(posted, chosen, **found._asdict())
        ones = np.ones(len(chosen))
        measured, snapshot_weight, zero_mean = _chosen(self.point, reading, setup.by_worm)
        values = {"zero_mean": zero_mean}
        values["by_worm"] = np.outer(ones, [group.any() for group in setup.by_worm])
        values |= {"worm_steps": reading.steps.sum(axis=1), "tuning": 0 * ones if tuning.is_done else ones}
        # How many plain ensembles would cover the sampled range of N. It is a released column.
        values["replicas"] = ones
        if search is None:
            return after, values | {name: value[:, 0] for name, value in measured.items()}
        values |= _by_coupling(measured | {"weight": reading.weight, "snapshot_weight": snapshot_weight})
        return after, values | self._searched(after, search, setup, reading.links_by_turn, flows)

    def _pooled(self, state: State) -> State:
        """With the tuning and the search one round further, from the posts of all chains, if they made any."""
        if not state["pooling"]:
            return state

        def posts(name: str) -> np.ndarray:
            return np.array([state[posted(name, index)] for index in range(len(self.chains))])

        tuning, search = _part(Tuning, state), _part(Search, state) if self._window else None
        after = dict(state)
        if not tuning.is_done or search is not None and search.stage == Stage.BRACKETING:
            after |= _flat(tuning.after(self.point, Found(*map(posts, Found._fields))))
        if search is None or self._window is None or search.stage > Stage.LEARNING:
            return after
        searched, side = self._window.after(search, posts("links"), posts("evidence").sum(axis=0))
        after |= _flat(searched)
        if searched.stage >= Stage.SETTLED:
            # The worms were tuned at other couplings.
            after |= _flat(Tuning.start(self.point, len(self.chains)))
        if side is not None:
            moved = [index for index in chains_in(state) if index % 2 != side]
            after |= {private("legs", index): state[posted("legs", side)] for index in moved}
            after["tuning_worms"] = np.tile(after["tuning_worms"][side], (len(self.chains), 1))
        return after

    def _prepared(self, state: State, tuning: Tuning, search: Search | None) -> Setup:
        """The tuning changes with every round at first, the search at its reviews, and after that nothing does."""
        moment = search and (int(search.stage), int(search.rounds) // REVIEW_ROUNDS)
        key = (state["seeds"].tobytes(), int(tuning.rounds), moment)
        if (cached := self._cached) is None or cached[0] != key:
            if self._window and search:
                cached = key, multicanonical(self._window, tuning, search)
            else:
                cached = key, canonical(self.point, tuning)
        self._cached = cached
        return cached[1]

    def _searched(
        self, after: State, search: Search, setup: Setup, links: np.ndarray, flows: Sequence[Any]
    ) -> dict[str, np.ndarray]:
        """Post in `after` what the search needs, and return what it measured."""
        window, span, chosen, ones = self._window, setup.span, chains_in(after), np.ones(len(links))
        assert window is not None
        if links.max() >= window.rows:
            raise OverflowError(f"at {self.point}, the links outgrew the table of {window.rows} weights")
        values = {"crossings": 0 * ones, "border_weight": np.zeros((len(ones), len(window.taus)))}
        values |= _for_reweighting(links, setup, len(window.taus))
        values |= {"stage": ones * search.stage} | ({"tuning": ones} if search.stage <= Stage.LEARNING else {})
        values["learned"] = ones * (learned_share(search) if search.stage == Stage.LEARNING else 0)
        evidence = [np.zeros(())] * len(chosen)
        if span and setup.border is not None and search.stage in (Stage.LEARNING, Stage.CROSSING):
            if search.stage == Stage.LEARNING:
                evidence = [transition_matrix.gathered(search.ends, np.asarray(own), span.slopes) for own in flows]
            else:
                sides = np.array([after[private("side", index)] for index in chosen])
                sides, values["crossings"] = transition_matrix.crossings(span, sides, links)
                after |= _by_chain(private, chosen, side=sides)
                values["border_weight"] = setup.border[links.astype(int)].mean(axis=1)
                values["replicas"] = ones * (2 + (span.high - span.low) // max(1, search.widths.sum()))
        if search.stage <= Stage.LEARNING:
            # Only in this stage may the others have to take over a configuration, from one of the first two chains.
            shown = [index < 2 and search.stage == Stage.RELEASING for index in chosen]
            legs = [after[private("legs", index)] if show else 0 for index, show in zip(chosen, shown, strict=True)]
            after |= _by_chain(posted, chosen, links=links, evidence=evidence, legs=legs)
        return values


def _chosen(point: Point, reading: Reading, by_worm: Estimators) -> tuple[dict[str, Any], np.ndarray, np.ndarray]:
    """Each measurement from its chosen estimator, the weight that the correlators go with, and the control variates."""
    values = {
        name: np.where(by_worm.of(name).reshape(-1, *[1] * (worms.ndim - 2)), worms, reading.by_ratio[name])
        for name, worms in reading.by_worm.items()
    }
    if point.model.is_linear:
        of_loops = linear_density(point, *(values[name] for name in BOTH_LOOPS))
        values["density"] = np.where(by_worm.baryons, values["density"], of_loops)
    if "slab_p" in reading.by_ratio:
        for slab, name in zip(SLAB_LOOPS, BOTH_LOOPS, strict=True):
            values[slab] = np.where(by_worm.correlators, values[name], reading.by_ratio[slab])
    # Where both estimators of a loop are sound, their difference has mean zero.
    worm_ran = reading.worms[:, 0] > 0
    differences = [np.where(worm_ran, (reading.by_worm[name] - values[name]).sum(axis=1), 0) for name in BOTH_LOOPS]
    weight = np.where(by_worm.correlators, reading.weight, reading.snapshot_weight)
    # Where the moments rest on rare events, so do most of the variates.
    links, others = np.split(reading.variates, [1], axis=1)
    others = np.column_stack([reading.pairs_variate * has_many_pairs(point), others])
    return values, weight, np.column_stack([links, *differences, 0 * others if by_worm.any_moment else others])


def _for_reweighting(links: np.ndarray, setup: Setup, couplings: int) -> dict[str, np.ndarray]:
    """N at evenly spaced turns, with its weight, and what the targets' weights are made of. Zero until there is one."""
    drawn, ones = links[:, np.unique(np.arange(DRAWS) * links.shape[1] // DRAWS)], np.ones(len(links))
    log_weight, scales, split = 0 * drawn, np.zeros(couplings), 0.0
    if setup.span and setup.log_weight is not None and setup.scales is not None:
        log_weight, scales = setup.log_weight[drawn.astype(int)], setup.scales
        split = min(setup.span.split, len(setup.log_weight))
    values = {f"{DRAWN}links": drawn, f"{DRAWN}log_weight": log_weight}
    return values | {"scales": np.outer(ones, scales), "split": ones * split}


def _by_coupling(values: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Part the targets into couplings and phases. Only the moments and their weight keep the phases apart."""
    parted = {}
    for name, value in values.items():
        if value.shape[1] == 1:
            # An unweighted run has all in its first phase.
            value = np.concatenate([value, 0 * value], axis=1)
        value = value.reshape(len(value), -1, 2, *value.shape[2:])
        stored = name if name.endswith("weight") else f"weighted_{name}"
        parted[stored] = value if name in (*MOMENTS, "weight") else value.sum(axis=2)
    return parted


def _by_chain(key: Callable[[str, int], str], chosen: Sequence[int], **rows: Any) -> State:
    return {key(name, index): row for name, own in rows.items() for index, row in zip(chosen, own, strict=True)}


def _flat(part: Tuning | Search) -> State:
    return {f"{type(part).__name__.lower()}_{name}": value for name, value in part._asdict().items()}


def _part(kind: type[Learned], state: State) -> Learned:
    return kind(*(state[f"{kind.__name__.lower()}_{name}"] for name in kind._fields))
