"""`nbiot-gym cell tune`."""

from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Option

from nbiot_gym.experiments.cli import options
from nbiot_gym.experiments.cli.cell import options as cell_options
from nbiot_gym.experiments.cli.tuning import tune_into
from nbiot_gym.experiments.workers import Workers


def tune(
    scenario: cell_options.Scenarios = None,
    link: Annotated[
        list[str] | None,
        Option(help="A link policy to try. Repeat for more.", show_default="luts, and all with parameters"),
    ] = None,
    fields: cell_options.Fields = None,
    trials: Annotated[int, Option(help="The most settings to try in each of three searches.")] = 20,
    episodes: Annotated[int, Option(help="Episodes for each setting.")] = 128,
    seed: options.Seed = 0,
    workers: options.WorkerCount = None,
    scheduler: options.Scheduler = None,
    out: Annotated[Path, Option(help="The JSON file, for --tuned.")] = Path("cell-tuned.json"),
    overwrite: options.Overwrite = False,
    update: Annotated[bool, Option("--update", help="Keep the other scenarios' rows in --out.")] = False,
    as_json: options.Json = False,
) -> None:
    """Find the best scheduler, link policy and values, on episodes that no benchmark uses."""
    from nbiot_gym.experiments.cell import tuning
    from nbiot_gym.scoring.kinds import CELL

    scenarios, links = cell_options.scenarios_from(scenario, fields), link or tuning.default_links()
    work = partial(tuning.tune, scenarios, links, trials, episodes, seed, Workers(workers, scheduler))
    columns = {
        "scenario": "{scenario}",
        "policy": "{policy}",
        "trials": "{trials}",
        "missed": "{missed:.2%}",
        "best untuned": "{untuned_policy}, {untuned_missed:.2%}",
    }
    tune_into(
        out,
        CELL,
        lambda on_progress, _: work(on_progress),
        columns,
        seed=seed,
        overwrite=overwrite,
        update=update,
        as_json=as_json,
    )
