import copy
import pickle
from itertools import repeat
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from access_audit import audit_access
from cell_audit import Breach
from cell_play import ACCESS_ID, SMALL_BURST, make_access, play, random_settings
from gymnasium.utils.env_checker import check_env
from hypothesis import given, reject, settings
from hypothesis import strategies as st

from nbiot_gym import InputError
from nbiot_gym.cell import AccessObservation, make_access_scenario, make_cell_scenario
from nbiot_gym.cell.simulator import Cells

OWN = [10, 2, 2, 0]  # the settings of town's SIB2


def test_blackout_is_town_with_a_burst():
    blackout, town = make_access().scenario.describe(), make_cell_scenario("town").describe()
    assert {name: value for name, value in blackout.items() if value != town[name]} == {
        "name": "blackout",
        "retry_s": 10,
        "deadline_s": 300,
        "rate_per_s": 1,
        "duration_s": 300,
        "burst_reports": [500, 7500],
        "burst_s": [10, 60],
        "burst_start_s": [10, 60],
    }
    assert make_access().action_space == gym.spaces.MultiDiscrete([11, 3, 13, 8])


def test_gymnasiums_and_sb3s_checkers_pass():
    from stable_baselines3.common.env_checker import check_env as sb3_check_env

    check_env(make_access(**SMALL_BURST))
    sb3_check_env(make_access(**SMALL_BURST))


FIELDS = st.fixed_dictionaries(
    {
        "burst_reports": st.integers(1, 90),
        "burst_s": st.sampled_from([0.5, 8]),
        "burst_start_s": st.sampled_from([0, 38]),
        "duration_s": st.just(50),
        "rate_per_s": st.just(0.3),
        "deadline_s": st.sampled_from([40, 8]),
    },
    optional={
        "control": st.just("ideal"),
        "retry_s": st.sampled_from([None, 0]),
        "signalling": st.sampled_from(["none", "early-data"]),
        "subcarrier_khz": st.just((15, 15, 3.75)),
        "coupling_loss_normal_db": st.just((140, 12)),
        "level_edges_db": st.just((140,)),
        "nprach_subcarriers": st.just(24),
    },
)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Devices lie at")
@settings(max_examples=12)
@given(FIELDS, st.integers(0, 2**32))
def test_random_settings_in_random_cells_break_no_rule(fields, seed):
    try:
        env = make_access(log_events=True, **fields)
    except InputError:
        reject()
    audit_access(play(env, random_settings(seed), seed))


def test_the_audit_finds_a_wrong_layout_and_a_wrong_reward():
    episode = play(make_access(log_events=True, **SMALL_BURST), repeat([10, 2, 5, 7]))
    audit_access(episode)
    with pytest.raises(Breach, match="NPRACH missing"):
        audit_access(episode._replace(infos=[info | {"layout": 0} for info in episode.infos]))
    with pytest.raises(Breach, match="reward"):
        audit_access(episode._replace(rewards=episode.rewards[::-1]))


def test_its_own_settings_give_the_episode_of_plan():
    scenario = make_cell_scenario("town", reports=300, rate_per_s=9)
    cells = Cells(scenario, 1)
    cells.seed(np.arange(1), [5])
    cells.start(np.arange(1))
    cells.play_by_rule()
    steered = play(make_access(scenario=scenario), repeat(OWN), seed=5).reports
    assert (steered["fate"] != "delivered").any()
    assert steered.tolist() == cells.reports().tolist()


def test_episodes_are_paired_whatever_the_policy():
    env = make_access(**SMALL_BURST | {"burst_reports": (20, 80)})
    first, second = (play(env, random_settings(seed), 3).reports for seed in (0, 1))
    assert (
        first[["arrival_ms", "coupling_loss_db"]].tolist()
        == second[["arrival_ms", "coupling_loss_db"]].tolist()
    )
    assert first["end_ms"].tolist() != second["end_ms"].tolist()


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_the_vector_environment_equals_single_ones(mode):
    fields = SMALL_BURST | {"deadline_s": 8, "burst_reports": (10, 60)}
    native = gym.make_vec(ACCESS_ID, 3, autoreset_mode=mode, **fields)
    singles = gym.make_vec(ACCESS_ID, 3, "sync", {"autoreset_mode": mode}, **fields)
    assert np.array_equal(native.reset(seed=1)[0], singles.reset(seed=1)[0])
    native.action_space.seed(0)
    ends = 0
    for _ in range(40):
        assert np.array_equal(native.action_masks(), np.stack(singles.call("action_masks")))
        actions = native.action_space.sample()
        ours, theirs = native.step(actions), singles.step(actions)
        for own, other in zip(ours[:4], theirs[:4], strict=True):
            assert np.array_equal(own, other)
        assert np.array_equal(ours[4]["delivered"], theirs[4]["delivered"])
        ends += ours[2].sum()
    assert ends >= 6


def seen(actions, **fields):
    env = make_access(**fields)
    env.reset(seed=0)
    return np.array([env.step(action)[0] for action in actions])


def test_the_observation_has_no_count_of_barred_devices():
    few, many = (seen(5 * [[0, 2, 2, 0]], **SMALL_BURST | {"burst_reports": count}) for count in (1, 3000))
    assert np.array_equal(few, many)


def test_the_observation_has_no_count_of_colliding_devices():
    """With thousands on twelve preambles, the station hears the twelve."""
    fields = SMALL_BURST | {"burst_reports": 5000, "burst_start_s": 0, "burst_s": 1}
    obs = AccessObservation(seen(2 * [OWN], **fields)[-1])
    assert obs.heard[0, 0] == obs.preambles[0, 0] == 12 * 2560 // 640
    assert (
        32 * obs.entries[:, :30].max() <= obs.preambles[:, 0].sum()
    )  # nor does another count go beyond them


def test_the_log_has_room_for_any_number_of_layouts():
    env = make_access(scenario="town", arrivals_s=[12_000], log_events=True)
    episode = play(env, ([10, 2, 2, step // 16 % 2] for step in range(5000)))
    assert len(env.simulator.log()) > 12_000 / 40.96
    assert "data" in episode.events["message"]


def test_the_observation_counts_what_the_log_holds():
    env = make_access(log_events=True, **SMALL_BURST)
    env.reset(seed=0)
    obs = AccessObservation([env.step([10, 2, 4, 3])[0] for _ in range(8)])
    events = env.events()
    msg3s = events[events["message"] == "msg3"]
    ends_ms = [
        msg3s["end_ms"][msg3s["number"] == one].max() for one in set(msg3s["number"][~msg3s["failed"]])
    ]
    by_step = np.bincount((np.array(ends_ms) - 1) // 2560, minlength=8)[:8]
    assert by_step.sum() > 40
    assert obs.msg3_decoded[:, 0].sum(axis=1).tolist() == by_step.tolist()
    assert obs.msg3_decoded[-1].sum(axis=1).tolist() == by_step[::-1].tolist()
    assert obs.delivered[-1].sum() == (env.reports()["fate"] == "delivered").sum()
    assert obs.steps_to_change.tolist() == list(range(15, 7, -1))


def test_masks_leave_one_layout_between_changes_of_sib2():
    env = make_access()
    env.reset(seed=0)
    allowed = []
    for _ in range(17):
        allowed.append(env.action_masks()[-8:].nonzero()[0].tolist())
        env.step([10, 2, 2, 3])
    assert allowed == [[*range(8)], *15 * [[3]], [*range(8)]]
    assert env.action_masks()[:-8].all()


@pytest.mark.parametrize("action", [[11, 0, 0, 0], [0, 3, 0, 0], [0, 0, 13, 0], [0, 0, 0, -1], [1, 2], 0.5])
def test_a_bad_action_is_refused_and_moves_nothing(action):
    env = make_access()
    env.reset(seed=0)
    with pytest.raises(InputError, match="open classes, deepest level, backoff, layout"):
        env.step(action)
    assert env.step(OWN)[4]["time_ms"] == 2560


@pytest.mark.filterwarnings("ignore:Devices lie at")
def test_it_takes_a_sib2_a_survey_and_traffic(tmp_path):
    (tmp_path / "survey.csv").write_text("rsrp\n-80\n-95\n-118\n")
    env = make_access(
        sib2=Path(__file__).parent / "data/two-levels-asn1.txt",
        rsrp_dbm=tmp_path / "survey.csv",
        traffic=[
            {"name": "meter", "share": 0.7, "bytes": 120, "every_hours": 1, "deadline_s": 60},
            {"name": "alarm", "share": 0.3, "bytes": 12, "every_hours": 24, "deadline_s": 20},
        ],
        burst_reports=60,
        duration_s=30,
        log_events=True,
    )
    episode = play(env, random_settings(0))
    audit_access(episode)
    assert set(episode.reports["traffic"]) == {0, 1}
    assert len(set(episode.reports["coupling_loss_db"])) == 3
    assert env.action_masks()[11:14].tolist() == [True, False, True]


def test_a_copy_and_a_spec_give_the_same_episode():
    env = gym.make(ACCESS_ID, **SMALL_BURST)
    again = gym.make(env.spec)
    for one in (env, again):
        one.reset(seed=2)
        one.step([1, 1, 6, 4])
    ends = [
        [one.step([2, 2, 3, 0])[0] for _ in range(5)][-1].tolist()
        for one in (copy.deepcopy(env), pickle.loads(pickle.dumps(env)), again, env)
    ]
    assert ends[0] == ends[1] == ends[2] == ends[3]


def test_a_frame_follows_the_episode():
    env = make_access(render_mode="rgb_array", **SMALL_BURST)
    env.reset(seed=0)
    first = env.render()
    for _ in range(4):
        env.step(OWN)
    assert first.shape == (560, 800, 3)
    assert (env.render() != first).any()
    text = make_access(render_mode="ansi", **SMALL_BURST)
    text.reset(seed=0)
    text.step([3, 1, 4, 0])
    assert text.render().splitlines()[-1].split()[:5] == ["2.56", "3", "1", "2.048", "0"]


def test_an_energy_penalty_is_refused_with_a_reward_that_works():
    with pytest.raises(InputError, match="take no energy_penalty") as refusal:
        make_access_scenario(energy_penalty=1)
    reward = eval(str(refusal.value).split("reward=")[1].removesuffix(", or the like."))
    own, usual = (play(make_access(**SMALL_BURST, **more), repeat(OWN)) for more in ({"reward": reward}, {}))
    assert sum(own.rewards) == pytest.approx(sum(usual.rewards) - 1e-7 * own.reports["energy_mj"].sum())
