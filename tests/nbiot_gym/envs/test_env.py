import copy
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from helpers import digest, make, make_vec
from hypothesis import given
from hypothesis import strategies as st

from nbiot_gym import SCENARIOS, FlatActions, Observation
from nbiot_gym.luts import BlerTable

ACTIONS = st.lists(st.tuples(st.integers(0, 10), st.integers(0, 7)), min_size=1, max_size=40)


def started(**fields):
    env = make(**fields)
    env.reset(seed=0)
    return env


@pytest.mark.slow
@pytest.mark.parametrize("scenario", SCENARIOS)
@pytest.mark.parametrize("phy", ["table", "bit"])
def test_both_checkers_pass_without_warnings(scenario, phy):
    from stable_baselines3.common.env_checker import check_env as check_sb3

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(
            make(scenario=scenario, phy=phy).unwrapped,
            skip_render_check=(scenario, phy) != ("basement", "table"),
        )
        check_sb3(make(scenario=scenario, phy=phy, mode="unack"))
        check_sb3(FlatActions(make(scenario=scenario, phy=phy)))


@pytest.mark.slow
@given(ACTIONS, st.integers(0, 2**70), st.sampled_from(["ack", "unack"]))
def test_reward_and_observation_equal_a_plain_account_of_the_infos(actions, seed, mode):
    env = make(mode=mode, blocks=50)
    obs, _ = env.reset(seed=seed)
    assert Observation(obs).bler == 1
    history, first_failed, spent, left = [], [], [], 50
    for action in actions:
        seen_db = Observation(obs).snr_db
        obs, reward, _, _, info = env.step(action)
        reference = max(1, 256 / (96 * np.log2(1 + 10 ** (info["snr_db"] / 10))))
        assert info["reference_ru"] == pytest.approx(reference)
        assert reward == pytest.approx(-(info["ru"] / reference + 0.2 + 8 * info["lost"]))
        assert info["attempt"] == len(spent) + 1
        assert info["lost"] == (not info["ack"] and info["attempt"] == (4 if mode == "ack" else 1))
        first_failed += [not info["ack"]] * (not spent)
        spent = [] if info["ack"] or info["lost"] else [*spent, info["ru"]]
        left -= not spent
        history = [(info["itbs"], action[1], seen_db, 1 if info["ack"] else -1), *history[:7]]
        view = Observation(obs)
        assert obs in env.observation_space
        assert (view.transmissions, view.block_ru, view.blocks_left) == (len(spent), sum(spent), left)
        assert view.bler == pytest.approx(np.mean(first_failed[-10:]))
        columns = view.history_itbs, view.history_repetition_index, view.history_snr_db, view.history_outcome
        assert list(zip(*columns, strict=True))[: len(history)] == history
        assert not view.history_outcome[len(history) :].any()


def test_a_block_takes_the_fewest_rus_that_hold_it():
    env = started(mode="unack")
    assert [env.step([itbs, 1])[4]["ru"] // 2 for itbs in range(11)] == [10, 8, 6, 5, 4, 4, 3, 3, 2, 2, 2]
    large = started(tbs=1000)
    assert large.unwrapped.action_masks()[:11].tolist() == [False] * 6 + [True] * 5
    assert large.step([0, 0])[4]["itbs"] == 6


def test_a_retransmission_keeps_the_size():
    env = started(snr_db=-40, max_transmissions=None)
    flat = FlatActions(env)
    assert flat.action_masks().all()
    env.step([5, 0])  # padded to 328 bits
    assert np.flatnonzero(env.unwrapped.action_masks()).tolist() == [2, 3, 4, 5, 7, 10, *range(11, 19)]
    assert flat.action_masks().sum() == 48
    sent = [flat.step(action)[4] for action in (8 * 3 + 1, 8 * 8 + 2)]
    assert [(info["itbs"], info["nr"], info["ru"]) for info in sent] == [(3, 2, 12), (3, 4, 24)]


def test_an_episode_is_truncated_and_then_needs_a_reset():
    env = started(scenario="paper", snr_db=-70, blocks=2)
    ends = [env.step([8, 0])[2:4] for _ in range(2000)]
    assert ends == [(False, False)] * 1999 + [(False, True)]
    with pytest.raises(gym.error.ResetNeeded):
        env.step([8, 0])


def test_paper_shows_the_exact_snr_and_bler():
    env = started(scenario="paper")
    for itbs, index in [(2, 7), (1, 7), (0, 6)]:
        obs, *_, info = env.step([itbs, index])
        expected = BlerTable.shipped("paper").bler(256, -24, itbs, 2**index)
        while not info["ack"]:
            obs, *_, info = env.step([0, 7])
        assert Observation(obs).bler == pytest.approx(expected, rel=2e-3)
        assert Observation(obs).snr_db == -24


def test_basement_has_its_stated_statistics():
    envs = make_vec(20_000, mode="unack", snr_db=-16)
    obs, _ = envs.reset(seed=0)
    true, error = [], []
    for _ in range(21):
        seen = Observation(obs).snr_db
        obs, *_, info = envs.step(np.zeros((20_000, 2), int))
        true.append(info["snr_db"])
        error.append(seen - info["snr_db"])
    assert np.std([true[0], true[20]], axis=1) == pytest.approx(2, rel=0.02)
    assert np.corrcoef(true[0], true[20])[0, 1] == pytest.approx(0.99**20, abs=0.01)
    assert np.cov(error[0], error[20])[0] == pytest.approx([1.5**2 + 1, 1.5**2], rel=0.04)


@pytest.mark.parametrize("phy", ["table", "bit"])
def test_a_block_meets_the_same_snr_and_draws_whatever_came_before(phy):
    def later_blocks(early_action):
        env = started(phy=phy, snr_db=-16, shadowing_db=0.3)
        infos, block = [], 0
        while block < 100:
            info = env.step(early_action if block < 20 else [1, 4])[4]
            infos += [info] * (block >= 20)
            block += info["ack"] or info["lost"]
        return infos

    assert later_blocks([0, 7]) == later_blocks([8, 0])
    assert {info["ack"] for info in later_blocks([0, 7])} == {True, False}


@pytest.mark.slow
@pytest.mark.parametrize("phy", ["table", "bit"])
@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_in_mid_block_goes_on_alike(phy, duplicate):
    env = started(phy=phy, snr_db=-16)
    assert not env.step([1, 2])[4]["ack"]
    twin = duplicate(env)
    assert [env.step([1, 3])[1:] for _ in range(30)] == [twin.step([1, 3])[1:] for _ in range(30)]


@pytest.mark.parametrize(("phy", "expected"), [("table", "4e72f90784d9ec46"), ("bit", "732f88079c60abc4")])
def test_the_dynamics_of_v0_keep_their_digest(phy, expected):
    envs = make_vec(16, phy=phy, blocks=20)
    envs.reset(seed=11)
    steps = [envs.step((np.arange(32).reshape(16, 2) * 5 + step * 3) % [11, 8]) for step in range(100)]
    assert (
        digest(*(step[4][key] for step in steps for key in ("ru", "ack")), steps[-1][0].round(3)) == expected
    )


@pytest.mark.parametrize(
    "action", [[11, 0], [0, 8], [-1, 0], [1, 128], [1.5, 2], 7, [1, 2, 3], None, [1, [2]]]
)
def test_a_wrong_action_is_named_and_changes_nothing(action):
    env = started()
    with pytest.raises(ValueError, match="action") as error:
        env.step(action)
    assert str(action) in str(error.value)
    assert env.step([1, 4])[1:] == started().step([1, 4])[1:]


def test_a_grant_that_the_table_lacks_is_named_and_masked():
    curves = {key: curve for key, curve in BlerTable.shipped().curves.items() if key[1] <= 3}
    env = started(lut=BlerTable(curves))
    assert env.unwrapped.action_masks()[:11].sum() == 4
    with pytest.raises(ValueError, match="I_TBS 4, NR 2"):
        env.step([4, 1])


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"scenario": "basment"}, "Did you mean 'basement'"),
        ({"snr": -20}, "Did you mean 'snr_db'"),
        ({"snr_db": (-8, -24)}, "low first"),
        ({"snr_db": float("inf")}, "snr_db must be"),
        ({"snr_db": "low"}, "snr_db must be"),
        ({"tbs": 5000}, "1 to 1,736"),
        ({"blocks": 0}, "blocks must be"),
        ({"blocks": True}, "blocks must be"),
        ({"mode": "nack"}, "ack, unack"),
        ({"bler_target": 5}, "such as 0.05"),
        ({"lut": "nowhere.npz"}, "no BLER table at nowhere.npz"),
        ({"receiver": "paper", "tbs": 1000}, "lut build --tbs 1000 --receiver paper"),
    ],
)
def test_a_wrong_field_is_named(fields, message):
    with pytest.raises(ValueError, match=message):
        make(**fields)


@pytest.mark.parametrize("delay", [1, 3])
def test_the_obstacle_toggles_and_the_estimate_runs_late(delay):
    envs = make_vec(2000, scenario="steps", mode="unack", snr_bias_db=0, snr_noise_db=0, feedback_delay=delay)
    obs, seen, true = envs.reset(seed=0)[0], [], []
    for _ in range(50):
        seen.append(Observation(obs).snr_db)
        obs, *_, info = envs.step(np.zeros((2000, 2), int))
        true.append(info["snr_db"])
    np.testing.assert_allclose(seen, [true[max(block - delay, 0)] for block in range(50)], atol=1e-4)
    jumps_db = np.abs(np.diff(true, axis=0))
    assert (jumps_db > 3).mean() == pytest.approx(0.02, rel=0.07)
    assert jumps_db[jumps_db > 3].mean() == pytest.approx(6, abs=0.05)
