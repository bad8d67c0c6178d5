"""What the released versions read, and the names that they let users take."""

import shutil

import pytest

from comparison import CustomSampler, analyse, load
from comparison.methods import REGISTRY
from comparison.planning.files import read_study

A = {"lattice": 4, "tau": 0.1, "kappa": 0.02, "mu": 2}
TABLE = "lattice,tau,kappa,mu,observable,value,error\n4,0.1,0.02,2,polyakov,0.0246,0.0008\n"


@pytest.mark.parametrize(
    "name",
    [
        "comment_mentions_dt",
        "comment_names_model",
        "comment_counts_samples",
        "comment_names_method",
        "column_drift",
        "column_v",
        "err_stat_sys",
        "no_final_newline",
        "error_with_exponent",
    ],
)
def test_tables_with_remarks_and_further_columns_are_judged(run, data, name):
    verdict = "inconclusive" if name == "comment_mentions_dt" else "agrees"
    done = run(judge=data / "inputs/regressions" / f"{name}.csv", expect={"user": verdict})
    assert done.ok and list(done.verdicts.expected) == [verdict]
    row = done.results.iloc[-1]
    assert (row.value, row.error) == (0.09 if "_dt" in name else 0.0246, 8e-5 if "exponent" in name else 8e-4)
    assert row.method == ("complex Langevin" if "method" in name else "user")
    assert analyse(done.folder, report=False).verdicts.equals(done.verdicts)


def noise(name):
    return CustomSampler(
        name, lambda *_: 0, lambda _, state, step, random: (0, {"energy": random.normal(-0.027, 0.01)})
    )


def test_a_users_method_may_take_any_later_built_in_name(run):
    first = "exact flux langevin langevin_euler langevin_sra1 reweighting taylor imaginary_mu series"
    names = [*(name for name in REGISTRY if name not in first.split()), "Langevin Cooled"]
    done = run(**A, methods=["exact", *map(noise, names)], samples=400, expect=dict.fromkeys(names, "agrees"))
    assert done.ok and list(done.verdicts.method) == names
    assert analyse(done.folder, report=False).verdicts.equals(done.verdicts)
    assert read_study(done.folder / "resolved.toml")["scan"][0]["methods"] == ["exact"]


@pytest.mark.parametrize("called", ["langevin_kernel", "user:langevin_kernel"])
def test_so_may_a_file_and_either_release_can_expect_its_verdict(run, tmp_path, called):
    (tmp_path / "mine.csv").write_text("method," + TABLE.replace("\n4", "\nlangevin_kernel,4"))
    done = run(judge=tmp_path / "mine.csv", expect={called: "agrees"})
    assert done.verdicts[["method", "expected"]].values.tolist() == [["langevin_kernel", "agrees"]]


def test_beside_ours_of_that_name_the_users_is_told_apart(run, monkeypatch):
    monkeypatch.setitem(REGISTRY, "later", "small_tau.SmallTau")
    monkeypatch.setattr("comparison.methods.small_tau.SmallTau.name", "later")
    mine = noise("later")
    done = run(**A, methods=["exact", "later", mine], samples=400)
    assert list(load(done.folder).verdicts.method) == ["later", "user:later"] and mine.name == "later"


def test_a_run_of_the_first_release_with_such_names_opens_whole(data, tmp_path):
    folder = shutil.copytree(data / "run-format-1-names", tmp_path / "old")
    stored, again = load(folder), analyse(folder, report=False)
    assert set(stored.verdicts.method) == {"langevin_cooled", "langevin_kernel"}
    assert again.results.value.to_numpy() == pytest.approx(stored.results.value.to_numpy(), abs=1e-9)
    assert list(again.verdicts.verdict) == list(stored.verdicts.verdict) == ["agrees", "agrees"]
    assert stored.series("langevin_cooled")["energy"].shape == (4, 100)
