"""The rules and the recipes of docs/architecture.md."""

import ast
import collections
import graphlib
import math
import re
import shutil
import subprocess
import sys
from concurrent.futures import Executor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from comparison.judging import verdicts
from comparison.planning.files import as_toml
from comparison.planning.study import Study
from reference import Model, Point, exact
from reference.couplings import COUPLINGS
from reference.haar import quadrature
from reference.models.observables import OBSERVABLES
from reference.models.polynomial import L_STAR, H, L
from reference.observables import Key

ROOT = Path(__file__).parent.parent
PACKAGES = ["reference", "flux", "langevin", "comparison", "reports"]
# Each may import only those before it.
LAYERS = [
    "packages",
    "reading",
    "settings",
    "analysis",
    "methods",
    "planning",
    "severity",
    "storage",
    "running",
    "judging",
    "passes",
    "results",
    "outputs",
    "shipped",
    "api",
    "summary",
]


SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path.read_text()
    for package in PACKAGES
    for path in (ROOT / package).rglob("*.py")
}
TREES = {module: ast.parse(source) for module, source in SOURCES.items()}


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
        ("reference", {"flux", "langevin", "comparison", "reports", "pandas"}),
        ("flux", {"langevin", "comparison", "reports"}),
        ("langevin", {"flux", "comparison", "reports"}),
        ("reports", {"flux", "langevin", "comparison"}),
    ],
)
def test_the_packages_import_one_way(package, forbidden):
    assert not {name.split(".")[0] for name in imported_by(package)} & forbidden


def test_the_models_and_exact_values_need_no_jax():
    parts = {path.stem for path in (ROOT / "reference").iterdir()} - {"arrays", "compiler", "__pycache__"}
    used = set().union(*(imported_by(f"reference/{part}") for part in parts - {"probes"}))
    assert not [name for name in used if name.startswith(("jax", "reference.arrays", "reference.compiler"))]


def test_nothing_outside_reference_asks_which_model_it_has():
    for path in (path for package in PACKAGES[1:] for path in (ROOT / package).rglob("*.py")):
        assert not re.search(r"""model(\.name)? (==|!=|in) \(?["']|su3_det""", path.read_text()), path


@pytest.mark.parametrize("layer", LAYERS)
def test_the_folders_of_comparison_import_one_way(layer):
    used = {name.split(".")[1] for name in imported_by(f"comparison/{layer}") if name.startswith("comparison.")}
    assert used <= set(LAYERS[: LAYERS.index(layer) + 1])


def test_no_part_of_comparison_escapes_that_order():
    parts = {path.relative_to(ROOT / "comparison").parts[0] for path in (ROOT / "comparison").rglob("*.py")}
    assert {part.removesuffix(".py") for part in parts} == {*LAYERS, "__init__", "run"}


def test_no_modules_import_each_other_in_a_circle():
    """Imports within functions, and those for types alone, count too."""
    imports = collections.defaultdict(set)
    for module, tree in TREES.items():
        for node in ast.walk(tree):
            for name in node.names if isinstance(node, ast.ImportFrom) else ():
                submodule = f"{node.module}.{name.name}"
                imports[module].add(submodule if submodule in TREES else node.module)
    assert "reference.action" in imports["reference.point"]
    # These two only list names, which they import when they are asked for.
    del imports["comparison"], imports["comparison.methods"]
    graphlib.TopologicalSorter(imports).prepare()


def test_only_one_module_knows_of_earlier_formats():
    telling = r"(?i)(format version|revisions?) \d|earlier release|(revision|format_version)\W* (==|[<>]=?) \d"
    assert [module for module, source in SOURCES.items() if re.search(telling, source)] == [
        "comparison.storage.upgrade"
    ]


def test_tables_judging_and_reports_name_no_coupling_or_observable():
    for module, tree in TREES.items():
        if module.startswith(("comparison.storage.tables", "comparison.judging", "reports")):
            words = {getattr(node, "attr", None) for node in ast.walk(tree)}
            words |= {node.value for node in ast.walk(tree) if isinstance(node, ast.Constant)}
            assert not words & {*COUPLINGS, *OBSERVABLES}, module


def undocumented(function):
    """The arguments that its docstring names neither in backticks nor at the start of a line."""
    names = [node.arg for node in ast.walk(function.args) if isinstance(node, ast.arg)]
    text = ast.get_docstring(function) or ""
    return [
        name
        for name in names
        if not re.search(rf"`\**{name}\b|^ *\**{name}:", text, re.M) and name not in ("self", "cls")
    ]


def test_public_functions_document_their_arguments():
    def public(nodes, kind):
        return [node for node in nodes if isinstance(node, kind) and not node.name.startswith("_")]

    functions = [node for tree in TREES.values() for node in public(tree.body, ast.FunctionDef)]
    classes = [node for tree in TREES.values() for node in tree.body if isinstance(node, ast.ClassDef)]
    of_any_class = [node for kind in classes for node in public(kind.body, ast.FunctionDef)]
    # A rule's docstring is its row in the manual.
    rules = {rule.__name__ for rule in (*verdicts.PRECONDITIONS, *verdicts.RULES)}
    # A method that overrides another, of ours or of an executor, need not repeat what that one says.
    overridden = {node.name for node in of_any_class if ast.get_docstring(node) and not undocumented(node)} | {
        *dir(Executor)
    }
    assert [node.name for node in functions if undocumented(node) and node.name not in rules] == []
    methods = [node for kind in public(classes, ast.ClassDef) for node in public(kind.body, ast.FunctionDef)]
    assert [node.name for node in methods if undocumented(node) and node.name not in overridden] == []


def test_no_two_classes_share_a_name():
    names = collections.Counter(
        node.name
        for package in PACKAGES
        for path in (ROOT / package).rglob("*.py")
        for node in ast.parse(path.read_text()).body
        if isinstance(node, ast.ClassDef)
    )
    assert sorted(name for name, count in names.items() if count > 1) == []


def recipe(heading):
    """The blocks of code under a heading of the page."""
    section = (ROOT / "docs" / "architecture.md").read_text().split(f"## {heading}\n")[1].split("\n## ")[0]
    return re.findall(r"```\w+\n(.*?)```", section, re.DOTALL)


@pytest.fixture(scope="module")
def extended(tmp_path_factory):
    """A copy of the source with every recipe followed, and a function that runs the command line in it."""
    root = tmp_path_factory.mktemp("extended")
    for package in PACKAGES:
        shutil.copytree(ROOT / package, root / package)

    def insert(path, before, text):
        source = (root / path).read_text()
        assert source.count(before) == 1
        (root / path).write_text(source.replace(before, text + before))

    insert("reference/models/__init__.py", "    **FIRST_MODELS,", *recipe("Adding a model"))
    insert("reference/models/observables.py", '    Observable("corr_pq"', *recipe("Adding an observable"))
    insert("comparison/analysis/diagnostics/criteria.py", "def inside(", *recipe("Adding a diagnostic"))
    group, line = recipe("Adding a group")
    insert("reference/groups/__init__.py", '    "z3":', line)
    scheme, line = recipe("Adding a Langevin scheme")
    insert("comparison/methods/__init__.py", '    "series":', line + recipe("Adding a method")[0])
    method = (ROOT / "docs/own-methods.md").read_text().split("```python\n")[1].split("methods = [")[0]
    method = method.replace("comparison import Method, compare", "comparison.methods.base import Method")
    for path, source in (("reference/groups/z4", group), ("comparison/methods/heun", scheme)):
        (root / f"{path}.py").write_text(source)
    (root / "comparison/methods/mine.py").write_text(method)

    def command(*arguments):
        done = subprocess.run(
            [sys.executable, "-m", "comparison.run", *map(str, arguments)], cwd=root, capture_output=True
        )
        assert done.returncode == 0, done.stderr.decode()

    return command


@pytest.mark.long
def test_the_recipes_for_a_model_a_method_a_scheme_and_a_diagnostic_work(extended, tmp_path, one_core):
    scans = [{"methods": ["exact", "my_reweighting"], "samples": 16_000}, {"methods": "langevin_heun", "samples": 480}]
    study = "".join(f"[[scan]]\nmethods = {own['methods']!r}\nsamples = {own['samples']}\n" for own in scans)
    (tmp_path / "both.toml").write_text(study)
    point = "--model two_masses --lattice 1 --tau 0 --kappa 0.1 --mu 0.5 --tolerance 0.15 --no-report"
    extended(tmp_path / "both.toml", *point.split(), "--out", tmp_path)
    assert list(pd.read_csv(tmp_path / "verdicts.csv").verdict) == ["agrees"] * 2
    assert "far_angles" in set(pd.read_csv(tmp_path / "diagnostics.csv").diagnostic)


@pytest.mark.long
def test_the_recipe_for_a_group_gives_right_values(extended, tmp_path, one_core):
    study = "lattice = 3\ntau = 0.1\nkappa = 0.3\nmu = 0.5\nsamples = 1200\nmodel = 'z4'\nmodels.z4.group = 'z4'"
    (tmp_path / "z4.toml").write_text(study)
    methods = ["exact", "flux", "reweighting", "series"]
    extended(tmp_path / "z4.toml", "--methods", *methods, "--out", tmp_path, "--no-report")
    loops = 1j ** np.indices((4, 4, 4)).reshape(3, -1)
    links = 0.2 * (loops * np.roll(loops, 1, axis=0).conj()).real
    weight = np.exp((links + 0.3 * np.exp(0.5) * loops + 0.3 * np.exp(-0.5) * loops.conj()).sum(axis=0))
    rows = pd.read_csv(tmp_path / "results.csv").query("observable == 'polyakov'")
    assert len(rows) == 4 and rows.error.max() < 0.002
    assert (abs(rows.value - (weight @ loops[0] / weight.sum()).real) < 4.5 * rows.error).all()
    assert list(pd.read_csv(tmp_path / "verdicts.csv").verdict) == ["agrees"] * 3


@pytest.mark.long
def test_a_continuous_group_needs_only_its_own_file(extended, tmp_path):
    study = "lattice = 2\ntau = 0.2\nkappa = 0.15\nmu = 0.8\nsamples = 600\nmodel = 'su2'\n"
    (tmp_path / "su2.toml").write_text(study + "models.su2 = {group = 'su2', quarks = [{determinant = 2}]}")
    methods = ["exact", "flux", "reweighting", "langevin"]
    extended(tmp_path / "su2.toml", "--methods", *methods, "--workers", 1, "--out", tmp_path, "--no-report")
    angles = 2 * np.pi / 40 * np.indices((40, 40))
    loops = 2 * np.cos(angles)
    quarks = math.prod((1 + h * loops + h * h) ** 2 for h in 0.15 * np.exp([0.8, -0.8]))
    # A ring of 2 has two links, each with two terms.
    weight = np.exp(4 * 0.2 * loops.prod(axis=0)) * (quarks * np.sin(angles) ** 2).prod(axis=0)
    rows = pd.read_csv(tmp_path / "results.csv").query("observable == 'polyakov'")
    assert len(rows) == 4 and rows.error.max() < 0.02
    assert (abs(rows.value - np.average(loops[0], weights=weight)) < 4.5 * rows.error + 1e-9).all()
    # The action is real, so the probes must find the eigenvalues on the unit circle.
    assert pd.read_csv(tmp_path / "diagnostics.csv").set_index("diagnostic").value["unitarity_norm"].max() < 1e-4


@pytest.mark.long
def test_a_factor_of_ones_own_and_a_new_observable_give_right_values(extended, tmp_path):
    methods = ["exact", "flux", "langevin", "reweighting", "series"]
    adjoint = Model("adjoint", exponent=H * L + H**2 * L * L_STAR / 2)
    point = {"model": adjoint, "lattice": 2, "tau": 0.03, "kappa": 0.3, "mu": 0.4}
    (tmp_path / "adjoint.toml").write_text(as_toml(Study.of(point | {"methods": methods, "samples": 600})))
    extended(tmp_path / "adjoint.toml", "--workers", 1, "--out", tmp_path)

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
