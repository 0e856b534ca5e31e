"""`nbiot-gym tune`."""

from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Option

from nbiot_gym.cell.scenario import CELL_SCENARIOS
from nbiot_gym.experiments.cli import options
from nbiot_gym.experiments.cli.tuning import tune_into
from nbiot_gym.experiments.workers import Workers
from nbiot_gym.utils.checks import InputError


@options.takes_trace_flags
def tune(
    scenario: options.Scenarios = None,
    mode: options.Modes = None,
    policy: Annotated[
        list[str] | None, Option(help="Repeat for more.", show_default="all with parameters")
    ] = None,
    lut: options.Lut = None,
    fields: options.Fields = None,
    trials: Annotated[
        int, Option(help="The most settings to try for a policy, on 40,000 blocks each.")
    ] = 300,
    seed: options.Seed = 0,
    workers: options.WorkerCount = None,
    scheduler: options.Scheduler = None,
    out: Annotated[Path, Option(help="The JSON file, for `bench --tuned`.")] = Path("tuned.json"),
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
    update: Annotated[
        bool, Option("--update", help="Go on from the values in --out, and keep its other rows.")
    ] = False,
    *,
    trace_flags: options.Flags,
) -> None:
    """Tune the baselines' parameters, on episodes that no benchmark uses."""
    from nbiot_gym.experiments.bench import tuning
    from nbiot_gym.scoring.kinds import LINK

    if cells := [name for name in scenario or () if name in CELL_SCENARIOS]:
        raise InputError(f"{cells[0]} is a cell. Tune it with: nbiot-gym cell tune --scenario {cells[0]}")
    scenarios = options.scenarios_from(scenario, mode, fields, lut=lut, **trace_flags)
    work = partial(
        tuning.tune, policy or tuning.tunable(), scenarios, trials, seed, Workers(workers, scheduler)
    )
    columns = {name: f"{{{name}}}" for name in ("scenario", "mode", "policy", "trials")}
    columns |= {"untuned": "{untuned_cost:.3f}", "tuned": "{cost:.3f}"}
    tune_into(out, LINK, work, columns, seed=seed, overwrite=overwrite, update=update, as_json=as_json)
