"""What a frequency offset and segments cost the uplink's receiver, in dB."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from nbiot_gym.experiments.tables.table_build import measure_curves
from nbiot_gym.experiments.tables.waterfall import Waterfall
from nbiot_gym.experiments.workers import Workers
from nbiot_gym.luts import Curve, Link
from nbiot_gym.luts.grants import cell_for
from nbiot_gym.utils.checks import check_integer, check_seed
from nbiot_gym.utils.statistics import proportion_interval

TBS, ITBS, BLER = 256, 1, 0.1
_FEWEST_BLOCKS = 100  # with fewer, no interval gets below `BLER`


def _needed_db(curve: Curve) -> tuple[float, float]:
    """The SNR for `BLER`, and half its 95% interval: between the curves through the ends of each point's."""
    low_db, high_db = (
        float(Curve(curve.snr_db, end, curve.blocks).required_snr_db(BLER))
        for end in proportion_interval(curve.errors, curve.blocks)
    )
    return float(curve.required_snr_db(BLER)), (high_db - low_db) / 2


def offset_rows(
    offsets_hz: Sequence[float],
    segment_ms: int | None,
    repetitions: Sequence[int],
    blocks: int,
    seed: int,
    workers: Workers,
    on_progress: Callable[[int, int], None],
) -> list[dict[str, Any]]:
    """A row for each NR and offset. The loss is against the same receiver with no offset and no segments."""
    blocks, seed = check_integer("--blocks", blocks, _FEWEST_BLOCKS, 10**7), check_seed(seed)
    plain = Link(channel_estimation="dmrs")
    links = [
        Link(channel_estimation="dmrs", frequency_offset_hz=hz, segment_ms=segment_ms) for hz in offsets_hz
    ]
    waterfalls = {
        (link, nr): Waterfall(link, cell_for(link, TBS, ITBS), nr, seed, blocks)
        for link in (plain, *links)
        for nr in repetitions
    }
    measure_curves([*waterfalls.values()], workers, lambda: None, on_progress)
    rows = []
    for nr in repetitions:
        plain_db, plain_error_db = _needed_db(waterfalls[plain, nr].curve())
        for link in links:
            needed_db, error_db = _needed_db(waterfalls[link, nr].curve())
            loss_db, margin_db = needed_db - plain_db, math.hypot(error_db, plain_error_db) * (link != plain)
            rows.append(
                {"nr": nr, "frequency_offset_hz": link.frequency_offset_hz, "segment_ms": segment_ms}
                | {
                    "snr_db": needed_db,
                    "loss_db": loss_db,
                    "loss_db_ci95": [loss_db - margin_db, loss_db + margin_db],
                }
            )
    return rows
