"""`nbiot-gym sweep`."""

from typing import Annotated

from typer import Option

from nbiot_gym.experiments.cli import options, output
from nbiot_gym.experiments.output import results
from nbiot_gym.experiments.output.columns import Column
from nbiot_gym.experiments.output.rows import grouped
from nbiot_gym.experiments.workers import Workers

_CONDITIONS = ("mode", "shadowing_correlation", "shadowing_db")
_COLUMNS = {
    "shadowing_db": Column(
        "shadowing (dB)", "How far the SNR moves: the standard deviation of the shadowing."
    ),
    "shadowing_correlation": Column(
        "correlation", "Of the shadowing from one block to the next. Lower is faster."
    ),
}


def sweep(
    policy: Annotated[
        list[str] | None,
        Option(
            help="A name, a run's folder or module:name. Repeat for more.", show_default="the leading six"
        ),
    ] = None,
    episodes: options.Episodes = 300,
    seed: options.Seed = 0,
    workers: options.WorkerCount = None,
    scheduler: options.Scheduler = None,
    out: options.OutFolder = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Plot cost against how far and how fast the SNR moves."""
    from nbiot_gym.experiments.bench.sweep import LEADING_POLICIES, sweep_rows
    from nbiot_gym.experiments.output.figures.sweep import plot_sweep

    pool, folder = Workers(workers, scheduler), results.output_folder(out, "sweep", overwrite)
    with output.progress("Scoring") as on_progress:
        rows = sweep_rows(policy or LEADING_POLICIES, episodes, seed, pool, on_progress)
    cheapest = [min(own, key=lambda row: row["cost"]) for own in grouped(rows, *_CONDITIONS).values()]
    counts = ", ".join(f"{name} in {len(own)}" for name, own in grouped(cheapest, "policy").items())
    finding = f"Of {len(cheapest)} conditions of shadowing, the lowest mean cost is that of {counts}."
    made_by = {"command": output.command_line(), "seed": seed, "episodes": episodes}
    with results.publishing(folder, rows, "sweep", made_by, findings=[finding], columns=_COLUMNS) as draft:
        plot_sweep(draft / "sweep", rows)
    columns = {"mode": "{mode}", "dB": "{shadowing_db:g}", "correlation": "{shadowing_correlation:g}"}
    if as_json:
        output.print_json(rows, out=str(folder))
    else:
        output.print_table(cheapest, columns | {"cheapest": "{policy}", "cost": "{cost:.3f}"})
    output.note(f"The plot is {folder / 'sweep.png'}")
