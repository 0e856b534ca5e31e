"""Where the policies of `Access-v0` are tuned and trained: on the bursts in which they differ."""

from nbiot_gym.cell import CellScenario

_LARGEST_SHARE = 0.1


def with_large_bursts(scenario: CellScenario) -> CellScenario:
    """The largest tenth of its bursts. A good policy misses next to nothing in the others."""
    if "burst_reports" not in scenario.ranged or not scenario.burst_s or scenario.arrivals_s:
        return scenario
    low, high = scenario.span("burst_reports")
    return scenario.replace(burst_reports=(round(high * (low / high) ** _LARGEST_SHARE), high))
