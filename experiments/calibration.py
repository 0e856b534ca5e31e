"""Fitting the table link's free parameter to the bit-true link."""

from typing import Any

import numpy as np

from nbiot_gym import table_link
from nbiot_gym.luts import BlerTable
from nbiot_gym.luts.checks import Array
from nbiot_gym.probing import Action, still_failing
from nbiot_gym.scenarios import Scenario, make_scenario

# A first transmission, and the retransmission that follows it three times: from 0.2% of its RUs to all.
_SEQUENCES = [
    ((1, 7), (8, 0)),
    ((1, 5), (8, 0)),
    ((1, 4), (8, 1)),
    ((2, 5), (6, 0)),
    ((3, 1), (8, 0)),
    ((4, 5), (0, 0)),
    ((5, 4), (10, 0)),
    ((8, 5), (0, 0)),
    ((8, 0), (8, 0)),
]
_FIRST_BLERS = (0.2, 0.55, 0.9)
_SECOND_CHANCES = np.arange(0, 0.5, 0.02)


def _fit(
    name: str,
    shipped: float,
    candidates: Array,
    cases: list[tuple[Scenario, list[Action]]],
    blocks: int,
    seed: int,
) -> dict[str, Any]:
    truth = np.array([still_failing(s.replace(phy="bit"), actions, blocks, seed) for s, actions in cases])

    def errors(value: float) -> Array:
        shares = [still_failing(s, actions, blocks, seed, **{name: value}) for s, actions in cases]
        return np.asarray(shares - truth)

    at_shipped = errors(shipped)
    return {
        "parameter": name,
        "best_fit": round(float(min(candidates, key=lambda value: np.square(errors(value)).mean())), 3),
        "shipped": shipped,
        "rms_error": float(np.sqrt(np.square(at_shipped).mean())),
        "largest_error": float(np.abs(at_shipped).max()),
        "cases": len(cases),
    }


def calibrate(blocks: int = 10_000, seed: int = 0) -> list[dict[str, Any]]:
    """Least squares on the share of blocks still failing. The errors are those of the shipped value."""
    table = BlerTable.shipped()
    cases = [
        (
            make_scenario(
                "awgn", snr_db=float(table.curve(256, first[0], 2 ** first[1]).required_snr_db(bler))
            ),
            [first, again, again, again],
        )
        for first, again in _SEQUENCES
        for bler in _FIRST_BLERS
    ]
    return [_fit("second_chance", table_link.SECOND_CHANCE, _SECOND_CHANCES, cases, blocks, seed)]
