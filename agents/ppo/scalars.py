"""The `xp` for one observation, whose fields are plain numbers.

NumPy's functions take microseconds whatever the size, which would slow PPO on a single environment by a third.
Each function here serves only the calls that `snr_filter` and `encoding` make.
"""

import math
from types import SimpleNamespace
from typing import Any

import numpy as np


def _asarray(value: Any, dtype: Any = None) -> Any:
    """A plain number stays one, since arithmetic on an array of one number is slow."""
    return np.asarray(value, dtype) if isinstance(value, np.ndarray) else dtype(value)


SCALARS = SimpleNamespace(
    float32=np.float32,
    float64=float,
    int64=int,
    asarray=_asarray,
    exp=lambda value: np.exp(value) if isinstance(value, np.ndarray) else math.exp(value),
    log=math.log,
    sqrt=math.sqrt,
    minimum=min,
    round=round,
    clip=lambda value, low, high: low if value < low else high if value > high else value,
    where=lambda condition, if_true, if_false: if_true if condition else if_false,
    take=lambda table, index: table.item(index),
    sum=lambda column, axis: sum(column.ravel().tolist()),
    swapaxes=lambda row, first, second: row.tolist(),
    stack=lambda numbers, axis: np.array(numbers),
)
