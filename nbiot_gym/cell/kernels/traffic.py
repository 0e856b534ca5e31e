"""An episode's reports: when each arrives, its class, and its device's coupling loss."""

import math

from nbiot_gym.cell.kernels.state import NOBODY, PENDING, Cell, heap_pop, heap_push
from nbiot_gym.cell.settings.carrier import ACCESS_CLASSES, LOSS_POINTS, LOSS_STEP_DB, MSG2
from nbiot_gym.cell.settings.checks import MAX_REPORTS
from nbiot_gym.cell.settings.tables import Tables
from nbiot_gym.sim import snr_process
from nbiot_gym.utils import rng
from nbiot_gym.utils.arrays import Floats, Ints
from nbiot_gym.utils.jit import Record, inline

# What a device draws for, each from a stream of its own. Add to these, never reorder them.
ARRIVAL, COUPLING_LOSS, PREAMBLE, BACKOFF, MSG3_DECODING, HARQ, RSRP, CLASS, ON_THE_HOUR, ACCESS_CLASS = (
    range(10)
)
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
def level_at(rules: Record, loss_db: float) -> int:
    """The coverage level of a coupling loss."""
    return int(loss_db >= rules.level_edges_db[0]) + int(loss_db >= rules.level_edges_db[1])


@inline
def first_level(rules: Record, report: Record) -> int:
    """The one that a device picks from the loss that it measures."""
    return level_at(rules, report.coupling_loss_db + report.rsrp_error_db)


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
def _burst_arrival_ms(carrier: Record, device: int, earliest_ms: int) -> int:
    draw = 0
    while True:
        arrival_ms = int(
            carrier.load.burst_start_ms + carrier.load.burst_ms * _beta_3_4(carrier, device, draw)
        )
        if arrival_ms >= earliest_ms:
            return arrival_ms
        draw += 1


@inline
def _coupling_loss_db(rules: Record, given_db: Floats, carrier: Record, device: int) -> float:
    word = device_word(carrier, device, COUPLING_LOSS, 0)
    if not math.isnan(carrier.load.coupling_loss_db):
        return float(carrier.load.coupling_loss_db)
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
    mean_ms = rules.mean_gap_ms * carrier.load.slowdown
    if mean_ms == math.inf:
        return math.inf
    return float(-mean_ms * math.log(1 - rng.uniform(device_word(carrier, number, ARRIVAL, 0))))


@inline
def _random_class(shares_until: Floats, carrier: Record, device: int) -> int:
    share, traffic = rng.uniform(device_word(carrier, device, CLASS, 0)), 0
    while share >= shares_until[traffic]:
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
def _soonest_on_the_hour(rules: Record, carrier: Record) -> int:
    soonest = 0
    for traffic in range(1, rules.classes):
        soonest = traffic if carrier.coming_ms[traffic] < carrier.coming_ms[soonest] else soonest
    return soonest


@inline
def _draw_arrivals(tables: Tables, cell: Cell, earliest_ms: int, heap: Ints) -> None:
    """The times and classes, and so the number of reports.

    The burst is a stream of its own, and so is each class on the hour. The other classes share one.
    """
    rules, carrier, load = tables.rules[0], cell.carrier, cell.carrier.load
    carrier.reports, in_burst = carrier.arrived, 0
    carrier.drawn[:] = 0
    for report in cell.reports[: carrier.arrived]:
        in_burst += report.in_burst
        carrier.drawn[report.traffic] += not report.in_burst
    for traffic in range(rules.classes):
        carrier.coming_ms[traffic] = _next_on_the_hour_ms(rules, carrier, traffic, float(earliest_ms))
    first_of_burst = MAX_REPORTS * (load.steady_reports > 0)  # so that the two streams share no draws
    for number in range(in_burst, load.burst_reports):
        heap_push(heap, number - in_burst, _burst_arrival_ms(carrier, first_of_burst + number, earliest_ms))
    random_number = carrier.arrived - in_burst
    random_ms = earliest_ms + _poisson_gap_ms(rules, carrier, random_number)
    while True:
        soonest, steady = _soonest_on_the_hour(rules, carrier), carrier.reports - in_burst
        steady_ms = min(carrier.coming_ms[soonest], random_ms)
        is_needed = not (carrier.reports or load.burst_reports)  # no episode is empty
        has_steady = steady < load.steady_reports and (steady_ms < load.duration_ms or is_needed)
        if not has_steady and in_burst == load.burst_reports:
            return
        report = cell.reports[carrier.reports]
        carrier.reports += 1
        report.in_burst = in_burst < load.burst_reports and (not has_steady or heap[0] < steady_ms)
        if report.in_burst:
            report.arrival_ms = heap_pop(heap, load.burst_reports - in_burst)
            report.traffic = _random_class(rules.fleet_until, carrier, first_of_burst + in_burst)
            in_burst += 1
        elif steady_ms < random_ms:
            report.arrival_ms, report.traffic = int(steady_ms), soonest
            carrier.drawn[soonest] += 1
            carrier.coming_ms[soonest] = _next_on_the_hour_ms(rules, carrier, soonest, steady_ms)
        else:
            report.arrival_ms = (
                tables.given_arrival_ms[steady] if len(tables.given_arrival_ms) else int(random_ms)
            )
            report.traffic = _random_class(rules.random_until, carrier, random_number)
            random_number += 1
            random_ms += _poisson_gap_ms(rules, carrier, random_number)


@inline
def _link_classes(cell: Cell) -> None:
    """Within a class, deadlines come in the order of arrival."""
    oldest = cell.carrier.oldest
    oldest[:] = cell.carrier.reports
    for device in range(cell.carrier.reports - 1, -1, -1):
        report = cell.reports[device]
        report.next_in_class, oldest[report.traffic] = oldest[report.traffic], device


@inline
def draw_reports(tables: Tables, cell: Cell, earliest_ms: int, heap: Ints) -> None:
    """Draw the reports that have not arrived, given that none comes before `earliest_ms`.

    `heap` is scratch space in which the burst's arrivals are sorted.
    """
    rules, carrier = tables.rules[0], cell.carrier
    _draw_arrivals(tables, cell, earliest_ms, heap)
    _link_classes(cell)
    for device in range(carrier.arrived, carrier.reports):
        report = cell.reports[device]
        report.deadline_ms = report.arrival_ms + carrier.load.deadline_ms[report.traffic]
        report.coupling_loss_db = _coupling_loss_db(rules, tables.given_loss_db, carrier, device)
        report.rsrp_error_db = rules.rsrp_error_db * rng.normal(device_word(carrier, device, RSRP, 0))
        episode_key = rng.episode_key(device_word(carrier, device, HARQ, 0), 0)
        report.bias_db = snr_process.draw_bias_db(tables.conditions[0], episode_key)
        report.level = first_level(rules, report)
        report.access_class = ACCESS_CLASSES * rng.uniform(device_word(carrier, device, ACCESS_CLASS, 0))
        report.fate, report.message = PENDING, MSG2
        report.preamble_ms = report.connected_ms = report.end_ms = report.asleep_ms = report.connection = (
            NOBODY
        )
        report.energy_mj = report.transmit_ms = report.receive_ms = 0
        report.ru = report.transmissions = report.attempts = 0
    carrier.reports_by_level[:] = 0
    for report in cell.reports[: carrier.reports]:
        carrier.reports_by_level[level_at(rules, report.coupling_loss_db)] += 1
