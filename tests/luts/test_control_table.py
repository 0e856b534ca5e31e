import json

import numpy as np
import pytest
from helpers import csv_rows, make

from nbiot_gym import phy
from nbiot_gym.experiments.tables.table_build import build_table
from nbiot_gym.experiments.workers import Workers
from nbiot_gym.luts import BlerTable, ControlTable, shipped

ETU, EPA = {"channel": "etu"}, {"channel": "epa", "frequency_offset_hz": 200}
SHIPPED = [
    ("npdcch", {"operation_mode": "standalone"}, ETU),
    ("npdcch", {"operation_mode": "in-band"}, ETU),
    ("nprach", {"preamble_format": 0}, EPA),
    ("nprach", {"preamble_format": 1}, EPA),
    ("ack", {"spacing_khz": 15}, ETU),
    ("ack", {"spacing_khz": 3.75}, ETU),
]


def assert_spans_90_to_03_percent(curves):
    assert all(curve.measured_bler[0] >= 0.9 and curve.measured_bler[-1] <= 0.003 for curve in curves)
    assert all(curve.blocks[curve.measured_bler < 0.01].min() >= 5000 for curve in curves)
    assert (np.diff([curve.required_snr_db(0.01) for curve in curves]) < 0).all()


@pytest.mark.parametrize(("control", "fields", "fading"), SHIPPED)
def test_a_shipped_table_spans_the_waterfall_and_comes_from_its_seed(control, fields, fading):
    table = ControlTable.shipped(control, **fields)
    assert list(table.curves) == [2**power for power in range(12 if control == "npdcch" else 8)]
    assert_spans_90_to_03_percent(table.curves.values())
    simulate, curve = getattr(phy, f"simulate_{control}"), table.curves[4]
    point = np.abs(curve.measured_bler - 0.7).argmin()
    again = simulate(curve.snr_db[point], 4, trials=curve.blocks[point], **fields, **fading)
    assert again.misses == curve.errors[point]
    fresh = simulate(table.required_snr_db(0.1)[2], 2, seed=1, **fields, **fading)
    assert fresh.missed == pytest.approx(0.1, abs=0.012)


@pytest.mark.parametrize("mode", ["standalone", "in-band"])
def test_npdsch_has_tables_under_the_fading_of_npdcch(mode):
    fields = {"channel": "etu", "channel_estimation": "dmrs", "estimation_ms": 4, "operation_mode": mode}
    table = BlerTable.shipped(direction="downlink", **fields)
    for tbs in (56, 120, 208):
        curves = [table.curve(tbs, 4, 2**power) for power in range(12)]
        assert_spans_90_to_03_percent(curves)
    snr_db = float(table.curve(120, 4, 8).required_snr_db(0.1))
    fresh = phy.simulate_bler(120, 4, 8, snr_db, 5000, 1, direction="downlink", **fields)
    assert fresh.bler == pytest.approx(0.1, abs=0.02)


def test_repetitions_are_the_fewest_that_meet_the_target():
    table = ControlTable.shipped("npdcch")
    for snr_db, target in ((-5, 0.01), (-15, 0.1), (3.3, 0.003)):
        fewest = table.repetitions(snr_db, target)
        assert table.missed(snr_db, fewest) <= target < table.missed(snr_db, fewest // 2)
    assert (table.repetitions(40), table.repetitions(-40)) == (1, None)
    assert table.missed(np.array([-60.0, 60.0]), 1).tolist() == [1, 0]


def test_a_target_that_the_trials_cannot_show_is_refused_and_the_advised_one_is_taken():
    table = ControlTable.shipped("npdcch")
    with pytest.raises(ValueError, match=r"too few blocks .* Use a target of 0\.00015 or more"):
        table.repetitions(0, 1e-4)
    assert table.repetitions(0, 0.00015) > table.repetitions(0, 0.01)


def counts(table):
    return {key: (c.snr_db.tolist(), c.errors.tolist(), c.blocks.tolist()) for key, c in table.curves.items()}


def test_a_build_that_was_cut_short_resumes_to_the_same_counts(tmp_path, monkeypatch):
    def build(name, max_blocks, on_progress=lambda *_: None):
        link = shipped.fading_control_link("ack", antennas=1)
        return build_table(
            tmp_path / name, link, max_blocks=max_blocks, workers=Workers(1), on_progress=on_progress
        )

    def stop_halfway(done, total):
        if done == total // 2:
            raise KeyboardInterrupt

    fresh = counts(build("fresh.npz", 300))
    build("cut.npz", 130)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("nbiot_gym.experiments.tables.table_build._CHECKPOINT_INTERVAL_S", 0.01)
        build("cut.npz", 300, stop_halfway)
    with pytest.raises(ValueError, match=r"Finish it.*lut build --control ack --antennas 1 --max-blocks 300"):
        ControlTable.load(tmp_path / "cut.partial.npz")
    assert counts(build("cut.npz", 300)) == fresh


def test_an_extended_build_keeps_no_point_that_a_fresh_one_lacks(tmp_path):
    def build(name, max_blocks):
        link = shipped.fading_control_link("ack")
        return build_table(tmp_path / name, link, max_blocks=max_blocks, seed=2, workers=Workers(1))

    # In these 30 trials noise passes for an ACK, so that build walks down to the lowest SNR there is.
    few, extended, fresh = build("a.npz", 30), build("a.npz", 200), build("b.npz", 200)
    lowest_db = [min(curve.snr_db[0] for curve in table.curves.values()) for table in (few, fresh)]
    assert lowest_db[0] == -80 < lowest_db[1]
    assert extended.digest == fresh.digest


@pytest.mark.slow
@pytest.mark.parametrize(
    ("control", "fields"),
    [("npdcch", {"channel": "awgn", "channel_estimation": "ideal"}), ("nprach", {"channel": "awgn"})],
)
def test_the_advised_line_builds_a_table_that_shows_and_exports(cli, control, fields):
    with pytest.raises(ValueError, match="No BLER table ships") as error:
        ControlTable.shipped(control, **fields)
    *line, file = str(error.value).partition(": nbiot-gym ")[2].split()
    cli(*line, file, "--max-blocks", 12, "--workers", 1)
    table = ControlTable.load(file)
    assert table.link == shipped.fading_control_link(control, **fields)
    shown = json.loads(cli("lut", "show", file, "--snr", -3, "--bler-target", 0.5, "--json").stdout)[
        "results"
    ]
    assert {row["repetitions"]: row["from_snr_db"] for row in shown} == table.required_snr_db(0.5)
    assert shown[0]["missed"] == table.missed(-3, 1)
    for out in ("points.csv", "points.json"):
        cli("lut", "export", file, "--out", out)
    assert counts(ControlTable.load("points.json")) == counts(table)
    assert len(csv_rows("points.csv")) == sum(len(curve.snr_db) for curve in table.curves.values())
    assert "load only from .npz" in " ".join(cli("lut", "import", "points.csv", status=2).stderr.split())


def test_a_flag_that_agrees_with_a_stored_table_is_taken(cli):
    file = shipped.source(shipped.fading_control_link("npdcch", operation_mode="in-band"))[0]
    assert "2048" in cli("lut", "show", file, "--operation-mode", "in-band").stdout
    assert "for another link" in cli("lut", "show", file, "--operation-mode", "standalone", status=2).stderr


def test_a_build_can_keep_to_some_levels(cli):
    line = "lut build --tbs 100 --itbs 4 --itbs 8 --max-blocks 5 --workers 1 --out t.npz"
    cli(*line.split())
    assert {key[:2] for key in BlerTable.load("t.npz").curves} == {(120, 4), (120, 8)}


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("lut build --control pdcch", "control must be one of npdcch, nprach, ack"),
        ("lut build --control ack --tbs 8", "--tbs is for data"),
        ("lut build --control ack --tones 3", "--tones does not apply to ack, which takes --spacing-khz"),
        ("lut build --preamble-format 1", "Add --control nprach"),
        ("lut build --operation-mode in-band", "Leave operation_mode out, or use the downlink"),
        ("lut build --direction downlink --operation-mode in-band --itbs 11", "from 0 to 10"),
        ("lut show --control nprach --preamble-format 2", "preamble_format must be one of 0, 1"),
        ("lut export --control ack --out ack.h", "has no grants"),
        ("conformance --channel pbch", "one of npusch, npdcch, npdsch, nprach, ack, all"),
        ("lut export --control ack --tbs 1 --out ack.json", "--tbs is for data"),
        ("lut show --control npdsch", "choose it with --direction"),
        ("lut show --control ack --bler-target 1e-5", "Use a target of 6e-05 or more"),
        ("repetitions --bler-target 1e-4", "too few blocks"),
        ("repetitions --coupling-loss 400", "from 0 to 200"),
    ],
)
def test_a_bad_command_is_named(cli, line, message):
    assert message in " ".join(cli(*line.split(), status=2).stderr.split())


def test_the_two_kinds_of_table_are_not_mixed_up(cli):
    control, data = (shipped.source(link)[0] for link in (shipped.fading_control_link("ack"), phy.Link()))
    with pytest.raises(ValueError, match="control channel ack, which has no grants"):
        make(lut=control)
    with pytest.raises(ValueError, match=r"is for a data channel\. Read it with BlerTable\.load"):
        ControlTable.load(data)
    with pytest.raises(ValueError, match="repetitions must be one of 1, 2, 4, 8, 16, 32, 64, 128"):
        ControlTable.load(control).missed(0, 3)
    cli("lut", "export", "--out", "data.csv")
    for file, message in (
        (control, "for ack, not"),
        (data, "a data channel, not"),
        ("data.csv", "only from"),
    ):
        assert message in " ".join(cli("lut", "show", file, "--control", "nprach", status=2).stderr.split())


def test_an_in_band_csv_does_not_pass_for_a_standalone_one(cli):
    cli("lut", "export", "--direction", "downlink", "--operation-mode", "in-band", "--out", "in-band.csv")
    assert BlerTable.load("in-band.csv").link == phy.Link(direction="downlink", operation_mode="in-band")
