"""A problem of your own: a device sends to a satellite in low orbit, from when it rises until it sets.

The SNR follows the distance, and the base station's estimate of it is late. LUTS trusts that estimate. OLLA
corrects it from the ACKs. Neither is tuned for this problem. It shows an `snr_process`, which has no clock and no
round trip. The field `orbit` has both.

Usage: python examples/satellite_pass.py
"""

from functools import partial

import numpy as np

import nbiot_gym
from nbiot_gym import satellite
from nbiot_gym.agents import make_policy

ORBIT = "leo-600"
LOWEST_DEG = 10
OVERHEAD_SNR_DB = -10.0
SCINTILLATION_DB = 0.5


def satellite_pass(rng, blocks):
    """The SNR in dB of blocks spread evenly over one pass."""
    peak_deg = rng.uniform(LOWEST_DEG, 90)
    from_peak_s = np.linspace(-0.5, 0.5, blocks) * satellite.pass_duration_s(ORBIT, peak_deg, LOWEST_DEG)
    distance_km = satellite.slant_range_km(ORBIT, satellite.pass_elevation_deg(ORBIT, peak_deg, from_peak_s))
    further_db = 20 * np.log10(distance_km / satellite.slant_range_km(ORBIT, 90))
    return OVERHEAD_SNR_DB - further_db + rng.normal(0, SCINTILLATION_DB, blocks)


scenario = nbiot_gym.Scenario(
    name="satellite", snr_process=satellite_pass, feedback_delay=2, snr_bias_db=1.5, snr_noise_db=1
)
luts, olla = (
    nbiot_gym.score(partial(make_policy, name), scenario, episodes=500, seed=0) for name in ("luts", "olla")
)
for name, result in (("LUTS", luts), ("OLLA", olla)):
    low, high = result.cost_ci95
    print(f"{name} scores {result.cost:.2f} (95% interval {low:.2f} to {high:.2f})")
