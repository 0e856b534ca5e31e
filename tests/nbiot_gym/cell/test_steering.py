"""What each part of Access-v0's action does, against closed forms."""

from itertools import chain, repeat

import numpy as np
import pytest
from cell_play import make_access, play
from scipy import stats

from nbiot_gym.cell import AccessObservation

STEP_MS = 2560
# All arrive in the first step, and are close enough to be heard at level 0.
CROWD = {"scenario": "meters", "burst_s": 1, "coupling_loss_db": 120, "deadline_s": 300, "blocks": 1}


def begun(env):
    return env.reports()["attempts"] > 0


@pytest.mark.parametrize("classes", [1, 3, 10])
def test_open_classes_take_turns_until_all_have_begun(classes):
    env = make_access(**CROWD, reports=4000)
    env.reset(seed=0)
    env.step([0, 2, 12, 0])
    assert not begun(env).any()
    for turn in range(1, -(-10 // classes) + 1):
        env.step([classes, 2, 12, 0])
        env.step([0, 2, 12, 0])  # the last to begin wait for an occasion
        share = min(turn * classes / 10, 1)
        assert begun(env).mean() == pytest.approx(share, abs=4 * np.sqrt(share * (1 - share) / 4000))


@pytest.mark.parametrize(("deepest", "edge_db"), [(0, 150), (1, 157), (2, 165)])
def test_the_deepest_level_bars_by_rsrp(deepest, edge_db):
    env = make_access(**CROWD | {"coupling_loss_db": (144, 164)}, reports=60)
    env.reset(seed=0)
    for _ in range(2):
        env.step([10, deepest, 5, 0])
    assert begun(env).tolist() == (env.reports()["coupling_loss_db"] < edge_db).tolist()


def test_barred_reports_are_late_and_cost_their_levels_share():
    env = make_access(**CROWD | {"coupling_loss_db": (144, 164), "deadline_s": 60}, reports=12)
    episode = play(env, repeat([10, 1, 5, 0]))
    is_deep = episode.reports["coupling_loss_db"] >= 157
    assert episode.reports["fate"].tolist() == np.where(is_deep, "late", "delivered").tolist()
    assert sum(episode.rewards) == pytest.approx(2 / 3)


def test_a_backoff_spreads_second_attempts_evenly():
    env = make_access(**CROWD, reports=600)
    env.reset(seed=0)
    second_ms = np.zeros(600)
    for _ in range(108):
        env.step([10, 2, 11, 0])
        reports = env.reports()
        second_ms = np.where(reports["attempts"] == 2, reports["preamble_ms"], second_ms)
    assert (second_ms > 0).mean() > 0.6
    assert stats.kstest(second_ms[second_ms > 0], stats.uniform(2000, 262_144).cdf).statistic < 0.15


def test_a_backoff_reaches_no_device_without_a_msg2():
    with pytest.warns(UserWarning, match="coverage"):
        env = make_access(**CROWD | {"coupling_loss_db": 170, "coverage_db": 160}, reports=3)
    ends_ms = [play(env, repeat([10, 2, backoff, 0])).reports["end_ms"].tolist() for backoff in (0, 12)]
    assert ends_ms[0] == ends_ms[1]


@pytest.mark.parametrize(
    ("layout", "factors"), [(0, (1, 1, 1)), (1, (0.5, 0.5, 0.5)), (4, (4, 2, 1)), (7, (8, 4, 2))]
)
def test_a_layout_offers_its_preambles(layout, factors):
    env = make_access()
    env.reset(seed=0)
    obs = AccessObservation([env.step([10, 2, 2, layout])[0] for _ in range(3)][-1])
    assert obs.preambles[0] == pytest.approx(48 * np.array(factors), rel=0.3 * (layout == 7))


def test_the_layout_is_read_once_in_sixteen_steps():
    env = make_access(rate_per_s=0.01)
    env.reset(seed=0)
    asked = chain([2], 15 * [5], [6], 3 * [1])
    assert [env.step([0, 2, 2, layout])[4]["layout"] for layout in asked] == 16 * [2] + 4 * [6]


def test_used_preambles_follow_the_occupancy_formula():
    """n devices on M preambles use M (1 - (1 - 1/M)^n) of them."""
    env = make_access(**CROWD | {"burst_s": None}, arrivals_s=20 * [2.3], max_attempts=3)
    heard = []
    for seed in range(150):
        env.reset(seed=seed)
        heard.append(sum(AccessObservation(env.step([10, 2, 12, 0])[0]).heard[0, 0] for _ in range(2)))
    assert np.mean(heard) == pytest.approx(12 * (1 - (11 / 12) ** 20), abs=0.35)
