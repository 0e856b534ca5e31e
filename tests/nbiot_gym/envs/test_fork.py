import copy
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from helpers import make, make_vec

from nbiot_gym import InputError, Observation
from nbiot_gym.sim import KeptFutureWarning, forking

WEAK, MIDDLING, ROBUST = [8, 0], [3, 4], [0, 7]


def walk(rng, blocks, past_db=(-16,)):
    return past_db[-1] + rng.normal(0, 0.3, blocks).cumsum()


def started(actions=(), seed=0, **fields):
    env = make(**fields).unwrapped
    env.reset(seed=seed)
    for action in actions:
        env.step(action)
    return env


def future(env, steps=12, action=MIDDLING):
    stepped = [env.step(action) for _ in range(steps)]
    return [(obs.tolist(), reward, info) for obs, reward, _, _, info in stepped]


KINDS = [
    {},
    {"phy": "bit"},
    {"scenario": "fading"},
    {"scenario": "fading", "phy": "bit"},
    {"scenario": "steps"},
    {"scenario": "mixed", "direction": "downlink"},
    {"snr_process": walk},
]


@pytest.mark.slow
@pytest.mark.parametrize("before", [[], [ROBUST, WEAK, WEAK]], ids=["new block", "mid-HARQ"])
@pytest.mark.parametrize("fields", KINDS, ids="+".join)
def test_a_fork_has_the_state_and_a_future_of_its_seed_and_leaves_the_original(fields, before):
    env, twin = started(before, **fields), started(before, **fields)
    fork = env.fork(0)
    assert np.array_equal(fork.simulator.observations, env.simulator.observations)
    assert np.array_equal(fork.action_masks(), env.action_masks())
    same, again, other = future(fork), future(env.fork(0)), future(env.fork(1))
    own = future(env)
    assert own == future(twin)
    assert own != same == again != other
    for key in ("snr_db", "attempt"):
        assert same[0][2][key] == own[0][2][key]


def test_a_deep_copy_keeps_the_future_and_a_fork_of_a_fork_does_not():
    fork = started().fork(3)
    copied, forked = copy.deepcopy(fork), pickle.loads(pickle.dumps(fork)).fork(3)
    assert future(copied) == future(fork) != future(forked)


def test_a_fork_of_a_fork_has_luck_of_its_own_in_mid_harq():
    env = started([ROBUST, WEAK])
    forks = [env.fork(3)]
    forks.append(forks[0].fork(3))
    assert len({each.simulator._sending["key"].item() for each in (env, *forks)}) == 3


def test_later_episodes_and_sampled_actions_follow_the_forks_seed():
    env = started([ROBUST], blocks=1, mode="unack")

    def drawn(each):
        return each.reset()[1]["snr_db"], [each.action_space.sample().tolist() for _ in range(5)]

    first, again, other = (drawn(env.fork(seed)) for seed in (0, 0, 1))
    assert first == again
    assert all(a != b != c for a, b, c in zip(other, first, drawn(env), strict=True))
    assert env.fork(0).reset(seed=4)[1] == env.reset(seed=4)[1]


def test_shadowing_goes_on_from_where_it_is():
    env = started(5 * [MIDDLING], mode="unack", shadowing_db=4, shadowing_correlation=0.8, snr_db=-16)
    now_db = env.simulator.true_snr_db.item()
    next_db = [future(env.fork(seed), 2)[1][2]["snr_db"] for seed in range(400)]
    assert np.mean(next_db) == pytest.approx(-16 + 0.8 * (now_db + 16), abs=0.4)
    assert np.std(next_db) == pytest.approx(4 * 0.6, rel=0.12)


@pytest.mark.parametrize("delay", [1, 3, 50])
@pytest.mark.parametrize("every", [1, 2, 5])
def test_late_reports_tell_the_past_that_was_played_through_any_chain_of_forks(delay, every):
    fields = {"snr_bias_db": 0, "snr_noise_db": 0, "obstacle_probability": 0.3, "feedback_delay": delay}
    env = started(scenario="steps", mode="unack", blocks=12, **fields)
    for _ in range(2):  # the second episode follows a fork's
        true_db = []
        for block in range(12):
            env = env.fork(block).fork(0) if block % every == 0 else env
            obs, *_, info = env.step(MIDDLING)
            true_db.append(info["snr_db"])
            assert Observation(obs).snr_db == pytest.approx(true_db[max(block + 1 - delay, 0)], abs=1e-4)
        env.reset()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fields", "failed", "then"),
    [
        ({"snr_db": -14}, [[3, 4]], [3, 0]),
        ({"snr_db": -14}, [[3, 3], [3, 3]], [3, 0]),
        ({"snr_db": -14, "phy": "bit"}, [[3, 4]], [3, 0]),
        ({"scenario": "fading", "snr_db": -6, "snr_estimate": "direct"}, [[3, 1]], [3, 1]),
    ],
    ids=str,
)
def test_a_block_that_has_failed_decodes_in_forks_as_often_as_in_episodes_that_failed_alike(
    fields, failed, then
):
    fields = {"scenario": "awgn", "blocks": 1, "shadowing_db": 0} | fields
    envs = make_vec(4000, **fields)
    envs.reset(seed=0)
    acks = np.array([envs.step(np.tile(action, (4000, 1)))[4]["ack"] for action in [*failed, then]])
    alike = np.flatnonzero(~acks[:-1].any(axis=0))
    expected = acks[-1, alike].mean()
    assert 0.1 < len(alike) / 4000 < 0.9
    assert 0.1 < expected < 0.9
    env = started(failed, int(alike[0]), **fields)
    assert np.mean([env.fork(seed).step(then)[4]["ack"] for seed in range(600)]) == pytest.approx(
        expected, abs=0.07
    )


@pytest.mark.slow
def test_a_forks_fading_follows_what_the_pilots_have_shown():
    estimates_db = []
    for seed in range(80):
        env = started(seed=seed, scenario="fading", snr_db=-2, shadowing_db=0)
        obs, *_, info = env.step([10, 0])
        if not info["ack"]:
            estimates_db.append([Observation(each).snr_db for each in (obs, env.fork(0).step([10, 0])[0])])
    assert np.corrcoef(np.transpose(estimates_db))[0, 1] > 0.6


def test_luck_too_rare_to_draw_again_is_kept_with_a_warning(monkeypatch):
    monkeypatch.setitem(forking.MOST_TRIES, "table", 0)
    env = started([WEAK])
    with pytest.warns(KeptFutureWarning, match="rare luck"):
        fork = env.fork(0)
    assert future(fork, 1)[0][1:] == future(env, 1)[0][1:]


@pytest.mark.parametrize(
    "fields",
    [{"snr_trace": np.linspace(-20, -10, 100)}, {"snr_process": lambda rng, blocks: walk(rng, blocks)}],
)
def test_snrs_that_cannot_be_drawn_anew_are_kept_with_a_warning(fields):
    env = started(mode="unack", **fields)
    with pytest.warns(KeptFutureWarning, match="past_db"):
        forked = future(env.fork(0))
    own = future(env)
    assert forked != own
    assert [info["snr_db"] for *_, info in forked] == [info["snr_db"] for *_, info in own]


def test_a_process_that_takes_its_past_goes_on_from_it():
    def counting(rng, blocks, past_db=()):
        return (past_db[-1] + len(past_db) if len(past_db) else -20) + np.arange(blocks)

    env = started(2 * [MIDDLING], mode="unack", blocks=5, snr_process=counting)
    with warnings.catch_warnings(action="error"):
        assert [info["snr_db"] for *_, info in future(env.fork(0), 3)] == [-18, -15, -14]


def test_a_fork_opens_no_window_but_draws_frames():
    assert started(render_mode="human").fork(0).simulator.renderer is None
    env = started([MIDDLING], render_mode="ansi")
    assert env.fork(0).render() == env.render()


def test_a_fork_needs_a_state_and_a_seed():
    with pytest.raises(gym.error.ResetNeeded, match="reset"):
        make().unwrapped.fork(0)
    for seed in (-1, 0.5, None):
        with pytest.raises(InputError, match="seed must be a whole number"):
            started().fork(seed)
