"""What `top-up`, `thompson` and `salad` share: a smoothed SNR, grants from the ladder, and small retransmissions."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from nbiot_gym.agents.ladder import MOST_RU_SEARCH, Ladder
from nbiot_gym.agents.policy import Policy, Setting
from nbiot_gym.sim.observation import Observation
from nbiot_gym.utils.arrays import Bools, Floats, Ints, Records
from nbiot_gym.utils.checks import check_number

_MOST_GROWTH_STEPS = 8
_FRACTIONS = (0.02, 0.04, 0.07, 0.1, 0.13, 0.16, 0.2, 0.25, 0.3, 0.4, 0.5, 0.65, 0.8, 1.0, 1.4, 2.0, 3.0)


class Smoothed(Policy):
    """A subclass says at which SNR to aim a new block.

    Args:
        smoothing: The least weight of a new estimate in the running mean.
        jump_db: An estimate this far from the mean starts the mean afresh.
        give_up_db: With the smoothed SNR this far below the most robust grant's, a block's last chance is not
            worth its RUs.
        top_up: A retransmission's RUs, as a share of those spent on the block.
        growth: The factor on that share with each further retransmission.
        last_top_up: The share for a block's last chance.
        trust: How much of a low estimate, in dB below the mean, a retransmission makes up for.
        most_ru: No grant takes more RUs, so the most robust is the last within this.
    """

    memory: ClassVar[Sequence[Any]] = (("smoothed_db", np.float64), ("estimates", np.int64))
    search = {
        "smoothing": (0.01, 0.02, 0.04, 0.07, 0.1, 0.14, 0.2, 0.25, 0.3, 0.4, 0.55, 0.75, 1.0),
        "jump_db": (2.5, 3.0, 3.5, 4.0, 5.0, 80.0),
        "give_up_db": (0.5, 1.0, 1.5, 2.0, 3.0, 4.0, 6.0, 80.0),
        "top_up": _FRACTIONS,
        "growth": (0.6, 0.8, 1.0, 1.25, 1.6, 2.0, 3.0, 5.0),
        "last_top_up": _FRACTIONS,
        "trust": (0.0, 0.1, 0.25, 0.4, 0.6, 0.8, 1.0),
        "most_ru": MOST_RU_SEARCH,
    }
    satellite_parameters = ("most_ru",)
    retransmission_parameters = ("top_up", "growth", "last_top_up", "trust")

    def __init__(
        self,
        setting: Setting,
        smoothing: float = 0.25,
        jump_db: float = 4.0,
        give_up_db: float = 80.0,
        top_up: float = 0.25,
        growth: float = 1.25,
        last_top_up: float = 0.5,
        trust: float = 0.0,
        most_ru: float | None = None,
    ) -> None:
        super().__init__(setting)
        self.ladder = Ladder.of(setting).up_to(most_ru)
        self._smoothing = check_number("smoothing", smoothing, 0, 1)
        self._trust = check_number("trust", trust, 0, 2)
        self._jump_db = check_number("jump_db", jump_db, 0, 80)
        self._give_up_db = check_number("give_up_db", give_up_db, 0, 80)
        self._top_up = check_number("top_up", top_up, 0.001, 100)
        self._growth = check_number("growth", growth, 0.1, 10)
        self._last_top_up = check_number("last_top_up", last_top_up, 0.001, 100)
        self._keep_arguments(smoothing, jump_db, give_up_db, top_up, growth, last_top_up, trust, most_ru)

    @abstractmethod
    def margin_db(self, obs: Observation, memory: Records) -> Floats:
        """How far below the smoothed SNR to aim. Called once a step, before the new estimate is smoothed in."""

    def first_rung(self, snr_db: Floats, memory: Records) -> Ints:
        """The rung for a new block that aims at this SNR."""
        return self.ladder.nearest_rung(snr_db)

    def sent_nothing_safer(self, obs: Observation, memory: Records) -> Bools:
        """Where no margin could have made the last grant safer: it was the most robust, or the block was given up."""
        gave_up = (self.setting.scenario.transmission_limit == 1) & self.is_hopeless(memory, 0)
        return np.asarray(
            (self.setting.grants.first_ru[tuple(obs.last_action.T)] >= self.ladder.ru[-1]) | gave_up
        )

    def is_hopeless(self, memory: Records, spent_ru: Floats | Ints | float) -> Bools:
        """Where a last chance is not worth taking, for a block on which this much is spent."""
        reach_db = self.ladder.rung_db[-1] - 10 * np.log10(1 + spent_ru / self.ladder.ru[-1])
        return np.asarray(memory["smoothed_db"] < reach_db - self._give_up_db)

    def act(self, obs: Observation, memory: Records) -> Ints:
        """Actions (n, 2): a rung near the smoothed SNR for a new block, a share of its RUs for a failed one."""
        ladder = self.ladder
        sent = obs.transmissions
        margin_db = self.margin_db(obs, memory)
        surprise_db = obs.snr_db - memory["smoothed_db"]
        # On a fading link, the estimates within a block repeat one fade.
        counts = obs.is_new_block | (self.setting.scenario.snr_estimate == "direct")
        memory["estimates"] = (
            np.where(counts & (np.abs(surprise_db) > self._jump_db), 0, memory["estimates"]) + counts
        )
        memory["smoothed_db"] += (
            counts * surprise_db * np.maximum(self._smoothing, 1 / np.maximum(memory["estimates"], 1))
        )
        first = self.first_rung(memory["smoothed_db"] - margin_db, memory)
        is_last = sent + 1 == self.setting.scenario.transmission_limit
        share = np.where(
            is_last,
            self._last_top_up,
            self._top_up * self._growth ** np.minimum(sent - 1, _MOST_GROWTH_STEPS),
        )
        wanted_ru = obs.block_ru * share * 10 ** (self._trust * (memory["smoothed_db"] - obs.snr_db) / 10)
        later = np.searchsorted(np.sqrt(ladder.ru[1:] * ladder.ru[:-1]), wanted_ru)
        rung = np.where(obs.is_new_block, first, later)
        hopeless = is_last & self.is_hopeless(memory, obs.block_ru)
        return ladder.actions_at(np.where(hopeless, 0, rung), obs)
