"""The log of a cell as everything on the air, a row for each unbroken stretch."""

from itertools import pairwise

import numpy as np

from nbiot_gym.cell.kernels import downlink, state, uplink
from nbiot_gym.cell.kernels.nprach import Nprach, unchanging
from nbiot_gym.cell.settings import carrier, nprach
from nbiot_gym.cell.settings.carrier import MESSAGES, ON_UPLINK, PREAMBLES
from nbiot_gym.cell.settings.tables import Tables
from nbiot_gym.utils.arrays import Ints, Records
from nbiot_gym.utils.checks import InputError
from nbiot_gym.utils.jit import kernel

MAX_NPRACH_ROWS = 2_000_000  # of one level
NPRACH_NEARBY_MS = 15_000  # more than from a preamble to its Msg2, so every occasion that was used is listed
EVENT = np.dtype(
    [("kind", "U6")]
    + [(name, np.int64) for name in ("device", "start_ms", "end_ms", "first_tone", "tones")]
    + [
        ("message", f"U{max(map(len, MESSAGES))}"),
        ("number", np.int64),
        ("failed", np.bool_),
        ("subcarrier", np.int64),
    ]
)
_KINDS = np.where(
    np.char.endswith(MESSAGES, "grant"), "npdcch", "npdsch"
)  # the channel of each of `MESSAGES`
_KINDS[[*ON_UPLINK]], _KINDS[PREAMBLES] = "npusch", "nprach"


@kernel
def _stretches(all_rules: Records, layouts: Records, log: Records, out: Ints) -> int:
    """Write (entry, start, end) for as many stretches as `out` holds, and count them all."""
    rules, in_force, count = all_rules[0], unchanging(layouts[0]), 0
    for number in range(len(log)):
        entry = log[number]
        if entry.message == PREAMBLES:
            in_force = Nprach(in_force.after, layouts[entry.place], entry.start_ms)
        end_ms, left_ms, pattern = entry.start_ms, int(entry.length_ms), rules.pattern[entry.level]
        while left_ms:
            if entry.message in ON_UPLINK:
                from_ms, end_ms = uplink.next_stretch(
                    in_force, entry.place, entry.width, entry.start_ms, end_ms, left_ms
                )
            else:
                from_ms = downlink.later_ms(rules, pattern, end_ms, 0)
                end_ms = from_ms + 1
                while end_ms - from_ms < left_ms and downlink.later_ms(rules, pattern, end_ms, 0) == end_ms:
                    end_ms += 1
            left_ms -= end_ms - from_ms
            if count < len(out):
                out[count, 0], out[count, 1], out[count, 2] = number, from_ms, end_ms
            count += 1
    return count


def events_of(tables: Tables, log: Records, now_ms: int, since_ms: int = 0) -> Records:
    """An array of `EVENT` in order of time, from an array of `LOGGED`. It includes what is booked for later.

    NPRACH is listed only near a message, the start or the end, so that idle time adds no rows.
    """
    stretches = np.empty(
        (_stretches(tables.rules, tables.nprach, log, np.empty((0, 3), np.int64)), 3), np.int64
    )
    _stretches(tables.rules, tables.nprach, log, stretches)
    entries = log[stretches[:, 0]]
    sent = np.zeros(len(entries), EVENT)
    sent["number"], sent["start_ms"], sent["end_ms"] = stretches.T
    sent["kind"], sent["message"] = _KINDS[entries["message"]], np.array(MESSAGES)[entries["message"]]
    sent["device"], sent["failed"] = entries["device"], entries["failed"]
    is_uplink = np.isin(entries["message"], ON_UPLINK)
    sent["first_tone"] = entries["place"] // carrier.SUBCARRIERS_PER_TONE
    sent["tones"] = np.where(is_uplink, carrier.WIDTH_TONES[entries["width"]], carrier.TONES)
    is_narrow = is_uplink & (entries["width"] == carrier.ONE_SUBCARRIER)
    sent["subcarrier"] = np.where(is_narrow, entries["place"].astype(np.int64), state.NOBODY)
    until_ms = max(now_ms, sent["end_ms"].max(initial=0))
    from_ms = np.append(sent["start_ms"], (since_ms, until_ms)) - NPRACH_NEARBY_MS
    to_ms = np.append(sent["end_ms"], (since_ms, until_ms)) + NPRACH_NEARBY_MS
    active_ms, changes = (
        np.clip(_merged(from_ms, to_ms), since_ms, until_ms),
        log[log["message"] == PREAMBLES],
    )
    times_ms = [0, *changes["start_ms"], state.NEVER_MS]
    reserved = [
        _reserved(resource, active_ms, in_force_ms)
        for layout, in_force_ms in zip((0, *changes["place"]), pairwise(times_ms), strict=True)
        for resource in nprach.resources_of(tables.nprach[layout])
    ]
    events = np.concatenate([sent[sent["end_ms"] > since_ms], *reserved])
    return np.asarray(events[np.argsort(events["start_ms"], kind="stable")])


def _merged(from_ms: Ints, to_ms: Ints) -> Ints:
    """The union of spans of time, as (2, spans): their starts and ends, in order."""
    from_ms, to_ms = np.sort(from_ms), np.sort(to_ms)
    is_gap = from_ms[1:] > to_ms[:-1]
    return np.array([from_ms[np.append(True, is_gap)], to_ms[np.append(is_gap, True)]])


def _reserved(resource: nprach.Resource, spans_ms: Ints, in_force_ms: tuple[int, int]) -> Records:
    """A level's occasions that meet any of these spans while its layout is in force, each once."""
    spans_ms = spans_ms[:, (spans_ms[0] < in_force_ms[1]) & (spans_ms[1] >= in_force_ms[0])]
    from_ms, to_ms = spans_ms.clip(*in_force_ms) - resource.start_ms
    stops = -(-to_ms // resource.period_ms)
    firsts = (from_ms - resource.length_ms) // resource.period_ms + 1
    firsts[1:] = np.maximum(firsts[1:], stops[:-1])
    counts = np.maximum(stops - firsts, 0)
    if counts.sum() > MAX_NPRACH_ROWS:
        raise InputError(
            f"This episode has {counts.sum():,} NPRACH occasions to list on one level, and the limit is "
            f"{MAX_NPRACH_ROWS:,}. Play fewer reports in an episode."
        )
    numbers = np.arange(counts.sum()) + np.repeat(firsts - (np.cumsum(counts) - counts), counts)
    starts_ms = resource.start_ms + numbers * resource.period_ms
    rows = np.zeros(len(starts_ms), EVENT)
    rows["kind"], rows["message"] = _KINDS[PREAMBLES], MESSAGES[PREAMBLES]
    rows["device"] = rows["subcarrier"] = rows["number"] = state.NOBODY
    rows["start_ms"], rows["end_ms"] = np.maximum(starts_ms, in_force_ms[0]), starts_ms + resource.length_ms
    rows["first_tone"], rows["tones"] = resource.first_tone, resource.tones
    return rows
