import json
from pathlib import Path

import pytest

from nbiot_gym import SCENARIOS
from nbiot_gym.agents import shipped
from nbiot_gym.agents.tuned import tuned_rows
from nbiot_gym.experiments.bench.tuning import tunable
from nbiot_gym.experiments.cli.options import scenarios_from


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::DeprecationWarning")  # within older versions of Matplotlib
def test_under_the_time_policies_are_tuned_and_compared_by_the_time_a_delivered_block(cli):
    text = "--scenario geo --set blocks=10 --set terrain=open --policy luts-margin --workers 1"
    line = text.split()
    timed = [*line, "--set", "reward=time"]
    cli("tune", *line, "--trials", 16)
    cli("tune", *timed, "--trials", 16, "--update")
    rows = tuned_rows("tuned.json")
    for_cost, for_time = (rows["luts-margin", "geo", mode] for mode in ("ack", "ack, time"))
    assert for_time["parameters"]["margin_db"] > for_cost["parameters"]["margin_db"] + 1
    assert 554 < for_time["cost"] < 1000

    bench = "--policy give-up --tuned tuned.json --versus best-baseline --episodes 100 --out out --json"
    shown = json.loads(cli("bench", *timed, *bench.split()).stdout)
    tuned, giving_up = shown["results"]
    assert tuned["delivered_block_ms"] == pytest.approx(for_time["cost"], rel=0.03)
    assert giving_up["delivered_block_ms_versus"] == "luts-margin"
    low, high = giving_up["delivered_block_ms_difference_ci95"]
    assert 0 < low < giving_up["delivered_block_ms"] - tuned["delivered_block_ms"] < high
    report = Path("out/report.html").read_text()
    assert "luts-margin has the lowest time a delivered block" in report
    assert "has the lowest cost" not in report


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_policy_that_delivers_nothing_has_no_time(cli):
    line = "bench --scenario awgn --set snr_db=-20 --set reward=time --policy give-up --policy luts --episodes 30"
    by_time = cli(*line.split(), "--workers", 1).stdout.split("By time")[1]
    assert "luts" in by_time
    assert "give-up" not in by_time


@pytest.mark.parametrize("name", ["leo", "geo"])
@pytest.mark.parametrize("reward", ["shannon", "time"])
@pytest.mark.parametrize("harq_feedback", [True, False])
def test_every_baseline_ships_with_values_for_each_board_of_a_satellite(name, reward, harq_feedback):
    scenario = SCENARIOS[name].replace(reward=reward, harq_feedback=harq_feedback)
    rows = [
        row
        for row in tuned_rows(shipped.FOLDER / "tuned.json").values()
        if row.get("fields") == scenario.describe()
    ]
    assert {row["policy"]: row["parameters"] for row in rows} == {
        policy: shipped.tuned_parameters(policy, scenario) for policy in tunable()
    }


@pytest.mark.parametrize(
    ("field", "satellites"), [("loss_penalty=9", ["leo", "geo"]), ("shadowing_db=3", []), ("antennas=2", [])]
)
@pytest.mark.filterwarnings("ignore:shadowing_db has no effect")
def test_all_scenarios_include_the_satellites_that_take_the_fields(field, satellites):
    assert [scenario.name for scenario in scenarios_from(["all"], None, [field])] == [
        *[*SCENARIOS][:8],
        *satellites,
    ]
