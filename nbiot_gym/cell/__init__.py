"""`Cell-v0`: one carrier and many devices. Its scenarios, link budget, simulator and environments.

The names below load on first use, because the scenarios need no numba and the rest does.
"""

from typing import TYPE_CHECKING

from nbiot_gym.utils.lazy import on_first_use

__all__ = [
    "CELL_SCENARIOS",
    "CellEnv",
    "CellObservation",
    "CellScenario",
    "CellVectorEnv",
    "CoverageWarning",
    "Modem",
    "TrafficClass",
    "make_cell_scenario",
]

_HOMES = {
    "CellEnv": "cell.envs.scheduling",
    "CellVectorEnv": "cell.envs.scheduling",
    "CellObservation": "cell.observation",
    "CoverageWarning": "cell.settings.coverage",
    "Modem": "cell.settings.modem",
    "TrafficClass": "cell.settings.traffic",
}

if TYPE_CHECKING:
    from nbiot_gym.cell.envs.scheduling import CellEnv, CellVectorEnv
    from nbiot_gym.cell.observation import CellObservation
    from nbiot_gym.cell.settings.coverage import CoverageWarning
    from nbiot_gym.cell.settings.modem import Modem
    from nbiot_gym.cell.settings.scenario import CELL_SCENARIOS, CellScenario, make_cell_scenario
    from nbiot_gym.cell.settings.traffic import TrafficClass
else:
    __getattr__ = on_first_use(__name__, dict.fromkeys(__all__, "cell.settings.scenario") | _HOMES)
