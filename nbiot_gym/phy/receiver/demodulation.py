"""From a user's samples to symbols in noise of power 1, which is what every receiver works on."""

import math

import numpy as np
from numpy.typing import ArrayLike

from nbiot_gym.phy.arrays import as_samples
from nbiot_gym.phy.waveform.uplink_grant import UplinkGrant
from nbiot_gym.utils.arrays import Array, Complex64
from nbiot_gym.utils.checks import InputError, check_number

_IDLE_TONES = 12
_HIGHEST_SNR = 1e6  # a noise-free waveform is taken to have this SNR


def by_antenna(samples: ArrayLike, count: int) -> Complex64:
    """The first `count` samples of one or two antennas, (antennas, count)."""
    heard = np.atleast_2d(as_samples(samples))
    if heard.ndim != 2 or len(heard) > 2 or heard.shape[1] < count:
        raise InputError(
            f"This transmission needs {count:,} samples at 1.92 MHz from one or two antennas, a row each; "
            f"got shape {np.shape(samples)}."
        )
    return heard[:, :count]


def in_unit_noise(symbols: Array, noise_power: float) -> Complex64:
    """The symbols, scaled so that their noise has a power of 1."""
    least = np.mean(np.abs(symbols, dtype=np.float64) ** 2) / _HIGHEST_SNR
    noise_power = max(check_number("noise_power", noise_power, 0, 1e70), least)
    return np.asarray(symbols / math.sqrt(noise_power or 1), dtype=np.complex64)


def demodulate(samples: ArrayLike, grant: UplinkGrant, noise_power: float | None) -> Complex64:
    """The resource grid (slots, antennas, 7, tones). By default the noise is measured on the tones beside it."""
    numerology, tones = grant.numerology, grant.allocated_tones
    heard = by_antenna(samples, grant.sample_count)
    by_slot = heard.reshape(len(heard), -1, numerology.slot_samples)[:, grant.plan.place]
    grid = numerology.demodulate(by_slot, tones).astype(np.complex128) * grant.rotation.conj()
    if noise_power is None:
        beside = np.arange(1, _IDLE_TONES // 2 + 1)
        idle = numerology.demodulate(by_slot, np.append(tones[0] - beside, tones[-1] + beside))
        noise_power = float(np.mean(np.abs(idle, dtype=np.float64) ** 2))
    return in_unit_noise(grid.swapaxes(0, 1), noise_power)
