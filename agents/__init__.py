"""Policies: the paper's, the baselines, and PPO agents. Only `training` and `sb3` need torch."""

from nbiot_gym.agents.policy import Policy, Setting
from nbiot_gym.agents.registry import PAPER_POLICIES, POLICIES, make_policy

__all__ = ["PAPER_POLICIES", "POLICIES", "Policy", "Setting", "make_policy"]
