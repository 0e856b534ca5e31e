"""What the shipped agent of `Access-v0` chooses from. It chooses once in four steps, since one alone changes little."""

import numpy as np

from nbiot_gym.cell import AccessObservation
from nbiot_gym.cell.settings.carrier import BACKOFFS_MS, LAYOUTS, LEVELS
from nbiot_gym.utils.arrays import Ints

# For each first part of a choice, the classes that are open in each of its steps. Part of a stored agent's format.
OPENINGS = np.array([(0, 0, 0, 0), (1, 0, 0, 0), (1, 0, 1, 0), (1, 1, 1, 1), (10, 10, 10, 10)])
STEPS = OPENINGS.shape[1]
_BACKOFFS = (
    8  # up to the longest that fits twice into the deadline: a device that misses a Msg2 waits as long again
)
COUNTS = (len(OPENINGS), LEVELS, _BACKOFFS, LAYOUTS)


def steps_since_choice(obs: AccessObservation) -> Ints:
    """0 where a choice is due. One always is when the layout is read."""
    return np.asarray(-obs.steps_to_change % STEPS)


def actions_of(choices: Ints, steps_since: Ints | int, deadline_s: float) -> Ints:
    """The environment's actions (n, 4), this many steps into these choices (n, 4)."""
    opening, deepest_level, backoff, layout = choices.T
    fitting = np.searchsorted(BACKOFFS_MS, 1000 * deadline_s / 2, side="right")
    index = np.maximum(backoff + fitting - _BACKOFFS, 0)
    return np.column_stack([OPENINGS[opening, steps_since], deepest_level, index, layout])
