import json
import os
import subprocess
import sys
import warnings
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")

SHARED = Path(__file__).parents[2] / "shared"


def pytest_collection_modifyitems(items):
    """The longest file goes first, so that no worker is left to run it alone at the end."""
    items.sort(key=lambda item: item.path.name != "test_installation.py")


@pytest.fixture(scope="session")
def shared():
    if not SHARED.is_dir():
        pytest.skip("the reference vectors and the authors' data are not beside this checkout")
    return SHARED


@pytest.fixture(scope="session")
def vectors(shared):
    return json.loads((shared / "spec/vectors/public.json").read_text())


@pytest.fixture(autouse=True, scope="session")
def no_screen():
    os.environ["SDL_VIDEODRIVER"] = "dummy"


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Runs the command in this process, in an empty folder."""
    from nbiot_gym.experiments.cli import main

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(warnings, "showwarning", warnings.showwarning)  # the command replaces it

    def run(*arguments, status=0):
        monkeypatch.setattr(sys, "argv", ["nbiot-gym", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        out, err = capsys.readouterr()
        assert ended.value.code == status, err
        return subprocess.CompletedProcess(arguments, status, out, err)

    return run


@pytest.fixture
def log(tmp_path):
    """Writes a new CSV file from text in which | ends a row."""

    def write(text):
        file = tmp_path / f"log-{len(list(tmp_path.iterdir()))}.csv"
        file.write_text(text.replace("|", "\n"), encoding="utf-8")
        return file

    return write


@pytest.fixture
def figure_at(monkeypatch):
    """Finds the Matplotlib figure that was saved to a file, so that a test can read what it shows."""
    from matplotlib.figure import Figure

    by_content, save = {}, Figure.savefig

    def recording(figure, buffer, **options):
        save(figure, buffer, **options)
        by_content[buffer.getvalue()] = figure

    monkeypatch.setattr(Figure, "savefig", recording)
    return lambda file: by_content[Path(file).read_bytes()]


@pytest.fixture(scope="session")
def trained_run(tmp_path_factory):
    from nbiot_gym.agents.training.recipe import Recipe
    from nbiot_gym.agents.training.run import train

    folder = tmp_path_factory.mktemp("run")
    train(folder, "basement", Recipe(steps=600_000), seed=3)
    return folder
