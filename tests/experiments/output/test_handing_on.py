import json
import sys
from pathlib import Path

import pytest
from matplotlib.colors import to_hex

from nbiot_gym.agents import POLICIES
from nbiot_gym.experiments.output import results
from nbiot_gym.experiments.output.columns import Column
from nbiot_gym.experiments.output.figures import benchmark as figures
from nbiot_gym.experiments.output.figures.style import policy_style
from nbiot_gym.experiments.output.units import number_text

NOISY = """
import multiprocessing, warnings
import numpy as np
class Noisy:
    def predict(self, obs, **_):
        if multiprocessing.parent_process():
            warnings.warn("from a <worker>")
        return np.tile([1, 7], (len(obs), 1)), None
"""


@pytest.mark.slow
@pytest.mark.filterwarnings("always::UserWarning")
def test_warnings_of_workers_and_of_the_command_reach_every_output(cli, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("noisy.py").write_text(NOISY)
    policies = ("--policy", "noisy:Noisy", "--policy", "luts")
    ended = cli("bench", *policies, "--episodes", 5, "--workers", 2, "--out", "out", "--json")
    expected = ["With fewer than 30 episodes, bootstrap intervals come out too narrow.", "from a <worker>"]
    assert json.loads(ended.stdout)["warnings"] == expected
    assert json.loads(Path("out/results.json").read_text())["warnings"] == expected
    assert "<li>from a &lt;worker&gt;</li>" in Path("out/report.html").read_text()
    assert ended.stderr.count("Warning: from a <worker>") == 1
    assert json.loads(cli("lut", "show", "--json").stdout)["warnings"] == []


def test_a_command_brings_its_own_finding_and_columns(tmp_path):
    rows = [
        {"policy": "fifo", "scenario": "city", "missed": 0.25, "missed_ci95": [0.2, 0.3], "latency_ms": 12.5}
    ]
    columns = {"missed": Column("missed (%)", "Reports that came late.", 100)}
    with results.publishing(
        tmp_path, rows, "cell", {"command": "x"}, findings=["Few miss."], columns=columns
    ):
        pass
    page = (tmp_path / "report.html").read_text()
    for part in ("<p>Few miss.</p>", "<h2>city</h2>", "<dd>Reports that came late.</dd>", ">25<", ">12.5<"):
        assert part in page


def test_a_policy_keeps_its_colour_whoever_else_is_drawn(tmp_path, figure_at):
    assert len({policy_style(name)["color"] for name in POLICIES}) == len(POLICIES)
    colours = []
    for plot, names in (
        (figures.plot_energy, ["mine", "luts"]),
        (figures.plot_latency, ["ppo", "luts", "mine"]),
    ):
        plot(
            tmp_path / "plot",
            [{"policy": n, "scenario": "s", "energy_mj": 1, "latency_ms": 1} for n in names],
        )
        bars = figure_at(tmp_path / "plot.png").axes[0].patches
        colours.append({name: to_hex(bar.get_facecolor()) for name, bar in zip(names, bars, strict=True)})
    assert colours[0].items() <= colours[1].items()
    assert len(set(colours[1].values())) == 3


@pytest.mark.parametrize(("mean_ms", "unit", "text"), [(14.0, "ms", "14, 28"), (2500.0, "s", "2.5, 5")])
def test_latency_takes_a_unit_that_shows_it(tmp_path, figure_at, capsys, mean_ms, unit, text):
    from nbiot_gym.experiments.cli.policies import print_leaderboard

    others = "cost loss_rate ru_per_block performance transmissions_per_block energy_mj blocks_per_hour"
    row = dict.fromkeys(others.split(), 1.0) | {"scenario": "s", "versus": "a", "cost_ci95": [1, 1]}
    rows = [row | {"policy": "a", "latency_ms": mean_ms, "latency_p95_ms": 2 * mean_ms}]
    print_leaderboard(rows)
    printed = capsys.readouterr().out
    assert f" {unit}: mean" in printed
    assert {"ms": "14.00, 28.0", "s": "2.50, 5.0"}[unit] in printed
    figures.plot_latency(tmp_path / "plot", [*rows, row | {"policy": "b", "latency_ms": None}])
    (axes,) = figure_at(tmp_path / "plot.png").axes
    assert [label.get_text() for label in axes.texts] == [text, "none delivered"]
    assert f"({unit})" in axes.get_xlabel()


@pytest.mark.parametrize(("value", "text"), [(0.004321, "0.00432"), (999.7, "1,000"), (123456.0, "123,456")])
def test_numbers_keep_their_digits(value, text):
    assert number_text(value) == text
