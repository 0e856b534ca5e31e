"""The work of `plan`, and what it costs from Python and in `Access-v0`."""

import subprocess
import sys
import tempfile

import numpy as np

from nbiot_gym.agents import make_policy
from nbiot_gym.cell import AccessVectorEnv, CellScenario, make_cell_scenario
from nbiot_gym.cell.simulator import Cells
from nbiot_gym.experiments.budget.device import Device
from nbiot_gym.experiments.plan.site import EXAMPLE, load_site
from nbiot_gym.experiments.plan.verdict import make_plan
from nbiot_gym.experiments.speed.timing import Work
from nbiot_gym.experiments.speed.workloads import CELL_POLICY
from nbiot_gym.scoring.playing import score_batch

_REPORTS = 2000
_TOWN = make_cell_scenario("town", reports=_REPORTS)


def reports_by_rule(count: int = 64) -> Work:
    """Whole episodes of `town` within the kernel, counted in reports."""

    def work() -> float:
        cells = Cells(_TOWN, count)
        cells.seed(np.arange(count), range(count))
        cells.start(np.arange(count))
        cells.play_by_rule()
        return count * _REPORTS

    return work


def reports_from_python(count: int) -> Work:
    """The same, with a policy that is asked for each grant of this many cells at once."""

    def work() -> float:
        score_batch(CELL_POLICY, _TOWN, range(count))
        return count * _REPORTS

    return work


def steered_reports(policy: str, scenario: CellScenario = _TOWN, count: int = 64) -> Work:
    """The same in `Access-v0`, with the policy's actions drawn in advance. `static` gives the very same episodes."""
    envs, actions = AccessVectorEnv(count, scenario), []
    predict, cells, results = (
        make_policy(policy, envs).predict,
        envs.simulator,
        np.zeros(count, envs.outcome_dtype),
    )
    envs.reset(seed=0)
    while cells.running.any():
        actions.append(predict(cells.observations)[0])
        cells.step(actions[-1], results)

    def work() -> float:
        """A cell that ends early goes on to its next episode, whose reports count once they have a fate."""
        envs.reset(seed=0)
        reports = 0
        for action in actions:
            _, _, terminated, _, info = envs.step(action)
            reports += (info["delivered"] + info["missed"]) @ (terminated | (action is actions[-1]))
        return reports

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
