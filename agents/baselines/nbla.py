"""Narrowband link adaptation, after Yu et al., "Uplink Scheduling and Link Adaptation for Narrowband Internet
of Things Systems", IEEE Access, 2017. The two loops are theirs; the constants are tuned here."""

from collections.abc import Sequence

import numpy as np

from nbiot_gym.agents.baselines.olla import TARGETS
from nbiot_gym.agents.paper.heuristics import CHEAPER, SAFER, ItbsNr
from nbiot_gym.agents.policy import Setting, steps
from nbiot_gym.luts.qos import check_bler_target
from nbiot_gym.scenarios.scenario import Scenario
from nbiot_gym.sim.observation import Observation
from nbiot_gym.utils.arrays import Ints, Records
from nbiot_gym.utils.checks import check_integer, check_number


class Nbla(ItbsNr):
    """An inner loop on NR, and an outer loop on I_TBS. It reads the SNR only to choose its first grant.

    Args:
        period_blocks: This often, the inner loop halves or doubles NR if BLER is outside the band.
        band: The band's half-width, as a share of `target`.
        failures_to_move: The outer loop counts NACKs against ACKs in the ratio of the target. When the count
            is worth this many NACKs either way, it steps I_TBS, or NR once I_TBS is at its limit.
    """

    memory = (
        *ItbsNr.memory,
        ("count", np.float64),
        ("period_blocks", np.int64),
        ("period_failures", np.int64),
    )
    counts_acks_always = True
    # The band's ends lie between 0 and 100% BLER, so that the inner loop can both halve and double NR.
    search = {
        "target": tuple(target for target in TARGETS if target <= 0.5),
        "period_blocks": (1, 2, 3, 5, 7, 10, 14, 20),
        "band": (0.15, 0.3, 0.6, 0.9),
        "failures_to_move": (0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 0.9, 1.2, 1.5, 2.0, 3.0),
        "start_itbs": tuple(range(9)),
        "start_margin_db": steps(-10, 4, 0.5),
    }

    def __init__(
        self,
        setting: Setting,
        target: float = 0.1,
        period_blocks: int = 20,
        band: float = 0.3,
        failures_to_move: float = 0.9,
        start_itbs: int | None = 4,
        start_margin_db: float = 0.0,
    ) -> None:
        super().__init__(setting, start_itbs=start_itbs, start_margin_db=start_margin_db)
        self._target = check_bler_target(target)
        self._band = check_number("band", band, 0, 1000)
        self._period_blocks = check_integer("period_blocks", period_blocks, 1, 10**6)
        self._failures_to_move = check_number("failures_to_move", failures_to_move, 0.001, 1000)
        self._keep_arguments(target, period_blocks, band, failures_to_move, start_itbs, start_margin_db)

    @classmethod
    def search_space(cls, scenario: Scenario) -> dict[str, Sequence[float]]:
        """`search`, less the periods with which the inner loop would never run in an episode."""
        periods = [period for period in cls.search["period_blocks"] if period < max(scenario.blocks, 2)]
        return super().search_space(scenario) | {"period_blocks": periods}

    def first_grant(self, obs: Observation, memory: Records) -> Ints:
        """Actions (n, 2) from the first SNR estimate, even with `exact_bler`."""
        return self.grant_for_estimate(obs)

    def act(self, obs: Observation, memory: Records) -> Ints:
        """Run both loops on the last outcome, and give the grants (n, 2) that they arrive at."""
        outcome = self.first_outcome(obs, memory)
        new_block = obs.is_new_block
        memory["count"] += self._target * (outcome != 0) - (outcome < 0)
        memory["period_blocks"] += outcome != 0
        memory["period_failures"] += outcome < 0
        due = new_block & (memory["period_blocks"] >= self._period_blocks)
        excess = memory["period_failures"] / np.maximum(memory["period_blocks"], 1) / self._target - 1
        itbs, index = memory["grant"].T
        doubled = np.clip(
            index + due * np.sign(excess).astype(int) * (np.abs(excess) > self._band),
            0,
            self.repetition_indices[-1],
        )
        index = np.where(self._usable[itbs, doubled], doubled, index)
        memory["period_blocks"][due] = memory["period_failures"][due] = 0
        moves = new_block & (np.abs(memory["count"]) >= self._failures_to_move - 1e-9)
        memory["grant"] = self._moves[moves * np.where(memory["count"] > 0, CHEAPER, SAFER), itbs, index]
        memory["count"][moves] = 0
        return np.array(memory["grant"])
