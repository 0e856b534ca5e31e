import json
import subprocess
from pathlib import Path

import numpy as np
import pytest
from helpers import COMMAND, wait_until
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from nbiot_gym.cell import CELL_SCENARIOS
from nbiot_gym.cell.settings.coverage import reach_db
from nbiot_gym.cell.settings.tables import make_tables
from nbiot_gym.experiments.cell.crossing import IDLE_STEP, step_at
from nbiot_gym.experiments.plan import capacity, search
from nbiot_gym.experiments.plan.playing import Loads
from nbiot_gym.experiments.plan.site import Fleet, losses_of
from nbiot_gym.experiments.plan.space import Space
from nbiot_gym.experiments.workers import Workers

pytestmark = pytest.mark.slow

TOWN = CELL_SCENARIOS["town"].replace(devices=1)
SITE = "devices = 30000\nrsrp_dbm = [-90, -95, -100, -112]\n"
LINE = ["plan", "site.toml", "--search", "--trials", "12", "--reports", "4000", "--json"]


def test_a_killed_search_resumes_to_the_same_settings_which_then_hold_what_it_says(cli):
    Path("site.toml").write_text(SITE)
    whole = json.loads(cli(*LINE, "--workers", 1, "--out", "whole").stdout)
    assert whole["most_devices_with_settings"] > 2 * whole["most_devices"]
    assert (whole["fits"], whole["fits_with_settings"]) == (False, True)
    assert (
        whole["settings"]["nprach-NumSubcarriers-r13"] != whole["settings_taken"]["nprach-NumSubcarriers-r13"]
    )

    killed = subprocess.Popen([*COMMAND, *LINE, "--workers", "2"], stderr=subprocess.DEVNULL)
    wait_until(lambda: len(list(Path().glob("runs/plan/.draft-unfinished-*/[!.]*.json"))) >= 5, killed)
    killed.kill()
    killed.wait()
    next(Path().glob("runs/plan/.draft-unfinished-*/[!.]*.json")).write_text("{")
    done = cli(*LINE, "--workers", 1)
    assert "Resumed the search from runs/plan." in done.stderr
    assert "is damaged" in done.stderr
    assert json.loads(done.stdout)["fields_with_settings"] == whole["fields_with_settings"]

    Path("new.toml").write_text(
        SITE + "".join(f"{k} = {v}\n" for k, v in whole["fields_with_settings"].items())
    )
    again = json.loads(cli("plan", "new.toml", "--reports", 4000, "--seed", 1, "--json").stdout)
    assert again["most_devices"] == pytest.approx(whole["most_devices_with_settings"], rel=0.2)
    assert whole["settings"].items() <= again["settings_taken"].items()


@settings(max_examples=15)
@given(st.randoms(use_true_random=True))
def test_any_settings_that_are_offered_are_legal_and_keep_the_coverage(random):
    space = Space(TOWN)
    choices = (
        {name: random.randrange(len(values)) for name, values in space.values.items()} for _ in range(60)
    )
    fields = next(filter(None, map(space.fields, choices)), None)
    assume(fields)
    assert make_tables(TOWN.replace(**fields)).nprach["levels"] == 3
    assert reach_db(TOWN.replace(**fields)) >= 164


def test_settings_that_give_up_a_few_deep_devices_rate_low_although_the_class_meets_its_target():
    site = TOWN.replace(rsrp_dbm=199 * [-90] + [-128])
    own = capacity.search(Loads(Fleet.of(site, losses_of(site)), 0, 16_000, lots=2))
    harsh = own.loads.in_cell(
        own.loads.fleet.cell.replace(nprach_period_ms=(640, 640, 2560), search_space_factor=(2, 2, 64))
    )
    assert search.rate(harsh, np.ones(3), own.step) > step_at(3)
    for first_step in (own.step, own.step + 40):
        assert search.rate(harsh, search.level_limits(own), first_step, may_estimate=True) < IDLE_STEP


def test_each_round_waits_for_the_one_before_it():
    done = []

    def job(number):
        done.append((yield number.__neg__))

    def rounds():
        for first in (0, 3):
            assert len(done) == first
            yield [job(number) for number in range(first, first + 3)]

    Workers(2).run_rounds(rounds())
    assert sorted(done) == [-5, -4, -3, -2, -1, 0]
