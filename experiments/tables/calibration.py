"""Fitting the table link's two free parameters to the bit-true link."""

from typing import Any

import numpy as np

from nbiot_gym.experiments.tables.probing import Action, still_failing
from nbiot_gym.links import fading_link, table_link
from nbiot_gym.luts import BlerTable
from nbiot_gym.scenarios.lookup import make_scenario
from nbiot_gym.scenarios.scenario import Scenario
from nbiot_gym.sim.episodes import MAX_ENVIRONMENTS
from nbiot_gym.utils.arrays import Floats
from nbiot_gym.utils.checks import check_integer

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

_FADING_LINKS: list[dict[str, Any]] = [
    {"channel": "etu", "antennas": 2, "channel_estimation": "dmrs"},
    {"channel": "epa", "doppler_hz": 5},
    {"channel": "eva", "doppler_hz": 70, "antennas": 2},
    {"channel": "etu", "tones": 12},
    {"channel": "etu", "doppler_hz": 5, "direction": "downlink"},
]
_FADING_ACTIONS = ((1, 1), (4, 3), (8, 5))
_CAPACITY_SCALES = np.round(2 ** np.arange(-2, 1.1, 0.25, dtype=np.float64), 2)

Case = tuple[Scenario, list[Action]]


def _fit(
    name: str,
    shipped: float,
    candidates: Floats,
    cases: list[Case],
    blocks: int,
    seed: int,
) -> dict[str, Any]:
    truth = np.array([still_failing(s.replace(phy="bit"), actions, blocks, seed) for s, actions in cases])

    def errors(value: float) -> Floats:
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


def _marginal_first_transmissions() -> list[Case]:
    table = BlerTable.shipped()
    return [
        (
            make_scenario(
                "awgn", snr_db=float(table.curve(256, first[0], 2 ** first[1]).required_snr_db(bler))
            ),
            [first, again, again, again],
        )
        for first, again in _SEQUENCES
        for bler in _FIRST_BLERS
    ]


def _fading_links() -> list[Case]:
    cases = []
    for fields in _FADING_LINKS:
        scenario = make_scenario("awgn", **fields)
        static = (
            BlerTable.for_link(scenario.static)
            if scenario.static.is_plain_awgn
            else BlerTable.for_link(scenario).static
        )
        assert static is not None
        # Fixed grants need the static curves alone, so no table of this link has to be built.
        table = BlerTable(static.curves, scenario.link, static=static)
        for action in _FADING_ACTIONS:
            median_db = float(static.curve(256, action[0], 2 ** action[1]).required_snr_db(0.5))
            cases += [
                (scenario.replace(lut=table, snr_db=median_db + above_db), [action] * 4)
                for above_db in (-1, 3)
            ]
    return cases


def calibrate(blocks: int = 10_000, seed: int = 0) -> list[dict[str, Any]]:
    """Least squares on the share of blocks still failing. The errors are those of the shipped values."""
    blocks = check_integer("blocks", blocks, 1, MAX_ENVIRONMENTS["bit"])
    return [
        _fit(
            "second_chance",
            table_link.SECOND_CHANCE,
            _SECOND_CHANCES,
            _marginal_first_transmissions(),
            blocks,
            seed,
        ),
        _fit("capacity_scale", fading_link.CAPACITY_SCALE, _CAPACITY_SCALES, _fading_links(), blocks, seed),
    ]
