import numpy as np
import pytest
from helpers import make_vec

from nbiot_gym import InputError, score
from nbiot_gym.agents import make_policy
from nbiot_gym.agents.general.agent import GeneralAgent
from nbiot_gym.agents.training import train
from nbiot_gym.agents.training.general.curriculum import draw_scenarios
from nbiot_gym.agents.training.recipe import Recipe
from nbiot_gym.luts import BlerTable

TINY = Recipe(steps=2 * 64 * 8, environments=64, rollout_steps=8, minibatches=2, rollouts_per_checkpoint=1)


@pytest.mark.slow
@pytest.mark.parametrize(("mode", "share"), [("ack", 0.83), ("unack", 0.81)])
def test_on_the_measured_channel_it_costs_a_fifth_less_than_luts(mode, share):
    general, luts = (score(name, "survey", 100, mode=mode).cost for name in ("ppo-general", "luts"))
    assert general < share * luts


@pytest.mark.slow
@pytest.mark.parametrize(
    "fields",
    [
        {"scenario": "fading"},
        {"tbs": 328, "snr_db": (0, 10)},
        {"tones": 12, "tbs": 1000, "mode": "unack"},
        {"direction": "downlink", "snr_db": (-30, -20)},
        {"lut": BlerTable.shipped().shifted(7), "snr_db": -5},
        {"loss_penalty": 40, "mode": "unack"},
        {"snr_db": 25},
    ],
    ids=str,
)
def test_it_is_no_worse_than_luts_on_other_links_sizes_and_tables(fields):
    general, luts = (score(name, episodes=40, **fields).cost for name in ("ppo-general", "luts"))
    assert general <= luts


def test_it_is_told_nothing_of_the_snrs_statistics():
    envs = make_vec(20, scenario="steps")
    told_otherwise = make_vec(20, scenario="awgn", snr_db=10, snr_noise_db=5, blocks=7)
    policies, states = [make_policy("ppo-general", env) for env in (envs, told_otherwise)], [None, None]
    obs, _ = envs.reset(seed=0)
    for _ in range(40):
        (own, states[0]), (other, states[1]) = (
            p.predict(obs, s) for p, s in zip(policies, states, strict=True)
        )
        assert (own == other).all()
        obs = envs.step(own)[0]


def test_no_trace_enters_its_training():
    scenarios = draw_scenarios(np.random.default_rng(0), 300)
    assert {scenario.snr_trace for scenario in scenarios} == {None}
    assert 0.4 < np.mean([scenario.transmission_limit == 1 for scenario in scenarios]) < 0.5


@pytest.mark.slow
def test_a_resumed_training_equals_an_unbroken_one(tmp_path, monkeypatch):
    monkeypatch.setattr("nbiot_gym.scoring.link._CURVE_BLOCKS", 200)

    def interrupt():
        raise KeyboardInterrupt

    whole = train(tmp_path / "whole", agent="general", recipe=TINY, seed=2)
    with pytest.raises(KeyboardInterrupt):
        train(tmp_path / "broken", agent="general", recipe=TINY, seed=2, on_checkpoint=interrupt)
    train(tmp_path / "broken", agent="general", recipe=TINY, seed=2)
    resumed = GeneralAgent.load(tmp_path / "broken/agent.npz")
    assert all(
        (whole.tracker_weights[name] == values).all() for name, values in resumed.tracker_weights.items()
    )
    assert (whole.layers[0][0] == resumed.layers[0][0]).all()
    assert list((tmp_path / "broken/tensorboard/ppo-general").iterdir())
    assert score(tmp_path / "broken", episodes=5).cost == score(tmp_path / "whole", episodes=5).cost


def test_training_refuses_a_scenario_and_a_batch_that_does_not_divide(cli, tmp_path):
    assert "scenarios of its own" in cli("train", "--agent", "general", "--mode", "unack", status=2).stderr
    with pytest.raises(InputError, match="multiple"):
        train(tmp_path, agent="general", recipe=Recipe(environments=40))
