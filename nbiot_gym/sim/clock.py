"""HARQ on a channel that follows the clock. `harq.py` has the rules of a step; this adds when things happen.

Times are the base station's. A transmission meets the channel of the time in which it arrives, and the station
learns of it only then. Without HARQ feedback, the next grants have gone out before that.
"""

import warnings

import numpy as np

from nbiot_gym.radio import timing
from nbiot_gym.scenarios.scenario import Scenario
from nbiot_gym.sim import harq, timed_channel
from nbiot_gym.sim import observation as ob
from nbiot_gym.utils import rng
from nbiot_gym.utils.arrays import Floats, Floats32, Ints, Records
from nbiot_gym.utils.jit import Record, inline, kernel
from nbiot_gym.utils.records import one_record
from nbiot_gym.utils.threads import in_shares

_STATE = np.dtype(
    [
        *((name, timed_channel.STATE[name]) for name in timed_channel.STATE.names or ()),
        ("elevation_deg", np.float64),  # these three at the time of the next grant
        ("open_db", np.float64),
        ("round_trip_ms", np.float64),
        ("heard_db", np.float64),  # what the spell added, as the last transmission to arrive ended
        ("measured_db", np.float32),  # from that one's pilots
        ("sent", np.int32),  # transmissions
        ("heard", np.int32),
        ("decoded", np.bool_),  # the present block, by any of its transmissions
    ],
    align=True,
)
# A transmission that the station has yet to learn of. It has the fields that `harq.show_outcome` reads.
_IN_FLIGHT = np.dtype(
    [
        ("known_ms", np.float64),
        ("spell_db", np.float64),
        ("measured_db", np.float32),
        ("seen_snr", np.float32),
        ("block", np.int32),
        ("attempt", np.int32),
        ("itbs", np.uint8),
        ("repetition_index", np.uint8),
        ("ack", np.bool_),
    ],
    align=True,
)


def most_in_flight(scenario: Scenario) -> int:
    """The shortest transmissions that fit a round trip, and the one that is being granted."""
    if scenario.harq_feedback:
        return 1
    shortest_ms = timing.lead_ms(scenario) + scenario.ru_ms + timing.HALF_DUPLEX_MS
    return 1 + int(np.ceil((scenario.k_offset_ms + timing.TURNAROUND_MS) / shortest_ms))


@inline
def _follow_path(rules: Record, episode: Record, state: Record) -> None:
    state.elevation_deg, state.open_db, state.round_trip_ms = timed_channel.path_at(
        rules, state, episode.time_ms
    )
    if not rules.radians_per_ms:  # a fixed elevation is shown as it was given, and not as interpolated
        state.elevation_deg = state.peak_deg


@inline
def _report_snr(episode: Record, sent: Record, state: Record) -> None:
    """The station knows the orbit at once, and the rest from what has arrived."""
    sent.snr_db = episode.snr.reported_db = state.open_db + state.heard_db


@kernel
def _begin(
    all_rules: Records,
    traces: Records,
    episodes: Records,
    sending: Records,
    states: Records,
    rows: Ints,
    peaks_deg: Floats,
) -> None:
    rules = all_rules[0]
    for index, row in enumerate(rows):
        episode, state = episodes[row], states[row]
        timed_channel.begin(rules, traces[0], episode.key, episode.snr.first_row, peaks_deg[index], state)
        _follow_path(rules, episode, state)
        state.heard_db = timed_channel.spell_db(rules, traces[0], state, state.elevation_deg)
        state.sent = state.heard = 0
        state.decoded = False
        _report_snr(episode, sending[row], state)


@kernel
def _meet(
    harq_rules: Records,
    all_rules: Records,
    traces: Records,
    episodes: Records,
    sending: Records,
    states: Records,
) -> None:
    for row in range(len(episodes)):
        episode, sent = episodes[row], sending[row]
        if sent.active:
            states[row].measured_db = sent.measured_db  # before the link measures the new transmission
            start_ms = episode.time_ms + harq_rules[0].lead_ms
            end_ms = start_ms + harq.air_ms(harq_rules[0], sent)
            sent.snr_db = timed_channel.meet(
                all_rules[0], traces[0], episode.key, states[row], start_ms, end_ms
            )
    for row in range(len(episodes)):  # a loop of its own, in which the processor overlaps the logarithms
        harq.set_reference(harq_rules[0], episodes[row], sending[row])


@inline
def _send_off(
    spell_db: float, episode: Record, sent: Record, state: Record, obs: Floats32, flight: Record
) -> None:
    flight.known_ms, flight.spell_db = state.reached_ms + timing.TURNAROUND_MS, spell_db
    flight.measured_db = sent.measured_db
    flight.seen_snr, flight.block, flight.attempt = obs[ob.SNR], episode.block, sent.attempt
    flight.itbs, flight.repetition_index, flight.ack = sent.itbs, sent.repetition_index, state.decoded
    state.sent += 1


@inline
def _hear_arrivals(episode: Record, state: Record, in_flight: Records, obs: Floats32) -> None:
    while state.heard < state.sent:
        flight = in_flight[state.heard % len(in_flight)]
        if flight.known_ms > episode.time_ms:
            break
        harq.show_outcome(episode, flight.block, flight, flight.seen_snr, obs)
        state.heard_db, state.measured_db = flight.spell_db, flight.measured_db
        state.heard += 1


@kernel
def _conclude(
    all_harq_rules: Records,
    all_rules: Records,
    traces: Records,
    conditions: Records,
    no_traces_db: Floats,
    episodes: Records,
    sending: Records,
    states: Records,
    in_flight: Records,
    observations: Floats32,
    outcomes: Records,
) -> int:
    harq_rules, rules, ended = all_harq_rules[0], all_rules[0], 0
    for row in range(len(episodes)):
        episode, sent, state = episodes[row], sending[row], states[row]
        obs, outcome = observations[row], outcomes[row]
        if not sent.active:
            continue
        # The device sends a round trip ahead of the station's clock, and then can hear a grant again.
        trail_ms = harq_rules.trail_ms if rules.harq_feedback else timing.HALF_DUPLEX_MS - state.round_trip_ms
        next_ms = state.reached_ms + trail_ms
        has_set = max(state.reached_ms, next_ms) >= state.sets_ms
        state.decoded |= sent.ack and state.reached_ms <= state.sets_ms
        is_last = rules.harq_feedback or has_set or sent.attempt + 1 == harq_rules.transmission_limit
        sent.ack = state.decoded and is_last

        harq.write_outcome(harq_rules, episode, sent, state.sets_ms if has_set else next_ms, outcome)
        _follow_path(rules, episode, state)
        outcome.elevation_deg = state.elevation_deg
        spell_db = timed_channel.spell_db(rules, traces[0], state, outcome.elevation_deg)
        _send_off(spell_db, episode, sent, state, obs, in_flight[row, state.sent % in_flight.shape[1]])
        _hear_arrivals(episode, state, in_flight[row], obs)
        _report_snr(episode, sent, state)
        sent.measured_db = state.measured_db
        state.decoded &= not sent.ack
        if has_set:
            harq.lose_the_rest(harq_rules, episode, outcome)
        own = conditions[harq.place_in(conditions, row)]
        harq.move_on(harq_rules, own, no_traces_db[0], episode, sent, obs, outcome)
        ended += not sent.active
    return ended


class Clock:
    """What a batch of `Episodes` needs beside its own state, where the channel follows the clock."""

    def __init__(self, scenario: Scenario, harq_rules: Records, count: int, threads: int) -> None:
        self._scenario, self._threads = scenario, threads
        rules = one_record(timed_channel.rules_of(scenario) | {"harq_feedback": scenario.harq_feedback})
        self._constants = harq_rules, rules, timed_channel.rows_of(scenario)[None]
        self._states = np.zeros(count, _STATE)
        self._in_flight = np.zeros((count, most_in_flight(scenario)), _IN_FLIGHT)
        self._may_warn = scenario.trace_clock

    def start(self, episodes: Records, sending: Records, rows: Ints, peaks_deg: Floats | None) -> None:
        """For episodes that `harq.begin_episodes` has begun. `peaks_deg` takes the place of `elevation_deg`."""
        peaks_deg = np.full(len(rows), np.nan) if peaks_deg is None else peaks_deg
        _begin(*self._constants[1:], episodes, sending, self._states, rows, peaks_deg)

    @property
    def elevations_deg(self) -> Floats:
        """Of each row's satellite, now."""
        return self._states["elevation_deg"]

    def meet_channel(self, episodes: Records, sending: Records) -> None:
        """Give each grant that was issued the SNR of its own time."""
        in_shares(_meet, self._threads, *self._constants, episodes, sending, self._states)
        if self._may_warn and self._states["spell"].max() >= len(self._scenario.trace_db):
            self._may_warn = False
            warnings.warn(
                f"The trace repeats: an episode has outlasted its {self._scenario.trace_lasts_ms.sum() / 1000:,.1f} s. "
                'To avoid that, lower blocks, and leave trace_start at "first".',
                stacklevel=1,
            )

    def conclude(
        self,
        conditions: Records,
        traces_db: Floats,
        episodes: Records,
        sending: Records,
        observations: Floats32,
        outcomes: Records,
    ) -> int:
        """In place of `harq.conclude_transmissions`."""
        given = *self._constants, conditions, traces_db, episodes, sending, self._states, self._in_flight
        return sum(in_shares(_conclude, self._threads, *given, observations, outcomes))

    @property
    def is_decoded(self) -> bool:
        """In a batch of one: whether a block that is still being repeated blindly has got through."""
        return bool(self._states["decoded"][0])

    def redraw_future(self, key: rng.Key) -> None:
        """In a batch of one under a satellite, keep the surroundings, and draw anew how long they hold."""
        state = self._states[0]
        state["spell_end_ms"] = state["reached_ms"] + timed_channel.spell_ms(
            self._constants[1][0], key[()], state["spell"]
        )
