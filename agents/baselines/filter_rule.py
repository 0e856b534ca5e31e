"""The hand-written filter of `ppo`, with a rule in place of the network. What learning adds is the difference."""

from dataclasses import replace

import numpy as np

from nbiot_gym.agents import shipped
from nbiot_gym.agents.ladder import MOST_RU_SEARCH, Ladder
from nbiot_gym.agents.policy import Policy, Setting, steps
from nbiot_gym.agents.ppo.snr_filter import Belief, SnrFilter, linear, threshold_db
from nbiot_gym.scenarios.scenario import EPISODE_FIELDS, SCENARIOS, TRACE_OPTIONS, Scenario
from nbiot_gym.sim.observation import Observation
from nbiot_gym.utils.arrays import Ints, Records
from nbiot_gym.utils.checks import check_flag, check_number, check_snr_db

_DRIFTS_DB = (0.03, 0.06, 0.1, 0.15, 0.2, 0.3, 0.45, 0.6, 0.8, 1.1, 1.5, 2.0, 3.0)


class FilterRule(Policy):
    """Sends the rung that brings a block's energy to what it needs at a little below the believed SNR.

    Args:
        margin_db: How far below the belief a new block aims.
        caution: Taken off too, in deviations of the belief.
        again_db: How far a retransmission aims below the belief, or below what has failed if that is lower.
        last_db: Taken off too for a block's last chance.
        give_up_db: With the belief this far below the most robust grant's reach, a last chance is not taken.
        own_statistics: Tell the filter this scenario's statistics, as `train` does, even where the shipped
            values are those of `mixed`. Without it, the filter there assumes `mixed` too.
        drift_db: What the filter takes to be new in each block's SNR, in place of what the statistics say.
        most_ru: No grant takes more RUs.
    """

    memory = (("belief", np.float64, len(Belief._fields)),)
    search = {
        "margin_db": steps(-6, 3, 0.15),
        "caution": steps(-0.5, 1.5, 0.25),
        "again_db": (0.2, 0.3, 0.45, 0.6, 0.8, 1.0, 1.3, 1.6, 2.0, 2.5, 3.0),
        "last_db": (0.0, 0.3, 0.6, 0.9, 1.2, 1.6, 2.0, 3.0),
        "give_up_db": (0.0, 0.5, 1.0, 2.0, 3.0, 6.0, 80.0),
        "drift_db": _DRIFTS_DB,  # the terrain's rare jumps fit no Gaussian drift
        "most_ru": MOST_RU_SEARCH,
    }
    satellite_parameters = ("drift_db", "most_ru")
    retransmission_parameters = ("again_db", "last_db")

    def __init__(
        self,
        setting: Setting,
        margin_db: float = 0.15,
        caution: float = 0.25,
        again_db: float = 0.8,
        last_db: float = 0.9,
        give_up_db: float = 3.0,
        own_statistics: bool = False,
        drift_db: float | None = None,
        most_ru: float | None = None,
    ) -> None:
        super().__init__(setting)
        self._margin_db = check_snr_db(margin_db, "margin_db")
        self._caution = check_number("caution", caution, -10, 10)
        self._again_db = check_number("again_db", again_db, 0, 80)
        self._last_db = check_number("last_db", last_db, 0, 80)
        self._give_up_db = check_number("give_up_db", give_up_db, 0, 80)
        self.ladder = Ladder.of(setting).up_to(most_ru)
        scenario = setting.scenario
        is_told = (
            check_flag("own_statistics", own_statistics) or shipped.tuned_on(scenario) != shipped.GENERAL
        )
        self.snr_filter = SnrFilter.of(scenario if is_told else _with_general_statistics(scenario))
        if drift_db is not None:
            self.snr_filter = replace(self.snr_filter, drift_db=check_number("drift_db", drift_db, 0, 80))
        self._keep_arguments(
            margin_db, caution, again_db, last_db, give_up_db, own_statistics, drift_db, most_ru
        )

    def start(self, obs: Observation, memory: Records) -> None:
        """Set the belief about the SNR to the filter's prior."""
        memory["belief"] = self.snr_filter.prior

    def act(self, obs: Observation, memory: Records) -> Ints:
        """Update the belief, and give the rule's actions (n, 2)."""
        ladder = self.ladder
        belief = self.snr_filter.update(
            np, ladder, Belief(*memory["belief"].T), obs.values.astype(np.float64)
        )
        memory["belief"] = np.stack(belief, axis=1)
        snr_db = self.snr_filter.likeliest_snr_db(np, belief)
        is_last = obs.transmissions + 1 == self.setting.scenario.transmission_limit
        aim_db = np.where(
            obs.is_new_block,
            snr_db - self._margin_db - self._caution * np.sqrt(belief.snr_variance),
            np.minimum(snr_db, threshold_db(np, belief.energy)) - self._again_db,
        )
        lacking = np.maximum(linear(np, self._last_db * is_last - aim_db) - belief.energy, 0)
        reach_db = threshold_db(np, belief.energy + linear(np, -ladder.rung_db[-1]))
        hopeless = is_last & (snr_db < reach_db - self._give_up_db)
        return ladder.actions_at(np.where(hopeless, 0, ladder.nearest_rung(threshold_db(np, lacking))), obs)


def _with_general_statistics(scenario: Scenario) -> Scenario:
    """The same link and kind of estimate, with nothing of its own SNRs."""
    fields = (*EPISODE_FIELDS, *TRACE_OPTIONS, "snr_trace", "snr_process")
    return scenario.replace(**{name: getattr(SCENARIOS[shipped.GENERAL], name) for name in fields})
