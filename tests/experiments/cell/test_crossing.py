"""The search and its interval, on curves whose crossing is known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nbiot_gym.experiments.cell.crossing import IDLE_STEP, crossing, measure_around, rate_at, rough_step


def search(share_at, start=32, seed=0, episodes=64, reports=250):
    """Each episode has its random factor at every rate, as a paired one does, and each report its own."""
    generator = np.random.default_rng(seed)
    factor = generator.gamma(2, 0.5, episodes)

    def missed_at(step):
        return generator.binomial(reports, np.minimum(share_at(rate_at(step)) * factor, 1)) / reports

    return crossing(measure_around(missed_at, rough_step(lambda step: missed_at(step).mean(), start)))


@pytest.mark.slow
@given(st.floats(0.05, 200), st.floats(1, 12), st.integers(-80, 120))
def test_without_noise_the_crossing_is_found_from_any_start(true_per_s, power, start):
    def share(step):
        return min(0.01 * (rate_at(step) / true_per_s) ** power, 1)

    curve = measure_around(lambda step: np.full(2, share(step)), rough_step(share, start))
    assert crossing({step: shares[:1] for step, shares in curve.items()})[0] == pytest.approx(
        true_per_s, rel=0.01
    )


@pytest.mark.slow
@pytest.mark.parametrize(("floor", "power"), [(0, 8), (0.006, 2)], ids=["steep", "flat"])
def test_the_interval_covers_the_true_capacity(floor, power, monkeypatch):
    monkeypatch.setattr("nbiot_gym.experiments.cell.crossing.RESAMPLES", 200)
    covered = 0
    for seed in range(40):
        _, resampled = search(lambda rate: floor + (0.01 - floor) * (rate / 3.1) ** power, seed=seed)
        low, high = np.quantile(resampled, [0.025, 0.975])
        covered += low <= 3.1 <= high
    assert covered >= 34  # fewer has a chance of 0.3% at a true 95%


def test_a_policy_that_always_misses_too_many_has_no_capacity():
    found, resampled = search(lambda rate: 0.03 + rate / 100)
    assert found == 0
    assert not resampled.any()


def test_a_floor_at_the_limit_gives_an_interval_from_zero():
    shares = np.tile([0.0, 0.0199], 20)
    found, resampled = crossing({IDLE_STEP: shares, 0: shares, 16: shares + 0.05})
    assert 1 < found < 1.1
    assert np.quantile(resampled, 0.025) == 0


def test_a_dip_above_the_limit_is_pooled_with_its_neighbour():
    shares = {0: 0.002, 2: 0.016, 4: 0.008, 6: 0.05}
    pooled = shares | {2: 0.012, 4: 0.012}
    found, same = (
        crossing({step: np.full(3, one) for step, one in each.items()})[0] for each in (shares, pooled)
    )
    assert found == pytest.approx(same)
    assert rate_at(0) < found < rate_at(2)
