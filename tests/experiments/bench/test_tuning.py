import json
from functools import partial
from pathlib import Path

import pytest

from nbiot_gym import score
from nbiot_gym.agents import make_policy
from nbiot_gym.agents.registry import parameter_defaults


def tune(cli, *arguments):
    line = ("tune", "--mode", "unack", "--trials", 2, "--workers", 1, "--json", *arguments)
    return json.loads(cli(*line).stdout)["results"][0]


def test_the_untuned_cost_is_that_of_the_defaults_on_the_given_part_of_a_trace(cli):
    Path("log.csv").write_text(
        "own,other\n" + "".join(f"{-20 + row % 9 + row // 40},0\n" for row in range(50))
    )
    flags = (
        "--snr-trace",
        "log.csv",
        "--snr-column",
        "own",
        "--trace-start",
        "random",
        "--trace-part",
        "train",
    )
    row = tune(cli, "--policy", "itbs-nr", *flags)
    trace = {"snr_trace": "log.csv", "snr_column": "own", "trace_start": "random", "trace_part": "train"}
    untuned = partial(make_policy, "itbs-nr", **parameter_defaults("itbs-nr"))
    assert row["untuned_cost"] == pytest.approx(
        score(untuned, episodes=400, purpose="tune", mode="unack", **trace).cost
    )
    tuned = partial(make_policy, "itbs-nr", **parameter_defaults("itbs-nr") | row["parameters"])
    assert row["cost"] == pytest.approx(
        score(tuned, episodes=400, purpose="tune", mode="unack", **trace).cost
    )
    assert row["cost"] <= row["untuned_cost"]


@pytest.mark.slow
def test_an_update_keeps_the_other_rows_and_records_where_it_started(cli):
    first, other = tune(cli, "--policy", "olla"), tune(cli, "--policy", "fixed", "--update", "--seed", 3)
    again = tune(cli, "--policy", "olla", "--update")
    assert json.loads(Path("tuned.json").read_text())["results"] == [again, other]
    assert (again["started_from"], again["seed"], other["seed"]) == (first, 0, 3)
    assert again["cost"] <= first["cost"]
    assert "one of the two" in cli("tune", "--update", "--overwrite", status=2).stderr
    assert "absent.json" in cli("tune", "--update", "--out", "absent.json", status=2).stderr
