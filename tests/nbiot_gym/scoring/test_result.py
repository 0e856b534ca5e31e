from functools import partial

import numpy as np
import pytest

from nbiot_gym import InputError, Score, score
from nbiot_gym.agents import make_policy
from nbiot_gym.cell import make_cell_scenario
from nbiot_gym.scenarios import make_scenario
from nbiot_gym.scoring import score_batch
from nbiot_gym.scoring.result import bootstrap_ci95


def test_the_interval_of_a_gaussian_mean_spans_196_standard_errors():
    values = np.random.default_rng(1).normal(5, 2, 400)
    in_errors = (np.array(bootstrap_ci95(values)) - values.mean()) / (values.std() / 20)
    assert in_errors == pytest.approx([-1.96, 1.96], abs=0.15)


def test_lost_blocks_cost_energy_but_add_no_latency_or_capacity():
    hopeless = score(partial(make_policy, "fixed", itbs=8, nr=1), "awgn", 2, snr_db=-40)
    found = hopeless.tally.metrics()
    assert (hopeless.loss_rate, hopeless.transmissions_per_block, hopeless.ru_per_block) == (1, 4, 8)
    assert (found["latency_ms"], found["latency_p95_ms"], found["blocks_per_hour"]) == (None, None, 0)
    assert found["energy_mj"] == pytest.approx(4 * (0.5 * 16 + 0.08 * 1 + 0.003 * 11))
    assert np.isnan([hopeless.mean("latency_ms"), *hopeless.ci95("latency_ms")]).all()
    assert np.isnan(hopeless.ci95("latency_p95_ms")).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("policy", "scenario"),
    [
        ("luts", make_scenario("basement", blocks=10, mode="unack")),
        ("oldest+luts", make_cell_scenario("storm", reports=30, burst_s=3, deadline_s=4, max_attempts=3)),
    ],
)
def test_each_metrics_interval_is_as_wide_as_its_spread_between_runs(policy, scenario):
    runs = [score_batch(policy, scenario, range(first, first + 100)) for first in range(0, 2000, 100)]
    for name, mean in runs[0].means().items():
        low, high = runs[0].ci95(name)
        assert low <= mean <= high, name
        assert runs[0].mean(name) == mean
        spread = np.std([run.mean(name) for run in runs], ddof=1)
        if all(run.mean(name) for run in runs):  # a rare cause may not show in a run
            assert spread / 2 <= (high - low) / (2 * 1.96) <= 2 * spread, name


def test_intervals_do_not_depend_on_how_the_episodes_were_split():
    scenario = make_scenario("alarm")
    whole = score_batch("luts", scenario, range(12))
    joined = Score.join([score_batch("luts", scenario, range(first, first + 1)) for first in range(12)])
    for name in ("latency_p95_ms", "energy_mj"):
        assert joined.ci95(name) == whole.ci95(name)


def test_a_field_of_the_episodes_is_a_metric_too_and_another_name_is_refused():
    result = score("luts", "alarm", 20, mode="unack")
    assert result.ci95("lost") == result.ci95("loss_rate") == bootstrap_ci95(result.episodes["lost"])
    with pytest.raises(InputError, match="Did you mean 'energy_mj'"):
        result.ci95("energy")
    with pytest.raises(InputError, match="without sums"):
        Score(result.episodes, result.tally, result.returns).ci95("energy_mj")
