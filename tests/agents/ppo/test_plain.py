import numpy as np
import pytest
from helpers import learner_of, make, make_vec

from nbiot_gym import SCENARIOS, score
from nbiot_gym.agents import make_policy
from nbiot_gym.agents.policy import Setting
from nbiot_gym.agents.ppo.agent import AgentMismatchWarning
from nbiot_gym.agents.ppo.plain import PlainAgent, PlainPolicy
from nbiot_gym.agents.training.recipe import Recipe
from nbiot_gym.luts import BlerTable
from nbiot_gym.scenarios import MODES


@pytest.mark.slow
def test_the_arrays_choose_what_sb3_does():
    scenario, envs = SCENARIOS["basement"], make_vec(200)
    learner = learner_of("plain", scenario, Recipe(steps=512, environments=16))
    learner.learn(1, lambda: None)
    policy = PlainPolicy(
        Setting.of(envs), PlainAgent(learner.layers(), 11, {"scenario": scenario.describe()})
    )
    obs, _ = envs.reset(seed=0)
    for _ in range(5):
        actions = policy.predict(obs)[0]
        assert np.array_equal(actions, learner._model.predict(obs, deterministic=True)[0])
        obs, *_ = envs.step(policy.predict(obs, deterministic=False)[0])


@pytest.mark.slow
def test_a_plain_run_is_trained_by_the_command_and_plays_by_its_folder(cli):
    line = ("train", "--mode", "unack", "--steps", 512, "--recipe", "environments=16", "--out", "run")
    cli(*line, "--agent", "plain")
    assert isinstance(make_policy("run", make(mode="unack")), PlainPolicy)
    assert "agent is 'plain' there" in cli(*line, status=2).stderr


@pytest.mark.slow
@pytest.mark.parametrize("mode", MODES)
def test_the_shipped_one_lies_between_luts_and_the_guided_agent(mode):
    made_by = make_policy("ppo-plain", make(mode=mode)).agent.made_by
    assert made_by["command"] == f"nbiot-gym train --agent plain --scenario basement --mode {mode} --seed 1"
    guided, plain, luts = (score(name, episodes=300, mode=mode).cost for name in ("ppo", "ppo-plain", "luts"))
    assert guided < plain < luts


@pytest.mark.parametrize("name", ["ppo", "ppo-plain"])
@pytest.mark.parametrize("fields", [{"scenario": "survey"}, {"direction": "downlink"}, {"tones": 1}])
def test_elsewhere_it_beats_chance_and_giving_up_with_a_warning_that_names_the_general_agent(name, fields):
    with pytest.warns(AgentMismatchWarning, match="ppo-general"):
        cost = score(name, episodes=20, blocks=20, **fields).cost
    for blind in ("random", "give-up"):
        assert cost < 0.75 * score(blind, episodes=20, blocks=20, **fields).cost


@pytest.mark.filterwarnings("ignore:This agent was trained for")
def test_on_a_sparse_table_it_sends_only_grants_that_the_table_has():
    whole = BlerTable.shipped()
    curves = {key: whole.curves[key] for key in [(256, 1, 2), (256, 4, 32)]}
    sent = score("ppo-plain", episodes=4, lut=BlerTable(curves, whole.link, whole.made_by)).grants
    assert sent[1, 1] + sent[4, 5] == sent.sum()
