"""What the policies of a link share: what they know in advance, and their memory of each episode."""

import copy
import warnings
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from gymnasium import spaces

from nbiot_gym.agents.base import BasePolicy, foreign_state
from nbiot_gym.luts import BlerTable, Grants
from nbiot_gym.scenarios.scenario import Scenario
from nbiot_gym.scoring.kinds import LINK
from nbiot_gym.sim import observation
from nbiot_gym.sim.observation import Observation
from nbiot_gym.utils import rng
from nbiot_gym.utils.arrays import Bools, Floats, Floats32, Ints, Records
from nbiot_gym.utils.checks import InputError
from nbiot_gym.utils.file_reference import FileLike
from nbiot_gym.wrappers.unwrapping import simulator_of

State = tuple[Records, ...]

_BUILT_IN = "nbiot_gym.agents."
_POLICY_STREAM = 2**64 - 3  # apart from the episodes of the same seed

# What a policy is likely to build on when it is made. The rest of a scenario is the SNR and the episode's length.
_RULES = ("link", "tbs", "transmission_limit", "bler_target", "loss_penalty", "grant_penalty", "exact_bler")


class LostStateWarning(UserWarning):
    """A policy with a memory was called in mid-episode, with no state and no way to find it."""


class _Call(NamedTuple):
    """A call of `predict`: its observations, and the memory before and after it."""

    values: Floats32
    before: Records
    after: Records


@dataclass(frozen=True, eq=False)
class Setting:
    """What a base station is told in advance.

    Attributes:
        table: The table that it believes, less any grant that the link refuses.
        flat: Whether actions are numbered as in `FlatActions`.
        table_given: Whether the user chose `table`.
    """

    scenario: Scenario
    grants: Grants
    table: BlerTable
    flat: bool = False
    table_given: bool = False

    @classmethod
    def of(cls, env: Any, lut: BlerTable | FileLike | None = None) -> "Setting":
        """Read from a single or vector environment. `lut` is a table to believe in place of the link's."""
        simulator = simulator_of(env)
        scenario = simulator.scenario
        grants = simulator.grants
        table = simulator.table if lut is None else BlerTable.for_link(scenario.link, lut)
        if (table.covers(grants) & ~simulator.available).any():
            table = _common_part(table, simulator.table)
        space = getattr(env, "single_action_space", None) or getattr(env, "action_space", None)
        return cls(scenario, grants, table, isinstance(space, spaces.Discrete), lut is not None)

    def moved_to(self, env: Any) -> "Setting":
        """The setting of another environment. A table that the user chose is still believed."""
        return self.of(env, self.table if self.table_given else None)

    def actions(self, itbs: Any, nr: Any) -> Ints:
        """Grants as actions, (..., 2)."""
        return np.stack(np.broadcast_arrays(itbs, np.searchsorted(self.grants.repetitions, nr)), axis=-1)

    @cached_property
    def _known(self) -> Bools:
        return self.table.covers(self.grants)

    def allowed(self, obs: Observation) -> Bools:
        """Booleans (n, levels, repetition counts): the grants that the table knows and that are sent as asked."""
        return self.grants.allowed(self._known, obs.is_new_block, obs.block_itbs)

    @property
    def usable(self) -> Bools:
        """Booleans (levels, repetition counts): the grants of a new block that the table knows."""
        return self.grants.allowed_first(self._known)


@lru_cache(maxsize=8)
def _common_part(believed: BlerTable, truth: BlerTable) -> BlerTable:
    curves = {key: curve for key, curve in believed.curves.items() if key in truth.curves}
    return BlerTable(curves, believed.link, believed.made_by, believed.static, believed.name)


class Policy(BasePolicy):
    """A policy for a link. It acts on a batch of observations, with a memory for each episode.

    A subclass lists its `memory` as NumPy fields, fills it in `start`, and chooses in `act`. The memory travels
    in `predict`'s state, so one policy can serve any number of environments. Every memory also has `key`, a
    random key of its episode for `nbiot_gym.rng`.

    A loop may drop the state: the policy keeps its last one, for observations that follow those it last saw.
    """

    memory: ClassVar[Sequence[Any]] = ()
    search: ClassVar[dict[str, Sequence[float]]] = {}  # for each parameter, the values that tuning tries
    retransmission_parameters: ClassVar[Sequence[str]] = ()
    satellite_parameters: ClassVar[Sequence[str]] = ()  # of `search`: tuned only under a satellite

    observation_size = observation.SIZE
    action_parts = ("I_TBS", "log2 NR")
    env_kind = LINK

    _arguments: tuple[tuple[Any, ...], dict[str, Any]] = ((), {})
    _last_call: _Call | None = None

    @classmethod
    def setting_of(cls, env: Any, lut: BlerTable | FileLike | None = None) -> Setting:
        """`Setting.of`."""
        return Setting.of(env, lut)

    @classmethod
    def search_space(cls, scenario: Scenario) -> dict[str, Sequence[float]]:
        """`search`, less the parameters that do nothing in this scenario."""
        idle = cls.retransmission_parameters if scenario.transmission_limit == 1 else ()
        idle = (*idle, *(() if scenario.orbit else cls.satellite_parameters))
        return {name: values for name, values in cls.search.items() if name not in idle}

    def __init__(self, setting: Setting) -> None:
        self.setting = setting
        shared = [("key", np.uint64), ("sent_again", np.bool_), ("last_blocks_left", np.int32)]
        self._memory_dtype = np.dtype([*shared, *self.memory])
        self._next_seed = 0
        if (
            self.memory
            and setting.scenario.blind_retransmissions
            and type(self).__module__.startswith(_BUILT_IN)
        ):
            warnings.warn(
                f"{type(self).__name__} takes a late outcome for that of its last transmission, so with "
                "blind_retransmissions it learns from the wrong ones. Use luts-margin, or a policy of your own.",
                stacklevel=1,
            )

    def _keep_arguments(self, *arguments: Any, **keywords: Any) -> None:
        """A built-in policy's `__init__` passes all its arguments but the setting here, for `copy_for`."""
        self._arguments = arguments, keywords

    def copy_for(self, env: Any) -> Self:
        """A copy that plays `env`, with the same parameters and all that it has learned.

        A built-in policy is made anew. What another's `__init__` took from its setting cannot be known, so it
        is refused where the link, the table or the rules differ, unless it overrides this method.
        """
        old, new = self.setting, self.setting.moved_to(env)
        changed = [name for name in _RULES if getattr(old.scenario, name) != getattr(new.scenario, name)]
        if old.table.digest != new.table.digest:
            changed.append("table")
        maker = type(self).__init__
        if maker is not Policy.__init__ and (changed or old.scenario != new.scenario):
            if maker.__module__.startswith(_BUILT_IN):
                remade = type(self)(new, *self._arguments[0], **self._arguments[1])
                vars(remade).update(
                    copy.deepcopy({k: v for k, v in vars(self).items() if k not in vars(remade)})
                )
                return remade
            if changed:
                raise InputError(
                    f"This {type(self).__name__} was made for an environment with another {', '.join(changed)}. "
                    "Give its class, or a function that makes one for an environment."
                )
        try:
            return copy.deepcopy(self, {id(old): new})
        except TypeError as error:
            raise InputError(
                f"This {type(self).__name__} cannot be copied ({error}). "
                "Give its class, or a function that makes one for an environment."
            ) from error

    @property
    def memory_dtype(self) -> np.dtype[np.void]:
        """Of the one array in `predict`'s state, which has a record for each episode."""
        return self._memory_dtype

    def reseed(self, seed: int) -> None:
        """The episodes that start from now on draw from `seed`, `seed + 1` and so on."""
        self._next_seed = seed

    def separate_episodes(self, count: int) -> None:
        """A benchmark calls this before a batch of `count` episodes, which must learn nothing from others."""

    def start(self, obs: Observation, memory: Records) -> None:
        """Fill the zeroed memory of episodes that begin."""

    @abstractmethod
    def act(self, obs: Observation, memory: Records) -> Ints:
        """Actions (n, 2) for n observations. It may change `memory` in place."""

    def first_outcome(self, obs: Observation, memory: Records) -> Ints:
        """1 or -1 where the last transmission was a block's first and passed or failed; elsewhere 0."""
        was_first = (obs.transmissions == 1) | (obs.is_new_block & ~memory["sent_again"])
        return np.asarray(obs.last_outcome * was_first)

    def _sample_actions(self, obs: Observation, memory: Records) -> Ints:
        """What `deterministic=False` plays."""
        return self.act(obs, memory)

    def _is_unchanged(self, values: Floats32) -> bool:
        return has_possible_counts(values)

    def _predict_batch(
        self, values: Floats32, state: State | None, episode_start: Any, deterministic: bool
    ) -> tuple[Ints, State]:
        obs = Observation(values)
        memory = self.recall(obs, state, episode_start)
        before = memory.copy()
        chosen = self.act(obs, memory) if deterministic else self._sample_actions(obs, memory)
        actions = self._checked_actions(chosen, len(values))
        memory["sent_again"] = ~obs.is_new_block
        if not self.setting.scenario.harq_feedback:
            memory["last_blocks_left"] = obs.blocks_left
        self._last_call = _Call(values.copy(), before, memory)
        return (self.setting.grants.flatten(actions) if self.setting.flat else actions), (memory,)

    def recall(self, obs: Observation, state: State | None, episode_start: Any) -> Records:
        """A copy of the memory in `state`, started afresh for episodes that begin."""
        count = len(obs.values)
        if state is None:
            memory, found = self._kept_memory(obs)
        else:
            memory, found = np.array(state[0]), np.ones(count, dtype=bool)
            if memory.shape != (count,) or memory.dtype != self._memory_dtype:
                raise foreign_state(count)
        starting = obs.last_outcome == 0  # nothing has arrived yet
        if not self.setting.scenario.harq_feedback:  # where that lasts for a round trip
            starting &= obs.is_new_block & (obs.blocks_left >= memory["last_blocks_left"])
        if episode_start is not None:
            starting |= np.asarray(episode_start, dtype=bool)
        if self.memory and not (found | starting).all():
            warnings.warn(
                f"{type(self).__name__} has a memory, but got no state and an observation that does not follow "
                "its last one, so it starts afresh and may do far worse. Keep a state for each environment: "
                "action, state = policy.predict(obs, state).",
                LostStateWarning,
                stacklevel=4,
            )
        starting |= ~found
        if starts := int(np.count_nonzero(starting)):
            fresh = np.zeros(starts, self._memory_dtype)
            seeds = np.uint64(self._next_seed) + np.arange(starts, dtype=np.uint64)
            fresh["key"] = rng.words(rng.words(0, seeds), _POLICY_STREAM)
            self._next_seed += starts
            begun = Observation(obs.values[starting])
            fresh["sent_again"] = (begun.history_outcome[:, 1] < 0) & (
                self.setting.scenario.transmission_limit != 1
            )
            self.start(begun, fresh)
            memory[starting] = fresh
        return memory

    def _kept_memory(self, obs: Observation) -> tuple[Records, Bools]:
        """The last call's memory, and the rows where it holds: their observation is the next one, or the same."""
        count, last = len(obs.values), self._last_call
        if last is None or len(last.values) != count:
            return np.zeros(count, self._memory_dtype), np.zeros(count, dtype=bool)
        follows = _follows(obs, Observation(last.values), self.setting.scenario.harq_feedback)
        repeats = (obs.values == last.values).all(axis=1)
        memory = last.after.copy()
        memory[repeats] = last.before[repeats]  # so that no outcome counts twice
        memory["key"] = last.after["key"]
        return memory, follows | repeats


def has_possible_counts(values: Floats32) -> bool:
    """Whether no count in these observations is below 0 or NaN, as a wrapper that normalises would leave some."""
    return bool(values[..., observation.BLER : observation.HISTORY].min(initial=0) == 0)


def _follows(obs: Observation, last: Observation, has_feedback: bool) -> Bools:
    """Whether each observation is one transmission on from `last`. Without feedback, its history cannot tell."""
    history, entry = observation.HISTORY, observation.ENTRY_SIZE
    shifted = (obs.values[:, history + entry :] == last.values[:, history:-entry]).all(axis=1)
    same_estimate = obs.history_snr_db[:, 0] == last.snr_db
    next_block = obs.is_new_block & (obs.blocks_left == last.blocks_left - 1)
    same_block = (obs.transmissions == last.transmissions + 1) & (obs.blocks_left == last.blocks_left)
    return np.asarray(((shifted & same_estimate) | (not has_feedback)) & (next_block | same_block))


def steps(low: float, high: float, step: float) -> tuple[float, ...]:
    """Evenly spaced values for `Policy.search`."""
    return tuple(np.round(np.arange(low, high + step / 2, step), 6).tolist())


def next_uniforms(memory: Records) -> Floats:
    """A fresh number in [0, 1) for each episode."""
    memory["key"] = rng.words(memory["key"], 0)
    return rng.uniforms(memory["key"])
