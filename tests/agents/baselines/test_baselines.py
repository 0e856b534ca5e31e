import itertools
from functools import partial

import numpy as np
import pytest
from helpers import episode, make, make_vec

from nbiot_gym import score
from nbiot_gym.agents import POLICIES, make_policy, shipped
from nbiot_gym.agents.baselines.optimum import best_plan
from nbiot_gym.agents.ppo.agent import Agent, AgentMismatchWarning
from nbiot_gym.agents.registry import parameter_defaults
from nbiot_gym.experiments.bench.tuning import tunable
from nbiot_gym.experiments.tables.probing import still_failing
from nbiot_gym.luts import BlerTable
from nbiot_gym.scenarios.lookup import make_scenario
from nbiot_gym.scenarios.scenario import MODES
from nbiot_gym.sim.formulas import reference_ru


def cost(name, scenario="basement", episodes=300, **fields):
    return score(partial(make_policy, name), scenario, episodes, seed=7, **fields).cost


@pytest.mark.slow
@pytest.mark.parametrize("target", [0.05, 0.3])
def test_olla_holds_bler_at_its_target(target):
    policy = partial(make_policy, "olla", target=target, step_db=0.5, limit_db=20)
    assert score(policy, episodes=30, blocks=1000, mode="unack", snr_db=-14).loss_rate == pytest.approx(
        target, abs=0.01
    )


def test_nbla_doubles_nr_each_period_and_steps_itbs_by_its_count():
    env = make(scenario="awgn", snr_db=-12, mode="unack", blocks=8, lut=BlerTable.shipped().shifted(30))

    def grants(**parameters):
        policy = make_policy(
            "nbla",
            env,
            BlerTable.shipped(),
            start_itbs=4,
            start_margin_db=0,
            target=0.1,
            band=0.3,
            **parameters,
        )
        return [(info["itbs"], info["nr"]) for info in episode(env, policy, 0)]

    assert grants(period_blocks=3, failures_to_move=99)[::3] == [(4, 16), (4, 32), (4, 64)]
    assert grants(period_blocks=99, failures_to_move=1.5)[::2] == [(4, 16), (3, 16), (2, 16), (1, 16)]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["thompson", "top-up"])
def test_a_wrong_table_is_learned_from_acks(name):
    optimistic = BlerTable.shipped().shifted(-2)
    assert score(partial(make_policy, name, lut=optimistic), episodes=300).cost < 1.05 * cost(name)


def test_random_sends_every_grant_as_asked_and_fixed_sends_one():
    assert score(partial(make_policy, "random"), episodes=50).grants.all()
    assert np.argwhere(score(partial(make_policy, "fixed", itbs=3, nr=16), episodes=5).grants).tolist() == [
        [3, 4]
    ]


def simulated_cost(scenario, actions, blocks=20_000):
    failing = still_failing(scenario, actions, blocks, 0)
    units = [10, 8, 6, 5, 4, 4, 3, 3, 2]
    prices = [
        units[itbs] * 2**index / reference_ru(scenario, scenario.snr_db) + 0.2 for itbs, index in actions
    ]
    return np.append(1, failing[:-1]) @ prices + 8 * failing[-1]


@pytest.mark.slow
@pytest.mark.parametrize("snr_db", [-27, -22.4, -15, -8])
def test_optimum_predicts_its_cost_and_no_neighbouring_plan_is_cheaper(snr_db):
    scenario = make_scenario("awgn", snr_db=snr_db)
    plan = best_plan(scenario, BlerTable.shipped(), snr_db)
    actions = [*plan.actions, *plan.actions[-1:] * 3][:4]
    assert simulated_cost(scenario, actions) == pytest.approx(plan.cost, rel=0.004)
    others = [
        a for a in itertools.product((0, 1, 2, 3, 4, 6, 8), range(8)) if a[0] in (0, 1, 2) or a[1] in (0, 7)
    ]
    for place, other in itertools.product(range(2), others):
        assert (
            simulated_cost(scenario, [*actions[:place], other, *actions[place + 1 :]], 4000)
            > 0.992 * plan.cost
        )


@pytest.mark.slow
@pytest.mark.parametrize("mode", MODES)
def test_on_awgn_nothing_beats_optimum_and_ppo_is_within_2_percent(mode):
    costs = {name: cost(name, "awgn", mode=mode) for name in POLICIES}
    assert min(costs.values()) > 0.997 * costs["optimum"]
    assert costs["ppo"] < 1.02 * costs["optimum"]


def test_optimum_is_refused_on_fading_and_reads_each_environments_snr():
    with pytest.raises(ValueError, match="AWGN alone"):
        make_policy("optimum", make(scenario="fading"))
    native, looped = make_vec(3), make_vec(3, vectorization_mode="sync")
    first, second = (
        make_policy("optimum", envs).predict(envs.reset(seed=1)[0])[0] for envs in (native, looped)
    )
    assert (first == second).all()


@pytest.mark.parametrize(("name", "mode"), list(itertools.product(shipped.SCENARIO_NAMES, MODES)))
def test_each_scenario_has_its_agent_and_tuned_values(name, mode, recwarn):
    env = make(scenario=name, mode=mode)
    made_by = make_policy("ppo", env).agent.made_by
    assert not recwarn.list
    assert (made_by["scenario"]["name"], made_by["scenario"]["mode"]) == (name, mode)
    assert made_by["command"].startswith("nbiot-gym train")
    assert made_by["curve"][-1]["cost"] < made_by["curve"][0]["cost"]
    for policy in tunable():
        tuned = shipped.tuned_parameters(policy, env.unwrapped.scenario)
        assert (
            tuned.keys()
            == POLICIES[policy].search_space(env.unwrapped.scenario).keys()
            <= parameter_defaults(policy).keys()
        )


@pytest.mark.slow
@pytest.mark.parametrize("mode", MODES)
def test_ppo_costs_24_percent_less_than_luts_on_basement_and_no_more_on_the_bit_true_link(mode):
    on_table = cost("ppo", episodes=1000, mode=mode)
    assert on_table < 0.76 * cost("luts", episodes=1000, mode=mode)
    assert cost("ppo", episodes=1000, mode=mode, phy="bit") == pytest.approx(on_table, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "mode"), list(itertools.product(["basement", "steps", "alarm", "fading"], MODES))
)
def test_ppo_is_at_most_1_percent_behind_the_strongest_baselines(name, mode):
    ppo, *others = (
        cost(p, name, 8000 if name == "alarm" else 400, mode=mode)
        for p in ("ppo", "top-up", "thompson", "olla")
    )
    assert ppo < 1.01 * min(others)


@pytest.mark.slow
@pytest.mark.parametrize(("factor", "mode"), list(itertools.product([0.5, 2], MODES)))
def test_ppo_warns_and_still_beats_luts_in_other_conditions(factor, mode):
    fields = {"mode": mode, "snr_bias_db": 1.5 * factor, "snr_noise_db": factor, "shadowing_db": 2 * factor}
    with pytest.warns(AgentMismatchWarning, match="snr_bias_db=1.5"):
        assert cost("ppo", **fields) < cost("luts", **fields)


def test_shipped_agents_are_small():
    files = list(shipped.FOLDER.glob("ppo-*-*.npz"))
    assert len(files) == 12
    assert all(
        file.stat().st_size < 50_000 and Agent.load(file).made_by["warm_start"] is None for file in files
    )


@pytest.mark.slow
def test_with_free_and_unlimited_grants_nothing_beats_optimum():
    bound, *others = (cost(name, "paper", 400, blocks=10) for name in ("optimum", "thompson", "top-up"))
    assert bound < 1.001 * min(others)
