import json
import warnings
from functools import partial

import numpy as np
import pytest
from gymnasium.wrappers import FlattenObservation, FrameStackObservation
from sb3_contrib import MaskablePPO
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.vec_env import (
    DummyVecEnv,
    SubprocVecEnv,
    VecFrameStack,
    VecMonitor,
    VecNormalize,
)

from nbiot_gym import score
from nbiot_gym.agents import AgentMismatchWarning, Guided
from nbiot_gym.agents.sb3 import Sb3VecEnv, ScoreCallback
from nbiot_gym.agents.training import Recipe, train
from nbiot_gym.envs import NbiotEnv
from nbiot_gym.scoring import episode_batches
from nbiot_gym.utils.checks import InputError
from nbiot_gym.wrappers import FlatActions

EPISODES, BLOCKS = 3, 6


def cost_in_a_plain_loop(act, wrapper):
    env, total = wrapper(NbiotEnv(blocks=BLOCKS)), 0
    for seed in episode_batches(EPISODES, 0, "test")[0]:
        obs, over = env.reset(seed=seed)[0], False
        while not over:
            obs, _, over, _, info = env.step(act(obs, env))
            total += info["ru"] / info["reference_ru"] + 0.2 + 8 * info["lost"]
    return total / EPISODES / BLOCKS


@pytest.mark.parametrize(
    ("trained_on", "given"),
    [(lambda env: env, None), (FlatActions, None), (Guided, Guided), (Guided, lambda env: Guided(env))],
)
def test_a_masked_model_gets_its_masks(trained_on, given):
    model = MaskablePPO("MlpPolicy", trained_on(NbiotEnv()), seed=0, device="cpu")
    expected = cost_in_a_plain_loop(
        lambda obs, env: model.predict(obs, deterministic=True, action_masks=env.action_masks())[0],
        trained_on,
    )
    assert score(model, episodes=EPISODES, blocks=BLOCKS, wrapper=given).cost == pytest.approx(expected)


@pytest.mark.slow
def test_a_normalised_model_gets_its_frozen_statistics_live_or_saved(cli):
    env = VecNormalize(DummyVecEnv([lambda: Guided(NbiotEnv())]))
    model = PPO("MlpPolicy", env, n_steps=64, n_epochs=1, seed=0, device="cpu").learn(64)
    mean = env.obs_rms.mean.copy()
    expected = cost_in_a_plain_loop(
        lambda obs, _: model.predict(env.normalize_obs(obs), deterministic=True)[0], Guided
    )
    options = {"episodes": EPISODES, "blocks": BLOCKS, "wrapper": Guided}
    assert score(model, **options).cost == pytest.approx(expected)
    assert score(model, vec_normalize=False, **options).cost != pytest.approx(expected)
    assert np.array_equal(env.obs_rms.mean, mean)
    model.save("model.zip")
    with pytest.warns(UserWarning, match="does not show whether it was trained under VecNormalize"):
        score(PPO.load("model.zip"), **options)
    with pytest.raises(InputError, match="Give the wrapper"):
        score(model, episodes=1)
    env.save("model_vecnormalize.pkl")
    line = f"bench --policy luts --sb3-model model.zip --wrapper guided --episodes {EPISODES} --set blocks={BLOCKS}"
    luts, own = json.loads(cli(*line.split(), "--workers", "1", "--json").stdout)["results"]
    assert (own["cost"], own["wrapper"]) == (pytest.approx(expected), "guided")
    assert luts["cost"] == score("luts", episodes=EPISODES, blocks=BLOCKS).cost
    assert luts["mean_return"] == pytest.approx(-BLOCKS * luts["cost"])


@pytest.mark.slow
def test_a_loaded_model_cannot_tell_its_statistics_so_the_user_says(cli):
    model = DQN("MlpPolicy", Guided(NbiotEnv()), buffer_size=100, seed=0, device="cpu")
    model.save("model.zip")
    quick = partial(score, episodes=EPISODES, blocks=BLOCKS, wrapper=Guided)
    with warnings.catch_warnings(action="error"):
        assert quick(model).cost == quick(DQN.load("model.zip"), vec_normalize=False, mode="ack").cost
    line = [
        "bench",
        "--policy",
        "luts",
        "--sb3-model",
        "model.zip",
        "--wrapper",
        "guided",
        "--set",
        "blocks=2",
        "--episodes",
        30,
        "--workers",
        1,
    ]
    assert "does not show whether" in cli(*line).stderr
    VecNormalize(model.get_env()).save("vecnormalize.pkl")
    assert "scored with the statistics in vecnormalize.pkl" in cli(*line).stderr
    for answer in ("none", "vecnormalize.pkl"):
        assert "Warning" not in cli(*line, "--vec-normalize", answer, "--mode", "ack").stderr


@pytest.mark.parametrize(
    "made",
    [
        lambda: NbiotEnv(mode="unack"),
        lambda: VecNormalize(VecMonitor(Sb3VecEnv(2, mode="unack"))),
        lambda: DummyVecEnv([partial(NbiotEnv, name, mode="unack") for name in ("steps", "basement")]),
    ],
)
def test_a_live_model_warns_outside_the_scenario_that_it_trains_in(made):
    model = PPO("MlpPolicy", made(), n_steps=64, device="cpu")
    quick = partial(score, model, episodes=2, blocks=2)
    with pytest.warns(AgentMismatchWarning, match=r"trained for mode='unack' \(here 'ack'\)\. "):
        quick()
    with pytest.warns(AgentMismatchWarning, match=r"trained for loss_penalty=8.0 \(here 40.0\)\. "):
        quick(mode="unack", loss_penalty=40)
    with warnings.catch_warnings(action="error"):
        quick(mode="unack", snr_db=-20, reward="ru")


@pytest.mark.slow
def test_a_model_on_other_processes_shows_its_mode_until_they_close():
    envs = SubprocVecEnv([lambda: NbiotEnv(mode="unack", reward=lambda outcome: -outcome["ru"])])
    model = PPO("MlpPolicy", envs, n_steps=64, device="cpu")
    try:
        with pytest.warns(AgentMismatchWarning, match="trained for mode='unack'"):
            score(model, episodes=2, blocks=2)
    finally:
        envs.close()
    with pytest.warns(AgentMismatchWarning, match="does not show which mode"):
        score(model, episodes=2, blocks=2)


@pytest.mark.slow
def test_a_saved_model_cannot_show_its_mode_so_the_user_says(cli):
    PPO("MlpPolicy", NbiotEnv(mode="unack"), device="cpu").save("model.zip")
    quick = partial(score, PPO.load("model.zip"), episodes=2, blocks=2, vec_normalize=False)
    with pytest.warns(AgentMismatchWarning, match="does not show which mode.*plays in ack mode"):
        quick()
    with warnings.catch_warnings(action="error"):
        assert quick(mode="unack").transmissions_per_block == 1
    line = "bench --policy luts --sb3-model model.zip --vec-normalize none --set blocks=2 --episodes 30 --workers 1"
    assert cli(*line.split()).stderr.count("does not show which mode") == 1
    for answer in ("--mode unack", "--mode ack", "--set mode=ack"):
        assert "Warning" not in cli(*line.split(), *answer.split()).stderr


@pytest.mark.slow
@pytest.mark.parametrize("agent", ["specialist", "plain"])
def test_a_runs_folder_warns_in_the_other_mode(cli, agent):
    train("run", NbiotEnv(mode="unack", blocks=2).scenario, Recipe(steps=64, environments=2), agent=agent)
    with pytest.warns(AgentMismatchWarning, match="trained for mode='unack'"):
        score("run", episodes=2, blocks=2)
    line = "bench --policy run --set blocks=2 --episodes 30 --workers 1"
    assert "trained for mode='unack'" in cli(*line.split()).stderr


def stacked_cost(model, envs):
    """Of the first test episodes, played on the model's own kind of environment."""
    envs.seed(episode_batches(EPISODES, 0, "test")[0].start)
    obs, running, total = envs.reset(), np.ones(EPISODES, dtype=bool), 0
    while running.any():
        obs, _, dones, infos = envs.step(model.predict(obs, deterministic=True)[0])
        total += running @ [info["ru"] / info["reference_ru"] + 0.2 + 8 * info["lost"] for info in infos]
        running &= ~dones
    return total / EPISODES / BLOCKS


@pytest.mark.slow
@pytest.mark.parametrize("wrapper", [None, Guided])
@pytest.mark.parametrize(
    "stacked",
    [
        lambda envs: VecFrameStack(envs, 3),
        lambda envs: VecNormalize(VecFrameStack(envs, 3)),
        lambda envs: VecFrameStack(VecNormalize(envs), 3),
    ],
    ids=["stacked", "then normalised", "normalised first"],
)
def test_a_model_under_vec_frame_stack_trains_and_is_scored_on_stacked_frames(tmp_path, wrapper, stacked):
    envs = stacked(Sb3VecEnv(EPISODES, wrapper=wrapper, blocks=BLOCKS))
    callback = ScoreCallback(tmp_path, wrapper)
    model = PPO("MlpPolicy", envs, n_steps=32, batch_size=96, n_epochs=1, seed=0, device="cpu")
    with warnings.catch_warnings(action="error"):
        model.learn(96, callback)
    assert list(callback.costs) == [0, 96]
    if statistics := model.get_vec_normalize_env():
        statistics.training = False
    found = score(model, episodes=EPISODES, blocks=BLOCKS, wrapper=wrapper).cost
    assert found == pytest.approx(stacked_cost(model, envs))


def test_the_advice_for_a_saved_model_under_vec_frame_stack_works(tmp_path):
    envs = VecFrameStack(Sb3VecEnv(EPISODES, blocks=BLOCKS), 4)
    PPO("MlpPolicy", envs, n_steps=64, seed=0, device="cpu").save(tmp_path / "model.zip")
    quick = partial(score, episodes=EPISODES, blocks=BLOCKS, mode="ack", vec_normalize=False)
    model = PPO.load(tmp_path / "model.zip")
    with pytest.raises(InputError, match="load it with such an environment as env=") as refusal:
        quick(model)
    code = str(refusal.value).split("Gymnasium's ")[1].removesuffix(".")
    names = {wrapper.__name__: wrapper for wrapper in (FlattenObservation, FrameStackObservation)}
    expected = pytest.approx(stacked_cost(model, envs))
    assert quick(model, wrapper=eval(f"lambda env: {code}", names)).cost == expected
    assert quick(PPO.load(tmp_path / "model.zip", env=envs)).cost == expected
