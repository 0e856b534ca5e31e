import math

import numpy as np
import pytest

from nbiot_gym.links import TRANSMISSION, TableLink, table_link
from nbiot_gym.luts import BlerTable, Grants, Link
from nbiot_gym.utils import rng


def plain_quantiles(keys, attempts):
    return np.array([rng.normal(word) for word in rng.words(keys, 16 * attempts + rng.DECODING)])


def plain_thresholds_db(thresholds, cells, quantiles):
    """(rows, repetition counts)"""
    return np.array(
        [
            [np.interp(quantile, table_link.QUANTILES, by_quantile) for by_quantile in thresholds[cell].T]
            for cell, quantile in zip(cells, quantiles, strict=True)
        ]
    )


def plain_needed(thresholds_db, repetitions, snr_db):
    decodes = thresholds_db <= snr_db[:, None]
    decodes[:, 0], decodes[:, -1] = False, True
    after, rows, log_nr = decodes.argmax(axis=1), np.arange(len(snr_db)), np.log(repetitions)
    slope = (thresholds_db[rows, after - 1] - thresholds_db[rows, after]) / np.diff(log_nr)[after - 1]
    return np.exp(
        np.minimum(log_nr[after] + (thresholds_db[rows, after] - snr_db) / np.maximum(slope, 1), 100)
    )


@pytest.mark.parametrize("direction", ["uplink", "downlink"])  # 8 and 16 repetition counts
def test_the_table_link_equals_its_plain_version(direction):
    grants, random, count = Grants(Link(direction=direction), 256), np.random.default_rng(0), 600
    table = BlerTable.for_link(grants.link, None, 256)
    link, thresholds = TableLink(table, grants, count), table_link.thresholds_db(table, 256)
    sent = np.zeros(count, TRANSMISSION)
    sent["key"], sent["snr_db"] = random.integers(2**63, size=count), random.uniform(-32, -5, count)
    sent["fade_db"], sent["active"] = random.normal(size=count), random.random(count) < 0.9
    snr_db, quantile = sent["snr_db"] + sent["fade_db"], plain_quantiles(sent["key"], 0)
    progress, combined = np.zeros(count), 0
    for attempt in range(4):
        sent["attempt"], sent["cell"] = attempt, random.integers(len(grants.cells), size=count)
        sent["repetition_index"] = index = random.integers(len(grants.repetitions), size=count)
        sent["nr"] = grants.repetitions[index]
        own_db = plain_thresholds_db(thresholds, sent["cell"], quantile)
        alone = snr_db >= own_db[np.arange(count), index]
        needed = plain_needed(own_db, grants.repetitions, snr_db)
        progress += sent["nr"] / needed
        redrawn = math.sqrt(1 - 0.24**2) * quantile + 0.24 * plain_quantiles(sent["key"], attempt)
        again_db = plain_thresholds_db(thresholds, sent["cell"], redrawn)
        together = (attempt > 0) & (progress * needed >= plain_needed(again_db, grants.repetitions, snr_db))
        link.transmit(sent)
        assert (sent["ack"] == alone | together)[sent["active"]].all()
        combined += (together & ~alone & sent["active"]).sum()
        sent["active"] &= ~sent["ack"]
    assert combined > 10
