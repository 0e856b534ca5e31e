"""Small files that others wrote down with their right outcomes."""

import pytest
from helpers import advised

from nbiot_gym.cell import make_cell_scenario
from nbiot_gym.scenarios import make_scenario

CLEAN_DB = [-18.5, -19.2, -21.0, -17.7, -16.4, -20.1]


def read(field, given):
    if field == "snr_trace":
        return make_scenario(snr_trace=given).trace_db.tolist()
    return [*getattr(make_cell_scenario(**{field: given}), field)]


@pytest.mark.parametrize(
    ("name", "expected_s"),
    {
        "date_and_time.csv": [0, 86405, 172809],
        "minutes_seconds.csv": [0, 65, 115],
        "unit_column.csv": [0, 0.25, 0.9],
        "elapsed_ms.csv": [0, 0.25, 0.9],
        "long_day.csv": [0, 46800, 48600],
        "bare_timestamps.csv": [0, 30, 120],
        "minutes_heading.csv": [0, 30, 120],
        "micro_heading.csv": [0, 0.25, 0.9],
        "grouped.csv": [0.5, 900.75, 1200.25],
        "simulator_trace.txt": [tenths / 10 for tenths in range(1, 7) for _ in range(2)],
    }.items(),
)
def test_arrivals_with_one_reading(shared, name, expected_s):
    assert read("arrivals_s", shared / "cases" / name) == pytest.approx(expected_s)


@pytest.mark.parametrize(
    ("field", "name", "expected"),
    [
        ("arrivals_s", "serial_dates.csv", [0, 21600, 75600]),
        ("arrivals_s", "point_in_semicolons.csv", [1.125, 2.25, 3.5]),
        ("arrivals_s", "comma_decimals.tsv", [1.125, 2.25, 3.5]),
        ("arrivals_s", "temperature.csv", [0, 30, 120]),
        ("arrivals_s", "summer_time.csv", [0, 20, 30]),
        ("arrivals_s", "two_time_columns.csv", [0, 30, 120]),
        ("snr_trace", "simulator_trace.txt", CLEAN_DB),
        ("coupling_losses_db", "path_loss.txt", [141.5, 158, 163]),
    ],
)
def test_files_that_are_refused_with_advice_that_works(shared, field, name, expected):
    reference = advised(lambda given: read(field, given), shared / "cases" / name)
    assert read(field, reference) == pytest.approx(expected, abs=1e-3)


def test_the_other_cases(shared):
    cases = shared / "cases"
    assert read("snr_trace", cases / "grouped_order.csv") == CLEAN_DB
    code = {"file": cases / "sinr_code.csv", "scale": 0.2, "offset": -20}
    assert read("snr_trace", code)[:3] == pytest.approx([-18.4, -19.2, -20])
    assert read("arrivals_s", {"file": cases / "two_time_columns.csv", "column": "received"}) == [0, 31, 119]
    assert make_cell_scenario(cases / "whole_edges.toml").level_edges_db == (137, 147)
    with pytest.warns(UserWarning, match="'bytes', 'deadline_s'"):
        read("arrivals_s", cases / "classes.csv")
