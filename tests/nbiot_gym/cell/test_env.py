import copy
import hashlib
import itertools
import pickle

import gymnasium as gym
import numba
import numpy as np
import pytest
from cell_audit import audit
from cell_play import CELL_ID, STEADY, make_cell, make_cells, play, random_actions
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env, data_equivalence
from gymnasium.vector import AutoresetMode

from nbiot_gym import InputError
from nbiot_gym.cell import CELL_SCENARIOS, CellObservation, CellScenario, events

DIGESTS = {
    "meters": "6f063882198f",
    "city": "ed7f9f148a6f",
    "storm": "889ca898a5ba",
    "town": "5e37d472b896",
    "deep": "950a68c7aad1",
}


@pytest.mark.filterwarnings("error")
def test_gymnasium_s_checker_passes():
    check_env(make_cell(reports=20), skip_render_check=True)


@pytest.mark.slow
def test_sb3_checks_it_and_trains_on_it_with_and_without_masks():
    from sb3_contrib import MaskablePPO
    from stable_baselines3 import PPO
    from stable_baselines3.common.env_checker import check_env

    check_env(gym.make(CELL_ID, reports=10))
    for algorithm in (PPO, MaskablePPO):
        model = algorithm("MlpPolicy", gym.make(CELL_ID, reports=5), n_steps=64, n_epochs=1, seed=0)
        before = model.policy.parameters_to_vector()
        after = model.learn(64).policy.parameters_to_vector()
        assert np.isfinite(after).all() and (after != before).any() and model.ep_info_buffer


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("limit", [None, 9])
def test_the_vector_environment_equals_single_ones(mode, limit):
    fields = {"reports": 4, "energy_penalty": 0.1} | ({"max_episode_steps": limit} if limit else {})
    native = make_cells(3, autoreset_mode=mode, **fields)
    singles = make_cells(3, vectorization_mode="sync", vector_kwargs={"autoreset_mode": mode}, **fields)
    assert np.array_equal(native.reset(seed=5)[0], singles.reset(seed=5)[0])
    actions, episodes = random_actions(0), 0
    for _ in range(80):
        batch = np.array([next(actions) for _ in range(3)])
        (*ours, info), (*theirs, their_info) = native.step(batch), singles.step(batch)
        assert all(map(np.array_equal, ours, theirs))
        ended = ours[2] | ours[3]
        episodes += ended.sum()
        for key in native.info_keys:
            assert np.array_equal(
                info[key][info[f"_{key}"]], their_info.get(key, np.zeros(3))[info[f"_{key}"]]
            )
        if ended.any() and mode is AutoresetMode.SAME_STEP:
            assert np.array_equal(*(np.stack(each["final_obs"][ended]) for each in (info, their_info)))
            for key in native.info_keys:
                assert np.array_equal(info[key], their_info[key])  # of the new episodes, where they began
                assert np.array_equal(*(each["final_info"][key][ended] for each in (info, their_info)))
        if ended.any() and mode is AutoresetMode.DISABLED:
            assert np.array_equal(
                *(each.reset(options={"reset_mask": ended})[0] for each in (native, singles))
            )
        assert np.array_equal(native.action_masks(), singles.call("action_masks"))
    assert episodes > 6


def test_every_policy_meets_the_same_devices_episode_after_episode():
    one, other = make_cell(reports=30), make_cell(reports=30)
    seen = []
    for seed in (3, None, None):
        first, second = play(one, random_actions(0), seed), play(other, itertools.repeat(STEADY), seed)
        seen.append(first.reports[["arrival_ms", "coupling_loss_db"]].tolist())
        assert seen[-1] == second.reports[["arrival_ms", "coupling_loss_db"]].tolist()
        assert first.rewards != second.rewards
    assert seen[0] != seen[1] != seen[2]


def test_an_episode_does_not_depend_on_the_one_before():
    used, fresh = make_cell(reports=30), make_cell(reports=30)
    play(used, random_actions(9), seed=9)
    assert play(used, random_actions(0)).infos == play(fresh, random_actions(0)).infos


@pytest.mark.parametrize("scenario", DIGESTS)
def test_the_dynamics_are_those_that_policies_were_tuned_on(scenario):
    episode = play(make_cell(scenario=scenario, reports=80, log_events=True), random_actions(0, 5))
    infos = [{key: info[key] for key in info if key != "missed_connected"} for info in episode.infos]
    played = (episode.events.tolist(), infos, np.round(episode.rewards, 9).tolist())
    assert hashlib.sha256(repr(played).encode()).hexdigest()[:12] == DIGESTS[scenario]


def test_what_the_masks_allow_is_sent_as_asked():
    env, rng, narrowed = make_cell(reports=120, rate_per_s=8), np.random.default_rng(0), 0
    observation, info = env.reset(seed=0)
    ended = False
    while not ended:
        slots, widths, levels, counts = np.split(env.action_masks(), [8, 13, 27])
        seen = CellObservation(observation)
        assert np.array_equal(slots, seen.occupied)
        assert (np.diff(seen.time_left_ms[slots]) >= 0).all()
        slot, itbs, index = (rng.choice(np.flatnonzero(mask)) for mask in (slots, levels, counts[:6]))
        width, now_ms = rng.integers(1, 5), info["time_ms"]
        observation, _, ended, _, info = env.step([slot, width, itbs, index])
        assert env.reports()["arrival_ms"][info["device"]] + 10_000 - now_ms == seen.time_left_ms[slot]
        asked = (0, 1, 3, 6, 12)[width]
        narrowed += info["tones"] < asked
        assert info["nr"] == 2**index
        if seen.link.transmissions[slot] == 0:  # a retransmission has to keep its block's size
            assert info["tones"] == asked or (not widths[width] and info["tones"] < asked)
            assert info["itbs"] == (min(itbs, 10) if info["tones"] == 1 else itbs)
    assert narrowed > 20


def test_a_block_that_began_above_itbs_10_goes_on_over_three_tones():
    env = make_cell(reports=1, blocks=1, coupling_loss_db=160, log_events=True)
    episode = play(env, itertools.chain([[0, 4, 13, 0]], itertools.repeat([0, 1, 13, 0])))
    audit(episode)
    assert [(info["tones"], info["itbs"]) for info in episode.infos[1:]] == [(12, 13), *3 * [(3, 13)]]


@pytest.mark.parametrize("deadline_s", [0.001, 0.05])
def test_an_episode_that_is_lost_before_any_decision_takes_one_empty_step(deadline_s):
    episode = play(make_cell(reports=20, deadline_s=deadline_s, log_events=True), itertools.repeat(STEADY))
    audit(episode)
    assert [(info["missed"], info["device"]) for info in episode.infos] == [(20, -1), (20, -1)]
    assert episode.rewards == [0]


@pytest.mark.parametrize("deadline_s", [10, 3600])
def test_under_overload_work_and_memory_grow_no_faster_than_the_reports(deadline_s):
    def cost_per_report(reports):
        env = make_cell(reports=reports, rate_per_s=12, deadline_s=deadline_s, log_events=True)
        env.reset(seed=0)
        arrays, steps, moves, ended = env.simulator.state, 0, 0, False
        while not ended:
            queue = arrays.waiting.copy()
            _, _, ended, _, info = env.step([0, 1, 10, 5])
            steps, moves = steps + 1, moves + (queue != arrays.waiting).sum()
        assert info["missed"] > reports / 2 or info["time_ms"] > 3 * env.reports()["arrival_ms"][-1]
        return np.array([steps, moves, len(env.simulator.log()), sum(a.nbytes for a in arrays)]) / reports

    assert (cost_per_report(2400) < 1.5 * cost_per_report(400)).all()


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_plays_on_alike_and_apart(clone):
    env, actions = make_cell(reports=30, render_mode="ansi"), random_actions(0)
    env.reset(seed=0)
    for action in itertools.islice(actions, 10):
        env.step(action)
    other = clone(env)
    for part in ("tables", "state"):  # another type would compile every kernel again
        assert numba.typeof(getattr(other.simulator, part)) == numba.typeof(getattr(env.simulator, part))
    for action in itertools.islice(actions, 20):
        assert data_equivalence(env.step(action), other.step(action), exact=True)
    assert env.render() == other.render()


@pytest.mark.parametrize(
    "scenario",
    [
        *CELL_SCENARIOS.values(),
        CellScenario(arrivals_s=(0, 1.5), coupling_losses_db=(120, 150), modem={"wait_mw": 3}),
    ],
)
def test_a_scenario_object_survives_the_json_spec(scenario):
    spec = EnvSpec.from_json(gym.make(CELL_ID, scenario=scenario, blocks=2).spec.to_json())
    assert gym.make(spec).unwrapped.scenario == scenario.replace(blocks=2)


@pytest.mark.parametrize("action", [[8, 1, 0, 0], [0, 5, 0, 0], [0, 1, -1, 0], [0, 1, 0.5, 0], [0, 1], None])
def test_a_bad_action_is_refused_and_nothing_moves(action):
    env = make_cell(reports=5)
    env.reset(seed=0)
    before = env.simulator.usage()
    with pytest.raises(InputError, match="slot, width"):
        env.step(action)
    assert env.simulator.usage() == before


def test_events_need_a_log_and_an_episode_of_a_length_that_can_be_listed(monkeypatch):
    with pytest.raises(InputError, match="log_events=True"):
        make_cell().events()
    monkeypatch.setattr(events, "MAX_NPRACH_ROWS", 100)
    with pytest.raises(InputError, match="NPRACH occasions"):
        play(make_cell(reports=10, rate_per_s=0.01, log_events=True), itertools.repeat(STEADY))


@pytest.mark.parametrize("last_s", [1e6, 1e8])
def test_idle_time_adds_no_events(last_s):
    def rows(*arrivals_s):
        env = make_cell(arrivals_s=arrivals_s, log_events=True)
        return len(play(env, itertools.repeat(STEADY)).events)

    assert rows(last_s) == pytest.approx(rows(100), abs=10)
    assert rows(0, last_s / 2, last_s) == pytest.approx(rows(0, 100, 200), abs=20)


def test_the_nprach_that_is_listed_is_all_that_lies_near_a_message_the_start_or_the_end(monkeypatch):
    env = make_cell(reports=30, rate_per_s=0.03, nprach_period_ms=(160, 640, 2560), log_events=True)
    listed = play(env, itertools.repeat(STEADY)).events
    monkeypatch.setattr(events, "NPRACH_NEARBY_MS", 10**9)
    whole = env.events()
    sent = whole[whole["kind"] != "nprach"]
    starts_ms, ends_ms = (
        np.append(sent[name], (0, env.simulator.now_ms[0])) for name in ("start_ms", "end_ms")
    )
    is_near = (whole["end_ms"][:, None] > starts_ms - 15_000) & (
        whole["start_ms"][:, None] < ends_ms + 15_000
    )
    assert listed.tolist() == whole[is_near.any(axis=1)].tolist()
    assert len(listed) < 0.9 * len(whole)
