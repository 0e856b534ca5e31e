"""Control that can fail, and a station that knows only what it hears."""

import itertools
import re
import warnings

import numpy as np
import pytest
from cell_audit import audit
from cell_play import STEADY, lone, make_cell, messages_of, play
from scipy import stats

import nbiot_gym
from nbiot_gym.cell import CellObservation, CoverageWarning
from nbiot_gym.cell.kernels import clock
from nbiot_gym.luts import BlerTable, ControlTable

DOWNLINK_SNR_DB = 159.45  # at 43 dBm and no loss


@pytest.fixture(scope="module")
def weak():
    """The messages of 1,500 devices at 160 dB, far apart, in a cell whose DCIs and ACKs are too short for them."""
    fields = {
        "coupling_loss_db": 160,
        "r_max": 8,
        "ack_repetitions": 1,
        "subcarrier_khz": 15,
        "downlink_gap": None,
    }
    env = make_cell(scenario="deep", reports=1500, blocks=1, rate_per_s=0.05, log_events=True, **fields)
    return messages_of(play(env, itertools.repeat([0, 1, 4, 3])).events)


def fail_as(messages, chances):
    return abs(messages["failed"].sum() - np.sum(chances)) < 3.5 * np.sqrt(np.sum(chances * (1 - chances)))


def test_dcis_and_acks_fail_by_their_tables(weak):
    dcis = weak[(weak["message"] == "data grant") & (weak["length_ms"] == 8)]
    acks = weak[weak["message"] == "ack"]
    for messages, chance in (
        (dcis, ControlTable.shipped("npdcch").missed(DOWNLINK_SNR_DB - 160, 8)),
        (acks, ControlTable.shipped("ack").missed(152.2 - 160, 1)),
    ):
        assert chance > 0.04 and len(messages) > 1000
        assert fail_as(messages, np.full(len(messages), chance))


def test_downlink_blocks_are_sized_for_one_percent_and_fail_by_their_table(weak):
    is_status = weak["message"] == "status"
    blocks = weak[is_status][~weak["failed"][np.flatnonzero(is_status) - 1]]
    table = BlerTable.shipped(direction="downlink", channel="etu", channel_estimation="dmrs", estimation_ms=4)
    chances = np.array(
        [table.bler(56, DOWNLINK_SNR_DB - 160, 4, int(length)) for length in blocks["length_ms"]]
    )
    assert 0.001 < chances.mean() < 0.01
    assert blocks["failed"].any() and fail_as(blocks, chances)


def test_a_missed_ack_or_dci_costs_a_longer_message(weak):
    statuses = weak[weak["message"] == "status"]
    first, again = statuses[:-1], statuses[1:]
    is_repeated = first["device"] == again["device"]
    assert is_repeated.mean() > 0.2
    assert (again["length_ms"] >= first["length_ms"])[is_repeated].all()
    is_first_miss = is_repeated & ~np.append(False, is_repeated[:-1])
    assert (again["length_ms"] >= 2 * first["length_ms"])[is_first_miss].mean() > 0.9


def test_a_device_that_misses_its_grant_sends_nothing_and_gets_a_longer_one():
    fields = {"coupling_loss_db": 156, "snr_bias_db": 0, "snr_noise_db": 6, "level_edges_db": (130, 140)}
    env = make_cell(
        control="simulated",
        r_max=64,
        reports=600,
        blocks=6,
        rate_per_s=0.02,
        deadline_s=600,
        log_events=True,
        **fields,
    )
    episode = play(env, itertools.repeat(STEADY))
    sent = messages_of(episode.events)
    sent = sent[np.argsort(sent["device"], kind="stable")]
    missed = np.flatnonzero((sent["message"] == "data grant") & sent["failed"])
    assert len(missed) > 3
    assert (sent["message"][missed + 1] == "data grant").all()
    assert (sent["length_ms"][missed + 1] == np.minimum(2 * sent["length_ms"][missed], 64)).all()
    assert len(episode.infos) - 1 == episode.reports["transmissions"].sum() + len(missed)


def seen_and_sent(loss_db, action, **fields):
    env = make_cell(log_events=True, **lone(coupling_loss_db=loss_db, blocks=3, **fields))
    observations, ended = [env.reset(seed=0)[0]], False
    while not ended:
        observation, _, ended, _, _ = env.step(action)
        observations.append(observation)
    return np.array(observations).tolist(), env.events().tolist()


def test_devices_of_which_the_station_has_heard_the_same_get_the_same_grants_and_observations():
    """Power control makes both arrive alike, and both report the most headroom. At full power they differ."""
    controlled, at_full_power = [0, 1, 10, 1], [0, 1, 10, 2]
    assert seen_and_sent(85, controlled) == seen_and_sent(105, controlled)
    assert seen_and_sent(85, at_full_power) != seen_and_sent(105, at_full_power)


def test_a_device_whose_bias_hides_its_loss_is_served_as_the_one_that_it_seems_to_be(monkeypatch):
    def first_sight(loss_db, bias_db):
        def play_biased(tables, batch, *rest):
            batch.reports["bias_db"] = bias_db
            return played(tables, batch, *rest)

        monkeypatch.setattr(clock, "play", play_biased)
        fields = {"rsrp_error_db": 0, "level_edges_db": (120, 170), "r_max": (8, 32, 128), "modem": "ideal"}
        env = make_cell(log_events=True, **lone(coupling_loss_db=loss_db, downlink_dbm=33, **fields))
        return env.reset(seed=0)[0].tolist(), env.events().tolist()

    played = clock.play
    assert first_sight(143, -4) == first_sight(147, 0) == first_sight(148, 1) != first_sight(143, 0)


def test_control_repetitions_tell_no_more_of_the_loss_than_an_estimate_does():
    env = make_cell(
        control="simulated", coupling_loss_db=(150, 160), snr_bias_db=10, reports=400, rate_per_s=0.05
    )

    observation, rows, ended = env.reset(seed=0)[0], [], False
    while not ended:
        seen = CellObservation(observation)
        observation, _, ended, _, info = env.step([0, 0, 0, 0])
        if seen.level[0] == 1:
            rows.append((np.log2(seen.control_repetitions[0]), seen.link.snr_db[0], info["device"]))
    doublings, estimates_db, devices = np.transpose(rows)
    losses_db = env.reports()["coupling_loss_db"][devices.astype(int)]
    assert stats.spearmanr(doublings, estimates_db).statistic < -0.8
    assert stats.spearmanr(doublings, losses_db).statistic < 0.4


@pytest.fixture(scope="module")
def busy():
    env = make_cell(scenario="deep", reports=30, rate_per_s=1, log_events=True)
    return play(env, itertools.repeat([0, 1, 6, 2]))


def test_short_messages_use_the_gaps_of_long_ones_and_the_holes_before_them(busy):
    audit(busy)
    sent = messages_of(busy.events)
    downlink = sent[np.isin(sent["kind"], ("npdcch", "npdsch"))]
    long = downlink[downlink["length_ms"] >= 128]
    inside = (downlink["start_ms"][:, None] > long["start_ms"]) & (
        downlink["end_ms"][:, None] < long["end_ms"]
    )
    assert inside.any(axis=1).sum() > 10
    assert (downlink["start_ms"][inside.any(axis=1)] % 128 < 32).all()
    is_before_an_earlier_booking = downlink["end_ms"][1:] <= np.maximum.accumulate(downlink["start_ms"])[:-1]
    assert is_before_an_earlier_booking.sum() > 10


def test_at_3_75_khz_a_device_has_one_subcarrier_whatever_the_width_and_four_share_a_tone():
    fields = {"arrivals_s": np.arange(8) * 0.7, "coupling_loss_db": 150, "blocks": 1, "deadline_s": 60}
    episode = play(make_cell(subcarrier_khz=3.75, log_events=True, **fields), itertools.repeat([0, 4, 13, 6]))
    audit(episode)
    data = messages_of(episode.events)
    data = data[data["message"] == "data"]
    assert {(info["tones"], info["itbs"]) for info in episode.infos[1:]} == {(1, 10)}
    assert (data["length_ms"] == 4 * 64 * 32).all()
    is_on_air = (data["start_ms"] < 7000) & (data["end_ms"] > 7000)
    assert np.bincount(data["first_tone"][is_on_air]).max() == 4


def test_a_subcarrier_has_6_db_more_than_a_tone():

    def estimate_db(khz):
        env = make_cell(reports=1, coupling_loss_db=160, subcarrier_khz=khz)
        return CellObservation(env.reset(seed=0)[0]).link.snr_db[0]

    assert estimate_db(3.75) - estimate_db(15) == pytest.approx(6.02, abs=0.01)


@pytest.mark.parametrize("anchor", [True, False])
def test_only_a_non_anchor_carrier_sends_in_the_subframes_of_the_broadcasts(anchor):
    events = play(make_cell(reports=10, anchor=anchor, log_events=True), itertools.repeat(STEADY)).events
    downlink = events[np.isin(events["kind"], ("npdcch", "npdsch"))]
    subframes = {ms % 20 for row in downlink for ms in range(row["start_ms"], row["end_ms"])}
    assert len(subframes) == (15 if anchor else 20)


@pytest.mark.parametrize(("mode", "subframes"), [("standalone", 1), ("in-band", 2)])
def test_in_band_msg4_needs_a_second_subframe_since_i_tbs_stops_at_10(mode, subframes):
    env = make_cell(reports=1, coupling_loss_db=100, operation_mode=mode, log_events=True)
    sent = messages_of(play(env, itertools.repeat(STEADY)).events)
    assert sent["length_ms"][sent["message"] == "msg4"].tolist() == [subframes]


def test_an_ideal_station_sizes_from_the_true_loss_under_power_control_and_repeats_a_grant_legally():
    fields = {
        "reports": 20,
        "signalling": "connection",
        "downlink_dbm": 35,
        "coupling_loss_db": (140, 156),
        "log_events": True,
    }
    quiet = play(make_cell(power_control=True, p0_dbm=-126, alpha=0.9, **fields), itertools.repeat(STEADY))
    audit(quiet)
    sent, at_full_power = (
        messages_of(quiet.events),
        messages_of(play(make_cell(**fields), itertools.repeat(STEADY)).events),
    )
    assert set(sent["length_ms"][sent["message"] == "ul status grant"]) == {1, 2, 4, 8, 16}
    lengths = [
        dict(each[each["message"] == "release"][["device", "length_ms"]].tolist())
        for each in (sent, at_full_power)
    ]
    assert lengths[0] and lengths[0].items() <= lengths[1].items()


def test_power_control_that_starves_near_devices_gives_advice_that_works():
    def lost(**fields):
        return nbiot_gym.score("compiled", "town", 2, alpha=0.7, **fields).mean("block_lost")

    with pytest.warns(CoverageWarning, match="too weak for the cheapest grant") as warned:
        assert lost() > 0.03
    with warnings.catch_warnings(action="error"):
        assert lost(p0_dbm=int(re.search(r"set p0_dbm=(-\d+)", str(warned[0].message))[1])) < 0.003
