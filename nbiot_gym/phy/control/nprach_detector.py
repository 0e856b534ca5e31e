"""Finding the preambles in an occasion, each with its delay and its frequency offset.

An offset turns the phase from one symbol group to the next, and a delay from one subcarrier to the next. For each
preamble, and each pair of the two on a grid, the detector adds up the four groups of a repetition in phase. It
then adds the energies of all repetitions and antennas, so it needs no knowledge of the channel.

The offsets fall into three bands, and a group's five symbols are added up once for each. One sum for all would
lose 1 dB at 200 Hz, and in format 1 confuse that offset with -112 Hz at another delay.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from nbiot_gym.luts.control_link import CONTROL_CHANNELS, NPRACH_GROUPS, NPRACH_KHZ, NPRACH_SYMBOLS
from nbiot_gym.phy.control.nprach import NUMEROLOGY, TONE_SAMPLES, NprachResource
from nbiot_gym.phy.receiver.demodulation import by_antenna, in_unit_noise
from nbiot_gym.utils.arrays import Complex64, Floats, Floats32, Indices, Records
from nbiot_gym.utils.checks import check_type
from nbiot_gym.utils.jit import Record, inline, kernel
from nbiot_gym.utils.threads import scratch

_SPACING_HZ = 1000 * NPRACH_KHZ
_OFFSETS_HZ = np.arange(-250.0, 251, 10).reshape(3, -1)  # by band
_SYMBOLS_S = np.arange(NPRACH_SYMBOLS) / _SPACING_HZ  # from the first of a group
_OFFSET_ERROR_HZ = 20  # of a preamble that is strong enough to leak
_GUARD_US = 4  # searched beyond the prefix, so that an estimate's error does not wrap round
_LONGEST_HOP = 7  # between any two groups of a repetition
_LAGS = NPRACH_GROUPS - 1

FOUND = np.dtype(
    [("amplitude", float), ("delay_us", float), ("offset_hz", float), ("is_sent", bool)], align=True
)


class Detector(NamedTuple):
    """The constants of a resource, and scratch space."""

    patterns: Indices
    threshold: float  # for the energy, where noise gives 1 for each repetition and antenna
    leakage: Floats  # [p, q]: the most of q's amplitude that each Hz of its offset puts on p
    delays_us: Floats
    offsets_hz: Floats  # (bands, offsets)
    delay_turns: Complex64  # (hops, delays): what undoes the delay's phase
    offset_turns: Complex64  # (bands, offsets, lags)
    symbol_weights: Complex64  # (bands, symbols of a group)
    groups: Complex64  # their sums for one band, (groups, antennas, subcarriers)
    products: Complex64  # of two groups of a repetition, summed by (lags, hops)
    at_delays: Floats32  # the products with each delay undone, (lags, real and imaginary, delays)
    row: Floats32  # (delays,)


def _threshold(resource: NprachResource, antennas: int, delays_us: Floats) -> float:
    """The energy that noise alone exceeds anywhere in the search as rarely as designed, or more rarely.

    Over the plane of delay and offset, twice the energy is a chi-square field. Its Euler characteristic (Worsley,
    1994) counts the peaks above a level, from the plane's sides in radians of the phase's deviation.
    """
    from scipy import optimize, stats

    noise = stats.chi2(degrees := 2 * resource.repetitions * antennas)
    symbols_s = np.arange(NPRACH_GROUPS)[:, None] * resource.link.slot_ms / 1000 + _SYMBOLS_S
    subcarriers_hz = _SPACING_HZ * resource.patterns[0, :NPRACH_GROUPS]
    across_delays = 2 * np.pi * np.std(subcarriers_hz) * np.ptp(delays_us) * 1e-6
    across_offsets = 2 * np.pi * np.std(symbols_s) * np.ptp(_OFFSETS_HZ)

    def excess(level: float) -> float:
        on_sides = (across_delays + across_offsets) * math.sqrt(2 * level / np.pi)
        inside = across_delays * across_offsets * (level - degrees + 1) / np.pi
        peaks = noise.sf(level) + noise.pdf(level) * (on_sides + inside)
        return float(resource.subcarriers * peaks - CONTROL_CHANNELS["nprach"].designed_false_alarms)

    return round(optimize.brentq(excess, degrees, 10 * degrees + 100) / 2, 3)


def make_detector(resource: NprachResource, antennas: int) -> Detector:
    """The detector of one thread."""
    last_us = min(resource.prefix_us + _GUARD_US, 1e6 / _SPACING_HZ - _GUARD_US)
    delays_us = np.arange(-_GUARD_US, last_us, dtype=float)
    hops_hz = _SPACING_HZ * np.arange(-_LONGEST_HOP, _LONGEST_HOP + 1)
    lags_s = resource.link.slot_ms / 1000 * np.arange(1, NPRACH_GROUPS)
    weights = np.exp(-2j * np.pi * np.outer(_OFFSETS_HZ.mean(axis=1), _SYMBOLS_S)) / math.sqrt(NPRACH_SYMBOLS)
    apart_hz = _SPACING_HZ * np.abs(resource.patterns[:, None] - resource.patterns) - _OFFSETS_HZ.max()
    return Detector(
        patterns=resource.patterns.astype(np.uint32),
        threshold=_threshold(resource, antennas, delays_us),
        leakage=np.sqrt(np.mean(apart_hz**-2, axis=2)),
        delays_us=delays_us,
        offsets_hz=_OFFSETS_HZ,
        delay_turns=np.exp(2e-6j * np.pi * np.outer(hops_hz, delays_us)).astype(np.complex64),
        offset_turns=np.exp(-2j * np.pi * _OFFSETS_HZ[..., None] * lags_s).astype(np.complex64),
        symbol_weights=weights.astype(np.complex64),
        groups=np.zeros((len(resource.group_starts), antennas, resource.subcarriers), np.complex64),
        products=np.zeros((_LAGS, len(hops_hz)), np.complex64),
        at_delays=np.zeros((_LAGS, 2, len(delays_us)), np.float32),
        row=np.zeros(len(delays_us), np.float32),
    )


@inline
def _sum_symbols(heard: Complex64, weights: Complex64, groups: Complex64) -> None:
    groups[:] = 0
    for symbol, weight in enumerate(weights):
        one, total = heard[symbol].flat, groups.flat
        for i in range(groups.size):
            total[i] += weight * one[i]


@inline
def _correlate(groups: Complex64, pattern: Indices, products: Complex64) -> float:
    """Fill `products`, and return the groups' energy. Every point of the search follows from these."""
    products[:] = 0
    energy = 0.0
    for group in range(len(groups)):
        for antenna in range(groups.shape[1]):
            latest = groups[group, antenna, pattern[group]]
            energy += latest.real**2 + latest.imag**2
            for lag in range(1, group % NPRACH_GROUPS + 1):
                before = pattern[group - lag]
                hop = _LONGEST_HOP + np.int64(pattern[group]) - np.int64(before)
                products[lag - 1, hop] += latest * groups[group - lag, antenna, before].conjugate()
    return energy


@inline
def _search(detector: Detector, band: int) -> tuple[float, int, int]:
    """The largest real sum of the products, and the indices of the delay and the offset that give it."""
    products, at_delays, row = detector.products, detector.at_delays, detector.row
    at_delays[:] = 0
    for lag in range(_LAGS):
        for hop in range(products.shape[1]):
            for delay in range(len(row) if products[lag, hop] else 0):
                turned = products[lag, hop] * detector.delay_turns[hop, delay]
                at_delays[lag, 0, delay] += turned.real
                at_delays[lag, 1, delay] += turned.imag
    best, best_delay, best_offset = -np.inf, 0, 0
    for offset in range(detector.offsets_hz.shape[1]):
        row[:] = 0
        for lag in range(_LAGS):
            turn = detector.offset_turns[band, offset, lag]
            for delay in range(len(row)):
                row[delay] += at_delays[lag, 0, delay] * turn.real - at_delays[lag, 1, delay] * turn.imag
        for delay in range(len(row)):
            if row[delay] > best:
                best, best_delay, best_offset = row[delay], delay, offset
    return best, best_delay, best_offset


@inline
def _improve(detector: Detector, band: int, pattern: Indices, own: Record) -> None:
    """Take this band's best point, if it is above the threshold and better than what `own` has."""
    energy = _correlate(detector.groups, pattern, detector.products)
    to_beat = NPRACH_GROUPS * max(detector.threshold, own.amplitude**2)
    at_most = 0.0
    for product in detector.products.flat:
        at_most += math.sqrt(product.real**2 + product.imag**2)
    if energy + 2 * at_most > to_beat:  # which spares most noise the search
        best, delay, offset = _search(detector, band)
        if energy + 2 * best > to_beat:
            own.amplitude = math.sqrt((energy + 2 * best) / NPRACH_GROUPS)
            own.delay_us, own.offset_hz = detector.delays_us[delay], detector.offsets_hz[band, offset]


@kernel
def detect(heard: Complex64, detector: Detector, found: Records) -> None:
    """Fill an array of `FOUND` for the preambles, from what `demodulate_nprach` gives."""
    for own in found:
        own.amplitude = 0
    for band, weights in enumerate(detector.symbol_weights):
        _sum_symbols(heard, weights, detector.groups)
        for preamble, own in enumerate(found):
            _improve(detector, band, detector.patterns[preamble], own)
    for preamble, own in enumerate(found):
        leaked = 0.0  # a strong preamble's leakage must not pass for another device
        for index, other in enumerate(found):
            if other.amplitude > own.amplitude:
                offset_hz = abs(other.offset_hz) + _OFFSET_ERROR_HZ
                leaked += (detector.leakage[preamble, index] * offset_hz * other.amplitude) ** 2
        own.is_sent = own.amplitude > math.sqrt(detector.threshold) + math.sqrt(leaked)


class Preamble(NamedTuple):
    """A preamble that was detected.

    Attributes:
        preamble: From 0, within the resource.
        delay_us: The round trip, to 1 microsecond. It gives the timing advance. The search starts at -4, and the
            phase repeats after 266.7, so in format 1 the last 4 of the prefix read as negative.
        frequency_offset_hz: To 10 Hz.
    """

    preamble: int
    delay_us: float
    frequency_offset_hz: float


def demodulate_nprach(samples: ArrayLike, resource: NprachResource, noise_power: float | None) -> Complex64:
    """The resource's symbols, (symbols of a group, groups, antennas, subcarriers), in noise of power 1."""
    heard = by_antenna(samples, resource.sample_count)
    groups = heard[:, resource.group_starts[:, None] + resource.prefix_samples + np.arange(TONE_SAMPLES)]
    tones = NUMEROLOGY.carriers(np.arange(NUMEROLOGY.carrier_tones), np.arange(TONE_SAMPLES))
    by_symbol = (NPRACH_SYMBOLS, NUMEROLOGY.fft_size)
    analysis = tones.conj().reshape(-1, *by_symbol) / NUMEROLOGY.fft_size
    symbols = np.einsum("agst,kst->sgak", groups.reshape(len(heard), -1, *by_symbol), analysis, optimize=True)
    if noise_power is None:  # the median of an exponential distribution is ln 2 times its mean
        noise_power = float(np.median(np.abs(symbols, dtype=np.float64) ** 2)) / math.log(2)
    own = symbols[..., resource.subcarrier_offset :][..., : resource.subcarriers]
    return np.ascontiguousarray(in_unit_noise(own, noise_power))


def detect_nprach(
    samples: ArrayLike, resource: NprachResource, noise_power: float | None = None
) -> list[Preamble]:
    """The preambles in an occasion, by their number. Noise alone gives any in under 0.1% of occasions.

    It discounts the leakage of this resource's preambles, but not that of a much stronger signal beside it.

    Args:
        samples: At 1.92 MHz, (samples) or (antennas, samples), starting with the occasion.
        noise_power: In one subcarrier. By default it comes from the median over the carrier, so give it if other
            signals fill much of that.
    """
    heard = demodulate_nprach(samples, check_type("resource", resource, NprachResource), noise_power)
    found = np.zeros(resource.subcarriers, dtype=FOUND)
    detect(heard, scratch(make_detector, resource, heard.shape[2]), found)
    return [
        Preamble(preamble, float(own["delay_us"]), float(own["offset_hz"]))
        for preamble, own in enumerate(found)
        if own["is_sent"]
    ]
