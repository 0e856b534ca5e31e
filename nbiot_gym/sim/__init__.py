"""The dynamics of one device's link: its SNR over time, HARQ, the reward and the observation.

Nothing here knows of Gymnasium's interface or of drawing. A new way for the SNR to move goes in `snr_process.py`.
"""

from nbiot_gym.sim.episodes import Episodes
from nbiot_gym.sim.forking import KeptFutureWarning
from nbiot_gym.sim.formulas import expected_ru, performance, reference_ru
from nbiot_gym.sim.observation import Observation

__all__ = ["Episodes", "KeptFutureWarning", "Observation", "expected_ru", "performance", "reference_ru"]
