import itertools
from functools import partial

import numpy as np
import pytest
from helpers import episode, make, make_vec

from nbiot_gym import FlatActions, score
from nbiot_gym.agents import PAPER_POLICIES, POLICIES, make_policy
from nbiot_gym.luts import BlerTable


def grants(name, **parameters):
    env = make(scenario="paper", mode="unack", blocks=8)
    return [(info["itbs"], info["nr"]) for info in episode(env, make_policy(name, env, **parameters), 0)]


def test_algorithm_2_reaches_the_most_robust_grant_in_five_and_oscillates():
    expected = [(3, 64), (2, 64), (1, 64), (0, 64), (0, 128), (1, 128), (2, 128), (1, 128)]
    assert grants("itbs-nr", start=(4, 64)) == expected


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("nr-itbs", [(4, 64), (4, 128), (3, 128), (2, 128), (1, 128), (1, 64)]),
        ("itbs", [(3, 32), (2, 32), (1, 32), (0, 32), (0, 32), (0, 32)]),
        ("nr", [(4, 64), *[(4, 128)] * 5]),
        ("itbs-and-nr", [(3, 64), (2, 128), (1, 128), (2, 64), (1, 128), (2, 64)]),
    ],
)
def test_the_other_heuristics_step_as_described(name, expected):
    assert grants(name, start=(4, 32))[:6] == expected


def test_luts_selects_for_every_transmission_from_the_table_it_believes():
    env, believed = make(scenario="awgn", snr_db=-17), BlerTable.shipped().shifted(-2)
    infos = episode(env, make_policy("luts", env, lut=believed), 0)
    chosen = believed.select(256, -17)
    assert max(info["attempt"] for info in infos) > 1
    assert {(info["itbs"], info["nr"]) for info in infos} == {(chosen.itbs, chosen.nr)}


@pytest.mark.parametrize("name", PAPER_POLICIES[1:])
def test_heuristics_hold_their_grant_over_retransmissions_and_are_no_straw_men(name):
    env = make()
    infos = episode(env, make_policy(name, env), 1)
    repeats = [(a, b) for a, b in itertools.pairwise(infos) if b["attempt"] > 1]
    assert repeats
    assert all((a["itbs"], a["nr"]) == (b["itbs"], b["nr"]) for a, b in repeats)
    luts, heuristic = (score(partial(make_policy, n), episodes=200).cost for n in ("luts", name))
    assert heuristic < 1.35 * luts


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::nbiot_gym.agents.ppo.agent.AgentMismatchWarning")
@pytest.mark.parametrize("name", POLICIES)
def test_a_batch_acts_as_its_rows_do_alone(name):
    envs, env = make_vec(3, blocks=15), make(blocks=15)
    policy, state, batched = make_policy(name, envs), None, []
    obs, _ = envs.reset(seed=0)
    for _ in range(15):
        actions, state = policy.predict(obs, state)
        obs, *_, info = envs.step(actions)
        batched.append(info["ru"][2])
    assert batched == [info["ru"] for info in episode(env, make_policy(name, env, seed=2), 2)][:15]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::nbiot_gym.agents.ppo.agent.AgentMismatchWarning")
@pytest.mark.parametrize("name", POLICIES)
@pytest.mark.parametrize("scenario", ["paper", "basement"])
def test_policies_avoid_grants_that_the_table_lacks(name, scenario):
    curves = {k: curve for k, curve in BlerTable.shipped().curves.items() if k[1] in (0, 1, 3) and k[2] != 32}
    fields = {
        "lut": BlerTable(curves),
        "receiver": "scaled",
        "blocks": 30,
        "snr_db": (-22, -10),
        "max_transmissions": 4,
    }
    sent = score(partial(make_policy, name, lut=BlerTable.shipped()), scenario, 30, **fields).grants
    assert sent.sum() == np.delete(sent[[0, 1, 3]], 5, axis=1).sum() > 0


@pytest.mark.parametrize("wrap", [lambda env: env, FlatActions])
def test_sb3_evaluates_a_fixed_policy_as_it_is(wrap):
    from stable_baselines3.common.evaluation import evaluate_policy
    from stable_baselines3.common.monitor import Monitor

    env = Monitor(wrap(make(scenario="paper", snr_db=-16.0, blocks=20)))
    lengths = evaluate_policy(make_policy("luts", env), env, 3, return_episode_rewards=True)[1]
    assert all(20 <= length < 26 for length in lengths)


def test_mistakes_are_named():
    env = make()
    with pytest.raises(ValueError, match="Did you mean 'luts'"):
        make_policy("lut", env)
    with pytest.raises(ValueError, match="Did you mean 'window_blocks'"):
        make_policy("nr", env, window_block=3)
    with pytest.raises(ValueError, match="nbiot-gym environment"):
        make_policy("luts", "basement")
    with pytest.raises(ValueError, match="Unpack"):
        make_policy("luts", env).predict(env.reset())
