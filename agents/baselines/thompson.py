"""Latent Thompson sampling, after Saxena, Tullberg and Jaldén, "Reinforcement Learning for Efficient and
Tuning-Free Link Adaptation", IEEE Transactions on Wireless Communications, 2022."""

import numpy as np

from nbiot_gym.agents.baselines.smoothed import Smoothed
from nbiot_gym.agents.policy import Setting, next_uniforms, steps
from nbiot_gym.sim.observation import Observation
from nbiot_gym.utils.arrays import Floats, Records
from nbiot_gym.utils.checks import check_number, check_snr_db
from nbiot_gym.utils.statistics import PROBIT_TO_LOGIT

_GRID_SIGMAS = np.linspace(-3.5, 3.5, 28, dtype=np.float32)
_PRIOR = np.exp(-(_GRID_SIGMAS**2) / 2) / np.exp(-(_GRID_SIGMAS**2) / 2).sum()
_LEAST_LIKELIHOOD = 1e-4  # so that no outcome rules a point out for good


class Thompson(Smoothed):
    """Keeps a distribution over how far the hidden SNR lies from the smoothed estimate, and aims each block at
    a draw from it. The table gives the likelihood of every ACK and NACK.

    Args:
        prior_db: The deviation of that distance at the start.
        noise_db: The deviation of what smoothing leaves of the estimate's noise.
        forgetting: The share of the prior that is mixed back in for each block.
        exploration: A draw's distance from the mean is multiplied by this. 1 is plain Thompson sampling.
        margin_db: Taken off the draw.
        caution: Taken off too, in deviations of the distribution.
    """

    memory = (
        *Smoothed.memory,
        ("odds", np.float32, len(_PRIOR)),
        ("failing", np.float32, len(_PRIOR)),
        ("spent_ru", np.float64),
    )
    search = {
        "prior_db": (0.01, 0.1, 0.3, 0.6, 1.0, 1.3, 1.6, 2.0, 2.5),
        "noise_db": (0.0, 0.2, 0.35, 0.5, 0.7, 1.0, 1.5, 3.0),
        "forgetting": (0.0, 0.001, 0.003, 0.01, 0.03, 0.1),
        "exploration": (0.1, 0.25, 0.5, 0.75, 1.0),
        "margin_db": steps(-6, 6, 0.1),
        "caution": steps(-1, 2, 0.25),
    } | Smoothed.search

    def __init__(
        self,
        setting: Setting,
        prior_db: float = 1.6,
        noise_db: float = 0.35,
        forgetting: float = 0.001,
        exploration: float = 1.0,
        margin_db: float = 0.3,
        caution: float = 0.0,
        **shared: float,
    ) -> None:
        super().__init__(setting, **shared)
        self._grid_db = np.float32(check_number("prior_db", prior_db, 0, 20)) * _GRID_SIGMAS
        self._slope = PROBIT_TO_LOGIT / np.hypot(
            self.ladder.spread_db, check_number("noise_db", noise_db, 0, 20)
        )
        self._forgetting = check_number("forgetting", forgetting, 0, 1)
        self._exploration = check_number("exploration", exploration, 0, 10)
        self._margin_db = check_snr_db(margin_db, "margin_db")
        self._caution = check_number("caution", caution, -10, 10)
        self._keep_arguments(prior_db, noise_db, forgetting, exploration, margin_db, caution, **shared)

    def start(self, obs: Observation, memory: Records) -> None:
        """Begin at the prior, around the first estimate."""
        memory["odds"] = _PRIOR
        memory["failing"] = 1
        memory["smoothed_db"] = obs.snr_db

    def margin_db(self, obs: Observation, memory: Records) -> Floats:
        """Learn from the last outcome, and draw a margin in dB for each episode, (n,)."""
        odds = self._learn(obs, memory)
        mean_db = (odds * self._grid_db).sum(axis=1)
        deviation_db = np.sqrt((odds * (self._grid_db - mean_db[:, None]) ** 2).sum(axis=1))
        drawn_db = self._grid_db[(odds.cumsum(axis=1)[:, :-1] < next_uniforms(memory)[:, None]).sum(axis=1)]
        return np.asarray(
            self._margin_db
            + self._caution * deviation_db
            - mean_db
            - self._exploration * (drawn_db - mean_db)
        )

    def _learn(self, obs: Observation, memory: Records) -> Floats:
        """`failing` is the chance, at each point, that a block fails with all that has been spent on it."""
        outcome = obs.history_outcome[:, :1]
        grant = tuple(obs.last_action.T)
        ended = obs.is_new_block[:, None]
        ru = self.setting.grants.first_ru[grant]
        memory["spent_ru"] += ru * (outcome[:, 0] != 0)
        needed_db = self.ladder.threshold_db[grant] - 10 * np.log10(np.maximum(memory["spent_ru"] / ru, 1))
        above_db = (memory["smoothed_db"] - needed_db).astype(np.float32)[:, None] + self._grid_db
        failing = (1 - np.tanh(above_db * self._slope[grant].astype(np.float32)[:, None] / 2)) / 2
        likelihood = (
            np.where(outcome > 0, np.maximum(memory["failing"] - failing, 0), failing) + _LEAST_LIKELIHOOD
        )
        odds = np.where(ended & (outcome != 0), memory["odds"] * likelihood, memory["odds"])
        odds /= odds.sum(axis=1, keepdims=True)
        memory["odds"] = odds = odds + ended * np.float32(self._forgetting) * (_PRIOR - odds)
        memory["failing"] = np.where(ended, 1, failing)
        memory["spent_ru"] *= ~ended[:, 0]
        return np.asarray(odds)
