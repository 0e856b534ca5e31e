"""The 15 requirements for NPUSCH format 1 in TS 36.104 8.5.1, on the bit-true link with the real receiver."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from nbiot_gym.experiments.tables.probing import action_of, still_failing
from nbiot_gym.experiments.workers import Workers
from nbiot_gym.scenarios.lookup import make_scenario
from nbiot_gym.utils.checks import check_integer, check_seed
from nbiot_gym.utils.statistics import bisected

REQUIRED_THROUGHPUT = 0.7
_TRANSMISSIONS = 4
_SEARCH_DB = (-12.0, 20.0)
_BISECTIONS = 9
_Z_95 = 1.96  # standard errors on each side of a 95% interval


@dataclass(frozen=True)
class Requirement:
    """A reference channel and NR, with the SNR at which it must reach 70% of its full throughput."""

    case: str
    spacing_khz: float
    tones: int
    itbs: int
    tbs: int
    nr: int
    required_snr_db: float

    @property
    def estimation_ms(self) -> float:
        """The lengths that annex A.16 gives for information."""
        if self.case == "A16-1":
            return 16
        return 2 if (self.case, self.nr) == ("A16-5", 2) else 4


# The fixed reference channels of annex A.16, and the SNR required at each NR.
REQUIREMENTS = tuple(
    Requirement(*channel, nr, snr_db)
    for channel, snrs_db in (
        (("A16-1", 3.75, 1, 0, 32), {1: -1.9, 16: -9.2, 64: -12.2}),
        (("A16-2", 15.0, 1, 0, 32), {1: -2.1, 16: -8.8, 64: -12.6}),
        (("A16-3", 15.0, 3, 3, 40), {2: -3.0, 16: -8.1, 64: -11.4}),
        (("A16-4", 15.0, 6, 7, 104), {2: -0.6, 16: -6.8, 64: -10.5}),
        (("A16-5", 15.0, 12, 9, 136), {2: -0.7, 16: -6.4, 64: -10.1}),
    )
    for nr, snr_db in snrs_db.items()
)


def _throughput(
    need: Requirement, snr_db: float, blocks: int, seed: int, estimation: str = "dmrs"
) -> tuple[float, float]:
    """Blocks delivered per transmission, and its standard error."""
    link = {name: getattr(need, name) for name in ("spacing_khz", "tones", "tbs", "estimation_ms")}
    scenario = make_scenario(
        "awgn", phy="bit", channel="etu", antennas=2, channel_estimation=estimation, snr_db=snr_db, **link
    )
    failing = still_failing(scenario, [action_of(need.itbs, need.nr)] * _TRANSMISSIONS, blocks, seed)
    shares = -np.diff([1, *failing, 0])  # delivered by each transmission, and lost
    ending = np.arange(len(shares))
    sent = np.minimum(ending + 1, _TRANSMISSIONS)
    delivered = ending < _TRANSMISSIONS
    mean_sent = shares @ sent
    throughput = shares @ delivered / mean_sent
    variance = shares @ (delivered - throughput * sent) ** 2  # of a ratio of means, by the delta method
    return float(throughput), float(np.sqrt(variance / blocks) / mean_sent)


def _margin_db(need: Requirement, blocks: int, seed: int, estimation: str) -> float:
    """How far below the required SNR the throughput reaches 70%."""

    def passes(margin_db: float) -> bool:
        throughput, _ = _throughput(need, need.required_snr_db - margin_db, blocks, seed, estimation)
        return throughput >= REQUIRED_THROUGHPUT

    return bisected(passes, *_SEARCH_DB, _BISECTIONS)


def _check(need: Requirement, blocks: int, seed: int) -> dict[str, Any]:
    throughput, error = _throughput(need, need.required_snr_db, blocks, seed)
    return {
        "case": need.case,
        "nr": need.nr,
        "required_snr_db": need.required_snr_db,
        "throughput": throughput,
        "throughput_ci95": [max(throughput - _Z_95 * error, 0), min(throughput + _Z_95 * error, 1)],
        "passed": throughput >= REQUIRED_THROUGHPUT,
        "margin_db": _margin_db(need, blocks, seed, "dmrs"),
        "ideal_margin_db": _margin_db(need, blocks, seed, "ideal"),
    }


def check_conformance(
    blocks: int = 4000,
    seed: int = 0,
    workers: Workers | None = None,
    on_progress: Callable[[int, int], None] = lambda done, total: None,
) -> list[dict[str, Any]]:
    """A row for each requirement. `ideal_margin_db` is the margin with the channel known."""
    blocks, seed = check_integer("blocks", blocks, 1, 100_000), check_seed(seed)
    return (workers or Workers()).map(
        [partial(_check, need, blocks, seed) for need in REQUIREMENTS], on_progress
    )
