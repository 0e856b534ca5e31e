"""Calls of the trainers as earlier releases offered them."""

from typing import Any

from nbiot_gym.agents.ppo.encoding import Encoding
from nbiot_gym.agents.training import learner
from nbiot_gym.agents.training.recipe import Recipe
from nbiot_gym.agents.training.run import train
from nbiot_gym.agents.training.training_env import TrainingEnv
from nbiot_gym.scenarios import Scenario
from nbiot_gym.utils.files import PathLike


class Learner(learner.Learner):
    """The learner of a specialist."""

    def __init__(self, scenario: Scenario, encoding: Encoding, recipe: Recipe, seed: int) -> None:
        super().__init__(lambda count: TrainingEnv(count, scenario, encoding), "MlpPolicy", recipe, seed)


def train_cell(out: PathLike, *arguments: Any, **keywords: Any) -> Any:
    """`train`, of a cell's agent."""
    return train(out, *arguments, **keywords, agent="cell")
