import inspect
import json
import pickle
from importlib import import_module
from itertools import takewhile
from operator import attrgetter
from pathlib import Path

import gymnasium as gym
import pytest
import typer
from helpers import python
from typer.testing import CliRunner

from nbiot_gym.compat.paths import MOVED
from nbiot_gym.luts import Link

RELEASED = {
    (file.stem, module): [entry.rstrip(")").partition("(") for entry in entries.split()]
    for file in sorted((Path(__file__).parent / "released").glob("*.txt"))
    for module, entries in (line.split(":") for line in file.read_text().splitlines()[1:])
}
# No release offered these paths, but its pickles may name them.
IN_PICKLES = {"cell.scenario": ["CellScenario", "make_cell_scenario"]}


def assert_takes(function, released, in_order):
    """Each released parameter keeps its name, and with `in_order` its place. None has become required."""
    now = inspect.signature(getattr(function, "py_func", function))
    now = now.replace(parameters=[one for one in now.parameters.values() if one.name != "self"])
    unnamed = [None for name in released if name[0] == "/"]
    named = [name for name in released if name[0] not in "*/"]
    now.bind(*unnamed, **{name.rstrip("="): None for name in named})
    now.bind(*unnamed, **{name: None for name in named if name[-1] != "="})
    if in_order:
        placed = [name.strip("/=") for name in takewhile(lambda name: name[0] != "*", released)]
        bound = now.bind_partial(*placed).arguments
        assert all(name == given for name, given in bound.items() if isinstance(given, str)), "out of order"


@pytest.mark.parametrize(("release", "module"), RELEASED)
def test_a_released_module_has_all_its_names_and_takes_their_arguments(release, module):
    broken = []
    for name, is_callable, parameters in RELEASED[release, module]:
        try:
            found = attrgetter(name)(import_module(module))
            if is_callable:
                # A command's parameters are flags, which have no order.
                assert_takes(found, parameters.split(",") if parameters else [], "as_json" not in parameters)
        except (AttributeError, TypeError, AssertionError) as error:
            broken.append(f"{name}({parameters}): {error}")
    assert not broken, "\n".join(broken)


@pytest.mark.parametrize("old", MOVED)
def test_an_old_path_gives_the_same_objects_as_the_new(old):
    module, homes = import_module(f"nbiot_gym.{old}"), MOVED[old]
    if isinstance(homes, str):
        assert module is import_module(f"nbiot_gym.{homes}")
        assert module.__spec__.name == f"nbiot_gym.{homes}"
        return
    homes = [vars(import_module(f"nbiot_gym.{home}")) for home in homes]
    for name in IN_PICKLES.get(old) or [name for name, _, _ in RELEASED["a0344fb", module.__name__]]:
        assert "." in name or any(home.get(name) is getattr(module, name) for home in homes)


@pytest.mark.slow
def test_old_paths_work_first_in_a_new_process_and_as_attributes():
    code = """
from nbiot_gym.experiments.figures.style import *
from nbiot_gym import harq
import nbiot_gym, nbiot_gym.experiments.figures.style as style
print(harq.__name__, nbiot_gym.phy.crc.__name__, nbiot_gym.env.__name__, style.__name__)
"""
    assert python(code).split() == [
        "nbiot_gym.sim.harq",
        "nbiot_gym.phy.coding.crc",
        "nbiot_gym.envs.single",
        "nbiot_gym.experiments.output.figures.style",
    ]


def test_a_stored_spec_and_a_pickled_class_of_the_release_still_load():
    from nbiot_gym import NbiotEnv, Scenario

    spec = gym.envs.registration.EnvSpec("nbiot_gym/NPUSCH-v0", "nbiot_gym.env:NbiotEnv")
    assert type(gym.make(spec).unwrapped) is NbiotEnv
    assert pickle.loads(b"cnbiot_gym.scenarios\nScenario\n.") is Scenario


def test_a_path_that_never_existed_is_still_an_error():
    with pytest.raises(ModuleNotFoundError):
        import_module("nbiot_gym.phy.nothing")
    assert not hasattr(import_module("nbiot_gym.phy"), "nothing")


@pytest.mark.slow
def test_the_released_calls_of_the_trainers_still_train(tmp_path):
    from nbiot_gym.agents import Setting
    from nbiot_gym.agents.encoding import Encoding
    from nbiot_gym.agents.learner import Learner
    from nbiot_gym.agents.recipe import Recipe
    from nbiot_gym.agents.training.cell.run import train_cell
    from nbiot_gym.cell import make_cell_scenario
    from nbiot_gym.experiments.cli import train

    env, recipe = gym.make("nbiot_gym/NPUSCH-v0"), Recipe(steps=64, environments=2)
    learner = Learner(env.unwrapped.scenario, Encoding.of(Setting.of(env)), recipe, 0)
    before = learner.layers()[0][0]
    learner.learn(recipe.next_stint(0), lambda: None)
    assert (learner.layers()[0][0] != before).any()
    agent = train_cell(tmp_path / "cell", make_cell_scenario("storm", reports=4), recipe, 3)
    assert (agent.made_by["agent"], agent.made_by["seed"]) == ("cell", 3)
    train.train("alarm", "unack", 1, 5, out=tmp_path / "run", trace_start=None)
    assert json.loads((tmp_path / "run/run.json").read_text())["seed"] == 5


def test_a_users_command_still_gets_its_link_from_flags():
    from nbiot_gym.experiments.cli.options import with_link_flags

    app, given = typer.Typer(), []

    @app.command()
    @with_link_flags
    def own(link: Link, blocks: int = 1):
        given.append((link, blocks))

    CliRunner().invoke(app, ["--tones", "12", "--blocks", "3"], catch_exceptions=False)
    assert given == [(Link(tones=12), 3)]
