"""Options that the commands for a cell share."""

import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from nbiot_gym.cell.settings.lookup import make_cell_scenario
from nbiot_gym.cell.settings.scenario import CELL_SCENARIOS, AccessScenario, CellScenario
from nbiot_gym.experiments.cli import options, output
from nbiot_gym.experiments.output.rows import Row
from nbiot_gym.utils.checks import InputError, check_integer

if TYPE_CHECKING:
    from nbiot_gym.experiments.bench.candidates import Candidate

_SCHEDULING = ("oldest+luts", "tuned", "ppo")
_STEERING = ("static", "best-static", "adaptive", "ppo")
SCENARIO_HELP = f"One of {', '.join(CELL_SCENARIOS)}; blackout, to steer random access; or a .toml file."

Scenarios = Annotated[
    list[str] | None,
    Option(help=f"{SCENARIO_HELP} Repeat for more, or say all for the first five.", show_default="meters"),
]
Fields = Annotated[list[str] | None, options.set_option("Any field of a cell, such as deadline_s=20.")]
Policies = Annotated[
    list[str] | None,
    Option(
        help="SCHEDULER+LINK, tuned, compiled, ppo, random, a run's or study's folder, or module:name. "
        "Repeat for more.",
        show_default=f"{', '.join(_SCHEDULING)}; on blackout {', '.join(_STEERING)}",
    ),
]
Versus = Annotated[
    str | None, Option(help="The policy that the others are compared with.", show_default="the first")
]
Tuned = Annotated[Path | None, Option(help="A file from `cell tune`, in place of the shipped values.")]


def fields_from(assignments: list[str] | None) -> options.Flags:
    """The values of `--set`."""
    return options.assigned("--set", "deadline_s=20", assignments)


def is_steered(scenario: CellScenario) -> bool:
    """Whether it is one of `Access-v0`."""
    return isinstance(scenario, AccessScenario)


def note_early_data(scenarios: Sequence[CellScenario]) -> None:
    """Where a scheduler has no grant to give."""
    if any(scenario.sends_early and not is_steered(scenario) for scenario in scenarios):
        output.note("With early data a policy has nothing to decide, so all score the same.")


def scenarios_from(names: list[str] | None, assignments: list[str] | None) -> list[CellScenario]:
    """Each named cell, with the `--set` fields. All are for the same environment."""
    chosen = CELL_SCENARIOS if names == ["all"] else dict.fromkeys(names or ["meters"])
    scenarios = [make_cell_scenario(name, **fields_from(assignments)) for name in chosen]
    options.refuse_same_names([scenario.name for scenario in scenarios])
    if len(by_kind := {is_steered(scenario): scenario.name for scenario in scenarios}) > 1:
        raise InputError(
            f"In {by_kind[True]} a policy steers random access, and in {by_kind[False]} it schedules, so they share "
            "no policy. Run the command once for each."
        )
    note_early_data(scenarios)
    return scenarios


def candidates_from(
    names: list[str] | None, tuned: Path | None, scenarios: list[CellScenario]
) -> list["Candidate"]:
    """The policies of `--policy`, with the values of `--tuned`."""
    from nbiot_gym.agents.tuned import TUNED, key_of, load_tuned, warn_of_other_fields
    from nbiot_gym.experiments.bench.candidates import Candidate
    from nbiot_gym.experiments.bench.over_seeds import with_studies_opened
    from nbiot_gym.experiments.cell.access_tuning import RULES
    from nbiot_gym.scoring.kinds import kind_of

    kind = kind_of(scenarios[0])
    usual, tunable = (_STEERING, (*RULES,)) if is_steered(scenarios[0]) else (_SCHEDULING, (TUNED,))
    names, values = names or [*usual], {}
    if tuned:
        if not (taking := [name for name in tunable if name in names]):
            raise InputError(
                f"--tuned gives values to the policy {' or '.join(tunable)}. Add --policy {tunable[-1]}."
            )
        values = load_tuned(tuned, kind)
        for scenario in scenarios:
            if any(key_of(name, scenario) not in values for name in taking):
                raise InputError(
                    f"The file of --tuned has no values for {scenario.name}. To add them, run cell tune with the "
                    f"same scenario and --update --out {shlex.quote(str(tuned))}"
                )
        warn_of_other_fields(tuned, taking, scenarios)
    return [Candidate(name, name, tuned=values) for name in with_studies_opened(names, kind)]


def checked_episodes(episodes: int) -> int:
    """An interval takes two at least."""
    from nbiot_gym.scoring import MAX_EPISODES

    return check_integer("episodes", episodes, 2, MAX_EPISODES)


def uncovered_column(rows: Sequence[Row]) -> dict[str, str]:
    """Of a table, if any report is out of coverage."""
    return {"out of coverage": "{out_of_coverage:.2%}"} if any(row["out_of_coverage"] for row in rows) else {}
