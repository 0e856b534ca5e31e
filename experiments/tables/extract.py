"""A table's grants at one SNR."""

from nbiot_gym.experiments.output.rows import Row
from nbiot_gym.luts import BlerTable, qos_class


def grants_at(table: BlerTable, tbs: int, snr_db: float, target: float, every_grant: bool) -> list[Row]:
    """The rows of the paper's table II: the grants that no other beats in both RUs and BLER."""
    chosen = table.select(tbs, snr_db, target)
    grants = sorted((ru, float(curve.bler(snr_db)), itbs, nr) for itbs, nr, ru, curve in table.options(tbs))
    rows: list[Row] = []
    for ru, bler, itbs, nr in grants:
        selected = (itbs, nr) == (chosen.itbs, chosen.nr)
        if every_grant or selected or not rows or bler < rows[-1]["bler"]:
            key = {"tbs": tbs, "snr_db": snr_db, "bler": bler, "qos": qos_class(bler)}
            rows.append(key | {"itbs": itbs, "nr": nr, "ru": ru, "selected": selected})
    return rows[::-1]
