"""A batch of independent episodes on one scenario: the state behind every environment."""

import warnings
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from nbiot_gym.links.model import make_link_model
from nbiot_gym.links.table_link import TableLink
from nbiot_gym.luts import BlerTable, Grants
from nbiot_gym.radio.transmission import TRANSMISSION, is_retransmission
from nbiot_gym.scenarios.rewards import rewards_of
from nbiot_gym.scenarios.scenario import Scenario
from nbiot_gym.sim import forking, harq, observation, snr_process
from nbiot_gym.sim.clock import Clock
from nbiot_gym.sim.conditions import ELEVATION, Conditions, Fixed
from nbiot_gym.sim.formulas import reference_ru
from nbiot_gym.sim.inputs import Limits, check_count, set_seeds, whole_numbers
from nbiot_gym.sim.masks import safe_halves
from nbiot_gym.utils import rng
from nbiot_gym.utils.arrays import Bools, Floats, Floats32, Ints, Records
from nbiot_gym.utils.checks import InputError, check_integer
from nbiot_gym.utils.threads import in_shares, thread_count

MAX_ENVIRONMENTS = {"table": 1_000_000, "bit": 100_000}
MAX_WITHOUT_FEEDBACK = 100_000  # each keeps up to 2 kB of transmissions in flight
MAX_PROCESS_VALUES = 2**28  # 2 GiB
ROWS_PER_THREAD = 8192  # at least: for fewer, starting a thread costs about what it saves
_MAX_STEP_LIMIT = 2**63 - 1


def limits_of(scenario: Scenario) -> Limits:
    """What bounds the episodes of a batch."""
    most = MAX_ENVIRONMENTS[scenario.phy]
    limits = {f"the limit with phy={scenario.phy!r} is {most:,}": most}
    if not scenario.harq_feedback:
        limits[f"the limit with harq_feedback=False is {MAX_WITHOUT_FEEDBACK:,}"] = MAX_WITHOUT_FEEDBACK
    if scenario.snr_process is not None:
        reason = f"snr_process fills {scenario.blocks:,} blocks each, and the limit is {MAX_PROCESS_VALUES:,} in all"
        limits[reason] = MAX_PROCESS_VALUES // scenario.blocks
    return limits


class Episodes:
    """Steps `count` episodes at once. An episode that has ended idles until `start` begins the next.

    Args:
        max_episode_steps: Truncate an episode after this many steps.
        threads: The most that share a step, each with `ROWS_PER_THREAD` or more. None means every core.

    Attributes:
        conditions: Each episode's impairments, and the SNRs that it replays.
        observations: The current observations. They change in place: copy before handing them out.
        threads: How many do share a step.
        ended: How many episodes the last step ended.
    """

    def __init__(
        self, scenario: Scenario, count: int, max_episode_steps: int | None = None, threads: int | None = 1
    ) -> None:
        self.scenario = scenario
        self.count = check_count(count, limits_of(scenario))
        self.threads = min(thread_count(threads), max(self.count // ROWS_PER_THREAD, 1))
        if scenario.phy == "bit" and threads != 1:
            raise InputError(
                "threads is for the table link. With phy='bit', leave it out and use several processes."
            )
        self.grants = Grants(scenario.link, scenario.tbs)
        self.available = np.ones((len(self.grants.cells), self.grants.shape[1]), dtype=bool)
        if scenario.phy == "table" or scenario.lut is not None or scenario.exact_bler:
            self.table.options(scenario.tbs)  # refuses a table with nothing for this size
            self.available = self.table.covers(self.grants)
        self.link_model = make_link_model(
            self.grants,
            self.table if scenario.phy == "table" else None,
            self.count,
            measure_snr=scenario.snr_estimate == "dmrs",
            threads=self.threads,
        )
        self._exact = TableLink(self.table, self.grants, 0) if scenario.exact_bler else None
        self._exact_bler = np.ones(count if scenario.exact_bler else 0)
        if max_episode_steps is not None:
            max_episode_steps = check_integer("max_episode_steps", max_episode_steps, 1, _MAX_STEP_LIMIT)
        self._rules = harq.rules_of(scenario, self.grants, self.available, max_episode_steps)
        self.conditions = Conditions(scenario, self.count)
        self._clock = (
            Clock(scenario, self._rules, self.count, self.threads) if scenario.follows_clock else None
        )
        self._has_own_reward = scenario.reward != "shannon"
        if 0 < (rows := len(scenario.trace_db)) < scenario.blocks and not scenario.trace_clock:
            message = f"The trace repeats: it has {rows} rows for {scenario.blocks} blocks. To avoid that, set blocks."
            warnings.warn(message, stacklevel=1)
        self._episodes = np.zeros(count, dtype=harq.EPISODE)
        self._sending = np.zeros(count, dtype=TRANSMISSION)
        self._sent_block: list[bytes] = []  # in a batch of one, the latest block's transmissions, for a fork
        self.observations = np.zeros((count, observation.SIZE), dtype=np.float32)
        self.ended = 0

    @cached_property
    def table(self) -> BlerTable:
        """The scenario's BLER table, loaded on first use. Warns if it was measured on another link."""
        table = BlerTable.for_link(self.scenario.link, self.scenario.lut, self.scenario.tbs)
        if differences := table.link.differences(self.scenario):
            message = f"The table {table.name} was measured with {differences}. Set the scenario to match it."
            warnings.warn(message, stacklevel=1)
        return table

    @property
    def episode_numbers(self) -> Records:
        """Each row's `seed`, and the `number` of episodes that it has begun since."""
        return self._episodes

    @property
    def running(self) -> Bools:
        """Booleans (count,): the episodes that have started and not ended."""
        return self._sending["active"]

    @property
    def true_snr_db(self) -> Floats:
        """Of each current block, or on a clock the latest that has arrived. No policy but a bound may read it."""
        return self._sending["snr_db"]

    @property
    def reference_ru(self) -> Floats:
        """The Shannon limit of each current block. It reveals the true SNR."""
        if self._clock:
            return np.asarray(reference_ru(self.scenario, self.true_snr_db))
        return self._episodes["reference_ru"]

    @property
    def last_fade_db(self) -> Floats32:
        """What fading added to the SNR of each row's last transmission on the table link; 0 without fading."""
        return self._sending["fade_db"]

    def seed(self, rows: Ints, seeds: Sequence[int]) -> None:
        """Restart these rows' sequences of episodes."""
        set_seeds(self._episodes, rows, seeds)

    def start(self, rows: Ints, fixed: Fixed | None = None) -> None:
        """Begin the next episode in these rows, and write its first observation.

        Args:
            fixed: Fields that hold for this episode alone, from `checked_options`.
        """
        conditions = self.conditions
        conditions.draw(self._episodes, rows, fixed)
        harq.begin_episodes(
            self._rules, conditions.values, conditions.traces_db, self._episodes, self._sending, rows
        )
        if self._clock:
            self._clock.start(self._episodes, self._sending, rows, (fixed or {}).get(ELEVATION))
        if self.scenario.snr_estimate == "dmrs":
            from nbiot_gym.links.fading_link import probe

            probe(self.grants.link, self._sending, rows)
        harq.write_first_observations(
            self._rules, conditions.values, self._episodes, self._sending, self.observations, rows
        )

    def known_at_start(self, rows: Ints) -> dict[str, Any]:
        """By info key, what is not zero in these rows when their episodes have just begun."""
        known = {"snr_db": self.true_snr_db[rows], "reference_ru": self.reference_ru[rows]}
        return known | ({"elevation_deg": self._clock.elevations_deg[rows]} if self._clock else {})

    def step(self, actions: Ints, outcomes: Records) -> None:
        """Apply int64 actions (count, 2), and fill the running rows of an array of `harq.OUTCOME`.

        If any action is refused, no episode moves.
        """
        batch = self._episodes, self._sending
        if max(in_shares(harq.issue_grants, self.threads, self._rules, *batch, actions)) != harq.ACCEPTED:
            refused = harq.issue_grants(self._rules, *batch, actions)  # the first such row of the whole batch
            raise self._refusal(refused, actions[refused].tolist())
        if self._clock:
            self._clock.meet_channel(*batch)
        self.link_model.transmit(self._sending)
        if self.count == 1:
            self._sent_block[self._sending["attempt"].item() :] = [self._sending.tobytes()]
        if self._exact:
            self._exact.write_bler(self._sending, self._exact_bler)
        if self._exact or self._has_own_reward:
            stepped = self.running.copy()
        given = self.conditions.values, self.conditions.traces_db, *batch, self.observations, outcomes
        if self._clock:
            self.ended = self._clock.conclude(*given)
        else:
            self.ended = sum(in_shares(harq.conclude_transmissions, self.threads, self._rules, *given))
        if self._exact:
            np.copyto(self.observations[:, observation.BLER], self._exact_bler, where=stepped)
        if self._has_own_reward and stepped.any():
            outcomes["reward"][stepped] = rewards_of(self.scenario.reward, self.scenario, outcomes[stepped])

    def redraw_future(self, seed: int) -> None:
        """In a batch of one, keep the state, and draw all that has not happened yet from this 64-bit seed."""
        episode, sent = self._episodes, self._sending
        key = forking.forked(episode["key"][0], seed)
        if self.running[0]:
            block = episode["block"].item()
            self._redraw_snrs(key, block)
            if (failures := sent["attempt"].item()) and not (self._clock and self._clock.is_decoded):
                failed = np.frombuffer(b"".join(self._sent_block), TRANSMISSION).copy()
                failed["key"] = sent["key"]  # which an earlier fork has changed
                sent["key"] = forking.redrawn_block_key(
                    failed,
                    [self.link_model.transmit] * failures,
                    seed,
                    forking.MOST_TRIES[self.scenario.phy],
                    keeps_estimate=self.scenario.fades and self.scenario.snr_estimate == "dmrs",
                )
            else:
                sent["key"] = rng.block_keys(key, block)
        episode["key"] = episode["seed"] = key

    def _redraw_snrs(self, key: rng.Key, block: int) -> None:
        """The built-in process goes on from its state under the new key by itself, but its past must stay."""
        conditions = self.conditions
        if self.scenario.has_own_snr:
            conditions.continue_process(key, block)
        elif self._clock:
            self._clock.redraw_future(key)
        elif delay := self.scenario.feedback_delay:
            recorded_db = np.zeros((1, min(delay, block + 1)))
            snr_process.record_unreported(
                self._rules, conditions.values, conditions.traces_db[0], self._episodes, recorded_db[0]
            )
            conditions.traces_db = recorded_db

    def copied_observations(self) -> Floats32:
        """`observations`, in an array that no later step writes to."""
        if self.threads == 1:
            return self.observations.copy()
        copied = np.empty_like(self.observations)
        in_shares(np.copyto, self.threads, copied, self.observations)
        return copied

    def checked_options(self, options: dict[str, Any], rows: Ints, extra: tuple[str, ...] = ()) -> Fixed:
        """The options of `reset` for these rows, as `start` takes them. `extra` names options that others read."""
        return self.conditions.checked_options(options, rows, extra)

    def checked_actions(self, actions: Any, shape: tuple[int, ...]) -> Ints:
        """What a user passed, as the array that `step` takes."""
        advice = " For one number in place of two, use the wrapper FlatActions."
        return whole_numbers(actions, shape, "two whole numbers, [I_TBS, log2 NR]", advice)

    def _refusal(self, row: int, action: list[int]) -> InputError:
        where = f" of environment {row}" if self.count > 1 else ""
        levels, counts = self.grants.shape
        if 0 <= action[0] < levels and 0 <= action[1] < counts:
            sent = self._sending[row]
            grant = f"I_TBS {sent['itbs']}, NR {sent['nr']} for {self.grants.cells[sent['cell']].tbs} bits"
            asked = f"the grant {grant} (action {action}{where}); action_masks() marks those it has"
            return self.table.lacks(asked, self.scenario.tbs)
        return InputError(
            f"The action {action}{where} is outside the action space: I_TBS runs from 0 to {levels - 1}, "
            f"and the second number (NR's index: on the uplink log2 NR, not NR) from 0 to {counts - 1}."
        )

    def grant_masks(self) -> Bools:
        """Booleans (count, levels, repetition counts): the actions that would be sent as asked."""
        is_new = ~is_retransmission(self._sending["attempt"])
        return self.grants.allowed(self.available, is_new, self._episodes["block_itbs"])

    def action_masks(self) -> Bools:
        """A mask for each half of the action, (count, levels + repetition counts). Any pair is sent as asked.

        On a sparse table they leave out some grants that `grant_masks` has: see `safe_halves`.
        """
        again = is_retransmission(self._sending["attempt"])
        return self._halves[np.where(again, self._episodes["block_itbs"], len(self._halves) - 1)]

    @cached_property
    def _halves(self) -> Bools:
        """`action_masks` for a block first sent at each level, and last for a new block."""
        levels = self.grants.shape[0]
        kinds = np.arange(levels + 1)
        return np.array(
            list(map(safe_halves, self.grants.allowed(self.available, kinds == levels, kinds % levels)))
        )
