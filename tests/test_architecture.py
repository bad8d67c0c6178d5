"""The rules and the recipes of docs/architecture.md."""

import ast
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
# Each may import only those before it.
LAYERS = ["reading", "analysis", "methods", "planning", "storage", "running", "judging", "outputs", "shipped", "api"]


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
