"""Users' methods on the public interface."""

import shutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np
import pytest

from comparison import CustomSampler, Estimate, InputError, Method, Outcome, analyse, compare, load
from comparison.methods.algorithm import changed
from comparison.planning.plan import plan
from comparison.planning.study import Study
from comparison.running import task
from reference import Model, Quark

SINGLE = {"lattice": 1, "tau": 0, "kappa": 0.2, "mu": 0.5}


class Uniform(Method):
    """Independent angles, with the whole weight."""

    name = "uniform"

    def advance(self, point, state, step, random):
        angles = random.uniform(-np.pi, np.pi, (2, point.lattice.volume, 50))
        weights = np.exp(point.log_measure(angles) - point.action(angles))
        values = {name: value @ weights / weights.sum() for name, value in point.observables(angles).items()}
        return state, values | {"weight": weights.sum()}


class Linearised(Method):
    """⟨L⟩ = h̄ to first order in κ, so one set of samples serves every μ."""

    name = "linearised"

    def sampled_at(self, point):
        return replace(point, mu=0)

    def advance(self, point, state, step, random):
        return state, {"slope": random.normal(1, 0.1)}

    def analyse(self, point, history):
        slope = history["slope"]
        return Outcome({"polyakov": Estimate(point.h_bar * slope.mean(), point.h_bar * slope.std() / slope.size**0.5)})


class Formula(Method):
    name = "formula"

    def refusal(self, point):
        return "formula needs mu > 0" if point.mu <= 0 else None

    def sampled_at(self, point):
        return None

    def analyse(self, point, history):
        return Outcome({"polyakov": Estimate(0.9, 1e-3), "energy": Estimate(0, 1, status="short", note="a guess")})


def test_a_method_is_judged_stored_and_loaded_like_ours(run):
    model = Model("two", quarks=[Quark(determinant=1), Quark(charge=-1)])
    done = run(**SINGLE, model=model, methods=["exact", Uniform()], samples=2000)
    assert list(done.verdicts.verdict) == ["agrees"]
    assert done.results.error.max() < 0.01 and done.results.pull.abs().max() < 4.5
    assert load(done.folder).series("uniform")["log_weight"].shape == (4, 500)
    assert analyse(done.folder, report=False).results.equals(done.results)


def test_a_method_with_its_own_analysis_opens_without_its_script(run, tmp_path, caplog):
    methods = ["exact", Linearised(), Formula()]
    done = run(**SINGLE | {"kappa": 0.001, "mu": [0, 0.5]}, methods=methods, samples=400)
    assert done.verdicts.groupby("method").verdict.agg(list).to_dict() == {
        "formula": ["inconclusive"],
        "linearised": ["agrees"] * 2,
    }
    assert len(list(done.folder.glob("samples/linearised*"))) == 1
    moved = shutil.copytree(done.folder, tmp_path / "moved")
    assert analyse(moved, report=False).results.equals(done.results)
    assert load(moved).series("linearised", mu=0.5)["slope"].shape == (4, 100)
    for path in moved.glob("samples/outcome-*"):
        path.write_text(path.read_text().replace("0.9", "0.8"))
    with pytest.raises(InputError, match="cannot be made again"):
        analyse(moved, report=False)
    assert "only its script" in caplog.text


def test_the_notices_of_its_own_analysis_are_stored_too(run):
    done = run(**SINGLE, methods=returning(Outcome({"polyakov": Estimate(0.2, 0.1)}, notices=["a rough guess"])))
    assert list(analyse(done.folder, report=False).notices.text) == ["a rough guess"]


def test_its_chains_are_divided_among_workers_with_the_same_digits(run, tmp_path, monkeypatch):
    pieces, join = [], task._side_by_side
    monkeypatch.setattr(task, "_side_by_side", lambda own: pieces.append(len(own)) or join(own))
    study = SINGLE | {"methods": Uniform(), "samples": 2000}
    with ThreadPoolExecutor(2) as threads:
        divided = compare(**study, executor=threads, workers=2, out=tmp_path, report=False, progress=False)
    assert set(pieces) == {2}
    assert np.array_equal(divided.series("uniform")["energy"], run(**study).series("uniform")["energy"])


def returning(outcome):
    return type("Fixed", (Formula,), {"analyse": lambda *_: outcome})()


def test_an_analysis_sees_what_was_returned(run):
    @dataclass
    class Constant(Method):
        name: str
        rounds: int

        def advance(self, point, state, step, random):
            return state, {"x": 3 + 1j, "weight": -2.0}

        def analyse(self, point, history):
            assert history.length == 10 and (history["x"] == 3 + 1j).all() and (history["weight"] == -2).all()
            return Outcome({"polyakov": Estimate(history["x"].real.mean(), 0.1)})

    assert list(run(**SINGLE, methods=Constant("constant", 3), samples=40).results.value) == [3]


@pytest.mark.parametrize("energy", [Estimate(50, np.nan), Estimate(np.nan, 0.1)])
def test_a_value_that_is_not_finite_never_agrees(run, energy):
    done = run(**SINGLE, methods=["exact", returning(Outcome({"polyakov": Estimate(0.18, 0.005), "energy": energy}))])
    assert list(done.verdicts.verdict) == ["inconclusive"] and done.results.status.iloc[-1] == "invalid"


@pytest.mark.parametrize(
    "returned, message",
    [
        (None, "must return an Outcome"),
        (Outcome({}), "must return an Outcome"),
        (Outcome({"Energy": Estimate(1, 1)}), "did you mean energy"),
        (Outcome({"energy": (1, 1)}), "must be an Estimate"),
        (Outcome({"energy": Estimate(np.complex128(1), 1)}), "real value"),
        (Outcome({"energy": Estimate(1, None)}), "real value"),
        (Outcome({"energy": Estimate(1, -1)}), "error of 0 or more"),
        (Outcome({"energy": Estimate(1, 1, status="bad")}), "'bad' is not a valid Status"),
    ],
)
def test_what_an_analysis_returns_is_checked(run, returned, message):
    assert message in run(**SINGLE, methods=returning(returned)).failures.reason.item()


def test_a_sampler_with_a_generator_of_its_own_is_not_divided():
    own = np.random.default_rng(0)
    pure = CustomSampler("pure", lambda *_: 0, lambda point, state, step, random: (0, {"energy": random.normal()}))
    impure = CustomSampler("impure", lambda *_: 0, lambda *_: (0, {"energy": own.normal()}))
    jobs = plan(Study.of(SINGLE | {"methods": [pure, impure]}))
    assert [bool(job.simulation.costs) and job.simulation.build().is_divisible for job in jobs] == [True, False]


def test_mistakes_in_a_method_are_named(run):
    with pytest.raises(InputError, match=r"instance of your class: Uniform\(\)"):
        run(**SINGLE, methods=Uniform)
    with pytest.raises(InputError, match="printable name"):
        run(**SINGLE, methods=Method())
    for attributes, message in (({"steps": 10}, "list of step"), ({"start": True}, "hides"), ({"analyze": 1}, "spelt")):
        with pytest.raises(InputError, match=message):
            run(**SINGLE, methods=changed(Uniform(), **attributes))
    empty = type("Empty", (Method,), {"name": "empty"})
    assert "needs a method advance" in run(**SINGLE, methods=empty(), samples=4).failures.reason.item()
