"""The energy that a device spends."""

from typing import Any

from nbiot_gym.luts import Link
from nbiot_gym.radio import timing

# The device's power draw: round figures of the kind that TR 45.820 assumes.
TRANSMIT_MW = 500.0
RECEIVE_MW = 80.0
WAIT_MW = 3.0


def energy_mj(
    transmit_ms: Any,
    receive_ms: Any,
    wait_ms: Any,
    transmit_mw: float = TRANSMIT_MW,
    receive_mw: float = RECEIVE_MW,
    wait_mw: float = WAIT_MW,
) -> Any:
    """The energy of these times in each state. Numbers or arrays."""
    return (transmit_mw * transmit_ms + receive_mw * receive_ms + wait_mw * wait_ms) / 1000


def harq_energy_mj(link: Link, ru: Any, transmissions: Any, air_ms: Any, whole_ms: Any = None) -> Any:
    """The energy of some transmissions that took `ru` RUs and `air_ms` in all. Numbers or arrays.

    The device listens to each grant, and during the uplink's pauses to stay in step. It waits for the rest of
    `whole_ms`, which is by default the time that they take on the ground.
    """
    if link.downlink:
        transmit_ms = transmissions * timing.ACK_MS
        receive_ms = transmissions * timing.GRANT_MS + air_ms
    else:
        transmit_ms = ru * link.ru_ms
        receive_ms = transmissions * timing.GRANT_MS + air_ms - transmit_ms
    if whole_ms is None:
        whole_ms = transmissions * timing.overhead_ms(link) + air_ms
    return energy_mj(transmit_ms, receive_ms, whole_ms - transmit_ms - receive_ms)
