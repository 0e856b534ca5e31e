"""The five iterative strategies of Luján et al. (2019), section IV-C.

Each moves one step a block, towards a safer grant if BLER is above the target and a cheaper one if below, and
holds its grant over retransmissions. They differ only in what a step is.
"""

from abc import abstractmethod
from collections.abc import Collection, Sequence
from typing import Any, ClassVar

import numpy as np

from nbiot_gym.agents.policy import Policy, Setting, steps
from nbiot_gym.scenarios.scenario import Scenario
from nbiot_gym.sim.observation import Observation
from nbiot_gym.utils import rng
from nbiot_gym.utils.arrays import Bools, Ints, Records
from nbiot_gym.utils.checks import InputError, check_choice, check_integer, check_snr_db

SAFER = -1
HOLD = 0
CHEAPER = 1


class Heuristic(Policy):
    """The common loop.

    With `exact_bler`, as in the paper, it reads the true BLER and starts from a random grant. Otherwise it
    estimates the BLER of its current grant from first transmissions since it last moved, because a window that
    reached back to older grants would overshoot. It then starts where the table puts the first SNR estimate.

    Args:
        window_blocks: Blocks to see at a grant before a BLER below the target makes it cheaper.
        failures: Failures to see at a grant before a BLER above the target makes it safer.
        start_itbs: The level to start at without `exact_bler`. By default the middle one.
        start: A fixed (I_TBS, NR) to start from.
        start_margin_db: Taken off the first SNR estimate.
    """

    memory: ClassVar[Sequence[Any]] = (("grant", np.int64, 2), ("blocks", np.int64), ("failures", np.int64))
    search = {
        "window_blocks": (1, 2, 3, 4, 6, 8, 12, 16, 24, 36, 60, 100),
        "failures": (1, 2, 3),
        "start_itbs": tuple(range(9)),
        "start_margin_db": steps(-10, 4, 0.5),
    }
    keeps_middle_itbs = False
    counts_acks_always = False

    def __init__(
        self,
        setting: Setting,
        window_blocks: int = 6,
        failures: int = 1,
        start_itbs: int | None = None,
        start: tuple[int, int] | None = None,
        start_margin_db: float = 0.0,
    ) -> None:
        super().__init__(setting)
        self._keep_arguments(window_blocks, failures, start_itbs, start, start_margin_db)
        self._window_blocks = check_integer("window_blocks", window_blocks, 1, 10_000)
        self._failures = check_integer("failures", failures, 1, 10_000)
        self._start_margin_db = check_snr_db(start_margin_db, "start_margin_db")
        grants = setting.grants
        self._usable = setting.usable
        levels = np.unique([option.itbs for option in setting.table.options(grants.tbs)])
        # Levels above the first with the fewest RUs only add padding: this gives the paper's 0 to 8.
        self.levels = range(levels[0], levels[grants.units[grants.first_cell[levels]].argmin()] + 1)
        self.repetition_indices = range(grants.shape[1])
        self._usable[self.levels.stop :] = False
        wanted = (self.levels[0] + self.levels[-1]) // 2
        if start_itbs is not None and not self.keeps_middle_itbs:
            wanted = check_integer("start_itbs", start_itbs, 0, grants.shape[0] - 1)
        self._start_itbs = min(np.flatnonzero(self._usable.any(axis=1)), key=lambda itbs: abs(itbs - wanted))
        self._start = None if start is None else self._checked_start(*start)
        self._moves = np.zeros((3, *grants.shape, 2), dtype=np.int64)
        for direction in (SAFER, HOLD, CHEAPER):
            for itbs, index in np.ndindex(grants.shape):
                self._moves[direction, itbs, index] = self._next_usable(itbs, index, direction)

    @classmethod
    def search_space(cls, scenario: Scenario) -> dict[str, Sequence[float]]:
        """`search`, less what `exact_bler` or a fixed level leaves without effect."""
        idle: Collection[str] = ()
        if scenario.exact_bler and not cls.counts_acks_always:
            idle = Heuristic.search
        elif cls.keeps_middle_itbs:
            idle = ("start_itbs",)
        return {name: values for name, values in cls.search.items() if name not in idle}

    @abstractmethod
    def step(self, itbs: int, index: int, direction: int) -> tuple[int, int]:
        """The next (I_TBS, repetition index), or the same where there is none."""

    def step_itbs(self, itbs: int, direction: int) -> int:
        """One level down for `SAFER` or up for `CHEAPER`; the same level at the end of the range."""
        return itbs + direction if itbs + direction in self.levels else itbs

    def step_nr(self, index: int, direction: int) -> int:
        """One index of NR up for `SAFER` or down for `CHEAPER`; the same at the end of the range."""
        return index - direction if index - direction in self.repetition_indices else index

    def _next_usable(self, itbs: int, index: int, direction: int) -> tuple[int, int]:
        grant = (itbs, index)
        while (moved := self.step(*grant, direction)) != grant:
            if self._usable[moved]:
                return moved
            grant = moved
        return itbs, index

    def _checked_start(self, itbs: int, nr: int) -> Ints:
        nr = check_choice("NR of start", nr, self.setting.scenario.repetitions)
        grant = self.setting.actions(check_choice("I_TBS of start", itbs, self.levels), nr)
        if not self._usable[tuple(grant)]:
            raise InputError(f"The table lacks the start grant {(itbs, nr)}. Choose another.")
        return grant

    def first_grant(self, obs: Observation, memory: Records) -> Ints:
        """The actions that episodes start from: (n, 2), or (2,) if all share one."""
        if self._start is not None:
            return self._start
        if not self.setting.scenario.exact_bler:
            return self.grant_for_estimate(obs)
        choices = np.argwhere(self._usable)
        if self.keeps_middle_itbs:
            choices = choices[choices[:, 0] == self._start_itbs]
        return np.asarray(choices[(rng.uniforms(memory["key"]) * len(choices)).astype(int)])

    def grant_for_estimate(self, obs: Observation) -> Ints:
        """At the level to start from, the lowest NR that the table says meets the target."""
        scenario = self.setting.scenario
        choices = np.argwhere(self._usable)
        choices = choices[choices[:, 0] == self._start_itbs]
        curves = [self.setting.table.curve(scenario.tbs, i, scenario.repetitions[r]) for i, r in choices]
        needed_db = np.array([curve.required_snr_db(scenario.bler_target) for curve in curves])
        meets = obs.snr_db[:, None] - self._start_margin_db >= needed_db
        meets[:, -1] = True
        return np.asarray(choices[meets.argmax(axis=1)])

    def start(self, obs: Observation, memory: Records) -> None:
        """Set each episode's first grant, and its count of blocks at that grant."""
        # Called in mid-episode with no state, it goes on from the grant that was last sent.
        memory["grant"] = np.where(
            obs.history_outcome[:, :1] != 0, obs.last_action, self.first_grant(obs, memory)
        )
        memory["blocks"] = np.where(obs.is_new_block, self._streak(obs), 0)

    def _streak(self, obs: Observation) -> Ints:
        """Blocks delivered in a row at the last grant, before the latest."""
        itbs = obs.history_itbs
        index = obs.history_repetition_index
        alike = (itbs == itbs[:, :1]) & (index == index[:, :1]) & (obs.history_outcome > 0)
        return np.asarray(np.maximum(np.cumprod(alike, axis=1).sum(axis=1) - 1, 0))

    def act(self, obs: Observation, memory: Records) -> Ints:
        """Actions (n, 2): at most one step from the last grant, and only for a new block."""
        target = self.setting.scenario.bler_target
        new_block = obs.is_new_block
        if self.setting.scenario.exact_bler:
            direction = np.sign(target - obs.bler).astype(int)
        else:
            direction = self._direction_from_acks(obs, memory, new_block)
        memory["grant"] = self._moves[direction * new_block, memory["grant"][:, 0], memory["grant"][:, 1]]
        return np.array(memory["grant"])

    def _direction_from_acks(self, obs: Observation, memory: Records, new_block: Bools) -> Ints:
        outcome = obs.last_outcome
        block_ended = new_block & (outcome != 0)
        lost_at_once = block_ended & (outcome < 0) & (self.setting.scenario.transmission_limit == 1)
        memory["failures"] += (obs.transmissions == 1) | lost_at_once
        memory["blocks"] += block_ended
        above = memory["failures"] > self.setting.scenario.bler_target * memory["blocks"]
        safer = block_ended & above & (memory["failures"] >= self._failures)
        cheaper = block_ended & ~above & (memory["blocks"] >= self._window_blocks)
        memory["blocks"][safer | cheaper] = memory["failures"][safer | cheaper] = 0
        return np.asarray(SAFER * safer + CHEAPER * cheaper)


class ItbsNr(Heuristic):
    """Algorithm 2: change I_TBS, and NR only once I_TBS is at its limit."""

    def step(self, itbs: int, index: int, direction: int) -> tuple[int, int]:
        """The next (I_TBS, index of NR), with I_TBS tried first."""
        if (moved := self.step_itbs(itbs, direction)) != itbs:
            return moved, index
        return itbs, self.step_nr(index, direction)


class NrItbs(Heuristic):
    """Change NR, and I_TBS only once NR is at its limit."""

    def step(self, itbs: int, index: int, direction: int) -> tuple[int, int]:
        """The next (I_TBS, index of NR), with NR tried first."""
        if (moved := self.step_nr(index, direction)) != index:
            return itbs, moved
        return self.step_itbs(itbs, direction), index


class ItbsOnly(Heuristic):
    """Change I_TBS, and keep the first NR."""

    def step(self, itbs: int, index: int, direction: int) -> tuple[int, int]:
        """The next I_TBS, with the same index of NR."""
        return self.step_itbs(itbs, direction), index


class NrOnly(Heuristic):
    """Change NR, with I_TBS in the middle of its range."""

    keeps_middle_itbs = True

    def step(self, itbs: int, index: int, direction: int) -> tuple[int, int]:
        """The same I_TBS, with the next index of NR."""
        return itbs, self.step_nr(index, direction)


class ItbsAndNr(Heuristic):
    """Change both at once."""

    def step(self, itbs: int, index: int, direction: int) -> tuple[int, int]:
        """The next (I_TBS, index of NR). Each stops at its own limit."""
        return self.step_itbs(itbs, direction), self.step_nr(index, direction)
