"""Options that the commands for a cell share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from nbiot_gym.cell.scenario import CELL_SCENARIOS, CellScenario, make_cell_scenario
from nbiot_gym.experiments.cli import options
from nbiot_gym.utils.checks import InputError, check_integer

if TYPE_CHECKING:
    from nbiot_gym.experiments.bench.candidates import Candidate

_PLAIN_PAIR = "oldest+luts"

Scenarios = Annotated[
    list[str] | None,
    Option(
        help=f"One of {', '.join(CELL_SCENARIOS)}, or a .toml file. Repeat for more, or say all.",
        show_default="meters",
    ),
]
Fields = Annotated[
    list[str] | None,
    Option(
        "--set", metavar="FIELD=VALUE", help="Any field of a cell, such as deadline_s=20. Repeat for more."
    ),
]
Policies = Annotated[
    list[str] | None,
    Option(
        help="SCHEDULER+LINK, tuned, ppo, a run's folder, or module:name. Repeat for more.",
        show_default=f"{_PLAIN_PAIR}, tuned, ppo",
    ),
]
Versus = Annotated[
    str | None, Option(help="The policy that the others are compared with.", show_default="the first")
]
Tuned = Annotated[Path | None, Option(help="A file from `cell tune`, which the policy tuned then plays.")]


def fields_from(assignments: list[str] | None) -> options.Flags:
    """The values of `--set`."""
    return options.assigned("--set", "deadline_s=20", assignments)


def scenarios_from(names: list[str] | None, assignments: list[str] | None) -> list[CellScenario]:
    """Each named cell, with the `--set` fields."""
    chosen = CELL_SCENARIOS if names == ["all"] else dict.fromkeys(names or ["meters"])
    scenarios = [make_cell_scenario(name, **fields_from(assignments)) for name in chosen]
    options.refuse_same_names([scenario.name for scenario in scenarios])
    return scenarios


def candidates_from(
    names: list[str] | None, tuned: Path | None, scenarios: list[CellScenario]
) -> list["Candidate"]:
    """The policies of `--policy`, with the values of `--tuned`."""
    from nbiot_gym.agents.tuned import TUNED, key_of, load_tuned
    from nbiot_gym.experiments.bench.candidates import Candidate
    from nbiot_gym.scoring.kinds import CELL

    names = names or [_PLAIN_PAIR, TUNED, "ppo"]
    if tuned and TUNED not in names:
        raise InputError(f"--tuned gives values to the policy {TUNED}. Add --policy {TUNED}.")
    values = load_tuned(tuned, CELL) if tuned else {}
    for scenario in scenarios if tuned else ():
        if key_of(TUNED, scenario) not in values:
            raise InputError(
                f"The file of --tuned has no values for {scenario.name}. Run cell tune with the same scenario."
            )
    return [Candidate(name, name, tuned=values) for name in dict.fromkeys(names)]


def checked_episodes(episodes: int) -> int:
    """An interval takes two at least."""
    from nbiot_gym.scoring import MAX_EPISODES

    return check_integer("episodes", episodes, 2, MAX_EPISODES)
