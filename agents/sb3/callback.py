"""The TensorBoard view of `train`, for any Stable-Baselines3 model."""

from collections.abc import Callable
from typing import Any

from stable_baselines3.common.callbacks import BaseCallback

from nbiot_gym.agents import events
from nbiot_gym.agents.curves import log_fixed_policies, measure
from nbiot_gym.agents.registry import CATALOGUES
from nbiot_gym.scoring.kinds import LINK, EnvKind, kind_of
from nbiot_gym.utils.checks import InputError, check_integer
from nbiot_gym.utils.files import PathLike, expanded
from nbiot_gym.wrappers.unwrapping import scenario_of


class ScoreCallback(BaseCallback):
    """Logs a model's scores as it learns, with fixed policies as level lines.

    On a link those are its cost, losses, RUs and grants, beside the paper's policies. In a cell they are the share
    missed and its causes, latency, energy and load. All are scored on the same tuning episodes, of the scenario that
    the model trains on.

    Args:
        folder: For `tensorboard --logdir`. Models of one scenario can share it.
        wrapper: What the model's environment is wrapped in, as for `score`.
        name: The model's run in that folder.
        every_steps: Steps between scores, over all environments. The start and the end are scored too.

    Attributes:
        costs: The cost at each scored step, or in a cell the share missed.
    """

    def __init__(
        self,
        folder: PathLike,
        wrapper: Callable[[Any], Any] | None = None,
        name: str = "model",
        every_steps: int = 10_000,
    ) -> None:
        super().__init__()
        self._refuse_if_fixed(name, LINK)
        self._folder = expanded(folder)
        self._run = self._folder / name
        self._wrapper = wrapper
        self._every_steps = check_integer("every_steps", every_steps, 1, 10**11)
        self.costs: dict[int, float] = {}

    @staticmethod
    def _refuse_if_fixed(name: str, kind: EnvKind) -> None:
        if name in CATALOGUES[kind].fixed:
            raise InputError(f"The run {name!r} is a fixed policy's level line. Give another name.")

    def _on_training_start(self) -> None:
        if self.num_timesteps == 0 and any(self._run.glob("events.*")):
            raise InputError(
                f"{self._run} holds an earlier curve. Give another name or folder, or delete it."
            )
        self._scenario = scenario_of(self.training_env)
        self._refuse_if_fixed(self._run.name, kind_of(self._scenario))
        self._log()
        log_fixed_policies(self._folder, self._scenario, self.locals["total_timesteps"])

    def _on_step(self) -> bool:
        if self.num_timesteps >= self._next_step:
            self._log()
        return True

    def _on_training_end(self) -> None:
        self._log()

    def _log(self) -> None:
        steps = self.num_timesteps
        point, scalars, histograms = measure(self.model, self._scenario, self._wrapper)
        events.write_events(self._run, {steps: scalars}, {steps: histograms})
        self.costs[steps] = point["cost"]
        self._next_step = steps + self._every_steps
