"""A trained PPO agent as plain arrays, and the policy that runs it without torch."""

import dataclasses
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from nbiot_gym.agents.ladder import Ladder
from nbiot_gym.agents.policy import Setting
from nbiot_gym.agents.ppo.encoding import FEATURES, Encoding
from nbiot_gym.agents.ppo.network import (
    Layers,
    NetworkPolicy,
    check_layers,
    layer_arrays,
    layers_from,
    logits_of,
)
from nbiot_gym.agents.ppo.snr_filter import Belief, SnrFilter
from nbiot_gym.luts.link import LINK_FIELDS
from nbiot_gym.scenarios.scenario import EPISODE_FIELDS, TRACE_OPTIONS, Scenario
from nbiot_gym.sim.observation import Observation
from nbiot_gym.utils import files
from nbiot_gym.utils.arrays import Array, Ints, Records
from nbiot_gym.utils.checks import MissingFileError
from nbiot_gym.utils.stored_values import check_array, check_made_by, check_numbers

KIND = "agent"
FILE_NAME = "agent.npz"
_LADDER_FIELDS = tuple(field.name for field in dataclasses.fields(Ladder))
_HARMLESS_DIFFERENCES = {"name", "phy", "bler_target", *TRACE_OPTIONS} - {"trace_offset_db"}


class AgentMismatchWarning(UserWarning):
    """An agent runs in an environment that it was not trained for."""


@dataclass(frozen=True, eq=False)
class Agent:
    """A network of tanh layers, its encoding, and how it was made.

    Attributes:
        layers: (weight, bias) for each layer, with weights shaped (inputs, outputs).
        made_by: The command, seed, scenario, versions and learning curve.
    """

    layers: Layers
    encoding: Encoding
    made_by: dict[str, Any]

    def logits(self, xp: Any, features: Any) -> Any:
        """Float64 scores (n, `CHOICES`) for features (n, `FEATURES`), in the array API of `xp`."""
        return logits_of(xp, self.layers, features)

    def save(self, path: Path, extra_arrays: Mapping[str, Array] | None = None) -> None:
        """Write an .npz file that `load` reads. A checkpoint adds its state as `extra_arrays`."""
        ladder = dataclasses.asdict(self.encoding.ladder).items()
        arrays = {f"ladder_{name}": values for name, values in ladder if values is not None}
        arrays |= layer_arrays(self.layers)
        header = {
            "layers": len(self.layers),
            "snr_filter": dataclasses.asdict(self.encoding.snr_filter),
            "transmission_limit": self.encoding.transmission_limit,
            "made_by": self.made_by,
        }
        files.save_arrays(path, KIND, header, {**arrays, **(extra_arrays or {})})

    @classmethod
    def load(cls, path: files.PathLike) -> "Agent":
        """From a run's folder, its agent.npz, or one of its checkpoints."""
        file = agent_file(path)
        header, arrays = files.load_arrays(file, KIND)
        try:
            layers = layers_from(arrays, header["layers"])
            check_layers(layers, FEATURES)
            stored = [name for name in _LADDER_FIELDS if f"ladder_{name}" in arrays]
            ladder = Ladder(**{name: arrays[f"ladder_{name}"] for name in stored})
            encoding = Encoding(ladder, SnrFilter(**header["snr_filter"]), header["transmission_limit"])
            _check_encoding(encoding)
            agent = cls(layers, encoding, check_made_by(header["made_by"]))
            if not agent.made_by["scenario"]:
                raise KeyError("its scenario")
        except (IndexError, KeyError, TypeError, ValueError) as error:
            raise files.damaged(file, KIND, error) from error
        return agent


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


def agent_file(path: files.PathLike) -> Path:
    """The agent's file in a run's folder. Any other path is taken as the file itself."""
    file = files.expanded(path)
    if not file.is_dir():
        return file
    if not (file / FILE_NAME).exists():
        raise MissingFileError(
            f"{path} holds no {FILE_NAME}. Give the --out folder of a finished run; "
            "if training was interrupted, run its command again to finish it."
        )
    return file / FILE_NAME


def _spans(outer: Any, inner: Any) -> bool:
    """Each is one number or a range."""
    return bool(np.min(outer) <= np.min(inner) and np.max(inner) <= np.max(outer))


def warn_of_differences(made_by: Mapping[str, Any], scenario: Scenario) -> list[str]:
    """The fields in which `scenario` differs from an agent's training, with a warning if there are any."""
    # A field that the agent's release did not have was at its default.
    trained = Scenario().describe() | made_by["scenario"]
    here = scenario.describe()
    changed = [name for name in here if name not in _HARMLESS_DIFFERENCES and trained[name] != here[name]]
    for name in EPISODE_FIELDS:
        if name in changed and _spans(trained[name], here[name]):
            changed.remove(name)  # it was trained for these values, among others
    if changed:
        listed = ", ".join(f"{name}={trained[name]!r} (here {here[name]!r})" for name in changed)
        message = f"This agent was trained for {listed}. It runs, but ppo-general or one trained here may do better."
        warnings.warn(message, AgentMismatchWarning, stacklevel=4)
    return changed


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
