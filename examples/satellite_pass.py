"""A problem of your own: a device sends to a satellite in low orbit, from when it rises until it sets.

The SNR follows the distance, and the base station's estimate of it is late. LUTS trusts that estimate. OLLA
corrects it from the ACKs. Neither is tuned for this problem.

Usage: python examples/satellite_pass.py
"""

from functools import partial

import numpy as np

import nbiot_gym
from nbiot_gym.agents import make_policy

EARTH_KM = 6371.0
ALTITUDE_KM = 600.0
ORBIT_KM = EARTH_KM + ALTITUDE_KM
LOWEST_ELEVATION = np.radians(10)
OVERHEAD_SNR_DB = -10.0
SCINTILLATION_DB = 0.5


def satellite_pass(rng, blocks):
    """The SNR in dB of blocks spread evenly over one pass. Angles are seen from the Earth's centre."""
    horizon = np.arccos(EARTH_KM / ORBIT_KM * np.cos(LOWEST_ELEVATION)) - LOWEST_ELEVATION
    across = rng.uniform(0, horizon)  # how far the device is from the satellite's ground track
    along = np.linspace(-1, 1, blocks) * np.arccos(np.cos(horizon) / np.cos(across))
    distance_km = np.sqrt(
        EARTH_KM**2 + ORBIT_KM**2 - 2 * EARTH_KM * ORBIT_KM * np.cos(across) * np.cos(along)
    )
    return (
        OVERHEAD_SNR_DB - 20 * np.log10(distance_km / ALTITUDE_KM) + rng.normal(0, SCINTILLATION_DB, blocks)
    )


scenario = nbiot_gym.Scenario(
    name="satellite", snr_process=satellite_pass, feedback_delay=2, snr_bias_db=1.5, snr_noise_db=1
)
luts, olla = (
    nbiot_gym.score(partial(make_policy, name), scenario, episodes=500, seed=0) for name in ("luts", "olla")
)
for name, result in (("LUTS", luts), ("OLLA", olla)):
    low, high = result.cost_ci95
    print(f"{name} scores {result.cost:.2f} (95% interval {low:.2f} to {high:.2f})")
