import json
from functools import partial

import numpy as np
import pytest
import torch
from helpers import learner_of
from typer.testing import CliRunner

from nbiot_gym.agents import make_policy
from nbiot_gym.agents.cell import encoding
from nbiot_gym.agents.training import train
from nbiot_gym.agents.training.cell.training_env import CellTrainingEnv
from nbiot_gym.agents.training.kinds import AGENT_KINDS
from nbiot_gym.cell import CellEnv, make_cell_scenario
from nbiot_gym.experiments.cli import app
from nbiot_gym.utils.checks import InputError

SMALL = make_cell_scenario("storm", reports=6, deadline_s=4)
train_cell = partial(train, agent="cell")
RECIPE = AGENT_KINDS["cell"].recipe.with_values(
    {"steps": 256, "environments": 8, "rollout_steps": 16, "rollouts_per_checkpoint": 1}
)


@pytest.mark.slow
def test_an_episodes_rewards_add_up_to_minus_its_misses():
    env = CellTrainingEnv(1, SMALL)
    described, release_first = env.reset(), np.array([encoding.RELEASE])
    while not env.step(release_first)[2][0]:
        pass
    total, ended = -env._misses[0], False
    while not ended:
        described, rewards, (ended,), _ = env.step(release_first)
        total += rewards[0]
    assert total == pytest.approx(-SMALL.reports, abs=1e-4)
    assert np.isfinite(described).all()


@pytest.mark.slow
def test_numpy_picks_the_slot_that_torch_finds_likeliest():
    learner = learner_of("cell", make_cell_scenario("storm"), RECIPE)
    learner.learn(1, lambda: None)
    described = learner.env.reset()
    with torch.no_grad():
        logits = learner._model.policy.mlp_extractor.forward_actor(torch.tensor(described))
    logits = logits.view(len(described), -1, encoding.OPTIONS)
    slot, option = np.divmod(encoding.choose(described, learner.layers()), encoding.OPTIONS)
    assert slot.tolist() == logits.logsumexp(2).argmax(1).tolist()
    granted = option != encoding.RELEASE
    assert (option == logits[range(len(slot)), slot, :-1].argmax(1).numpy())[granted].all()


@pytest.mark.slow
def test_a_resumed_run_equals_an_unbroken_one_and_plays(tmp_path):
    def interrupt():
        raise KeyboardInterrupt

    whole = train_cell(tmp_path / "whole", SMALL, RECIPE, seed=3)
    with pytest.raises(KeyboardInterrupt):
        train_cell(tmp_path / "cut", SMALL, RECIPE, seed=3, on_checkpoint=interrupt)
    resumed = train_cell(tmp_path / "cut", SMALL, RECIPE, seed=3)
    assert whole.layers[-1][0].any()
    for (weight, _), (other, _) in zip(whole.layers, resumed.layers, strict=True):
        assert np.array_equal(weight, other)
    assert {run.name for run in (tmp_path / "cut/tensorboard").iterdir()} == {"ppo", "tuned", "oldest+luts"}
    played = make_policy(tmp_path / "cut", CellEnv(SMALL)).agent
    assert np.array_equal(played.layers[0][0], whole.layers[0][0])


def test_the_command_records_its_seed_and_keeps_another_run(tmp_path):
    line = [
        "cell",
        "train",
        "--scenario",
        "storm",
        "--set",
        "reports=4",
        "--steps",
        "64",
        "--recipe",
        "environments=2",
        "--json",
        "--out",
    ]
    result = CliRunner().invoke(app, [*line, str(tmp_path / "run"), "--seed", "4"])
    assert json.loads(result.stdout)["results"][0]["steps"] == 64
    assert json.loads((tmp_path / "run/run.json").read_text())["seed"] == 4
    before = (tmp_path / "run/agent.npz").read_bytes()
    with pytest.raises(InputError, match="seed is 4 there and 5 here"):
        CliRunner().invoke(app, [*line, str(tmp_path / "run"), "--seed", "5"], catch_exceptions=False)
    assert (tmp_path / "run/agent.npz").read_bytes() == before


def test_a_report_is_charged_as_soon_as_it_cannot_finish():
    hopeless, safe = (
        SMALL.replace(coupling_loss_db=db, deadline_s=s, blocks=8) for db, s in ((164, 3), (130, 60))
    )
    expected = []
    for scenario in (hopeless, safe):
        env = CellTrainingEnv(16, scenario)
        env.reset()
        ((_, cells),) = env._cells
        missed_so_far = [cells.usage(row)["missed"] for row in range(16)]
        expected.append((env._misses - missed_so_far).mean())
    assert expected[0] > 0.9 > 0.05 > expected[1]
