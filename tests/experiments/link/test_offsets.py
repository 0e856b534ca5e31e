import json

import pytest

from nbiot_gym.luts import BlerTable


@pytest.mark.slow
def test_the_loss_is_measured_against_the_link_of_the_shipped_table(cli):
    line = "offsets --nr 1 --frequency-offset-hz 0 --frequency-offset-hz 200 --blocks 1000 --workers 1 --json"
    plain, offset = json.loads(cli(*line.split()).stdout)["results"]
    shipped_db = BlerTable.shipped(channel_estimation="dmrs").curve(256, 1, 1).required_snr_db(0.1)
    assert plain["snr_db"] == pytest.approx(shipped_db, abs=0.08)
    assert plain["loss_db_ci95"] == [0, 0]
    _, segmented = json.loads(cli(*line.split(), "--segment-ms", 4).stdout)["results"]
    assert 0 < offset["loss_db"] < offset["loss_db_ci95"][1] < segmented["loss_db_ci95"][0]
    assert "--nr must be one of" in cli("offsets", "--nr", 3, status=2).stderr
