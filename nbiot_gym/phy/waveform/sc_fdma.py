"""SC-FDMA modulation and demodulation at 1.92 MHz (TS 36.211 10.1.5)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nbiot_gym.luts.link import CARRIER_KHZ, SLOT_PERIODS
from nbiot_gym.utils.arrays import Array, Complex64, Complex128, Floats, Ints

SAMPLE_RATE_HZ = 1_920_000
SYMBOLS_PER_SLOT = 7


@dataclass(frozen=True)
class Numerology:
    """A tone spacing, and its slots in samples. Tones are numbered from 0 at the carrier's lower edge."""

    spacing_khz: float

    @property
    def fft_size(self) -> int:
        """The samples of a symbol without its prefix: 128 at 15 kHz, 512 at 3.75 kHz."""
        return round(SAMPLE_RATE_HZ / 1000 / self.spacing_khz)

    @property
    def carrier_tones(self) -> int:
        """The tones in the 180 kHz carrier: 12 or 48."""
        return round(CARRIER_KHZ / self.spacing_khz)

    @property
    def prefixes(self) -> Ints:
        """The samples of each symbol's cyclic prefix, (7,)."""
        return np.array([10, 9, 9, 9, 9, 9, 9] if self.spacing_khz == 15 else [16] * SYMBOLS_PER_SLOT)

    @property
    def slot_samples(self) -> int:
        """The samples of a slot. At 3.75 kHz this includes the silence that ends it."""
        return round(self.fft_size * SLOT_PERIODS)

    @property
    def dmrs_symbol(self) -> int:
        """Which symbol of a slot, from 0, is the pilot."""
        return 3 if self.spacing_khz == 15 else 4

    @cached_property
    def _useful_starts(self) -> Ints:
        return np.asarray(np.cumsum(self.prefixes + self.fft_size) - self.fft_size)

    def _turns_per_sample(self, tones: Ints) -> Floats:
        return np.asarray((tones - self.carrier_tones // 2 + 0.5) / self.fft_size)

    def carriers(self, tones: Ints, samples: Ints | Floats) -> Complex64:
        """Each unmodulated tone at these times, (tones, samples). Its phase is 0 at sample 0."""
        return np.asarray(np.exp(2j * np.pi * np.outer(self._turns_per_sample(tones), samples)), np.complex64)

    def single_tone_rotation(self, tone: int, slots: int, bits_per_symbol: int) -> Complex128:
        """The factor of each symbol, (slots, 7, 1): pi/2-BPSK or pi/4-QPSK, and a continuous phase."""
        lengths = np.tile(self.prefixes + self.fft_size, slots)
        turns = self._turns_per_sample(np.array(tone)) * (np.cumsum(lengths) - lengths[0]) % 1
        turns += np.arange(len(lengths)) % 2 / (4 * bits_per_symbol)
        return np.asarray(np.exp(2j * np.pi * turns).reshape(slots, SYMBOLS_PER_SLOT, 1))

    def modulate(self, grid: Complex128, tones: Ints) -> Complex64:
        """(slots, 7, tones) -> complex64 (slots, samples). A symbol of magnitude 1 is a tone of amplitude 1."""
        samples = np.zeros((len(grid), self.slot_samples), dtype=np.complex64)
        for symbol, (start, prefix) in enumerate(zip(self._useful_starts, self.prefixes, strict=True)):
            carriers = self.carriers(tones, np.arange(-prefix, self.fft_size))
            samples[:, start - prefix : start + self.fft_size] = (
                grid[:, symbol].astype(np.complex64) @ carriers
            )
        return samples

    def demodulate(self, samples: Complex64, tones: Ints) -> Complex64:
        """The symbol on each of these tones: (..., samples of a slot) -> (..., 7, tones)."""
        analysis = self.carriers(tones, np.arange(self.fft_size)).conj().T / np.float32(self.fft_size)
        return np.stack(
            [samples[..., start : start + self.fft_size] @ analysis for start in self._useful_starts], axis=-2
        )


def shifted(samples: Array, offset_hz: float) -> Complex64:
    """Samples (..., time), moved up in frequency."""
    turns = offset_hz / SAMPLE_RATE_HZ * np.arange(samples.shape[-1])
    return np.asarray(samples * np.exp(2j * np.pi * turns), dtype=np.complex64)
