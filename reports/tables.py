"""What the report is written from: the tables of a run or of one scan, and what all sections derive from them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from types import SimpleNamespace

import numpy as np
import pandas as pd

from reference import Model
from reference.couplings import POINT_COLUMNS
from reference.devices import GPU
from reference.models import named
from reference.models.observables import Observable
from reference.observables import IMAGINARY, has_distance
from reference.statuses import DISAGREES, hidden_failures
from reports.coordinates import with_beta
from reports.figures.style import Styles, method_styles, series_styles
from reports.lines import Line, find_lines
from reports.rows import WHERE, matching

Tables = Mapping[str, pd.DataFrame]
# The tables that the sections and figures of a scan use.
NARROWED = [
    "results",
    "compared",
    "masses",
    "verdicts",
    "wrong",
    "wrong_starts",
    "steps",
    "curves",
    "diagnostics",
    "histories",
    "reweighted",
    "severity",
]


@dataclass(frozen=True)
class About:
    """What the tables do not say about a run.

    Attributes:
        title: The report's title. If it is empty, the report chooses one.
        description: Plain text to follow the title.
        tolerance: The largest bound on a bias with which a method `agrees`.
        study: The TOML that repeats the run.
        versions: The version of each package that the run used.
        models: The user's own models, by name.
        methods: The built-in methods that ran, whose sources go into report.bib.
        reference_seconds: The unit of time in which costs are given.
    """

    title: str
    description: str
    tolerance: float
    study: str
    versions: Mapping[str, str]
    models: Mapping[str, Model] = field(default_factory=dict)
    methods: tuple[str, ...] = ()
    reference_seconds: float = math.nan


class RunTables(SimpleNamespace):
    """Each table of a run as an attribute, such as `run.results`. docs/formats.md describes their columns.

    `results` and `masses` gain the columns of `with_pull_status`. `verdicts` gains `seconds`, the point's share of the
    time of a simulation that several points may share. Each table with points gains the column of `with_beta`.

    Args:
        tables: The run's tables, by name.
        about: The title, the settings and the other facts that are in no table.

    Attributes:
        contenders: The verdicts on the methods under test. Flux is left out unless it is the only one, since it is
            judged only as a check on the truth.
        compared: The `first_moments` that have a truth.
        wrong: The verdicts that disagree.
        wrong_starts: The values of the starts that are wrong alone, as `wrong_start_values` gives them.
        lines: The scans that the points form.
        models: The models of those points.
        styles: The look of each method in figures.
        labels: The label of each observable that the run's models have, and of each one's imaginary part.
        deciding: The labels of those that decide verdicts.
        bulk: The labels of those without a distance, with the deciding ones first, and without imaginary parts.
        telling: The observable to draw where there is room for only one.
        clock: What the seconds were spent on: `CPU`, or `CPU or GPU`.
        about_gpu: A sentence for captions that names the methods that ran on a GPU, if any did.
    """

    def __init__(self, tables: Tables, about: About) -> None:
        self.models = _models_in(pd.concat([tables["results"].model, tables["verdicts"].model]), about.models)
        tables = {name: with_beta(rows, self.models) if "lattice" in rows else rows for name, rows in tables.items()}
        super().__init__(**tables, about=about)
        self.results = with_pull_status(tables["results"])
        self.masses = with_pull_status(tables["masses"])
        self.verdicts = verdicts = tables["verdicts"].copy()
        verdicts["seconds"] = verdicts.cpu_seconds / verdicts.shared_by.astype(float)
        verdicts["fixed"] = verdicts.fixed_seconds / verdicts.shared_by.astype(float)
        self.contenders = verdicts if set(verdicts.method) == {"flux"} else verdicts[verdicts.method != "flux"]
        self.compared = first_moments(self.results, about.models).dropna(subset="truth")
        self.wrong = matching(verdicts, verdict=DISAGREES)
        self.wrong_starts = wrong_start_values(self.starts, verdicts, self.results)
        on_gpu = ", ".join(matching(self.results, device=GPU).method.unique())
        self.clock = "CPU or GPU" if on_gpu else "CPU"
        self.about_gpu = f" The time of {on_gpu} is wall time on a GPU." if on_gpu else ""
        self.styles = method_styles(self.results.method)

        self.lines = find_lines(pd.concat([self.results, verdicts], join="inner"))
        observables = _observables_of(self.models)
        self.labels = {name: entry.label for name, entry in observables.items()}
        self.deciding = {name: self.labels[name] for model in self.models for name in model.deciding}
        self.bulk = self.deciding | {name: label for name, label in self.labels.items() if not has_distance(name)}
        self.labels |= {name + IMAGINARY: f"Im {label}" for name, label in self.labels.items()}
        # An observable's `mirror` is the one that it becomes when L and L* are swapped. The first observable with a
        # mirror is ⟨P⟩, so this picks ⟨P*⟩, in which Langevin's failures at μ > 0 are plainest.
        self.telling = next((entry.mirror for entry in observables.values() if entry.mirror), "")

    def lines_with(self, rows: pd.DataFrame) -> list[Line]:
        """The scans on which some of these `rows` lie."""
        return [line for line in self.lines if len(line.of(rows))]


class ScanTables(SimpleNamespace):
    """The same as `RunTables`, but the tables in NARROWED have only the rows on one scan, as `Line.of` gives them.

    Args:
        run: The tables of the whole run.
        line: The scan.

    Attributes:
        is_single: Whether the scan has results at only one point.
        bulk: As in the run, but only for the scan's model. Any imaginary parts that the scan has come last.
        labels: As in the run, but the real part of such an observable is named as one.
        telling: As in the run, but the plaquette in a gauge theory, whose loops vanish without quarks.
    """

    def __init__(self, run: RunTables, line: Line) -> None:
        narrowed = {name: line.of(getattr(run, name)) for name in NARROWED}
        super().__init__(**vars(run) | narrowed, line=line)
        self.is_single = self.results.place.nunique() == 1
        model = named(line.fixed.model, run.about.models)
        real = [name for name in dict.fromkeys([*model.deciding, *run.bulk]) if name in model.observables]
        if model.is_gauge:
            self.telling = model.deciding[-1]
        found = set(self.results.observable)
        in_parts = [name for name in model.observables if name + IMAGINARY in found]
        self.labels = run.labels | {name: f"Re {run.labels[name]}" for name in in_parts}
        self.bulk = {name: self.labels[name] for name in real + [name + IMAGINARY for name in real if name in in_parts]}

    def highlights(self, rows: pd.DataFrame) -> Styles:
        """The looks of up to three points of these `rows`: the two ends, and the worst failure or else the middle.

        The keys are the points' places, which are their positions along the scan, as `Line.of` gives them.
        The worst failure is the one with the largest bound on its bias. It replaces the middle unless it is an end.
        """
        places = np.unique(rows.place)
        shown = list(dict.fromkeys(places[[0, round((len(places) - 1) / 2), -1]]))
        bounds = self.wrong.groupby("place").bound.max().reindex(places)
        if bounds.count() and bounds.idxmax() not in shown:
            shown[1] = bounds.idxmax()
        return series_styles(shown, self.line.label)


def with_pull_status(rows: pd.DataFrame) -> pd.DataFrame:
    """The `rows` of results or masses, with two more columns.

    `trusted_truth` is the truth, or NaN if the row that gave it is not `ok`. `pull_status` is then `no_truth`, so
    that the pull is drawn faintly. Everywhere else it is the row's own status.
    """
    # The row that gave a truth is found by its value, which is a copy of that truth to the last digit.
    same = [*POINT_COLUMNS, "observable", "distance", "truth"]
    untrusted = rows.assign(truth=rows.value).loc[rows.status != "ok", [*same, "status"]].drop_duplicates(same)
    # A merge matches NaN with NaN, so a row without a truth would be paired with any untrusted row without a value.
    is_doubtful = rows.truth.notna() & rows[same].merge(untrusted, how="left").status.notna().to_numpy()
    return rows.assign(
        pull_status=rows.status.mask(is_doubtful, "no_truth"), trusted_truth=rows.truth.mask(is_doubtful)
    )


def wrong_start_values(starts: pd.DataFrame, verdicts: pd.DataFrame, results: pd.DataFrame) -> pd.DataFrame:
    """Rows like the results, for each start that is wrong where the verdict on all starts together does not show it.

    Args:
        starts: The verdicts on single starts. These have the columns `NAME` and `NAME_error` for some observables.
        verdicts: The verdicts on all starts together.
        results: These give the truth. Their value and error are replaced by the start's, and `start` is added.
    """
    hidden = hidden_failures(starts, verdicts)
    values = pd.concat(
        hidden[[*WHERE, "start"]].assign(observable=name, value=hidden[name], error=hidden[f"{name}_error"])
        for name in hidden
        if f"{name}_error" in hidden
    )
    return results.drop(columns=["value", "error"]).merge(values).assign(status="ok")


def first_moments(results: pd.DataFrame, user_models: Mapping[str, Model] | None) -> pd.DataFrame:
    """The `results` without correlators and variances. Their models are built in, or among the `user_models`."""
    observables = _observables_of(_models_in(results.model, user_models))
    # The observables whose peaks mark a transition are the variances: the susceptibility and the heat capacity.
    means = [name + part for name, entry in observables.items() if not entry.peaks for part in ("", IMAGINARY)]
    return results[results.observable.isin(means) & results.distance.isna()]


def _models_in(names: pd.Series, user_models: Mapping[str, Model] | None) -> list[Model]:
    return [named(name, user_models) for name in names.unique()]


def _observables_of(models: list[Model]) -> dict[str, Observable]:
    return {name: entry for model in models for name, entry in model.observables.items()}
