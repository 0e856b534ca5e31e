import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import onnx
import onnxruntime
import pytest
from helpers import COMMAND, make_vec

import nbiot_gym
from nbiot_gym.agents import make_policy

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("name", "scenario", "mode", "tbs"),
    [
        ("ppo", "basement", "ack", 256),
        ("ppo", "steps", "unack", 256),
        ("ppo", "fading", "ack", 256),
        ("ppo", "basement", "ack", 328),
        ("ppo-general", "survey", "ack", 328),
        ("ppo-general", "fading", "unack", 256),
    ],
)
@pytest.mark.filterwarnings("ignore:This agent was trained")
def test_the_exported_agent_takes_the_same_actions(cli, name, scenario, mode, tbs):
    cli("export", name, "--scenario", scenario, "--mode", mode, "--set", f"tbs={tbs}")
    onnx.checker.check_model("agent.onnx", full_check=True)
    session, envs = (
        onnxruntime.InferenceSession("agent.onnx"),
        make_vec(50, scenario=scenario, mode=mode, tbs=tbs),
    )
    policy, state, memory = make_policy(name, envs), None, np.zeros((50, session.get_inputs()[1].shape[1]))
    obs, _ = envs.reset(seed=0)
    for _ in range(220):  # across the end of an episode
        expected, state = policy.predict(obs, state)
        actions, memory = session.run(None, {"observation": obs, "memory": memory})
        assert (actions == expected).all()
        np.testing.assert_allclose(memory, state[0][policy.memory[0][0]], rtol=1e-9, atol=1e-10)
        obs = envs.step(actions)[0]


def test_the_export_is_quiet_and_the_model_tells_of_the_agent_and_not_of_this_machine(tmp_path):
    done = subprocess.run([*COMMAND, "export", "--json"], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert json.loads(done.stdout)["results"]
    content = (tmp_path / "agent.onnx").read_bytes()
    for part in (Path(nbiot_gym.__file__).parent, sys.prefix, tmp_path, 'File "'):
        assert str(part).encode() not in content
    session = onnxruntime.InferenceSession(content)
    made_by = json.loads(session.get_modelmeta().custom_metadata_map["made_by"])
    assert made_by == make_policy("ppo", make_vec(1)).agent.made_by
    assert [(port.name, port.type, port.shape) for port in session.get_inputs() + session.get_outputs()] == [
        ("observation", "tensor(float)", ["n", 38]),
        ("memory", "tensor(double)", ["n", 9]),
        ("action", "tensor(int64)", ["n", 2]),
        ("next_memory", "tensor(double)", ["n", 9]),
    ]
    one_row = {"observation": make_vec(1).reset(seed=0)[0], "memory": np.zeros((1, 9))}
    assert session.run(["action"], one_row)[0].shape == (1, 2)


@pytest.mark.parametrize("name", ["ppo", "ppo-general"])
def test_one_bad_number_does_not_poison_the_memory(cli, name):
    cli("export", name)
    session, envs = onnxruntime.InferenceSession("agent.onnx"), make_vec(3 * 40)
    rows, bad = np.arange(120), np.repeat([np.nan, np.inf, -np.inf], 40)

    def later_cost(spoiled_step):
        (obs, _), memory, cost = envs.reset(seed=0), np.zeros((120, session.get_inputs()[1].shape[1])), 0
        for step in range(80):
            if step == spoiled_step:  # every field in turn, and in the last rows the memory
                obs[rows[rows % 40 < 38], rows[rows % 40 < 38] % 40] = bad[rows % 40 < 38]
                memory[rows % 40 >= 38, 1] = bad[rows % 40 >= 38]
            actions, memory = session.run(None, {"observation": obs, "memory": memory})
            assert np.isfinite(memory).all()
            obs, rewards, *_ = envs.step(actions)
            cost -= rewards * (step >= 30)
        return cost

    clean = later_cost(None)
    for spoiled_step in (0, 12):
        spoiled = later_cost(spoiled_step)
        assert spoiled.mean() == pytest.approx(clean.mean(), rel=0.03)
        assert (spoiled < 1.6 * clean).all()
