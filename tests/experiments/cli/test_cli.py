import json
from functools import partial
from pathlib import Path

import pytest
from helpers import bars_of, csv_rows

from nbiot_gym import phy, score
from nbiot_gym.agents import PAPER_POLICIES, make_policy
from nbiot_gym.agents.ppo.agent import Agent
from nbiot_gym.utils.csv_output import csv_text


def rows(done):
    return json.loads(done.stdout)["results"]


@pytest.mark.slow
def test_demo_trains_scores_and_plots(cli, figure_at):
    done = cli("demo", "--steps", 1, "--episodes", 20, "--out", "here", "--json")
    assert [row["policy"] for row in rows(done)] == ["ppo", *PAPER_POLICIES]
    learning, costs = figure_at("here/demo.png").axes
    assert bars_of(costs) == pytest.approx({row["policy"]: row["cost"] for row in rows(done)})
    curve = Agent.load("here").made_by["curve"]
    assert list(learning.lines[0].get_ydata()) == pytest.approx([point["cost"] for point in curve])
    assert "tensorboard --logdir here/tensorboard" in done.stderr
    assert "not empty" in cli("demo", "--out", "here", status=2).stderr


@pytest.mark.slow
def test_train_feeds_bench_and_finishes_only_once(cli):
    line = ("train", "--steps", 1, "--mode", "unack", "--out", "run")
    cli(*line)
    assert "already held" in cli(*line).stderr
    assert "another run" in cli(*line, "--seed", 1, status=2).stderr
    shown = rows(cli("bench", "--policy", "run", "--mode", "unack", "--episodes", 5, "--json"))
    expected = score(partial(make_policy, "run"), episodes=5, mode="unack").cost
    assert [row["cost"] for row in shown if row["policy"] == "run"] == [pytest.approx(expected)]


@pytest.mark.slow
def test_bench_is_reproducible_and_never_reuses_a_folder(cli):
    line = ("bench", "--policy", "luts", "--policy", "nr", "--episodes", 30, "--mode", "unack", "--json")
    first, second = rows(cli(*line, "--workers", 1)), rows(cli(*line, "--workers", 2))
    assert first == second != rows(cli(*line, "--workers", 1, "--seed", 1))
    assert sorted(folder.name for folder in Path("runs").iterdir()) == ["bench", "bench-2", "bench-3"]
    for row in first:
        assert row["cost_ci95"][0] < row["cost"] < row["cost_ci95"][1]
        assert row["performance"] == pytest.approx((1 - row["loss_rate"]) ** 2 / row["ru_per_block"])


@pytest.mark.slow
def test_bler_prints_the_simulation(cli):
    (row,) = rows(cli("bler", "--snr", -25, "--blocks", 500, "--json"))
    assert row["errors"] == phy.simulate_bler(snr_db=-25, blocks=500).errors > 0


def test_lut_show_gives_the_choice_of_table_ii(cli):
    shown = rows(cli("lut", "show", "--receiver", "paper", "--snr", -24, "--json"))
    assert [(row["itbs"], row["nr"]) for row in shown if row["selected"]] == [(1, 128)]
    assert "missed" in cli("lut", "show").stdout


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("bench --scenario cellar", "scenario must be one of"),
        ("bench --policy lust", "Did you mean 'luts'"),
        ("bench --episodes 0", "episodes must be"),
        ("bench --set snr=3", "Did you mean 'snr_db'"),
        ("bench --lut missing.npz", "no BLER table at missing.npz"),
        ("train --steps 0", "steps must be"),
        ("train --seed -1", "seed must be"),
        ("bench --workers 2 --scheduler tcp://127.0.0.1:1", "not both"),
        ("lut show --channel eva --tones 3", "lut build --tbs 256 --tones 3 --channel eva"),
        ("bler --nr 100", "nr must be one of"),
        ("bler --snr nan", "--snr must be"),
        ("lut build --tbs 9999", "tbs"),
        ("lut build --out table.csv", "table.npz"),
    ],
)
def test_a_mistake_exits_with_2_and_one_message(cli, line, message):
    done = cli(*line.split(), status=2)
    assert message in done.stderr
    assert (done.stdout, done.stderr.count("\n")) == ("", 1)


def test_text_stays_text_in_a_spreadsheet():
    assert csv_text([{"policy": "=1+1", "snr_db": -24.0}]).splitlines()[1] == "'=1+1,-24.0"


@pytest.mark.slow
def test_bler_decodes_in_the_precision_asked_for(cli):
    from nbiot_gym.phy import simulate_bler

    (row,) = rows(cli("bler", "--snr", -25, "--blocks", 3000, "--precision", "int8", "--json"))
    assert row["errors"] == simulate_bler(snr_db=-25, blocks=3000, precision="int8").errors


def test_precision_prints_a_loss_for_each_bler(cli, monkeypatch):
    from nbiot_gym.experiments.link import precision

    monkeypatch.setattr(precision, "CASES", precision.CASES[:1])
    found = rows(cli("precision", "--json"))
    assert [row["target_bler"] for row in found] == [0.1, 0.01]
    assert found[0]["snr_db"] < found[1]["snr_db"]
    assert all(abs(row["loss_db"]) < 0.1 for row in found)


@pytest.mark.slow
def test_estimation_costs_more_at_each_higher_nr(cli, figure_at):
    costs_db = [row["cost_db"] for row in rows(cli("estimation", "--json"))]
    assert costs_db == sorted(costs_db)
    errors = csv_rows("runs/estimation/snr-estimators.csv")
    (axes,) = figure_at("runs/estimation/snr-estimators.png").axes
    plotted = {line.get_label(): list(line.get_ydata()) for line in axes.lines}
    for estimator in ("data-aided", "M2M4"):
        own = [float(row["relative_mse"]) for row in errors if row["estimator"] == estimator]
        assert plotted[estimator] == pytest.approx(own)
    # The Cramér-Rao bound for 384 known symbols, over the SNR squared.
    bounds = [(2 / 10 ** (snr_db / 10) + 1) / 384 for snr_db in range(-6, 26, 2)]
    assert plotted["data-aided"] == pytest.approx(bounds, rel=0.12)
