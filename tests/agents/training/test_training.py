import json
import shutil
import subprocess
from contextlib import nullcontext
from functools import partial

import numpy as np
import pytest
import torch
from helpers import COMMAND, learner_of, make, make_vec, wait_until
from stable_baselines3 import PPO
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from nbiot_gym import score
from nbiot_gym.agents import PAPER_POLICIES, Setting, make_policy
from nbiot_gym.agents.ppo.agent import Agent, AgentMismatchWarning
from nbiot_gym.agents.ppo.encoding import FEATURES, Encoding
from nbiot_gym.agents.sb3.vec_env import Sb3VecEnv
from nbiot_gym.agents.training import lean_torch
from nbiot_gym.agents.training.recipe import Recipe
from nbiot_gym.agents.training.run import train

TINY = Recipe(steps=3072, environments=16, rollouts_per_checkpoint=2)


@pytest.mark.slow
def test_a_short_training_beats_luts_by_15_percent_on_unseen_seeds(trained_run):
    agent, luts = (score(partial(make_policy, name), episodes=500).cost for name in (trained_run, "luts"))
    assert agent < 0.85 * luts


@pytest.mark.slow
def test_a_run_records_itself_and_shares_axes_with_the_fixed_policies(trained_run):
    configuration = json.loads((trained_run / "run.json").read_text())
    assert configuration["seed"] == 3
    assert {"torch", "stable-baselines3", "nbiot-gym"} <= set(configuration["versions"])
    for name in ("ppo", *PAPER_POLICIES):
        events = EventAccumulator(str(trained_run / "tensorboard" / name)).Reload()
        shared = {
            "score/cost",
            "score/reward",
            "score/ru_per_block",
            "score/loss_rate",
            "rollout/ep_rew_mean",
        }
        assert shared <= set(events.Tags()["scalars"])
        assert set(events.Tags()["histograms"]) == {"actions/itbs", "actions/log2_nr"}
        assert events.Scalars("score/cost")[-1].step == Recipe(steps=600_000).total_steps


def test_plain_arrays_give_the_logits_of_the_torch_network():
    env = make()
    encoding = Encoding.of(Setting.of(env))
    learner = learner_of("specialist", env.unwrapped.scenario, TINY)
    learner.learn(2, lambda: None)
    features = torch.randn(50, FEATURES, generator=torch.Generator().manual_seed(0))
    expected = learner._model.policy.get_distribution(features).distribution.logits.detach()
    logits = torch.tensor(Agent(learner.layers(), encoding, {}).logits(np, features.numpy()))
    np.testing.assert_allclose(logits.log_softmax(1), expected, atol=1e-5)


@pytest.mark.slow
def test_a_resumed_run_equals_an_unbroken_one(tmp_path):
    whole = train(tmp_path / "whole", recipe=TINY, seed=1)
    cut = shutil.copytree(tmp_path / "whole", tmp_path / "cut")
    for file in [cut / "agent.npz", *sorted((cut / "checkpoints").iterdir())[1:]]:
        file.unlink()
    resumed = train(cut, recipe=TINY, seed=1)
    assert resumed.made_by["curve"] == whole.made_by["curve"]
    assert all((a[0] == b[0]).all() for a, b in zip(resumed.layers, whole.layers, strict=True))


@pytest.mark.slow
def test_another_run_is_not_overwritten(trained_run):
    before = (trained_run / "agent.npz").read_bytes()
    with pytest.raises(ValueError, match="seed is 3 there and 4 here"):
        train(trained_run, recipe=Recipe(steps=600_000), seed=4)
    assert (trained_run / "agent.npz").read_bytes() == before


@pytest.mark.slow
def test_an_agent_warns_in_another_environment_and_still_runs(trained_run):
    with pytest.warns(AgentMismatchWarning, match=r"tbs=256 \(here 504\)"):
        agent, luts = (score(partial(make_policy, p), episodes=200, tbs=504) for p in (trained_run, "luts"))
    assert agent.cost < luts.cost


@pytest.mark.slow
def test_sampling_varies_the_actions(trained_run):
    env = make()
    batch = make_vec(500).reset(seed=0)[0]
    policy = make_policy(trained_run, env)
    assert (policy.predict(batch)[0] == policy.predict(batch)[0]).all()
    assert (policy.predict(batch)[0] != policy.predict(batch, deterministic=False)[0]).any()


@pytest.mark.slow
@pytest.mark.parametrize("env", [make, partial(Sb3VecEnv, 4)])
def test_sb3_trains_on_the_environment_as_it_is(env):
    model = PPO("MlpPolicy", env(blocks=5, mode="unack"), n_steps=64, learning_rate=3e-3, gamma=0, seed=0)
    first, last = (model.learn(steps).rollout_buffer.rewards.mean() for steps in (1, 2048))
    assert 0.8 * first < last < 0  # rewards are minus costs, which training has lowered


def test_the_sb3_adapter_reports_the_last_step_of_an_episode():
    envs, env = Sb3VecEnv(2, blocks=1, mode="unack"), make(blocks=1, mode="unack")
    envs.seed(4)
    envs.reset()
    env.reset(seed=5)
    obs, _, dones, infos = envs.step(np.array([[1, 3], [1, 3]]))
    last, *_, info = env.step([1, 3])
    assert dones.all()
    assert (infos[1].pop("terminal_observation") == last).all()
    assert infos[1] == info | {"TimeLimit.truncated": False}
    assert (obs[1] == env.reset()[0]).all()


@pytest.mark.slow
def test_a_killed_training_resumes(tmp_path, cli):
    line = ["train", "--steps", "80000", "--out", str(tmp_path / "run")]
    with subprocess.Popen([*COMMAND, *line], stderr=subprocess.DEVNULL) as process:
        wait_until(lambda: list(tmp_path.glob("run/checkpoints/step-*")), process)
        process.kill()
    assert "run its command again" in cli("bench", "--policy", "run", status=2).stderr
    assert "Resumed from" in cli(*line).stderr
    assert Agent.load(tmp_path / "run").made_by["curve"][-1]["steps"] == Recipe(steps=80_000).total_steps


def test_an_edit_of_an_agents_weights_changes_its_play():
    env = make()
    obs, policy = env.reset(seed=0)[0], make_policy("ppo", env)
    before = policy.predict(obs)[0]
    policy.agent.layers[-1][1][0] += 1e3  # the choice of giving up
    assert policy.predict(obs)[0][1] == 0 < before[1]


@pytest.mark.parametrize("checks", [False, True])
def test_lean_torch_leaves_torchs_checks_as_they_were(checks, request):
    request.addfinalizer(lambda: torch.distributions.Distribution.set_default_validate_args(True))
    torch.distributions.Distribution.set_default_validate_args(checks)
    with lean_torch():
        torch.distributions.Bernoulli(probs=2.0)
    with pytest.raises(ValueError, match="probs") if checks else nullcontext():
        torch.distributions.Bernoulli(probs=2.0)
