"""A trained general agent as plain arrays, and the policy that runs it without torch."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from nbiot_gym.agents.general import decision, tracker
from nbiot_gym.agents.general.clues import read_clues
from nbiot_gym.agents.general.knowledge import Knowledge
from nbiot_gym.agents.policy import Setting
from nbiot_gym.agents.ppo.network import (
    Layers,
    NetworkPolicy,
    check_layers,
    layer_arrays,
    layers_from,
    logits_of,
)
from nbiot_gym.luts.read_only import read_only
from nbiot_gym.sim.observation import Observation
from nbiot_gym.utils import files
from nbiot_gym.utils.arrays import Array, Floats32, Ints, Records
from nbiot_gym.utils.stored_values import check_made_by

KIND = "general agent"
TRACKER_UNITS = 64
_LEVELS = len(tracker.Levels._fields)
MEMORY_SIZE = 1 + _LEVELS + TRACKER_UNITS  # the block's energy, the tracker's levels, and its GRU's state


@dataclass(frozen=True, eq=False)
class GeneralAgent:
    """One set of weights for every scenario.

    Attributes:
        tracker_weights: Those of `tracker.track`, by name.
        layers: PPO's network, as in `Agent`.
        made_by: The command, seed, recipe, versions and learning curve.
    """

    tracker_weights: Mapping[str, Floats32]
    layers: Layers
    made_by: dict[str, Any]

    def think(self, xp: Any, knowledge: Knowledge, obs: Any, memory: Any) -> tuple[Any, Any, Any]:
        """From float64 observations (n, 38) and memory (n, `MEMORY_SIZE`): the logits of the choices, the rung
        that they count from, and the new memory."""
        weights = {
            name: xp.asarray(values.astype(np.float64)) for name, values in self.tracker_weights.items()
        }
        clues, energy = read_clues(xp, knowledge, obs, memory[:, 0])
        levels = tracker.Levels(*memory[:, 1 : 1 + _LEVELS].T)
        quantiles_db, levels, state = tracker.track(xp, weights, clues, levels, memory[:, 1 + _LEVELS :])
        features, base = decision.describe(xp, knowledge, obs, quantiles_db, energy)
        return (
            logits_of(xp, self.layers, features),
            base,
            xp.concat([xp.stack([energy, *levels], axis=1), state], axis=1),
        )

    def save(self, path: Path, extra_arrays: Mapping[str, Array] | None = None) -> None:
        """Write an .npz file. A checkpoint adds the optimisers' state as `extra_arrays`."""
        arrays = {f"tracker_{name}": values for name, values in self.tracker_weights.items()}
        header = {"layers": len(self.layers), "made_by": self.made_by}
        files.save_arrays(path, KIND, header, {**arrays, **layer_arrays(self.layers), **(extra_arrays or {})})

    @classmethod
    def load(cls, file: files.PathLike) -> "GeneralAgent":
        """From the file that `save` wrote."""
        header, arrays = files.load_arrays(file, KIND)
        try:
            shapes = tracker.weight_shapes(TRACKER_UNITS)
            weights = {name: arrays[f"tracker_{name}"] for name in shapes}
            if any(
                weights[name].shape != shapes[name] or not np.isfinite(weights[name]).all() for name in shapes
            ):
                raise ValueError("its tracker's weights have the wrong shape, or are not finite")
            layers = layers_from(arrays, header["layers"])
            check_layers(layers, decision.FEATURES)
            # Read-only, since every policy of a process shares the shipped agent.
            weights = {name: read_only(values) for name, values in weights.items()}
            layers = [(read_only(weight), read_only(bias)) for weight, bias in layers]
            return cls(weights, layers, check_made_by(header["made_by"]))
        except (KeyError, TypeError, ValueError) as error:
            raise files.damaged(file, KIND, error) from error


class GeneralPolicy(NetworkPolicy):
    """Runs a `GeneralAgent`, which is told its link's table, the payload size and the penalties, and no more."""

    memory = (("tracked", np.float64, MEMORY_SIZE),)

    def __init__(self, setting: Setting, agent: GeneralAgent) -> None:
        super().__init__(setting)
        self._keep_arguments(agent)
        self.agent, self.knowledge = agent, Knowledge.of(setting)

    def act(self, obs: Observation, memory: Records, sample: bool = False) -> Ints:
        """The likeliest choice, or with `sample` a drawn one, as actions (n, 2)."""
        values = obs.values.astype(np.float64)
        with self.one_thread():
            logits, base, memory["tracked"] = self.agent.think(np, self.knowledge, values, memory["tracked"])
        return np.asarray(
            decision.actions_of(np, self.knowledge, values, base, self.choose(logits, memory, sample))
        )
