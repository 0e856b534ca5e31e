"""Training one recipe with several seeds, on workers.

A task trains from one checkpoint to the next in a scratch folder, and sends back the new files. So workers
need not share a disk with this process, and a killed worker or Ctrl-C costs the steps since a checkpoint.
"""

import tempfile
import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from nbiot_gym.agents.trained import Trained, load_trained
from nbiot_gym.agents.training.run_folder import RunFolder
from nbiot_gym.experiments.output import results
from nbiot_gym.experiments.workers import Job, Workers
from nbiot_gym.utils import claims, files
from nbiot_gym.utils.checks import InputError, check_seed

if TYPE_CHECKING:
    from nbiot_gym.agents.training.run import Training  # which needs torch, and reading a study does not

Contents = dict[str, bytes]  # by path within a run's folder

# PPO draws from torch's and numpy's global generators, which the threads of a Dask worker share.
_ONE_TRAINING_A_PROCESS = threading.Lock()


class _AtCheckpointError(Exception):
    """Leaves a training at a checkpoint."""


def run_folders(study: Path, seeds: Sequence[int]) -> dict[int, RunFolder]:
    """Each seed's folder within a study's."""
    for seed in seeds:
        if seeds.count(check_seed(seed)) > 1:
            raise InputError(f"The seed {seed} is given twice, and would give the same run. Give it once.")
    return {seed: RunFolder(study / f"seed{seed}") for seed in seeds}


def runs_in(study: Path) -> list[Path]:
    """The runs, finished or not, directly inside a folder, with seed2 before seed10."""
    inside = [path for path in study.glob("*") if RunFolder(path).configuration.is_file()]
    inside = [path for path in inside if not path.name.startswith(files.DRAFT_PREFIX)]
    return sorted(inside, key=lambda path: (len(path.name), path.name))


def train_seeds(
    study: Path,
    training: "Training",
    seeds: Sequence[int],
    workers: Workers,
    overwrite: bool = False,
    on_progress: Callable[[int, int], None] = lambda steps, total: None,
    on_claimed: Callable[[RunFolder], None] = lambda folder: None,
) -> dict[Path, Trained]:
    """Train or resume a run for each seed, the same that the seed gives alone. Returns the agents by folder.

    With `overwrite`, the earlier runs stay until every new one is finished.

    Args:
        on_claimed: Called before the work, with each folder that a seed trains in.
    """
    homes = run_folders(files.expanded(study), seeds)
    with claims.writing_folder(study) as study, ExitStack() as runs:
        if RunFolder(study).configuration.exists():
            raise InputError(f"{study} holds a single run, so it cannot hold a study. Choose another --out.")
        if not runs_in(study):
            files.refuse_used_folder(study, overwrite)
        workers.run([])  # a scheduler that does not answer is found before any run is begun
        folders = {}
        for seed, home in homes.items():
            configuration = replace(training, seed=seed).configuration
            folders[seed] = runs.enter_context(home.writing(configuration, overwrite))
            on_claimed(folders[seed])
        _train_all(folders, training, workers, on_progress)
        for home in homes.values() if overwrite else ():
            results.clear_results(home.path)
    return {home.path: load_trained(home.agent) for home in homes.values()}


def _train_all(
    folders: Mapping[int, RunFolder],
    training: "Training",
    workers: Workers,
    on_progress: Callable[[int, int], None],
) -> None:
    def report() -> None:
        on_progress(sum(map(steps_done, folders.values())), len(folders) * training.recipe.total_steps)

    def job(seed: int, folder: RunFolder) -> Job:
        own = replace(training, seed=seed)
        while not folder.agent.exists():
            state = [file for file in (folder.configuration, folder.last_checkpoint()) if file]
            _write(folder, (yield partial(_train_to_checkpoint, own, _read(folder, state))))
            report()

    report()
    workers.run(job(seed, folder) for seed, folder in folders.items())


def steps_done(folder: RunFolder) -> int:
    """The environment steps at a run's last checkpoint."""
    checkpoint = folder.last_checkpoint()
    return int(checkpoint.stem.removeprefix("step-")) if checkpoint else 0


def _train_to_checkpoint(training: "Training", state: Contents) -> Contents:
    def stop() -> None:
        raise _AtCheckpointError

    with _ONE_TRAINING_A_PROCESS, tempfile.TemporaryDirectory() as scratch:
        folder = RunFolder(Path(scratch))
        _write(folder, state)
        with suppress(_AtCheckpointError):
            training.run(folder.path, on_checkpoint=stop)
        contents = _read(folder, [file for file in folder.path.rglob("*") if file.is_file()])
    return {name: content for name, content in contents.items() if name not in state}


def _read(folder: RunFolder, paths: Sequence[Path]) -> Contents:
    return {path.relative_to(folder.path).as_posix(): path.read_bytes() for path in paths}


def _write(folder: RunFolder, contents: Mapping[str, bytes]) -> None:
    """The checkpoint and the agent come last, because they mark what came before as done."""
    by_path = {folder.path / name: content for name, content in contents.items()}
    for path in sorted(by_path, key=lambda path: (path == folder.agent, path.suffix == ".npz")):
        files.write_atomically(path, by_path[path])
