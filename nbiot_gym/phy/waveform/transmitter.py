"""The NPUSCH transmitter, and a radio channel for its samples."""

import math
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from nbiot_gym.luts import Link
from nbiot_gym.luts.link import DATA_SYMBOLS_PER_SLOT
from nbiot_gym.phy.arrays import as_bits, as_samples
from nbiot_gym.phy.coding.crc import attach_crc
from nbiot_gym.phy.coding.turbo_encoder import turbo_encode
from nbiot_gym.phy.waveform import fading
from nbiot_gym.phy.waveform.npusch_grant import NpuschGrant
from nbiot_gym.phy.waveform.sc_fdma import SAMPLE_RATE_HZ, Numerology, shifted
from nbiot_gym.utils import rng
from nbiot_gym.utils.arrays import Complex64, Complex128
from nbiot_gym.utils.checks import InputError, check_seed, check_snr_db, check_type

_GAIN_STEP_SAMPLES = 64  # tap gains are interpolated between points this far apart
_GUARD_SAMPLES = 256  # zeros that keep a delayed end from wrapping round to the start


def data_symbols(payload: ArrayLike, grant: NpuschGrant) -> Complex128:
    """The constellation points of every codeword, end to end, before the DFT and any rotation."""
    check_type("grant", grant, NpuschGrant)
    bits = as_bits(payload, "payload")
    if bits.shape != (grant.tbs,):
        raise InputError(f"This grant carries one payload of tbs={grant.tbs} bits; got shape {bits.shape}.")
    return grant.symbols_of(turbo_encode(attach_crc(np.pad(bits, (0, grant.cell.tbs - grant.tbs)))).ravel())


def resource_grid(payload: ArrayLike, grant: NpuschGrant) -> Complex128:
    """Data and DMRS for a payload of `grant.tbs` bits, (slots, 7, tones)."""
    by_slot = data_symbols(payload, grant).reshape(-1, DATA_SYMBOLS_PER_SLOT, grant.link.tones)
    data = np.fft.fft(by_slot, norm="ortho")[grant.plan.content]
    return np.insert(data, grant.numerology.dmrs_symbol, grant.pilots, axis=1)


def generate_waveform(payload: ArrayLike, grant: NpuschGrant) -> Complex64:
    """Baseband samples at 1.92 MHz, complex64, with power 1 a tone. The 40 ms pauses are zeros."""
    grid = resource_grid(payload, grant)
    return grant.samples_of(grid)


class HasNumerology(Protocol):
    """A grant, or a resource of NPRACH."""

    @property
    def numerology(self) -> Numerology:
        """That of its tones."""


def apply_channel(
    samples: ArrayLike,
    grant: HasNumerology,
    snr_db: float | None,
    channel: str = "awgn",
    doppler_hz: float = 1.0,
    antennas: int = 1,
    seed: int = 0,
    frequency_offset_hz: float = 0.0,
) -> Complex64:
    """What each antenna hears, complex64 (antennas, samples).

    Args:
        grant: An `NpuschGrant`, an `AckGrant` or an `NprachResource`, for the width of a tone.
        snr_db: Mean Es/N0 per modulation symbol and antenna, or None for no noise.
        frequency_offset_hz: The error of the device's frequency.
    """
    link = Link(
        channel=channel, doppler_hz=doppler_hz, antennas=antennas, frequency_offset_hz=frequency_offset_hz
    )
    sent = as_samples(samples)
    if sent.ndim != 1:
        raise InputError(f"samples must be one antenna's waveform; got shape {sent.shape}.")
    fading_key, noise_key = rng.words(rng.words(0, check_seed(seed)), [rng.FADING, rng.NOISE])
    heard = _through_taps(sent, link, fading_key) if link.fades else np.tile(sent, (link.antennas, 1))
    if link.frequency_offset_hz:
        heard = shifted(heard, link.frequency_offset_hz)
    if snr_db is not None:
        noise = np.empty_like(heard)
        rng.fill_normal(noise_key, noise.reshape(-1).view(np.float32))
        # One tone's filter passes 1 / fft_size of the noise.
        heard += noise * math.sqrt(grant.numerology.fft_size / 2 / 10 ** (check_snr_db(snr_db) / 10))
    return heard


def _through_taps(sent: Complex64, link: Link, key: rng.Key) -> Complex64:
    from scipy import fft

    delays_s, amplitudes = fading.taps(link.channel)
    knots = np.arange(0, len(sent) + _GAIN_STEP_SAMPLES, _GAIN_STEP_SAMPLES)
    gains = fading.tap_gains(
        key, link.doppler_hz, link.antennas * len(delays_s), 1000 * knots / SAMPLE_RATE_HZ
    )
    spectrum = fft.fft(sent, fft.next_fast_len(len(sent) + _GUARD_SAMPLES))
    frequencies_hz = fft.fftfreq(len(spectrum), 1 / SAMPLE_RATE_HZ)
    heard = np.zeros((link.antennas, len(sent)), dtype=np.complex64)
    for tap, (delay_s, amplitude) in enumerate(zip(delays_s, amplitudes, strict=True)):
        delayed = fft.ifft(spectrum * np.exp(-2j * np.pi * frequencies_hz * delay_s))[: len(sent)]
        for antenna in range(link.antennas):
            gain = np.interp(np.arange(len(sent)), knots, gains[antenna * len(delays_s) + tap])
            heard[antenna] += amplitude * gain * delayed
    return heard
