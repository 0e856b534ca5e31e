import gymnasium as gym
import numpy as np
import pytest
from cell_play import ACCESS_ID, CELL_ID, SMALL_BURST

import nbiot_gym
from nbiot_gym import InputError
from nbiot_gym.agents import Guided, make_policy


def test_random_is_uniform_over_a_wrappers_actions_and_seeded():
    envs = Guided(gym.make_vec(CELL_ID, 2800))
    first, again, other = (make_policy("random", envs, seed=seed).predict(None)[0] for seed in (1, 1, 2))
    assert first.tolist() == again.tolist() != other.tolist()
    assert np.bincount(first) == pytest.approx(28 * [100], abs=45)


def test_constant_plays_as_static_does():
    action = {"action_0": 4, "action_1": 2, "action_2": 6, "action_3": 3}
    named = {"open_classes": 4, "backoff": 6, "layout": 3}
    assert make_policy("constant", gym.make(ACCESS_ID), **action).predict(None)[0].tolist() == [4, 2, 6, 3]
    constant, static = (
        nbiot_gym.score(make, "blackout", 3, **SMALL_BURST)
        for make in (
            lambda env: make_policy("constant", env, **action),
            lambda env: make_policy("static", env, **named),
        )
    )
    assert constant.latency_ms == static.latency_ms


@pytest.mark.parametrize(
    ("action", "words"), [({}, "needs its action"), ({"action": 28}, "action"), ({"act": 1}, "action")]
)
def test_constant_refuses_what_is_no_action(action, words):
    with pytest.raises(InputError, match=words):
        make_policy("constant", Guided(gym.make(CELL_ID)), **action)
