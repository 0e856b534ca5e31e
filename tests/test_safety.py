"""No command loses, mixes or misreads earlier work."""

import json
import os
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from typer.main import get_command

from nbiot_gym.agents.shipped import FOLDER
from nbiot_gym.agents.trained import load_trained
from nbiot_gym.agents.training.recipe import Recipe
from nbiot_gym.agents.training.run import Training, train
from nbiot_gym.agents.training.run_folder import RunFolder
from nbiot_gym.agents.tuned import load_tuned
from nbiot_gym.experiments.bench.benchmark import run_benchmark
from nbiot_gym.experiments.bench.candidates import Candidate
from nbiot_gym.experiments.bench.seed_study import train_seeds
from nbiot_gym.experiments.cli import app
from nbiot_gym.experiments.output import results
from nbiot_gym.experiments.workers import Workers
from nbiot_gym.luts import BlerTable, LearnedTable
from nbiot_gym.scenarios import make_scenario
from nbiot_gym.utils.checks import InputError

V1 = Path(__file__).parent / "stored" / "v1"
TINY = Recipe(steps=1024, environments=16)
SCENARIO = make_scenario("basement", blocks=2)
TRAIN = ["train", "--steps", 1024, "--recipe", "environments=16", "--set", "blocks=2"]
WRITERS = [
    ("train", "folder"),
    ("train --seed 0 --seed 1", "folder"),
    ("train --agent general", "folder"),
    ("train --agent plain", "folder"),
    ("demo", "folder"),
    ("bench", "folder"),
    ("reproduce", "folder"),
    ("estimation", "folder"),
    ("tune", "a.json"),
    ("export", "a.onnx"),
    ("lut build", "a.npz"),
    ("lut learn", "a.npz"),
    (f"lut import {V1 / 'table.npz'}", "a.npz"),
    ("lut export", "a.csv"),
]


def contents(folder):
    found = (file.relative_to(folder) for file in Path(folder).rglob("*") if file.is_file())
    return {name: (folder / name).read_bytes() for name in found if not str(name).startswith(".draft-next")}


def stop(*_):
    raise KeyboardInterrupt


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    train(folder, SCENARIO, TINY, seed=1)
    return folder


@pytest.fixture
def run(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "run")


@contextmanager
def another_writer():
    code = """
from nbiot_gym.utils.claims import command_scope, hold, writing_file, writing_folder
with command_scope():
    hold(writing_folder("folder"))
    for suffix in ("json", "onnx", "npz", "csv"):
        hold(writing_file(f"a.{suffix}", False))
    input("held\\n")
"""
    with subprocess.Popen(
        [sys.executable, "-c", code], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as other:
        try:
            assert other.stdout.readline() == b"held\n"
            yield
        finally:
            other.kill()


@pytest.mark.slow
def test_a_second_writer_is_refused_until_the_first_is_killed(cli):
    with another_writer():
        for line, out in WRITERS:
            refusal = cli(*line.split(), "--out", out, "--overwrite", status=2)
            assert f"Another command is writing to {out}" in refusal.stderr
    cli("lut", "export", "--out", "a.csv")
    assert results.output_folder(Path("folder"), "bench", overwrite=False) == Path("folder")
    assert not list(Path("folder").iterdir())


@pytest.mark.slow
@pytest.mark.parametrize(("line", "out"), WRITERS, ids=lambda value: value[:21])
def test_a_place_that_cannot_be_written_is_refused_before_the_work(cli, monkeypatch, line, out):
    assert "too long" in cli(*line.split(), "--out", "x" * 260 + out, status=2).stderr
    Path("file").touch()
    assert "file is a file" in cli(*line.split(), "--out", f"file/{out}", status=2).stderr
    if out != "folder":
        assert "Error" in cli(*line.split(), "--out", ".", status=2).stderr
    # By a stand-in, since a folder's mode does not bind root.
    monkeypatch.setattr(os, "access", lambda path, mode, **_: not mode & os.W_OK)
    assert "read-only" in cli(*line.split(), "--out", out, status=2).stderr
    assert list(Path().iterdir()) == [Path("file")]


@pytest.mark.slow
def test_overwrite_keeps_the_earlier_run_until_the_new_one_is_whole(run, tmp_path):
    mine = ["notes.txt", "checkpoints/step-best.npz", "tensorboard/mine/events.out.tfevents.000000000001"]
    for name in mine:
        (run / name).parent.mkdir(exist_ok=True)
        (run / name).write_text("mine")
    before, steps = contents(run), []
    with pytest.raises(KeyboardInterrupt):
        train(run, SCENARIO, TINY, seed=2, overwrite=True, on_checkpoint=stop)
    assert contents(run) == before
    train(run, SCENARIO, TINY, seed=2, overwrite=True, on_progress=lambda done, _: steps.append(done))
    assert steps[0] > TINY.rollout_size  # resumed
    assert contents(run).keys() == before.keys()
    assert not list(run.rglob(".draft-*"))
    assert [(run / name).read_text() for name in mine] == ["mine"] * 3
    assert load_trained(run).made_by["seed"] == json.loads((run / "run.json").read_text())["seed"] == 2


def test_a_swap_that_was_cut_short_is_finished(run, finished):
    shutil.copytree(finished, run / ".draft-next", ignore=shutil.ignore_patterns("run.json"))
    (run / "agent.npz").unlink()
    train(run, SCENARIO, TINY, seed=1, on_progress=stop)
    assert contents(run) == contents(finished)


def test_a_study_that_fails_keeps_its_earlier_runs(finished, tmp_path):
    shutil.copytree(finished, tmp_path / "seed1")
    with pytest.raises(KeyboardInterrupt):
        train_seeds(
            tmp_path, Training.of("specialist", SCENARIO, TINY), [0, 1], Workers(1), True, on_progress=stop
        )
    assert [path.name for path in tmp_path.iterdir()] == ["seed1"]
    assert contents(tmp_path / "seed1") == contents(finished)


@pytest.mark.parametrize(
    ("line", "name"), [(TRAIN, "curve.csv"), (TRAIN, "run.json"), (["bench"], "results.csv")]
)
def test_a_users_file_with_one_of_our_names_is_not_replaced(cli, line, name):
    Path(name).write_text("{}")
    assert "Move it" in cli(*line, "--out", ".", "--overwrite", status=2).stderr
    assert contents(Path()) == {Path(name): b"{}"}


def test_a_file_in_the_way_of_finished_results_is_kept(tmp_path):
    (tmp_path / "plot.txt").write_text("mine")
    with (
        pytest.warns(UserWarning, match="kept as"),
        results.publishing(tmp_path, [{"a": 1}], "t", {"command": "test"}) as draft,
    ):
        (draft / "plot.txt").write_text("new")
    assert [(tmp_path / name).read_text() for name in ("plot.txt", "plot-kept-1.txt")] == ["new", "mine"]


def test_a_truncated_checkpoint_gives_way_to_the_one_before(cli, run, finished):
    (run / "agent.npz").unlink()
    last = RunFolder(run).last_checkpoint()
    last.write_bytes(last.read_bytes()[:500])
    assert f"{last} is truncated" in cli(*TRAIN, "--seed", 1, "--out", run).stderr
    np.testing.assert_array_equal(load_trained(run).layers[0][0], load_trained(finished).layers[0][0])


@pytest.mark.slow
def test_files_that_change_during_a_benchmark_do_not_reach_it(run, tmp_path):
    trace, table = tmp_path / "trace.csv", tmp_path / "table.npz"
    trace.write_text("snr_db\n-12\n-14\n")
    BlerTable.shipped().save(table)

    def costs(on_progress):
        scenario = make_scenario("awgn", blocks=2, snr_trace=trace, lut=table)
        candidates = [Candidate("luts", "luts"), Candidate("run", str(run))]
        entries = run_benchmark(candidates, [scenario], 4, 0, Workers(1), on_progress)
        return [(entry.score.cost, entry.scenario.describe()) for entry in entries]

    def spoil(*_):
        for file in (trace, table, run / "agent.npz"):
            file.write_text("snr_db\n3\n")

    with pytest.warns(UserWarning, match="trained for"):
        assert costs(lambda *_: None) == costs(spoil)


def test_a_trace_that_changed_blocks_a_resume(tmp_path):
    trace = tmp_path / "trace.csv"
    trace.write_text("snr_db\n-12\n-14\n")
    with pytest.raises(KeyboardInterrupt):
        train(tmp_path / "run", SCENARIO.replace(snr_trace=trace), TINY, on_checkpoint=stop)
    trace.write_text("snr_db\n-12\n-14.5\n")
    with pytest.raises(InputError, match=r"snr_trace is 'trace\.csv \(sha256"):
        train(tmp_path / "run", SCENARIO.replace(snr_trace=trace), TINY)


@pytest.mark.parametrize(
    ("file", "load"),
    [
        (FOLDER / "ppo-basement-ack.npz", load_trained),
        (V1 / "table.npz", BlerTable.load),
        (V1 / "learned.npz", LearnedTable.load),
    ],
    ids=["agent", "table", "learned"],
)
def test_each_damaged_array_is_refused(tmp_path, file, load):
    whole, copy = dict(np.load(file)), tmp_path / "copy.npz"
    for name in whole.keys() - {"header", "errors", "static_errors"}:  # errors follow from bler and blocks
        values = whole[name]
        for wrong in (np.full(values.shape, np.nan), values.astype(str), np.concatenate([values, values])):
            np.savez(copy, **whole | {name: wrong})
            with pytest.raises(InputError, match="damaged"):
                load(copy)


@pytest.mark.parametrize("value", [float("nan"), float("inf"), "high", {}])
def test_damaged_tuned_values_are_refused(tmp_path, value):
    stored = json.loads((FOLDER / "tuned.json").read_text())
    stored["results"][0]["parameters"] = {"margin_db": value}
    (tmp_path / "tuned.json").write_text(json.dumps(stored))
    with pytest.raises(InputError, match="damaged"):
        load_tuned(tmp_path / "tuned.json")


@pytest.mark.parametrize("change", [{"scenario": 3}, {"recipe": None}, {"seed": "one"}])
def test_a_damaged_record_of_a_run_is_refused(run, change):
    (run / "run.json").write_text(json.dumps(json.loads((run / "run.json").read_text()) | change))
    with pytest.raises(InputError, match="damaged"):
        train(run, SCENARIO, TINY, seed=1)


def test_a_tilde_means_the_home_folder(cli, monkeypatch, tmp_path, finished):
    home = tmp_path / "home"
    shutil.copytree(finished, home / "run")
    monkeypatch.setenv("HOME", str(home))
    cli("lut", "export", "--out=~/t.json")
    cli("lut", "import", "~/t.json", "--out=~/t.npz")
    assert "already held" in cli(*TRAIN, "--seed", 1, "--out=~/run").stderr
    load_trained("~/run").save("~/agent.npz")
    LearnedTable.load(V1 / "learned.npz").save("~/learned.npz")
    assert results.output_folder(Path("~/b"), "bench", overwrite=False) == home / "b"
    assert sorted(os.listdir(home)) == ["agent.npz", "b", "learned.npz", "run", "t.json", "t.npz"]  # noqa: PTH208
    assert list(tmp_path.iterdir()) == [home]


def test_every_command_refuses_a_repeated_option_that_takes_one_value(cli):
    def commands(group, *words):
        for name, command in group.commands.items():
            if hasattr(command, "commands"):
                yield from commands(command, *words, name)
            else:
                yield (*words, name), command

    for words, command in commands(get_command(app)):
        flag = next(
            p.opts[0] for p in command.params if getattr(p, "is_flag", None) is False and not p.multiple
        )
        assert "takes one value" in cli(*words, flag, 1, f"{flag}=2", status=2).stderr


@pytest.mark.parametrize("field", ["self=1", "blocks={[]:1}"])
def test_an_odd_field_gets_one_message(cli, field):
    assert field.partition("=")[0] in cli("bench", "--set", field, status=2).stderr
