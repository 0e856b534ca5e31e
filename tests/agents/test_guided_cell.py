import gymnasium as gym
import numpy as np
import pytest
from cell_play import ACCESS_ID, CELL_ID, SMALL_BURST
from gymnasium.utils.env_checker import check_env
from gymnasium.wrappers import TransformObservation

import nbiot_gym
from nbiot_gym import InputError
from nbiot_gym.agents import Guided, make_policy
from nbiot_gym.agents.cell import offers

STORM = (CELL_ID, {"scenario": "storm", "reports": 6, "burst_s": 1, "deadline_s": 4})
BLACKOUT = (ACCESS_ID, SMALL_BURST | {"deadline_s": 8, "duration_s": 8})
BOTH = pytest.mark.parametrize(("env_id", "fields"), [STORM, BLACKOUT], ids=["cell", "access"])


@BOTH
@pytest.mark.filterwarnings("ignore:.*is different from the unwrapped")
def test_gymnasiums_and_sb3s_checkers_pass(env_id, fields):
    from stable_baselines3.common.env_checker import check_env as sb3_check_env

    check_env(Guided(gym.make(env_id, **fields)), skip_render_check=True)
    sb3_check_env(Guided(gym.make(env_id, **fields)))


@BOTH
@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize("limit", [{}, {"max_episode_steps": 5}], ids=["whole", "cut"])
def test_the_vector_form_equals_single_ones(env_id, fields, mode, limit):
    fields = fields | limit
    native = Guided(gym.make_vec(env_id, 3, autoreset_mode=mode, **fields))
    singles = gym.make_vec(env_id, 3, "sync", {"autoreset_mode": mode}, [Guided], **fields)
    assert np.allclose(native.reset(seed=1)[0], singles.reset(seed=1)[0])
    native.action_space.seed(0)
    ends = 0
    for _ in range(50):
        assert np.array_equal(native.action_masks(), np.stack(singles.call("action_masks")))
        actions = native.action_space.sample()
        ours, theirs = native.step(actions), singles.step(actions)
        for own, other in zip(ours[:4], theirs[:4], strict=True):
            assert np.allclose(own, other)
        for row in np.flatnonzero(ours[4].get("_final_obs", [])):
            assert np.allclose(ours[4]["final_obs"][row], theirs[4]["final_obs"][row])
        ends += (ours[2] | ours[3]).sum()
    assert ends >= 6


def test_rewards_add_up_to_the_misses_of_connected_devices_and_the_price_of_failures():
    env = Guided(gym.make(STORM[0], **STORM[1] | {"reports": 40, "max_attempts": 3}))
    features, _ = env.reset(seed=0)
    total, ended = -env._misses[0], False
    while not ended:
        total += 0.1 * features[offers.FEATURES + offers.COSTS + offers.FAILURE]
        features, reward, ended, _, info = env.step(1)
        total += reward
    reports = env.unwrapped.reports()
    missed = ((reports["fate"] != "delivered") & (reports["connected_ms"] >= 0)).sum()
    assert 0 < missed == info["missed_connected"] < info["missed"]
    assert total == pytest.approx(-missed, abs=1e-5)


def test_a_users_reward_is_left_alone():
    env = Guided(gym.make(STORM[0], reward=lambda outcome: outcome["ru"], **STORM[1]))
    env.reset(seed=0)
    _, reward, _, _, info = env.step(3)
    assert reward == info["ru"] > 0


def test_options_run_from_cheap_to_safe_and_then_release():
    env, sent = Guided(gym.make(STORM[0], **STORM[1])), []
    for option in range(7):
        env.reset(seed=0)
        sent.append(env.step(option)[4]["ru"])
    assert sent[:6] == sorted(set(sent[:6]))
    assert sent[6] == 0


@pytest.mark.parametrize("action", [28, -1, 1.5, [1, 2, 3, 4]])
def test_a_bad_choice_is_refused(action):
    env = Guided(gym.make(STORM[0], **STORM[1]))
    env.reset(seed=0)
    with pytest.raises(InputError, match="An action of Guided"):
        env.step(action)


def test_what_guided_cannot_do_in_a_cell_is_refused():
    env = gym.make(CELL_ID)
    with pytest.raises(InputError, match="bonus"):
        Guided(env, bonus=1.0)
    with pytest.raises(InputError, match="Apply Guided first"):
        Guided(TransformObservation(env, lambda obs: obs[:5], gym.spaces.Box(0, 1, (5,))))


def test_a_score_through_a_wrapper_equals_a_loop_by_hand():
    fields = {name: value for name, value in STORM[1].items() if name != "scenario"}
    scored = [
        nbiot_gym.score(
            lambda envs: make_policy("constant", envs, action=1), "storm", 4, wrapper=wrapper, **fields
        )
        for wrapper in (Guided, lambda env: Guided(env))
    ]
    env, missed = Guided(gym.make(STORM[0], **STORM[1])), []
    for seed in nbiot_gym.scoring.playing.episode_seeds(4, 0, "test"):
        env.reset(seed=seed)
        while not (step := env.step(1))[2]:
            pass
        missed.append(step[4]["missed"] / 6)
    for score in scored:
        assert score.episodes["missed"] == pytest.approx(missed)
        assert score.missed_ci95[0] < score.missed < score.missed_ci95[1]
        assert 0 < score.latency_ms < 4000 and score.energy_mj > 0
