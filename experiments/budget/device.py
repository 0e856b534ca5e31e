"""A device that reports at fixed times, and the arithmetic of its blocks and its battery."""

from dataclasses import dataclass

from nbiot_gym.cell.settings.checks import MAX_BLOCKS
from nbiot_gym.cell.settings.traffic import HOURS_PER_YEAR, MAX_BLOCK_BYTES, split_report
from nbiot_gym.utils.checks import InputError, check_integer, check_number


@dataclass(frozen=True, kw_only=True)
class Device:
    """What the user knows of a device.

    Attributes:
        coupling_loss_db: From its antenna port to the base station's.
        report_bytes: What the application sends each time.
        every_hours: The time from one report to the next.
        header_bytes: Added to each report. By default those of IPv4 and UDP.
        block_bytes: The most that one block carries.
        battery_wh: The energy that the battery can give.
        sleep_mw: What the device draws between reports.
    """

    coupling_loss_db: float = 154.0
    report_bytes: int = 50
    every_hours: float = 24.0
    header_bytes: int = 28
    block_bytes: int = MAX_BLOCK_BYTES
    battery_wh: float = 5.0
    sleep_mw: float = 0.015

    def __post_init__(self) -> None:
        most_bytes = MAX_BLOCKS * MAX_BLOCK_BYTES
        check_integer("--bytes", self.report_bytes, 1, most_bytes)
        check_number("--every (hours)", self.every_hours, 0.0001, HOURS_PER_YEAR)
        check_integer("--header-bytes", self.header_bytes, 0, most_bytes)
        check_integer("--block-bytes", self.block_bytes, 1, MAX_BLOCK_BYTES)
        check_number("--battery-wh", self.battery_wh, 0.001, 10_000)
        check_number("--sleep-mw", self.sleep_mw, 0, 1000)
        if self.blocks > MAX_BLOCKS:
            room_bytes = MAX_BLOCKS * self.block_bytes - self.header_bytes
            fix = (
                f"Give --bytes {room_bytes} or less, and report more often."
                if room_bytes > 0
                else "The headers alone fill them: lower --header-bytes."
            )
            raise InputError(
                f"{self.total_bytes:,} bytes with headers take {self.blocks:,} blocks of {self.block_bytes}, and "
                f"the limit is {MAX_BLOCKS:,} blocks. {fix}"
            )

    @property
    def total_bytes(self) -> int:
        """A report with its headers."""
        return self.report_bytes + self.header_bytes

    @property
    def blocks(self) -> int:
        """The fewest that hold a report."""
        return split_report(self.total_bytes, self.block_bytes)[0]

    @property
    def bytes_per_block(self) -> int:
        """A cell's blocks are all of one size, so the report is shared out evenly."""
        return split_report(self.total_bytes, self.block_bytes)[1]

    @property
    def padding_bytes(self) -> int:
        """What is sent beyond the report to even the blocks out: less than a byte a block."""
        return self.blocks * self.bytes_per_block - self.total_bytes

    def battery_years(self, energy_mj: float) -> float:
        """How long the battery lasts if each report costs this, on top of the sleep power."""
        mean_mw = energy_mj / (3600 * self.every_hours) + self.sleep_mw
        return 1000 * self.battery_wh / mean_mw / HOURS_PER_YEAR
