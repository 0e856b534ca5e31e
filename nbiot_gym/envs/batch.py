"""Gymnasium's vector interface over a batched simulator: seeds, partial resets and the three autoreset modes."""

from collections.abc import Sequence
from operator import itemgetter
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from nbiot_gym.envs.construction import Constructed
from nbiot_gym.rendering import renderer as rendering
from nbiot_gym.utils.arrays import Array, Bools, Floats, Floats32, Ints, Records
from nbiot_gym.utils.checks import InputError, check_choice
from nbiot_gym.utils.jit import kernel


@kernel
def _unpack(outcomes: Records, rewards: Floats, flags: Bools, ended_rows: Ints) -> int:
    """Flags are terminated, truncated, and then `stepped` once for each mask. Returns how many rows ended."""
    terminated, truncated, stepped = flags[0], flags[1], flags[2]
    ended = 0
    for row in range(len(outcomes)):
        outcome = outcomes[row]
        rewards[row] = outcome.reward
        terminated[row] = outcome.terminated
        truncated[row] = outcome.truncated
        stepped[row] = outcome.stepped
        if outcome.terminated | outcome.truncated:
            ended_rows[ended] = row
            ended += 1
    for mask in range(3, len(flags)):
        for row in range(len(outcomes)):
            flags[mask, row] = stepped[row]
    return ended


class BatchEnv(Constructed[Any], VectorEnv[Floats32, Ints, Array]):
    """A native vector environment. With an integer seed, environment i plays what a single one plays with seed + i."""

    def __init__(
        self,
        simulator: Any,
        action_counts: Sequence[int],
        observation_space: spaces.Box,
        autoreset_mode: AutoresetMode | str,
        render_mode: str | None,
    ) -> None:
        self.render_mode = render_mode
        if not isinstance(autoreset_mode, AutoresetMode):
            autoreset_mode = check_choice("autoreset_mode", autoreset_mode, [m.value for m in AutoresetMode])
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = rendering.metadata() | {"autoreset_mode": self.autoreset_mode}
        self.simulator = simulator
        self.num_envs = simulator.count
        self.single_action_space = spaces.MultiDiscrete(list(action_counts))
        self.single_observation_space = observation_space
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self._seeded = False
        self._idle = np.zeros(0, dtype=np.int64)
        self._actions_shape = (self.num_envs, len(action_counts))
        self._ended_rows = np.zeros(self.num_envs, dtype=np.int64)
        self._keys = (*self.info_keys, *(f"_{key}" for key in self.info_keys))
        self._fields_of = itemgetter(*self.info_keys)
        self._flags_shape = (2 + len(self.info_keys), self.num_envs)
        self._rows_of = itemgetter(*range(self._flags_shape[0]))  # quicker than iterating over an array

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats32, dict[str, Any]]:
        """Start new episodes: in every environment, or where `options["reset_mask"]` is True.

        Other options fix a field for these episodes, as in the single environment: to a number, or to an array (n,).
        """
        rows = self._rows_to_reset(options or {})
        fixed = self.simulator.checked_options(options or {}, rows, extra=("reset_mask",))
        seeds: list[Any]
        if isinstance(seed, int | np.integer):
            seeds = [int(seed) + row for row in rows.tolist()]
        elif seed is None:
            seeds = [None] * len(rows)
        elif isinstance(seed, Sequence | np.ndarray) and len(seed) == self.num_envs:
            seeds = [seed[row] for row in rows]
        else:
            raise InputError(f"seed must be one whole number, or a list of {self.num_envs}; got {seed!r}.")
        if not self._seeded:
            drawn = self.np_random.integers(2**63, size=len(rows)).tolist()
            seeds = [fresh if given is None else given for given, fresh in zip(seeds, drawn, strict=True)]
        self.simulator.seed(rows[[s is not None for s in seeds]], [s for s in seeds if s is not None])
        super().reset(seed=int(seed) if isinstance(seed, int | np.integer) else None)
        self.simulator.start(rows, fixed)
        self._seeded = True
        self._idle = np.flatnonzero(~self.simulator.running)
        return self.simulator.copied_observations(), {}

    def _rows_to_reset(self, options: dict[str, Any]) -> Ints:
        mask = np.asarray(options.get("reset_mask", np.ones(self.num_envs, dtype=bool)))
        if mask.shape != (self.num_envs,) or mask.dtype != bool:
            raise InputError(f"reset_mask must be {self.num_envs} booleans; got {mask!r}.")
        if not self._seeded and not mask.all():
            raise gymnasium.error.ResetNeeded("The first reset must cover every environment.")
        return np.flatnonzero(mask)

    def step(self, actions: Ints) -> tuple[Floats32, Floats, Bools, Bools, dict[str, Any]]:
        """Carry out a row of actions each. Gives observations, then rewards, flags and info's arrays, each (n,)."""
        simulator = self.simulator
        if not self._seeded:
            raise gymnasium.error.ResetNeeded("No episode is running. Call reset() first.")
        if len(self._idle) and self.autoreset_mode is AutoresetMode.DISABLED:
            raise gymnasium.error.ResetNeeded(
                f"Environment {self._idle[0]} has ended, and autoreset is off. "
                "Call reset(options={'reset_mask': terminated | truncated}) first."
            )
        outcomes = np.zeros(self.num_envs, self.outcome_dtype)
        simulator.step(simulator.checked_actions(actions, self._actions_shape), outcomes)
        if len(self._idle):
            simulator.start(self._idle)
        rewards, flags = np.empty(self.num_envs), np.empty(self._flags_shape, bool)
        self._idle = self._ended_rows[: _unpack(outcomes, rewards, flags, self._ended_rows)]
        terminated, truncated, *masks = self._rows_of(flags)
        if self.autoreset_mode is AutoresetMode.SAME_STEP and len(self._idle):
            info = self._restart_now(outcomes, terminated | truncated)
        else:
            info = self._info(outcomes, masks)
        return simulator.copied_observations(), rewards, terminated, truncated, info

    def _restart_now(self, outcomes: Records, ended: Bools) -> dict[str, Any]:
        """As in Gymnasium's vector environments, a last step's info moves to `final_info`, and a reset's follows."""
        final_obs = np.full(self.num_envs, None, dtype=object)
        for row in self._idle:
            final_obs[row] = self.simulator.observations[row].copy()
        final_info = self._info(outcomes.copy(), self._masks(ended))
        self.simulator.start(self._idle)
        outcomes[self._idle] = self._outcomes_at_start(self._idle)
        self._idle = self._idle[:0]
        return self._info(outcomes, self._masks(~ended)) | {
            "final_obs": final_obs,
            "_final_obs": ended,
            "final_info": final_info,
            "_final_info": ended.copy(),
        }

    def render(self) -> tuple[Any, ...] | None:
        """A frame for each environment."""
        first = self.simulator.render()
        return None if first is None else (first, *map(self.simulator.render, range(1, self.num_envs)))

    def call(self, name: str) -> tuple[Any, ...]:
        """Each environment's "render" or "action_masks", as Gymnasium's own vector environments give them."""
        results = getattr(self, check_choice("The method to call", name, ("render", "action_masks")))()
        return (None,) * self.num_envs if results is None else tuple(results)

    def close_extras(self, **_: Any) -> None:
        """Close the window, if one is open."""
        if hasattr(self, "simulator"):  # Gymnasium also closes an environment whose arguments were refused
            self.simulator.close()

    def action_masks(self) -> Bools:
        """The single environment's masks, a row per environment."""
        return np.asarray(self.simulator.action_masks())

    def _masks(self, present: Bools) -> list[Bools]:
        return [present.copy() for _ in self.info_keys]

    def _info(self, outcomes: Records, masks: list[Bools]) -> dict[str, Any]:
        return dict(zip(self._keys, (*self._fields_of(outcomes), *masks), strict=True))
