"""A control channel's failures as a function of SNR and repetitions."""

from collections.abc import Mapping
from typing import Any, Self, overload

from nbiot_gym.luts import shipped
from nbiot_gym.luts.control_link import MISSED_TARGET, ControlLink
from nbiot_gym.luts.curve import Curve
from nbiot_gym.luts.firmware import check_supported
from nbiot_gym.luts.qos import check_bler_target
from nbiot_gym.luts.table import BlerTable
from nbiot_gym.utils.arrays import Floats
from nbiot_gym.utils.checks import InputError, check_choice, check_finite, check_snr_db
from nbiot_gym.utils.file_reference import FileLike


def required_snrs_db(table_name: str, curves: Mapping[int, Curve], target: float) -> dict[int, float]:
    """From the curve of each number of repetitions, the SNR that it needs. The counts must support the target."""
    target = check_bler_target(target)
    check_supported(table_name, curves.values(), target)
    return {repetitions: float(curve.required_snr_db(target)) for repetitions, curve in curves.items()}


def fewest_repetitions(required_snr_db: Mapping[int, float], snr_db: float) -> int | None:
    """From the SNR that each number of repetitions needs: the least for which this one is enough, if any."""
    return min((count for count, needed_db in required_snr_db.items() if snr_db >= needed_db), default=None)


class ControlTable:
    """The share of DCIs, preambles or ACKs that are missed: a `Curve` for each number of repetitions.

    Attributes:
        curves: The curves, by repetitions.
        link: The control channel and the conditions that they were measured in.
        made_by: How the table was made: command, seed and versions.
    """

    def __init__(self, table: BlerTable) -> None:
        if not isinstance(table.link, ControlLink):
            raise InputError(f"The table {table.name} is for a data channel. Read it with BlerTable.load.")
        self.curves = {repetitions: curve for (_, _, repetitions), curve in table.curves.items()}
        self.link = table.link
        self.made_by = table.made_by
        self._name = table.name

    def __repr__(self) -> str:
        return f"<ControlTable {self.link.control}: {len(self.curves)} curves>"

    @classmethod
    def shipped(cls, control: str, **fields: Any) -> Self:
        """The table of "npdcch", "nprach" or "ack" that comes with nbiot-gym.

        Args:
            fields: Which of the channel's two: `operation_mode`, `preamble_format` or `spacing_khz`.
        """
        return cls(BlerTable.for_link(shipped.fading_control_link(control, **fields)))

    @classmethod
    def load(cls, path: FileLike) -> Self:
        """Read a table that `nbiot-gym lut build --control` made."""
        return cls(BlerTable.load(path))

    @overload
    def missed(self, snr_db: float, repetitions: int) -> float: ...
    @overload
    def missed(self, snr_db: Floats, repetitions: int) -> Floats: ...
    def missed(self, snr_db: float | Floats, repetitions: int) -> float | Floats:
        """The share missed, at one SNR or an array of them. `Curve` gives the rules."""
        curve = self.curves[check_choice("repetitions", repetitions, self.curves)]
        missed = curve.bler(check_finite("snr_db", snr_db))
        return missed if missed.ndim else float(missed)

    def required_snr_db(self, target: float = MISSED_TARGET) -> dict[int, float]:
        """By repetitions, the SNR from which at most this share is missed; infinite if it is not known to be.

        A target too low for the table's trials is refused.
        """
        return required_snrs_db(self._name, self.curves, target)

    def repetitions(self, snr_db: float, target: float = MISSED_TARGET) -> int | None:
        """The fewest repetitions that miss at most this share, or None if none do."""
        return fewest_repetitions(self.required_snr_db(target), check_snr_db(snr_db))
