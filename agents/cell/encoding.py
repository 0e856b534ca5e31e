"""What the cell's agent sees, what it chooses from, and the rule that its network corrects."""

from typing import Any

import numpy as np

from nbiot_gym.agents.cell import belief, offers
from nbiot_gym.agents.cell.outlook import SNRS_DB, Forecast
from nbiot_gym.agents.ladder import Ladder
from nbiot_gym.agents.policy import Setting
from nbiot_gym.agents.ppo.network import Layers, logits_of
from nbiot_gym.cell import CellScenario
from nbiot_gym.cell.kernels.clock import ACTION_COUNTS
from nbiot_gym.cell.kernels.layout import SLOTS
from nbiot_gym.cell.settings import coverage
from nbiot_gym.cell.settings.carrier import (
    DATA,
    GRANT,
    LEVELS,
    LOSS_STEP_DB,
    LOSSES_DB,
    MAX_COUPLING_LOSS_DB,
    TONES,
)
from nbiot_gym.cell.settings.nprach import place_resources
from nbiot_gym.cell.settings.tables import make_tables
from nbiot_gym.envs import NbiotVectorEnv
from nbiot_gym.luts.grants import grant_ru
from nbiot_gym.utils.arrays import Floats, Floats32, Ints
from nbiot_gym.utils.records import one_record, padded

RELEASE = offers.OFFERS  # a slot's last option
OPTIONS = offers.OFFERS + 1
CHOICES = SLOTS * OPTIONS  # a choice is slot * OPTIONS + option
# The network's outputs for a slot correct the rule: its wish to serve, its wish to release, and each cost's weight.
_SERVE, _RELEASE, _FIRST_WEIGHT = range(3)
OUTPUTS = _FIRST_WEIGHT + offers.COSTS
RULE = "least slack first, the offer of least cost, and release of what cannot finish"

_COST_WEIGHTS = (10.0, 5.0, 3.0, 80.0)  # of an offer's tone time, failure, its square, and risk
_LOGISTIC_PER_SIGMA = 1.702  # stored cell agents were trained with this, and not with `PROBIT_TO_LOGIT`
_CONTROL_DOUBLINGS = 12
_MOST_RUNGS = 48
_SMOOTHING_DB = np.linspace(-0.6, 0.6, 7)  # about a rung, to take the steps out of a block's time


def preferences(xp: Any, rows: Any, outputs: Any) -> tuple[Any, Any, Any]:
    """The logits of m occupied slots, in NumPy or torch. Outputs of zero leave the rule as it is.

    Args:
        rows: (m, `offers.ROW_SIZE`).
        outputs: The network's, (m, `OUTPUTS`).

    Returns:
        For serving the slot (m,), for releasing its device (m,), and for its offers (m, `offers.OFFERS`).
    """
    overdue = rows[:, offers.PRESSURE] - 1.2
    serve = 2 * (outputs[:, _SERVE] - rows[:, offers.SLACK] - rows[:, offers.GRANT_END])
    release = 4 * outputs[:, _RELEASE] + 10 * overdue
    costs = rows[:, offers.FEATURES :].reshape(-1, offers.OFFERS, offers.COSTS)
    weights = xp.asarray(_COST_WEIGHTS) * xp.exp(3 * xp.tanh(outputs[:, _FIRST_WEIGHT:] / 3))
    return serve, release, -(costs * weights[:, None]).sum(-1)


def choose(described: Floats32, layers: Layers | None) -> Ints:
    """The likeliest slot of each cell and its likeliest option, as a choice. With no layers, the rule's."""
    slots = described[:, : offers.SIZE].reshape(len(described), SLOTS, offers.ROW_SIZE)
    occupied = slots[..., offers.OCCUPIED] > 0
    rows = slots[occupied]
    outputs = logits_of(np, layers, rows[:, : offers.FEATURES]) if layers else np.zeros((len(rows), OUTPUTS))
    serve, release, by_offer = preferences(np, rows, outputs)
    scores, options = np.full(occupied.shape, -np.inf), np.full(occupied.shape, RELEASE)
    scores[occupied], options[occupied] = serve, np.where(release > 0, RELEASE, by_offer.argmax(axis=1))
    slot = scores.argmax(axis=1)
    return np.asarray(slot * OPTIONS + options[np.arange(len(slot)), slot])


def actions_of(choices: Ints, offered: Ints) -> Ints:
    """The environment's actions (n, 4). A grant is for one tone, where a device's power goes furthest."""
    slot, option = np.divmod(choices, OPTIONS)
    grant = offered[np.arange(len(slot)), slot, option % RELEASE]
    return np.column_stack([slot, option != RELEASE, grant])


class CellEncoding:
    """Describes a scenario's observations to the agent.

    Attributes:
        known: What a base station knows of its cell and its table, as the one record that the kernels read.
    """

    def __init__(self, scenario: CellScenario) -> None:
        self._tables = make_tables(scenario)
        setting = Setting.of(NbiotVectorEnv(1, scenario.link_scenario()))
        ladder, grants = Ladder.of(setting), setting.grants
        ru = grant_ru(grants.units[grants.first_cell][:, None], grants.repetitions)
        rungs = ladder.actions_by_block[:, :_MOST_RUNGS]
        has_nprach = np.zeros(TONES, np.int64)
        for resource in place_resources(scenario):
            has_nprach[resource.first_tone : resource.first_tone + resource.tones] = 1
        self.known = one_record(
            {
                "threshold_db": _by_action(ladder.threshold_db),
                "energy": _by_action(10 ** (-ladder.combining_db / 10)),
                "ru": _by_action(ru),
                "rungs": padded(rungs, (len(rungs), _MOST_RUNGS, 2), "edge"),
                "slope_per_db": _LOGISTIC_PER_SIGMA / np.median(ladder.spread_db[tuple(ladder.actions.T)]),
                "block_ms": Forecast(scenario).block_ms(SNRS_DB[:, None] + _SMOOTHING_DB).mean(axis=1),
                "bounds_db": _snr_bounds_db(scenario),
                "bias_variance": scenario.snr_bias_db**2,
                "noise_variance": scenario.snr_noise_db**2,
                "max_transmissions": scenario.max_transmissions,
                "has_nprach": has_nprach,
                "slowest_level": int(np.argmax(scenario.nprach_period_ms)),
            }
        )

    def describe(self, observations: Floats32, spare: int = 0) -> tuple[Floats32, Ints]:
        """The slots' rows, flat and with `spare` zeros after them; and the offers' actions (n, slots, offers, 2)."""
        described = np.zeros((len(observations), offers.SIZE + spare), np.float32)
        offered = np.zeros((len(observations), SLOTS, offers.OFFERS, 2), np.int64)
        scratch = np.zeros(1, offers.TONE_TIMES), np.zeros((3, belief.POINTS))
        values, tables = np.ascontiguousarray(observations, np.float32), self._tables
        offers.describe(self.known, tables.rules, tables.nprach, values, *scratch, described, offered)
        return described, offered


def _by_action(values: Any) -> Any:
    """With the levels that only several tones have, which another policy may have used."""
    return padded(values, ACTION_COUNTS[2:], "edge")


def _snr_bounds_db(scenario: CellScenario) -> Floats:
    """The lowest and the highest SNR of a device, by its level and log2 of its control repetitions.

    Each of the two tells of the true loss only where it follows that without error, as in an ideal cell.
    """
    least_db, most_db = coverage.covered_range_db(scenario)
    most_db = MAX_COUPLING_LOSS_DB if scenario.power_control else most_db  # a quiet device seems further off
    rules = make_tables(scenario).rules[0]
    repetitions = rules["length"][rules["format"][DATA + GRANT]]  # each loss stands for the step up to it
    edges_db = np.clip([least_db, *coverage.edges_db(scenario), most_db], least_db, most_db)
    has_true_level = not (scenario.rsrp_error_db or scenario.attempts_per_level or scenario.power_control)
    bounds_db = np.empty((LEVELS, _CONTROL_DOUBLINGS, 2))
    for level, doublings in np.ndindex(LEVELS, _CONTROL_DOUBLINGS):
        low_db, high_db = edges_db[level : level + 2] if has_true_level else (least_db, most_db)
        alike_db = LOSSES_DB[repetitions[level] == 2**doublings]
        if len(alike_db) and not (scenario.is_simulated or scenario.power_control):
            low_db, high_db = np.clip([alike_db[0] - LOSS_STEP_DB, alike_db[-1]], low_db, high_db)
        no_loss_db = rules["snr_at_no_loss_db"][rules["single_width"][level]]
        bounds_db[level, doublings] = no_loss_db - high_db, no_loss_db - low_db
    return bounds_db
