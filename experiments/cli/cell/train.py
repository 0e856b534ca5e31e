"""`nbiot-gym cell train`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from nbiot_gym.cell.scenario import CELL_SCENARIOS, make_cell_scenario
from nbiot_gym.experiments.cli import options, output
from nbiot_gym.experiments.cli.cell import options as cell_options
from nbiot_gym.experiments.cli.training import train_and_show


def train(
    scenario: Annotated[str, Option(help=f"One of {', '.join(CELL_SCENARIOS)}, or a TOML file.")] = "meters",
    fields: cell_options.Fields = None,
    steps: Annotated[int | None, Option(help="Grants to learn from.", show_default="2,000,000")] = None,
    seed: Annotated[int, Option(help="The same seed gives the same run.")] = 0,
    recipe: options.RecipeValues = None,
    out: Annotated[
        Path | None, Option(help="The run's folder.", show_default="runs/cell-SCENARIO-seedK")
    ] = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Train a PPO agent to schedule a cell. The same line resumes an interrupted run."""
    from nbiot_gym.agents.training.run import Training

    played = make_cell_scenario(scenario, **cell_options.fields_from(fields))
    training = Training.of("cell", played, seed=seed, command=output.command_line())
    columns = {"missed": "{missed:.2%}", "before training": "{missed_at_start:.2%}"}
    train_and_show(
        training, [seed], steps, recipe, columns, "cell bench", out=out, overwrite=overwrite, as_json=as_json
    )
