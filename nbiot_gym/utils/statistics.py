"""Statistics for tables. SciPy loads only where needed: importing it would add a third to a process's start-up."""

import math
from collections.abc import Callable
from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike

from nbiot_gym.utils.arrays import Array, Floats

PROBIT_TO_LOGIT = 1.7  # the slope at which a logistic curve stands in for the Gaussian's

_quantile = np.frompyfunc(NormalDist().inv_cdf, 1, 1)
_erfc = np.frompyfunc(math.erfc, 1, 1)


def normal_quantile(probability: ArrayLike) -> Floats:
    """The probit: the standard Gaussian's quantile of each probability, which must lie inside (0, 1)."""
    return np.asarray(_quantile(probability), dtype=np.float64)


def normal_cdf(z: ArrayLike) -> Floats:
    """The probability that a standard Gaussian lies below each `z`, in the same shape."""
    return np.asarray(_erfc(np.divide(z, -math.sqrt(2))) / 2, dtype=np.float64)


def non_increasing(values: Floats, weights: Array) -> Floats:
    """The non-increasing sequence nearest to `values` in weighted least squares."""
    if (np.diff(values) <= 0).all():
        return values
    pools: list[tuple[float, float, int]] = []  # mean, weight and length
    for mean, weight in zip(values.tolist(), weights.tolist(), strict=True):
        length = 1
        while pools and pools[-1][0] < mean:
            before, its_weight, its_length = pools.pop()
            mean = (before * its_weight + mean * weight) / (its_weight + weight)
            weight, length = weight + its_weight, length + its_length
        pools.append((mean, weight, length))
    return np.repeat([pool[0] for pool in pools], [pool[2] for pool in pools])


def bisected(holds: Callable[[float], bool], low: float, high: float, steps: int) -> float:
    """The point between `low` and `high` up to which `holds` is true, after this many halvings."""
    for _ in range(steps):
        middle = (low + high) / 2
        low, high = (middle, high) if holds(middle) else (low, middle)
    return (low + high) / 2


def proportion_interval(
    errors: ArrayLike, blocks: ArrayLike, confidence: float = 0.95
) -> tuple[Floats, Floats]:
    """The exact (Clopper-Pearson) two-sided interval for an error rate."""
    from scipy.special import betaincinv

    failed, passed = np.asarray(errors), np.subtract(blocks, errors)
    tail = (1 - confidence) / 2
    low = np.where(failed > 0, betaincinv(np.maximum(failed, 1), passed + 1, tail), 0.0)
    high = np.where(passed > 0, betaincinv(failed + 1, np.maximum(passed, 1), 1 - tail), 1.0)
    return low, high
