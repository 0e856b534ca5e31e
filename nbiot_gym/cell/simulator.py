"""A batch of independent cells on one scenario: the state behind `Cell-v0` and `Access-v0`."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from nbiot_gym.cell import forking, observation
from nbiot_gym.cell.events import events_of
from nbiot_gym.cell.kernels import clock, layout, rule, state, steering
from nbiot_gym.cell.settings import rewards
from nbiot_gym.cell.settings.carrier import (
    ACCESS_CLASSES,
    BACKOFFS_MS,
    LEVELS,
    MOST_SENDS,
    SUBCARRIERS_PER_TONE,
)
from nbiot_gym.cell.settings.checks import MAX_ARRIVAL_S, MAX_RATE_PER_S
from nbiot_gym.cell.settings.coverage import warn_of_quiet_devices, warn_of_uncovered
from nbiot_gym.cell.settings.loads import Options, draw_loads, most_reports
from nbiot_gym.cell.settings.scenario import CellScenario
from nbiot_gym.cell.settings.tables import make_tables
from nbiot_gym.cell.settings.traffic import warn_of_silent_devices
from nbiot_gym.cell.settings.uplink import books_acks
from nbiot_gym.luts import Grants, Link
from nbiot_gym.sim.inputs import Limits, check_count, set_seeds, whole_numbers
from nbiot_gym.utils import rng
from nbiot_gym.utils.arrays import Bools, Bytes, Floats32, Ints, Records
from nbiot_gym.utils.checks import InputError, check_flag, check_integer

MAX_REPORTS_AT_ONCE = 10_000_000  # over all cells of a batch
MAX_LOGGED_MESSAGES = 200_000_000
_NO_ACTIONS, _NO_RESULTS = np.zeros((0, len(clock.ACTION_COUNTS)), np.int64), np.zeros(0, clock.RESULT)
_NO_RULE = np.zeros((0, 0, 0, 0), np.uint8)

REPORT_RESULT = np.dtype(
    [("fate", f"U{max(map(len, state.FATES))}"), ("coupling_loss_db", np.float64), ("energy_mj", np.float64)]
    + [
        (name, np.int64)
        for name in ("level", "arrival_ms", "connected_ms", "end_ms", "attempts", "transmissions", "ru")
    ]
    + [(name, np.int64) for name in ("transmit_ms", "receive_ms", "preamble_ms", "asleep_ms", "traffic")]
)


def _most_messages(scenario: CellScenario) -> int:
    """That one report can add to a log."""
    sends, attempts = MOST_SENDS if scenario.is_simulated else 1, scenario.max_attempts
    if scenario.retry_s is not None:
        deadline_s, periods_ms = (
            scenario.most("deadline_s"),
            make_tables(scenario).nprach["period_ms"].min(axis=0),
        )
        occasions = np.ceil(1000 * deadline_s / periods_ms).sum()
        attempts += int(min(occasions, attempts * deadline_s / max(scenario.retry_s, 0.001)))
    in_attempt = 5 * sends + books_acks(scenario)  # Msg2 to Msg4, with their grants and Msg4's ACKs
    in_release = 11 * MOST_SENDS * scenario.releases  # four messages, with their grants and three ACKs
    return in_attempt * attempts + (sends + 1) * scenario.blocks * scenario.max_transmissions + in_release


def own_settings(scenario: CellScenario) -> dict[str, int]:
    """The action of `Access-v0` that leaves a cell as its scenario has it, by the names of its parts."""
    action = (ACCESS_CLASSES, LEVELS - 1, BACKOFFS_MS.index(scenario.backoff_ms), 0)
    return dict(zip(steering.SETTINGS, action, strict=True))


def _check_load(scenario: CellScenario) -> None:
    """A scenario may hold any fleet, for `plan`. Its episodes have the limits of `rate_per_s`."""
    if scenario.devices is None:
        return
    rate_per_s, reports = scenario.most("rate_per_s"), most_reports(scenario)
    rate = f"{scenario.devices:,} devices send {rate_per_s:.3g} reports a second"
    if rate_per_s > MAX_RATE_PER_S:
        raise InputError(f"{rate}, and the limit is {MAX_RATE_PER_S:,g}. Lower devices.")
    if reports > MAX_ARRIVAL_S * rate_per_s:
        raise InputError(
            f"{rate}, so {reports:,} reports take over {MAX_ARRIVAL_S:,.0f} s, the limit. Lower reports."
        )


def check_playable(scenario: CellScenario) -> None:
    """Refuse settings that no carrier can serve, and warn of what a user may not have meant."""
    _check_load(scenario)
    make_tables(scenario)
    warn_of_uncovered(scenario)
    warn_of_quiet_devices(scenario)
    scenario.warn_if_too_long_for_early_data()
    if scenario.sib2:
        scenario.warn_if_ideal()
    if scenario.traffic:
        warn_of_silent_devices(scenario.traffic)


def limits_of(scenario: CellScenario, log_events: bool = False) -> Limits:
    """What bounds the cells of a batch. Refuses a log that is too long for a single one."""
    reports = most_reports(scenario)
    reason = f"each cell has {reports:,} reports, and there is room for {MAX_REPORTS_AT_ONCE:,}"
    limits = {reason: MAX_REPORTS_AT_ONCE // reports}
    if log_events:
        logged = MAX_LOGGED_MESSAGES // _most_messages(scenario)
        reason = f"a log has room for the messages of {logged:,} such reports"
        if reports > logged:
            raise InputError(
                f"{reports:,} reports are too many at once: {reason}. Play no more than that, "
                "or leave log_events and render_mode out."
            )
        limits[f"each cell has {reports:,} reports, and {reason} in all"] = logged // reports
    return limits


def check_actions(actions: Ints, counts: Sequence[int], parts: Sequence[str]) -> None:
    """Refuse a batch of actions if any lies outside the action space."""
    if (is_outside := ((actions < 0) | (actions >= counts)).any(axis=1)).any():
        where = f" of environment {is_outside.argmax()}" * (len(actions) > 1)
        raise InputError(
            f"The action {actions[is_outside.argmax()].tolist()}{where} is outside the action space: "
            f"[{', '.join(parts)}] must each be at least 0, and below {list(counts)}."
        )


class Cells:
    """Steps `count` cells at once. A cell whose episode has ended idles until `start` begins the next.

    Attributes:
        tables: The scenario, as the kernels read it.
        state: The cells' records. Other kernels read them through `kernels.inspection`, and never write.
        observations: The current observations. They change in place: copy before handing them out.
        ended: How many episodes the last step ended.
        hour_ms: When, in the episodes to come, the classes that report on the hour do so together.
    """

    action_parts: ClassVar[tuple[str, ...]] = ("slot", "width", "I_TBS", "log2 NR")

    def __init__(
        self, scenario: CellScenario, count: int, log_events: bool = False, step_limit: int | None = None
    ) -> None:
        self.scenario = scenario
        self.log_events = check_flag("log_events", log_events)
        self.count = check_count(count, limits_of(scenario, log_events))
        check_playable(scenario)
        self.tables = make_tables(scenario)
        self._step_limit = (
            0 if step_limit is None else check_integer("max_episode_steps", step_limit, 1, 2**31)
        )
        self._spare_entries = 0  # of each log, beyond its reports' messages
        self._played = scenario  # with the options of the last reset, for a fork
        self.state = self._blank_state(scenario)
        self._lowest_itbs = Grants(Link(), scenario.block_bits).lowest_itbs
        self.observations = self._device_observations = np.zeros((count, layout.SIZE), np.float32)
        self.ended = self.hour_ms = 0
        self._rows = np.arange(count)
        self._totals = np.zeros(count, rewards.OUTCOME)  # at the last step, for a reward of the user's

    def _blank_state(self, scenario: CellScenario) -> state.Batch:
        """Connections and the log take memory only as far as they are used, since fresh zeros cost none."""
        count, reports = self.count, most_reports(scenario)
        entries = reports * _most_messages(scenario) + self._spare_entries if self.log_events else 0
        return state.Batch(
            carriers=np.zeros(count, state.CARRIER),
            reports=np.zeros((count, reports), state.REPORT),
            alarms=np.zeros((count, reports), np.int64),
            waiting=np.zeros((count, reports), np.int32),
            connections=np.zeros((count, reports), state.CONNECTION),
            log=np.zeros((count, entries), state.LOGGED),
        )

    def _make_room(self, scenario: CellScenario) -> None:
        """For episodes whose options ask for more reports or messages than there is room for."""
        grown, blank = [], self._blank_state(scenario)
        for old, new in ((getattr(self.state, name), getattr(blank, name)) for name in blank._fields):
            if new.size > old.size:
                new[:, : old.shape[1]] = old
            grown.append(new if new.size > old.size else old)
        self.state = state.Batch(*grown)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"tables": None}

    def __setstate__(self, kept: dict[str, Any]) -> None:
        """A copy of a read-only array is writable, and numba would compile every kernel anew for that type."""
        vars(self).update(kept, tables=make_tables(kept["scenario"]))

    @property
    def _carriers(self) -> Records:
        return self.state.carriers

    @property
    def running(self) -> Bools:
        """Whether each cell's episode is under way, (count,)."""
        return np.asarray(self._carriers["running"])

    @property
    def now_ms(self) -> Ints:
        """Each cell's time, (count,)."""
        return np.array(self._carriers["now_ms"])

    def seed(self, rows: Ints, seeds: Sequence[int]) -> None:
        """Restart these rows' sequences of episodes."""
        set_seeds(self._carriers, rows, seeds)

    @property
    def episode_numbers(self) -> Records:
        """Each row's `seed`, and the `number` of episodes that it has begun since."""
        return self._carriers

    def start(self, rows: Ints, options: Options | None = None) -> None:
        """Begin the next episode in these rows, and run it to its first decision."""
        self._draw_episodes(rows, options)
        clock.play(self.tables, self.state, rows, _NO_ACTIONS, self.observations, _NO_RESULTS, _NO_RULE)

    def _draw_episodes(self, rows: Ints, options: Options | None) -> None:
        fresh = np.zeros(len(rows), state.CARRIER)
        fresh["seed"], fresh["number"] = self._carriers["seed"][rows], self._carriers["number"][rows]
        keys = rng.episode_keys(fresh["seed"], fresh["number"])
        for scenario, places in options.scenarios if options else [(self.scenario, slice(None))]:
            if options:
                self._make_room(scenario)
            fresh["load"][places] = draw_loads(scenario, self.scenario.most("rate_per_s"), keys[places])
            self._played = scenario
        fresh["load"]["coupling_loss_db"] = options.losses_db if options else np.nan
        fresh["queue_first"] = fresh["free_connection"] = fresh["barred_first"] = state.NOBODY
        fresh["running"], fresh["steps_left"], fresh["hour_ms"] = True, self._step_limit, self.hour_ms
        fresh["until_ms"] = fresh["layout_until_ms"] = state.NEVER_MS
        fresh["open_classes"], fresh["deepest_level"], fresh["backoff"], _ = own_settings(
            self.scenario
        ).values()
        fresh["room"] = self.state.reports.shape[1]
        self._carriers[rows] = fresh
        self._totals[rows] = 0
        clock.start_episodes(self.tables, self.state, rows)

    def known_at_start(self, rows: Ints) -> dict[str, Any]:
        """By info key, what is not zero in these rows when their episodes have just begun."""
        carriers = self._carriers
        return {
            **{name: carriers[name][rows] for name in ("delivered", "missed", "missed_connected")},
            "time_ms": carriers["now_ms"][rows],
            "device": state.NOBODY,
        }

    def step(self, actions: Ints, results: Records) -> None:
        """Apply int64 actions (count, 4), and fill the running rows of an array of `clock.RESULT`.

        If any action is refused, no cell moves.
        """
        ended = clock.play(self.tables, self.state, self._rows, actions, self.observations, results, _NO_RULE)
        if ended == clock.REFUSED:
            check_actions(actions, clock.ACTION_COUNTS, self.action_parts)
        self.ended = ended
        self._pay_own_reward(results)

    def _pay_own_reward(self, results: Records) -> None:
        """Put the scenario's `reward` in the place of the environment's."""
        if self.scenario.reward == rewards.DEFAULT_REWARD or not (stepped := results["stepped"]).any():
            return
        before, after = self._totals[stepped], np.zeros(stepped.sum(), rewards.OUTCOME)
        after["duration_ms"] = results["time_ms"][stepped]
        for name in rewards.ADDED:
            after[name] = self._carriers[name][stepped]
        self._totals[stepped] = after
        for name in ("duration_ms", *rewards.ADDED):
            after[name] -= before[name]
        after["reward"], after["terminated"] = results["reward"][stepped], results["terminated"][stepped]
        results["reward"][stepped] = rewards.rewards_of(self.scenario.reward, after)

    def play_by_rule(self) -> Records:
        """Play each episode to its end within the kernel, under the compiled rule. Gives `clock.RESULT`s."""
        actions = np.zeros((self.count, len(clock.ACTION_COUNTS)), np.int64)
        results = np.zeros(self.count, clock.RESULT)
        self.ended = clock.play(
            self.tables,
            self.state,
            self._rows,
            actions,
            self._device_observations,
            results,
            self._rule_grants,
        )
        return results

    @cached_property
    def _rule_grants(self) -> Bytes:
        return rule.grants_of(self.scenario)

    def redraw_future(self, seed: int) -> None:
        """In a batch of one, keep the state, and draw all that is not booked yet from this 64-bit seed."""
        forking.redraw_future(self.tables, self.state, seed, self._played, self._future_from_ms)

    @property
    def _future_from_ms(self) -> int:
        """All reports before this time have arrived."""
        return int(self.now_ms.item()) + 1

    def copied_observations(self) -> Floats32:
        """`observations`, in an array that no later step writes to."""
        return self.observations.copy()

    def checked_options(self, options: dict[str, Any], rows: Ints, extra: tuple[str, ...] = ()) -> Options:
        """What the options of `reset` fix in these rows. `extra` names options that others read."""
        checked = Options(self.scenario, options, self.count, rows, extra)
        for scenario, _ in checked.scenarios if checked else ():
            check_count(self.count, limits_of(scenario, self.log_events))
        return checked

    def checked_actions(self, actions: Any, shape: tuple[int, ...]) -> Ints:
        """What a user passed, as the array that `step` takes."""
        return whole_numbers(actions, shape, f"four whole numbers, [{', '.join(self.action_parts)}]")

    def action_masks(self) -> Bools:
        """For each slot, width, I_TBS and NR in turn, whether it would be sent as asked: (count, 35)."""
        slots, widths, levels, counts = (np.arange(size) for size in clock.ACTION_COUNTS)
        carriers = self._carriers
        widest = observation.widest_in_reach(carriers["tone_free_ms"] - carriers["now_ms"][:, None])
        heads = [
            slots < np.maximum(carriers["waiting"], 1)[:, None],
            widths <= widest[:, None],
            (levels >= self._lowest_itbs) & ((widest[:, None] > 1) | (levels < len(Link().sizes))),
            np.ones((self.count, len(counts)), dtype=bool),
        ]
        return np.concatenate(heads, axis=1)

    def reports(self, row: int = 0) -> Records:
        """A `REPORT_RESULT` for each report of a cell's episode. It tells the truth, so it is for scoring alone.

        `fate` is one of `FATES`. A time that has not come is -1.
        """
        kept = self.state.reports[row, : self._carriers["reports"][row]]
        results = np.zeros(len(kept), REPORT_RESULT)
        for name in REPORT_RESULT.names or ():
            results[name] = np.array(state.FATES)[kept[name]] if name == "fate" else kept[name]
        return results

    def usage(self, row: int = 0) -> dict[str, int]:
        """A cell's totals so far: its time, its reports, its preambles, and the time booked on each link.

        `uplink_tone_ms` counts each tone, with a transmission's gaps. `downlink_ms` counts valid subframes.
        `control_taken_ms` is the time for which no other control message could be booked: the messages, the
        subframes that they skip, and with ideal control their waits for a search space.
        """
        usage = {name: int(self._carriers[name][row]) for name in state.USAGE}
        return {"uplink_tone_ms": usage.pop("uplink_subcarrier_ms") // SUBCARRIERS_PER_TONE} | usage

    def log(self, row: int = 0) -> Records:
        """A view of the messages that a cell has booked in this episode, as an array of `LOGGED`."""
        if not self.log_events:
            raise InputError("No events were logged. Make the environment with log_events=True.")
        return self.state.log[row, : self._carriers["logged"][row]]

    def events(self, row: int = 0) -> Records:
        """Everything on a cell's air in this episode, as an array of `EVENT`."""
        return events_of(self.tables, self.log(row), self.usage(row)["now_ms"])
