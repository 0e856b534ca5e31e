from itertools import repeat

import numpy as np
import pytest
import torch
from cell_play import SMALL_BURST, play
from helpers import learner_of

from nbiot_gym.agents import make_policy
from nbiot_gym.agents.access import choices
from nbiot_gym.agents.access.agent import AccessAgentPolicy
from nbiot_gym.agents.access.guide import FEATURES
from nbiot_gym.agents.training import train
from nbiot_gym.agents.training.access import training_env
from nbiot_gym.agents.training.kinds import AGENT_KINDS
from nbiot_gym.cell import AccessEnv, make_access_scenario

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:.*tuned for")]

SMALL = make_access_scenario(**SMALL_BURST | {"burst_reports": (30, 90)})
RECIPE = AGENT_KINDS["access"].recipe.with_values(
    {"steps": 128, "environments": 4, "rollout_steps": 16, "minibatches": 2, "rollouts_per_checkpoint": 1}
)


def test_misses_are_charged_before_their_deadlines_and_add_up():
    scenario = SMALL.replace(burst_reports=2000)
    env, longest = training_env.AccessTrainingEnv(1, scenario), np.subtract([choices.COUNTS], [1, 1, 1, 8])
    env.reset()
    ((_, cells),) = env._cells
    charged, charged_early, ended = 0, 0, False
    while not ended:
        _, (reward,), (ended,), _ = env.step(longest)
        charged -= reward / training_env.REWARD_SCALE
        if not ended and not cells.usage()["missed"]:
            charged_early = charged
    assert charged_early > 0.02  # waiting alone has cost under 0.005 by then
    played = play(AccessEnv(scenario), repeat(choices.actions_of(longest, 0, scenario.deadline_s)[0]))
    assert charged == pytest.approx(1 - sum(played.rewards), abs=0.01)


def test_the_stored_agent_plays_as_its_network_did_in_training():
    learner = learner_of("access", SMALL, RECIPE)
    learner.learn(2, lambda: None)
    learner.env.seed(5)
    seen, env = learner.env.reset(), AccessEnv(SMALL)
    agent = learner.env.agent(learner.layers(), {"scenario": SMALL.describe()})
    policy, observation = AccessAgentPolicy(SMALL, agent), env.reset(seed=5 + 3)[0]
    with torch.no_grad():
        logits = learner._model.policy.mlp_extractor.forward_actor(torch.tensor(seen))
    assert agent.logits(np, seen[:, :FEATURES]) == pytest.approx(logits.numpy(), abs=1e-4)
    for _ in range(2):
        chosen = learner._model.predict(seen, deterministic=True)[0]
        for step in range(choices.STEPS):
            action = policy.predict(observation)[0]
            assert action[:3].tolist() == choices.actions_of(chosen, step, SMALL.deadline_s)[3, :3].tolist()
            observation = env.step(action)[0]
        seen = learner.env.step(chosen)[0]
        assert np.array_equal(observation, learner.env._cells.observations[3])


def test_a_resumed_run_equals_an_unbroken_one_and_plays(tmp_path):
    def interrupt():
        raise KeyboardInterrupt

    whole = train(tmp_path / "whole", SMALL, RECIPE, seed=3)
    with pytest.raises(KeyboardInterrupt):
        train(tmp_path / "cut", SMALL, RECIPE, seed=3, on_checkpoint=interrupt)
    train(tmp_path / "cut", SMALL, RECIPE, seed=3)
    played = make_policy(tmp_path / "cut", AccessEnv(SMALL)).agent
    assert (played.made_by["agent"], played.made_by["warm_start"]) == ("access", None)
    for (weight, _), (other, _) in zip(whole.layers, played.layers, strict=True):
        assert weight.any()
        assert np.array_equal(weight, other)
    runs = {run.name for run in (tmp_path / "cut/tensorboard").iterdir()}
    assert runs == {"ppo", "static", "best-static", "adaptive"}
