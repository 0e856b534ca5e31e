"""The commands for a cell of many devices: `nbiot-gym cell`, and `budget` for one of its devices."""

import dataclasses
from collections.abc import Callable, Sequence
from functools import partial
from typing import Annotated

from typer import Option, Typer

from nbiot_gym.cell.settings.lookup import make_cell_scenario
from nbiot_gym.cell.settings.scenario import CELL_SCENARIOS, CellScenario
from nbiot_gym.experiments.budget.device import Device
from nbiot_gym.experiments.cli import cell_policies, comparing, options, output
from nbiot_gym.experiments.cli.cell_options import (
    Fields,
    Policies,
    Scenarios,
    Tuned,
    Versus,
    candidates_from,
    checked_episodes,
    fields_from,
    note_early_data,
    scenarios_from,
    uncovered_column,
)
from nbiot_gym.experiments.cli.planning import plan
from nbiot_gym.experiments.output import results
from nbiot_gym.experiments.output.rows import Row
from nbiot_gym.experiments.output.units import latency_unit, number_text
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
        "ours (95%)": _with_interval("ours"),
        "theirs": lambda row: "" if row["theirs"] is None else f"{row['theirs']:,g}",
        "range": lambda row: (
            "" if row["holds"] is None else f"{number_text(row['least'])} to {number_text(row['most'])}"
        ),
        "verdict": lambda row: {True: "holds", False: "fails", None: ""}[row["holds"]],
    }
    output.show(rows, columns, as_json, None, **made_by, timelines=timelines, out=str(folder))
    output.note(" ".join(reporting.verdicts(rows)))
    comparing.point_to_report(folder)


def budget(
    coupling_loss: Annotated[
        float, Option(metavar="DB", help="From the device's antenna port to the base station's.")
    ] = Device.coupling_loss_db,
    report_bytes: Annotated[
        int, Option("--bytes", help="The size of a report, without headers.")
    ] = Device.report_bytes,
    every: Annotated[float, Option(metavar="HOURS", help="The time between reports.")] = Device.every_hours,
    scenario: Annotated[
        str | None,
        Option(help=f"The cell: one of {', '.join(CELL_SCENARIOS)}, or a TOML file.", show_default="town"),
    ] = None,
    policy: Annotated[
        list[str] | None,
        Option(
            help="A link policy, a run's folder, or a cell's SCHEDULER+LINK. Repeat for more.",
            show_default="luts, olla, ppo-general",
        ),
    ] = None,
    header_bytes: Annotated[
        int, Option(help="Added to each report. IPv4 and UDP take 28.")
    ] = Device.header_bytes,
    block_bytes: Annotated[int, Option(help="The most that one block carries.")] = Device.block_bytes,
    battery_wh: options.BatteryWh = Device.battery_wh,
    sleep_mw: options.SleepMw = Device.sleep_mw,
    fields: Annotated[
        list[str] | None, options.set_option("A field of the cell, such as inactivity_s=20.")
    ] = None,
    episodes: Annotated[int, Option(help="Reports to simulate for each policy.")] = 2000,
    seed: options.Seed = 0,
    as_json: options.Json = False,
) -> None:
    """Give the SNR, latency, energy and years of battery of one device, alone in a cell."""
    device = Device(
        coupling_loss_db=coupling_loss,
        report_bytes=report_bytes,
        every_hours=every,
        header_bytes=header_bytes,
        block_bytes=block_bytes,
        battery_wh=battery_wh,
        sleep_mw=sleep_mw,
    )
    from nbiot_gym.experiments.budget.simulation import DEFAULT_POLICIES, budget_rows, default_cell, lone_cell

    given = options.assigned("--set", "inactivity_s=20", fields)
    cell = (
        lone_cell(device, make_cell_scenario(scenario), **given)
        if scenario
        else default_cell(device, **given)
    )
    note_early_data([cell])
    rows = budget_rows(device, cell, policy or DEFAULT_POLICIES, episodes, seed)
    split = {name: getattr(device, name) for name in ("blocks", "bytes_per_block", "padding_bytes")}
    output.note(
        f"{report_bytes:,} bytes and {header_bytes:,} of headers go in {device.blocks:,} x {device.bytes_per_block} "
        f"bytes, {device.padding_bytes} of them padding, every {every:g} h over {coupling_loss:g} dB in {cell.name}. "
        f"The battery holds {battery_wh:g} Wh, and sleep takes {sleep_mw:g} mW. "
        f"A report is missed after {cell.most('deadline_s'):,g} s."
    )
    unit, unit_ms = latency_unit(row["latency_ms"] for row in rows)
    columns: output.Columns = {
        "policy": "{policy}",
        "SNR (dB)": "{snr_db:.1f}",
        f"latency ({unit})": _with_interval("latency_ms", 1 / unit_ms),
        "energy (mJ)": _with_interval("energy_mj"),
        "battery (years)": _with_interval("battery_years"),
        "missed (%)": _with_interval("missed", 100),
    }
    about = {"device": dataclasses.asdict(device) | split, "cell": cell.describe()}
    title = "A delivered report, with 95% intervals"
    output.show(rows, columns, as_json, title, **about, episodes=episodes, seed=seed)


def _with_interval(name: str, scale: float = 1) -> Callable[[Row], str]:
    def text(row: Row) -> str:
        if row[name] is None:
            return "-"
        ends = " to ".join(number_text(scale * end) for end in row[f"{name}_ci95"] or ())
        return number_text(scale * row[name]) + (f" ({ends})" if ends else "")

    return text


COMMANDS = (plan, budget)
