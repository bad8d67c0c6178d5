"""`max_budget`: runs go on while a verdict is open."""

import numpy as np
import pytest

from comparison import CustomSampler, InputError
from comparison.judging.extension import extended
from comparison.planning.plan import plan
from comparison.planning.study import Study

POINT = {"lattice": "4^3", "tau": 0.1, "kappa": 0.1, "mu": 1}


@pytest.mark.parametrize(
    "cause, mine, true, going_on",
    [
        ("short", (0.1, "ok"), (0.01, "ok"), ["langevin"]),
        ("short", (0.01, "ok"), (0.1, "ok"), ["flux"]),
        ("short", (0.1, "ok"), (0.08, "ok"), ["flux", "langevin"]),
        ("no_truth", (0.1, "ok"), (0.001, "uncrossed"), ["flux"]),
        ("not_ergodic", (0.1, "unmixed"), (0.01, "ok"), []),
        ("no_truth", (0.1, "short"), (0.01, "unmixed"), []),
        ("", (0.1, "ok"), (0.01, "ok"), []),
    ],
)
def test_the_side_that_keeps_a_verdict_open_goes_on(cause, mine, true, going_on):
    jobs = plan(Study.of(POINT | {"budget": 2, "max_budget": 10}))
    where = jobs[0].point.columns()
    results = [
        where
        | {"method": method, "observable": "energy", "error": error, "status": status}
        | {"shortfall": np.inf if status == "unmixed" else 4}
        for method, (error, status) in (("langevin", mine), ("flux", true))
    ]
    rows = {"results": results, "verdicts": [where | {"method": "langevin", "truth_method": "flux", "cause": cause}]}
    for seconds in (6, 10):
        longer = {job.method.name: job for job in extended(jobs, rows)}
        assert {name: job.seconds for name, job in longer.items()} == dict.fromkeys(going_on, seconds)
        jobs = [longer.get(job.method.name, job) for job in jobs]
    assert extended(jobs, rows) == []


def test_a_run_stops_once_it_is_decided_or_at_the_cap(run):
    def noisy(width):
        def advance(point, state, step, random):
            return state, {"polyakov": random.normal(0, width)}

        return CustomSampler(f"width {width}", lambda *_: np.zeros(1), advance)

    methods = ["exact", noisy(1e-3), noisy(1e3)]
    verdicts = run(lattice=1, tau=0, kappa=0, mu=0, methods=methods, budget=0.1, max_budget=0.6).verdicts
    assert list(verdicts.verdict) == ["agrees", "inconclusive"]
    assert verdicts.cpu_seconds[0] < 0.6 <= verdicts.cpu_seconds[1]


def test_it_needs_a_budget():
    with pytest.raises(InputError, match="goes with a budget"):
        Study.of(POINT | {"samples": 100, "max_budget": 10})
    assert Study.of(POINT | {"max_budget": 10}, {"samples": 100}).scan[0].max_budget is None
