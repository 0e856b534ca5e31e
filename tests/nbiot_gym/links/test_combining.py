import numpy as np
import pytest
from scipy import stats

from nbiot_gym.experiments.tables.probing import still_failing
from nbiot_gym.luts import BlerTable
from nbiot_gym.scenarios.lookup import make_scenario


def snr_db_for(bler, itbs, nr):
    return float(BlerTable.shipped().curve(256, itbs, nr).required_snr_db(bler))


@pytest.mark.parametrize("log2_nrs", [(4, 4), (3, 3, 3, 3), (2, 4, 2, 3)])
def test_without_a_second_chance_the_table_link_adds_up_repetitions(log2_nrs):
    scenario = make_scenario("awgn", snr_db=snr_db_for(0.4, 2, 32))
    at_once = still_failing(scenario, [(2, 5)], 5000, 1)
    in_parts = still_failing(scenario, [(2, index) for index in log2_nrs], 5000, 1, second_chance=0.0)
    assert in_parts[-1] == pytest.approx(at_once[0], abs=0.001)


def test_the_second_chance_is_the_orthant_of_two_correlated_gaussians():
    snr_db, redrawn = snr_db_for(0.5, 1, 128), 0.6
    combined_bler = BlerTable.shipped().bler(256, snr_db + 10 * np.log10(129 / 128), 1, 128)
    correlation = np.sqrt(1 - redrawn**2)
    quantiles = stats.multivariate_normal(cov=[[1, correlation], [correlation, 1]], seed=0)
    scenario = make_scenario("awgn", snr_db=snr_db)
    shares = still_failing(scenario, [(1, 7), (1, 0)], 100_000, 1, second_chance=redrawn)
    assert shares[1] == pytest.approx(quantiles.cdf([0, stats.norm.ppf(combined_bler)]), abs=0.006)


def test_the_bit_true_link_combines_uneven_parts_into_the_whole():
    scenario = make_scenario("awgn", snr_db=snr_db_for(0.4, 8, 4), phy="bit")
    assert still_failing(scenario, [(8, 0), (8, 1), (8, 0)], 4000, 1)[-1] == pytest.approx(0.4, abs=0.035)
