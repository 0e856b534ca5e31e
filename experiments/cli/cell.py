"""The commands for a cell of many devices: `nbiot-gym cell`, and `budget` for one of its devices."""

import dataclasses
import shlex
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option, Typer

from nbiot_gym.cell.settings.scenario import CELL_SCENARIOS, CellScenario, make_cell_scenario
from nbiot_gym.experiments.budget.device import Device
from nbiot_gym.experiments.cli import comparing, options, output
from nbiot_gym.experiments.cli.planning import plan
from nbiot_gym.experiments.cli.training import train_and_show, tune_into
from nbiot_gym.experiments.output import results
from nbiot_gym.experiments.output.rows import Row
from nbiot_gym.experiments.output.units import latency_unit, number_text
from nbiot_gym.experiments.workers import Workers
from nbiot_gym.utils.checks import InputError, check_integer, check_number, check_seed

if TYPE_CHECKING:
    from nbiot_gym.experiments.bench.candidates import Candidate

app = Typer(no_args_is_help=True, help="Benchmark a cell of many devices, and find its capacity.")

_PLAIN_PAIR = "oldest+luts"

Scenarios = Annotated[
    list[str] | None,
    Option(
        help=f"One of {', '.join(CELL_SCENARIOS)}, or a .toml file. Repeat for more, or say all.",
        show_default="meters",
    ),
]
Fields = Annotated[list[str] | None, options.set_option("Any field of a cell, such as deadline_s=20.")]
Policies = Annotated[
    list[str] | None,
    Option(
        help="SCHEDULER+LINK, tuned, compiled, ppo, a run's or study's folder, or module:name. Repeat for more.",
        show_default=f"{_PLAIN_PAIR}, tuned, ppo",
    ),
]
Versus = Annotated[
    str | None, Option(help="The policy that the others are compared with.", show_default="the first")
]
Tuned = Annotated[Path | None, Option(help="A file from `cell tune`, which the policy tuned then plays.")]


def fields_from(assignments: list[str] | None) -> options.Flags:
    """The values of `--set`."""
    return options.assigned("--set", "deadline_s=20", assignments)


def _note_early_data(scenarios: Sequence[CellScenario]) -> None:
    if any(scenario.sends_early for scenario in scenarios):
        output.note("With early data a policy has nothing to decide, so all score the same.")


def scenarios_from(names: list[str] | None, assignments: list[str] | None) -> list[CellScenario]:
    """Each named cell, with the `--set` fields."""
    chosen = CELL_SCENARIOS if names == ["all"] else dict.fromkeys(names or ["meters"])
    scenarios = [make_cell_scenario(name, **fields_from(assignments)) for name in chosen]
    options.refuse_same_names([scenario.name for scenario in scenarios])
    _note_early_data(scenarios)
    return scenarios


def candidates_from(
    names: list[str] | None, tuned: Path | None, scenarios: list[CellScenario]
) -> list["Candidate"]:
    """The policies of `--policy`, with the values of `--tuned`."""
    from nbiot_gym.agents.tuned import TUNED, key_of, load_tuned, warn_of_other_fields
    from nbiot_gym.experiments.bench.candidates import Candidate
    from nbiot_gym.experiments.bench.over_seeds import with_studies_opened
    from nbiot_gym.scoring.kinds import CELL

    names = names or [_PLAIN_PAIR, TUNED, "ppo"]
    if tuned and TUNED not in names:
        raise InputError(f"--tuned gives values to the policy {TUNED}. Add --policy {TUNED}.")
    values = load_tuned(tuned, CELL) if tuned else {}
    for scenario in scenarios if tuned else ():
        if key_of(TUNED, scenario) not in values:
            raise InputError(
                f"The file of --tuned has no values for {scenario.name}. To add them, run cell tune with the "
                f"same scenario and --update --out {shlex.quote(str(tuned))}"
            )
    if tuned:
        warn_of_other_fields(tuned, [TUNED], scenarios)
    return [Candidate(name, name, tuned=values) for name in with_studies_opened(names, CELL)]


def checked_episodes(episodes: int) -> int:
    """An interval takes two at least."""
    from nbiot_gym.scoring import MAX_EPISODES

    return check_integer("episodes", episodes, 2, MAX_EPISODES)


def _missed_difference(row: Row) -> str:
    if row["policy"] == row["versus"]:
        return ""
    low, high = row["missed_difference_ci95"]
    return f"{100 * row['missed_difference']:+.2f} [{100 * low:+.2f}, {100 * high:+.2f}]"


def _uncovered_column(rows: Sequence[Row]) -> dict[str, str]:
    return {"out of coverage": "{out_of_coverage:.2%}"} if any(row["out_of_coverage"] for row in rows) else {}


def _print_missed(rows: Sequence[Row], title: str) -> None:
    columns: output.Columns = {
        "policy": "{policy}",
        "missed [95%]": comparing.MISSED,
        f"points against {rows[0]['versus']}": _missed_difference,
        "late": "{late:.2%}",
        "released": "{released:.2%}",
        "lost": "{block_lost:.2%}",
        "no access": "{no_access:.2%}",
        **_uncovered_column(rows),
        "latency, s": lambda row: "" if row["latency_ms"] is None else f"{row['latency_ms'] / 1000:.2f}",
        "mJ": lambda row: number_text(row["energy_mj"]),
    }
    output.print_boards(rows, columns, "missed", title=title)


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
    # Before the slow imports, so that a bad file is refused at once.
    scenarios = scenarios_from(scenario, fields)

    from nbiot_gym.experiments.bench import pooling
    from nbiot_gym.experiments.bench.benchmark import result_rows, run_benchmark
    from nbiot_gym.experiments.bench.over_seeds import seed_groups
    from nbiot_gym.experiments.cell import reporting
    from nbiot_gym.scoring.kinds import CELL

    candidates = candidates_from(policy, tuned, scenarios)
    versus, episodes = comparing.versus_from(versus, candidates), checked_episodes(episodes)
    groups = seed_groups(candidates, CELL)
    folder = results.output_folder(out, "cell-bench", overwrite)
    with output.progress("Scoring") as on_progress:
        entries = run_benchmark(
            candidates, scenarios, episodes, seed, Workers(workers, scheduler), on_progress
        )
    rows = result_rows(entries, versus)
    leaderboard = pooling.leaderboard(rows, groups, "missed")
    made_by = comparing.made_by(candidates, scenarios, seed, episodes)
    reporting.publish_bench(folder, rows, leaderboard, {"command": output.command_line(), **made_by})
    if as_json:
        output.print_json(rows, leaderboard, **made_by, out=str(folder))
    else:
        output.print_ranking(rows, leaderboard, _print_missed)
    comparing.point_to_report(folder)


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
        **_uncovered_column(rows),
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
    if "reports" in given:
        raise InputError(
            f"The search chooses reports itself. Leave it out. {in_place_of_reports(scenarios[0])}"
        )
    options.warn_of_unused(fields, ["energy_penalty"], "capacity depends on the share missed")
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
def train(
    scenario: Annotated[str, Option(help=f"One of {', '.join(CELL_SCENARIOS)}, or a TOML file.")] = "meters",
    fields: Fields = None,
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

    played = make_cell_scenario(scenario, **fields_from(fields))
    options.warn_of_unused(fields, ("energy_penalty", "bler_target"), "the agent learns to miss no report")
    training = Training.of("cell", played, seed=seed, command=output.command_line())
    columns = {"missed": "{missed:.2%}", "before training": "{missed_at_start:.2%}"}
    train_and_show(
        training, [seed], steps, recipe, columns, "cell bench", out=out, overwrite=overwrite, as_json=as_json
    )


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
    from nbiot_gym.experiments.cell import tuning
    from nbiot_gym.experiments.cell.steady import has_rate
    from nbiot_gym.scoring.kinds import CELL

    scenarios, links = scenarios_from(scenario, fields), link or tuning.default_links()
    options.warn_of_unused(fields, ["energy_penalty"], "tuning lowers the share missed")
    if any(map(has_rate, scenarios)):
        options.warn_of_unused(fields, ["reports"], "tuning chooses the length of Poisson episodes")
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
    _note_early_data([cell])
    rows = budget_rows(device, cell, policy or DEFAULT_POLICIES, episodes, seed)
    split = {name: getattr(device, name) for name in ("blocks", "bytes_per_block", "padding_bytes")}
    output.note(
        f"{report_bytes:,} bytes and {header_bytes:,} of headers go in {device.blocks:,} x {device.bytes_per_block} "
        f"bytes, {device.padding_bytes} of them padding, every {every:g} h over {coupling_loss:g} dB in {cell.name}. "
        f"The battery holds {battery_wh:g} Wh, and sleep takes {sleep_mw:g} mW. "
        f"A report is missed after {cell.deadline_s:,g} s."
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
