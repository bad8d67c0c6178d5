"""The rules and the recipes of docs/architecture.md."""

import ast
import collections
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from reference import Point, exact
from reference.haar import quadrature
from reference.observables import Key

ROOT = Path(__file__).parent.parent
PACKAGES = ["reference", "flux", "langevin", "comparison", "reports"]
# Each may import only those before it.
LAYERS = [
    "packages",
    "reading",
    "analysis",
    "methods",
    "planning",
    "storage",
    "running",
    "judging",
    "outputs",
    "shipped",
    "api",
]


def imported_by(place):
    """The dotted names that a folder or a module imports, wherever in the code and for whatever purpose."""
    names = set()
    for path in [*(ROOT / place).rglob("*.py"), *ROOT.glob(f"{place}.py")]:
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                names |= {name.name for name in node.names}
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0
                names |= {f"{node.module}.{name.name}" for name in node.names}
    assert names
    return names


@pytest.mark.parametrize(
    "package, forbidden",
    [
        ("reference", {"flux", "langevin", "comparison", "reports", "jax", "pandas"}),
        ("flux", {"langevin", "comparison", "reports"}),
        ("langevin", {"flux", "comparison", "reports"}),
        ("reports", {"flux", "langevin", "comparison"}),
    ],
)
def test_the_packages_import_one_way(package, forbidden):
    assert not {name.split(".")[0] for name in imported_by(package)} & forbidden


@pytest.mark.parametrize("layer", LAYERS)
def test_the_folders_of_comparison_import_one_way(layer):
    used = {name.split(".")[1] for name in imported_by(f"comparison/{layer}") if name.startswith("comparison.")}
    assert used <= set(LAYERS[: LAYERS.index(layer) + 1])


def test_no_part_of_comparison_escapes_that_order():
    parts = {path.relative_to(ROOT / "comparison").parts[0] for path in (ROOT / "comparison").rglob("*.py")}
    assert {part.removesuffix(".py") for part in parts} == {*LAYERS, "__init__", "run"}


def test_no_two_classes_share_a_name_unless_they_share_an_interface():
    names = collections.Counter(
        node.name
        for package in PACKAGES
        for path in (ROOT / package).rglob("*.py")
        for node in ast.parse(path.read_text()).body
        if isinstance(node, ast.ClassDef)
    )
    assert [name for name, count in names.items() if count > 1] == ["Sampler"]


def recipe(heading):
    """The blocks of code under a heading of the page."""
    section = (ROOT / "docs" / "architecture.md").read_text().split(f"## {heading}\n")[1].split("\n## ")[0]
    return re.findall(r"```\w+\n(.*?)```", section, re.DOTALL)


@pytest.fixture(scope="module")
def extended(tmp_path_factory):
    """A copy of the source with both recipes followed, and a function that runs the command line in it."""
    root = tmp_path_factory.mktemp("extended")
    for package in PACKAGES:
        shutil.copytree(ROOT / package, root / package)

    def insert(path, before, text):
        source = (root / path).read_text()
        assert source.count(before) == 1
        (root / path).write_text(source.replace(before, text + before))

    module, line = recipe("Adding a model")
    (root / "reference/models/adjoint.py").write_text(module)
    insert("reference/models/__init__.py", '    "z3":', line)
    insert("reference/observables.py", '    Observable("corr_pq"', *recipe("Adding an observable"))

    def command(*arguments):
        done = subprocess.run(
            [sys.executable, "-m", "comparison.run", *map(str, arguments)], cwd=root, capture_output=True
        )
        assert done.returncode == 0, done.stderr.decode()

    return command


@pytest.mark.long
def test_the_recipes_for_a_model_and_an_observable_give_right_values(extended, tmp_path):
    methods = ["exact", "flux", "langevin", "reweighting", "series"]
    point = "--model su3_adjoint --lattice 2 --tau 0.03 --kappa 0.3 --mu 0.4 --samples 600 --workers 1"
    extended(*point.split(), "--methods", *methods, "--out", tmp_path)

    loop, haar = quadrature(20)
    a, b = loop[:, None], loop[None]

    def weight(scale=1.0, mu=0.4):
        h, h_bar = (scale * 0.3 * np.exp(sign * mu) for sign in (1, -1))
        site = haar * np.exp(h * loop + h_bar * loop.conj() + (h**2 + h_bar**2) * abs(loop) ** 2 / 2)
        return np.outer(site, site) * np.exp(4 * scale * 0.03 * (a * b.conj()).real)

    def log_z(**moved):
        return np.log(weight(**moved).sum().real) / 2

    step, polyakov = 1e-4, ((a * weight()).sum() / weight().sum()).real
    truth = {
        "polyakov": polyakov,
        "quark_energy": -np.log(polyakov),
        "density": (log_z(mu=0.4 + step) - log_z(mu=0.4 - step)) / (2 * step),
        "energy": (log_z(scale=1 - step) - log_z(scale=1 + step)) / (2 * step),
        "heat_capacity": (log_z(scale=1 + step) - 2 * log_z() + log_z(scale=1 - step)) / step**2,
    }
    rows = pd.read_csv(tmp_path / "results.csv").query("observable in @truth")
    assert len(rows) == len(methods) * len(truth)
    assert (rows.status == "ok").all()
    assert ((rows.value - rows.observable.map(truth)).abs() < 4.5 * rows.error + 1e-6).all()
    assert (rows.error < 0.02 * rows.value.abs()).all()
    assert "quark energy" in (tmp_path / "report.html").read_text()


def test_a_new_observable_reaches_a_run_that_was_stored_without_it(extended, data, tmp_path):
    folder = shutil.copytree(data / "run-format-1", tmp_path / "old")
    extended("--analyse", folder, "--no-report")
    rows = pd.read_csv(folder / "results.csv").set_index(["observable", "method"]).sort_index()
    truth = exact.solve(Point(2, 0.1, 0.02, 1)).values
    assert rows.value["energy", "exact"].item() == pytest.approx(truth[Key("energy")], abs=1e-7)
    added = rows.loc["quark_energy"]
    assert added.value["exact"] == pytest.approx(-np.log(truth[Key("polyakov")]), abs=1e-6)
    assert abs(added.pull["flux"]) < 4.5
