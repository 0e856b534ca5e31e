"""The units in which users give a ratio."""

from typing import Any

import numpy as np

UNIT_NAMES = {"db": "dB", "0.1db": "tenths of a dB", "linear": "linear units"}


def to_db(values: Any, unit: str | None) -> Any:
    """An array or a column in dB, from one of `UNIT_NAMES` or none. A linear 0 or less is no finite number."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return 10 * np.log10(values) if unit == "linear" else values / 10 if unit == "0.1db" else values
