from functools import partial

import numpy as np
import pytest
from helpers import make

from nbiot_gym import SCENARIOS, score
from nbiot_gym.agents import POLICIES, make_policy, shipped
from nbiot_gym.agents.baselines.olla import OuterLoop
from nbiot_gym.agents.registry import parameter_defaults
from nbiot_gym.agents.tuned import load_tuned, tuned_rows
from nbiot_gym.experiments.bench.candidates import Candidate
from nbiot_gym.experiments.bench.tuning import tunable
from nbiot_gym.scenarios import MODES, make_scenario


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "mode"),
    [("olla", "ack"), ("olla", "unack"), ("olla-10", "ack"), ("top-up", "ack"), ("salad", "unack")],
)
@pytest.mark.parametrize("before_db", [20, -40])
def test_time_beyond_the_grants_reach_leaves_no_trace_in_the_margin(name, mode, before_db):
    policy = partial(make_policy, name, **parameter_defaults(name))

    def totals(trace_db):
        result = score(policy, "awgn", 8, mode=mode, snr_trace=trace_db, blocks=len(trace_db))
        return np.array([result.loss_rate, result.cost]) * len(trace_db)

    lost, cost = (totals([before_db] * 100 + [-20] * 40) - totals([before_db] * 100)) / 40
    fresh_lost, fresh_cost = totals([-20] * 40) / 40
    assert lost < fresh_lost + 0.05
    assert cost < 1.15 * fresh_cost


def test_at_an_end_of_the_grants_the_margin_can_still_return_to_its_start():
    loop, memory = OuterLoop(0.25, 0, 1, 0, 6), np.zeros(4, list(OuterLoop.memory))
    memory["correction_db"] = [1, -1, 1, -1]
    acked = np.array([True, True, False, False])
    assert loop.update(np.where(acked, 1, -1), memory, acked, ~acked).tolist() == [0.75, -1, 1, -0.25]


def test_olla_10_loses_a_tenth_and_has_nothing_to_tune():
    result = score("olla-10", episodes=20, blocks=1000, mode="unack", snr_db=-14)
    assert result.loss_rate == pytest.approx(0.1, abs=0.005)
    assert "olla-10" not in tunable()
    assert parameter_defaults("olla-10") == {}


@pytest.mark.parametrize(("mode", "sent"), [("ack", 4), ("unack", 1)])
def test_give_up_pays_for_the_cheapest_grant_and_the_loss(mode, sent):
    result = score("give-up", "awgn", 2, mode=mode, snr_db=-24)
    assert (result.loss_rate, result.ru_per_block) == (1, 2 * sent)
    assert result.cost == pytest.approx(8 + 0.2 * sent, abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("mode", MODES)
def test_filter_rule_has_the_agents_filter_and_comes_close_to_it(mode):
    env = make(mode=mode)
    assert make_policy("filter-rule", env).snr_filter == make_policy("ppo", env).agent.encoding.snr_filter
    rule, agent = (score(name, episodes=300, mode=mode).cost for name in ("filter-rule", "ppo"))
    assert rule == pytest.approx(agent, rel=0.025)


def test_filter_rule_is_not_told_a_traces_statistics_unless_asked():
    survey, mixed = make(scenario="survey"), make(scenario="mixed")
    assert make_policy("filter-rule", survey).snr_filter == make_policy("filter-rule", mixed).snr_filter
    told = make_policy("filter-rule", survey, own_statistics=True).snr_filter
    assert told.drift_db == pytest.approx(np.diff(SCENARIOS["survey"].trace_db).std(), rel=0.001)


@pytest.mark.parametrize(
    ("name", "fields", "tuned_on"),
    [
        ("survey", {}, "mixed"),
        ("mixed", {}, "mixed"),
        ("basement", {"snr_trace": [-10, -12]}, "mixed"),
        ("awgn", {"snr_process": lambda rng, blocks: np.zeros(blocks)}, "mixed"),
        ("basement", {"shadowing_db": 5}, "mixed"),
        ("basement", {"shadowing_correlation": 0.5}, "mixed"),
        ("basement", {"tbs": 328, "snr_db": -20}, "basement"),
        ("fading", {"shadowing_db": 5}, "fading"),
    ],
)
def test_other_statistics_get_the_values_tuned_on_mixed(name, fields, tuned_on):
    own = shipped.tuned_parameters("top-up", make_scenario(name, **fields))
    assert own == load_tuned(shipped.FOLDER / "tuned.json")["top-up", tuned_on, "ack"]


def test_each_shipped_row_says_how_it_was_made_and_nbla_runs_both_loops():
    for (policy, name, _), row in tuned_rows(shipped.FOLDER / "tuned.json").items():
        assert name != "survey"
        assert row["command"].startswith("nbiot-gym tune ")
        assert row["seed"] == ("--seed 1" in row["command"])
        if policy == "nbla":
            target, band, period = (row["parameters"][key] for key in ("target", "band", "period_blocks"))
            assert period < SCENARIOS[name].blocks
            assert 0 < target * (1 - band) < target * (1 + band) < 1


@pytest.mark.slow
@pytest.mark.parametrize("offset_db", [-28, 0])
@pytest.mark.parametrize("mode", MODES)
def test_no_baseline_that_follows_the_estimate_costs_a_fifth_more_than_luts_on_the_survey(mode, offset_db):
    luts, *others = (
        score(name, "survey", 64, mode=mode, trace_offset_db=offset_db).cost
        for name in ("luts", "luts-margin", "olla", "olla-10", "top-up", "thompson", "filter-rule")
    )
    assert max(others) < 1.2 * luts


def test_no_trained_agent_and_no_bound_is_a_baseline():
    others = {name for name in POLICIES if not Candidate(name, name).is_baseline}
    assert others == {"ppo", "ppo-general", "ppo-plain", "optimum"}
