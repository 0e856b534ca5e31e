"""NPDCCH on the resource grid (TS 36.211 10.2.5), and a receiver that estimates the channel from NRS."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from nbiot_gym.luts.control_link import ControlLink, control_link
from nbiot_gym.phy.arrays import as_samples
from nbiot_gym.phy.coding.rate_matching import tail_biting_rate_match, tail_biting_rate_recover
from nbiot_gym.phy.coding.tail_biting import tail_biting_encode
from nbiot_gym.phy.coding.viterbi import viterbi_decode
from nbiot_gym.phy.control.dci import BLOCK_BITS, DciN0, DciN1, attach_masked_crc, read_dci
from nbiot_gym.phy.receiver.channel_estimation import estimate_slots
from nbiot_gym.phy.receiver.demodulation import in_unit_noise
from nbiot_gym.phy.waveform import subframe
from nbiot_gym.phy.waveform.mapping import FRAME_MS, MAX_CELL_ID, MAX_RNTI, rail_scrambling
from nbiot_gym.utils.arrays import Array, Complex64, Complex128, Floats32, Ints
from nbiot_gym.utils.checks import InputError, as_array, check_choice, check_integer, check_type

_SCRAMBLED_ALIKE = 4  # subframes
_MOST_CANDIDATES = 8


@dataclass(frozen=True, kw_only=True)
class NpdcchCandidate:
    """A place in a search space for one DCI, on all 12 tones (aggregation level 2).

    Attributes:
        repetitions: Its subframes.
        operation_mode: As in `Link`.
        rnti: Of the device that it is for.
        index: It starts this many times `repetitions` into the search space.
        subframes: From the start of the search space, the number within its frame of each subframe that no
            broadcast takes. The pattern repeats.
    """

    repetitions: int = 1
    operation_mode: str = "standalone"
    rnti: int = 1
    cell_id: int = 0
    index: int = 0
    subframes: Sequence[int] = tuple(range(FRAME_MS))

    def __post_init__(self) -> None:
        legal = self.link.repetitions
        repetitions = check_choice("repetitions", self.repetitions, legal)
        if as_array(self.subframes).ndim != 1 or not len(self.subframes):
            raise InputError(f"subframes must be a sequence such as (1, 2, 3, 4, 6); got {self.subframes!r}.")
        checked = {
            "repetitions": repetitions,
            "rnti": check_integer("rnti", self.rnti, 1, MAX_RNTI),
            "cell_id": check_integer("cell_id", self.cell_id, 0, MAX_CELL_ID),
            "index": check_choice(
                "index", self.index, range(min(_MOST_CANDIDATES, legal[-1] // repetitions))
            ),
            "subframes": tuple(
                check_integer("Each of subframes", one, 0, FRAME_MS - 1) for one in self.subframes
            ),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    @property
    def link(self) -> ControlLink:
        """NPDCCH in this operation mode."""
        return control_link("npdcch", operation_mode=self.operation_mode)

    @property
    def _places(self) -> Ints:
        """Of its subframes in the search space."""
        return self.index * self.repetitions + np.arange(self.repetitions)

    @cached_property
    def pilots(self) -> Complex128:
        """The NRS of each subframe, (repetitions, 8)."""
        by_number = np.array([subframe.nrs(number, self.cell_id) for number in range(FRAME_MS)])
        return np.asarray(by_number[np.take(self.subframes, self._places, mode="wrap")])

    @cached_property
    def scrambling(self) -> Floats32:
        """The sign of each coded bit, (repetitions, bits of a subframe). It restarts at every fourth subframe."""
        link, rails = self.link, 2 * self.link.symbols_per_ru
        by_number = [rail_scrambling(link, 2, rails, ms, self.rnti, self.cell_id) for ms in range(FRAME_MS)]
        restarts = self._places - self._places % _SCRAMBLED_ALIKE
        return np.asarray(np.array(by_number)[np.take(self.subframes, restarts, mode="wrap")])


def _swapped(symbols: Array) -> Array:
    """Along the last axis, each pair x, y becomes -y*, x*: what the second port sends."""
    pairs = symbols.reshape(*symbols.shape[:-1], -1, 2)
    return np.asarray(pairs[..., ::-1].conj() * [-1, 1]).reshape(symbols.shape)


def npdcch_grid(dci: DciN0 | DciN1, candidate: NpdcchCandidate) -> Complex64:
    """What each port sends, (ports, repetitions, 14 symbols, 12 tones). The ports' powers add up to 1.

    In band, the elements that LTE takes are 0.
    """
    check_type("dci", dci, DciN0, DciN1)
    link = check_type("candidate", candidate, NpdcchCandidate).link
    coded = tail_biting_encode(attach_masked_crc(dci.bits, candidate.rnti))
    rails = (1.0 - 2 * tail_biting_rate_match(coded, 2 * link.symbols_per_ru)) * candidate.scrambling
    symbols = rails.view(np.complex128) / math.sqrt(2 * link.ports)
    grid = np.zeros((link.ports, candidate.repetitions, *subframe.SHAPE), dtype=np.complex64)
    for port, sent in enumerate(grid):
        sent[:, *subframe.data_elements(link, candidate.cell_id)] = _swapped(symbols) if port else symbols
        sent[:, *subframe.nrs_elements(port, candidate.cell_id)] = candidate.pilots
    return grid


def _least_squares(heard: Complex64, candidate: NpdcchCandidate) -> Complex128:
    """The channel at each pilot, (subframes, antennas, ports, 2 slots, 4 tones), with the tones rising."""
    by_port = []
    for port in range(candidate.link.ports):
        elements = subframe.nrs_elements(port, candidate.cell_id)
        channel = heard[:, :, *elements] * candidate.pilots.conj()[:, None]
        by_port.append(channel.reshape(*heard.shape[:2], 2, 4)[..., np.argsort(elements.tones[:4])])
    return np.stack(by_port, axis=2)


def receive_npdcch(
    grid: ArrayLike, candidate: NpdcchCandidate, estimation_ms: float | None = None
) -> DciN0 | DciN1 | None:
    """The DCI in a candidate, or None if there is none for its RNTI or it cannot be decoded.

    Args:
        grid: What the device hears, (repetitions, 14, 12), or that for each of two antennas.
        estimation_ms: The time over which pilots are averaged, by default 4 ms.
    """
    check_type("candidate", candidate, NpdcchCandidate)
    heard, shape = as_samples(grid), (candidate.repetitions, *subframe.SHAPE)
    if heard.shape not in (shape, (1, *shape), (2, *shape)):
        raise InputError(
            f"This candidate needs a grid of {shape} from one or two antennas; got {heard.shape}."
        )
    heard = heard.reshape(-1, *shape).swapaxes(0, 1)
    link = control_link(
        "npdcch",
        operation_mode=candidate.operation_mode,
        antennas=heard.shape[1],
        estimation_ms=estimation_ms,
    )
    # The two slots of a subframe meet the same channel, so their pilots differ by noise alone.
    between_slots = np.diff(_least_squares(heard, candidate), axis=3)
    heard = in_unit_noise(heard, float(np.mean(np.abs(between_slots) ** 2) / 2))
    pilots = _least_squares(heard, candidate).mean(axis=3)
    channel, _ = estimate_slots(pilots.reshape(len(heard), -1, 4), link, candidate.cell_id % 3)
    elements = subframe.data_elements(link, candidate.cell_id)
    weights = channel.reshape(*pilots.shape[:3], -1)[..., elements.tones].conj()
    matched = (weights * heard[:, :, None, *elements]).sum(axis=1)
    symbols = matched[:, 0] - _swapped(matched[:, 1]) if link.ports == 2 else matched[:, 0]
    rails = np.stack([symbols.real, symbols.imag], axis=-1).reshape(len(symbols), -1)
    llr = tail_biting_rate_recover((rails * candidate.scrambling).sum(axis=0), BLOCK_BITS)
    return read_dci(viterbi_decode(llr), candidate.rnti)
