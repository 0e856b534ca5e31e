"""`nbiot-gym cell capacity`."""

from typing import Annotated

from typer import Option

from nbiot_gym.experiments.cli import comparing, options, output
from nbiot_gym.experiments.cli.cell import options as cell_options
from nbiot_gym.experiments.output import results
from nbiot_gym.experiments.output.rows import Row, board_title, by_board
from nbiot_gym.experiments.workers import Workers
from nbiot_gym.utils.checks import InputError


def _capacity_ratio(row: Row) -> str:
    if row["policy"] == row["versus"] or row["ratio"] is None:
        return ""
    low, high = row["ratio_ci95"]
    return f"{row['ratio']:.2f} [{low:.2f}, {'no limit' if high is None else f'{high:.2f}'}]"


def capacity(
    scenario: cell_options.Scenarios = None,
    policy: cell_options.Policies = None,
    versus: cell_options.Versus = None,
    tuned: cell_options.Tuned = None,
    fields: cell_options.Fields = None,
    every: Annotated[float, Option(metavar="HOURS", help="How often a device reports, for `devices`.")] = 1.0,
    episodes: Annotated[int, Option(help="Episodes at each rate.")] = 128,
    span: Annotated[float, Option(help="The counted part of an episode, in deadlines.")] = 5.0,
    seed: options.Seed = 0,
    workers: options.WorkerCount = None,
    scheduler: options.Scheduler = None,
    out: options.OutFolder = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Find the highest Poisson rate at which at most 1% of reports are missed, and what limits it."""
    from nbiot_gym.experiments.cell import capacity, reporting
    from nbiot_gym.experiments.cell.steady import has_rate

    if chosen := {"rate_per_s", "reports"} & cell_options.fields_from(fields).keys():
        raise InputError(
            f"The search chooses {' and '.join(sorted(chosen))} itself. Leave that out: --episodes and --span set "
            "how much is played, and cell bench scores one rate."
        )
    scenarios = cell_options.scenarios_from(scenario, fields)
    if scenario == ["all"] and any(map(has_rate, scenarios)):
        if bursts := [one.name for one in scenarios if not has_rate(one)]:
            output.note(f"Left out, for want of a steady state: {', '.join(bursts)}.")
        scenarios = list(filter(has_rate, scenarios))
    candidates = cell_options.candidates_from(policy, tuned, scenarios)
    versus, episodes = comparing.versus_from(versus, candidates), cell_options.checked_episodes(episodes)
    folder = results.output_folder(out, "cell-capacity", overwrite)
    with output.progress("Searching") as on_progress:
        pool = Workers(workers, scheduler)
        rows, by_rate = capacity.run(
            candidates, scenarios, versus, episodes, span, every, seed, pool, on_progress
        )
    made_by = {**comparing.made_by(candidates, scenarios, seed, episodes), "span": span, "every_hours": every}
    reporting.publish_capacity(folder, rows, by_rate, {"command": output.command_line(), **made_by})
    if as_json:
        output.print_json(rows, **made_by, by_rate=by_rate, out=str(folder))
    else:
        for own in by_board(rows).values():
            columns: output.Columns = {
                "policy": "{policy}",
                "reports/s [95%]": "{reports_per_s:.2f} [{reports_per_s_ci95[0]:.2f}, {reports_per_s_ci95[1]:.2f}]",
                f"times {own[0]['versus']}": _capacity_ratio,
                f"devices, every {every:g} h": "{devices:,}",
                "limited by": "{limited_by}",
                "missed when idle": "{idle_missed:.2%}",
            }
            output.print_table(sorted(own, key=lambda row: -row["reports_per_s"]), columns, board_title(own))
            for sentence in reporting.without_capacity(own):
                output.note(sentence)
    comparing.point_to_report(folder)
