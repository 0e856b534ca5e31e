"""A stored agent of any kind, and its policy."""

from typing import Any

from nbiot_gym.agents.access.agent import AccessAgent, AccessAgentPolicy
from nbiot_gym.agents.cell.agent import CellAgent, CellAgentPolicy
from nbiot_gym.agents.general.agent import GeneralAgent, GeneralPolicy
from nbiot_gym.agents.ppo.agent import Agent, AgentPolicy
from nbiot_gym.agents.ppo.plain import PlainAgent, PlainPolicy
from nbiot_gym.agents.ppo.stored import agent_file
from nbiot_gym.utils import files

Trained = Agent | GeneralAgent | PlainAgent | CellAgent | AccessAgent

POLICY_TYPES: dict[type[Trained], Any] = {
    Agent: AgentPolicy,
    GeneralAgent: GeneralPolicy,
    PlainAgent: PlainPolicy,
    CellAgent: CellAgentPolicy,
    AccessAgent: AccessAgentPolicy,
}


def load_trained(path: files.PathLike) -> Trained:
    """From a run's folder, its agent.npz, or one of its checkpoints."""
    return trained_from(files.read_arrays(agent_file(path), Agent.kind))


def trained_from(stored: files.StoredArrays) -> Trained:
    """The agent in a file that has been read. Refuses a file that holds none."""
    return next((each for each in POLICY_TYPES if stored.holds(each.kind)), Agent).from_stored(stored)
