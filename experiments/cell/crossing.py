"""Where a noisy, rising share of missed reports crosses the limit, and how sure that is.

Rates lie on a grid of 16 steps to a doubling. Every rate is played on the same seeds, so a bootstrap draws whole
episodes, each with its share at every rate. With several groups of reports, the one that misses most counts.
"""

import math
from collections.abc import Callable, Mapping
from itertools import pairwise

import numpy as np

from nbiot_gym.utils.arrays import Floats
from nbiot_gym.utils.statistics import non_increasing

MISSED_LIMIT = 0.01
STEPS_PER_DOUBLING = 16
IDLE_STEP = -106  # 0.01 reports a second: a device is alone
RESAMPLES = 1000

_SURE_ERRORS = (
    2.6  # standard errors from the limit at the outermost rates, so that the interval lies within them
)
_FIRST_REACH, _REACH_GROWTH = 2, 3  # in steps
_CLOSE_STEPS = 3
_CLOSE_RATIO = 1.6  # of the shares on either side of the limit
_LOG_OFFSET = MISSED_LIMIT / 10  # keeps the logarithm of no misses finite

Curve = Mapping[int, Floats]  # by step, the share of missed reports by episode, or by (group, episode)


def rate_at(step: float) -> float:
    """Reports a second at this step of the grid."""
    return float(2 ** (step / STEPS_PER_DOUBLING))


def step_at(rate_per_s: float) -> int:
    """The nearest step of the grid, and no lower than an idle cell's."""
    return max(IDLE_STEP, round(STEPS_PER_DOUBLING * math.log2(max(rate_per_s, rate_at(IDLE_STEP)))))


def rough_step(missed_at: Callable[[int], float], start: int) -> int:
    """A step near the crossing, by ever longer strides and then by bisection. `IDLE_STEP` if all are too high."""
    low = high = start
    stride = STEPS_PER_DOUBLING // 2
    if missed_at(start) <= MISSED_LIMIT:
        while missed_at(high := low + stride) <= MISSED_LIMIT:
            low, stride = high, min(2 * stride, STEPS_PER_DOUBLING)  # overload is slow to play
    else:
        while missed_at(low := max(high - stride, IDLE_STEP)) > MISSED_LIMIT:
            if low == IDLE_STEP:
                return low
            high, stride = low, _REACH_GROWTH * stride
    while high - low > 2:
        middle = (low + high) // 2
        low, high = (middle, high) if missed_at(middle) <= MISSED_LIMIT else (low, middle)
    return (low + high) // 2


def worst_share(missed: Floats) -> float:
    """Of the group that misses most, from shares by episode or by (group, episode)."""
    return float(missed.mean(axis=-1).max())


def _surely(missed: Floats, side: int) -> bool:
    """Whether some group is surely above the limit, for the side 1, or each surely below it, for -1."""
    errors = missed.std(axis=-1, ddof=1) / math.sqrt(missed.shape[-1])
    is_sure = side * (missed.mean(axis=-1) - MISSED_LIMIT) >= _SURE_ERRORS * errors
    return bool(is_sure.any() if side > 0 else is_sure.all())


def measure_around(missed_at: Callable[[int], Floats], near: int) -> dict[int, Floats]:
    """A curve from a rate that is surely below the limit, or an idle cell, to one that is surely above it."""
    curve = {step: missed_at(step) for step in ([near] if near == IDLE_STEP else [near - 1, near + 1])}
    for side, outermost in ((-1, min), (1, max)):
        reach = _FIRST_REACH
        while not _surely(curve[end := outermost(curve)], side) and (side > 0 or end > IDLE_STEP):
            step = max(end + side * reach, IDLE_STEP)
            curve[step] = missed_at(step)
            reach = _REACH_GROWTH * reach if side < 0 else min(_REACH_GROWTH * reach, STEPS_PER_DOUBLING)
    while (between := _gap_to_fill(curve)) is not None:
        curve[between] = missed_at(between)
    return dict(sorted(curve.items()))


def _gap_to_fill(curve: Curve) -> int | None:
    """The middle of the gap in which the crossing lies, if a straight line across it would be a guess."""
    steps = sorted(curve)
    shares = _rising(np.array([worst_share(curve[step]) for step in steps]))
    for (low, below), (high, above) in pairwise(zip(steps, shares, strict=True)):
        is_wide = high - low > (_CLOSE_STEPS if above > _CLOSE_RATIO * below else STEPS_PER_DOUBLING)
        if below <= MISSED_LIMIT < above and is_wide:
            return (low + high) // 2
    return None


def _rising(shares: Floats) -> Floats:
    """Noise can put a higher rate's share below a lower one's. Such neighbours are pooled."""
    return -non_increasing(-shares, np.ones(len(shares)))


def crossing_per_s(steps: list[int], shares: Floats) -> float:
    """The rate at the limit, from the shares missed at these steps, which rise."""
    rising = _rising(shares)
    above = int(np.searchsorted(rising, MISSED_LIMIT, side="right"))
    if above == 0:
        return 0.0 if steps[0] == IDLE_STEP else rate_at(steps[0])
    if above == len(steps):
        return rate_at(steps[-1])
    sides = slice(above - 1, above + 1)
    logs = np.log(rising[sides] + _LOG_OFFSET)
    return rate_at(float(np.interp(math.log(MISSED_LIMIT + _LOG_OFFSET), logs, steps[sides])))


def crossing(curve: Curve) -> tuple[float, Floats]:
    """The rate at the limit, and its `RESAMPLES` bootstrap values.

    The draws depend only on the number of episodes, so those of two policies are paired.
    """
    steps = sorted(curve)
    missed = np.array([np.atleast_2d(curve[step]) for step in steps])
    generator, count = np.random.default_rng(0), missed.shape[-1]
    drawn = [np.arange(count)] + [generator.integers(0, count, count) for _ in range(RESAMPLES)]
    rates_per_s = [
        crossing_per_s(steps, missed[..., episodes].mean(axis=-1).max(axis=-1)) for episodes in drawn
    ]
    return rates_per_s[0], np.array(rates_per_s[1:])
