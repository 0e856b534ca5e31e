"""A cell's policies by name."""

from collections.abc import Callable, Collection
from typing import Any

from nbiot_gym.agents.cell.agent import rule_policy, shipped_policy, stored_policy
from nbiot_gym.agents.cell.policy import CellPolicy
from nbiot_gym.agents.cell.scheduled import Scheduled
from nbiot_gym.agents.cell.schedulers import SCHEDULERS
from nbiot_gym.agents.policy import Policy
from nbiot_gym.agents.tuned import TUNED, shipped_pair
from nbiot_gym.cell import CellScenario
from nbiot_gym.utils.checks import InputError, check_choice, suggestion
from nbiot_gym.utils.files import expanded

# Those that are no plain pair. Each takes the scenario. Add an entry to give a policy of your own a name.
CELL_POLICIES: dict[str, Callable[..., CellPolicy]] = {"ppo": shipped_policy, "ppo-start": rule_policy}


def make_cell_policy(
    name: str,
    scenario: CellScenario,
    make_link: Callable[..., Policy],
    bounds: Collection[str],
    **parameters: Any,
) -> CellPolicy:
    """What `make_policy` gives for a cell.

    Args:
        name: A key of `CELL_POLICIES`, "tuned", "SCHEDULER+LINK", or the folder or agent's file of a run.
        scenario: The cell.
        make_link: `make_policy` itself, which makes the link policy.
        bounds: The link policies that read the true SNR.
        parameters: Those of `Scheduled`, and those of the link policy.
    """
    if name in CELL_POLICIES:
        return CELL_POLICIES[name](scenario, **parameters)
    if name == TUNED:
        name, found = shipped_pair(scenario)
        parameters = found | parameters
    scheduler, plus, link = name.partition("+")
    if name and not (plus and scheduler in SCHEDULERS) and expanded(name).exists():
        return stored_policy(name, scenario, **parameters)
    if not plus:
        names = [TUNED, *CELL_POLICIES]
        raise InputError(
            f"There is no policy {name!r} for a cell.{suggestion(name, names)} "
            f"Give {', '.join(names)}, a run's folder, "
            f"or SCHEDULER+LINK, such as oldest+luts. The schedulers are: {', '.join(SCHEDULERS)}."
        )
    if link in bounds:
        raise InputError(
            f"{link} reads the true SNR of a single link, so it cannot play in a cell. Choose another."
        )
    rules = {key: parameters.pop(key) for key in Scheduled.search if key in parameters}
    choose = SCHEDULERS[check_choice("The scheduler", scheduler, SCHEDULERS)]
    return Scheduled(scenario, choose, lambda envs: make_link(link, envs, **parameters), **rules)
