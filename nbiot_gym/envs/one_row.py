"""Gymnasium's single interface over a batched simulator with one row."""

import copy
from collections.abc import Sequence
from typing import Any, Self, cast

import gymnasium
import numpy as np
from gymnasium import spaces

from nbiot_gym.envs.construction import Constructed
from nbiot_gym.rendering import renderer as rendering
from nbiot_gym.sim.inputs import to_64_bits
from nbiot_gym.utils.arrays import Bools, Floats32, Ints

_ONLY_ROW = np.zeros(1, dtype=np.int64)


class OneRowEnv(Constructed[Any], gymnasium.Env[Floats32, Ints]):
    """A single environment. It runs the kernels of its vector form."""

    metadata = rendering.metadata()

    def __init__(
        self,
        simulator: Any,
        action_counts: Sequence[int],
        observation_space: spaces.Box,
        render_mode: str | None,
    ) -> None:
        self.simulator = simulator
        self.render_mode = render_mode
        self.action_space = spaces.MultiDiscrete(list(action_counts))
        self.observation_space = cast("spaces.Space[Floats32]", observation_space)
        self._outcome = np.zeros(1, self.outcome_dtype)
        self._seeded = self._running = False

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats32, dict[str, Any]]:
        """Start an episode, and give its first observation and info."""
        fixed = self.simulator.checked_options(options or {}, _ONLY_ROW)
        if seed is not None or not self._seeded:
            self.simulator.seed(_ONLY_ROW, [int(self.np_random.integers(2**63)) if seed is None else seed])
        super().reset(seed=None if seed is None else int(seed))
        self.simulator.start(_ONLY_ROW, fixed)
        self._seeded = self._running = True
        # Recorders such as Minari's need the same keys, of the same types, from reset as from step.
        outcome = self._outcomes_at_start(_ONLY_ROW)
        return self.simulator.observations[0].copy(), {key: outcome[key].item() for key in self.info_keys}

    def step(self, action: Ints) -> tuple[Floats32, float, bool, bool, dict[str, Any]]:
        """Carry out an action. Gives the observation, reward, terminated, truncated and info."""
        if not self._running:
            raise gymnasium.error.ResetNeeded("No episode is running. Call reset() first.")
        simulator = self.simulator
        simulator.step(simulator.checked_actions(action, self.action_space.shape), self._outcome)
        self._running = not simulator.ended
        outcome: dict[str, Any] = dict(zip(self.outcome_dtype.names or (), self._outcome.item(), strict=True))
        info = {key: outcome[key] for key in self.info_keys}
        observation = simulator.observations[0].copy()
        return observation, outcome["reward"], outcome["terminated"], outcome["truncated"], info

    def fork(self, seed: int) -> Self:
        """A copy in the same state, whose future is drawn anew from `seed`. This environment is left as it is.

        It is for planners: `copy.deepcopy` keeps the future, so plans that are tried on such a copy foresee it.
        The hidden state, such as the true SNR, is kept. What a user's data fixes is too, with a warning.
        """
        if not self._seeded:
            raise gymnasium.error.ResetNeeded("There is no state to fork yet. Call reset() first.")
        seed = to_64_bits(seed)
        fork = copy.deepcopy(self, {id(self.scenario): self.scenario, id(self.spec): self.spec})
        fork.simulator.redraw_future(seed)
        fork.np_random = np.random.default_rng(seed)
        fork.action_space.seed(seed)
        if self.render_mode == "human":  # or each fork would open a window
            fork.render_mode = None
            fork.simulator.stop_rendering()
        return fork

    def render(self) -> Any:
        """A uint8 frame (560, 800, 3) for "rgb_array", text for "ansi", and otherwise None."""
        return self.simulator.render()

    def close(self) -> None:
        """Close the window, if one is open."""
        self.simulator.close()

    def action_masks(self) -> Bools:
        """For each part of the action in turn, the values that would be sent as asked. This is sb3-contrib's form."""
        return np.asarray(self.simulator.action_masks()[0])
