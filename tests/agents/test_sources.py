import pickle
import warnings
from functools import partial

import numpy as np
import pytest

from nbiot_gym import score
from nbiot_gym.agents import POLICIES, Ladder, Policy, Setting, make_policy
from nbiot_gym.agents.policy import LostStateWarning
from nbiot_gym.agents.registry import parameter_defaults
from nbiot_gym.envs import NbiotEnv
from nbiot_gym.links.table_link import coverage, thresholds_db
from nbiot_gym.luts import BlerTable
from nbiot_gym.utils.checks import InputError

quick = partial(score, episodes=4, blocks=10)


class Robust(Policy):
    def act(self, obs, memory):
        return self.setting.actions(np.full(len(memory), self.setting.grants.lowest_itbs), 64)


class Prepared(Robust):
    def __init__(self, setting):
        super().__init__(setting)
        self.ladder = Ladder.of(setting)


def played(policy, env, seed, keep_state=True, calls=1):
    obs, _ = env.reset(seed=seed)
    state, rewards, over = None, [], False
    while not over:
        for _ in range(calls):
            action, after = policy.predict(obs, state)
        state = after if keep_state else None
        obs, reward, over, _, _ = env.step(action)
        rewards.append(reward)
    return rewards


def test_a_name_a_class_and_an_import_path_score_as_the_policy_that_they_make():
    assert quick("olla").cost == quick(partial(make_policy, "olla")).cost
    assert quick(Robust).cost == quick(lambda envs: Robust(Setting.of(envs))).cost
    assert quick("nbiot_gym.agents.paper.luts:Luts").cost == quick("luts").cost


@pytest.mark.slow
@pytest.mark.parametrize("fields", [{"mode": "unack"}, {"tbs": 504}, {"antennas": 2}])
def test_an_object_made_elsewhere_plays_as_one_made_here_with_its_parameters(fields):
    made = partial(make_policy, "luts-margin", margin_db=-2.5)
    assert quick(made(NbiotEnv()), **fields).cost == quick(made, **fields).cost
    assert quick(Robust(Setting.of(NbiotEnv())), **fields).cost == quick(Robust, **fields).cost


@pytest.mark.parametrize("name", [name for name, maker in POLICIES.items() if getattr(maker, "search", None)])
def test_a_moved_policy_keeps_each_of_its_parameters(name):
    maker, here = POLICIES[name], NbiotEnv(tbs=504)
    others = {"start": (4, 8), "own_statistics": True, "precomputed": True, "itbs": 3, "nr": 4}
    values = {key: axis[len(axis) // 3] for key, axis in maker.search.items()}
    values |= {key: others[key] for key in parameter_defaults(name).keys() - {*values, "learned"}}
    moved, made = maker(Setting.of(NbiotEnv()), **values).copy_for(here), maker(Setting.of(here), **values)
    for policy in (moved, made):
        del policy.setting
    assert pickle.dumps(moved) == pickle.dumps(made)


def test_an_object_warns_only_if_it_carries_values_tuned_elsewhere():
    olla = make_policy("olla", NbiotEnv())
    with pytest.warns(UserWarning, match="tuned for another scenario or mode.*give the name 'olla'"):
        assert quick(olla, mode="unack").cost > quick("olla", mode="unack").cost
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert quick(olla).cost == quick("olla").cost
        quick(make_policy("luts-margin", NbiotEnv(), margin_db=-2.25), mode="unack")


@pytest.mark.parametrize(
    ("source", "wrapper", "message"),
    [
        (type("Misspelt", (Policy,), {"action": Robust.act}), None, "Misspelt has no act"),
        (lambda kind, env: None, None, "from the environment alone.*'env'"),
        (
            type("Needy", (Robust,), {"__init__": lambda self, setting, margin: None}),
            None,
            "setting alone.*'margin'",
        ),
        ("mine.py", None, "mine:MyPolicy"),
        ("oldest+luts", None, "policy of Cell-v0, and cannot play NPUSCH-v0. Give it to cell bench"),
        ("luts", "guided", "wrapper=Guided"),
    ],
)
def test_what_cannot_be_made_is_refused_with_its_fix(source, wrapper, message):
    with pytest.raises(InputError, match=message):
        quick(source, wrapper=wrapper)


def test_the_bound_made_elsewhere_reads_the_scored_episodes():
    bound = make_policy("optimum", NbiotEnv())
    assert quick(bound, "awgn", snr_db=-12).cost == quick("optimum", "awgn", snr_db=-12).cost


def test_an_object_that_may_have_built_on_other_rules_is_refused():
    policy = Prepared(Setting.of(NbiotEnv()))
    assert quick(policy, "awgn").cost == quick(Prepared, "awgn").cost
    with pytest.raises(InputError, match="another tbs"):
        quick(policy, tbs=504)


def test_what_luts_online_learned_is_scored_and_left_as_it_was(tmp_path):
    env = NbiotEnv("awgn", snr_db=-16)
    policy = make_policy("luts-online", env)
    for seed in range(3):
        played(policy, env, seed)
    policy.save(tmp_path / "learned.npz")
    before = pickle.dumps(policy)
    found, from_file, empty = (
        quick(p, "awgn", snr_db=-16).cost for p in (policy, tmp_path / "learned.npz", "luts-online")
    )
    assert found == from_file < empty
    assert pickle.dumps(policy) == before
    with pytest.raises(InputError, match="another link, tbs"):
        quick(policy, tbs=104)


@pytest.mark.parametrize("mode", ["ack", "unack"])
@pytest.mark.parametrize("name", ["olla", "thompson", "itbs-nr", "random"])
def test_a_loop_that_drops_the_state_plays_as_one_that_keeps_it(name, mode):
    env = NbiotEnv(blocks=15, mode=mode)
    keeping, dropping = make_policy(name, env), make_policy(name, env)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for seed in range(2):
            assert played(dropping, env, seed, keep_state=False) == played(keeping, env, seed)


def test_asking_twice_counts_no_outcome_twice():
    env = NbiotEnv(blocks=30)
    assert played(make_policy("olla", env), env, 0, False, calls=2) == played(
        make_policy("olla", env), env, 0
    )


def test_only_a_policy_with_a_memory_warns_when_it_joins_midway():
    env = NbiotEnv()
    env.reset(seed=0)
    obs = env.step([3, 4])[0]
    with pytest.warns(LostStateWarning, match="Keep a state"):
        make_policy("olla", env).predict(obs)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        make_policy("luts", env).predict(obs)


def test_nothing_that_environments_share_can_be_written():
    table = BlerTable.shipped()
    curve = table.curve(256, 1, 8)
    arrays = [
        curve.snr_db,
        curve.measured_bler,
        curve.blocks,
        thresholds_db(table, 256),
        coverage(table, 256),
    ]
    arrays += [*vars(table.schedule(256)).values(), *vars(Ladder.of(Setting.of(NbiotEnv()))).values()]
    changes = [partial(array.fill, 0) for array in arrays if array is not None]
    changes += [
        table.curves.clear,
        partial(table.made_by.update, seed=1),
        partial(setattr, table, "curves", {}),
    ]
    for change in changes:
        with pytest.raises(ValueError, match="read-only"):
            change()
    assert pickle.loads(pickle.dumps(table)).curves.keys() == table.curves.keys()
