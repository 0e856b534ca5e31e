"""Finding the best rules and values for a cell, on episodes that no benchmark uses."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

from nbiot_gym.agents import POLICIES, shipped
from nbiot_gym.agents.cell.scheduled import Scheduled
from nbiot_gym.agents.cell.schedulers import SCHEDULERS
from nbiot_gym.agents.registry import is_bound, parameter_defaults, split_pair
from nbiot_gym.agents.tuned import TUNED, Row
from nbiot_gym.cell import CellScenario
from nbiot_gym.cell.settings.checks import MAX_REPORTS
from nbiot_gym.experiments.bench.tuner import Space, Trial, Tuner
from nbiot_gym.experiments.bench.tuning import tunable
from nbiot_gym.experiments.cell import access_tuning
from nbiot_gym.experiments.cell.crossing import IDLE_STEP, rate_at, step_at
from nbiot_gym.experiments.cell.steady import Steady, has_rate, longest_span
from nbiot_gym.experiments.workers import Task, Workers
from nbiot_gym.scoring.cell import CellScore
from nbiot_gym.scoring.kinds import ACCESS, kind_of
from nbiot_gym.scoring.playing import MAX_EPISODES, episode_seeds
from nbiot_gym.utils.checks import SNR_LIMIT_DB, check_choice, check_integer

_LATENCY_WEIGHT = 0.02  # for a mean latency of one deadline. It breaks ties, and steadies a noisy share.
_DEADLINES_PER_TRIAL = 4
_STEPS_ABOVE = 4  # the load is 19% above the untuned capacity, since tuning raises it
_SHORTLIST = 5
_FINALISTS = 2
_FINAL_EPISODES = 4  # times those of a trial
_STAGES = 5
# The first does what `extra_margin_db` does. The others follow a moving SNR, which a cell's devices lack.
_IDLE_PARAMETERS = ("margin_db", "jump_db", "forgetting")
_PLAIN_RULES = {
    "extra_margin_db": 0.0,
    "margin_per_level_db": 0.0,
    "wide_snr_db": SNR_LIMIT_DB,
    "release_share": 0.0,
}


def default_links() -> list[str]:
    """Every link policy that is written by hand and has values to tune, and `luts`."""
    return ["luts", *tunable()]


def _link_of(trial: Trial) -> str:
    return split_pair(trial.parameters["pair"])[1]


def _untuned(link: str, scenario: CellScenario) -> Trial:
    """Every searched value is spelled out, so that a later tuning of the links leaves the result as it is."""
    values = parameter_defaults(link) | shipped.tuned_parameters(link, scenario.link_scenario())
    searched = {key: values[key] for key in getattr(POLICIES[link], "search", ()) if values[key] is not None}
    return Trial(TUNED, {"pair": f"oldest+{link}", **_PLAIN_RULES, **searched})


def _under_rules_of(ruled: Trial, trial: Trial) -> Trial:
    """One trial's link policy, with another's scheduler and rules."""
    scheduler, _ = split_pair(ruled.parameters["pair"])
    rules = {key: ruled.parameters[key] for key in Scheduled.search}
    return Trial(TUNED, {**trial.parameters, "pair": f"{scheduler}+{_link_of(trial)}", **rules})


def _space(trial: Trial, scenario: CellScenario, with_link: bool) -> Space:
    link = _link_of(trial)
    maker: Any = POLICIES[link]
    link_space = maker.search_space(scenario.link_scenario()) if with_link and link in tunable() else {}
    return {
        "pair": [f"{scheduler}+{link}" for scheduler in SCHEDULERS],
        **Scheduled.search,
        **{key: axis for key, axis in link_space.items() if key not in _IDLE_PARAMETERS},
    }


def _cost(deadline_s: float, score: CellScore) -> float:
    return score.missed + _LATENCY_WEIGHT * (score.means()["latency_ms"] or 0.0) / (1000 * deadline_s)


def _near_capacity(trial: Trial, scenario: CellScenario, seeds: range) -> CellScenario:
    """Short episodes a little above this trial's capacity. Without one, the scenario's own load."""
    steady = Steady(trial.candidate(scenario), scenario, seeds)
    if not has_rate(scenario) or (step := steady.rough_step()) == IDLE_STEP:
        return scenario
    return _shortened(scenario.replace(devices=None, rate_per_s=round(rate_at(step + _STEPS_ABOVE), 3)))


def _shortened(scenario: CellScenario) -> CellScenario:
    if not has_rate(scenario):
        return scenario
    reports = math.ceil(_DEADLINES_PER_TRIAL * scenario.most("deadline_s") * scenario.most("rate_per_s"))
    return scenario.replace(reports=min(max(reports, 100), MAX_REPORTS))


def _row(policy: str, scenario: CellScenario, best: Trial, untuned: Trial, trials: int) -> Row:
    return {
        "policy": best.parameters.get("pair", policy),
        "scenario": scenario.name,
        "changes": scenario.changes,
        "fields": scenario.describe(),
        "parameters": {name: value for name, value in best.parameters.items() if name != "pair"},
        "rate_per_s": None,
        "missed": best.score.missed,
        "untuned_policy": untuned.parameters.get("pair", policy),
        "untuned_missed": untuned.score.missed,
        "trials": trials,
    }


def _rule_row(scenario: CellScenario, found: Sequence[Trial]) -> Row:
    best = min(found, key=lambda trial: trial.cost)
    return _row(best.policy, scenario, best, found[0], sum(trial.count for trial in found))


def _tune_pair(
    scenario: CellScenario,
    links: Sequence[str],
    trials: int,
    episodes: int,
    seed: int,
    workers: Workers,
    on_stage: Callable[[int], None],
) -> Row:
    all_seeds = episode_seeds((1 + _FINAL_EPISODES) * episodes, seed, "tune")
    seeds, fresh = all_seeds[:episodes], all_seeds[episodes:]
    cost = partial(_cost, scenario.most("deadline_s"))
    stages: list[list[Trial]] = []

    def stage(tasks: Iterable[Task]) -> list[Trial]:
        on_stage(len(stages))
        stages.append(sorted(workers.map(list(tasks)), key=lambda trial: trial.cost))
        return stages[-1]

    screen = Tuner(_shortened(scenario), seeds, cost)
    screened = stage(partial(screen.played, _untuned(link, scenario)) for link in links)
    (loaded,) = workers.map([partial(_near_capacity, screened[0], scenario, seeds)])
    tuner = Tuner(loaded, seeds, cost)
    (ruled,) = stage([partial(tuner.searched, screened[0], _space(screened[0], loaded, False), trials, seed)])
    shortlist = stage(partial(tuner.played, _under_rules_of(ruled, one)) for one in screened[:_SHORTLIST])
    finalists = stage(
        partial(tuner.searched, one, _space(one, loaded, True), trials, seed, scans=False)
        for one in shortlist[:_FINALISTS]
    )
    # A search flatters its winner, so fresh episodes decide.
    final = stage(partial(Tuner(loaded, fresh, cost).played, one) for one in (screened[0], ruled, *finalists))
    untuned = next(trial for trial in final if trial.parameters == screened[0].parameters)
    row = _row(TUNED, scenario, final[0], untuned, sum(trial.count for done in stages for trial in done))
    return row | {"rate_per_s": loaded.rate_per_s if has_rate(loaded) else None}


def tune(
    scenarios: Sequence[CellScenario],
    links: Sequence[str],
    trials: int,
    episodes: int,
    seed: int,
    workers: Workers,
    on_progress: Callable[[int, int], None] = lambda done, total: None,
) -> list[Row]:
    """A row for each scenario, with the pair and the values that miss the fewest reports near its capacity.

    Each link policy is tried untuned. The scheduler and the rules are searched with the best. The five best
    are tried under those rules, and for two of them everything is searched, with `trials` settings a search.

    A scenario of `Access-v0` gets a row for each of its rules instead: see `access_tuning`.
    """
    trials = check_integer("trials", trials, 1, 10**6)
    is_steered = any(kind_of(scenario) is ACCESS for scenario in scenarios)
    seeds_per_episode = access_tuning.SEEDS_PER_EPISODE if is_steered else 1 + _FINAL_EPISODES
    episodes = check_integer("episodes", episodes, 1, MAX_EPISODES // seeds_per_episode)
    fair = [name for name in POLICIES if not is_bound(name)]
    links = [check_choice("A link policy", link, fair) for link in dict.fromkeys(links)]
    for scenario in scenarios:  # a later cell's mistake should not wait for the tuning of those before
        scenario.check_has_decisions()
        kind_of(scenario).make_envs(1, scenario)
        if has_rate(scenario):
            longest_span(scenario, step_at(scenario.most("rate_per_s")))
    total = _STAGES * len(scenarios)
    rows: list[Row] = []

    def on_stage(before: int, done: int) -> None:
        on_progress(_STAGES * before + done, total)

    for before, scenario in enumerate(scenarios):
        on_stage(before, 0)
        work = (trials, episodes, seed, workers, partial(on_stage, before))
        if kind_of(scenario) is ACCESS:
            rows += (_rule_row(scenario, found) for found in access_tuning.searched(scenario, *work))
        else:
            rows.append(_tune_pair(scenario, links, *work))
    on_progress(total, total)
    return rows
