import gymnasium as gym
import numpy as np
import pytest
from helpers import make, python
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack

from nbiot_gym import InputError, Observation
from nbiot_gym.agents import Guided
from nbiot_gym.agents.sb3 import Sb3VecEnv


def test_a_wrapper_gives_its_spaces_masks_rewards_and_last_observation():
    envs, env = Sb3VecEnv(2, wrapper=Guided, blocks=1, mode="unack"), Guided(make(blocks=1, mode="unack"))
    assert (envs.observation_space, envs.action_space) == (env.observation_space, env.action_space)
    envs.seed(4)
    assert envs.reset()[1] == pytest.approx(env.reset(seed=5)[0])
    assert (envs.env_method("action_masks")[1] == env.action_masks()).all()
    _, rewards, _, infos = envs.step(np.array([9, 9]))
    last, reward, *_ = env.step(9)
    assert rewards[1] == pytest.approx(reward)
    assert infos[1]["terminal_observation"] == pytest.approx(last)


@pytest.mark.parametrize("wrapper", [gym.wrappers.RecordEpisodeStatistics, lambda envs: None])
def test_a_wrapper_of_single_environments_is_refused(wrapper):
    with pytest.raises(InputError, match="make_vec_env"):
        Sb3VecEnv(2, wrapper=wrapper)


@pytest.mark.parametrize(
    ("options", "snr_db"),
    [
        ({"snr_db": -20}, [-20, -20, -20]),
        ({"snr_db": np.array([-20, -15, -10])}, [-20, -15, -10]),
        ([{"snr_db": -20}, {}, {"snr_db": -10}], [-20, -5, -10]),
    ],
)
def test_options_apply_to_the_next_reset_alone(options, snr_db):
    envs = Sb3VecEnv(3, "awgn", snr_db=-5)
    envs.set_options(options)
    assert Observation(envs.reset()).snr_db == pytest.approx(snr_db)
    assert Observation(envs.reset()).snr_db == pytest.approx([-5] * 3)


@pytest.mark.parametrize(("options", "message"), [({"snr": -20}, "snr"), ([{}], "a list of 2")])
def test_wrong_options_are_refused(options, message):
    envs = Sb3VecEnv(2)
    envs.set_options(options)
    with pytest.raises(InputError, match=message):
        envs.reset()


@pytest.mark.slow
def test_the_prefixed_id_registers_itself_in_a_worker_process():
    code = """
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import SubprocVecEnv
envs = make_vec_env("nbiot_gym:nbiot_gym/NPUSCH-v0", 1, vec_env_cls=SubprocVecEnv)
print(envs.reset().shape)
envs.close()
"""
    assert python(code) == "(1, 38)"


def test_stacked_frames_and_endings_are_those_of_sb3s_own_loop():
    fields = {"blocks": 2, "snr_db": (-20, -12), "max_episode_steps": 3}
    ours = VecFrameStack(Sb3VecEnv(8, **fields), 3)
    theirs = VecFrameStack(DummyVecEnv(8 * [lambda: make(**fields)]), 3)
    ours.seed(0), theirs.seed(0)
    assert np.array_equal(ours.reset(), theirs.reset())
    for _ in range(30):
        (*stepped, infos), (*expected, their_infos) = (
            envs.step(np.tile([3, 4], (8, 1))) for envs in (ours, theirs)
        )
        assert all(map(np.array_equal, stepped, expected))
        for info, their_info in zip(infos, their_infos, strict=True):
            np.testing.assert_equal({"TimeLimit.truncated": False} | info, their_info)
