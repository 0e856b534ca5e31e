"""A cell's future, drawn anew: the reports to come, random access, and the luck of each connection."""

import dataclasses
from functools import partial

import numpy as np

from nbiot_gym.cell.kernels import traffic
from nbiot_gym.cell.kernels.state import NOBODY, Batch, one_cell
from nbiot_gym.cell.settings.carrier import ONE_TONE
from nbiot_gym.cell.settings.loads import draw_loads
from nbiot_gym.cell.settings.scenario import CellScenario
from nbiot_gym.cell.settings.tables import Tables
from nbiot_gym.links import table_link
from nbiot_gym.radio.transmission import is_retransmission
from nbiot_gym.sim import forking
from nbiot_gym.utils import rng
from nbiot_gym.utils.arrays import Ints, Records
from nbiot_gym.utils.jit import kernel


@kernel
def _redraw_reports(tables: Tables, batch: Batch, earliest_ms: int, heap: Ints) -> None:
    traffic.draw_reports(tables, one_cell(tables, batch, 0), earliest_ms, heap)


def _redraw_coming_burst(scenario: CellScenario, carrier: Records, earliest_ms: int) -> None:
    """One that has not begun is part of the future."""
    load = carrier["load"]
    if load["burst_start_ms"].item() >= earliest_ms:
        low_s, high_s = scenario.span("burst_start_s")
        start_s = (min(max(low_s, earliest_ms / 1000), high_s), high_s)
        drawn = draw_loads(dataclasses.replace(scenario, burst_start_s=start_s), 1.0, carrier["key"])
        for name in ("burst_reports", "burst_start_ms", "burst_ms"):
            load[name] = drawn[name]


def redraw_future(tables: Tables, batch: Batch, seed: int, scenario: CellScenario, earliest_ms: int) -> None:
    """At a decision, keep the state of a batch of one, and draw all that is not booked yet from this 64-bit seed.

    No report that has yet to arrive comes before `earliest_ms`.
    """
    carrier, reports, connections = batch.carriers, batch.reports[0], batch.connections[0]
    episodes, sending = connections["episode"], connections["sent"]
    carrier["key"] = carrier["seed"] = forking.forked(carrier["key"], seed)
    if not carrier["running"].item():
        return
    if carrier["arrived"] < carrier["reports"] and len(tables.given_arrival_ms):
        forking.warn_of_kept_future(
            "A fork keeps arrivals_s, so a planner on it sees when the next reports come. "
            "For other times, give rate_per_s or burst_s."
        )
    _redraw_coming_burst(scenario, carrier, earliest_ms)
    _redraw_reports(tables, batch, earliest_ms, np.empty(carrier["load"]["burst_reports"].item(), np.int64))

    reports = reports[: carrier["arrived"].item()]
    connected = reports[reports["connection"] != NOBODY]
    used = connected["connection"]
    in_harq = is_retransmission(sending["attempt"][used])
    episodes["key"][used] = forking.forked(episodes["key"][used], seed)
    fresh = used[~in_harq]
    sending["key"][fresh] = rng.block_keys(episodes["key"][fresh], episodes["block"][fresh])
    for index, traffic_class in connected[["connection", "traffic"]][in_harq].tolist():
        sending["key"][index] = _redrawn_block_key(
            tables, traffic_class, connections[index : index + 1], seed
        )


def _redrawn_block_key(tables: Tables, traffic_class: int, own: Records, seed: int) -> rng.Key:
    """Of a connection whose block has failed, from the grants that the connection noted."""
    count = own["sent"]["attempt"][0]
    failed = np.repeat(own["sent"], count)
    widths, failed["cell"], failed["repetition_index"] = own["history"][0, :count].T
    failed["attempt"] = np.arange(count)
    failed["nr"] = tables.harq_rules["repetitions"][0, 0, failed["repetition_index"]]
    failed["snr_db"] = own["history_db"][0, :count]

    def transmit(width: int, sent: Records) -> None:
        thresholds_db = tables.thresholds_db[tables.first_cell[traffic_class, int(width > ONE_TONE)] :]
        table_link.transmit(sent[0], thresholds_db, tables.log_nr, table_link.SECOND_CHANCE, own["block"][0])

    transmitters = [partial(transmit, width) for width in widths]
    return forking.redrawn_block_key(failed, transmitters, seed, forking.MOST_TRIES["table"])
