"""What each waiting report still needs, as a base station can work it out from its table."""

from functools import cached_property

import numpy as np

from nbiot_gym.cell import CellObservation, CellScenario
from nbiot_gym.cell.settings.uplink import one_tone_table
from nbiot_gym.radio import timing
from nbiot_gym.utils.arrays import Floats

_TYPICAL_BLER = 0.3  # about where a block's mean RUs lie, top-ups included
SNRS_DB = np.arange(-40.0, 30.0, 0.25)  # at which a block's time is tabled


class Forecast:
    """The time that a block takes on one tone, by SNR.

    Attributes:
        slowdown: By coverage level, how many times as long it takes on that level's subcarrier spacing.
    """

    def __init__(self, scenario: CellScenario) -> None:
        link = scenario.link_scenario().link
        self.slowdown = link.spacing_khz / scenario.by_level("subcarrier_khz")
        options = one_tone_table(scenario).options(scenario.block_bits)
        needed_db = np.array([option.curve.required_snr_db(_TYPICAL_BLER) for option in options])
        ru = np.array([option.ru for option in options])
        least_ru = np.where(SNRS_DB[:, None] >= needed_db, ru, ru.max()).min(axis=1)
        self._block_ms = timing.air_time_ms(link, least_ru) + timing.overhead_ms(link)

    def block_ms(self, snr_db: Floats) -> Floats:
        """From a block's grant to the next grant, at these SNRs."""
        return np.asarray(np.interp(snr_db, SNRS_DB, self._block_ms))


class Outlook:
    """A batch of observations, with what follows from them. Each array is (n, slots).

    Attributes:
        obs: The observations.
    """

    def __init__(self, obs: CellObservation, forecast: Forecast) -> None:
        self.obs = obs
        self._forecast = forecast

    @cached_property
    def snr_db(self) -> Floats:
        """The mean of a device's recent estimates. It does not move, so the mean is the better guess."""
        link = self.obs.link
        is_used = link.history_outcome != 0
        return np.asarray(
            (link.snr_db + (link.history_snr_db * is_used).sum(axis=-1)) / (1 + is_used.sum(axis=-1))
        )

    @cached_property
    def needed_ms(self) -> Floats:
        """The time on one tone or subcarrier to finish the report. A block that has been sent counts as a quarter."""
        link = self.obs.link
        block_ms = self._forecast.block_ms(self.snr_db) * self._forecast.slowdown[self.obs.level]
        return np.asarray(block_ms * (link.blocks_left - 0.75 * ~link.is_new_block))
