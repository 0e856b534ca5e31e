"""Searches that go on after Ctrl-C or a kill.

A search is a pure function of the batches that it plays. Here it runs in this process, stops at the first batch
that is not known, and begins again once a worker has played that. Each batch is stored as it comes back, so
workers need not share a disk with this process.
"""

import hashlib
import json
import warnings
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from nbiot_gym.experiments.cell.steady import Batch, Steady
from nbiot_gym.experiments.workers import Job, Task, Workers
from nbiot_gym.scoring.cell import CELL_TOTALS, CellScore
from nbiot_gym.utils import files
from nbiot_gym.utils.checks import InputError

T = TypeVar("T")

KIND = "batch of a search"


class _NotPlayedError(Exception):
    """Leaves a search at a batch that it needs."""

    def __init__(self, batch: Batch) -> None:
        self.batch = batch


def digest(*parts: Any) -> str:
    """A short name for JSON values and bytes."""
    text = json.dumps(parts, sort_keys=True, default=lambda raw: hashlib.sha256(raw).hexdigest())
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def digest_of(searches: Sequence[Steady]) -> str:
    """Of all that decides what these searches play. Their candidates must be packed."""
    settings = [
        [
            steady.candidate.source,
            steady.candidate.parameters(steady.scenario),
            {name: copy.content for name, copy in steady.candidate.files.items()},
            [dict(code.sources) for code in steady.candidate.code],
            steady.scenario.describe(),
            [steady.seeds.start, steady.seeds.stop, steady.span],
        ]
        for steady in searches
    ]
    return digest(settings, files.versions())


@dataclass(frozen=True)
class Progress:
    """The folder that holds the batches of one command's searches.

    Attributes:
        on_resumed: Called with each search that finds batches of an earlier run.
    """

    folder: Path
    command: str
    on_resumed: Callable[[Steady], None] = lambda steady: None

    def holds(self, search: str) -> bool:
        """Whether any batch of this search is stored."""
        return any((self.folder / search).glob("*.npz"))

    def load(self, search: str, batch: str) -> CellScore | None:
        """None if there is no such batch, or it cannot be read."""
        file = self.folder / search / f"{batch}.npz"
        if not file.exists():
            return None
        try:
            _, arrays = files.load_arrays(file, KIND)
            return CellScore(arrays["episodes"].view(CELL_TOTALS))
        except (InputError, KeyError, ValueError):
            warnings.warn(f"{file} is damaged, so its episodes are played again.", stacklevel=1)
            return None

    def save(self, search: str, batch: str, score: CellScore) -> None:
        """As bits, because a latency may be NaN, which a stored array may not hold."""
        made_by = {"command": self.command, "versions": files.versions()}
        arrays = {"episodes": score.episodes.view(np.uint64)}
        files.save_arrays(self.folder / search / f"{batch}.npz", KIND, {"made_by": made_by}, arrays)


def _name_of(batch: Batch) -> str:
    """Within one search."""
    return digest(batch.scenario.describe(), batch.seeds.start, batch.seeds.stop)


def _searching(search: Callable[[Steady], T], steady: Steady, progress: Progress) -> Generator[Task, Any, T]:
    """Yields the batches that are not stored, and returns what the search found."""
    known: dict[str, CellScore] = {}

    def look_up(batch: Batch) -> CellScore:
        if (name := _name_of(batch)) not in known:
            raise _NotPlayedError(batch)
        return known[name]

    # The first batch is always played, and its outcome is part of every stored one's name. So a policy
    # that has changed where no digest sees it, as in a file that its code reads, finds none of them.
    first = steady.briefly().batches(steady.first_step)[0]
    known[_name_of(first)] = yield first.play
    own = digest(digest_of([steady]), known[_name_of(first)].episodes.tobytes())
    if progress.holds(own):
        progress.on_resumed(steady)
    while True:
        try:
            return search(replace(steady, play=look_up))
        except _NotPlayedError as stopped:
            batch = stopped.batch
        name = _name_of(batch)
        if (score := progress.load(own, name)) is None:
            score = yield batch.play
            progress.save(own, name, score)
        known[name] = score


def run_resumable(
    search: Callable[[Steady], T],
    searches: Sequence[Steady],
    progress: Progress,
    workers: Workers,
    on_progress: Callable[[int, int], None],
) -> list[T]:
    """What `search` gives for each of `searches`."""
    found: dict[int, T] = {}

    def job(index: int) -> Job:
        found[index] = yield from _searching(search, searches[index], progress)
        on_progress(len(found), len(searches))

    on_progress(0, len(searches))
    workers.run(map(job, range(len(searches))))
    return [found[index] for index in range(len(searches))]
