import csv

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nbiot_gym import phy
from nbiot_gym.luts import BlerTable, Curve, Grants, Link, tbs
from nbiot_gym.luts.grants import all_cells

SNRS_DB = st.floats(-35, 15)
CURVES = st.lists(st.sampled_from([0.0, 1.0]) | st.floats(1e-6, 0.999), min_size=1, max_size=8).map(
    lambda bler: Curve(np.arange(len(bler), dtype=float), np.array(bler), np.zeros(len(bler), int))
)


def test_sizes_match_the_standard(shared):
    _, *rows = csv.reader((shared / "spec/tbs_npusch.csv").read_text().splitlines())
    assert tuple(tuple(map(int, row[1:])) for row in rows) == tbs.NPUSCH_TBS


def test_shipped_tables_cover_every_grant():
    assert BlerTable.shipped("paper").covers(Grants(Link(), 256)).all()
    assert {key[:2] for key in BlerTable.shipped().curves} == {cell[:2] for cell in all_cells(Link())}
    assert len(BlerTable.shipped().curves) == 88 * 8


@pytest.mark.parametrize(
    ("receiver", "key"), [("paper", (328, 5, 1)), ("scaled", (256, 1, 128)), ("scaled", (16, 0, 2))]
)
def test_shipped_counts_come_from_the_link_and_the_recorded_seed(receiver, key):
    table = BlerTable.shipped(receiver)
    curve = table.curves[key]
    point = np.abs(curve.measured_bler - 0.5).argmin()
    again = phy.simulate_bler(*key, curve.snr_db[point], curve.blocks[point], table.made_by["seed"], receiver)
    assert again.errors == pytest.approx(curve.errors[point], abs=0 if key[2] <= 2 else 3)


def test_luts_picks_the_grant_of_table_ii():
    chosen = BlerTable.shipped("paper").select(tbs=256, snr_db=-24, bler_target=0.05)
    assert (chosen.itbs, chosen.nr, chosen.ru, chosen.meets_target) == (1, 128, 1024, True)


@given(CURVES)
def test_any_curve_is_monotone_and_promises_nothing_beyond_its_range(curve):
    bler = curve.bler(np.linspace(-2, 10, 241))
    assert (np.diff(bler) <= 0).all()
    assert bler[0] == 1
    assert bler[-1] == curve.bler(curve.snr_db[-1])


@given(CURVES, st.floats(1e-5, 0.99))
def test_required_snr_inverts_the_curve(curve, target):
    snr_db = curve.required_snr_db(target)
    assert curve.bler(min(snr_db, 99) - 1e-6) > target - 1e-12
    assert np.isinf(snr_db) or curve.bler(snr_db + 1e-9) <= target + 1e-12


def test_a_gaussian_waterfall_is_interpolated_exactly():
    from scipy.stats import norm

    curve = Curve(np.array([0.0, 3.0]), norm.sf([0, 3]), np.zeros(2, int))
    assert curve.bler(1.3) == pytest.approx(norm.sf(1.3))


@pytest.mark.slow
@given(SNRS_DB, st.sampled_from([0.001, 0.05, 0.5]), st.sampled_from([16, 256, 700]))
def test_select_is_the_cheapest_grant_that_meets_the_target(snr_db, target, payload):
    table = BlerTable.shipped()
    chosen = table.select(payload, snr_db, target)
    rows = [(ru, table.bler(payload, snr_db, itbs, nr)) for itbs, nr, ru, _ in table.options(payload)]
    meeting = [row for row in rows if row[1] <= target]
    assert chosen.meets_target == bool(meeting)
    assert (chosen.ru, chosen.bler) == min(meeting) if meeting else chosen.nr == 128


def test_select_says_when_nothing_meets_the_target():
    chosen = BlerTable.shipped().select(256, -40)
    assert (chosen.itbs, chosen.nr, chosen.bler, chosen.meets_target) == (0, 128, 1, False)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["authors_bler.csv", "authors_lut.csv"])
def test_both_layouts_of_the_authors_load(shared, name):
    table = BlerTable.load(shared / "reference" / name)
    assert table.bler(256, -24, 2, 128) == pytest.approx(0.70477, abs=1e-5)
    assert table.select(256, -24).ru == 1024


def test_a_saved_table_loads_whole_and_is_not_overwritten(tmp_path):
    table, file = BlerTable.shipped("paper"), tmp_path / "table.npz"
    table.save(file)
    loaded = BlerTable.load(file)
    assert (loaded.link, loaded.made_by) == (table.link, table.made_by)
    assert all((loaded.curves[key].errors == curve.errors).all() for key, curve in table.curves.items())
    with pytest.raises(ValueError, match="already exists"):
        table.save(file)


def test_bad_questions_are_named():
    table = BlerTable.shipped()
    with pytest.raises(ValueError, match="snr_db"):
        table.bler(256, float("nan"), 1, 128)
    with pytest.raises(ValueError, match="nr must be"):
        table.bler(256, -24, 1, 7)
    with pytest.raises(ValueError, match="bler_target"):
        table.select(256, -24, 5)


@given(st.lists(st.tuples(st.floats(0, 1), st.integers(1, 1000)), min_size=1, max_size=20))
def test_pooling_equals_scipys_isotonic_regression(points):
    from scipy.optimize import isotonic_regression

    from nbiot_gym.utils.statistics import non_increasing

    values, weights = np.array(points).T
    assert non_increasing(values, weights) == pytest.approx(
        isotonic_regression(values, weights=weights, increasing=False).x
    )
