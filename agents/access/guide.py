"""What the shipped agent of `Access-v0` sees, which is also what `Guided` shows there."""

from typing import Any

import numpy as np
from gymnasium import spaces

from nbiot_gym.agents.access import backlog
from nbiot_gym.agents.guide import FEATURE_BOUND, Guide
from nbiot_gym.cell import AccessObservation, CellScenario
from nbiot_gym.cell.kernels.steering import ACTION_COUNTS
from nbiot_gym.cell.settings.carrier import LAYOUTS, STEP_MS, STEPS_PER_SIB2
from nbiot_gym.utils.arrays import Array, Bools, Floats, Floats32, Ints, Records

# The features' order and scales are part of a stored agent's format.
FEATURES = 88
READS_LAYOUT = 0  # the feature that is 1 in a step whose layout is read
_RISE_STEPS = 12  # about how long a burst arrives
_RETURNS_FROM_STEP = (0, 1, 4, 12, 24, 48, 96)  # the spans in which returning devices are summed


def _count(values: Array, typical: Array | float) -> Floats:
    """About -1 for none, 0 for a typical count, and growing by its logarithm."""
    return np.asarray(np.arcsinh(values / typical) - 1)


def features_of(known: Records, obs: AccessObservation, deadline_s: float) -> Floats32:
    """From the newest step and the `backlog.BACKLOG` after it."""
    open_classes, deepest_level, backoff, layout = obs.settings[:, 0].T
    heard, typical = obs.heard[:, 0], np.array([16.0, 4.0, 1.0])  # most devices are at level 0
    deadline_steps = 1000 * deadline_s / STEP_MS
    left_steps = np.maximum(deadline_steps - known["busy_steps"], 1)
    is_late = np.arange(backlog.HORIZON) >= left_steps[:, None]
    closed = 3 * known["closed_steps"] / deadline_steps - 1
    since_rise = np.maximum(known["busy_steps"] - _RISE_STEPS, _RISE_STEPS)
    is_unserved = known["closed_steps"] > since_rise[:, None, None]  # it may still hold much of the burst
    columns = [
        obs.steps_to_change == 0,
        obs.steps_to_change / STEPS_PER_SIB2,
        _count(known["attempts"] / np.maximum(obs.preambles[:, 0], 1), 0.3),
        _count(known["attempts"], 3 * typical),
        _count(known["mean_attempts"], 3 * typical),
        2 * (heard - obs.answered[:, 0]) / (heard + 4),
        _count(obs.msg3_decoded[:, 0], typical),
        _count(obs.msg3_failed[:, 0], typical),
        _count(obs.delivered[:, 0], typical),
        _count(known["mean_delivered"], typical),
        _count(obs.contending[:, 0], 4),
        _count(obs.connected[:, 0], 2 * typical) / 2,
        _count(obs.releasing[:, 0], 4),
        _count(known["backing_off"], 20 * typical),
        2 * obs.downlink_load[:, 0] - 1,
        4 * obs.uplink_load[:, 0] - 1,
        _count(np.add.reduceat(known["returning"], _RETURNS_FROM_STEP, axis=1), 100),
        _count((known["returning"] * is_late).sum(axis=1), 30),
        _count(known["starts"], 50),
        _count(known["barred"], 400),
        _count(known["total"] / left_steps, 20),
        known["delivered"] / 2000 - 1,
        3 * known["busy_steps"] / deadline_steps - 1,
        _count(left_steps, 30),
        closed[:, 0],
        closed[:, 1:, 0],
        closed[:, 1:].max(axis=2),
        closed[:, 1:].mean(axis=2),
        2 * is_unserved.mean(axis=2) - 1,
        is_unserved[..., 0],
        _count(known["most_attempts"], 100),
        _count(open_classes, 2),
        deepest_level - 1,
        backoff / 4 - 2,
        layout[:, None] == np.arange(LAYOUTS),
    ]
    return np.column_stack(columns).clip(-FEATURE_BOUND, FEATURE_BOUND).astype(np.float32)


class AccessGuide(Guide):
    """The actions and the reward stay the environment's own."""

    features = FEATURES

    def __init__(self, scenario: CellScenario) -> None:
        self.action_space = spaces.MultiDiscrete(list(ACTION_COUNTS))
        self._deadline_s = scenario.most("deadline_s")

    def memory(self, count: int) -> Array:
        """The estimate of the backlog."""
        return np.zeros(count, backlog.BACKLOG)

    def observe(self, observations: Floats32, memory: Array) -> tuple[Floats32, Array]:
        """`features_of` the newest step."""
        obs = AccessObservation(observations)
        known = backlog.updated(memory, obs)
        return features_of(known, obs, self._deadline_s), known

    def actions(self, choices: Any, memory: Array, shape: tuple[int, ...]) -> Ints:
        """As they are. The environment checks them."""
        return choices if shape else [choices]  # type: ignore[return-value]

    def masks(self, memory: Array, own_masks: Bools) -> Bools:
        """The environment's own."""
        return own_masks
