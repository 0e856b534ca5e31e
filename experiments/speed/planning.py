"""The work of `plan`, and what it would cost from Python."""

import subprocess
import sys
import tempfile

import numpy as np

from nbiot_gym.cell import make_cell_scenario
from nbiot_gym.cell.simulator import Cells
from nbiot_gym.experiments.budget.device import Device
from nbiot_gym.experiments.plan.site import EXAMPLE, load_site
from nbiot_gym.experiments.plan.verdict import make_plan
from nbiot_gym.experiments.speed.timing import Work
from nbiot_gym.experiments.speed.workloads import CELL_POLICY
from nbiot_gym.scoring.playing import score_batch

_TOWN = make_cell_scenario("town", reports=2000)


def reports_by_rule(count: int = 64) -> Work:
    """Whole episodes of `town` within the kernel, counted in reports."""

    def work() -> float:
        cells = Cells(_TOWN, count)
        cells.seed(np.arange(count), range(count))
        cells.start(np.arange(count))
        cells.play_by_rule()
        return count * _TOWN.most("reports")

    return work


def reports_from_python(count: int) -> Work:
    """The same, with a policy that is asked for each grant of this many cells at once."""

    def work() -> float:
        score_batch(CELL_POLICY, _TOWN, range(count))
        return count * _TOWN.most("reports")

    return work


def example_plan(devices: int) -> Work:
    """One plan of the example, for a fleet of this size."""
    site = load_site(EXAMPLE, {"devices": devices})
    return lambda: len([make_plan(site, Device())])


def example_command(*flags: str) -> Work:
    """One run of the command on the example, from the start of Python to its page."""

    def work() -> float:
        with tempfile.TemporaryDirectory() as folder:
            line = [sys.executable, "-m", "nbiot_gym.experiments", "plan", "--out", folder, *flags]
            subprocess.run(line, check=True, capture_output=True)
        return 1

    return work
