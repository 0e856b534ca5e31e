"""Geometry and budgets against TR 36.763, TR 38.811 and TR 38.821."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nbiot_gym import InputError, satellite
from nbiot_gym.satellite import budget, geometry, terrain

ORBITS = st.sampled_from(list(geometry.ALTITUDES_KM))


@pytest.mark.parametrize(
    ("orbit", "range_km", "longest_ms", "overhead_ms", "k_offset_ms"),
    [
        ("leo-600", 1932, 25.77, 8.0, 26),
        ("leo-1200", 3131, 41.77, 16.0, 42),
        ("geo", 40_581, 541.46, 477.48, 542),
    ],
)
def test_ranges_and_round_trips_are_those_of_36763(orbit, range_km, longest_ms, overhead_ms, k_offset_ms):
    assert satellite.slant_range_km(orbit, 10) == pytest.approx(range_km, abs=0.5)
    assert satellite.round_trip_ms(orbit, [10, 90]) == pytest.approx([longest_ms, overhead_ms], abs=0.012)
    assert budget.k_offset_ms(orbit, 2) == k_offset_ms


def test_a_satellite_at_600_km_moves_at_the_published_speed():
    assert geometry.radians_per_s("leo-600") * geometry.radius_km("leo-600") == pytest.approx(7.56, abs=0.005)


@pytest.mark.parametrize(
    ("orbit", "satellite_set", "bandwidth_khz", "published_db"),
    [("geo", 1, 3.75, 2.6), ("geo", 1, 15, -3.42), ("geo", 2, 3.75, -2.2)],
)
def test_the_edges_budget_is_that_of_36763(orbit, satellite_set, bandwidth_khz, published_db):
    assert satellite.edge_cnr_db(orbit, satellite_set, bandwidth_khz) == pytest.approx(published_db, abs=0.1)


@pytest.mark.parametrize(
    ("orbit", "satellite_set", "published_db"),
    [("leo-600", 1, 2.8), ("leo-1200", 1, -2.6), ("leo-600", 2, -3.2), ("leo-1200", 2, -8.6)],
)
def test_the_budget_at_30_degrees_is_that_of_38821(orbit, satellite_set, published_db):
    """That budget has a margin for shadowing and no loss from polarisation. Both are 3 dB."""
    assert satellite.open_snr_db(orbit, 30, satellite_set, 360) == pytest.approx(published_db, abs=0.1)


@pytest.mark.parametrize(
    ("orbit", "satellite_set", "at_edge", "dbw_per_mhz", "published_db"),
    [
        ("geo", 1, True, 59, -3.3),
        ("geo", 2, True, 53.5, -8.5),
        ("leo-600", 1, False, 34, 6.6),
        ("leo-1200", 1, False, 40, 7.2),
        ("leo-600", 2, False, 28, 0.6),
        ("leo-1200", 2, False, 34, 1.2),
    ],
)
def test_our_losses_give_the_published_downlink_too(orbit, satellite_set, at_edge, dbw_per_mhz, published_db):
    """With the antennas' roles exchanged, over 1 MHz. The reports take no roll-off on the downlink."""
    if at_edge:
        uplink_db = satellite.edge_cnr_db(orbit, satellite_set, 1000) + 3
    else:
        uplink_db = satellite.open_snr_db(orbit, 30, satellite_set, 1000)
    gain_db = (dbw_per_mhz - 31.62) - (-7 + budget.BEAMS[satellite_set, orbit].g_over_t_db)
    assert uplink_db + gain_db == pytest.approx(published_db, abs=0.1)


def test_every_sets_edge_has_the_ratio_that_was_worked_out_apart_from_this_code():
    worked_out_db = [-3.38, 4.53, 9.92, -8.18, -2.22, 3.22, -5.44, -8.74, -3.36, -9.17]
    ours_db = [satellite.edge_cnr_db(orbit, number, 15) for number, orbit in budget.BEAMS]
    assert ours_db == pytest.approx(worked_out_db, abs=0.015)


@pytest.mark.parametrize(("satellite_set", "orbit"), budget.BEAMS)
def test_the_antennas_pattern_has_fallen_by_3_db_at_the_published_edge(satellite_set, orbit):
    at_edge_db = satellite.open_snr_db(orbit, budget.BEAMS[satellite_set, orbit].edge_deg, satellite_set)
    assert at_edge_db - budget.SHADOWING_MARGIN_DB == pytest.approx(
        satellite.edge_cnr_db(orbit, satellite_set), abs=0.1
    )


def test_a_pass_has_the_times_that_were_worked_out_apart_from_this_code():
    assert satellite.pass_duration_s("leo-600", [90, 30, 5], 10) == pytest.approx([509.6, 447.1, 0], abs=0.06)
    assert satellite.pass_duration_s("leo-1200", 90, 30) == pytest.approx(481.4, abs=0.06)
    elevation_deg = satellite.pass_elevation_deg("leo-600", 90, 60)
    assert elevation_deg == pytest.approx(52.24, abs=0.006)
    assert satellite.slant_range_km("leo-600", elevation_deg) == pytest.approx(740.3, abs=0.06)
    assert satellite.pass_duration_s("geo", [30, 5], 10).tolist() == [np.inf, 0]


@given(ORBITS, st.floats(0, 90))
def test_the_range_and_the_arc_close_a_triangle_with_the_earths_centre(orbit, elevation_deg):
    earth_km, orbit_km, arc = geometry.EARTH_KM, geometry.radius_km(orbit), geometry.arc(orbit, elevation_deg)
    third_side_km = np.sqrt(earth_km**2 + orbit_km**2 - 2 * earth_km * orbit_km * np.cos(arc))
    assert satellite.slant_range_km(orbit, elevation_deg) == pytest.approx(third_side_km)
    assert satellite.pass_elevation_deg(orbit, elevation_deg, 0) == pytest.approx(elevation_deg, abs=1e-4)


def test_the_terrains_are_the_tables_of_38811(shared):
    lines = (shared / "spec/satellite-facts.md").read_text().splitlines()
    cells = [line.strip("|").split("|") for line in lines if line.startswith(("|Rural", "|Urban"))]
    rural, urban = terrain.TERRAINS["rural"], terrain.TERRAINS["urban"]
    ours = [100 * rural.sight_share, *rural[1:], 100 * urban.sight_share, urban.clutter_db]
    assert np.array(ours) == pytest.approx(np.array([row[1:] for row in cells], float))
    assert [terrain.column_of(degrees) for degrees in (2.3, 14.9, 15.1, 84, 90)] == [0, 0, 1, 7, 8]


@pytest.mark.parametrize(
    ("call", "arguments", "message"),
    [
        (satellite.slant_range_km, ("meo", 30), "orbit must be one of leo-600, leo-1200, geo"),
        (satellite.round_trip_ms, ("geo", 91), "from 0 to 90"),
        (satellite.slant_range_km, ("geo", np.nan), "finite"),
        (satellite.edge_cnr_db, ("geo", 4), "only at 600 km"),
        (satellite.edge_cnr_db, ("geo", 5), r"satellite_set \(for geo\) must be one of 1, 2, 3"),
        (satellite.edge_cnr_db, ("geo", 2, 15_000), "bandwidth_khz"),
        (satellite.open_snr_db, ("leo-600", [45, 20], 4), "from 30, the beam's edge"),
    ],
)
def test_a_wrong_argument_is_named(call, arguments, message):
    with pytest.raises(InputError, match=message):
        call(*arguments)
