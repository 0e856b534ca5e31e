"""What an operator reads from a policy's play, in all and by SNR: RUs, losses, latency, energy and capacity."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nbiot_gym.luts import Link
from nbiot_gym.luts.link import CARRIER_KHZ
from nbiot_gym.radio import energy, timing
from nbiot_gym.sim.formulas import performance
from nbiot_gym.utils.arrays import Array, Bools, Floats, Ints, Ints16, Ints32, Records
from nbiot_gym.utils.jit import inline, kernel

SNR_BIN_DB = 2
HARQ_STATES = 4  # first, second and third transmissions, and all later ones
_SNR_BINS = 200  # centred on 0 dB; the outermost are open-ended
_UNSENT = _SNR_BINS  # a further row of sums, for blocks that met no SNR since their satellite had set
_LATENCY_BINS_PER_DECADE = 200
_LATENCY_BINS = 9 * _LATENCY_BINS_PER_DECADE

# Latencies are kept for this many, so that their memory does not grow with the episodes.
EPISODE_GROUPS = 1024

HOUR_MS = 3.6e6

SUMS = ("blocks", "cost", "ru", "lost", "transmissions", "delivered", "latency_ms", "air_ms", "time_ms")
_BLOCKS, _COST, _RU, _LOST, _TRANSMISSIONS, _DELIVERED, _LATENCY_MS, _AIR_MS, _TIME_MS = range(len(SUMS))


@dataclass(frozen=True, eq=False)
class Counts:
    """A histogram that keeps its used cells alone. The first coordinate is the SNR bin, or a group of episodes."""

    cells: Ints16
    counts: Ints

    @classmethod
    def of(cls, dense: Ints, bins: Ints) -> "Counts":
        """From a dense histogram, of which only these SNR `bins` (its first axis) are read."""
        cells = np.argwhere(dense[bins])
        cells[:, 0] = bins[cells[:, 0]]
        return cls(cells.astype(np.int16), dense[tuple(cells.T)])

    @classmethod
    def join(cls, parts: Sequence["Counts"]) -> "Counts":
        """The cell-by-cell sum of histograms."""
        cells, inverse = np.unique(
            np.concatenate([part.cells for part in parts]), axis=0, return_inverse=True
        )
        return cls(
            cells, np.bincount(inverse, np.concatenate([part.counts for part in parts])).astype(np.int64)
        )


@dataclass(frozen=True, eq=False)
class Tally:
    """Sums and histograms by the true SNR of each block's first transmission.

    Attributes:
        sums: (SNR bins, `SUMS`), and a last row for the blocks that were never sent.
        latencies: Delivered blocks by (SNR bin, latency bin).
        grants: Transmissions by (SNR bin, HARQ state, I_TBS, repetition index).
    """

    link: Link
    sums: Floats
    latencies: Counts
    grants: Counts

    @classmethod
    def join(cls, parts: Sequence["Tally"]) -> "Tally":
        """The sum of tallies of one link."""
        latencies = Counts.join([p.latencies for p in parts])
        grants = Counts.join([p.grants for p in parts])
        return cls(parts[0].link, np.sum([part.sums for part in parts], axis=0), latencies, grants)

    def metrics(self, snr_bin: int | None = None) -> dict[str, Any]:
        """Means per block, in one bin or in all. Latency is of delivered blocks, and None without any."""
        sums = self.sums.sum(axis=0) if snr_bin is None else self.sums[snr_bin]
        in_bin = (self.latencies.cells[:, 0] == snr_bin) | (snr_bin is None)
        p95_ms = latency_p95_ms(self.latencies.cells[in_bin, 1], self.latencies.counts[in_bin])
        return metrics_of(self.link, sums, p95_ms)

    def by_snr(self) -> list[dict[str, Any]]:
        """A row for each bin that holds a block. `snr_db` is the middle of the bin."""
        return [
            {"snr_db": _middle_db(index), "blocks": int(self.sums[index, _BLOCKS]), **self.metrics(index)}
            for index in np.flatnonzero(self.sums[:_UNSENT, _BLOCKS]).tolist()
        ]

    def usual_grants(self) -> list[dict[str, Any]]:
        """The most frequent grant in each SNR bin and HARQ state."""
        states: dict[tuple[int, int], dict[tuple[int, int], int]] = {}
        for (index, state, itbs, repetition_index), count in zip(
            self.grants.cells.tolist(), self.grants.counts.tolist(), strict=True
        ):
            states.setdefault((index, state), {})[itbs, repetition_index] = count
        rows = []
        for (index, state), counts in states.items():
            itbs, repetition_index = max(counts, key=counts.__getitem__)
            total = sum(counts.values())
            rows.append(
                {"snr_db": _middle_db(index), "transmission": state + 1, "itbs": itbs}
                | {
                    "nr": self.link.repetitions[repetition_index],
                    "share": max(counts.values()) / total,
                    "count": total,
                }
            )
        return rows


def metrics_of(link: Link, sums: Floats, p95_ms: float | None = None) -> dict[str, Any]:
    """Means per block, from a row of `SUMS`. The percentile of the latency does not follow from sums."""
    mean = dict(zip(SUMS, (sums / sums[_BLOCKS]).tolist(), strict=True))
    side_by_side = CARRIER_KHZ / (link.subcarriers * link.spacing_khz)
    return {
        "cost": mean["cost"],
        "loss_rate": mean["lost"],
        "ru_per_block": mean["ru"],
        "performance": float(performance(mean["lost"], mean["ru"])),
        "transmissions_per_block": mean["transmissions"],
        "latency_ms": mean["latency_ms"] / mean["delivered"] if mean["delivered"] else None,
        "latency_p95_ms": p95_ms,
        "energy_mj": energy.harq_energy_mj(
            link, mean["ru"], mean["transmissions"], mean["air_ms"], mean["time_ms"]
        ),
        "blocks_per_hour": mean["delivered"] * side_by_side * HOUR_MS / (mean["ru"] * link.ru_ms),
        "block_ms": mean["time_ms"],
        "delivered_block_ms": mean["time_ms"] / mean["delivered"] if mean["delivered"] else None,
    }


def latency_p95_ms(bins: Ints16, counts: Ints) -> float | None:
    """The 95th percentile of blocks with these latency bins, which may repeat. None without any block."""
    if not counts.any():
        return None
    up_to = np.bincount(bins, counts).cumsum()
    return float(10 ** (np.searchsorted(up_to / up_to[-1], 0.95) / _LATENCY_BINS_PER_DECADE))


def _middle_db(snr_bin: int) -> float:
    return (snr_bin - _SNR_BINS // 2 + 0.5) * SNR_BIN_DB


def _snr_bin(snr_db: Any) -> Any:
    return np.minimum(np.maximum(np.floor(snr_db / SNR_BIN_DB) + _SNR_BINS // 2, 0), _SNR_BINS - 1)


_inline_snr_bin = inline(_snr_bin)


@kernel
def _add(
    outcomes: Records,
    air_ms: Floats,
    lead_ms: int,
    loss_penalty: float,
    index_of_nr: Ints,
    episodes: Floats,
    sums: Floats,
    returns: Floats,
    in_flight: Ints,
    snr_bins: Ints,
    began_ms: Floats,
    latencies: Ints,
    group_latencies: Ints32,
    grants: Ints,
) -> None:
    for row in range(len(outcomes)):
        outcome = outcomes[row]
        if not outcome.stepped:
            continue
        returns[row] += outcome.reward
        in_flight[row, 0] = 0 if outcome.ack or outcome.lost else outcome.attempt
        granted_ms = outcome.time_ms - outcome.duration_ms
        if outcome.attempt == 1:
            in_flight[row, 1] = outcome.itbs
            snr_bins[row], began_ms[row] = _inline_snr_bin(outcome.snr_db), granted_ms
        index, elapsed_ms = snr_bins[row], granted_ms - began_ms[row] + lead_ms + air_ms[row]
        unsent_cost = loss_penalty * outcome.blocks_unsent
        if outcome.blocks_unsent:
            for total in (episodes[row], sums[_UNSENT]):
                total[_BLOCKS] += outcome.blocks_unsent
                total[_COST] += unsent_cost
                total[_LOST] += outcome.blocks_unsent
        for total in (episodes[row], sums[index]):
            total[_BLOCKS] += outcome.attempt == 1
            total[_COST] += outcome.cost - unsent_cost
            total[_RU] += outcome.ru
            total[_LOST] += outcome.lost
            total[_TRANSMISSIONS] += 1
            total[_DELIVERED] += outcome.ack
            total[_LATENCY_MS] += outcome.ack * elapsed_ms
            total[_TIME_MS] += outcome.duration_ms
            total[_AIR_MS] += air_ms[row]
        grants[index, min(outcome.attempt, HARQ_STATES) - 1, outcome.itbs, index_of_nr[outcome.nr]] += 1
        if outcome.ack:
            latency_bin = min(round(np.log10(elapsed_ms) * _LATENCY_BINS_PER_DECADE), _LATENCY_BINS - 1)
            latencies[index, latency_bin] += 1
            group_latencies[row % EPISODE_GROUPS, latency_bin] += 1


class Recorder:
    """Adds up the steps of a batch of episodes, in memory that does not grow with their length.

    Args:
        k_offset_ms: What a satellite adds to the time from a grant to its transmission's arrival.
        loss_penalty: The cost of each block that is left when a satellite sets.

    Attributes:
        episodes: Each episode's sums, (episodes, `SUMS`).
        returns: Each episode's sum of rewards.
        in_flight: Of each episode's open block, its failed transmissions and its first I_TBS, (episodes, 2).
    """

    def __init__(self, link: Link, count: int, k_offset_ms: int = 0, loss_penalty: float = 0.0) -> None:
        self._loss_penalty = loss_penalty
        self._link = link
        self._lead_ms = timing.lead_ms(link) + k_offset_ms
        self.episodes = np.zeros((count, len(SUMS)))
        self.returns = np.zeros(count)
        self.in_flight = np.zeros((count, 2), dtype=np.int64)
        self._sums = np.zeros((_SNR_BINS + 1, len(SUMS)))
        self._snr_bins = np.zeros(count, dtype=np.int64)  # of each open block
        self._began_ms = np.zeros(count)
        self._latencies = np.zeros((_SNR_BINS, _LATENCY_BINS), dtype=np.int64)
        self._group_latencies = np.zeros((min(count, EPISODE_GROUPS), _LATENCY_BINS), dtype=np.int32)
        self._grants = np.zeros(
            (_SNR_BINS, HARQ_STATES, len(link.sizes), len(link.repetitions)), dtype=np.int64
        )
        self._index_of_nr = np.searchsorted(link.repetitions, np.arange(link.repetitions[-1] + 1))

    def add(self, outcomes: Records) -> None:
        """Count one step: an array of `harq.OUTCOME`, (episodes,)."""
        air_ms = timing.air_time_ms(self._link, outcomes["ru"])
        _add(
            outcomes,
            air_ms,
            self._lead_ms,
            self._loss_penalty,
            self._index_of_nr,
            self.episodes,
            self._sums,
            self.returns,
            self.in_flight,
            self._snr_bins,
            self._began_ms,
            self._latencies,
            self._group_latencies,
            self._grants,
        )

    @property
    def blocks_ended(self) -> Floats:
        """Each episode's blocks that were delivered or lost."""
        return self.episodes[:, _DELIVERED] + self.episodes[:, _LOST]

    def add_losses(
        self,
        rows: Ints,
        snr_db: Floats,
        cost: Floats,
        is_new: Bools,
        grants: Sequence[tuple[Array, Ints]],
        round_trip_ms: float = 0,
    ) -> None:
        """Count a lost block in each of these episodes, with `grants` that were never sent, as (how many, RUs).

        Each takes the time that it would on the ground, and `round_trip_ms`.
        """
        sums = np.zeros((len(rows), len(SUMS)))
        sums[:, _BLOCKS] = is_new
        sums[:, _COST] = cost
        sums[:, _LOST] = 1
        for count, ru in grants:
            sums[:, _TRANSMISSIONS] += count
            sums[:, _RU] += count * ru
            sums[:, _AIR_MS] += count * timing.air_time_ms(self._link, ru)
        waits_ms = timing.overhead_ms(self._link) + round_trip_ms
        sums[:, _TIME_MS] = sums[:, _AIR_MS] + sums[:, _TRANSMISSIONS] * waits_ms
        self.episodes[rows] += sums
        np.add.at(self._sums, _snr_bin(snr_db).astype(np.int64), sums)

    def group_latencies(self, first_seed: int) -> Counts:
        """Delivered blocks by (group, latency bin). An episode's group is its seed modulo `EPISODE_GROUPS`."""
        rows, bins = np.nonzero(self._group_latencies)
        groups = (rows + first_seed % EPISODE_GROUPS) % EPISODE_GROUPS
        counts = self._group_latencies[rows, bins].astype(np.int64)
        return Counts(np.column_stack([groups, bins]).astype(np.int16), counts)

    def tally(self) -> Tally:
        """All steps so far, by SNR."""
        bins = np.flatnonzero(self._sums[:_UNSENT, _BLOCKS])
        return Tally(self._link, self._sums, Counts.of(self._latencies, bins), Counts.of(self._grants, bins))
