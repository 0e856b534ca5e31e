"""The synthetic scenarios that the general agent trains on. No measurement enters them.

A batch is split into groups, each with a scenario of its own. The links, sizes and penalties vary so that the
agent serves any of them, and the SNR's statistics so that it has to find them out. Those of `awgn`, `basement`
and `steps` are among them, on training seeds. So are those of `leo` and `geo` among the satellites.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.signal import lfilter

from nbiot_gym.luts import BlerTable, Link
from nbiot_gym.satellite.budget import BEAMS
from nbiot_gym.scenarios.scenario import IMPAIRMENTS, SCENARIOS, Scenario
from nbiot_gym.utils.arrays import Floats

# Each with its share of the groups.
_LINKS: tuple[tuple[float, dict[str, Any]], ...] = (
    (0.66, {}),
    (0.05, {"receiver": "paper"}),
    (0.06, {"tones": 12}),
    (0.06, {"direction": "downlink"}),
    (0.06, {"channel_estimation": "dmrs"}),
    (0.03, {"antennas": 2}),
    (0.08, {"channel": "etu", "antennas": 2, "channel_estimation": "dmrs"}),
)
_SNR_RANGES_DB = ((0.56, (-24.0, -8.0)), (0.16, (-32.0, -16.0)), (0.16, (-12.0, 10.0)), (0.12, (-30.0, 25.0)))
_BLOCKS = ((0.12, 3), (0.08, 10), (0.15, 30), (0.58, 100), (0.07, 400))
_TRANSMISSION_LIMITS = ((0.45, 1), (0.45, 4), (0.03, 2), (0.03, 8), (0.04, None))
_KINDS = (
    (0.14, "exact"),
    (0.07, "basement"),
    (0.14, "steps"),
    (0.08, "slow"),
    (0.08, "obstacle"),
    (0.24, "shadowed"),
    (0.25, "wandering"),
)
_USUAL_ESTIMATE = {"snr_bias_db": (1.0, 2.0), "snr_noise_db": (0.7, 1.3)}
_ANY_ESTIMATE = {"snr_bias_db": (0.0, 2.7), "snr_noise_db": (0.0, 2.0)}
_FEW_BLOCKS = 3  # too few to tell any statistics from, so such episodes mostly get the usual ones

_SATELLITES = ((0.25, "leo"), (0.25, "geo"), (0.5, "any"))
_SATELLITE_RULES: tuple[tuple[float, dict[str, Any]], ...] = (
    (0.46, {}),
    (0.32, {"harq_feedback": False}),
    (0.16, {"mode": "unack"}),
    (0.02, {"max_transmissions": 2}),
    (0.02, {"max_transmissions": 8}),
    (0.02, {"max_transmissions": None}),
)
_SATELLITE_LINKS: tuple[tuple[float, dict[str, Any]], ...] = (
    (0.4, {"channel_estimation": "dmrs", "frequency_offset_hz": 200}),
    (0.35, {}),
    (0.15, {"tones": 12}),
    (0.1, {"spacing_khz": 3.75}),
)
_TERRAINS = ((0.55, "rural"), (0.25, "urban"), (0.2, "open"))


def draw_scenarios(generator: np.random.Generator, count: int) -> list[Scenario]:
    """`count` scenarios, in which every choice has about its share."""
    choices = (_LINKS, _SNR_RANGES_DB, _BLOCKS, _TRANSMISSION_LIMITS, _KINDS)
    return [
        _scenario(generator, *row)
        for row in zip(*(_spread(generator, c, count) for c in choices), strict=True)
    ]


def draw_satellites(generator: np.random.Generator, count: int) -> list[Scenario]:
    """The same for the agent that plays under satellites."""
    choices = (_SATELLITES, _SATELLITE_RULES, _SATELLITE_LINKS, _TERRAINS)
    return [
        (SCENARIOS[name] if name in SCENARIOS else _any_satellite(generator, link, terrain)).replace(**rules)
        for name, rules, link, terrain in zip(*(_spread(generator, c, count) for c in choices), strict=True)
    ]


def _any_satellite(generator: np.random.Generator, link: dict[str, Any], terrain: str) -> Scenario:
    (satellite_set, orbit), beam = [*BEAMS.items()][generator.integers(len(BEAMS))]
    fields: dict[str, Any] = link | {"orbit": orbit, "satellite_set": satellite_set, "terrain": terrain}
    fields |= {"elevation_deg": (beam.edge_deg + 5, generator.uniform(45, 90))}
    fields |= {"blocks": int(generator.choice([10, 100, 100, 1000]))}
    fields |= _ANY_ESTIMATE if generator.random() < 0.6 else _USUAL_ESTIMATE
    if terrain != "open":
        fields["terrain_hold_s"] = 10 ** generator.uniform(0.3, 1.7)
    if "channel_estimation" not in link and generator.random() < 0.5:
        fields["tbs"] = _shipped_size(generator, Link(**link))
    if generator.random() < 0.3:
        fields |= _other_penalties(generator)
    return Scenario(**fields)


def _other_penalties(generator: np.random.Generator) -> dict[str, float]:
    return {
        "loss_penalty": float(2 ** generator.uniform(0, 6.3)),
        "grant_penalty": float(generator.choice([0, 0.05, 0.2, 0.5, 1, 2])),
    }


def _spread(generator: np.random.Generator, shares: tuple[tuple[float, Any], ...], count: int) -> list[Any]:
    """Stratified draws, in a random order."""
    places = (generator.permutation(count) + generator.random(count)) / count
    ends = np.cumsum([share for share, _ in shares])
    return [shares[index][1] for index in np.searchsorted(ends / ends[-1], places)]


def _scenario(
    generator: np.random.Generator,
    link: dict[str, Any],
    snr_db: tuple[float, float],
    blocks: int,
    limit: int | None,
    kind: str,
) -> Scenario:
    fields: dict[str, Any] = link | {"blocks": blocks, "max_transmissions": limit, "snr_db": snr_db}
    if blocks <= _FEW_BLOCKS and generator.random() < 0.8:
        kind = "basement"
    fields |= _statistics(generator, kind, snr_db)
    if "channel_estimation" in link:
        if generator.random() < 0.7:
            fields |= {"snr_estimate": "dmrs", "feedback_delay": 0, "snr_noise_db": 0, "snr_bias_db": 0}
    elif generator.random() < (0.6 if link else 0.25):
        fields["tbs"] = _shipped_size(generator, Link(**link))
    if generator.random() < 0.2:
        fields |= _other_penalties(generator)
    elif limit is None or generator.random() < 0.05:
        fields["grant_penalty"] = 0
    return Scenario(**fields)


def _shipped_size(generator: np.random.Generator, link: Link) -> int:
    return int(generator.choice(sorted({size for size, _, _ in BlerTable.for_link(link).curves})))


def _statistics(generator: np.random.Generator, kind: str, snr_db: tuple[float, float]) -> dict[str, Any]:
    if kind == "exact":
        return {}
    if kind in SCENARIOS:
        return {name: getattr(SCENARIOS[kind], name) for name in (*IMPAIRMENTS, "feedback_delay")}
    any_estimate = _ANY_ESTIMATE
    if generator.random() < 0.1:
        any_estimate = {
            "snr_bias_db": (0.0, generator.choice([0.0, 5.0])),
            "snr_noise_db": (0.0, generator.choice([0.0, 4.0])),
        }
    slow = {"shadowing_db": (1.0, 3.0), "shadowing_correlation": (0.98, 0.997)}
    if kind == "slow":
        return slow | _USUAL_ESTIMATE
    if kind == "obstacle":
        obstacle = {"obstacle_db": (4.0, 9.0), "obstacle_probability": (0.01, 0.04)}
        return slow | _USUAL_ESTIMATE | obstacle | {"feedback_delay": int(generator.random() < 0.7)}
    delay = {"feedback_delay": int(generator.choice([0, 1, 3], p=[0.85, 0.12, 0.03]))}
    if kind == "shadowed":
        correlation = [(0.0, 0.9), (0.5, 0.995), (0.9, 0.999)][generator.integers(3)]
        shadowing = {"shadowing_db": (0.0, 8.0), "shadowing_correlation": correlation}
        obstacle = {"obstacle_db": (0.0, 12.0 * generator.integers(2)), "obstacle_probability": (0.0, 0.06)}
        return shadowing | obstacle | any_estimate | delay
    estimate = any_estimate if generator.random() < 0.6 else _USUAL_ESTIMATE
    return {"snr_db": Scenario.snr_db, "snr_process": Wandering(*snr_db)} | estimate | delay


@dataclass(frozen=True)
class Wandering:
    """An `snr_process` that no field describes: levels that hold for a while and then jump, a slow swing, and
    jitter with heavy tails, each of a size that is drawn for the episode. Its mean lies between these SNRs."""

    low_db: float
    high_db: float

    def __call__(self, rng: np.random.Generator, blocks: int) -> Floats:
        """The SNR of each block, in dB."""
        jumps = rng.random(blocks) < 10 ** rng.uniform(-2, -0.2)
        levels_db = rng.uniform(1, 9) * rng.standard_normal(blocks + 1)[np.cumsum(jumps)]
        period_blocks = 10 ** rng.uniform(1, 2.7)
        swing_db = (
            rng.uniform(0, 8)
            * rng.integers(2)
            * np.sin(2 * np.pi * (np.arange(blocks) / period_blocks + rng.random()))
        )
        jitter_db = rng.uniform(0, 1.7) ** 2 * lfilter(
            [0.8], [1, -rng.uniform(0, 0.7)], rng.standard_t(4, blocks)
        )
        snr_db = rng.uniform(self.low_db, self.high_db) + levels_db + swing_db + jitter_db
        return np.asarray(np.clip(snr_db, -60, 60))
