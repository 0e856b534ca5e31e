"""What every policy shares, in any kind of environment: Stable-Baselines3's `predict`, with its checks."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np

from nbiot_gym.luts import BlerTable
from nbiot_gym.scoring.kinds import ACCESS, CELL, LINK, EnvKind
from nbiot_gym.utils.arrays import Floats32, Ints
from nbiot_gym.utils.checks import InputError
from nbiot_gym.utils.file_reference import FileLike

_EXAMPLES = {LINK: "luts or ppo", CELL: "oldest+luts, tuned or ppo", ACCESS: "static, adaptive or ppo"}


class BasePolicy(ABC):
    """A kind of environment adds what its policies are told and remember: `Policy` on a link, `CellPolicy` in a cell.

    Attributes:
        observation_size: The numbers in an observation.
        action_parts: What the numbers of an action mean.
        env_kind: The kind of environment that it plays.
        is_bound: Whether it reads the truth from the environment, which it then takes after its setting.
        tuned_as: The name under which `make_policy` made it, and the shipped values that it took.
        overruled: The parameters that have no effect beside the others that it was given.
    """

    observation_size: ClassVar[int]
    action_parts: ClassVar[tuple[str, ...]]
    env_kind: ClassVar[EnvKind]
    is_bound: ClassVar[bool] = False
    tuned_as: tuple[str, dict[str, Any]] | None = None
    overruled: tuple[str, ...] = ()

    @classmethod
    @abstractmethod
    def setting_of(cls, env: Any, lut: BlerTable | FileLike | None = None) -> Any:
        """What a policy is told of `env` in advance: the first argument of its `__init__`."""

    @classmethod
    def misplaced(cls, name: object, kind: EnvKind) -> InputError:
        """The error for such a policy, `name`, in another kind of environment."""
        own, here = cls.env_kind.home, kind.home
        if (cls.env_kind, kind) == (LINK, CELL):
            return InputError(f"{name} is a link policy. Give it a scheduler: oldest+{name}")
        return InputError(
            f"{name} is a policy of {own.env_id}, and cannot play {here.env_id}. Give it to {own.command}bench or "
            f"score with {own.a_scenario}. Here, take {_EXAMPLES[kind]}."
        )

    def reseed(self, seed: int) -> None:  # noqa: B027
        """Seed whatever the policy draws."""

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Ints, Any]:
        """An action for one observation, or actions for a batch, and the state to pass to the next call."""
        values = self._checked_observations(observation)
        actions, state = self._predict_batch(np.atleast_2d(values), state, episode_start, deterministic)
        return (actions[0] if values.ndim == 1 else actions), state

    @abstractmethod
    def _predict_batch(
        self, values: Floats32, state: Any, episode_start: Any, deterministic: bool
    ) -> tuple[Ints, Any]:
        """`predict`, for observations that are checked and have a row each."""

    @abstractmethod
    def _is_unchanged(self, values: Floats32) -> bool:
        """Whether the environment could have given these rows."""

    def _checked_observations(self, given: Any) -> Floats32:
        if isinstance(given, tuple) and len(given) == 2 and isinstance(given[1], dict):
            raise InputError("predict got the pair that reset returns. Unpack it: obs, info = env.reset().")
        if isinstance(given, dict):
            raise InputError("predict got a Dict observation. A Policy needs it unchanged by any wrapper.")
        values, size = np.asarray(given, dtype=np.float32), self.observation_size
        if values.ndim not in (1, 2) or values.shape[-1] != size or not np.isfinite(values).all():
            raise InputError(
                f"An observation is {size} finite numbers, and a batch has one a row; "
                f"got an array of shape {values.shape}. {type(self).__name__} needs them unchanged by any wrapper, "
                "so score it in a run without wrapper= or --wrapper."
            )
        if not self._is_unchanged(np.atleast_2d(values)):
            raise InputError(
                "This observation has an impossible count, so a wrapper such as NormalizeObservation has changed "
                "it. A Policy needs it unchanged by any wrapper: play it on the environment without that one."
            )
        return values

    def _checked_actions(self, chosen: Any, count: int) -> Ints:
        actions, shape = np.asarray(chosen), (count, len(self.action_parts))
        if actions.shape != shape or actions.dtype.kind not in "iu":
            raise InputError(
                f"{type(self).__name__}.act must return whole numbers of shape {shape}, "
                f"[{', '.join(self.action_parts)}] for each observation; got {actions.dtype} of shape {actions.shape}."
            )
        return actions.astype(np.int64, copy=False)


def foreign_state(count: int) -> InputError:
    """The error for a state that the last `predict` on `count` observations did not return."""
    return InputError(
        f"state does not belong to this policy and a batch of {count}. "
        "Pass what the last predict returned, or None to start afresh."
    )
