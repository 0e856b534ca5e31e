"""The satellites of TR 36.763 6.2, their beams, and the uplink's budget for a device of 23 dBm."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from nbiot_gym.satellite import geometry
from nbiot_gym.utils.checks import InputError, check_choice, check_number


class Beam(NamedTuple):
    """The lowest beam of a satellite.

    Attributes:
        g_over_t_db: The antenna's gain over the receiver's noise temperature, in dB/K.
        aperture_m: The antenna's diameter.
        centre_deg: The elevation that a device sees at the beam's centre.
        edge_deg: The same at its far edge, where the gain is 3 dB less. Service ends there.
    """

    g_over_t_db: float
    aperture_m: float
    centre_deg: float
    edge_deg: float


# By satellite set and orbit. The edges of sets 1 and 2 follow from their beams' widths.
BEAMS = {
    (1, "geo"): Beam(19, 22, 12.5, 2.30),
    (1, "leo-1200"): Beam(1.1, 2, 30, 26.27),
    (1, "leo-600"): Beam(1.1, 2, 30, 26.98),
    (2, "geo"): Beam(14, 12, 20, 10.98),
    (2, "leo-1200"): Beam(-4.9, 1, 30, 22.16),
    (2, "leo-600"): Beam(-4.9, 1, 30, 23.80),
    (3, "geo"): Beam(16.7, 12, 20.88, 12.5),
    (3, "leo-1200"): Beam(-12.8, 0.4, 46.05, 30),
    (3, "leo-600"): Beam(-12.8, 0.4, 43.78, 30),
    (4, "leo-600"): Beam(-18.6, 0.097, 90, 30),
}
SHADOWING_MARGIN_DB = 3.0

_CARRIER_GHZ = 2.0
_DEVICE_DBW = -7.0
_BOLTZMANN_DB = -228.6
_FREE_SPACE_DB = 92.45  # over 1 km at 1 GHz
_POLARISATION_DB = 3.0
_SCINTILLATION_DB = 2.2
_EDGE_DB = 3.0
_MOST_KHZ = 1000
_K_OFFSET_DEG = 10.0  # K_offset covers the round trip down to here, or to the beam's edge if that is lower


def beam_of(orbit: str, satellite_set: int) -> Beam:
    """Refuses a set that the orbit lacks."""
    orbit = geometry.check_orbit(orbit)
    sets = [number for number, own in BEAMS if own == orbit]
    if satellite_set == 4 and 4 not in sets:
        raise InputError(
            f"satellite_set 4, which the scenario leo has, exists only at 600 km. For {orbit}, choose 1, 2 or 3."
        )
    return BEAMS[check_choice(f"satellite_set (for {orbit})", satellite_set, sets), orbit]


def k_offset_ms(orbit: str, satellite_set: int) -> int:
    """The delay that the cell adds between a grant and its transmission's arrival (TS 36.213 16.5.1)."""
    return math.ceil(
        float(geometry.round_trip_ms(orbit, min(beam_of(orbit, satellite_set).edge_deg, _K_OFFSET_DEG)))
    )


def _on_axis_snr_db(orbit: str, beam: Beam, elevation_deg: ArrayLike, bandwidth_khz: float) -> Any:
    noise_db = _BOLTZMANN_DB + 10 * math.log10(
        1000 * check_number("bandwidth_khz", bandwidth_khz, 1, _MOST_KHZ)
    )
    free_space_db = _FREE_SPACE_DB + 20 * np.log10(
        _CARRIER_GHZ * geometry.slant_range_km(orbit, elevation_deg)
    )
    gases_db = 0.2 if orbit == "geo" else 0.1
    losses_db = free_space_db + gases_db + _POLARISATION_DB + _SCINTILLATION_DB
    return _DEVICE_DBW + beam.g_over_t_db - losses_db - noise_db


def _roll_off_db(orbit: str, beam: Beam, elevation_deg: ArrayLike) -> Any:
    """TR 38.811 6.4.1. Above the lowest beam's centre, a beam points straight at the device."""
    from scipy.special import j1

    off_axis = geometry.off_nadir(orbit, elevation_deg) - geometry.off_nadir(orbit, beam.centre_deg)
    wavelength_m = geometry.LIGHT_KM_PER_S / (_CARRIER_GHZ * 1e6)
    x = np.pi * beam.aperture_m / wavelength_m * np.sin(np.maximum(off_axis, 1e-12))
    return -20 * np.log10(2 * j1(x) / x)


def edge_cnr_db(orbit: str, satellite_set: int = 2, bandwidth_khz: float = 15) -> float:
    """The uplink's carrier-to-noise ratio at the beam's edge, as TR 36.763 budgets it: with 3 dB kept for shadowing.

    >>> round(edge_cnr_db("geo", 1, 15), 1)
    -3.4

    Args:
        bandwidth_khz: The tones times their spacing. The result is then the SNR of each tone.
    """
    beam = beam_of(orbit, satellite_set)
    return float(_on_axis_snr_db(orbit, beam, beam.edge_deg, bandwidth_khz)) - _EDGE_DB - SHADOWING_MARGIN_DB


def open_snr_db(
    orbit: str, elevation_deg: ArrayLike, satellite_set: int = 2, bandwidth_khz: float = 15
) -> Any:
    """The uplink's SNR in open terrain: that budget at any elevation within the beam, and without its margin."""
    beam = beam_of(orbit, satellite_set)
    snr_db = _on_axis_snr_db(orbit, beam, elevation_deg, bandwidth_khz)
    check_served(orbit, satellite_set, np.min(np.asarray(elevation_deg), initial=90))
    return snr_db - _roll_off_db(orbit, beam, elevation_deg)


def check_served(orbit: str, satellite_set: int, elevation_deg: float) -> None:
    """Refuse an elevation that none of the satellite's beams reaches."""
    edge_deg = beam_of(orbit, satellite_set).edge_deg
    if not edge_deg <= elevation_deg <= 90:
        raise InputError(
            f"elevation_deg must be from {edge_deg:g}, the beam's edge for satellite_set {satellite_set} on {orbit}, "
            f"to 90; got {elevation_deg:g}. Choose an elevation in that range, or another set."
        )
