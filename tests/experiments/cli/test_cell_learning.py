"""Users' models, studies and `blackout` in the commands for a cell."""

import json
import re
from pathlib import Path

import gymnasium as gym
import pytest
from cell_play import ACCESS_ID, CELL_ID, SMALL_BURST
from helpers import make
from stable_baselines3 import PPO

import nbiot_gym
from nbiot_gym.agents import Guided, make_policy
from nbiot_gym.experiments.bench.candidates import Candidate, as_trained
from nbiot_gym.experiments.cell import best_constant

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:.*(tuned|trained) for")]

FIELDS = {"reports": 10, "burst_s": 1, "deadline_s": 5}
BURST = SMALL_BURST | {"burst_reports": 500, "deadline_s": 30}


def on(scenario, fields):
    return [
        "--scenario",
        scenario,
        *(word for item in fields.items() for word in ("--set", "{}={}".format(*item))),
    ]


STORM, BLACKOUT = on("storm", FIELDS), on("blackout", BURST)
QUICK = ["--episodes", 4, "--workers", 1, "--json"]
MODEL = ["--sb3-model", "model.zip", "--vec-normalize", "none"]


def by_policy(done):
    return {row["policy"]: row for row in json.loads(done.stdout)["results"]}


def saved(env):
    model = PPO("MlpPolicy", env, seed=0)
    model.save("model.zip")
    return model


def test_a_model_stands_beside_random_and_the_best_constant_on_its_wrapper(cli, monkeypatch):
    monkeypatch.setattr(best_constant, "_EPISODES", 3)
    model = saved(Guided(gym.make(CELL_ID, scenario="storm", **FIELDS)))
    line = ["cell", "bench", *STORM, *QUICK, *MODEL, "--wrapper", "guided", "--policy", "oldest+luts"]
    done = cli(*line)
    rows = by_policy(done)
    assert {name: row["wrapper"] for name, row in rows.items()} == {
        "oldest+luts": None,
        **dict.fromkeys(("model.zip", "random", "best-constant"), "guided"),
    }
    assert rows["model.zip"]["missed"] == nbiot_gym.score(model, "storm", 4, wrapper=Guided, **FIELDS).missed

    def missed(action, *episodes):
        def constant(envs):
            return make_policy("constant", envs, action=action)

        return nbiot_gym.score(constant, "storm", *episodes, wrapper=Guided, **FIELDS).missed

    (best,) = (
        row["action"] for row in json.loads(done.stdout)["parameters"] if row["policy"] == "best-constant"
    )
    assert missed(best, 3, 0, "tune") == min(missed(action, 3, 0, "tune") for action in range(28))
    assert rows["best-constant"]["missed"] == missed(best, 4) < rows["random"]["missed"]
    assert list(by_policy(cli(*line, "--no-blind"))) == ["oldest+luts", "model.zip"]


@pytest.mark.filterwarnings("ignore:.*does not show which mode")
def test_the_advice_for_a_links_model_on_a_cell_works(cli):
    saved(Guided(make()))
    refusal = cli("cell", "bench", *STORM, *QUICK, *MODEL, "--wrapper", "guided", status=2).stderr
    command, scenario, wrapper = re.search(r"or (\w+) with .* as (\w+), .* --wrapper (\w+)", refusal).groups()
    done = cli(command, "--scenario", scenario, "--wrapper", wrapper, "--policy", "luts", *QUICK, *MODEL)
    assert "model.zip" in by_policy(done)


def test_a_cells_model_is_told_its_wrapper_and_its_environment(cli):
    saved(Guided(gym.make(CELL_ID)))
    assert (
        "that is wrapper=Guided or --wrapper guided" in cli("cell", "bench", *STORM, *MODEL, status=2).stderr
    )
    refusal = cli("cell", "bench", *BLACKOUT, *MODEL, status=2).stderr
    assert "those of Cell-v0, so it cannot play Access-v0" in refusal


def test_bench_on_blackout_has_the_four_policies_and_a_burst_over_time(cli, figure_at):
    rows = by_policy(cli("cell", "bench", *BLACKOUT, *QUICK, "--out", "out"))
    assert list(rows) == ["static", "best-static", "adaptive", "ppo"]
    static = nbiot_gym.score("static", "blackout", 4, **BURST)
    assert (rows["static"]["missed"], rows["static"]["missed_overall"]) == (
        static.missed,
        static.missed_overall,
    )
    first_row = figure_at("out/blackout-over-time.png").axes[:4]
    assert [axes.get_title().split()[0] for axes in first_row] == list(rows)
    assert len({axes.lines[1].get_ydata()[-1] + axes.lines[2].get_ydata()[-1] for axes in first_row}) == 1
    assert "missed overall" in Path("out/report.html").read_text()
    assert "by level" in cli("cell", "bench", *BLACKOUT, *QUICK[:-1], "--policy", "static").stdout


def test_on_a_changed_blackout_the_best_constant_is_searched_for(cli, monkeypatch):
    monkeypatch.setattr(best_constant, "_EPISODES", 1)
    monkeypatch.setattr(best_constant, "_TRIALS", 3)
    saved(gym.make(ACCESS_ID))
    rows = by_policy(cli("cell", "bench", *BLACKOUT, *QUICK, *MODEL, "--policy", "static"))
    assert list(rows) == ["static", "model.zip", "random", "best-constant"]


def test_one_file_of_statistics_for_two_models_gives_a_warning():
    models = [Candidate(name, name, sb3=True) for name in ("a.zip", "b.zip")]
    with pytest.warns(UserWarning, match="All 2 models play with the statistics in a.pkl"):
        as_trained(models, None, "a.pkl")


def test_tune_finds_both_rules_and_bench_plays_them(cli):
    tuned = by_policy(
        cli("cell", "tune", *BLACKOUT, "--trials", 9, "--episodes", 1, "--workers", 1, "--json")
    )
    assert tuned["best-static"]["missed"] < tuned["best-static"]["untuned_missed"]
    assert tuned["adaptive"]["missed"] <= tuned["adaptive"]["untuned_missed"]
    saved(gym.make(ACCESS_ID))
    own = ["--policy", "adaptive", *MODEL]
    done = cli("cell", "bench", *BLACKOUT, *QUICK, "--tuned", "cell-tuned.json", *own)
    played = {row["policy"]: row for row in json.loads(done.stdout)["parameters"]}
    for name in ("adaptive", "best-static"):  # the second stands beside the model unasked
        assert tuned[name]["parameters"].items() <= played[name].items()


@pytest.mark.parametrize(("scenario", "seeds", "folders"), [(STORM, "2", [0, 1]), (BLACKOUT, "3,5", [3, 5])])
def test_a_study_over_seeds_is_trained_and_pooled(cli, monkeypatch, scenario, seeds, folders):
    monkeypatch.setattr("nbiot_gym.scoring.cell._BATCH_CELLS", 4)
    recipe = ["--steps", 32, "--recipe", "environments=2", "--recipe", "rollout_steps=16"]
    assert (
        "Mean of 2 seeds"
        in cli("cell", "train", *scenario, *recipe, "--seeds", seeds, "--workers", 1, "--out", "s").stdout
    )
    assert sorted(path.name for path in Path("s").glob("seed*")) == [f"seed{seed}" for seed in folders]
    done = json.loads(cli("cell", "bench", *scenario, *QUICK, "--policy", "s").stdout)
    with pytest.raises(nbiot_gym.InputError, match=f"is a study.*s/seed{folders[0]}"):
        nbiot_gym.score("s", scenario[1])
    (pooled,) = done["leaderboard"]
    assert pooled["missed"] == pytest.approx(sum(row["missed"] for row in done["results"]) / 2)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("bench --scenario blackout", "nbiot-gym cell bench"),
        ("train --scenario storm", "cell train"),
        ("cell bench --scenario basement", "nbiot-gym bench"),
        ("cell bench --scenario blackout --scenario town", "once for each"),
        ("cell bench --scenario blackout --policy oldest+luts", "Here, take static, adaptive or ppo"),
        ("cell bench --scenario storm --policy adaptive", "such as blackout"),
        ("cell bench --scenario storm --wrapper guided", "--wrapper applies"),
        ("cell bench --scenario storm --policy constant", "--policy best-constant"),
        ("cell capacity --policy best-constant", "which cell bench runs"),
        ("cell bench --scenario blackout --policy ppo --tuned any.json", "Add --policy adaptive"),
        ("cell tune --scenario blackout --link luts", "Leave --link out"),
        ("cell capacity --scenario blackout", "cell bench"),
        ("cell capacity --set deadline_s=5,10", "such as deadline_s=10"),
        ("cell capacity --set duration_s=100", "--set duration_s=None"),
        ("cell train --seeds three", "a count such as 3"),
        ("cell train --seeds 0", "--seeds"),
        ("train --seeds 2 --seed 1", "one of the two"),
        ("budget --scenario blackout", "Access-v0"),
        ("budget --set deadline_s=5,10", "such as deadline_s=10"),
        ("plan --set burst_reports=100", "cell bench"),
        ("plan --set reward=energy", "no reward"),
    ],
)
def test_a_mistake_names_its_fix(cli, line, words):
    assert words in cli(*line.split(), status=2).stderr
