import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from comparison.run import main

POINT = ["--lattice", "4", "--tau", "0.02", "--kappa", "0.02", "--mu", "1"]
QUICK = [*POINT, "--methods", "exact", "series", "--no-report"]


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "arguments, cause",
    [
        ([*POINT, "--tau", "-0.1"], "tau must not be negative"),
        ([*POINT, "--kappa", "nan"], "kappa must be a finite number"),
        ([*POINT, "--mu", "-inf"], "mu must be a finite number"),
        (["--mu", "800"], "mu = 800 is past the limit"),
        ([*POINT, "--mu", "20"], "past the limit"),
        (["--lattice", "9999x9999x9999"], "past the limit"),
        ([*POINT, "--lattice", "4x1"], "extent below 2"),
        (["--lattice", "4", "--mu", "1"], "no tau, kappa"),
        ([*POINT, "--methods", "langvin"], "did you mean langevin"),
        (["--lattice", "4x4x4", *POINT[2:], "--methods", "exact"], "cannot solve"),
        ([*POINT, "--budget", "0"], "budget"),
        ([*POINT, "--budget", "1", "--samples", "5"], "not both"),
        ([*POINT, "--samples", "2.5"], "whole number"),
        ([*POINT, "--workers", "0"], "workers"),
        ([*POINT, "--budgte", "1"], "--budgte"),
        (["atlass"], "did you mean atlas"),
        (["--judge", "missing.csv"], "missing.csv: No such file"),
        (["default", "--judge", "missing.csv"], "takes its points from the file"),
        (["--judge", "missing.csv", "--mu", "1", "2"], "takes one value"),
        ([*POINT, "--columns", "h=kappa"], "--judge"),
        (["--analyse", "nowhere"], "manifest.json"),
    ],
)
def test_bad_input_ends_with_one_message_and_no_folder(capsys, arguments, cause):
    assert main(arguments) == 2
    (message,) = capsys.readouterr().err.splitlines()
    assert cause in message
    assert not os.listdir()


@pytest.mark.parametrize(
    "line, cause",
    [
        ("buget = 3", "did you mean budget"),
        ("beta = 0.1", "ambiguous"),
        ("mu = [0, 1", "not valid TOML"),
        ("mu = { from = 0, to = 1, count = 10001 }", "10000"),
        ('mu = 1\nexpect = { taylor = "agrees" }', "not among the methods"),
        ('mu = 1\nmethods = "flux"\nexpect = "agrees"', "no method is judged"),
    ],
)
def test_bad_study_files(capsys, line, cause):
    Path("study.toml").write_text(f"lattice = 4\ntau = 0.1\nkappa = 0.02\n{line}\n")
    assert main(["study.toml"]) == 2
    assert cause in capsys.readouterr().err


@pytest.mark.parametrize("expect, status", [("agrees", 0), ("disagrees", 1)])
def test_expect_sets_the_exit_status(capsys, expect, status):
    Path("mine.toml").write_text(f'expect = "{expect}"\n')
    assert main(["mine.toml", *QUICK]) == status
    assert ("UNEXPECTED" in capsys.readouterr().out) == bool(status)
    assert Path("runs/mine/verdicts.csv").exists()


def test_a_run_writes_the_contracts_columns_and_a_plain_log():
    done = subprocess.run(
        [sys.executable, "-m", "comparison.run", *QUICK, "--mu", "-1e-1", "1.0", "--out", "here"],
        capture_output=True,
        text=True,
        check=True,
    )
    assert "2 agrees" in done.stdout
    assert "100%" in done.stderr
    assert not set(done.stdout + done.stderr) & set("\x1b\r")
    assert ",".join(pd.read_csv("here/results.csv")).startswith(
        "method,lattice,tau,kappa,mu,observable,distance,value,error,tau_int,status,cpu_seconds"
    )
    assert ",".join(pd.read_csv("here/verdicts.csv")).startswith("method,lattice,tau,kappa,mu,verdict,reason")


def test_someone_elses_results_are_not_overwritten(capsys):
    Path("results.csv").write_text("precious")
    assert main([*QUICK, "--out", "."]) == 2
    assert Path("results.csv").read_text() == "precious"


@pytest.mark.parametrize("argument", ["--help", "--mu=800"])
def test_help_and_refusals_load_nothing_heavy(argument):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "comparison.run", argument], capture_output=True, text=True
    )
    assert "comparison.planning.study" in done.stderr
    assert "numpy" not in done.stderr
