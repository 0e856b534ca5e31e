"""SALAD, after Wiesmayr, Maggi, Cammerer, Hoydis, Aït Aoudia and Keller, "SALAD: Self-Adaptive Link Adaptation",
arXiv 2510.05784, 2025.

The authors infer the SNR from ACKs alone. Here the station has an estimate too, so what is inferred is the distance
from that estimate, as OLLA's margin is.
"""

import numpy as np

from nbiot_gym.agents.baselines.olla import TARGETS
from nbiot_gym.agents.baselines.smoothed import Smoothed
from nbiot_gym.agents.policy import Setting, next_uniforms, steps
from nbiot_gym.luts.qos import check_bler_target
from nbiot_gym.sim.observation import Observation
from nbiot_gym.utils.arrays import Floats, Ints, Records
from nbiot_gym.utils.checks import check_integer, check_number, check_snr_db
from nbiot_gym.utils.statistics import PROBIT_TO_LOGIT

_KEPT = 32  # first transmissions that the bias score and the teacher can look back on
_RATE_FACTORS = np.array([1, 0.25, 0.5, 2, 4])  # a student for each, on `learning_rate`
_BLER_RANGE = (0.01, 0.99)  # so that no outcome counts as certain
_TARGET_RANGE = (0.001, 0.999)
_KNOTS = 3
_TEACHER_BASIS = np.maximum(1 - np.abs(np.linspace(0, _KNOTS - 1, _KEPT)[:, None] - np.arange(_KNOTS)), 0)
_TEACHER_STEPS = 8
_TEACHER_PULL = 0.25  # of each knot towards the student, in 1 / dB²: outcomes that are all alike fix no SNR


def _bler(above_db: Floats, scale_db: Floats) -> Floats:
    """A logistic curve, at an SNR this far above a grant's threshold."""
    return np.asarray(np.clip((1 - np.tanh(above_db / (2 * scale_db))) / 2, *_BLER_RANGE))


class Salad(Smoothed):
    """Infers the SNR by gradient descent on the cross-entropy of ACKs, and sends the cheapest rung that meets a BLER.

    That BLER is `target`, corrected by the sum of the errors so far. When more blocks pass than it predicted, it
    may probe with a far higher one. Smoothing and retransmissions are those of `Smoothed`.

    Args:
        target: The long-run BLER of first transmissions.
        learning_rate: Of the student, which infers the SNR.
        scale_db: The least width of the logistic curves, which also stands for the estimate's noise.
        margin_db: Taken off the estimate at the start.
        integral_gain: How far each error moves the BLER that is aimed for.
        score_blocks: The bias score adds up predicted less seen failures over this many blocks.
        score_threshold: Above this many of its standard deviations, the SNR counts as underestimated.
        probe_chance: The chance of a probe then.
        probe_target: A probe's BLER.
        distil_blocks: This often, a teacher fits the SNR in hindsight, and the student that came closest to it, of
            five with other rates, takes over. 0 keeps `learning_rate`.
    """

    memory = (
        *Smoothed.memory,
        ("students_db", np.float64, len(_RATE_FACTORS)),  # each one's SNR, above the smoothed estimate
        ("chosen", np.int64),
        ("error_sum", np.float64),
        ("learned", np.int64),
        # For the last first transmissions, by their number modulo `_KEPT`:
        ("above_db", np.float64, _KEPT),  # the smoothed estimate, over the grant's threshold
        ("scale_db", np.float64, _KEPT),
        ("failed", np.float64, _KEPT),
        ("predicted", np.float64, (_KEPT, len(_RATE_FACTORS))),
    )
    search = {
        "target": TARGETS,
        "learning_rate": (0.01, 0.02, 0.04, 0.07, 0.1, 0.15, 0.2, 0.3, 0.45, 0.7, 1.0, 1.5, 2.5, 4.0),
        "scale_db": (0.05, 0.1, 0.2, 0.35, 0.5, 0.7, 1.0, 1.5, 2.5),
        "margin_db": steps(-6, 6, 0.25),
        "integral_gain": (0.0, 0.0003, 0.001, 0.003, 0.01, 0.03, 0.1),
        "score_blocks": (4, 8, 15, 32),
        "score_threshold": (0.25, 0.5, 1.0, 1.5, 2.0, 3.0),
        "probe_chance": (0.0, 0.02, 0.05, 0.15, 0.3, 0.6),
        "probe_target": (0.3, 0.5, 0.7, 0.9, 0.999),
        "distil_blocks": (0, 16, 64),
    } | Smoothed.search

    def __init__(
        self,
        setting: Setting,
        target: float = 0.1,
        learning_rate: float = 0.45,
        scale_db: float = 0.5,
        margin_db: float = 0.0,
        integral_gain: float = 0.003,
        score_blocks: int = 15,
        score_threshold: float = 1.5,
        probe_chance: float = 0.15,
        probe_target: float = 0.7,
        distil_blocks: int = 16,
        **shared: float,
    ) -> None:
        super().__init__(setting, **shared)
        self._target = check_bler_target(check_number("target", target, 0, 1))
        self._rates = check_number("learning_rate", learning_rate, 0, 100) * _RATE_FACTORS
        self._scale_db = np.maximum(
            self.ladder.spread_db / PROBIT_TO_LOGIT, check_number("scale_db", scale_db, 0, 20)
        )
        self._margin_db = check_snr_db(margin_db, "margin_db")
        self._integral_gain = check_number("integral_gain", integral_gain, 0, 1)
        self._score_blocks = check_integer("score_blocks", score_blocks, 1, _KEPT)
        self._score_threshold = check_number("score_threshold", score_threshold, 0, 100)
        self._probe_chance = check_number("probe_chance", probe_chance, 0, 1)
        self._probe_target = check_number("probe_target", probe_target, *_TARGET_RANGE)
        self._distil_blocks = check_integer("distil_blocks", distil_blocks, 0, 10**6)
        probing = score_blocks, score_threshold, probe_chance, probe_target
        self._keep_arguments(
            target, learning_rate, scale_db, margin_db, integral_gain, *probing, distil_blocks, **shared
        )

    def start(self, obs: Observation, memory: Records) -> None:
        """Every student begins at the margin."""
        memory["students_db"] = -self._margin_db

    def margin_db(self, obs: Observation, memory: Records) -> Floats:
        """Learn from the last outcome. The margin is then minus the chosen student's distance, (n,)."""
        outcome = self.first_outcome(obs, memory)
        grant = tuple(obs.last_action.T)
        ru, failed = self.setting.grants.first_ru[grant], outcome < 0
        above_db, scale_db = memory["smoothed_db"] - self.ladder.threshold_db[grant], self._scale_db[grant]
        # As in `OuterLoop`, an outcome that asks for a rung beyond the ladder must not wind the loops up.
        is_stuck = np.where(failed, self.sent_nothing_safer(obs, memory), ru <= self.ladder.ru[0])
        rows = np.flatnonzero(outcome * ~is_stuck)
        memory["error_sum"][rows] += self._target - failed[rows]
        predicted = _bler(above_db[rows, None] + memory["students_db"][rows], scale_db[rows, None])
        memory["students_db"][rows] += self._rates * (predicted - failed[rows, None]) / scale_db[rows, None]
        place = rows, memory["learned"][rows] % _KEPT
        memory["above_db"][place], memory["scale_db"][place] = above_db[rows], scale_db[rows]
        memory["failed"][place], memory["predicted"][place] = failed[rows], predicted
        memory["learned"][rows] += 1
        if self._distil_blocks:
            learned = memory["learned"][rows]
            _distil(memory, rows[(learned >= _KEPT) & (learned % self._distil_blocks == 0)])
        return np.asarray(-memory["students_db"][np.arange(len(memory)), memory["chosen"]])

    def first_rung(self, snr_db: Floats, memory: Records) -> Ints:
        """The cheapest whose predicted BLER is within the present target, or else the most robust."""
        target = np.clip(self._target + self._integral_gain * memory["error_sum"], *_TARGET_RANGE)
        probes = (self._bias_score(memory) > self._score_threshold) & (
            next_uniforms(memory) < self._probe_chance
        )
        target = np.where(probes, self._probe_target, target)[:, None]
        needed_db = self.ladder.rung_db + self._scale_db[tuple(self.ladder.actions.T)] * np.log(
            1 / target - 1
        )
        meets = snr_db[:, None] >= needed_db
        return np.where(meets.any(axis=1), meets.argmax(axis=1), len(self.ladder.ru) - 1)

    def _bias_score(self, memory: Records) -> Floats:
        """In standard deviations under the hypothesis that the predictions were right."""
        rows, numbers = (
            np.arange(len(memory))[:, None],
            memory["learned"][:, None] - 1 - np.arange(self._score_blocks),
        )
        predicted = memory["predicted"][rows, numbers % _KEPT, memory["chosen"][:, None]] * (numbers >= 0)
        score = (predicted - memory["failed"][rows, numbers % _KEPT]).sum(axis=1)
        return np.asarray(
            score / np.sqrt(np.maximum((predicted * (1 - predicted)).sum(axis=1), _BLER_RANGE[0]))
        )


def _distil(memory: Records, rows: Ints) -> None:
    """In these rows, choose the student whose predictions have the least cross-entropy against the teacher's.

    The teacher is a broken line through the kept outcomes, which knows those that came later too.
    """
    if not len(rows):
        return
    oldest_first = rows[:, None], (memory["learned"][rows, None] + np.arange(_KEPT)) % _KEPT
    above_db, scale_db, failed, predicted = (
        memory[name][oldest_first] for name in ("above_db", "scale_db", "failed", "predicted")
    )
    student_db = memory["students_db"][rows, memory["chosen"][rows], None]
    knots_db = np.repeat(student_db, _KNOTS, axis=1)
    most_curvature = 1 / (4 * scale_db**2) @ _TEACHER_BASIS + _TEACHER_PULL  # no step of this size overshoots
    for _ in range(_TEACHER_STEPS):
        errors = _bler(above_db + knots_db @ _TEACHER_BASIS.T, scale_db) - failed
        knots_db += (
            errors / scale_db @ _TEACHER_BASIS - _TEACHER_PULL * (knots_db - student_db)
        ) / most_curvature
    taught = _bler(above_db + knots_db @ _TEACHER_BASIS.T, scale_db)[..., None]
    memory["chosen"][rows] = (
        (taught * np.log(predicted) + (1 - taught) * np.log(1 - predicted)).sum(axis=1).argmax(axis=1)
    )
