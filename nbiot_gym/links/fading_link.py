"""The table link on a fading channel, through an effective SNR.

A block meets the same fading as on the bit-true link, sampled more coarsely. Antennas and repetitions add up
their power, as in maximum-ratio combining, and two ports share theirs. That leaves a gain g for each tone and
each part of the codeword, and the transmission counts as one on a static channel of the same capacity:

    log(1 + b g_effective) = mean of log(1 + b g),    b = capacity_scale * SNR * NR * antennas

The static channel's table includes what channel estimation costs.
"""

import math

import numpy as np

from nbiot_gym.links.table_link import TableLink
from nbiot_gym.luts import BlerTable, Grants, Link, shipped
from nbiot_gym.luts.grants import grant_ru
from nbiot_gym.phy.receiver.channel_estimation import snr_from_energy, trust, windows_in_burst
from nbiot_gym.phy.waveform import fading, slots
from nbiot_gym.phy.waveform.slots import Frame
from nbiot_gym.radio.transmission import is_retransmission
from nbiot_gym.utils import rng
from nbiot_gym.utils.arrays import Complex64, Floats, Ints, Records
from nbiot_gym.utils.checks import InputError
from nbiot_gym.utils.jit import inline, kernel
from nbiot_gym.utils.threads import in_shares, scratch

CAPACITY_SCALE = 0.71  # `nbiot-gym calibrate` fits it
PROBE_MS = 64

_SAMPLES_PER_DOPPLER_PERIOD = 8
_MOST_PARTS = 16
_MOST_CODEWORDS = 32

Work = tuple[fading.Paths, Complex64, Complex64, Floats]  # paths, taps' responses, response, gains


_grant_ru = inline(grant_ru)


def _work(link: Link) -> Work:
    responses = fading.tap_responses(link)
    channels = slots.frame_of(link).antennas
    response = np.zeros((channels, link.subcarriers), dtype=np.complex64)
    return fading.empty_paths(channels * len(responses)), responses, response, np.zeros(link.subcarriers)


@inline
def _gains(
    frame: Frame, work: Work, start_ms: float, codewords: int, length: int, b: float
) -> tuple[float, float]:
    """The mean gain and the effective gain, over this many codewords of `length` slots."""
    paths, responses, response, gain = work
    samples = length * frame.slot_ms / 1000 * frame.doppler_hz * _SAMPLES_PER_DOPPLER_PERIOD
    parts = min(max(math.ceil(samples), 2), _MOST_PARTS)
    sampled = min(max(math.ceil(samples * codewords), 1), codewords, _MOST_CODEWORDS)
    total = capacity = 0.0
    for part in range(parts):
        gain[:] = 0
        for sample in range(sampled):
            # The middle of this sample's share of the codewords, and of this part of that codeword.
            codeword = (2 * sample + 1) * codewords // (2 * sampled)
            slot = codeword * length + (2 * part + 1) * length // (2 * parts)
            fading.write_response(paths, responses, start_ms + slots.slot_start_ms(frame, slot), response)
            for antenna in range(frame.antennas):
                for tone in range(frame.tones):
                    gain[tone] += response[antenna, tone].real ** 2 + response[antenna, tone].imag ** 2
        for tone in range(frame.tones):
            total += gain[tone] / (sampled * frame.antennas)
            capacity += math.log1p(b * gain[tone] / (sampled * frame.antennas))
    return total / (parts * frame.tones), math.expm1(capacity / (parts * frame.tones)) / b


@inline
def _measured_db(frame: Frame, key: rng.Key, slot_count: int, snr: float) -> float:
    """What the receiver would estimate from the pilots: their energy is a noncentral chi-square."""
    bursts, rest = divmod(slot_count, frame.segment_slots)
    windows = bursts * windows_in_burst(frame, frame.segment_slots) + (
        windows_in_burst(frame, rest) if rest else 0
    )
    averages = windows * frame.antennas * frame.pilot_tones
    pilots = slot_count * frame.pilots_per_slot * frame.antennas * frame.pilot_tones
    along, across = rng.normal_pair(rng.word(key, 0))
    energy = (math.sqrt(pilots * snr) + along * math.sqrt(0.5)) ** 2 + across**2 / 2
    if averages > 1:  # the other averages hold noise alone: a gamma variate, after Wilson and Hilferty
        ninth = 1 / (9 * (averages - 1))
        energy += (averages - 1) * max(1 - ninth + rng.normal(rng.word(key, 1)) * math.sqrt(ninth), 0.0) ** 3
    return 10 * math.log10(snr_from_energy(energy, averages, pilots))


@kernel
def _fade(
    sending: Records, clocks_ms: Floats, units: Ints, frame: Frame, work: Work, capacity_scale: float
) -> None:
    for row in range(len(sending)):
        sent = sending[row]
        if not sent.active:
            continue
        snr = 10 ** (sent.snr_db / 10)
        count = _grant_ru(units[sent.cell], sent.nr) * frame.slots_per_ru
        start_ms = clocks_ms[row] if is_retransmission(sent.attempt) else 0.0
        clocks_ms[row] = start_ms + slots.next_start_ms(frame, count)
        fading.draw_paths(rng.draw(sent.key, rng.FADING), frame.doppler_hz, work[0])
        codewords = sent.nr // slots.copies(frame, sent.nr)
        b = capacity_scale * snr * sent.nr * (frame.antennas // frame.ports)
        aged = trust(frame, snr)
        mean, effective = _gains(frame, work, start_ms, codewords, count // codewords, b * aged)
        sent.fade_db = 10 * math.log10(effective * aged)
        sent.measured_db = _measured_db(
            frame, rng.draw(sent.key, rng.PILOT_NOISE, sent.attempt), count, snr * mean
        )


@kernel
def _probe(sending: Records, rows: Ints, frame: Frame, work: Work) -> None:
    count = int(PROBE_MS / frame.slot_ms)
    for row in rows:
        sent = sending[row]
        key = rng.draw(sent.key, rng.PROBE)
        fading.draw_paths(rng.word(key, 0), frame.doppler_hz, work[0])
        mean, _ = _gains(frame, work, 0.0, 1, count, 1.0)
        sent.measured_db = _measured_db(frame, rng.word(key, 1), count, 10 ** (sent.snr_db / 10) * mean)


def probe(link: Link, sending: Records, rows: Ints) -> None:
    """Set `measured_db` as if 64 ms of pilots had been heard, over a fading realisation of their own."""
    _probe(sending, rows, slots.frame_of(link), _work(link))


class FadingTableLink(TableLink):
    """A `TableLink` that also follows the fading, and estimates the SNR from pilots."""

    def __init__(self, table: BlerTable, grants: Grants, count: int, threads: int = 1) -> None:
        static = table.static if grants.link.fades else table
        if static is None:
            raise InputError(
                f"The table {table.name} has no curves for a static channel, which the table link needs to "
                f"follow fading. Use phy='bit', or: {shipped.build_advice(grants.link, grants.tbs)}"
            )
        super().__init__(static, grants, count, threads)
        self._grants = grants
        self._clocks_ms = np.zeros(count)
        self.capacity_scale = CAPACITY_SCALE

    def transmit(self, sent: Records) -> None:
        """Set `fade_db`, `measured_db` and `ack` in the active rows of an array of `TRANSMISSION`."""
        in_shares(self._fade_share, self._threads, sent, self._clocks_ms)
        super().transmit(sent)

    def _fade_share(self, sent: Records, clocks_ms: Floats) -> None:
        link, units = self._grants.link, self._grants.units
        _fade(sent, clocks_ms, units, slots.frame_of(link), scratch(_work, link), self.capacity_scale)
