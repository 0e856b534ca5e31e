import json
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest

from nbiot_gym import InputError
from nbiot_gym.agents.cell.agent import CellAgent
from nbiot_gym.agents.general.agent import GeneralAgent
from nbiot_gym.agents.ppo.agent import Agent
from nbiot_gym.agents.ppo.plain import PlainAgent
from nbiot_gym.agents.trained import load_trained

V1 = Path(__file__).parents[2] / "stored/v1"
RUNS = {"run": Agent, "plain-run": PlainAgent, "general-run": GeneralAgent, "cell-run": CellAgent}


@pytest.mark.parametrize("run", RUNS)
def test_each_kind_is_read_once_and_saved_as_it_was_released(tmp_path, run):
    with patch("numpy.load", wraps=np.load) as load:
        agent = load_trained(V1 / run)
    assert (type(agent), load.call_count) == (RUNS[run], 1)
    agent.save(tmp_path / "again.npz")
    again, released = (dict(np.load(file)) for file in (tmp_path / "again.npz", V1 / run / "agent.npz"))
    assert json.loads(str(again.pop("header"))) == json.loads(str(released.pop("header")))
    assert again.keys() == released.keys()
    for name, values in released.items():
        np.testing.assert_array_equal(again[name], values, strict=True)


@pytest.mark.parametrize("run", RUNS)
def test_each_kind_refuses_another_kind_and_a_network_that_does_not_fit(tmp_path, run):
    with pytest.raises(InputError, match=f"is not an nbiot-gym {RUNS[run].kind}: it holds"):
        RUNS[run].load(V1 / ("cell-run" if run == "run" else "run"))
    arrays = dict(np.load(V1 / run / "agent.npz"))
    np.savez(tmp_path / "agent.npz", **arrays | {"weight_0": arrays["weight_0"][1:]})
    with pytest.raises(InputError, match=f"damaged or no nbiot-gym {RUNS[run].kind}"):
        load_trained(tmp_path)
