import re
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from helpers import episode, make, make_vec

from nbiot_gym import InputError, score
from nbiot_gym.agents import Guided, Ladder, Setting, make_policy

README = Path(__file__).parents[2] / "README.md"


def test_the_shipped_network_plays_through_guided_as_it_does_as_a_policy():
    raw, env = make(blocks=20), Guided(make(blocks=20))
    policy = make_policy("ppo", make())
    *hidden, (weight, bias) = policy.agent.layers
    for seed in (0, 1):
        features, _ = env.reset(seed=seed)
        for expected in episode(raw, policy, seed):
            for layer in hidden:
                features = np.tanh(features @ layer[0] + layer[1])
            features, *_, info = env.step((features @ weight + bias).argmax())
            assert info == expected


@pytest.mark.parametrize("snr_db", [-26, -16, 5])
def test_the_masks_leave_the_choices_that_are_distinct_rungs(snr_db):
    envs = Guided(make_vec(24, scenario="awgn", snr_db=snr_db))
    envs.reset(seed=[0] * 24)
    mask = envs.action_masks()[0]
    ru = envs.step(np.arange(24))[4]["ru"]
    ladder = Ladder.of(Setting.of(envs))
    assert mask[0]
    assert ru[0] == ladder.ru[0]
    assert ru[1:][mask[1:]].tolist() == sorted(set(ru[1:]))
    assert set(ru[~mask]) <= {ladder.ru[0], ladder.ru[-1]}


def test_the_masks_offer_the_ladder_in_a_retransmission_of_a_block_that_keeps_its_size():
    env = Guided(make(scenario="awgn", snr_db=-10, tbs=328))
    assert Ladder.of(Setting.of(env)).again_actions is not None
    env.reset(seed=0)
    assert not env.step(1)[4]["ack"]
    assert env.action_masks()[15]  # the anchor itself


def test_the_bonus_is_added_to_the_raw_reward():
    env = Guided(make(scenario="awgn", snr_db=-16), bonus=5)
    env.reset(seed=0)
    _, reward, _, _, info = env.step(14)
    assert info["ack"]
    assert reward == pytest.approx(5 - info["ru"] / info["reference_ru"] - 0.2)


@pytest.mark.slow
def test_the_readme_s_training_comes_near_luts_in_a_fifth_of_its_steps(capsys):
    (code,) = re.findall(r"```py\n(.*?)```", README.read_text(), re.DOTALL)
    assert "learn(100_000)" in code
    exec(code.replace("learn(100_000)", "learn(20_000)"))
    # Untrained, it costs 1.8 times as much.
    assert float(capsys.readouterr().out) < 1.3 * score("luts", "basement").cost


@pytest.mark.parametrize("count", [None, 2])
@pytest.mark.parametrize("shift", [9, -0.3, np.nan])
def test_observations_that_a_wrapper_changed_are_refused(count, shift):
    wrappers, env = (gym.wrappers.vector, make_vec(count)) if count else (gym.wrappers, make())
    changed = wrappers.TransformObservation(env, lambda obs: obs + shift, env.observation_space)
    with pytest.raises(InputError, match="Apply Guided first"):
        Guided(changed).reset(seed=0)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep", "Disabled"])
def test_a_partial_reset_leaves_the_other_beliefs_alone(mode):
    reset, unbroken = (Guided(make_vec(3, blocks=4, autoreset_mode=mode)) for _ in range(2))
    first, _ = reset.reset(seed=0)
    unbroken.reset(seed=0)
    for _ in range(3 if mode == "Disabled" else 12):
        features = reset.step(np.full(3, 10))[0]
        assert features[1:].tolist() == unbroken.step(np.full(3, 10))[0][1:].tolist()
        again, _ = reset.reset(seed=0, options={"reset_mask": np.array([True, False, False])})
        assert again.tolist() == [first[0].tolist(), *features[1:].tolist()]
