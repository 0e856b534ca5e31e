import warnings

import gymnasium as gym
import numpy as np
import pytest
from helpers import episode, make, make_vec
from hypothesis import given
from hypothesis import strategies as st

from nbiot_gym import SCENARIOS, InputError, Observation, Scenario, satellite, score
from nbiot_gym.agents import make_policy
from nbiot_gym.sim import reference_ru
from nbiot_gym.wrappers import BlockBonus

EXACT = {"scenario": "awgn"}  # an estimate without error, and the ideal table
SHORT, LONGEST = [5, 0], [0, 7]  # 32 ms, and 10.24 s with 39 pauses
SHORT_MS, LONGEST_MS = 32, 10_240 + 39 * 40
BLOCKED = {"orbit": "geo", "terrain": "urban", "elevation_deg": 30, "terrain_hold_s": 0.5}


def played(actions, seed=0, **fields):
    """Each key of the infos as an array, with the rewards and the observations. It stops at the episode's end."""
    env, steps = make(**EXACT | fields), []
    env.reset(seed=seed)
    for action in actions:
        obs, reward, terminated, _, info = env.step(action)
        steps.append(info | {"reward": reward, "obs": obs, "terminated": terminated})
        if terminated:
            break
    return {key: np.array([step[key] for step in steps]) for key in steps[0]}


@pytest.mark.parametrize(("orbit", "round_ms"), [(None, 44), ("leo-600", 70), ("leo-1200", 86), ("geo", 586)])
def test_a_round_takes_the_grant_the_delays_of_36213_and_the_transmission(orbit, round_ms):
    steps = played([SHORT] * 5, orbit=orbit, reward="time")
    assert steps["time_ms"].tolist() == [round_ms * n for n in range(1, 6)]
    assert steps["reward"].tolist() == [-round_ms] * 5
    assert ("elevation_deg" in steps) == (orbit is not None)
    assert ("time_ms" in played([SHORT], orbit=orbit)) == (orbit is not None)


def test_without_feedback_a_round_leaves_out_the_round_trip():
    steps = played([SHORT] * 3, orbit="geo", elevation_deg=30, harq_feedback=False)
    round_ms = 1 + 8 + 542 - satellite.round_trip_ms("geo", 30) + SHORT_MS + 1
    assert steps["time_ms"] == pytest.approx(round_ms * np.arange(1, 4))
    assert steps["attempt"].tolist() == [1, 1, 1]


@pytest.mark.parametrize("action", [[3, 2], LONGEST])
@pytest.mark.parametrize(("tones", "spacing_khz"), [(1, 15), (1, 3.75), (12, 15)])
def test_each_transmission_meets_the_budget_of_its_own_time(action, tones, spacing_khz):
    link = {"tones": tones, "spacing_khz": spacing_khz}
    steps = played([action] * 3000, orbit="leo-600", satellite_set=4, elevation_deg=70, blocks=10**5, **link)
    half_s = satellite.pass_duration_s("leo-600", 70, 30) / 2
    ends_ms = steps["time_ms"][:-1]
    middles_ms = (np.append(0, ends_ms[:-1]) + 9 + 26 + ends_ms - 3) / 2
    elevations_deg = satellite.pass_elevation_deg("leo-600", 70, middles_ms / 1000 - half_s)
    expected_db = satellite.open_snr_db("leo-600", elevations_deg, 4, tones * spacing_khz)
    assert steps["snr_db"][:-1] == pytest.approx(expected_db, abs=1e-3)
    assert steps["elevation_deg"] == pytest.approx(
        satellite.pass_elevation_deg("leo-600", 70, steps["time_ms"] / 1000 - half_s), abs=1e-3
    )
    assert steps["reference_ru"] == pytest.approx(reference_ru(Scenario(**link), steps["snr_db"]))


def test_when_the_satellite_sets_the_blocks_that_are_left_are_lost():
    fields = {"orbit": "leo-600", "satellite_set": 4, "blocks": 50}
    steps = played([LONGEST] * 50, **fields)
    sent = int(247_000 // (LONGEST_MS + 38))
    assert steps["ack"].tolist() == [True] * sent + [False]
    assert (steps["lost"][-1], steps["terminated"][-1], steps["blocks_unsent"][-1]) == (True, True, 49 - sent)
    assert (steps["time_ms"][-1], steps["elevation_deg"][-1]) == pytest.approx((246_992, 30), abs=1)
    assert steps["reward"][-1] == pytest.approx(-(1280 / steps["reference_ru"][-1] + 0.2 + 8 * (50 - sent)))
    assert Observation(steps["obs"][-1]).blocks_left == 0

    result = score(lambda env: make_policy("fixed", env, itbs=0, nr=128), "awgn", 2, **fields)
    assert result.loss_rate == pytest.approx(1 - sent / 50)
    assert result.cost == pytest.approx(-steps["reward"].sum() / 50) == result.tally.metrics()["cost"]
    assert (result.block_ms, result.delivered_block_ms) == pytest.approx(
        (246_992 / 50, 246_992 / sent), abs=0.1
    )
    assert sum(row["blocks"] for row in result.tally.by_snr()) == 2 * (sent + 1)
    assert result.mean("latency_ms") == 9 + 26 + LONGEST_MS


@pytest.mark.parametrize("count", [None, 2])
def test_the_bonus_is_paid_for_every_block_of_a_pass_that_ends_early(count):
    fields = {
        "orbit": "leo-600",
        "elevation_deg": 24,
        "blocks": 50,
        "reward": lambda outcome: 0 * outcome["ru"],
    }
    env = BlockBonus(make_vec(count, autoreset_mode="SameStep", **fields) if count else make(**fields), 1)
    env.reset(seed=0)
    paid, terminated = 0, False
    while not np.any(terminated):
        _, reward, terminated, _, _ = env.step(np.array([LONGEST] * count if count else LONGEST))
        paid += reward
    assert np.all(paid == 50)


@given(
    st.integers(0, 2**32), st.lists(st.tuples(st.integers(3, 10), st.integers(0, 4)), min_size=5, max_size=30)
)
def test_the_channel_is_a_function_of_the_seed_and_the_time(seed, actions):
    """Two policies that have taken the same time, in another order, meet the same channel from there on."""
    once = BLOCKED | {"mode": "unack"}
    one, other = (played([*first, *actions], seed, **once) for first in (actions, actions[::-1]))
    assert one["snr_db"][len(actions) :].tolist() == other["snr_db"][len(actions) :].tolist()


def test_the_terrain_has_the_statistics_of_38811_and_holds_for_its_time():
    envs = make_vec(
        20_000, **EXACT, orbit="geo", terrain="urban", elevation_deg=30, terrain_hold_s=5, tones=12
    )
    envs.reset(seed=0)
    first, second = (envs.step(np.tile([13, 0], (20_000, 1)))[-1] for _ in range(2))
    loss_db = satellite.open_snr_db("geo", 30, 2, 180) - second["snr_db"]
    blocked = 1 - 0.493
    assert loss_db.mean() == pytest.approx(blocked * 29, abs=0.35)
    assert loss_db.var() == pytest.approx(0.493 * 16 + blocked * 36 + blocked * 0.493 * 29**2, rel=0.03)
    kept = np.exp(-(second["time_ms"] - first["time_ms"]).mean() / 5000)
    assert (first["snr_db"] == second["snr_db"]).mean() == pytest.approx(kept, abs=0.008)


def test_a_transmission_adds_up_the_power_of_all_that_it_lasts_through(log):
    trace = log("time_ms,snr|0,-10|25,0|33,-20|1000,5")
    steps = played([SHORT] * 2, snr_trace=trace, trace_clock=True)
    assert steps["snr_db"] == pytest.approx([10 * np.log10((16 * 0.1 + 8 * 1 + 8 * 0.01) / 32), -20])
    assert Observation(steps["obs"][0]).snr_db == pytest.approx(-20)


def test_without_feedback_the_station_learns_an_outcome_only_when_it_arrives():
    steps = played([[itbs, 0] for itbs in [3, 10, 5, 7, 4] * 12], harq_feedback=False, **BLOCKED)
    seen, grants_ms = Observation(steps["obs"]), np.append(0, steps["time_ms"][:-1])
    known_ms = grants_ms + 9 + 542 + 8 * steps["ru"] + 3
    arrived = np.searchsorted(known_ms, steps["time_ms"], side="right")
    assert (arrived < np.arange(1, 61) - 7).sum() > 40
    assert 0 < steps["ack"].mean() < 1
    for step, count in enumerate(arrived):
        newest_first = np.arange(count)[::-1][:8]
        unused = [0] * (8 - len(newest_first))
        assert seen.history_outcome[step].tolist() == [*np.where(steps["ack"][newest_first], 1, -1), *unused]
        assert seen.history_itbs[step].tolist() == [*steps["itbs"][newest_first], *unused]
        assert seen.bler[step] == pytest.approx(1 - steps["ack"][:count][-10:].mean() if count else 1)
    assert np.ptp(seen.snr_db[arrived == 0]) == 0


def test_without_feedback_an_estimate_from_pilots_waits_for_its_transmission_too():
    steps = played([SHORT] * 20, harq_feedback=False, snr_estimate="dmrs", **BLOCKED)
    has_arrived = steps["time_ms"] >= 9 + 542 + SHORT_MS + 3
    estimates_db = Observation(steps["obs"]).snr_db
    assert len({*estimates_db[~has_arrived]}) == 1 < len({*estimates_db[has_arrived]})


def test_without_feedback_a_policy_starts_once_an_episode_whatever_plays_beside_it():
    few, more = (score("thompson", "geo", count, harq_feedback=False, blocks=30).episodes for count in (3, 8))
    assert few.tolist() == more[:3].tolist()
    with pytest.warns(UserWarning, match="learns from the wrong ones"):
        make_policy("ppo-general", make(scenario="geo", harq_feedback=False, blind_retransmissions=1))


def test_the_shortest_transmissions_all_fit_the_round_trip_of_the_lowest_beam():
    fields = {"orbit": "geo", "satellite_set": 1, "elevation_deg": 2.3, "tones": 12, "harq_feedback": False}
    steps = played([[itbs, 0] for itbs in [13, 12, 11] * 33], tbs=16, **fields)
    arrived = int((steps["time_ms"][-1] - (9 + 553 + 1 + 3)) // steps["time_ms"][0]) + 1
    assert Observation(steps["obs"][-1]).history_itbs.tolist() == steps["itbs"][:arrived][:-9:-1].tolist()


@pytest.mark.parametrize("phy", ["table", "bit"])
def test_blind_retransmissions_are_sent_whether_needed_or_not_and_combine(phy):
    blind = {"orbit": "geo", "harq_feedback": False, "blind_retransmissions": 2, "blocks": 20, "phy": phy}
    needless = played([[3, 4]] * 60, **blind)
    assert needless["attempt"].tolist() == [1, 2, 3] * 20
    assert needless["ack"].tolist() == [False, False, True] * 20
    assert played([SHORT] * 60, **blind)["ack"].sum() > 18
    assert played([SHORT] * 60, **blind | {"blind_retransmissions": 0})["ack"].sum() < 3


@pytest.mark.parametrize("fields", [{}, {"harq_feedback": False}])
def test_a_vector_plays_what_single_environments_do_on_any_threads(fields, monkeypatch):
    monkeypatch.setattr("nbiot_gym.sim.episodes.ROWS_PER_THREAD", 2)
    envs = make_vec(4, scenario="leo", threads=2, **fields)
    envs.reset(seed=5)
    steps = [envs.step(np.tile([2, 5], (4, 1))) for _ in range(30)]
    alone = played([[2, 5]] * 30, seed=8, scenario="leo", **fields)
    assert np.array_equal([step[0][3] for step in steps], alone["obs"])
    for key in ("snr_db", "time_ms", "elevation_deg", "ack"):
        assert [step[4][key][3] for step in steps] == alone[key].tolist()


def test_elevations_are_drawn_from_their_range_unless_reset_fixes_them():
    env = make(scenario="geo")
    drawn = [env.reset(seed=seed)[1]["elevation_deg"] for seed in range(200)]
    assert np.quantile(drawn, [0, 0.5, 1]) == pytest.approx([15, 27.5, 40], abs=2)
    assert env.reset(seed=0, options={"elevation_deg": 60})[1]["elevation_deg"] == 60
    assert env.reset(seed=0)[1]["elevation_deg"] == drawn[0]
    for options, message in (
        ({"elevation_deg": 5}, "from 10.98 to 90"),
        ({"snr_db": -3}, "an orbit gives the SNR"),
    ):
        with pytest.raises(InputError, match=message):
            env.reset(options=options)


@pytest.mark.parametrize("fields", [{}, {"harq_feedback": False, "blind_retransmissions": 1}])
def test_a_fork_keeps_the_surroundings_and_draws_their_future_anew(fields):
    env = make(**EXACT | BLOCKED | {"terrain_hold_s": 5} | fields).unwrapped
    env.reset(seed=0)
    now = env.step(SHORT)[-1]
    with warnings.catch_warnings(action="error"):
        forks = [env.fork(seed) for seed in range(300)]
    infos = [fork.step([3, 4])[-1] for fork in forks]
    waited_ms = infos[0]["time_ms"] - now["time_ms"]
    kept = np.mean([info["snr_db"] == now["snr_db"] for info in infos])
    assert kept == pytest.approx(np.exp(-waited_ms / 5000), abs=0.07)
    assert len({info["snr_db"] for info in infos}) > 20


def test_waiting_for_a_satellite_costs_the_energy_of_waiting():
    ground, geo = (played([SHORT], orbit=orbit, reward="energy")["reward"][0] for orbit in (None, "geo"))
    assert ground - geo == pytest.approx(542 * 3 / 1000)
    result = score("luts", "geo", 8, reward="energy")
    assert result.mean("energy_mj") == pytest.approx(-result.mean_return / 100)


@pytest.mark.parametrize("scenario", ["basement", "leo", "geo"])
def test_a_scores_time_is_that_of_the_clock(scenario):
    result = score("olla", scenario, 8, reward="time", blocks=50)
    assert result.block_ms == pytest.approx(-result.mean_return / 50)
    assert result.delivered_block_ms == pytest.approx(result.block_ms / (1 - result.loss_rate))
    assert sum(row["blocks"] for row in result.tally.by_snr()) == 400


def test_an_episode_that_a_wrapper_cuts_short_is_charged_for_its_blocks():
    result = score("luts", "geo", 4, wrapper=lambda env: gym.wrappers.TimeLimit(env, 10))
    assert result.loss_rate >= 0.9
    assert 8 < result.cost < 12
    blind = score("luts", "geo", 4, wrapper=lambda env: gym.wrappers.TimeLimit(env, 10), harq_feedback=False)
    assert blind.block_ms < 542 < result.block_ms


@pytest.mark.filterwarnings("error")
def test_a_policy_finds_its_memory_without_feedback_too():
    env = make(scenario="geo", harq_feedback=False)
    policy = make_policy("olla", env)
    with_state = [info["ru"] for info in episode(env, policy, 3)]
    obs, _ = env.reset(seed=3)
    for ru in with_state:
        obs, *_, info = env.step(policy.predict(obs)[0])
        assert info["ru"] == ru


def test_the_named_satellites_are_those_of_the_manual():
    names = ("orbit", "satellite_set", "terrain", "elevation_deg", "snr_bias_db", "snr_noise_db", "edge_deg")
    assert [getattr(SCENARIOS["leo"], name) for name in names] == [
        "leo-600",
        4,
        "rural",
        (40, 90),
        1.5,
        1,
        30,
    ]
    assert [getattr(SCENARIOS["geo"], name) for name in names] == ["geo", 2, "rural", (15, 40), 1.5, 1, 10.98]
    for name in ("leo", "geo"):
        assert (
            f"--frequency-offset-hz 200.0{' --segment-ms 32' * (name == 'leo')} --max"
            in (make(scenario=name).unwrapped.simulator.table.made_by["command"])
        )


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"orbit": "geo", "snr_db": -10}, "snr_db cannot go with orbit.*Leave one of them out"),
        ({"scenario": "paper", "orbit": "geo"}, "snr_db cannot go with orbit"),
        ({"scenario": "leo", "snr_db": (-24, -8)}, "snr_db cannot go with orbit"),
        ({"scenario": "leo", "shadowing_db": 2}, "shadowing_db cannot go with orbit"),
        ({"scenario": "geo", "snr_trace": [1, 2]}, "snr_trace cannot go with orbit"),
        (
            {"scenario": "leo", "elevation_deg": 20},
            "from 30, the beam's edge for satellite_set 4.*another set",
        ),
        ({"orbit": "geo", "elevation_deg": (20, 95)}, "to 90; got 95"),
        ({"orbit": "geo", "elevation_deg": (40, 20)}, "low first"),
        ({"scenario": "leo", "elevation_deg": 30}, "takes no time. Choose a higher peak"),
        ({"scenario": "geo", "harq_feedback": False, "exact_bler": True}, "has not arrived"),
        ({"orbit": "leo"}, "leo-600 or leo-1200"),
        ({"orbit": "geo", "satellite_set": 4}, "only at 600 km. For geo, choose 1, 2 or 3"),
        ({"terrain": "rural"}, "terrain applies to a satellite. Give orbit"),
        ({"harq_feedback": False}, "harq_feedback applies to a satellite"),
        ({"orbit": "geo", "harq_feedback": "no"}, "True or False"),
        ({"orbit": "geo", "blind_retransmissions": 1}, "needs harq_feedback=False"),
        ({"orbit": "geo", "terrain_hold_s": 3}, "Open terrain never changes"),
        ({"orbit": "geo", "direction": "downlink"}, "for the uplink"),
        ({"orbit": "geo", "channel": "etu"}, "no fast fading"),
        ({"scenario": "geo", "feedback_delay": 1}, "feedback_delay=0"),
        ({"trace_clock": True}, "Give snr_trace too"),
        ({"scenario": "survey", "trace_clock": True}, "has none. Give a file"),
    ],
)
def test_fields_that_do_not_go_together_are_named_with_the_fix(fields, message):
    with pytest.raises(InputError, match=message):
        make(**fields)


def test_the_bound_refuses_a_channel_that_changes_within_a_block():
    with pytest.raises(InputError, match="holds for a whole block"):
        make_policy("optimum", make(scenario="geo"))
