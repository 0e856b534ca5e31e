import re
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from cell_play import CELL_ID, make_cell
from gymnasium.envs.registration import EnvSpec
from hypothesis import given
from hypothesis import strategies as st

from nbiot_gym import InputError
from nbiot_gym.cell import CELL_SCENARIOS, CellScenario, make_cell_scenario
from nbiot_gym.cell.settings.sib2 import read_sib2, words_of
from nbiot_gym.cell.settings.tables import make_tables
from nbiot_gym.experiments.plan.site import EXAMPLE

DATA = Path(__file__).parent / "data"
WIRESHARK, NOTATION = DATA / "town-wireshark.txt", EXAMPLE.with_name("sib2.txt")
BOTH = pytest.mark.parametrize("file", [WIRESHARK, NOTATION], ids=["wireshark", "notation"])
TOWN = CELL_SCENARIOS["town"]


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "sib2.txt").write_bytes(text.encode(encoding))
        return tmp_path / "sib2.txt"

    return save


def edited(file, *changes):
    text = file.read_text()
    for pattern, replacement in changes:
        text, count = re.subn(pattern, replacement, text, count=1)
        assert count
    return text


@BOTH
def test_the_live_cell_s_sib2_gives_town(file):
    cell = TOWN.replace(sib2=file)
    assert np.array_equal(make_tables(cell).rules, make_tables(TOWN).rules)
    assert np.array_equal(make_tables(cell).nprach, make_tables(TOWN).nprach)
    assert [one.split(":")[0] for one in cell.sib2.unmodelled] == [
        "nprach-SubcarrierMSG3-RangeStart-r13", "t300-r13", "pcch-Config-r13"
    ]  # fmt: skip


@pytest.mark.parametrize("form", ["wireshark", "asn1"])
def test_two_levels_with_a_gap_and_an_extension(form):
    cell = make_cell_scenario("deep", sib2=DATA / f"two-levels-{form}.txt")
    wanted = {
        "level_edges_db": (18 + 141,),
        "downlink_dbm": 28.8,
        "nprach_period_ms": (320, 640),
        "nprach_offset": (2, 34),
        "nprach_subcarriers": (24, 12),
        "search_space_factor": (1.5, 2),
        "search_space_offset": (0.125, 0.375),
        "ack_repetitions": (2, 64),
        "subcarrier_khz": (15, 15),
        "preamble_format": 1,
        "downlink_gap": (64, 128, 0.25),
        "alpha": 0.7,
        "msg3_offset_db": -2,
    }
    assert {name: getattr(cell, name) for name in wanted} == wanted
    assert any("NumCBRA" in one for one in cell.sib2.unmodelled)


def notation(words):
    values = {
        name: f"{{ {', '.join(map(str, w))} }}" if isinstance(w, list) else w for name, w in words.items()
    }
    return "rach-ConfigCommon-r13 {" + ", ".join(f"{name} {value}" for name, value in values.items()) + "}"


@given(st.integers(1, 3), st.integers(-60, 50), st.sampled_from([0, 0.4, 0.9, 1]), st.sampled_from([1.5, 64]))
def test_a_cell_s_own_words_read_back_as_its_fields(tmp_path_factory, levels, nrs_dbm, alpha, factor):
    fields = read_sib2(NOTATION).fields
    fields = {name: value[:levels] if isinstance(value, tuple) else value for name, value in fields.items()}
    fields |= {
        "alpha": alpha,
        "search_space_factor": levels * (factor,),
        "downlink_dbm": round(nrs_dbm + 10.8, 1),
    }
    fields["level_edges_db"] = (nrs_dbm + 44, nrs_dbm + 141)[: levels - 1]
    file = tmp_path_factory.getbasetemp() / "words.txt"
    file.write_text(notation(words_of(fields, nrs_dbm)))
    assert TOWN.replace(sib2=file).levels == levels
    assert read_sib2(file).fields == fields


@BOTH
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_as_windows_saves_it(file, encoding, saved):
    text = file.read_text().replace("\n", "\r\n").replace("    ", "\t").replace(" -105", " \u2013105")
    assert read_sib2(saved(text, encoding)).fields == read_sib2(file).fields


@BOTH
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ((r"nrs-Power-r13:? 29( dBm)?", ""), "nrs-Power-r13 is missing"),
        ((r"(nrs-Power-r13:?) 29", r"\1 51"), "nrs-Power-r13 must be a whole number from -60 to 50; got 51"),
        (
            (r"nprach-Periodicity-r13:? ms640", ""),
            "nprach-Periodicity-r13 has 2 values, where .* calls for 3",
        ),
        (("ms640", "ms600"), r"nprach-Periodicity-r13 \(entry 1\) must be one of ms40, .*; got 'ms600'"),
        (("pp32", "spare1"), "mac-ContentionResolutionTimer-r13 .*got 'spare1'"),
        (("al1", "al03"), "alpha-r13 must be one of al0, al04"),
        (("rsrp-Thresholds", "x"), "rsrp-ThresholdsPrachInfoList-r13 is missing"),
        ((r"\b33\b", "20"), "rsrp-ThresholdsPrachInfoList-r13 must fall"),
        ((r"(Attempt-r13:?) n2\b", r"\1 n8"), "numRepetitionsPerPreambleAttempt-r13 must rise"),
        ((r"n12\b(?!8)", "n24"), "nprach_offset of level 0.* is nprach-SubcarrierOffset-r13"),
        ((r"ms64\b", "ms8"), "overlaps level 0's.* is nprach-StartTime-r13"),
        (("uplinkPowerControlCommon", "dl-GapThreshold-r13 n32\n"), "dl-GapPeriodicity-r13 is missing"),
    ],
)
def test_a_missing_or_illegal_setting_is_named_as_in_sib2(file, change, message, saved):
    with pytest.raises(InputError, match=rf"sib2\.txt: .*{message}"):
        make_tables(TOWN.replace(sib2=saved(edited(file, change))))


def test_a_capture_may_repeat_its_sib2_but_not_hold_two(saved):
    text = WIRESHARK.read_text()
    assert read_sib2(saved(3 * text)).fields == read_sib2(WIRESHARK).fields
    with pytest.raises(InputError, match="2 different SIB2s"):
        read_sib2(saved(text + text.replace("ms640", "ms1280")))


def test_the_settings_of_other_carriers_and_comments_do_not_count(saved):
    more = "nprach-Periodicity-r14 ms40, /* nrs-Power 3 */ -- alpha-r13 al0\n sib22-r14 { dl-GapThreshold-r13 n32 }"
    assert read_sib2(saved(NOTATION.read_text() + more)).fields == read_sib2(NOTATION).fields


@pytest.mark.parametrize(
    ("text", "message"),
    [("00 80 01 A9 7C", "no decoded SIB2-NB"), (5_000_000 * " ", "limit of 4 MiB")],
    ids=["hex", "large"],
)
def test_what_is_no_sib2_is_refused(text, message, saved):
    with pytest.raises(InputError, match=message):
        read_sib2(saved(text))


def test_a_field_takes_the_place_of_sib2_s_value_even_at_its_default():
    cell = make_cell_scenario(sib2=NOTATION, max_attempts=CellScenario.max_attempts)
    assert (cell.max_attempts, cell.r_max, cell.power_control) == (10, (8, 16, 128), True)
    with pytest.raises(InputError, match="make_cell_scenario or replace"):
        CellScenario(sib2=NOTATION)


def test_an_environment_s_spec_survives_json():
    cell = TOWN.replace(sib2=NOTATION, rsrp_dbm=[-100], downlink_dbm=43, max_attempts=50)
    again = gym.make(EnvSpec.from_json(gym.make(CELL_ID, scenario=cell).spec.to_json())).unwrapped.scenario
    assert (again.max_attempts, again.nprach_offset) == (50, (36, 36, 36))
    assert again.own_losses_db == pytest.approx([129])


def test_a_real_sib2_in_an_ideal_cell_gives_a_warning():
    with pytest.warns(UserWarning, match="too hopeful"):
        make_cell(sib2=NOTATION)


def test_a_level_loses_the_occasions_that_a_higher_one_takes_on_its_subcarriers():
    cell = make_cell(scenario="town", nprach_period_ms=(320, 640, 640), nprach_start_ms=(128, 64, 128))
    cell.reset(seed=0)
    while not cell.step([0, 1, 10, 4])[2]:
        pass
    reports = cell.reports()
    assert set(reports["preamble_ms"][reports["level"] == 0] % 640) == {448}


def test_a_survey_s_losses_are_nrs_power_less_its_rsrp(log):
    survey = log("site,RSRP (dBm),SNR|a,-100,3|b,-120.5,1|")
    assert TOWN.replace(rsrp_dbm=survey).own_losses_db.tolist() == [129, 149.5]
    under_sib2 = TOWN.replace(rsrp_dbm=[-100]).replace(sib2=DATA / "two-levels-asn1.txt", downlink_dbm=43)
    cell = make_cell(scenario=under_sib2)
    cell.reset(seed=0)
    assert set(cell.reports()["coupling_loss_db"]) == {118}


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("-100|-120,5|", {}),
        ("id;nrsrp|1;-100 dBm|2;-120,5 dBm|", {}),
        ("Signal power,TX power|-1000,230|-1205,230|", {"scale": 0.1}),
        ("rsrp|40.5|20|", {"offset": -140.5}),
    ],
)
def test_a_survey_as_modems_give_it(text, keys, log):
    assert TOWN.replace(rsrp_dbm={"file": log(text), **keys}).rsrp_dbm == pytest.approx((-100, -120.5))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("rsrp|-1000|-1205|", "tenths of a dBm.*scale=0.1"),
        ("rsrp|40|20|", "AT.CESQ"),
        ("rsrp|-90|-91|255|", "row 4: .*without signal, write -180"),
        ("id,rsrp|1,-90|2,|", "row 3: there is a gap"),
        ("id,rssi|1,-90|", "no header row with a column of RSRP"),
    ],
)
def test_a_survey_that_is_not_in_dbm_is_refused(text, message, log):
    with pytest.raises(InputError, match=message):
        TOWN.replace(rsrp_dbm=log(text))
