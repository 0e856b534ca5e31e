import dataclasses
import json
from pathlib import Path

import numpy as np
import pytest
from helpers import bars_of, csv_rows, make
from scipy import stats

from nbiot_gym.agents import make_policy
from nbiot_gym.agents.trained import load_trained
from nbiot_gym.experiments.bench import pooling
from nbiot_gym.experiments.bench.candidates import Candidate
from nbiot_gym.experiments.bench.over_seeds import interquartile_mean, seed_groups, with_studies_opened
from nbiot_gym.experiments.cell import capacity
from nbiot_gym.scoring.playing import BATCH_EPISODES

STORED = Path(__file__).parents[2] / "stored/v1/run/agent.npz"


def save_run(folder, seed, stored=STORED, **recipe):
    """The stored agent with weights shaken by `seed`, which is quicker than training."""
    agent, generator = load_trained(stored), np.random.default_rng(seed)
    layers = [(w + generator.normal(0, 0.1, w.shape).astype(w.dtype), b) for w, b in agent.layers]
    made_by = agent.made_by | {"seed": seed, "recipe": agent.made_by["recipe"] | recipe}
    dataclasses.replace(agent, layers=layers, made_by=made_by).save(Path(folder, "agent.npz"))
    Path(folder, "run.json").write_text(json.dumps(made_by))


def test_the_mean_drops_a_quarter_at_each_end_and_the_interval_is_scipys():
    assert interquartile_mean([100, 1, 2, 3, 4, 5, 6, -50])[0] == 3.5
    assert interquartile_mean([1, 2, 6]) == (3, (1, 6))  # each end has probability 1/27, over 2.5%
    costs = np.random.default_rng(1).normal(2, 0.1, 12)
    expected = stats.bootstrap(
        [costs], lambda x, axis: stats.trim_mean(x, 0.25, axis), method="percentile", random_state=2
    )
    assert interquartile_mean(costs)[1] == pytest.approx(tuple(expected.confidence_interval), abs=0.004)
    assert interquartile_mean(costs[::-1]) == interquartile_mean(costs)


def test_runs_group_by_recipe_and_a_seed_counts_once(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, seed, gamma in [("s/seed10", 10, 0.9), ("s/seed2", 2, 0.9), ("a", 0, 1), ("b", 1, 1.0)]:
        save_run(name, seed, gamma=gamma)
    save_run("copy", 2, gamma=0.9)
    save_run("lone", 5, gamma=0.5)
    names = with_studies_opened(["s", "s/seed2", "a", "b", "copy", "lone", "luts"])
    assert names == ["s/seed2", "s/seed10", "a", "b", "copy", "lone", "luts"]
    with pytest.warns(UserWarning, match="copy repeats the recipe and seed of s/seed2"):
        groups = seed_groups([Candidate(name, name) for name in names])
    assert groups == {"s/seed*": {2: "s/seed2", 10: "s/seed10"}, "a, b": {0: "a", 1: "b"}}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:This agent was trained")
def test_bench_shows_a_study_everywhere(cli):
    for seed in range(4):
        save_run(f"=<b>/seed{seed}", seed)
    shown = cli("bench", "--policy", "=<b>", "--episodes", 5, "--workers", 1, "--out", "out")
    stored = json.loads(Path("out/results.json").read_text())
    costs = sorted(row["cost"] for row in stored["results"])
    (group,) = stored["over_seeds"]
    assert len(set(costs)) == group["runs"] == 4
    assert group["cost_iqm"] == pytest.approx((costs[1] + costs[2]) / 2)
    assert f"{group['cost_iqm']:.3f} [" in shown.stdout.partition("Cost over seeds")[2]
    assert "fewer than 10 seeds" in shown.stderr
    (row,) = csv_rows("out/over-seeds.csv")
    assert (row["policy"], float(row["cost_iqm"])) == ("'=<b>/seed*", group["cost_iqm"])
    assert "=&lt;b&gt;/seed*" in Path("out/report.html").read_text().partition("Over seeds: basement")[2]

    Path("=<b>/seed2/agent.npz").unlink()
    assert "run its command again" in cli("bench", "--policy", "=<b>", status=2).stderr


def row_of(policy, cost, difference, versus, reach=0.0):
    return {
        "policy": policy,
        "scenario": "s",
        "cost": cost,
        "cost_ci95": [cost - reach, cost + reach],
        "versus": versus,
        "cost_difference": difference,
        "cost_difference_ci95": [difference - reach, difference + reach],
        "verdict": "win",
    }


def test_the_interval_of_a_mean_is_students_widened_by_that_over_episodes():
    costs, groups = [2.0, 3.1, 3.3], {"s*": {0: "s0", 1: "s1", 2: "s2"}}
    margin = stats.ttest_1samp(costs, 0).confidence_interval().high - 2.8
    for reach in (0, 0.5):
        rows = [row_of(f"s{seed}", cost, cost - 2.5, "luts", reach) for seed, cost in enumerate(costs)]
        (study,) = pooling.leaderboard(rows, groups, "cost")
        both = np.hypot(margin, reach)
        assert (study["policy"], study["runs"], study["verdict"]) == ("s* (mean of 3 seeds)", 3, "tie")
        assert study["cost_ci95"] == pytest.approx([2.8 - both, 2.8 + both])
        assert study["cost_difference_ci95"] == pytest.approx([0.3 - both, 0.3 + both])


def test_a_run_as_the_reference_stands_for_its_study():
    costs = {"s0": 2.0, "s1": 3.1, "s2": 3.3, "luts": 2.5}
    rows = [row_of(name, cost, cost - 2, "s0") for name, cost in costs.items()]
    study, luts = pooling.leaderboard(rows, {"s*": {0: "s0", 1: "s1", 2: "s2"}}, "cost")
    margin = study["cost_ci95"][1] - 2.8
    assert (luts["versus"], luts["verdict"]) == (study["policy"], "tie")
    assert luts["cost_difference_ci95"] == pytest.approx([-0.3 - margin, -0.3 + margin])
    assert study["cost_difference_ci95"] == [0, 0]


def headline(folder):
    return Path(folder, "report.html").read_text().partition('id="findings"')[2].partition("</section>")[0]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:This agent was trained")
def test_bench_leads_with_the_mean_over_seeds(cli, figure_at):
    for seed in range(3):
        save_run(f"s/seed{seed}", seed)
    line = ["--policy", "s", "--policy", "luts", "--versus", "s", "--episodes", 5, "--workers", 1]
    first_table = cli("bench", *line, "--out", "out").stdout.partition("Each run")[0]
    stored = json.loads(Path("out/results.json").read_text())
    study, luts = stored["leaderboard"]
    label, runs = study["policy"], stored["results"][:3]
    for name in ("cost", "energy_mj", "loss_rate"):
        assert study[name] == pytest.approx(np.mean([run[name] for run in runs]))
    assert stored["over_seeds"][0]["cost_ci95"] == study["cost_ci95"]
    assert luts["cost_difference"] == pytest.approx(luts["cost"] - study["cost"])
    for text in (first_table, headline("out")):
        assert "s/seed* (mean of 3 seeds)" in text
        assert not any(run["policy"] in text for run in runs)
    (costs,) = figure_at("out/basement-ack-cost.png").axes
    assert bars_of(costs) == pytest.approx({label: study["cost"], "luts": luts["cost"]})
    for name in ("frontier", "cost-against-snr"):
        lines = figure_at(f"out/basement-ack-{name}.png").axes[0].lines
        assert {line.get_label() for line in lines} - {"frontier"} == {label, "luts"}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:This agent was trained")
@pytest.mark.parametrize(
    ("line", "stored", "metric"),
    [
        ("sweep --policy s", "run", "cost"),
        ("cell bench --policy s --scenario storm --set reports=20", "cell-run", "missed"),
        ("cell bench --policy oldest+s --scenario storm --set reports=20", "run", "missed"),
        ("cell capacity --policy s --scenario city --set deadline_s=3", "cell-run", "reports_per_s"),
    ],
)
def test_other_commands_lead_with_the_mean_over_seeds(cli, line, stored, metric):
    for seed in range(2):
        save_run(f"s/seed{seed}", seed, STORED.parents[1] / stored / "agent.npz")
    shown = json.loads(cli(*line.split(), "--episodes", 2, "--workers", 1, "--out", "out", "--json").stdout)
    assert shown["leaderboard"][0][metric] == pytest.approx(
        np.mean([run[metric] for run in shown["results"][:2]])
    )
    assert "s/seed* (mean of 2 seeds)" in headline("out")
    assert "seed0" not in headline("out")


def test_a_capacitys_ratio_to_a_study_keeps_its_paired_interval_and_gains_the_seeds():
    def ratio_ci95(second_seed_per_s):
        rows = [
            {"scenario": "city", "policy": policy, "versus": "s0", "reports_per_s": rate, "ratio": rate / 4}
            | {
                "ratio_ci95": ends,
                "reports_per_s_difference": rate - 4,
                "reports_per_s_difference_ci95": [0, 1],
            }
            for policy, rate, ends in (
                ("s0", 4.0, [1, 1]),
                ("s1", second_seed_per_s, [1, 1]),
                ("rule", 4.0, [0.9, 1.6]),
            )
        ]
        return capacity.leaderboard(rows, {"s*": {0: "s0", 1: "s1"}})[-1]["ratio_ci95"]

    assert ratio_ci95(4.0) == pytest.approx([0.9, 1.6])
    low, high = ratio_ci95(4.2)
    assert low < 0.7 and high > 1.6


@pytest.mark.slow
def test_an_episodes_seed_replays_its_cost(cli):
    count = BATCH_EPISODES + 2
    line = ["--policy", "luts", "--policy", "olla", "--set", "blocks=3", "--episodes", count, "--seed", 4]
    shown = json.loads(cli("bench", *line, "--workers", 1, "--out", "out", "--json").stdout)
    assert shown["over_seeds"] == []
    rows = csv_rows("out/episodes.csv")
    for result, own in zip(shown["results"], (rows[:count], rows[count:]), strict=True):
        assert [int(row["episode"]) for row in own] == list(range(count))
        assert np.mean([float(row["cost"]) for row in own]) == pytest.approx(result["cost"])
    env = make(blocks=3)
    policy, total, done, state = make_policy("luts", env), 0, False, None
    obs, _ = env.reset(seed=int(rows[count - 1]["episode_seed"]))
    while not done:
        action, state = policy.predict(obs, state)
        obs, reward, done, *_ = env.step(action)
        total -= reward
    assert total / 3 == pytest.approx(float(rows[count - 1]["cost"]), rel=1e-5)
