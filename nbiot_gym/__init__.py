"""NB-IoT link adaptation as a Gymnasium environment. Importing the package registers its IDs.

The names below are what most programs need. The rest is in the packages `agents` (policies and training),
`wrappers`, `scenarios`, `scoring`, `links`, `luts` (BLER tables) and `phy` (the bit-true physical layer).
"""

from pathlib import Path
from typing import TYPE_CHECKING

import gymnasium

from nbiot_gym import compat
from nbiot_gym.utils.lazy import on_first_use

__version__ = "0.2.0"
__all__ = [
    "SCENARIOS",
    "AccessObservation",
    "CellObservation",
    "CellScenario",
    "FlatActions",
    "InputError",
    "NbiotEnv",
    "NbiotVectorEnv",
    "Observation",
    "Scenario",
    "Score",
    "expected_ru",
    "performance",
    "score",
]

# In a checkout, luts, agents and experiments are symbolic links here (see CONTRIBUTING.md). Where git cannot
# make links, as on Windows, look for them beside this folder.
if not (Path(__file__).parent / "luts").is_dir():
    __path__.append(str(Path(__file__).parent.parent))

compat.install()

gymnasium.register(
    "nbiot_gym/NPUSCH-v0",
    entry_point="nbiot_gym.envs.single:NbiotEnv",
    vector_entry_point="nbiot_gym.envs.vector:NbiotVectorEnv",
)
gymnasium.register(
    "nbiot_gym/NPDSCH-v0",
    entry_point="nbiot_gym.envs.single:NbiotEnv",
    vector_entry_point="nbiot_gym.envs.vector:NbiotVectorEnv",
    kwargs={"direction": "downlink"},
)
gymnasium.register(
    "nbiot_gym/Cell-v0",
    entry_point="nbiot_gym.cell.envs.scheduling:CellEnv",
    vector_entry_point="nbiot_gym.cell.envs.scheduling:CellVectorEnv",
)
gymnasium.register(
    "nbiot_gym/Access-v0",
    entry_point="nbiot_gym.cell.envs.access:AccessEnv",
    vector_entry_point="nbiot_gym.cell.envs.access:AccessVectorEnv",
)

# Each name is loaded on first use, so that registering the environments does not import numba.
_HOMES = {
    "AccessObservation": "cell",
    "CellObservation": "cell",
    "CellScenario": "cell",
    "FlatActions": "wrappers",
    "InputError": "utils.checks",
    "NbiotEnv": "envs",
    "NbiotVectorEnv": "envs",
    "Observation": "sim",
    "SCENARIOS": "scenarios",
    "Scenario": "scenarios",
    "Score": "scoring",
    "expected_ru": "sim",
    "performance": "sim",
    "score": "scoring",
}

if TYPE_CHECKING:
    from nbiot_gym.cell import AccessObservation, CellObservation, CellScenario
    from nbiot_gym.envs import NbiotEnv, NbiotVectorEnv
    from nbiot_gym.scenarios import SCENARIOS, Scenario
    from nbiot_gym.scoring import Score, score
    from nbiot_gym.sim import Observation, expected_ru, performance
    from nbiot_gym.utils.checks import InputError
    from nbiot_gym.wrappers import FlatActions
else:
    __getattr__ = on_first_use(__name__, _HOMES)
