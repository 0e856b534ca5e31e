"""Many ACKs, simulated per window of slots in place of per sample.

The channel is constant over a slot. Noise is drawn after the receiver's sums, which gives the distribution of
drawing it before. The decision is that of the waveform's receiver.
"""

import math
from typing import NamedTuple

import numpy as np

from nbiot_gym.luts.control_link import ControlLink
from nbiot_gym.phy.control import ack
from nbiot_gym.phy.receiver.channel_estimation import window_ends
from nbiot_gym.phy.simulation.slot_fading import fade_slots
from nbiot_gym.phy.waveform import fading, slots
from nbiot_gym.utils import rng
from nbiot_gym.utils.arrays import Complex64, Floats, Indices, Keys
from nbiot_gym.utils.jit import inline, kernel


class _Work(NamedTuple):
    frame: slots.Frame
    starts_ms: Floats
    ends: Indices
    threshold: float
    tap_responses: Complex64
    paths: fading.Paths
    held_as: Indices
    response: Complex64  # (times, antennas, 1)
    pilots: Complex64  # (windows, antennas)
    data: Complex64


@inline
def _sum_windows(key: rng.Key, work: _Work, per_slot: int, sums: Complex64) -> None:
    """Of this many symbols in each slot."""
    for window in range(len(sums)):
        first, end = work.ends[window], work.ends[window + 1]
        deviation = math.sqrt(0.5 * per_slot * (end - first))
        for antenna in range(work.frame.antennas):
            total = 0j
            for slot in range(first, end):
                total += work.response[work.held_as[slot], antenna, 0]
            real, imaginary = rng.normal_pair(rng.word(key, window * work.frame.antennas + antenna))
            sums[window, antenna] = per_slot * total + deviation * complex(real, imaginary)


@kernel
def _count_acks(keys: Keys, amplitude: float, noise_purpose: int, work: _Work) -> int:
    frame, paths = work.frame, work.paths
    acks = 0
    for key in keys:
        if amplitude:
            fading.draw_paths(rng.draw(key, rng.FADING), frame.doppler_hz, paths)
            fade_slots(
                frame, work.tap_responses, paths, amplitude, 0.0, work.starts_ms, work.held_as, work.response
            )
        else:
            work.response[:] = 0
        noise = rng.draw(key, noise_purpose)
        _sum_windows(rng.word(noise, 0), work, ack.PILOTS_PER_SLOT, work.pilots)
        _sum_windows(rng.word(noise, 1), work, ack.DATA_PER_SLOT, work.data)
        acks += ack.decide(work.pilots, work.data, work.ends, work.threshold) == ack.ACK
    return acks


class AckTrials:
    """Sends an ACK, or nothing."""

    def __init__(self, link: ControlLink, repetitions: int) -> None:
        grant = ack.AckGrant(nr=repetitions, spacing_khz=link.spacing_khz)
        ends, responses = window_ends(link, grant.slot_count), fading.tap_responses(link)
        pilots, data = np.zeros((2, len(ends) - 1, link.antennas), np.complex64)
        self._work = _Work(
            frame=slots.frame_of(link),
            starts_ms=grant.plan.place.astype(np.float64) * link.slot_ms,
            ends=ends,
            threshold=ack.threshold(*pilots.shape),
            tap_responses=responses,
            paths=fading.empty_paths(link.antennas * len(responses)),
            held_as=np.zeros(grant.slot_count, np.uint32),
            response=np.zeros((grant.slot_count, link.antennas, 1), np.complex64),
            pilots=pilots,
            data=data,
        )

    def misses(self, keys: Keys, snr_db: float) -> int:
        """How often an ACK is read as a NACK or as nothing."""
        return len(keys) - _count_acks(keys, 10 ** (snr_db / 20), rng.NOISE, self._work)

    def false_alarms(self, keys: Keys) -> int:
        """How often noise alone is read as an ACK."""
        return _count_acks(keys, 0.0, rng.SILENCE, self._work)
