"""Constants as one record, which a kernel takes as a single argument and reads by name."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np

from nbiot_gym.utils.arrays import Array, Records


def one_record(values: Mapping[str, Any]) -> Records:
    """A structured array of length 1, with a field for each number or array."""
    layout = [(name, np.asarray(value).dtype, np.shape(value)) for name, value in values.items()]
    return np.array([tuple(values.values())], dtype=np.dtype(layout, align=True))


def joined(parts: Sequence[Records]) -> Records:
    """Arrays of one dtype as one. `concatenate` alone would drop the padding, which kernels are compiled for."""
    records = np.empty(sum(map(len, parts)), parts[0].dtype)
    records[:] = np.concatenate(parts)
    return records


def padded(values: Array, shape: tuple[int, ...], mode: Literal["constant", "edge"] = "constant") -> Array:
    """Grown to this shape, with zeros or with its last entries, so that all scenarios share one compiled kernel."""
    return np.pad(values, [(0, size - used) for size, used in zip(shape, values.shape, strict=True)], mode)
