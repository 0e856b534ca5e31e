"""Scoring a policy: playing paired episodes, the metrics of that play, and the seeds that keep tests apart."""

from nbiot_gym.scoring.access import AccessScore
from nbiot_gym.scoring.cell import CellScore
from nbiot_gym.scoring.kinds import BATCH_EPISODES
from nbiot_gym.scoring.link import sample_of
from nbiot_gym.scoring.playing import (
    MAX_EPISODES,
    PolicySource,
    Predictor,
    episode_batches,
    play,
    score,
    score_batch,
)
from nbiot_gym.scoring.result import TOTALS, Score, bootstrap_ci95

__all__ = [
    "BATCH_EPISODES",
    "MAX_EPISODES",
    "TOTALS",
    "AccessScore",
    "CellScore",
    "PolicySource",
    "Predictor",
    "Score",
    "bootstrap_ci95",
    "episode_batches",
    "play",
    "sample_of",
    "score",
    "score_batch",
]
