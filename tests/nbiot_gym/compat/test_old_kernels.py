"""Programs written for release a0344fb, by its paths. The digests are those that it gives."""

import numba
import numpy as np
import pytest
from helpers import digest

from nbiot_gym import harq, jit, rng, snr_process
from nbiot_gym.luts import BlerTable, Grants
from nbiot_gym.scenarios import make_scenario
from nbiot_gym.table_link import TableLink
from nbiot_gym.transmission import TRANSMISSION

pytestmark = pytest.mark.slow

COUNT = 100
OUTCOME_FIELDS = ("reward", "terminated", "truncated", "stepped", *harq.INFO_KEYS)


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({}, "75accec026138710"),
        (
            {"shadowing_db": 4, "obstacle_db": 6, "obstacle_probability": 0.2, "feedback_delay": 2},
            "75448affc6d67fe6",
        ),
        ({"snr_trace": "trace.csv"}, "00b34cda68b0421f"),
    ],
)
def test_a_simulator_made_of_the_harq_kernels_gives_the_same_bits(fields, expected, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt("trace.csv", np.linspace(-25, -5, 30))
    scenario = make_scenario(blocks=12, **fields)
    table, grants = BlerTable.for_link(scenario.link), Grants(scenario.link, scenario.tbs)
    rules, link = harq.make_rules(scenario, grants, table.covers(grants)), TableLink(table, grants, COUNT)
    trace_db, scratch = np.array(scenario.trace_db), harq.make_scratch()
    episodes, sending = np.zeros(COUNT, harq.EPISODE), np.zeros(COUNT, TRANSMISSION)
    episodes["seed"] = np.arange(COUNT)
    observations, seen, ended = np.zeros((COUNT, 38), np.float32), [], 0
    for step in range(60):
        idle = np.flatnonzero(~sending["active"])
        harq.start_episodes(rules, trace_db, episodes, sending, idle)
        harq.observe_first(rules, episodes, sending, observations, idle)
        actions = (rng.words(step, np.arange(2 * COUNT)).reshape(-1, 2) % np.uint64(grants.shape)).astype(
            np.int64
        )
        assert harq.issue_grants(rules, episodes, sending, actions) == harq.ACCEPTED
        link.transmit(sending)
        outcomes = np.zeros(COUNT, harq.OUTCOME)
        ended += harq.conclude(rules, trace_db, episodes, sending, observations, outcomes, *scratch)
        seen += [observations.copy(), *(outcomes[name] for name in OUTCOME_FIELDS)]
    assert ended == episodes["number"].sum() - sending["active"].sum()
    assert digest(*seen) == expected


def test_a_users_kernel_on_the_snr_process_gives_the_same_bits():
    @numba.njit
    def follow(rules, snr, sent, out):
        key, noise = rng.episode_key(np.uint64(3), 0), np.empty(1)
        snr_process.start_episode(rules, snr, key)
        for block in range(len(out)):
            jit.prefetch(out, block, 0)
            sent.key = rng.block_key(key, block)
            rng.write_normals(np.array([snr_process.estimate_word(sent)]), noise)
            out[block, 0] = snr_process.next_snr_db(rules, np.empty(0), snr, key, block)
            out[block, 1] = snr_process.estimate_db(rules, snr, sent, noise[0])

    settings = snr_process.settings(make_scenario(feedback_delay=1))
    rules, out = np.rec.fromrecords([tuple(settings.values())], names=list(settings)), np.empty((50, 2))
    follow(np.array(rules)[0], np.zeros(1, snr_process.STATE)[0], np.zeros(1, TRANSMISSION)[0], out)
    assert digest(out) == "90fb3a76e224d70e"
