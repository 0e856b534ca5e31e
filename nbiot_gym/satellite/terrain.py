"""Line of sight, shadowing and clutter outdoors in S band (TR 38.811 tables 6.6.1-1, 6.6.2-2 and 6.6.2-3)."""

from typing import Any, NamedTuple

import numpy as np

from nbiot_gym.utils.arrays import Floats

_STEP_DEG = 10
_COLUMNS = 9


class Terrain(NamedTuple):
    """A value for each elevation from 10 to 90 degrees.

    Attributes:
        sight_share: The chance of a line of sight.
        sight_deviation_db: Of the shadowing with one.
        blocked_deviation_db: Of the shadowing without one.
        clutter_db: The further loss without one.
    """

    sight_share: Floats
    sight_deviation_db: Floats
    blocked_deviation_db: Floats
    clutter_db: Floats

    def variance_db2(self, elevation_deg: float) -> float:
        """Of the loss in dB."""
        share, sight_db, blocked_db, clutter_db = (values[column_of(elevation_deg)] for values in self)
        return float(share * sight_db**2 + (1 - share) * (blocked_db**2 + share * clutter_db**2))


TERRAINS = {
    "open": Terrain(np.ones(_COLUMNS), *np.zeros((3, _COLUMNS))),
    "rural": Terrain(
        np.array([78.2, 86.9, 91.9, 92.9, 93.5, 94.0, 94.9, 95.2, 99.8]) / 100,
        np.array([1.79, 1.14, 1.14, 0.92, 1.42, 1.56, 0.85, 0.72, 0.72]),
        np.array([8.93, 9.08, 8.78, 10.25, 10.56, 10.74, 10.17, 11.52, 11.52]),
        np.array([19.52, 18.17, 18.42, 18.28, 18.63, 17.68, 16.50, 16.30, 16.30]),
    ),
    "urban": Terrain(
        np.array([24.6, 38.6, 49.3, 61.3, 72.6, 80.5, 91.9, 96.8, 99.2]) / 100,
        np.full(_COLUMNS, 4.0),
        np.full(_COLUMNS, 6.0),
        np.array([34.3, 30.9, 29.0, 27.7, 26.8, 26.2, 25.8, 25.5, 25.5]),
    ),
}


def column_of(elevation_deg: Any) -> int:
    """That of the nearest tabulated elevation. Kernels compile it."""
    return max(int(elevation_deg / _STEP_DEG - 0.5), 0)
