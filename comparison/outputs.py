"""A run, as users hold it."""

from __future__ import annotations

from dataclasses import make_dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from comparison.analysis.history import History
from comparison.analysis.weights import unweighted
from comparison.methods.flux import last_configuration
from comparison.planning.plan import Job
from comparison.storage.store import Store
from comparison.storage.tables import COLUMNS
from flux.configuration import Configuration
from reference import InputError, Lattice, Point
from reference.observables import MEASURED, from_means
from reference.point import coupling

_FIELDS = [("folder", Path), *((name, pd.DataFrame) for name in COLUMNS), ("_jobs", list), ("_seed", int)]


class Run(make_dataclass("Fields", _FIELDS, frozen=True)):  # type: ignore[misc]
    """A run's `folder`, its samples, and its tables: each CSV file is an attribute, such as `results` or `verdicts`.

    Methods that take a point take it as keywords. Those that are the same throughout can be left out.
    """

    def __repr__(self) -> str:
        return f"Run(folder={self.folder!r})"

    @property
    def unexpected(self) -> pd.DataFrame:
        """The verdicts that differ from the study's `expect`."""
        return self.verdicts[(self.verdicts.expected != "") & (self.verdicts.expected != self.verdicts.verdict)]

    @property
    def ok(self) -> bool:
        """Whether the command would exit with 0."""
        return self.failures.empty and self.unexpected.empty

    def series(self, method: str, **point: Any) -> dict[str, np.ndarray]:
        """Every measurement, warm-up included, shaped (chains, samples, ...); and each chain's `start` and `step`.

        Args:
            method: Its name in the tables.
            **point: Those of `model`, `lattice`, `tau`, `kappa` and `mu` that tell the point from the others.
        """
        _, history = self._load(method, point, binned=False)
        starts, steps = zip(*history.chains, strict=True)
        return history.data | {"start": np.array(starts), "step": np.array(steps)}

    def pyerrors(self, method: str, *, step: float | None = None, **point: Any) -> dict[str, Any]:
        """The observables as `pyerrors.Obs`, after warm-up.

        Args:
            method, **point: As for `series`.
            step: One of the method's step sizes. By default it is the smallest.
        """
        try:
            import pyerrors
        except ImportError as error:
            raise ImportError(f'this needs pyerrors ({error}); in a clone, run pip install ".[pyerrors]"') from None
        job, history = self._load(method, point, binned=False)
        by_step = history.by_step()
        if step is not None and step not in by_step:
            raise InputError(f"{method} did not run at step {step}, but at {', '.join(map(str, by_step))}")
        step = min(by_step) if step is None else step
        means = unweighted(by_step[step].warmed_up()).with_control_variates(MEASURED).means(MEASURED)
        if not means:
            raise InputError(f"{method} does not measure the observables directly; use series()")
        ensemble = f"{method} at {job.point}, step={step:g}".replace("|", "/")
        names = [f"{ensemble}|r{index:02}" for index in range(len(by_step[step].chains))]
        means = {key: pyerrors.Obs(list(mean.samples()), names) for key, mean in means.items()}
        return {str(key): value for key, value in from_means(job.point, means).items()}

    def configuration(self, **point: Any) -> Configuration:
        """The last flux configuration of the first chain, in the variables of arXiv:1104.2503.

        Args:
            **point: As for `series`.
        """
        job, history = self._load("flux", point, binned=True)
        if (configuration := last_configuration(job.point, history)) is None:
            raise InputError(f"no whole state of flux at {job.point} is stored")
        return configuration

    def _load(self, method: str, where: dict[str, Any], binned: bool) -> tuple[Job, History]:
        if unknown := set(where) - set(Point.__annotations__):
            raise InputError(f"a point has a model, lattice, tau, kappa and mu, but no {', '.join(unknown)}")
        readers = {"lattice": lambda shape: str(Lattice.parse(shape)), "model": str}
        wanted = {name: readers.get(name, partial(coupling, name))(value) for name, value in where.items()}  # type: ignore[operator]
        own = [job for job in self._jobs if job.method.name == method and not job.node]
        matches = [job for job in own if wanted.items() <= job.point.columns().items()]
        if len(matches) != 1:
            raise InputError(f"{method} ran at {len(matches)} points that match {where}; name exactly one")
        job = matches[0]
        history = job.simulation and Store.of(self.folder, job.simulation, self._seed).load(job.samples, binned)
        if not history:
            raise InputError(f"{method} has no samples at {job.point}")
        return job, job.method.measured_at(job.point, history)
