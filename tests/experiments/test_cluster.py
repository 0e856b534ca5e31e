"""A Dask cluster on loopback, whose workers run in another folder."""

import json
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import gymnasium
import pytest
from helpers import wait_until

from nbiot_gym.agents.shipped import FOLDER
from nbiot_gym.experiments import workers
from nbiot_gym.experiments.tables.table_build import build_table
from nbiot_gym.experiments.workers import Workers
from nbiot_gym.luts import BlerTable, Link
from nbiot_gym.luts.control_link import control_link
from nbiot_gym.utils.checks import InputError

POLICY = """
import numpy as np
from nbiot_gym.agents import Policy

class Mine(Policy):
    def act(self, obs, memory):
        from {name}_values import NR_INDEX
        return np.tile([{itbs}, NR_INDEX], (len(obs.values), 1))
"""


def rows(cli, *line):
    return json.loads(cli(*line, "--json", "--overwrite").stdout)["results"]


@pytest.mark.slow
def test_a_cluster_started_elsewhere(cli, tmp_path, monkeypatch):
    """One test, because starting a cluster takes seconds and the last part ends it."""
    elsewhere, found = tmp_path / "elsewhere", tmp_path / "scheduler.json"
    elsewhere.mkdir()
    (elsewhere / "trace.csv").write_text("snr_db\n5\n5\n")
    (elsewhere / "mine.py").write_text(POLICY.format(name="mine", itbs=0))
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]

    def start(*words):
        line = [Path(sys.executable).with_name("dask"), *words, *local, "--scheduler-file", found]
        return subprocess.Popen(line, cwd=elsewhere, stderr=subprocess.DEVNULL)

    started = [
        start("scheduler", "--port", "0"),
        *(start("worker", "--nthreads", "1", "--no-nanny") for _ in range(2)),
    ]
    try:
        wait_until(lambda: found.exists() and found.read_text().rstrip().endswith("}"), started[0])
        address = json.loads(found.read_text())["address"]
        monkeypatch.syspath_prepend(tmp_path)
        monkeypatch.setattr(sys, "dont_write_bytecode", True)
        check_a_build_outlives_a_worker(address, started[1])
        check_files_travel(cli, address)
        check_a_search_needs_no_shared_disk(cli, address)
        check_code_travels(address)
        monkeypatch.setattr(workers, "_CONNECT_TIMEOUT_S", 2)
        with pytest.raises(InputError, match="stopped answering"):
            Workers(scheduler=address).map(
                [partial(time.sleep, 0), partial(time.sleep, 60)], lambda done, _: done and started[0].kill()
            )
    finally:
        for process in started:
            process.kill()
            process.wait()


def check_a_build_outlives_a_worker(address, worker):
    def counts(out, pool, on_progress=lambda *_: None, link=None):
        table = build_table(Path(out), link or Link(), [40], 300, workers=pool, on_progress=on_progress)
        return {
            key: (c.snr_db.tolist(), c.errors.tolist(), c.blocks.tolist()) for key, c in table.curves.items()
        }

    remote = counts("remote.npz", Workers(scheduler=address), lambda done, _: done == 2 and worker.kill())
    assert worker.wait(10) != 0
    assert remote == counts("here.npz", Workers(1))
    ack = control_link("ack")
    assert counts("ack.npz", Workers(scheduler=address), link=ack) == counts("own.npz", Workers(1), link=ack)


def check_files_travel(cli, address):
    from stable_baselines3 import PPO

    Path("trace.csv").write_text("snr_db\n-12\n-14\n")
    BlerTable.shipped().shifted(1).save("table.npz")
    Path("run").mkdir()
    shutil.copy(FOLDER / "ppo-basement-ack.npz", "run/agent.npz")
    PPO("MlpPolicy", gymnasium.make("nbiot_gym/NPUSCH-v0"), seed=0).save("model.zip")
    scenario = ["--snr-trace", "trace.csv", "--lut", "table.npz", "--set", "blocks=2"]
    line = ["bench", *scenario, "--episodes", 4, "--policy", "run", "--sb3-model", "model.zip"]
    assert rows(cli, *line, "--scheduler", address) == rows(cli, *line, "--workers", 1)
    line = ["tune", *scenario, "--policy", "luts-margin", "--trials", 1]
    tuned, here = rows(cli, *line, "--scheduler", address), rows(cli, *line, "--workers", 1)
    assert tuned[0]["cost"] == here[0]["cost"]
    line = ["cell", "bench", "--set", "reports=8", "--episodes", 2, "--policy", "oldest+run"]
    assert rows(cli, *line, "--scheduler", address) == rows(cli, *line, "--workers", 1)


def check_a_search_needs_no_shared_disk(cli, address):
    Path("site.toml").write_text("devices = 9\nrsrp_dbm = 'survey.csv'")
    Path("survey.csv").write_text("rsrp\n-90\n-110\n")
    line = ["plan", "site.toml", "--search", "--trials", 3, "--reports", 1000, "--json", "--overwrite"]
    there, here = (
        json.loads(cli(*line, *where).stdout) for where in (["--scheduler", address], ["--workers", 1])
    )
    assert there["settings"] == here["settings"]
    assert there["most_devices_with_settings"] == here["most_devices_with_settings"] > here["most_devices"]


def check_code_travels(address):
    from nbiot_gym.experiments.bench.benchmark import run_benchmark
    from nbiot_gym.experiments.bench.candidates import Candidate
    from nbiot_gym.scenarios import make_scenario

    for itbs, nr_index in ((1, 5), (2, 6)):
        padding = "\n" * itbs  # Python reuses the bytecode of a file with the same size and second
        Path("mine.py").write_text(POLICY.format(name="mine", itbs=itbs) + padding)
        Path("mine_values.py").write_text(f"NR_INDEX = {nr_index}{padding}")
        scenario = make_scenario("awgn", blocks=2)
        (entry,) = run_benchmark(
            [Candidate("mine", "mine:Mine")], [scenario], 2, 0, Workers(scheduler=address)
        )
        del sys.modules["mine"]
        assert entry.score.grants[itbs, nr_index] == entry.score.grants.sum() > 0


def test_a_pool_on_windows_has_at_most_61_processes(monkeypatch):
    sizes = []
    monkeypatch.setattr(workers, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(
        workers, "ProcessPoolExecutor", lambda n, *_: sizes.append(n) or ThreadPoolExecutor(1)
    )
    with pytest.warns(UserWarning, match="Windows allows 61"):
        assert Workers(100).map([partial(abs, -k) for k in range(70)]) == list(range(70))
    assert sizes == [61]
