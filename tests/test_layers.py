import ast
from pathlib import Path

import pytest
from helpers import python

ROOT = Path(__file__).parents[1]
LAYERS = ["luts", "nbiot_gym", "agents", "experiments"]


def imported_layers(file):
    for node in ast.walk(ast.parse(file.read_text())):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{file} has a relative import"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        for top, second, *_ in (f"{name}.".split(".") for name in names):
            if top == "nbiot_gym":
                yield second if second in LAYERS else top


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_down(layer):
    found = {name for file in (ROOT / layer).rglob("*.py") for name in imported_layers(file)}
    assert layer in found
    assert found <= set(LAYERS[: LAYERS.index(layer) + 1])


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


def test_help_loads_neither_numba_nor_torch():
    code = """
import sys
from nbiot_gym.experiments.cli import app
app(["--help"], standalone_mode=False)
print(sorted({"torch", "numba", "matplotlib"} & set(sys.modules)))
"""
    assert python(code).endswith("[]")


def test_every_layer_imports_from_the_root_of_the_checkout():
    code = "import nbiot_gym.agents, nbiot_gym.experiments, nbiot_gym.luts as luts; print(luts.__file__)"
    assert Path(python(code, cwd=ROOT)) == ROOT / "luts/__init__.py"
