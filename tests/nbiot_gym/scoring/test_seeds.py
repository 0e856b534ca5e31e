"""Training, tuning and scoring each play the episodes of their own range of seeds."""

from functools import partial

import pytest
from helpers import learner_of, make

from nbiot_gym import score
from nbiot_gym.agents import make_policy
from nbiot_gym.experiments.bench.learning import learn_online
from nbiot_gym.experiments.bench.tuning import tune
from nbiot_gym.experiments.workers import Workers
from nbiot_gym.scenarios.lookup import make_scenario
from nbiot_gym.sim.episodes import Episodes

TEST, TUNE, TRAIN = 1, 2, 3  # the top four bits of an episode's seed


@pytest.fixture
def played_seeds(monkeypatch):
    played, seed = [], Episodes.seed

    def recording(self, rows, seeds):
        played.extend(map(int, seeds))
        seed(self, rows, seeds)

    monkeypatch.setattr(Episodes, "seed", recording)
    return played


def ranges_of(seeds):
    return {seed >> 60 for seed in seeds}


def test_a_score_plays_each_test_episode_once_across_batches(played_seeds):
    score(partial(make_policy, "luts"), episodes=1030, blocks=1)
    assert ranges_of(played_seeds) == {TEST}
    assert len(set(played_seeds)) == 1030


def test_tuning_plays_only_tuning_episodes(played_seeds):
    tune(["olla"], [make_scenario("basement")], 1, 0, Workers(1), lambda *_: None)
    assert ranges_of(played_seeds) == {TUNE}


def test_the_online_table_learns_only_from_training_episodes(played_seeds):
    learn_online(make_scenario("basement", blocks=2), 3, 0)
    assert ranges_of(played_seeds) == {TRAIN}


def test_ppo_meets_new_training_episodes_after_each_checkpoint(played_seeds):
    from nbiot_gym.agents.training.recipe import Recipe

    env = make()
    recipe = Recipe(steps=64, environments=4, rollout_steps=8, minibatches=1, epochs=1)
    learner = learner_of("specialist", env.unwrapped.scenario, recipe)
    played_seeds.clear()
    for _ in range(2):
        learner.learn(1, lambda: None)
    assert ranges_of(played_seeds) == {TRAIN}
    assert len(set(played_seeds)) == 8


def test_the_learning_curve_never_sees_test_episodes(played_seeds):
    from nbiot_gym.agents.training import curve_score

    curve_score("luts", make_scenario("basement", blocks=2))
    assert ranges_of(played_seeds) == {TUNE}


@pytest.mark.slow
def test_a_benchmark_plays_test_episodes(played_seeds, cli):
    cli("bench", "--policy", "luts", "--episodes", 5, "--workers", 1)
    assert ranges_of(played_seeds) == {TEST}
