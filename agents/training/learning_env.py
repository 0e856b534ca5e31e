"""What the learner asks of an environment, beyond Stable-Baselines3's `VecEnv`."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

from stable_baselines3.common.vec_env import VecEnv

from nbiot_gym.agents.ppo.network import Layers
from nbiot_gym.agents.trained import Trained
from nbiot_gym.utils.arrays import Array


class LearningEnv(VecEnv):
    """A batch of environments as one kind of agent meets them: its features, its choices and its reward.

    Attributes:
        first_seed: The next `reset` starts from it.
    """

    first_seed = 0

    @abstractmethod
    def agent(self, layers: Layers, made_by: dict[str, Any]) -> Trained:
        """The agent that plays, outside training, as this network does here."""

    def ppo_arguments(self) -> dict[str, Any]:
        """Those that the environment needs, such as its own discount."""
        return {}

    def end_rollout(self, learning_rate: float) -> dict[str, float]:
        """Learn from the rollout what PPO does not. Gives diagnostics, by TensorBoard tag."""
        return {}

    def state(self) -> dict[str, Array]:
        """What `end_rollout` has learned, for a checkpoint."""
        return {}

    def restore(self, arrays: Mapping[str, Any]) -> None:
        """Go on from the arrays that `state` gave."""

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        """Environment i will start from `seed + i`."""
        self.first_seed = seed or 0
        return range(self.first_seed, self.first_seed + self.num_envs)

    # A batch has no single environments, which the rest of `VecEnv` is about.

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        """Stable-Baselines3 asks for `render_mode` alone, and there is none."""
        return [None] * self.num_envs

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        """Refused."""
        raise AttributeError(attr_name)

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any) -> list[Any]:
        """Refused."""
        raise AttributeError(method_name)

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        """None is."""
        return [False] * self.num_envs

    def close(self) -> None:
        """Nothing is held open."""
