import os
import re
import runpy
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

import nbiot_gym
from nbiot_gym.compat.paths import MOVED

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]
SCORING = ROOT / "docs/scoring.md"
TRAINING = ROOT / "docs/training.md"
TUTORIAL = ROOT / "docs/tutorial.md"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


def run_python_of(page):
    Path("page.py").write_text("\n".join(blocks(page, "python")))
    runpy.run_path("page.py")


def cost_of_luts(mode="ack"):
    """On the episodes that the examples are scored on. An untrained agent costs far more."""
    return nbiot_gym.score("luts", "basement", episodes=200, mode=mode).cost


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [p for p in PAGES if blocks(p, "python") and p not in (TRAINING, TUTORIAL)],
    ids=lambda p: p.name,
)
def test_the_python_of_a_page_raises_no_error(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_python_of(page)


@pytest.mark.slow
def test_the_model_of_the_page_on_training_beats_luts(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    run_python_of(TRAINING)
    assert float(capsys.readouterr().out.split()[0]) < cost_of_luts()


def costs_in(text):
    return {name: float(cost) for name, cost in re.findall(r"^(.+?) +cost (\S+)", text, re.MULTILINE)}


def nack_marks(picture):
    """The orange pixels. They tell one episode from another, and leave out text, which varies with the fonts."""
    red, _, blue = np.moveaxis(imread(picture)[..., :3], -1, 0)
    return red - blue > 0.5


@pytest.mark.slow
@pytest.mark.filterwarnings("error:This agent was trained for")
def test_the_tutorial_prints_its_scores_and_draws_its_picture(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    run_python_of(TUTORIAL)
    printed, shown = costs_in(capsys.readouterr().out), costs_in(*blocks(TUTORIAL, "text"))
    assert printed["shipped agent"] < printed["your agent"] < printed["small retries"] < printed["luts"]
    # Training depends on the processor and on torch's version.
    assert printed.pop("your agent") == pytest.approx(shown.pop("your agent"), rel=0.08)
    assert printed == shown
    drawn, published = (
        nack_marks(folder / "tutorial-episode.png") for folder in (tmp_path, ROOT / "docs/figures")
    )
    assert (drawn & published).sum() > 0.7 * (drawn | published).sum()


def test_the_api_reference_has_each_package_that_declares_names():
    files = [
        file
        for top in ("nbiot_gym", "luts", "agents", "experiments")
        for file in (ROOT / top).rglob("__init__.py")
    ]
    folders = [file.parent.relative_to(ROOT) for file in files if "__all__ = " in file.read_text()]
    public = {".".join(("nbiot_gym", *(part for part in f.parts if part != "nbiot_gym"))) for f in folders}
    assert {page.read_text().split()[1] for page in (ROOT / "docs/api").glob("*.md")} == public


@pytest.mark.parametrize("page", [p for p in PAGES if p.name != "CHANGELOG.md"], ids=lambda page: page.name)
def test_a_page_uses_no_old_import_path(page):
    assert [old for old in MOVED if re.search(rf"nbiot_gym\.{re.escape(old)}\b", page.read_text())] == []


def test_the_files_that_contributors_are_sent_to_exist():
    paths = re.findall(r"`((?:\w+/)+[\w.-]*)`", (ROOT / "CONTRIBUTING.md").read_text())
    assert paths
    assert [path for path in paths if not (ROOT / path).exists()] == []


def test_the_floors_in_the_manual_are_those_declared():
    floors = re.findall(r"\| `([\w-]+)` \| ([\d.]+) \|", (ROOT / "docs/installing.md").read_text())
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert floors
    assert {f"{name}>={version}" for name, version in floors} <= {entry.split(",")[0] for entry in declared}


@pytest.mark.slow
def test_ten_lines_of_policy_reach_the_leaderboard(tmp_path):
    (_, policy), (command,), (shown, _) = (blocks(SCORING, language) for language in ("python", "sh", "text"))
    assert len([line for line in policy.splitlines() if line]) <= 10
    (tmp_path / "mine.py").write_text(policy)
    shell = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}", "COLUMNS": "200"}
    done = subprocess.run(
        command, shell=True, cwd=tmp_path, env=os.environ | shell, capture_output=True, text=True
    )
    (row,) = (line.split() for line in shown.splitlines() if "mine:" in line)
    assert row in [line.split() for line in done.stdout.splitlines()], done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_lists_each_page_once():
    listed = re.findall(r"^\| \[.+?\]\((.+?)\)", (ROOT / "README.md").read_text(), re.MULTILINE)
    assert sorted(ROOT / path for path in ["README.md", *listed]) == sorted(PAGES)


def test_each_figure_is_on_a_page():
    shown = {name for page in PAGES for name in re.findall(r"figures/([\w-]+\.png)\)", page.read_text())}
    assert {figure.name for figure in (ROOT / "docs/figures").iterdir()} == shown


# The mode of each example that trains, and enough steps for it to beat LUTS.
TRAINING_EXAMPLES = {
    "dqn.py": ("ack", 16_384),
    "maskable_ppo.py": ("ack", 16_384),
    "one_file_ppo.py": ("ack", 40_960),
    "recurrent_ppo.py": ("ack", 12_288),
    "vector_loop.py": ("unack", 2_000_000),
}


def test_each_example_is_tested_and_in_the_manual():
    examples = {file.name for file in (ROOT / "examples").glob("*.py")}
    assert examples == {*TRAINING_EXAMPLES, "satellite_pass.py", "cell_ppo.py", "access_ppo.py"}
    assert examples == set(re.findall(r"(?:^\||,) `(\w+\.py)`", TRAINING.read_text(), re.MULTILINE))


@pytest.mark.slow
@pytest.mark.parametrize("example", TRAINING_EXAMPLES)
def test_an_example_learns_to_beat_luts(example, monkeypatch, capsys):
    mode, steps = TRAINING_EXAMPLES[example]
    monkeypatch.setattr(sys, "argv", [example, str(steps)])
    runpy.run_path(str(ROOT / "examples" / example))
    assert float(capsys.readouterr().out.split("cost:")[1]) < 0.95 * cost_of_luts(mode)


@pytest.mark.slow
def test_the_satellite_example_prints_the_costs_in_the_manual(capsys):
    runpy.run_path(str(ROOT / "examples/satellite_pass.py"))
    printed = dict(re.findall(r"(\w+) scores (\S+)", capsys.readouterr().out))
    assert f"| OLLA {printed['OLLA']}, LUTS {printed['LUTS']} |" in TRAINING.read_text()


def missed_in_example(name, steps, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [name, str(steps)])
    runpy.run_path(str(ROOT / "examples" / name))
    printed = re.findall(r"(\w+) missed ([\d.]+)%", capsys.readouterr().out)
    return {policy: float(missed) for policy, missed in printed}


@pytest.mark.slow
def test_the_cells_example_learns_to_beat_luts(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    missed = missed_in_example("cell_ppo.py", 8192, monkeypatch, capsys)
    assert missed["PPO"] < missed["LUTS"] < missed["random"]
    assert Path("storm-0.zip").exists()


@pytest.mark.slow
def test_the_example_of_random_access_draws_its_curves(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("nbiot_gym.scoring.cell._BATCH_CELLS", 8)
    missed = missed_in_example("access_ppo.py", 1, monkeypatch, capsys)
    assert 0 < missed["random"] < missed["static"]
    assert {run.name for run in Path("runs/blackout-board").iterdir()} == {
        "model",
        "static",
        "best-static",
        "adaptive",
    }
