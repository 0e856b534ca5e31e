import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
OWN_POLICY = ROOT / "docs/own-policy.md"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p, "python") and p != OWN_POLICY], ids=lambda p: p.name
)
def test_the_python_of_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    Path("page.py").write_text("\n".join(blocks(page, "python")))
    assert runpy.run_path("page.py").keys() & {"env", "phy", "table", "session"}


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
