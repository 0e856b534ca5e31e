"""NPUSCH format 2, which carries a device's ACK or NACK (TS 36.212 6.3.3, TS 36.211 10.1.3 and 10.1.4).

The receiver adds up pilots and data in phase over a window of slots, once as if an ACK had been sent and once as
if a NACK had. It adds the energies of all windows and antennas, and believes the larger sum, unless noise alone
could well have given it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from nbiot_gym.luts.control_link import ACK_BITS, ACK_SLOTS, CONTROL_CHANNELS, ControlLink, control_link
from nbiot_gym.phy.coding.scrambling import gold_sequence
from nbiot_gym.phy.receiver.channel_estimation import window_ends
from nbiot_gym.phy.receiver.demodulation import demodulate
from nbiot_gym.phy.waveform.dmrs import dmrs
from nbiot_gym.phy.waveform.sc_fdma import SYMBOLS_PER_SLOT
from nbiot_gym.phy.waveform.uplink_grant import UplinkGrant
from nbiot_gym.utils.arrays import Complex64, Complex128, Indices, Ints
from nbiot_gym.utils.checks import check_flag, check_type
from nbiot_gym.utils.jit import kernel

DATA_PER_SLOT = ACK_BITS // ACK_SLOTS
PILOTS_PER_SLOT = SYMBOLS_PER_SLOT - DATA_PER_SLOT
NOTHING, NACK, ACK = range(3)


@dataclass(frozen=True, kw_only=True)
class AckGrant(UplinkGrant):
    """One transmission of NPUSCH format 2, on one tone.

    Its fields are `nr`, `spacing_khz`, `first_tone`, `rnti`, `cell_id`, `frame` and `slot`, as in `NpuschGrant`.
    """

    @cached_property
    def link(self) -> ControlLink:
        """The ACK at this grant's spacing."""
        return control_link("ack", spacing_khz=self.spacing_khz)

    @property
    def slot_count(self) -> int:
        """The slots sent in all repetitions, without pauses."""
        return ACK_SLOTS * self.nr

    @property
    def bits_per_symbol(self) -> int:
        """Always 1, for BPSK."""
        return 1

    @property
    def pilot_symbols(self) -> Ints:
        """Which three symbols of a slot, from 0, are pilots."""
        return (2 if self.spacing_khz == 15 else 0) + np.arange(PILOTS_PER_SLOT)

    @property
    def pilots(self) -> Complex128:
        """The DMRS, (slots, 3): that of format 1, under a cover that changes with the slot of the frame."""
        bits = gold_sequence(self.cell_id, 8 * self.slots_per_frame).reshape(-1, 8)
        covers = (bits @ 2 ** np.arange(8) % PILOTS_PER_SLOT)[(self.slot + self.plan.place) % len(bits)]
        turns = np.outer(covers, np.arange(PILOTS_PER_SLOT)) / PILOTS_PER_SLOT
        return np.asarray(dmrs(1, self.slot_count, self.cell_id) * np.exp(2j * np.pi * turns))

    def _rail_positions(self, codewords: int) -> Ints:
        return np.zeros((codewords, 2 * ACK_BITS), dtype=np.int64)  # the code repeats its one bit


def _grid(ack: bool, grant: AckGrant) -> Complex128:
    """Data and pilots, (slots, 7, 1)."""
    data = grant.symbols_of(np.array([ack])).reshape(-1, DATA_PER_SLOT)
    before, after = np.split(data, [grant.pilot_symbols[0]], axis=1)
    return np.concatenate([before, grant.pilots, after], axis=1)[:, :, None]


def ack_waveform(ack: bool, grant: AckGrant) -> Complex64:
    """An ACK, or for False a NACK: samples at 1.92 MHz, with a power of 1. The 40 ms pauses are zeros."""
    check_type("grant", grant, AckGrant)
    return grant.samples_of(_grid(check_flag("ack", ack), grant))


def threshold(windows: int, antennas: int) -> float:
    """For the energy. On noise alone that has a gamma distribution, with a mean of 1 a window and antenna."""
    from scipy.special import gammainccinv

    return round(float(gammainccinv(windows * antennas, CONTROL_CHANNELS["ack"].designed_false_alarms)), 3)


@kernel
def decide(pilots: Complex64, data: Complex64, ends: Indices, least_energy: float) -> int:
    """`ACK`, `NACK` or `NOTHING`.

    Args:
        pilots: Each window's sum of them, (windows, antennas), with the sent values undone and in noise of power 1.
        data: The same, with an ACK's values undone.
        ends: From `window_ends`.
    """
    ack = nack = 0.0
    for window in range(len(pilots)):
        symbols = SYMBOLS_PER_SLOT * (ends[window + 1] - ends[window])
        for antenna in range(pilots.shape[1]):
            alike = pilots[window, antenna] + data[window, antenna]
            opposed = pilots[window, antenna] - data[window, antenna]
            ack += (alike.real**2 + alike.imag**2) / symbols
            nack += (opposed.real**2 + opposed.imag**2) / symbols
    if max(ack, nack) <= least_energy:
        return NOTHING
    return ACK if ack > nack else NACK


def receive_ack(
    samples: ArrayLike, grant: AckGrant, estimation_ms: float | None = None, noise_power: float | None = None
) -> bool | None:
    """True for an ACK, False for a NACK, and None if the device seems to have sent nothing.

    Args:
        samples: At 1.92 MHz, (samples) or (antennas, samples), starting with the transmission.
        estimation_ms: The length of a window: by default 4 ms, or 16 at 3.75 kHz.
        noise_power: In one tone. By default it is measured on the 12 tones around, so give it if other devices
            answer there.
    """
    check_type("grant", grant, AckGrant)
    matched = (demodulate(samples, grant, noise_power) * _grid(True, grant).conj()[:, None])[..., 0]
    link = control_link("ack", spacing_khz=grant.spacing_khz, estimation_ms=estimation_ms)
    ends = window_ends(link, grant.slot_count)
    windows = np.add.reduceat(matched, ends[:-1]).astype(np.complex64)
    pilots = windows[..., grant.pilot_symbols].sum(axis=2)
    data = np.delete(windows, grant.pilot_symbols, axis=2).sum(axis=2)
    decision = decide(
        np.ascontiguousarray(pilots), np.ascontiguousarray(data), ends, threshold(*pilots.shape)
    )
    return None if decision == NOTHING else decision == ACK
