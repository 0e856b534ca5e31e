"""Grouping the runs of one recipe, and their cost over seeds (Agarwal et al., NeurIPS 2021)."""

import json
import os
import warnings
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from nbiot_gym.agents.differences import completed
from nbiot_gym.agents.ppo.stored import FILE_NAME
from nbiot_gym.agents.registry import CATALOGUES, split_pair
from nbiot_gym.agents.trained import load_trained
from nbiot_gym.experiments.bench.candidates import Candidate
from nbiot_gym.experiments.bench.pooling import Groups, pooled, study_label
from nbiot_gym.experiments.bench.seed_study import runs_in
from nbiot_gym.experiments.output.rows import Row, by_board
from nbiot_gym.scoring.kinds import LINK, EnvKind
from nbiot_gym.utils import files

ENOUGH_SEEDS = 10
_RESAMPLES = 10_000


def with_studies_opened(policies: Iterable[str], kind: EnvKind = LINK) -> list[str]:
    """The policies, each once, with a study's folder replaced by its runs."""
    opened = []
    for policy in policies:
        scheduler, source = split_pair(policy, kind)
        folder = files.expanded(source)
        is_study = (
            not _is_built_in(scheduler, source, kind)
            and folder.is_dir()
            and not (folder / FILE_NAME).exists()
        )
        runs = runs_in(folder) if source and is_study else []
        opened += [f"{scheduler}+{run}" if scheduler else str(run) for run in runs] or [policy]
    return list(dict.fromkeys(opened))


def _is_built_in(scheduler: str | None, source: str, kind: EnvKind) -> bool:
    return source in CATALOGUES[LINK if scheduler else kind].names


def seed_groups(candidates: Sequence[Candidate], kind: EnvKind = LINK) -> Groups:
    """The finished runs that were trained alike but for the seed, wherever there are two or more."""
    alike: dict[str, dict[int, str]] = {}
    for candidate in candidates:
        scheduler, source = split_pair(candidate.source, kind)
        path = files.expanded(source)
        file = path if path.name == FILE_NAME else path / FILE_NAME
        if candidate.sb3 or _is_built_in(scheduler, source, kind) or not os.path.isfile(file):  # noqa: PTH113
            continue
        made_by = load_trained(file).made_by
        if "recipe" not in made_by or "seed" not in made_by:
            continue
        agent, scenario = made_by.get("agent", "specialist"), completed(made_by["scenario"])
        training = json.dumps(
            [scheduler, agent, scenario, made_by["recipe"], made_by.get("warm_start")], sort_keys=True
        )
        first = alike.setdefault(_whole_numbers(training), {}).setdefault(made_by["seed"], candidate.label)
        if first != candidate.label:
            warnings.warn(
                f"{candidate.label} repeats the recipe and seed of {first}. Only the latter counts over seeds.",
                stacklevel=1,
            )
    labels = [candidate.label for candidate in candidates]
    groups = [dict(sorted(runs.items())) for runs in alike.values() if len(runs) > 1]
    return {_group_name(list(runs.values()), labels): runs for runs in groups}


def _whole_numbers(text: str) -> str:
    """JSON in which 1 and 1.0 read the same."""
    return json.dumps(json.loads(text, parse_int=float))


def _group_name(own: list[str], labels: Sequence[str]) -> str:
    """A pattern such as runs/study/seed*, if it fits no other policy; else the list."""
    prefix = os.path.commonprefix(own)  # noqa: RUF071 (by characters, as a pattern matches)
    fitting = [label for label in labels if label.startswith(prefix)]
    return f"{prefix}*" if prefix and len(fitting) == len(own) else ", ".join(own)


def interquartile_mean(costs: ArrayLike) -> tuple[float, tuple[float, float]]:
    """The mean of the middle half of one cost a seed, and its 95% percentile bootstrap interval."""
    from scipy.stats import trim_mean

    ordered = np.sort(np.asarray(costs, dtype=np.float64))  # so that the order of the runs does not matter
    resamples = np.random.default_rng(0).choice(ordered, (_RESAMPLES, len(ordered)))
    low, high = np.quantile(trim_mean(resamples, 0.25, axis=1), [0.025, 0.975])
    return float(trim_mean(ordered, 0.25)), (float(low), float(high))


def group_rows(groups: Groups, rows: Sequence[Row]) -> list[Row]:
    """A row for each group in each scenario and mode. Those are the strata: seeds are resampled within one."""
    summaries: list[Row] = []
    for (scenario, mode), own in by_board(rows).items():
        cost_of = {row["policy"]: row["cost"] for row in own}
        means = {row["policy"]: row for row in pooled(own, groups, "cost")}
        for name, runs in groups.items():
            costs = [cost_of[label] for label in runs.values()]
            mean, interval = interquartile_mean(costs)
            summaries.append(
                {
                    "policy": name,
                    "scenario": scenario,
                    "mode": mode,
                    "runs": len(runs),
                    "cost_iqm": mean,
                    "cost_iqm_ci95": list(interval),
                    "cost_best": min(costs),
                    "cost_worst": max(costs),
                    "too_few_seeds": len(runs) < ENOUGH_SEEDS,
                    "seeds": ", ".join(map(str, runs)),
                    "changes": own[0]["changes"],
                }
                | {key: means[study_label(name, runs)][key] for key in ("cost", "cost_ci95")}
            )
    return summaries
