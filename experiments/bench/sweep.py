"""Cost against how far and how fast the SNR moves."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

from nbiot_gym.agents.ppo.agent import AgentMismatchWarning
from nbiot_gym.agents.tuned import TuningMismatchWarning
from nbiot_gym.experiments.bench.benchmark import run_benchmark
from nbiot_gym.experiments.bench.candidates import Candidate
from nbiot_gym.experiments.workers import Workers
from nbiot_gym.scenarios import MODES, SCENARIOS

LEADING_POLICIES = ("ppo-general", "ppo", "thompson", "top-up", "olla", "luts")
DEVIATIONS_DB = (1.0, 3.0, 6.0, 9.0)
CORRELATIONS = (0.99, 0.9, 0.5)


def sweep_rows(
    candidates: Sequence[Candidate],
    episodes: int,
    seed: int,
    workers: Workers,
    on_progress: Callable[[int, int], None],
) -> list[dict[str, Any]]:
    """A row for each policy on `basement` in each mode, with each deviation and correlation of its shadowing."""
    scenarios = [
        SCENARIOS["basement"].replace(mode=mode, shadowing_db=deviation_db, shadowing_correlation=correlation)
        for mode in MODES
        for correlation in CORRELATIONS
        for deviation_db in DEVIATIONS_DB
    ]
    with warnings.catch_warnings(action="ignore", category=AgentMismatchWarning):  # it is the subject
        warnings.simplefilter("ignore", TuningMismatchWarning)
        entries = run_benchmark(candidates, scenarios, episodes, seed, workers, on_progress)
    return [
        {
            "policy": entry.candidate.label,
            "mode": entry.scenario.mode,
            "shadowing_db": entry.scenario.shadowing_db,
            "shadowing_correlation": entry.scenario.shadowing_correlation,
            "cost": entry.score.cost,
            "cost_ci95": list(entry.score.cost_ci95),
        }
        for entry in entries
    ]
