"""A trained PPO agent as plain arrays, and the policy that runs it without torch."""

import dataclasses
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from nbiot_gym.agents.differences import Differences, differences_from, listed
from nbiot_gym.agents.ladder import Ladder
from nbiot_gym.agents.policy import Setting
from nbiot_gym.agents.ppo.encoding import FEATURES, Encoding
from nbiot_gym.agents.ppo.network import Layers, NetworkPolicy, check_layers
from nbiot_gym.agents.ppo.snr_filter import Belief, SnrFilter
from nbiot_gym.agents.ppo.stored import StoredAgent
from nbiot_gym.luts.link import LINK_FIELDS
from nbiot_gym.scenarios.scenario import Scenario
from nbiot_gym.sim.observation import Observation
from nbiot_gym.utils.arrays import Array, Ints, Records
from nbiot_gym.utils.files import Header
from nbiot_gym.utils.stored_values import check_array, check_numbers

KIND = "agent"
_LADDER_FIELDS = tuple(field.name for field in dataclasses.fields(Ladder))


class AgentMismatchWarning(UserWarning):
    """An agent runs in an environment that it was not trained for."""


@dataclass(frozen=True, eq=False)
class Agent(StoredAgent):
    """A specialist: a network from its encoding's features to its choices, trained for one scenario."""

    kind = KIND
    layers: Layers
    encoding: Encoding
    made_by: dict[str, Any]

    def _own_parts(self) -> tuple[Header, dict[str, Array]]:
        header = dataclasses.asdict(self.encoding)
        ladder = header.pop("ladder")
        return header, {f"ladder_{name}": values for name, values in ladder.items() if values is not None}

    @classmethod
    def _from_parts(
        cls, layers: Layers, made_by: dict[str, Any], header: Header, arrays: Mapping[str, Array]
    ) -> Self:
        check_layers(layers, FEATURES)
        stored = [name for name in _LADDER_FIELDS if f"ladder_{name}" in arrays]
        ladder = Ladder(**{name: arrays[f"ladder_{name}"] for name in stored})
        encoding = Encoding(ladder, SnrFilter(**header["snr_filter"]), header["transmission_limit"])
        _check_encoding(encoding)
        return cls(layers, encoding, made_by)


def _check_encoding(encoding: Encoding) -> None:
    ladder, limit = encoding.ladder, encoding.transmission_limit
    rungs, (levels, counts) = len(ladder.ru), ladder.threshold_db.shape
    shapes: dict[str, tuple[int, ...]] = {"actions": (rungs, 2), "ru": (rungs,), "rung_db": (rungs,)}
    shapes |= dict.fromkeys(("threshold_db", "combining_db", "spread_db"), (levels, counts))
    if ladder.again_actions is not None:
        shapes["again_actions"] = (levels, rungs, 2)
    for name, shape in shapes.items():
        check_array(f"ladder_{name}", getattr(ladder, name), shape, "fiu" if name.endswith("_db") else "iu")
    if not rungs or (ladder.actions < 0).any() or (ladder.actions >= (levels, counts)).any():
        raise ValueError("its ladder has no rungs, or actions that do not exist")
    settings = dataclasses.asdict(encoding.snr_filter)
    if None in settings.values():
        raise ValueError("its filter lacks a value")
    check_numbers("filter", settings | {"transmission_limit": limit})


def warn_of_mismatch(differences: Differences, alternative: str, name: str = "This agent") -> None:
    """Warn if there are differences from an agent's training."""
    if differences:
        message = f"{name} was trained for {listed(differences)}. It runs, but {alternative} may do better."
        warnings.warn(message, AgentMismatchWarning, stacklevel=5)


def warn_of_differences(made_by: Mapping[str, Any], scenario: Scenario) -> list[str]:
    """The fields in which `scenario` differs from an agent's training, with a warning if there are any."""
    differences = differences_from(made_by["scenario"], scenario, "bler_target")
    warn_of_mismatch(differences, "ppo-general or one trained here")
    return list(differences)


class AgentPolicy(NetworkPolicy):
    """Runs an `Agent`. `deterministic=False` samples from its distribution, as in training.

    The agent keeps the ladder that it was trained on, unless its link, size or table is another one here.
    """

    memory = (("belief", np.float64, len(Belief._fields)),)

    def __init__(self, setting: Setting, agent: Agent) -> None:
        super().__init__(setting)
        self._keep_arguments(agent)
        changed = warn_of_differences(agent.made_by, setting.scenario)
        encoding = agent.encoding
        if setting.table_given or set(changed) & {"tbs", "lut", *LINK_FIELDS}:
            encoding = dataclasses.replace(encoding, ladder=Ladder.of(setting))
        if set(changed) & {"mode", "max_transmissions"}:
            encoding = dataclasses.replace(
                encoding, transmission_limit=Encoding.of(setting).transmission_limit
            )
        self.agent = dataclasses.replace(agent, encoding=encoding)

    def start(self, obs: Observation, memory: Records) -> None:
        """Set the belief about the SNR to the filter's prior."""
        memory["belief"] = self.agent.encoding.snr_filter.prior

    def act(self, obs: Observation, memory: Records, sample: bool = False) -> Ints:
        """Update the belief, and give the network's likeliest actions (n, 2), or with `sample` drawn ones."""
        features, base, memory["belief"] = self.agent.encoding.observe(np, obs.values, memory["belief"])
        with self.one_thread():
            logits = self.agent.logits(np, features)
        return np.asarray(self.agent.encoding.actions(np, base, self.choose(logits, memory, sample)))
