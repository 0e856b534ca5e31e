"""The loads at which a cell's agent trains."""

from nbiot_gym.cell import CellScenario
from nbiot_gym.cell.settings.checks import MAX_RATE_PER_S
from nbiot_gym.cell.simulator import limits_of
from nbiot_gym.sim.inputs import Limits

LOADS = (1.4, 1.5, 1.6, 1.7)  # times a Poisson scenario's rate: at lower loads, there is little to learn from


def scenarios_to_play(scenario: CellScenario) -> list[CellScenario]:
    """A scenario with one Poisson rate at each of `LOADS`, and any other as it is."""
    scenario.check_has_decisions()
    if scenario.burst_s or scenario.arrivals_s or "rate_per_s" in scenario.ranged:
        return [scenario]
    rates_per_s = (min(load * scenario.most("rate_per_s"), MAX_RATE_PER_S) for load in LOADS)
    return [scenario.replace(devices=None, rate_per_s=rate_per_s) for rate_per_s in rates_per_s]


def limits_over_loads(scenario: CellScenario) -> Limits:
    """What bounds the cells of a training, in which each load is a batch of its own."""
    loads = len(scenarios_to_play(scenario))
    at_each = f" at each of {loads} loads" * (loads > 1)
    return {reason + at_each: most * loads for reason, most in limits_of(scenario).items()}
