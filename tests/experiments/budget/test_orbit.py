import json

import pytest

from nbiot_gym import satellite
from nbiot_gym.luts import BlerTable

QUICK = ["--episodes", 4, "--json"]


@pytest.mark.slow
def test_an_open_overhead_pass_holds_the_blocks_and_the_energy_of_its_rounds(cli, figure_at):
    fields = ["--set", "terrain=open", "--set", "elevation_deg=90"]
    line = ["budget", "--orbit", "leo-600", "--policy", "fixed", "--plot", "pass.png", *fields, *QUICK]
    shown = json.loads(cli(*line).stdout)
    (row,) = shown["results"]
    assert row["pass_s"] == pytest.approx(247, abs=0.1)
    assert row["blocks_per_hour_in_view"] == pytest.approx(row["blocks_per_pass"] * 3600 / row["pass_s"])
    assert 0.9 < row["blocks_per_pass"] * row["latency_ms"] / 247_000 < 1
    # A report is three blocks, and the device sends at 500 mW for 32 ms of each 70.
    assert row["energy_mj"] / 3 * row["blocks_per_pass"] / (247 * 500) == pytest.approx(32 / 70, abs=0.01)
    assert max(figure_at("pass.png").axes[0].lines[0].get_ydata()) == pytest.approx(90, abs=0.5)
    assert "--overwrite" in cli(*line, status=2).stderr

    edge, *_, overhead = shown["by_elevation"]
    table = BlerTable.shipped(channel_estimation="dmrs", frequency_offset_hz=200, segment_ms=32)
    needed_db = table.required_snr_db(256, 0.05).min()
    assert edge["margin_db"] == pytest.approx(satellite.edge_cnr_db("leo-600", 4) - needed_db, abs=0.05)
    assert overhead["margin_db"] - edge["margin_db"] == pytest.approx(159.10 - 154.03 + 3, abs=0.05)


@pytest.mark.slow
def test_a_geostationary_satellite_has_no_pass_and_gains_most_without_feedback(cli):
    waiting, blind = (
        json.loads(cli("budget", "--orbit", "geo", "--policy", "luts", "--set", field, *QUICK).stdout)[
            "results"
        ][0]
        for field in ("harq_feedback=true", "harq_feedback=false")
    )
    assert waiting["blocks_per_pass"] is None
    assert waiting["blocks_per_hour_in_view"] < 3600 / 0.554 < blind["blocks_per_hour_in_view"]
    hurried = cli("budget", "--orbit", "geo", "--policy", "luts", "--every", 0.0002, *QUICK)
    assert "takes longer than --every" in hurried.stderr
    assert "margin then" in cli("budget", "--orbit", "leo-1200", "--policy", "luts", "--episodes", 2).stdout


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--orbit leo", "--orbit needs the altitude too: leo-600 or leo-1200"),
        ("--scenario leo", "give --orbit leo-600"),
        ("--orbit geo --block-bytes 16", "lacks some grants for 128 bits"),
        ("--orbit geo --set tones=3", "pass it as lut="),
        ("--orbit geo --coupling-loss 154", "--orbit gives the loss itself"),
        ("--orbit geo --scenario town", "Leave them out"),
        ("--orbit geo --set snr_db=-3", "cannot go with orbit"),
        ("--orbit geo --set blocks=3", "takes no field blocks"),
        ("--orbit geo --set elevation_deg=5", "the beam's edge"),
        ("--orbit geo --block-bytes 85", "lut build --tbs 680"),
        ("--orbit geo --plot pass.pdf", "pass.png"),
        ("--plot pass.png", "Add --orbit"),
    ],
)
def test_a_mistake_is_named_with_its_fix(cli, line, message):
    assert message in " ".join(cli("budget", *line.split(), status=2).stderr.split())
