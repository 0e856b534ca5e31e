"""What both formats of NPUSCH share: the place of a transmission in time and frequency."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nbiot_gym.luts import Link
from nbiot_gym.phy.waveform import slots
from nbiot_gym.phy.waveform.mapping import FRAME_MS, MAX_CELL_ID, MAX_RNTI, rail_scrambling
from nbiot_gym.phy.waveform.sc_fdma import SAMPLE_RATE_HZ, Numerology
from nbiot_gym.utils.arrays import Array, Complex64, Complex128, Floats32, Ints
from nbiot_gym.utils.checks import check_choice, check_integer


class Plan(NamedTuple):
    """A transmission, slot by slot and codeword by codeword."""

    content: Ints  # of each slot: its row among the slots of all codewords, end to end
    place: Ints  # of each slot: its number in the waveform, which counts the slots of pauses too
    positions: Ints  # (codewords, rails), as in `rail_positions`
    scrambling: Floats32  # (codewords, rails)


@dataclass(frozen=True, kw_only=True)
class UplinkGrant(ABC):
    """The fields that a grant for data and one for an ACK both have. `NpuschGrant` describes them."""

    nr: int = 1
    spacing_khz: float = 15.0
    first_tone: int = 0
    rnti: int = 1
    cell_id: int = 0
    frame: int = 0
    slot: int = 0

    def __post_init__(self) -> None:
        link = self.link
        check_choice("nr", self.nr, link.repetitions)
        check_choice("first_tone", self.first_tone, range(0, self.numerology.carrier_tones, link.tones))
        check_integer("rnti", self.rnti, 0, MAX_RNTI)
        check_integer("cell_id", self.cell_id, 0, MAX_CELL_ID)
        check_integer("frame", self.frame, 0, 1023)
        check_integer("slot", self.slot, 0, self.slots_per_frame - 1)
        for field in fields(self):  # a narrow NumPy integer would overflow in the scrambler's seed
            plain_type = int if field.type is int else float
            object.__setattr__(self, field.name, plain_type(getattr(self, field.name)))

    @property
    @abstractmethod
    def link(self) -> Link:
        """The uplink with this grant's tones and spacing."""

    @property
    @abstractmethod
    def slot_count(self) -> int:
        """The slots sent in all repetitions, without pauses."""

    @property
    @abstractmethod
    def bits_per_symbol(self) -> int:
        """1 for BPSK, 2 for QPSK."""

    @abstractmethod
    def _rail_positions(self, codewords: int) -> Ints:
        """The `positions` of its plan."""

    @cached_property
    def numerology(self) -> Numerology:
        """The sizes in samples of symbols and slots at this spacing."""
        return Numerology(self.link.spacing_khz)

    @property
    def slots_per_frame(self) -> int:
        """20 at 15 kHz, and 5 at 3.75 kHz."""
        return round(FRAME_MS / self.link.slot_ms)

    @property
    def allocated_tones(self) -> Ints:
        """The numbers of the tones in use, (tones,), from 0 at the carrier's lower edge."""
        return self.first_tone + np.arange(self.link.tones)

    @property
    def sample_count(self) -> int:
        """The waveform's length in samples at 1.92 MHz, pauses included."""
        return int(self.plan.place[-1] + 1) * self.numerology.slot_samples

    @property
    def duration_ms(self) -> float:
        """The time from the first sample to the last, pauses included."""
        return 1000 * self.sample_count / SAMPLE_RATE_HZ

    @property
    def rotation(self) -> Array:
        """The phase factor of each symbol: complex (slots, 7, 1) for one tone, else a real 1 as (1, 1, 1)."""
        if self.link.tones > 1:
            return np.ones((1, 1, 1))
        return self.numerology.single_tone_rotation(self.first_tone, self.slot_count, self.bits_per_symbol)

    @cached_property
    def plan(self) -> Plan:
        """What each slot carries and where it lies, and each codeword's bits and scrambling."""
        link, count = self.link, self.slot_count
        content = np.zeros(count, np.uint32)
        starts_ms = np.zeros(count)
        codeword_slots = count // self.nr
        codewords = slots.plan_slots(slots.frame_of(link), codeword_slots, self.nr, content, starts_ms)
        positions = self._rail_positions(codewords)
        first_ms = FRAME_MS * self.frame + self.slot * link.slot_ms
        scrambling = [
            rail_scrambling(link, self.bits_per_symbol, positions.shape[1], start_ms, self.rnti, self.cell_id)
            for start_ms in first_ms + starts_ms[:: count // codewords]
        ]
        return Plan(
            content=content + np.repeat(np.arange(codewords), count // codewords) * codeword_slots,
            place=np.rint(starts_ms / link.slot_ms).astype(int),
            positions=positions,
            scrambling=np.array(scrambling),
        )

    def symbols_of(self, coded: Array) -> Complex128:
        """The constellation points of every codeword, end to end, from the coded bits as one row."""
        rails = (1.0 - 2 * coded[self.plan.positions]) * self.plan.scrambling / np.sqrt(2)
        return np.asarray(rails.ravel().view(np.complex128))

    def samples_of(self, grid: Complex128) -> Complex64:
        """The waveform of a resource grid (slots, 7, tones). The pauses are zeros."""
        samples = np.zeros(self.sample_count, dtype=np.complex64)
        sent = self.numerology.modulate(grid * self.rotation, self.allocated_tones)
        samples.reshape(-1, sent.shape[1])[self.plan.place] = sent
        return samples
