"""A run, as users hold it."""

from __future__ import annotations

import cmath
from collections.abc import Mapping, Sequence
from dataclasses import make_dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from comparison.analysis.chains import warm_and_plain
from comparison.analysis.history import History
from comparison.methods.flux import last_configuration
from comparison.planning.plan import Job
from comparison.settings import number
from comparison.storage.store import Store
from comparison.storage.tables import COLUMNS
from flux.configuration import Configuration
from reference import InputError, Lattice, Model
from reference.couplings import COUPLINGS, IMAGINARY_COLUMNS, POINT_COLUMNS, coupling, coupling_in
from reference.observables import MEASURED, from_means
from reference.plain import plain
from reference.weighted import imaginary

# `Run` has a field for each table, so a new table needs no line here.
_FIELDS = [("folder", Path), *((name, pd.DataFrame) for name in COLUMNS), ("_jobs", list), ("_seed", int)]


class Run(make_dataclass("Fields", _FIELDS, frozen=True)):  # type: ignore[misc]
    """A run's `folder`, its samples, and its tables: each CSV file is an attribute, such as `results` or `verdicts`.

    Methods that take a point take it as keywords. Those that are the same throughout can be left out.
    A coupling may be complex, as in `tau=0.98+0.2j`.
    """

    def __repr__(self) -> str:
        return f"Run(folder={self.folder!r})"

    def _repr_html_(self) -> str:
        """What a notebook shows."""
        from reports.notebook import as_html

        return as_html(str(self.folder), vars(self), self._models)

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
            method: As for `series`.
            step: One of the method's step sizes. By default it is the smallest.
            **point: As for `series`.
        """
        try:
            import pyerrors
        except ImportError as error:
            raise ImportError(f'this needs pyerrors ({error}); in a clone, run pip install ".[pyerrors]"') from None
        job, history = self._load(method, point, binned=False)
        by_step, step = history.by_step(), plain(step)
        if step is not None and step not in by_step:
            raise InputError(f"{method} did not run at step {step}, but at {', '.join(map(str, by_step))}")
        step = min(by_step) if step is None else step
        names = [*MEASURED, *(map(imaginary, MEASURED) if job.point.is_complex else ())]
        # Control variates are measurements of mean zero. Subtracting fitted multiples of them reduces the noise.
        means = warm_and_plain(job.point, by_step[step]).with_control_variates(MEASURED).means(names)
        if not means:
            raise InputError(f"{method} does not measure the observables directly; use series()")
        # pyerrors names each chain ENSEMBLE|REPLICA, so the ensemble's own name must have no bar.
        ensemble = f"{method} at {job.point}, step={step:g}".replace("|", "/")
        replicas = [f"{ensemble}|r{index:02}" for index in range(len(by_step[step].chains))]
        means = {key: pyerrors.Obs(list(mean.samples()), replicas) for key, mean in means.items()}
        return {str(key): value for key, value in from_means(job.point, means).items()}

    def configuration(self, **point: Any) -> Configuration:
        """The last flux configuration of the first chain, in the variables of arXiv:1104.2503.

        Args:
            **point: As for `series`.
        """
        job, history = self._load("flux", point, binned=True)
        configuration = last_configuration(job.point, history)
        if configuration is None:
            raise InputError(f"no whole state of flux at {job.point} is stored")
        return configuration

    def plot(self, observable: str, x: str | None = None, ax: Any = None, **rows: Any) -> Any:
        """Draw one observable with its errors, a curve for each method and scan, and return the Matplotlib axes.

        Values that are not `ok` are faint.

        Args:
            observable: One in `results` or in `masses`, such as `density`, `density_imag`, `corr_pq` or `mass`.
                A run with the severity also has `pressure` and `log_phase`.
            x: `mu`, `tau`, `kappa`, `h`, `distance` or `volume`, or at complex couplings `mu_imag`, `tau_imag` or
                `tau_phase`. By default it is the complex axis that was scanned, or else the first that varies.
            ax: The axes to draw on. By default they are those of a new pyplot figure.
            **rows: Draw only those with this `method`, `distance`, `model`, `lattice`, `tau`, `kappa` or `mu`. Each
                may be a list. Matplotlib's own keywords, such as `label`, `color` or `marker`, go to the curves.
        """
        from reports import papers

        look = {name: rows.pop(name) for name in list(rows) if papers.is_look(name)}
        return papers.plot(self._values(rows), observable, x, ax, self._models, look)

    def to_latex(self, observables: str | Sequence[str] | None = None, **rows: Any) -> str:
        """A `tabular` in the notation 0.2416(11), with a row for each point and method. It needs no package.

        A dagger marks a value that is not `ok`. What is the same in all rows stands in a comment above.

        Args:
            observables: One for each column. By default they are those that decide the verdicts, `density` and any
                `pressure`. An imaginary part gets a column too.
            **rows: Choose the rows, as for `plot`.
        """
        from reports import papers

        values = self._values(rows)
        if observables is None:
            models = [model for model in self._models if model.name in set(values.model)]
            names = dict.fromkeys([*(name for model in models for name in model.deciding), "density", "pressure"])
            observables = [name for name in names if name in set(values.observable)]
        return papers.latex(values, [observables] if isinstance(observables, str) else list(observables), self._models)

    @property
    def _models(self) -> list[Model]:
        return [job.point.model for job in self._jobs]

    def _values(self, where: dict[str, Any]) -> pd.DataFrame:
        """The rows of `results`, `masses` and `severity` whose columns have these values, or one of a list of them.

        The severity belongs to no method, so its `method` is empty, and any choice of methods keeps it.
        """
        severity = self.severity
        tables = [self.results, self.masses] + [
            severity.assign(method="", observable=name, value=severity[name], error=severity[f"{name}_error"])
            for name in ("pressure", "log_phase")
        ]
        rows = pd.concat([table for table in tables if len(table)] or tables, ignore_index=True)
        for name, given in where.items():
            wanted = plain(given)
            values = list(map(plain, wanted)) if isinstance(wanted, list | tuple | set | range) else [wanted]
            if name not in ("method", "distance"):
                values = [_as_in_tables(name, value) for value in values]
            cells = pd.Series([_cell(row, name, where) for row in rows.to_dict("records")], rows.index, object)
            present = [cell for cell in cells.dropna().unique() if cell != ""]
            chosen = [""]
            for value in values:
                if not (found := [cell for cell in present if _is_same(name, cell, value)]):
                    raise InputError(f"no row has {name} = {value}; they have {', '.join(map(str, present))}")
                chosen += found
            # Any choice of distances keeps the quantities that have none.
            rows = rows[cells.isin(chosen) | cells.isna()]
        return rows

    def _load(self, method: str, where: dict[str, Any], binned: bool) -> tuple[Job, History]:
        """The one job of this method whose point matches `where`, and its samples. `binned` is as in `Store.load`."""
        wanted = {name: _as_in_tables(name, value) for name, value in where.items()}
        # A job with a `node` serves only the severity, though it may have the same method and point as another.
        of_method = [job for job in self._jobs if job.method.name == method and not job.node]
        matches = [
            job
            for job in of_method
            if all(_is_same(name, _cell(job.point.columns(), name, where), wanted[name]) for name in where)
        ]
        if len(matches) != 1:
            raise InputError(f"{method} ran at {len(matches)} points that match {where}; name exactly one")
        job = matches[0]
        history = job.simulation and Store.of(self.folder, job.simulation, self._seed).load(job.samples, binned)
        if not history:
            raise InputError(f"{method} has no samples at {job.point}")
        return job, job.method.measured_at(job.point, history)


def _cell(row: Mapping[Any, Any], name: str, where: Mapping[str, Any]) -> Any:
    """What a `row` has for the keyword `name`. A coupling is whole, unless `where` names its imaginary part too."""
    is_whole = name in COUPLINGS and f"{name}_imag" not in where
    return coupling_in(row, name) if is_whole else row.get(name, 0.0)


def _is_same(name: str, cell: Any, wanted: Any) -> bool:
    """Whether a `cell` of the column of this `name` has the `wanted` value. A coupling may differ by rounding."""
    if name not in (*COUPLINGS, *IMAGINARY_COLUMNS):
        return cell == wanted
    # Steps of 0.1 from -0.3 miss zero by 6e-17. But in cold matter, a κ of 1e-100 is not zero.
    return cmath.isclose(cell, wanted, rel_tol=1e-12, abs_tol=0 if name == "kappa" else 1e-13)


def _as_in_tables(name: str, value: Any) -> Any:
    """The `value` that the user gave for a column of a point, spelt as in the tables: 4x4 for 4^2, say."""
    if name not in POINT_COLUMNS:
        raise InputError(f"a point has the columns {', '.join(POINT_COLUMNS)}, but no {name}")
    if name in COUPLINGS:
        return coupling(name, number(name, value))
    if name in IMAGINARY_COLUMNS:
        return number(name, value)
    return str(Lattice.parse(value) if name == "lattice" else value)
