"""What the single and the vector environment share: their scenario, and the record of how they were made."""

import dataclasses
import os
from functools import cached_property
from typing import Any, ClassVar, Generic, TypeVar, cast

import numpy as np
from gymnasium.envs.registration import EnvSpec

from nbiot_gym.envs.simulator import Simulator
from nbiot_gym.scenarios.scenario import Scenario
from nbiot_gym.sim import harq
from nbiot_gym.utils.arrays import Ints, Records
from nbiot_gym.utils.checks import InputError
from nbiot_gym.utils.file_reference import FileReference


class FixedAttributeError(InputError, AttributeError):
    """An assignment that would have had no effect."""


class FrameskipError(InputError, TypeError):
    """TorchRL knows this error by its type and its first words, and then repeats the actions itself."""


def check_frameskip(frameskip: object) -> None:
    """TorchRL passes `frameskip` to every environment."""
    if frameskip != 1:
        raise FrameskipError(
            f"Got an unexpected keyword argument 'frameskip' of {frameskip!r}: a step is always one grant. "
            "Leave it out, or repeat actions in a wrapper."
        )


S = TypeVar("S")


class Constructed(Generic[S]):
    """An environment whose scenario is fixed when it is made.

    Attributes:
        base_scenario: The name on which a scenario's `keywords` build.
        outcome_dtype: What the simulator fills in a step: `reward`, `terminated`, `truncated`, `stepped` and the info.
        info_keys: Those of its fields that go into info.
    """

    simulator: Any
    base_scenario: ClassVar[str]
    outcome_dtype: ClassVar[np.dtype[np.void]]
    info_keys: tuple[str, ...]
    _spec: EnvSpec | None = None

    @property
    def scenario(self) -> S:
        """The scenario that is played. It cannot be assigned."""
        return cast(S, self.simulator.scenario)

    @scenario.setter
    def scenario(self, _: S) -> None:
        raise FixedAttributeError(
            "An environment's scenario is fixed. Make another environment with scenario=..., "
            "or change one episode with reset(options={'snr_db': -20})."
        )

    @cached_property
    def described_scenario(self) -> dict[str, Any]:
        """The scenario's `describe`. Another process can send it, which it cannot a scenario that holds a lambda."""
        return cast(dict[str, Any], self.simulator.scenario.describe())

    @property
    def spec(self) -> EnvSpec | None:
        """Gymnasium's record, with keywords that `to_json` takes unless one is a function or a table."""
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        self._spec = spec and dataclasses.replace(spec, kwargs=self._plain_keywords(spec.kwargs))

    def _outcomes_at_start(self, rows: Ints) -> Records:
        """What stands for a step's outcome in rows whose episodes have just begun: no grant, and what is known."""
        outcomes = np.zeros(len(rows), self.outcome_dtype)
        for key, values in self.simulator.known_at_start(rows).items():
            outcomes[key] = values
        return outcomes

    def _plain_keywords(self, keywords: dict[str, Any]) -> dict[str, Any]:
        """With fields in place of a scenario that was passed as an object."""
        played = self.simulator.scenario
        if isinstance(keywords.get("scenario"), type(played)):
            fields = {field.name for field in dataclasses.fields(played)}
            others = {name: value for name, value in keywords.items() if name not in fields}
            keywords = others | played.keywords() | {"scenario": self.base_scenario}
        return {name: _plain(value) for name, value in keywords.items()}


class ConstructedLink(Constructed[Scenario]):
    """What `NbiotEnv` and `NbiotVectorEnv` share."""

    simulator: Simulator
    base_scenario = "basement"
    outcome_dtype = harq.OUTCOME
    info_keys: tuple[str, ...] = harq.INFO_KEYS  # an environment may have more


def _plain(value: Any) -> Any:
    if isinstance(value, FileReference | dict):
        return {key: _plain(one) for key, one in (value if isinstance(value, dict) else value.keys).items()}
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value
