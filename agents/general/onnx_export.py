"""The general agent as one ONNX model, with its link's table built in."""

from typing import Any

import numpy as np

from nbiot_gym.agents.general import decision
from nbiot_gym.agents.general.agent import MEMORY_SIZE, GeneralPolicy
from nbiot_gym.agents.ppo.onnx_export import write_model
from nbiot_gym.utils import files


def export_general_onnx(policy: GeneralPolicy, path: files.PathLike, overwrite: bool = False) -> None:
    """Write the model that `write_model` describes, for the policy's link, size, mode and penalties.

    Its memory is `MEMORY_SIZE` numbers.
    """

    def step(xp: Any, obs: Any, memory: Any) -> tuple[Any, Any]:
        logits, base, memory = policy.agent.think(xp, policy.knowledge, obs, memory)
        return decision.actions_of(xp, policy.knowledge, obs, base, logits.argmax(1)), memory

    write_model(step, np.zeros(MEMORY_SIZE), policy.agent.made_by, path, overwrite)
