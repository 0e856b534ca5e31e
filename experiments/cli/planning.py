"""`nbiot-gym plan`."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from nbiot_gym.experiments.budget.device import Device
from nbiot_gym.experiments.cli import comparing, options, output
from nbiot_gym.experiments.output import results
from nbiot_gym.experiments.output.rows import Row
from nbiot_gym.experiments.output.units import number_text
from nbiot_gym.experiments.workers import Workers, local_cores
from nbiot_gym.utils.checks import InputError, check_integer, check_seed

if TYPE_CHECKING:
    from nbiot_gym.experiments.plan.reporting import Outcome

_TRIALS = 160
_MOST_TRIALS = 5000
_REPORTS_RANGE = (1000, 10_000_000)


def plan(
    site: Annotated[
        Path | None,
        Argument(
            metavar="[SITE.toml]", help="The SIB2, the survey and the traffic.", show_default="an example"
        ),
    ] = None,
    search: Annotated[bool, Option("--search", help="Look for settings that hold more devices.")] = False,
    fields: Annotated[
        list[str] | None, options.set_option("Any field of a cell, such as devices=50000.")
    ] = None,
    battery_wh: options.BatteryWh = Device.battery_wh,
    sleep_mw: options.SleepMw = Device.sleep_mw,
    reports: Annotated[
        int | None,
        Option(help="Reports to count at each size of fleet.", show_default="enough for each target"),
    ] = None,
    trials: Annotated[
        int | None, Option(help="Settings for --search to try.", show_default=str(_TRIALS))
    ] = None,
    seed: options.Seed = 0,
    workers: options.WorkerCount = None,
    scheduler: options.Scheduler = None,
    out: Annotated[
        Path | None,
        Option(help="Folder for the page.", show_default="none, or with --search a new one in runs/"),
    ] = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Tell whether a fleet fits a cell, from its SIB2, a survey of RSRP and the traffic.

    The same line resumes an interrupted search.
    """
    if not search and (trials is not None or scheduler):
        raise InputError("--trials and --scheduler are for a search. Add --search, or leave them out.")
    trials = check_integer("--trials", _TRIALS if trials is None else trials, 1, _MOST_TRIALS)
    reports = None if reports is None else check_integer("--reports", reports, *_REPORTS_RANGE)
    battery, pool, seed = (
        Device(battery_wh=battery_wh, sleep_mw=sleep_mw),
        Workers(workers, scheduler),
        check_seed(seed),
    )

    from nbiot_gym.experiments.plan.reporting import Outcome
    from nbiot_gym.experiments.plan.site import EXAMPLE, load_site
    from nbiot_gym.experiments.plan.verdict import make_plan

    if site is None:
        output.note(
            f"This is an example. To plan your own, copy {EXAMPLE.parent} and name its {EXAMPLE.name}."
        )
    cell = load_site(site or EXAMPLE, options.assigned("--set", "devices=50000", fields))
    work = ""
    if search:
        from nbiot_gym.experiments.plan import search as searching

        work = searching.checked_work(cell, seed, reports, trials)
    folder = results.output_folder(out, "plan", overwrite, work) if out or search else None
    with output.progress("Planning") as on_progress:
        outcome = Outcome(
            make_plan(cell, battery, seed, reports, workers or local_cores(), on_progress), battery
        )
    if search and folder:
        ratings = results.unfinished(folder, work)
        if ratings.exists():
            output.note(f"Resumed the search from {folder}.")
        with output.progress("Searching") as on_progress:
            best = searching.best_settings(outcome.plan.found, seed, trials, ratings, pool, on_progress)
        outcome = Outcome(outcome.plan, battery, *best)
    made_by = {"seed": seed, "reports": reports} | ({"trials": trials} if search else {})
    if folder:
        outcome.publish(folder, {"command": output.command_line(), **made_by})
    if as_json:
        output.print_json(outcome.plan.rows, (), **outcome.summary, **made_by, out=folder and str(folder))
    else:
        _print(outcome)
    if folder:
        comparing.point_to_report(folder)


def _number(name: str, scale: float = 1) -> Callable[[Row], str]:
    return lambda row: "-" if row[name] is None else number_text(scale * row[name])


def _print_rows(rows: Sequence[Row], title: str) -> None:
    columns: output.Columns = {
        "traffic": "{traffic}",
        "level": "{level}",
        "missed [95%]": lambda row: "-" if row["missed"] is None else comparing.MISSED.format(**row),
        "target": lambda row: f"{100 * row['missed_target']:g}%" * (row["level"] == "all"),
        "latency, s": _number("latency_ms", 0.001),
        "mJ": _number("energy_mj"),
        "battery, years": _number("battery_years"),
    }
    output.print_table(rows, columns, title)


def _print(outcome: "Outcome") -> None:
    from nbiot_gym.experiments.plan.wording import not_modelled, rows_title

    plan, (verdict, details, _, *searched) = outcome.plan, outcome.findings
    print(verdict, details, "", sep="\n")
    _print_rows(plan.rows, rows_title(plan.played_devices))
    columns: output.Columns = {
        "survey": "{survey_db:+} dB",
        "fits": lambda row: "yes" if row["fits"] else "no",
        "most devices [95%]": "{most_devices:,} [{most_devices_ci95[0]:,}, {most_devices_ci95[1]:,}]",
        "limited by": "{limited_by}",
        "out of coverage": "{out_of_coverage:.2%}",
        "carriers": _number("carriers"),
    }
    output.print_table(plan.by_survey, columns, "If the survey is off")
    taken, sib2 = outcome.settings_taken(), plan.site.sib2
    replaced = {"in place of": "{replaces}"} if any(row["replaces"] for row in taken) else {}
    title = f"Settings taken from {sib2.file}" if sib2 else "Settings assumed, without a SIB2"
    output.print_table(taken, {"setting": "{setting}", "by level": "{value}", **replaced}, title)
    for sentence in not_modelled(plan):
        print(sentence)
    if searched:
        print("", *searched, "", sep="\n")
    if outcome.fields:
        output.print_table(
            outcome.changed_settings(), {"setting": "{setting}", "old": "{old}", "new": "{new}"}
        )
        _print_rows(
            outcome.summary["rows_with_settings"], f"{rows_title(outcome.devices_with_settings)} with them"
        )
        print(
            "To plan with them, put these lines above the site's traffic, in place of any with their names:",
            *outcome.toml_lines(),
            sep="\n",
        )
