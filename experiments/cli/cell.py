"""`nbiot-gym cell`: the commands for a cell of many devices."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option, Typer

from nbiot_gym.cell.scenario import CELL_SCENARIOS, CellScenario, make_cell_scenario
from nbiot_gym.experiments.cli import cell_train, options, output
from nbiot_gym.experiments.output import results
from nbiot_gym.experiments.output.results import Row
from nbiot_gym.experiments.output.units import number_text
from nbiot_gym.experiments.workers import Workers
from nbiot_gym.utils import files
from nbiot_gym.utils.checks import InputError, check_choice
from nbiot_gym.utils.claims import hold, writing_file

if TYPE_CHECKING:
    from nbiot_gym.experiments.cell.contenders import Contest

app = Typer(no_args_is_help=True, help="Benchmark a cell of many devices, and find its capacity.")
app.command()(cell_train.train)

_FEWEST_EPISODES = 30
_PLAIN_PAIR = "oldest+luts"

Scenarios = Annotated[
    list[str] | None,
    Option(
        help=f"One of {', '.join(CELL_SCENARIOS)}, or a .toml file. Repeat for more, or say all.",
        show_default="meters",
    ),
]
Fields = Annotated[
    list[str] | None,
    Option(
        "--set", metavar="FIELD=VALUE", help="Any field of a cell, such as deadline_s=20. Repeat for more."
    ),
]
Policies = Annotated[
    list[str] | None,
    Option(
        help="SCHEDULER+LINK, tuned, ppo, a run's folder, or module:name. Repeat for more.",
        show_default=f"{_PLAIN_PAIR}, tuned, ppo",
    ),
]
Versus = Annotated[
    str | None, Option(help="The policy that the others are compared with.", show_default="the first")
]
Tuned = Annotated[Path | None, Option(help="A file from `cell tune`, which the policy tuned then plays.")]


def scenarios_from(names: list[str] | None, assignments: list[str] | None) -> list[CellScenario]:
    """Each named cell, with the `--set` fields."""
    fields = options.assigned("--set", "deadline_s=20", assignments)
    chosen = CELL_SCENARIOS if names == ["all"] else dict.fromkeys(names or ["meters"])
    scenarios = [make_cell_scenario(name, **fields) for name in chosen]
    if len({scenario.name for scenario in scenarios}) < len(scenarios):
        raise InputError("Two scenarios have the same name, so their results would mix. Give each its own.")
    return scenarios


def _contests(
    scenarios: list[CellScenario], names: list[str] | None, versus: str | None, tuned: Path | None
) -> list["Contest"]:
    from nbiot_gym.agents.tuned import TUNED, tuned_rows
    from nbiot_gym.experiments.cell.contenders import Contender, Contest

    names = list(dict.fromkeys(names or [_PLAIN_PAIR, TUNED, "ppo"]))
    versus = check_choice("--versus", versus or names[0], names)
    if tuned and TUNED not in names:
        raise InputError(f"--tuned gives values to the policy {TUNED}. Add --policy {TUNED}.")
    own = tuned_rows(tuned) if tuned else None
    return [
        Contest(scenario, [Contender.named(name, scenario, own) for name in names], versus)
        for scenario in scenarios
    ]


def _made_by(contests: list["Contest"], seed: int, episodes: int) -> Row:
    if episodes < _FEWEST_EPISODES:
        output.warn(f"With fewer than {_FEWEST_EPISODES} episodes, bootstrap intervals come out too narrow.")
    parameters = [
        {"policy": one.label, "scenario": contest.scenario.name, "pair": one.source, **one.parameters}
        for contest in contests
        for one in contest.contenders
        if one.parameters
    ]
    scenarios = [contest.scenario.describe() for contest in contests]
    return {"seed": seed, "episodes": episodes, "scenarios": scenarios, "parameters": parameters}


def _missed_difference(row: Row) -> str:
    if row["policy"] == row["versus"]:
        return ""
    low, high = row["missed_difference_ci95"]
    return f"{100 * row['missed_difference']:+.2f} [{100 * low:+.2f}, {100 * high:+.2f}]"


def _capacity_ratio(row: Row) -> str:
    if row["policy"] == row["versus"] or row["ratio"] is None:
        return ""
    low, high = row["ratio_ci95"]
    return f"{row['ratio']:.2f} [{low:.2f}, {'no limit' if high is None else f'{high:.2f}'}]"


@app.command()
def bench(
    scenario: Scenarios = None,
    policy: Policies = None,
    versus: Versus = None,
    tuned: Tuned = None,
    fields: Fields = None,
    episodes: options.Episodes = 512,
    seed: options.Seed = 0,
    workers: options.WorkerCount = None,
    scheduler: options.Scheduler = None,
    out: options.OutFolder = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Score a cell's policies on paired episodes: missed reports and their causes, latency and energy."""
    from nbiot_gym.experiments.cell import benchmark, reporting

    contests = _contests(scenarios_from(scenario, fields), policy, versus, tuned)
    folder = results.output_folder(out, "cell-bench", overwrite)
    with output.progress("Scoring") as on_progress:
        rows = benchmark.run(contests, episodes, seed, Workers(workers, scheduler), on_progress)
    made_by = _made_by(contests, seed, episodes)
    reporting.publish_bench(folder, rows, {"command": output.command_line(), **made_by})
    if as_json:
        output.print_json(rows, **made_by, out=str(folder))
    else:
        for own in results.by_board(rows).values():
            columns: output.Columns = {
                "policy": "{policy}",
                "missed [95%]": "{missed:.2%} [{missed_ci95[0]:.2%}, {missed_ci95[1]:.2%}]",
                f"points against {own[0]['versus']}": _missed_difference,
                "late": "{late:.2%}",
                "released": "{released:.2%}",
                "lost": "{block_lost:.2%}",
                "no access": "{no_access:.2%}",
                "latency, s": lambda row: (
                    "" if row["latency_ms"] is None else f"{row['latency_ms'] / 1000:.2f}"
                ),
                "mJ": lambda row: number_text(row["energy_mj"]),
            }
            output.print_table(sorted(own, key=lambda row: row["missed"]), columns, results.board_title(own))
    output.note(f"The report is {folder / 'report.html'}; its data and plots lie beside it.")


@app.command()
def capacity(
    scenario: Scenarios = None,
    policy: Policies = None,
    versus: Versus = None,
    tuned: Tuned = None,
    fields: Fields = None,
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

    if chosen := {"rate_per_s", "reports"} & options.assigned("--set", "deadline_s=20", fields).keys():
        raise InputError(
            f"The search chooses {' and '.join(sorted(chosen))} itself. Leave that out: --episodes and --span set "
            "how much is played, and cell bench scores one rate."
        )
    scenarios = scenarios_from(scenario, fields)
    if scenario == ["all"] and any(map(has_rate, scenarios)):
        if bursts := [one.name for one in scenarios if not has_rate(one)]:
            output.note(f"Left out, for want of a steady state: {', '.join(bursts)}.")
        scenarios = list(filter(has_rate, scenarios))
    contests = _contests(scenarios, policy, versus, tuned)
    folder = results.output_folder(out, "cell-capacity", overwrite)
    with output.progress("Searching") as on_progress:
        pool = Workers(workers, scheduler)
        rows, by_rate = capacity.run(contests, episodes, span, every, seed, pool, on_progress)
    made_by = {**_made_by(contests, seed, episodes), "span": span, "every_hours": every}
    reporting.publish_capacity(folder, rows, by_rate, {"command": output.command_line(), **made_by})
    if as_json:
        output.print_json(rows, **made_by, by_rate=by_rate, out=str(folder))
    else:
        for own in results.by_board(rows).values():
            columns: output.Columns = {
                "policy": "{policy}",
                "reports/s [95%]": "{reports_per_s:.2f} [{reports_per_s_ci95[0]:.2f}, {reports_per_s_ci95[1]:.2f}]",
                f"times {own[0]['versus']}": _capacity_ratio,
                f"devices, every {every:g} h": "{devices:,}",
                "limited by": "{limited_by}",
                "missed when idle": "{idle_missed:.2%}",
            }
            output.print_table(
                sorted(own, key=lambda row: -row["reports_per_s"]), columns, results.board_title(own)
            )
            for sentence in reporting.without_capacity(own):
                output.note(sentence)
    output.note(f"The report is {folder / 'report.html'}; its data and plots lie beside it.")


@app.command()
def tune(
    scenario: Scenarios = None,
    link: Annotated[
        list[str] | None,
        Option(help="A link policy to try. Repeat for more.", show_default="luts, and all with parameters"),
    ] = None,
    fields: Fields = None,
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
    from nbiot_gym.agents.tuned import KIND, tuned_rows
    from nbiot_gym.experiments.cell import tuning

    if update and overwrite:
        raise InputError("--update keeps what --out holds, and --overwrite replaces it. Give one of the two.")
    out = hold(writing_file(out, overwrite or update))
    earlier = tuned_rows(out) if update else {}
    scenarios, links = scenarios_from(scenario, fields), link or tuning.default_links()
    with output.progress("Tuning") as on_progress:
        rows = tuning.tune(scenarios, links, trials, episodes, seed, Workers(workers, scheduler), on_progress)
    made_by = {"command": output.command_line(), "seed": seed}
    rows = [row | made_by for row in rows]
    stored = earlier | {row["scenario"]: row for row in rows}
    files.save_json(out, KIND, made_by | {"versions": files.versions(), "results": [*stored.values()]})
    columns = {
        "scenario": "{scenario}",
        "policy": "{policy}",
        "trials": "{trials}",
        "missed": "{missed:.2%}",
        "best untuned": "{untuned_policy}, {untuned_missed:.2%}",
    }
    output.show(rows, columns, as_json, out=str(out))
    output.note(f"The tuned values are in {out}")
