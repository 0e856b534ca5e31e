"""What `cell capacity --span` can and cannot do, and the advice that follows from that."""

import math
import warnings
from collections.abc import Iterable

from nbiot_gym.cell import CellScenario
from nbiot_gym.cell.settings.checks import MAX_REPORTS
from nbiot_gym.experiments.cell.crossing import step_at
from nbiot_gym.experiments.cell.steady import FEWEST_COUNTED, Steady, longest_span, reports_per_deadline
from nbiot_gym.utils.checks import InputError, check_number

MAX_SPAN = 1000


def checked_span(span: float, scenarios: Iterable[CellScenario]) -> float:
    """Refuse a span that the first episodes of a search cannot hold."""
    span = check_number("--span", span, 1, MAX_SPAN)
    longest, name = min((longest_span(one, step_at(one.most("rate_per_s"))), one.name) for one in scenarios)
    if span > longest:
        raise InputError(
            f"With {span:g} counted deadlines, an episode of {name} holds more than the limit of {MAX_REPORTS:,} "
            f"reports. Give --span {longest} or less."
        )
    return span


def in_place_of_reports(scenario: CellScenario) -> str:
    """The advice for a user who has set `reports`."""
    step = step_at(scenario.most("rate_per_s"))
    if scenario.most("reports") <= FEWEST_COUNTED:
        return f"An episode counts {FEWEST_COUNTED} at least, so to play less, lower --episodes."
    span = math.ceil(scenario.most("reports") / reports_per_deadline(scenario, step))
    if span > min(MAX_SPAN, longest_span(scenario, step)):
        return "To count more reports, raise --episodes."
    return (
        f"With --span {span}, an episode at {scenario.rate_per_s:g} reports a second counts at least "
        f"{scenario.reports:,}."
    )


def warn_if_shortened(steady: Steady, highest_step: int) -> None:
    """A search may reach rates at which the span no longer fits. To refuse only then would lose its work."""
    if (longest := longest_span(steady.scenario, highest_step)) < steady.span:
        warnings.warn(
            f"At the highest rate, episodes of {steady.candidate.label} on {steady.scenario.name} counted "
            f"{longest} deadlines and not {steady.span:g}, since an episode holds {MAX_REPORTS:,} reports at most.",
            stacklevel=1,
        )


def warn_if_idle(steady: Steady, capacity_per_s: float) -> None:
    """For a span that the user gave."""
    per_deadline = reports_per_deadline(steady.scenario, step_at(capacity_per_s))
    if steady.span * per_deadline > FEWEST_COUNTED:
        return
    double = math.ceil(2 * FEWEST_COUNTED / per_deadline)
    more = f"--span {double} counts twice as many, and " if double <= MAX_SPAN else ""
    warnings.warn(
        f"--span {steady.span:g} has no effect at the capacity of {steady.candidate.label} on "
        f"{steady.scenario.name}, since an episode counts {FEWEST_COUNTED} reports at least. "
        f"Leave it out: {more}--episodes plays more or less.",
        stacklevel=1,
    )
