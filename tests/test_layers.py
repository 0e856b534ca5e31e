import ast
import graphlib
import itertools
import re
import sys
import tomllib
from collections import defaultdict
from importlib import import_module
from pathlib import Path

import pytest
from helpers import python

ROOT = Path(__file__).parents[1]
FOLDERS = ["nbiot_gym", "luts", "agents", "experiments"]

# The parts of each package, lowest first. A part imports only those before it.
LAYERS = {
    "": "utils luts radio satellite phy links scenarios sim rendering envs cell wrappers scoring agents "
    "experiments compat",
    "phy": "arrays coding waveform receiver simulation control",
}


def name_of(file):
    """As a tuple, without the leading nbiot_gym."""
    return tuple(
        part for part in file.relative_to(ROOT).with_suffix("").parts if part not in ("nbiot_gym", "__init__")
    )


FILES = {name_of(file): file for folder in FOLDERS for file in (ROOT / folder).rglob("*.py")}
PACKAGES = sorted(name for name, file in FILES.items() if file.name == "__init__.py")


def imported_by(module):
    """Imports inside functions count too."""
    for node in ast.walk(ast.parse(FILES[module].read_text())):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{FILES[module]} has a relative import"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        for top, *parts in (name.split(".") for name in names):
            if top == "nbiot_gym":
                imported = tuple(parts) if tuple(parts) in FILES else tuple(parts[:-1])
                assert imported in FILES, f"{FILES[module]} imports by an old path"
                yield imported


def imports_between_parts(package):
    depth, graph = len(package), defaultdict(set)
    inside = [name for name in FILES if name[:depth] == package and len(name) > depth]
    for module in inside:
        graph[module[depth]] |= {other[depth] for other in imported_by(module) if other in inside} - {
            module[depth]
        }
    return graph


@pytest.mark.slow
@pytest.mark.parametrize("package", PACKAGES, ids=".".join)
def test_no_package_has_a_cycle_among_its_parts(package):
    graphlib.TopologicalSorter(imports_between_parts(package)).prepare()


@pytest.mark.slow
@pytest.mark.parametrize("package", LAYERS)
def test_imports_point_down(package):
    order, graph = LAYERS[package].split(), imports_between_parts(tuple(package.split()))
    assert set(graph) == set(order)
    upward = [
        (part, other) for part in graph for other in graph[part] if order.index(other) > order.index(part)
    ]
    assert upward == []


@pytest.mark.parametrize("package", PACKAGES, ids=".".join)
def test_a_package_says_what_belongs_in_it_and_has_the_names_that_it_declares(package):
    module = import_module(".".join(("nbiot_gym", *package)))
    assert module.__doc__
    assert [name for name in getattr(module, "__all__", []) if not hasattr(module, name)] == []


def test_the_wheel_lists_every_package():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    assert sorted(listed) == sorted(".".join(("nbiot_gym", *package)) for package in PACKAGES)
    assert all(name[:-1] in PACKAGES for name in FILES if name)


@pytest.mark.slow
def test_policies_and_agents_load_neither_torch_nor_matplotlib(trained_run):
    code = f"""
import sys, gymnasium, nbiot_gym
from nbiot_gym.agents import POLICIES, make_policy
env = gymnasium.make("nbiot_gym/NPUSCH-v0")
for name in [*POLICIES, {str(trained_run)!r}]:
    env.step(make_policy(name, env).predict(env.reset(seed=0)[0])[0])
print(sorted({{"torch", "matplotlib"}} & set(sys.modules)))
"""
    assert python(code) == "[]"


@pytest.mark.slow
def test_help_loads_neither_numba_nor_torch():
    code = """
import sys
from nbiot_gym.experiments.cli import app
app(["--help"], standalone_mode=False)
print(sorted({"torch", "numba", "matplotlib"} & set(sys.modules)))
"""
    assert python(code).endswith("[]")


@pytest.mark.slow
def test_every_layer_imports_from_the_root_of_the_checkout():
    code = "import nbiot_gym.agents, nbiot_gym.experiments, nbiot_gym.luts as luts; print(luts.__file__)"
    assert Path(python(code, cwd=ROOT)).resolve() == ROOT / "luts/__init__.py"


def outside_imports():
    """Each (file, dotted name) that the source imports from another distribution."""
    for file in FILES.values():
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                for name in (prefix + alias.name for alias in node.names):
                    if name.split(".")[0] not in (*sys.stdlib_module_names, "nbiot_gym"):
                        yield file, name


def test_every_imported_package_is_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = {name: listed for name, listed in project["optional-dependencies"].items() if name != "test"}
    lines = [*project["dependencies"], *itertools.chain(*extras.values())]
    declared = {re.match(r"[\w-]+", line)[0].replace("-", "_") for line in lines}
    named_otherwise = {"dateutil": "python_dateutil", "pygame": "pygame_ce", "sionna": "sionna_no_rt"}
    imported = {name.split(".")[0] for _, name in outside_imports()}
    assert {"numpy", "onnx"} <= imported
    assert {named_otherwise.get(name, name) for name in imported} - declared == set()


def test_no_library_is_imported_by_a_private_path():
    private = [(file, name) for file, name in outside_imports() if re.search(r"\._|^numba\.core", name)]
    assert private == []


def test_only_the_start_of_the_package_imports_compat():
    importers = {module for module in FILES if any(name[:1] == ("compat",) for name in imported_by(module))}
    assert {module for module in importers if module[:1] != ("compat",)} == {()}
