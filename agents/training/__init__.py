"""Training our own agents: one run and one learner, and in `kinds` what each kind of agent gives them.

The names below load on first use, because they need torch, and reading a recipe or a run does not.
"""

from typing import TYPE_CHECKING

from nbiot_gym.utils.lazy import on_first_use

__all__ = ["Recipe", "curve_score", "lean_torch", "train"]

_HOMES = {
    "Recipe": "agents.training.recipe",
    "curve_score": "agents.curves",
    "lean_torch": "agents.training.learner",
    "train": "agents.training.run",
}

if TYPE_CHECKING:
    from nbiot_gym.agents.curves import curve_score
    from nbiot_gym.agents.training.learner import lean_torch
    from nbiot_gym.agents.training.recipe import Recipe
    from nbiot_gym.agents.training.run import train
else:
    __getattr__ = on_first_use(__name__, _HOMES)
