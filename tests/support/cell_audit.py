"""An audit of a cell's episode against the standard's rules. It imports nothing of the simulator.

Times are whole milliseconds and ends are exclusive, so "in subframe n + 4" is 3 ms after an end.
"""

import math
from collections import defaultdict
from itertools import pairwise
from typing import NamedTuple

import numpy as np

RU_MS = {1: 32, 4: 8, 12: 4, 24: 2, 48: 1}  # by subcarriers of 3.75 kHz
UNITS = (1, 2, 3, 4, 5, 6, 8, 10)
K0_MS, MSG3_K0_MS = (8, 16, 32, 64), (12, 16, 32, 64)
NPDSCH_K0 = ((0, 4, 8, 12, 16, 32, 64, 128), (0, 16, 32, 64, 128, 256, 512, 1024))
# By subcarriers: the first subcarriers and the delays that a DCI can name for an ACK.
ACK_RESOURCES = {4: ((0, 4, 8, 12), (12, 14, 16, 17)), 1: (range(38, 46), (12, 20))}
NPRACH_STARTS_MS = (8, 16, 32, 64, 128, 256, 512, 1024)
LONGEST_TIMER_MS = 10_240
ON_NPDSCH = ("msg2", "msg4", "status", "accept", "release")
ON_NPUSCH = ("msg3", "data", "ul status", "ack", "nack")
AFTER_DATA = ("status", "accept", "ul status", "release")


class Breach(AssertionError):
    pass


class Episode(NamedTuple):
    """What a user can record. `r_max` is the length of each level's search space; `infos` starts with reset's."""

    scenario: object
    r_max: list
    events: np.ndarray
    reports: np.ndarray
    infos: list
    rewards: list


class Message(NamedTuple):
    what: str
    device: int
    times: np.ndarray  # each millisecond in which it is on the air
    subcarriers: slice
    failed: bool

    @property
    def start(self):
        return int(self.times[0])

    @property
    def end(self):
        return int(self.times[-1]) + 1

    @property
    def width(self):
        return self.subcarriers.stop - self.subcarriers.start


def require(holds, rule, where=""):
    if not holds:
        raise Breach(f"{rule}: {where}")


def subcarriers_of(event):
    if event["subcarrier"] >= 0:
        require((event["first_tone"], event["tones"]) == (event["subcarrier"] // 4, 1), "a subcarrier's tone")
        return slice(event["subcarrier"], event["subcarrier"] + 1)
    return slice(4 * event["first_tone"], 4 * (event["first_tone"] + event["tones"]))


def audit(episode):
    """Raises `Breach` for the first rule that is broken."""
    Audit(episode).run()


class Audit:
    def __init__(self, episode):
        self.scenario, self.r_max, self.events, self.reports, self.infos, self.rewards = episode
        classes = self.scenario.traffic or [self.scenario]
        self.deadlines = np.array([round(1000 * one.deadline_s) for one in classes])
        self.blocks = [one.blocks for one in classes]
        self.levels = len(self.scenario.level_edges_db) + 1
        self.periods = [
            round(r_max * self.of("search_space_factor", level))
            for level, r_max in enumerate(self.r_max[: self.levels])
        ]
        self.nprach = self.events[self.events["kind"] == "nprach"]
        self.until = max(self.events["end_ms"].max(initial=0), self.infos[-1]["time_ms"])
        self.reserved = self.use_of(self.nprach) > 0
        self.own = defaultdict(list)  # all that each device sends or must hear, in order

    def run(self):
        self.check_overlaps()
        self.check_nprach()
        self.check_messages(self.messages())
        self.check_half_duplex()
        self.check_reports()
        self.check_rewards()

    def of(self, field, level):
        return np.broadcast_to(getattr(self.scenario, field), self.levels).tolist()[level]

    def is_valid(self, times, level=None):
        """NPBCH has subframe 0, NPSS subframe 5, and NSSS subframe 9 of even frames. A deep level leaves the gaps."""
        frame, subframe = np.divmod(times, 10)
        valid = ((subframe != 0) & (subframe != 5) & ((subframe != 9) | (frame % 2 == 1))) | (
            not self.scenario.anchor
        )
        threshold, period, share = self.scenario.downlink_gap or (math.inf, 1, 0)
        return (
            valid & (times % period >= share * period)
            if level is not None and self.r_max[level] >= threshold
            else valid
        )

    def valid_from(self, start, count, level):
        times = np.arange(start, start + 4 * count + 600)
        return times[self.is_valid(times, level)][:count]

    def use_of(self, events):
        use = np.zeros((48, self.until + 1), np.int8)
        for event in events:
            start, end, band = event["start_ms"], event["end_ms"], subcarriers_of(event)
            require(0 <= start < end and 0 <= band.start < band.stop <= 48, "off the carrier", start)
            use[band, start:end] += 1
        return use

    def uplink_use(self, events):
        return self.use_of(events)

    def check_overlaps(self):
        uplink = np.isin(self.events["kind"], ("npusch", "nprach"))
        require(self.uplink_use(self.events[uplink]).max() <= 1, "uplink overlap")
        downlink = self.use_of(self.events[~uplink])
        require(downlink.max() <= 1, "downlink overlap")
        require(self.is_valid(np.flatnonzero(downlink.any(axis=0))).all(), "invalid subframe")

    def preamble_ms(self, level):
        repetitions = self.scenario.nprach_repetitions[level]
        return math.ceil(repetitions * (56, 64)[self.scenario.preamble_format] / 10) + 40 * (repetitions > 64)

    def check_nprach(self):
        """Each level has a resource of its own, which comes every period to the end."""
        left = {row[2:6] for row in self.nprach.tolist() if row[2] > 0}
        resources = []
        for level in range(self.levels):
            period, length = self.of("nprach_period_ms", level), self.preamble_ms(level)
            tones, start, offset = (
                self.of(f"nprach_{name}", level) for name in ("subcarriers", "start_ms", "offset")
            )
            layouts = [
                {
                    (at, at + length, first // 4, math.ceil((first % 4 + tones) / 4))
                    for at in range(first_ms, self.listed_until(), period)
                }
                for first in ((36, 24, 12, 0) if offset is None else (offset,))
                for first_ms in ((start,) if start else NPRACH_STARTS_MS)
                if first_ms < period
            ]
            present = [layout for layout in layouts if layout <= left]
            require(present, "NPRACH missing", level)
            resources.append(next((layout for layout in present if layout), set()))
            left -= resources[-1]
        require(not left, "NPRACH of no level", left)
        self.keep_occasions(resources)

    def keep_occasions(self, resources):
        """A level loses those that a higher one overlaps in time."""
        self.occasions = []
        for level, own in enumerate(resources):
            higher = [row for other in resources[level + 1 :] for row in other]
            self.occasions.append(
                [at for at, end, *_ in own if not any(at < row[1] and row[0] < end for row in higher)]
            )

    def listed_until(self):
        sent = self.events[self.events["kind"] != "nprach"]
        return max(sent["end_ms"].max(initial=0), self.infos[-1]["time_ms"])

    def messages(self):
        rows = defaultdict(list)
        for event in self.events[self.events["kind"] != "nprach"]:
            rows[event["number"]].append(event)
        for number in sorted(rows):
            first, what = rows[number][0], str(rows[number][0]["message"])
            kind = "npdsch" if what in ON_NPDSCH else "npusch" if what in ON_NPUSCH else "npdcch"
            require(first["kind"] == kind, "wrong channel", what)
            same = {
                row[["device", "first_tone", "tones", "subcarrier", "failed"]].item() for row in rows[number]
            }
            require(len(same) == 1, "a message moves", number)
            times = np.concatenate([np.arange(row["start_ms"], row["end_ms"]) for row in rows[number]])
            yield Message(what, int(first["device"]), times, subcarriers_of(first), bool(first["failed"]))

    def decisions(self):
        """The infos before and after each step that sent a grant."""
        return (pair for pair in pairwise(self.infos) if pair[1]["tones"])

    def check_messages(self, messages):
        """They come in the order of their booking, so each follows the DCI that announces it."""
        decisions = self.decisions()
        exchanges = []
        for message in messages:
            if message.what.endswith("grant"):
                exchanges.append([])
            require(exchanges, "no grant", message.start)
            exchanges[-1].append(message)
        for grant, *rest in exchanges:
            what = grant.what.removesuffix(" grant")
            levels = [level for level in self.levels_of(grant) if self.is_candidate(grant, level)]
            require(levels, "outside the search space", grant.start)
            can_fail = self.scenario.control == "simulated"
            require(
                can_fail
                or not any(
                    one.failed for one in (grant, *rest) if one.what not in ("msg3", "data", "ul status")
                ),
                "failed",
            )
            if what in ON_NPDSCH:
                require(
                    rest and (rest[0].what, rest[0].device) == (what, grant.device), "no grant", grant.start
                )
                levels = [level for level in levels if self.follows(grant, rest[0], level)]
                require(levels, "NPDSCH delay", rest[0].start)
                require(rest[0].failed or not grant.failed, "a block without its grant", grant.start)
                (self.check_msg2 if what == "msg2" else self.check_downlink)(levels, grant, *rest)
            else:
                require([one.what for one in rest] in ([what], []), "no grant", grant.start)
                require(
                    grant.device < 0 or len(rest) == (not grant.failed), "sent without its grant", grant.start
                )
                for message in rest:
                    self.check_uplink(message, grant.end, K0_MS, levels)
                if what == "data":
                    self.check_data(grant, rest, *next(decisions, (None, None)))
                elif what == "msg3" and grant.device >= 0:
                    self.check_timer(levels, grant)
                for message in rest:
                    self.own[message.device] += [grant, message]
        require(next(decisions, None) is None, "a grant is not on the air")
        self.own.pop(-1, None)

    def levels_of(self, grant):
        """A report tells only its device's last level, which is sure to be that of all that follows Msg4."""
        may_move = self.scenario.attempts_per_level and grant.what.startswith("msg")
        return range(self.levels) if grant.device < 0 or may_move else [self.reports[grant.device]["level"]]

    def is_candidate(self, grant, level):
        r_max, period, count = self.r_max[level], self.periods[level], len(grant.times)
        offset = int(period * self.of("search_space_offset", level))
        space = self.valid_from(grant.start - (grant.start - offset) % period, r_max, level)
        sizes = (r_max // 8, r_max // 4, r_max // 2, r_max)
        return count in sizes and any(np.array_equal(grant.times, each) for each in space.reshape(-1, count))

    def follows(self, grant, block, level):
        """NPDSCH starts a legal number of valid subframes after subframe n + 5, and has no hole."""
        valid = self.valid_from(grant.end + 4, 1024 + len(block.times), level)
        delays = NPDSCH_K0[self.r_max[level] >= 128]
        return any(np.array_equal(block.times, valid[k0 : k0 + len(block.times)]) for k0 in delays)

    def check_uplink(self, message, after, delays, levels):
        """From a legal k0 on it sends 256 ms in every 296, and NPRACH on its tones postpones it."""
        require(
            message.width in RU_MS and message.subcarriers.start % message.width == 0, "no group of tones"
        )
        spacings = {self.of("subcarrier_khz", level) for level in levels}
        require((3.75 if message.width == 1 else 15) in spacings, "spacing", message.start)
        require(message.what == "data" or message.width <= 4, "more than one tone", message.start)
        for k0 in delays:
            times = np.arange(after + k0, message.end)
            may_send = ((times - after - k0) % 296 < 256) & ~self.reserved[message.subcarriers, times].any(
                axis=0
            )
            if np.array_equal(times[may_send], message.times):
                return
        require(False, "k0 or gaps", message.start)

    def timer_ms(self, level, field):
        return min(self.of(field, level) * self.periods[level], LONGEST_TIMER_MS)

    def answers(self, grant, level, since):
        """Whether the grant lies whole in the window of a preamble that was sent from `since` on."""
        opens = self.preamble_ms(level) + (40 if self.scenario.nprach_repetitions[level] >= 64 else 3)
        closes = opens + self.timer_ms(level, "response_window_periods")
        return any(
            at >= since and at + opens <= grant.start and grant.end <= at + closes
            for at in self.occasions[level]
        )

    def check_msg2(self, levels, grant, answer, *msg3s):
        require(any(self.answers(grant, level, 0) for level in levels), "Msg2 window", grant.start)
        require(msg3s or answer.failed, "a Msg2 that nobody follows", grant.start)
        for message in msg3s:
            require(message.what == "msg3", "no grant", message.start)
            self.check_uplink(message, answer.end, MSG3_K0_MS, levels)
            units = UNITS[2:] if self.scenario.sends_early else (1, 3, 4)
            sizes = [RU_MS[message.width] * count * 2**power for count in units for power in range(8)]
            require(len(message.times) in sizes, "Msg3's size")
            if message.device >= 0:  # a Msg3 that several devices share belongs to none
                own = self.own[message.device]
                since = own[-1].end if own else self.reports[message.device]["arrival_ms"]
                require(
                    any(self.answers(grant, level, since) for level in levels), "Msg2 window", grant.start
                )
                own += [grant, answer, message]

    def check_timer(self, levels, grant):
        """It runs from the last subframe of the device's latest Msg3. One that it shared is not known to be its."""
        msg3s = [message for message in self.own[grant.device] if message.what == "msg3"]
        shared = self.events[(self.events["message"] == "msg3") & (self.events["device"] < 0)]["end_ms"]
        ends = [message.end for message in msg3s] + (shared.tolist() if grant.what == "msg3 grant" else [])
        timer = max(self.timer_ms(level, "contention_periods") for level in levels)
        require(
            any(end + 3 <= grant.start and grant.end <= end - 1 + timer for end in ends),
            "contention timer",
            grant.start,
        )

    def check_downlink(self, levels, grant, block, *answers):
        own = self.own[block.device]
        if block.what == "msg4":
            heard = [message for message in own if message.what == "msg3"]
            require(heard and not heard[-1].failed, "Msg4 without Msg3", block.start)
            self.check_timer(levels, grant)
        on_air = self.scenario.control == "simulated" or self.scenario.signalling != "none"
        expected = ["nack" if block.failed else "ack"] * (on_air and not grant.failed)
        require(
            [(one.what, one.device) for one in answers] == [(what, block.device) for what in expected],
            "ACK",
            block.end,
        )
        for answer in answers:
            places, delays = ACK_RESOURCES.get(answer.width, ((), ()))
            require(answer.subcarriers.start in places, "ACK's subcarrier", answer.start)
            self.check_uplink(answer, block.end, delays, levels)
            require(
                len(answer.times) / (RU_MS[answer.width] // 4) in [2**power for power in range(8)],
                "ACK's size",
            )
        own += [grant, block, *answers]

    def check_data(self, grant, sent, before, info):
        own, report = self.own[grant.device], self.reports[grant.device]
        require(
            any(one.what == "msg4" and not one.failed for one in own),
            "data without a connection",
            grant.start,
        )
        require(info and info["device"] == grant.device, "data that no step sent", grant.start)
        require(before["time_ms"] <= grant.start, "a grant before its decision", grant.start)
        due = report["arrival_ms"] + self.deadlines[report["traffic"]]
        require(before["time_ms"] < due, "a decision after the deadline")
        require(
            info["ru"] / info["nr"] in UNITS and info["itbs"] <= (10 if info["tones"] == 1 else 13), "RUs"
        )
        for message in sent:
            require(math.ceil(message.width / 4) == info["tones"], "width", message.start)
            require(len(message.times) == info["ru"] * RU_MS[message.width], "length", message.start)

    def check_half_duplex(self):
        """After sending, a device hears nothing for 3 ms. An ideal cell's ACK takes its time, though no tone."""
        for device, own in self.own.items():
            level = self.reports[device]["level"]
            for earlier, later in pairwise(own):
                rest = 3 if earlier.what in ON_NPUSCH else 1
                if earlier.what in ON_NPDSCH[1:] and later.what.endswith("grant"):
                    is_ideal = self.scenario.control == "ideal" and not self.scenario.attempts_per_level
                    repetitions = self.of("ack_repetitions", level) or self.scenario.nprach_repetitions[level]
                    rest = 12 + 2 * (repetitions if is_ideal else 1) + 3
                require(later.start >= earlier.end + rest, "half duplex", later.start)

    def check_reports(self):
        scenario, last = self.scenario, self.infos[-1]
        delivered = int((self.reports["fate"] == "delivered").sum())
        totals = (len(self.reports), last["delivered"], last["missed"])
        count = len(self.reports) if scenario.duration_s or scenario.burst_reports else scenario.reports
        require(totals == (count, delivered, count - delivered), "totals", totals)
        released = {info["device"] for info in self.infos[1:] if info.get("tones") == 0}
        for device, report in enumerate(self.reports):
            own = self.own[device]
            data = [message for message in own if message.what == "data"]
            sent_ru = sum(len(each.times) // RU_MS[each.width] for each in data)
            require((len(data), sent_ru) == (report["transmissions"], report["ru"]), "a report's RUs", device)
            if not (scenario.rsrp_error_db or scenario.attempts_per_level):
                require(
                    report["level"] == sum(report["coupling_loss_db"] >= scenario.level_edges_db), "level"
                )
            latency, ends_with_data = (
                report["end_ms"] - report["arrival_ms"],
                data and data[-1].end == report["end_ms"],
            )
            carriers = [
                one
                for one in own
                if one.what == ("msg3" if scenario.sends_early else "data") and not one.failed
            ]
            missed_grants = (
                self.events[["message", "device", "failed"]].tolist().count(("data grant", device, True))
            )
            deadline, blocks = self.deadlines[report["traffic"]], self.blocks[report["traffic"]]
            explained = {
                "delivered": carriers[:1] and carriers[0].end == report["end_ms"]
                if scenario.sends_early
                else len(carriers) == blocks and ends_with_data,
                "block lost": (len(data) >= scenario.max_transmissions and ends_with_data)
                or missed_grants >= 4,
                "no access": report["attempts"] % scenario.max_attempts == 0 and not data,
                "released": device in released,
                "late": latency == deadline,
                "out of coverage": report["coupling_loss_db"]
                > (164 if scenario.coverage_db is None else scenario.coverage_db)
                and not own,
            }
            require(explained.get(report["fate"]) and 0 <= latency <= deadline, "fate", report)
            require(report["end_ms"] <= min(last["time_ms"], report["asleep_ms"]), "fate", report)
            require(len(data) <= blocks * scenario.max_transmissions, "too many transmissions")
            require(
                scenario.retry_s is not None or report["attempts"] <= scenario.max_attempts,
                "too many preambles",
            )
            self.check_release(report, own)
            self.check_energy(report, own)

    def check_release(self, report, own):
        after = [message for message in own if message.what in AFTER_DATA]
        order = [AFTER_DATA.index(message.what) for message in after]
        require(order == sorted(order), "the order of the release")
        if not self.scenario.releases or not any(message.what == "data" for message in own):
            require(self.scenario.releases or not after, "signalling in a cell without")
            return
        releases = [message for message in after if message.what == "release"]
        require(releases and (report["fate"] == "delivered") == (order[0] == 0), "no release", report)
        require(
            releases[0].start >= report["end_ms"] + 1000 * self.scenario.inactivity_s, "inactivity", report
        )
        require(report["asleep_ms"] > releases[0].end, "asleep before the release", report)

    def check_energy(self, report, own):
        modem = self.scenario.modem_values
        sent = sum(len(one.times) for one in own if one.what in ON_NPUSCH and one.end <= report["asleep_ms"])
        require(report["transmit_ms"] >= sent, "time sent", report)
        least_mj = (
            modem.transmit_mw * report["transmit_ms"] + modem.receive_mw * report["receive_ms"]
        ) / 1000
        require(report["energy_mj"] >= least_mj - 1e-6, "energy", report)

    def check_rewards(self):
        scenario, delivered = self.scenario, self.reports[self.reports["fate"] == "delivered"]
        times = [info["time_ms"] for info in self.infos]
        require(times == sorted(times), "time goes back")
        gains = (
            1 - 0.5 * (delivered["end_ms"] - delivered["arrival_ms"]) / self.deadlines[delivered["traffic"]]
        )
        by_step = np.bincount(np.searchsorted(times[1:], delivered["end_ms"]), gains, len(self.rewards))
        penalties = by_step - self.rewards
        penalty = scenario.energy_penalty * self.reports["energy_mj"].sum() / 1000
        require(penalties.min() > -1e-9 and math.isclose(penalties.sum(), penalty, abs_tol=1e-6), "reward")
