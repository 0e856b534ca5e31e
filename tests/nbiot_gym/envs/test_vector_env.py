import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from helpers import make_vec

from nbiot_gym.sim import episodes
from nbiot_gym.utils.checks import InputError


def assert_same_info(ours, theirs):
    for key in (key for key in ours.keys() | theirs.keys() if not key.startswith("_")):
        mask = ours[f"_{key}"]
        # Gymnasium's loop also passes on the info of a reset. Ours marks only transmissions.
        sent = theirs.get("attempt", 0) > 0 if not key.startswith("final") else True
        assert (mask == theirs.get(f"_{key}", False) & sent).all()
        if key == "final_info":
            assert_same_info(ours[key], theirs[key])
        elif mask.any():
            assert (np.stack(ours[key][mask]) == np.stack(theirs[key][mask])).all()


def assert_same_play(ours, theirs, mode):
    assert (ours.reset(seed=5)[0] == theirs.reset(seed=5)[0]).all()
    ours.action_space.seed(0)
    ended = 0
    for _ in range(60):
        actions = ours.action_space.sample()
        mine, other = ours.step(actions), theirs.step(actions)
        assert all((a == b).all() for a, b in zip(mine[:4], other[:4], strict=True))
        assert_same_info(mine[4], other[4])
        ended += mine[2].sum()
        if mode is AutoresetMode.SAME_STEP:  # a row that has restarted shows the info of its reset
            assert all(np.array_equal(mine[4][key], other[4][key]) for key in ours.unwrapped.info_keys)
        if mode is AutoresetMode.DISABLED and mine[2].any():
            first, second = (envs.reset(options={"reset_mask": mine[2].copy()})[0] for envs in (ours, theirs))
            assert (first == second).all()
    assert ended > 10


@pytest.mark.slow
@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("fields", [{}, {"phy": "bit"}, {"scenario": "paper", "snr_db": -10}])
def test_native_equals_gymnasiums_loop_over_single_environments(mode, fields):
    looped = make_vec(
        4, vectorization_mode="sync", vector_kwargs={"autoreset_mode": mode}, blocks=3, **fields
    )
    native = make_vec(4, autoreset_mode=mode, blocks=3, **fields)
    assert native.metadata["autoreset_mode"] is mode
    assert_same_play(native, looped, mode)


@pytest.mark.slow
@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"scenario": "fading"},
        {"snr_noise_db": (0, 3), "exact_bler": True},
        {"snr_process": lambda rng, blocks: rng.normal(-15, 4, blocks)},
    ],
)
def test_threads_change_no_result(monkeypatch, mode, fields):
    monkeypatch.setattr(episodes, "ROWS_PER_THREAD", 2)
    shared, alone = (make_vec(11, threads=n, autoreset_mode=mode, blocks=3, **fields) for n in (3, 1))
    assert (shared.simulator.threads, alone.simulator.threads) == (3, 1)
    assert_same_play(shared, alone, mode)


def test_threads_name_the_first_refused_environment_and_none_moves(monkeypatch):
    monkeypatch.setattr(episodes, "ROWS_PER_THREAD", 2)
    shared, alone = make_vec(9, threads=3), make_vec(9)
    shared.reset(seed=0), alone.reset(seed=0)
    actions = np.ones((9, 2), int)
    with pytest.raises(InputError, match="of environment 4 is outside"):
        shared.step(np.where(np.isin(np.arange(9), [4, 8])[:, None], 99, actions))
    assert (shared.step(actions)[0] == alone.step(actions)[0]).all()


def test_only_a_large_batch_on_the_table_link_takes_threads():
    assert [make_vec(count, threads=8).simulator.threads for count in (1024, 20_000)] == [1, 2]
    assert make_vec(20_000).simulator.threads == 1
    with pytest.raises(InputError, match="threads"):
        make_vec(4, threads=0)
    with pytest.raises(InputError, match="threads is for the table link"):
        make_vec(4, threads=2, phy="bit")


@pytest.mark.slow
def test_native_equals_subprocesses():
    spawned = make_vec(2, vectorization_mode="async", vector_kwargs={"context": "spawn"}, blocks=2)
    try:
        assert_same_play(make_vec(2, blocks=2), spawned, AutoresetMode.NEXT_STEP)
    finally:
        spawned.close()


def test_results_of_a_step_are_not_reused():
    envs = make_vec(3)
    envs.reset(seed=0)
    first = envs.step(np.zeros((3, 2), int))
    kept = first[0].copy(), first[4]["ru"].copy()
    envs.step(np.ones((3, 2), int))
    assert (first[0] == kept[0]).all()
    assert (first[4]["ru"] == kept[1]).all()


def test_unseeded_environments_differ():
    assert len({obs.tobytes() for _ in range(2) for obs in make_vec(3).reset()[0]}) == 6


def test_misuse_is_named():
    envs = make_vec(2, autoreset_mode="Disabled", blocks=1, mode="unack")
    envs.reset(seed=[3, 4])
    with pytest.raises(ValueError, match=r"\[0, 9\] of environment 1"):
        envs.step(np.array([[0, 0], [0, 9]]))
    envs.step(np.zeros((2, 2), int))
    with pytest.raises(gym.error.ResetNeeded, match="reset_mask"):
        envs.step(np.zeros((2, 2), int))
    with pytest.raises(ValueError, match="list of 2"):
        envs.reset(seed=[1])
    with pytest.raises(ValueError, match="num_envs"):
        make_vec(0)
