"""The import order of docs/architecture.md, read from the source."""

import ast
import graphlib
import os
import re
import shutil
import subprocess
import sys
import zipfile
from functools import cache
from pathlib import Path

import pytest

import rdcascade as rd

ROOT = Path(__file__).parents[2]
SOURCES = ("design", "kernels", "engine")
HEAVY = {
    "control", "cvxpy", "distributed", "filelock", "h5py", "loky", "matplotlib", "numba", "numpy",
    "plotly", "pydantic", "pyvista", "rich", "scipy", "threadpoolctl",
}  # fmt: skip
HELPERS = [("design", "base", "checks"), ("design", "base", "algebra")]  # exported as modules
PAGE = (ROOT / "docs/architecture.md").read_text("utf-8")
ORDER = {
    top: re.findall(
        r"^\| `(\w+)(?:/|\.py)` \|", PAGE.split(f"| `{top}/` | Job |")[1].split("\n\n")[0], re.M
    )
    for top in SOURCES
}


def module_name(path):
    parts = path.relative_to(ROOT).with_suffix("").parts
    return tuple(part for part in parts if part not in ("engine", "__init__"))


FILES = {module_name(path): path for top in SOURCES for path in (ROOT / top).rglob("*.py")}


def imports(name, source=None):
    """(target, where): a module of ours as a tuple, or another library by name."""
    path = FILES[name]
    package = name if path.stem == "__init__" else name[:-1]

    def visit(node, where):
        if isinstance(node, ast.Import):
            yield from ((alias.name.split(".")[0], where) for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module.split(".")[0], where
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level]
            base += tuple(node.module.split(".")) if node.module else ()
            for alias in node.names:
                yield ((*base, alias.name) if (*base, alias.name) in FILES else base), where
        elif isinstance(node, ast.FunctionDef):
            where = "function"
        elif isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
            where = "types"
        for child in ast.iter_child_nodes(node):
            yield from visit(child, where)

    return set(visit(ast.parse(source or path.read_text("utf-8")), "top"))


GRAPH = {name: imports(name) for name in FILES}


def place(name):
    top = name[0] if name[:1] in [("design",), ("kernels",)] else "engine"
    folder = (*name, "")[top != "engine"]
    return top, ORDER[top].index(folder) if folder in ORDER[top] else len(ORDER[top])


def breaches(name, found):
    top, rank = place(name)
    for target in (target for target, _ in found if isinstance(target, tuple)):
        other, other_rank = place(target)
        is_export = FILES[target].stem == "__init__" or target in HELPERS
        if not (other_rank <= rank if other == top else top == "engine" and is_export):
            yield target


def require_no_cycle(graph):
    edges = {
        name: {t for t, _ in found if t in graph and t != name} for name, found in graph.items()
    }
    graphlib.TopologicalSorter(edges).prepare()


@cache
def loaded_with(target):
    if isinstance(target, str):
        return {target} & HEAVY
    return set().union(
        *(loaded_with(t) for t, where in GRAPH[target] if where == "top" and t != target)
    )


def test_every_folder_has_a_place_in_the_order():
    unplaced = {name for name in FILES if place(name)[1] == len(ORDER[place(name)[0]])}
    assert unplaced == {(), ("__main__",), ("design",), ("kernels",), ("examples",)}


def test_imports_keep_the_order():
    assert [(name, t) for name, found in GRAPH.items() for t in breaches(name, found)] == []
    assert not any(target == "rdcascade" for found in GRAPH.values() for target, _ in found)


def test_there_is_no_cycle_even_through_functions_or_types():
    require_no_cycle(GRAPH)


def test_the_checks_can_say_no():
    name = ("design", "model", "plant")
    for line in ("from ..laws.lmi import f", "def f():\n from ...kernels.grid import g"):
        assert len(list(breaches(name, imports(name, line)))) == 1
    assert list(breaches(("runner",), imports(("runner",), "from .design.model.law import Law")))
    with pytest.raises(graphlib.CycleError):
        require_no_cycle(GRAPH | {name: imports(name, "def f():\n from .system import System")})


def test_an_import_in_a_function_puts_off_something_heavy():
    idle = [
        (name, target)
        for name, found in GRAPH.items()
        for target, where in found
        if where == "function" and target != "scipy" and not loaded_with(target) - loaded_with(name)
    ]
    assert idle == []


def test_no_module_hides_a_public_function():
    assert {name[0] for name in FILES if name} & set(rd.__all__) == {"design"}


def test_the_wheel_builds_quietly_and_holds_every_file(tmp_path):
    for top in SOURCES:
        shutil.copytree(ROOT / top, tmp_path / top, ignore=shutil.ignore_patterns("__pycache__"))
    wanted = {
        "rdcascade/" + path.relative_to(tmp_path).as_posix().removeprefix("engine/")
        for path in tmp_path.rglob("*.*")
    }
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, tmp_path)
    command = [sys.executable, "-m", "build", "--wheel", "--no-isolation"]
    done = subprocess.run(
        command,
        cwd=tmp_path,
        capture_output=True,
        text=True,
        env=os.environ | {"PYTHONDONTWRITEBYTECODE": ""},
    )
    assert (done.returncode, re.findall(r".*warning.*", done.stdout + done.stderr, re.I)) == (0, [])
    with zipfile.ZipFile(next(tmp_path.glob("dist/*.whl"))) as wheel:
        assert {name for name in wheel.namelist() if ".dist-info" not in name} == wanted
