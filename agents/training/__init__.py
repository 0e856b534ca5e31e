"""Training our own agents: one run and one learner, and in `kinds` what each kind of agent gives them.

The names below load on first use, because they need torch, and reading a recipe or a run does not.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__all__ = ["Recipe", "curve_score", "lean_torch", "train"]

_HOMES = {"Recipe": "training.recipe", "curve_score": "curves", "lean_torch": "training.learner"}

if TYPE_CHECKING:
    from nbiot_gym.agents.curves import curve_score
    from nbiot_gym.agents.training.learner import lean_torch
    from nbiot_gym.agents.training.recipe import Recipe
    from nbiot_gym.agents.training.run import train
else:

    def __getattr__(name: str) -> Any:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"nbiot_gym.agents.{_HOMES.get(name, 'training.run')}"), name)
