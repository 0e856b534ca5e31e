"""Fading, pilots and the real receiver, simulated per symbol instead of per sample.

The channel is constant over a slot. Noise is drawn after the receiver's linear sums, over a window's pilots and
over the antennas and copies of a symbol, which gives the distribution of drawing it before. The estimator and
the equaliser are those of the waveform receiver.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from nbiot_gym.luts import Cell, Link
from nbiot_gym.luts.tbs import UNITS
from nbiot_gym.phy.coding.scrambling import PERIOD_MS
from nbiot_gym.phy.receiver.channel_estimation import (
    Smoother,
    estimate_channel,
    plan_windows,
    smoother_of,
    trust,
)
from nbiot_gym.phy.receiver.equaliser import CERTAIN_LLR, LLR_PER_RAIL, dft_matrices, equalise, transform
from nbiot_gym.phy.simulation import offset_channel, transmit_diversity
from nbiot_gym.phy.simulation.slot_fading import SlotPlan, empty_plan, fade_slots
from nbiot_gym.phy.waveform import fading, slots
from nbiot_gym.phy.waveform.mapping import rail_positions, rail_scrambling
from nbiot_gym.phy.waveform.slots import Frame
from nbiot_gym.radio.transmission import is_retransmission
from nbiot_gym.utils import rng
from nbiot_gym.utils.arrays import Bits, Complex64, Floats, Floats32, Indices, Ints, Records
from nbiot_gym.utils.jit import Record, inline, kernel
from nbiot_gym.utils.threads import scratch

_RAIL = np.float32(math.sqrt(0.5))  # also the deviation of one rail's noise
_RNTI, _CELL_ID = 1, 0


class _Tables(NamedTuple):
    estimates: bool  # what the receiver believes is not the true response
    units: Ints  # by cell
    bits_per_symbol: Ints
    positions: Indices  # (cells, redundancy versions, rails)
    scrambling: Floats32  # (bits per symbol - 1, start in ms, rails)
    pilot_tones: Ints
    element: Indices  # of each symbol of a codeword: its slot * tones + its tone
    tap_responses: Complex64
    dft: Complex64


class _Channel(NamedTuple):
    response: Complex64  # the true one, (times, antennas, tones)
    estimate: Complex64  # (windows, antennas, tones)
    means: Complex64  # of the pilots, (windows, antennas, pilot tones)


class _Codeword(NamedTuple):
    """One codeword on its way. An element is a tone of a slot."""

    gain: Complex64  # of each element, after combining
    power: Floats32  # (slots, tones), as the receiver believes it
    flat_power: Floats32  # the same memory, by element
    deviation: Floats32  # of each element's noise
    rails: Floats32
    symbols: Complex64  # the same memory as `rails`
    noise: Floats32
    spare: Complex64  # (tones,)


class _Work(NamedTuple):
    """Scratch space for the longest transmission of a link."""

    paths: fading.Paths
    plan: SlotPlan
    channel: _Channel
    codeword: _Codeword
    two_ports: transmit_diversity.Sums
    signs: Floats32  # (redundancy versions, rails), before scrambling
    llr: Floats32  # the same shape


def _most_slots(link: Link) -> int:
    """One more than the longest transmission has."""
    return UNITS[-1] * link.slots_per_ru * link.repetitions[-1] + 1


def _workspace(link: Link) -> _Work:
    codeword_slots, most = UNITS[-1] * link.slots_per_ru, _most_slots(link)
    channels = slots.frame_of(link).antennas
    power = np.zeros((codeword_slots, link.subcarriers), np.float32)
    rails = np.zeros(2 * UNITS[-1] * link.symbols_per_ru, np.float32)
    return _Work(
        paths=fading.empty_paths(channels * len(fading.tap_responses(link))),
        plan=empty_plan(most),
        channel=_Channel(
            response=np.zeros((most, channels, link.subcarriers), np.complex64),
            estimate=np.zeros((most, channels, link.subcarriers), np.complex64),
            means=np.zeros((most, channels, len(slots.pilot_tones(link))), np.complex64),
        ),
        codeword=_Codeword(
            gain=np.zeros(power.size, np.complex64),
            power=power,
            flat_power=power.reshape(-1),
            deviation=np.zeros(power.size, np.float32),
            rails=rails,
            symbols=rails.view(np.complex64),
            noise=np.zeros_like(rails),
            spare=np.zeros(link.subcarriers, np.complex64),
        ),
        two_ports=transmit_diversity.empty_sums(power.size),
        signs=np.zeros((2, len(rails)), np.float32),
        llr=np.zeros((2, len(rails)), np.float32),
    )


@inline
def _receive_pilots(
    frame: Frame,
    tables: _Tables,
    key: rng.Key,
    response: Complex64,
    held_as: Indices,
    ends: Indices,
    means: Complex64,
) -> None:
    drawn = 0
    for window in range(len(means)):
        length = ends[window + 1] - ends[window]
        deviation = math.sqrt(0.5 / (length * frame.pilots_per_slot))
        for antenna in range(frame.antennas):
            for pilot, tone in enumerate(tables.pilot_tones):
                total = 0j
                for slot in range(ends[window], ends[window + 1]):
                    total += response[held_as[slot], antenna, tone]
                real, imaginary = rng.normal_pair(rng.word(key, drawn))
                means[window, antenna, pilot] = total * (1 / length) + deviation * complex(real, imaginary)
                drawn += 1


@inline
def _follow_channel(
    frame: Frame,
    tables: _Tables,
    smoother: Smoother,
    key: rng.Key,
    plan: SlotPlan,
    windows: int,
    channel: _Channel,
) -> float:
    """Fill `channel.estimate` and `plan.believed_as` from the pilots, and return the linear SNR that they show."""
    means = channel.means[:windows]
    _receive_pilots(frame, tables, key, channel.response, plan.held_as, plan.ends, means)
    for window in range(windows):
        for slot in range(plan.ends[window], plan.ends[window + 1]):
            plan.believed_as[slot] = window if tables.estimates else plan.held_as[slot]
    return estimate_channel(frame, smoother, means, plan.ends, channel.estimate)


@inline
def _combine(
    frame: Frame,
    span: range,
    plan: SlotPlan,
    response: Complex64,
    believed: Complex64,
    gain: Complex64,
    power: Floats32,
) -> None:
    """Maximum-ratio combining of one codeword's slots, with the channel that the receiver believes."""
    gain[:] = 0
    power[:] = 0
    for antenna in range(frame.antennas):
        for tone in range(frame.tones):
            for slot in span:
                weight = believed[plan.believed_as[slot], antenna, tone]
                element = np.uint64(plan.content[slot] * frame.tones + tone)
                gain[element] += weight.conjugate() * response[plan.held_as[slot], antenna, tone]
                power[element] += weight.real * weight.real + weight.imag * weight.imag


@inline
def _through_one_port(
    frame: Frame, tables: _Tables, trusted: np.float32, count: int, work: _Codeword
) -> None:
    """Turn the first `count` symbols into what the receiver makes of them."""
    rails, noise = work.rails, work.noise
    codeword_slots = tables.element[count - 1] // frame.tones + 1
    precoded = frame.tones > 1 and not frame.downlink
    if precoded:
        transform(work.symbols[:count], tables.dft[0], work.spare)
    for element in range(codeword_slots * frame.tones):
        work.deviation[element] = np.sqrt(work.flat_power[element]) * _RAIL * trusted
        work.gain[element] *= trusted
        work.flat_power[element] *= trusted
    for i in range(count):
        through, spread = work.gain[tables.element[i]], work.deviation[tables.element[i]]
        real, imaginary = rails[2 * i], rails[2 * i + 1]
        rails[2 * i] = through.real * real - through.imag * imaginary + spread * noise[2 * i]
        rails[2 * i + 1] = through.real * imaginary + through.imag * real + spread * noise[2 * i + 1]
    if precoded:
        equalise(work.symbols[:count], work.power[:codeword_slots], tables.dft[1], work.spare)


@inline
def _send_data(
    frame: Frame, tables: _Tables, block: Record, codewords: int, work: _Work, coded: Bits, soft: Floats32
) -> None:
    signs, llr, plan, sent = work.signs, work.llr, work.plan, work.codeword
    positions = tables.positions[block.cell]
    rails = 2 * tables.units[block.cell] * (len(tables.element) // UNITS[-1])
    codeword_slots = tables.units[block.cell] * frame.slots_per_ru
    elements = codeword_slots * frame.tones
    length = codeword_slots * block.nr // codewords
    response = work.channel.response
    believed = work.channel.estimate if tables.estimates else response
    key = rng.draw(block.key, rng.NOISE, block.attempt)
    trusted = np.float32(trust(frame, 10 ** (block.measured_db / 10)))
    for version in range(2):
        for i in range(rails):
            signs[version, i] = -_RAIL if coded[positions[version, i]] else _RAIL
        llr[version, :rails] = 0
    for codeword in range(codewords):
        span = range(codeword * length, (codeword + 1) * length)
        version = (block.rv_index + codeword) & 1
        start_ms = int(plan.starts_ms[span.start]) % PERIOD_MS
        scrambling = tables.scrambling[tables.bits_per_symbol[block.cell] - 1, start_ms]
        for i in range(rails):
            sent.rails[i] = signs[version, i] * scrambling[i]
        rng.fill_normal(rng.word(key, codeword), sent.noise[:rails])
        if frame.ports == 1:
            _combine(frame, span, plan, response, believed, sent.gain[:elements], sent.flat_power[:elements])
            _through_one_port(frame, tables, trusted, rails // 2, sent)
        else:
            transmit_diversity.combine(frame, span, plan, response, believed, elements, work.two_ports)
            transmit_diversity.receive(
                work.two_ports, tables.element, trusted, sent.noise, sent.symbols[: rails // 2]
            )
        for i in range(rails):
            llr[version, i] += sent.rails[i] * scrambling[i]
    for version in range(2):
        for i in range(rails):
            soft[positions[version, i]] += min(max(LLR_PER_RAIL * llr[version, i], -CERTAIN_LLR), CERTAIN_LLR)


@kernel
def _receive(
    sent: Records,
    rows: Ints,
    coded: Bits,
    soft: Floats32,
    clocks_ms: Floats,
    frame: Frame,
    tables: _Tables,
    smoother: Smoother,
    work: _Work,
    offset: offset_channel.Offset | None,  # numba compiles only the branch that its type leaves
) -> None:
    plan, channel = work.plan, work.channel
    for row in rows:
        block = sent[row]
        codeword_slots = tables.units[block.cell] * frame.slots_per_ru
        count = codeword_slots * block.nr
        nr: int = np.int64(block.nr)  # type: ignore[assignment]
        codewords = slots.plan_slots(frame, codeword_slots, nr, plan.content, plan.starts_ms)
        start_ms = clocks_ms[row] if is_retransmission(block.attempt) else 0.0
        clocks_ms[row] = start_ms + slots.next_start_ms(frame, count)
        fading.draw_paths(rng.draw(block.key, rng.FADING), frame.doppler_hz, work.paths)
        amplitude = 10 ** (block.snr_db / 20)
        starts_ms = plan.starts_ms[:count]
        fade_slots(
            frame,
            tables.tap_responses,
            work.paths,
            amplitude,
            start_ms,
            starts_ms,
            plan.held_as,
            channel.response,
        )
        windows = plan_windows(frame, count, plan.ends)
        pilot_key = rng.draw(block.key, rng.PILOT_NOISE, block.attempt)
        if offset is None:
            snr = _follow_channel(frame, tables, smoother, pilot_key, plan, windows, channel)
        else:
            snr = offset_channel.follow_channel(frame, smoother, offset, pilot_key, plan, windows, channel)
        block.measured_db = 10 * math.log10(snr)
        _send_data(frame, tables, block, codewords, work, coded[row], soft[row])


@lru_cache(maxsize=32)
def _scrambling(link: Link, rails: int) -> Floats32:
    starts_ms = range(PERIOD_MS)
    return np.array(
        [[rail_scrambling(link, bits, rails, ms, _RNTI, _CELL_ID) for ms in starts_ms] for bits in (1, 2)]
    )


class SymbolChannel:
    """Adds what transmissions at these cells deliver to their blocks' soft buffers, and sets `measured_db`."""

    def __init__(self, link: Link, cells: Sequence[Cell], count: int) -> None:
        self._link = link
        self._clocks_ms = np.zeros(count)
        rails = 2 * UNITS[-1] * link.symbols_per_ru
        positions = [[np.resize(rail_positions(link, cell, rv), rails) for rv in range(2)] for cell in cells]
        slot_starts = np.arange(UNITS[-1] * link.slots_per_ru) * link.subcarriers
        element = slot_starts[:, None] + slots.data_tones(link)
        self._tables = _Tables(
            estimates=link.channel_estimation == "dmrs" or link.has_offset_or_segments,
            units=np.array([cell.units for cell in cells]),
            bits_per_symbol=np.array([link.bits_per_symbol(cell.itbs) for cell in cells]),
            positions=np.array(positions, dtype=np.uint32),
            scrambling=_scrambling(link.link, rails),
            pilot_tones=slots.pilot_tones(link),
            element=element.ravel().astype(np.uint32),
            tap_responses=fading.tap_responses(link),
            dft=dft_matrices(link.subcarriers),
        )

    def receive(self, sent: Records, rows: Ints, coded: Bits, soft: Floats32) -> None:
        """Carry out these rows of `sent`, an array of `TRANSMISSION`.

        The LLRs of the bits in `coded` are added to `soft`. Both are (blocks, coded bits).
        """
        link, offset = self._link, None
        if link.has_offset_or_segments:
            offset = scratch(offset_channel.offset_of, link, _most_slots(link))
        frame, work = slots.frame_of(link), scratch(_workspace, link)
        _receive(
            sent, rows, coded, soft, self._clocks_ms, frame, self._tables, smoother_of(link), work, offset
        )
