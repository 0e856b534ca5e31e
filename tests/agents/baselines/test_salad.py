from functools import partial

import numpy as np
import pytest
from helpers import make_vec

from nbiot_gym import InputError, score
from nbiot_gym.agents import make_policy
from nbiot_gym.agents.baselines import salad
from nbiot_gym.agents.registry import parameter_defaults


def untuned(**parameters):
    return partial(make_policy, "salad", **parameter_defaults("salad") | parameters)


def memory_after(steps, parameters, **fields):
    """And the true SNRs. Each block is sent once."""
    envs = make_vec(64, scenario="awgn", mode="unack", blocks=steps + 1, **fields)
    policy, (obs, _), state = untuned(**parameters)(envs), envs.reset(seed=0), None
    for _ in range(steps):
        actions, state = policy.predict(obs, state)
        obs = envs.step(actions)[0]
    return state[0], envs.unwrapped.simulator.true_snr_db


@pytest.mark.slow
@pytest.mark.parametrize("target", [0.05, 0.3])
def test_its_loop_holds_the_long_run_bler_at_the_target(target):
    policy = untuned(target=target, integral_gain=0.03)
    result = score(policy, episodes=16, blocks=2000, mode="unack", snr_db=-14)
    assert result.loss_rate == pytest.approx(target, abs=0.01)


def test_acks_alone_reveal_the_bias_of_the_estimate():
    memory, true_db = memory_after(
        200, {"scale_db": 0.2, "learning_rate": 0.05, "target": 0.3}, snr_db=-14, snr_bias_db=2
    )
    inferred_db = memory["smoothed_db"] + memory["students_db"][np.arange(64), memory["chosen"]]
    assert np.abs(memory["smoothed_db"] - true_db).mean() > 1.2
    assert np.abs(inferred_db - true_db).mean() < 0.25


def test_probes_find_an_snr_that_is_far_better_than_believed_sooner():
    def cost(probe_chance):
        policy = untuned(margin_db=8, probe_chance=probe_chance, score_threshold=0.25, probe_target=0.999)
        return score(policy, "awgn", 32, mode="unack", snr_db=-12).cost

    assert cost(0.3) < 0.8 * cost(0)


@pytest.mark.slow
def test_distillation_learns_faster_where_the_snr_moves_unseen():
    def mean_log_rate(**fields):
        memory, _ = memory_after(200, {"learning_rate": 0.2, "target": 0.3}, snr_db=-14, **fields)
        return np.log2(salad._RATE_FACTORS[memory["chosen"]]).mean()

    assert mean_log_rate(shadowing_db=3, feedback_delay=1000) > mean_log_rate() + 0.5


@pytest.mark.parametrize("parameters", [{"score_blocks": 33}, {"target": 1}, {"probe_chance": 2}])
def test_a_wrong_parameter_is_named(parameters):
    with pytest.raises(InputError, match=next(iter(parameters))):
        untuned(**parameters)(make_vec(1))
