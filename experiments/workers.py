"""Running many small tasks, on local processes or on a Dask cluster.

A job is a generator: it yields a task, is sent the task's result, and decides from that what to ask next.
Tasks are pure functions, so results do not depend on where, when or how often they run.
"""

import multiprocessing
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Executor, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

from nbiot_gym.utils.checks import InputError, check_integer
from nbiot_gym.utils.logs import silenced

Task = Callable[[], Any]
Job = Generator[Task, Any, None]

MAX_WORKERS = 1024
_MAX_WINDOWS_PROCESSES = 61  # the most that a pool there can wait on
_MAX_RESTARTS = 5
_CONNECT_TIMEOUT_S = 10


def local_cores() -> int:
    """How many cores this process may use, which can be fewer than the machine has."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _serve_parent() -> None:
    """Leave Ctrl-C to the parent, and end when it does, even if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _ctrl_c_deferred() -> Iterator[None]:
    """Submitting a task may start a worker. Ctrl-C would tear that, or reach the worker before it ignores it."""
    if threading.current_thread() is not threading.main_thread() or not hasattr(signal, "pthread_sigmask"):
        yield
        return
    pressed: list[int] = []
    handler = signal.signal(signal.SIGINT, lambda number, _: pressed.append(number))
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})  # which a new worker inherits
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        signal.signal(signal.SIGINT, handler)
    if pressed:
        signal.raise_signal(signal.SIGINT)


def _next_task(job: Job, result: Any) -> Task | None:
    try:
        return job.send(result)
    except StopIteration:
        return None


class _Backlog:
    """The jobs of one round after another."""

    def __init__(self, rounds: Iterable[Iterable[Job]]) -> None:
        self._rounds = iter(rounds)
        self._waiting: dict[Job, Task] = {}

    def waiting(self) -> dict[Job, Task]:
        """Each job's unanswered task, which a runner keeps up to date. It is empty only after the last round."""
        while not self._waiting and (jobs := next(self._rounds, None)) is not None:
            self._waiting = {job: task for job in jobs if (task := _next_task(job, None))}
        return self._waiting


@dataclass(frozen=True)
class Workers:
    """Where tasks run: `count` local processes, by default one a core. One worker is this process.

    With `scheduler`, the address of a Dask scheduler, they run on its workers instead.
    """

    count: int | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.count is not None:
            check_integer("workers", self.count, 1, MAX_WORKERS)
            if self.scheduler is not None:
                raise InputError("A cluster has its own workers. Give --workers or --scheduler, not both.")

    def run(self, jobs: Iterable[Job]) -> None:
        """Run every job to its end. Jobs stay in this process; only their tasks go to the workers."""
        backlog = _Backlog([jobs])
        self._run(backlog, len(backlog.waiting()))

    def run_rounds(self, rounds: Iterable[Iterable[Job]]) -> None:
        """`run` each round on the same workers. The next is taken only once its jobs have all ended."""
        self._run(_Backlog(rounds), MAX_WORKERS)

    def _run(self, backlog: _Backlog, most_at_once: int) -> None:
        if self.scheduler is not None:
            _run_on_cluster(backlog, self.scheduler)
            return
        count = min(self.count or local_cores(), most_at_once)
        if sys.platform == "win32" and count > _MAX_WINDOWS_PROCESSES:
            if self.count:
                warnings.warn(
                    f"Windows allows {_MAX_WINDOWS_PROCESSES} workers, so that many run.", stacklevel=1
                )
            count = _MAX_WINDOWS_PROCESSES
        if count > 1:
            _run_on_processes(backlog, count)
            return
        while waiting := backlog.waiting():
            for job in [*waiting]:
                result = waiting.pop(job)()
                while task := _next_task(job, result):
                    result = task()

    def map(
        self, tasks: Sequence[Task], on_progress: Callable[[int, int], None] = lambda done, total: None
    ) -> list[Any]:
        """The results of tasks that do not depend on each other, in their order."""
        results: dict[int, Any] = {}

        def job(index: int) -> Job:
            results[index] = yield tasks[index]
            on_progress(len(results), len(tasks))

        on_progress(0, len(tasks))
        self.run(job(index) for index in range(len(tasks)))
        return [results[index] for index in range(len(tasks))]


def _run_on_processes(backlog: _Backlog, count: int) -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # for the workers, which have a core each
    for _ in range(_MAX_RESTARTS):
        pool = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _serve_parent)
        waiting: dict[Job, Task] = {}
        try:
            while waiting := backlog.waiting():
                _drain(pool, waiting, in_flight=3 * count)
        except BrokenProcessPool:
            continue  # A worker was killed. Its task is still waiting, and runs again on fresh ones.
        finally:
            pool.shutdown(wait=not waiting, cancel_futures=True)
        return
    raise InputError(
        f"Workers died {_MAX_RESTARTS} times. If memory is short, use fewer. "
        "In a script, put the call under `if __name__ == '__main__':`."
    )


def _run_on_cluster(backlog: _Backlog, address: str) -> None:
    """Dask itself runs the tasks of a killed worker again."""
    try:
        from distributed import Client, KilledWorker
    except ImportError as error:
        raise InputError('--scheduler needs Dask. In the checkout, run: pip install ".[cluster]"') from error
    try:
        client = Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address!r}. Start one with `dask scheduler` and give its address."
        ) from error
    # Dask logs a traceback for each lost connection, which would bury our one message.
    with silenced("distributed"), client:
        if not client.nthreads():
            warnings.warn(
                f"The scheduler has no workers yet. Waiting for: dask worker {address}", stacklevel=1
            )
        try:
            while waiting := backlog.waiting():
                _drain(client.get_executor(pure=False), waiting, in_flight=len(waiting))
        except KilledWorker as error:
            raise InputError(
                "One task ended several of the cluster's workers. See their logs: memory may be short."
            ) from error
        except Exception as error:
            if client.status == "running" and not isinstance(error, CancelledError):
                raise  # a task's own
            raise InputError(
                f"The Dask scheduler at {address} stopped answering. Start it again, and repeat this command."
            ) from error


def _with_warnings(task: Task) -> tuple[Any, list[str]]:
    """On a worker: a task's result and its warnings. Those travel as text, as their class may not pickle."""
    with warnings.catch_warnings(record=True) as caught:
        result = task()
    return result, list(dict.fromkeys(str(warning.message) for warning in caught))


def _drain(executor: Executor, waiting: dict[Job, Task], in_flight: int) -> None:
    """Run until every job has ended. `waiting` always holds each job's unanswered task."""
    running: dict[Future[Any], Job] = {}
    queue = list(reversed(waiting))
    while waiting:
        while queue and len(running) < in_flight:
            job = queue.pop()
            with _ctrl_c_deferred():
                running[executor.submit(partial(_with_warnings, waiting[job]))] = job
        for future in wait(running, return_when=FIRST_COMPLETED).done:
            job = running.pop(future)
            result, warned = future.result()
            for text in warned:
                warnings.warn(text, stacklevel=1)
            if task := _next_task(job, result):
                waiting[job] = task
                queue.append(job)
            else:
                del waiting[job]
