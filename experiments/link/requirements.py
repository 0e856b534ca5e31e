"""What each channel's receiver must achieve: TS 36.104 8.5 for the uplink, and TS 36.101 8.12 for the downlink."""

from dataclasses import dataclass

from nbiot_gym.luts import Link
from nbiot_gym.luts.control_link import ControlLink, control_link

REQUIRED_THROUGHPUT = 0.7
TRANSMISSIONS = 4


@dataclass(frozen=True)
class Requirement:
    """A reference channel of NPUSCH and NR, with the SNR at which it must reach 70% of its full throughput."""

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

    @property
    def link(self) -> Link:
        """The channel and the receiver."""
        return Link(
            tones=self.tones,
            spacing_khz=self.spacing_khz,
            channel="etu",
            antennas=2,
            channel_estimation="dmrs",
            estimation_ms=self.estimation_ms,
        )


@dataclass(frozen=True)
class NpdschRequirement:
    """The same for the downlink's data. The device and the fading are as for a DCI on `control`."""

    control: ControlLink
    itbs: int
    tbs: int
    nr: int
    required_snr_db: float

    @property
    def case(self) -> str:
        """What tells it from the others, beside NR."""
        return f"{_carrier(self.control)}, {self.tbs} bits"

    @property
    def link(self) -> Link:
        """The channel and the receiver."""
        return self.control.data_link


@dataclass(frozen=True)
class ControlRequirement:
    """The SNR at which at most 1% of the messages may be missed, on each of `links`."""

    case: str
    links: tuple[ControlLink, ...]
    nr: int
    required_snr_db: float


def _carrier(link: Link) -> str:
    return f"{link.operation_mode}, {link.channel.upper()} {link.doppler_hz:g} Hz"


def _npdcch(operation_mode: str, channel: str, doppler_hz: float) -> ControlLink:
    return control_link("npdcch", operation_mode=operation_mode, channel=channel, doppler_hz=doppler_hz)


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

_STANDALONE_EPA, _STANDALONE_ETU = _npdcch("standalone", "epa", 5), _npdcch("standalone", "etu", 1)
_IN_BAND_EPA, _IN_BAND_ETU = _npdcch("in-band", "epa", 5), _npdcch("in-band", "etu", 1)

_NPDCCH = tuple(
    ControlRequirement(_carrier(link), (link,), nr, snr_db)
    for link, nr, snr_db in (
        (_STANDALONE_EPA, 128, -4.9),
        (_STANDALONE_ETU, 1024, -11.4),
        (_IN_BAND_EPA, 64, -3.9),
        (_IN_BAND_ETU, 512, -10.0),
    )
)

_NPDSCH = (
    NpdschRequirement(_IN_BAND_EPA, 4, 56, 1, 6.9),
    NpdschRequirement(_IN_BAND_EPA, 4, 56, 32, -4.8),
    NpdschRequirement(_IN_BAND_ETU, 4, 56, 256, -9.8),
    NpdschRequirement(_STANDALONE_EPA, 9, 616, 32, -3.4),
    NpdschRequirement(_STANDALONE_ETU, 6, 392, 256, -10.2),
    NpdschRequirement(_STANDALONE_EPA, 9, 936, 1, 9.4),
)

# Formats 0 and 1 have the same requirements.
_NPRACH = tuple(
    ControlRequirement(
        case, tuple(control_link("nprach", preamble_format=one, **fields) for one in (0, 1)), nr, snr_db
    )
    for case, fields, snrs_db in (
        ("AWGN", {}, {8: -2.1, 32: -6.8}),
        ("EPA 1 Hz, 200 Hz offset", {"channel": "epa", "frequency_offset_hz": 200}, {8: 6.1, 32: 0.5}),
    )
    for nr, snr_db in snrs_db.items()
)

_ACK = tuple(
    ControlRequirement(
        f"{khz:g} kHz, EPA 5 Hz",
        (control_link("ack", spacing_khz=khz, channel="epa", doppler_hz=5),),
        nr,
        snr_db,
    )
    for khz, snrs_db in ((15, {1: 6.3, 16: -3.9, 64: -9.5}), (3.75, {1: 7.0, 16: -5.3, 64: -10.9}))
    for nr, snr_db in snrs_db.items()
)

DataRequirement = Requirement | NpdschRequirement
BY_CHANNEL: dict[str, tuple[DataRequirement | ControlRequirement, ...]] = {
    "npusch": REQUIREMENTS,
    "npdcch": _NPDCCH,
    "npdsch": _NPDSCH,
    "nprach": _NPRACH,
    "ack": _ACK,
}
