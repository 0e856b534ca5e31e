"""A link's part in scoring: from its steps to a `Score`, a quick sample, and what a learning curve shows."""

import math
import warnings
from typing import Any

import numpy as np

from nbiot_gym.scenarios.own_snr import run_process
from nbiot_gym.scenarios.scenario import Scenario
from nbiot_gym.scoring.metrics import SUMS, Recorder
from nbiot_gym.scoring.result import TOTALS, Measured, Score
from nbiot_gym.scoring.unfinished import charge_unfinished
from nbiot_gym.utils.arrays import Ints, Records
from nbiot_gym.wrappers.unwrapping import simulator_of

_CURVE_BLOCKS = 25_000
_SAMPLE_BLOCKS = 100
_UNLIMITED_SAMPLE_BLOCKS = 25
_UNLIMITED_THINNING = 4
_CLOCK_THICKENING = 4


class LinkMeter:
    """Follows a batch of `NPUSCH-v0` or `NPDSCH-v0`, whose episodes have these seeds."""

    def __init__(self, envs: Any, seeds: range) -> None:
        self._scenario = simulator_of(envs).scenario
        _check_paired(self._scenario)
        self._seeds = seeds
        self._recorder = Recorder(
            self._scenario.link, len(seeds), self._scenario.k_offset_ms, self._scenario.loss_penalty
        )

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
        latencies = recorder.group_latencies(self._seeds.start)
        return Score(totals, recorder.tally(), recorder.returns, recorder.episodes, latencies)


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


def sample_of(scenario: Scenario, blocks: int) -> tuple[Scenario, int]:
    """A scenario and a number of episodes, for a quick score on about this many blocks.

    Episodes are cut to 100 blocks. With no limit on transmissions a block can take hundreds of steps, so they
    are cut to 25, and there are a quarter as many. On a clock, a cut episode would see only the start of its
    pass. So they stay whole, and since each is one draw of the surroundings, they have four times the blocks.
    """
    if scenario.follows_clock and scenario.blocks > _SAMPLE_BLOCKS:
        return scenario, math.ceil(_CLOCK_THICKENING * blocks / scenario.blocks)
    length = min(scenario.blocks, _SAMPLE_BLOCKS)
    episodes = math.ceil(blocks / length)
    if scenario.transmission_limit is None:
        length, episodes = min(length, _UNLIMITED_SAMPLE_BLOCKS), math.ceil(episodes / _UNLIMITED_THINNING)
    return scenario.replace(blocks=length), episodes


def curve_sample(scenario: Scenario) -> tuple[Scenario, int]:
    """What a point of a learning curve is scored on."""
    return sample_of(scenario, _CURVE_BLOCKS)


def _curve_point(score: Score) -> dict[str, float]:
    return {
        name: getattr(score, name)
        for name in ("cost", "ru_per_block", "loss_rate", "transmissions_per_block")
    }


def measured(score: Score, scenario: Scenario) -> Measured:
    """What a learning curve shows of a score."""
    return Measured(_curve_point(score), score_scalars(score, scenario.blocks), action_counts(score))


def score_scalars(score: Score, blocks: int) -> dict[str, float]:
    """The tags that agents and fixed policies share, so that TensorBoard draws them on the same axes."""
    scalars = {f"score/{name}": value for name, value in _curve_point(score).items()}
    for name, counts in action_counts(score).items():
        scalars[f"{name}_mean"] = float(np.average(np.arange(len(counts)), weights=counts))
    return scalars | {"score/reward": -score.cost * blocks}


def action_counts(score: Score) -> dict[str, Ints]:
    """By TensorBoard tag, how often each I_TBS and each index of NR was sent."""
    return {"actions/itbs": score.grants.sum(axis=1), "actions/log2_nr": score.grants.sum(axis=0)}
