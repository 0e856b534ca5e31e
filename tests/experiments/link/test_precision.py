import numpy as np
import pytest

from nbiot_gym import phy
from nbiot_gym.experiments.link import precision
from nbiot_gym.experiments.link.bler_curve import bler_rows
from nbiot_gym.luts import BlerTable, Link


def test_loss_is_the_shift_of_an_exponential_waterfall():
    def errors(snr_db):
        return np.array([300.0, 500.0]) * np.exp(-4 * snr_db)

    assert precision.loss_db(errors(1), errors(1 - 0.03), errors(1 - 0.2), 0.2) == pytest.approx(0.03)


@pytest.mark.slow
def test_int8_loses_under_a_tenth_of_a_db_at_a_low_and_a_high_rate(monkeypatch):
    cases = [case for case in precision.CASES if case.name in ("low rate", "high rate")]
    monkeypatch.setattr(precision, "CASES", cases)
    rows = precision.int8_losses(10_000, 1, lambda *_: None)
    assert [row["target_bler"] for row in rows] == [0.1, 0.01, 0.1, 0.01]
    for row in rows:
        low, high = row["loss_db_ci95"]
        assert low < row["loss_db"] < high < 0.1
        assert 0.5 < row["int16_errors"] / row["blocks"] / row["target_bler"] < 2
    expected_db = BlerTable.shipped().curve(256, 1, 128).required_snr_db(0.1)
    assert rows[0]["snr_db"] == pytest.approx(expected_db, abs=0.1)


def test_too_few_blocks_for_a_loss_are_refused():
    with pytest.raises(ValueError, match="blocks"):
        precision.int8_losses(100, 0, lambda *_: None)


def test_bler_rows_use_the_precision_asked_for():
    (row,) = bler_rows(Link(), 256, 1, 128, [-25.0], 3000, 0, "int8")
    by_precision = {
        p: phy.simulate_bler(snr_db=-25, blocks=3000, precision=p).errors for p in ("int16", "int8")
    }
    assert row["errors"] == by_precision["int8"] != by_precision["int16"]
