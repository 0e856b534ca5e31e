"""A score: what a policy did in each episode, with its means and their intervals."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from nbiot_gym.scoring.metrics import Tally
from nbiot_gym.sim.formulas import performance
from nbiot_gym.utils.arrays import Floats, Ints, Records

_RESAMPLES = 2000


def bootstrap_ci95(values: Floats) -> tuple[float, float]:
    """The percentile bootstrap interval of a mean over episodes. Seeded, so it is reproducible."""
    generator = np.random.default_rng(0)
    means = [values[generator.integers(len(values), size=len(values))].mean() for _ in range(_RESAMPLES)]
    low, high = np.quantile(means, [0.025, 0.975])
    return float(low), float(high)


class Measured(NamedTuple):
    """A score as a row of curve.csv, and as TensorBoard's scalars and histograms by tag."""

    point: dict[str, Any]
    scalars: dict[str, float]
    histograms: dict[str, Ints]


@dataclass(frozen=True, eq=False)
class EpisodeScores(ABC):
    """What a policy did, in any kind of environment.

    Attributes:
        episodes: A record for each episode.
        metric: The field by which policies are ranked. Lower is better.
    """

    episodes: Records
    metric: ClassVar[str]

    @classmethod
    @abstractmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """One score of the episodes of all parts, in order."""

    @abstractmethod
    def means(self) -> dict[str, Any]:
        """The figures of a row of results, by name."""

    def mean(self, name: str) -> float:
        """The mean of any field of `episodes`."""
        return float(self.episodes[name].mean())

    def ci95(self, name: str) -> tuple[float, float]:
        """The 95% bootstrap interval of that mean."""
        return bootstrap_ci95(self.episodes[name])


TOTALS = np.dtype([(name, np.float64) for name in ("cost", "ru", "lost", "transmissions")])


@dataclass(frozen=True, eq=False)
class Score(EpisodeScores):
    """What a policy did on a link.

    Attributes:
        episodes: For each episode, its means per block: `cost`, `ru`, `lost` and `transmissions`. A block
            that a truncated episode left unfinished is charged as lost on the cheapest grants.
        tally: Sums and histograms by SNR, from which come latency, energy and capacity.
        returns: For each episode, the sum of the rewards that it was paid under the scenario's `reward`.
    """

    tally: Tally
    returns: Floats = field(default_factory=lambda: np.zeros(0))
    metric = "cost"

    @classmethod
    def join(cls, parts: Sequence["Score"]) -> "Score":
        """One score of the episodes of all parts, in order."""
        return cls(
            np.concatenate([part.episodes for part in parts]),
            Tally.join([part.tally for part in parts]),
            np.concatenate([part.returns for part in parts]),
        )

    def means(self) -> dict[str, Any]:
        """The tally's metrics and the return. Those that are properties here equal them to the last bit."""
        own = ("cost", "loss_rate", "ru_per_block", "performance", "transmissions_per_block", "mean_return")
        return self.tally.metrics() | {name: getattr(self, name) for name in own}

    @property
    def grants(self) -> Ints:
        """How often each action was sent, (levels, repetition counts)."""
        link = self.tally.link
        sent = self.tally.grants
        counts = np.zeros((len(link.sizes), len(link.repetitions)), dtype=np.int64)
        np.add.at(counts, (sent.cells[:, 2], sent.cells[:, 3]), sent.counts)
        return counts

    @property
    def cost(self) -> float:
        """The mean cost of a block: minus its return under the default reward, whatever `reward` is."""
        return self.mean("cost")

    @property
    def mean_return(self) -> float:
        """The mean return of an episode under the scenario's `reward`, before any wrapper."""
        return float(self.returns.mean())

    @property
    def cost_ci95(self) -> tuple[float, float]:
        """The 95% bootstrap interval of `cost`, over episodes."""
        return self.ci95("cost")

    @property
    def loss_rate(self) -> float:
        """The share of blocks that were not delivered, from 0 to 1."""
        return self.mean("lost")

    @property
    def ru_per_block(self) -> float:
        """The mean RUs spent on a block, delivered or not."""
        return self.mean("ru")

    @property
    def transmissions_per_block(self) -> float:
        """The mean number of grants that a block took, its first included."""
        return self.mean("transmissions")

    @property
    def performance(self) -> float:
        """The paper's P, `(1 - loss_rate)**2 / ru_per_block`. Higher is better."""
        return float(performance(self.loss_rate, self.ru_per_block))
