import numpy as np
import pytest
from helpers import make, make_vec


def steps(actions, **fields):
    env = make(scenario="awgn", **fields)
    env.reset(seed=0)
    return [env.step(action) for action in actions]


def test_each_term_of_the_reward_follows_its_field():
    reference_ru = 256 / 96 / np.log2(1.001)
    played = steps([[8, 0], [8, 2]], snr_db=-30, max_transmissions=2, grant_penalty=0.7, loss_penalty=3)
    assert [step[1] for step in played] == pytest.approx(
        [-(2 / reference_ru + 0.7), -(8 / reference_ru + 0.7 + 3)]
    )


def test_the_reference_is_never_below_one_ru():
    ((_, reward, _, _, info),) = steps([[8, 0]], snr_db=30)  # the Shannon limit is 0.27 RUs here
    assert (info["reference_ru"], reward) == pytest.approx((1, -2.2))


def test_the_rus_of_a_block_are_observed_as_their_logarithm():
    played = list(steps([[0, 7], [0, 0]] * 5, snr_db=-60, max_transmissions=20))
    spent = np.cumsum([info["ru"] for *_, info in played])
    assert [observation[3] for observation, *_ in played] == list(np.float32(np.log2(1 + spent) / 8))


def test_a_block_that_arrives_on_its_last_chance_is_not_lost():
    *_, (_, reward, _, _, info) = steps([[8, 0], [0, 7]], snr_db=-15, max_transmissions=2)
    assert (info["attempt"], info["ack"], info["lost"]) == (2, True, False)
    assert reward == pytest.approx(-(1280 / info["reference_ru"] + 0.2))


def test_redundancy_versions_go_on_alternating_and_restart_with_each_block(monkeypatch):
    envs = make_vec(1, scenario="awgn", snr_db=-40, max_transmissions=5)
    envs.reset(seed=0)
    link, first_versions = envs.simulator.link_model, []
    transmit = link.transmit

    def recording(sent):
        first_versions.append(2 * int(sent["rv_index"][0]))
        transmit(sent)

    monkeypatch.setattr(link, "transmit", recording)
    for log2_nr in (0, 1, 0, 2, 0, 0):
        envs.step(np.array([[8, log2_nr]]))
    # Repetition by repetition: 0 | 2 0 | 2 | 0 2 0 2 | 0, and then the next block.
    assert first_versions == [0, 2, 2, 0, 0, 0]


@pytest.mark.parametrize("tbs", [256, 1000])
@pytest.mark.parametrize("earlier", [[], [5], [8], [5, 3], [9, 10]])
def test_the_mask_marks_exactly_the_levels_that_are_sent_as_asked(tbs, earlier):
    envs = make_vec(11, scenario="awgn", snr_db=-40, tbs=tbs)
    envs.reset(seed=0)
    for itbs in earlier:
        envs.step(np.tile([itbs, 0], (11, 1)))
    allowed = envs.simulator.action_masks()[0, :11]
    sent_itbs = envs.step(np.array([[itbs, 0] for itbs in range(11)]))[4]["itbs"]
    assert allowed.tolist() == (sent_itbs == np.arange(11)).tolist()
