"""For each waiting device, a few grants worth sending and what each would lead to: the agent's kernel.

It reads the observation alone. The time to the next NPRACH gives the carrier's phase, from which the cell's own
rules tell when a control message could start, which tone it would get, and when the transmission would end.
"""

import math

import numpy as np

from nbiot_gym.agents.cell import belief
from nbiot_gym.agents.cell.outlook import SNRS_DB
from nbiot_gym.agents.ladder import block_row
from nbiot_gym.cell.kernels import downlink, uplink
from nbiot_gym.cell.kernels import layout as ob
from nbiot_gym.cell.kernels.nprach import Nprach, phase_ms, unchanging
from nbiot_gym.cell.settings.carrier import LEVELS, ONE_TONE, SUBCARRIERS, SUBCARRIERS_PER_TONE, TONES
from nbiot_gym.radio.transmission import is_retransmission
from nbiot_gym.sim import observation as link_ob
from nbiot_gym.utils.arrays import Floats, Floats32, Ints, Records
from nbiot_gym.utils.jit import Record, inline, kernel

# Each offer is the cheapest grant, dearer than the one before, that fails no more often than this.
FAILURE_TARGETS = (0.75, 0.5, 0.3, 0.15, 0.04, 0.003)
OFFERS = len(FAILURE_TARGETS)

# A slot's row holds the network's features, of the device and then of the cell, and after them the offers' costs.
# Their order and their scales are part of a stored agent's format.
(
    OCCUPIED,
    SLACK,  # the time left, less the time needed
    PRESSURE,  # the time needed, over the time left
    GRANT_END,  # from now
    GRANT_START,
    CONTROL_REPETITIONS,
    LEVEL,
    ROUND_TIME,  # of a block and its grant
    SNR_DEVIATION,
    BLOCKS_AFTER,  # the current one
    IS_RETRANSMISSION,
    LAST_CHANCE,  # grows as the block's transmissions run out
    TIME_LEFT,
    TIME_NEEDED,
    LEAST_RISK,  # of a miss, among the offers
    STRETCH,  # of the quickest offer, by pauses and NPRACH
    TONE_HAS_NPRACH,
    TONE_IDLE,  # before the transmission starts
    TIME_AFTER,  # that the later blocks take
) = range(_DEVICE_FEATURES := 19)
(
    WAITING,
    SENDING,
    ANSWERING,
    TONES_IN_REACH,
    CLEAN_TONES_IN_REACH,  # those without NPRACH
    TONES_FREE_SOON,
    BOOKED_TIME,
    WORK,  # the time that the shown reports need
    LEAST_SLACK,
    MEAN_SLACK,
    NEWEST_TIME_LEFT,
    PHASE_SINE,  # within NPRACH's period
    PHASE_COSINE,
) = range(_DEVICE_FEATURES, FEATURES := 32)
TONE_TIME, FAILURE, FAILURE_SQUARED, RISK = range(COSTS := 4)  # of each offer
ROW_SIZE = FEATURES + OFFERS * COSTS
SIZE = ob.SLOTS * ROW_SIZE

# As much of a carrier as a search for a tone reads.
TONE_TIMES = np.dtype(
    [("tone_free_ms", np.int64, (TONES,)), ("subcarrier_free_ms", np.int64, (SUBCARRIERS,))]
)

_ROUND_MS = 60.0  # about what a further grant adds to a transmission: waits and the control message
_TOP_UP_SHARE = 0.3  # of a block's time, that a retransmission takes
_DOUBT_SHARE = 0.12  # how far off a forecast of time is
_block_row = inline(block_row)


@inline
def block_ms(known: Record, rules: Record, snr_db: float, ru_ms: int) -> float:
    """The time that a block takes at this SNR, on a tone or subcarrier whose RUs last `ru_ms`."""
    place = min(max((snr_db - SNRS_DB[0]) / (SNRS_DB[1] - SNRS_DB[0]), 0.0), len(SNRS_DB) - 1.001)
    below = int(place)
    on_tone_ms = known.block_ms[below] + (place - below) * (known.block_ms[below + 1] - known.block_ms[below])
    return float(on_tone_ms * (ru_ms // rules.ru_ms[ONE_TONE]))


@inline
def late_risk(left_ms: float, needed_ms: float) -> float:
    """Roughly, the chance that work forecast to take `needed_ms` does not fit in `left_ms`."""
    return 1 / (1 + math.exp(min((left_ms - needed_ms) / (_DOUBT_SHARE * needed_ms + 1), 30.0)))


@inline
def _whole(value: float, scale: float, most: int) -> int:
    """Bounded, since it indexes tables and a user may pass any numbers as an observation."""
    return round(min(max(value * scale, 0.0), most))


@inline
def _choose_offers(
    known: Record, grid: Floats, block: int, spent: float, failed_db: float, actions: Ints, costs: Floats32
) -> None:
    """Write each offer's action, and its chance to fail."""
    rungs, offer, last_ru = known.rungs[block], 0, 0
    failed, chance = belief.failure_chance(known, grid, failed_db) + 1e-30, 1.0
    for rung in range(len(rungs)):
        itbs, index = rungs[rung, 0], rungs[rung, 1]
        is_last = rung == len(rungs) - 1
        if known.ru[itbs, index] == last_ru and not is_last:
            continue
        last_ru = known.ru[itbs, index]
        threshold_db = belief.threshold_after(known, spent, itbs, index)
        if spent == 0 and threshold_db > grid[belief.SNR, -1] + 1 and not is_last:
            continue
        chance = min(belief.failure_chance(known, grid, threshold_db) / failed, 1.0)
        while offer < OFFERS and (is_last or chance <= FAILURE_TARGETS[offer]):
            actions[offer, 0], actions[offer, 1] = itbs, index
            costs[offer * COSTS + FAILURE] = chance
            offer += 1
            if not is_last:
                break
        if offer == OFFERS:
            return


@inline
def _describe_device(
    known: Record,
    rules: Record,
    nprach: Nprach,
    carrier: Record,
    now_ms: int,
    own: Floats32,
    grid: Floats,
    actions: Ints,
    row: Floats32,
) -> float:
    """Fill a slot's own features and its offers. Gives the time that its report needs."""
    level = _whole(own[ob.LEVEL], ob.LEVEL_SCALE, LEVELS - 1)
    doublings = _whole(
        math.log2(max(own[ob.CONTROL] * ob.CONTROL_SCALE, 1.0)), 1, known.bounds_db.shape[1] - 1
    )
    low_db, high_db = known.bounds_db[level, doublings, 0], known.bounds_db[level, doublings, 1]
    snr_db, deviation_db, spent, failed_db = belief.infer(known, own, low_db, high_db, grid)
    attempts = _whole(own[link_ob.TRANSMISSIONS], link_ob.TRANSMISSIONS_SCALE, known.max_transmissions)
    again = is_retransmission(attempts)
    block = _block_row(again, _whole(own[link_ob.BLOCK_ITBS], link_ob.INDEX_SCALE, len(known.rungs) - 2))
    costs = row[FEATURES:]
    _choose_offers(known, grid, block, spent, failed_db, actions, costs)

    grant_ms = downlink.candidate_ms(rules, level, 1 << doublings, now_ms)
    grant_end_ms = downlink.end_ms(rules, level, grant_ms, 1 << doublings)
    width = rules.single_width[level]
    place, start_ms = uplink.earliest_place(
        rules, nprach, carrier, width, grant_end_ms, uplink.SOONEST_DATA_MS
    )
    place, start_ms = max(place, 0), max(start_ms, grant_end_ms)
    tone = place // SUBCARRIERS_PER_TONE
    left_ms = max(own[ob.TIME_LEFT] * ob.TIME_LEFT_SCALE_MS, 1.0)
    blocks_after = max(own[link_ob.BLOCKS_LEFT] * link_ob.BLOCKS_SCALE - 1, 0.0)
    round_ms = block_ms(known, rules, snr_db, rules.ru_ms[width]) + _ROUND_MS
    after_ms, top_up_ms = blocks_after * round_ms, _TOP_UP_SHARE * round_ms + _ROUND_MS / 2
    is_last = attempts + 1 >= known.max_transmissions
    needed_ms, least_risk, stretch = math.inf, 1.0, 1.0
    for offer in range(OFFERS):
        length_ms = known.ru[actions[offer, 0], actions[offer, 1]] * rules.ru_ms[width]
        end_ms = uplink.transmission_end_ms(nprach, place, width, start_ms, length_ms)
        chance = costs[offer * COSTS + FAILURE]
        then_ms = left_ms - (end_ms - now_ms)
        risk = (1 - chance) * late_risk(then_ms, after_ms)
        risk += chance * (1.0 if is_last else late_risk(then_ms, after_ms + top_up_ms))
        costs[offer * COSTS + TONE_TIME] = min((end_ms - start_ms) / round_ms, 20.0)
        costs[offer * COSTS + FAILURE_SQUARED] = chance**2
        costs[offer * COSTS + RISK] = risk
        least_risk = min(least_risk, risk)
        expected_ms = end_ms - now_ms + chance * top_up_ms + after_ms
        if expected_ms < needed_ms:
            needed_ms, stretch = expected_ms, (end_ms - start_ms) / length_ms

    row[OCCUPIED] = 1
    row[SLACK] = math.asinh((left_ms - needed_ms) / 1000)
    row[PRESSURE] = min(needed_ms / left_ms, 2.0)
    row[GRANT_END] = math.asinh((grant_end_ms - now_ms) / 32)
    row[GRANT_START] = math.asinh((grant_ms - now_ms) / 16)
    row[CONTROL_REPETITIONS] = doublings / 2 - 1
    row[LEVEL] = level - 1
    row[ROUND_TIME] = math.log(round_ms / 300)
    row[SNR_DEVIATION] = min(deviation_db, 3.0) - 0.5
    row[BLOCKS_AFTER] = math.log2(1 + blocks_after) - 1
    row[IS_RETRANSMISSION] = again
    row[LAST_CHANCE] = 2 / max(known.max_transmissions - attempts, 1) - 0.5
    row[TIME_LEFT] = min(left_ms / 2500, 6.0) - 2
    row[TIME_NEEDED] = math.asinh(needed_ms / 1000) - 1
    row[LEAST_RISK] = 2 * least_risk
    row[STRETCH] = 2 * math.log(stretch)
    row[TONE_HAS_NPRACH] = known.has_nprach[tone]
    row[TONE_IDLE] = min((start_ms - carrier.tone_free_ms[tone]) / 32, 3.0)
    row[TIME_AFTER] = math.asinh(after_ms / 1000)
    return needed_ms


@kernel
def describe(
    all_known: Records,
    all_rules: Records,
    layouts: Records,
    observations: Floats32,
    carriers: Records,
    grid: Floats,
    out: Floats32,
    actions: Ints,
) -> None:
    """Fill the occupied slots' rows in `out` (n, `SIZE` or more), and their offers' actions (n, slots, offers, 2).

    Both must be zero. `carriers` and `grid` are scratch space.
    """
    known, rules, carrier = all_known[0], all_rules[0], carriers[0]
    nprach = unchanging(layouts[0])
    period_ms = layouts[0].period_ms[known.slowest_level]
    for cell in range(len(observations)):
        obs, rows = observations[cell], out[cell]
        until_ms = _whole(obs[ob.NEXT_NPRACH + known.slowest_level], ob.TIME_SCALE_MS, period_ms)
        now_ms = phase_ms(layouts[0], known.slowest_level, until_ms)
        booked_ms = soon = in_reach = clean_in_reach = 0
        for tone in range(TONES):
            wait_ms = _whole(obs[ob.TONE_FREE + tone], ob.TIME_SCALE_MS, 2**30)
            carrier.tone_free_ms[tone] = now_ms + wait_ms
            first = tone * SUBCARRIERS_PER_TONE
            carrier.subcarrier_free_ms[first : first + SUBCARRIERS_PER_TONE] = now_ms + wait_ms
            booked_ms += wait_ms
            soon += wait_ms <= 4 * uplink.REACH_MS
            in_reach += wait_ms <= uplink.SOONEST_REACH_MS
            clean_in_reach += wait_ms <= uplink.SOONEST_REACH_MS and not known.has_nprach[tone]
        shown, work_ms, least_slack, total_slack = 0, 0.0, math.inf, 0.0
        while shown < ob.SLOTS and obs[shown * ob.SLOT_SIZE + ob.OCCUPIED]:
            own, row = obs[shown * ob.SLOT_SIZE :], rows[shown * ROW_SIZE : (shown + 1) * ROW_SIZE]
            work_ms += _describe_device(
                known, rules, nprach, carrier, now_ms, own, grid, actions[cell, shown], row
            )
            least_slack, total_slack = min(least_slack, row[SLACK]), total_slack + row[SLACK]
            shown += 1
        if not shown:
            continue
        rows[WAITING] = math.asinh(obs[ob.WAITING] * ob.QUEUE_SCALE / 4) - 1
        rows[SENDING] = math.asinh(obs[ob.SENDING] * ob.QUEUE_SCALE / 4) - 1
        rows[ANSWERING] = math.asinh(obs[ob.ANSWERING] * ob.QUEUE_SCALE / 2)
        rows[TONES_IN_REACH] = in_reach / 4 - 1
        rows[CLEAN_TONES_IN_REACH] = math.asinh(clean_in_reach) - 1
        rows[TONES_FREE_SOON] = soon / 4 - 1
        rows[BOOKED_TIME] = math.asinh(booked_ms / 2000) - 1
        rows[WORK] = math.asinh(work_ms / 3000) - 1
        rows[LEAST_SLACK] = least_slack - 1
        rows[MEAN_SLACK] = total_slack / shown - 1
        rows[NEWEST_TIME_LEFT] = (
            min(obs[(shown - 1) * ob.SLOT_SIZE + ob.TIME_LEFT] * ob.TIME_LEFT_SCALE_MS / 2500, 6.0) - 2
        )
        rows[PHASE_SINE] = math.sin(2 * math.pi * now_ms / period_ms)
        rows[PHASE_COSINE] = math.cos(2 * math.pi * now_ms / period_ms)
        for slot in range(1, shown):
            for feature in range(_DEVICE_FEATURES, FEATURES):
                rows[slot * ROW_SIZE + feature] = rows[feature]
