import json
import pickle
from functools import partial

import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from helpers import make, make_vec

from nbiot_gym import InputError, Observation, Scenario, score
from nbiot_gym.agents import make_policy
from nbiot_gym.agents.ppo.agent import AgentMismatchWarning
from nbiot_gym.agents.ppo.snr_filter import SnrFilter
from nbiot_gym.agents.shipped import nearest_scenario
from nbiot_gym.agents.training.run_folder import RunFolder
from nbiot_gym.experiments.cli.options import scenario_from
from nbiot_gym.scenarios import make_scenario
from nbiot_gym.sim import Episodes, harq

EXACT = {"scenario": "awgn", "mode": "unack"}


def walk(rng, blocks):
    return -15 + np.cumsum(rng.normal(0, 0.5, blocks))


def run(env, steps, **reset):
    """The true SNRs and their estimates, a row a step."""
    obs, true_db, seen_db = env.reset(**reset)[0], [], []
    for _ in range(steps):
        seen_db.append(Observation(obs).snr_db)
        obs, *_, info = env.step(np.broadcast_to([3, 3], env.action_space.shape))
        true_db.append(info["snr_db"])
    return np.array(true_db), np.array(seen_db)


def test_a_process_gives_the_true_snrs_and_a_late_estimate_follows_them():
    env = make(**EXACT, blocks=6, feedback_delay=2, snr_process=lambda rng, blocks: -np.arange(blocks))
    true_db, seen_db = run(env, 6, seed=0)
    assert true_db.tolist() == [0, -1, -2, -3, -4, -5]
    assert seen_db.tolist() == [0, 0, 0, -1, -2, -3]


@pytest.mark.parametrize("fields", [{"snr_process": walk}, {"shadowing_db": (0, 9), "snr_bias_db": (0, 3)}])
def test_episodes_depend_on_their_seed_alone_through_autoreset_and_pickling(fields):
    fields = EXACT | fields | {"blocks": 4}
    envs = pickle.loads(pickle.dumps(make_vec(3, autoreset_mode=AutoresetMode.SAME_STEP, **fields)))
    seen_db = run(envs, 8, seed=10)[1]
    for row in range(3):
        env = make(**fields)
        assert seen_db[:, row].tolist() == [*run(env, 4, seed=10 + row)[1], *run(env, 4)[1]]
    assert len(np.unique(seen_db)) == seen_db.size


@pytest.mark.parametrize(
    ("returned", "cause"),
    [([1, 2], "2 SNRs for 3"), ([1, np.nan, 2], "index 1"), ([0, 0, 999], "999 dB"), (None, "flat sequence")],
)
def test_a_wrong_result_of_a_process_is_named(returned, cause):
    with pytest.raises(InputError, match=cause):
        make(blocks=3, snr_process=lambda rng, blocks: returned).reset()


@pytest.mark.parametrize("in_file", [False, True])
@pytest.mark.parametrize(
    ("unit", "values"), [(None, [-10, 0, 20]), ("0.1db", [-100, 0, 200]), ("linear", [0.1, 1, 100])]
)
def test_a_trace_is_converted_and_then_offset(tmp_path, in_file, unit, values):
    np.savetxt(tmp_path / "trace.txt", values)
    trace = tmp_path / "trace.txt" if in_file else values
    env = make(**EXACT, blocks=3, snr_trace=trace, trace_unit=unit, trace_offset_db=-5)
    assert run(env, 3, seed=0)[0] == pytest.approx([-15, -5, 15])


def test_an_array_is_copied_and_the_scenario_stays_a_value():
    values = np.array([-10.0, -12.0])
    scenario = Scenario(snr_trace=values)
    values[0] = 0
    assert len({scenario, Scenario(snr_trace=[-10, -12]), Scenario(snr_trace=values)}) == 2
    assert scenario.trace_db.tolist() == [-10, -12]
    with pytest.raises(ValueError, match="read-only"):
        scenario.trace_db[0] = 0


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"snr_trace": []}, "flat sequence"),
        ({"snr_trace": [[1, 2], [3]]}, "flat sequence"),
        ({"snr_trace": np.ma.array([1, 2], mask=[0, 1])}, "index 1"),
        ({"snr_trace": [1, -1], "trace_unit": "linear"}, "above 0"),
        ({"snr_trace": [-150]}, "trace_unit"),
        ({"snr_trace": [-50], "trace_offset_db": -50}, "trace_offset_db"),
        ({"snr_trace": [1], "snr_column": "snr"}, "applies to a file"),
        ({"snr_trace": [1], "snr_process": walk}, "each give the SNR"),
        ({"trace_offset_db": 3}, "applies to a trace"),
        ({"snr_process": "walk"}, "Python function"),
        ({"shadowing_db": (3, 1)}, "low first"),
        ({"obstacle_probability": (0, 2)}, "from 0 to 1"),
        ({"reward": "energie"}, "'energy'"),
    ],
)
def test_a_wrong_field_is_named(fields, cause):
    with pytest.raises(InputError, match=cause):
        make(**fields)


@pytest.mark.parametrize("name", ["shadowing_db", "snr_noise_db", "snr_bias_db"])
def test_a_ranged_deviation_has_the_moments_of_a_uniform_mixture(name):
    seen_db = run(make_vec(40_000, **EXACT, snr_db=0, **{name: (2, 6)}), 1, seed=0)[1]
    assert np.mean(seen_db**2) == pytest.approx((6**3 - 2**3) / 12, rel=0.03)
    assert np.mean(seen_db**4) == pytest.approx(3 * (6**5 - 2**5) / 20, rel=0.08)  # 901 for one deviation


def test_a_ranged_obstacle_and_correlation_hold_through_an_episode():
    envs = make_vec(4000, **EXACT, snr_db=0, obstacle_db=(2, 10), obstacle_probability=1)
    true_db = run(envs, 4, seed=0)[0]
    assert (true_db[1] == true_db[3]).all()
    assert np.quantile(-true_db[1], [0, 0.25, 0.5, 1]) == pytest.approx([2, 4, 6, 10], abs=0.2)
    envs = make_vec(20_000, **EXACT, snr_db=0, shadowing_db=1, shadowing_correlation=(0, 1))
    true_db = run(envs, 3, seed=0)[0]
    assert (true_db * true_db[0]).mean(axis=1) == pytest.approx([1, 1 / 2, 1 / 3], abs=0.03)


def test_ranges_come_from_toml_and_from_set(tmp_path):
    (tmp_path / "own.toml").write_text('obstacle_db = [0, 10]\nsnr_trace = [5, 7]\ntrace_unit = "0.1db"')
    from_file = make_scenario(tmp_path / "own.toml")
    assert (from_file.obstacle_db, from_file.trace_db.tolist()) == ((0, 10), [0.5, 0.7])
    from_set = scenario_from("basement", ["snr_noise_db=(0, 1.8)", "reward=energy"])
    assert (from_set.snr_noise_db, from_set.reward) == ((0, 1.8), "energy")


@pytest.mark.parametrize(
    "option",
    [
        {"snr_db": -20},
        {"shadowing_db": 7},
        {"shadowing_correlation": 0.1},
        {"obstacle_db": 11},
        {"obstacle_probability": 0.9},
        {"snr_bias_db": 5},
        {"snr_noise_db": 4},
    ],
    ids=str,
)
def test_an_option_plays_one_episode_of_the_scenario_with_that_field(option):
    fields = {"scenario": "steps", "mode": "unack", "obstacle_probability": 0.3}
    env, usual = make(**fields), make(**fields)
    fixed = run(env, 12, seed=3, options=option)
    assert np.array_equal(fixed, run(make(**fields | option), 12, seed=3))
    assert not np.array_equal(fixed, run(usual, 12, seed=3))
    assert np.array_equal(run(env, 12), run(usual, 12))


def test_options_go_to_the_masked_environments_each_with_its_own_value():
    envs = make_vec(3, **EXACT, snr_db=-9, blocks=1)
    envs.reset(seed=0)
    options = {"snr_db": np.array([-1, -2, -3]), "reset_mask": np.array([True, False, True])}
    assert run(envs, 3, options=options)[0][[0, 2]].tolist() == [[-1, -9, -3], [-9, -9, -9]]


@pytest.mark.parametrize(
    ("fields", "options", "cause"),
    [
        ({}, {"snr": 1}, "snr_db"),
        ({}, {"snr_db": (-20, -10)}, "range belongs"),
        ({}, {"snr_db": [1, 2, 3]}, "array of 2"),
        ({}, {"snr_noise_db": [1, -1]}, "from 0 to 20"),
        ({"snr_process": walk}, {"snr_db": 1}, "does nothing"),
    ],
)
def test_a_wrong_option_is_named(fields, options, cause):
    with pytest.raises(InputError, match=cause):
        make_vec(2, **fields).reset(options=options)


@pytest.mark.parametrize(
    ("reward", "expected"),
    [
        ("ru", -8),
        ("energy", -(64 * 500 + 1 * 80 + 11 * 3) / 1000),  # ms times mW: sending, the grant, and waiting
        (lambda outcome: outcome.ack - outcome["ru"] / 16, 0.5),
    ],
)
def test_the_reward_follows_the_scenario_and_the_cost_does_not(reward, expected):
    fields = {"scenario": "awgn", "snr_db": 20, "tbs": 16, "blocks": 1}
    released = run_one(make(**fields))
    assert run_one(make(**fields, reward=reward)) == pytest.approx(expected)
    episodes, outcomes = Episodes(make_scenario(**fields, reward=reward), 2), np.zeros(2, harq.OUTCOME)
    episodes.start(np.array([1]))
    episodes.step(np.array([[0, 3], [0, 3]]), outcomes)
    assert outcomes["cost"].tolist() == [0, -released]
    assert outcomes["reward"] == pytest.approx([0, expected])


def run_one(env):
    env.reset(seed=0)
    return env.step([0, 3])[1]


@pytest.mark.parametrize("reward", [lambda outcome: 1.0, lambda outcome: outcome.ru * np.nan])
def test_a_wrong_result_of_a_reward_is_named(reward):
    with pytest.raises(InputError, match="finite number for each"):
        run_one(make(reward=reward))


def test_a_description_is_json_and_tells_functions_apart_by_what_they_do():
    def described(scale):
        return Scenario(
            snr_process=lambda rng, blocks: scale * rng.random(blocks),
            reward=lambda outcome: -scale * outcome.ru,
            obstacle_db=(0, scale),
        ).describe()

    assert json.loads(json.dumps(described(1))) == described(1)
    differing = {name for name, value in described(2).items() if value != described(1)[name]}
    assert differing == {"snr_process", "reward", "obstacle_db"}


def test_policies_take_a_range_as_its_middle_and_measure_a_process():
    ranged = make_scenario("basement", name="own", obstacle_db=(2, 10), feedback_delay=1)
    assert nearest_scenario(ranged) == "steps"
    assert SnrFilter.of(ranged) == SnrFilter.of(make_scenario("steps"))
    assert SnrFilter.of(Scenario(snr_process=walk)).drift_db == pytest.approx(0.5, rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(
    "fields",
    [
        {"snr_process": walk},
        {"snr_trace": np.linspace(-20, -10, 20), "trace_offset_db": -1},
        {"shadowing_db": (0, 4), "obstacle_db": (0, 5), "snr_noise_db": (0, 2), "reward": "ru"},
    ],
    ids=["process", "array", "ranges"],
)
def test_policies_run_on_the_new_fields_and_the_bound_beats_the_table(fields):
    def cost(name):
        return score(partial(make_policy, name), episodes=16, blocks=20, **fields).cost

    with pytest.warns(AgentMismatchWarning, match=next(iter(fields))):
        assert cost("ppo") < cost("luts")
    assert cost("optimum") < min(cost("luts"), cost("luts-online"))


@pytest.mark.slow
def test_the_last_fade_is_what_the_transmission_met():
    envs = make_vec(4000, scenario="fading", mode="unack", snr_db=-10)
    run(envs, 0, seed=0)
    ack = envs.step(np.tile([3, 2], (4000, 1)))[4]["ack"]
    fade_db = envs.simulator.last_fade_db
    assert fade_db[ack].mean() > fade_db[~ack].mean() + 2


def test_a_run_that_recorded_no_reward_resumes_only_with_the_default(tmp_path):
    def configuration(scenario):
        return {"scenario": scenario, "recipe": {}, "seed": 0}

    folder = RunFolder(tmp_path / "run")
    earlier = {name: value for name, value in Scenario().describe().items() if name != "reward"}
    folder.claim(configuration(earlier), overwrite=False)
    folder.claim(configuration(Scenario().describe()), overwrite=False)
    with pytest.raises(InputError, match="reward is 'shannon' there and 'ru' here"):
        folder.claim(configuration(Scenario(reward="ru").describe()), overwrite=False)
