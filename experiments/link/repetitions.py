"""The repetitions that each channel needs over a coupling loss, by the shipped tables under fading."""

from collections.abc import Mapping, Sequence
from typing import Any

from nbiot_gym.cell import budget, make_cell_scenario
from nbiot_gym.cell.scenario import CellScenario
from nbiot_gym.luts import BlerTable, ControlTable, Link
from nbiot_gym.luts.control_table import fewest_repetitions, required_snrs_db
from nbiot_gym.utils.checks import check_number

_NPDSCH_BITS, _NPDSCH_ITBS = 56, 4  # one subframe, which holds a Msg2 for one device
_NPUSCH_BITS, _NPUSCH_ITBS = 256, 1

Needs = Mapping[int, float]  # by repetitions, the SNR that meets the target


def _data_needs(link: Link, tbs: int, itbs: int, target: float) -> Needs:
    table = BlerTable.for_link(link)
    curves = {nr: table.curve(tbs, itbs, nr) for nr in link.repetitions}
    return required_snrs_db(table.name, curves, target)


def _channels(target: float) -> list[tuple[str, str, Link, Needs]]:
    """Each channel's name, what tells its table from its others, its link, and what it needs."""
    channels: list[tuple[str, str, Link, Needs]] = []

    def add(control: str, setup: str, **fields: Any) -> ControlTable:
        table = ControlTable.shipped(control, **fields)
        channels.append((control, setup, table.link, table.required_snr_db(target)))
        return table

    for table in [add("npdcch", mode, operation_mode=mode) for mode in ("standalone", "in-band")]:
        link = table.link.data_link
        needs = _data_needs(link, _NPDSCH_BITS, _NPDSCH_ITBS, target)
        channels.append(("npdsch", f"{link.operation_mode}, {_NPDSCH_BITS} bits", link, needs))
    for preamble_format in (0, 1):
        add("nprach", f"format {preamble_format}", preamble_format=preamble_format)
    for spacing_khz in (15, 3.75):
        add("ack", f"{spacing_khz:g} kHz", spacing_khz=spacing_khz)
    link = Link(channel="etu", antennas=2, channel_estimation="dmrs")
    needs = _data_needs(link, _NPUSCH_BITS, _NPUSCH_ITBS, target)
    return [*channels, ("npusch", f"15 kHz, {_NPUSCH_BITS} bits", link, needs)]


def _snr_db(cell: CellScenario, link: Link, coupling_loss_db: float) -> float:
    if link.downlink:
        return float(budget.downlink_snr_db(cell, coupling_loss_db))
    return float(budget.uplink_snr_db(cell, coupling_loss_db, 1000 * link.spacing_khz / budget.TONE_HZ))


def repetition_rows(
    coupling_losses_db: Sequence[float],
    target: float,
    standalone_dbm: float,
    in_band_dbm: float,
    device_dbm: float,
) -> list[dict[str, Any]]:
    """A row for each channel and loss. `repetitions` is None where no number of them is known to meet the target."""
    losses_db = [check_number("--coupling-loss", loss_db, 0, 200) for loss_db in coupling_losses_db]
    # The tables hold the second antenna, the fading and the estimation, for which a cell has allowances.
    bare = make_cell_scenario(
        device_dbm=device_dbm, diversity_gain_db=0, implementation_loss_db=0, control_margin_db=0
    )
    rows = []
    for channel, setup, link, needs in _channels(target):
        cell = bare.replace(downlink_dbm=in_band_dbm if link.in_band else standalone_dbm)
        for loss_db in losses_db:
            snr_db = _snr_db(cell, link, loss_db)
            row = {"channel": channel, "setup": setup, "coupling_loss_db": loss_db, "snr_db": snr_db}
            rows.append(row | {"repetitions": fewest_repetitions(needs, snr_db)})
    return rows
