"""The cell's trained agent: its file, the shipped ones, and its policy, which needs no torch."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nbiot_gym.agents import shipped
from nbiot_gym.agents.cell import encoding, offers
from nbiot_gym.agents.cell.policy import CellPolicy
from nbiot_gym.agents.ppo.agent import AgentMismatchWarning, agent_file
from nbiot_gym.agents.ppo.network import Layers, NetworkPolicy, check_layers, layer_arrays, layers_from
from nbiot_gym.cell import CellObservation, CellScenario
from nbiot_gym.cell.scenario import CELL_SCENARIOS
from nbiot_gym.utils import files
from nbiot_gym.utils.arrays import Array, Ints
from nbiot_gym.utils.stored_values import check_made_by

KIND = "cell agent"

_SHIPPED_FOR = ("meters", "storm", "city")
_HARMLESS_DIFFERENCES = ("name", "rate_per_s", "reports", "bler_target")  # an agent meets many loads


@dataclass(frozen=True, eq=False)
class CellAgent:
    """One small network, which every slot shares.

    Attributes:
        layers: From a slot's features to its corrections of the rule in `encoding.preferences`.
        made_by: The command, seed, scenario, versions and learning curve.
    """

    layers: Layers
    made_by: dict[str, Any]

    def save(self, path: Path, extra_arrays: Mapping[str, Array] | None = None) -> None:
        """Write an .npz file. A checkpoint adds the critic and the optimiser's state as `extra_arrays`."""
        header = {"layers": len(self.layers), "made_by": self.made_by}
        files.save_arrays(path, KIND, header, {**layer_arrays(self.layers), **(extra_arrays or {})})

    @classmethod
    def load(cls, path: files.PathLike) -> "CellAgent":
        """From a run's folder, or from the file that `save` wrote."""
        file = agent_file(path)
        header, arrays = files.load_arrays(file, KIND)
        try:
            layers = layers_from(arrays, header["layers"])
            check_layers(layers, offers.FEATURES, encoding.OUTPUTS)
            if not check_made_by(header["made_by"])["scenario"]:
                raise KeyError("its scenario")
        except (IndexError, KeyError, TypeError, ValueError) as error:
            raise files.damaged(file, KIND, error) from error
        return cls(layers, header["made_by"])


def _differences(trained: Mapping[str, Any], scenario: CellScenario) -> dict[str, tuple[Any, Any]]:
    """By field, its value in training and here."""
    pairs = {name: (trained.get(name, here), here) for name, here in scenario.describe().items()}
    return {
        name: pair for name, pair in pairs.items() if pair[0] != pair[1] and name not in _HARMLESS_DIFFERENCES
    }


class CellAgentPolicy(CellPolicy):
    """Runs a `CellAgent`, and always takes its likeliest choice. With no agent, it plays the rule alone."""

    def __init__(self, scenario: CellScenario, agent: CellAgent | None) -> None:
        super().__init__(scenario)
        self.agent = agent
        self._encoding = encoding.CellEncoding(scenario)
        if agent and (changed := _differences(agent.made_by["scenario"], scenario)):
            listed = ", ".join(f"{name}={there!r} (here {here!r})" for name, (there, here) in changed.items())
            message = f"This agent was trained for {listed}. It runs, but one from cell train may do better."
            warnings.warn(message, AgentMismatchWarning, stacklevel=5)

    def act(self, obs: CellObservation, state: dict[str, Any]) -> Ints:
        """It needs no state: a device's history is in the observation."""
        described, offered = self._encoding.describe(obs.values)
        with NetworkPolicy.one_thread():
            choices = encoding.choose(described, self.agent.layers if self.agent else None)
        return encoding.actions_of(choices, offered)


def shipped_file(scenario: CellScenario) -> Path:
    """The shipped agent whose scenario differs from this one in the fewest fields."""
    nearest = min(_SHIPPED_FOR, key=lambda name: len(_differences(CELL_SCENARIOS[name].describe(), scenario)))
    return shipped.FOLDER / f"cell-ppo-{nearest}.npz"
