"""The description of a radio link: everything that a BLER table depends on."""

from dataclasses import asdict, dataclass, fields, replace
from typing import Any

from nbiot_gym.luts import tbs
from nbiot_gym.utils.checks import InputError, check_choice, check_number

CHOICES: dict[str, tuple[Any, ...]] = {
    "direction": ("uplink", "downlink"),
    "tones": (1, 3, 6, 12),
    "spacing_khz": (15.0, 3.75),
    "channel": ("awgn", "epa", "eva", "etu"),
    "antennas": (1, 2),
    "channel_estimation": ("ideal", "dmrs"),
    "receiver": ("scaled", "paper"),
    "operation_mode": ("standalone", "in-band"),
}
CARRIER_KHZ = 180
SLOT_PERIODS = 7.5  # a slot lasts this many times 1 / spacing
DATA_SYMBOLS_PER_SLOT = 6  # on each uplink tone; the seventh is the pilot
# 14 symbols on 12 tones, less 8 pilots a port. In band, LTE takes 3 symbols and 16 more pilots.
_DATA_SYMBOLS_PER_SUBFRAME = {"standalone": 160, "in-band": 100}
SEGMENTS_MS = (2, 4, 8, 16, 32, 64, 128, 256)  # TS 36.331
_WINDOW_DOPPLER_PERIODS = 0.1
_SEARCH_HEADROOM = 1.25
_SLOTS_PER_RU = {1: 16, 3: 8, 6: 4, 12: 2}  # TS 36.211 table 10.1.2.3-1


@dataclass(frozen=True, kw_only=True)
class Link:
    """NPUSCH format 1 or NPDSCH, a channel, and a receiver.

    On the downlink, a subframe takes the place of both an RU and a slot.

    Attributes:
        direction: "uplink" (NPUSCH) or "downlink" (NPDSCH).
        tones: Of the uplink: 1, 3, 6 or 12.
        spacing_khz: 15, or 3.75 for one uplink tone.
        channel: "awgn", or the fading profile "epa", "eva" or "etu".
        doppler_hz: The largest Doppler shift of a fading channel.
        antennas: Receive antennas, 1 or 2, which fade independently.
        channel_estimation: "ideal", or "dmrs" to estimate from the pilots (on the downlink, NRS).
        estimation_ms: The time over which pilots are averaged, to the nearest slot. None means 32 ms, or a
            tenth of the Doppler period if that is shorter.
        receiver: The turbo decoder: "paper" (max-log-MAP) or "scaled" (the same with extrinsic scaling).
        operation_mode: Of the downlink: "standalone", with one transmit antenna, or "in-band", inside an LTE
            carrier and with two, as TS 36.101 8.12 sets them up.
        frequency_offset_hz: What is left of the uplink's frequency error. The receiver knows only about how large
            it may be, and estimates it from each transmission's pilots.
        segment_ms: The uplink is sent in segments this long, as to a satellite in low orbit. The phase jumps
            between them, and a slot is left out.
    """

    direction: str = "uplink"
    tones: int = 1
    spacing_khz: float = 15.0
    channel: str = "awgn"
    doppler_hz: float = 1.0
    antennas: int = 1
    channel_estimation: str = "ideal"
    estimation_ms: float | None = None
    receiver: str = "scaled"
    operation_mode: str = "standalone"
    frequency_offset_hz: float = 0.0
    segment_ms: int | None = None

    def __post_init__(self) -> None:
        if isinstance(self.channel, str):
            object.__setattr__(self, "channel", self.channel.lower())
        for name, choices in CHOICES.items():
            object.__setattr__(self, name, check_choice(name, getattr(self, name), choices))
        # A channel that is constant over a slot is a fair model only up to about this Doppler shift.
        most_hz = 100 / self.slot_ms * 1.5
        object.__setattr__(self, "doppler_hz", check_number("doppler_hz", self.doppler_hz, 0, most_hz))
        if self.estimation_ms is not None:
            object.__setattr__(
                self, "estimation_ms", check_number("estimation_ms", self.estimation_ms, 0.25, 256)
            )
        if self.downlink and (self.tones not in (1, 12) or self.spacing_khz != 15):
            raise InputError("The downlink always takes 12 tones of 15 kHz. Leave tones and spacing_khz out.")
        if self.spacing_khz != 15 and self.tones != 1:
            raise InputError(
                f"At 3.75 kHz there is one tone only. Use tones=1, or 15 kHz for {self.tones} tones."
            )
        if self.in_band and not self.downlink:
            raise InputError(
                "The uplink is the same in band as standalone. Leave operation_mode out, or use the downlink."
            )
        self._check_offset()

    def _check_offset(self) -> None:
        most_hz = self.most_offset_hz
        offset_hz = check_number("frequency_offset_hz", self.frequency_offset_hz, -most_hz, most_hz)
        object.__setattr__(self, "frequency_offset_hz", offset_hz)
        if self.segment_ms is not None:
            lengths_ms = [length_ms for length_ms in SEGMENTS_MS if length_ms > self.slot_ms]
            object.__setattr__(self, "segment_ms", check_choice("segment_ms", self.segment_ms, lengths_ms))
        if self.downlink and self.has_offset_or_segments:
            raise InputError(
                "frequency_offset_hz and segment_ms are for the uplink. On the downlink, leave them out."
            )

    @property
    def most_offset_hz(self) -> float:
        """Pilots come once a slot, so a search tells frequencies apart only within half a turn a slot."""
        return 1000 / (2 * self.slot_ms) / _SEARCH_HEADROOM

    @property
    def searched_hz(self) -> float:
        """How far to either side the receiver looks for the offset."""
        return _SEARCH_HEADROOM * abs(self.frequency_offset_hz)

    @property
    def has_offset_or_segments(self) -> bool:
        """Whether the carrier's phase moves for other reasons than fading."""
        return bool(self.frequency_offset_hz or self.segment_ms)

    @property
    def downlink(self) -> bool:
        """True for NPDSCH, False for NPUSCH."""
        return self.direction == "downlink"

    @property
    def in_band(self) -> bool:
        """True for a downlink inside an LTE carrier."""
        return self.operation_mode == "in-band"

    @property
    def ports(self) -> int:
        """Transmit antennas, which share the power: 2 in band, else 1."""
        return 2 if self.in_band else 1

    @property
    def fades(self) -> bool:
        """True for every channel but AWGN."""
        return self.channel != "awgn"

    @property
    def is_plain_awgn(self) -> bool:
        """No fading and no estimation: repetitions and antennas then do nothing but add up SNR."""
        return not (self.fades or self.has_offset_or_segments) and self.channel_estimation == "ideal"

    @property
    def subcarriers(self) -> int:
        """The tones in use: `tones` on the uplink, and always 12 on the downlink."""
        return 12 if self.downlink else self.tones

    @property
    def sizes(self) -> tuple[tuple[int, ...], ...]:
        """Transport block sizes, a row per I_TBS."""
        if self.downlink:
            return tbs.NPDSCH_TBS[: tbs.IN_BAND_LEVELS] if self.in_band else tbs.NPDSCH_TBS
        return tbs.NPUSCH_TBS[: tbs.SINGLE_TONE_LEVELS] if self.tones == 1 else tbs.NPUSCH_TBS

    @property
    def repetitions(self) -> tuple[int, ...]:
        """The values of NR that a grant can have, rising."""
        return tbs.NPDSCH_REPETITIONS if self.downlink else tbs.NPUSCH_REPETITIONS

    @property
    def slots_per_ru(self) -> int:
        """The slots of one resource unit: 16, 8, 4 or 2 for 1, 3, 6 or 12 tones, and 1 on the downlink."""
        return 1 if self.downlink else _SLOTS_PER_RU[self.tones]

    @property
    def slot_ms(self) -> float:
        """A slot's duration: 0.5 ms at 15 kHz, 2 ms at 3.75 kHz, and 1 ms on the downlink."""
        return 1.0 if self.downlink else SLOT_PERIODS / self.spacing_khz

    @property
    def ru_ms(self) -> float:
        """A resource unit's duration, from 1 ms for 12 tones to 32 ms at 3.75 kHz."""
        return self.slots_per_ru * self.slot_ms

    @property
    def symbols_per_ru(self) -> int:
        """The modulation symbols of data in one resource unit, pilots aside."""
        return (
            _DATA_SYMBOLS_PER_SUBFRAME[self.operation_mode]
            if self.downlink
            else DATA_SYMBOLS_PER_SLOT * self.tones * self.slots_per_ru
        )

    @property
    def has_windows(self) -> bool:
        """Whether the receiver averages pilots, for the channel or for the offset."""
        return self.channel_estimation == "dmrs" or self.searched_hz > 0

    @property
    def longest_window_ms(self) -> float:
        """The default of `estimation_ms`, unless the channel fades too fast for it."""
        return 32.0

    @property
    def window_ms(self) -> float:
        """`estimation_ms`, with its default worked out."""
        if self.estimation_ms is not None:
            return self.estimation_ms
        coherent_ms = 1000 * _WINDOW_DOPPLER_PERIODS / max(self.fades * self.doppler_hz, 1e-9)
        return min(self.longest_window_ms, coherent_ms)

    @property
    def idle_fields(self) -> dict[str, str]:
        """The fields that have no effect on this link, each with the reason."""
        reasons = {
            "doppler_hz": (not self.fades, "the channel is awgn"),
            "estimation_ms": (not self.has_windows, "the channel estimation is ideal"),
            "receiver": (self.downlink, "the downlink has no turbo decoder"),
            "tones": (self.downlink and self.tones == 1, "the downlink always takes 12 tones"),
        }
        return {name: reason for name, (is_idle, reason) in reasons.items() if is_idle}

    def mcs(self, itbs: int) -> int:
        """I_MCS, which for one tone lists the two BPSK levels first."""
        return {1: 2, 2: 1}.get(itbs, itbs) if self.subcarriers == 1 else itbs

    def bits_per_symbol(self, itbs: int) -> int:
        """1 at the levels where a single tone uses BPSK, else 2 for QPSK."""
        return 1 if self.subcarriers == 1 and itbs in tbs.BPSK_LEVELS else 2

    @property
    def link(self) -> "Link":
        """The link's fields alone, without those of a subclass."""
        return Link(**{name: getattr(self, name) for name in LINK_FIELDS})

    @property
    def static(self) -> "Link":
        """The same receiver without fading."""
        return replace(self.link, channel="awgn", estimation_ms=self.window_ms).canonical

    @property
    def canonical(self) -> "Link":
        """One form for all links with the same BLER: fields that make no difference get a fixed value."""
        link = self.link
        if not self.has_windows or self.window_ms == replace(link, estimation_ms=None).window_ms:
            link = replace(link, estimation_ms=None)
        if not self.fades:
            link = replace(link, doppler_hz=Link.doppler_hz)
        elif self.subcarriers == 1:  # to one tone, every profile is flat Rayleigh fading
            link = replace(link, channel="etu")
        if self.searched_hz:
            link = replace(link, frequency_offset_hz=abs(self.frequency_offset_hz))
        if self.is_plain_awgn:
            link = replace(link, spacing_khz=15, tones=1 if self.tones == 1 else 12)
        return replace(link, tones=1, receiver=Link.receiver) if self.downlink else link

    def differences(self, other: "Link") -> str:
        """The fields that give this link another BLER than `other`, for a message."""
        own, theirs = asdict(self.canonical), asdict(other.canonical)
        names = [name for name in own | theirs if own.get(name) != theirs.get(name)]
        return "; ".join(
            f"{name}={getattr(self, name, None)!r}, not {getattr(other, name, None)!r}" for name in names
        )


LINK_FIELDS = tuple(field.name for field in fields(Link))
