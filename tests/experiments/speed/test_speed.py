import json

import pytest

from nbiot_gym.experiments.speed.timing import in_checkout, medians


def test_the_two_sides_take_turns_after_a_warm_up():
    clock = iter(range(100))
    assert medians(lambda: next(clock), lambda: next(clock), 3) == (4, 5, 0.8)


@pytest.mark.slow
def test_memory_stays_flat(cli):
    names = ["--only", "many-memory,long-memory", "--only", "bench-memory"]
    rows = json.loads(cli("speed", *names, "--repeats", 1, "--json").stdout)["results"]
    assert [row["holds"] for row in rows] == [True] * 3


def test_work_in_a_checkout_imports_the_package_from_there(tmp_path):
    (tmp_path / "release/nbiot_gym").mkdir(parents=True)
    (tmp_path / "release/nbiot_gym/__init__.py").write_text("print('loading'); RATE = 12.5")
    (tmp_path / "work.py").write_text("import nbiot_gym\ndef figure(): return nbiot_gym.RATE")
    assert in_checkout(tmp_path / "release", tmp_path, tmp_path / "work.py", "figure")() == 12.5


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--only release-decode", "Give its folder as --release"),
        ("--release nowhere", "must be a checkout"),
        ("--release . --only vector", "Add one to --only"),
    ],
)
def test_a_release_and_its_rows_need_each_other(cli, tmp_path, flags, message):
    (tmp_path / "nbiot_gym").mkdir()
    (tmp_path / "nbiot_gym/__init__.py").touch()
    assert message in " ".join(cli("speed", *flags.split(), status=2).stderr.split())
