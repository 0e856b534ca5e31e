"""Each test takes the advice from a command's message, and follows it."""

import json
import re
import shlex
from pathlib import Path

import pytest

from nbiot_gym.experiments.budget import simulation
from nbiot_gym.experiments.cell import steady
from nbiot_gym.experiments.cli import policies
from nbiot_gym.experiments.link import bler_curve

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("always::UserWarning")]

QUICK = ["--episodes", 2, "--workers", 1, "--json"]
CAPACITY = ["cell", "capacity", "--policy", "oldest+luts", *QUICK]
CITY = [*CAPACITY, "--scenario", "city", "--set", "deadline_s=3"]


def advice(pattern, message):
    return shlex.split(re.search(pattern, message)[1])


@pytest.fixture
def counted(monkeypatch):
    """The reports that count in an episode of each batch that is played."""
    counts, play = [], steady.Batch.play

    def recording(batch):
        counts.append(batch.counted.stop - batch.counted.start)
        return play(batch)

    monkeypatch.setattr(steady.Batch, "play", recording)
    return counts


def test_a_span_stands_in_for_reports(cli, counted):
    refusal = cli(*CITY, "--set", "reports=500", status=2).stderr
    assert "no effect" not in cli(*CITY, *advice(r"(--span \d+)", refusal)).stderr
    assert 500 <= counted[0] < 550


def test_no_span_is_advised_for_fewer_reports_than_always_count(cli):
    refusal = cli(*CITY, "--set", "reports=100", status=2).stderr
    assert "lower --episodes" in refusal
    assert "--span" not in refusal


def test_a_span_without_effect_is_named_with_one_that_has_some(cli):
    usual, idle = cli(*CITY), cli(*CITY, "--span", 2)
    assert "--span" not in usual.stderr
    assert "--span 2 has no effect" in idle.stderr
    longer = cli(*CITY, *advice(r"(--span \d+) counts", idle.stderr))
    assert "no effect" not in longer.stderr
    rows = [json.loads(done.stdout)["results"] for done in (usual, idle, longer)]
    assert rows[0] == rows[1] != rows[2]


def test_the_longest_span_lasts_through_the_search(cli, counted, monkeypatch):
    monkeypatch.setattr(steady, "MAX_REPORTS", 600)
    line = [*CITY, "--set", "nprach_period_ms=320"]  # for a capacity above the first rate
    refusal = cli(*line, "--span", 100, status=2).stderr
    assert not counted
    assert "At the highest rate" in cli(*line, *advice(r"Give (--span \d+)", refusal)).stderr
    assert max(counted) < 600


def test_a_cell_gets_a_steady_state(cli):
    Path("both.toml").write_text('base = "storm"\narrivals_s = [1, 2]\ndeadline_s = 1\n')
    line = [*CAPACITY, "--scenario", "both.toml"]
    done = cli(*line, *advice(r"give (--set .*) in place", cli(*line, status=2).stderr))
    assert json.loads(done.stdout)["scenarios"][0]["burst_s"] is None


@pytest.mark.parametrize(
    ("tune", "bench", "first", "second"),
    [
        ("tune --policy olla", "bench --policy olla", "--set blocks=100", "--mode unack"),
        (
            "cell tune --link luts --episodes 1",
            "cell bench --policy tuned",
            "--scenario storm",
            "--scenario city",
        ),
    ],
)
def test_tuned_values_are_added_for_another_scenario(cli, tune, bench, first, second):
    tune = [*tune.split(), "--trials", 1, "--workers", 1]
    bench = [*bench.split(), *second.split(), "--tuned", "my values.json", *QUICK]
    cli(*tune, *first.split(), "--out", "my values.json")
    cli(*tune, *second.split(), *advice(r"(--update --out .*)", cli(*bench, status=2).stderr))
    assert json.loads(cli(*bench).stdout)["parameters"]


@pytest.mark.parametrize(
    ("line", "versus"),
    [("--policy ppo", "best-baseline"), ("--policy optimum --policy olla --scenario fading", "optimum")],
)
def test_a_missing_reference_is_refused_before_the_work(cli, line, versus):
    line = ["bench", *line.split(), *QUICK]
    refusal = cli(*line, "--versus", versus, status=2).stderr
    assert "Scoring" not in refusal
    _, other = words = advice(r"such as (--versus .*)", refusal)
    assert json.loads(cli(*line, *words).stdout)["results"][0]["versus"] == other


def test_a_report_is_cut_to_the_most_blocks(cli):
    line = ["budget", "--block-bytes", 2, "--episodes", 1, "--policy", "luts", "--json"]
    refusal = cli(*line, "--bytes", 5000, status=2).stderr
    assert json.loads(cli(*line, *advice(r"Give (--bytes \d+)", refusal)).stdout)["device"]["blocks"] == 1000
    assert "lower --header-bytes" in cli(*line, "--header-bytes", 2000, status=2).stderr


def test_a_period_that_is_far_too_short_is_refused_after_few_reports(cli, monkeypatch):
    episodes, score_batch = [], simulation.score_batch

    def recording(maker, cell, seeds):
        episodes.append(len(seeds))
        return score_batch(maker, cell, seeds)

    monkeypatch.setattr(simulation, "score_batch", recording)
    refusal = cli("budget", "--every", 0.0001, "--coupling-loss", 164, "--episodes", 100_000, status=2)
    assert "Raise --every" in refusal.stderr
    assert sum(episodes) < 100


def test_a_later_scenario_without_a_table_is_refused_before_any_tuning(cli):
    Path("odd.toml").write_text('channel = "eva"\ndoppler_hz = 33\n')
    refusal = cli("tune", "--scenario", "basement", "--scenario", "odd.toml", "--workers", 1, status=2).stderr
    assert "No BLER table" in refusal
    assert "Tuning" not in refusal


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("bler --snr -24 --snr 81", "--snr must be"),
        ("calibrate --blocks 100001", "blocks must be"),
        ("reproduce --runs 1000001", "--runs must be"),
        ("demo --steps 0", "steps must be"),
    ],
)
def test_a_limit_is_named_before_any_work(cli, monkeypatch, line, message):
    monkeypatch.delattr(bler_curve, "simulate_bler")
    monkeypatch.delattr(policies.results, "output_folder")
    assert message in cli(*line.split(), status=2).stderr
