import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from helpers import csv_rows

from nbiot_gym.agents.ppo.agent import Agent
from nbiot_gym.agents.training.recipe import Recipe
from nbiot_gym.agents.training.run import Training, train
from nbiot_gym.experiments.bench.seed_study import train_seeds
from nbiot_gym.experiments.cli.training import default_folder
from nbiot_gym.experiments.workers import Workers
from nbiot_gym.scenarios.lookup import make_scenario

TINY = Recipe(steps=1024, environments=16)
LINE = ["train", "--steps", 1024, "--recipe", "environments=16", "--set", "blocks=2", "--workers", 1]
SCENARIO = make_scenario("basement", blocks=2)


def assert_same_run(one, other):
    first, second = Agent.load(one), Agent.load(other)
    for own, others in zip(first.layers, second.layers, strict=True):
        np.testing.assert_array_equal(own[0], others[0])
    assert csv_rows(Path(one, "curve.csv")) == csv_rows(Path(other, "curve.csv"))
    assert len(list(Path(one).rglob("*"))) == len(list(Path(other).rglob("*")))


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    folder = tmp_path_factory.mktemp("alone")
    train(folder, SCENARIO, TINY, seed=1)
    return folder


@pytest.mark.slow
def test_a_study_gives_each_seed_its_own_run_and_resumes(cli, alone):
    line = [*LINE, "--seed", 1, "--seed", 0]
    first = cli(*line, "--json")
    study = Path("runs/basement-ack-steps_1024-environments_16")
    rows = json.loads(first.stdout)["results"]
    assert [(row["seed"], row["policy"]) for row in rows] == [(k, str(study / f"seed{k}")) for k in (1, 0)]
    assert "25%" in first.stderr
    assert rows[0]["cost"] != rows[1]["cost"]
    assert_same_run(study / "seed1", alone)
    (mean,) = json.loads(first.stdout)["leaderboard"]
    costs = [row["cost"] for row in rows]
    assert mean["cost"] == pytest.approx(np.mean(costs))
    assert mean["cost_ci95"][1] - mean["cost"] == pytest.approx(12.706 * np.ptp(costs) / 2, rel=1e-4)
    assert f"{mean['cost']:.3f} [" in cli(*line).stdout.partition("Each run")[0]

    (study / "seed1/agent.npz").unlink()
    max((study / "seed1/checkpoints").iterdir()).unlink()
    again = cli(*line, "--json")
    assert json.loads(again.stdout)["results"] == rows
    assert "Resumed from" in again.stderr
    assert "seed0 already held" in again.stderr

    other = [*LINE, "--recipe", "gamma=0.5", "--seed", 7, "--seed", 0, "--out", study]
    assert "gamma is 0.95 there and 0.5 here" in cli(*other, status=2).stderr
    assert not (study / "seed7").exists()


@pytest.mark.slow
def test_worker_processes_give_the_same_run(tmp_path, alone):
    train_seeds(tmp_path, Training.of("specialist", SCENARIO, TINY), [0, 1], Workers(2))
    assert_same_run(tmp_path / "seed1", alone)


@pytest.mark.slow
def test_threads_of_one_worker_give_the_same_run(tmp_path, alone):
    def study(seed):
        train_seeds(tmp_path / str(seed), Training.of("specialist", SCENARIO, TINY), [seed], Workers(1))

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(study, [0, 1]))
    assert_same_run(tmp_path / "1/seed1", alone)


def test_a_study_does_not_move_into_a_run(cli, alone):
    shutil.copytree(alone, "run")
    refusal = cli(*LINE, "--seed", 0, "--seed", 1, "--out", "run", "--overwrite", status=2)
    assert "holds a single run" in refusal.stderr
    assert_same_run("run", alone)


@pytest.mark.slow
def test_a_wrong_scheduler_costs_no_run(cli, alone):
    shutil.copytree(alone, "study/seed1")
    line = ["--seed", 0, "--seed", 1, "--out", "study", "--overwrite", "--scheduler", "nonsense://"]
    assert "Dask" in cli("train", *line, status=2).stderr
    assert_same_run("study/seed1", alone)


def test_default_folders_keep_recipes_apart():
    training = Training.of("specialist", SCENARIO)
    assert default_folder(training, "seed3") == Path("runs/basement-ack-seed3")
    values = [{}, {"gamma": 1}, {"gamma": 0.9}, {"gae_lambda": 0.9}, {"steps": 5}, {"gamma": 1.0}]
    folders = [default_folder(training.with_values(own)) for own in values]
    assert len(set(folders)) == 5
    assert folders[1] == folders[-1]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("--seed 1 --seed 2 --seed 1", "seed 1 is given twice"),
        ("--seed 1 --seed -2", "seed must be a whole number"),
        ("--recipe gama=0.9", "Did you mean 'gamma'"),
        ("--recipe gamma", "--recipe takes FIELD=VALUE"),
        ("--recipe gamma=high", "gamma must be a number from 0 to 1"),
        ("--recipe epochs=2.5", "epochs must be a whole number"),
        ("--recipe epochs=2 --recipe epochs=3", "epochs is given twice"),
        ("--steps 5 --recipe steps=5", "steps is given twice"),
        ("--recipe minibatches=7", "does not split"),
        ("--recipe minibatches=16384", "does not split"),
        ("--recipe hidden_units=100000", "hidden_units must be"),
        ("--scheduler tcp://127.0.0.1:1", "One seed trains in this process"),
    ],
)
def test_a_bad_line_is_refused_before_anything_is_written(cli, line, cause):
    assert cause in cli("train", *line.split(), status=2).stderr
    assert not Path("runs").exists()
