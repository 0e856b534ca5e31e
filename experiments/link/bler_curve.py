"""One grant's BLER against SNR, on the bit-true link."""

import dataclasses
from collections.abc import Sequence
from typing import Any

from nbiot_gym.luts import Link
from nbiot_gym.phy import simulate_bler
from nbiot_gym.utils.checks import check_snr_db


def bler_rows(
    link: Link,
    tbs: int,
    itbs: int,
    nr: int,
    snrs_db: Sequence[float],
    blocks: int,
    seed: int,
    precision: str = "int16",
) -> list[dict[str, Any]]:
    """A row for each SNR, with the errors counted in `blocks` blocks and the BLER's 95% interval."""
    snrs_db = [check_snr_db(snr_db, "--snr") for snr_db in snrs_db]  # all, before the first is simulated
    fields = {name: value for name, value in dataclasses.asdict(link).items() if name not in link.idle_fields}
    rows = []
    for snr_db in snrs_db:
        estimate = simulate_bler(tbs, itbs, nr, snr_db, blocks, seed, precision=precision, **fields)
        grant = {"tbs": tbs, "itbs": itbs, "nr": nr, "snr_db": snr_db}
        counts = {"errors": estimate.errors, "blocks": estimate.blocks}
        rows.append(grant | counts | {"bler": estimate.bler, "bler_ci95": list(estimate.ci95)})
    return rows
