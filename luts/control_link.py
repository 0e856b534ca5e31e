"""The description of a control channel: everything that its table depends on."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from nbiot_gym.luts.grants import Cell
from nbiot_gym.luts.link import LINK_FIELDS, Link
from nbiot_gym.utils.checks import InputError, check_choice, check_keywords

DCI_BITS = 23  # of formats N0 and N1
NPRACH_KHZ = 3.75
NPRACH_BLOCK = 12  # a preamble hops within this many subcarriers
NPRACH_SUBCARRIERS = (12, 24, 36, 48)  # that a resource can have
NPRACH_GROUPS = 4  # of symbols, in a repetition
NPRACH_SYMBOLS = 5  # in a group
NPRACH_PREFIX_SYMBOLS = (0.25, 1.0)  # by format: 66.7 and 266.7 microseconds
ACK_SLOTS = 4  # in a repetition
ACK_BITS = 16
MISSED_TARGET = 0.01  # what the standard's requirements allow each control channel
_HEADROOM = 0.8
_MOST_OFFSET_HZ = 1000
_WINDOW_PERIODS = 60  # of 1 / spacing: 4 ms at 15 kHz and 16 at 3.75, as in TS 36.104 annex A.16


class ControlChannel(NamedTuple):
    """What is fixed about a control channel."""

    bits: int  # its `tbs` in a table
    repetitions: tuple[int, ...]
    fields: tuple[str, ...]  # those of `ControlLink` that a user may set
    defaults: dict[str, Any]
    false_alarms: float | None = None  # the most that TS 36.104 8.5 allows a detector

    @property
    def designed_false_alarms(self) -> float:
        """What its threshold is set for: a fifth inside the limit, so that a test of finite length passes."""
        return _HEADROOM * (self.false_alarms or 0)


_CHANNEL_FIELDS = ("channel", "doppler_hz", "antennas")
CONTROL_CHANNELS = {
    "npdcch": ControlChannel(
        DCI_BITS,
        tuple(2**power for power in range(12)),
        ("operation_mode", *_CHANNEL_FIELDS, "channel_estimation", "estimation_ms"),
        {"direction": "downlink", "channel_estimation": "dmrs"},
    ),
    "nprach": ControlChannel(
        1,
        tuple(2**power for power in range(8)),
        ("preamble_format", *_CHANNEL_FIELDS, "frequency_offset_hz"),
        {"spacing_khz": NPRACH_KHZ, "antennas": 2},
        false_alarms=0.001,
    ),
    "ack": ControlChannel(
        1,
        tuple(2**power for power in range(8)),
        ("spacing_khz", *_CHANNEL_FIELDS, "estimation_ms"),
        {"antennas": 2, "channel_estimation": "dmrs"},
        false_alarms=0.01,
    ),
}


@dataclass(frozen=True, kw_only=True)
class ControlLink(Link):
    """NPDCCH, NPRACH or the ACK, a channel, and a receiver. Make one with `control_link`.

    A repetition takes the place of an RU, and NPRACH's group of symbols that of a slot.

    Attributes:
        control: One of `CONTROL_CHANNELS`.
        preamble_format: Of NPRACH: 0 or 1.
        frequency_offset_hz: Of NPRACH: the error of the device's oscillator.
    """

    control: str
    preamble_format: int = 0

    def __post_init__(self) -> None:
        checked = {
            "control": check_choice("control", self.control, CONTROL_CHANNELS),
            "preamble_format": check_choice("preamble_format", self.preamble_format, (0, 1)),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        super().__post_init__()

    @property
    def most_offset_hz(self) -> float:
        """Far beyond what NPRACH's detector searches."""
        return _MOST_OFFSET_HZ

    @property
    def searched_hz(self) -> float:
        """0, since NPRACH's detector has a search of its own."""
        return 0.0

    @property
    def cell(self) -> Cell:
        """What stands for its one message in a table."""
        return Cell(CONTROL_CHANNELS[self.control].bits, 0, 1)

    @property
    def sizes(self) -> tuple[tuple[int, ...], ...]:
        """There are none, so whatever would choose a grant gets an error."""
        raise InputError(
            f"This table is for the control channel {self.control}, which has no grants to choose from. Read it "
            "with ControlTable.load or `lut show`. Here, give a table of NPUSCH or NPDSCH."
        )

    @property
    def repetitions(self) -> tuple[int, ...]:
        """The legal numbers of repetitions, rising."""
        return CONTROL_CHANNELS[self.control].repetitions

    @property
    def is_plain_awgn(self) -> bool:
        """Never on the uplink, whose detectors add up energy and know no channel."""
        return self.downlink and super().is_plain_awgn

    @property
    def subcarriers(self) -> int:
        """The tones that it uses, or hops over."""
        return NPRACH_BLOCK if self.control == "nprach" else super().subcarriers

    @property
    def slots_per_ru(self) -> int:
        """The slots of a repetition."""
        return {"npdcch": 1, "nprach": NPRACH_GROUPS, "ack": ACK_SLOTS}[self.control]

    @property
    def slot_ms(self) -> float:
        """As for data, but 1.4 or 1.6 ms for NPRACH."""
        if self.control == "nprach":
            return (NPRACH_PREFIX_SYMBOLS[self.preamble_format] + NPRACH_SYMBOLS) / NPRACH_KHZ
        return super().slot_ms

    @property
    def symbols_per_ru(self) -> int:
        """The symbols of a repetition, pilots aside."""
        uplink = {"nprach": NPRACH_GROUPS * NPRACH_SYMBOLS, "ack": ACK_BITS}
        return uplink.get(self.control, super().symbols_per_ru)

    @property
    def longest_window_ms(self) -> float:
        """Shorter than for data: the phase is trusted only for as long as the requirements assume."""
        return _WINDOW_PERIODS / self.spacing_khz

    @property
    def link(self) -> Self:
        """Itself: unlike a scenario's, all its fields bear on its table."""
        return self

    @property
    def data_link(self) -> Link:
        """NPDSCH or NPUSCH on the same carrier, through the same fading, to the same receiver."""
        own: dict[str, Any] = {name: getattr(self, name) for name in LINK_FIELDS}
        own.update(estimation_ms=self.window_ms, frequency_offset_hz=0)
        return Link(**own)


def control_link(control: str, **fields: Any) -> ControlLink:
    """A control channel's link, by default on AWGN. Refuses a field that would have no effect on it."""
    channel = CONTROL_CHANNELS[check_choice("control", control, CONTROL_CHANNELS)]
    check_keywords(fields, channel.fields, control)
    return ControlLink(control=control, **channel.defaults | fields)
