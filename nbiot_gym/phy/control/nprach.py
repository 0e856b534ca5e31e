"""The random access preamble, formats 0 and 1: its hopping and its waveform (TS 36.211 10.1.6)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nbiot_gym.luts.control_link import (
    NPRACH_BLOCK,
    NPRACH_GROUPS,
    NPRACH_KHZ,
    NPRACH_PREFIX_SYMBOLS,
    NPRACH_SUBCARRIERS,
    NPRACH_SYMBOLS,
    ControlLink,
    control_link,
)
from nbiot_gym.phy.coding.scrambling import gold_sequence
from nbiot_gym.phy.waveform.mapping import MAX_CELL_ID
from nbiot_gym.phy.waveform.sc_fdma import SAMPLE_RATE_HZ, Numerology, shifted
from nbiot_gym.radio.timing import PAUSE_MS
from nbiot_gym.utils.arrays import Complex64, Ints
from nbiot_gym.utils.checks import InputError, check_choice, check_integer, check_number, check_type

NUMEROLOGY = Numerology(NPRACH_KHZ)
TONE_SAMPLES = NPRACH_SYMBOLS * NUMEROLOGY.fft_size  # of a group, without its prefix
BURST_GROUPS = 64 * NPRACH_GROUPS  # a pause follows
_SUBCARRIER_OFFSETS = (0, 2, 12, 18, 24, 34, 36)


def nprach_subcarriers(preamble: int, repetitions: int = 1, cell_id: int = 0) -> Ints:
    """The subcarrier of each symbol group, (4 * repetitions,), within the preamble's block of 12.

    A repetition hops by 1, by 6 and by 1 back. The next starts a pseudo-random number of subcarriers on.
    """
    preamble = check_integer("preamble", preamble, 0, NUMEROLOGY.carrier_tones - 1)
    repetitions = check_choice("repetitions", repetitions, control_link("nprach").repetitions)
    bits = gold_sequence(check_integer("cell_id", cell_id, 0, MAX_CELL_ID), 10 * repetitions)
    shifts = np.cumsum(bits.reshape(-1, 10)[:, 1:] @ 2 ** np.arange(9) % (NPRACH_BLOCK - 1) + 1)
    shifts[0] = 0  # f(0) feeds f(1), but moves no repetition
    first = (preamble + shifts) % NPRACH_BLOCK
    third = ((first ^ 1) + NPRACH_BLOCK // 2) % NPRACH_BLOCK
    return np.stack([first, first ^ 1, third, third ^ 1], axis=1).ravel()


@dataclass(frozen=True, kw_only=True)
class NprachResource:
    """One occasion of random access, as SIB2 sets it up for a coverage level.

    Attributes:
        preamble_format: 0 or 1, with a cyclic prefix of 66.7 or 266.7 microseconds.
        subcarriers: 12, 24, 36 or 48, which is also the number of preambles.
        subcarrier_offset: The lowest of them, from 0 at the carrier's lower edge.
    """

    repetitions: int = 1
    preamble_format: int = 0
    subcarriers: int = 12
    subcarrier_offset: int = 0
    cell_id: int = 0

    def __post_init__(self) -> None:
        checked = {
            "preamble_format": self.link.preamble_format,
            "repetitions": check_choice("repetitions", self.repetitions, self.link.repetitions),
            "subcarriers": check_choice("subcarriers", self.subcarriers, NPRACH_SUBCARRIERS),
            "subcarrier_offset": check_choice(
                "subcarrier_offset", self.subcarrier_offset, _SUBCARRIER_OFFSETS
            ),
            "cell_id": check_integer("cell_id", self.cell_id, 0, MAX_CELL_ID),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if self.subcarrier_offset + self.subcarriers > NUMEROLOGY.carrier_tones:
            raise InputError(
                f"{self.subcarriers} subcarriers from {self.subcarrier_offset} do not fit the carrier's "
                f"{NUMEROLOGY.carrier_tones}. Lower subcarriers or subcarrier_offset."
            )

    @property
    def link(self) -> ControlLink:
        """NPRACH in this format."""
        return control_link("nprach", preamble_format=self.preamble_format)

    @property
    def numerology(self) -> Numerology:
        """That of 3.75 kHz."""
        return NUMEROLOGY

    @property
    def prefix_samples(self) -> int:
        """The samples of a group's cyclic prefix, at 1.92 MHz."""
        return round(NPRACH_PREFIX_SYMBOLS[self.preamble_format] * NUMEROLOGY.fft_size)

    @property
    def prefix_us(self) -> float:
        """The longest round trip that the prefix covers."""
        return 1e6 * self.prefix_samples / SAMPLE_RATE_HZ

    @property
    def group_starts(self) -> Ints:
        """The first sample of each symbol group, (groups,)."""
        groups = np.arange(NPRACH_GROUPS * self.repetitions)
        pause_samples = PAUSE_MS * SAMPLE_RATE_HZ // 1000
        return groups * (self.prefix_samples + TONE_SAMPLES) + groups // BURST_GROUPS * pause_samples

    @property
    def sample_count(self) -> int:
        """The occasion's length in samples at 1.92 MHz, with the pause after 64 repetitions."""
        return int(self.group_starts[-1]) + self.prefix_samples + TONE_SAMPLES

    @cached_property
    def patterns(self) -> Ints:
        """Each preamble's subcarrier in each group, (preambles, groups), from 0 at `subcarrier_offset`."""
        block = [nprach_subcarriers(one, self.repetitions, self.cell_id) for one in range(NPRACH_BLOCK)]
        return np.concatenate([np.add(block, first) for first in range(0, self.subcarriers, NPRACH_BLOCK)])


def nprach_waveform(
    preamble: int, resource: NprachResource, delay_us: float = 0.0, frequency_offset_hz: float = 0.0
) -> Complex64:
    """A preamble as it arrives within its occasion: samples at 1.92 MHz, with a power of 1.

    Args:
        preamble: From 0, within the resource.
        delay_us: The round trip to the device. What it moves past the occasion's end is cut off.
        frequency_offset_hz: The error of the device's oscillator.
    """
    check_type("resource", resource, NprachResource)
    pattern = resource.patterns[check_integer("preamble", preamble, 0, resource.subcarriers - 1)]
    delay_samples = check_number("delay_us", delay_us, 0, 1000) * 1e-6 * SAMPLE_RATE_HZ
    offset_hz = control_link("nprach", frequency_offset_hz=frequency_offset_hz).frequency_offset_hz
    late = int(np.ceil(delay_samples))
    times = np.arange(-resource.prefix_samples, TONE_SAMPLES, dtype=np.float64) + (late - delay_samples)
    tones = NUMEROLOGY.carriers(resource.subcarrier_offset + np.arange(resource.subcarriers), times)
    samples = np.zeros(late + resource.sample_count, dtype=np.complex64)
    for start, subcarrier in zip(late + resource.group_starts, pattern, strict=True):
        samples[start : start + len(times)] = tones[subcarrier]
    return shifted(samples[: resource.sample_count], offset_hz)
