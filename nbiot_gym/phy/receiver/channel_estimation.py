"""Estimating the channel and its SNR from pilots. Signals are scaled to a noise power of 1.

Pilots are averaged over windows of slots, none of which spans a pause or two segments. A Wiener filter then
smooths across tones. It assumes an exponential delay profile of 1 microsecond, whatever the true one is.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from nbiot_gym.luts import Link
from nbiot_gym.phy.waveform.slots import Frame, frame_of, pilot_tones
from nbiot_gym.utils.arrays import Complex64, Complex128, Floats, Indices
from nbiot_gym.utils.jit import inline, kernel

_DELAY_SPREAD_S = 1e-6
_LEAST_MODE_POWER = 1e-12  # rounding can leave an eigenvalue below zero


class Smoother(NamedTuple):
    """The Wiener filter across tones, in the eigenmodes of the pilots' covariance."""

    to_modes: Complex128  # (modes, pilot tones)
    powers: Floats  # (modes,)
    to_tones: Complex128  # (tones, modes)


@cache
def smoother_of(link: Link, shift: int = 0) -> Smoother:
    """The filter for a link's pilot tones and spacing. A cell's identity can `shift` the downlink's pilots."""
    pilots = pilot_tones(link) + shift
    offsets_hz = (np.arange(link.subcarriers)[:, None] - pilots) * link.spacing_khz * 1000
    covariance = 1 / (1 + 2j * np.pi * offsets_hz * _DELAY_SPREAD_S)
    powers, modes = np.linalg.eigh(covariance[pilots])
    return Smoother(
        to_modes=np.ascontiguousarray(modes.conj().T),
        powers=np.maximum(powers, _LEAST_MODE_POWER),
        to_tones=covariance @ modes,
    )


@inline
def windows_in_burst(frame: Frame, slots: int) -> int:
    """How many windows a burst of this many slots is cut into: the nearest whole number, at least 1."""
    return max(1, (2 * slots + frame.window_slots) // (2 * frame.window_slots))


@kernel
def plan_windows(frame: Frame, slots: int, ends: Indices) -> int:
    """Cut each burst or segment evenly. Window i runs from slot `ends[i]` to `ends[i + 1]`. Returns their count."""
    count = ends[0] = 0
    for burst in range(0, slots, frame.segment_slots):
        length = min(frame.segment_slots, slots - burst)
        parts = windows_in_burst(frame, length)
        for part in range(parts):
            count += 1
            ends[count] = burst + (part + 1) * length // parts
    return count


def window_ends(link: Link, slots: int) -> Indices:
    """The `ends` of `plan_windows`, (windows + 1,)."""
    ends = np.zeros(slots + 1, dtype=np.uint32)
    return ends[: plan_windows(frame_of(link), slots, ends) + 1]


@inline
def snr_from_energy(energy: float, averages: int, pilots: int) -> float:
    """The linear SNR, from the energy in this many averages of this many pilots in all.

    Noise adds 1 to each average. An estimate too small to tell from none is given as half its standard error.
    """
    return max(energy - averages, math.sqrt(averages) / 2) / pilots


@inline
def trust(frame: Frame, snr: float) -> float:
    """The receiver counts the ageing of its estimate as noise. This is 1 over the two together."""
    return 1 / (1 + frame.ageing * snr)


@kernel
def estimate_channel(
    frame: Frame, smoother: Smoother, means: Complex64, ends: Indices, estimate: Complex64
) -> float:
    """Write the channel to `estimate` (windows, antennas, tones), and return the linear SNR.

    `means` holds the mean pilots, (windows, antennas, pilot tones), and `ends` comes from `plan_windows`.
    """
    energy = 0.0
    per_window = frame.antennas * frame.pilot_tones
    for window in range(len(means)):
        pilots = (ends[window + 1] - ends[window]) * frame.pilots_per_slot
        for antenna in range(frame.antennas):
            for mean in means[window, antenna]:
                energy += pilots * (mean.real**2 + mean.imag**2)
    all_pilots = ends[len(means)] * frame.pilots_per_slot * per_window
    snr = snr_from_energy(energy, len(means) * per_window, all_pilots)
    for window in range(len(means)):
        noise_to_signal = 1 / (snr * (ends[window + 1] - ends[window]) * frame.pilots_per_slot)
        for antenna in range(frame.antennas):
            estimate[window, antenna] = 0
            for mode in range(frame.pilot_tones):
                weight = 0j
                for tone in range(frame.pilot_tones):
                    weight += smoother.to_modes[mode, tone] * means[window, antenna, tone]
                weight *= 1 / (smoother.powers[mode] + noise_to_signal)
                for tone in range(frame.tones):
                    estimate[window, antenna, tone] += smoother.to_tones[tone, mode] * weight
    return snr


def estimate_slots(pilots: Complex128, link: Link, shift: int = 0) -> tuple[Complex64, float]:
    """From least-squares pilots (slots, antennas, pilot tones): the channel (slots, antennas, tones), and the SNR."""
    ends = window_ends(link, len(pilots))
    lengths = np.diff(ends)
    means = np.ascontiguousarray(
        np.add.reduceat(pilots, ends[:-1]) / lengths[:, None, None], dtype=np.complex64
    )
    estimate = np.empty((*means.shape[:2], link.subcarriers), dtype=np.complex64)
    snr = estimate_channel(frame_of(link), smoother_of(link, shift), means, ends, estimate)
    return np.repeat(estimate, lengths, axis=0), snr
