"""A cell's scenario as the tables that the kernels read."""

import dataclasses
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from nbiot_gym.cell.settings import budget, downlink, layouts, messages, uplink
from nbiot_gym.cell.settings.carrier import LEVELS, LOSSES_DB, TONES
from nbiot_gym.cell.settings.coverage import coverage_db, edges_db
from nbiot_gym.cell.settings.rewards import DEFAULT_REWARD
from nbiot_gym.cell.settings.scenario import CellScenario
from nbiot_gym.cell.settings.sib2 import with_sib2_names
from nbiot_gym.cell.settings.traffic import MAX_CLASSES
from nbiot_gym.links.table_link import thresholds_db
from nbiot_gym.luts import BlerTable, ControlTable, Grants, Link
from nbiot_gym.scenarios.scenario import Scenario
from nbiot_gym.sim import harq
from nbiot_gym.sim.conditions import Conditions
from nbiot_gym.utils.arrays import Floats, Ints, Records
from nbiot_gym.utils.checks import InputError
from nbiot_gym.utils.records import joined, one_record, padded

_NEVER = 2**40  # attempts or milliseconds
_NO_LOAD: dict[str, Any] = {
    "devices": None,
    "rate_per_s": 1,
    "reports": 1,
    "arrivals_s": None,
    "reward": DEFAULT_REWARD,
}
_NSSS_PERIOD_MS = 20
_NPBCH_PERIOD_MS = 10
_BROADCAST_FAILURE = 0.1  # a device stops once it has read a broadcast, so the typical need counts


class Tables(NamedTuple):
    """What is the same for every cell of a batch.

    Attributes:
        rules: The scenario's numbers, as one record.
        nprach: The layouts of NPRACH that a cell can have, see `nprach.layout_record`.
        harq_rules: By (class of traffic, whether on several tones).
        conditions: One record of `CONDITIONS`, with the errors of the estimate.
        no_trace_db: Empty, since a device's SNR follows no trace.
        thresholds_db: The table link's, for each of `harq_rules` in turn.
        first_cell: Where in them those of each of `harq_rules` begin.
        log_nr: The logarithm of each NR.
        given_loss_db: A user's coupling losses, or none.
        given_arrival_ms: A user's arrival times, or none.
    """

    rules: Records
    nprach: Records
    harq_rules: Records
    conditions: Records
    no_trace_db: Floats
    thresholds_db: Floats
    first_cell: Ints
    log_nr: Floats
    given_loss_db: Floats
    given_arrival_ms: Ints


@lru_cache(maxsize=32)
def make_tables(scenario: CellScenario) -> Tables:
    """Raises `InputError` for a scenario that no carrier can serve."""
    unloaded = dataclasses.replace(scenario, **_NO_LOAD)
    try:
        layout, carrier_rules = _carrier(unloaded)
    except InputError as error:
        if scenario.sib2:
            raise InputError(f"With {scenario.sib2.file}: {with_sib2_names(str(error))}") from error
        raise
    conditions = Conditions(scenario.link_scenario(), 1)
    harq_rules, thresholds, first_cell = _harq(unloaded)
    return Tables(
        rules=one_record(_arrivals(scenario) | _devices(scenario) | carrier_rules),
        nprach=layout,
        conditions=conditions.values,
        no_trace_db=conditions.traces_db[0],
        harq_rules=harq_rules,
        thresholds_db=thresholds,
        first_cell=first_cell,
        log_nr=np.log(Link().repetitions),
        given_loss_db=scenario.own_losses_db,
        given_arrival_ms=np.rint(1000 * np.array(scenario.arrivals_s or ())).astype(np.int64),
    )


@lru_cache(maxsize=8)
def _carrier(scenario: CellScenario) -> tuple[Records, dict[str, Any]]:
    """Its NPRACH and its rules, which a search for capacity needs at many loads."""
    layout = layouts.records_of(scenario)
    parts = (_access, _modem, downlink.rules_of, uplink.rules_of, messages.rules_of)
    return layout, {name: value for part in parts for name, value in part(scenario).items()}


@lru_cache(maxsize=8)
def _harq(scenario: CellScenario) -> tuple[Records, Floats, Ints]:
    """On AWGN, 3, 6 and 12 tones share one table: an RU holds as many symbols on each."""
    sizes = zip(scenario.classes, scenario.block_bits_by_class, strict=True)
    reports = [
        scenario.link_scenario(tones, blocks=one.blocks, tbs=bits)
        for one, bits in sizes
        for tones in (1, TONES)
    ]
    each_rules, thresholds = zip(*(_of_report(scenario, report) for report in reports), strict=True)
    rules = joined(each_rules)
    first_cell = np.cumsum([0, *map(len, thresholds[:-1])])
    return rules.reshape(-1, 2), np.ascontiguousarray(np.concatenate(thresholds)), first_cell.reshape(-1, 2)


def _of_report(scenario: CellScenario, report: Scenario) -> tuple[Records, Floats]:
    tones = report.tones
    table, grants = (
        BlerTable.for_link(report.link, scenario.own_table(tones)),
        Grants(report.link, report.tbs),
    )
    available = table.covers(grants)
    if scenario.own_table(tones) and not available.all():
        headers = f" (tbs={scenario.tbs}, and Msg5's headers)" * (scenario.releases and not scenario.traffic)
        raise InputError(
            f"A cell needs every I_TBS and NR for its blocks of {report.tbs} bits{headers}, and the lut {table.name} "
            f"lacks {(~available).sum()} of those {available.size} curves. To take them from the shipped table, give "
            f"lut=BlerTable.load(FILE).filled_from(BlerTable.shipped(tones={tones})), or a file that holds that."
        )
    if not available.all():
        largest = max(size for size in range(1, report.tbs) if table.covers(Grants(report.link, size)).all())
        raise InputError(
            f"The shipped tables lack some grants for tbs={scenario.tbs}. Use at most "
            f"{largest - (report.tbs - scenario.tbs)} bits, and more blocks."
        )
    return harq.rules_of(report, grants, available), thresholds_db(table, report.tbs)


def _arrivals(scenario: CellScenario) -> dict[str, Any]:
    """At the highest rate.

    The classes that report at random form one stream, in which `random_until` gives each its share. `fleet_until`
    does that in a burst.
    """
    classes, devices = scenario.traffic or (), scenario.most("rate_per_s") / scenario.rate_per_device_s
    at_random = np.cumsum([one.rate_per_device_s * (not one.is_on_the_hour) for one in classes] or [1.0])
    in_fleet = np.cumsum([one.share for one in classes] or [1.0])
    rate_per_s = devices * at_random[-1] if classes else scenario.most("rate_per_s")
    by_class = {
        "random_until": at_random / (at_random[-1] or 1),
        "fleet_until": in_fleet / in_fleet[-1],
        "together": np.array(
            [max(round(devices * one.share), 1) * one.is_on_the_hour for one in classes], int
        ),
        "period_ms": np.array([1000 * one.period_s for one in classes], float),
        "spread_ms": np.array([1000 * (one.spread_s or 0) for one in classes], float),
    }
    return {name: padded(values, (MAX_CLASSES,)) for name, values in by_class.items()} | {
        "classes": len(scenario.classes),
        "mean_gap_ms": 1000 / rate_per_s if rate_per_s else np.inf,
    }


def _devices(scenario: CellScenario) -> dict[str, Any]:
    least_db, most_db = scenario.loss_range_db
    mean_db, deviation_db = scenario.coupling_loss_normal_db or (0.0, 0.0)
    return {
        "least_loss_db": least_db,
        "most_loss_db": most_db,
        "mean_loss_db": mean_db,
        "loss_deviation_db": deviation_db,
        "losses_in_order": len(scenario.own_losses_db) == len(scenario.arrivals_s or ()),
        "coverage_db": coverage_db(scenario),
        "rsrp_error_db": scenario.rsrp_error_db,
        "level_edges_db": edges_db(scenario),
        "penalty_per_mj": scenario.energy_penalty / 1000,
    }


def _access(scenario: CellScenario) -> dict[str, Any]:
    """Getting a connection, and ending it."""
    return {
        "max_attempts": scenario.max_attempts,
        "attempts_per_level": scenario.by_level("attempts_per_level")
        if scenario.attempts_per_level
        else LEVELS * [_NEVER],
        "retry_ms": _NEVER if scenario.retry_s is None else round(1000 * scenario.retry_s),
        "sends_early": scenario.sends_early,
        "releases": scenario.releases,
        "inactivity_ms": round(1000 * scenario.inactivity_s),
    }


def _modem(scenario: CellScenario) -> dict[str, Any]:
    modem = scenario.modem_values
    # A broadcast is about as long as a DCI, so a device adds up as many of them as a DCI needs repetitions.
    needed_db = ControlTable.shipped("npdcch", operation_mode=scenario.operation_mode).required_snr_db(
        _BROADCAST_FAILURE
    )
    is_enough = budget.downlink_snr_db(scenario, LOSSES_DB)[:, None] >= [*needed_db.values()]
    broadcasts = np.where(is_enough, [*needed_db], max(needed_db)).min(axis=1)
    steps_ms = ((modem.synchronise_ms, _NSSS_PERIOD_MS), (modem.system_information_ms, _NPBCH_PERIOD_MS))
    reading_ms = sum(
        (least_ms > 0) * np.maximum(least_ms, broadcasts * period_ms) for least_ms, period_ms in steps_ms
    )
    return {
        "transmit_mw": modem.transmit_mw,
        "amplifier_mw": modem.amplifier_mw_per_mw * 10 ** (scenario.device_dbm / 10),  # at full power
        "receive_mw": modem.receive_mw,
        "wait_mw": modem.wait_mw,
        "monitored_share": modem.monitors / scenario.by_level("search_space_factor"),
        "wake_ms": np.rint(modem.wake_ms + reading_ms).astype(np.int32),  # by coupling loss
    }
