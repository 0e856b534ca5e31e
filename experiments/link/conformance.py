"""Holding the bit-true channels and their real receivers to the standard's requirements."""

import dataclasses
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from nbiot_gym.experiments.link.requirements import (
    BY_CHANNEL,
    REQUIRED_THROUGHPUT,
    TRANSMISSIONS,
    ControlRequirement,
    DataRequirement,
)
from nbiot_gym.experiments.tables.probing import action_of, still_failing
from nbiot_gym.experiments.workers import Workers
from nbiot_gym.luts.control_link import CONTROL_CHANNELS, MISSED_TARGET, ControlLink
from nbiot_gym.phy import BlerEstimate, MissEstimate
from nbiot_gym.phy.control.simulation import count_false_alarms, count_misses
from nbiot_gym.scenarios.lookup import make_scenario
from nbiot_gym.utils.checks import check_choice, check_integer, check_seed
from nbiot_gym.utils.statistics import bisected, proportion_interval

_SEARCH_DB = (-12.0, 20.0)
_BISECTIONS = 9
_Z_95 = 1.96  # standard errors on each side of a 95% interval
# For each block of a data channel's point: the rarer the event, the more trials it takes.
_MESSAGES_PER_BLOCK = 2
_SILENCES_PER_BLOCK = 25
_LEAST_SILENCES = 100_000  # fewer could not tell a threshold's 0.08% from the limit of 0.1%
_FIGURES = ("throughput", "throughput_ci95", "missed", "missed_ci95", "false_alarms", "false_alarms_ci95")


def _margin_db(passes_at: Callable[[float], bool], required_snr_db: float) -> float:
    """How far below the required SNR a receiver still passes."""
    return bisected(lambda margin_db: passes_at(required_snr_db - margin_db), *_SEARCH_DB, _BISECTIONS)


def _throughput(
    need: DataRequirement, snr_db: float, blocks: int, seed: int, estimation: str
) -> tuple[float, float]:
    """Blocks delivered per transmission, and its standard error."""
    link = dataclasses.asdict(need.link) | {"channel_estimation": estimation}
    scenario = make_scenario("awgn", phy="bit", tbs=need.tbs, snr_db=snr_db, **link)
    failing = still_failing(scenario, [action_of(need.itbs, need.nr)] * TRANSMISSIONS, blocks, seed)
    shares = -np.diff([1, *failing, 0])  # delivered by each transmission, and lost
    ending = np.arange(len(shares))
    sent = np.minimum(ending + 1, TRANSMISSIONS)
    delivered = ending < TRANSMISSIONS
    mean_sent = shares @ sent
    throughput = shares @ delivered / mean_sent
    variance = shares @ (delivered - throughput * sent) ** 2  # of a ratio of means, by the delta method
    return float(throughput), float(np.sqrt(variance / blocks) / mean_sent)


def _check_data(need: DataRequirement, blocks: int, seed: int) -> dict[str, Any]:
    def passes(estimation: str, snr_db: float) -> bool:
        return _throughput(need, snr_db, blocks, seed, estimation)[0] >= REQUIRED_THROUGHPUT

    throughput, error = _throughput(need, need.required_snr_db, blocks, seed, "dmrs")
    return {
        "throughput": throughput,
        "throughput_ci95": [max(throughput - _Z_95 * error, 0), min(throughput + _Z_95 * error, 1)],
        "passed": throughput >= REQUIRED_THROUGHPUT,
        "margin_db": _margin_db(partial(passes, "dmrs"), need.required_snr_db),
        "ideal_margin_db": _margin_db(partial(passes, "ideal"), need.required_snr_db),
    }


def _misses_few(link: ControlLink, nr: int, trials: int, seed: int, snr_db: float) -> bool:
    """Whether at most 1% are missed. It doubles the trials only while the answer is in doubt."""
    misses = done = 0
    for end in (-(-trials // share) for share in (16, 8, 4, 2, 1)):
        misses += count_misses(link, nr, snr_db, seed, range(done, end))
        done = end
        low, high = proportion_interval(misses, done, confidence=0.999)
        if not low <= MISSED_TARGET <= high:
            break
    return misses / done <= MISSED_TARGET


def _check_control(need: ControlRequirement, blocks: int, seed: int) -> dict[str, Any]:
    """Each figure is the worst of the requirement's links."""
    trials, silences = _MESSAGES_PER_BLOCK * blocks, max(_SILENCES_PER_BLOCK * blocks, _LEAST_SILENCES)

    def margin_db(**fields: Any) -> float:
        links = [dataclasses.replace(link, **fields) for link in need.links]
        return _margin_db(
            lambda snr_db: all(_misses_few(link, need.nr, trials, seed, snr_db) for link in links),
            need.required_snr_db,
        )

    misses = max(
        count_misses(link, need.nr, need.required_snr_db, seed, range(trials)) for link in need.links
    )
    estimate = MissEstimate(misses, trials)
    row: dict[str, Any] = {"missed": estimate.missed, "missed_ci95": list(estimate.ci95)}
    row |= {"passed": estimate.missed <= MISSED_TARGET, "margin_db": margin_db()}
    limit = CONTROL_CHANNELS[need.links[0].control].false_alarms
    if limit is None:
        return row | {"ideal_margin_db": margin_db(channel_estimation="ideal")}
    alarms = max(count_false_alarms(link, need.nr, seed, range(silences)) for link in need.links)
    noise = BlerEstimate(alarms, silences)
    row["passed"] &= noise.bler <= limit
    return row | {"false_alarms": noise.bler, "false_alarms_ci95": list(noise.ci95), "ideal_margin_db": None}


def _check(
    channel: str, need: DataRequirement | ControlRequirement, blocks: int, seed: int
) -> dict[str, Any]:
    row = {"channel": channel, "case": need.case, "nr": need.nr, "required_snr_db": need.required_snr_db}
    row |= dict.fromkeys(_FIGURES)
    if isinstance(need, ControlRequirement):
        return row | _check_control(need, blocks, seed)
    return row | _check_data(need, blocks, seed)


def is_in_doubt(row: Mapping[str, Any]) -> bool:
    """Whether the interval of a row's throughput or misses holds the required value."""
    low, high = row["throughput_ci95"] or row["missed_ci95"]
    return bool(low < (REQUIRED_THROUGHPUT if row["throughput_ci95"] else MISSED_TARGET) < high)


def check_conformance(
    blocks: int = 4000,
    seed: int = 0,
    workers: Workers | None = None,
    on_progress: Callable[[int, int], None] = lambda done, total: None,
    channel: str = "npusch",
) -> list[dict[str, Any]]:
    """A row for each requirement of one channel, or of "all". A figure that does not apply to a row is None.

    `ideal_margin_db` is the margin with the channel known.
    """
    blocks, seed = check_integer("blocks", blocks, 1, 100_000), check_seed(seed)
    channel = check_choice("--channel", channel, [*BY_CHANNEL, "all"])
    names = BY_CHANNEL if channel == "all" else [channel]
    tasks = [partial(_check, name, need, blocks, seed) for name in names for need in BY_CHANNEL[name]]
    return (workers or Workers()).map(tasks, on_progress)
