"""The first pages: where each method is right, in words and in pictures. `sentences.py` has the wording."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import groupby

import pandas as pd

from reference.statuses import AGREES, Cause
from reports import scans, sentences, severity, transitions, volumes
from reports.document import Block, bullets, figure, section, text
from reports.failures import failure_table, wrong_values
from reports.figures import headline, verdicts
from reports.league import league
from reports.lines import Line
from reports.rows import listed, matching, misses, not_vanishing
from reports.tables import RunTables, ScanTables

# The first page has room for this many findings. The section on the verdicts has the others.
MOST_FIRST = 6
# The figure of verdicts has room for this many scans, and for this many rows in all.
MOST_STRIPS = 9
MOST_STRIP_ROWS = 30
# A map is a panel with the verdicts on a plane of two couplings.
MAPS_IN_A_FIGURE = 12
MOST_MAPS = 24
# The report opens with its maps if there are no more than this.
MOST_FIRST_MAPS = 10


def leading(run: RunTables) -> Line | None:
    """The scan that the first page draws, or None if the `run` has no truth to set a method under test against.

    Of the scans that have one, it is the first in the order of `scans.most_telling`, which puts most failures first.
    """
    lines = run.lines_with(run.compared[run.compared.method.isin(run.contenders.method)])
    return scans.most_telling(lines, run)[0] if lines else None


def opening(run: RunTables, leading: Line | None) -> list[Block]:
    """The first page of the `run`, with a figure of its `leading` scan, and then the section on all verdicts."""
    on_transitions = list(transitions.sentences(run))
    if run.contenders.empty:
        nothing_judged = text("No method was judged in this run. The values are for reference.")
        return [bullets(on_transitions) if on_transitions else nothing_judged]
    findings = sentences.findings(run)
    marked = verdicts.with_starts(run.contenders, run.starts)
    planes, unmapped = verdicts.planes(marked)
    maps = list(_maps(run, marked, planes[:MOST_MAPS]))
    first_maps, later_maps = (maps, []) if len(planes) <= MOST_FIRST_MAPS else ([], maps)
    first_page = [bullets(findings[:MOST_FIRST] + on_transitions[:1]), *first_maps, *severity.first_page_figure(run)]
    if leading:
        first_page.append(_headline(ScanTables(run, leading)))
    further = bullets([*findings[MOST_FIRST:], *volumes.sentences(run), *_remarks(run)])
    # If there is no room for a strip along every scan, there may be for those that no map shows.
    overview = [text(_meaning(run)), further, *(_strips(run, marked) or _strips(run, unmapped)), *later_maps]
    if marked.method.nunique() > 1:
        overview.append(league(run))
    return [*first_page, failure_table(run), *section("The verdicts", overview)]


def _strips(run: RunTables, marked: pd.DataFrame) -> list[Block]:
    """The figure of the `marked` verdicts along their scans, if it fits on a page and says more than the text."""
    lines = run.lines_with(marked)
    # The figure has a strip for each scan, a row in it for each method, and a mark in that for each verdict.
    strip_rows = sum(line.of(marked).method.nunique() for line in lines)
    # With one mark in each row it would only repeat the text.
    if len(lines) > MOST_STRIPS or strip_rows > MOST_STRIP_ROWS or strip_rows >= len(marked):
        return []
    scans = "each scan" if len(marked) == len(run.contenders) else "the scans that no map shows"
    caption = f"The verdicts along {scans}, and the {run.clock} time."
    caption += f" A simulation that several points share counts once.{run.about_gpu}"
    return [figure("verdicts", caption, verdicts.strips, marked, lines, run.clock)]


def _maps(run: RunTables, marked: pd.DataFrame, planes: list[verdicts.Plane]) -> Iterator[Block]:
    """Figures of the `marked` verdicts on these `planes`. Each figure has only one pair of axes."""
    parts = [list(part) for _, part in groupby(planes, key=lambda plane: plane[1:])]
    figures = [
        part[first : first + MAPS_IN_A_FIGURE] for part in parts for first in range(0, len(part), MAPS_IN_A_FIGURE)
    ]
    for number, shown in enumerate(figures, 1):
        # `vars(run)` has the run's tables by name.
        arguments = marked, vars(run), shown, run.about.models
        yield figure(f"map-{number}", "Verdicts over two couplings.", verdicts.maps, *arguments)


def _headline(scan: ScanTables) -> Block:
    """The figure shows the observable whose wrong values have the largest sum of pulls."""
    if scan.is_single:
        return scans.side_by_side("headline", scan)
    # An observable that vanishes by symmetry is taken only if all do. In a tie, as when nothing is wrong, the earliest
    # of `names` wins. That is `scan.telling`, usually ⟨P*⟩, and then come the other observables without a distance.
    nonzero = not_vanishing(scan.compared)
    candidates = set((nonzero if len(nonzero) else scan.compared).observable)
    names = [name for name in (scan.telling, *scan.bulk) if name in candidates]
    wrong = misses(wrong_values(scan.verdicts, vars(scan), scan.about.models))
    pulls = abs(wrong.value / wrong.error)
    name = max(names, key=lambda name: pulls[wrong.observable == name].sum())
    return figure("headline", f"On {scan.line}.", headline.comparison, scan, name)


def _meaning(run: RunTables) -> str:
    """The paragraph that says what `agrees` promises in this run."""
    meaning = (
        "“No bias above X” means that no observable differs significantly from the truth, and that "
        f"{_bounded(run)} within X of the truth. This says nothing of points that were not tried. A method "
        f"agrees if X is at most {run.about.tolerance:g}."
    )
    # A verdict's `loose` lists the observables whose bound on the bias is larger than the size of their true value.
    loose = [names for names in matching(run.contenders, verdict=AGREES).loose if names]
    if loose:
        meaning += (
            f" At {sentences.points(len(loose))}, a bound on the bias in {_labels(', '.join(loose), run)} is larger "
            "than the true value of that observable. Agreement there shows only that the observable is small."
        )
    if "flux" in set(run.results.method):
        meaning += (
            " The truth is the exact value where there is one, and otherwise the flux representation, which has no "
            "sign problem."
        )
    else:
        meaning += " The truth is the exact value."
    # The verdicts that are not on a method under test are those on flux.
    checks = run.verdicts.drop(run.contenders.index)
    if len(checks):
        meaning += f" Flux itself was checked against exact values, and {sentences.counts(checks)}."
        meaning += sentences.how_wrong(run, checks)
    return meaning


def _bounded(run: RunTables) -> str:
    """The observables whose bias the verdicts bound, with their verb, as `⟨P⟩ and energy are`."""
    # A verdict's `bounded` lists those observables, with commas. It is empty if the verdict bounds none.
    lists = set(run.contenders.bounded) - {""}
    if len(lists) > 1:
        return "the observables that each verdict names are"
    names = lists.pop() if lists else ", ".join(run.deciding)
    return f"{_labels(names, run)} {'are' if ',' in names else 'is'}"


def _labels(names: str, run: RunTables) -> str:
    """Observables as a cell of verdicts.csv lists them, with commas, in the words of a sentence."""
    return listed([run.labels[name] for name in dict.fromkeys(names.split(", "))])


def _remarks(run: RunTables) -> Iterator[str]:
    """A sentence on why verdicts do not agree, and one that points to the notices."""
    counts = run.contenders.cause.value_counts()
    # A verdict that agrees has an empty cause.
    causes = [
        f"at {sentences.points(count)}, {Cause(cause).meaning} ({cause})" for cause, count in counts.items() if cause
    ]
    if causes:
        yield f"Where a method does not agree: {'; '.join(causes)}."
    notices = matching(run.notices, kind="notice")
    if len(notices):
        yield f"The section Notices lists what was left out or is uncertain ({len(notices)} in all)."
