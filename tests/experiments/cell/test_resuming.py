"""An interrupted `cell capacity` goes on from where it was, and never with another command's episodes."""

import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from helpers import COMMAND, wait_until

from nbiot_gym.experiments.cell.steady import Batch

pytestmark = pytest.mark.slow

LINE = [
    "cell",
    "capacity",
    "--scenario",
    "city",
    "--set",
    "deadline_s=3",
    "--episodes",
    "3",
    "--workers",
    "1",
]
LUTS = [*LINE, "--policy", "oldest+luts"]
READS_A_FILE = """
import pathlib
import numpy as np
from nbiot_gym.agents import Policy

class Fixed(Policy):
    def act(self, obs, memory):
        return np.tile([0, int(pathlib.Path("nr.txt").read_text())], (len(obs.values), 1))
"""


@pytest.fixture
def played(monkeypatch):
    """Counts the batches, and presses Ctrl-C in place of the one after `stop_after`."""
    state, play = SimpleNamespace(count=0, stop_after=None), Batch.play

    def counting(batch):
        if state.count == state.stop_after:
            state.count, state.stop_after = 0, None
            raise KeyboardInterrupt
        state.count += 1
        return play(batch)

    monkeypatch.setattr(Batch, "play", counting)
    return state


@pytest.fixture
def interrupt(cli, played):
    def run(*line):
        played.count, played.stop_after = 0, 5
        cli(*line, status=130)

    return run


def tables(folder):
    return [Path(folder, name).read_text() for name in ("results.csv", "by-rate.csv")]


def test_the_same_line_resumes_to_the_same_result(cli, played, interrupt):
    cli(*LUTS, "--out", "whole")
    needed = played.count
    interrupt(*LUTS, "--out", "out")
    assert "Resumed oldest+luts on city" in cli(*LUTS, "--out", "out").stderr
    assert played.count == needed - 4  # the first batch is played again, as a check
    assert tables("out") == tables("whole")
    assert not list(Path("out").glob(".draft-*"))


def test_without_out_each_command_finds_its_own_folder(cli, interrupt):
    interrupt(*LUTS)
    interrupt(*LUTS, "--seed", 1)
    assert "runs/cell-capacity-3" in cli(*LUTS, "--seed", 2).stderr
    assert "from runs/cell-capacity-2." in cli(*LUTS, "--seed", 1).stderr
    assert "from runs/cell-capacity." in cli(*LUTS).stderr


def test_another_command_needs_overwrite_and_an_earlier_result_stays_until_the_end(cli, interrupt):
    interrupt(*LUTS, "--out", "out")
    other = [*LUTS, "--set", "backoff_ms=256", "--out", "out"]
    assert "unfinished work" in cli(*other, status=2).stderr
    assert "unfinished work" in cli("cell", "bench", "--out", "out", status=2).stderr
    assert "Resumed" not in cli(*other, "--overwrite").stderr
    earlier = tables("out")
    interrupt(*LUTS, "--out", "out", "--overwrite")
    assert tables("out") == earlier
    assert "Resumed" in cli(*LUTS, "--out", "out", "--overwrite").stderr
    assert tables("out") != earlier


def test_a_policy_whose_own_file_has_changed_starts_anew(cli, interrupt, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("reads_a_file.py").write_text(READS_A_FILE)
    line = [*LINE, "--policy", "oldest+reads_a_file:Fixed"]
    Path("nr.txt").write_text("1")
    interrupt(*line, "--out", "out")
    Path("nr.txt").write_text("2")
    assert "Resumed" not in cli(*line, "--out", "out").stderr
    cli(*line, "--out", "whole")
    assert tables("out") == tables("whole")


@pytest.mark.filterwarnings("always::UserWarning")
def test_a_kill_and_a_damaged_batch_cost_only_time(cli):
    line = [*LUTS, "--set", "blocks=2"]
    with subprocess.Popen([*COMMAND, *line, "--out", "out"], stderr=subprocess.DEVNULL) as process:
        wait_until(lambda: len(list(Path("out").rglob("*.npz"))) > 1, process)
        process.kill()
    next(Path("out").rglob("*.npz")).write_bytes(b"PK")
    assert "is damaged" in cli(*line, "--out", "out").stderr
    cli(*line, "--out", "whole")
    assert tables("out") == tables("whole")
