"""From the steps of a link's episodes to its `Score`."""

import warnings
from typing import Any

import numpy as np

from nbiot_gym.scenarios.own_snr import run_process
from nbiot_gym.scenarios.scenario import Scenario
from nbiot_gym.scoring.metrics import SUMS, Recorder
from nbiot_gym.scoring.result import TOTALS, Score
from nbiot_gym.scoring.unfinished import charge_unfinished
from nbiot_gym.utils.arrays import Records
from nbiot_gym.wrappers.unwrapping import simulator_of


class LinkMeter:
    """Follows a batch of `NPUSCH-v0` or `NPDSCH-v0`, whose episodes have these seeds."""

    def __init__(self, envs: Any, seeds: range) -> None:
        self._scenario = simulator_of(envs).scenario
        _check_paired(self._scenario)
        self._seeds = seeds
        self._recorder = Recorder(self._scenario.link, len(seeds))

    def add(self, outcomes: Records) -> None:
        """Count one step."""
        self._recorder.add(outcomes)

    def score(self) -> Score:
        """The score, with a charge for the blocks that a truncated episode left."""
        recorder = self._recorder
        charge_unfinished(recorder, self._scenario, self._seeds)
        means = dict(zip(SUMS, recorder.episodes.T / self._scenario.blocks, strict=True))
        means["lost"] = 1 - means["delivered"]
        totals = np.array(np.rec.fromarrays([means[name] for name in TOTALS.names or ()], TOTALS))
        return Score(totals, recorder.tally(), recorder.returns)


def _check_paired(scenario: Scenario) -> None:
    if scenario.snr_process is None:
        return
    first, again = (run_process(scenario.snr_process, 0, scenario.blocks) for _ in range(2))
    if not np.array_equal(first, again):
        warnings.warn(
            "snr_process gave other SNRs for the same seed, so this score is neither paired nor reproducible. "
            "Draw only from the generator that it is given.",
            stacklevel=1,
        )
