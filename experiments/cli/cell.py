"""The commands for a cell of many devices: `nbiot-gym cell`, `plan` and `budget`."""

from collections.abc import Sequence
from functools import partial
from typing import Annotated

from typer import Option, Typer

from nbiot_gym.cell.settings.scenario import CellScenario
from nbiot_gym.experiments.cli import cell_policies, comparing, options, output
from nbiot_gym.experiments.cli.budgeting import budget
from nbiot_gym.experiments.cli.cell_options import (
    Fields,
    Policies,
    Scenarios,
    Tuned,
    Versus,
    candidates_from,
    checked_episodes,
    fields_from,
    scenarios_from,
    uncovered_column,
)
from nbiot_gym.experiments.cli.planning import plan
from nbiot_gym.experiments.output import results
from nbiot_gym.experiments.output.rows import Row
from nbiot_gym.experiments.output.units import number_text
from nbiot_gym.experiments.workers import Workers
from nbiot_gym.utils.checks import InputError, check_integer, check_number, check_seed

app = Typer(no_args_is_help=True, help="Benchmark a cell of many devices, and find its capacity.")
for _command in cell_policies.COMMANDS:
    app.command()(_command)


def _capacity_ratio(row: Row) -> str:
    if row["policy"] == row["versus"] or row["ratio"] is None:
        return ""
    low, high = row["ratio_ci95"]
    return f"{row['ratio']:.2f} [{low:.2f}, {'no limit' if high is None else f'{high:.2f}'}]"


def _print_capacity(every_hours: float, rows: Sequence[Row], title: str) -> None:
    columns: output.Columns = {
        "policy": "{policy}",
        "reports/s [95%]": "{reports_per_s:.2f} [{reports_per_s_ci95[0]:.2f}, {reports_per_s_ci95[1]:.2f}]",
        f"times {rows[0]['versus']}": _capacity_ratio,
        f"devices, every {every_hours:g} h": "{devices:,}",
        "limited by": "{limited_by}",
        "missed when idle": "{idle_missed:.2%}",
        **uncovered_column(rows),
    }
    output.print_boards(rows, columns, "reports_per_s", highest=True, title=title)


def _steady_scenarios(names: list[str] | None, fields: list[str] | None) -> list[CellScenario]:
    """Those whose capacity is sought."""
    from nbiot_gym.experiments.cell.span import in_place_of_reports
    from nbiot_gym.experiments.cell.steady import has_rate

    given = fields_from(fields)
    if "rate_per_s" in given:
        raise InputError(
            "The search chooses rate_per_s itself. Leave it out, or score that rate with cell bench."
        )
    scenarios = scenarios_from(names, fields)
    for scenario in scenarios:
        scenario.check_suits_a_scheduler()
    if "reports" in given:
        raise InputError(
            f"The search chooses reports itself. Leave it out. {in_place_of_reports(scenarios[0])}"
        )
    options.warn_of_unused(fields, ["energy_penalty", "reward"], "capacity depends on the share missed")
    if names != ["all"] or not any(map(has_rate, scenarios)):
        return scenarios
    if bursts := [one.name for one in scenarios if not has_rate(one)]:
        output.note(f"Left out, for want of a steady state: {', '.join(bursts)}.")
    return list(filter(has_rate, scenarios))


@app.command()
def capacity(
    scenario: Scenarios = None,
    policy: Policies = None,
    versus: Versus = None,
    tuned: Tuned = None,
    fields: Fields = None,
    every: Annotated[float, Option(metavar="HOURS", help="How often a device reports, for `devices`.")] = 1.0,
    episodes: Annotated[int, Option(help="Episodes at each rate.")] = 128,
    span: Annotated[
        float | None,
        Option(
            help="The counted part of an episode, in deadlines. It holds 200 reports at least.",
            show_default="5",
        ),
    ] = None,
    seed: options.Seed = 0,
    workers: options.WorkerCount = None,
    scheduler: options.Scheduler = None,
    out: options.OutFolder = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Find the highest Poisson rate at which at most 1% of reports are missed, and what limits it.

    The same line resumes an interrupted search.
    """
    from nbiot_gym.experiments.bench.over_seeds import seed_groups
    from nbiot_gym.experiments.cell import capacity, reporting, resuming
    from nbiot_gym.experiments.cell.span import warn_if_idle, warn_if_shortened
    from nbiot_gym.experiments.cell.steady import SPAN
    from nbiot_gym.scoring.kinds import CELL

    every, pool = check_number("--every", every, 0.001, 1e5), Workers(workers, scheduler)
    scenarios = _steady_scenarios(scenario, fields)
    candidates = candidates_from(policy, tuned, scenarios)
    versus, episodes = comparing.versus_from(versus, candidates), checked_episodes(episodes)
    searches = capacity.planned(candidates, scenarios, episodes, SPAN if span is None else span, seed)
    groups, work = seed_groups(candidates, CELL), resuming.digest_of(searches)
    folder = results.output_folder(out, "cell-capacity", overwrite, work)
    progress = resuming.Progress(
        results.unfinished(folder, work),
        output.command_line(),
        lambda one: output.note(f"Resumed {one.candidate.label} on {one.scenario.name} from {folder}."),
    )
    with output.progress("Searching") as on_progress:
        capacities = resuming.run_resumable(capacity.search, searches, progress, pool, on_progress)
    for steady, found in zip(searches, capacities, strict=True):
        warn_if_shortened(steady, max(found.scores))
        if span is not None:
            warn_if_idle(steady, found.reports_per_s)
    rows, by_rate = capacity.result_rows(searches, capacities, versus, every)
    made_by = comparing.made_by(candidates, scenarios, seed, episodes)
    made_by |= {"span": searches[0].span, "every_hours": every}
    leaderboard = capacity.leaderboard(rows, groups)
    reporting.publish_capacity(
        folder, rows, leaderboard, by_rate, {"command": output.command_line(), **made_by}
    )
    if as_json:
        output.print_json(rows, leaderboard, **made_by, by_rate=by_rate, out=str(folder))
    else:
        output.print_ranking(rows, leaderboard, partial(_print_capacity, every))
        for sentence in reporting.without_capacity(leaderboard or rows):
            output.note(sentence)
    comparing.point_to_report(folder)


@app.command()
def validate(
    episodes: Annotated[
        int, Option(help="Lone reports for each figure. A load gets a sixteenth as many runs.")
    ] = 1024,
    seed: options.Seed = 0,
    out: options.OutFolder = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Set the cell beside measured modems, the simulator LENA-NB and published battery lives."""
    from nbiot_gym.experiments.cell.validation import reporting

    episodes, seed = check_integer("episodes", episodes, 32, 10_000), check_seed(seed)
    folder = results.output_folder(out, "cell-validate", overwrite)
    with output.progress("Comparing") as on_progress:
        rows, timelines = reporting.validate(episodes, seed, on_progress)
    made_by = {"seed": seed, "episodes": episodes}
    reporting.publish(folder, rows, timelines, {"command": output.command_line(), **made_by})
    columns: output.Columns = {
        "source": "{source}",
        "case": "{case}",
        "quantity": "{quantity}",
        "ours (95%)": output.with_interval("ours"),
        "theirs": lambda row: "" if row["theirs"] is None else f"{row['theirs']:,g}",
        "range": lambda row: (
            "" if row["holds"] is None else f"{number_text(row['least'])} to {number_text(row['most'])}"
        ),
        "verdict": lambda row: {True: "holds", False: "fails", None: ""}[row["holds"]],
    }
    output.show(rows, columns, as_json, None, **made_by, timelines=timelines, out=str(folder))
    output.note(" ".join(reporting.verdicts(rows)))
    comparing.point_to_report(folder)


COMMANDS = (plan, budget)
