"""What a simulation measured."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from comparison.analysis.statistics.control_variates import without_noise
from comparison.analysis.statistics.gamma import estimate
from comparison.analysis.statistics.linear import Linear
from comparison.analysis.statistics.warmup import warm_up
from reference.observables import Key
from reference.sampling import Chain, State
from reference.weighted import LOG_WEIGHT, MODULUS, PHASE


@dataclass(frozen=True)
class History:
    """`data` holds arrays shaped (chains, samples, ...). A sample is the mean of `bin` measurements.

    Chains of unequal length are laid end to end as one, and `breaks` says where.
    `coefficients` are those of the control variates that were subtracted, by measurement.
    """

    chains: tuple[Chain, ...]
    data: dict[str, np.ndarray]
    cpu_seconds: float
    bin: int = 1
    last_state: Callable[[], State | None] = lambda: None
    breaks: tuple[int, ...] = ()
    coefficients: dict[str, np.ndarray] = field(default_factory=dict)

    @classmethod
    def joined(cls, parts: Sequence[History]) -> History:
        if len(parts) == 1:
            return parts[0]
        rows = {name: [row for part in parts for row in part[name]] for name in parts[0].data}
        ends = np.cumsum([part.length for part in parts for _ in part.chains]).tolist()
        data = {name: np.concatenate(own)[None] for name, own in rows.items()}
        return replace(parts[0], chains=parts[0].chains[:1], data=data, breaks=tuple(ends[:-1]))

    def split(self, samples: np.ndarray) -> list[np.ndarray]:
        """An array shaped like the data, by chain."""
        return np.split(samples[0], self.breaks) if self.breaks else list(samples)

    def __getitem__(self, name: str) -> np.ndarray:
        return self.data[name]

    @property
    def length(self) -> int:
        return next(iter(self.data.values())).shape[1]

    @property
    def measurements(self) -> int:
        """Of all chains together."""
        return self.length * self.bin * len(self.chains)

    def of_start(self, start: str) -> History:
        return self.of_chains(row for row, chain in enumerate(self.chains) if chain.start == start)

    def of_chains(self, indices: Iterable[int]) -> History:
        rows = list(indices)
        data = {name: array[rows] for name, array in self.data.items()}
        return replace(self, chains=tuple(self.chains[row] for row in rows), data=data)

    def by_step(self) -> dict[float, History]:
        """The chains at each step size, from the smallest up."""
        return {
            step: self.of_chains(row for row, chain in enumerate(self.chains) if chain.step == step)
            for step in sorted({chain.step for chain in self.chains})
        }

    def last(self, length: int) -> History:
        return replace(self, data={name: array[:, self.length - length :] for name, array in self.data.items()})

    def binned(self, size: int) -> History:
        """Means of `size` samples. Those that do not fill a bin are the first ones."""
        whole = self.last(self.length // size * size).data
        data = {name: rows.reshape(len(rows), -1, size, *rows.shape[2:]).mean(axis=2) for name, rows in whole.items()}
        return replace(self, data=data, bin=self.bin * size)

    def tuned(self) -> History:
        """Without the sampler's own tuning, but with at least one sample."""
        tuning = np.flatnonzero(self.data["tuning"].any(axis=0)) if "tuning" in self.data else np.zeros(0, int)
        return self.last(max(1, self.length - tuning[-1] - 1)) if len(tuning) else self

    def warmed_up(self, watched: Iterable[str] = ("energy", "polyakov")) -> History:
        """Without the tuning, and without the approach to equilibrium after it."""
        tuned = self.tuned()
        names = [name for name in watched if name in self.data] or list(self.data)[:1]
        # A start shows in its weights too, even where they drown it in the observables.
        names += [name for name in (LOG_WEIGHT, MODULUS, PHASE) if MODULUS in self.data and name in self.data]
        histories = (tuned[name].reshape(len(self.chains), tuned.length, -1)[:, :, 0] for name in names)
        return tuned.last(tuned.length - warm_up(histories))

    def with_control_variates(self, names: Iterable[str]) -> History:
        """With the noise that `zero_mean` explains taken out of these measurements, if the chains are sound."""
        if "zero_mean" not in self.data or not self.data["zero_mean"].any():
            return self
        energy = estimate(list(self.data["energy"]))
        is_finite = all(np.isfinite(array).all() for array in self.data.values())
        if not energy.is_ok or not energy.error or not is_finite:
            return self
        # The pooled tau_int jumps when the chains' means happen to scatter, which says nothing about the bins.
        tau_int = float(np.median([estimate([chain]).tau_int for chain in self["energy"]]))
        present = filter(self.data.__contains__, names)
        fits = {name: without_noise(self[name], self["zero_mean"], tau_int) for name in present}
        quieter, coefficients = ({name: fit[part] for name, fit in fits.items()} for part in (0, 1))
        return replace(self, data=self.data | quieter, coefficients=coefficients)

    def means(self, names: Iterable[str]) -> dict[Key, Linear]:
        """One entry for each of these measurements that exists, and for each of its components."""
        means = {}
        for name in (stored for wanted in names for stored in self.data if stored.partition("(")[0] == wanted):
            array = self.data[name]
            if array.ndim == 2:
                means[Key.parse(name)] = Linear.mean(array)
            else:
                means |= {Key(name, index): Linear.mean(array[:, :, index]) for index in range(array.shape[2])}
        return means
