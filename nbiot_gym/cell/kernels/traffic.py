"""An episode's reports: when each arrives, its class, and its device's coupling loss."""

import math

from nbiot_gym.cell.kernels.state import NOBODY, PENDING, Cell, heap_pop, heap_push
from nbiot_gym.cell.settings.carrier import LOSS_POINTS, LOSS_STEP_DB, MSG2
from nbiot_gym.cell.settings.tables import Tables
from nbiot_gym.sim import snr_process
from nbiot_gym.utils import rng
from nbiot_gym.utils.arrays import Floats, Ints
from nbiot_gym.utils.jit import Record, inline

# What a device draws for, each from a stream of its own. Add to these, never reorder them.
ARRIVAL, COUPLING_LOSS, PREAMBLE, BACKOFF, MSG3_DECODING, HARQ, RSRP, CLASS, ON_THE_HOUR = range(9)
DECODING, ACK_DECODING, ESTIMATE = 100, 200, 300  # each plus a message


@inline
def device_word(carrier: Record, device: int, purpose: int, index: int) -> rng.Key:
    """A random word that depends on the episode, the device and its use, and never on what the policy did."""
    return rng.word(rng.word(rng.word(carrier.key, device), purpose), index)


@inline
def loss_point(coupling_loss_db: float) -> int:
    """The index into a table by coupling loss, rounded towards more loss."""
    return min(max(math.ceil(coupling_loss_db / LOSS_STEP_DB - 1e-6), 0), LOSS_POINTS - 1)


@inline
def first_level(rules: Record, report: Record) -> int:
    """The coverage level that a device picks from the loss that it measures."""
    loss_db = report.coupling_loss_db + report.rsrp_error_db
    return int(loss_db >= rules.level_edges_db[0]) + int(loss_db >= rules.level_edges_db[1])


@inline
def _beta_3_4(carrier: Record, device: int, draw: int) -> float:
    """The third least of six uniform numbers has the distribution Beta(3, 4)."""
    least = second = third = 1.0
    for index in range(6 * draw, 6 * draw + 6):
        value = rng.uniform(device_word(carrier, device, ARRIVAL, index))
        third = min(third, max(second, value))
        second = min(second, max(least, value))
        least = min(least, value)
    return third


@inline
def _burst_arrival_ms(rules: Record, carrier: Record, device: int, earliest_ms: int) -> int:
    draw = 0
    while True:
        arrival_ms = int(rules.burst_ms * _beta_3_4(carrier, device, draw))
        if arrival_ms >= earliest_ms:
            return arrival_ms
        draw += 1


@inline
def _coupling_loss_db(rules: Record, given_db: Floats, carrier: Record, device: int) -> float:
    word = device_word(carrier, device, COUPLING_LOSS, 0)
    if len(given_db):
        return float(given_db[device if rules.losses_in_order else int(rng.uniform(word) * len(given_db))])
    if rules.loss_deviation_db == 0:
        return float(rules.least_loss_db + (rules.most_loss_db - rules.least_loss_db) * rng.uniform(word))
    while True:  # a normal distribution, cut off at its ends
        loss_db = rules.mean_loss_db + rules.loss_deviation_db * rng.normal(word)
        if rules.least_loss_db <= loss_db <= rules.most_loss_db:
            return float(loss_db)
        word = rng.word(word, 0)


@inline
def _poisson_gap_ms(rules: Record, carrier: Record, number: int) -> float:
    if rules.mean_gap_ms == math.inf:
        return math.inf
    return float(-rules.mean_gap_ms * math.log(1 - rng.uniform(device_word(carrier, number, ARRIVAL, 0))))


@inline
def _random_class(rules: Record, carrier: Record, device: int) -> int:
    share, traffic = rng.uniform(device_word(carrier, device, CLASS, 0)), 0
    while share >= rules.random_until[traffic]:
        traffic += 1
    return traffic


@inline
def _next_on_the_hour_ms(rules: Record, carrier: Record, traffic: int, from_ms: float) -> float:
    """The least of the uniform times of those of a class's devices that have yet to report in this period."""
    together, period_ms = rules.together[traffic], rules.period_ms[traffic]
    if not together:
        return math.inf
    periods, reported = divmod(carrier.drawn[traffic], together)
    start_ms = carrier.hour_ms % period_ms + periods * period_ms
    from_ms = max(from_ms, start_ms)
    left_ms = max(start_ms + rules.spread_ms[traffic] - from_ms, 0.0)
    share = rng.uniform(device_word(carrier, carrier.drawn[traffic], ON_THE_HOUR, traffic))
    return float(from_ms + left_ms * (1 - share ** (1 / (together - reported))))


@inline
def _draw_arrivals(tables: Tables, cell: Cell, earliest_ms: int, heap: Ints) -> None:
    """The times and classes. Each class on the hour is a stream of its own, and the others share one."""
    rules, carrier, count = tables.rules[0], cell.carrier, len(cell.reports)
    first = random_number = carrier.arrived
    carrier.drawn[:] = 0
    for device in range(first):
        carrier.drawn[cell.reports[device].traffic] += 1
    for traffic in range(rules.classes):
        carrier.coming_ms[traffic] = _next_on_the_hour_ms(rules, carrier, traffic, float(earliest_ms))
    if rules.burst_ms:
        for device in range(first, count):
            heap_push(heap, device - first, _burst_arrival_ms(rules, carrier, device, earliest_ms))
    random_ms = earliest_ms + _poisson_gap_ms(rules, carrier, random_number)
    for device in range(first, count):
        report, soonest = cell.reports[device], 0
        for traffic in range(1, rules.classes):
            soonest = traffic if carrier.coming_ms[traffic] < carrier.coming_ms[soonest] else soonest
        if carrier.coming_ms[soonest] < random_ms:
            report.arrival_ms, report.traffic = int(carrier.coming_ms[soonest]), soonest
            carrier.drawn[soonest] += 1
            carrier.coming_ms[soonest] = _next_on_the_hour_ms(
                rules, carrier, soonest, carrier.coming_ms[soonest]
            )
            continue
        report.traffic = _random_class(rules, carrier, random_number)
        random_number += 1
        if len(tables.given_arrival_ms):
            report.arrival_ms = tables.given_arrival_ms[device]
        elif rules.burst_ms:
            report.arrival_ms = heap_pop(heap, count - device)
        else:
            report.arrival_ms = int(random_ms)
            random_ms += _poisson_gap_ms(rules, carrier, random_number)


@inline
def _link_classes(cell: Cell) -> None:
    """Within a class, deadlines come in the order of arrival."""
    oldest = cell.carrier.oldest
    oldest[:] = len(cell.reports)
    for device in range(len(cell.reports) - 1, -1, -1):
        report = cell.reports[device]
        report.next_in_class, oldest[report.traffic] = oldest[report.traffic], device


@inline
def draw_reports(tables: Tables, cell: Cell, earliest_ms: int, heap: Ints) -> None:
    """Draw the reports that have not arrived, given that none comes before `earliest_ms`.

    `heap` is scratch space with room for them, in which a burst's arrivals are sorted.
    """
    rules, carrier = tables.rules[0], cell.carrier
    _draw_arrivals(tables, cell, earliest_ms, heap)
    _link_classes(cell)
    for device in range(carrier.arrived, len(cell.reports)):
        report = cell.reports[device]
        report.deadline_ms = report.arrival_ms + rules.deadline_ms[report.traffic]
        report.coupling_loss_db = _coupling_loss_db(rules, tables.given_loss_db, carrier, device)
        report.rsrp_error_db = rules.rsrp_error_db * rng.normal(device_word(carrier, device, RSRP, 0))
        episode_key = rng.episode_key(device_word(carrier, device, HARQ, 0), 0)
        report.bias_db = snr_process.draw_bias_db(tables.conditions[0], episode_key)
        report.level = first_level(rules, report)
        report.fate, report.message = PENDING, MSG2
        report.preamble_ms = report.connected_ms = report.end_ms = report.asleep_ms = report.connection = (
            NOBODY
        )
        report.energy_mj = report.transmit_ms = report.receive_ms = 0
        report.ru = report.transmissions = report.attempts = 0
