"""`History`: all that a simulation measured, as the store loads it and as every analysis takes it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from comparison.analysis.statistics.control_variates import in_bins, without_noise
from comparison.analysis.statistics.gamma import estimate
from comparison.analysis.statistics.linear import Linear
from comparison.analysis.statistics.warmup import warm_up
from reference.observables import Key
from reference.sampling import Chain, State
from reference.weighted import LOG_WEIGHT, MODULUS, PHASE

# The measurements in which the approach to equilibrium is usually sought.
WATCHED = ("energy", "polyakov", "plaquette")


@dataclass(frozen=True)
class History:
    """The time series of all chains. `history[name]` is that of one measurement.

    Attributes:
        chains: The start and the step size of each chain.
        data: Each measurement by its name, shaped (chains, samples, ...).
        cpu_seconds: What the sampling took.
        bin: The number of measurements whose mean is one sample.
        last_state: Loads the sampler's last state, if that is stored.
        breaks: Chains of unequal length are laid end to end as one. These are the samples at which a new one starts.
        coefficients: The coefficients of the control variates that were subtracted, by measurement.
        longest_round: The most seconds that one round took. The first is charged with the training and the start too.
    """

    chains: tuple[Chain, ...]
    data: dict[str, np.ndarray]
    cpu_seconds: float
    bin: int = 1
    last_state: Callable[[], State | None] = lambda: None
    breaks: tuple[int, ...] = ()
    coefficients: dict[str, np.ndarray] = field(default_factory=dict)
    longest_round: float = 0

    @classmethod
    def joined(cls, parts: Sequence[History]) -> History:
        """One history with the chains of all these `parts`, which differ in length."""
        first, *others = parts
        if not others:
            return first
        data = {name: np.concatenate([chain for part in parts for chain in part[name]])[None] for name in first.data}
        ends = np.cumsum([part.length for part in parts for _ in part.chains])
        return replace(first, chains=first.chains[:1], data=data, breaks=tuple(ends[:-1]))

    def split(self, samples: np.ndarray) -> list[np.ndarray]:
        """The `samples` of each chain, from an array that is shaped like the data."""
        return np.split(samples[0], self.breaks) if self.breaks else list(samples)

    def __getitem__(self, name: str) -> np.ndarray:
        return self.data[name]

    @property
    def length(self) -> int:
        """The number of samples in each chain."""
        return next(iter(self.data.values())).shape[1]

    @property
    def measurements(self) -> int:
        """The number of measurements in all chains together."""
        return self.length * self.bin * len(self.chains)

    @property
    def starts(self) -> list[str]:
        """The names of the chains' starts, each once."""
        return list(dict.fromkeys(chain.start for chain in self.chains))

    def of_start(self, start: str) -> History:
        """Only the chains that began from this `start`."""
        return self.of_chains(row for row, chain in enumerate(self.chains) if chain.start == start)

    def of_chains(self, indices: Iterable[int]) -> History:
        """Only the chains with these `indices`."""
        rows = list(indices)
        data = {name: series[rows] for name, series in self.data.items()}
        return replace(self, chains=tuple(self.chains[row] for row in rows), data=data)

    def by_step(self) -> dict[float, History]:
        """The chains at each step size, from the smallest up."""
        steps = [chain.step for chain in self.chains]
        return {step: self.of_chains(np.flatnonzero(np.equal(steps, step))) for step in sorted(set(steps))}

    def last(self, length: int) -> History:
        """Only the last `length` samples of each chain."""
        return replace(self, data={name: series[:, self.length - length :] for name, series in self.data.items()})

    def binned(self, size: int) -> History:
        """With the means of `size` samples as its samples. Any left over at the start are dropped."""
        data = {name: in_bins(series, size) for name, series in self.data.items()}
        return replace(self, data=data, bin=self.bin * size)

    def tuned(self) -> History:
        """Without the samples up to the end of the sampler's own tuning, but with at least one.

        A sampler that adjusts itself as it runs records `tuning`, which is not zero in samples that must be discarded.
        """
        if "tuning" not in self.data:
            return self
        last_tuning = np.flatnonzero(self["tuning"].any(axis=0)).max(initial=-1)
        return self.last(max(1, self.length - 1 - last_tuning))

    def warmed_up(self, watched: Iterable[str] = WATCHED) -> History:
        """Without the tuning, and without the approach to equilibrium after it.

        That approach is sought in the `watched` measurements. If the history has none of those, its first is taken.
        """
        tuned = self.tuned()
        names = [name for name in watched if name in self.data] or list(self.data)[:1]
        if MODULUS in self.data:
            # A weighted run stores w·O, in which the noise of w can hide the approach. So the weights are watched too.
            names += self.data.keys() & {LOG_WEIGHT, MODULUS, PHASE}
        # Of a measurement with several components, the first is watched.
        cut = max(warm_up(tuned[name].reshape(len(self.chains), tuned.length, -1)[:, :, 0]) for name in names)
        return tuned.last(tuned.length - cut)

    def with_control_variates(self, names: Iterable[str]) -> History:
        """A copy with less noise in the measurements of these `names`.

        The control variates are flux's measurement `zero_mean`, each of whose components is known to have the mean 0.
        Nothing is changed unless all samples are finite, and the energy shows that the chains are sound.
        """
        if not np.any(self.data.get("zero_mean")):
            return self
        energy = estimate(self["energy"])
        if not (energy.is_ok and energy.error and all(np.isfinite(series).all() for series in self.data.values())):
            return self
        # The tau_int of all chains together jumps when their means happen to scatter, so each chain's own is used.
        tau_int = np.median([estimate([chain]).tau_int for chain in self["energy"]])
        quieter = replace(self, data=dict(self.data), coefficients={})
        for name in self.data.keys() & names:
            quieter.data[name], quieter.coefficients[name] = without_noise(self[name], self["zero_mean"], tau_int)
        return quieter

    def means(self, names: Iterable[str]) -> dict[Key, Linear]:
        """The mean of each of these `names` that was measured. A correlator has one mean for each distance."""
        means = {}
        for name in names:
            for stored, series in self.data.items():
                # A judged file may have one column for each distance, with names such as corr_pq(1).
                if stored.partition("(")[0] != name:
                    continue
                if series.ndim == 2:
                    means[Key.parse(stored)] = Linear.mean(series)
                else:
                    means |= {Key(name, index): Linear.mean(series[:, :, index]) for index in range(series.shape[2])}
        return means
