"""Scoring a policy on paired episodes, in any kind of environment."""

import pkgutil
from collections.abc import Callable, Iterator
from contextlib import closing
from typing import Any, Protocol

import numpy as np

from nbiot_gym.envs.batch import BatchEnv
from nbiot_gym.scenarios.scenario import Scenario
from nbiot_gym.scoring.kinds import BATCH_EPISODES, AnyScenario, MakeMeter, kind_named, kind_of
from nbiot_gym.scoring.seeds import first_episode_seed
from nbiot_gym.scoring.wrapped import WrappedEpisodes, Wrapper
from nbiot_gym.utils.arrays import Floats32, Records
from nbiot_gym.utils.checks import InputError, check_integer
from nbiot_gym.utils.files import PathLike
from nbiot_gym.wrappers.unwrapping import numbered_grants

MAX_EPISODES = 1_000_000


class Predictor(Protocol):
    """Anything that acts as an SB3 model does."""

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]:
        """An action for each row of observations, and the state for the next call."""


PolicySource = Predictor | Callable[..., Predictor] | PathLike


class _Player:
    """A policy, with its state from one step of a batch of episodes to the next."""

    def __init__(self, policy: Any, envs: Any, seeds: range, separate: bool = True) -> None:
        if hasattr(policy, "reseed"):
            policy.reseed(seeds.start)
        if separate and hasattr(policy, "separate_episodes"):
            policy.separate_episodes(len(seeds))
        self._policy = policy
        self._state = None
        self._starting = np.ones(len(seeds), dtype=bool)
        self._grants = numbered_grants(envs)

    def actions(self, observations: Any) -> Any:
        predicted = self._policy.predict(
            observations, state=self._state, episode_start=self._starting, deterministic=True
        )
        if not isinstance(predicted, tuple) or len(predicted) != 2:
            raise InputError("A policy's predict must return a pair, (actions, state); state may be None.")
        actions, self._state = predicted
        self._starting = np.zeros_like(self._starting)
        if self._grants and np.shape(actions) == self._starting.shape:
            return self._grants.unflatten(actions)
        return actions


def play(
    source: PolicySource, scenario: Scenario, seeds: range, separate: bool = True, vec_normalize: Any = None
) -> Iterator[tuple[Floats32, Records]]:
    """Play one episode for each seed, side by side.

    Yields each step's new observations and its array of `harq.OUTCOME`, all zero for episodes that are over.
    With `separate`, no episode learns from another. Without, a policy object itself plays, and goes on learning.
    """
    envs = kind_of(scenario).make_envs(len(seeds), scenario)
    itself = not separate and hasattr(source, "predict") and not isinstance(source, type)
    policy = source if itself else _policy_for(source, envs, vec_normalize)
    for outcomes in _steps(_Player(policy, envs, seeds, separate), envs, seeds):
        yield envs.simulator.observations.copy(), outcomes


def _policy_for(source: PolicySource, envs: Any, vec_normalize: Any, mode_assumed: bool = False) -> Any:
    """Policies lie in the layer above this one, so the function that makes them is looked up when it is needed."""
    policy_for = pkgutil.resolve_name("nbiot_gym.agents.sources:policy_for")
    return policy_for(source, envs, vec_normalize, mode_assumed=mode_assumed)


def _steps(player: _Player, envs: BatchEnv, seeds: range) -> Iterator[Records]:
    """The simulator is stepped itself, since the environment would begin a new episode where one ends."""
    envs.reset(seed=seeds.start)
    simulator = envs.simulator
    while simulator.running.any():
        actions = player.actions(simulator.observations.copy())
        outcomes = np.zeros(len(seeds), envs.outcome_dtype)
        simulator.step(simulator.checked_actions(actions, envs.action_space.shape), outcomes)
        yield outcomes


def _wrapped_steps(player: _Player, episodes: WrappedEpisodes) -> Iterator[Records]:
    observations = episodes.reset()
    yield from episodes.collect()  # a wrapper may send grants of its own at reset
    while episodes.running:
        observations = episodes.step(player.actions(observations))
        yield from episodes.collect()


def score_batch(
    source: PolicySource,
    scenario: AnyScenario,
    seeds: range,
    wrapper: Wrapper | None = None,
    vec_normalize: Any = None,
    make_meter: MakeMeter | None = None,
    mode_assumed: bool = False,
) -> Any:
    """Score one episode for each seed, played side by side: a `Score` on a link, and a `CellScore` in a cell.

    `make_meter` replaces that of the environment's kind. `mode_assumed` says that the user left the mode to its
    default, so that a model which cannot show its own gives a warning. The other arguments are those of `score`.
    """
    kind = kind_of(scenario)
    wrapped = None if wrapper is None else WrappedEpisodes(wrapper, scenario, seeds)
    with closing(wrapped.envs if wrapped else kind.make_envs(len(seeds), scenario)) as envs:
        player = _Player(_policy_for(source, envs, vec_normalize, mode_assumed), envs, seeds)
        meter = (make_meter or kind.make_meter)(envs, seeds)
        for outcomes in _wrapped_steps(player, wrapped) if wrapped else _steps(player, envs, seeds):
            meter.add(outcomes)
        return meter.score()


def episode_seeds(episodes: int, seed: int, purpose: str) -> range:
    """The seeds of a run's episodes."""
    first = first_episode_seed(seed, purpose)
    return range(first, first + check_integer("episodes", episodes, 1, MAX_EPISODES))


def _in_parts(seeds: range, size: int) -> list[range]:
    return [seeds[start : start + size] for start in range(0, len(seeds), size)]


def batches_of(scenario: AnyScenario, seeds: range) -> list[range]:
    """The seeds, in the parts that are played side by side. They do not depend on the workers, so no result does."""
    return _in_parts(seeds, kind_of(scenario).batch_episodes(scenario))


def episode_batches(episodes: int, seed: int, purpose: str) -> list[range]:
    """The seeds of a run's episodes, in ranges of at most `BATCH_EPISODES`."""
    return _in_parts(episode_seeds(episodes, seed, purpose), BATCH_EPISODES)


def score(
    policy: PolicySource,
    scenario: AnyScenario | PathLike = "basement",
    episodes: int = 1000,
    seed: int = 0,
    purpose: str = "test",
    *,
    wrapper: Wrapper | None = None,
    vec_normalize: Any = None,
    **fields: Any,
) -> Any:
    """Score a policy. Any two policies meet the same episodes, given the same seed and purpose.

    The scenario says which environment is meant. A link gives a `Score`, `Cell-v0` a `CellScore`, and `Access-v0` an
    `AccessScore`.

    Args:
        policy: A name, a run's folder, `module:name`, a `Policy` class, an object with `predict`, or a function
            that makes one for a vector environment. A `Policy` object is left as it was: a copy plays.
        purpose: "test", "tune" or "train". No two share an episode.
        wrapper: A function that wraps a single environment. The policy plays through it, and the score comes from
            the simulator beneath.
        vec_normalize: A `VecNormalize` or its saved file, or False for none. By default an SB3 model's own.
        fields: Any field of the scenario. On a link, give `mode` with a loaded SB3 model, which cannot show its own.
    """
    played = kind_named(scenario).make_scenario(scenario, **fields)
    batches = batches_of(played, episode_seeds(episodes, seed, purpose))
    assumed = "mode" not in fields and not isinstance(scenario, Scenario)
    parts = [
        score_batch(policy, played, seeds, wrapper, vec_normalize, mode_assumed=assumed) for seeds in batches
    ]
    return parts[0].join(parts)
