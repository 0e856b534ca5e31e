"""Satellites: their orbits, their link budgets, and the terrain around a device. `sim/clock.py` plays them."""

from nbiot_gym.satellite.budget import edge_cnr_db, open_snr_db
from nbiot_gym.satellite.geometry import pass_duration_s, pass_elevation_deg, round_trip_ms, slant_range_km

__all__ = [
    "edge_cnr_db",
    "open_snr_db",
    "pass_duration_s",
    "pass_elevation_deg",
    "round_trip_ms",
    "slant_range_km",
]
