"""An uplink grant for data."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nbiot_gym.luts import Cell, Link
from nbiot_gym.luts.grants import cell_for
from nbiot_gym.phy.coding.rate_matching import REDUNDANCY_VERSIONS
from nbiot_gym.phy.waveform.dmrs import CYCLIC_SHIFTS, dmrs
from nbiot_gym.phy.waveform.mapping import rail_positions
from nbiot_gym.phy.waveform.uplink_grant import UplinkGrant
from nbiot_gym.utils.arrays import Complex128, Ints
from nbiot_gym.utils.checks import check_choice, check_integer


@dataclass(frozen=True, kw_only=True)
class NpuschGrant(UplinkGrant):
    """One transmission of NPUSCH format 1.

    Attributes:
        tbs: Payload bits. Zeros pad them to the smallest transport block of this level that holds them.
        rv: The first repetition's redundancy version, 0 or 2.
        first_tone: The lowest allocated tone, from 0 at the carrier's lower edge; a multiple of `tones`.
        frame: The radio frame in which the transmission starts.
        slot: Its first slot within that frame.
        cyclic_shift: Index of the DMRS shift of 3 or 6 tones.
    """

    tbs: int = 256
    itbs: int = 1
    rv: int = 0
    tones: int = 1
    cyclic_shift: int = 0

    def __post_init__(self) -> None:
        cell_for(self.link, self.tbs, self.itbs)
        check_choice("rv", self.rv, REDUNDANCY_VERSIONS)
        check_integer("cyclic_shift", self.cyclic_shift, 0, len(CYCLIC_SHIFTS[self.link.tones]) - 1)
        super().__post_init__()

    @cached_property
    def link(self) -> Link:
        """The uplink with this grant's tones and spacing."""
        return Link(tones=self.tones, spacing_khz=self.spacing_khz)

    @property
    def cell(self) -> Cell:
        """The padded block size in bits, and the RUs of one repetition."""
        return cell_for(self.link, self.tbs, self.itbs)

    @property
    def slot_count(self) -> int:
        """The slots sent in all repetitions, without pauses."""
        return self.cell.units * self.link.slots_per_ru * self.nr

    @property
    def bits_per_symbol(self) -> int:
        """1 for BPSK, 2 for QPSK."""
        return self.link.bits_per_symbol(self.itbs)

    @property
    def pilots(self) -> Complex128:
        """The DMRS, (slots, tones)."""
        return dmrs(self.link.tones, self.slot_count, self.cell_id, self.cyclic_shift)

    def _rail_positions(self, codewords: int) -> Ints:
        versions = np.array([rail_positions(self.link, self.cell, rv_index) for rv_index in range(2)])
        return np.asarray(versions[(np.arange(codewords) + REDUNDANCY_VERSIONS.index(self.rv)) % 2])
