"""The shipped agents and tuned values, and which of them suit a scenario."""

from functools import cache
from pathlib import Path
from typing import Any

from nbiot_gym.agents.differences import differences_from, unscored_fields
from nbiot_gym.agents.tuned import load_tuned, variant, warn_of_other_tuning
from nbiot_gym.cell.settings.scenario import (
    ACCESS_SCENARIOS,
    CELL_FIELDS,
    CELL_SCENARIOS,
    AccessScenario,
    CellScenario,
)
from nbiot_gym.scenarios.scenario import FIELDS, IMPAIRMENTS, SCENARIOS, Scenario
from nbiot_gym.scoring.kinds import AnyScenario, kind_of

FOLDER = Path(__file__).parent / "data"
SCENARIO_NAMES = ("basement", "awgn", "steps", "alarm", "fading", "paper")  # each has its own agent
CELL_NAMES = ("meters", "storm", "city", "town", "deep")  # each has its own agent and tuned values
GENERAL = "mixed"  # its tuned values serve wherever the statistics are those of no scenario above

# What a policy can see matters more than the link that it runs on.
_WEIGHTS = {"snr_estimate": 8, "channel": 4, "snr_noise_db": 3, "snr_bias_db": 3, "obstacle_db": 3, "name": 2}
_STATISTICS = (*IMPAIRMENTS, "feedback_delay", "snr_estimate")


def nearest_scenario(scenario: Scenario) -> str:
    """The shipped scenario that is most like this one."""

    def distance(name: str) -> float:
        named = SCENARIOS[name]
        pairs = ((field, _typical(scenario, field), _typical(named, field)) for field in FIELDS)
        return sum(
            _WEIGHTS.get(field, 1) * (0.25 if isinstance(own, float) and own and theirs else 1)
            for field, own, theirs in pairs
            if own != theirs
        )

    return min(SCENARIO_NAMES, key=distance)


def tuned_on(scenario: Scenario) -> str:
    """The scenario whose tuned values this one gets: the nearest if its SNR moves and is seen alike.

    A fading link keeps the values for fading, which `GENERAL` lacks. A satellite gets those of its kind of orbit.
    """
    if scenario.orbit:
        return "geo" if scenario.orbit == "geo" else "leo"
    nearest = SCENARIOS[nearest_scenario(scenario)]
    alike = all(getattr(scenario, field) == getattr(nearest, field) for field in _STATISTICS)
    if (scenario.fades and nearest.fades) or (alike and not scenario.has_own_snr):
        return nearest.name
    return GENERAL


def _typical(scenario: Scenario, field: str) -> Any:
    return scenario.middle(field) if field in IMPAIRMENTS else getattr(scenario, field)


def _mode(scenario: Scenario) -> str:
    return "unack" if scenario.transmission_limit == 1 else "ack"


def agent_file(scenario: Scenario) -> Path:
    """The shipped agent's .npz file for the nearest scenario, in this one's mode."""
    return FOLDER / f"ppo-{nearest_scenario(scenario)}-{_mode(scenario)}.npz"


def plain_agent_file(scenario: Scenario) -> Path:
    """The .npz file of `ppo-plain` for this scenario's mode."""
    return FOLDER / f"plain-{_mode(scenario)}.npz"


def _nearest_cell(scenario: CellScenario) -> CellScenario:
    """The shipped cell with the same kind of arrivals that differs in the fewest fields.

    Values are tuned for one load. An agent trains at many, so `cell.agent.shipped_file` leaves the load out.
    """
    if isinstance(scenario, AccessScenario):
        return ACCESS_SCENARIOS["blackout"]

    def distance(name: str) -> tuple[bool, int]:
        named = CELL_SCENARIOS[name]
        return (
            (scenario.burst_s is None) != (named.burst_s is None),
            sum(getattr(scenario, field) != getattr(named, field) for field in CELL_FIELDS),
        )

    return CELL_SCENARIOS[min(CELL_NAMES, key=distance)]


_shipped_values = cache(load_tuned)


def tuned_parameters(policy: str, scenario: AnyScenario) -> dict[str, Any]:
    """A policy's keywords, as tuned on the shipped scenario that suits this one; empty if it has none."""
    if isinstance(scenario, CellScenario):
        values = _shipped_values(FOLDER / "cell-tuned.json", kind_of(scenario))
        return dict(values.get((policy, _nearest_cell(scenario).name, ""), {}))
    values = _shipped_values(FOLDER / "tuned.json", kind_of(scenario))
    # Only the satellites have values for the least time.
    keys = (
        (policy, tuned_on(scenario), variant(_mode(scenario), scenario.harq_feedback, reward))
        for reward in (scenario.reward, Scenario.reward)
    )
    return dict(next((values[key] for key in keys if key in values), {}))


def warn_if_tuned_elsewhere(scenario: AnyScenario) -> None:
    """For a policy that plays any of `tuned_parameters`: warn if their scenario does not cover this one."""
    if isinstance(scenario, CellScenario):
        there = _nearest_cell(scenario).describe()
    else:
        there = (
            SCENARIOS[tuned_on(scenario)]
            .replace(mode=_mode(scenario), harq_feedback=scenario.harq_feedback)
            .describe()
        )
        if scenario.name == "survey":  # that benchmark is meant to be played on the values of `GENERAL`
            survey = SCENARIOS["survey"].describe()
            there |= {name: survey[name] for name in ("snr_trace", "trace_offset_db")}
    differences = differences_from(there, scenario, *unscored_fields(scenario))
    warn_of_other_tuning("The shipped values", differences, scenario)
