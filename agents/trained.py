"""A stored agent of any kind, and its policy."""

from typing import Any

from nbiot_gym.agents.base import BasePolicy
from nbiot_gym.agents.cell.agent import CellAgent, CellAgentPolicy
from nbiot_gym.agents.general.agent import GeneralAgent, GeneralPolicy
from nbiot_gym.agents.ppo.agent import Agent, AgentPolicy
from nbiot_gym.agents.ppo.plain import PlainAgent, PlainPolicy
from nbiot_gym.agents.ppo.stored import agent_file
from nbiot_gym.utils import files

Trained = Agent | GeneralAgent | PlainAgent | CellAgent


def load_trained(path: files.PathLike) -> Trained:
    """From a run's folder, its agent.npz, or one of its checkpoints."""
    return trained_from(files.read_arrays(agent_file(path), Agent.kind))


def trained_from(stored: files.StoredArrays) -> Trained:
    """The agent in a file that has been read. Refuses a file that holds none."""
    for maker in (GeneralAgent, PlainAgent, CellAgent):
        if stored.holds(maker.kind):
            return maker.from_stored(stored)
    return Agent.from_stored(stored)


def policy_of(agent: Trained, setting: Any) -> BasePolicy:
    """The policy that runs this agent, given a link's `Setting` or a cell's scenario."""
    if isinstance(agent, CellAgent):
        return CellAgentPolicy(setting, agent)
    if isinstance(agent, PlainAgent):
        return PlainPolicy(setting, agent)
    return GeneralPolicy(setting, agent) if isinstance(agent, GeneralAgent) else AgentPolicy(setting, agent)
