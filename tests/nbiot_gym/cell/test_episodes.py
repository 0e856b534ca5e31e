"""What may differ between the episodes of a cell, and rewards of a user's own."""

from itertools import repeat

import numpy as np
import pytest
from cell_play import SMALL_BURST, STEADY, make_access, make_cell, make_cells, play
from scipy import stats

from nbiot_gym import InputError


def first_reports(count, **fields):
    envs = make_cells(count, **fields)
    envs.reset(seed=0)
    return [envs.reports(row) for row in range(count)]


def test_a_count_of_reports_is_log_uniform():
    counts = [len(reports) for reports in first_reports(400, reports=(10, 1000))]
    assert stats.kstest(counts, stats.loguniform(10, 1001).cdf).pvalue > 0.01


def test_a_rate_is_uniform():
    rates = [
        500_000 / reports["arrival_ms"][-1] for reports in first_reports(200, reports=500, rate_per_s=(1, 9))
    ]
    assert stats.kstest(rates, stats.uniform(1, 8).cdf).pvalue > 0.01


def test_a_duration_gives_a_poisson_count():
    counts = [len(reports) for reports in first_reports(400, duration_s=10, rate_per_s=4)]
    assert np.mean(counts) == pytest.approx(40, abs=1)
    assert np.var(counts) == pytest.approx(40, rel=0.25)


def test_a_burst_comes_on_top_by_beta_3_4():
    fields = {"duration_s": 5, "burst_reports": 2000, "burst_start_s": 10, "burst_s": 20}
    (reports,) = first_reports(1, **fields)
    in_burst = reports["arrival_ms"][reports["arrival_ms"] >= 10_000]
    assert len(in_burst) == 2000 < len(reports)
    assert stats.kstest(in_burst, stats.beta(3, 4, 10_000, 20_000).cdf).pvalue > 0.01


@pytest.mark.parametrize(
    "option", [{"reports": 30}, {"reports": 3}, {"deadline_s": 2}, {"rate_per_s": 16}, {"duration_s": 2}]
)
def test_an_option_gives_the_episode_of_its_field(option):
    def fates(env, **options):
        env.reset(seed=4, options=options)
        while not env.step(STEADY)[2]:
            pass
        return env.reports().tolist()

    usual = {} if "duration_s" in option else {"reports": 10}
    assert fates(make_cell(**usual), **option) == fates(make_cell(**usual | option))


def test_options_are_by_row_and_last_one_episode():
    envs = make_cells(3, reports=(5, 9))
    envs.reset(seed=0, options={"reports": [2, 40, 2], "coupling_loss_db": 150})
    assert [len(envs.reports(row)) for row in range(3)] == [2, 40, 2]
    assert set(envs.reports(1)["coupling_loss_db"]) == {150}
    envs.reset()
    assert all(5 <= len(envs.reports(row)) <= 9 for row in range(3))


def test_an_option_sets_the_burst_of_a_blackout():
    env = make_access()
    env.reset(seed=0, options={"burst_reports": 9000, "burst_start_s": 400, "burst_s": 10})
    assert (env.reports()["arrival_ms"] > 400_000).sum() == 9000


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"snr_db": -20}, "options of reset"),
        ({"reports": 0}, "reports"),
        ({"coupling_loss_db": 100}, "within the scenario's losses"),
        ({"burst_reports": 5}, "without a burst"),
    ],
)
def test_a_bad_option_is_refused(options, words):
    with pytest.raises(InputError, match=words):
        make_cell().reset(seed=0, options=options)


@pytest.mark.parametrize("fields", [{"reports": (9, 5)}, {"rate_per_s": (0, 2)}, {"deadline_s": (1, 2, 3)}])
def test_a_bad_range_is_refused(fields):
    with pytest.raises(InputError, match=next(iter(fields))):
        make_cell(**fields)


def test_a_fork_draws_anew_a_burst_that_has_not_begun():
    env = make_access(burst_start_s=(100, 200))
    env.reset(seed=0)
    env.step([10, 2, 2, 0])
    past = env.reports()["arrival_ms"][env.reports()["arrival_ms"] <= 2560].tolist()
    forks = [env.fork(seed).reports() for seed in range(4)]
    assert len({len(reports) for reports in forks}) == 4
    assert all(reports["arrival_ms"][: len(past)].tolist() == past for reports in forks)


def test_a_fork_before_the_first_step_may_have_reports_at_once():
    env = make_access(scenario="storm", reports=5, burst_s=0.001)
    env.reset(seed=0)
    assert env.fork(0).reports()["arrival_ms"].tolist() == 5 * [0]


def test_a_fork_pays_only_for_what_it_delivers():
    env = make_access(burst_start_s=(100, 200))
    env.reset(seed=0)
    for open_classes in 4 * [10] + 8 * [0]:
        info = env.step([open_classes, 2, 2, 0])[4]
    assert info["delivered"] > 0
    assert [env.fork(seed).step([0, 2, 2, 0])[1] for seed in range(3)] == [0, 0, 0]


@pytest.mark.parametrize(
    ("reward", "total"),
    [
        ("missed", lambda reports: -(reports["fate"] != "delivered").sum()),
        ("energy", lambda reports: -reports["energy_mj"].sum()),
        (lambda outcome: -outcome["ru"], lambda reports: -reports["ru"].sum()),
        (lambda outcome: outcome["preambles"], lambda reports: reports["attempts"].sum()),
        (
            lambda outcome: outcome["latency_ms"],
            lambda reports: (reports["end_ms"] - reports["arrival_ms"])[reports["fate"] == "delivered"].sum(),
        ),
    ],
)
def test_a_users_reward_adds_up_in_both_environments(reward, total):
    for episode in (
        play(make_cell(reports=30, deadline_s=4, reward=reward), repeat(STEADY)),
        play(make_access(**SMALL_BURST | {"deadline_s": 5}, reward=reward), repeat([10, 2, 2, 0])),
    ):
        assert total(episode.reports) != 0
        assert sum(episode.rewards) == pytest.approx(total(episode.reports))


def test_a_links_reward_is_refused_with_the_fields_of_a_cell():
    with pytest.raises(InputError, match="in a cell these: reward, duration_ms"):
        play(make_cell(reward=lambda outcome: outcome["ack"]), repeat(STEADY))
