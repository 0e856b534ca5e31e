"""What every kind of trained agent shares: a network, a record of how it was made, and a file."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np

from nbiot_gym.agents.ppo.network import Layers, logits_of
from nbiot_gym.utils import files
from nbiot_gym.utils.arrays import Array
from nbiot_gym.utils.checks import MissingFileError
from nbiot_gym.utils.stored_values import check_made_by

FILE_NAME = "agent.npz"


class StoredAgent(ABC):
    """The base of a frozen dataclass, which adds the parts of its own kind.

    Attributes:
        kind: Of its files.
        is_for_one_scenario: If so, a file must record that scenario.
        layers: (weight, bias) for each tanh layer, with weights shaped (inputs, outputs).
            A file holds them in float32, as torch trained them, and an agent in the float64 that it computes in.
        made_by: The command, seed, scenario, recipe, versions and learning curve.
    """

    kind: ClassVar[str]
    is_for_one_scenario: ClassVar[bool] = True
    layers: Layers
    made_by: dict[str, Any]

    def logits(self, xp: Any, features: Any) -> Any:
        """The network's float64 outputs for features (n, inputs). `xp` is NumPy or torch."""
        return logits_of(xp, self.layers, features)

    def save(self, path: Path, extra_arrays: Mapping[str, Array] | None = None) -> None:
        """Write an .npz file that `load` reads. A checkpoint adds its state as `extra_arrays`."""
        own_header, arrays = self._own_parts()
        for depth, (weight, bias) in enumerate(self.layers):
            arrays |= {f"weight_{depth}": weight.astype(np.float32), f"bias_{depth}": bias.astype(np.float32)}
        header = {"layers": len(self.layers), **own_header, "made_by": self.made_by}
        files.save_arrays(path, self.kind, header, {**arrays, **(extra_arrays or {})})

    @classmethod
    def load(cls, path: files.PathLike) -> Self:
        """From a run's folder, its agent.npz, or one of its checkpoints."""
        return cls.from_stored(files.read_arrays(agent_file(path), cls.kind))

    @classmethod
    def from_stored(cls, stored: files.StoredArrays) -> Self:
        """From a file that has been read. Refuses a damaged one, and one of another kind."""
        header, arrays = files.check_stamp(stored.header, cls.kind, stored.file), stored.arrays
        try:
            layers = [
                (arrays[f"weight_{depth}"].astype(np.float64), arrays[f"bias_{depth}"].astype(np.float64))
                for depth in range(header["layers"])
            ]
            made_by = check_made_by(header["made_by"])
            if cls.is_for_one_scenario and not made_by["scenario"]:
                raise KeyError("its scenario")
            return cls._from_parts(layers, made_by, header, arrays)
        except (IndexError, KeyError, TypeError, ValueError) as error:
            raise files.damaged(stored.file, cls.kind, error) from error

    def _own_parts(self) -> tuple[files.Header, dict[str, Array]]:
        """What a file holds besides the layers and `made_by`."""
        return {}, {}

    @classmethod
    @abstractmethod
    def _from_parts(
        cls, layers: Layers, made_by: dict[str, Any], header: files.Header, arrays: Mapping[str, Array]
    ) -> Self:
        """The reverse of `_own_parts`. Raises `ValueError` or `KeyError` if the parts do not fit."""


def agent_file(path: files.PathLike) -> Path:
    """The agent's file in a run's folder. Any other path is taken as the file itself."""
    file = files.expanded(path)
    if not file.is_dir():
        return file
    if not (file / FILE_NAME).exists():
        if run := min(file.glob(f"seed*/{FILE_NAME}"), default=None):
            raise MissingFileError(f"{path} is a study. Give one of its runs, such as {run.parent}.")
        raise MissingFileError(
            f"{path} holds no {FILE_NAME}. Give the --out folder of a finished run; "
            "if training was interrupted, run its command again to finish it."
        )
    return file / FILE_NAME
