"""The true SNR as a function of the seed and the time alone: a satellite's, or a trace's by its timestamps.

It has two parts. The path, from the orbit and the link budget, changes smoothly. The rest holds for a spell and then
jumps: a row of the trace, or the device's surroundings, which are drawn anew at the times of a Poisson process.
"""

import math
from typing import Any

import numpy as np

from nbiot_gym.satellite import geometry, terrain
from nbiot_gym.scenarios import clock_fields
from nbiot_gym.scenarios.scenario import Scenario
from nbiot_gym.sim.formulas import NEPERS_PER_DB
from nbiot_gym.utils import rng
from nbiot_gym.utils.arrays import Records
from nbiot_gym.utils.jit import Record, inline

STATE = np.dtype(
    [
        ("peak_deg", np.float64),
        ("peak_arc_cosine", np.float64),
        ("peak_ms", np.float64),
        ("sets_ms", np.float64),
        ("spell", np.int64),  # its number; for a trace, its row, counted on through repeats
        ("spell_end_ms", np.float64),
        ("reached_ms", np.float64),  # nothing has met the channel beyond this time
        ("sight", np.float64),  # uniform: there is a line of sight where its chance is greater
        ("shadow", np.float64),  # a standard Gaussian
    ],
    align=True,
)
ROW = np.dtype([("snr_db", np.float64), ("lasts_ms", np.float64)])  # of a trace

ELEVATION_DEG, OPEN_SNR_DB, ROUND_TRIP_MS = range(3)  # the columns of `rules.path`
_PATH_POINTS = 512
_DURATION, _SIGHT, _SHADOW = range(3)  # a spell's draws

_arc_cosine_in_pass = inline(geometry.arc_cosine_in_pass)
_arc_at = inline(geometry.arc_at)
_from_peak_radians_at = inline(geometry.from_peak_radians_at)
_column_of = inline(terrain.column_of)


def rules_of(scenario: Scenario) -> dict[str, Any]:
    """What the functions below read as `rules`.

    The path is tabulated by the root of 1 less the arc's cosine, in which it is smooth overhead too. A trace's is 0.
    """
    path, orbit_km, radians_per_ms, edge_arc_cosine = (
        np.zeros((_PATH_POINTS + 1, 3)),
        geometry.EARTH_KM,
        0.0,
        0.0,
    )
    if orbit := scenario.orbit:
        edge_deg, orbit_km = scenario.edge_deg, geometry.radius_km(orbit)
        edge_arc_cosine = math.cos(geometry.arc(orbit, edge_deg))
        cosines = 1 - (1 - edge_arc_cosine) * np.linspace(0, 1, _PATH_POINTS) ** 2
        elevations_deg = np.clip(geometry.elevation_deg_at(orbit, cosines), edge_deg, 90)
        path[:-1, ELEVATION_DEG] = elevations_deg
        path[:-1, OPEN_SNR_DB] = clock_fields.open_snr_db(scenario, elevations_deg)
        path[:-1, ROUND_TRIP_MS] = geometry.round_trip_ms(orbit, elevations_deg)
        path[-1] = path[-2]  # so that the edge has a next point too
        radians_per_ms = geometry.radians_per_s(orbit) / 1000
    return terrain.TERRAINS[scenario.terrain]._asdict() | {
        "path": path,
        "points_per_root": (_PATH_POINTS - 1) / math.sqrt(1 - edge_arc_cosine),
        "orbit_km": orbit_km,
        "edge_arc_cosine": edge_arc_cosine,
        "elevation_range_deg": np.array(scenario.elevation_range_deg, np.float64),
        "radians_per_ms": radians_per_ms,
        "hold_ms": 1000 * scenario.terrain_hold_s,
    }


def rows_of(scenario: Scenario) -> Records:
    """The trace as an array of `ROW`, which is empty under a satellite."""
    rows = np.zeros(len(scenario.trace_db), ROW)
    rows["snr_db"], rows["lasts_ms"] = scenario.trace_db, scenario.trace_lasts_ms
    return rows


@inline
def _rise(rules: Record, peak_deg: float, state: Record) -> None:
    """A satellite that moves is at the beam's edge at time 0."""
    state.peak_deg = peak_deg
    state.peak_arc_cosine = math.cos(_arc_at(rules.orbit_km, math.radians(peak_deg)))
    state.peak_ms, state.sets_ms = 0.0, math.inf
    if rules.radians_per_ms:
        state.peak_ms = (
            _from_peak_radians_at(state.peak_arc_cosine, rules.edge_arc_cosine) / rules.radians_per_ms
        )
        state.sets_ms = 2 * state.peak_ms


@inline
def path_at(rules: Record, state: Record, time_ms: float) -> tuple[float, float, float]:
    """The elevation, the SNR in open terrain and the round trip. Once the satellite has set, those of the edge."""
    cosine = _arc_cosine_in_pass(state.peak_arc_cosine, rules.radians_per_ms * (time_ms - state.peak_ms))
    place = min(math.sqrt(1 - cosine) * rules.points_per_root, _PATH_POINTS - 1.0)
    low, high, share = rules.path[int(place)], rules.path[int(place) + 1], place - int(place)
    return (
        low[ELEVATION_DEG] + share * (high[ELEVATION_DEG] - low[ELEVATION_DEG]),
        low[OPEN_SNR_DB] + share * (high[OPEN_SNR_DB] - low[OPEN_SNR_DB]),
        low[ROUND_TRIP_MS] + share * (high[ROUND_TRIP_MS] - low[ROUND_TRIP_MS]),
    )


@inline
def _spell_word(episode_key: rng.Key, spell: int, purpose: int) -> rng.Key:
    return rng.word(rng.word(rng.word(episode_key, rng.TERRAIN), spell), purpose)


@inline
def spell_ms(rules: Record, episode_key: rng.Key, spell: int) -> float:
    """How long the surroundings hold. It is exponential, so what is left of a spell has the same distribution."""
    return float(-rules.hold_ms * math.log1p(-rng.uniform(_spell_word(episode_key, spell, _DURATION))))


@inline
def _next_spell(rules: Record, trace: Records, episode_key: rng.Key, state: Record) -> None:
    state.spell += 1
    if len(trace):
        state.spell_end_ms += trace[state.spell % len(trace)].lasts_ms
    else:
        state.spell_end_ms += spell_ms(rules, episode_key, state.spell)
        state.sight = rng.uniform(_spell_word(episode_key, state.spell, _SIGHT))
        state.shadow = rng.normal(_spell_word(episode_key, state.spell, _SHADOW))


@inline
def begin(
    rules: Record, trace: Records, episode_key: rng.Key, first_row: int, peak_deg: float, state: Record
) -> None:
    """Begin the pass and the first spell, at time 0. If `peak_deg` is NaN, it is drawn."""
    low_deg, high_deg = rules.elevation_range_deg
    drawn_deg = low_deg + (high_deg - low_deg) * rng.uniform(rng.word(episode_key, rng.ELEVATION))
    _rise(rules, drawn_deg if math.isnan(peak_deg) else peak_deg, state)
    state.spell = first_row - 1
    state.spell_end_ms = state.reached_ms = 0
    _next_spell(rules, trace, episode_key, state)


@inline
def spell_db(rules: Record, trace: Records, state: Record, elevation_deg: float) -> float:
    """What the present spell adds to the path's SNR."""
    if len(trace):
        return float(trace[state.spell % len(trace)].snr_db)
    column = _column_of(elevation_deg)
    if state.sight < rules.sight_share[column]:
        return float(rules.sight_deviation_db[column] * state.shadow)
    return float(rules.blocked_deviation_db[column] * state.shadow - rules.clutter_db[column])


@inline
def meet(
    rules: Record, trace: Records, episode_key: rng.Key, state: Record, start_ms: float, end_ms: float
) -> float:
    """Move on to `end_ms`, and give the SNR in dB of the mean power since `start_ms`, as repetitions add it up."""
    elevation_deg, open_db, _ = path_at(rules, state, (start_ms + end_ms) / 2)
    state.reached_ms = end_ms
    while state.spell_end_ms <= start_ms:
        _next_spell(rules, trace, episode_key, state)
    if state.spell_end_ms >= end_ms:
        return open_db + spell_db(rules, trace, state, elevation_deg)
    energy, from_ms = 0.0, start_ms
    while True:
        until_ms = min(state.spell_end_ms, end_ms)
        energy += (until_ms - from_ms) * math.exp(
            NEPERS_PER_DB * spell_db(rules, trace, state, elevation_deg)
        )
        if until_ms == end_ms:
            return open_db + math.log(energy / (end_ms - start_ms)) / NEPERS_PER_DB
        from_ms = until_ms
        _next_spell(rules, trace, episode_key, state)
