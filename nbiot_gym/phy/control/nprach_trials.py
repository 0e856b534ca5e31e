"""Many occasions of random access, simulated per symbol in place of per sample.

The channel is constant over a group of symbols. The detector is that of the waveform.
"""

import math
from typing import NamedTuple

import numpy as np

from nbiot_gym.luts.control_link import NPRACH_BLOCK, NPRACH_KHZ, NPRACH_SYMBOLS, ControlLink
from nbiot_gym.phy.control.nprach import BURST_GROUPS, NUMEROLOGY, TONE_SAMPLES, NprachResource
from nbiot_gym.phy.control.nprach_detector import FOUND, Detector, detect, make_detector
from nbiot_gym.phy.simulation.slot_fading import fade_slots
from nbiot_gym.phy.waveform import fading, slots
from nbiot_gym.phy.waveform.sc_fdma import SAMPLE_RATE_HZ
from nbiot_gym.utils import rng
from nbiot_gym.utils.arrays import Complex64, Floats, Floats32, Indices, Keys, Records
from nbiot_gym.utils.jit import inline, kernel

TIMING_TOLERANCE_US = 3.646  # TS 36.104 8.5.3
_FARTHEST = 0.9  # round trips are spread evenly up to this share of the prefix
_RAIL = np.float32(math.sqrt(0.5))


class Occasion(NamedTuple):
    """The constants of an occasion, and scratch space."""

    frame: slots.Frame
    starts_ms: Floats  # of the groups
    offset_hz: float
    spread: Complex64  # (symbols, 23): what a tone gives on the subcarriers from 11 below it to 11 above
    tap_responses: Complex64
    paths: fading.Paths
    held_as: Indices
    response: Complex64
    heard: Complex64  # (symbols of a group, groups, antennas, subcarriers)
    rails: Floats32  # the same memory, flat


def make_occasion(link: ControlLink, resource: NprachResource) -> Occasion:
    """For one thread."""
    groups, responses = len(resource.group_starts), fading.tap_responses(link)
    below = np.arange(NPRACH_BLOCK - 1, -NPRACH_BLOCK, -1)
    turns_per_sample = below / NUMEROLOGY.fft_size + link.frequency_offset_hz / SAMPLE_RATE_HZ
    by_sample = np.exp(2j * np.pi * np.outer(np.arange(TONE_SAMPLES), turns_per_sample))
    spread = by_sample.reshape(NPRACH_SYMBOLS, -1, len(below)).mean(axis=1)
    heard = np.zeros((NPRACH_SYMBOLS, groups, link.antennas, NPRACH_BLOCK), np.complex64)
    return Occasion(
        frame=slots.frame_of(link)._replace(burst_slots=BURST_GROUPS),
        starts_ms=1000 * resource.group_starts / SAMPLE_RATE_HZ,
        offset_hz=link.frequency_offset_hz,
        spread=spread.astype(np.complex64),
        tap_responses=responses,
        paths=fading.empty_paths(link.antennas * len(responses)),
        held_as=np.zeros(groups, np.uint32),
        response=np.zeros_like(heard[0]),
        heard=heard,
        rails=heard.reshape(-1).view(np.float32),
    )


@inline
def _fill_with_noise(key: rng.Key, occasion: Occasion) -> None:
    rng.fill_normal(key, occasion.rails)
    for i in range(len(occasion.rails)):
        occasion.rails[i] *= _RAIL


@kernel
def add_preamble(key: rng.Key, pattern: Indices, delay_us: float, snr_db: float, occasion: Occasion) -> None:
    """Add one device's preamble to `occasion.heard`, over the fading of this key."""
    frame, starts_ms, held_as, response = (
        occasion.frame,
        occasion.starts_ms,
        occasion.held_as,
        occasion.response,
    )
    fading.draw_paths(key, frame.doppler_hz, occasion.paths)
    amplitude = 10 ** (snr_db / 20)
    fade_slots(frame, occasion.tap_responses, occasion.paths, amplitude, 0.0, starts_ms, held_as, response)
    for group, tone in enumerate(pattern):
        turns = (occasion.offset_hz * starts_ms[group] - tone * NPRACH_KHZ * delay_us) / 1000
        cosine, sine = rng.phasor(np.int64(turns * 2.0**32))
        for antenna in range(frame.antennas):
            arriving = response[held_as[group], antenna, tone] * complex(cosine, sine)
            for symbol in range(NPRACH_SYMBOLS):
                heard = occasion.heard[symbol, group, antenna]
                spread = occasion.spread[symbol, NPRACH_BLOCK - 1 - tone :]
                for other in range(NPRACH_BLOCK):
                    heard[other] += arriving * spread[other]


@inline
def _count_sent(found: Records) -> int:
    count = 0
    for own in found:
        count += own.is_sent
    return count


@kernel
def _misses(
    keys: Keys,
    snr_db: float,
    farthest_us: float,
    strongest_us: float,
    occasion: Occasion,
    detector: Detector,
    found: Records,
) -> int:
    misses = 0
    for key in keys:
        device = rng.draw(key, rng.PAYLOAD)
        preamble = int(NPRACH_BLOCK * rng.uniform(rng.word(device, 0)))
        delay_us = farthest_us * rng.uniform(rng.word(device, 1))
        _fill_with_noise(rng.draw(key, rng.NOISE), occasion)
        add_preamble(rng.draw(key, rng.FADING), detector.patterns[preamble], delay_us, snr_db, occasion)
        detect(occasion.heard, detector, found)
        is_timed = abs(found[preamble].delay_us - delay_us - strongest_us) <= TIMING_TOLERANCE_US
        misses += not (found[preamble].is_sent and is_timed and _count_sent(found) == 1)
    return misses


@kernel
def _false_alarms(keys: Keys, occasion: Occasion, detector: Detector, found: Records) -> int:
    alarms = 0
    for key in keys:
        _fill_with_noise(rng.draw(key, rng.SILENCE), occasion)
        detect(occasion.heard, detector, found)
        alarms += _count_sent(found) > 0
    return alarms


class NprachTrials:
    """Sends a random one of 12 preambles from a random distance, or nothing."""

    def __init__(self, link: ControlLink, repetitions: int) -> None:
        resource = NprachResource(repetitions=repetitions, preamble_format=link.preamble_format)
        self._farthest_us = _FARTHEST * resource.prefix_us
        delays_s, amplitudes = fading.taps(link.channel) if link.fades else (np.zeros(1), np.ones(1))
        self._strongest_us = 1e6 * float(delays_s[amplitudes.argmax()])
        found = np.zeros(NPRACH_BLOCK, dtype=FOUND)
        self._work = make_occasion(link, resource), make_detector(resource, link.antennas), found

    def misses(self, keys: Keys, snr_db: float) -> int:
        """How often the preamble is not found, is mistimed, or is found with another."""
        return _misses(keys, snr_db, self._farthest_us, self._strongest_us, *self._work)

    def false_alarms(self, keys: Keys) -> int:
        """How often any preamble is found in noise alone."""
        return _false_alarms(keys, *self._work)
