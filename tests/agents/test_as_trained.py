import json
import warnings
from functools import partial

import numpy as np
import pytest
from sb3_contrib import MaskablePPO
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from nbiot_gym import score
from nbiot_gym.agents import Guided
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
        assert quick(model).cost == quick(DQN.load("model.zip"), vec_normalize=False).cost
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
        assert "Warning" not in cli(*line, "--vec-normalize", answer).stderr
