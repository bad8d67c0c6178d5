"""One job's rows in each table: its own values, those of its truth beside them, and its verdict."""

from __future__ import annotations

from comparison.analysis.masses import oscillation
from comparison.analysis.outcome import Outcome, Rows
from comparison.analysis.statistics.difference import Difference
from comparison.analysis.statistics.gamma import Estimate
from comparison.judging.evidence import Evidence
from comparison.judging.starts import start_rows
from comparison.judging.truth import Analysed, gets_a_verdict
from comparison.judging.verdicts import Verdict, verdict_on
from comparison.planning.plan import applying
from reference.observables import Key
from reference.statuses import Cause, Status


def job_rows(judged: Analysed, truth: Analysed | None, tolerance: float) -> dict[str, Rows]:
    """The rows by table, without the columns that name the method and the point.

    Args:
        judged: The job, with its outcome.
        truth: The job that it is held against, if there is one.
        tolerance: The largest difference that `agrees` may leave open.
    """
    job, outcome = judged
    true = Outcome({})
    truth_name = ""
    true_values = {}
    if truth:
        true = truth.outcome
        truth_name = truth.job.method.name
        # At real couplings the true imaginary parts are zero.
        zeros = {key: Estimate(0.0, 0.0) for key in outcome.estimates if key.is_imaginary and not job.point.is_complex}
        true_values = true.estimates | zeros

    rows = dict(outcome.tables)
    rows["results"] = [
        key._asdict() | vars(result) | outcome.columns | _beside(result, true_values.get(key))
        for key, result in outcome.estimates.items()
    ]
    true_masses = dict(map(_estimate_in, true.tables.get("masses", [])))
    for row in rows.get("masses", []):
        key, result = _estimate_in(row)
        row |= _beside(result, true_masses.get(key))
        if key == Key("mass_imag") and row["status"] == Status.OK:
            row["oscillation"] = oscillation(result)
    # Beside the bias that Langevin's boundary terms predict goes the bias that the truth shows.
    for row in rows.get("corrections", []):
        key = Key(row["observable"])
        if key in true_values:
            row["bias"], row["bias_error"], _ = Difference.of(outcome.estimates[key], true_values[key])

    if outcome.failure:
        rows["failures"] = [{"reason": outcome.failure}]
        verdict = Verdict(f"the run failed: {outcome.failure}", Cause.FAILED)
    elif not outcome.estimates:
        verdict = Verdict("the method has no samples yet", Cause.SHORT, "let the study run on")
    elif not truth:
        verdict = Verdict("there is no truth to compare with", Cause.NO_TRUTH, _to_get_a_truth(judged))
    else:
        case = Evidence(
            job.point, outcome.estimates, true_values, truth_name, tolerance, true.phases, outcome.guesses, true.targets
        )
        verdict = verdict_on(case)
        rows["starts"] = start_rows(case, outcome.starts)
        if verdict.cause == Cause.NOT_ERGODIC and outcome.starts and not verdict.advice:
            verdict = verdict._replace(advice="starts.csv says what each start gives alone")
    if gets_a_verdict(judged, truth):
        about = {"truth_method": truth_name, "expected": job.expect}
        times = {name: outcome.columns.get(name) for name in ("cpu_seconds", "fixed_seconds")}
        rows["verdicts"] = [verdict.row() | about | times]
    return rows


def _to_get_a_truth(judged: Analysed) -> str:
    """The advice for a job with no truth. It names only methods that apply at its point."""
    # A method with an authority can be the truth itself, as flux can. Only `exact` can then judge it.
    truths = applying(["exact"] if judged.authority else ["flux", "exact"], judged.job.point)
    if not truths:
        return "choose a lattice that is small enough for exact"
    return f"add {' or '.join(truths)} to --methods, or let the study run on"


def _estimate_in(row: dict) -> tuple[Key, Estimate]:
    """The inverse of `analysis.chains.estimate_row`."""
    return Key(row["observable"], row["distance"]), Estimate(row["value"], row["error"])


def _beside(result: Estimate, true: Estimate | None) -> dict[str, float]:
    """The cells that set the true value beside a result, if there is one."""
    return {"truth": true.value, "truth_error": true.error, "pull": Difference.of(result, true).pull} if true else {}
