"""BlockBonus and FlatActions, and what they share with Guided."""

import copy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode
from helpers import ENV_ID, make, make_vec
from stable_baselines3.common.env_checker import check_env as check_sb3
from stable_baselines3.common.vec_env import DummyVecEnv

from nbiot_gym import InputError
from nbiot_gym.agents import Guided
from nbiot_gym.wrappers import BlockBonus, FlatActions

WRAPPERS = [BlockBonus, FlatActions, Guided]


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped")
@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_both_checkers_pass(wrapper):
    check_env(wrapper(make(blocks=5)), skip_render_check=True)
    check_sb3(wrapper(make(blocks=5)))


@pytest.mark.parametrize("wrapper", [BlockBonus, Guided])
def test_a_spec_and_a_copy_keep_the_bonus(wrapper):
    env = wrapper(make(), bonus=7)
    for again in (gym.make(env.spec), copy.deepcopy(env)):
        assert (type(again), again.bonus) == (wrapper, 7)


@pytest.mark.slow
@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_a_wrapped_vector_plays_as_a_vector_of_wrapped_environments(wrapper, mode):
    def sync(*wrappers):
        keywords = {"autoreset_mode": mode}
        return gym.make_vec(ENV_ID, 3, "sync", keywords, wrappers, blocks=2)

    expected = sync(wrapper)
    others = [wrapper(make_vec(3, blocks=2, autoreset_mode=mode)), wrapper(sync())]
    assert all(envs.observation_space == expected.observation_space for envs in others)
    assert all(envs.action_space == expected.action_space for envs in others)

    def reset(seed=None, **options):
        obs, _ = expected.reset(seed=seed, options=dict(options))
        for envs in others:
            assert envs.reset(seed=seed, options=dict(options))[0] == pytest.approx(obs, abs=1e-6)

    reset(seed=3)
    expected.action_space.seed(0)
    episodes = 0
    for step in range(30):
        actions = expected.action_space.sample()
        *results, info = expected.step(actions)
        ended = results[2] | results[3]
        for envs in others:
            *own, own_info = envs.step(actions)
            for got, wanted in zip(own, results, strict=True):
                np.testing.assert_allclose(got, wanted, atol=1e-6)
            for row in np.flatnonzero(info.get("_final_obs", [])):
                assert own_info["final_obs"][row] == pytest.approx(info["final_obs"][row], abs=1e-6)
            assert (envs.action_masks() == expected.call("action_masks")).all()
        episodes += ended.sum()
        if mode is AutoresetMode.DISABLED and ended.any():
            reset(reset_mask=ended)
        if step % 7 == 6:
            reset(reset_mask=np.array([False, True, False]))
    assert episodes > 9


@pytest.mark.slow
def test_guided_runs_in_worker_processes():
    native, workers = Guided(make_vec(2)), gym.make_vec(ENV_ID, 2, "async", wrappers=[Guided])
    assert workers.reset(seed=0)[0] == pytest.approx(native.reset(seed=0)[0])
    assert workers.step(np.array([8, 9]))[1] == pytest.approx(native.step(np.array([8, 9]))[1])
    workers.close()


@pytest.mark.parametrize(("snr_db", "finished"), [(10, [1, 1]), (-40, [0, 0, 0, 1] * 2)])
def test_the_bonus_is_paid_once_for_a_delivered_or_a_lost_block(snr_db, finished):
    raw, env = (make(scenario="awgn", snr_db=snr_db, blocks=2) for _ in range(2))
    env = BlockBonus(env, 3)
    raw.reset(seed=0)
    env.reset(seed=0)
    paid = [env.step([0, 0])[1] - raw.step([0, 0])[1] for _ in finished]
    assert paid == pytest.approx(3 * np.array(finished))


def test_a_block_cut_short_earns_no_bonus():
    env = BlockBonus(make(snr_db=-40, max_episode_steps=1), 1000)
    env.reset(seed=0)
    _, reward, _, truncated, _ = env.step([0, 0])
    assert truncated
    assert reward < 0


@pytest.mark.parametrize(
    ("scenario", "mode", "agent_cost"),
    [("basement", "ack", 2.15), ("basement", "unack", 2.81), ("steps", "ack", 2.27), ("fading", "ack", 3.86)],
)
def test_the_default_bonus_is_near_the_shipped_agent_s_cost(scenario, mode, agent_cost):
    assert BlockBonus(make(scenario=scenario, mode=mode)).bonus == pytest.approx(agent_cost, rel=0.1)


def test_the_default_bonus_is_in_the_units_of_the_reward():
    def three_a_block(outcome):
        return 3.0 * (outcome["ack"] | outcome["lost"])

    assert BlockBonus(make(reward=three_a_block)).bonus == -3


def test_the_bonus_and_flat_actions_stack_in_either_order():
    envs = [BlockBonus(FlatActions(make())), FlatActions(BlockBonus(make()))]
    for env in envs:
        env.reset(seed=0)
        assert env.action_masks().shape == (88,)
    assert envs[0].step(13)[1] == envs[1].step(13)[1]


@pytest.mark.parametrize("source", [make, lambda: make_vec(2)])
@pytest.mark.parametrize(
    ("outer", "inner", "message"),
    [
        (Guided, FlatActions, "leave out FlatActions"),
        (FlatActions, Guided, "one number already"),
        (Guided, BlockBonus, "BlockBonus pays the bonus already"),
        (BlockBonus, Guided, "Guided pays the bonus already"),
    ],
)
def test_an_order_that_makes_no_sense_is_refused(source, outer, inner, message):
    with pytest.raises(InputError, match=message):
        outer(inner(source()))


def test_what_a_wrapper_cannot_work_on_is_refused():
    with pytest.raises(InputError, match="own observation_space"):
        Guided(gym.wrappers.NormalizeObservation(make()))
    with pytest.raises(InputError, match="Apply NormalizeReward last"):
        BlockBonus(gym.wrappers.NormalizeReward(make()))
    with pytest.raises(InputError, match=r"Sb3VecEnv\(\.\.\., wrapper=Guided\)"):
        Guided(DummyVecEnv([make]))
    with pytest.raises(InputError, match="Expected an nbiot-gym"):
        BlockBonus(gym.make("CartPole-v1"))
    with pytest.raises(InputError, match=r"needs a link.* is a cell.* is Guided"):
        BlockBonus(gym.make("nbiot_gym/Cell-v0"))
    with pytest.raises(InputError, match="bonus"):
        BlockBonus(make(), float("nan"))


@pytest.mark.parametrize("actions", [[0], [0, 88], [-1, 0], [0.0, 1.0], [[0, 1], [0, 1]], [[0], 1]])
@pytest.mark.parametrize("wrapper", [FlatActions, Guided])
def test_actions_outside_the_space_are_refused(wrapper, actions):
    envs = wrapper(make_vec(2))
    envs.reset(seed=0)
    with pytest.raises(InputError, match="for each of 2 environments"):
        envs.step(actions)


def test_a_subclass_never_loses_its_changes_to_the_vector_form():
    class Mine(FlatActions):
        pass

    assert [wrapper.wraps_vectors for wrapper in (*WRAPPERS, Mine)] == [True, True, True, False]
    with pytest.raises(InputError, match="Mine wraps one environment"):
        Mine(make_vec(2))
