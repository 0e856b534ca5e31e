"""The fields of a `Scenario` that put its channel on a clock: their checks, and what follows from them."""

import math
import os
from typing import Any

from nbiot_gym.satellite import budget, geometry
from nbiot_gym.satellite.terrain import TERRAINS
from nbiot_gym.utils.checks import InputError, check_choice, check_flag, check_integer, check_number

ORBIT_OPTIONS = ("satellite_set", "terrain", "terrain_hold_s", "elevation_deg", "harq_feedback")

_MOST_BLIND_RETRANSMISSIONS = 7
_HOLD_RANGE_S = (0.1, 1e6)
_USUAL_AIR_MS = 100


def checked(scenario: Any) -> dict[str, Any]:
    """Their values, each checked by itself. The elevation's range is left to `check_together`."""
    orbit = scenario.orbit
    return {
        "orbit": orbit if orbit is None else geometry.check_orbit(orbit),
        "satellite_set": check_choice("satellite_set", scenario.satellite_set, (1, 2, 3, 4)),
        "terrain": check_choice("terrain", scenario.terrain, TERRAINS),
        "terrain_hold_s": check_number("terrain_hold_s", scenario.terrain_hold_s, *_HOLD_RANGE_S),
        "harq_feedback": check_flag("harq_feedback", scenario.harq_feedback),
        "blind_retransmissions": check_integer(
            "blind_retransmissions", scenario.blind_retransmissions, 0, _MOST_BLIND_RETRANSMISSIONS
        ),
        "trace_clock": check_flag("trace_clock", scenario.trace_clock),
    }


def _is_changed(scenario: Any, name: str) -> bool:
    return bool(getattr(scenario, name) != getattr(type(scenario), name))


def check_together(scenario: Any) -> None:
    """Refuse fields that contradict each other, or that would have no effect."""
    if scenario.orbit is None:
        for name in filter(lambda name: _is_changed(scenario, name), ORBIT_OPTIONS):
            raise InputError(
                f"{name} applies to a satellite. Give orbit too; or for the ground, leave {name} out and start from a "
                "scenario such as basement."
            )
    else:
        _check_orbit(scenario)
    if scenario.blind_retransmissions and (scenario.harq_feedback or scenario.mode == "unack"):
        raise InputError(
            'blind_retransmissions needs harq_feedback=False and mode="ack". Set those, or leave it out.'
        )
    if scenario.exact_bler and not scenario.harq_feedback:
        raise InputError(
            "exact_bler would tell of a transmission that has not arrived. Leave it or harq_feedback out."
        )
    if scenario.trace_clock:
        _check_trace(scenario)
    if scenario.follows_clock and scenario.feedback_delay:
        raise InputError(
            "feedback_delay counts blocks, but with an orbit or trace_clock an estimate ages by the clock. "
            "Set feedback_delay=0."
        )


def _check_orbit(scenario: Any) -> None:
    for name in filter(lambda name: _is_changed(scenario, name), ("snr_db", "snr_trace", "snr_process")):
        raise overruled_by_orbit(name)
    if scenario.downlink:
        raise InputError("orbit is for the uplink: the downlink has no satellite yet. Use NPUSCH-v0.")
    if scenario.fades:
        raise InputError(
            f"A satellite's channel has no fast fading, so it cannot be {scenario.channel!r}. "
            'Set channel="awgn", and choose a terrain.'
        )
    if scenario.terrain == "open" and _is_changed(scenario, "terrain_hold_s"):
        raise InputError('Open terrain never changes. Leave terrain_hold_s out, or set terrain="rural".')
    for elevation_deg in scenario.elevation_range_deg:
        budget.check_served(scenario.orbit, scenario.satellite_set, elevation_deg)
    check_rises(scenario, scenario.elevation_range_deg[1])


def check_rises(scenario: Any, peak_deg: float) -> None:
    """Refuse a pass that would take no time."""
    if scenario.orbit != "geo" and peak_deg <= scenario.edge_deg:
        raise InputError(
            f"In a low orbit elevation_deg is the peak of a pass that begins and ends at {scenario.edge_deg:g} "
            f"degrees, so one of {peak_deg:g} takes no time. Choose a higher peak."
        )


def overruled_by_orbit(name: str) -> InputError:
    """The error for a field of the SNR beside an orbit."""
    return InputError(
        f"{name} cannot go with orbit, whose link budget gives the SNR. Leave one of them out: for a satellite, start "
        "from leo or geo and change elevation_deg, satellite_set or terrain; for an SNR of your own, from basement."
    )


def _check_trace(scenario: Any) -> None:
    if not isinstance(scenario.snr_trace, str | os.PathLike):
        raise InputError(
            "trace_clock plays a trace by its times, and an snr_trace of numbers has none. Give a file with a "
            "column such as time_s or timestamp, or leave trace_clock out."
        )
    if scenario.trace_order != "time":
        raise InputError("trace_clock plays the rows in the order of time. Leave trace_order out.")


def open_snr_db(scenario: Any, elevation_deg: Any) -> Any:
    """On the scenario's tones."""
    bandwidth_khz = scenario.tones * scenario.spacing_khz
    return budget.open_snr_db(scenario.orbit, elevation_deg, scenario.satellite_set, bandwidth_khz)


def seen_range_deg(scenario: Any) -> tuple[float, float]:
    """The lowest and highest elevation in any episode. A pass begins and ends at the beam's edge."""
    low_deg, high_deg = scenario.elevation_range_deg
    return low_deg if scenario.orbit == "geo" else scenario.edge_deg, high_deg


def terrain_step_db(scenario: Any) -> float:
    """About the deviation of what is new in a block's SNR: the terrain's, if it changes during the block."""
    block_ms = _USUAL_AIR_MS + scenario.feedback_wait_ms
    chance = -math.expm1(-block_ms / (1000 * scenario.terrain_hold_s))
    return math.sqrt(2 * chance * TERRAINS[scenario.terrain].variance_db2(sum(seen_range_deg(scenario)) / 2))
