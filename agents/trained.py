"""A stored agent of any kind, and its policy."""

from typing import Any

from nbiot_gym.agents.base import BasePolicy
from nbiot_gym.agents.cell import agent as cell
from nbiot_gym.agents.cell.agent import CellAgent, CellAgentPolicy
from nbiot_gym.agents.general import agent as general
from nbiot_gym.agents.general.agent import GeneralAgent, GeneralPolicy
from nbiot_gym.agents.ppo import plain
from nbiot_gym.agents.ppo.agent import Agent, AgentPolicy, agent_file
from nbiot_gym.agents.ppo.plain import PlainAgent, PlainPolicy
from nbiot_gym.utils import files

Trained = Agent | GeneralAgent | PlainAgent | CellAgent


def load_trained(path: files.PathLike) -> Trained:
    """From a run's folder, its agent.npz, or one of its checkpoints."""
    file = agent_file(path)
    if files.holds(file, cell.KIND):
        return CellAgent.load(file)
    if files.holds(file, plain.KIND):
        return PlainAgent.load(file)
    return GeneralAgent.load(file) if files.holds(file, general.KIND) else Agent.load(file)


def policy_of(agent: Trained, setting: Any) -> BasePolicy:
    """The policy that runs this agent, given a link's `Setting` or a cell's scenario."""
    if isinstance(agent, CellAgent):
        return CellAgentPolicy(setting, agent)
    if isinstance(agent, PlainAgent):
        return PlainPolicy(setting, agent)
    return GeneralPolicy(setting, agent) if isinstance(agent, GeneralAgent) else AgentPolicy(setting, agent)
