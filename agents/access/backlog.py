"""The devices that have yet to connect, as a base station can estimate them from the preambles that it hears.

If n devices each choose one of M preambles, about M (1 - exp(-n / M)) are used, which gives n. Those whose Msg3 was
not decoded come back within the backoff that was announced. Attempts beyond those are new, and as the station knows
how long each class was barred, they tell how many wait in the other classes.
"""

import numpy as np

from nbiot_gym.cell import AccessObservation
from nbiot_gym.cell.settings.carrier import ACCESS_CLASSES, BACKOFFS_MS, LEVELS, STEP_MS
from nbiot_gym.utils.arrays import Floats, Records

HORIZON = -(-BACKOFFS_MS[-1] // STEP_MS)  # the steps within which a device comes back

BACKLOG = np.dtype(
    [
        ("attempts", np.float64, (LEVELS,)),  # in the last step
        ("starts", np.float64),  # of those, the new ones
        ("backing_off", np.float64, (LEVELS,)),
        ("returning", np.float64, (HORIZON,)),  # the same devices, by the step to come
        ("closed_steps", np.float64, (LEVELS, ACCESS_CLASSES)),  # the next class to open is first
        ("arrival_rate", np.float64),  # in a class and a step
        ("barred", np.float64),
        ("total", np.float64),  # with the devices that are connected
        ("busy_steps", np.float64),  # since the total was last small
        ("mean_attempts", np.float64, (LEVELS,)),  # over the last few steps
        ("mean_delivered", np.float64, (LEVELS,)),
        ("delivered", np.float64),  # while busy
        ("most_attempts", np.float64),  # the highest of that mean, likewise
    ]
)

_BUSY_DEVICES = 24
_FAILURE_KNOWN_MS = 500  # about how long a device takes to learn that an attempt has failed
_NEW_SHARE = 0.25  # of each step in a running mean
_LEAST_IDLE = 0.5  # preambles, so that a full NPRACH gives a finite estimate


def _return_shares() -> Floats:
    """By backoff and step to come, the share of a step's failed devices that try again then."""
    backoffs_ms, ends_ms = np.array(BACKOFFS_MS)[:, None], STEP_MS * np.arange(HORIZON + 1)
    left = 1 - np.clip(ends_ms / np.maximum(backoffs_ms, 1), 0, 1)
    after_this_step = np.minimum((backoffs_ms / 2 + _FAILURE_KNOWN_MS) / STEP_MS, 1)
    return np.asarray(-np.diff(left) * after_this_step)


_RETURN_SHARES = _return_shares()


def updated(before: Records, obs: AccessObservation) -> Records:
    """A `BACKLOG` for each row, after its newest step. An episode's first observation clears it."""
    now = before.copy()
    offered, (open_classes, deepest_level, backoff, _) = obs.preambles[:, 0], obs.settings[:, 0].T
    idle = np.maximum(offered - obs.heard[:, 0], _LEAST_IDLE)
    now["attempts"] = offered * np.log(np.maximum(offered, _LEAST_IDLE) / idle)
    now["starts"] = np.maximum(now["attempts"].sum(axis=1) - before["returning"][:, 0], 0)

    failed, shares = np.maximum(now["attempts"] - obs.msg3_decoded[:, 0], 0), _RETURN_SHARES[backoff]
    now["returning"] = failed.sum(axis=1, keepdims=True) * shares
    now["returning"][:, :-1] += before["returning"][:, 1:]
    still_away = 1 - before["returning"][:, 0] / (before["returning"].sum(axis=1) + 1e-9)
    now["backing_off"] = before["backing_off"] * still_away[:, None] + failed * shares.sum(
        axis=1, keepdims=True
    )

    classes, waited = np.arange(ACCESS_CLASSES), before["closed_steps"] + 1
    was_open = (classes < open_classes[:, None, None]) & (np.arange(LEVELS) <= deepest_level[:, None])[
        ..., None
    ]
    rate = now["starts"] / np.maximum((waited * was_open)[:, 0].sum(axis=1), 1)
    now["arrival_rate"] = np.where(open_classes > 0, rate, before["arrival_rate"])
    in_turn = (classes + open_classes[:, None, None]) % ACCESS_CLASSES
    now["closed_steps"] = np.take_along_axis(waited * ~was_open, in_turn, axis=2)
    now["barred"] = now["arrival_rate"] * now["closed_steps"][:, 0].sum(axis=1)

    known = (obs.contending[:, 0] + obs.connected[:, 0]).sum(axis=1)
    now["total"] = now["backing_off"].sum(axis=1) + now["barred"] + known
    is_busy = now["total"] > _BUSY_DEVICES
    now["busy_steps"] = is_busy * (before["busy_steps"] + 1)
    now["delivered"] = is_busy * (before["delivered"] + obs.delivered[:, 0].sum(axis=1))
    now["mean_attempts"] += _NEW_SHARE * (now["attempts"] - before["mean_attempts"])
    now["mean_delivered"] += _NEW_SHARE * (obs.delivered[:, 0] - before["mean_delivered"])
    now["most_attempts"] = is_busy * np.maximum(before["most_attempts"], now["mean_attempts"].sum(axis=1))
    now[obs.is_first] = 0
    return now
