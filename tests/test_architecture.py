"""Imports point downward, and the command line starts without the science."""

import ast
import re
import subprocess
import sys
from collections import Counter
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import geogrid

PACKAGE = Path(geogrid.__file__).parent
LAYERS = [  # from the bottom
    {"_typing", "_runtime", "_wording", "_storable", "__version__"},
    {"_workers", "_compiling", "_intrinsics"},
    {"geodesy"},
    {"model"},
    {"io", "kernels"},
    {"solvers"},
    {"evaluation"},
    {"tuning"},
    {"contract"},
    {"estimators"},
    {"validation", "datasets"},
    {"plot"},
    {"cli"},
    {"__main__"},
]
HEIGHT = {part: height for height, layer in enumerate(LAYERS) for part in layer}


def module_name(path):
    return ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(
        ".__init__"
    )


MODULES = {module_name(path): path for path in PACKAGE.rglob("*.py")}


def imported_names(path):
    """The full name of all that a file imports, in functions and for type checking too."""
    package = ".".join(path.relative_to(PACKAGE.parent).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def imported_parts(path):
    return [name.split(".")[1] for name in imported_names(path) if name.startswith("geogrid.")]


def test_no_modules_import_each_other():
    graph = {
        module: {n if n in MODULES else n.rpartition(".")[0] for n in imported_names(path)}
        for module, path in MODULES.items()
    }
    order = list(TopologicalSorter(graph).static_order())  # raises an error that names any cycle
    assert order.index("geogrid.solvers.dense") < order.index("geogrid.solvers.large.patches")


def test_only_the_solvers_ask_which_solver_it_is():
    names = "Dense|Indefinite|Reduced|Expansion|Blend|Patches|Tiled"
    asking = re.compile(rf"isinstance\(.*\b({names})\b")
    others = [path for module, path in MODULES.items() if not module.startswith("geogrid.solvers")]
    assert [path.name for path in others if asking.search(path.read_text(encoding="utf-8"))] == []


def test_the_tuner_imports_no_feature():
    tuner = [path for module, path in MODULES.items() if module.startswith("geogrid.tuning")]
    names = [name for path in tuner for name in imported_names(path)]
    assert [name for name in names if re.search("fault|track|bias", name, re.IGNORECASE)] == []


def test_no_two_classes_share_a_name():
    trees = (ast.parse(path.read_text(encoding="utf-8")) for path in MODULES.values())
    names = Counter(n.name for tree in trees for n in tree.body if isinstance(n, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_no_private_name_of_another_library_is_imported():
    private = [
        f"{module} imports {name}"
        for module, path in MODULES.items()
        for name in imported_names(path)
        if "._" in name and not name.startswith(("geogrid.", "__future__"))
    ]
    assert not private


def test_imports_point_downward():
    upward = []
    for path in sorted(set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"}):
        own = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        # A name of the flat public interface could come from any layer.
        upward += [
            f"{path.relative_to(PACKAGE)} imports {part}"
            for part in imported_parts(path)
            if HEIGHT.get(part, HEIGHT["cli"]) > HEIGHT[own]
        ]
    assert not upward


@pytest.mark.parametrize("arguments", [["--help"], ["strain", "--help"]])
def test_help_imports_no_science(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "geogrid", *arguments]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in run.stderr.splitlines()}
    assert "strain" in run.stdout
    assert "typer" in imported
    assert not imported & {"numpy", "pandas", "scipy", "matplotlib", "pyproj", "pooch", "dask"}
