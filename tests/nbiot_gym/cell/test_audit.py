import ast
from pathlib import Path

import cell_audit
import numpy as np
import pytest
from cell_audit import Breach, audit
from cell_play import make_cell, play, random_actions
from hypothesis import given, reject, settings
from hypothesis import strategies as st

from nbiot_gym import InputError

FIELDS = st.fixed_dictionaries(
    {
        "reports": st.integers(1, 40),
        "rate_per_s": st.sampled_from([2, 10, 40, 5000]),
        "blocks": st.integers(1, 3),
        "tbs": st.sampled_from([16, 256, 680]),
        "max_transmissions": st.integers(1, 5),
        "deadline_s": st.sampled_from([10, 30, 2, 0.4]),
        "energy_penalty": st.sampled_from([0, 0.5]),
        "coupling_loss_db": st.sampled_from([(144, 164), (110, 160), (100, 130), (149, 151), 150, 164]),
        "level_edges_db": st.tuples(st.floats(125, 150), st.floats(150, 165)),
        "control_margin_db": st.floats(5, 24),
        "nprach_period_ms": st.sampled_from([640, 1280, (160, 320, 640), (80, 240, 2560)]),
        "nprach_repetitions": st.sampled_from([(2, 8, 32), (1, 4, 64), (1, 2, 4)]),
        "nprach_subcarriers": st.sampled_from([12, 24, 36, 48]),
        "max_attempts": st.sampled_from([3, 10]),
        "backoff_ms": st.sampled_from([0, 512, 4096]),
        "search_space_factor": st.sampled_from([1.5, 2, 8]),
        "response_window_periods": st.sampled_from([2, 10]),
        "contention_periods": st.sampled_from([1, 4, 32]),
    }
)


@pytest.mark.slow
@settings(max_examples=30)
@given(FIELDS, st.integers(0, 2**32), st.sampled_from([2, 7]))
def test_random_policies_in_random_cells_break_no_rule(fields, seed, most_repetition_index):
    try:
        env = make_cell(log_events=True, **fields)
    except InputError:
        reject()
    audit(play(env, random_actions(seed, most_repetition_index), seed))


REAL_FIELDS = st.fixed_dictionaries(
    {
        "scenario": st.sampled_from(["town", "deep"]),
        "reports": st.integers(1, 30),
        "rate_per_s": st.sampled_from([2, 10, 5000]),
        "deadline_s": st.sampled_from([30, 10, 3]),
        "coupling_loss_normal_db": st.none(),
    },
    optional={
        "blocks": st.integers(1, 2),
        "tbs": st.sampled_from([16, 680]),
        "energy_penalty": st.just(0.5),
        "coupling_loss_db": st.sampled_from([(100, 130), (135, 160), (160, 172)]),
        "control": st.just("ideal"),
        "rsrp_error_db": st.sampled_from([0, 10]),
        "anchor": st.just(False),
        "power_control": st.just(False),
        "subcarrier_khz": st.sampled_from([15, 3.75, (15, 3.75, 3.75)]),
        "signalling": st.sampled_from(["none", "early-data"]),
        "inactivity_s": st.just(2),
        "retry_s": st.sampled_from([0, 1]),
        "max_attempts": st.just(3),
        "attempts_per_level": st.sampled_from([None, 3]),
        "nprach_repetitions": st.sampled_from([(1, 2, 4), (2, 4, 16)]),
        "preamble_format": st.just(1),
        "r_max": st.sampled_from([None, (2, 4, 32), (16, 128, 256)]),
        "downlink_gap": st.sampled_from([None, (32, 64, 0.125), (32, 128, 0.25)]),
        "search_space_offset": st.just(0.375),
        "contention_periods": st.sampled_from([2, (64, 8, 4)]),
        "snr_bias_db": st.just(6),
    },
)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::nbiot_gym.cell.CoverageWarning")
@settings(max_examples=40)
@given(REAL_FIELDS, st.integers(0, 2**32), st.sampled_from([2, 4]))
def test_random_policies_in_random_cells_whose_control_fails_break_no_rule(
    fields, seed, most_repetition_index
):
    try:
        env = make_cell(log_events=True, **fields)
    except InputError:
        reject()
    audit(play(env, random_actions(seed, most_repetition_index), seed))


CLASSES = st.fixed_dictionaries(
    {"share": st.just(0.3), "bytes": st.sampled_from([85, 170]), "every_hours": st.just(0.002)}
    | {"deadline_s": st.sampled_from([0.5, 2, 6, 20])},
    optional={"spread_s": st.sampled_from([0, 2, 7])},
)
LEVELS = st.sampled_from(
    [
        {},
        {"level_edges_db": (), "nprach_offset": 18},
        {"level_edges_db": (140,), "nprach_offset": (2, 34), "nprach_subcarriers": (24, 12)},
    ]
)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(max_examples=20)
@given(st.lists(CLASSES, min_size=1, max_size=3), LEVELS, st.sampled_from([100, 600]), st.integers(0, 2**32))
def test_classes_of_traffic_and_fewer_levels_break_no_rule(traffic, levels, devices, seed):
    fleet = {"traffic": traffic, "devices": devices, "reports": 30, "signalling": "none"}
    audit(play(make_cell(scenario="town", log_events=True, **fleet, **levels), random_actions(seed, 4), seed))


@pytest.mark.slow
@pytest.mark.parametrize("scenario", ["meters", "city", "storm", "town"])
def test_the_benchmark_s_cells_break_no_rule(scenario):
    episode = play(make_cell(scenario=scenario, reports=80, log_events=True), random_actions(0, 5))
    audit(episode)
    assert {"delivered", "released"} <= set(episode.reports["fate"])


@pytest.mark.parametrize("edge_db", np.arange(148, 158, 2.5) + 0.04)
def test_a_device_at_a_level_s_edge_gets_a_candidate_of_that_level(edge_db):
    fields = {"level_edges_db": (100, edge_db), "coupling_losses_db": [edge_db - 0.01, edge_db, 164]}
    audit(play(make_cell(reports=12, control_margin_db=20, log_events=True, **fields), random_actions(0, 4)))


def test_the_audit_imports_nothing_of_the_project():
    imports = [n for n in ast.walk(ast.parse(Path(cell_audit.__file__).read_text())) if hasattr(n, "names")]
    assert not [node for node in imports if "nbiot_gym" in ast.unparse(node)]


@pytest.fixture(scope="module")
def episode():
    return play(make_cell(reports=40, log_events=True), random_actions(1, 6))


def shifted(message, by_ms):
    def spoil(events, _):
        rows = events["number"] == events[events["message"] == message]["number"][0]
        events["start_ms"][rows] += by_ms
        events["end_ms"][rows] += by_ms

    return spoil


def onto_nprach(events, _):
    row = np.flatnonzero(events["kind"] == "npusch")[0]
    for name in ("start_ms", "end_ms", "first_tone"):
        events[name][row] = events[name][events["kind"] == "nprach"][0]


def onto_npss(events, _):
    row = np.flatnonzero(events["kind"] == "npdcch")[0]
    events["start_ms"][row], events["end_ms"][row] = 5, 6


def without_a_gap(events, _):
    long = (events["kind"] == "npusch") & (events["end_ms"] - events["start_ms"] == 256)
    events["end_ms"][np.flatnonzero(long & (events["first_tone"] + events["tones"] <= 9))[0]] += 40


def changed(field, value):
    def spoil(_, reports):
        reports[field][np.flatnonzero(reports["fate"] == "delivered")[0]] = value

    return spoil


@pytest.mark.parametrize(
    ("spoil", "rule"),
    [
        (onto_nprach, "uplink overlap"),
        (onto_npss, "invalid subframe"),
        (without_a_gap, "k0 or gaps"),
        (shifted("data", -1), "k0 or gaps"),
        (shifted("msg3", -4), "k0 or gaps"),
        (shifted("msg2", 20), "NPDSCH delay|downlink overlap"),
        (changed("fate", "pending"), "totals"),
        (changed("end_ms", 1), "fate"),
        (changed("ru", 1), "a report's RUs"),
        (changed("arrival_ms", 10**6), "Msg2 window"),
    ],
)
def test_the_audit_finds_a_spoilt_log(episode, spoil, rule):
    events, reports = episode.events.copy(), episode.reports.copy()
    spoil(events, reports)
    with pytest.raises(Breach, match=rule):
        audit(episode._replace(events=events, reports=reports))


@pytest.mark.parametrize(
    ("fields", "rule"),
    [
        ({"search_space_factor": 64}, "outside the search space"),
        ({"nprach_period_ms": 320}, "NPRACH"),
        ({"energy_penalty": 0.01}, "reward"),
        ({"max_transmissions": 1, "blocks": 1}, "too many transmissions|fate"),
    ],
)
def test_the_audit_finds_a_log_of_another_cell(episode, fields, rule):
    with pytest.raises(Breach, match=rule):
        audit(episode._replace(scenario=episode.scenario.replace(**fields)))


def flipped(message):
    def spoil(events, _):
        events["failed"][events["number"] == events[events["message"] == message]["number"][0]] ^= True

    return spoil


def onto_tone(message, tone):
    def spoil(events, _):
        events["first_tone"][
            np.flatnonzero((events["message"] == message) & (events["subcarrier"] < 0))[0]
        ] = tone

    return spoil


@pytest.mark.parametrize(
    ("spoil", "rule"),
    [
        (shifted("ack", -1), "k0 or gaps"),
        (onto_tone("ack", 8), "ACK's subcarrier|uplink overlap"),
        (shifted("ul status", 1), "k0 or gaps"),
        (shifted("release grant", 8), "outside the search space|overlap|invalid subframe|NPDSCH delay"),
        (flipped("data grant"), "sent without its grant"),
        (flipped("accept grant"), "a block without its grant"),
        (flipped("status"), "ACK"),
        (flipped("msg3"), "Msg4 without Msg3"),
        (changed("transmit_ms", 1), "time sent"),
        (changed("asleep_ms", 1), "fate"),
    ],
)
def test_the_audit_finds_a_spoilt_log_of_the_signalling(spoil, rule):
    episode = play(make_cell(scenario="town", reports=10, log_events=True), random_actions(1, 2))
    audit(episode)
    spoil(episode.events, episode.reports)
    with pytest.raises(Breach, match=rule):
        audit(episode)


def test_the_audit_finds_a_grant_in_a_device_s_turnaround(episode):
    checked = cell_audit.Audit(episode)
    checked.run()
    own = next(own for own in checked.own.values() if len(own) > 8)
    own[7] = own[7]._replace(times=own[7].times - own[7].start + own[6].end + 2)
    with pytest.raises(Breach, match="half duplex"):
        checked.check_half_duplex()
