"""A score: what a policy did in each episode, with its means and their intervals."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from nbiot_gym.scoring.metrics import EPISODE_GROUPS, SUMS, Counts, Tally, latency_p95_ms, metrics_of
from nbiot_gym.sim.formulas import performance
from nbiot_gym.utils.arrays import Floats, Ints, Records
from nbiot_gym.utils.checks import InputError, check_choice

_RESAMPLES = 2000


def bootstrap_ci95(values: Floats) -> tuple[float, float]:
    """The percentile bootstrap interval of a mean over episodes. Seeded, so it is reproducible."""
    return resampled_ci95(len(values), lambda drawn: values[drawn].mean())


def resampled_ci95(count: int, statistic: Callable[[Ints], float | None]) -> tuple[float, float]:
    """The same for any statistic of `count` episodes, which gets the numbers of those that were drawn.

    A draw of which it is None does not count, and if that leaves none, both ends are NaN.
    """
    generator = np.random.default_rng(0)
    found = (statistic(generator.integers(count, size=count)) for _ in range(_RESAMPLES))
    low, high = np.quantile([value for value in found if value is not None] or [np.nan], [0.025, 0.975])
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
        """Any of `means`, or the mean of any field of `episodes`. A time is NaN if nothing was delivered."""
        if (values := self._by_episode(name)) is not None:
            return float(values.mean())
        mean = self.means()[self._checked(name)]
        return np.nan if mean is None else float(mean)

    def ci95(self, name: str) -> tuple[float, float]:
        """The 95% bootstrap interval of `mean(name)`, over episodes."""
        if (values := self._by_episode(name)) is not None:
            return bootstrap_ci95(values)
        return self._pooled_ci95(self._checked(name))

    def _checked(self, name: str) -> str:
        return check_choice("The metric", name, self.means())

    @abstractmethod
    def _by_episode(self, name: str) -> Floats | None:
        """Each episode's value, if the metric is their plain mean."""

    @abstractmethod
    def _pooled_ci95(self, name: str) -> tuple[float, float]:
        """The interval of any other metric, which is worked out anew from each draw of episodes."""


TIME = "delivered_block_ms"  # what policies are tuned for and compared by under `reward="time"`
TOTALS = np.dtype([(name, np.float64) for name in ("cost", "ru", "lost", "transmissions")])
_FIELDS = {"loss_rate": "lost", "ru_per_block": "ru", "transmissions_per_block": "transmissions"}  # by metric


@dataclass(frozen=True, eq=False)
class Score(EpisodeScores):
    """What a policy did on a link.

    Attributes:
        episodes: For each episode, its means per block: `cost`, `ru`, `lost` and `transmissions`. A block
            that a truncated episode left unfinished is charged as lost on the cheapest grants.
        tally: Sums and histograms by SNR, from which come latency, energy and capacity.
        returns: For each episode, the sum of the rewards that it was paid under the scenario's `reward`.
        sums: For each episode, the sums of `tally`.
        group_latencies: The latencies of `tally`, by group of episodes in place of SNR.
    """

    tally: Tally
    returns: Floats = field(default_factory=lambda: np.zeros(0))
    sums: Floats = field(default_factory=lambda: np.zeros((0, len(SUMS))))
    group_latencies: Counts = field(
        default_factory=lambda: Counts(np.zeros((0, 2), np.int16), np.zeros(0, np.int64))
    )
    metric = "cost"

    @classmethod
    def join(cls, parts: Sequence["Score"]) -> "Score":
        """One score of the episodes of all parts, in order."""
        return cls(
            np.concatenate([part.episodes for part in parts]),
            Tally.join([part.tally for part in parts]),
            np.concatenate([part.returns for part in parts]),
            np.concatenate([part.sums for part in parts]),
            Counts.join([part.group_latencies for part in parts]),
        )

    def means(self) -> dict[str, Any]:
        """The tally's metrics and the return. Those that are properties here equal them to the last bit."""
        own = ("cost", "loss_rate", "ru_per_block", "performance", "transmissions_per_block", "mean_return")
        return self.tally.metrics() | {name: getattr(self, name) for name in own}

    def _by_episode(self, name: str) -> Floats | None:
        name = _FIELDS.get(name, name)
        if name == "mean_return":
            return self.returns
        return self.episodes[name] if name in (self.episodes.dtype.names or ()) else None

    def _pooled_ci95(self, name: str) -> tuple[float, float]:
        count = len(self.episodes)
        if len(self.sums) != count:
            raise InputError(
                f"This Score was made without sums, so {name} has no interval. Use one from score."
            )
        if name != "latency_p95_ms":
            link = self.tally.link
            return resampled_ci95(count, lambda drawn: metrics_of(link, _times(drawn) @ self.sums)[name])
        labels, bins = self.group_latencies.cells.T
        groups, blocks = np.unique(labels, return_inverse=True)[1], self.group_latencies.counts
        return resampled_ci95(
            min(count, EPISODE_GROUPS), lambda drawn: latency_p95_ms(bins, _times(drawn)[groups] * blocks)
        )

    def time_difference_ci95(self, other: "Score") -> tuple[float, float]:
        """The 95% interval of `delivered_block_ms` less that of another score of the same episodes."""
        if len(self.sums) != len(other.sums):
            raise InputError(
                "A paired difference needs two scores of the same episodes, as score gives them."
            )

        def difference(drawn: Ints) -> float | None:
            own, theirs = (
                metrics_of(one.tally.link, _times(drawn) @ one.sums)[TIME] for one in (self, other)
            )
            return None if own is None or theirs is None else own - theirs

        return resampled_ci95(len(self.sums), difference)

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
    def block_ms(self) -> float:
        """The mean time that a block took, delivered or not, until the next could be granted."""
        return self.mean("block_ms")

    @property
    def delivered_block_ms(self) -> float:
        """All the time over the blocks delivered, so that giving a block up saves nothing. NaN without any."""
        return self.mean("delivered_block_ms")

    @property
    def performance(self) -> float:
        """The paper's P, `(1 - loss_rate)**2 / ru_per_block`. Higher is better."""
        return float(performance(self.loss_rate, self.ru_per_block))


def _times(drawn: Ints) -> Ints:
    """How often each episode was drawn."""
    return np.bincount(drawn, minlength=len(drawn))
