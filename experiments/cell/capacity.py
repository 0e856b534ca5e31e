"""A cell's capacity, and the experiments that tell what limits it.

Capacity is the highest Poisson rate at which at most 1% of reports are missed, in the steady state.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from nbiot_gym.cell import CellScenario
from nbiot_gym.cell.settings.coverage import coverage_db, covered_range_db
from nbiot_gym.cell.settings.messages import control_repetitions
from nbiot_gym.experiments.bench import pooling
from nbiot_gym.experiments.bench.benchmark import checked_and_packed, row_key
from nbiot_gym.experiments.bench.candidates import Candidate
from nbiot_gym.experiments.cell import limit
from nbiot_gym.experiments.cell.crossing import (
    IDLE_STEP,
    crossing,
    measure_around,
    rate_at,
    step_at,
)
from nbiot_gym.experiments.cell.span import checked_span
from nbiot_gym.experiments.cell.steady import Steady, check_has_rate
from nbiot_gym.experiments.output.rows import Row, column
from nbiot_gym.scoring.cell import CellScore
from nbiot_gym.scoring.playing import episode_seeds
from nbiot_gym.utils.arrays import Floats
from nbiot_gym.utils.checks import InputError

_AT_CAPACITY = ("latency_ms", "energy_mj", "uplink_busy", "downlink_busy", "control_taken", "collided")
_ALONE = {
    "late": "deadline",
    "released": "releases",
    "block_lost": "lost blocks",
    "no_access": "random access",
}


@dataclass(frozen=True, eq=False)
class Capacity:
    """What a search found.

    Attributes:
        resampled_per_s: Bootstrap values of the capacity, paired with those of other policies.
        scores: By step of the grid of rates.
        diagnosis: From `diagnose`.
    """

    reports_per_s: float
    resampled_per_s: Floats
    scores: dict[int, CellScore]
    diagnosis: Row


def search(steady: Steady) -> Capacity:
    """Find the capacity roughly on few episodes, then play all of them at the rates around it."""
    curve = measure_around(lambda step: steady.at(step).episodes["missed"], steady.rough_step())
    found_per_s, resampled_per_s = crossing(curve)
    scores = {step: steady.at(step) for step in curve}
    return Capacity(found_per_s, resampled_per_s, scores, diagnose(steady, found_per_s))


def planned(
    candidates: Sequence[Candidate], scenarios: Sequence[CellScenario], episodes: int, span: float, seed: int
) -> list[Steady]:
    """A search for each cell and policy. A mistake shows here, before any work."""
    seeds = episode_seeds(episodes, seed, "test")
    for scenario in scenarios:
        check_has_rate(scenario)
        if scenario.loss_range_db[0] > coverage_db(scenario):
            raise InputError(
                f"Every device of {scenario.name} lies beyond its coverage of {coverage_db(scenario):g} dB, so it has "
                "no capacity. Lower the coupling losses, or raise coverage_db."
            )
    span = checked_span(span, scenarios)
    pairs = checked_and_packed([(candidate, scenario) for scenario in scenarios for candidate in candidates])
    return [Steady(packed, scenario, seeds, span) for packed, scenario in pairs]


def result_rows(
    searches: Sequence[Steady], capacities: Sequence[Capacity], versus: str, every_hours: float
) -> tuple[list[Row], list[Row]]:
    """A row for each search, against the policy `versus`; and a row for each rate that was played."""
    references = {
        steady.scenario.name: own
        for steady, own in zip(searches, capacities, strict=True)
        if steady.candidate.label == versus
    }
    rows: list[Row] = []
    by_rate: list[Row] = []
    for steady, own in zip(searches, capacities, strict=True):
        scenario = steady.scenario
        key = row_key(steady.candidate, scenario) | {"changes": scenario.changes}

        rows.append(
            {
                **key,
                "reports_per_s": own.reports_per_s,
                "reports_per_s_ci95": _interval(own.resampled_per_s),
                "devices": int(own.reports_per_s * 3600 * every_hours),
                "versus": versus,
                **_against(own, references[scenario.name]),
                **own.diagnosis,
                **_at_capacity(own),
                "control_repetitions": control_repetitions(scenario, covered_range_db(scenario)[1]),
            }
        )
        by_rate += [
            {**key, "rate_per_s": rate_at(step), **score.means(), "missed_ci95": list(score.missed_ci95)}
            for step, score in own.scores.items()
        ]
    return rows, by_rate


def leaderboard(rows: Sequence[Row], groups: pooling.Groups) -> list[Row]:
    """`pooling.leaderboard`, in which a ratio to or of a study covers the seeds too."""
    runs = pooling.by_study(rows, groups, "scenario")
    return [
        {**row, **_pooled_ratio(runs[row["scenario"], row["policy"]], runs[row["scenario"], row["versus"]])}
        for row in pooling.leaderboard(rows, groups, "reports_per_s")
    ]


def _pooled_ratio(own: Sequence[Row], reference: Sequence[Row]) -> Row:
    """The runs' paired intervals, moved to the ratio of the means, and widened by the seeds of both."""
    if own[0]["ratio"] is None:
        return {}
    if own is reference:
        return {"ratio": 1.0, "ratio_ci95": [1.0, 1.0]}
    own_per_s, their_per_s = (column(runs, "reports_per_s") for runs in (own, reference))
    ratio = float(own_per_s.mean() / their_per_s.mean())
    ends = np.mean([[np.inf if end is None else end for end in run["ratio_ci95"]] for run in own], axis=0)
    ends *= ratio / paired if (paired := column(own, "ratio").mean()) else 1
    own_margin, their_margin = (
        pooling.seed_margin([*one]) if len(one) > 1 else 0 for one in (own_per_s, their_per_s)
    )
    margin = math.hypot(own_margin, ratio * their_margin) / their_per_s.mean()
    widened = pooling.widened(ratio, ends.tolist(), margin, lowest=0)
    return {"ratio": ratio, "ratio_ci95": [float(end) if math.isfinite(end) else None for end in widened]}


def _interval(values: Floats) -> list[float | None]:
    """The middle 95%. An end without limit is None."""
    ends = np.quantile(values, [0.025, 0.975], method="inverted_cdf")
    return [float(end) if np.isfinite(end) else None for end in ends]


def _against(own: Capacity, reference: Capacity) -> Row:
    """The paired difference and ratio. There is no ratio to a capacity of 0."""
    theirs = reference.resampled_per_s
    ratios = np.divide(own.resampled_per_s, theirs, out=np.full_like(theirs, np.inf), where=theirs > 0)
    ratios[own.resampled_per_s == theirs] = 1
    return {
        "ratio": own.reports_per_s / reference.reports_per_s if reference.reports_per_s else None,
        "ratio_ci95": _interval(ratios) if reference.reports_per_s else [None, None],
        "reports_per_s_difference": own.reports_per_s - reference.reports_per_s,
        "reports_per_s_difference_ci95": _interval(own.resampled_per_s - theirs),
    }


def _at_capacity(found: Capacity) -> Row:
    """From the measured rate that is nearest to the capacity."""
    if not found.reports_per_s:
        return dict.fromkeys(_AT_CAPACITY)
    means = found.scores[min(found.scores, key=lambda step: abs(step - step_at(found.reports_per_s)))].means()
    return {name: means[name] for name in _AT_CAPACITY}


def limited_by(idle: Row, over: Row | None, relief: limit.Relief | None) -> str:
    """From `CellScore.means`: what devices fail of even alone, or else `limit.limit_under_load`."""
    if over is None or relief is None or limit.fails_alone(idle):
        return _ALONE[max(_ALONE, key=lambda cause: idle[cause])]
    return limit.limit_under_load(idle, over, relief)


def diagnose(steady: Steady, capacity_per_s: float) -> Row:
    """`limited_by` and the evidence for it. Without a capacity there is no overload to play."""
    idle, over, relief = steady.at(IDLE_STEP).means(), None, None
    if capacity_per_s:
        brief = steady.briefly()
        step = limit.overload_step(lambda step: brief.at(step).missed, step_at(capacity_per_s))
        over = brief.at(step).means()
        relief = limit.relieved(steady.scenario, lambda cell: replace(brief, scenario=cell).at(step).missed)
    return {
        "limited_by": limited_by(idle, over, relief),
        "out_of_coverage": idle["out_of_coverage"],
        "idle_missed": idle["missed"],
        "overload_missed": None if over is None else over["missed"],
        "overload_missed_in_access": None if over is None else limit.in_access(over),
        "overload_missed_with_free_downlink": relief and relief.with_free_downlink,
        "overload_missed_with_more_preambles": relief and relief.with_more_preambles,
    }
