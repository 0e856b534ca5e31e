"""The advice for too many environments works when it is followed."""

import re

import gymnasium as gym
import numpy as np
import pytest
from cell_play import CELL_ID
from helpers import ENV_ID, python

from nbiot_gym import InputError, score
from nbiot_gym.agents.training import Recipe, recipe, train
from nbiot_gym.cell import simulator
from nbiot_gym.sim import episodes


def steady(rng, blocks):
    return np.full(blocks, -12.0)


@pytest.fixture(autouse=True)
def small_limits(monkeypatch):
    """So that a batch at its limit is quick to play."""
    monkeypatch.setattr(episodes, "MAX_ENVIRONMENTS", {"table": 1000, "bit": 500})
    monkeypatch.setattr(episodes, "MAX_PROCESS_VALUES", 5000)
    monkeypatch.setattr(simulator, "MAX_REPORTS_AT_ONCE", 4000)
    monkeypatch.setattr(simulator, "MAX_LOGGED_MESSAGES", 100_000)
    monkeypatch.setattr(recipe, "_MAX_ENVIRONMENTS", 100)


@pytest.mark.parametrize(
    ("env_id", "fields"),
    [
        (ENV_ID, {}),
        (ENV_ID, {"phy": "bit"}),
        (ENV_ID, {"render_mode": "ansi"}),
        (ENV_ID, {"snr_process": steady}),
        (ENV_ID, {"snr_process": steady, "render_mode": "ansi"}),
        (CELL_ID, {}),
        (CELL_ID, {"arrivals_s": [0, 1, 2]}),
        (CELL_ID, {"log_events": True}),
        (CELL_ID, {"reports": 2, "render_mode": "ansi"}),
        (CELL_ID, {"reports": 20, "render_mode": "ansi"}),
    ],
)
def test_the_count_advised_for_a_vector_environment_is_the_most_that_works(env_id, fields):
    with pytest.raises(InputError, match="too many at once") as refusal:
        gym.make_vec(env_id, 10**9, **fields)
    advised = int(re.search(r"Use num_envs=(\d+)", str(refusal.value))[1])
    assert len(gym.make_vec(env_id, advised, **fields).reset(seed=0)[0]) == advised
    with pytest.raises(InputError, match="too many at once"):
        gym.make_vec(env_id, advised + 1, **fields)


def test_the_reports_advised_for_a_log_work():
    with pytest.raises(InputError, match="too many at once") as refusal:
        gym.make(CELL_ID, reports=3000, log_events=True)
    advised = int(re.search(r"of ([\d,]+) such reports", str(refusal.value))[1].replace(",", ""))
    assert gym.make(CELL_ID, reports=advised, log_events=True).reset(seed=0)[1]["delivered"] == 0


def test_a_score_plays_no_more_episodes_at_once_than_fit():
    assert len(score("luts", "awgn", 60, snr_process=steady).episodes) == 60


@pytest.mark.slow
@pytest.mark.parametrize(
    "line",
    [
        "train --set blocks=2 --recipe environments=3000 --recipe rollout_steps=2 --recipe minibatches=3",
        "train --set blocks=2 --recipe environments=3000 --recipe rollout_steps=2 --recipe minibatches=300",
        "cell train --scenario storm --set reports=500 --set deadline_s=1",
    ],
)
def test_the_recipe_advised_for_a_training_works_in_the_same_folder(cli, line, tmp_path, monkeypatch):
    monkeypatch.setattr(episodes, "MAX_ENVIRONMENTS", {"table": 10**6})  # room for the learning curve
    monkeypatch.setattr("nbiot_gym.scoring.cell._CURVE_REPORTS", 500)
    message = cli(*line.split(), "--steps", 1, "--out", "run", status=2).stderr
    for field, value in re.findall(r"--recipe (\w+)=(\d+)", message):
        line = re.sub(rf" --recipe {field}=\d+", "", line) + f" --recipe {field}={value}"
    cli(*line.split(), "--steps", 1, "--out", "run")
    assert (tmp_path / "run/agent.npz").exists()


@pytest.mark.parametrize(
    ("values", "message"),
    [({"environments": 128}, "environments=96"), ({"hidden_units": 10**6}, "hidden_units")],
)
def test_a_recipe_that_is_taken_whole_has_the_same_limits(tmp_path, values, message):
    with pytest.raises(InputError, match=message):
        train(tmp_path / "run", recipe=Recipe(**values), agent="general")
    assert not (tmp_path / "run").exists()


@pytest.mark.slow
def test_a_training_is_refused_before_torch_loads(tmp_path):
    code = """
import sys
from nbiot_gym import InputError
from nbiot_gym.experiments.cli import app
for line in ("train", "cell train"):
    try:
        app([*line.split(), "--recipe", "environments=200000"], standalone_mode=False)
    except InputError:
        print("torch" in sys.modules)
"""
    assert python(code, cwd=tmp_path).split() == ["False", "False"]
