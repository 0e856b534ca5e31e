"""The downlink on two ports, per symbol (TS 36.211 6.3.4.3).

On two consecutive elements a and b, port 0 sends x and y, and port 1 sends -y* and x*, each at half the power.
The receiver takes x from port 0's channel on a and port 1's on b. The two shares of y in that sum cancel only
as far as it knows the channel, and as a and b meet the same one. The rest of y leaks in.
"""

from typing import NamedTuple

import numpy as np

from nbiot_gym.phy.simulation.slot_fading import SlotPlan
from nbiot_gym.phy.waveform.slots import Frame
from nbiot_gym.utils.arrays import Complex64, Floats32, Indices
from nbiot_gym.utils.jit import inline

_HALF = np.float32(0.5)


class Sums(NamedTuple):
    """Over the antennas and the copies of a codeword, for each port's believed channel: (2, elements)."""

    own: Complex64  # its conjugate times that port's true channel
    crossed: Complex64  # the same with the other port's
    power: Floats32


def empty_sums(elements: int) -> Sums:
    """Space for a codeword of this many tones and slots."""
    own, crossed = np.zeros((2, 2, elements), np.complex64)
    return Sums(own, crossed, np.zeros((2, elements), np.float32))


@inline
def combine(
    frame: Frame,
    span: range,
    plan: SlotPlan,
    response: Complex64,
    believed: Complex64,
    elements: int,
    sums: Sums,
) -> None:
    """Sum over one codeword's slots. The channels are (times, antennas and ports, tones), ports innermost."""
    for port in range(2):
        own, crossed, power = sums.own[port], sums.crossed[port], sums.power[port]
        own[:elements] = 0
        crossed[:elements] = 0
        power[:elements] = 0
        for channel in range(port, frame.antennas, 2):
            for slot in span:
                weights, true = believed[plan.believed_as[slot], channel], response[plan.held_as[slot]]
                for tone in range(frame.tones):
                    element, weight = np.uint64(plan.content[slot] * frame.tones + tone), weights[tone]
                    own[element] += weight.conjugate() * true[channel, tone]
                    crossed[element] += weight.conjugate() * true[channel ^ 1, tone]
                    power[element] += weight.real * weight.real + weight.imag * weight.imag


@inline
def receive(sums: Sums, element: Indices, trusted: np.float32, noise: Floats32, symbols: Complex64) -> None:
    """Turn a codeword's symbols, in place, into the receiver's sums. `noise` has a Gaussian for each rail."""
    for pair in range(0, len(symbols), 2):
        x, y = symbols[pair], symbols[pair + 1]
        for i, wanted, other in ((pair, x, -y), (pair + 1, y, x)):
            here, there = element[i], element[i ^ 1]
            gain = sums.own[0, here] + sums.own[1, there].conjugate()
            leak = sums.crossed[0, here] - sums.crossed[1, there].conjugate()
            deviation = np.sqrt(sums.power[0, here] + sums.power[1, there])
            heard = (
                gain * wanted + leak * other.conjugate() + deviation * complex(noise[2 * i], noise[2 * i + 1])
            )
            symbols[i] = heard * (_HALF * trusted)
