"""Circular orbits over an Earth that does not turn (TR 38.811 6.6.2).

An arc is the angle at the Earth's centre between a device and its satellite, in radians.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nbiot_gym.utils.arrays import Floats
from nbiot_gym.utils.checks import InputError, check_choice, check_finite

ALTITUDES_KM = {"leo-600": 600.0, "leo-1200": 1200.0, "geo": 35_786.0}
EARTH_KM = 6371.0
LIGHT_KM_PER_S = 299_792.458
_GRAVITY_KM3_PER_S2 = 398_600.4418


def check_orbit(orbit: object, name: str = "orbit") -> str:
    """One of `ALTITUDES_KM`."""
    if isinstance(orbit, str) and orbit.lower() == "leo":  # to which "geo" is the nearest spelling
        raise InputError(
            f"{name} needs the altitude too: leo-600 or leo-1200. leo alone is the name of a scenario."
        )
    return check_choice(name, orbit, ALTITUDES_KM)


def radius_km(orbit: str) -> float:
    """From the Earth's centre."""
    return EARTH_KM + ALTITUDES_KM[check_orbit(orbit)]


def radians_per_s(orbit: str) -> float:
    """How fast the satellite moves over the ground."""
    return math.sqrt(_GRAVITY_KM3_PER_S2 / radius_km(orbit) ** 3) * (orbit != "geo")


def _radians(elevation_deg: ArrayLike, name: str = "elevation_deg") -> Floats:
    degrees = check_finite(name, elevation_deg)
    if ((degrees < 0) | (degrees > 90)).any():
        raise InputError(f"{name} must be from 0 to 90 degrees above the horizon; got {elevation_deg!r}.")
    return np.asarray(np.radians(degrees))


def off_nadir(orbit: str, elevation_deg: ArrayLike) -> Any:
    """The angle at the satellite between straight down and a device, in radians."""
    return np.pi / 2 - _radians(elevation_deg) - arc(orbit, elevation_deg)


def arc(orbit: str, elevation_deg: ArrayLike) -> Any:
    """The arc at which a device sees the satellite at this elevation."""
    return arc_at(radius_km(orbit), _radians(elevation_deg))


def arc_at(orbit_km: float, elevation_radians: Any) -> Any:
    """`arc` on plain numbers, which the kernels compile."""
    return np.arccos(EARTH_KM / orbit_km * np.cos(elevation_radians)) - elevation_radians


def elevation_deg_at(orbit: str, arc_cosine: Any) -> Any:
    """The reverse of `arc`, from its cosine."""
    return np.degrees(np.arctan2(arc_cosine - EARTH_KM / radius_km(orbit), np.sqrt(1 - arc_cosine**2)))


def arc_cosine_in_pass(peak_arc_cosine: Any, from_peak_radians: Any) -> Any:
    """Once the satellite has moved this far from its highest point. Numbers or arrays; kernels compile it."""
    return peak_arc_cosine * np.cos(from_peak_radians)


def from_peak_radians_at(peak_arc_cosine: Any, arc_cosine: Any) -> Any:
    """The reverse of `arc_cosine_in_pass`, and 0 for an arc that the pass never gets within. Kernels compile it."""
    return np.arccos(np.minimum(arc_cosine / peak_arc_cosine, 1.0))


def slant_range_km(orbit: str, elevation_deg: ArrayLike) -> Any:
    """The distance from a device to the satellite.

    >>> round(float(slant_range_km("leo-600", 10)))
    1932

    Args:
        orbit: "leo-600", "leo-1200" or "geo".
        elevation_deg: Of the satellite above the device's horizon: a number or an array.
    """
    along_km = EARTH_KM * np.sin(_radians(elevation_deg))
    return np.sqrt(along_km**2 + radius_km(orbit) ** 2 - EARTH_KM**2) - along_km


def round_trip_ms(orbit: str, elevation_deg: ArrayLike) -> Any:
    """From a base station through the satellite to a device and back. The gateway sees the same elevation."""
    return 1000 * 4 * slant_range_km(orbit, elevation_deg) / LIGHT_KM_PER_S


def pass_elevation_deg(orbit: str, peak_deg: ArrayLike, from_peak_s: ArrayLike) -> Any:
    """The elevation in a pass that peaks at `peak_deg`, this long after the peak. Below the horizon it is negative."""
    moved = radians_per_s(orbit) * check_finite("from_peak_s", from_peak_s)
    return elevation_deg_at(orbit, arc_cosine_in_pass(np.cos(arc(orbit, peak_deg)), moved))


def pass_duration_s(orbit: str, peak_deg: ArrayLike, lowest_deg: float) -> Any:
    """How long such a pass stays above `lowest_deg`: 0 if it never gets there, and else for "geo" infinite."""
    peak_cosine, lowest_cosine = np.cos(arc(orbit, peak_deg)), np.cos(arc(orbit, lowest_deg))
    if orbit == "geo":
        return np.where(lowest_cosine <= peak_cosine, np.inf, 0.0)[()]
    return 2 * from_peak_radians_at(peak_cosine, lowest_cosine) / radians_per_s(orbit)
