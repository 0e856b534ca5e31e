"""`nbiot-gym bench`."""

from collections.abc import Sequence
from typing import Annotated

from typer import Option

from nbiot_gym.experiments import results
from nbiot_gym.experiments.cli import options, output
from nbiot_gym.experiments.results import Row
from nbiot_gym.experiments.workers import Workers
from nbiot_gym.luts.checks import check_choice


def _difference(row: Row) -> str:
    if row["policy"] == row["versus"]:
        return ""
    reference = row["cost"] - row["cost_difference"]
    low, high = (100 * end / reference for end in row["cost_difference_ci95"])
    return f"{row['cost_difference'] / reference:+.1%} [{low:+.1f}, {high:+.1f}]"


def print_leaderboard(rows: Sequence[Row]) -> None:
    for scenario, mode in dict.fromkeys((row["scenario"], row["mode"]) for row in rows):
        ranked = sorted(
            (r for r in rows if (r["scenario"], r["mode"]) == (scenario, mode)), key=lambda r: r["cost"]
        )
        columns: output.Columns = {
            "policy": "{policy}",
            "cost [95%]": "{cost:.3f} [{cost_ci95[0]:.2f}, {cost_ci95[1]:.2f}]",
            f"against {ranked[0]['versus']}": _difference,
            "lost": "{loss_rate:.2%}",
            "RUs": "{ru_per_block:.1f}",
            "P": "{performance:.5f}",
        }
        output.print_table(ranked, columns, f"{scenario}, {mode}")


def bench(
    scenario: Annotated[
        list[str] | None, Option(help=f"{options.SCENARIO_HELP} Repeat for more.", show_default="basement")
    ] = None,
    mode: Annotated[
        list[str] | None, Option(help="ack or unack. Repeat for both.", show_default="ack")
    ] = None,
    policy: Annotated[
        list[str] | None, Option(help="A name or a run's folder. Repeat for more.", show_default="all names")
    ] = None,
    versus: Annotated[
        str | None, Option(help="The policy that differences refer to.", show_default="luts, else the first")
    ] = None,
    lut: options.Lut = None,
    phy: options.Phy = None,
    fields: options.Fields = None,
    episodes: options.Episodes = 1000,
    seed: options.Seed = 0,
    workers: options.WorkerCount = None,
    scheduler: options.Scheduler = None,
    out: options.OutFolder = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Score policies on paired episodes."""
    from nbiot_gym.agents import POLICIES
    from nbiot_gym.experiments.benchmark import result_rows, run_benchmark
    from nbiot_gym.experiments.figures.benchmark import plot_costs

    scenarios = [
        options.scenario_from(name, fields, mode=one_mode, lut=lut, phy=phy)
        for name in dict.fromkeys(scenario or ["basement"])
        for one_mode in (dict.fromkeys(mode) if mode else [None])
    ]
    policies = {name: name for name in policy or POLICIES}
    versus = check_choice(
        "--versus", versus or ("luts" if "luts" in policies else next(iter(policies))), policies
    )
    folder = results.output_folder(out, "bench", overwrite)
    with output.progress("Scoring") as on_progress:
        entries = run_benchmark(policies, scenarios, episodes, seed, Workers(workers, scheduler), on_progress)
    rows = result_rows(entries, versus)
    made_by = {"seed": seed, "episodes": episodes, "scenarios": [played.describe() for played in scenarios]}
    with results.publishing(folder, rows, {"command": output.command_line(), **made_by}) as draft:
        for (name, one_mode), own in results.grouped(rows, "scenario", "mode").items():
            plot_costs(draft / f"cost-{name}-{one_mode}", own)
    if as_json:
        output.print_json(rows, **made_by, out=str(folder))
    else:
        print_leaderboard(rows)
    output.note(f"Results and plots are in {folder}")
