"""NB-IoT link adaptation as a Gymnasium environment. Importing the package registers its IDs."""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

import gymnasium

__version__ = "0.1.0"

# In a checkout, luts/, agents/ and experiments/ lie beside this folder instead of inside it.
if not (Path(__file__).parent / "luts").is_dir():
    __path__.append(str(Path(__file__).parent.parent))

gymnasium.register(
    "nbiot_gym/NPUSCH-v0",
    entry_point="nbiot_gym.env:NbiotEnv",
    vector_entry_point="nbiot_gym.vector_env:NbiotVectorEnv",
)
gymnasium.register(
    "nbiot_gym/NPDSCH-v0",
    entry_point="nbiot_gym.env:NbiotEnv",
    vector_entry_point="nbiot_gym.vector_env:NbiotVectorEnv",
    kwargs={"direction": "downlink"},
)

if TYPE_CHECKING:
    from nbiot_gym.formulas import expected_ru as expected_ru
    from nbiot_gym.formulas import performance as performance
    from nbiot_gym.observation import Observation as Observation
    from nbiot_gym.scenarios import SCENARIOS as SCENARIOS
    from nbiot_gym.scenarios import Scenario as Scenario
    from nbiot_gym.scoring import score as score
    from nbiot_gym.wrappers import FlatActions as FlatActions

# Loaded on first use, so that registering the environments does not import numba.
_MODULE_OF = {
    "FlatActions": "wrappers",
    "Observation": "observation",
    "SCENARIOS": "scenarios",
    "Scenario": "scenarios",
    "expected_ru": "formulas",
    "performance": "formulas",
    "score": "scoring",
}


def __getattr__(name: str) -> Any:
    if name in _MODULE_OF:
        return getattr(import_module(f"nbiot_gym.{_MODULE_OF[name]}"), name)
    if name in ("agents", "luts", "phy"):
        return import_module(f"nbiot_gym.{name}")
    raise AttributeError(f"module 'nbiot_gym' has no attribute {name!r}")
