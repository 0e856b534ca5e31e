"""A trained general agent as plain arrays, and the policy that runs it without torch."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from nbiot_gym.agents.differences import Differences, spans
from nbiot_gym.agents.general import decision, tracker
from nbiot_gym.agents.general.clues import read_clues
from nbiot_gym.agents.general.knowledge import Knowledge
from nbiot_gym.agents.policy import Setting
from nbiot_gym.agents.ppo.agent import warn_of_mismatch
from nbiot_gym.agents.ppo.network import Layers, NetworkPolicy, check_layers
from nbiot_gym.agents.ppo.stored import StoredAgent
from nbiot_gym.luts.read_only import read_only
from nbiot_gym.sim.observation import Observation
from nbiot_gym.utils.arrays import Array, Floats, Floats32, Ints, Records
from nbiot_gym.utils.files import Header
from nbiot_gym.utils.stored_values import check_array

TRACKER_UNITS = 64
TRAINED_PENALTIES = {"loss_penalty": (1, 79), "grant_penalty": (0, 2)}  # what its curriculum spans
_LEVELS = len(tracker.Levels._fields)
MEMORY_SIZE = 1 + _LEVELS + TRACKER_UNITS  # the block's energy, the tracker's levels, and its GRU's state


def _is_timed(layers: Layers) -> bool:
    return any(len(weight) == decision.TIMED_FEATURES for weight, _ in layers[:1])


@dataclass(frozen=True, eq=False)
class GeneralAgent(StoredAgent):
    """One set of weights for every scenario on the ground, or for every one under a satellite.

    Attributes:
        tracker_weights: Those of `tracker.track`, by name.
    """

    kind = "general agent"
    is_for_one_scenario = False
    tracker_weights: Mapping[str, Floats32]
    layers: Layers
    made_by: dict[str, Any]

    @property
    def is_timed(self) -> bool:
        """Whether it was trained under satellites, and so is told how long its grants and its waits take."""
        return _is_timed(self.layers)

    @cached_property
    def _float64_weights(self) -> dict[str, Floats]:
        return {name: values.astype(np.float64) for name, values in self.tracker_weights.items()}

    def think(self, xp: Any, knowledge: Knowledge, obs: Any, memory: Any) -> tuple[Any, Any, Any]:
        """From float64 observations (n, 38) and memory (n, `MEMORY_SIZE`): the logits of the choices, the rung
        that they count from, and the new memory."""
        weights = {name: xp.asarray(values) for name, values in self._float64_weights.items()}
        clues, energy = read_clues(xp, knowledge, obs, memory[:, 0])
        levels = tracker.Levels(*memory[:, 1 : 1 + _LEVELS].T)
        quantiles_db, levels, state = tracker.track(xp, weights, clues, levels, memory[:, 1 + _LEVELS :])
        features, base = decision.describe(xp, knowledge, obs, quantiles_db, energy, self.is_timed)
        memory = xp.concat([xp.stack([energy, *levels], axis=1), state], axis=1)
        return self.logits(xp, features), base, memory

    def _own_parts(self) -> tuple[Header, dict[str, Array]]:
        return {}, {f"tracker_{name}": values for name, values in self.tracker_weights.items()}

    @classmethod
    def _from_parts(
        cls, layers: Layers, made_by: dict[str, Any], header: Header, arrays: Mapping[str, Array]
    ) -> Self:
        check_layers(layers, decision.TIMED_FEATURES if _is_timed(layers) else decision.FEATURES)
        # Read-only, since every policy of a process shares the shipped agent.
        weights = {}
        for name, shape in tracker.weight_shapes(TRACKER_UNITS).items():
            weights[name] = read_only(arrays[f"tracker_{name}"])
            check_array(f"tracker_{name}", weights[name], shape)
        return cls(weights, [(read_only(weight), read_only(bias)) for weight, bias in layers], made_by)


class GeneralPolicy(NetworkPolicy):
    """Runs a `GeneralAgent`, which is told its link's table, the size, the penalties and the timing, and no more."""

    memory = (("tracked", np.float64, MEMORY_SIZE),)

    def __init__(self, setting: Setting, agent: GeneralAgent) -> None:
        super().__init__(setting)
        self._keep_arguments(agent)
        penalties = {
            name: (span, getattr(setting.scenario, name)) for name, span in TRAINED_PENALTIES.items()
        }
        differences: Differences = {name: pair for name, pair in penalties.items() if not spans(*pair)}
        if agent.is_timed != bool(setting.scenario.orbit):
            differences["orbit"] = "any" if agent.is_timed else None, setting.scenario.orbit
        warn_of_mismatch(differences, "one trained here")
        self.agent, self.knowledge = agent, Knowledge.of(setting)

    def act(self, obs: Observation, memory: Records, sample: bool = False) -> Ints:
        """The likeliest choice, or with `sample` a drawn one, as actions (n, 2)."""
        values = obs.values.astype(np.float64)
        with self.one_thread():
            logits, base, memory["tracked"] = self.agent.think(np, self.knowledge, values, memory["tracked"])
        return np.asarray(
            decision.actions_of(np, self.knowledge, values, base, self.choose(logits, memory, sample))
        )
