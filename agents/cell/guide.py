"""`Guided` on `Cell-v0`: the most urgent devices with the shipped agent's features, and its offers to choose from."""

from typing import Any

import numpy as np
from gymnasium import spaces

from nbiot_gym.agents.cell import encoding, offers, truth
from nbiot_gym.agents.guide import FEATURE_BOUND, Guide
from nbiot_gym.cell import CellScenario
from nbiot_gym.cell.kernels.layout import SLOTS
from nbiot_gym.cell.simulator import Cells
from nbiot_gym.utils.arrays import Array, Bools, Floats, Floats32, Ints
from nbiot_gym.wrappers.two_forms import checked_numbers

SHOWN = 4  # devices
CHOICES = SHOWN * encoding.OPTIONS
# A failed block takes another grant, and so downlink time from all others. Their misses come too late to learn from.
_FAILURE_PRICE = 0.1  # in missed reports
_MEMORY = np.dtype(
    [
        ("slots", np.int64, (SHOWN,)),  # of the shown devices
        ("occupied", np.bool_, (SHOWN,)),
        ("failure", np.float64, (SHOWN, encoding.OPTIONS)),  # the chance of each option
        ("offered", np.int64, (SLOTS, offers.OFFERS, 2)),
    ]
)


def _parts(choices: Any, memory: Array) -> tuple[Ints, Ints, Ints]:
    """Each choice's row, device and option. A device that is not there becomes the first."""
    rows, (device, option) = (
        np.arange(len(memory)),
        np.divmod(np.ravel(choices).astype(int), encoding.OPTIONS),
    )
    return rows, device * memory["occupied"][rows, device], option


class SchedulingGuide(Guide):
    """A choice is `7 * device + option`: one of six offers, from the cheapest to the safest, or a release."""

    features = SHOWN * offers.ROW_SIZE

    def __init__(self, scenario: CellScenario) -> None:
        scenario.check_has_decisions()
        self.action_space = spaces.Discrete(CHOICES)
        self._encoding = encoding.CellEncoding(scenario)

    def memory(self, count: int) -> Array:
        """What the last features stand for."""
        return np.zeros(count, _MEMORY)

    def observe(self, observations: Floats32, memory: Array) -> tuple[Floats32, Array]:
        """The rows of the devices with the least slack, in that order."""
        memory = self.memory(len(observations))
        described, memory["offered"] = self._encoding.describe(observations)
        slots = described.reshape(len(described), SLOTS, offers.ROW_SIZE)
        slack = np.where(slots[..., offers.OCCUPIED] > 0, slots[..., offers.SLACK], np.inf)
        memory["slots"] = slack.argsort(axis=1, kind="stable")[:, :SHOWN]
        shown = slots[np.arange(len(slots))[:, None], memory["slots"]]
        memory["occupied"] = shown[..., offers.OCCUPIED]
        memory["failure"][..., : offers.OFFERS] = shown[..., offers.FEATURES + offers.FAILURE :: offers.COSTS]
        return shown.reshape(len(slots), -1).clip(-FEATURE_BOUND, FEATURE_BOUND), memory

    def actions(self, choices: Any, memory: Array, shape: tuple[int, ...]) -> Ints:
        """The chosen grant, for the chosen device's slot."""
        rows, device, option = _parts(checked_numbers("An action of Guided", choices, CHOICES, shape), memory)
        slot = memory["slots"][rows, device]
        return encoding.actions_of(slot * encoding.OPTIONS + option, memory["offered"])

    def prices(self, choices: Any, memory: Array) -> Floats:
        """For the chance that the grant fails."""
        return np.asarray(_FAILURE_PRICE * memory["failure"][_parts(choices, memory)])

    def masks(self, memory: Array, own_masks: Bools) -> Bools:
        """The options of the devices that are there, and always those of the first."""
        return np.repeat(memory["occupied"] | (np.arange(SHOWN) == 0), encoding.OPTIONS, axis=1)

    def expected_misses(self, cells: Cells) -> Floats:
        """Among connected devices. A grant barely moves the misses in random access, whose noise drowns the rest."""
        misses, unused = np.empty(cells.count), np.zeros((cells.count, truth.FEATURES), np.float32)
        truth.assess(self._encoding.known, cells.tables, cells.state, unused, 0, misses, connected_only=True)
        return misses
