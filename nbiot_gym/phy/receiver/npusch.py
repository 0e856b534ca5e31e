"""The NPUSCH receiver, from samples to a payload. It assumes synchronisation in time."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from nbiot_gym.phy.arrays import as_llr, as_samples
from nbiot_gym.phy.coding.crc import CRC_BITS, check_crc
from nbiot_gym.phy.coding.rate_matching import scatter
from nbiot_gym.phy.coding.turbo_decoder import turbo_decode
from nbiot_gym.phy.coding.turbo_encoder import TAIL
from nbiot_gym.phy.receiver.channel_estimation import estimate_slots, trust
from nbiot_gym.phy.receiver.demodulation import demodulate
from nbiot_gym.phy.receiver.equaliser import CERTAIN_LLR, LLR_PER_RAIL, dft_matrices, equalise
from nbiot_gym.phy.receiver.frequency import offset_in
from nbiot_gym.phy.receiver.snr_estimation import data_aided_snr, m2m4_snr
from nbiot_gym.phy.waveform import slots
from nbiot_gym.phy.waveform.npusch_grant import NpuschGrant
from nbiot_gym.phy.waveform.sc_fdma import shifted
from nbiot_gym.phy.waveform.transmitter import data_symbols
from nbiot_gym.utils.arrays import Bits, Complex64, Complex128, Floats32
from nbiot_gym.utils.checks import InputError, check_type


@dataclass(frozen=True, eq=False)
class Reception:
    """What the receiver made of a transmission.

    Attributes:
        payload: The decoded bits, right only if `crc_ok`.
        soft: The soft buffer, (3, K + 4). Pass it to `receive_waveform` with the retransmission.
        symbols: The equalised data symbols, with antennas and identical copies combined.
        pilot_snr_db: Es/N0 per antenna, estimated from the DMRS.
        blind_snr_db: The SNR of `symbols`, by M2M4.
        data_aided_snr_db: The same against the re-encoded payload; None unless the CRC passed.
        frequency_offset_hz: The offset that it found and removed; 0 unless it was told to expect one.
    """

    payload: Bits
    crc_ok: bool
    soft: Floats32
    symbols: Complex64
    pilot_snr_db: float
    blind_snr_db: float
    data_aided_snr_db: float | None
    frequency_offset_hz: float = 0.0


def receive_waveform(
    samples: ArrayLike,
    grant: NpuschGrant,
    soft: ArrayLike | None = None,
    estimation_ms: float | None = None,
    doppler_hz: float = 1.0,
    noise_power: float | None = None,
    receiver: str = "scaled",
    frequency_offset_hz: float = 0.0,
) -> Reception:
    """Demodulate, estimate the channel from DMRS, combine, equalise and decode.

    Args:
        samples: At 1.92 MHz, (samples) or (antennas, samples), starting with the transmission.
        soft: `Reception.soft` of the block's earlier transmissions.
        estimation_ms: As in `Link`.
        doppler_hz: The fading that the receiver should expect.
        noise_power: In one tone. By default it is measured on the 12 idle tones next to the allocation.
        frequency_offset_hz: How large an offset the receiver should expect. It searches a quarter further, both ways.
    """
    grid = demodulate(samples, check_type("grant", grant, NpuschGrant), noise_power)
    link = dataclasses.replace(
        grant.link,
        antennas=grid.shape[1],
        receiver=receiver,
        channel="etu",
        doppler_hz=doppler_hz,
        channel_estimation="dmrs",
        estimation_ms=estimation_ms,
        frequency_offset_hz=frequency_offset_hz,
    )
    found_hz = 0.0
    if link.frequency_offset_hz:
        found_hz = offset_in(_pilots(grid, grant), link)
        grid = demodulate(shifted(as_samples(samples), -found_hz), grant, noise_power)
    pilot_symbol = grant.numerology.dmrs_symbol
    channel, snr = estimate_slots(_pilots(grid, grant), link)
    scale = math.sqrt(trust(slots.frame_of(link), snr))
    weighted, sinr = _equalise(np.delete(grid, pilot_symbol, axis=2) * scale, channel * scale, grant)
    llr = LLR_PER_RAIL * weighted.view(np.float32).ravel() * grant.plan.scrambling.ravel()
    buffer = scatter(
        np.clip(llr, -CERTAIN_LLR, CERTAIN_LLR),
        grant.plan.positions.ravel(),
        grant.cell.tbs + CRC_BITS + TAIL,
    )
    if soft is not None:
        if np.shape(soft) != buffer.shape:
            raise InputError(
                f"soft must be of a block of the same size, {buffer.shape}; got {np.shape(soft)}."
            )
        buffer += as_llr(soft)
    block = turbo_decode(buffer, receiver=receiver)
    # Silence decodes to all zeros, which passes a CRC that starts from zero.
    payload = block[: grant.tbs]
    crc_ok = bool(check_crc(block) and buffer.any())
    symbols = np.asarray(weighted / np.maximum(sinr, 1e-30)[:, None], dtype=np.complex64).ravel()
    aided_db = _decibels(data_aided_snr(symbols, data_symbols(payload, grant))) if crc_ok else None
    return Reception(
        payload=payload,
        crc_ok=crc_ok,
        soft=buffer,
        symbols=symbols,
        pilot_snr_db=_decibels(snr),
        blind_snr_db=_decibels(m2m4_snr(symbols)),
        data_aided_snr_db=aided_db,
        frequency_offset_hz=found_hz,
    )


def _pilots(grid: Complex64, grant: NpuschGrant) -> Complex128:
    """Least-squares estimates of the channel, (slots, antennas, tones)."""
    return np.asarray(grid[:, :, grant.numerology.dmrs_symbol] * grant.pilots.conj()[:, None])


def _decibels(snr: ArrayLike) -> float:
    with np.errstate(divide="ignore"):
        return float(10 * np.log10(snr))


def _equalise(data: Complex64, channel: Complex64, grant: NpuschGrant) -> tuple[Complex64, Floats32]:
    """For each slot of each codeword: its symbols weighted by their SINR, and that SINR."""
    content, tones = grant.plan.content, grant.link.tones
    combined = np.zeros((content.max() + 1, *data.shape[2:]), dtype=np.complex64)
    power = np.zeros((len(combined), tones), dtype=np.float32)
    np.add.at(combined, content, (channel.conj()[:, :, None] * data).sum(axis=1))
    np.add.at(power, content, (np.abs(channel) ** 2).sum(axis=1))
    equalise(combined.reshape(-1), power, dft_matrices(tones)[1], np.zeros(tones, np.complex64))
    sinr = (power / (power + 1)).sum(axis=1) / (1 / (power + 1)).sum(axis=1)
    return combined.reshape(len(combined), -1), sinr
