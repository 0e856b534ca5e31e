"""What `Guided` adds in a cell, for either of its environments. It works on a batch, and keeps no state itself."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from gymnasium import spaces

from nbiot_gym.cell.simulator import Cells
from nbiot_gym.utils.arrays import Array, Bools, Floats, Floats32, Ints

FEATURE_BOUND = 5.0


class Guide(ABC):
    """Turns observations into features, and a learner's choices into actions.

    Attributes:
        features: How many it shows, each within `FEATURE_BOUND` of 0.
        action_space: Of the choices.
    """

    features: int
    action_space: "spaces.Space[Any]"

    @abstractmethod
    def memory(self, count: int) -> Array:
        """A row for each environment, before its first observation."""

    @abstractmethod
    def observe(self, observations: Floats32, memory: Array) -> tuple[Floats32, Array]:
        """The features, and the next memory. The given one is left as it is."""

    @abstractmethod
    def actions(self, choices: Any, memory: Array, shape: tuple[int, ...]) -> Ints:
        """The environment's actions, a row each. `shape` is () for a single environment's choice, else (n,)."""

    @abstractmethod
    def masks(self, memory: Array, own_masks: Bools) -> Bools:
        """For each row, the choices that are carried out as asked. `own_masks` are the environment's."""

    def expected_misses(self, cells: Cells) -> Floats | None:
        """Each cell's `missed_connected`, so far and to come. Its fall is the reward, and None keeps the cell's own."""
        return None

    def prices(self, choices: Any, memory: Array) -> Floats:
        """What is taken off that reward for each row's choice, which `actions` has checked."""
        return np.zeros(len(memory))
