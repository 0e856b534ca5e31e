import numpy as np
import pytest
from cell_play import STEADY, make_cell, make_cells
from scipy import stats

from nbiot_gym import InputError
from nbiot_gym.agents import make_policy
from nbiot_gym.cell import CELL_SCENARIOS, CellObservation, make_cell_scenario
from nbiot_gym.cell.simulator import Cells

TOWN = CELL_SCENARIOS["town"]
METER = {"name": "meter", "bytes": 60, "every_hours": 1, "deadline_s": 60}


def started(scenario, count=1):
    cells = Cells(scenario, count)
    cells.seed(np.arange(count), range(count))
    cells.start(np.arange(count))
    return cells


def test_classes_at_random_are_poisson_at_their_rates():
    traffic = [METER | {"share": 0.75}, METER | {"name": "slow", "share": 0.25, "every_hours": 3}]
    reports = started(TOWN.replace(devices=7200, traffic=traffic, reports=20_000)).reports()
    for index, mean_gap_ms in enumerate((1000 / 1.5, 6000)):
        gaps_ms = np.diff(reports["arrival_ms"][reports["traffic"] == index])
        assert stats.kstest(gaps_ms, "expon", (0, mean_gap_ms)).pvalue > 0.01


def test_each_device_of_a_class_on_the_hour_reports_once_a_period_at_a_uniform_time():
    traffic = [METER | {"share": 0.5}, METER | {"name": "hourly", "share": 0.5, "spread_s": 300}]
    reports = started(TOWN.replace(devices=2000, traffic=traffic, reports=6500)).reports()
    assert (np.diff(reports["arrival_ms"]) >= 0).all()
    hours, into_ms = np.divmod(reports["arrival_ms"][reports["traffic"] == 1], 3_600_000)
    assert np.bincount(hours)[:3].tolist() == [1000, 1000, 1000]
    assert stats.kstest(into_ms[hours < 3], "uniform", (0, 300_000)).pvalue > 0.01
    assert into_ms.max() < 300_000


def test_a_fork_draws_the_rest_of_the_hour_s_reports_anew():
    env = make_cell(scenario="town", devices=100, reports=200, traffic=METER | {"spread_s": 50})
    env.reset(seed=0)
    for _ in range(30):
        now_ms = env.step(STEADY)[4]["time_ms"]
    fork = env.fork(1)
    own_ms, forked_ms = (one.reports()["arrival_ms"] for one in (env, fork))
    assert np.array_equal(own_ms[own_ms <= now_ms], forked_ms[forked_ms <= now_ms])
    assert not np.array_equal(own_ms, forked_ms)
    assert (forked_ms < 50_000).sum() == 100
    while not fork.step(STEADY)[2]:
        pass
    assert "pending" not in fork.reports()["fate"]


def test_the_slots_go_by_deadline():
    traffic = [METER | {"share": 0.5}, METER | {"name": "alarm", "share": 0.5, "deadline_s": 8}]
    env = make_cell(scenario="town", devices=20_000, traffic=traffic, reports=2000)
    env.reset(seed=0)
    mixed = 0
    for _ in range(200):
        seen = CellObservation(env.step([0, 1, 4, 6])[0])
        left_ms = seen.time_left_ms[seen.occupied]
        assert (np.diff(left_ms) >= 0).all()
        mixed += left_ms.min(initial=8000) < 8000 < left_ms.max(initial=0)
    assert mixed > 5


def test_each_class_sends_what_a_cell_of_its_size_alone_sends():
    fixed = {"coupling_losses_db": [150], "rate_per_s": 0.05, "reports": 1500}
    traffic = [METER | {"share": 0.5, "bytes": 20}, METER | {"name": "long", "share": 0.5, "bytes": 170}]

    def played(**fields):
        cells = started(TOWN.replace(**fixed, **fields))
        cells.play_by_rule()
        return cells.reports()

    mixed = played(traffic=traffic)
    for index, size in enumerate([{"tbs": 160}, {"tbs": 680, "blocks": 2}]):
        own, alone = mixed[mixed["traffic"] == index], played(deadline_s=60, **size)
        assert own["ru"].mean() == pytest.approx(alone["ru"].mean(), rel=0.06)
        assert own["transmissions"].min() == index + 1


@pytest.mark.parametrize("scenario", ["town", "deep"])
def test_the_rule_plays_the_same_as_a_policy_within_the_kernel_and_without_its_margin_as_luts(scenario):
    def reports_under(name, **parameters):
        envs = make_cells(1, scenario=scenario, reports=60)
        policy, (observations, _) = make_policy(name, envs, **parameters), envs.reset(seed=0)
        while not (step := envs.step(policy.predict(observations)[0]))[2][0]:
            observations = step[0]
        return envs.reports()

    cells = started(CELL_SCENARIOS[scenario].replace(reports=60))
    cells.play_by_rule()
    assert np.array_equal(cells.reports(), reports_under("compiled"))
    # The rule's table has steps of 1/8 dB, and `oldest+luts` repeats a missed grant as it was.
    plain, luts = reports_under("compiled", margin_db=0), reports_under("oldest+luts")
    assert (plain["ru"] == luts["ru"]).mean() > 0.7
    assert cells.reports()["transmissions"].sum() < plain["transmissions"].sum()


def test_a_fleet_without_traffic_reports_hourly():
    assert TOWN.replace(devices=9000).rate_per_s == 2.5


def test_a_share_that_is_left_over_gives_a_warning():
    with pytest.warns(UserWarning, match="10% of the devices send nothing"):
        make_cell(scenario="town", devices=4000, traffic=METER | {"share": 0.9})


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        (
            {"traffic": [METER | {"share": 0.5}, METER | {"name": "b", "share": 0.5, "bytes": 20}]},
            "no block size",
        ),
        ({"traffic": [METER, METER | {"name": "b"}]}, "add up to 2"),
        ({"traffic": 2 * [METER | {"share": 0.5}]}, "two classes named 'meter'"),
        ({"traffic": METER | {"spread_s": 3601}}, "'meter': spread_s must be a number from 0 to 3600"),
        ({"traffic": METER | {"missed_target": 1}}, "missed_target must be"),
        ({"traffic": METER | {"deadline": 5}}, "Did you mean 'deadline_s'"),
        ({"traffic": {"bytes": 5}}, "lacks every_hours and deadline_s"),
        ({"traffic": 9 * [METER]}, "1 to 8 classes"),
        ({"traffic": "meters"}, "a list of tables"),
        ({"traffic": METER, "deadline_s": 5}, "deadline_s does nothing beside traffic"),
        ({"devices": 5, "rate_per_s": 1}, "rate_per_s does nothing beside devices"),
        ({"devices": 5, "burst_s": 1}, "each say when reports arrive"),
        ({"devices": 10**9}, "the limit is 10,000"),
        ({"rsrp_dbm": [-90], "coupling_losses_db": [120]}, "does nothing beside rsrp_dbm"),
        ({"rsrp_dbm": [-20], "downlink_dbm": -40}, "more than the -50.8 dBm"),
        ({"level_edges_db": (140,), "r_max": (8, 16, 32)}, "r_max must be one number, or two"),
    ],
)
def test_bad_fields_are_refused(fields, message):
    with pytest.raises(InputError, match=message):
        make_cell(scenario="town", **fields)


def test_data_does_not_starve_the_releases_of_an_overloaded_level():
    cells = started(CELL_SCENARIOS["deep"].replace(coupling_loss_db=(144, 157), rate_per_s=4, reports=4000))
    cells.play_by_rule()
    reports = cells.reports()
    assert (reports["fate"] == "late").mean() > 0.05
    assert (reports["asleep_ms"] - reports["end_ms"]).max() < 180_000


def test_a_class_s_numbers_may_be_text_in_a_file(tmp_path):
    text = '[[traffic]]\nname = "7"\nbytes = "1,000"\nevery_hours = "0.5"\ndeadline_s = "60 s"'
    (tmp_path / "site.toml").write_text(text)
    (one,) = make_cell_scenario(tmp_path / "site.toml").traffic
    assert (one.name, one.bytes, one.every_hours, one.deadline_s) == ("7", 1000, 0.5, 60)
