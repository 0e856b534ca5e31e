"""Which environment a scenario is for, and the advice for one that was given to another."""

from typing import Any, NamedTuple

from nbiot_gym.cell.settings.scenario import ACCESS_SCENARIOS, CELL_FIELDS, CELL_SCENARIOS
from nbiot_gym.scenarios.lookup import is_file
from nbiot_gym.scenarios.scenario import FIELDS, SCENARIOS
from nbiot_gym.utils.checks import InputError


class Home(NamedTuple):
    """An environment, its named scenarios with an example first, and how its commands begin."""

    env_id: str
    what: str
    scenarios: dict[str, Any]
    example: str
    command: str
    hint: str = ""

    @property
    def a_scenario(self) -> str:
        """As words of a message."""
        return f"a scenario such as {self.example}{self.hint}"

    @property
    def uses(self) -> str:
        """What takes its scenarios and policies, as words of a message."""
        commands = ", ".join(self.command + command for command in ("bench", "train", "tune"))
        return f'nbiot-gym {commands}, or gym.make("nbiot_gym/{self.env_id}")'


OF_LINK = Home("NPUSCH-v0", "a link", SCENARIOS, "basement", "")
OF_CELL = Home("Cell-v0", "a cell", CELL_SCENARIOS, "storm", "cell ")
OF_ACCESS = Home(
    "Access-v0",
    "a cell whose random access is steered",
    ACCESS_SCENARIOS,
    "blackout",
    "cell ",
    ' (for another cell, a file with base = "blackout", or nbiot_gym.cell.make_access_scenario(cell))',
)
_HOMES = (OF_LINK, OF_ACCESS, OF_CELL)  # a subclass before its base
_OF_CELLS_ALONE, _OF_LINKS_ALONE = {*CELL_FIELDS} - {*FIELDS}, {*FIELDS} - {*CELL_FIELDS}


def home_of(scenario: Any) -> Home | None:
    """That of a scenario, of its name, or of its file: by its `base`, or else by fields that only a cell has."""
    if is_file(scenario):
        from nbiot_gym.scenarios.toml_files import base_and_keys

        scenario, keys = base_and_keys(scenario)
        if scenario is None:
            return OF_CELL if keys & _OF_CELLS_ALONE and not keys & _OF_LINKS_ALONE else None
    for home in _HOMES:
        if isinstance(scenario, type(home.scenarios[home.example])):
            return home
        if isinstance(scenario, str) and scenario in home.scenarios:
            return home
    return None


def refuse_if_elsewhere(scenario: Any, named: dict[str, Any]) -> None:
    """For what takes the scenarios of `named`."""
    home = home_of(scenario)
    if home and home.example not in named:
        raise InputError(
            f"{scenario if is_file(scenario) else getattr(scenario, 'name', scenario)} is {home.what}. Give it to "
            f"{home.uses}. Here, take one of {', '.join(named)}."
        )
