"""Chains of the flux model from disordered and ordered starts."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

from flux import controls, density
from flux.compiler import own_settings
from flux.controls import Setup
from flux.ensemble import Multicanonical
from flux.kernel import Lookups, Reading, kernel_for
from flux.links import legs_of
from flux.multicanonical import REVIEW_ROUNDS, Search, Window, learned_share
from flux.random import GAMMA
from flux.rarity import Estimators
from flux.stages import Stage
from flux.tuning import Found, Tuning
from flux.weights import MARGIN, table_size
from reference import Point
from reference.observables import MOMENTS, SLAB_LOOPS
from reference.sampling import Chain, Measurements, State

Learned = TypeVar("Learned", Tuning, Search)
BOTH_LOOPS = ("polyakov", "polyakov_conj")


class Sampler:
    """Offers `reference.sampling.Sampler`. `taus` are the couplings that share it, the point's own first.

    Where `flux.multicanonical` has a part, the measurements are weighted; `docs/formats.md` lists both kinds.
    """

    chains = (Chain("disordered"), Chain("ordered")) * 2

    def __init__(self, point: Point, replica_exchange: str = "auto", taus: Sequence[float] = ()) -> None:
        self.point = point
        self.size = table_size(point)
        window = Window(point, taus or [point.tau], replica_exchange)
        self._window = window if window.needs_search() else None
        # The setup follows from the state. It is kept only because it is slow to build.
        self._cached: tuple[Any, Setup] | None = None
        with own_settings():
            self._lookups = Lookups.of(point, self.size)
            rows = window.rows if self._window else 0
            self._kernel = kernel_for(point.model, point.lattice, self.size, len(window.taus), rows)

    def start(self, seed: np.random.SeedSequence) -> State:
        random = np.random.default_rng(seed)
        lattice, count = self.point.lattice, len(self.chains)
        state: State = {"round": 0, "seeds": random.integers(2**64, size=count, dtype=np.uint64)}
        for index, chain in enumerate(self.chains):
            # Each way along a link, an ordered lattice has τ⟨L L*⟩, and L is about two thirds of its largest value.
            mean = (2 * self.point.model.group.largest_loop / 3) ** 2 * self.point.tau * (chain.start == "ordered")
            pairs = random.poisson(mean, (lattice.volume, lattice.dimension))
            state[f"legs_{index}_0"] = legs_of(lattice, pairs, pairs)
        state |= _flat(Tuning.start(self.point, count))
        return state | (_flat(self._window.start(count)) if self._window else {})

    def advance(self, state: State) -> tuple[State, Measurements]:
        round_, tuning = int(state["round"]), _part(Tuning, state)
        search = _part(Search, state) if self._window else None
        with own_settings():
            setup = self._prepared(state, tuning, search)
            # Each round has 2³² draws of a chain's stream to itself.
            counters = state["seeds"] + np.uint64((round_ << 32) * int(GAMMA) % 2**64)
            legs, rows, records = zip(
                *(
                    self._kernel.run(self._lookups, own, state[f"legs_{index}_0"], counters[index])
                    for index, own in enumerate(setup.controls)
                ),
                strict=True,
            )
        reading: Reading = self._kernel.packing.unpack(np.array([np.asarray(row) for row in rows]))
        if reading.largest_count.max() >= self.size - MARGIN:
            raise OverflowError(f"at {self.point}, the flux on one site outgrew the table of {self.size} weights")

        after = state | {"round": round_ + 1} | {f"legs_{index}_0": own for index, own in enumerate(legs)}
        if not tuning.is_done or search is not None and search.stage == Stage.PROBING:
            loops = np.column_stack([reading.by_worm[name][:, 0] for name in BOTH_LOOPS])
            found = Found(reading.steps, reading.worms, loops, reading.pairs_by_separation)
            after |= _flat(tuning.after(self.point, found))
        ones = np.ones(len(self.chains))
        chosen, snapshot_weight, zero_mean = _chosen(reading, setup.by_worm)
        values = {"zero_mean": zero_mean, "events": np.outer(ones, setup.events)}
        values["by_worm"] = np.outer(ones, [group.any() for group in setup.by_worm])
        values |= {"worm_steps": reading.steps.sum(axis=1), "tuning": ones * (not tuning.is_done), "replicas": ones}
        if search is None:
            return after, values | {name: value[:, 0] for name, value in chosen.items()}
        values |= _by_coupling(chosen | {"weight": reading.weight, "snapshot_weight": snapshot_weight})
        return after, values | self._searched(after, search, setup, reading.links_by_turn, records)

    def _prepared(self, state: State, tuning: Tuning, search: Search | None) -> Setup:
        """The tuning changes with every round at first, the search at its reviews, and after that nothing does."""
        moment = search and (int(search.stage), int(search.rounds) // REVIEW_ROUNDS)
        key = (state["seeds"].tobytes(), int(tuning.rounds), moment)
        if self._cached is None or self._cached[0] != key:
            if self._window and search:
                self._cached = key, controls.multicanonical(self._window, tuning, search)
            else:
                self._cached = key, controls.canonical(self.point, tuning)
        return self._cached[1]

    def _searched(
        self, after: State, search: Search, setup: Setup, links: np.ndarray, records: Sequence[Any]
    ) -> dict[str, np.ndarray]:
        """Take the search one round further in `after`, and return what it measured."""
        window, span, ones = self._window, setup.span, np.ones(len(self.chains))
        assert window is not None
        if links.max() >= window.rows:
            raise OverflowError(f"at {self.point}, the links outgrew the table of {window.rows} weights")
        values: dict[str, np.ndarray] = {
            name: np.zeros((len(ones), density.FLOW_BINS)) for name in ("net_flow", "flow", "passed")
        }
        values |= {"crossings": 0 * ones, "border_weight": np.zeros((len(ones), len(window.taus)))}
        values |= {"stage": ones * search.stage} | ({"tuning": ones} if search.stage <= Stage.LEARNING else {})
        values["learned"] = ones * (learned_share(search) if search.stage == Stage.LEARNING else 0)
        evidence: np.ndarray | float = 0.0
        if span and setup.border is not None and search.stage in (Stage.LEARNING, Stage.CROSSING):
            record = [Multicanonical.by_links(np.asarray(own)) for own in records]
            if search.stage == Stage.LEARNING:
                evidence = density.gathered(search.ends, np.sum(record, axis=0), span.slopes)
            else:
                sides, values["crossings"] = density.crossings(span, search.sides, links)
                search = search._replace(sides=sides)
                values |= density.flows(span, record, links)
                values["border_weight"] = setup.border[links.astype(int)].mean(axis=1)
                values["replicas"] = ones * (2 + (span.high - span.low) // max(1, search.widths.sum()))
        searched, side = window.after(search, links, evidence)
        after |= _flat(searched)
        if search.stage < Stage.SETTLED <= searched.stage:
            # The worms were tuned at other couplings.
            after |= _flat(Tuning.start(self.point, len(ones)))
        if side is not None:
            after |= {f"legs_{index}_0": after[f"legs_{side}_0"] for index in range(len(ones)) if index % 2 != side}
            after["tuning_worms"] = np.tile(after["tuning_worms"][side], (len(ones), 1))
        return values


def _chosen(reading: Reading, by_worm: Estimators) -> tuple[dict[str, np.ndarray], np.ndarray, np.ndarray]:
    """Each measurement from its chosen estimator, the weight that the correlators go with, and the control variates."""
    values = {
        name: np.where(by_worm.of(name).reshape(-1, *[1] * (worms.ndim - 2)), worms, reading.by_ratio[name])
        for name, worms in reading.by_worm.items()
    }
    if "slab_p" in reading.by_ratio:
        for slab, name in zip(SLAB_LOOPS, BOTH_LOOPS, strict=True):
            values[slab] = np.where(by_worm.correlators, values[name], reading.by_ratio[slab])
    # Where both estimators of a loop are sound, their difference has mean zero.
    worm_ran = reading.worms[:, 0] > 0
    differences = [worm_ran * (reading.by_worm[name] - values[name]).sum(axis=1) for name in BOTH_LOOPS]
    weight = np.where(by_worm.correlators, reading.weight, reading.snapshot_weight)
    return values, weight, np.column_stack([reading.trend, *differences])


def _by_coupling(values: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Learned the targets into couplings and phases. Only the moments and their weight keep the phases apart."""
    parted = {}
    for name, value in values.items():
        value = value.reshape(len(value), -1, 2, *value.shape[2:])
        parted[name if name.endswith("weight") else f"weighted_{name}"] = (
            value if name in (*MOMENTS, "weight") else value.sum(axis=2)
        )
    return parted


def _flat(part: Tuning | Search) -> State:
    return {f"{type(part).__name__.lower()}_{name}": value for name, value in part._asdict().items()}


def _part(kind: type[Learned], state: State) -> Learned:
    return kind(*(state[f"{kind.__name__.lower()}_{name}"] for name in kind._fields))
