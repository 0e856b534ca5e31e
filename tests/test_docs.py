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

from nbiot_gym.compat.paths import MOVED

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]
OWN_POLICY = ROOT / "docs/own-policy.md"
TUTORIAL = ROOT / "docs/tutorial.md"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


def run_python_of(page):
    Path("page.py").write_text("\n".join(blocks(page, "python")))
    return runpy.run_path("page.py")


@pytest.mark.parametrize(
    "page",
    [p for p in PAGES if blocks(p, "python") and p not in (OWN_POLICY, TUTORIAL)],
    ids=lambda p: p.name,
)
def test_the_python_of_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    assert run_python_of(page).keys() & {"env", "phy", "result", "table", "session"}


def costs_in(text):
    return {name: float(cost) for name, cost in re.findall(r"^(.+?) +cost (\S+)", text, re.MULTILINE)}


def nack_marks(picture):
    """The orange pixels. They tell one episode from another, and leave out text, which varies with the fonts."""
    red, _, blue = np.moveaxis(imread(picture)[..., :3], -1, 0)
    return red - blue > 0.5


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
    assert {f"{name}>={version}" for name, version in floors} <= set(declared)


def test_ten_lines_of_policy_reach_the_leaderboard(tmp_path):
    (policy,), (command, *_), (shown,) = (
        blocks(OWN_POLICY, language) for language in ("python", "sh", "text")
    )
    assert len([line for line in policy.splitlines() if line]) <= 10
    (tmp_path / "mine.py").write_text(policy)
    path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run(
        command, shell=True, cwd=tmp_path, env=os.environ | path, capture_output=True, text=True
    )
    (row,) = (line.split()[:2] for line in shown.splitlines() if "mine:" in line)
    assert row in [line.split()[:2] for line in done.stdout.splitlines()], done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("example", sorted((ROOT / "examples").glob("*.py")), ids=lambda file: file.name)
def test_an_example_trains_and_prints_its_cost(example, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [example.name, "2048"])
    runpy.run_path(str(example))
    assert float(capsys.readouterr().out.split("cost:")[1]) > 1
