"""What an episode that ends early still owes: each block that it did not finish is lost, as cheaply as can be."""

from collections.abc import Iterator
from itertools import repeat

import numpy as np

from nbiot_gym.envs.vector import NbiotVectorEnv
from nbiot_gym.luts.grants import NO_CELL, grant_ru
from nbiot_gym.radio.transmission import is_retransmission
from nbiot_gym.scenarios.scenario import STEPS_PER_BLOCK, Scenario
from nbiot_gym.scoring.metrics import Recorder
from nbiot_gym.sim.episodes import Episodes
from nbiot_gym.sim.formulas import grant_cost
from nbiot_gym.utils.arrays import Floats


def charge_unfinished(recorder: Recorder, scenario: Scenario, seeds: range) -> None:
    """Count each block that was left as sent on the cheapest grants until its limit, and then lost.

    With no limit on transmissions, the limit is `STEPS_PER_BLOCK`, the highest that a scenario can set.
    """
    rows = np.flatnonzero(recorder.blocks_ended < scenario.blocks)
    if not len(rows):
        return
    ended = recorder.blocks_ended[rows]
    sent, itbs = recorder.in_flight[rows].T
    limit = scenario.transmission_limit or STEPS_PER_BLOCK
    # A block's SNR does not depend on the grants, so sending each block once reveals them all.
    envs = NbiotVectorEnv(len(rows), scenario if scenario.follows_clock else scenario.replace(mode="unack"))
    first_ru, again_ru = _cheapest_ru(envs.simulator)
    possible = np.flatnonzero(np.isfinite(first_ru))
    level = possible[(first_ru[possible] + (limit - 1) * again_ru[possible]).argmin()]
    for block, (snr_db, reference_ru) in enumerate(_blocks(envs, [seeds[row] for row in rows], level)):
        begun = (ended == block) & is_retransmission(sent)
        again = np.where(begun, np.maximum(limit - sent, 0), limit - 1)
        grants = (
            (~begun, np.full(len(rows), first_ru[level])),
            (again, again_ru[np.where(begun, itbs, level)]),
        )
        cost = scenario.loss_penalty + sum(
            count * grant_cost(ru, reference_ru, scenario.grant_penalty) for count, ru in grants
        )
        owed = ended <= block
        recorder.add_losses(
            rows[owed],
            snr_db[owed],
            np.asarray(cost)[owed],
            ~begun[owed],
            [(count[owed], ru[owed].astype(np.int64)) for count, ru in grants],
            scenario.feedback_wait_ms,
        )


def _cheapest_ru(simulator: Episodes) -> tuple[Floats, Floats]:
    """For a block first sent at each level: the fewest RUs of that grant, and of a later one. Infinite if none."""
    grants = simulator.grants
    by_cell = np.where(simulator.available, grant_ru(grants.units[:, None], grants.repetitions), np.inf)
    by_levels = np.where(grants.cell_index == NO_CELL, np.inf, by_cell.min(axis=1)[grants.cell_index])
    return by_levels.diagonal(), by_levels.min(axis=1)


def _blocks(envs: NbiotVectorEnv, seeds: list[int], level: int) -> Iterator[tuple[Floats, Floats]]:
    """Each block's true SNR and reference RUs, (episodes,). On a clock a block has none of its own, so the first's."""
    envs.reset(seed=seeds)
    if envs.scenario.follows_clock:
        yield from repeat((envs.simulator.true_snr_db, envs.simulator.reference_ru), envs.scenario.blocks)
        return
    actions = np.tile([level, envs.simulator.grant_masks()[0, level].argmax()], (len(seeds), 1))
    for _ in range(envs.scenario.blocks):
        info = envs.step(actions)[-1]
        yield info["snr_db"], info["reference_ru"]
