"""The points of a learning curve, and the fixed policies to draw beside it, for every kind of environment."""

from pathlib import Path
from typing import Any

from nbiot_gym.agents import events
from nbiot_gym.agents.registry import CATALOGUES
from nbiot_gym.scoring.kinds import AnyScenario, kind_of
from nbiot_gym.scoring.playing import episode_seeds, score_batch
from nbiot_gym.scoring.result import Measured
from nbiot_gym.scoring.wrapped import Wrapper

FIXED_POLICIES = [name for catalogue in CATALOGUES.values() for name in catalogue.fixed]


def curve_score(policy: Any, scenario: AnyScenario, wrapper: Wrapper | None = None) -> Any:
    """Every point of every curve is scored on the same tuning episodes. The arguments are those of `score`."""
    kind = kind_of(scenario)
    scenario, episodes = kind.curve_sample(scenario)
    seeds = episode_seeds(min(episodes, kind.batch_episodes(scenario)), 0, "tune")
    return score_batch(policy, scenario, seeds, wrapper)


def measure(policy: Any, scenario: AnyScenario, wrapper: Wrapper | None = None) -> Measured:
    """What `curve_score` shows."""
    return kind_of(scenario).measured(curve_score(policy, scenario, wrapper), scenario)


def log_fixed_policies(folder: Path, scenario: AnyScenario, last_step: int, *reward_tags: str) -> None:
    """Each as a TensorBoard run of its own: a level line from the first step to the last.

    Args:
        reward_tags: Further tags under which to draw an episode's reward.
    """
    for name in CATALOGUES[kind_of(scenario)].fixed:
        _, scalars, histograms = measure(name, scenario)
        scalars |= dict.fromkeys(reward_tags, scalars["score/reward"])
        ends = (0, last_step)
        events.write_events(folder / name, dict.fromkeys(ends, scalars), dict.fromkeys(ends, histograms))
