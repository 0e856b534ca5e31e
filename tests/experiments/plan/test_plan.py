import json
import math
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from browser import HOSTILE_NAME, needs_browser, opened
from helpers import csv_rows

from nbiot_gym.cell import CELL_SCENARIOS
from nbiot_gym.experiments.budget.device import Device
from nbiot_gym.experiments.plan import capacity
from nbiot_gym.experiments.plan.playing import Episode, Loads
from nbiot_gym.experiments.plan.site import EXAMPLE, Fleet, load_site, losses_of
from nbiot_gym.experiments.plan.verdict import rows_at

pytestmark = pytest.mark.slow

TOWN, DEEP = (CELL_SCENARIOS[name].replace(devices=1) for name in ("town", "deep"))
METER = {"name": "meter", "bytes": 60, "every_hours": 1, "deadline_s": 10}
CLASS = "[[traffic]]\nname = {name}\nshare = {share}\nbytes = 60\nevery_hours = 1\ndeadline_s = 10\n"


def loads_of(site, reports=10_000):
    return Loads(Fleet.of(site, losses_of(site)), 0, reports, lots=8)


def found_in(site, **fields):
    return capacity.search(loads_of(site.replace(**fields)))


def planned(cli, text, *flags):
    Path("site.toml").write_text(text)
    return json.loads(cli("plan", "site.toml", "--reports", 1000, "--workers", 1, "--json", *flags).stdout)


@pytest.mark.parametrize(
    ("site", "fields", "per_s", "limit"),
    [  # as `cell capacity` finds them with the policy `compiled`
        (TOWN, {}, 6.42, "preambles"),
        (DEEP, {}, 0.66, "downlink"),
    ],
)
def test_the_capacity_and_its_limit_are_those_in_the_manual(site, fields, per_s, limit):
    found = found_in(site, **fields)
    assert (found.devices / 3600, found.limited_by) == (pytest.approx(per_s, rel=0.12), limit)
    assert found.ci95[0] < found.devices < found.ci95[1]


def test_long_reports_in_good_coverage_fill_the_uplink():
    """A block of 85 bytes takes 5 RUs of 8 ms on one of 11 tones, and NPRACH and the waits take some more."""
    found = capacity.search(loads_of(TOWN.replace(rsrp_dbm=[-80], traffic=METER | {"bytes": 3400}), 3000))
    assert found.limited_by == "uplink"
    assert 0.4 < found.devices / 3600 / (11 / (40 * 5 * 0.008)) < 1


def test_a_search_space_that_seldom_opens_is_the_downlink_s_limit():
    assert found_in(TOWN, search_space_factor=(32, 2, 2)).limited_by == "downlink"


def test_a_fleet_on_the_hour_is_limited_by_its_spread():
    steady, spread = (found_in(TOWN, traffic=METER | timing).devices for timing in ({}, {"spread_s": 360}))
    assert spread == pytest.approx(steady / 10, rel=0.15)


def test_one_occasion_s_preambles_collide_as_in_the_birthday_problem():
    """With one try in time, a report gets through only if none of the others picks its preamble."""
    fields = {"traffic": METER | {"spread_s": 0, "deadline_s": 2.56}, "rsrp_dbm": [-90], "rsrp_error_db": 0}
    fields |= {"nprach_period_ms": 2560, "nprach_start_ms": (1024, 64, 128), "modem": "ideal"}
    tally = loads_of(TOWN.replace(**fields)).tally(6)
    assert tally["missed"].sum() / tally["reports"].sum() == pytest.approx(1 - (11 / 12) ** 5, abs=0.03)


def test_the_strictest_class_decides_however_rare():
    lax = METER | {"share": 0.999, "missed_target": 0.3}
    alone = found_in(TOWN, traffic=lax | {"share": 1})
    site = TOWN.replace(
        traffic=[lax, METER | {"name": "rare", "share": 0.001, "every_hours": 24, "missed_target": 0.03}]
    )
    both = capacity.search(loads_of(site, 40_000))
    assert (both.binding, both.is_ahead) == (1, True)
    assert 0.5 * alone.devices < both.devices < 0.9 * alone.devices


def test_the_example_s_verdict_comes_first_and_its_settings_follow(cli):
    done = cli("plan", "--reports", 1000)
    first, *rest = done.stdout.splitlines()
    assert first.startswith("Does not fit: the most devices that the cell holds is 1")
    assert "The fleet has 30,000, of which 0.1% are out of coverage." in first
    assert ["nprach-StartTime-r13", "ms8,", "ms64,", "ms128"] in [line.split() for line in rest]
    assert any(line.startswith("Not modelled, t300-r13") for line in rest)
    assert list(Path().iterdir()) == []
    assert "reports of alarm were counted near the most devices, too few" in done.stderr


def test_the_example_s_survey_is_what_its_script_makes():
    script = Path(__file__).parents[3] / "scripts/example-survey"
    code = script.read_text().split("<<'PYTHON'\n")[1].removesuffix("PYTHON\n")
    assert (
        subprocess.check_output([sys.executable, "-c", code], text=True)
        == EXAMPLE.with_name("survey.csv").read_text()
    )


def test_the_json_follows_the_fleet_and_leaves_the_uncovered_out_of_the_targets(cli):
    traffic = CLASS.format(name='"a"', share=1)
    small = planned(cli, f"devices = 2000\nrsrp_dbm = [-90]\n{traffic}")
    huge = planned(cli, f"devices = '900,000,000'\nrsrp_dbm = [-90, -150]\n{traffic}")
    assert (small["fits"], small["carriers"], small["out_of_coverage"]) == (True, 1, 0)
    assert (huge["fits"], huge["out_of_coverage"]) == (False, 0.5)
    assert huge["most_devices"] == pytest.approx(2 * small["most_devices"], abs=2)
    assert huge["carriers"] == math.ceil(900_000_000 / huge["most_devices"])
    assert huge["results"][0]["missed"] > 0.98
    assert [row["survey_db"] for row in small["by_survey"]] == [-3, 0, 3]
    whole, *levels = small["results"]
    assert [row["level"] for row in small["results"]] == ["all", 0, 1, 2]
    assert [row["missed"] for row in levels] == [whole["missed"], None, None]
    assert whole["missed"] < whole["missed_ci95"][1] < 0.01
    assert whole["battery_years"] == pytest.approx(5000 / (whole["energy_mj"] / 3600 + 0.015) / 8766)


def test_coverage_limits_a_fleet_that_is_too_deep_and_the_survey_moves_that(cli):
    answer = planned(cli, "devices = 10\nrsrp_dbm = [-140]")
    assert (answer["fits"], answer["most_devices"], answer["carriers"]) == (False, 0, None)
    assert answer["verdict"] == "Does not fit: all 10 devices are out of coverage."
    assert [(row["out_of_coverage"], row["limited_by"]) for row in answer["by_survey"]] == [
        (1, "coverage"), (1, "coverage"), (0, "coverage")
    ]  # fmt: skip


def test_an_overload_takes_episodes_no_longer_than_those_at_the_capacity(monkeypatch):
    found, lengths, play = found_in(TOWN, traffic=METER | {"spread_s": 1800}), [], Episode.play
    monkeypatch.setattr(
        Episode, "play", lambda one, *more: lengths.append(one.cell.reports) or play(one, *more)
    )
    for devices in (10**6, 10**7):
        assert rows_at(found, devices, Device())[0]["missed"] > 0.9
    assert found.devices < min(lengths) == max(lengths) < 1.5 * found.devices


def test_another_class_s_deadline_does_not_thin_out_the_busiest_time():
    def alarms_missed(deadline_s):
        logger = METER | {"name": "logger", "share": 0.1, "spread_s": 60}
        slow = METER | {"name": "slow", "share": 0.001, "deadline_s": deadline_s}
        tally = loads_of(TOWN.replace(traffic=[METER | {"share": 0.899}, logger, slow]), 40_000).tally(4500)[
            :, 0
        ]
        return tally["missed"].sum() / tally["reports"].sum()

    assert 0.05 < alarms_missed(600) == pytest.approx(alarms_missed(10), rel=0.4)


def test_a_fleet_that_is_mostly_unheard_does_not_simply_fit(cli):
    answer = planned(cli, "devices = '1,000'\nrsrp_dbm = [-90, -150, -150, -150]")
    assert answer["verdict"].startswith("Fits only where there is coverage:")
    assert answer["verdict"].endswith("The fleet has 1,000, of which 75% are out of coverage.")


def test_another_sib2_leaves_the_site_s_own_fields(tmp_path):
    (tmp_path / "site.toml").write_text("devices = 5\nmax_attempts = 20")
    site = load_site(tmp_path / "site.toml", {"sib2": EXAMPLE.with_name("sib2.txt")})
    assert (site.max_attempts, site.nprach_offset) == (20, (36, 36, 36))


def test_threads_change_no_figure():
    loads = loads_of(TOWN, 2000)
    assert np.array_equal(loads.tally(20_000), Loads(loads.fleet, 0, 2000, threads=2, lots=8).tally(20_000))


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        ("rsrp_dbm = [-90]", [], "devices = 20000"),
        ("devices = 5\nreports = 9", [], "line 2: reports has no effect"),
        ("devices = 5\nsib2 = 'nowhere.txt'", [], "nowhere.txt"),
        (CLASS.format(name='"a"', share=1) + "devices = 5", [], "above the first [[traffic]]"),
        ("devices = 30.000", [], "could mark thousands"),
        ("devices = 5", ["--trials", 5], "Add --search"),
        ("devices = 5\nbase = 'city'", ["--search"], "With ideal control"),
    ],
)
def test_a_mistake_is_refused_before_any_work(cli, text, flags, message):
    Path("site.toml").write_text(text)
    assert message in cli("plan", "site.toml", *flags, status=2).stderr
    assert not Path("runs").exists()


@needs_browser
def test_the_page_stands_alone_and_keeps_names_as_text(cli):
    shutil.copy(EXAMPLE.with_name("sib2.txt"), "<b>sib2.txt")
    classes = CLASS.format(name=json.dumps(HOSTILE_NAME), share=0.5) + CLASS.format(
        name='"_\\u6c34\\u8868"', share=0.5
    )
    text = f"name = '<i>site'\nsib2 = '<b>sib2.txt'\ndevices = 9000\n{classes}"
    answer = planned(cli, text, "--out", "out", "--search", "--trials", 2)
    assert all("too few to judge" in warning for warning in answer["warnings"])
    assert csv_rows("out/results.csv")[0]["traffic"] == f"'{HOSTILE_NAME}"
    with opened(Path(shutil.move("out/report.html", "alone.html")).resolve()) as browser:
        assert browser.title == "nbiot-gym: plan for <i>site"
        assert browser.find_element("id", "findings").text.splitlines()[0] == answer["verdict"]
        assert browser.find_element("tag name", "td").text == HOSTILE_NAME
        assert "those of <b>sib2.txt" in browser.find_element("id", "assumptions").text
        assert "New settings" in [heading.text for heading in browser.find_elements("tag name", "h2")]
        assert browser.find_elements("css selector", "b, i") == []
        assert (
            browser.execute_script("return [...document.images].map(i => i.naturalWidth > 0)") == [True] * 3
        )
