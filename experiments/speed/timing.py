"""Measuring two pieces of work fairly."""

import os
import statistics
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path

Work = Callable[[], float]  # does some work, and says how much
Measure = Callable[[], float]  # gives a figure, such as a rate


def rate(work: Work) -> Measure:
    """A measure of how much of the work is done in a second."""

    def measure() -> float:
        start = time.perf_counter()
        amount = work()
        return amount / (time.perf_counter() - start)

    return measure


def peak_bytes(work: Callable[[], object], per: int = 1) -> Measure:
    """The most memory that Python and NumPy hold for the work. The kernels allocate none."""

    def measure() -> float:
        tracemalloc.start()
        try:
            work()
            return tracemalloc.get_traced_memory()[1] / per
        finally:
            tracemalloc.stop()

    return measure


def in_checkout(checkout: Path, scratch: Path, file: Path, function: str) -> Measure:
    """The figure that a file's function gives in a new process, which imports nbiot_gym from `checkout`."""
    line = [sys.executable, "-c", f"import runpy; print(runpy.run_path({str(file)!r})[{function!r}]())"]
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    return lambda: float(subprocess.check_output(line, cwd=scratch, env=environment).split()[-1])


def medians(ours: Measure, peer: Measure, repeats: int, warm_up: bool = True) -> tuple[float, float, float]:
    """Ours, the peer's and their ratio. The two take turns, so that a change in the machine's speed hits both."""
    if warm_up:
        ours()
        peer()
    pairs = [(ours(), peer()) for _ in range(repeats)]
    own, theirs = zip(*pairs, strict=True)
    return statistics.median(own), statistics.median(theirs), statistics.median(a / b for a, b in pairs)
