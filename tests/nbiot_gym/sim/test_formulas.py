from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nbiot_gym import InputError, expected_ru, performance, score
from nbiot_gym.agents import make_policy
from nbiot_gym.experiments.tables.probing import conditional_blers, still_failing
from nbiot_gym.luts import BlerTable
from nbiot_gym.scenarios.lookup import make_scenario


class Always:
    def __init__(self, action):
        self.action = action

    def predict(self, obs, **_):
        return np.tile(self.action, (len(obs), 1)), None


@given(st.floats(0, 0.9))
def test_equation_1_without_combining_is_the_geometric_mean_of_tries(bler):
    assert expected_ru(10, [bler] * 400) == pytest.approx(10 / (1 - bler))


@pytest.mark.slow
@pytest.mark.parametrize("phy", ["table", "bit"])
def test_equation_1_predicts_the_rus_of_other_episodes(phy):
    scenario = make_scenario("paper", blocks=50, phy=phy)
    blers = conditional_blers(still_failing(scenario, [(8, 6)] * 12, 3000, 0))
    assert expected_ru(128, blers) == pytest.approx(
        score(Always((8, 6)), scenario, 60).ru_per_block, rel=0.01
    )


def test_equation_2_predicts_a_simulation():
    chosen = BlerTable.shipped("paper").select(256, -24, "poor")
    played = score(partial(make_policy, "luts"), "paper", 200, mode="unack", bler_target="poor")
    assert played.performance == pytest.approx(performance(chosen.bler, chosen.ru), rel=0.03)


def test_percent_is_refused():
    with pytest.raises(ValueError, match="not in percent"):
        performance(5, 100)


@given(st.lists(st.floats(0, 1), max_size=6))
def test_equation_1_equals_the_printed_sum(failing):
    blers = [*failing, 0.0]
    printed = sum((i + 1) * np.prod(blers[:i]) * (1 - bler) for i, bler in enumerate(blers))
    assert expected_ru(7, blers) == pytest.approx(7 * printed)


def test_rows_of_unequal_lengths_are_refused_by_the_argument_s_name():
    with pytest.raises(InputError, match="blers must be a finite number"):
        expected_ru(100, [[0.5, 0.1], [0.5]])
