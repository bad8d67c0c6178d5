"""Models that users define, from a script and from a study file."""

import json
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from helpers import assert_right

from comparison import InputError, analyse, load
from comparison.planning.study import Study
from reference import Model, Point, Quark, exact, small_tau
from reference.couplings import POINT_KEYS
from reference.models.observables import OBSERVABLES
from reference.models.polynomial import H, L
from reference.observables import BOUNDED, Key

MODELS = {
    "two_masses": Model("two_masses", quarks=[Quark(determinant=2), Quark(determinant=2, kappa_factor=0.5)]),
    "isospin": Model("isospin", quarks=[Quark(determinant=2), Quark(determinant=2, charge=-1)]),
    "stretched": Model("stretched", anisotropy=1.5),
}
METHODS = ["exact", "flux", "reweighting", "langevin"]
STUDY_FILE = f"""
methods = {json.dumps(METHODS[:3])}
mu = 1.5
samples = 600

[models.two_masses]
quarks = [{{ determinant = 2 }}, {{ determinant = 2, kappa_factor = 0.5, charge = 1 }}]

[models.isospin]
group = "su3"
quarks = [{{ determinant = 2, charge = -1 }}, {{ determinant = 2 }}]

[models.stretched]
anisotropy = 1.5

[[scan]]
model = ["two_masses", "isospin"]
lattice = 5
tau = 0.1
kappa = 0.1

[[scan]]
model = "stretched"
lattice = "2x3"
tau = 0.08
kappa = 0.05

[[scan]]
model = "isospin"
methods = "langevin"
lattice = 5
tau = 0.1
kappa = 0.1
"""
SCRIPT = f"""
from comparison import compare
from reference import Model

ring = dict(model={list(MODELS.values())[:2]}, lattice=5, tau=0.1, kappa=0.1)
prism = dict(model={MODELS["stretched"]!r}, lattice="2x3", tau=0.08, kappa=0.05)
compare(scan=[ring, prism], mu=1.5, methods="flux", samples=80, workers=2, out="from_script", report=False)
"""
SINGLE = {"lattice": 1, "tau": 0, "kappa": 0.2, "mu": 0.5}


@pytest.fixture(scope="module")
def independent(data):
    rows = pd.read_csv(data / "flavours.csv", dtype={"lattice": str}).drop(columns=["method", "distance"])
    return rows[rows.model.isin(MODELS) & rows.observable.isin(OBSERVABLES)]


def test_exact_reproduces_the_independent_values(independent):
    assert len(independent) == 12
    for (*where, model), rows in independent.groupby(POINT_KEYS):
        values = exact.solve(Point(*where, MODELS[model])).values
        assert [values[Key(name)] for name in rows.observable] == pytest.approx(list(rows.value), abs=1e-7)


@pytest.mark.long
def test_a_script_and_a_study_file_match_them_on_two_workers(independent, tmp_path):
    (tmp_path / "mine.toml").write_text(STUDY_FILE)
    (tmp_path / "mine.py").write_text(SCRIPT)
    # One worker goes first, since two would each compile the same code.
    for command in ("-m comparison.run mine.toml --workers 1 --out from_file", "mine.py"):
        subprocess.run([sys.executable, *command.split()], cwd=tmp_path, check=True)
    from_file, from_script = (load(tmp_path / name) for name in ("from_file", "from_script"))
    for name in MODELS:
        whole, start = (done.series("flux", model=name)["energy"] for done in (from_file, from_script))
        assert start.shape == (4, 20) and np.array_equal(start, whole[:, :20])
    rows = independent.merge(from_file.results, on=[*POINT_KEYS, "observable"], suffixes=("_exact", ""))
    rows = rows[rows.method != "langevin"]
    assert len(rows) == 3 * 12 and (rows.status == "ok").all()
    assert ((rows.value - rows.value_exact).abs() < 4.5 * np.hypot(rows.error, rows.error_exact)).all()
    assert rows.error.max() < 0.01
    langevin = from_file.verdicts.query("method == 'langevin'")
    assert (langevin.truth_method.item(), langevin.verdict.item()) == ("exact", "agrees"), "its action is real"
    assert "kappa_factor" in (tmp_path / "from_file/report.html").read_text()


@pytest.mark.long
def test_two_models_of_one_name_each_get_their_own_answer(run, tmp_path):
    loops = []
    for quarks in ([Quark()], [Quark(kappa_factor=3)]):
        model = Model("mine", quarks=quarks)
        done = run(**SINGLE, model=model, methods=METHODS, samples=600, out=tmp_path)
        assert list(done.verdicts.verdict) == ["agrees"] * 3
        loops.append(done.results.query("method == 'exact'").value.iloc[0])
        assert loops[-1] == exact.solve(Point(**SINGLE, model=model)).values[Key("polyakov")]
    assert load(tmp_path / "earlier/1").results.value.iloc[0] == loops[0] != loops[1]


def test_a_model_is_compared_by_its_content():
    light, heavy = Quark(determinant=2), Quark(determinant=2, kappa_factor=0.5)
    same = [Model("a", quarks=[light, heavy]), Model("b", "su3", [{"determinant": 2.0, "kappa_factor": 0.5}, light])]
    assert same[0] == same[1] == pickle.loads(pickle.dumps(same[0])) and len(set(same)) == 1
    assert Model("a", quarks=[light]) != same[0] and not isinstance(same[0], str)
    assert Point(4, 0.1, 0.1, 1, Model("flavour", quarks=[light])) == Point(4, 0.1, 0.1, 1, "su3_det2")


def test_equal_models_share_their_samples_and_keep_their_names(run):
    done = run(**SINGLE, model=["su3", Model("mine")], methods=["exact", "flux"], samples=100)
    assert list(done.verdicts.model) == ["su3", "mine"]
    assert len(list(done.folder.glob("samples/flux*"))) == 1


@pytest.mark.long
def test_a_run_holds_its_model_and_needs_no_script(run):
    model = Model("su3_det1", group="z3", quarks=[Quark(), Quark(kappa_factor=0.3, charge=-2)], link_charge=0.5)
    done = run(model=model, lattice="2x2", tau=0.1, kappa=0.2, mu=0.5, methods=METHODS[:3], samples=1200)
    assert "your own model" in done.notices.text.item()
    for method in METHODS[1:3]:
        assert_right(done.results, method)
    assert done.results[done.results.observable.isin(BOUNDED)].error.max() < 0.005
    assert analyse(done.folder, report=False).results.equals(done.results)
    assert run(done.folder / "resolved.toml", out=done.folder).results.value.equals(done.results.value)


def test_a_file_is_judged_against_a_model_of_the_study(run, independent, tmp_path):
    (tmp_path / "mine.toml").write_text(STUDY_FILE.partition("[[scan]]")[0].split("samples = 600")[1])
    rows = independent.query("model != 'stretched'").assign(error=1e-4)
    pd.concat([rows.assign(method="right"), rows.assign(method="swapped", model=rows.model[::-1].values)]).to_csv(
        tmp_path / "mine.csv", index=False
    )
    done = run(tmp_path / "mine.toml", judge=tmp_path / "mine.csv", methods="exact")
    assert done.verdicts.groupby("method").verdict.agg(set).to_dict() == {"right": {"agrees"}, "swapped": {"disagrees"}}


@pytest.mark.long
def test_the_expansions_in_mu_take_several_linear_quarks(run):
    model = Model("two", quarks=[Quark(), Quark(kappa_factor=0.5, charge=-1)], anisotropy=2)
    methods = ["exact", "taylor", "imaginary_mu", "series"]
    done = run(model=model, lattice="2x2", tau=0.02, kappa=0.1, mu=0.3, methods=methods, samples=1200)
    assert list(done.verdicts.verdict) == ["agrees"] * 3
    assert done.results[done.results.observable.isin(BOUNDED)].error.max() < 0.005


@pytest.mark.parametrize("lattice", ["3", "2x2", "2x3", "3x2"])
def test_the_series_is_right_through_fourth_order_where_links_differ(lattice):
    model = Model("directed", quarks=[Quark(determinant=1)], anisotropy=0.7, link_charge=1)

    def misses(tau):
        point = Point(lattice, tau, 0.4, 0.6, model)
        truth, terms = exact.solve(point).values, small_tau.terms(point)[:5]
        return np.array([sum(term[key] for term in terms) - truth[key] for key in terms[0]])

    assert (np.log2(np.abs(misses(0.006) / misses(0.003))) > 4.6).all()


@pytest.mark.parametrize(
    "definition, message",
    [
        ({"group": "su4"}, "unknown group 'su4'"),
        ({"quark": []}, "did you mean quarks"),
        ({"quarks": []}, "list of 1 to 8"),
        ({"quarks": {"determinant": 2}}, "list of 1 to 8"),
        ({"quarks": [2]}, "must be a Quark, or a table"),
        ({"quarks": [{"mass": 2}]}, "unknown key of a quark 'mass'"),
        ({"quarks": [{"determinant": 1.5}]}, "whole number"),
        ({"quarks": [{"determinant": 0}]}, "determinant must be from 1"),
        ({"quarks": [{"determinant": True}]}, "must be a number"),
        ({"quarks": [{"kappa_factor": -1}]}, "kappa_factor must be from"),
        ({"quarks": [{"charge": float("nan")}]}, "charge must be a finite"),
        ({"group": "z3", "quarks": [{"determinant": 1}]}, "z3 has no static determinant"),
        ({"anisotropy": 0}, "anisotropy must be from"),
        ({"anisotropy": "1.5"}, "must be a number"),
    ],
)
def test_a_bad_definition_gets_a_clear_error(definition, message):
    with pytest.raises(InputError, match=f"mine.*{message}"):
        Model("mine", **definition)
    with pytest.raises(InputError, match=message):
        Study.of(SINGLE | {"model": "mine", "models": {"mine": definition}})


@pytest.mark.parametrize(
    "factor, message",
    [
        ({"quarks": [Quark(2)], "largest_h": 10}, "not both"),
        ({"polynomial": 1 + H * L, "power": -1}, "power must be from 1"),
        ({"polynomial": 1 + H * L, "power": 1.5}, "whole number"),
        ({"exponent": H * L - H**2 * L}, "negative coefficient"),
        ({"exponent": "H * L"}, "must be a number"),
    ],
)
def test_a_bad_factor_gets_a_clear_error(factor, message):
    with pytest.raises(InputError, match=message):
        Model("mine", **factor)


@pytest.mark.parametrize(
    "settings, message",
    [
        ({"model": "mine"}, "unknown model 'mine'"),
        ({"model": [Model("mine"), Model("mine", anisotropy=2)]}, "two different models are named mine"),
        ({"model": Model("mine", quarks=[Quark(kappa_factor=1e5)])}, "fugacity .* past the limit"),
        ({"model": Model("mine", anisotropy=50), "lattice": 4, "tau": 1}, "last axis is 50"),
    ],
)
def test_a_study_that_misuses_a_model_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        Study.of(SINGLE | settings)


def test_a_model_equals_its_name_and_multicanonical_has_its_second_key():
    point = Point(4, 0.1, 0.1, 1, "su3_det2")
    assert point.model == "su3_det2" and point.model != "su3"
    assert Study.of(SINGLE | {"replica_exchange": "never"}).multicanonical == "never"


def test_keys_of_a_models_file_that_judging_does_not_use_are_named(run, saved):
    models = saved("seed = 7\ntolerance = 0.01\n[models.stretched]\nanisotropy = 1.5", "models.toml")
    table = saved("model,lattice,tau,kappa,mu,polyakov\nstretched,1,0,0.1,1,0.1(1)", "mine.csv")
    notices = run(models, judge=table, tolerance=0.1).notices
    assert notices.text.str.endswith("left out: seed").sum() == 1
