"""Policies: the paper's, the baselines, and PPO agents. Only `training` and `sb3` need torch.

To write one, subclass `Policy`. It is told a `Setting`, reads an `Observation`, and may pick its grants from a
`Ladder`. An entry in `POLICIES` gives it a name. To train one with any algorithm, wrap the environment in `Guided`.
"""

from nbiot_gym.agents.guided import Guided
from nbiot_gym.agents.ladder import Ladder
from nbiot_gym.agents.policy import Policy, Setting, State, next_uniforms, steps
from nbiot_gym.agents.ppo.agent import AgentMismatchWarning
from nbiot_gym.agents.registry import PAPER_POLICIES, POLICIES, make_policy
from nbiot_gym.agents.tuned import TuningMismatchWarning
from nbiot_gym.sim.observation import Observation

__all__ = [
    "PAPER_POLICIES",
    "POLICIES",
    "AgentMismatchWarning",
    "Guided",
    "Ladder",
    "Observation",
    "Policy",
    "Setting",
    "State",
    "TuningMismatchWarning",
    "make_policy",
    "next_uniforms",
    "steps",
]
