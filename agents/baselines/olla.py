"""Outer-loop link adaptation: Sampath, Kumar and Holtzman, "On setting reverse link target SIR in a CDMA
system", IEEE VTC, 1997."""

from dataclasses import dataclass

import numpy as np

from nbiot_gym.agents.paper.luts import Luts
from nbiot_gym.agents.policy import Setting, steps
from nbiot_gym.luts.qos import check_bler_target
from nbiot_gym.sim.observation import Observation
from nbiot_gym.utils.arrays import Bools, Floats, Ints, Records
from nbiot_gym.utils.checks import check_number, check_snr_db

TARGETS = (
    0.005,
    0.01,
    0.015,
    0.02,
    0.03,
    0.05,
    0.07,
    0.1,
    0.14,
    0.2,
    0.25,
    0.3,
    0.35,
    0.4,
    0.5,
    0.6,
    0.7,
    0.85,
)
STEPS_DB = (0.0, 0.05, 0.1, 0.2, 0.3, 0.45, 0.6, 0.8, 1.0, 1.3, 1.6, 2.0, 2.5, 3.0, 4.0, 6.0)


@dataclass(frozen=True)
class OuterLoop:
    """A margin that rises after a first transmission fails and falls after one succeeds, in the ratio that
    holds BLER at `target`.

    Attributes:
        margin_db: Where it starts.
        step_db: The rise and the fall added together.
        early_step_db: The n-th step is at least this over n, to find the estimate's bias sooner.
        limit_db: How far it may move.
    """

    target: float
    margin_db: float
    step_db: float
    early_step_db: float
    limit_db: float

    memory = (("correction_db", np.float64), ("corrections", np.int64))
    search = (
        ("target", TARGETS),
        ("margin_db", steps(-12, 6, 0.1)),
        ("step_db", STEPS_DB),
        ("early_step_db", (*STEPS_DB, 8.0, 12.0, 20.0)),
        ("limit_db", (1.0, 2.0, 3.0, 4.0, 6.0, 10.0)),
    )

    def __post_init__(self) -> None:
        check_bler_target(check_number("target", self.target, 0, 1))
        check_snr_db(self.margin_db, "margin_db")
        for name in ("step_db", "early_step_db", "limit_db"):
            check_number(name, getattr(self, name), 0, 80)

    def update(
        self,
        first_outcome: Ints,
        memory: Records,
        none_cheaper: Bools | bool = False,
        none_safer: Bools | bool = False,
    ) -> Floats:
        """The margin, after taking in `Policy.first_outcome`.

        The flags say where that transmission was at an end of the grants. An outcome that asks for a grant
        beyond it would wind the margin up to no effect, so it can only bring the margin back to its start.
        """
        stuck_low = (first_outcome > 0) & none_cheaper
        stuck_high = (first_outcome < 0) & none_safer
        memory["corrections"] += (first_outcome != 0) & ~stuck_low & ~stuck_high
        step_db = np.maximum(self.step_db, self.early_step_db / np.maximum(memory["corrections"], 1))
        before_db = memory["correction_db"]
        memory["correction_db"] = np.clip(
            before_db + step_db * ((first_outcome < 0) - self.target * (first_outcome != 0)),
            np.where(stuck_low, np.minimum(before_db, 0), -self.limit_db),
            np.where(stuck_high, np.maximum(before_db, 0), self.limit_db),
        )
        return np.asarray(self.margin_db + memory["correction_db"])


class Olla(Luts):
    """LUTS on the estimate less the margin of an `OuterLoop`."""

    memory = OuterLoop.memory
    search = dict(OuterLoop.search)

    def __init__(
        self,
        setting: Setting,
        target: float = 0.1,
        margin_db: float = 0.5,
        step_db: float = 0.6,
        early_step_db: float = 2.0,
        limit_db: float = 6.0,
    ) -> None:
        super().__init__(setting)
        self._loop = OuterLoop(target, margin_db, step_db, early_step_db, limit_db)
        self._schedule_ru = setting.table.schedule(setting.scenario.tbs, setting.scenario.bler_target).ru
        self._keep_arguments(target, margin_db, step_db, early_step_db, limit_db)

    def act(self, obs: Observation, memory: Records) -> Ints:
        """Move the margin by the last outcome, and look up actions (n, 2) below the estimate by that much."""
        ru = self.setting.grants.first_ru[tuple(obs.last_action.T)]
        margin_db = self._loop.update(
            self.first_outcome(obs, memory), memory, ru <= self._schedule_ru[-1], ru >= self._schedule_ru[0]
        )
        return self.look_up(obs, obs.snr_db - margin_db)


class TextbookOlla(Olla):
    """OLLA with nothing tuned: a 10% target, no margin at the start, 0.9 dB up for a NACK and 0.1 dB down."""

    search = {}

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting, target=0.1, margin_db=0.0, step_db=1.0, early_step_db=0.0, limit_db=80.0)
        self._keep_arguments()
