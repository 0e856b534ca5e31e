"""Exporting any trained agent to ONNX, by its name or its folder."""

from typing import Any

import numpy as np

from nbiot_gym.agents.general import decision
from nbiot_gym.agents.general.agent import MEMORY_SIZE, GeneralAgent, GeneralPolicy
from nbiot_gym.agents.ppo.agent import Agent, AgentPolicy
from nbiot_gym.agents.registry import POLICIES, make_policy
from nbiot_gym.agents.trained import Trained, load_trained
from nbiot_gym.envs import NbiotVectorEnv
from nbiot_gym.scenarios.scenario import SCENARIOS, TRACE_OPTIONS, Scenario
from nbiot_gym.utils.checks import InputError
from nbiot_gym.utils.files import PathLike


def home_scenario(name: str) -> Scenario:
    """Where an agent plays unless told otherwise: a user's specialist where it was trained, else a named scenario."""
    if name in POLICIES:
        return SCENARIOS["basement"]
    if isinstance(stored := load_trained(name), GeneralAgent):
        return SCENARIOS["geo" if stored.is_timed else "basement"]
    if not isinstance(stored, Agent):
        raise _refusal(name)
    # A file or a function is recorded by its digest alone.
    left_out = ("lut", "snr_trace", "snr_process", "reward", *TRACE_OPTIONS)
    return Scenario(
        **{key: value for key, value in stored.made_by["scenario"].items() if key not in left_out}
    )


def built_in(scenario: Scenario) -> tuple[Any, ...]:
    """All that the model of a given agent takes from a scenario."""
    penalties = scenario.loss_penalty, scenario.grant_penalty
    timing = scenario.k_offset_ms, scenario.harq_feedback
    return scenario.link, scenario.lut, scenario.tbs, scenario.transmission_limit, penalties, timing


def _refusal(name: str) -> InputError:
    return InputError(
        f"{name} cannot be exported. Only a link's specialist or general agent can: "
        "give ppo, ppo-general, or such a run's folder."
    )


def export_agent(
    name: str, scenario: Scenario, path: PathLike, overwrite: bool = False, adapt: bool = False
) -> Trained:
    """Write the agent as it would play `scenario`, and give it.

    A user's own specialist is written as it was trained, unless `adapt` is set.
    """
    from nbiot_gym.agents.ppo.onnx_export import export_onnx  # torch loads only once the scenario is checked

    if name not in POLICIES and not adapt and isinstance(stored := load_trained(name), Agent):
        export_onnx(stored, path, overwrite)
        return stored
    policy: object = make_policy(name, NbiotVectorEnv(1, scenario))
    if isinstance(policy, GeneralPolicy):
        _export_general(policy, path, overwrite)
    elif isinstance(policy, AgentPolicy):
        export_onnx(policy.agent, path, overwrite)
    else:
        raise _refusal(name)
    return policy.agent


def _export_general(policy: GeneralPolicy, path: PathLike, overwrite: bool) -> None:
    """Write the model that `write_model` describes, for the policy's link, size, mode and penalties.

    Its memory is `MEMORY_SIZE` numbers.
    """
    from nbiot_gym.agents.ppo.onnx_export import write_model

    def step(xp: Any, obs: Any, memory: Any) -> tuple[Any, Any]:
        logits, base, memory = policy.agent.think(xp, policy.knowledge, obs, memory)
        return decision.actions_of(xp, policy.knowledge, obs, base, logits.argmax(1)), memory

    write_model(step, np.zeros(MEMORY_SIZE), policy.agent.made_by, path, overwrite)
