"""A bound: the best that any policy could do if it knew the true SNR.

With the SNR known, blocks are independent, and within a block a policy learns nothing but "not yet". So the
best policy is a list of grants for each SNR. Dynamic programming finds it on the table link's own model.
"""

from functools import lru_cache
from typing import Any, NamedTuple, Self

import numpy as np

from nbiot_gym.agents.policy import Policy, Setting
from nbiot_gym.links.harq_odds import HarqOdds
from nbiot_gym.luts import BlerTable, Grants
from nbiot_gym.scenarios.scenario import STEPS_PER_BLOCK, Scenario
from nbiot_gym.sim.formulas import grant_cost, reference_ru
from nbiot_gym.sim.observation import Observation
from nbiot_gym.utils.arrays import Floats, Ints, Records
from nbiot_gym.utils.checks import InputError
from nbiot_gym.wrappers.unwrapping import simulators_of

SNR_STEP_DB = 0.04
_RU_RESOLUTION = 0.01  # paths whose RUs are this close count as one state
_SLACK = 1.03  # on the outlook, which second chances can undercut a little
_STATES_WITHOUT_LIMIT = 12
_GRANTS_BEFORE_A_TAIL = 3
_TAILS = 4
_NEGLIGIBLE = 1e-7


class Plan(NamedTuple):
    """The actions for a block's transmissions in order, and their expected cost in the reward's units."""

    cost: float
    actions: tuple[tuple[int, int], ...]  # the last is repeated as long as it takes


@lru_cache(maxsize=8192)
def best_plan(scenario: Scenario, table: BlerTable, snr_db: float) -> Plan:
    """Forward dynamic programming over the HARQ state: the block's size, its transmissions and its RUs."""
    odds = HarqOdds(table, _grants(scenario), snr_db)
    best = Plan(np.inf, ())
    for first in odds.first_grants_by_size():
        best = _best_for_size(scenario, odds, first, float(reference_ru(scenario, snr_db)), best)
    return best


@lru_cache(maxsize=8)
def _grants(scenario: Scenario) -> Grants:
    return Grants(scenario.link, scenario.tbs)


def _best_for_size(scenario: Scenario, odds: HarqOdds, first: Ints, shannon_ru: float, best: Plan) -> Plan:
    limit = scenario.transmission_limit
    price = grant_cost(odds.ru, shannon_ru, scenario.grant_penalty)
    again = odds.retransmission_grants(first[0])
    rest_price = odds.least_ru(again) / shannon_ru
    paths = np.zeros((1, 0), dtype=int)
    cost = np.zeros(1)
    spent_ru = np.zeros(1)
    failing = odds.weights[None]
    progress = np.zeros((1, len(odds.weights)))
    for sent in range(1, (limit or STEPS_PER_BLOCK) + 1):
        options = first if sent == 1 else again
        parent = np.repeat(np.arange(len(paths)), len(options))
        grant = np.tile(options, len(paths))
        cost = cost[parent] + failing.sum(axis=1)[parent] * price[grant]
        failing, progress = odds.send(failing, progress, options, is_first=sent == 1)
        paths = np.column_stack([paths[parent], grant])
        spent_ru = spent_ru[parent] + odds.ru[grant]
        left = failing.sum(axis=1)
        # A path can end here if nothing is left, or by giving up on the cheapest grant.
        give_up = scenario.loss_penalty + ((limit or STEPS_PER_BLOCK) - sent) * price[again].min()
        ends = (
            cost + left * give_up
            if limit or sent == STEPS_PER_BLOCK
            else np.where(left < _NEGLIGIBLE, cost, np.inf)
        )
        if ends.min() < best.cost:
            path = list(paths[ends.argmin()])
            if limit and sent < limit:
                path.append(again[price[again].argmin()])
            best = Plan(float(ends.min()), tuple(odds.actions[index] for index in path))
        # The outlook: the cost so far, and what a sender who knew each block's quantile would still pay.
        to_finish = np.maximum(1 - progress, 0) * rest_price + scenario.grant_penalty
        outlook = cost + (failing * np.minimum(to_finish, give_up if limit else np.inf)).sum(axis=1)
        order = np.argsort(outlook, kind="stable")
        order = order[(outlook[order] < best.cost * _SLACK) & (left[order] >= _NEGLIGIBLE)]
        is_early = bool(limit) or sent <= _GRANTS_BEFORE_A_TAIL
        states = np.rint(np.log(spent_ru[order]) / _RU_RESOLUTION) if is_early else spent_ru[order]
        _, best_of_state = np.unique(states, return_index=True)
        kept = order[np.sort(best_of_state)]
        if not is_early:
            kept = kept[:_STATES_WITHOUT_LIMIT]
        if not len(kept):
            break
        paths, cost, spent_ru, failing, progress = (
            values[kept] for values in (paths, cost, spent_ru, failing, progress)
        )
        if not limit and is_early:
            for tail in again[:_TAILS]:  # the smallest grants
                best = _with_tail(odds, tail, price[tail], (paths, cost, failing, progress), best)
    return best


def _with_tail(
    odds: HarqOdds, tail: int, price: float, states: tuple[Ints, Floats, Floats, Floats], best: Plan
) -> Plan:
    """End each path with one grant, sent until the block arrives. Each is another second chance, which adds up
    to a gain that the outlook cannot see."""
    paths, cost, failing, progress = states
    for _ in range(STEPS_PER_BLOCK):
        cost = cost + failing.sum(axis=1) * price
        failing, progress = odds.send(failing, progress, np.array([tail]), is_first=False)
        ends = np.where(failing.sum(axis=1) < _NEGLIGIBLE, cost, np.inf)
        if ends.min() < best.cost:
            best = Plan(
                float(ends.min()), tuple(odds.actions[index] for index in (*paths[ends.argmin()], tail))
            )
        if not (hopeful := cost < best.cost).any():
            break
        paths, cost, failing, progress = (values[hopeful] for values in (paths, cost, failing, progress))
    return best


class Optimum(Policy):
    """Reads the true SNR from `env`, which no real base station can. Where the SNR is shown, it is the optimum."""

    is_bound = True

    def __init__(self, setting: Setting, env: Any) -> None:
        super().__init__(setting)
        if setting.scenario.fades:
            raise InputError(
                "optimum is a bound for AWGN alone: it has no model of fading. Leave it out here."
            )
        if setting.scenario.follows_clock:
            raise InputError(
                "optimum is a bound only where the SNR holds for a whole block, which on a clock it does not. "
                "Leave it out here."
            )
        self._env = env

    def copy_for(self, env: Any) -> Self:
        """The bound that reads the SNR of `env`."""
        return type(self)(self.setting.moved_to(env), env)

    def act(self, obs: Observation, memory: Records) -> Ints:
        """The next action (n, 2) of the best plan for each environment's true SNR."""
        snr_db = np.concatenate([simulator.true_snr_db for simulator in simulators_of(self._env)])
        if len(snr_db) != len(memory):
            raise InputError(
                f"optimum reads the SNR of its own {len(snr_db)} environments. Pass their observations alone."
            )
        steps = np.rint(snr_db / SNR_STEP_DB).astype(int)
        sent = obs.transmissions
        pairs = steps * 2**32 + sent  # one number for each (SNR, transmissions), so each is looked up once
        _, cases, inverse = np.unique(pairs, return_index=True, return_inverse=True)
        plans = (
            best_plan(self.setting.scenario, self.setting.table, SNR_STEP_DB * step)
            for step in steps[cases].tolist()
        )
        return np.array(
            [plan.actions[min(n, len(plan.actions) - 1)] for plan, n in zip(plans, sent[cases], strict=True)]
        )[inverse]
