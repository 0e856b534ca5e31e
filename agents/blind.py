"""Policies that never look at an observation. Beside a learned result, they show what its wrapper alone gives."""

from copy import deepcopy
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.vector.utils import batch_space

from nbiot_gym.utils.checks import InputError, check_integer, check_keywords
from nbiot_gym.wrappers.two_forms import single_space

BEST_CONSTANT = "best-constant"  # `constant`, with the action that `cell bench` finds


class _Blind:
    """Plays the action space of `env`, single or vector, whatever wraps it."""

    def __init__(self, env: Any) -> None:
        self._space = deepcopy(single_space(env, "action_space"))
        if hasattr(env, "num_envs"):
            self._space = batch_space(self._space, env.num_envs)

    def reseed(self, seed: int) -> None:
        """Seed its draws."""
        self._space.seed(seed)


class RandomActions(_Blind):
    """`random`: all actions are equally likely, as for a network before it has learned."""

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, None]:
        """A draw for each environment."""
        return self._space.sample(), None


def parts_of(env: Any) -> dict[str, range]:
    """The parameters of `ConstantAction` there, and the values of each."""
    space = single_space(env, "action_space")
    if isinstance(space, spaces.Discrete):
        return {"action": range(space.start, space.start + space.n)}
    if isinstance(space, spaces.MultiDiscrete) and len(space.shape) == 1:
        ends = enumerate(zip(space.start, space.start + space.nvec, strict=True))
        return {f"action_{part}": range(*own) for part, own in ends}
    raise InputError(
        f"A constant action needs a Discrete or a flat MultiDiscrete space, and this is {space}. "
        "In cell bench, give --no-blind."
    )


class ConstantAction(_Blind):
    """`constant`: always `action`, or in a `MultiDiscrete` space `action_0`, `action_1` and so on."""

    def __init__(self, env: Any, **action: int) -> None:
        super().__init__(env)
        parts = parts_of(env)
        check_keywords(action, parts, "constant")
        if action.keys() != parts.keys():
            raise InputError(
                f"constant needs its action, as in make_policy('constant', env, {'=1, '.join(parts)}=1). "
                "To find the best one, give cell bench --policy best-constant."
            )
        values = [check_integer(name, action[name], own[0], own[-1]) for name, own in parts.items()]
        self._action = np.resize(values, self._space.shape or ())

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, None]:
        """The same for each environment."""
        return self._action.copy(), None


BLIND_POLICIES = {"random": RandomActions, "constant": ConstantAction}
