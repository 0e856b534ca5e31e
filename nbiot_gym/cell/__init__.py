"""`Cell-v0` and `Access-v0`: one carrier and many devices. The scenarios, simulator and environments.

The names below load on first use, because the scenarios need no numba and the rest does.
"""

from typing import TYPE_CHECKING

from nbiot_gym.utils.lazy import on_first_use

__all__ = [
    "ACCESS_SCENARIOS",
    "CELL_SCENARIOS",
    "AccessEnv",
    "AccessObservation",
    "AccessScenario",
    "AccessVectorEnv",
    "CellEnv",
    "CellObservation",
    "CellScenario",
    "CellVectorEnv",
    "CoverageWarning",
    "Modem",
    "TrafficClass",
    "make_access_scenario",
    "make_cell_scenario",
]

_HOMES = {
    "AccessEnv": "cell.envs.access",
    "AccessVectorEnv": "cell.envs.access",
    "AccessObservation": "cell.access_observation",
    "CellEnv": "cell.envs.scheduling",
    "CellVectorEnv": "cell.envs.scheduling",
    "CellObservation": "cell.observation",
    "CoverageWarning": "cell.settings.coverage",
    "Modem": "cell.settings.modem",
    "TrafficClass": "cell.settings.traffic",
    "make_access_scenario": "cell.settings.lookup",
    "make_cell_scenario": "cell.settings.lookup",
}

if TYPE_CHECKING:
    from nbiot_gym.cell.access_observation import AccessObservation
    from nbiot_gym.cell.envs.access import AccessEnv, AccessVectorEnv
    from nbiot_gym.cell.envs.scheduling import CellEnv, CellVectorEnv
    from nbiot_gym.cell.observation import CellObservation
    from nbiot_gym.cell.settings.coverage import CoverageWarning
    from nbiot_gym.cell.settings.lookup import make_access_scenario, make_cell_scenario
    from nbiot_gym.cell.settings.modem import Modem
    from nbiot_gym.cell.settings.scenario import (
        ACCESS_SCENARIOS,
        CELL_SCENARIOS,
        AccessScenario,
        CellScenario,
    )
    from nbiot_gym.cell.settings.traffic import TrafficClass
else:
    __getattr__ = on_first_use(__name__, dict.fromkeys(__all__, "cell.settings.scenario") | _HOMES)
