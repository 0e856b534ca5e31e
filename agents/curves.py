"""The points of a learning curve, and the fixed policies to draw beside it, for every kind of environment."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from nbiot_gym.agents import events
from nbiot_gym.agents.registry import PAPER_POLICIES
from nbiot_gym.cell import CellScenario
from nbiot_gym.scenarios.scenario import Scenario
from nbiot_gym.scoring.cell import CellScore
from nbiot_gym.scoring.kinds import CELL, LINK, AnyScenario, kind_of
from nbiot_gym.scoring.playing import episode_seeds, sample_of, score_batch
from nbiot_gym.scoring.result import Score
from nbiot_gym.scoring.wrapped import Wrapper
from nbiot_gym.utils.arrays import Ints

_CURVE_BLOCKS = 25_000
_CURVE_REPORTS = 12_800


class Measured(NamedTuple):
    """A row of curve.csv, and TensorBoard's scalars and histograms by tag."""

    point: dict[str, Any]
    scalars: dict[str, float]
    histograms: dict[str, Ints]


@dataclass(frozen=True)
class _CurveKind:
    """The curves of one kind of environment.

    Attributes:
        fixed_policies: Those that are drawn as level lines.
        sample: The scenario and the number of episodes that a point is scored on.
        describe: What a score in a scenario shows.
    """

    fixed_policies: Sequence[str]
    sample: Callable[[Any], tuple[Any, int]]
    describe: Callable[[Any, Any], Measured]


def _describe_link(score: Score, scenario: Scenario) -> Measured:
    names = ("cost", "ru_per_block", "loss_rate", "transmissions_per_block")
    point = {name: getattr(score, name) for name in names}
    return Measured(point, events.score_scalars(score, scenario.blocks), events.action_counts(score))


def _describe_cell(score: CellScore, scenario: CellScenario) -> Measured:
    means = score.means()
    point = {"cost": score.missed} | {
        name: means[name] for name in ("missed", "released", "latency_ms", "energy_mj")
    }
    return Measured(point, {f"score/{name}": mean for name, mean in means.items() if mean is not None}, {})


_CURVE_KINDS = {
    LINK: _CurveKind(PAPER_POLICIES, lambda link: sample_of(link, _CURVE_BLOCKS), _describe_link),
    CELL: _CurveKind(
        ("oldest+luts", "tuned"), lambda cell: (cell, -(-_CURVE_REPORTS // cell.reports)), _describe_cell
    ),
}
FIXED_POLICIES = [name for kind in _CURVE_KINDS.values() for name in kind.fixed_policies]


def curve_score(policy: Any, scenario: AnyScenario, wrapper: Wrapper | None = None) -> Any:
    """Every point of every curve is scored on the same tuning episodes. The arguments are those of `score`."""
    kind = kind_of(scenario)
    scenario, episodes = _CURVE_KINDS[kind].sample(scenario)
    seeds = episode_seeds(min(episodes, kind.batch_episodes(scenario)), 0, "tune")
    return score_batch(policy, scenario, seeds, wrapper)


def measure(policy: Any, scenario: AnyScenario, wrapper: Wrapper | None = None) -> Measured:
    """What `curve_score` shows."""
    return _CURVE_KINDS[kind_of(scenario)].describe(curve_score(policy, scenario, wrapper), scenario)


def log_fixed_policies(folder: Path, scenario: AnyScenario, last_step: int, *reward_tags: str) -> None:
    """Each as a TensorBoard run of its own: a level line from the first step to the last.

    Args:
        reward_tags: Further tags under which to draw an episode's reward.
    """
    for name in _CURVE_KINDS[kind_of(scenario)].fixed_policies:
        _, scalars, histograms = measure(name, scenario)
        scalars |= dict.fromkeys(reward_tags, scalars["score/reward"])
        ends = (0, last_step)
        events.write_events(folder / name, dict.fromkeys(ends, scalars), dict.fromkeys(ends, histograms))
