"""`nbiot-gym train`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from nbiot_gym.experiments.cli import options, output
from nbiot_gym.experiments.cli.training import train_and_show
from nbiot_gym.experiments.workers import Workers
from nbiot_gym.utils.checks import InputError, check_choice


@options.takes_trace_flags
def train(
    scenario: Annotated[str | None, Option(help=options.SCENARIO_HELP, show_default="basement")] = None,
    mode: options.Mode = None,
    steps: Annotated[
        int | None,
        Option(help=options.STEPS_HELP, show_default="8,000,000; plain 3,000,000; general 32,000,000"),
    ] = None,
    seed: Annotated[
        list[int] | None,
        Option(help="The same seed gives the same run. Repeat for a study.", show_default="0"),
    ] = None,
    lut: options.Lut = None,
    phy: options.Phy = None,
    fields: options.Fields = None,
    out: Annotated[
        Path | None,
        Option(
            help="The run's folder, or the study's.",
            show_default="runs/SCENARIO-MODE-seedK, or runs/SCENARIO-MODE",
        ),
    ] = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
    recipe: options.RecipeValues = None,
    workers: options.WorkerCount = None,
    scheduler: options.Scheduler = None,
    agent: Annotated[
        str,
        Option(
            help="specialist, for one scenario; plain, the same on raw observations and actions; "
            "or general, one agent for all, on scenarios of its own."
        ),
    ] = "specialist",
    *,
    trace_flags: options.Flags,
) -> None:
    """Train a PPO agent for each seed. The same line resumes an interrupted run."""
    from nbiot_gym.agents.training.run import Training

    seeds, pool = seed or [0], Workers(workers, scheduler)
    if scheduler is not None and len(seeds) == 1:
        raise InputError("One seed trains in this process. Repeat --seed for a study, or drop --scheduler.")
    if workers and workers > len(seeds):
        output.warn(f"Each seed trains in one process, so --workers above {len(seeds)} has no effect.")
    played = None
    if check_choice("--agent", agent, ("specialist", "plain", "general")) != "general":
        played = options.scenario_from(
            scenario or "basement", fields, mode=mode, lut=lut, phy=phy, **trace_flags
        )
    elif scenario or mode or lut or phy or fields or trace_flags:
        raise InputError(
            "The general agent trains on synthetic scenarios of its own. Leave --scenario and its flags out."
        )
    training = Training.of(agent, played, seed=seeds[0], command=output.command_line())
    columns = {"cost": "{cost:.3f}", "lost": "{loss_rate:.2%}", "RUs": "{ru_per_block:.1f}"}
    train_and_show(
        training,
        seeds,
        steps,
        recipe,
        columns,
        "bench",
        out=out,
        workers=pool,
        overwrite=overwrite,
        as_json=as_json,
    )
