import json
import sys
from pathlib import Path

import pytest
from helpers import bars_of, csv_rows, make
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from nbiot_gym import FlatActions


def bench(cli, *arguments, episodes=40):
    return json.loads(cli("bench", *arguments, "--episodes", episodes, "--workers", 1, "--json").stdout)


@pytest.mark.slow
def test_the_leaderboard_goes_to_csv_json_plots_and_tensorboard(cli, figure_at):
    policies = [word for name in ("luts", "top-up", "optimum") for word in ("--policy", name)]
    shown = bench(
        cli,
        *policies,
        "--scenario",
        "steps",
        "--scenario",
        "fading",
        "--versus",
        "best-baseline",
        "--out",
        "out",
    )
    verdicts = [(row["policy"], row["bound"], row["versus"], row["verdict"]) for row in shown["results"]]
    pair = [("luts", False, "top-up", "loss"), ("top-up", False, "top-up", "tie")]
    assert verdicts == [*pair, ("optimum", True, "top-up", "win"), *pair]
    assert json.loads(Path("out/results.json").read_text())["results"] == shown["results"]
    for file, table in (("results.csv", "results"), ("by-snr.csv", "by_snr")):
        written = [float(row["cost"]) for row in csv_rows(f"out/{file}")]
        assert written == pytest.approx([row["cost"] for row in shown[table]])
    assert len([figure_at(file) for file in Path("out").glob("*.png")]) == 13
    luts, top_up = shown["results"][3:]
    (costs,) = figure_at("out/fading-ack-cost.png").axes
    assert bars_of(costs) == pytest.approx({"luts": luts["cost"], "top-up": top_up["cost"]})
    (frontier,) = figure_at("out/fading-ack-frontier.png").axes
    points = {line.get_label(): line.get_xydata()[0].tolist() for line in frontier.lines}
    assert points["luts"] == pytest.approx([100 * luts["loss_rate"], luts["ru_per_block"]])
    events = EventAccumulator("out/tensorboard/steps-ack/optimum (bound)").Reload()
    assert events.Scalars("score/cost")[0].value == pytest.approx(shown["results"][2]["cost"])
    assert len(events.Scalars("by_snr/energy_mj")) > 5
    Path("out/notes.txt").write_text("mine")
    bench(cli, "--policy", "luts", "--out", "out", "--overwrite")
    assert not list(Path("out").glob("steps*"))
    assert Path("out/notes.txt").read_text() == "mine"


@pytest.mark.slow
def test_tuning_improves_a_baseline_and_feeds_bench(cli):
    scenario = ("--mode", "unack", "--set", "snr_bias_db=4", "--policy", "olla")
    (tuned,) = json.loads(cli("tune", *scenario, "--trials", 30, "--workers", 1, "--json").stdout)["results"]
    assert tuned["cost"] < tuned["untuned_cost"]
    fed, shipped = bench(cli, *scenario, "--tuned", "tuned.json"), bench(cli, *scenario)
    assert tuned["parameters"].items() <= fed["parameters"][0].items()
    assert fed["results"][0]["cost"] < shipped["results"][0]["cost"]
    assert "already exists" in cli("tune", status=2).stderr


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Plain", "made", "factory"])
def test_a_users_policy_joins_in_any_form(cli, monkeypatch, name):
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path(f"own_{name}.py").write_text(
        "import numpy as np\n"
        "class Plain:\n"
        "    def predict(self, obs, **_): return np.tile([1, 7], (len(obs), 1)), None\n"
        "made = Plain()\n"
        "def factory(env): return made\n"
    )
    assert bench(cli, "--policy", f"own_{name}:{name}", "--mode", "unack")["results"][0][
        "ru_per_block"
    ] == pytest.approx(1024)
    assert "Did you mean" in cli("bench", "--policy", f"own_{name}:{name}s", status=2).stderr


@pytest.mark.slow
def test_an_sb3_model_loads_only_on_its_flag(cli):
    from stable_baselines3 import DQN, PPO

    PPO("MlpPolicy", make(), seed=0).save("ppo.zip")
    DQN("MlpPolicy", FlatActions(make()), buffer_size=10, seed=0).save("dqn.zip")
    assert "--sb3-model" in cli("bench", "--policy", "ppo.zip", status=2).stderr
    rows = bench(cli, "--policy", "luts", "--sb3-model", "ppo.zip", "--sb3-model", "dqn.zip")["results"]
    assert [row["verdict"] for row in rows] == ["tie", "loss", "loss"]


@pytest.mark.slow
def test_shipped_values_on_a_changed_scenario_are_flagged_and_recorded(cli):
    line = ("bench", "--policy", "fixed", "--episodes", 30, "--workers", 1, "--json")
    changed = cli(*line, "--set", "snr_db=-32")
    assert "fixed ran on shipped values" in changed.stderr
    assert "shipped values" not in cli(*line).stderr
    shown = json.loads(changed.stdout)
    assert shown["results"][0]["changes"] == "snr_db=-32.0"
    assert "design_snr_db" in shown["parameters"][0]
